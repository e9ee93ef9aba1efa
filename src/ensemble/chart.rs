//! Flat maps of the coded inputs, on which plates are drawn.

use crate::design::Globe;
use crate::kernel::Metric;
use crate::plate::ramp;

/// Between these heights on the unit sphere, one hemisphere's chart hands over to the other's.
const OVERLAP: [f64; 2] = [-0.25, 0.25];

/// Two inputs in their metric, or a stereographic projection of a sphere, which keeps shapes.
pub(super) struct Chart {
    metric: Metric,
    /// The sphere, and the sign of its third axis in the middle of the chart.
    pole: Option<(Globe, f64)>,
}

impl Chart {
    /// Those that together cover all the coded space.
    pub fn all(metric: &Metric, globe: Option<Globe>) -> Vec<Self> {
        let poles = globe.map_or(vec![None], |globe| vec![Some((globe, 1.0)), Some((globe, -1.0))]);
        poles.into_iter().map(|pole| Self { metric: metric.clone(), pole }).collect()
    }

    /// The chart's part in the answer at a coded point. Those of all the charts sum to one.
    #[inline]
    pub fn weight(&self, point: &[f64]) -> f64 {
        ramp(self.height(point), OVERLAP)
    }

    /// All but the point opposite its middle, which lies at infinity.
    pub fn shows(&self, point: &[f64]) -> bool {
        self.height(point) > 1e-6 - 1.0
    }

    /// Whether a point is so far round the sphere that a gap there is no concern of this chart's.
    pub fn is_behind(&self, flat: [f64; 2]) -> bool {
        self.pole.is_some() && self.height(&self.lift(flat)) < 2.0 * OVERLAP[0]
    }

    #[inline]
    fn height(&self, point: &[f64]) -> f64 {
        self.pole.map_or(1.0, |(globe, sign)| sign * (point[2] - globe.center[2]) / globe.radius)
    }

    #[inline]
    pub fn flatten(&self, point: &[f64]) -> [f64; 2] {
        let stretch = 2.0 / (1.0 + self.height(point));
        let middle = self.pole.map_or([0.0; 3], |(globe, _)| globe.center);
        let mut flat = [0, 1].map(|axis| stretch * (point[axis] - middle[axis]));
        self.metric.apply(&mut flat);
        flat
    }

    /// The inverse of [`Chart::flatten`].
    pub fn lift(&self, mut flat: [f64; 2]) -> Vec<f64> {
        self.metric.undo(&mut flat);
        let Some((Globe { center, radius }, sign)) = self.pole else { return flat.to_vec() };
        let shrink =
            (1.0 + (flat[0] * flat[0] + flat[1] * flat[1]) / (4.0 * radius * radius)).recip();
        let up = sign * radius * (2.0 * shrink - 1.0);
        vec![center[0] + shrink * flat[0], center[1] + shrink * flat[1], center[2] + up]
    }
}
