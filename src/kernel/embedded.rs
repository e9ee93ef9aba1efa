//! Points laid out for vector kernels.

use std::ops::Range;

use super::{Covariance, Term};
use crate::linalg::Square;
use crate::points::Points;
use crate::simd::padded;

/// Points in the metric of each term of a covariance, stored axis by axis and padded with zeros.
pub struct Embedded {
    values: Vec<f64>,
    len: usize,
    dim: usize,
    /// Laid out as the axes are, less their `middle`.
    features: Vec<f64>,
    middle: Vec<f64>,
}

impl Embedded {
    /// `origin` is subtracted first, which keeps nearby points' differences exact.
    pub fn new<'a>(
        covariance: &Covariance,
        origin: &[f64],
        points: impl ExactSizeIterator<Item = &'a [f64]>,
    ) -> Self {
        let (len, dim, terms) = (points.len(), covariance.dim(), covariance.terms());
        let stride = padded(len.max(1));
        let mut values = vec![0.0; terms.len() * dim * stride];
        for (i, point) in points.enumerate() {
            for (axis, (x, origin)) in point.iter().zip(origin).enumerate() {
                values[axis * stride + i] = x - origin;
            }
        }
        for t in 1..terms.len() {
            values.copy_within(..dim * stride, t * dim * stride);
        }
        for (term, axes) in terms.iter().zip(values.chunks_exact_mut(dim * stride)) {
            for (axis, scale) in axes.chunks_exact_mut(stride).zip(term.metric.scales()) {
                axis.iter_mut().for_each(|x| *x *= scale);
            }
            for axis in (1..dim).rev() {
                let (earlier, own) = axes.split_at_mut(axis * stride);
                for (u, other) in term.metric.shear_row(axis).iter().zip(earlier.chunks(stride)) {
                    own.iter_mut().zip(other).for_each(|(z, x)| *z += u * x);
                }
            }
        }
        Self { values, len, dim, features: Vec::new(), middle: Vec::new() }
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
        Self { features, middle, ..Self::new(covariance, origin, rows.map(|i| x.row(i))) }
    }

    /// Every point's value of each feature, padded.
    #[inline(always)]
    pub fn features(&self) -> std::slice::ChunksExact<'_, f64> {
        self.features.chunks_exact(padded(self.len.max(1)))
    }

    /// The prior variance that its features give point `index`.
    #[inline]
    pub fn feature_variance(&self, index: usize) -> f64 {
        if self.features.is_empty() {
            return 0.0;
        }
        self.features().map(|column| column[index] * column[index]).sum()
    }

    /// Adds the covariances that the features give to the lower triangle of `gram`.
    pub fn add_features(&self, gram: &mut Square) {
        if !self.features.is_empty() {
            gram.add_outer(1.0, &self.features);
        }
    }

    /// The points taken back through each metric's transpose. The difference of two is then half
    /// the gradient of their squared distance.
    pub fn pulled_back(&self, covariance: &Covariance) -> Self {
        let (stride, mut values) = (padded(self.len.max(1)), self.values.clone());
        for (term, axes) in
            covariance.terms().iter().zip(values.chunks_exact_mut(self.dim * stride))
        {
            for axis in 1..self.dim {
                let (earlier, own) = axes.split_at_mut(axis * stride);
                for (u, other) in term.metric.shear_row(axis).iter().zip(earlier.chunks_mut(stride))
                {
                    other.iter_mut().zip(&*own).for_each(|(g, z)| *g += u * z);
                }
            }
            for (axis, scale) in axes.chunks_exact_mut(stride).zip(term.metric.scales()) {
                axis.iter_mut().for_each(|g| *g *= scale);
            }
        }
        Self { values, features: Vec::new(), middle: Vec::new(), ..*self }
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

    /// For each term and axis, the interval beyond which a point is uncorrelated with all of these.
    pub fn reach(&self, covariance: &Covariance) -> Vec<[f64; 2]> {
        let of_term = |(t, term): (usize, &Term)| {
            let range = term.kernel.squared_range().sqrt();
            let widen =
                move |[low, high]: [f64; 2], x: &f64| [low.min(x - range), high.max(x + range)];
            self.axes(t).map(move |axis| axis[..self.len].iter().fold([f64::MAX, f64::MIN], widen))
        };
        covariance.terms().iter().enumerate().flat_map(of_term).collect()
    }

    /// Whether point `index` lies outside a [`Embedded::reach`] in every term. Features reach
    /// everywhere.
    #[inline]
    pub fn is_beyond(&self, reach: &[[f64; 2]], index: usize) -> bool {
        let outside = |t, (axis, [low, high]): (usize, &[f64; 2])| {
            !(low..=high).contains(&&self.axis(t, axis)[index])
        };
        self.features.is_empty()
            && reach
                .chunks_exact(self.dim)
                .enumerate()
                .all(|(t, box_)| box_.iter().enumerate().any(|ends| outside(t, ends)))
    }

    /// Each [`Embedded::axis`] of `term`, in order.
    #[inline(always)]
    pub fn axes(&self, term: usize) -> impl Iterator<Item = &[f64]> {
        (0..self.dim).map(move |axis| self.axis(term, axis))
    }

    /// Every point's coordinate along `axis` in the metric of `term`, padded.
    #[inline(always)]
    pub fn axis(&self, term: usize, axis: usize) -> &[f64] {
        let stride = padded(self.len.max(1));
        &self.values[(term * self.dim + axis) * stride..][..stride]
    }
}
