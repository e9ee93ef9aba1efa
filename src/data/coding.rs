//! From the user's inputs to coded ones.

use crate::error::{Result, ensure};
use crate::points::Points;

/// Coded inputs stop here, so that their powers and squared distances stay finite.
pub(super) const LIMIT: f64 = 1e15;

/// Coded input j is `(x[columns[j]] - offsets[j]) / scales[j]`. Other columns are ignored.
#[derive(Clone, Debug)]
pub struct Coding {
    inputs: usize,
    axes: Vec<(usize, f64, f64)>,
    /// How many features follow the user's columns. They are coded already.
    width: usize,
}

impl Coding {
    pub fn new(inputs: usize, columns: &[usize], offsets: &[f64], scales: &[f64]) -> Result<Self> {
        let axes: Vec<_> =
            columns.iter().zip(offsets).zip(scales).map(|((&c, &o), &s)| (c, o, s)).collect();
        ensure!(
            !axes.is_empty()
                && axes.len() == columns.len()
                && axes.iter().all(|&(c, o, s)| c < inputs && o.is_finite() && s.abs() > 0.0),
            "A coding needs columns below {inputs}, finite offsets and scales that are not zero."
        );
        Ok(Self { inputs, axes, width: 0 })
    }

    /// For rows of this many `columns`, of which those beyond the user's are features.
    pub fn widened(&self, columns: usize) -> Self {
        Self { width: columns.saturating_sub(self.inputs), ..self.clone() }
    }

    /// The number of the user's columns, and of any features.
    pub fn inputs(&self) -> usize {
        self.inputs + self.width
    }

    /// The number of coded inputs.
    pub fn dim(&self) -> usize {
        self.axes.len()
    }

    /// Codes rows of the user's inputs.
    pub fn encode<'a>(&self, rows: impl ExactSizeIterator<Item = &'a [f64]>) -> Points {
        let mut values = Vec::with_capacity(rows.len() * self.dim());
        let mut features = Vec::with_capacity(rows.len() * self.width);
        for row in rows {
            features.extend(row[self.inputs..].iter().map(|x| x.clamp(-LIMIT, LIMIT)));
            let coded = self.axes.iter().map(|&(c, offset, scale)| (row[c] - offset) / scale);
            values.extend(coded.map(|x| x.clamp(-LIMIT, LIMIT)));
        }
        Points::new(values, self.dim()).with_features(features, self.width)
    }
}
