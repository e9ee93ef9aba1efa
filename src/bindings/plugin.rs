//! An expert written in Python, as an [`Expert`].
//!
//! It runs on the calling thread alone. Worker threads would only queue for the GIL, and this way a
//! plugin may itself use palmgp, or be interrupted, without any risk of deadlock.

use numpy::IntoPyArray;
use pyo3::prelude::*;

use super::arrays::{VectorIn, from_points, to_vec};
use crate::error::{Result, ensure};
use crate::expert::regression::{Footing, LEAST_VARIANCE};
use crate::expert::{Expert, Home, Learner, Moments};
use crate::kernel::Metric;
use crate::points::Points;
use crate::random::word;
use crate::runtime::Place;

/// The least share of a plugin's variance that counts as latent.
const LEAST_LATENT: f64 = 1e-6;

/// Wraps a `PluginLearner`, whose methods check what the plugin returns and name it in errors.
pub struct PluginLearner {
    pub learner: Py<PyAny>,
    pub metric: Metric,
    pub has_correlation: bool,
}

pub struct Plugin {
    /// The guard around the fitted Python expert.
    pub fitted: Py<PyAny>,
    metric: Metric,
    has_correlation: bool,
    footing: Footing,
    /// The part of the expert's variance that is noise.
    noise: f64,
    /// The noise that was averaged out of replicated rows before the expert saw them.
    averaged: f64,
}

impl Learner for PluginLearner {
    type Expert = Plugin;

    fn fit(&self, home: Home) -> Result<Plugin> {
        let Home { data, center, rows, .. } = home;
        let y: Vec<f64> = rows.iter().map(|&row| data.y()[row as usize]).collect();
        let noise = || rows.iter().map(|&row| data.noise(row));
        let mean = |total: f64| total / rows.len() as f64;
        let (share, known) =
            (mean(noise().map(|n| n.share).sum()), mean(noise().map(|n| n.known).sum()));
        let stream = rows.iter().fold(0, |stream, &row| word(stream, row.into()));
        let fitted = Python::attach(|py| {
            let x = from_points(py, &self.metric.applied_to_all(&data.x().select(rows)))?;
            let center = self.metric.applied(center).into_pyarray(py);
            self.learner.call_method1(
                py,
                "fit",
                (x, y.into_pyarray(py), center, (share, known), stream),
            )
        })?;
        self.adopt(fitted, home)
    }

    fn place(&self) -> Place {
        Place::Caller
    }
}

impl PluginLearner {
    /// Makes an expert of a Python one that is already fitted to `home`.
    pub fn adopt(&self, fitted: Py<PyAny>, home: Home) -> Result<Plugin> {
        let (metric, has_correlation) = (self.metric.clone(), self.has_correlation);
        let mut plugin = Plugin {
            fitted,
            metric,
            has_correlation,
            footing: Footing::new(home),
            noise: 0.0,
            averaged: 0.0,
        };
        // At a linear smoother's own rows, the predicted variance exceeds the noise by as much as
        // the squared residuals fall short of it. For least squares their mean is exactly s².
        let [means, variances] = plugin.call_predict(&home.data.x().select(home.rows))?;
        let residuals =
            home.rows.iter().zip(means).map(|(&row, mean)| home.data.y()[row as usize] - mean);
        let total: f64 = residuals.zip(variances).map(|(r, variance)| r * r + variance).sum();
        let count = home.rows.len() as f64;
        plugin.noise = (0.5 * total / count).max(LEAST_VARIANCE);

        let noise = || home.rows.iter().map(|&row| home.data.noise(row));
        let pooled = noise().map(|n| n.scatter).sum::<f64>()
            / noise().map(|n| n.spare).sum::<f64>().max(1.0);
        plugin.averaged =
            noise().map(|n| (1.0 - n.share) * (pooled + n.known / n.share)).sum::<f64>() / count;
        Ok(plugin)
    }
}

impl Plugin {
    /// Calls a method that returns `N` flat arrays, each with `width` values for each point.
    fn call<const N: usize>(
        &self,
        method: &str,
        points: &Points,
        width: usize,
    ) -> Result<[Vec<f64>; N]> {
        let placed = self.metric.applied_to_all(points);
        let results = Python::attach(|py| {
            let returned =
                self.fitted.bind(py).call_method1(method, (from_points(py, &placed)?,))?;
            PyResult::Ok(returned.extract::<[VectorIn; N]>()?.map(|array| to_vec(&array)))
        })?;
        ensure!(
            results.iter().all(|r| r.len() == width * points.len()),
            "Expected {width} values for each row."
        );
        Ok(results)
    }

    fn call_predict(&self, points: &Points) -> Result<[Vec<f64>; 2]> {
        self.call("predict", points, 1)
    }

    /// The moments, and the claim that they rest on.
    fn moments(&self, home: Home, query: &[f64], mean: f64, variance: f64) -> (Moments, [f64; 3]) {
        let variance = variance.max(LEAST_VARIANCE);
        let claim = [mean, (variance - self.noise).max(LEAST_LATENT * variance), self.noise];
        let noise = variance - claim[1] + self.averaged;
        (Moments { noise, ..self.footing.moments(home, query, claim) }, claim)
    }
}

impl Expert for Plugin {
    fn predict(&self, home: Home, queries: &Points) -> Result<Vec<Moments>> {
        let [means, variances] = self.call_predict(queries)?;
        let moments = |(i, query)| self.moments(home, query, means[i], variances[i]).0;
        Ok(queries.rows().enumerate().map(moments).collect())
    }

    fn gradient(&self, home: Home, queries: &Points) -> Result<Vec<Moments>> {
        let (dim, [means, variances]) = (queries.dim(), self.call_predict(queries)?);
        let mut slopes: [_; 2] = self.call("flat_gradient", queries, dim)?;
        slopes
            .iter_mut()
            .flat_map(|all| all.chunks_exact_mut(dim))
            .for_each(|one| self.metric.pull_back(one));
        let mut out = Vec::new();
        for (i, query) in queries.rows().enumerate() {
            let (moments, claim) = self.moments(home, query, means[i], variances[i]);
            let share = if claim[1] > variances[i] - self.noise { LEAST_LATENT } else { 1.0 };
            out.push(moments);
            out.extend((0..dim).map(|axis| {
                let [d_mean, d_variance] = [0, 1].map(|which| slopes[which][i * dim + axis]);
                let slope =
                    self.footing.slope(home, (query, axis), claim, [d_mean, share * d_variance]);
                Moments { noise: (1.0 - share) * d_variance, ..slope }
            }));
        }
        Ok(out)
    }

    fn has_affinity(&self) -> bool {
        self.has_correlation
    }

    fn affinity(&self, _home: Home, sites: &Points) -> Result<Vec<f64>> {
        self.call("correlation", sites, 1).map(|[values]| values)
    }

    fn place(&self) -> Place {
        Place::Caller
    }
}
