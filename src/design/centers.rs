//! Centres that follow the density of the data.

use rayon::prelude::*;

use super::Layout;
use crate::error::{Result, ensure};
use crate::neighbors::{Neighbor, Partition, Tree};
use crate::points::Points;
use crate::runtime::Stop;

/// Centres closer than this count as one when spacing is measured.
const COINCIDENT: f64 = 1e-7;
/// Rows that one thread takes at a time.
const CHUNK: usize = 1024;

impl Layout {
    /// The means of `count` compact cells that hold equal shares of the rows `members`.
    pub fn cell_centers(&self, members: &[u32], count: usize, stop: &Stop) -> Result<Points> {
        let (rows, dim) = (members.len(), self.data.dim());
        self.data.check_rows(members)?;
        ensure!((1..=rows).contains(&count), "Cannot place {count} centres among {rows} rows.");
        let all: Vec<u32> = (0..rows as u32).collect();
        let partition = Partition::new(&self.placed(members), &all, count, stop)?;
        let mut values = vec![0.0; count * dim];
        values.par_chunks_mut(dim).enumerate().for_each(|(cell, mean)| {
            let rows = partition.cell(cell);
            for &row in rows {
                mean.iter_mut()
                    .zip(self.jittered(members[row as usize]))
                    .for_each(|(sum, x)| *sum += x);
            }
            mean.iter_mut().for_each(|sum| *sum /= rows.len() as f64);
        });
        Ok(Points::new(values, dim))
    }

    /// For each centre, the `members` that count it among their `ranks` nearest, best claims first.
    ///
    /// A query near a row goes to those centres. Where density varies they may have many nearer
    /// rows, and without this list a lone observation would be seen by no expert at all.
    pub fn territories(
        &self,
        members: &[u32],
        centers: &Points,
        ranks: usize,
        stop: &Stop,
    ) -> Result<Vec<Vec<u32>>> {
        self.data.check_rows(members)?;
        let tree = Tree::new(&self.metric.applied_to_all(centers), stop)?;
        let ranks = ranks.clamp(1, centers.len());
        // In the tree's order, one row's search finds the last one's nodes still in the cache.
        let sorted = (members.len() == self.data.len()).then(|| self.levels[0].order());
        let members = sorted.as_deref().unwrap_or(members);
        let mut claims = vec![0; members.len() * ranks];
        let chunks = claims.par_chunks_mut(CHUNK * ranks).zip(members.par_chunks(CHUNK));
        chunks.try_for_each(|(claims, members)| {
            let mut nearest = vec![Neighbor::NONE; ranks];
            for (claims, row) in claims.chunks_exact_mut(ranks).zip(self.placed(members).rows()) {
                tree.nearest_few(row, &mut nearest);
                claims.iter_mut().zip(&nearest).for_each(|(claim, center)| *claim = center.index);
            }
            stop.check()
        })?;
        let pairs = (0..claims.len())
            .into_par_iter()
            .map(|at| (claims[at], (at % ranks) as u8, members[at / ranks]));
        let mut pairs: Vec<(u32, u8, u32)> = pairs.collect();
        pairs.par_sort_unstable();
        let territory = |k: u32| {
            let own = &pairs[pairs.partition_point(|pair| pair.0 < k)..];
            own.iter().take_while(|pair| pair.0 == k).map(|pair| pair.2).collect()
        };
        Ok((0..centers.len() as u32).into_par_iter().map(territory).collect())
    }
}

/// Each point's root mean squared distance to its four nearest others; 1 if it has none.
pub fn spacings(points: &Points, tree: &Tree) -> Vec<f64> {
    let spacing = |index| {
        let distinct = |other: Neighbor| other.squared_distance > COINCIDENT.powi(2);
        let others = tree.nearest_where(points.row(index), 4, None, distinct);
        let sum: f64 = others.iter().map(|other| other.squared_distance).sum();
        if others.is_empty() { 1.0 } else { (sum / others.len() as f64).sqrt() }
    };
    (0..points.len()).into_par_iter().map(spacing).collect()
}
