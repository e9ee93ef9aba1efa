//! The moments of an expert whose amplitude is its own noise: a polynomial, or a plugin.

use super::{Home, Moments};
use crate::points::squared_distance;

/// An expert that fits its rows exactly is given this variance, so that it has a precision.
pub const LEAST_VARIANCE: f64 = 1e-30;
/// An expert is trusted in full up to this many times its rows' RMS distance from its centre,
/// which is the edge of a disc of them.
const TRUSTED: f64 = std::f64::consts::SQRT_2;

/// Where an expert's rows lie.
pub struct Footing {
    observations: f64,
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
        let observations = home.rows.iter().map(|&row| home.data.noise(row).share.recip()).sum();
        Self { observations, level, squared_spread: squares / rows }
    }

    /// The moments at `query`, from the mean, latent variance and noise that the expert claims.
    ///
    /// The expert is weighed by its leverage, plus that of a plain mean, which no estimate from so
    /// many rows can beat. Its variance assumes that its form is right, which far from its rows is
    /// unlikely, so there its whole departure from their level comes to count as error.
    pub fn moments(&self, home: Home, query: &[f64], [mean, latent, noise]: [f64; 3]) -> Moments {
        let distrust = 1.0 - 1.0 / (1.0 + self.beyond(home, query).powi(2));
        Moments {
            mean,
            latent: latent + distrust * (mean - self.level).powi(2),
            noise,
            doubt: ((latent / noise).min(1e200) + 1.0 / self.observations) * handicap(noise),
        }
    }

    /// The derivative of [`Footing::moments`] along `axis`, from those of the mean and variance.
    pub fn slope(
        &self,
        home: Home,
        (query, axis): (&[f64], usize),
        [mean, _, noise]: [f64; 3],
        [d_mean, d_latent]: [f64; 2],
    ) -> Moments {
        let (beyond, departure) = (self.beyond(home, query), mean - self.level);
        let trust = 1.0 / (1.0 + beyond * beyond);
        let d_beyond = 2.0 * (query[axis] - home.center[axis]) / self.squared_range();
        let d_distrust = 2.0 * beyond * trust * trust * d_beyond;
        Moments {
            mean: d_mean,
            latent: d_latent + departure * (d_distrust * departure + 2.0 * (1.0 - trust) * d_mean),
            noise: 0.0,
            doubt: (d_latent / noise).clamp(-1e200, 1e200) * handicap(noise),
        }
    }

    fn squared_range(&self) -> f64 {
        (TRUSTED * TRUSTED * self.squared_spread).max(1e-100)
    }

    fn beyond(&self, home: Home, query: &[f64]) -> f64 {
        (squared_distance(query, home.center) / self.squared_range() - 1.0).max(0.0)
    }
}

/// Counts a poor fit against an expert, but only so far, or that of a flat region would claim its
/// rough neighbour's ground.
fn handicap(noise: f64) -> f64 {
    (noise + 1e-2).sqrt().min(1e50)
}
