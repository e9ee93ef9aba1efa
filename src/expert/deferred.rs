//! An expert that is fitted when it is first asked, so that opening a stored model costs little.

use std::sync::{Arc, OnceLock};

use super::{Expert, Home, Learner, Moments};
use crate::error::Result;
use crate::linalg::Square;
use crate::points::Points;

/// The value in `cell`, which `build` makes if there is none.
///
/// Two threads may both build it. Neither waits, since a forked child would wait for ever.
pub fn once<T>(cell: &OnceLock<T>, build: impl FnOnce() -> Result<T>) -> Result<&T> {
    match cell.get() {
        Some(value) => Ok(value),
        None => build().map(|value| cell.get_or_init(|| value)),
    }
}

/// For a learner whose rows determine its expert, and whose experts have no affinity.
pub struct Deferred<L: Learner> {
    learner: Arc<L>,
    fitted: OnceLock<L::Expert>,
}

impl<L: Learner> Deferred<L> {
    pub fn new(learner: Arc<L>) -> Self {
        Self { learner, fitted: OnceLock::new() }
    }

    fn fitted(&self, home: Home) -> Result<&L::Expert> {
        once(&self.fitted, || self.learner.fit(home))
    }
}

impl<L: Learner + Send + 'static> Expert for Deferred<L> {
    fn predict(&self, home: Home, queries: &Points) -> Result<Vec<Moments>> {
        self.fitted(home)?.predict(home, queries)
    }

    fn gradient(&self, home: Home, queries: &Points) -> Result<Vec<Moments>> {
        self.fitted(home)?.gradient(home, queries)
    }

    fn error_covariance(&self, home: Home, queries: &Points) -> Result<Square> {
        self.fitted(home)?.error_covariance(home, queries)
    }
}
