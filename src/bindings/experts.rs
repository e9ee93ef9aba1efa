//! Fits, saves and restores each kind of expert.

use std::any::Any;

use pyo3::prelude::*;

use super::arrays::{MatrixIn, matrix, to_points};
use super::settings;
use crate::aggregate::Party;
use crate::data::Dataset;
use crate::ensemble::recruit;
use crate::error::{Result, ensure};
use crate::expert::gp::{GpLearner, LocalGp};
use crate::expert::{Expert, Learner};
use crate::points::Points;
use crate::runtime::Runtime;

pub type Parties = Vec<Party<dyn Expert>>;
pub type Homes<'a> = (&'a Points, &'a [&'a [u32]]);

/// A learner, with the saved state of its experts if they are to be restored and not fitted.
pub enum Source {
    /// Each saved row holds the two scales, then the expert's own parameters if it has any.
    Gp(GpLearner, Option<Points>),
}

impl Source {
    pub fn new(
        learner: &Bound<PyAny>,
        saved: Option<&Bound<PyAny>>,
        cache: usize,
    ) -> PyResult<Self> {
        let table = |saved: &Bound<PyAny>| PyResult::Ok(to_points(&saved.extract::<MatrixIn>()?)?);
        Ok(Self::Gp(settings::gp_learner(learner, cache)?, saved.map(table).transpose()?))
    }

    pub fn recruit(&self, runtime: &Runtime, data: &Dataset, homes: Homes) -> Result<Parties> {
        match self {
            Self::Gp(learner, None) => fit(runtime, learner, data, homes),
            Self::Gp(learner, Some(saved)) => {
                ensure!(
                    saved.len() == homes.1.len() && saved.dim() >= 2,
                    "Expected a saved row for each expert."
                );
                recruit(runtime, learner.place(), data, homes, |k, home| {
                    let (scales, own) = saved.row(k).split_at(2);
                    let parameters = (!own.is_empty()).then_some(own);
                    Ok(Box::new(learner.restore(home, parameters, [scales[0], scales[1]])?)
                        as Box<dyn Expert>)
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
        let Self::Gp(learner, _) = self;
        let own = if learner.refine.is_some() { learner.covariance.parameters().len() } else { 0 };
        let row = |gp: &LocalGp| [&gp.scales(), &gp.covariance().parameters()[..own]].concat();
        Ok(matrix(py, of_kind(experts).flat_map(row).collect(), 2 + own)?.into_any())
    }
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
    recruit(runtime, learner.place(), data, homes, |_, home| {
        Ok(Box::new(learner.fit(home)?) as Box<dyn Expert>)
    })
}
