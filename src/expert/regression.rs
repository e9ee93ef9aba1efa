//! The moments of an expert whose amplitude is its own noise: a polynomial, or a plugin.

use super::{Home, Moments};
use crate::points::squared_distance;

/// An expert that fits its rows exactly is given this variance, so that it has a precision.
pub const LEAST_VARIANCE: f64 = 1e-30;
/// An expert is trusted in full up to this many times its rows' distance from its centre.
const TRUSTED: f64 = 3.0;

/// Where an expert's rows lie.
pub struct Footing {
    rows: f64,
    level: f64,
    /// The rows' mean squared distance from the centre.
    pub squared_spread: f64,
}

impl Footing {
    pub fn new(home: Home) -> Self {
        let rows = home.rows.len() as f64;
        let level = home.rows.iter().map(|&row| home.data.y()[row as usize]).sum::<f64>() / rows;
        let squares: f64 =
            home.data.inputs(home.rows).map(|x| squared_distance(x, home.center)).sum();
        Self { rows, level, squared_spread: squares / rows }
    }

    /// The moments at a query whose `squared_distance` from the centre is given.
    ///
    /// The expert is weighed by its leverage, plus that of a plain mean, which no estimate from so
    /// many rows can beat. Its variance assumes that its form is right, which far from its rows is
    /// unlikely, so there its whole departure from their level comes to count as error.
    pub fn moments(&self, mean: f64, latent: f64, noise: f64, squared_distance: f64) -> Moments {
        let beyond = squared_distance / (TRUSTED * TRUSTED * self.squared_spread).max(1e-100) - 1.0;
        let distrust = 1.0 - 1.0 / (1.0 + beyond.max(0.0).powi(2));
        Moments {
            mean,
            latent: latent + distrust * (mean - self.level).powi(2),
            noise,
            doubt: (latent / noise).min(1e300) + 1.0 / self.rows,
        }
    }
}
