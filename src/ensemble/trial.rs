//! Tries settings on a few lone experts, which costs far less than fitting an ensemble.

use crate::data::Dataset;
use crate::error::{Result, ensure};
use crate::expert::{Expert, Home, Learner, Moments};
use crate::points::Points;
use crate::runtime::Runtime;

/// Fits an expert at each centre to its `rows`, and predicts each of its `asked` rows without it.
/// Nothing is kept.
pub fn trial<L: Learner>(
    runtime: &Runtime,
    learner: &L,
    data: &Dataset,
    (centers, rows): (&Points, &[&[u32]]),
    asked: &[&[u32]],
) -> Result<Vec<Vec<Moments>>> {
    data.check_points(centers)?;
    ensure!(
        centers.len() == rows.len() && rows.len() == asked.len(),
        "Expected rows to fit and rows to predict for each centre."
    );
    runtime.map(learner.place(), rows.len(), |k, stop| {
        data.check_rows(rows[k]).and(data.check_rows(asked[k]))?;
        let home = Home { data, center: centers.row(k), rows: rows[k], stop };
        learner.fit(home)?.predict_left_out(home, asked[k])
    })
}
