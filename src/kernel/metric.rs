//! A linear change of coordinates in which distance is Euclidean.

use crate::error::{Result, ensure};
use crate::points::Points;

/// z = U D x, where D is diagonal and positive, and U is lower triangular with a unit diagonal.
///
/// D holds the reciprocal lengthscales. U, the shear, lets correlation run obliquely to the axes:
/// together they express any rotation and stretch.
#[derive(Clone, Debug, PartialEq)]
pub struct Metric {
    scales: Vec<f64>,
    /// U below its diagonal, row by row. Empty when U is the identity.
    shear: Vec<f64>,
}

impl Metric {
    pub fn identity(dim: usize) -> Self {
        Self { scales: vec![1.0; dim], shear: Vec::new() }
    }

    /// How many parameters a metric on `dim` inputs has.
    pub fn parameter_count(dim: usize) -> usize {
        dim * (dim + 1) / 2
    }

    /// From the logarithms of D's diagonal, followed by the shear.
    pub fn from_parameters(dim: usize, parameters: &[f64]) -> Result<Self> {
        let expected = Self::parameter_count(dim);
        ensure!(
            dim > 0 && parameters.len() == expected && parameters.iter().all(|p| p.abs() < 100.0),
            "A metric on {dim} inputs needs {expected} moderate parameters, got {parameters:?}."
        );
        let (log_scales, shear) = parameters.split_at(dim);
        let sheared = shear.iter().any(|&u| u != 0.0);
        Ok(Self {
            scales: log_scales.iter().map(|s| s.exp()).collect(),
            shear: if sheared { shear.to_vec() } else { Vec::new() },
        })
    }

    pub fn dim(&self) -> usize {
        self.scales.len()
    }

    pub fn scales(&self) -> &[f64] {
        &self.scales
    }

    /// An upper bound on the factor by which the metric lengthens any vector.
    pub fn largest_stretch(&self) -> f64 {
        let shear = self.shear.iter().map(|u| u * u).sum::<f64>().sqrt();
        (1.0 + shear) * self.scales.iter().copied().fold(0.0, f64::max)
    }

    /// Row `axis` of U, left of the diagonal. Empty if there is no shear.
    #[inline]
    pub fn shear_row(&self, axis: usize) -> &[f64] {
        if self.shear.is_empty() {
            return &[];
        }
        &self.shear[axis * axis.saturating_sub(1) / 2..][..axis]
    }

    /// Replaces x by z.
    #[inline]
    pub fn apply(&self, point: &mut [f64]) {
        for (x, scale) in point.iter_mut().zip(&self.scales) {
            *x *= scale;
        }
        if !self.shear.is_empty() {
            for axis in (1..point.len()).rev() {
                point[axis] += self.sheared(axis, point);
            }
        }
    }

    /// Replaces a gradient with respect to z by the gradient with respect to x.
    #[inline]
    pub fn pull_back(&self, gradient: &mut [f64]) {
        for axis in 1..gradient.len() {
            let (earlier, own) = gradient.split_at_mut(axis);
            earlier.iter_mut().zip(self.shear_row(axis)).for_each(|(g, u)| *g += u * own[0]);
        }
        gradient.iter_mut().zip(&self.scales).for_each(|(g, scale)| *g *= scale);
    }

    /// Replaces z by x.
    pub fn undo(&self, point: &mut [f64]) {
        for axis in 1..point.len() {
            point[axis] -= self.sheared(axis, point);
        }
        for (x, scale) in point.iter_mut().zip(&self.scales) {
            *x /= scale;
        }
    }

    #[inline]
    fn sheared(&self, axis: usize, point: &[f64]) -> f64 {
        self.shear_row(axis).iter().zip(point).map(|(u, x)| u * x).sum()
    }

    pub fn applied(&self, point: &[f64]) -> Vec<f64> {
        let mut point = point.to_vec();
        self.apply(&mut point);
        point
    }

    pub fn applied_to_all(&self, points: &Points) -> Points {
        let mut values = points.values().to_vec();
        values.chunks_exact_mut(self.dim()).for_each(|point| self.apply(point));
        Points::new(values, self.dim())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scales_then_shears_and_undoes_both() {
        let parameters = [2f64.ln(), 0.0, 4f64.ln(), 0.5, -1.0, 3.0];
        let metric = Metric::from_parameters(3, &parameters).unwrap();
        let mut point = metric.applied(&[1.0, 2.0, 3.0]);
        crate::testing::assert_close(&point, &[2.0, 3.0, 16.0], 1e-14);
        metric.undo(&mut point);
        crate::testing::assert_close(&point, &[1.0, 2.0, 3.0], 1e-14);
    }
}
