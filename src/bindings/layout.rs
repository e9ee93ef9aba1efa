//! Placing centres and choosing rows.

use numpy::IntoPyArray;
use pyo3::prelude::*;

use super::arrays::{Matrix, MatrixIn, Vector, VectorIn, from_points, matrix, to_points, to_vec};
use super::data::{Dataset, Rows};
use super::job::Job;
use super::settings;
use crate::aggregate::Window;
use crate::design::{self, Globe, Site};
use crate::error::{Result, ensure};
use crate::kernel::Metric;
use crate::neighbors::{Neighbor, Tree, scan};
use crate::parallel;
use crate::points::{Bounds, Points};
use crate::runtime::{Place, Stop};

#[pyclass(frozen, module = "palmgp._core")]
pub struct Layout(pub design::Layout);

impl Layout {
    pub fn points(&self, array: &MatrixIn) -> Result<Points> {
        let points = to_points(array)?;
        self.0.data().check_points(&points)?;
        ensure!(!points.is_empty(), "Expected at least one point.");
        Ok(points)
    }
}

#[pymethods]
impl Layout {
    #[new]
    fn new(py: Python, job: &Job, data: &Dataset, metric: Vec<f64>, seed: u64) -> PyResult<Self> {
        let metric = Metric::from_parameters(data.0.dim(), &metric)?;
        job.run(py, |runtime| {
            runtime.run(|stop| design::Layout::new(data.0.clone(), metric, seed, stop).map(Self))
        })
    }

    fn cell_centers<'py>(
        &self,
        job: &Job,
        members: VectorIn<'py, u32>,
        count: usize,
    ) -> PyResult<Matrix<'py>> {
        let (py, members) = (members.py(), to_vec(&members));
        let centers =
            job.run(py, |runtime| runtime.run(|stop| self.0.cell_centers(&members, count, stop)))?;
        from_points(py, &centers)
    }

    fn territories(
        &self,
        job: &Job,
        members: VectorIn<u32>,
        centers: MatrixIn,
        ranks: u8,
    ) -> PyResult<Rows> {
        let (py, members, centers) = (members.py(), to_vec(&members), self.points(&centers)?);
        job.run(py, |runtime| {
            runtime.run(|stop| self.0.territories(&members, &centers, ranks.into(), stop).map(Rows))
        })
    }

    fn gap_centers<'py>(
        &self,
        job: &Job,
        centers: MatrixIn<'py>,
        corners: MatrixIn,
        globe: Option<([f64; 3], f64)>,
        limit: usize,
    ) -> PyResult<Matrix<'py>> {
        let (py, centers, corners) = (centers.py(), self.points(&centers)?, self.points(&corners)?);
        let globe = globe.map(|(center, radius)| Globe { center, radius });
        let region = (Bounds::around(corners.rows(), corners.dim()), globe);
        let found = job.run(py, |runtime| {
            runtime.run(|stop| self.0.gap_centers(&centers, region, limit, stop))
        })?;
        from_points(py, &found)
    }

    fn spacings<'py>(
        &self,
        py: Python<'py>,
        job: &Job,
        centers: MatrixIn,
    ) -> PyResult<Vector<'py>> {
        let placed = self.0.metric().applied_to_all(&self.points(&centers)?);
        let spacings = job.run(py, |runtime| {
            runtime.run(|stop| Ok(design::spacings(&placed, &Tree::new(&placed, stop)?)))
        })?;
        Ok(spacings.into_pyarray(py))
    }

    fn window_factor(
        &self,
        py: Python,
        job: &Job,
        centers: MatrixIn,
        sample: MatrixIn,
        active: f64,
    ) -> PyResult<f64> {
        let (centers, sample) = (self.points(&centers)?, self.points(&sample)?);
        let bounds = Bounds::around(sample.rows(), sample.dim());
        job.run(py, |runtime| {
            runtime.run(|stop| {
                let mut window =
                    Window::new(&centers, &bounds, self.0.metric().clone(), 1.0, stop)?;
                window.calibrate(&sample, active, stop)?;
                Ok(window.factor())
            })
        })
    }

    fn nearest<'py>(
        &self,
        py: Python<'py>,
        job: &Job,
        points: MatrixIn,
        count: usize,
    ) -> PyResult<(Matrix<'py, u32>, Matrix<'py>)> {
        let (points, count) = (self.points(&points)?, count.min(self.0.data().len()));
        neighbors(py, job, count, |stop| self.0.nearest(&points, count, stop))
    }

    #[pyo3(signature = (job, design, centers, reaches=None, holes=None, parameters=None, territories=None, without=None))]
    #[expect(clippy::too_many_arguments, reason = "Python passes the last five by name")]
    fn select(
        &self,
        job: &Job,
        design: &Bound<PyAny>,
        centers: MatrixIn,
        reaches: Option<VectorIn>,
        holes: Option<(MatrixIn, VectorIn)>,
        parameters: Option<MatrixIn>,
        territories: Option<&Rows>,
        without: Option<(VectorIn<u32>, VectorIn<u32>)>,
    ) -> PyResult<Rows> {
        let without = without.map(|(all, own)| (to_vec(&all), to_vec(&own)));
        let (py, design, centers) =
            (design.py(), settings::design(design)?, self.points(&centers)?);
        let parameters = parameters.as_ref().map(to_points).transpose()?;
        let reaches = reaches.as_ref().map_or(vec![0.0; centers.len()], to_vec);
        let holes =
            holes.map(|(at, radii)| self.points(&at).map(|at| (at, to_vec(&radii)))).transpose()?;
        job.run(py, |runtime| {
            ensure!(
                reaches.len() == centers.len()
                    && holes
                        .as_ref()
                        .is_none_or(|(at, radii)| [at.len(), radii.len()] == [centers.len(); 2]),
                "Expected one reach and hole for each centre."
            );
            ensure!(
                territories.is_none_or(|own| own.0.len() == centers.len()),
                "Expected a territory for each centre."
            );
            ensure!(
                without.as_ref().is_none_or(|(_, own)| own.len() == centers.len()),
                "Expected a label for each centre."
            );
            let site = |k| Site {
                without: without.as_ref().map(|(all, own)| (all.as_slice(), own[k])),
                center: centers.row(k),
                reach: reaches[k],
                hole: holes.as_ref().map(|(at, radii)| (at.row(k), radii[k])),
                territory: territories.map_or(&[], |own| &own.0[k]),
            };
            ensure!(
                parameters.as_ref().is_none_or(|own| own.len() == centers.len()),
                "Expected parameters for each centre."
            );
            let select = |k, stop: &Stop| match &parameters {
                Some(own) => self.0.select(&design.with_parameters(own.row(k))?, site(k), stop),
                None => self.0.select(&design, site(k), stop),
            };
            runtime.span(0.0, 1.0);
            runtime.map(Place::Pool, centers.len(), select).map(Rows)
        })
    }
}

/// The rows and distances of the `count` neighbours that `find` gives for each query.
fn neighbors<'py>(
    py: Python<'py>,
    job: &Job,
    count: usize,
    find: impl Fn(&Stop) -> Result<Vec<Neighbor>> + Sync,
) -> PyResult<(Matrix<'py, u32>, Matrix<'py>)> {
    let (rows, distances) = job.run(py, |runtime| {
        runtime.run(|stop| {
            let found = find(stop)?;
            let distances = parallel::collect(found.len(), |i| found[i].squared_distance.sqrt());
            Ok((parallel::collect(found.len(), |i| found[i].index), distances))
        })
    })?;
    Ok((matrix(py, rows, count)?, matrix(py, distances, count)?))
}

/// As `Layout.nearest`, for so few queries that a layout would not pay.
#[pyfunction]
pub fn nearest<'py>(
    job: &Job,
    points: MatrixIn<'py>,
    queries: MatrixIn,
    count: usize,
) -> PyResult<(Matrix<'py, u32>, Matrix<'py>)> {
    let (py, points, queries) = (points.py(), to_points(&points)?, to_points(&queries)?);
    neighbors(py, job, count, |stop| {
        ensure!(
            points.dim() == queries.dim() && (1..=points.len()).contains(&count),
            "Expected queries like the points, and no more neighbours than there are points."
        );
        scan(&points, &queries, count, stop)
    })
}

#[pyfunction]
pub fn maximin<'py>(
    py: Python<'py>,
    job: &Job,
    points: MatrixIn,
    count: usize,
    buffered: bool,
    seed: u64,
) -> PyResult<Vector<'py, u32>> {
    let points = to_points(&points)?;
    let rows = job.run(py, |runtime| {
        runtime.run(|stop| design::maximin(&points, count, buffered, seed, stop))
    })?;
    Ok(rows.into_pyarray(py))
}
