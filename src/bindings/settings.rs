//! Reads the records of `python/palmgp/_base/settings.py` into the core's own types.

use std::sync::Arc;

use pyo3::prelude::*;

use super::plugin::PluginLearner;
use crate::aggregate::Blend;
use crate::design::{Alc, Design, Method};
use crate::ensemble::{Dependence, Routing};
use crate::error::Error;
use crate::expert::gp::{Free, GpLearner, Likelihood, Prior, Rescale, Search};
use crate::expert::polynomial::PolynomialLearner;
use crate::kernel::{Covariance, Form, Kernel, Metric, Reading};

type Record<'a, 'py> = &'a Bound<'py, PyAny>;

/// The attribute `$name` of a record, as whatever type is expected.
macro_rules! field {
    ($record:expr, $name:ident) => {
        $record.getattr(pyo3::intern!($record.py(), stringify!($name)))?.extract()?
    };
}

/// Reads an attribute that may be `None`.
fn optional<T>(
    record: Record,
    name: &str,
    read: impl FnOnce(Record) -> PyResult<T>,
) -> PyResult<Option<T>> {
    let value = record.getattr(name)?;
    (!value.is_none()).then(|| read(&value)).transpose()
}

pub fn covariance(record: Record) -> PyResult<Covariance> {
    let dim = field!(record, dim);
    let form = |record: PyResult<Bound<PyAny>>| {
        let record = record?;
        let shape: String = field!(record, shape);
        let (period, feature): (Option<f64>, Option<usize>) =
            (field!(record, period), field!(record, feature));
        let reading = feature.map(Reading::Feature).or(period.map(Reading::Chord));
        Ok(Form {
            kernel: Kernel::named(&shape, dim)?,
            reading: reading.unwrap_or(Reading::Distance),
            multiplies: field!(record, multiplies),
        })
    };
    let forms = record.getattr("factors")?.try_iter()?.map(form).collect::<PyResult<Vec<_>>>()?;
    Ok(Covariance::new(&forms, dim, field!(record, parameters))?)
}

pub fn search(record: Record) -> PyResult<Search> {
    let free = |record: PyResult<Bound<PyAny>>| {
        let record = record?;
        let gamma: Option<(f64, f64)> = field!(record, gamma);
        let normal = Prior::Normal { mean: field!(record, mean), std: field!(record, std) };
        Ok(Free {
            index: field!(record, index),
            span: field!(record, span),
            low: field!(record, low),
            high: field!(record, high),
            prior: gamma.map_or(normal, |(power, rate)| Prior::Gamma { power, rate }),
        })
    };
    Ok(Search {
        likelihood: Likelihood {
            constant_mean: field!(record, constant_mean),
            scale_dof: field!(record, scale_dof),
        },
        free: record.getattr("free")?.try_iter()?.map(free).collect::<PyResult<_>>()?,
        steps: field!(record, steps),
        tolerance: field!(record, tolerance),
    })
}

pub fn rescale(record: Record) -> PyResult<Rescale> {
    let (dof, share) = (field!(record, dof), field!(record, share));
    Ok(Rescale { dof, share, noise: field!(record, noise) })
}

pub fn gp_learner(record: Record, cache: usize) -> PyResult<GpLearner> {
    Ok(GpLearner {
        covariance: Arc::new(covariance(&record.getattr("covariance")?)?),
        constant_mean: field!(record, constant_mean),
        refine: optional(record, "refine", search)?,
        rescale: optional(record, "rescale", rescale)?,
        cache: cache.into(),
        recent: Arc::default(),
    })
}

pub fn polynomial_learner(record: Record) -> PyResult<PolynomialLearner> {
    Ok(PolynomialLearner { degree: field!(record, degree), nugget: field!(record, nugget) })
}

pub fn plugin_learner(record: Record, dim: usize) -> PyResult<PluginLearner> {
    let parameters: Vec<f64> = field!(record, metric);
    Ok(PluginLearner {
        learner: record.clone().unbind(),
        metric: Metric::from_parameters(dim, &parameters)?,
        has_correlation: field!(record, has_correlation),
    })
}

pub fn design(record: Record) -> PyResult<Design> {
    let alc = |record: Record| {
        Ok(Method::Alc(Alc {
            covariance: Arc::new(covariance(&record.getattr("covariance")?)?),
            start: field!(record, start),
            nearest: field!(record, nearest),
            far: field!(record, far),
        }))
    };
    let nearest = Method::Nearest { far: field!(record, far) };
    Ok(Design {
        size: field!(record, size),
        method: optional(record, "alc", alc)?.unwrap_or(nearest),
        spread: field!(record, spread),
    })
}

pub fn structure(record: Record, dim: usize) -> PyResult<(Routing, Dependence)> {
    let unknown = |name: &str| Error::Invalid(format!("There is no rule named {name:?}."));
    let (routing, dependence): (String, String) =
        (field!(record, routing), field!(record, dependence));
    let routing = match routing.as_str() {
        "all" => Routing::All,
        "nearest" => Routing::Nearest,
        "window" => {
            let parameters: Vec<f64> = field!(record, metric);
            let metric = Metric::from_parameters(dim, &parameters)?;
            Routing::Window {
                metric,
                factor: field!(record, factor),
                neighbors: field!(record, neighbors),
            }
        }
        other => return Err(unknown(other).into()),
    };
    let dependence = match dependence.as_str() {
        "independent" => Dependence::Independent,
        "estimated" => Dependence::Estimated,
        "sharing" => Dependence::Sharing,
        other => return Err(unknown(other).into()),
    };
    Ok((routing, dependence))
}

pub fn blend(record: Record, include_noise: bool) -> PyResult<Blend> {
    let blend = Blend {
        power: field!(record, power),
        latent_gain: field!(record, latent_gain),
        gap_gain: field!(record, gap_gain),
        gap_variance: field!(record, gap_variance),
        by_doubt: field!(record, by_doubt),
        noise_gain: field!(record, noise_gain),
        published: field!(record, published),
        include_noise,
    };
    blend.check()?;
    Ok(blend)
}
