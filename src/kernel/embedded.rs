//! Points laid out for vector kernels.

use super::{Covariance, Term};
use crate::simd::padded;

/// Points in the metric of each term of a covariance, stored axis by axis and padded with zeros.
pub struct Embedded {
    values: Vec<f64>,
    len: usize,
    dim: usize,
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
        Self { values, len, dim }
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
        Self { values, ..*self }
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

    /// Whether point `index` lies outside a [`Embedded::reach`] in every term.
    #[inline]
    pub fn is_beyond(&self, reach: &[[f64; 2]], index: usize) -> bool {
        let outside = |t, (axis, [low, high]): (usize, &[f64; 2])| {
            !(low..=high).contains(&&self.axis(t, axis)[index])
        };
        reach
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
