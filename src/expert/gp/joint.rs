//! A GP's posterior covariance among several queries: k(x, x′) − v·v′, plus the constant mean's part.
//!
//! The mean is λ(x)·y, so noise of variance Nᵢ in row i accounts for Σ λᵢ(x) Nᵢ λᵢ(x′) of it.

use pulp::Simd;

use super::LocalGp;
use super::posterior::Posterior;
use crate::error::Result;
use crate::expert::Home;
use crate::kernel::{Covariance, Embedded};
use crate::linalg::Square;
use crate::points::Points;
use crate::runtime::Stop;
use crate::simd::{Best, aligned, padded, vectors_mut};

/// Columns taken away between checks for an interrupt.
const RANK: usize = 128;
/// The noise's part is worth the cost of telling apart if, on average, it is over this share of a
/// row's variance given those before it.
const NOISY: f64 = 0.1;

impl LocalGp {
    /// The covariance and, if `by_source`, the loadings on the noise that were left out of it.
    pub(super) fn joint(
        &self,
        home: Home,
        queries: &Points,
        by_source: bool,
    ) -> Result<(Square, Vec<f64>)> {
        let posterior = &*self.posterior(home, queries)?;
        let queries =
            posterior.points.queries(&self.covariance, home.center, queries, 0..queries.len());
        let std = |&row: &u32| home.data.noise(row).variance(self.covariance.nugget()).sqrt();
        let mut noise: Vec<f64> = home.rows.iter().filter(|_| by_source).map(std).collect();
        let share = |(j, std): (usize, &f64)| (std * posterior.lower.reciprocal(j)).powi(2);
        if noise.iter().enumerate().map(share).sum::<f64>() <= NOISY * noise.len() as f64 {
            noise.clear();
        }
        let job = Job { posterior, covariance: &self.covariance, queries: &queries, noise: &noise };

        let (stride, mut columns) = (padded(queries.len()), whiten(&job, home.stop)?);
        let (level, explained) = columns.split_at(stride);
        let mut covariance = self.covariance.gram(&queries);
        for part in explained.chunks(RANK * stride) {
            home.stop.check()?;
            covariance.add_outer(-1.0, part);
        }
        for j in 0..queries.len() {
            let column = &mut covariance.column_mut(j)[j..];
            column.iter_mut().zip(&level[j..]).for_each(|(to, other)| *to += other * level[j]);
            column[0] = column[0].max(0.0) + posterior.least_variance();
        }
        Ok((covariance, columns.split_off((1 + posterior.rows()) * stride)))
    }
}

struct Job<'a> {
    posterior: &'a Posterior,
    covariance: &'a Covariance,
    queries: &'a Embedded,
    /// Each row's standard deviation, if loadings are wanted.
    noise: &'a [f64],
}

/// Padded columns with one entry for each query: the constant mean's part, those of v, and those of
/// the loadings.
#[pulp::with_simd(whiten = Best)]
#[inline(always)]
fn whiten_with<'a, S: Simd>(simd: S, job: &'a Job<'a>, stop: &'a Stop) -> Result<Vec<f64>> {
    let columns = 1 + job.posterior.rows() + job.noise.len();
    let (mut storage, mut values) = (Vec::new(), vec![0.0; columns * padded(job.queries.len())]);
    let scratch = aligned::<S>(&mut storage, 4 * job.posterior.lower.height().next_multiple_of(4));
    let (out, vectors) = (vectors_mut::<S>(&mut values), job.queries.len().div_ceil(S::F64_LANES));
    for first in (0..vectors).step_by(2) {
        stop.check()?;
        if vectors - first == 1 {
            whiten_panel::<S, 1>(simd, job, first, scratch, out);
        } else {
            whiten_panel::<S, 2>(simd, job, first, scratch, out);
        }
    }
    Ok(values)
}

/// Does `W` vectors of queries, beginning at vector `first`.
#[inline(always)]
fn whiten_panel<S: Simd, const W: usize>(
    simd: S,
    job: &Job,
    first: usize,
    scratch: &mut [S::f64s],
    out: &mut [S::f64s],
) {
    let Posterior { points, lower, whitened, level_std, .. } = job.posterior;
    let (panel, spare) =
        scratch.as_chunks_mut::<W>().0.split_at_mut(lower.height().next_multiple_of(4));
    let filled = points.len().next_multiple_of(4);
    let (rows, spare) = (&mut panel[..filled], &mut spare[..filled]);
    job.covariance.panel(simd, points, (job.queries, first), rows, spare);
    lower.solve(simd, panel);

    let mut level = job.posterior.products(simd, panel, panel)[2];
    for value in &mut level {
        *value = simd.sub_f64s(simd.splat_f64s(*level_std), *value);
    }
    let mut columns = out.chunks_exact_mut(padded(job.queries.len()) / S::F64_LANES);
    for (values, column) in std::iter::once(&level).chain(&panel[..points.len()]).zip(&mut columns)
    {
        column[first..first + W].copy_from_slice(values);
    }
    if job.noise.is_empty() {
        return;
    }
    // λ = L⁻ᵀ (v + level · a / |a|).
    for (v, &[_, a]) in panel.iter_mut().zip(whitened) {
        for w in 0..W {
            v[w] = simd.mul_add_e_f64s(level[w], simd.splat_f64s(a), v[w]);
        }
    }
    lower.solve_transposed(simd, panel);
    for ((weights, &std), column) in panel.iter().zip(job.noise).zip(columns) {
        for w in 0..W {
            column[first + w] = simd.mul_f64s(weights[w], simd.splat_f64s(std));
        }
    }
}
