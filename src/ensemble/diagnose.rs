//! How each expert does on the training data.

use super::Ensemble;
use super::table::Purpose;
use crate::aggregate::{Blend, Vote};
use crate::error::Result;
use crate::expert::Expert;
use crate::runtime::{Place, Runtime, Stop};

impl<E: Expert + ?Sized> Ensemble<E> {
    /// Each expert's mean squared residual over its own observations.
    pub fn misfits(&self, runtime: &Runtime) -> Result<Vec<f64>> {
        runtime.map(self.place(), self.parties.len(), |k, stop| {
            let (party, data) = (&self.parties[k], &*self.data);
            let fitted =
                party.expert.predict(party.home(data, stop), &data.x().select(&party.rows))?;
            let (mut squares, mut count) = (0.0, 0.0);
            for (&row, fitted) in party.rows.iter().zip(fitted) {
                let (noise, residual) = (data.noise(row), data.y()[row as usize] - fitted.mean);
                squares += (1.0 + noise.spare) * residual * residual + noise.scatter;
                count += 1.0 + noise.spare;
            }
            Ok(squares / count)
        })
    }

    /// For each of the training `rows`, the squared distance within which a centre has a vote.
    pub fn horizons(&self, runtime: &Runtime, rows: &[u32]) -> Result<Vec<f64>> {
        self.data.check_rows(rows)?;
        let Some(window) = self.smooth_window() else { return Ok(vec![f64::INFINITY; rows.len()]) };
        let blocks: Vec<&[u32]> = rows.chunks(4096).collect();
        let found = runtime.map(Place::Pool, blocks.len(), |b, stop| {
            Ok(window.route(&self.data.x().select(blocks[b]), 1.0, stop)?.horizons)
        })?;
        Ok(found.concat())
    }

    /// For each expert, how much the squared error over the training `rows` would rise if its vote
    /// were withdrawn. One pass serves every expert, since no other's prediction changes.
    pub fn usefulness(&self, runtime: &Runtime, rows: &[u32], blend: &Blend) -> Result<Vec<f64>> {
        self.data.check_rows(rows)?;
        let row = |i: u32| rows[i as usize];
        let points = |block: &[u32]| {
            self.data.x().select(&block.iter().map(|&i| row(i)).collect::<Vec<_>>())
        };
        let work = |block: &[u32], stop: &Stop| {
            let table = self.tabulate(points(block), Purpose::Any, stop)?;
            let (mut rises, mut weights, mut scratch) = (Vec::new(), Vec::new(), Vec::new());
            for (votes, &i) in table.votes().zip(block) {
                let y = self.data.y()[row(i) as usize];
                let mut error =
                    |votes: &[Vote]| (y - blend.combine(votes, &mut scratch)[0]).powi(2);
                let with_all = error(votes);
                blend.weigh(votes, &mut weights);
                for at in (0..votes.len()).filter(|&at| weights[at] > 1e-6) {
                    let others = [&votes[..at], &votes[at + 1..]].concat();
                    rises.push((i, votes[at].expert, error(&others) - with_all));
                }
            }
            Ok(rises)
        };
        let mut rises = Vec::new();
        self.for_blocks(runtime, rows.len(), points, work, |_, found| rises.extend(found))?;
        // Summed by row, so that the totals do not depend on how the rows were cut into blocks.
        rises.sort_by_key(|rise| rise.0);
        let mut totals = vec![0.0; self.parties.len()];
        rises.into_iter().for_each(|(_, k, rise)| totals[k as usize] += rise);
        Ok(totals)
    }
}
