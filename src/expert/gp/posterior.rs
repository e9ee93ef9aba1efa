//! A GP conditioned on one expert's rows.
//!
//! With K = L Lᵀ and v = L⁻¹ k(x), the mean is β + v·z, where z = L⁻¹(y − β). The variance is
//! k(x, x) − |v|² + (1 − v·a)² / |a|², where a = L⁻¹1. Its last term is the uncertainty of β, the
//! constant mean, and is absent if the mean is fixed at zero.
//!
//! Solving with L costs the same as multiplying by an inverse, and stays accurate without noise.

use std::cell::Cell;

use pulp::{Simd, bytemuck};

use super::gram::factorize;
use crate::error::Result;
use crate::expert::Home;
use crate::kernel::{Covariance, Embedded};
use crate::linalg::PackedLower;
use crate::simd::{Best, aligned};

pub struct Posterior {
    pub(super) points: Embedded,
    reach: Vec<[f64; 2]>,
    pub(super) lower: PackedLower,
    /// Per row, z and a / |a|.
    pub(super) whitened: Vec<[f64; 2]>,
    /// β.
    pub level: f64,
    /// 1 / |a|, the standard deviation of β.
    pub level_std: f64,
    /// The variance that was added to the diagonal to keep it positive.
    pub jitter: f64,
}

/// The three inner products of v that a prediction needs.
#[derive(Clone, Copy, Default)]
pub struct Projection {
    /// |v|².
    pub explained: f64,
    /// v·z.
    pub signal: f64,
    /// v·a / |a|.
    pub constant: f64,
}

impl Posterior {
    pub fn new(covariance: &Covariance, constant_mean: bool, home: Home) -> Result<Self> {
        let Home { data, center, rows, .. } = home;
        let n = rows.len();
        let points = Embedded::of_rows(covariance, center, data.x(), rows);
        let (factor, jitter) = factorize(covariance, data, rows, || covariance.gram(&points))?;

        // Subtracting a rough level first keeps a large one from drowning the detail.
        let mut level = if constant_mean { data.y()[rows[0] as usize] } else { 0.0 };
        let (lower, mut level_std) = (PackedLower::new(&factor), 0.0);
        let mut whitened = vec![[0.0; 2]; lower.height()];
        for (to, &row) in whitened.iter_mut().zip(rows) {
            *to = [data.y()[row as usize] - level, f64::from(constant_mean)];
        }
        whiten(&lower, &mut whitened);
        whitened.truncate(n);
        if constant_mean {
            level_std = whitened.iter().map(|[_, a]| a * a).sum::<f64>().sqrt().recip();
            whitened.iter_mut().for_each(|[_, a]| *a *= level_std);
            let along: f64 = whitened.iter().map(|[z, a]| a * z).sum();
            whitened.iter_mut().for_each(|[z, a]| *z -= along * *a);
            level += along * level_std;
        }
        Ok(Self {
            reach: points.reach(covariance),
            points,
            lower,
            whitened,
            level,
            level_std,
            jitter: jitter * covariance.amplitude(),
        })
    }

    /// What keeps a latent variance clear of rounding error. The jitter is no real uncertainty, so
    /// only part of it is counted.
    #[inline]
    pub fn least_variance(&self) -> f64 {
        0.25 * self.jitter
    }

    /// The memory taken by a posterior at this `home`.
    pub fn bytes(covariance: &Covariance, home: Home) -> usize {
        let n = home.rows.len();
        let per_row = covariance.factors().len() * covariance.dim() + home.data.x().width() + 2;
        PackedLower::bytes(n) + n * per_row * size_of::<f64>()
    }

    pub fn rows(&self) -> usize {
        self.points.len()
    }

    /// z: each row's error when predicted from those before it, in standard deviations.
    pub fn innovations(&self) -> impl Iterator<Item = f64> {
        self.whitened.iter().map(|[z, _]| *z)
    }

    /// The inner products of a solved `panel` with `other`, with z and with a / |a|.
    #[inline(always)]
    pub(super) fn products<S: Simd, const W: usize>(
        &self,
        simd: S,
        panel: &[[S::f64s; W]],
        other: &[[S::f64s; W]],
    ) -> [[S::f64s; W]; 3] {
        let mut sums = [[simd.splat_f64s(0.0); W]; 3];
        for ((v, u), &[z, a]) in panel.iter().zip(other).zip(&self.whitened) {
            for w in 0..W {
                sums[0][w] = simd.mul_add_e_f64s(v[w], u[w], sums[0][w]);
                sums[1][w] = simd.mul_add_e_f64s(v[w], simd.splat_f64s(z), sums[1][w]);
                sums[2][w] = simd.mul_add_e_f64s(v[w], simd.splat_f64s(a), sums[2][w]);
            }
        }
        sums
    }

    /// Appends the projection of each query. Where `units` holds a position, that unit vector
    /// stands in for k(x), which gives the entries of K⁻¹ needed to leave that row out.
    pub fn project(
        &self,
        covariance: &Covariance,
        queries: &Embedded,
        units: &[Option<usize>],
        out: &mut Vec<Projection>,
    ) {
        project(&Job { posterior: self, covariance, queries, units }, out);
    }
}

/// Replaces both columns by L⁻¹ times them.
#[pulp::with_simd(whiten = Best)]
#[inline(always)]
fn whiten_with<'a, S: Simd>(simd: S, lower: &'a PackedLower, columns: &'a mut [[f64; 2]]) {
    let mut panel = vec![[simd.splat_f64s(0.0); 2]; columns.len()];
    for (row, &[y, one]) in panel.iter_mut().zip(&*columns) {
        *row = [simd.splat_f64s(y), simd.splat_f64s(one)];
    }
    lower.solve(simd, &mut panel);
    for (to, row) in columns.iter_mut().zip(&panel) {
        let lanes: &[f64] = bytemuck::cast_slice(row);
        *to = [lanes[0], lanes[S::F64_LANES]];
    }
}

struct Job<'a> {
    posterior: &'a Posterior,
    covariance: &'a Covariance,
    queries: &'a Embedded,
    units: &'a [Option<usize>],
}

thread_local! {
    /// Many experts answer only a few queries of a block, in less time than clearing a panel takes.
    static SCRATCH: Cell<Vec<f64>> = const { Cell::new(Vec::new()) };
}

#[pulp::with_simd(project = Best)]
#[inline(always)]
fn project_with<'a, S: Simd>(simd: S, job: &'a Job<'a>, out: &'a mut Vec<Projection>) {
    let vectors = job.queries.len().div_ceil(S::F64_LANES);
    let height = job.posterior.lower.height().next_multiple_of(4);
    let mut storage = SCRATCH.take();
    let scratch = aligned::<S>(&mut storage, 4 * height);
    for first in (0..vectors).step_by(2) {
        // When every expert is asked, most queries are too far away to be worth a solve. Skipping
        // them moves no result by as much as rounding does.
        let mut lanes = first * S::F64_LANES..job.queries.len().min((first + 2) * S::F64_LANES);
        let count = lanes.len();
        if lanes.all(|i| job.queries.is_beyond(&job.posterior.reach, i)) {
            out.extend(std::iter::repeat_n(Projection::default(), count));
        } else if vectors - first == 1 {
            project_panel::<S, 1>(simd, job, first, scratch, out);
        } else {
            project_panel::<S, 2>(simd, job, first, scratch, out);
        }
    }
    SCRATCH.set(storage);
}

/// Projects `W` vectors of queries, beginning at vector `first`.
#[inline(always)]
fn project_panel<S: Simd, const W: usize>(
    simd: S,
    job: &Job,
    first: usize,
    scratch: &mut [S::f64s],
    out: &mut Vec<Projection>,
) {
    let Posterior { points, lower, .. } = job.posterior;
    let (panel, spare) =
        scratch.as_chunks_mut::<W>().0.split_at_mut(lower.height().next_multiple_of(4));
    let filled = points.len().next_multiple_of(4);
    let (rows, spare) = (&mut panel[..filled], &mut spare[..filled]);
    job.covariance.panel(simd, points, (job.queries, first), rows, spare);

    let (start, width) = (first * S::F64_LANES, W * S::F64_LANES);
    for (lane, unit) in job.units.iter().skip(start).take(width).enumerate() {
        if let Some(position) = *unit {
            for (i, row) in rows.iter_mut().enumerate() {
                bytemuck::cast_slice_mut(row)[lane] = f64::from(i == position);
            }
        }
    }
    // An earlier call may have left anything below the rows.
    panel[filled..].fill([simd.splat_f64s(0.0); W]);
    lower.solve(simd, panel);

    let sums = job.posterior.products(simd, panel, panel);
    let lanes: &[f64] = bytemuck::cast_slice(sums.as_flattened());
    // A query that might have been skipped in another batch must give the same zeros in this one.
    let little = 1e-12 * job.covariance.amplitude();
    out.extend((0..width.min(job.queries.len() - start)).map(|lane| {
        let explained = lanes[lane];
        if explained < little && job.queries.is_beyond(&job.posterior.reach, start + lane) {
            return Projection::default();
        }
        Projection { explained, signal: lanes[width + lane], constant: lanes[2 * width + lane] }
    }));
}
