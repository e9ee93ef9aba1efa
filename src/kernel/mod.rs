//! Covariance functions: a weighted sum of kernels, each in its own metric, plus a nugget.
//!
//! Points that have features also get a linear kernel on those, which has no parameters.

mod embedded;
mod metric;
mod shape;
mod triangle;

pub use embedded::Embedded;
pub use metric::Metric;
use pulp::Simd;
pub use shape::Kernel;

use crate::error::{Result, ensure};
use crate::simd::{Best, vectors, vectors_mut};

/// One kernel of a sum.
#[derive(Clone, Debug)]
pub struct Term {
    pub kernel: Kernel,
    /// The variance that this term contributes.
    pub weight: f64,
    pub metric: Metric,
}

/// A covariance function, and the flat vector of parameters that optimisers move.
///
/// For each term the vector holds its log weight, then the parameters of its [`Metric`].
/// The log of the nugget comes last.
#[derive(Clone, Debug)]
pub struct Covariance {
    terms: Vec<Term>,
    nugget: f64,
    parameters: Vec<f64>,
}

impl Covariance {
    pub fn new(kernels: &[Kernel], dim: usize, parameters: Vec<f64>) -> Result<Self> {
        let per_term = 1 + Metric::parameter_count(dim);
        let expected = kernels.len() * per_term + 1;
        ensure!(
            !kernels.is_empty()
                && parameters.len() == expected
                && parameters.iter().all(|p| p.abs() < 300.0),
            "A covariance of {} kernels on {dim} inputs needs {expected} moderate parameters, \
             got {parameters:?}.",
            kernels.len()
        );
        let term = |(&kernel, own): (&Kernel, &[f64])| {
            let metric = Metric::from_parameters(dim, &own[1..])?;
            Ok(Term { kernel, weight: own[0].exp(), metric })
        };
        let terms = kernels.iter().zip(parameters.chunks(per_term)).map(term);
        Ok(Self {
            terms: terms.collect::<Result<_>>()?,
            nugget: parameters[expected - 1].exp(),
            parameters,
        })
    }

    /// The same kernels with other parameters.
    pub fn with_parameters(&self, parameters: Vec<f64>) -> Result<Self> {
        let kernels: Vec<Kernel> = self.terms.iter().map(|term| term.kernel).collect();
        Self::new(&kernels, self.dim(), parameters)
    }

    pub fn parameters(&self) -> &[f64] {
        &self.parameters
    }

    pub fn terms(&self) -> &[Term] {
        &self.terms
    }

    pub fn dim(&self) -> usize {
        self.terms[0].metric.dim()
    }

    /// The variance of the noise on one observation.
    pub fn nugget(&self) -> f64 {
        self.nugget
    }

    /// The prior variance of the surface at any point.
    pub fn amplitude(&self) -> f64 {
        self.terms.iter().map(|term| term.weight).sum()
    }

    /// An upper bound on the variance of f(a) − f(b), for points within `distance` of each other.
    pub fn largest_change(&self, distance: f64) -> f64 {
        let of_term = |term: &Term| {
            term.weight * term.kernel.largest_change(distance * term.metric.largest_stretch())
        };
        self.terms.iter().map(of_term).sum()
    }

    /// Writes to `out` the covariances of point `index` with all the points,
    /// leaving out any features. `out` and `spare` are padded and equally long.
    pub fn column(&self, points: &Embedded, index: usize, out: &mut [f64], spare: &mut [f64]) {
        column(self, points, index, out, spare);
    }

    /// Writes to `out` the covariances of all `rows`, down, with `W` vectors of `queries`, across,
    /// beginning at vector `first`. The height of `out` is rounded up to a multiple of four.
    #[inline(always)]
    pub fn panel<S: Simd, const W: usize>(
        &self,
        simd: S,
        rows: &Embedded,
        (queries, first): (&Embedded, usize),
        out: &mut [[S::f64s; W]],
        spare: &mut [[S::f64s; W]],
    ) {
        for (t, term) in self.terms.iter().enumerate() {
            let squares = if t == 0 { &mut *out } else { &mut *spare };
            panel_squares(simd, t, rows, (queries, first), squares);
            term.kernel.values(simd, term.weight, squares.as_flattened_mut());
            if t > 0 {
                add(simd, out.as_flattened_mut(), spare.as_flattened());
            }
        }
        panel_features(simd, rows, (queries, first), out);
    }
}

/// Adds the linear kernel's part of a [`Covariance::panel`].
#[inline(always)]
pub fn panel_features<S: Simd, const W: usize>(
    simd: S,
    rows: &Embedded,
    (queries, first): (&Embedded, usize),
    out: &mut [[S::f64s; W]],
) {
    for (down, across) in rows.features().zip(queries.features()) {
        let across = &vectors::<S>(across)[first..first + W];
        for (sums, &value) in out.iter_mut().zip(down) {
            for (sum, &other) in sums.iter_mut().zip(across) {
                *sum = simd.mul_add_e_f64s(other, simd.splat_f64s(value), *sum);
            }
        }
    }
}

/// As [`Covariance::panel`], but the squared distances in term `t`'s metric.
#[inline(always)]
pub fn panel_squares<S: Simd, const W: usize>(
    simd: S,
    t: usize,
    rows: &Embedded,
    (queries, first): (&Embedded, usize),
    out: &mut [[S::f64s; W]],
) {
    if rows.dim() == 2 {
        // On a map, the queries stay in registers.
        let across = [0, 1].map(|axis| &vectors::<S>(queries.axis(t, axis))[first..first + W]);
        for ((sums, &x), &y) in out.iter_mut().zip(rows.axis(t, 0)).zip(rows.axis(t, 1)) {
            for (w, sum) in sums.iter_mut().enumerate() {
                add_square(simd, sum, across[0][w], x, true);
                add_square(simd, sum, across[1][w], y, false);
            }
        }
        return;
    }
    for (group, out) in out.as_chunks_mut::<4>().0.iter_mut().enumerate() {
        let mut sums = [[simd.splat_f64s(0.0); W]; 4];
        for (down, across) in rows.axes(t).zip(queries.axes(t)) {
            let across = &vectors::<S>(across)[first..first + W];
            for (sums, &x) in sums.iter_mut().zip(&down.as_chunks::<4>().0[group]) {
                for (sum, &other) in sums.iter_mut().zip(across) {
                    add_square(simd, sum, other, x, false);
                }
            }
        }
        *out = sums;
    }
}

#[pulp::with_simd(column = Best)]
#[inline(always)]
fn column_with<'a, S: Simd>(
    simd: S,
    covariance: &'a Covariance,
    points: &'a Embedded,
    index: usize,
    out: &'a mut [f64],
    spare: &'a mut [f64],
) {
    let (out, spare) = (vectors_mut::<S>(out), vectors_mut::<S>(spare));
    for (t, term) in covariance.terms.iter().enumerate() {
        let squares = if t == 0 { &mut *out } else { &mut *spare };
        squared_distances(simd, points, t, index, squares);
        term.kernel.values(simd, term.weight, squares);
        if t > 0 {
            add(simd, out, spare);
        }
    }
}

#[inline(always)]
fn squared_distances<S: Simd>(
    simd: S,
    points: &Embedded,
    t: usize,
    index: usize,
    out: &mut [S::f64s],
) {
    for axis in 0..points.dim() {
        let coordinates = points.axis(t, axis);
        let x = coordinates[index];
        for (square, &other) in out.iter_mut().zip(vectors::<S>(coordinates)) {
            add_square(simd, square, other, x, axis == 0);
        }
    }
}

#[inline(always)]
fn add_square<S: Simd>(simd: S, sum: &mut S::f64s, a: S::f64s, b: f64, first: bool) {
    // Subtract before squaring: for close points, |a|² + |b|² − 2ab cancels to nothing.
    let difference = simd.sub_f64s(a, simd.splat_f64s(b));
    let before = if first { simd.splat_f64s(0.0) } else { *sum };
    *sum = simd.mul_add_e_f64s(difference, difference, before);
}

#[inline(always)]
pub fn add<S: Simd>(simd: S, sums: &mut [S::f64s], values: &[S::f64s]) {
    for (sum, &value) in sums.iter_mut().zip(values) {
        *sum = simd.add_f64s(*sum, value);
    }
}
