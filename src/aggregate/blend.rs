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
    /// The paper's rule, with this pooled noise added to every expert's own. Noise is then part of
    /// each σₖ, both in the weights and in the double sum.
    pub published: Option<f64>,
    /// Whether the variance is that of a new observation, and not of the surface.
    pub include_noise: bool,
}

impl Blend {
    #[inline]
    fn whole_variance(&self, moments: &Moments, pooled: f64) -> f64 {
        self.latent_gain * moments.latent + self.noise_gain * moments.noise + pooled
    }

    /// Writes each expert and its weight. The weights sum to one.
    pub fn weigh(&self, votes: &[Vote], weights: &mut Vec<(u32, f64)>) {
        let doubt = |Vote { moments, .. }: &Vote| {
            self.published.map_or(moments.doubt, |pooled| self.whole_variance(moments, pooled))
        };
        // Relative to the least doubt, no power overflows, and at least one does not underflow.
        let least = votes.iter().map(doubt).fold(f64::INFINITY, f64::min);
        let whole = (self.power.fract() == 0.0).then_some(self.power as i32);
        weights.clear();
        weights.extend(votes.iter().map(|vote| {
            let ratio = least / doubt(vote);
            let precision = whole.map_or_else(|| ratio.powf(self.power), |p| ratio.powi(p));
            (vote.expert, vote.window * precision)
        }));
        let share = weights.iter().map(|(_, weight)| weight).sum::<f64>().recip();
        weights.iter_mut().for_each(|(_, weight)| *weight *= share);
    }

    /// The mean, which is zero if there are no votes. Also writes the weights.
    pub fn mean(&self, votes: &[Vote], weights: &mut Vec<(u32, f64)>) -> f64 {
        self.weigh(votes, weights);
        votes.iter().zip(weights).map(|(vote, weight)| weight.1 * vote.moments.mean).sum()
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
        let mean = self.mean(votes, terms);
        let inside = self.published.filter(|_| self.include_noise);
        let mut noise = 0.0;
        for (Vote { moments, .. }, (_, term)) in votes.iter().zip(terms.iter_mut()) {
            noise += *term * moments.noise;
            *term *=
                inside.map_or(moments.latent, |pooled| self.whole_variance(moments, pooled)).sqrt();
        }
        if inside.is_some() {
            return [mean, correlation.quadratic_form(terms)];
        }
        let mut latent = correlation.quadratic_form(terms);
        let nearness = 1.0 / (1.0 + (latent / self.gap_variance).powi(2));
        latent *= nearness * self.latent_gain + (1.0 - nearness) * self.gap_gain;
        latent += remoteness * (1.0 - latent).max(0.0);
        // Noise is added after blending: no number of experts averages it away.
        [mean, latent + f64::from(self.include_noise) * self.noise_gain * noise]
    }
}
