//! Merges rows that share a site.
//!
//! A site's mean and its scatter about that mean carry all the information of its rows, and an
//! expert of n merged rows sees n sites, however often each was measured. Features are averaged
//! as the responses are.

use super::{Dataset, RowNoise};
use crate::error::Result;
use crate::parallel;
use crate::points::ordinal;
use crate::runtime::Stop;

/// Coded values closer than this are the same.
const RESOLUTION: f64 = 1e-10;

impl Dataset {
    /// The sets of two or more `rows` that agree on `axis` and all later ones.
    ///
    /// Sorted values are split at gaps. Rounding to a grid would part some close pairs.
    fn repeats(&self, rows: &[u32], axis: usize, stop: &Stop) -> Result<Vec<Vec<u32>>> {
        stop.check()?;
        if axis == self.dim() {
            let mut site = rows.to_vec();
            site.sort_unstable();
            return Ok(vec![site]);
        }
        let entry = |i: usize| (self.x.row(rows[i] as usize)[axis], rows[i]);
        let keyed = if rows.len() < parallel::STRETCH {
            let mut keyed: Vec<(f64, u32)> = (0..rows.len()).map(entry).collect();
            keyed.sort_unstable_by_key(|entry| ordinal(entry.0));
            keyed
        } else {
            parallel::concat(&parallel::sorted_runs(rows.len(), entry, |entry| ordinal(entry.0)))
        };
        let runs = keyed.chunk_by(|a, b| b.0 - a.0 < RESOLUTION).filter(|run| run.len() > 1);
        let runs: Vec<&[(f64, u32)]> = runs.collect();
        let sites = parallel::map(runs.len(), |i| {
            self.repeats(&runs[i].iter().map(|entry| entry.1).collect::<Vec<_>>(), axis + 1, stop)
        })?;
        Ok(sites.into_iter().flatten().collect())
    }

    /// The data with one row per site, in order of first appearance, or `None` if that is
    /// what it already has.
    pub fn merged(&self, stop: &Stop) -> Result<Option<Self>> {
        let repeated = self.repeats(&parallel::collect(self.len(), |row| row as u32), 0, stop)?;
        if repeated.is_empty() {
            return Ok(None);
        }

        let (mut y, width) = (self.y.clone(), self.x.width());
        let mut features = self.x.all_features().to_vec();
        let mut noise: Vec<_> = (0..self.len() as u32).map(|row| Some(self.noise(row))).collect();
        for rows in repeated {
            stop.check()?;
            rows.iter().for_each(|&row| noise[row as usize] = None);
            let (mean, pooled) = self.pool(&rows);
            (y[rows[0] as usize], noise[rows[0] as usize]) = (mean, Some(pooled));
            let weight = |row: u32| match self.noise(row) {
                own if pooled.known > 0.0 => own.known.max(1e-100).recip(),
                own => own.share.recip(),
            };
            for (j, mean) in features[rows[0] as usize * width..][..width].iter_mut().enumerate() {
                let terms = rows.iter().map(|&row| weight(row) * self.x.features(row as usize)[j]);
                *mean = terms.sum::<f64>() / rows.iter().map(|&row| weight(row)).sum::<f64>();
            }
        }
        let kept: Vec<u32> = (0..y.len() as u32).filter(|&r| noise[r as usize].is_some()).collect();
        let y = kept.iter().map(|&row| y[row as usize]).collect();
        let x = self.x.clone().with_features(features, width).select(&kept);
        Self::new(x, y, Some(noise.into_iter().flatten().collect())).map(Some)
    }

    fn pool(&self, rows: &[u32]) -> (f64, RowNoise) {
        let sites = rows.iter().map(|&row| (self.y[row as usize], self.noise(row)));
        let first = self.y[rows[0] as usize];
        // Copies of one record are not evidence that the noise is zero.
        let is_copy = |(y, noise): (f64, RowNoise)| {
            (y - first).abs() < RESOLUTION && noise.share == 1.0 && noise.known == 0.0
        };
        if sites.clone().all(is_copy) { (first, RowNoise::SINGLE) } else { RowNoise::pooled(sites) }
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

        let more = Dataset::new(Points::new(vec![0.5], 1), vec![8.0], None).unwrap();
        let data = data.joined(&more).unwrap().merged(&Stop::default()).unwrap().unwrap();
        assert_eq!((data.y()[0], data.noise(0).spare, data.noise(0).scatter), (4.0, 2.0, 26.0));
    }

    #[test]
    fn doubtful_rows_and_features_are_weighed_by_precision() {
        let x = Points::new(vec![0.5, 0.5], 1).with_features(vec![0.0, 1.0, 3.0, 1.0], 2);
        let noise = [4.0, 8.0].map(|share| RowNoise { share, ..RowNoise::SINGLE }).to_vec();
        let data = Dataset::new(x, vec![3.0, 6.0], Some(noise)).unwrap();
        let data = data.merged(&Stop::default()).unwrap().unwrap();
        assert_eq!((data.y(), data.x().features(0)), (&[4.0][..], &[1.0, 1.0][..]));
        assert_eq!((data.noise(0).share, data.noise(0).spare), (8.0 / 3.0, 1.0));
    }
}
