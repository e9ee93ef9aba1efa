//! Covariance functions: a sum of products of kernels, each in its own metric, plus a nugget.
//!
//! Points that have features also get a linear kernel on those, which has no parameters.

mod embedded;
mod factor;
mod metric;
mod shape;
mod triangle;

use std::ops::Range;

pub use embedded::Embedded;
pub use factor::{Factor, Form, Reading};
pub use metric::Metric;
use pulp::Simd;
pub use shape::Kernel;

use crate::error::{Result, ensure};
use crate::simd::{Best, aligned, vectors, vectors_mut};

/// A covariance function, and the flat vector of parameters that optimisers move.
///
/// For each factor the vector holds its log weight, then the parameters of its [`Metric`].
/// The log of the nugget comes last.
#[derive(Clone, Debug)]
pub struct Covariance {
    factors: Vec<Factor>,
    /// The factors of each term of the sum.
    terms: Vec<Range<usize>>,
    amplitude: f64,
    nugget: f64,
    parameters: Vec<f64>,
}

impl Covariance {
    pub fn new<F: Into<Form> + Copy>(
        forms: &[F],
        dim: usize,
        parameters: Vec<f64>,
    ) -> Result<Self> {
        Self::of(forms.iter().map(|&form| form.into()).collect(), dim, parameters)
    }

    fn of(forms: Vec<Form>, dim: usize, parameters: Vec<f64>) -> Result<Self> {
        let per_factor = 1 + Metric::parameter_count(dim);
        let expected = forms.len() * per_factor + 1;
        ensure!(
            forms.first().is_some_and(|form| !form.multiplies)
                && parameters.len() == expected
                && parameters.iter().all(|p| p.abs() < 300.0),
            "A covariance of {} kernels on {dim} inputs needs {expected} moderate parameters, \
             got {parameters:?}.",
            forms.len()
        );
        let (mut factors, mut terms) = (Vec::new(), Vec::<Range<usize>>::new());
        for (f, (&form, own)) in forms.iter().zip(parameters.chunks(per_factor)).enumerate() {
            factors.push(Factor::new(form, dim, own)?);
            match terms.last_mut() {
                Some(term) if form.multiplies => term.end += 1,
                _ => terms.push(f..f + 1),
            }
        }
        let stationary = |factor: &Factor| factor.weight * f64::from(factor.feature().is_none());
        let of_term =
            |term: &Range<usize>| factors[term.clone()].iter().map(stationary).product::<f64>();
        let amplitude: f64 = terms.iter().map(of_term).sum();
        ensure!((1e-200..1e200).contains(&amplitude), "A covariance needs a moderate variance.");
        Ok(Self { factors, terms, amplitude, nugget: parameters[expected - 1].exp(), parameters })
    }

    /// The same kernels with other parameters.
    pub fn with_parameters(&self, parameters: Vec<f64>) -> Result<Self> {
        Self::of(self.factors.iter().map(|factor| factor.form).collect(), self.dim(), parameters)
    }

    pub fn parameters(&self) -> &[f64] {
        &self.parameters
    }

    pub fn factors(&self) -> &[Factor] {
        &self.factors
    }

    /// The numbers of the factors of each term.
    pub fn terms(&self) -> &[Range<usize>] {
        &self.terms
    }

    pub fn dim(&self) -> usize {
        self.factors[0].metric.dim()
    }

    /// The variance of the noise on one observation.
    pub fn nugget(&self) -> f64 {
        self.nugget
    }

    /// The prior variance of the surface at any point, apart from what its features add.
    pub fn amplitude(&self) -> f64 {
        self.amplitude
    }

    /// The product of the weights of a term's factors.
    pub fn weight(&self, term: &Range<usize>) -> f64 {
        self.factors[term.clone()].iter().map(|factor| factor.weight).product()
    }

    /// An upper bound on the variance of f(a) − f(b), for points within `distance` of each other.
    pub fn largest_change(&self, distance: f64) -> f64 {
        // 1 − ab ≤ (1 − a) + (1 − b), and a chord is no longer than its arc.
        let of_factor = |factor: &Factor| {
            factor.form.kernel.largest_change(distance * factor.metric.largest_stretch())
        };
        let of_term = |term: &Range<usize>| {
            self.weight(term) * self.factors[term.clone()].iter().map(of_factor).sum::<f64>()
        };
        self.terms.iter().map(of_term).sum()
    }

    /// Writes to `out` the covariances of point `index` with all the points,
    /// leaving out the linear kernel. `out` and `spare` are padded and equally long.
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
        queries: (&Embedded, usize),
        out: &mut [[S::f64s; W]],
        spare: &mut [[S::f64s; W]],
    ) {
        let mut storage = Vec::new();
        let further = self.room_for_products::<S>(&mut storage, W * out.len()).as_chunks_mut().0;
        for (t, term) in self.terms.iter().enumerate() {
            let product = if t == 0 { &mut *out } else { &mut *spare };
            for f in term.clone() {
                let own = if f == term.start { &mut *product } else { &mut *further };
                self.panel_arguments(simd, f, rows, queries, own);
                self.factors[f].values(simd, own.as_flattened_mut());
                if f > term.start {
                    multiply(simd, product.as_flattened_mut(), further.as_flattened());
                }
            }
            if t > 0 {
                add(simd, out.as_flattened_mut(), spare.as_flattened());
            }
        }
        panel_features(simd, rows, queries, out);
    }

    /// `count` vectors, or none if no term has a second factor.
    #[inline(always)]
    fn room_for_products<'a, S: Simd>(
        &self,
        storage: &'a mut Vec<f64>,
        count: usize,
    ) -> &'a mut [S::f64s] {
        if self.terms.len() < self.factors.len() { aligned::<S>(storage, count) } else { &mut [] }
    }

    /// As [`Covariance::panel`], but what [`Factor::values`] takes for factor `f`.
    #[inline(always)]
    pub fn panel_arguments<S: Simd, const W: usize>(
        &self,
        simd: S,
        f: usize,
        rows: &Embedded,
        (queries, first): (&Embedded, usize),
        out: &mut [[S::f64s; W]],
    ) {
        let (factor, lanes) = (&self.factors[f], first..first + W);
        if let &[a, b] = factor.coordinates() {
            // On a map, the queries stay in registers.
            let mut across = [[simd.splat_f64s(0.0); W]; 2];
            across[0].copy_from_slice(&vectors::<S>(queries.axis(f, a))[lanes.clone()]);
            across[1].copy_from_slice(&vectors::<S>(queries.axis(f, b))[lanes]);
            for ((sums, &x), &y) in out.iter_mut().zip(rows.axis(f, a)).zip(rows.axis(f, b)) {
                for (w, sum) in sums.iter_mut().enumerate() {
                    add_square(simd, sum, across[0][w], x, true);
                    add_square(simd, sum, across[1][w], y, false);
                }
            }
            return;
        }
        if factor.feature().is_some() {
            let across = &vectors::<S>(queries.axis(f, 0))[lanes];
            for (products, &x) in out.iter_mut().zip(rows.axis(f, 0)) {
                for (product, &other) in products.iter_mut().zip(across) {
                    *product = simd.mul_f64s(other, simd.splat_f64s(x));
                }
            }
            return;
        }
        for (group, out) in out.as_chunks_mut::<4>().0.iter_mut().enumerate() {
            let mut sums = [[simd.splat_f64s(0.0); W]; 4];
            for &axis in factor.coordinates() {
                let across = &vectors::<S>(queries.axis(f, axis))[lanes.clone()];
                for (sums, &x) in sums.iter_mut().zip(&rows.axis(f, axis).as_chunks::<4>().0[group])
                {
                    for (sum, &other) in sums.iter_mut().zip(across) {
                        add_square(simd, sum, other, x, false);
                    }
                }
            }
            *out = sums;
        }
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
    let (out, spare, mut storage) = (vectors_mut::<S>(out), vectors_mut::<S>(spare), Vec::new());
    let further = covariance.room_for_products::<S>(&mut storage, out.len());
    for (t, term) in covariance.terms.iter().enumerate() {
        let product = if t == 0 { &mut *out } else { &mut *spare };
        for f in term.clone() {
            let own = if f == term.start { &mut *product } else { &mut *further };
            let (factor, own) = (&covariance.factors[f], own.as_chunks_mut::<1>().0);
            among(simd, factor, f, points, (0, index), own);
            factor.values(simd, own.as_flattened_mut());
            if f > term.start {
                multiply(simd, product, further);
            }
        }
        if t > 0 {
            add(simd, out, spare);
        }
    }
}

/// What [`Factor::values`] takes for factor `f`, between the points from `top` on, down, and `W`
/// points from `first` on, across.
#[inline(always)]
fn among<S: Simd, const W: usize>(
    simd: S,
    factor: &Factor,
    f: usize,
    points: &Embedded,
    (top, first): (usize, usize),
    out: &mut [[S::f64s; W]],
) {
    let is_product = factor.feature().is_some();
    for (place, &axis) in factor.coordinates().iter().enumerate() {
        let coordinates = points.axis(f, axis);
        let across = coordinates.as_chunks::<W>().0[first / W];
        for (sums, &down) in out.iter_mut().zip(vectors::<S>(&coordinates[top..])) {
            for (sum, x) in sums.iter_mut().zip(across) {
                if is_product {
                    *sum = simd.mul_f64s(down, simd.splat_f64s(x));
                } else {
                    add_square(simd, sum, down, x, place == 0);
                }
            }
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

#[inline(always)]
pub fn multiply<S: Simd>(simd: S, products: &mut [S::f64s], values: &[S::f64s]) {
    for (product, &value) in products.iter_mut().zip(values) {
        *product = simd.mul_f64s(*product, value);
    }
}
