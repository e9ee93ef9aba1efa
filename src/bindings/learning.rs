//! Learning and trying the settings of a GP.

use numpy::IntoPyArray;
use pyo3::prelude::*;

use super::arrays::{
    Matrix, MatrixIn, Triplets, Vector, VectorIn, matrix, to_points, to_vec, triplets,
};
use super::data::{Dataset, Rows};
use super::experts::Source;
use super::job::Job;
use super::layout::Layout;
use super::settings;
use crate::error::{Result, ensure};
use crate::expert::{Expert, Home, Learner, Moments, gp};
use crate::kernel::Covariance;
use crate::runtime::Place;
use crate::{data, ensemble, parallel};

/// The best parameters from `start`, and their deviance. `blocks` is a Python `Blocks`.
/// The search ends early if it cannot beat the `rival`'s deviance.
#[pyfunction]
#[pyo3(signature = (job, search, start, data, blocks, rival = f64::INFINITY))]
pub fn learn(
    job: &Job,
    search: &Bound<PyAny>,
    start: &Bound<PyAny>,
    data: &Dataset,
    blocks: &Bound<PyAny>,
    rival: f64,
) -> PyResult<(Vec<f64>, f64)> {
    let rows = blocks.getattr("rows")?.extract::<PyRef<Rows>>()?;
    let given = to_vec(&blocks.getattr("given")?.extract::<VectorIn<u32>>()?);
    let (rows, weights) = (&*rows, to_vec(&blocks.getattr("weights")?.extract::<VectorIn>()?));
    let (py, search, start) =
        (search.py(), settings::search(search)?, settings::covariance(start)?);
    job.run(py, |runtime| {
        ensure!(start.dim() == data.0.dim(), "The kernel and the data differ in dimension.");
        let check = |(b, rows): (usize, &[u32])| {
            data.0.check_rows(rows)?;
            ensure!(
                given.get(b).is_some_and(|&given| (given as usize) < rows.len())
                    && weights.get(b).is_some_and(|weight| (0.0..1e30).contains(weight)),
                "Each block needs a weight, and a row that is not given."
            );
            Ok(())
        };
        let slices = rows.slices();
        slices.iter().copied().enumerate().try_for_each(check)?;
        let block = |b| gp::Block { rows: slices[b], given: given[b] as usize, weight: weights[b] };
        let blocks: Vec<gp::Block> = (0..slices.len()).map(block).collect();
        let (best, deviance) =
            runtime.run(|stop| search.race(&start, &data.0, &blocks, rival, stop))?;
        Ok((best.parameters().to_vec(), deviance))
    })
}

/// The mean, latent variance, noise and doubt of each asked row, in order, without that row. With
/// `rescales`, a GP gives them under each of those in turn.
#[pyfunction]
#[pyo3(signature = (job, learner, data, centers, rows, asked, rescales = Vec::new()))]
pub fn trial<'py>(
    job: &Job,
    learner: &Bound<'py, PyAny>,
    data: &Dataset,
    centers: MatrixIn,
    rows: &Rows,
    asked: &Rows,
    rescales: Vec<Bound<PyAny>>,
) -> PyResult<Matrix<'py>> {
    let source = Source::new(learner, None, data.0.dim(), usize::MAX)?;
    let (py, centers, data) = (learner.py(), to_points(&centers)?, &data.0);
    let rescales = rescales.iter().map(settings::rescale).collect::<PyResult<Vec<_>>>()?;
    let found = job.run(py, |runtime| {
        let (homes, asked) = ((&centers, &rows.slices()[..]), &asked.slices());
        match &source {
            Source::Gp(learner, _) if !rescales.is_empty() => {
                ensemble::trial(runtime, learner, data, homes, asked, |own, home, rows| {
                    own.left_out_under(home, rows, &rescales)
                })
            }
            Source::Gp(learner, _) => {
                ensemble::trial(runtime, learner, data, homes, asked, Expert::predict_left_out)
            }
            Source::Polynomial(learner, _) => {
                ensemble::trial(runtime, &**learner, data, homes, asked, Expert::predict_left_out)
            }
            Source::Plugin(learner, _) => {
                ensemble::trial(runtime, learner, data, homes, asked, Expert::predict_left_out)
            }
        }
    })?;
    moments(py, found.iter().flatten())
}

/// The same for the rows of each group, from one GP of all the others.
#[pyfunction]
pub fn without_groups<'py>(
    job: &Job,
    learner: &Bound<'py, PyAny>,
    data: &Dataset,
    groups: &Rows,
) -> PyResult<Matrix<'py>> {
    let (py, learner) = (learner.py(), settings::gp_learner(learner, usize::MAX)?);
    let rows: Vec<u32> = (0..data.0.len() as u32).collect();
    let found = job.run(py, |runtime| {
        ensure!(rows.len() <= data::MOST_ROWS, "There are too many rows for one GP.");
        runtime.run(|stop| {
            let home = Home { data: &data.0, center: data.0.x().row(0), rows: &rows, stop };
            learner.fit(home)?.without_groups(home, &groups.slices())
        })
    })?;
    moments(py, &found)
}

/// What the `blocks` say of an offset for each label: the entries (g, h, value) of Zᵀ P [Z y],
/// where y has the label 2³² − 1. Entries at one place add up.
#[pyfunction]
pub fn contrasts<'py>(
    job: &Job,
    covariance: &Bound<'py, PyAny>,
    data: &Dataset,
    blocks: &Rows,
    labels: VectorIn<u32>,
) -> PyResult<Triplets<'py>> {
    let (py, covariance) = (covariance.py(), settings::covariance(covariance)?);
    let labels = to_vec(&labels);
    let found = job.run(py, |runtime| {
        let of_block = |b: usize, _: &_| gp::contrasts(&covariance, &data.0, &blocks.0[b], &labels);
        runtime.map(Place::Pool, blocks.0.len(), of_block)
    })?;
    Ok(triplets(py, found.concat()))
}

/// The whitened features and response of the rows of each block that follow its `given` ones.
#[pyfunction]
pub fn innovations<'py>(
    job: &Job,
    covariance: &Bound<'py, PyAny>,
    data: &Dataset,
    blocks: &Rows,
    given: VectorIn<u32>,
) -> PyResult<Matrix<'py>> {
    let found = whitened(job, covariance, (data, blocks), given, gp::innovations)?;
    matrix(covariance.py(), found, data.0.x().width() + 1)
}

/// For each of those rows in turn, the weight of each row of its block.
#[pyfunction]
pub fn innovation_weights<'py>(
    job: &Job,
    covariance: &Bound<'py, PyAny>,
    data: &Dataset,
    blocks: &Rows,
    given: VectorIn<u32>,
) -> PyResult<Vector<'py>> {
    let found = whitened(job, covariance, (data, blocks), given, gp::innovation_weights)?;
    Ok(found.into_pyarray(covariance.py()))
}

/// Takes the rows of a block, and how many of them are given.
type OfBlock = fn(&Covariance, &data::Dataset, &[u32], usize) -> Result<Vec<f64>>;

fn whitened(
    job: &Job,
    covariance: &Bound<PyAny>,
    (data, blocks): (&Dataset, &Rows),
    given: VectorIn<u32>,
    of_block: OfBlock,
) -> PyResult<Vec<f64>> {
    let (py, covariance) = (covariance.py(), settings::covariance(covariance)?);
    let given = to_vec(&given);
    job.run(py, |runtime| {
        ensure!(given.len() == blocks.0.len(), "Expected a number of given rows for each block.");
        let found = runtime.map(Place::Pool, given.len(), |b, _| {
            of_block(&covariance, &data.0, &blocks.0[b], given[b] as usize)
        })?;
        runtime.run(|_| Ok(parallel::concat(&found)))
    })
}

/// The mean, latent variance, noise and doubt at each query, from a GP fitted for it alone.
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
        ensemble::predict_locally(runtime, &learner, &layout.0, &design, &queries)
    })?;
    moments(py, &found)
}

fn moments<'py, 'a>(
    py: Python<'py>,
    found: impl IntoIterator<Item = &'a Moments>,
) -> PyResult<Matrix<'py>> {
    matrix(py, found.into_iter().flat_map(|m| [m.mean, m.latent, m.noise, m.doubt]).collect(), 4)
}
