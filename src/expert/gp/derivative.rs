//! The derivatives of a GP's moments with respect to the query, at fixed features.
//!
//! v = L⁻¹ k(x) is linear in k, so each axis costs one more solve, with ∂k in place of k.

use pulp::{Simd, bytemuck};

use super::posterior::{Posterior, Projection};
use super::{BATCH, LocalGp};
use crate::error::Result;
use crate::expert::{Home, Moments};
use crate::kernel::{Covariance, Embedded, add, multiply, panel_features};
use crate::points::Points;
use crate::simd::{Best, aligned, vectors};

struct Job<'a> {
    posterior: &'a Posterior,
    covariance: &'a Covariance,
    queries: &'a Embedded,
    /// The rows and the queries, [`Embedded::pulled_back`].
    pulled: [&'a Embedded; 2],
}

impl LocalGp {
    pub(super) fn differentiate(&self, home: Home, queries: &Points) -> Result<Vec<Moments>> {
        let (covariance, dim) = (&*self.covariance, queries.dim());
        let posterior = &*self.posterior(home, queries.len())?;
        let rows = posterior.points.pulled_back(covariance);
        let mut out = Vec::with_capacity(queries.len() * (1 + dim));
        for batch in queries.batches(BATCH) {
            home.stop.check()?;
            let queries = &posterior.points.queries(covariance, home.center, queries, batch);
            let pulled = [&rows, &queries.pulled_back(covariance)];
            let found = project(&Job { posterior, covariance, queries, pulled });
            for (i, own) in found.chunks_exact(1 + dim).enumerate() {
                let (mut v, slopes) = (own[0], &own[1..]);
                v.explained -= queries.feature_variance(i);
                out.push(self.moments_at_query(posterior, v));
                out.extend(slopes.iter().map(|dv| {
                    let doubt =
                        -2.0 * (dv.explained + (posterior.level_std - v.constant) * dv.constant);
                    Moments { mean: dv.signal, latent: self.scales[0] * doubt, noise: 0.0, doubt }
                }));
            }
        }
        Ok(out)
    }
}

/// Per query its projection, then for each axis that of ∂v, with v·∂v in place of |v|².
#[pulp::with_simd(project = Best)]
#[inline(always)]
fn project_with<'a, S: Simd>(simd: S, job: &'a Job<'a>) -> Vec<Projection> {
    let vectors = job.queries.len().div_ceil(S::F64_LANES);
    let height = job.posterior.lower.height().next_multiple_of(4);
    let mut storage = Vec::new();
    let scratch = aligned::<S>(&mut storage, 2 * height * (3 + job.covariance.factors().len()));
    let mut out = vec![Projection::default(); job.queries.len() * (1 + job.queries.dim())];
    for first in (0..vectors).step_by(2) {
        if vectors - first == 1 {
            project_panel::<S, 1>(simd, job, first, scratch, &mut out);
        } else {
            project_panel::<S, 2>(simd, job, first, scratch, &mut out);
        }
    }
    out
}

#[inline(always)]
fn project_panel<S: Simd, const W: usize>(
    simd: S,
    job: &Job,
    first: usize,
    scratch: &mut [S::f64s],
    out: &mut [Projection],
) {
    let (Posterior { points, lower, .. }, factors) = (job.posterior, job.covariance.factors());
    let (height, filled) = (lower.height().next_multiple_of(4), points.len().next_multiple_of(4));
    let (v, rest) = scratch.as_chunks_mut::<W>().0.split_at_mut(height);
    let (dv, rest) = rest.split_at_mut(height);
    let (further, slopes) = rest.split_at_mut(height);
    let zeros = [simd.splat_f64s(0.0); W];

    v.fill(zeros);
    for term in job.covariance.terms() {
        let (product, further) = (&mut dv[..filled], &mut further[..filled]);
        for f in term.clone() {
            let arguments = &mut slopes[f * height..][..filled];
            job.covariance.panel_arguments(simd, f, points, (job.queries, first), arguments);
            let own = if f == term.start { &mut *product } else { &mut *further };
            own.copy_from_slice(arguments);
            factors[f].values(simd, own.as_flattened_mut());
            if f > term.start {
                multiply(simd, product.as_flattened_mut(), further.as_flattened());
            }
        }
        for f in term.clone() {
            let arguments = slopes[f * height..][..filled].as_flattened_mut();
            factors[f].slopes(simd, product.as_flattened(), arguments);
        }
        add(simd, v.as_flattened_mut(), product.as_flattened());
    }
    panel_features(simd, points, (job.queries, first), &mut v[..filled]);
    lower.solve(simd, v);

    let (width, stride) = (W * S::F64_LANES, 1 + points.dim());
    let mut store = |place: usize, sums: &[f64], factor: f64| {
        let own = out[first * S::F64_LANES * stride + place..].iter_mut().step_by(stride);
        for (lane, to) in own.take(width).enumerate() {
            let [explained, signal, constant] = [0, 1, 2].map(|i| factor * sums[i * width + lane]);
            *to = Projection { explained, signal, constant };
        }
    };
    store(0, bytemuck::cast_slice(job.posterior.products(simd, v, v).as_flattened()), 1.0);
    for axis in 0..points.dim() {
        dv.fill(zeros);
        for (f, (factor, slopes)) in factors.iter().zip(slopes.chunks_exact(height)).enumerate() {
            let across = |axis| &vectors::<S>(job.pulled[1].axis(f, axis))[first..first + W];
            let down = |axis| &job.pulled[0].axis(f, axis)[..points.len()];
            match factor.circle() {
                None => {
                    let across = across(axis);
                    for ((sums, slopes), &row) in dv.iter_mut().zip(slopes).zip(down(axis)) {
                        for w in 0..W {
                            let half_rate = simd.sub_f64s(across[w], simd.splat_f64s(row));
                            sums[w] = simd.mul_add_e_f64s(slopes[w], half_rate, sums[w]);
                        }
                    }
                }
                // Half the rate of a squared chord is the angle's rate times the cross product.
                Some((input, rate, _)) if input == axis => {
                    let (cos, sin, rows) = (across(0), across(1), down(0).iter().zip(down(1)));
                    for ((sums, slopes), (x, y)) in dv.iter_mut().zip(slopes).zip(rows) {
                        let [x, y] = [simd.splat_f64s(rate * x), simd.splat_f64s(-rate * y)];
                        for w in 0..W {
                            let half_rate =
                                simd.mul_add_e_f64s(sin[w], x, simd.mul_f64s(cos[w], y));
                            sums[w] = simd.mul_add_e_f64s(slopes[w], half_rate, sums[w]);
                        }
                    }
                }
                Some(_) => {}
            }
        }
        lower.solve(simd, dv);
        store(
            1 + axis,
            bytemuck::cast_slice(job.posterior.products(simd, dv, v).as_flattened()),
            2.0,
        );
    }
}
