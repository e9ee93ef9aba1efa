//! The training data and sets of its rows.

use std::sync::Arc;

use numpy::{IntoPyArray, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::arrays::{
    Matrix, MatrixIn, Vector, VectorIn, borrow_rows, from_points, matrix, to_points, to_vec, values,
};
use super::job::Job;
use crate::data::{self, RowNoise};
use crate::points::Points;
use crate::{design, linalg, parallel};

#[pyclass(frozen, module = "palmgp._core")]
pub struct Coding(pub data::Coding);

#[pymethods]
impl Coding {
    #[new]
    fn new(
        inputs: usize,
        columns: Vec<usize>,
        offsets: Vec<f64>,
        scales: Vec<f64>,
    ) -> PyResult<Self> {
        Ok(Self(data::Coding::new(inputs, &columns, &offsets, &scales)?))
    }

    fn encode<'py>(&self, py: Python<'py>, x: MatrixIn<'py>) -> PyResult<Matrix<'py>> {
        let values = borrow_rows(&x, self.0.inputs())?;
        let rows = values.chunks_exact(self.0.inputs());
        matrix(py, py.detach(|| self.0.encode(rows)).into_values(), self.0.dim())
    }
}

#[pyclass(frozen, module = "palmgp._core")]
pub struct Dataset(pub Arc<data::Dataset>);

#[pymethods]
impl Dataset {
    /// A `job` shares the copying among its threads.
    #[new]
    #[pyo3(signature = (x, y, noise=None, features=None, job=None))]
    fn new(
        x: MatrixIn,
        y: VectorIn,
        noise: Option<MatrixIn>,
        features: Option<MatrixIn>,
        job: Option<&Job>,
    ) -> PyResult<Self> {
        let (mut x, y) = match job {
            Some(job) if x.shape()[1] > 0 && y.len() > parallel::STRETCH => {
                let (py, dim, both) = (x.py(), x.shape()[1], [values(&x), values(&y)]);
                let copy = |own: &[f64]| parallel::collect(own.len(), |i| own[i]);
                let copied = |_: &_| Ok((Points::new(copy(&both[0]), dim), copy(&both[1])));
                job.run(py, |runtime| runtime.run(copied))?
            }
            _ => (to_points(&x)?, to_vec(&y)),
        };
        if let Some(features) = features {
            let (rows, width) = (features.shape()[0], features.shape()[1]);
            if rows != x.len() {
                return Err(PyValueError::new_err("Expected features for each row."));
            }
            x = x.with_features(borrow_rows(&features, width)?.into_owned(), width);
        }
        let row =
            |&[share, known, spare, scatter]: &[f64; 4]| RowNoise { share, known, spare, scatter };
        let noise = noise.as_ref().map(|noise| borrow_rows(noise, 4)).transpose()?;
        let noise = noise.map(|values| values.as_chunks().0.iter().map(row).collect());
        Ok(Self(Arc::new(data::Dataset::new(x, y, noise)?)))
    }

    fn merged(&self, py: Python, job: &Job) -> PyResult<Self> {
        let merged = job.run(py, |runtime| runtime.run(|stop| self.0.merged(stop)))?;
        Ok(Self(merged.map_or_else(|| self.0.clone(), Arc::new)))
    }

    /// The pools and each row's site among them, if the rows are dense and noisy enough.
    #[pyo3(signature = (job, tiles = 1))]
    fn pooled<'py>(
        &self,
        py: Python<'py>,
        job: &Job,
        tiles: usize,
    ) -> PyResult<Option<(Self, Vector<'py, u32>)>> {
        let found =
            job.run(py, |runtime| runtime.run(|stop| design::pools(&self.0, tiles, stop)))?;
        Ok(found.map(|pools| (Self(Arc::new(pools.data)), pools.sites.into_pyarray(py))))
    }

    fn rounded(&self, py: Python, job: &Job) -> PyResult<Self> {
        job.run(py, |runtime| runtime.run(|_| Ok(Self(Arc::new(self.0.rounded())))))
    }

    fn take(&self, rows: VectorIn<u32>) -> PyResult<Self> {
        Ok(Self(Arc::new(self.0.select(&to_vec(&rows))?)))
    }

    fn __add__(&self, other: &Self) -> PyResult<Self> {
        Ok(Self(Arc::new(self.0.joined(&other.0)?)))
    }

    fn __len__(&self) -> usize {
        self.0.len()
    }

    #[getter]
    fn dim(&self) -> usize {
        self.0.dim()
    }

    fn x<'py>(&self, py: Python<'py>) -> PyResult<Matrix<'py>> {
        from_points(py, self.0.x())
    }

    fn features<'py>(&self, py: Python<'py>) -> PyResult<Option<Matrix<'py>>> {
        let x = self.0.x();
        (x.width() > 0).then(|| matrix(py, x.all_features().to_vec(), x.width())).transpose()
    }

    fn y<'py>(&self, py: Python<'py>) -> Vector<'py> {
        self.0.y().to_vec().into_pyarray(py)
    }

    fn noise<'py>(&self, py: Python<'py>) -> PyResult<Option<Matrix<'py>>> {
        let row = |noise: &RowNoise| [noise.share, noise.known, noise.spare, noise.scatter];
        self.0.all_noise().map(|all| matrix(py, all.iter().flat_map(row).collect(), 4)).transpose()
    }
}

/// The product of two matrices, of which no row depends on the others.
#[pyfunction]
pub fn product<'py>(job: &Job, left: MatrixIn<'py>, right: MatrixIn<'py>) -> PyResult<Matrix<'py>> {
    let (py, inner, width) = (left.py(), right.shape()[0], right.shape()[1]);
    if inner * width == 0 {
        return Err(PyValueError::new_err("Expected a matrix with some rows and columns."));
    }
    let (left, right) = (&*borrow_rows(&left, inner)?, &*borrow_rows(&right, width)?);
    let found = job.run(py, |runtime| runtime.run(|_| Ok(linalg::product(left, right, width))))?;
    matrix(py, found, width)
}

/// A list of sets of row numbers.
#[pyclass(frozen, module = "palmgp._core")]
pub struct Rows(pub Vec<Vec<u32>>);

#[pymethods]
impl Rows {
    #[new]
    fn new(sizes: VectorIn<u32>, rows: VectorIn<u32>) -> PyResult<Self> {
        let (sizes, rows) = (to_vec(&sizes), to_vec(&rows));
        if sizes.iter().map(|&size| u64::from(size)).sum::<u64>() != rows.len() as u64 {
            return Err(PyValueError::new_err("The sizes do not add up to the number of rows."));
        }
        let mut rows = rows.into_iter();
        Ok(Self(
            sizes.into_iter().map(|size| rows.by_ref().take(size as usize).collect()).collect(),
        ))
    }

    fn __len__(&self) -> usize {
        self.0.len()
    }

    fn __add__(&self, other: &Self) -> Self {
        Self([self.0.as_slice(), &other.0].concat())
    }

    fn take(&self, which: VectorIn<u32>) -> PyResult<Self> {
        let sets = to_vec(&which).into_iter().map(|k| self.0.get(k as usize).cloned());
        let sets = sets.collect::<Option<_>>();
        sets.map(Self).ok_or_else(|| PyValueError::new_err("There is no such set of rows."))
    }

    fn arrays<'py>(&self, py: Python<'py>) -> (Vector<'py, u32>, Vector<'py, u32>) {
        let sizes: Vec<u32> = self.0.iter().map(|rows| rows.len() as u32).collect();
        (sizes.into_pyarray(py), self.0.concat().into_pyarray(py))
    }
}

impl Rows {
    pub fn slices(&self) -> Vec<&[u32]> {
        self.0.iter().map(Vec::as_slice).collect()
    }
}
