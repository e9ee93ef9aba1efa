//! Estimates the correlation between pairs of experts.
//!
//! It is the largest affinity that either has for a row of the other. Each expert is called once,
//! on the rows of all its partners together.

use crate::data::Dataset;
use crate::error::Result;
use crate::expert::{Expert, Home};
use crate::points::Points;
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
/// a row in common are taken to be fully correlated, and two that have none are compared at
/// the point midway between them alone, which is far cheaper.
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
        let (party, others) = (parties[k], partners[k].iter().map(|&j| parties[j as usize]));
        let view = if sharing { midpoint_affinities } else { largest_affinities };
        view(party, party.home(data, stop), &others.collect::<Vec<_>>())
    })?;
    let entry = |(&(k, j), [at_k, at_j]): (&(u32, u32), [u32; 2])| {
        (k, j, views[k as usize][at_k as usize].max(views[j as usize][at_j as usize]))
    };
    Ok(pairs.iter().zip(places).map(entry).collect())
}

fn largest_affinities<E: Expert + ?Sized>(
    party: &Party<E>,
    home: Home,
    others: &[&Party<E>],
) -> Result<Vec<f64>> {
    if others.is_empty() {
        return Ok(Vec::new());
    }
    let rows: Vec<u32> = others.iter().flat_map(|other| &other.rows).copied().collect();
    let mut affinities = party.expert.affinity(home, &home.data.x().select(&rows))?.into_iter();
    let largest =
        |other: &&Party<E>| affinities.by_ref().take(other.rows.len()).fold(0.0, f64::max);
    Ok(others.iter().map(largest).collect())
}

fn midpoint_affinities<E: Expert + ?Sized>(
    party: &Party<E>,
    home: Home,
    others: &[&Party<E>],
) -> Result<Vec<f64>> {
    let mut own = party.rows.clone();
    own.sort_unstable();
    // Distant rows come last, and are the likeliest to be shared.
    let shares =
        |other: &Party<E>| other.rows.iter().rev().any(|row| own.binary_search(row).is_ok());
    let apart: Vec<usize> = (0..others.len()).filter(|&j| !shares(others[j])).collect();
    let mut affinities = vec![1.0; others.len()];
    if !apart.is_empty() {
        let midpoint =
            |&j: &usize| others[j].center.iter().zip(&party.center).map(|(a, b)| (a + b) / 2.0);
        let midpoints = Points::new(apart.iter().flat_map(midpoint).collect(), home.data.dim());
        for (j, affinity) in apart.into_iter().zip(party.expert.affinity(home, &midpoints)?) {
            affinities[j] = affinity;
        }
    }
    Ok(affinities)
}
