//! Precision aggregation.
//!
//! ```text
//! wₖ ∝ Tₖ σₖ^(−2p)      μ = Σ wₖ μₖ      σ² = Σₖ Σⱼ wₖ σₖ ρₖⱼ wⱼ σⱼ
//! ```

use crate::error::{Result, ensure};
use crate::expert::Moments;
use crate::simd::{padded, raise};

/// In the paper's blend, a weight fades to zero as it falls from twice this share of the largest to
/// this share. That moves a mean by about 10⁻⁸ of the response's spread, keeps it continuous, and
/// lets most experts go unasked.
pub(super) const SILENT: f64 = 1e-8;

/// What one expert says at one query.
#[derive(Clone, Copy, Debug, Default)]
pub struct Vote {
    pub expert: u32,
    /// Tₖ, the height of its window.
    pub window: f64,
    pub moments: Moments,
}

#[derive(Clone, Copy, Debug)]
pub struct Blend {
    /// p.
    pub power: f64,
    /// Multiplies the latent variance near data.
    pub latent_gain: f64,
    /// Multiplies the latent variance deep in a gap.
    pub gap_gain: f64,
    /// The latent variance at which the gain is halfway from the one to the other.
    pub gap_variance: f64,
    /// Whether that is the variance before the experts' own amplitudes, which tells a gap from
    /// rough ground.
    pub by_doubt: bool,
    /// Multiplies every expert's noise.
    pub noise_gain: f64,
    /// The paper's rule, with this pooled noise added to every expert's own. Noise is then part of
    /// each σₖ, both in the weights and in the double sum.
    pub published: Option<f64>,
    /// Whether the variance is that of a new observation, and not of the surface.
    pub include_noise: bool,
}

impl Blend {
    pub fn check(&self) -> Result<()> {
        let positive = [self.latent_gain, self.gap_gain];
        let others = [self.power, self.noise_gain, self.published.unwrap_or(0.0)];
        ensure!(
            positive.iter().all(|gain| (1e-100..1e100).contains(gain))
                && others.iter().all(|value| (0.0..=1e200).contains(value))
                && self.gap_variance > 0.0,
            "A blend needs finite, positive settings; got {self:?}."
        );
        Ok(())
    }

    #[inline]
    pub(super) fn whole_variance(&self, moments: &Moments, pooled: f64) -> f64 {
        self.latent_gain * moments.latent + self.noise_gain * moments.noise + pooled
    }

    /// The variance by which an expert is weighed.
    #[inline]
    pub fn doubt(&self, moments: &Moments) -> f64 {
        self.published.map_or(moments.doubt, |pooled| self.whole_variance(moments, pooled))
    }

    /// The σₖ² that enters the double sum.
    #[inline]
    pub fn summed_variance(&self, moments: &Moments) -> f64 {
        let inside = self.published.filter(|_| self.include_noise);
        inside.map_or(moments.latent, |pooled| self.whole_variance(moments, pooled))
    }

    /// In the paper's blend, an expert with more than this many times the least doubt has no weight.
    pub fn silencing_ratio(&self) -> f64 {
        // The margin allows for rounding.
        (0.99 * SILENT).powf(-1.0 / self.power)
    }

    /// Writes each vote's weight. The weights sum to one.
    pub fn weigh(&self, votes: &[Vote], weights: &mut Vec<f64>) {
        weights.clear();
        weights.extend(votes.iter().map(|vote| self.doubt(&vote.moments)));
        // Relative to the least doubt, no power overflows, and at least one does not underflow.
        let least = weights.iter().fold(f64::INFINITY, |a, &b| if b < a { b } else { a });
        weights.iter_mut().for_each(|doubt| *doubt = least / *doubt);
        if self.power == f64::from(self.power as i32) {
            weights.iter_mut().for_each(|ratio| *ratio = whole_power(*ratio, self.power as u32));
        } else {
            weights.resize(padded(votes.len()), 1.0);
            raise(weights, self.power);
            weights.truncate(votes.len());
        }
        if self.published.is_some() {
            weights
                .iter_mut()
                .for_each(|weight| *weight *= (*weight * (1.0 / SILENT) - 1.0).clamp(0.0, 1.0));
        }
        weights.iter_mut().zip(votes).for_each(|(weight, vote)| *weight *= vote.window);
        let share = weights.iter().sum::<f64>().recip();
        weights.iter_mut().for_each(|weight| *weight *= share);
    }

    /// The blended mean, noise and doubt, all zero with no votes. Writes each wₖ σₖ to `terms`.
    pub fn combine(&self, votes: &[Vote], terms: &mut Vec<f64>) -> [f64; 3] {
        self.weigh(votes, terms);
        let (mut mean, mut noise, mut doubt) = (0.0, 0.0, 0.0);
        for (Vote { moments, .. }, term) in votes.iter().zip(terms) {
            mean += *term * moments.mean;
            noise += *term * moments.noise;
            doubt += *term * moments.doubt;
            *term *= self.summed_variance(moments).sqrt();
        }
        [mean, noise, doubt]
    }

    /// What multiplies a latent variance, and how deep in a gap that says the query is, from 0 to 1.
    #[inline]
    pub(super) fn gain(&self, double_sum: f64, doubt: f64) -> (f64, f64) {
        let measure = if self.by_doubt { doubt } else { double_sum };
        let depth = 1.0 - 1.0 / (1.0 + (measure / self.gap_variance).powi(4));
        (self.latent_gain * (self.gap_gain / self.latent_gain).powf(depth), depth)
    }

    /// The variance, from what [`Blend::combine`] returned and the double sum over its terms.
    ///
    /// As `remoteness` goes from 0 to 1, the latent variance is raised to at least the mean squared
    /// distance of the coded responses from the prediction, whatever the experts claim.
    pub fn variance(
        &self,
        [mean, noise, doubt]: [f64; 3],
        double_sum: f64,
        remoteness: f64,
    ) -> f64 {
        if self.published.is_some() && self.include_noise {
            return double_sum;
        }
        let latent = double_sum * self.gain(double_sum, doubt).0;
        // Noise is added after blending: no number of experts averages it away.
        let noise = f64::from(self.include_noise) * self.noise_gain * noise;
        latent + remoteness * (1.0 + mean * mean - latent).max(0.0) + noise
    }
}

/// As `powi`, which is a library call when the power is not a constant.
#[inline]
fn whole_power(mut base: f64, mut power: u32) -> f64 {
    let mut result = 1.0;
    while power > 0 {
        result *= if power & 1 == 1 { base } else { 1.0 };
        (base, power) = (base * base, power >> 1);
    }
    result
}
