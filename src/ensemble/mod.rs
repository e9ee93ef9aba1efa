//! Centres, experts and their correlations: the fitted model.
//!
//! An ensemble never changes. Adding or removing experts makes a new one that shares the rest, so
//! threads can predict from one freely, and a failed update loses nothing.

mod chart;
mod diagnose;
mod gradient;
mod infill;
mod joint;
mod lone;
mod predict;
mod sample;
mod screen;
mod shares;
mod table;
mod walk;

use std::sync::Arc;

pub use infill::Infill;
pub use lone::{predict_locally, trial};
pub use predict::Weights;

use crate::aggregate::{Correlation, Party, Window, correlate};
use crate::data::{Dataset, MOST_ROWS};
use crate::error::{Result, ensure};
use crate::expert::{Expert, Home};
use crate::kernel::Metric;
use crate::parallel;
use crate::points::{Bounds, Points};
use crate::runtime::{Place, Runtime};

/// Which experts speak at a query.
#[derive(Clone, Debug)]
pub enum Routing {
    All,
    /// Those within a smooth window. Each is correlated with its `neighbors` nearest; any other
    /// pair that meets counts as fully correlated, which can only widen an interval.
    Window {
        metric: Metric,
        factor: f64,
        neighbors: usize,
    },
    /// Only the one with the nearest centre. The surface jumps.
    Nearest,
}

/// How the correlation between two experts is found.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Dependence {
    /// It is zero.
    Independent,
    /// It is estimated from each one's predictions at the other's rows.
    Estimated,
    /// It is one if they share a row, and otherwise estimated.
    Sharing,
}

pub struct Ensemble<E: ?Sized> {
    data: Arc<Dataset>,
    bounds: Bounds,
    routing: Routing,
    dependence: Dependence,
    parties: Vec<Arc<Party<E>>>,
    window: Option<Window>,
    correlation: Correlation,
}

/// Makes one expert for each centre and set of rows.
pub fn recruit<E: ?Sized + Send>(
    runtime: &Runtime,
    place: Place,
    data: &Dataset,
    (centers, rows): (&Points, &[&[u32]]),
    make: impl Fn(usize, Home) -> Result<Box<E>> + Sync,
) -> Result<Vec<Party<E>>> {
    data.check_points(centers)?;
    ensure!(centers.len() == rows.len(), "Expected one set of rows for each centre.");
    runtime.map(place, rows.len(), |k, stop| {
        let (center, rows) = (centers.row(k), rows[k]);
        data.check_rows(rows)?;
        ensure!(rows.len() <= MOST_ROWS, "An expert can have at most {MOST_ROWS} rows.");
        let expert = make(k, Home { data, center, rows, stop })?;
        Ok(Party { center: center.to_vec(), rows: rows.to_vec(), expert })
    })
}

impl<E: Expert + ?Sized> Ensemble<E> {
    /// An ensemble with no experts yet.
    pub fn new(data: Arc<Dataset>, routing: Routing, dependence: Dependence) -> Result<Self> {
        Ok(Self {
            bounds: Bounds::around(data.x().rows(), data.dim()),
            data,
            routing,
            dependence,
            parties: Vec::new(),
            window: None,
            correlation: Correlation::new(0, 0.0, [])?,
        })
    }

    pub fn data(&self) -> &Arc<Dataset> {
        &self.data
    }

    pub fn parties(&self) -> &[Arc<Party<E>>] {
        &self.parties
    }

    pub fn correlation(&self) -> &Correlation {
        &self.correlation
    }

    /// Where the experts may be called.
    pub fn place(&self) -> Place {
        self.parties.first().map_or(Place::Pool, |party| party.expert.place())
    }

    /// With more experts. Only the correlations that involve a new one are estimated, and none if
    /// they are `known`.
    pub fn with(
        &self,
        runtime: &Runtime,
        new: Vec<Party<E>>,
        known: Option<Vec<(u32, u32, f64)>>,
    ) -> Result<Self> {
        let parties = self.parties.iter().cloned().chain(new.into_iter().map(Arc::new)).collect();
        let mut grown = self.uncorrelated(runtime, parties)?;
        let entries = match known {
            Some(entries) => entries,
            None => {
                let pairs = runtime.run(|_| grown.pairs_from(self.parties.len()))?;
                let parties: Vec<&Party<E>> = grown.parties.iter().map(Arc::as_ref).collect();
                let sharing = self.dependence == Dependence::Sharing;
                correlate(runtime, &self.data, &parties, &pairs, sharing)?
            }
        };
        grown.set_correlation(self.correlation.entries().chain(entries))?;
        Ok(grown)
    }

    /// Only the experts marked in `kept`, on `data`, in which their rows must be as they were.
    pub fn keeping(&self, runtime: &Runtime, kept: &[bool], data: Arc<Dataset>) -> Result<Self> {
        ensure!(
            kept.len() == self.parties.len()
                && data.len() >= self.data.len()
                && data.dim() == self.data.dim(),
            "Expected a mark for each expert, and data with all the earlier rows."
        );
        let (mut parties, mut numbers) = (Vec::new(), Vec::new());
        for (party, &keep) in self.parties.iter().zip(kept) {
            numbers.push(keep.then_some(parties.len() as u32));
            parties.extend(keep.then(|| party.clone()));
        }
        let mut shrunk = Self::new(data, self.routing.clone(), self.dependence)?
            .uncorrelated(runtime, parties)?;
        let renumbered = |(k, j, rho)| Some((numbers[k as usize]?, numbers[j as usize]?, rho));
        shrunk.set_correlation(self.correlation.entries().filter_map(renumbered))?;
        Ok(shrunk)
    }

    fn uncorrelated(&self, runtime: &Runtime, parties: Vec<Arc<Party<E>>>) -> Result<Self> {
        let dim = self.data.dim();
        let centers = Points::from_rows(parties.iter().map(|party| &party.center), dim);
        let shape = match &self.routing {
            Routing::All => None,
            Routing::Window { metric, factor, .. } => Some((metric.clone(), *factor)),
            Routing::Nearest => Some((Metric::identity(dim), 1.0)),
        };
        let build = |(metric, factor)| {
            runtime.run(|stop| Window::new(&centers, &self.bounds, metric, factor, stop))
        };
        Ok(Self {
            data: self.data.clone(),
            bounds: self.bounds.clone(),
            routing: self.routing.clone(),
            dependence: self.dependence,
            window: shape.map(build).transpose()?,
            correlation: Correlation::new(0, 0.0, [])?,
            parties,
        })
    }

    fn set_correlation(&mut self, entries: impl Iterator<Item = (u32, u32, f64)>) -> Result<()> {
        let elsewhere = f64::from(self.dependence != Dependence::Independent);
        self.correlation = Correlation::new(self.parties.len(), elsewhere, entries)?;
        Ok(())
    }

    /// The pairs worth correlating that include an expert numbered `first` or higher.
    fn pairs_from(&self, first: usize) -> Result<Vec<(u32, u32)>> {
        let new = first as u32..self.parties.len() as u32;
        Ok(match (&self.routing, &self.window) {
            _ if self.dependence == Dependence::Independent => Vec::new(),
            (Routing::Window { neighbors, .. }, Some(window)) => {
                let near = |k: usize| {
                    let key =
                        |j: u32| u64::from(j.max(k as u32)) << 32 | u64::from(j.min(k as u32));
                    window.neighbors(k, *neighbors).map(key).collect::<Vec<_>>()
                };
                let keys = parallel::map(new.len(), |i| Ok(near(first + i)))?.concat();
                let runs = parallel::sorted_runs(keys.len(), |i| keys[i], |&key| key);
                let mut keys = runs.concat();
                keys.dedup();
                keys.into_iter().map(|key| ((key >> 32) as u32, key as u32)).collect()
            }
            _ => new.flat_map(|k| (0..k).map(move |j| (k, j))).collect(),
        })
    }
}
