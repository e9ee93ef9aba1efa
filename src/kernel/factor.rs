//! One kernel of a product, and what it reads of a point.

use std::f64::consts::TAU;

use pulp::Simd;

use super::{Kernel, Metric};
use crate::error::{Result, ensure};

/// A reciprocal lengthscale below this marks an input that the factor ignores.
const IGNORED: f64 = 1e-17;

/// What a factor compares between two points.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reading {
    /// Their distance in the metric.
    Distance,
    /// Their chord, once the one input of the metric is wound round a circle of this circumference.
    /// With a Gaussian shape, that is the periodic kernel of MacKay (1998).
    Chord(f64),
    /// The product of their values of this feature, whatever the shape. Times a kernel in time, it
    /// is a slope that changes with time.
    Feature(usize),
}

/// The part of a factor that is not learned.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Form {
    pub kernel: Kernel,
    pub reading: Reading,
    /// Whether it multiplies the factor before it. If not, it begins a new term of the sum.
    pub multiplies: bool,
}

impl From<Kernel> for Form {
    fn from(kernel: Kernel) -> Self {
        Self { kernel, reading: Reading::Distance, multiplies: false }
    }
}

#[derive(Clone, Debug)]
pub struct Factor {
    pub form: Form,
    pub weight: f64,
    pub metric: Metric,
    /// The axes of the metric along which points can differ. There is at least one.
    pub(super) axes: Vec<usize>,
}

impl Factor {
    /// From its log weight, followed by the parameters of its metric.
    pub(super) fn new(form: Form, dim: usize, parameters: &[f64]) -> Result<Self> {
        let metric = Metric::from_parameters(dim, &parameters[1..])?;
        let is_read = |&axis: &usize| {
            metric.scales()[axis] > IGNORED || metric.shear_row(axis).iter().any(|&u| u != 0.0)
        };
        let mut axes: Vec<usize> = (0..dim).filter(is_read).collect();
        if axes.is_empty() {
            axes.push(0);
        }
        if let Reading::Chord(period) = form.reading {
            ensure!(
                axes.len() == 1 && (1e-30..1e30).contains(&period),
                "A periodic kernel needs one input and a positive period."
            );
        }
        Ok(Self { form, weight: parameters[0].exp(), metric, axes })
    }

    /// Replaces each squared distance, or product of features, by the factor's value.
    #[inline(always)]
    pub fn values<S: Simd>(&self, simd: S, arguments: &mut [S::f64s]) {
        if self.feature().is_none() {
            return self.form.kernel.values(simd, self.weight, arguments);
        }
        for product in arguments {
            *product = simd.mul_f64s(*product, simd.splat_f64s(self.weight));
        }
    }

    /// Replaces each argument by the derivative in squared distance of `products`, the values of
    /// the term that it is part of. The other factors are constants, so this is the product rule.
    #[inline(always)]
    pub fn slopes<S: Simd>(&self, simd: S, products: &[S::f64s], arguments: &mut [S::f64s]) {
        match self.feature() {
            None => self.form.kernel.slopes(simd, products, arguments),
            Some(_) => arguments.fill(simd.splat_f64s(0.0)),
        }
    }

    /// For a periodic factor: its input, the radians in one unit of that, and the circle's radius.
    pub fn circle(&self) -> Option<(usize, f64, f64)> {
        let Reading::Chord(period) = self.form.reading else { return None };
        let (axis, rate) = (self.axes[0], TAU / period);
        Some((axis, rate, self.metric.scales()[axis] / rate))
    }

    pub fn feature(&self) -> Option<usize> {
        let Reading::Feature(feature) = self.form.reading else { return None };
        Some(feature)
    }

    /// Which of an [`super::Embedded`]'s coordinates it compares.
    pub(super) fn coordinates(&self) -> &[usize] {
        match self.form.reading {
            Reading::Distance => &self.axes,
            Reading::Chord(_) => &[0, 1],
            Reading::Feature(_) => &[0],
        }
    }
}
