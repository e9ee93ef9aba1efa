//! Precision aggregation.
//!
//! ```text
//! wₖ ∝ Tₖ σₖ^(−2p)      μ = Σ wₖ μₖ      σ² = Σₖ Σⱼ wₖ σₖ ρₖⱼ wⱼ σⱼ
//! ```

use super::Correlation;
use crate::expert::Moments;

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
    /// Multiplies every expert's noise.
    pub noise_gain: f64,
    /// Whether the variance is that of a new observation, and not of the surface.
    pub include_noise: bool,
}

impl Blend {
    /// Writes each expert and its weight. The weights sum to one.
    pub fn weigh(&self, votes: &[Vote], weights: &mut Vec<(u32, f64)>) {
        // Relative to the least doubt, no power overflows, and at least one does not underflow.
        let least = votes.iter().map(|vote| vote.moments.doubt).fold(f64::INFINITY, f64::min);
        let whole = (self.power.fract() == 0.0).then_some(self.power as i32);
        weights.clear();
        weights.extend(votes.iter().map(|vote| {
            let ratio = least / vote.moments.doubt;
            let precision = whole.map_or_else(|| ratio.powf(self.power), |p| ratio.powi(p));
            (vote.expert, vote.window * precision)
        }));
        let total: f64 = weights.iter().map(|(_, weight)| weight).sum();
        weights.iter_mut().for_each(|(_, weight)| *weight /= total);
    }

    /// The mean and variance. As `remoteness` goes from 0 to 1, the latent variance is raised to at
    /// least that of the coded response, whatever the nearest experts' amplitude.
    pub fn combine(
        &self,
        votes: &[Vote],
        correlation: &Correlation,
        remoteness: f64,
        terms: &mut Vec<(u32, f64)>,
    ) -> [f64; 2] {
        self.weigh(votes, terms);
        let (mut mean, mut noise) = (0.0, 0.0);
        for (Vote { moments, .. }, (_, term)) in votes.iter().zip(terms.iter_mut()) {
            mean += *term * moments.mean;
            noise += *term * moments.noise;
            *term *= moments.latent.sqrt();
        }
        let mut latent = correlation.quadratic_form(terms);
        let nearness = 1.0 / (1.0 + (latent / self.gap_variance).powi(2));
        latent *= nearness * self.latent_gain + (1.0 - nearness) * self.gap_gain;
        latent += remoteness * (1.0 - latent).max(0.0);
        // Noise is added after blending: no number of experts averages it away.
        [mean, latent + f64::from(self.include_noise) * self.noise_gain * noise]
    }
}
