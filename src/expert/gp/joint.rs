//! A GP's posterior covariance among several queries: k(x, x′) − v·v′, plus the constant mean's part.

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

impl LocalGp {
    pub(super) fn joint(
        &self,
        posterior: &Posterior,
        home: Home,
        queries: &Points,
    ) -> Result<Square> {
        let queries =
            posterior.points.queries(&self.covariance, home.center, queries, 0..queries.len());
        let job = Job { posterior, covariance: &self.covariance, queries: &queries };

        let (stride, columns) = (padded(queries.len()), whiten(&job, home.stop)?);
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
        Ok(covariance)
    }
}

struct Job<'a> {
    posterior: &'a Posterior,
    covariance: &'a Covariance,
    queries: &'a Embedded,
}

/// Padded columns with one entry for each query: the constant mean's part, and those of v.
#[pulp::with_simd(whiten = Best)]
#[inline(always)]
fn whiten_with<'a, S: Simd>(simd: S, job: &'a Job<'a>, stop: &'a Stop) -> Result<Vec<f64>> {
    let columns = 1 + job.posterior.rows();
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
    let Posterior { points, lower, level_std, .. } = job.posterior;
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
}
