//! The fitted model. Any columns of the queries beyond their inputs are their features.

use numpy::{IntoPyArray, PyUntypedArrayMethods};
use pyo3::prelude::*;

use super::arrays::{
    Matrix, MatrixIn, Triplets, Vector, VectorIn, borrow_rows, from_points, matrix, to_featured,
    to_points, to_vec, triplets,
};
use super::data::{Coding, Dataset, Rows};
use super::experts::Source;
use super::job::Job;
use super::{memory, settings};
use crate::design::Globe;
use crate::ensemble;
use crate::expert::Expert;
use crate::kernel::Metric;
use crate::points::Points;

/// The experts' saved state, and the entries of their correlation matrix.
type Saved<'py> = (Bound<'py, PyAny>, (VectorIn<'py, u32>, VectorIn<'py, u32>, VectorIn<'py>));

#[pyclass(frozen, module = "palmgp._core")]
pub struct Infill(ensemble::Infill);

#[pymethods]
impl Infill {
    #[getter]
    fn stiffness(&self) -> f64 {
        self.0.stiffness()
    }
}

#[pyclass(frozen, weakref, module = "palmgp._core")]
pub struct Ensemble(ensemble::Ensemble<dyn Expert>);

impl Ensemble {
    fn placed(&self, points: &MatrixIn, metric: &[f64]) -> PyResult<(Points, Metric)> {
        let points = to_featured(points, self.0.data().dim())?;
        let metric = Metric::from_parameters(points.dim(), metric)?;
        Ok((points, metric))
    }
}

#[pymethods]
impl Ensemble {
    #[new]
    fn new(data: &Dataset, structure: &Bound<PyAny>) -> PyResult<Self> {
        let (routing, dependence) = settings::structure(structure, data.0.dim())?;
        Ok(Self(ensemble::Ensemble::new(data.0.clone(), routing, dependence)?))
    }

    #[pyo3(signature = (job, learner, centers, rows, saved=None))]
    fn add(
        &self,
        job: &Job,
        learner: &Bound<PyAny>,
        centers: MatrixIn,
        rows: &Rows,
        saved: Option<Saved>,
    ) -> PyResult<Self> {
        let cached: usize = self.0.parties().iter().map(|party| party.expert.cached_bytes()).sum();
        let source = Source::new(
            learner,
            saved.as_ref().map(|saved| &saved.0),
            self.0.data().dim(),
            memory::cache_bytes().saturating_sub(cached),
        )?;
        let known = saved.map(|(_, (k, j, rho))| {
            let pairs = to_vec(&k).into_iter().zip(to_vec(&j));
            pairs.zip(to_vec(&rho)).map(|((k, j), rho)| (k, j, rho)).collect()
        });
        let centers = to_points(&centers)?;
        job.run(learner.py(), |runtime| {
            runtime.span(0.0, 0.9);
            let new = source.recruit(runtime, self.0.data(), (&centers, &rows.slices()))?;
            runtime.span(0.9, 1.0);
            self.0.with(runtime, new, known).map(Self)
        })
    }

    fn keeping(&self, job: &Job, kept: VectorIn<bool>, data: &Dataset) -> PyResult<Self> {
        let (py, kept) = (kept.py(), to_vec(&kept));
        job.run(py, |runtime| self.0.keeping(runtime, &kept, data.0.clone()).map(Self))
    }

    fn __len__(&self) -> usize {
        self.0.parties().len()
    }

    /// Roughly the memory that it holds.
    #[getter]
    fn nbytes(&self) -> usize {
        let (data, parties) = (self.0.data(), self.0.parties().iter());
        let experts = parties.map(|party| party.expert.cached_bytes() + 8 * party.rows.len());
        8 * data.len() * (data.dim() + data.x().width() + 1) + experts.sum::<usize>()
    }

    fn data(&self) -> Dataset {
        Dataset(self.0.data().clone())
    }

    fn centers<'py>(&self, py: Python<'py>) -> PyResult<Matrix<'py>> {
        let centers = self.0.parties().iter().map(|party| &party.center);
        from_points(py, &Points::from_rows(centers, self.0.data().dim()))
    }

    fn rows(&self) -> Rows {
        Rows(self.0.parties().iter().map(|party| party.rows.clone()).collect())
    }

    fn correlation<'py>(&self, py: Python<'py>) -> Triplets<'py> {
        triplets(py, self.0.correlation().entries())
    }

    fn save_experts<'py>(&self, learner: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let experts: Vec<&dyn Expert> =
            self.0.parties().iter().map(|party| &*party.expert).collect();
        Source::new(learner, None, self.0.data().dim(), 0)?.save(learner.py(), &experts)
    }

    fn infill(
        &self,
        job: &Job,
        blend: &Bound<PyAny>,
        globe: Option<([f64; 3], f64)>,
        stiffness: Option<f64>,
    ) -> PyResult<Infill> {
        let (py, blend) = (blend.py(), settings::blend(blend, false)?);
        let globe = globe.map(|(center, radius)| Globe { center, radius });
        job.run(py, |runtime| self.0.infill(runtime, &blend, globe, stiffness).map(Infill))
    }

    #[pyo3(signature = (job, coding, x, blend, include_noise, infill=None))]
    fn predict<'py>(
        &self,
        job: &Job,
        coding: &Coding,
        x: MatrixIn<'py>,
        blend: &Bound<'py, PyAny>,
        include_noise: bool,
        infill: Option<&Infill>,
    ) -> PyResult<(Vector<'py>, Vector<'py>)> {
        let (py, blend) = (blend.py(), settings::blend(blend, include_noise)?);
        let rule = (&blend, infill.map(|infill| &infill.0));
        let coding = &coding.0.widened(x.shape()[1]);
        let queries = &*borrow_rows(&x, coding.inputs())?;
        let count = queries.len() / coding.inputs();
        let (mut means, mut variances) = (vec![0.0; count], vec![0.0; count]);
        job.run(py, |runtime| {
            self.0.predict(runtime, (coding, queries), rule, |i, result| {
                [means[i], variances[i]] = result
            })
        })?;
        Ok((means.into_pyarray(py), variances.into_pyarray(py)))
    }

    /// Per query, the mean and the variance, and then their derivatives along each coded input.
    #[pyo3(signature = (job, coding, x, blend, include_noise, infill=None))]
    fn gradient<'py>(
        &self,
        job: &Job,
        coding: &Coding,
        x: MatrixIn<'py>,
        blend: &Bound<'py, PyAny>,
        include_noise: bool,
        infill: Option<&Infill>,
    ) -> PyResult<Matrix<'py>> {
        let (py, blend) = (blend.py(), settings::blend(blend, include_noise)?);
        let rule = (&blend, infill.map(|infill| &infill.0));
        let coding = &coding.0.widened(x.shape()[1]);
        let queries = &*borrow_rows(&x, coding.inputs())?;
        let found = job.run(py, |runtime| self.0.gradient(runtime, (coding, queries), rule))?;
        matrix(py, found.into_flattened(), 2 * (1 + coding.dim()))
    }

    fn joint<'py>(
        &self,
        job: &Job,
        points: MatrixIn,
        blend: &Bound<'py, PyAny>,
        metric: Vec<f64>,
    ) -> PyResult<Matrix<'py>> {
        let (py, blend) = (blend.py(), settings::blend(blend, false)?);
        let (points, metric) = self.placed(&points, &metric)?;
        let found = job.run(py, |runtime| {
            let joint =
                |_, stop: &_| Ok(self.0.joint((&points, &metric), &blend, stop)?.into_symmetric());
            runtime.map(self.0.place(), 1, joint)
        })?;
        matrix(py, found.into_iter().next().unwrap_or_default(), points.len())
    }

    fn sample<'py>(
        &self,
        job: &Job,
        points: MatrixIn,
        blend: &Bound<'py, PyAny>,
        metric: Vec<f64>,
        draws: (usize, u64),
    ) -> PyResult<Matrix<'py>> {
        let (py, blend) = (blend.py(), settings::blend(blend, false)?);
        let (points, metric) = self.placed(&points, &metric)?;
        let found =
            job.run(py, |runtime| self.0.sample(runtime, (&points, &metric), &blend, draws))?;
        matrix(py, found, points.len())
    }

    fn variances_of_sums<'py>(
        &self,
        job: &Job,
        points: MatrixIn,
        blend: &Bound<'py, PyAny>,
        metric: Vec<f64>,
        sums: (PyRef<Rows>, VectorIn),
    ) -> PyResult<Vector<'py>> {
        let (py, blend) = (blend.py(), settings::blend(blend, false)?);
        let ((points, metric), sets) = (self.placed(&points, &metric)?, sums.0.slices());
        let sums = (&sets[..], &to_vec(&sums.1)[..]);
        let found = job.run(py, |runtime| {
            self.0.variances_of_sums(runtime, (&points, &metric), &blend, sums)
        })?;
        Ok(found.into_pyarray(py))
    }

    fn weights<'py>(
        &self,
        job: &Job,
        coding: &Coding,
        x: MatrixIn<'py>,
        blend: &Bound<'py, PyAny>,
    ) -> PyResult<Triplets<'py>> {
        let (py, blend) = (blend.py(), settings::blend(blend, true)?);
        let coding = &coding.0.widened(x.shape()[1]);
        let queries = &*borrow_rows(&x, coding.inputs())?;
        Ok(triplets(py, job.run(py, |runtime| self.0.weights(runtime, (coding, queries), &blend))?))
    }

    fn misfits<'py>(&self, py: Python<'py>, job: &Job) -> PyResult<Vector<'py>> {
        Ok(job.run(py, |runtime| self.0.misfits(runtime))?.into_pyarray(py))
    }

    fn horizons<'py>(&self, job: &Job, rows: VectorIn<'py, u32>) -> PyResult<Vector<'py>> {
        let (py, rows) = (rows.py(), to_vec(&rows));
        Ok(job.run(py, |runtime| self.0.horizons(runtime, &rows))?.into_pyarray(py))
    }

    fn usefulness<'py>(
        &self,
        job: &Job,
        rows: VectorIn<u32>,
        blend: &Bound<'py, PyAny>,
    ) -> PyResult<Vector<'py>> {
        let (py, blend, rows) = (blend.py(), settings::blend(blend, true)?, to_vec(&rows));
        Ok(job.run(py, |runtime| self.0.usefulness(runtime, &rows, &blend))?.into_pyarray(py))
    }

    fn predict_left_out<'py>(
        &self,
        py: Python<'py>,
        job: &Job,
        rows: VectorIn<u32>,
        blends: Vec<(Bound<PyAny>, bool)>,
    ) -> PyResult<Vec<Matrix<'py>>> {
        let blends = blends
            .iter()
            .map(|(blend, noise)| settings::blend(blend, *noise))
            .collect::<PyResult<Vec<_>>>()?;
        let rows = to_vec(&rows);
        let results = job.run(py, |runtime| self.0.predict_left_out(runtime, &rows, &blends))?;
        results.into_iter().map(|result| matrix(py, result.into_flattened(), 3)).collect()
    }
}
