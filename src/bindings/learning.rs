//! Learning and trying the settings of a GP.

use pyo3::prelude::*;

use super::arrays::{Matrix, MatrixIn, matrix, to_points};
use super::data::{Dataset, Rows};
use super::job::Job;
use super::layout::Layout;
use super::settings;
use crate::error::ensure;
use crate::expert::Moments;

/// The best parameters from `start`, and their deviance.
#[pyfunction]
pub fn learn(
    job: &Job,
    search: &Bound<PyAny>,
    start: &Bound<PyAny>,
    data: &Dataset,
    blocks: &Rows,
) -> PyResult<(Vec<f64>, f64)> {
    let (py, search, start) =
        (search.py(), settings::search(search)?, settings::covariance(start)?);
    job.run(py, |runtime| {
        ensure!(start.dim() == data.0.dim(), "The kernel and the data differ in dimension.");
        blocks.0.iter().try_for_each(|rows| data.0.check_rows(rows))?;
        let (best, deviance) =
            runtime.run(|stop| search.run(&start, &data.0, &blocks.slices(), stop))?;
        Ok((best.parameters().to_vec(), deviance))
    })
}

/// The mean, latent variance and noise of each asked row, in order.
#[pyfunction]
pub fn trial<'py>(
    job: &Job,
    learner: &Bound<'py, PyAny>,
    data: &Dataset,
    centers: MatrixIn,
    rows: &Rows,
    asked: &Rows,
) -> PyResult<Matrix<'py>> {
    let (py, learner, centers) =
        (learner.py(), settings::gp_learner(learner, usize::MAX)?, to_points(&centers)?);
    let found = job.run(py, |runtime| {
        crate::ensemble::trial(
            runtime,
            &learner,
            &data.0,
            (&centers, &rows.slices()),
            &asked.slices(),
        )
    })?;
    moments(py, found.iter().flatten())
}

/// The mean, latent variance and noise at each query, from a GP fitted for that query alone.
#[pyfunction]
pub fn predict_locally<'py>(
    job: &Job,
    learner: &Bound<'py, PyAny>,
    layout: &Layout,
    design: &Bound<PyAny>,
    queries: MatrixIn,
) -> PyResult<Matrix<'py>> {
    let (py, learner) = (learner.py(), settings::gp_learner(learner, usize::MAX)?);
    let (design, queries) = (settings::design(design)?, layout.points(&queries)?);
    let found = job.run(py, |runtime| {
        crate::ensemble::predict_locally(runtime, &learner, &layout.0, &design, &queries)
    })?;
    moments(py, &found)
}

fn moments<'py, 'a>(
    py: Python<'py>,
    found: impl IntoIterator<Item = &'a Moments>,
) -> PyResult<Matrix<'py>> {
    matrix(py, found.into_iter().flat_map(|m| [m.mean, m.latent, m.noise]).collect(), 3)
}
