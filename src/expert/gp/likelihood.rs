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
//! ν = 0 profiles the scale out, and as ν → ∞ the last term becomes Q. With c = (ν + m) / (ν + Q)
//! and uᵢ = ∂ᵢK α, the gradient is tr(P ∂ᵢK) − c αᵀuᵢ, and the curvature is the average information,
//! c uᵢᵀP uⱼ − c² (αᵀuᵢ)(αᵀuⱼ) / (ν + m), which is never indefinite.

use pulp::Simd;

use super::gram::factorize;
use crate::data::Dataset;
use crate::error::Result;
use crate::kernel::{Covariance, Embedded, Metric};
use crate::linalg::Square;
use crate::simd::{Best, MAX_LANES, dot, padded, subtract_rows, vectors, vectors_mut};

/// The parts of the model that are not parameters of the covariance.
#[derive(Clone, Copy, Debug)]
pub struct Likelihood {
    pub constant_mean: bool,
    /// ν, from 0 to infinity.
    pub scale_dof: f64,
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

/// What the derivatives of one block are made from.
struct Block<'a> {
    covariance: &'a Covariance,
    points: Embedded,
    /// Per term, the lower triangles of its covariances and their slopes in squared distance.
    terms: Vec<[Square; 2]>,
    precision: Square,
    alpha: Vec<f64>,
    jitter: f64,
    /// Each row's share of the nugget.
    nuggets: Vec<f64>,
}

impl Likelihood {
    /// The deviance of `rows`, and its derivatives in the parameters numbered in `free`.
    pub fn deviance(
        &self,
        covariance: &Covariance,
        data: &Dataset,
        rows: &[u32],
        free: &[usize],
    ) -> Result<Deviance> {
        let n = rows.len();
        let points = Embedded::of_rows(covariance, data.x().row(rows[0] as usize), data.x(), rows);
        let terms: Vec<_> =
            (0..covariance.terms().len()).map(|t| covariance.term_gram(t, &points)).collect();
        let (factor, jitter) = factorize(covariance, data, rows, || {
            let mut gram = terms[0][0].clone();
            for ([values, _], j) in terms[1..].iter().flat_map(|t| (0..n).map(move |j| (t, j))) {
                let below = gram.column_mut(j)[j..].iter_mut().zip(&values.column(j)[j..]);
                below.for_each(|(sum, value)| *sum += value);
            }
            points.add_features(&mut gram);
            gram
        })?;

        let mut value = factor.log_determinant();
        let (mut alpha, mut ones) = (vec![0.0; padded(n)], vec![0.0; padded(n)]);
        let level = if self.constant_mean { data.y()[rows[0] as usize] } else { 0.0 };
        alpha.iter_mut().zip(rows).for_each(|(a, &row)| *a = data.y()[row as usize] - level);
        factor.solve_lower(&mut alpha);
        if self.constant_mean {
            ones[..n].fill(1.0);
            factor.solve_lower(&mut ones);
            let length = dot(&ones, &ones).sqrt();
            value += 2.0 * length.ln();
            ones.iter_mut().for_each(|a| *a /= length);
            let along = dot(&ones, &alpha);
            subtract_rows(&mut alpha, &[along], &ones);
        }

        // Replicates add their scatter about the site's mean, which tells of the nugget alone.
        let nugget = covariance.nugget();
        let noise = || rows.iter().map(|&row| data.noise(row));
        let spare: f64 = noise().map(|noise| noise.spare).sum();
        let scatter = noise().map(|noise| noise.scatter).sum::<f64>() / nugget;
        let misfit = dot(&alpha, &alpha) + scatter;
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
        if free.is_empty() {
            return Ok(Deviance { value, gradient: Vec::new(), curvature: Vec::new() });
        }

        factor.solve_upper(&mut alpha);
        factor.solve_upper(&mut ones);
        let mut precision = factor.inverse();
        for j in 0..n {
            subtract_rows(precision.column_mut(j), &[ones[j]], &ones);
        }
        let nuggets = noise().map(|noise| noise.share * nugget).collect();
        let block = Block { covariance, points, terms, precision, alpha, jitter, nuggets };

        let (traces, u): (Vec<f64>, Vec<Vec<f64>>) = free.iter().map(|&i| block.vary(i)).unzip();
        let last = covariance.parameters().len() - 1;
        let if_nugget = |i: usize, amount: f64| if free[i] == last { amount } else { 0.0 };
        let count = free.len();
        let pull: Vec<f64> =
            (0..count).map(|i| dot(&block.alpha, &u[i]) + if_nugget(i, scatter)).collect();
        let gradient = (0..count).map(|i| traces[i] + if_nugget(i, spare) - c * pull[i]).collect();
        let mut curvature = vec![0.0; count * count];
        for i in 0..count {
            let pu = block.precision.times(&u[i]);
            for j in 0..=i {
                let information =
                    dot(&pu, &u[j]) + if i == j { if_nugget(i, scatter) } else { 0.0 };
                let entry = c * information - (c * pull[i]) * (c * pull[j]) / dof.max(1e-100);
                (curvature[i * count + j], curvature[j * count + i]) = (entry, entry);
            }
        }
        Ok(Deviance { value, gradient, curvature })
    }
}

impl Block<'_> {
    /// tr(P ∂K) and ∂K α for one parameter.
    fn vary(&self, parameter: usize) -> (f64, Vec<f64>) {
        let (n, dim) = (self.points.len(), self.points.dim());
        let per_term = 1 + Metric::parameter_count(dim);
        let (t, own) = (parameter / per_term, parameter % per_term);
        let mut u = vec![0.0; padded(n)];
        let mut trace = 0.0;
        if t == self.terms.len() {
            for (j, nugget) in self.nuggets.iter().enumerate() {
                trace += nugget * self.precision.column(j)[j];
                u[j] = nugget * self.alpha[j];
            }
        } else if own == 0 {
            let jitter = self.jitter * self.covariance.terms()[t].weight;
            trace = vary_matrix(self, &self.terms[t][0], None, &mut u);
            for (j, u) in u[..n].iter_mut().enumerate() {
                trace += jitter * self.precision.column(j)[j];
                *u += jitter * self.alpha[j];
            }
        } else {
            let (p, q) = self.features(t, own - 1);
            trace = vary_matrix(self, &self.terms[t][1], Some([&p, &q]), &mut u);
        }
        (trace, u)
    }

    /// Two values per row, p and q, such that a parameter of term `t`'s metric changes the squared
    /// distance between two rows at the rate 2 Δp Δq.
    fn features(&self, t: usize, parameter: usize) -> (Vec<f64>, Vec<f64>) {
        let metric = &self.covariance.terms()[t].metric;
        let (dim, z) = (metric.dim(), |axis| self.points.axis(t, axis));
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

/// Adds ∂K α to `u` and returns tr(P ∂K). ∂K is the `matrix`, times 2 Δp Δq if those are given.
#[pulp::with_simd(vary_matrix = Best)]
#[inline(always)]
fn vary_matrix_with<'a, S: Simd>(
    simd: S,
    block: &'a Block<'a>,
    matrix: &'a Square,
    rates: Option<[&'a [f64]; 2]>,
    u: &'a mut [f64],
) -> f64 {
    let zero = simd.splat_f64s(0.0);
    let mut traces = [zero; 2];
    for j in 0..matrix.size() {
        let top = j - j % MAX_LANES;
        let alpha = vectors::<S>(&block.alpha[top..]);
        let below = |values: &'a [f64]| &vectors::<S>(&values[top..])[..alpha.len()];
        let (column, precision) = (below(matrix.column(j)), below(block.precision.column(j)));
        let rates = rates.map(|both| both.map(|all| (below(all), all[j])));
        let (mut sum, own) = (zero, simd.splat_f64s(block.alpha[j]));
        for (i, u) in vectors_mut::<S>(&mut u[top..])[..alpha.len()].iter_mut().enumerate() {
            let mut change = column[i];
            if let Some([(p, own_p), (q, own_q)]) = rates {
                let p = simd.sub_f64s(p[i], simd.splat_f64s(own_p));
                let q = simd.sub_f64s(q[i], simd.splat_f64s(own_q));
                change = simd.mul_f64s(simd.mul_f64s(simd.add_f64s(p, p), q), change);
            }
            sum = simd.mul_add_e_f64s(change, alpha[i], sum);
            // Below the diagonal block, an entry stands for its mirror image too.
            if i < MAX_LANES / S::F64_LANES {
                traces[0] = simd.mul_add_e_f64s(change, precision[i], traces[0]);
            } else {
                traces[1] = simd.mul_add_e_f64s(change, precision[i], traces[1]);
                *u = simd.mul_add_e_f64s(change, own, *u);
            }
        }
        u[j] += simd.reduce_sum_f64s(sum);
    }
    u[matrix.size()..].fill(0.0);
    simd.reduce_sum_f64s(traces[0]) + 2.0 * simd.reduce_sum_f64s(traces[1])
}
