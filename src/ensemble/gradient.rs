//! The gradient of the blended mean and variance at many queries.

use super::predict::check_finite;
use super::table::Purpose;
use super::{Ensemble, Infill};
use crate::aggregate::{Blend, Differentiator};
use crate::data::Coding;
use crate::error::Result;
use crate::expert::Expert;
use crate::points::Points;
use crate::runtime::{Runtime, Stop};

/// Coordinates in one table, which holds a derivative of every vote for each.
const COORDINATES: usize = 1 << 15;
/// That of a difference on a plate, in spacings of its nodes.
const STEP: f64 = 1e-5;

impl<E: Expert + ?Sized> Ensemble<E> {
    /// For each query in turn, its mean and variance, then their derivatives along each coded input.
    pub fn gradient(
        &self,
        runtime: &Runtime,
        (coding, queries): (&Coding, &[f64]),
        (blend, infill): (&Blend, Option<&Infill>),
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
            if let Some(infill) = infill {
                self.difference(&points, (blend, infill), &mut found, stop)?;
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

    /// Overwrites what was `found` wherever the plate has a say, by central differences.
    fn difference(
        &self,
        points: &Points,
        (blend, infill): (&Blend, &Infill),
        found: &mut [[f64; 2]],
        stop: &Stop,
    ) -> Result<()> {
        let (dim, mut moved, mut claimed) = (points.dim(), Points::empty(points.dim()), Vec::new());
        for (point, found) in points.rows().zip(found.chunks_exact_mut(1 + dim)) {
            let Some(claim) = infill.at(point) else { continue };
            let (mut other, step) = (point.to_vec(), STEP * claim.spacing);
            moved.push(point);
            for axis in 0..dim {
                for change in [step, -step] {
                    other[axis] = point[axis] + change;
                    moved.push(&other);
                }
                other[axis] = point[axis];
            }
            claimed.push((found, step));
        }
        let answers = self.answer(moved, (blend, Some(infill)), stop)?;
        for ((found, step), own) in claimed.into_iter().zip(answers.chunks_exact(1 + 2 * dim)) {
            found[0] = own[0];
            for (slope, [ahead, behind]) in found[1..].iter_mut().zip(own[1..].as_chunks().0) {
                *slope = [0, 1].map(|i| (ahead[i] - behind[i]) / (2.0 * step));
            }
        }
        Ok(())
    }
}
