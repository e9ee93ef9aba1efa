//! Merges rows that share a site.
//!
//! A site's mean and its scatter about that mean carry all the information of its rows, and an
//! expert of n merged rows sees n sites, however often each was measured.

use rayon::prelude::*;

use super::{Dataset, RowNoise};
use crate::error::Result;
use crate::random::word;
use crate::runtime::Stop;

/// Coded values that round to the same multiple of this are the same.
const RESOLUTION: f64 = 1.0 / (1u64 << 32) as f64;

/// The grid is offset, so that round numbers do not sit on the line between two cells.
fn cell(x: f64) -> u64 {
    (x / RESOLUTION + 0.381_966).floor().to_bits()
}

impl Dataset {
    /// The data with one row per site, in order of first appearance, or `None` if that is
    /// what it already has.
    pub fn merged(&self, stop: &Stop) -> Result<Option<Self>> {
        let cells = |row: u32| self.x.row(row as usize).iter().map(|&x| cell(x));
        let mut keyed: Vec<(u64, u32)> = (0..self.len() as u32)
            .into_par_iter()
            .map(|row| (cells(row).fold(0, word), row))
            .collect();
        stop.check()?;
        keyed.par_sort_unstable();
        stop.check()?;
        let same_site = |a: &(u64, u32), b: &(u64, u32)| a.0 == b.0 && cells(a.1).eq(cells(b.1));
        let repeated: Vec<_> = keyed.chunk_by(same_site).filter(|site| site.len() > 1).collect();
        if repeated.is_empty() {
            return Ok(None);
        }

        let mut y = self.y.clone();
        let mut noise: Vec<_> = (0..self.len() as u32).map(|row| Some(self.noise(row))).collect();
        for site in repeated {
            stop.check()?;
            let rows: Vec<u32> = site.iter().map(|&(_, row)| row).collect();
            rows.iter().for_each(|&row| noise[row as usize] = None);
            let (mean, pooled) = self.pool(&rows);
            (y[rows[0] as usize], noise[rows[0] as usize]) = (mean, Some(pooled));
        }
        let kept: Vec<u32> = (0..y.len() as u32).filter(|&r| noise[r as usize].is_some()).collect();
        let y = kept.iter().map(|&row| y[row as usize]).collect();
        Self::new(self.x.select(&kept), y, Some(noise.into_iter().flatten().collect())).map(Some)
    }

    fn pool(&self, rows: &[u32]) -> (f64, RowNoise) {
        let values = || rows.iter().map(|&row| self.y[row as usize]);
        let first = self.y[rows[0] as usize];
        if self.noise.is_some() {
            return self.pool_by_precision(rows);
        }
        // Copies of one record are not evidence that the noise is zero.
        if values().all(|y| (y - first).abs() < RESOLUTION) {
            return (first, RowNoise::SINGLE);
        }
        let count = rows.len() as f64;
        let mean = values().sum::<f64>() / count;
        let scatter = values().map(|y| (y - mean).powi(2)).sum();
        (mean, RowNoise { share: 1.0 / count, known: 0.0, spare: count - 1.0, scatter })
    }

    fn pool_by_precision(&self, rows: &[u32]) -> (f64, RowNoise) {
        let precision = |row: u32| 1.0 / self.noise(row).known.max(1e-100);
        let total: f64 = rows.iter().map(|&row| precision(row)).sum();
        let (mut mean, mut share) = (0.0, 0.0);
        for &row in rows {
            let weight = precision(row) / total;
            mean += weight * self.y[row as usize];
            share += weight * weight;
        }
        (mean, RowNoise { share, known: 1.0 / total, ..RowNoise::SINGLE })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::points::Points;

    #[test]
    fn replicates_are_averaged_and_copies_count_once() {
        let x = Points::new(vec![0.5, 0.25, 0.5 + 1e-13, 0.0, 0.25, -0.0, 0.75], 1);
        let y = vec![1.0, 7.0, 3.0, 4.0, 7.0, 4.0, 9.0];
        let data = Dataset::new(x, y, None).unwrap().merged(&Stop::default()).unwrap().unwrap();
        assert_eq!(data.x().values(), [0.5, 0.25, 0.0, 0.75]);
        assert_eq!(data.y(), [2.0, 7.0, 4.0, 9.0]);
        assert_eq!(data.noise(0), RowNoise { share: 0.5, known: 0.0, spare: 1.0, scatter: 2.0 });
        assert_eq!(data.noise(1), RowNoise::SINGLE);
    }
}
