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

/// Columns of V taken away between checks for an interrupt.
const RANK: usize = 128;

impl LocalGp {
    pub(super) fn joint(&self, home: Home, queries: &Points) -> Result<Square> {
        let posterior = &*self.posterior(home, queries)?;
        let queries =
            posterior.points.queries(&self.covariance, home.center, queries, 0..queries.len());
        let (stride, columns) =
            (padded(queries.len()), whiten(posterior, &self.covariance, &queries, home.stop)?);
        let (level, v) = columns.split_at(stride);
        let mut covariance = self.covariance.gram(&queries);
        for part in v.chunks(RANK * stride) {
            home.stop.check()?;
            covariance.add_outer(-1.0, part);
        }
        covariance.add_outer(1.0, level);
        for j in 0..queries.len() {
            let variance = &mut covariance.column_mut(j)[j];
            *variance = variance.max(0.0) + posterior.least_variance();
        }
        Ok(covariance)
    }
}

/// Padded columns with one entry for each query: the constant mean's part, then those of v.
#[pulp::with_simd(whiten = Best)]
#[inline(always)]
fn whiten_with<'a, S: Simd>(
    simd: S,
    posterior: &'a Posterior,
    covariance: &'a Covariance,
    queries: &'a Embedded,
    stop: &'a Stop,
) -> Result<Vec<f64>> {
    let (rows, width) = (posterior.rows(), padded(queries.len()) / S::F64_LANES);
    let (height, filled) = (posterior.lower.height().next_multiple_of(4), rows.next_multiple_of(4));
    let (mut storage, mut values) = (Vec::new(), vec![0.0; (1 + rows) * padded(queries.len())]);
    let (panel, spare) =
        aligned::<S>(&mut storage, 2 * height).as_chunks_mut::<1>().0.split_at_mut(height);
    let out = vectors_mut::<S>(&mut values);
    for at in 0..queries.len().div_ceil(S::F64_LANES) {
        stop.check()?;
        covariance.panel(
            simd,
            &posterior.points,
            (queries, at),
            &mut panel[..filled],
            &mut spare[..filled],
        );
        posterior.lower.solve(simd, panel);
        let [constant] = posterior.products(simd, panel, panel)[2];
        out[at] = simd.sub_f64s(simd.splat_f64s(posterior.level_std), constant);
        panel[..rows].iter().enumerate().for_each(|(i, [v])| out[(1 + i) * width + at] = *v);
    }
    Ok(values)
}
