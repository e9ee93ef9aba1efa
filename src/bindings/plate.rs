//! A plate for a raster, whose experts Python asks window by window.

use pyo3::prelude::*;

use super::arrays::{Matrix, MatrixIn, borrow_rows, matrix};
use super::job::Job;
use crate::parallel;
use crate::plate::{self, Claim, Reading};

#[pyclass(frozen, module = "palmgp._core")]
pub struct Mesh(pub plate::Mesh);

#[pymethods]
impl Mesh {
    #[getter]
    fn has_gaps(&self) -> bool {
        self.0.has_gaps()
    }

    fn nodes<'py>(&self, py: Python<'py>) -> PyResult<Matrix<'py>> {
        matrix(py, self.0.nodes().flatten().collect(), 2)
    }

    fn draw(&self, job: &Job, evidence: MatrixIn) -> PyResult<Option<Plate>> {
        let reading =
            |&[mean, doubt, amplitude]: &[f64; 3]| Reading { mean, doubt, amplitude, noise: 0.0 };
        let readings: Vec<_> =
            borrow_rows(&evidence, 3)?.as_chunks().0.iter().map(reading).collect();
        let (_, mut plates) = job.run(evidence.py(), |runtime| {
            runtime.run(|stop| plate::Plate::draw(&[(&self.0, &readings)], None, stop))
        })?;
        Ok(plates.pop().map(Plate))
    }
}

#[pyclass(frozen, module = "palmgp._core")]
pub struct Plate(plate::Plate);

#[pymethods]
impl Plate {
    fn at<'py>(&self, job: &Job, points: MatrixIn<'py>) -> PyResult<Matrix<'py>> {
        let values = borrow_rows(&points, 2)?;
        let places = values.as_chunks().0;
        let row =
            |Claim { reading, share, .. }| [reading.mean, reading.doubt, reading.amplitude, share];
        let claim = |i: usize| self.0.at(places[i]).map_or([0.0; 4], row);
        let found = job.run(points.py(), |runtime| {
            runtime.run(|_| Ok(parallel::collect(places.len(), claim)))
        })?;
        matrix(points.py(), found.into_flattened(), 4)
    }
}
