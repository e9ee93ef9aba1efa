//! Centres that follow the density of the data.

use rayon::prelude::*;

use super::Layout;
use crate::error::{Result, ensure};
use crate::neighbors::{Neighbor, Partition, Tree};
use crate::points::Points;
use crate::runtime::Stop;

/// Centres closer than this count as one when spacing is measured.
const COINCIDENT: f64 = 1e-7;

impl Layout {
    /// The means of `count` compact cells that hold equal shares of the rows.
    pub fn cell_centers(&self, count: usize, stop: &Stop) -> Result<Points> {
        let (rows, dim) = (self.data.len(), self.data.dim());
        ensure!((1..=rows).contains(&count), "Cannot place {count} centres among {rows} rows.");
        let all: Vec<u32> = (0..rows as u32).collect();
        let partition = Partition::new(&self.placed(), &all, count, stop)?;
        let mut values = vec![0.0; count * dim];
        values.par_chunks_mut(dim).enumerate().for_each(|(cell, mean)| {
            let rows = partition.cell(cell);
            for &row in rows {
                mean.iter_mut().zip(self.jittered(row)).for_each(|(sum, x)| *sum += x);
            }
            mean.iter_mut().for_each(|sum| *sum /= rows.len() as f64);
        });
        Ok(Points::new(values, dim))
    }

    /// For each centre, the rows that count it among their `ranks` nearest, best claims first.
    ///
    /// A query near a row goes to those centres. Where density varies they may have many nearer
    /// rows, and without this list a lone observation would be seen by no expert at all.
    pub fn territories(
        &self,
        centers: &Points,
        ranks: usize,
        stop: &Stop,
    ) -> Result<Vec<Vec<Neighbor>>> {
        let tree = Tree::new(&self.metric.applied_to_all(centers), stop)?;
        let (placed, ranks) = (self.placed(), ranks.min(centers.len()));
        let blank = Neighbor { squared_distance: 0.0, index: 0 };
        let mut claims = vec![blank; placed.len() * ranks];
        claims.par_chunks_mut(ranks).enumerate().try_for_each(|(row, claims)| {
            claims.copy_from_slice(&tree.nearest(placed.row(row), ranks));
            stop.check()
        })?;
        let mut territories = vec![Vec::new(); centers.len()];
        for rank in 0..ranks {
            stop.check()?;
            for (index, claim) in (0..).zip(claims.iter().skip(rank).step_by(ranks)) {
                territories[claim.index as usize].push(Neighbor { index, ..*claim });
            }
        }
        Ok(territories)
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
