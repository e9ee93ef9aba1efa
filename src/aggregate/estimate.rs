//! Estimates the correlation between pairs of experts.
//!
//! It is the largest affinity that either has for a row of the other or, if they have none, the
//! correlation of their means. Each expert is called once, on the rows of all its partners together.

use super::empirical::Pairs;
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
    let place = first.expert.place();
    let others = |k: usize| partners[k].iter().map(|&j| parties[j as usize]).collect::<Vec<_>>();
    let ends = pairs.iter().zip(places).map(|(&(k, j), at)| {
        (k, j, [(k, at[0]), (j, at[1])].map(|(own, at)| (own as usize, at as usize)))
    });
    if first.expert.has_affinity() {
        let view = if sharing { midpoint_affinities } else { largest_affinities };
        let views = runtime.map(place, parties.len(), |k, stop| {
            view(parties[k], parties[k].home(data, stop), &others(k))
        })?;
        return Ok(ends
            .map(|(k, j, [a, b])| (k, j, views[a.0][a.1].max(views[b.0][b.1])))
            .collect());
    }

    let means = |k: usize, rows: &[u32], stop: &Stop| -> Result<Vec<f64>> {
        if partners[k].is_empty() {
            return Ok(Vec::new());
        }
        let moments =
            parties[k].expert.predict(parties[k].home(data, stop), &data.x().select(rows))?;
        Ok(moments.iter().map(|moments| moments.mean).collect())
    };
    let fitted = runtime.map(place, parties.len(), |k, stop| means(k, &parties[k].rows, stop))?;
    let views = runtime.map(place, parties.len(), |k, stop| {
        let mut own = &means(k, &rows_of(&others(k)), stop)?[..];
        let against = |&j: &u32| {
            let theirs = &fitted[j as usize];
            Pairs::new(own.split_off(..theirs.len()).unwrap_or(&[]), theirs)
        };
        Ok(partners[k].iter().map(against).collect::<Vec<_>>())
    })?;
    Ok(ends
        .map(|(k, j, [a, b])| {
            (k, j, views[a.0][a.1].merged(views[b.0][b.1].swapped()).correlation())
        })
        .collect())
}

fn rows_of<E: ?Sized>(parties: &[&Party<E>]) -> Vec<u32> {
    parties.iter().flat_map(|party| &party.rows).copied().collect()
}

fn largest_affinities<E: Expert + ?Sized>(
    party: &Party<E>,
    home: Home,
    others: &[&Party<E>],
) -> Result<Vec<f64>> {
    if others.is_empty() {
        return Ok(Vec::new());
    }
    let rows = rows_of(others);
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
