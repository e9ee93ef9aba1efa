//! The local Gaussian process.

mod contrasts;
mod derivative;
mod gram;
mod groups;
mod innovations;
mod joint;
mod likelihood;
mod posterior;
mod recent;
mod rescale;
mod search;
#[cfg(test)]
mod tests;

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

pub use contrasts::contrasts;
pub use innovations::{innovation_weights, innovations};
pub use likelihood::{Block, Deviance, Likelihood};
use posterior::{Posterior, Projection};
pub use recent::Recent;
pub use rescale::Rescale;
pub use search::{Free, Prior, Search};

use super::deferred::once;
use super::{Expert, Home, Learner, Moments};
use crate::error::{Result, ensure};
use crate::kernel::Covariance;
use crate::linalg::Square;
use crate::points::Points;

/// Queries are projected this many at a time, a whole number of panels at every SIMD level.
const BATCH: usize = 96;

/// A caller that asks about this few points, as an optimiser does, is likely to ask again nearby.
const FEW: usize = 8;

pub struct GpLearner {
    pub covariance: Arc<Covariance>,
    pub constant_mean: bool,
    /// A search that adapts the covariance to each expert's rows.
    pub refine: Option<Search>,
    pub rescale: Option<Rescale>,
    /// The bytes left for keeping factors. Experts fitted after they run out rebuild theirs for
    /// each batch of queries, with identical results.
    pub cache: AtomicUsize,
    pub recent: Arc<Recent>,
}

pub struct LocalGp {
    covariance: Arc<Covariance>,
    constant_mean: bool,
    /// What multiplies the latent variance and the nugget.
    scales: [f64; 2],
    /// The mean known noise of the rows, which stands for that of a new observation.
    known_noise: f64,
    has_features: bool,
    factor: Factor,
}

enum Factor {
    /// It takes these bytes. A restored expert builds it when first asked.
    Kept(OnceLock<Arc<Posterior>>, usize),
    /// It is rebuilt when needed, unless it is still among the recent ones under this ticket.
    Dropped(Arc<Recent>, u64),
}

impl Learner for GpLearner {
    type Expert = LocalGp;

    fn fit(&self, home: Home) -> Result<LocalGp> {
        self.check(home)?;
        let covariance = match &self.refine {
            Some(search) => {
                let whole = [Block::whole(home.rows)];
                Arc::new(search.run(&self.covariance, home.data, &whole, home.stop)?.0)
            }
            None => self.covariance.clone(),
        };
        let posterior = Posterior::new(&covariance, self.constant_mean, home)?;
        let prior = (covariance.nugget(), self.constant_mean);
        let scales = self.rescale.map_or([1.0; 2], |own| own.scales(&posterior, prior, home));
        Ok(self.assemble(home, covariance, scales, Arc::new(posterior).into()))
    }
}

impl GpLearner {
    /// Rebuilds an expert from what [`LocalGp::covariance`] and [`LocalGp::scales`] gave.
    /// With no `parameters` it has the learner's covariance.
    pub fn restore(
        &self,
        home: Home,
        parameters: Option<&[f64]>,
        scales: [f64; 2],
    ) -> Result<LocalGp> {
        self.check(home)?;
        ensure!(
            scales.iter().all(|s| s.is_finite() && *s > 0.0),
            "An expert's scales must be positive."
        );
        let covariance = match parameters {
            Some(parameters) => Arc::new(self.covariance.with_parameters(parameters.to_vec())?),
            None => self.covariance.clone(),
        };
        Ok(self.assemble(home, covariance, scales, OnceLock::new()))
    }

    fn check(&self, home: Home) -> Result<()> {
        ensure!(
            self.covariance.dim() == home.data.dim(),
            "The kernel and the data differ in dimension."
        );
        Ok(())
    }

    fn assemble(
        &self,
        home: Home,
        covariance: Arc<Covariance>,
        scales: [f64; 2],
        posterior: OnceLock<Arc<Posterior>>,
    ) -> LocalGp {
        let known: f64 =
            home.rows.iter().map(|&row| home.data.noise(row)).map(|n| n.known / n.share).sum();
        let known_noise = known / home.rows.len() as f64;
        let bytes = Posterior::bytes(&self.covariance, home);
        let factor = match self.cache.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(bytes))
        {
            Ok(_) => Factor::Kept(posterior, bytes),
            Err(_) => Factor::Dropped(self.recent.clone(), self.recent.ticket()),
        };
        let (constant_mean, has_features) = (self.constant_mean, home.data.x().width() > 0);
        LocalGp { covariance, constant_mean, scales, known_noise, has_features, factor }
    }
}

impl LocalGp {
    pub fn covariance(&self) -> &Covariance {
        &self.covariance
    }

    pub fn scales(&self) -> [f64; 2] {
        self.scales
    }

    fn posterior(&self, home: Home, queries: usize) -> Result<Arc<Posterior>> {
        let build = || Posterior::new(&self.covariance, self.constant_mean, home).map(Arc::new);
        match &self.factor {
            Factor::Kept(posterior, _) => once(posterior, build).cloned(),
            Factor::Dropped(recent, ticket) if queries <= FEW => recent.get(*ticket, build),
            Factor::Dropped(..) => build(),
        }
    }

    /// Maps `finish` over the projection of each query. What its features add to its prior variance
    /// is taken off what is explained.
    fn project<T>(
        &self,
        home: Home,
        queries: &Points,
        units: &[Option<usize>],
        finish: impl Fn(&Posterior, usize, Projection) -> T,
    ) -> Result<Vec<T>> {
        let posterior = &*self.posterior(home, queries.len())?;
        let mut results = Vec::with_capacity(queries.len());
        let mut projections = Vec::with_capacity(BATCH.min(queries.len()));
        for batch in queries.batches(BATCH) {
            home.stop.check()?;
            let done = results.len();
            let batch = posterior.points.queries(&self.covariance, home.center, queries, batch);
            posterior.project(
                &self.covariance,
                &batch,
                units.get(done..).unwrap_or(&[]),
                &mut projections,
            );
            results.extend(projections.drain(..).zip(done..).map(|(mut p, i)| {
                if !matches!(units.get(i), Some(Some(_))) {
                    p.explained -= batch.feature_variance(i - done);
                }
                finish(posterior, i, p)
            }));
        }
        Ok(results)
    }

    /// The moments, given the mean and the latent variance before scaling.
    #[inline]
    fn moments(&self, posterior: &Posterior, mean: f64, variance: f64) -> Moments {
        let variance = variance.max(0.0) + posterior.least_variance();
        Moments {
            mean,
            latent: self.scales[0] * variance,
            noise: self.scales[1] * self.covariance.nugget() + self.known_noise,
            doubt: variance,
        }
    }

    #[inline]
    fn moments_at_query(&self, posterior: &Posterior, v: Projection) -> Moments {
        let of_level = (posterior.level_std - v.constant).powi(2);
        let variance = self.covariance.amplitude() - v.explained + of_level;
        self.moments(posterior, posterior.level + v.signal, variance)
    }
}

impl Expert for LocalGp {
    fn predict(&self, home: Home, queries: &Points) -> Result<Vec<Moments>> {
        self.project(home, queries, &[], |posterior, _, v| self.moments_at_query(posterior, v))
    }

    fn gradient(&self, home: Home, queries: &Points) -> Result<Vec<Moments>> {
        self.differentiate(home, queries)
    }

    fn error_covariance(&self, home: Home, queries: &Points) -> Result<Square> {
        self.joint(&*self.posterior(home, queries.len())?, home, queries)
    }

    fn error_covariance_with(&self, home: Home, queries: &Points) -> Result<Square> {
        self.joint(&Posterior::new(&self.covariance, self.constant_mean, home)?, home, queries)
    }

    fn predict_left_out(&self, home: Home, rows: &[u32]) -> Result<Vec<Moments>> {
        let position = |row| home.rows.iter().position(|own| own == row);
        let units: Vec<Option<usize>> = rows.iter().map(position).collect();
        self.project(home, &home.data.x().select(rows), &units, |posterior, i, v| {
            let (own, nugget) = (home.data.noise(rows[i]), self.covariance.nugget());
            let noise = own.variance(self.scales[1] * nugget);
            if units[i].is_none() {
                return Moments { noise, ..self.moments_at_query(posterior, v) };
            }
            // With P the precision matrix, row i is missed by (P y)ᵢ / Pᵢᵢ, with variance 1 / Pᵢᵢ.
            let precision = (v.explained - v.constant * v.constant).max(1e-12 * v.explained);
            let mean = home.data.y()[rows[i] as usize] - v.signal / precision;
            let variance = precision.recip() - own.variance(nugget) - posterior.jitter;
            Moments { noise, ..self.moments(posterior, mean, variance) }
        })
    }

    /// √(kᵀK⁻¹k) is the length of a projection of f(x), so it moves no further than f(x) does.
    fn least_latent(&self, latent: f64, radius: f64) -> f64 {
        if self.constant_mean || self.has_features {
            return 0.0;
        }
        let (amplitude, scale) = (self.covariance.amplitude(), self.scales[0]);
        // The slack covers the jitter in `latent`.
        let explained = (amplitude - latent / scale).max(0.0) + 1e-6 * amplitude;
        let most = explained.sqrt() + self.covariance.largest_change(radius).sqrt();
        scale * (amplitude - most * most).max(0.0)
    }

    fn cached_bytes(&self) -> usize {
        match &self.factor {
            Factor::Kept(_, bytes) => *bytes,
            Factor::Dropped(..) => 0,
        }
    }

    fn has_affinity(&self) -> bool {
        true
    }

    /// The paper's predictive kernel, kᵀK⁻¹k.
    fn affinity(&self, home: Home, sites: &Points) -> Result<Vec<f64>> {
        let amplitude = self.covariance.amplitude();
        self.project(home, sites, &[], |_, _, v| (v.explained / amplitude).clamp(0.0, 1.0))
    }
}
