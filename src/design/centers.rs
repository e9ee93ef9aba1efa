//! Centres that follow the density of the data.

use rayon::prelude::*;

use super::Layout;
use crate::error::{Result, ensure};
use crate::neighbors::{Partition, Tree};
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
}

/// Each point's root mean squared distance to its four nearest others; 1 if it has none.
pub fn spacings(points: &Points, tree: &Tree) -> Vec<f64> {
    let spacing = |index| {
        let distinct =
            |other: crate::neighbors::Neighbor| other.squared_distance > COINCIDENT.powi(2);
        let others = tree.nearest_where(points.row(index), 4, distinct);
        let sum: f64 = others.iter().map(|other| other.squared_distance).sum();
        if others.is_empty() { 1.0 } else { (sum / others.len() as f64).sqrt() }
    };
    (0..points.len()).into_par_iter().map(spacing).collect()
}
