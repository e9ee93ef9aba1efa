//! Points laid out for vector kernels.

use std::ops::Range;

use super::{Covariance, Factor};
use crate::linalg::Square;
use crate::points::Points;
use crate::simd::padded;

/// Points as each factor of a covariance reads them, stored axis by axis and padded with zeros.
pub struct Embedded {
    values: Vec<f64>,
    len: usize,
    dim: usize,
    /// The coordinates of each factor. A circle needs two, even on one input.
    width: usize,
    /// Laid out as the axes are, less their `middle`.
    features: Vec<f64>,
    middle: Vec<f64>,
    /// Each point's prior variance from its features. Empty if there are none.
    variances: Vec<f64>,
}

impl Embedded {
    /// `origin` is subtracted first, which keeps nearby points' differences exact.
    pub fn new<'a>(
        covariance: &Covariance,
        origin: &[f64],
        points: impl ExactSizeIterator<Item = &'a [f64]>,
    ) -> Self {
        let (len, dim, factors) = (points.len(), covariance.dim(), covariance.factors());
        let (stride, width) = (padded(len.max(1)), dim.max(2));
        let mut values = vec![0.0; factors.len() * width * stride];
        for (i, point) in points.enumerate() {
            for (axis, (x, origin)) in point.iter().zip(origin).enumerate() {
                values[axis * stride + i] = x - origin;
            }
        }
        for f in 1..factors.len() {
            values.copy_within(..dim * stride, f * width * stride);
        }
        for (factor, axes) in factors.iter().zip(values.chunks_exact_mut(width * stride)) {
            place(factor, axes, stride);
        }
        let [features, middle, variances] = Default::default();
        Self { values, len, dim, width, features, middle, variances }
    }

    /// Some training `rows`, with their features centred so that those leave the level alone.
    pub fn of_rows(covariance: &Covariance, origin: &[f64], x: &Points, rows: &[u32]) -> Self {
        let rows = rows.iter().map(|&row| row as usize);
        let mean = |j| rows.clone().map(|row| x.features(row)[j]).sum::<f64>() / rows.len() as f64;
        Self::of(covariance, origin, x, rows.clone(), (0..x.width()).map(mean).collect())
    }

    /// Queries about these rows. If they have no features, theirs are the rows' average.
    pub fn queries(
        &self,
        covariance: &Covariance,
        origin: &[f64],
        queries: &Points,
        some: Range<usize>,
    ) -> Self {
        let middle = self.middle.iter().copied().take(queries.width()).collect();
        Self::of(covariance, origin, queries, some, middle)
    }

    fn of(
        covariance: &Covariance,
        origin: &[f64],
        x: &Points,
        rows: impl ExactSizeIterator<Item = usize> + Clone,
        middle: Vec<f64>,
    ) -> Self {
        let stride = padded(rows.len().max(1));
        let mut features = vec![0.0; middle.len() * stride];
        for (j, (column, middle)) in features.chunks_exact_mut(stride).zip(&middle).enumerate() {
            column.iter_mut().zip(rows.clone()).for_each(|(to, i)| *to = x.features(i)[j] - middle);
        }
        let placed = Self::new(covariance, origin, rows.clone().map(|i| x.row(i)));
        let mut points = Self { features, middle, ..placed };
        if points.features.is_empty() {
            return points;
        }
        let of_point = |i: usize| points.features().map(|column| column[i] * column[i]).sum();
        let mut variances: Vec<f64> = (0..points.len).map(of_point).collect();
        for term in covariance.terms() {
            let mut own = Vec::new();
            for f in term.clone() {
                let Some(feature) = covariance.factors()[f].feature() else { continue };
                own.resize(points.len, covariance.weight(term));
                let column = &mut points.values[f * points.width * stride..];
                for ((to, variance), i) in column.iter_mut().zip(&mut own).zip(rows.clone()) {
                    *to = x.features(i).get(feature).copied().unwrap_or(0.0);
                    *variance *= *to * *to;
                }
            }
            variances.iter_mut().zip(own).for_each(|(sum, variance)| *sum += variance);
        }
        Self { variances, ..points }
    }

    /// Every point's value of each feature, padded.
    #[inline(always)]
    pub fn features(&self) -> std::slice::ChunksExact<'_, f64> {
        self.features.chunks_exact(padded(self.len.max(1)))
    }

    /// The prior variance that its features give point `index`.
    #[inline]
    pub fn feature_variance(&self, index: usize) -> f64 {
        self.variances.get(index).copied().unwrap_or(0.0)
    }

    /// Adds the covariances that the features give to the lower triangle of `gram`.
    pub fn add_features(&self, gram: &mut Square) {
        if !self.features.is_empty() {
            gram.add_outer(1.0, &self.features);
        }
    }

    /// The points taken back through each metric's transpose. The difference of two is then half
    /// the gradient of their squared distance. Points on a circle stay as they are.
    pub fn pulled_back(&self, covariance: &Covariance) -> Self {
        let (stride, mut values) = (padded(self.len.max(1)), self.values.clone());
        let each = covariance.factors().iter().zip(values.chunks_exact_mut(self.width * stride));
        for (factor, axes) in each.filter(|(factor, _)| factor.circle().is_none()) {
            for axis in 1..self.dim {
                let (earlier, own) = axes.split_at_mut(axis * stride);
                for (u, other) in
                    factor.metric.shear_row(axis).iter().zip(earlier.chunks_mut(stride))
                {
                    other.iter_mut().zip(&*own).for_each(|(g, z)| *g += u * z);
                }
            }
            for (axis, scale) in axes.chunks_exact_mut(stride).zip(factor.metric.scales()) {
                axis.iter_mut().for_each(|g| *g *= scale);
            }
        }
        let [features, middle, variances] = Default::default();
        Self { values, features, middle, variances, ..*self }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn dim(&self) -> usize {
        self.dim
    }

    /// For each factor and axis, the interval beyond which a point is uncorrelated with all these.
    pub fn reach(&self, covariance: &Covariance) -> Vec<[f64; 2]> {
        let of_factor = |(f, factor): (usize, &Factor)| {
            let range = factor.form.kernel.squared_range().sqrt();
            let widen =
                move |[low, high]: [f64; 2], x: &f64| [low.min(x - range), high.max(x + range)];
            let of_axis = move |axis| &self.axis(f, axis)[..self.len];
            (0..self.width).map(move |axis| of_axis(axis).iter().fold([f64::MAX, f64::MIN], widen))
        };
        covariance.factors().iter().enumerate().flat_map(of_factor).collect()
    }

    /// Whether point `index` lies outside a [`Embedded::reach`] in every factor. Features reach
    /// everywhere.
    #[inline]
    pub fn is_beyond(&self, reach: &[[f64; 2]], index: usize) -> bool {
        let outside = |f, (axis, [low, high]): (usize, &[f64; 2])| {
            !(low..=high).contains(&&self.axis(f, axis)[index])
        };
        self.features.is_empty()
            && reach
                .chunks_exact(self.width)
                .enumerate()
                .all(|(f, box_)| box_.iter().enumerate().any(|ends| outside(f, ends)))
    }

    /// Every point's coordinate along `axis` for factor `f`, padded.
    #[inline(always)]
    pub fn axis(&self, f: usize, axis: usize) -> &[f64] {
        let stride = padded(self.len.max(1));
        &self.values[(f * self.width + axis) * stride..][..stride]
    }
}

/// Turns the inputs, axis by axis, into the coordinates that a factor compares.
fn place(factor: &Factor, axes: &mut [f64], stride: usize) {
    if factor.feature().is_some() {
        return axes.fill(0.0);
    }
    if let Some((axis, rate, radius)) = factor.circle() {
        for i in 0..stride {
            let (sin, cos) = (rate * axes[axis * stride + i]).sin_cos();
            (axes[i], axes[stride + i]) = (radius * cos, radius * sin);
        }
        return axes[2 * stride..].fill(0.0);
    }
    for (axis, scale) in axes.chunks_exact_mut(stride).zip(factor.metric.scales()) {
        axis.iter_mut().for_each(|x| *x *= scale);
    }
    for axis in (1..factor.metric.dim()).rev() {
        let (earlier, own) = axes.split_at_mut(axis * stride);
        for (u, other) in factor.metric.shear_row(axis).iter().zip(earlier.chunks(stride)) {
            own.iter_mut().zip(other).for_each(|(z, x)| *z += u * x);
        }
    }
}
