//! Estimates the correlation between pairs of experts.
//!
//! It is the largest affinity that either has for a row of the other. Each expert is called once,
//! on the rows of all its partners together.

use crate::data::Dataset;
use crate::error::Result;
use crate::expert::{Expert, Home};
use crate::runtime::{Runtime, Stop};

/// An expert with its centre and rows.
pub struct Party<E: ?Sized> {
    pub center: Vec<f64>,
    pub rows: Vec<u32>,
    pub expert: Box<E>,
}

impl<E: ?Sized> Party<E> {
    pub fn home<'a>(&'a self, data: &'a Dataset, stop: &'a Stop) -> Home<'a> {
        Home { data, center: &self.center, rows: &self.rows, stop }
    }
}

/// Entries (k, j, ρ) for the `pairs`, which must be distinct. With `sharing`, two experts that have
/// a row in common are taken to be fully correlated, which spares the solve.
pub fn correlate<E: Expert + ?Sized>(
    runtime: &Runtime,
    data: &Dataset,
    parties: &[&Party<E>],
    pairs: &[(u32, u32)],
    sharing: bool,
) -> Result<Vec<(u32, u32, f64)>> {
    let Some(first) = parties.first() else { return Ok(Vec::new()) };
    // Per expert, its partners; per pair, where each stands in the other's list.
    let mut partners = vec![Vec::new(); parties.len()];
    let mut places = Vec::with_capacity(pairs.len());
    for &(k, j) in pairs {
        places.push([k, j].map(|own| partners[own as usize].len() as u32));
        partners[k as usize].push(j);
        partners[j as usize].push(k);
    }
    let views = runtime.map(first.expert.place(), parties.len(), |k, stop| {
        let others: Vec<&[u32]> =
            partners[k].iter().map(|&j| &parties[j as usize].rows[..]).collect();
        largest_affinities(parties[k], &others, sharing, data, stop)
    })?;
    let entry = |(&(k, j), [at_k, at_j]): (&(u32, u32), [u32; 2])| {
        (k, j, views[k as usize][at_k as usize].max(views[j as usize][at_j as usize]))
    };
    Ok(pairs.iter().zip(places).map(entry).collect())
}

fn largest_affinities<E: Expert + ?Sized>(
    party: &Party<E>,
    others: &[&[u32]],
    sharing: bool,
    data: &Dataset,
    stop: &Stop,
) -> Result<Vec<f64>> {
    let mut own = party.rows.clone();
    own.sort_unstable();
    let shares =
        |rows: &&[u32]| sharing && rows.iter().rev().any(|row| own.binary_search(row).is_ok());
    let mut largest: Vec<f64> = others.iter().map(|rows| f64::from(shares(rows))).collect();
    let apart: Vec<usize> = (0..others.len()).filter(|&j| largest[j] == 0.0).collect();
    if !apart.is_empty() {
        let rows: Vec<u32> = apart.iter().flat_map(|&j| others[j]).copied().collect();
        let affinities = party.expert.affinity(party.home(data, stop), &data.x().select(&rows))?;
        let mut affinities = affinities.into_iter();
        for j in apart {
            largest[j] = affinities.by_ref().take(others[j].len()).fold(0.0, f64::max);
        }
    }
    Ok(largest)
}
