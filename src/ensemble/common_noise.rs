//! The part of the errors that comes from noise in the rows, which is the same for every expert.
//!
//! Each query's loadings on the rows are the experts' own, averaged by their shares, and then scaled
//! to the variance that the experts give this part.

use crate::error::Result;
use crate::linalg::Square;
use crate::runtime::Stop;
use crate::simd::padded;

/// Rows are taken this many at a time, with only the queries that they bear on.
const CHUNK: usize = 128;

/// One expert's loadings: for each of its rows, a padded column with an entry for each query.
struct Part<'a> {
    rows: &'a [u32],
    asked: Vec<u32>,
    loadings: Vec<f64>,
}

pub(super) struct CommonNoise<'a> {
    parts: Vec<Part<'a>>,
    variances: Vec<f64>,
}

impl<'a> CommonNoise<'a> {
    pub fn new(queries: usize) -> Self {
        Self { parts: Vec::new(), variances: vec![0.0; queries] }
    }

    /// Adds an expert. At each query asked, it has a share, a factor that gives its whole error that
    /// variance, and a sum of squared loadings.
    pub fn add(
        &mut self,
        rows: &'a [u32],
        mut loadings: Vec<f64>,
        (asked, shares): (Vec<u32>, &[f64]),
        (factors, squares): (&[f64], &[f64]),
    ) {
        for ((&query, factor), square) in asked.iter().zip(factors).zip(squares) {
            self.variances[query as usize] += factor * factor * square;
        }
        let weights: Vec<f64> = shares.iter().zip(factors).map(|(a, b)| a.sqrt() * b).collect();
        for column in loadings.chunks_exact_mut(padded(asked.len())) {
            column.iter_mut().zip(&weights).for_each(|(loading, weight)| *loading *= weight);
        }
        self.parts.push(Part { rows, asked, loadings });
    }

    /// Adds the covariance to the lower triangle of `total`.
    pub fn add_to(self, total: &mut Square, stop: &Stop) -> Result<()> {
        let merged = self.merged(stop)?;
        let mut squares = vec![0.0; self.variances.len()];
        for (asked, loadings) in &merged {
            for column in loadings.chunks_exact(padded(asked.len())) {
                asked
                    .iter()
                    .zip(column)
                    .for_each(|(&i, value)| squares[i as usize] += value * value);
            }
        }
        for (asked, loadings) in merged {
            stop.check()?;
            let scale = |&i: &u32| match squares[i as usize] {
                square if square.is_normal() => (self.variances[i as usize] / square).sqrt(),
                _ => 0.0,
            };
            let mut products = Square::zeros(asked.len());
            products.add_outer(1.0, &loadings);
            total.add_among(&asked, &products, &asked.iter().map(scale).collect::<Vec<_>>());
        }
        Ok(())
    }

    /// For each chunk of distinct rows, its queries in order, and the sums of the loadings.
    fn merged(&self, stop: &Stop) -> Result<Vec<(Vec<u32>, Vec<f64>)>> {
        let mut held: Vec<(u32, u32, u32)> = Vec::new();
        for (p, part) in (0..).zip(&self.parts) {
            held.extend((0..).zip(part.rows).map(|(column, &row)| (row, p, column)));
        }
        held.sort_unstable();
        let mut rows: Vec<_> = held.chunk_by(|a, b| a.0 == b.0).collect();
        // Rows of one expert are near each other, and so bear on the same queries.
        rows.sort_by_key(|holders| holders[0].1);

        let mut slots = vec![0; self.variances.len()];
        let merge = |chunk: &[&[(u32, u32, u32)]]| {
            stop.check()?;
            let parts = distinct(chunk.iter().flat_map(|holders| holders.iter().map(|one| one.1)));
            let asked =
                distinct(parts.iter().flat_map(|&p| &self.parts[p as usize].asked).copied());
            asked.iter().enumerate().for_each(|(slot, &query)| slots[query as usize] = slot);
            let mut sums = vec![0.0; chunk.len() * padded(asked.len())];
            for (sums, holders) in sums.chunks_exact_mut(padded(asked.len())).zip(chunk) {
                for &(_, p, column) in *holders {
                    let Part { asked, loadings, .. } = &self.parts[p as usize];
                    let own = &loadings[column as usize * padded(asked.len())..];
                    asked.iter().zip(own).for_each(|(&i, value)| sums[slots[i as usize]] += value);
                }
            }
            Ok((asked, sums))
        };
        rows.chunks(CHUNK).map(merge).collect()
    }
}

fn distinct(values: impl Iterator<Item = u32>) -> Vec<u32> {
    let mut values: Vec<u32> = values.collect();
    values.sort_unstable();
    values.dedup();
    values
}
