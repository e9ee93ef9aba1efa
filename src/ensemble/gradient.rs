//! The gradient of the blended mean and variance at many queries.

use super::Ensemble;
use super::predict::check_finite;
use super::table::Purpose;
use crate::aggregate::{Blend, Differentiator};
use crate::data::Coding;
use crate::error::Result;
use crate::expert::Expert;
use crate::points::Points;
use crate::runtime::{Runtime, Stop};

/// Coordinates in one table, which holds a derivative of every vote for each.
const COORDINATES: usize = 1 << 15;

impl<E: Expert + ?Sized> Ensemble<E> {
    /// For each query in turn, its mean and variance, then their derivatives along each coded input.
    pub fn gradient(
        &self,
        runtime: &Runtime,
        (coding, queries): (&Coding, &[f64]),
        blend: &Blend,
    ) -> Result<Vec<[f64; 2]>> {
        let dim = coding.dim();
        let work = |points: Points, stop: &Stop| {
            let (mut found, mut scratch) = (Vec::new(), Differentiator::default());
            for part in points.batches(COORDINATES.div_ceil(dim)) {
                let part: Vec<u32> = part.map(|i| i as u32).collect();
                let table = self.tabulate(points.select(&part), Purpose::Gradient(blend), stop)?;
                for (query, ends) in table.queries.rows().zip(table.starts.windows(2)) {
                    let votes = (&table.votes[ends[0]..ends[1]], &table.slopes[ends[0] * dim..]);
                    scratch.append(
                        (blend, &self.correlation, self.smooth_window()),
                        query,
                        votes,
                        &mut found,
                    );
                }
            }
            check_finite(found.as_flattened()).map(|()| found)
        };
        let mut results = vec![[0.0; 2]; queries.len() / coding.inputs() * (1 + dim)];
        self.for_queries(runtime, (coding, queries), work, |block, found| {
            for (&i, own) in block.iter().zip(found.chunks_exact(1 + dim)) {
                results[i as usize * (1 + dim)..][..1 + dim].copy_from_slice(own);
            }
        })?;
        Ok(results)
    }
}
