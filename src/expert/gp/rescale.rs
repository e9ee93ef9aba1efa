//! Scales an expert's variances to fit its own rows.

use super::LocalGp;
use super::posterior::Posterior;
use crate::error::Result;
use crate::expert::{Expert, Home, Moments};

#[derive(Clone, Copy, Debug)]
pub struct Rescale {
    /// How many rows' worth of belief is put in a scale of one.
    pub dof: f64,
    /// The share of the rows, counted from the first, that is the evidence.
    pub share: f64,
    /// Whether the nugget is scaled too.
    pub noise: bool,
}

impl Rescale {
    /// What multiplies the latent variance and the `nugget`.
    pub(super) fn scales(
        &self,
        posterior: &Posterior,
        (nugget, constant_mean): (f64, bool),
        home: Home,
    ) -> [f64; 2] {
        let used = (self.share * home.rows.len() as f64).ceil() as usize;
        let mut misfit: f64 = posterior.innovations().take(used).map(|z| z * z).sum();
        let mut dof = used as f64 - f64::from(constant_mean) * self.share;
        let replicated = if self.noise { used } else { 0 };
        for noise in home.rows.iter().take(replicated).map(|&row| home.data.noise(row)) {
            misfit += noise.scatter / nugget;
            dof += noise.spare;
        }
        let scale = ((self.dof + misfit) / (self.dof + dof)).max(1e-30);
        [scale, if self.noise { scale } else { 1.0 }]
    }
}

impl LocalGp {
    /// What [`Expert::predict_left_out`] would give under each of the `rescales` in turn. They
    /// share one factorisation.
    pub fn left_out_under(
        &self,
        home: Home,
        rows: &[u32],
        rescales: &[Rescale],
    ) -> Result<Vec<Moments>> {
        let (found, nugget) = (self.predict_left_out(home, rows)?, self.covariance.nugget());
        let posterior = self.posterior(home, rows.len())?;
        let under = |rescale: &Rescale| {
            let [latent, noise] = rescale.scales(&posterior, (nugget, self.constant_mean), home);
            found.iter().zip(rows).map(move |(own, &row)| Moments {
                latent: latent * own.doubt,
                noise: home.data.noise(row).variance(noise * nugget),
                ..*own
            })
        };
        Ok(rescales.iter().flat_map(under).collect())
    }
}
