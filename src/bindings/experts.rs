//! Fits, saves and restores each kind of expert.

use std::any::Any;
use std::sync::Arc;

use pyo3::prelude::*;

use super::arrays::{MatrixIn, matrix, to_points};
use super::plugin::{Plugin, PluginLearner};
use super::settings;
use crate::aggregate::Party;
use crate::data::Dataset;
use crate::ensemble::recruit;
use crate::error::{Result, ensure};
use crate::expert::deferred::Deferred;
use crate::expert::gp::{GpLearner, LocalGp};
use crate::expert::polynomial::PolynomialLearner;
use crate::expert::{Expert, Home, Learner};
use crate::points::Points;
use crate::runtime::Runtime;

pub type Parties = Vec<Party<dyn Expert>>;
pub type Homes<'a> = (&'a Points, &'a [&'a [u32]]);

/// A learner, with the saved state of its experts if they are to be restored and not fitted.
pub enum Source {
    /// Each saved row holds the two scales, then the expert's own parameters if it has any.
    Gp(GpLearner, Option<Points>),
    /// Nothing is saved: the rows determine the fit. The flag says whether to restore.
    Polynomial(Arc<PolynomialLearner>, bool),
    Plugin(PluginLearner, Option<Vec<Py<PyAny>>>),
}

impl Source {
    pub fn new(
        learner: &Bound<PyAny>,
        saved: Option<&Bound<PyAny>>,
        dim: usize,
        cache: usize,
    ) -> PyResult<Self> {
        let table = |saved: &Bound<PyAny>| PyResult::Ok(to_points(&saved.extract::<MatrixIn>()?)?);
        Ok(match learner.get_type().name()?.to_str()? {
            "GpLearner" => {
                Self::Gp(settings::gp_learner(learner, cache)?, saved.map(table).transpose()?)
            }
            "PolynomialLearner" => {
                Self::Polynomial(Arc::new(settings::polynomial_learner(learner)?), saved.is_some())
            }
            _ => Self::Plugin(
                settings::plugin_learner(learner, dim)?,
                saved.map(|saved| saved.extract()).transpose()?,
            ),
        })
    }

    pub fn recruit(&self, runtime: &Runtime, data: &Dataset, homes: Homes) -> Result<Parties> {
        match self {
            Self::Gp(learner, None) => fit(runtime, learner, data, homes),
            Self::Polynomial(learner, false) => fit(runtime, &**learner, data, homes),
            Self::Polynomial(learner, true) => {
                let defer = |_, _: Home| Ok(boxed(Deferred::new(learner.clone())));
                recruit(runtime, learner.place(), data, homes, defer)
            }
            Self::Plugin(learner, None) => fit(runtime, learner, data, homes),
            Self::Gp(learner, Some(saved)) => {
                ensure!(
                    saved.len() == homes.1.len() && saved.dim() >= 2,
                    "Expected a saved row for each expert."
                );
                recruit(runtime, learner.place(), data, homes, |k, home| {
                    let (scales, own) = saved.row(k).split_at(2);
                    let parameters = (!own.is_empty()).then_some(own);
                    learner.restore(home, parameters, [scales[0], scales[1]]).map(boxed)
                })
            }
            Self::Plugin(learner, Some(saved)) => {
                ensure!(saved.len() == homes.1.len(), "Expected a saved object for each expert.");
                recruit(runtime, learner.place(), data, homes, |k, home| {
                    learner.adopt(Python::attach(|py| saved[k].clone_ref(py)), home).map(boxed)
                })
            }
        }
    }

    /// What `new` takes as `saved`, for experts that this learner fitted.
    pub fn save<'py>(
        &self,
        py: Python<'py>,
        experts: &[&dyn Expert],
    ) -> PyResult<Bound<'py, PyAny>> {
        match self {
            Self::Gp(learner, _) => {
                let own = if learner.refine.is_some() {
                    learner.covariance.parameters().len()
                } else {
                    0
                };
                let row =
                    |gp: &LocalGp| [&gp.scales(), &gp.covariance().parameters()[..own]].concat();
                Ok(matrix(py, of_kind(experts).flat_map(row).collect(), 2 + own)?.into_any())
            }
            Self::Polynomial(..) => Ok(py.None().into_bound(py)),
            Self::Plugin(..) => of_kind(experts)
                .map(|plugin: &Plugin| &plugin.fitted)
                .collect::<Vec<_>>()
                .into_pyobject(py),
        }
    }
}

fn boxed(expert: impl Expert) -> Box<dyn Expert> {
    Box::new(expert)
}

fn of_kind<'a, E: Expert>(experts: &[&'a dyn Expert]) -> impl Iterator<Item = &'a E> {
    experts.iter().filter_map(|&expert| (expert as &dyn Any).downcast_ref())
}

fn fit<L: Learner>(
    runtime: &Runtime,
    learner: &L,
    data: &Dataset,
    homes: Homes,
) -> Result<Parties> {
    recruit(runtime, learner.place(), data, homes, |_, home| learner.fit(home).map(boxed))
}
