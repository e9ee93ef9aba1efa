//! The derivatives of a [`Blend`], through the experts' moments, the window and the weights.
//!
//! With gₖ the derivative of the log of an unnormalised weight, ∂wₖ = wₖ (gₖ − Σ wⱼ gⱼ).

use super::blend::SILENT;
use super::{Blend, Correlation, Vote, Window};
use crate::expert::Moments;
use crate::points::argmax;

/// Scratch space that serves one query after another.
#[derive(Default)]
pub struct Differentiator {
    weights: Vec<f64>,
    terms: Vec<f64>,
    shared: Vec<f64>,
    at: Vec<f64>,
    windows: Vec<f64>,
    rates: Vec<f64>,
}

impl Differentiator {
    /// Appends the mean and variance at `query`, then their derivatives along each axis. `slopes`
    /// holds those of each vote in turn.
    pub fn append(
        &mut self,
        (blend, correlation, window): (&Blend, &Correlation, Option<&Window>),
        query: &[f64],
        (votes, slopes): (&[Vote], &[Moments]),
        out: &mut Vec<[f64; 2]>,
    ) {
        let Self { weights, terms, shared, at, windows, rates } = self;
        let dim = query.len();
        blend.weigh(votes, weights);
        let [mean, noise, mean_doubt] = blend.combine(votes, terms);
        correlation.times(votes, terms, shared);
        let sum: f64 = terms.iter().zip(&*shared).map(|(a, b)| a * b).sum();
        let remoteness = window.map_or(0.0, |window| window.remoteness(query));
        out.push([mean, blend.variance([mean, noise, mean_doubt], sum, remoteness)]);
        if let Some(window) = window {
            window.log_slopes(query, votes, at, windows);
        }

        // Both variances are linear in the moments, but for the pooled noise.
        let linear = Blend { published: blend.published.map(|_| 0.0), ..*blend };
        let doubt = |k: usize| blend.doubt(&votes[k].moments);
        let best = argmax((0..votes.len()).map(|k| -doubt(k)));
        let heard = || (0..votes.len()).filter(|&k| weights[k] > 0.0);
        for axis in 0..dim {
            let slope = |k: usize| &slopes[k * dim + axis];
            let precision_rate = |k: usize| -blend.power * linear.doubt(slope(k)) / doubt(k);
            let rate = |k: usize| {
                let own = precision_rate(k) - precision_rate(best);
                if window.is_some() {
                    return own + windows[k * dim + axis];
                }
                let fading = blend.published.is_some() && weights[k] < 2.0 * SILENT * weights[best];
                let ratio = if fading { (doubt(best) / doubt(k)).powf(blend.power) } else { 1.0 };
                if ratio < 2.0 * SILENT { own * (1.0 + ratio / (ratio - SILENT)) } else { own }
            };
            rates.clear();
            rates.extend(heard().map(rate));
            let average: f64 = heard().zip(&*rates).map(|(k, rate)| weights[k] * rate).sum();
            let (mut d_mean, mut d_noise, mut d_doubt, mut d_sum) = (0.0, 0.0, 0.0, 0.0);
            for (k, rate) in heard().zip(rates.iter().map(|rate| rate - average)) {
                let (own, slope) = (&votes[k].moments, slope(k));
                d_mean += weights[k] * (rate * (own.mean - mean) + slope.mean);
                d_noise += weights[k] * (rate * (own.noise - noise) + slope.noise);
                d_doubt += weights[k] * (rate * (own.doubt - mean_doubt) + slope.doubt);
                let variance = blend.summed_variance(own).max(f64::MIN_POSITIVE);
                d_sum +=
                    shared[k] * terms[k] * (2.0 * rate + linear.summed_variance(slope) / variance);
            }
            if blend.published.is_some() && blend.include_noise {
                out.push([d_mean, d_sum]);
                continue;
            }

            let (gain, depth) = blend.gain(sum, mean_doubt);
            let bend = 4.0 * depth * (1.0 - depth) * (blend.gap_gain / blend.latent_gain).ln();
            let d_measure = if blend.by_doubt { sum / mean_doubt * d_doubt } else { d_sum };
            let d_latent = gain * (d_sum + bend * d_measure);
            let mut d_variance =
                d_latent + f64::from(blend.include_noise) * blend.noise_gain * d_noise;
            let shortfall = 1.0 + mean * mean - sum * gain;
            if let Some(window) = window.filter(|_| remoteness > 0.0 && shortfall > 0.0) {
                d_variance += window.remoteness_slope(query, axis) * shortfall
                    + remoteness * (2.0 * mean * d_mean - d_latent);
            }
            out.push([d_mean, d_variance]);
        }
    }
}
