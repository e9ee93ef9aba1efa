//! Active learning Cohn: greedily picks the rows that most reduce the variance at some targets.
//!
//! Observing candidate c lowers the variance at target t by cov(t, c)² / var(c), both conditional
//! on the rows picked so far. A pick adds one row to a Cholesky factor, and that row updates every
//! such variance and covariance, so nothing is refitted.

use std::sync::Arc;

use crate::data::RowNoise;
use crate::error::Result;
use crate::kernel::{Covariance, Embedded};
use crate::points::{Points, argmax};
use crate::runtime::Stop;
use crate::simd::{padded, subtract_rows};

/// The least noise assumed, relative to the amplitude. Below it the gains are rounding error.
const NOISE_FLOOR: f64 = 1e-10;

#[derive(Clone)]
pub struct Alc {
    pub covariance: Arc<Covariance>,
    /// How many of the nearest rows are taken without question.
    pub start: usize,
    /// How many of the nearest rows are candidates.
    pub nearest: usize,
    /// About how many further candidates come from every scale and direction.
    pub far: usize,
}

impl Alc {
    /// The positions of `size` of the `candidates`, in the order picked. The first `start` are
    /// taken as they come.
    pub(super) fn choose(
        &self,
        candidates: &Points,
        noise: impl Iterator<Item = RowNoise>,
        targets: &Points,
        (start, size): (usize, usize),
        stop: &Stop,
    ) -> Result<Vec<usize>> {
        let (covariance, count) = (&*self.covariance, candidates.len());
        if count <= size {
            return Ok((0..count).collect());
        }
        let all = Points::from_rows(candidates.rows().chain(targets.rows()), candidates.dim());
        let points = Embedded::new(covariance, targets.row(0), all.rows());
        let width = padded(all.len());
        let mut spare = vec![0.0; width];

        let amplitude = covariance.amplitude();
        let floor = NOISE_FLOOR * amplitude;
        let prior = |noise: RowNoise| amplitude + noise.variance(covariance.nugget()).max(floor);
        let mut variances: Vec<f64> = noise.map(prior).collect();
        let mut links = vec![0.0; targets.len() * width];
        for (t, link) in links.chunks_exact_mut(width).enumerate() {
            covariance.column(&points, count + t, link, &mut spare);
        }

        let mut factor = vec![0.0; size * width];
        let mut gains = vec![0.0; count];
        let mut picks: Vec<usize> = Vec::with_capacity(size);
        while picks.len() < size {
            stop.check()?;
            let mut pick = picks.len();
            if pick >= start {
                gains.fill(0.0);
                for link in links.chunks_exact(width) {
                    gains.iter_mut().zip(link).for_each(|(gain, c)| *gain += c * c);
                }
                gains.iter_mut().zip(&variances).for_each(|(gain, v)| *gain /= v.max(floor));
                picks.iter().for_each(|&taken| gains[taken] = -1.0);
                pick = argmax(gains.iter().copied());
            }

            let (earlier, row) = factor.split_at_mut(picks.len() * width);
            let row = &mut row[..width];
            covariance.column(&points, pick, row, &mut spare);
            let weights: Vec<f64> = earlier.chunks_exact(width).map(|row| row[pick]).collect();
            subtract_rows(row, &weights, earlier);
            let scale = variances[pick].max(floor).sqrt().recip();
            row.iter_mut().for_each(|value| *value *= scale);
            variances.iter_mut().zip(&*row).for_each(|(v, value)| *v -= value * value);
            for (t, link) in links.chunks_exact_mut(width).enumerate() {
                subtract_rows(link, &[row[count + t]], row);
            }
            picks.push(pick);
        }
        Ok(picks)
    }
}
