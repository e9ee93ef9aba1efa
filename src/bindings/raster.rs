//! Filling a raster.

use numpy::{IntoPyArray, PyUntypedArrayMethods};
use pyo3::prelude::*;

use super::arrays::{Matrix, MatrixIn, Vector, VectorIn, borrow_rows, matrix, to_vec};
use super::job::Job;
use super::plate::Mesh;
use super::settings;
use crate::raster::{self, Area, Window};

/// The first row and column of some cells, their values, and a row of features for each.
type WindowIn<'py> = ([usize; 2], MatrixIn<'py>, MatrixIn<'py>);

fn area([top, bottom, left, right]: [usize; 4]) -> Area {
    Area { rows: top..bottom, columns: left..right }
}

fn with_window<T>(given: &WindowIn, work: impl FnOnce(&Window) -> PyResult<T>) -> PyResult<T> {
    let ([top, left], values, features) = given;
    let (height, width) = (values.shape()[0], values.shape()[1]);
    let area = Area { rows: *top..top + height, columns: *left..left + width };
    let (values, features) =
        (borrow_rows(values, width)?, borrow_rows(features, features.shape()[1])?);
    work(&Window::new(area, &values, &features)?)
}

#[pyclass(frozen, module = "palmgp._core")]
pub struct Grid(raster::Grid);

#[pymethods]
impl Grid {
    #[new]
    fn new(y: VectorIn, x: VectorIn, radius: Option<f64>) -> PyResult<Self> {
        Ok(Self(raster::Grid::new([to_vec(&y), to_vec(&x)], radius)?))
    }

    /// Each row and column in `places`, on a flat map around the first.
    fn points<'py>(&self, places: MatrixIn<'py>) -> PyResult<Matrix<'py>> {
        let values = borrow_rows(&places, 2)?;
        let cells = values.as_chunks().0;
        let frame = self.0.frame(cells.first().copied().unwrap_or_default());
        matrix(places.py(), cells.iter().flat_map(|&place| frame.point(place)).collect(), 2)
    }
}

#[pyclass(module = "palmgp._core")]
pub struct Pyramid(raster::Pyramid);

#[pymethods]
impl Pyramid {
    #[new]
    fn new(grid: &Grid, averages: bool, features: usize) -> Self {
        Self(raster::Pyramid::new(grid.0.clone(), averages, features))
    }

    fn add(&mut self, window: WindowIn) -> PyResult<()> {
        with_window(&window, |window| Ok(self.0.add(window)?))
    }

    fn gaps(&self, block: [usize; 4]) -> usize {
        self.0.gaps(&area(block))
    }

    fn mesh(&self, py: Python, job: &Job) -> PyResult<Mesh> {
        job.run(py, |runtime| runtime.run(|stop| self.0.mesh(stop))).map(Mesh)
    }
}

#[pyclass(frozen, module = "palmgp._core")]
pub struct Filler(raster::Filler);

#[pymethods]
impl Filler {
    #[new]
    fn new(learner: &Bound<PyAny>, size: usize) -> PyResult<Self> {
        Ok(Self(raster::Filler::new(settings::gp_learner(learner, usize::MAX)?, size)?))
    }

    fn fill<'py>(
        &self,
        job: &Job,
        pyramid: &Pyramid,
        window: WindowIn,
        block: [usize; 4],
        wanted: VectorIn<'py, bool>,
    ) -> PyResult<(Vector<'py, u32>, Matrix<'py>)> {
        let (py, wanted) = (wanted.py(), to_vec(&wanted));
        let block = area(block);
        let (cells, found) = with_window(&window, |window| {
            job.run(py, |runtime| self.0.fill(runtime, (&pyramid.0, window), &block, &wanted))
        })?;
        let found = found.iter().flat_map(|found| [found.value, found.variance, found.amplitude]);
        Ok((cells.into_pyarray(py), matrix(py, found.collect(), 3)?))
    }
}
