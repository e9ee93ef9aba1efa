//! What the ensemble needs of a local model, and the built-in ones.
//!
//! Every method takes a batch, so that an expert can vectorise, or cross into another language once
//! per batch. Inputs and responses are in coded units.

pub mod deferred;
pub mod gp;
pub mod polynomial;
pub mod regression;

use std::any::Any;

use crate::data::Dataset;
use crate::error::{Error, Result, ensure};
use crate::linalg::Square;
use crate::points::Points;
use crate::runtime::{Place, Stop};

/// One expert's part of the data. The ensemble owns it and lends it to each call, so an expert may
/// keep next to nothing and rebuild what it needs.
#[derive(Clone, Copy)]
pub struct Home<'a> {
    pub data: &'a Dataset,
    pub center: &'a [f64],
    pub rows: &'a [u32],
    pub stop: &'a Stop,
}

/// One expert's prediction at one point.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Moments {
    pub mean: f64,
    /// The variance of the surface itself.
    pub latent: f64,
    /// The further variance of a new observation.
    pub noise: f64,
    /// The positive variance by which the expert is weighed. It should leave out the expert's own
    /// amplitude, or the expert of a flat region would claim its rough neighbour's ground.
    pub doubt: f64,
}

/// A fitted local model. Its moments must be continuous in the query.
pub trait Expert: Any + Send + Sync {
    /// The moments at each query. None may depend on the rest of the batch.
    fn predict(&self, home: Home, queries: &Points) -> Result<Vec<Moments>>;

    /// For each query in turn, its moments and then their derivatives along each axis.
    fn gradient(&self, home: Home, queries: &Points) -> Result<Vec<Moments>>;

    /// The lower triangle of the covariance of the expert's errors at the queries, on a scale that
    /// experts of its kind share. By default they all move together.
    fn error_covariance(&self, _home: Home, queries: &Points) -> Result<Square> {
        let mut ones = Square::zeros(queries.len());
        (0..queries.len()).for_each(|j| ones.column_mut(j).fill(1.0));
        Ok(ones)
    }

    /// The same, if the expert had the rows of this `home` in place of its own.
    fn error_covariance_with(&self, _home: Home, _queries: &Points) -> Result<Square> {
        Err(Error::Invalid("This expert cannot take other rows.".into()))
    }

    /// The moments at each of the training `rows`, as if that row had not been seen.
    /// The noise is that row's own. By default the expert must really not have seen them.
    fn predict_left_out(&self, home: Home, rows: &[u32]) -> Result<Vec<Moments>> {
        ensure!(
            !rows.iter().any(|row| home.rows.contains(row)),
            "This expert cannot leave a row out."
        );
        self.predict(home, &home.data.x().select(rows))
    }

    /// Whether the expert has its own [`Expert::affinity`]. If not, its correlation with another is
    /// the empirical correlation of their means.
    fn has_affinity(&self) -> bool {
        false
    }

    /// For each site, from 0 to 1, how much of an observation there the expert's rows explain.
    fn affinity(&self, _home: Home, _sites: &Points) -> Result<Vec<f64>> {
        Err(Error::Invalid("This expert has no correlation of its own.".into()))
    }

    /// A lower bound on the latent variance within `radius` of a point where it is `latent`.
    fn least_latent(&self, _latent: f64, _radius: f64) -> f64 {
        0.0
    }

    /// The memory held by what the expert could rebuild from its rows.
    fn cached_bytes(&self) -> usize {
        0
    }

    /// Where the expert's methods may be called.
    fn place(&self) -> Place {
        Place::Pool
    }
}

/// The settings from which experts are fitted.
pub trait Learner: Sync {
    type Expert: Expert;

    fn fit(&self, home: Home) -> Result<Self::Expert>;

    /// Where [`Learner::fit`] may be called.
    fn place(&self) -> Place {
        Place::Pool
    }
}
