//! The likelihood of a block of rows, with its gradient and an estimate of its curvature.
//!
//! Let P = K⁻¹, less the part that an unknown constant mean absorbs, and let α = P y and Q = yᵀP y.
//! Each block has its own scale for K, integrated out under a prior worth ν rows. With m the
//! degrees of freedom of the block, the deviance (−2 log likelihood, up to a constant) is
//!
//! ```text
//! log |K| + log 1ᵀK⁻¹1 + (ν + m) log(ν + Q)
//! ```
//!
//! ν = 0 profiles the scale out, and as ν → ∞ the last term becomes Q. With c = (ν + m) / (ν + Q),
//! the gradient is tr((P − c ααᵀ) ∂ᵢK). With uᵢ = ∂ᵢK α, the curvature is the average information
//! (Gilmour, Thompson and Cullis, 1995), c uᵢᵀP uⱼ − c² (αᵀuᵢ)(αᵀuⱼ) / (ν + m). It is never
//! indefinite.
//!
//! A block's first rows may be merely given, as in Vecchia (1988). Their own deviance, marked ₀, is
//! then taken away. The curvature has P − P₀ in place of P, and uᵢ = ∂ᵢK (α + (√2 − 1) α₀), which
//! gives it the expectation of Fisher's information for the other rows.

use std::f64::consts::SQRT_2;

use pulp::Simd;

use super::gram::factorize;
use crate::data::Dataset;
use crate::error::Result;
use crate::kernel::{Covariance, Embedded, Metric};
use crate::linalg::{Cholesky, Square};
use crate::simd::{Best, MAX_LANES, dot, padded, subtract_rows, vectors, vectors_mut};

/// The parts of the model that are not parameters of the covariance.
#[derive(Clone, Copy, Debug)]
pub struct Likelihood {
    pub constant_mean: bool,
    /// ν, from 0 to infinity.
    pub scale_dof: f64,
}

/// Some rows, and how they count in a sum of deviances.
#[derive(Clone, Copy, Debug)]
pub struct Block<'a> {
    pub rows: &'a [u32],
    /// How many of the first rows are conditioned on, and not themselves explained.
    pub given: usize,
    pub weight: f64,
}

impl<'a> Block<'a> {
    pub fn whole(rows: &'a [u32]) -> Self {
        Self { rows, given: 0, weight: 1.0 }
    }
}

#[derive(Clone, Debug)]
pub struct Deviance {
    pub value: f64,
    pub gradient: Vec<f64>,
    /// Row by row.
    pub curvature: Vec<f64>,
}

impl Deviance {
    pub fn plus(mut self, other: Self) -> Self {
        self.value += other.value;
        self.gradient.iter_mut().zip(other.gradient).for_each(|(a, b)| *a += b);
        self.curvature.iter_mut().zip(other.curvature).for_each(|(a, b)| *a += b);
        self
    }
}

/// The deviance of a block's first rows, or of all of them, and what its derivatives need.
#[derive(Default)]
struct Fit {
    value: f64,
    /// L⁻¹(y − β) and the unit vector along L⁻¹1. Both are padded as for the whole block.
    residuals: Vec<f64>,
    ones: Vec<f64>,
    /// Q, c and ν + m.
    misfit: f64,
    c: f64,
    dof: f64,
    /// The replicates' degrees of freedom, and their scatter in nuggets.
    spare: f64,
    scatter: f64,
}

/// What the derivatives of one block are made from.
struct Parts<'a> {
    covariance: &'a Covariance,
    points: Embedded,
    /// Per term, the lower triangles of its covariances, and of their slopes in each factor.
    terms: Vec<(Square, Vec<Square>)>,
    /// The gradient is the trace of its product with ∂K.
    contrast: Square,
    /// What ∂K multiplies for the curvature.
    probe: Vec<f64>,
    jitter: f64,
    /// Each row's share of the nugget.
    nuggets: Vec<f64>,
}

impl Likelihood {
    /// The deviance of a block, and its derivatives in the parameters numbered in `free`.
    pub fn deviance(
        &self,
        covariance: &Covariance,
        data: &Dataset,
        Block { rows, given, weight }: Block,
        free: &[usize],
    ) -> Result<Deviance> {
        let n = rows.len();
        let points = Embedded::of_rows(covariance, data.x().row(rows[0] as usize), data.x(), rows);
        let terms = if free.is_empty() { 0 } else { covariance.terms().len() };
        let terms: Vec<_> = (0..terms).map(|t| covariance.term_gram(t, &points)).collect();
        let (factor, jitter) = factorize(covariance, data, rows, || {
            let Some((first, _)) = terms.first() else { return covariance.gram(&points) };
            let mut gram = first.clone();
            for ((values, _), j) in terms[1..].iter().flat_map(|t| (0..n).map(move |j| (t, j))) {
                let below = gram.column_mut(j)[j..].iter_mut().zip(&values.column(j)[j..]);
                below.for_each(|(sum, value)| *sum += value);
            }
            points.add_features(&mut gram);
            gram
        })?;

        let (mut y, mut ones) = (vec![0.0; padded(n)], vec![0.0; padded(n)]);
        let level = if self.constant_mean { data.y()[rows[0] as usize] } else { 0.0 };
        y.iter_mut().zip(rows).for_each(|(a, &row)| *a = data.y()[row as usize] - level);
        factor.solve_lower(&mut y);
        if self.constant_mean {
            ones[..n].fill(1.0);
            factor.solve_lower(&mut ones);
        }
        let (nugget, leading) = (covariance.nugget(), factor.leading(given));
        let [mut whole, mut first] =
            [&factor, &leading].map(|factor| self.fit(factor, [&y, &ones], data, rows, nugget));
        let value = weight * (whole.value - first.value);
        if free.is_empty() {
            return Ok(Deviance { value, gradient: Vec::new(), curvature: Vec::new() });
        }

        for (factor, fit) in [(&factor, &mut whole), (&leading, &mut first)] {
            factor.solve_upper(&mut fit.residuals);
            factor.solve_upper(&mut fit.ones);
        }
        let (alpha, alpha_0) = (&whole.residuals, &first.residuals);
        let (mut precision, earlier) = (factor.inverse(), leading.inverse());
        let mut contrast = Square::zeros(n);
        let directions = [&whole.ones[..], &first.ones, alpha, alpha_0].concat();
        let (levels, alphas) = directions.split_at(2 * padded(n));
        for j in 0..n {
            let column = precision.column_mut(j);
            if j < given {
                column.iter_mut().zip(earlier.column(j)).for_each(|(to, p)| *to -= p);
            }
            subtract_rows(column, &[whole.ones[j], -first.ones[j]], levels);
            contrast.column_mut(j).copy_from_slice(column);
            subtract_rows(
                contrast.column_mut(j),
                &[whole.c * alpha[j], -first.c * alpha_0[j]],
                alphas,
            );
        }
        let mix = |share: f64| alpha.iter().zip(alpha_0).map(|(a, b)| a + share * b).collect();
        let (probe, news): (Vec<f64>, Vec<f64>) = (mix(SQRT_2 - 1.0), mix(-1.0));
        let nuggets = rows.iter().map(|&row| data.noise(row).share * nugget).collect();
        let parts = Parts { covariance, points, terms, contrast, probe, jitter, nuggets };

        let (traces, u): (Vec<f64>, Vec<Vec<f64>>) = free.iter().map(|&i| parts.vary(i)).unzip();
        let (count, last) = (free.len(), covariance.parameters().len() - 1);
        let if_nugget = |i: usize, amount: f64| if free[i] == last { amount } else { 0.0 };
        let [of_whole, of_first] = [&whole, &first].map(|fit| fit.spare - fit.c * fit.scatter);
        let gradient = (0..count).map(|i| weight * (traces[i] + if_nugget(i, of_whole - of_first)));
        let (c, scatter) = (whole.c, whole.scatter - first.scatter);
        let pull: Vec<f64> =
            (0..count).map(|i| c * (dot(&news, &u[i]) + if_nugget(i, scatter))).collect();
        // The given rows' scale moves with a parameter too, and takes up that much of its effect.
        let of_given = |i: usize| dot(alpha_0, &u[i]) / SQRT_2 + if_nugget(i, first.scatter);
        let rate: Vec<f64> =
            (0..count).map(|i| first.c * of_given(i) / first.dof.max(1.0)).collect();
        let misfit = c * (whole.misfit - first.misfit);
        let mut curvature = vec![0.0; count * count];
        for i in 0..count {
            let pu = precision.times(&u[i]);
            for j in 0..=i {
                let own = dot(&pu, &u[j]) + if i == j { if_nugget(i, scatter) } else { 0.0 };
                let [left_i, left_j] = [i, j].map(|k| pull[k] - rate[k] * misfit);
                let information = c * own - rate[i] * pull[j] - rate[j] * left_i;
                let entry = weight * (information - left_i * left_j / whole.dof.max(1e-100));
                (curvature[i * count + j], curvature[j * count + i]) = (entry, entry);
            }
        }
        Ok(Deviance { value, gradient: gradient.collect(), curvature })
    }

    /// Of as many of the `rows` as the `factor` has, from L⁻¹y and L⁻¹1 for all of them.
    fn fit(
        &self,
        factor: &Cholesky,
        whitened: [&Vec<f64>; 2],
        data: &Dataset,
        rows: &[u32],
        nugget: f64,
    ) -> Fit {
        let n = factor.size();
        let [mut residuals, mut ones] = whitened.map(|all| {
            let mut own = all.clone();
            own[n..].fill(0.0);
            own
        });
        let mut value = factor.log_determinant();
        if n == 0 {
            return Fit { residuals, ones, ..Fit::default() };
        }
        if self.constant_mean {
            let length = dot(&ones, &ones).sqrt();
            value += 2.0 * length.ln();
            ones.iter_mut().for_each(|a| *a /= length);
            let along = dot(&ones, &residuals);
            subtract_rows(&mut residuals, &[along], &ones);
        }

        // Replicates add their scatter about the site's mean, which tells of the nugget alone.
        let noise = || rows[..n].iter().map(|&row| data.noise(row));
        let spare: f64 = noise().map(|noise| noise.spare).sum();
        let scatter = noise().map(|noise| noise.scatter).sum::<f64>() / nugget;
        let misfit = dot(&residuals, &residuals) + scatter;
        let dof = self.scale_dof + n as f64 - f64::from(self.constant_mean) + spare;
        value += spare * nugget.ln();
        let c = if dof.is_finite() {
            let total = (self.scale_dof + misfit).max(1e-100);
            value += dof * total.ln();
            dof / total
        } else {
            value += misfit;
            1.0
        };
        Fit { value, residuals, ones, misfit, c, dof, spare, scatter }
    }
}

impl Parts<'_> {
    /// The gradient in one parameter, and ∂K times the probe.
    fn vary(&self, parameter: usize) -> (f64, Vec<f64>) {
        let (n, covariance) = (self.points.len(), self.covariance);
        let per_factor = 1 + Metric::parameter_count(self.points.dim());
        let (f, own) = (parameter / per_factor, parameter % per_factor);
        let mut u = vec![0.0; padded(n)];
        let on_diagonal = |u: &mut [f64], change: &dyn Fn(usize) -> f64| {
            (0..n).for_each(|j| u[j] += change(j) * self.probe[j]);
            (0..n).map(|j| change(j) * self.contrast.column(j)[j]).sum::<f64>()
        };
        let Some(t) = covariance.terms().iter().position(|term| term.contains(&f)) else {
            return (on_diagonal(&mut u, &|j| self.nuggets[j]), u);
        };
        let (term, (values, slopes)) = (&covariance.terms()[t], &self.terms[t]);
        if own == 0 {
            let is_stationary =
                covariance.factors()[term.clone()].iter().all(|f| f.feature().is_none());
            let jitter = self.jitter * covariance.weight(term) * f64::from(is_stationary);
            return (vary_matrix(self, values, None, &mut u) + on_diagonal(&mut u, &|_| jitter), u);
        }
        let slopes = &slopes[f - term.start];
        let trace = match covariance.factors()[f].circle() {
            None => {
                let (p, q) = self.features(f, own - 1);
                vary_matrix(self, slopes, Some([&p, &q]), &mut u)
            }
            Some((input, ..)) => {
                let coordinates =
                    (0..2).filter(|_| own - 1 == input).map(|a| self.points.axis(f, a));
                coordinates.map(|z| vary_matrix(self, slopes, Some([z, z]), &mut u)).sum()
            }
        };
        (trace, u)
    }

    /// Two values per row, p and q, such that a parameter of factor `f`'s metric changes the squared
    /// distance between two rows at the rate 2 Δp Δq.
    fn features(&self, f: usize, parameter: usize) -> (Vec<f64>, Vec<f64>) {
        let metric = &self.covariance.factors()[f].metric;
        let (dim, z) = (metric.dim(), |axis| self.points.axis(f, axis));
        // In z = U D x, these are the coordinates of D x.
        let scaled = |axis: usize| {
            let mut axes: Vec<Vec<f64>> = Vec::new();
            for a in (0..=axis).filter(|&a| a == axis || !metric.shear_row(axis).is_empty()) {
                let mut own = z(a).to_vec();
                for (&u, earlier) in metric.shear_row(a).iter().zip(&axes) {
                    subtract_rows(&mut own, &[u], earlier);
                }
                axes.push(own);
            }
            axes.swap_remove(axes.len() - 1)
        };
        if parameter < dim {
            let mut back = z(parameter).to_vec();
            for a in parameter + 1..dim {
                if let Some(&u) = metric.shear_row(a).get(parameter) {
                    subtract_rows(&mut back, &[-u], z(a));
                }
            }
            return (back, scaled(parameter));
        }
        let (mut a, mut b) = (1, parameter - dim);
        while b >= a {
            (a, b) = (a + 1, b - a);
        }
        (z(a).to_vec(), scaled(b))
    }
}

/// Adds ∂K times the probe to `u`, and returns the trace of ∂K times the contrast. ∂K is the
/// `matrix`, times 2 Δp Δq if those are given.
#[pulp::with_simd(vary_matrix = Best)]
#[inline(always)]
fn vary_matrix_with<'a, S: Simd>(
    simd: S,
    parts: &'a Parts<'a>,
    matrix: &'a Square,
    rates: Option<[&'a [f64]; 2]>,
    u: &'a mut [f64],
) -> f64 {
    let zero = simd.splat_f64s(0.0);
    let mut traces = [zero; 2];
    for j in 0..matrix.size() {
        let top = j - j % MAX_LANES;
        let probe = vectors::<S>(&parts.probe[top..]);
        let below = |values: &'a [f64]| &vectors::<S>(&values[top..])[..probe.len()];
        let (column, contrast) = (below(matrix.column(j)), below(parts.contrast.column(j)));
        let rates = rates.map(|both| both.map(|all| (below(all), all[j])));
        let (mut sum, own) = (zero, simd.splat_f64s(parts.probe[j]));
        for (i, u) in vectors_mut::<S>(&mut u[top..])[..probe.len()].iter_mut().enumerate() {
            let mut change = column[i];
            if let Some([(p, own_p), (q, own_q)]) = rates {
                let p = simd.sub_f64s(p[i], simd.splat_f64s(own_p));
                let q = simd.sub_f64s(q[i], simd.splat_f64s(own_q));
                change = simd.mul_f64s(simd.mul_f64s(simd.add_f64s(p, p), q), change);
            }
            sum = simd.mul_add_e_f64s(change, probe[i], sum);
            // Below the diagonal block, an entry stands for its mirror image too.
            if i < MAX_LANES / S::F64_LANES {
                traces[0] = simd.mul_add_e_f64s(change, contrast[i], traces[0]);
            } else {
                traces[1] = simd.mul_add_e_f64s(change, contrast[i], traces[1]);
                *u = simd.mul_add_e_f64s(change, own, *u);
            }
        }
        u[j] += simd.reduce_sum_f64s(sum);
    }
    u[matrix.size()..].fill(0.0);
    simd.reduce_sum_f64s(traces[0]) + 2.0 * simd.reduce_sum_f64s(traces[1])
}
