//! A list of points, stored row by row.

use std::ops::Range;
use std::slice::ChunksExact;

/// `len` points of `dim` coordinates each.
///
/// Each may also carry `width` features, which play no part in any distance. To an expert that uses
/// them, each is a term of the surface whose coefficient is standard normal.
#[derive(Clone, Debug, PartialEq)]
pub struct Points {
    values: Vec<f64>,
    dim: usize,
    features: Vec<f64>,
    width: usize,
}

impl Points {
    /// # Panics
    /// If `dim` is zero or does not divide the number of values.
    pub fn new(values: Vec<f64>, dim: usize) -> Self {
        assert!(dim > 0 && values.len().is_multiple_of(dim));
        Self { values, dim, features: Vec::new(), width: 0 }
    }

    /// # Panics
    /// Unless there are `width` features for each point.
    pub fn with_features(self, features: Vec<f64>, width: usize) -> Self {
        assert_eq!(features.len(), self.len() * width);
        Self { features, width, ..self }
    }

    pub fn empty(dim: usize) -> Self {
        Self::new(Vec::new(), dim)
    }

    pub fn from_rows<R: AsRef<[f64]>>(rows: impl IntoIterator<Item = R>, dim: usize) -> Self {
        let mut points = Self::empty(dim);
        for row in rows {
            points.push(row.as_ref());
        }
        points
    }

    pub fn len(&self) -> usize {
        self.values.len() / self.dim
    }

    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    pub fn dim(&self) -> usize {
        self.dim
    }

    #[inline]
    pub fn row(&self, index: usize) -> &[f64] {
        &self.values[index * self.dim..][..self.dim]
    }

    pub fn rows(&self) -> ChunksExact<'_, f64> {
        self.values.chunks_exact(self.dim)
    }

    pub fn values(&self) -> &[f64] {
        &self.values
    }

    pub fn width(&self) -> usize {
        self.width
    }

    #[inline]
    pub fn features(&self, index: usize) -> &[f64] {
        &self.features[index * self.width..][..self.width]
    }

    pub fn all_features(&self) -> &[f64] {
        &self.features
    }

    pub fn into_values(self) -> Vec<f64> {
        self.values
    }

    #[inline]
    pub fn push(&mut self, row: &[f64]) {
        debug_assert_eq!((row.len(), self.width), (self.dim, 0));
        self.values.extend_from_slice(row);
    }

    pub fn select(&self, rows: &[u32]) -> Self {
        let mut values = vec![0.0; rows.len() * self.dim];
        // Axis by axis: a copy of a few values at a time would be a library call for each.
        for axis in 0..self.dim {
            for (point, &row) in values.chunks_exact_mut(self.dim).zip(rows) {
                point[axis] = self.values[row as usize * self.dim + axis];
            }
        }
        let mut features = Vec::with_capacity(rows.len() * self.width);
        for &row in rows.iter().take_while(|_| self.width > 0) {
            features.extend_from_slice(self.features(row as usize));
        }
        Self { values, features, ..*self }
    }

    /// The point numbers, in runs of `size`.
    pub fn batches(&self, size: usize) -> impl Iterator<Item = Range<usize>> {
        (0..self.len()).step_by(size).map(move |first| first..self.len().min(first + size))
    }
}

/// An axis-aligned box.
#[derive(Clone, Debug)]
pub struct Bounds {
    pub low: Vec<f64>,
    pub high: Vec<f64>,
}

impl Bounds {
    /// The smallest box that holds the points.
    pub fn around<'a>(points: impl IntoIterator<Item = &'a [f64]>, dim: usize) -> Self {
        let (mut low, mut high) = (vec![f64::INFINITY; dim], vec![f64::NEG_INFINITY; dim]);
        for point in points {
            for ((low, high), &x) in low.iter_mut().zip(&mut high).zip(point) {
                *low = low.min(x);
                *high = high.max(x);
            }
        }
        Self { low, high }
    }

    pub fn middle(&self) -> Vec<f64> {
        self.low.iter().zip(&self.high).map(|(low, high)| (low + high) / 2.0).collect()
    }

    pub fn width(&self, axis: usize) -> f64 {
        self.high[axis] - self.low[axis]
    }
}

/// The position of the largest value, the first among equals.
pub fn argmax(values: impl IntoIterator<Item = f64>) -> usize {
    let mut best = (0, f64::NEG_INFINITY);
    for (index, value) in values.into_iter().enumerate() {
        if value > best.1 {
            best = (index, value);
        }
    }
    best.0
}

#[inline]
pub fn squared_distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum()
}

/// A whole number that sorts as `f64::total_cmp` does, and is quicker to compare.
#[inline]
pub fn ordinal(x: f64) -> i64 {
    let bits = x.to_bits() as i64;
    bits ^ ((bits >> 63) as u64 >> 1) as i64
}

/// As `f64::min` where there is no NaN, in one instruction.
#[inline(always)]
pub fn lesser(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}
