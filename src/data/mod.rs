//! The training data in coded units, where inputs and response are of order one.

mod coding;
mod replicates;

pub use coding::Coding;
use coding::LIMIT;

use crate::error::{Result, ensure};
use crate::parallel;
use crate::points::Points;

/// The most rows that one expert may have.
pub const MOST_ROWS: usize = 4096;

/// What is known of the noise on one row, which may be the mean of several observations.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RowNoise {
    /// The share of the nugget that is left after averaging: 1/m for m observations.
    /// It is above one for a doubtful row, which then counts for less.
    pub share: f64,
    /// A variance stated by the user, added to the nugget's share.
    pub known: f64,
    /// The degrees of freedom among the row's observations.
    pub spare: f64,
    /// Their sum of squares about the mean.
    pub scatter: f64,
}

impl RowNoise {
    pub const SINGLE: Self = Self { share: 1.0, known: 0.0, spare: 0.0, scatter: 0.0 };

    fn is_valid(&self) -> bool {
        let amounts = [self.known, self.spare, self.scatter];
        (1e-12..=1e60).contains(&self.share) && amounts.iter().all(|a| (0.0..1e200).contains(a))
    }

    pub fn variance(&self, nugget: f64) -> f64 {
        self.share * nugget + self.known
    }

    /// A row's weight in a mean: by its known variance if it has one.
    #[inline]
    pub fn weight(&self) -> f64 {
        if self.known > 0.0 { self.known.max(1e-100).recip() } else { self.share.recip() }
    }

    /// The mean of some responses, and its noise. Each may itself be the mean of several.
    pub fn pooled(rows: impl Iterator<Item = (f64, Self)> + Clone) -> (f64, Self) {
        let sum = |term: &dyn Fn(f64, Self) -> f64| rows.clone().map(|(y, n)| term(y, n)).sum();
        if rows.clone().any(|(_, noise)| noise.known > 0.0) {
            let precision = |noise: Self| noise.known.max(1e-100).recip();
            let total: f64 = sum(&|_, noise| precision(noise));
            let mean = sum(&|y, noise| precision(noise) / total * y);
            let share = sum(&|_, noise| (precision(noise) / total).powi(2) * noise.share);
            return (mean, Self { share, known: 1.0 / total, ..Self::SINGLE });
        }
        let count: f64 = sum(&|_, noise| noise.share.recip());
        let mean = sum(&|y, noise| y / noise.share) / count;
        let scatter = sum(&|y, noise| noise.scatter + (y - mean).powi(2) / noise.share);
        let spare = sum(&|_, noise| noise.spare + 1.0) - 1.0;
        (mean, Self { share: 1.0 / count, known: 0.0, spare, scatter })
    }
}

#[derive(Clone)]
pub struct Dataset {
    x: Points,
    y: Vec<f64>,
    /// `None` when every row is [`RowNoise::SINGLE`].
    noise: Option<Vec<RowNoise>>,
}

impl Dataset {
    pub fn new(x: Points, y: Vec<f64>, noise: Option<Vec<RowNoise>>) -> Result<Self> {
        let rows = x.len();
        ensure!(
            (1..u32::MAX as usize).contains(&rows),
            "Expected from 1 to {} rows, got {rows}.",
            u32::MAX - 1
        );
        ensure!(
            y.len() == rows && noise.as_ref().is_none_or(|noise| noise.len() == rows),
            "X has {rows} rows, but y or its noise has another number."
        );
        ensure!(
            x.values().iter().chain(x.all_features()).all(|x| x.abs() <= LIMIT)
                && y.iter().all(|y| y.abs() < 1e100),
            "The training data has NaN, or values far beyond the rest. Drop or impute those rows."
        );
        ensure!(
            noise.iter().flatten().all(RowNoise::is_valid),
            "A row's noise is negative, or out of all proportion to y. Check noise_var."
        );
        Ok(Self { x, y, noise })
    }

    /// These rows, and then those of `other`.
    pub fn joined(&self, other: &Self) -> Result<Self> {
        let (own, new) = (&self.x, &other.x);
        ensure!(
            (own.dim(), own.width()) == (new.dim(), new.width()),
            "The two data sets differ in dimension."
        );
        let noise = [self, other]
            .into_iter()
            .flat_map(|data| (0..data.len() as u32).map(|row| data.noise(row)));
        Ok(Self {
            x: Points::new([own.values(), new.values()].concat(), own.dim())
                .with_features([own.all_features(), new.all_features()].concat(), own.width()),
            y: [self.y(), other.y()].concat(),
            noise: (self.noise.is_some() || other.noise.is_some()).then(|| noise.collect()),
        })
    }

    /// The inputs and responses rounded to multiples of 2⁻³⁰.
    pub fn rounded(&self) -> Self {
        let steps = f64::from(1 << 30);
        let round = |values: &[f64]| {
            parallel::collect(values.len(), |i| (values[i] * steps).round_ties_even() / steps)
        };
        Self {
            x: Points::new(round(self.x.values()), self.dim())
                .with_features(round(self.x.all_features()), self.x.width()),
            y: round(&self.y),
            noise: self.noise.clone(),
        }
    }

    /// Only the given rows.
    pub fn select(&self, rows: &[u32]) -> Result<Self> {
        self.check_rows(rows)?;
        let noise = self.noise.as_ref().map(|_| rows.iter().map(|&row| self.noise(row)).collect());
        Ok(Self {
            x: self.x.select(rows),
            y: rows.iter().map(|&row| self.y[row as usize]).collect(),
            noise,
        })
    }

    pub fn len(&self) -> usize {
        self.y.len()
    }

    pub fn is_empty(&self) -> bool {
        self.y.is_empty()
    }

    pub fn dim(&self) -> usize {
        self.x.dim()
    }

    pub fn x(&self) -> &Points {
        &self.x
    }

    pub fn y(&self) -> &[f64] {
        &self.y
    }

    pub fn all_noise(&self) -> Option<&[RowNoise]> {
        self.noise.as_deref()
    }

    #[inline]
    pub fn noise(&self, row: u32) -> RowNoise {
        self.noise.as_ref().map_or(RowNoise::SINGLE, |noise| noise[row as usize])
    }

    /// The inputs of the given rows.
    pub fn inputs<'a>(&'a self, rows: &'a [u32]) -> impl ExactSizeIterator<Item = &'a [f64]> {
        rows.iter().map(|&row| self.x.row(row as usize))
    }

    /// Fails unless there is at least one row, and all of them exist.
    pub fn check_rows(&self, rows: &[u32]) -> Result<()> {
        ensure!(
            !rows.is_empty() && rows.iter().all(|&row| (row as usize) < self.len()),
            "Expected some row numbers below {}.",
            self.len()
        );
        Ok(())
    }

    /// Fails unless the points are finite, and have the data's dimension and its features or none.
    pub fn check_points(&self, points: &Points) -> Result<()> {
        ensure!(
            points.dim() == self.dim()
                && [0, self.x.width()].contains(&points.width())
                && points.values().iter().chain(points.all_features()).all(|x| x.abs() < 1e30),
            "Expected finite points with {} coordinates.",
            self.dim()
        );
        Ok(())
    }
}
