//! Learning and trying the settings of a GP.

use pyo3::prelude::*;

use super::arrays::{Matrix, MatrixIn, matrix, to_points};
use super::data::{Dataset, Rows};
use super::job::Job;
use super::settings;
use crate::error::ensure;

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
    matrix(py, found.iter().flatten().flat_map(|m| [m.mean, m.latent, m.noise]).collect(), 3)
}
