//! Experts that are fitted, asked once and dropped.

use crate::data::Dataset;
use crate::design::{Design, Layout, Site};
use crate::error::{Result, ensure};
use crate::expert::{Expert, Home, Learner, Moments};
use crate::points::Points;
use crate::runtime::Runtime;

/// Fits an expert at each centre to its `rows`, and has it `answer` for its `asked` rows.
/// This tries settings for far less than an ensemble costs.
pub fn trial<L: Learner>(
    runtime: &Runtime,
    learner: &L,
    data: &Dataset,
    (centers, rows): (&Points, &[&[u32]]),
    asked: &[&[u32]],
    answer: impl Fn(&L::Expert, Home, &[u32]) -> Result<Vec<Moments>> + Sync,
) -> Result<Vec<Vec<Moments>>> {
    data.check_points(centers)?;
    ensure!(
        centers.len() == rows.len() && rows.len() == asked.len(),
        "Expected rows to fit and rows to predict for each centre."
    );
    runtime.map(learner.place(), rows.len(), |k, stop| {
        data.check_rows(rows[k]).and(data.check_rows(asked[k]))?;
        let home = Home { data, center: centers.row(k), rows: rows[k], stop };
        answer(&learner.fit(home)?, home, asked[k])
    })
}

/// Predicts each query with an expert of its own, as laGP does.
pub fn predict_locally<L: Learner>(
    runtime: &Runtime,
    learner: &L,
    layout: &Layout,
    design: &Design,
    queries: &Points,
) -> Result<Vec<Moments>> {
    runtime.span(0.0, 1.0);
    runtime.map(learner.place(), queries.len(), |i, stop| {
        let center = queries.row(i);
        let rows = layout.select(
            design,
            Site { center, reach: 0.0, hole: None, territory: &[], without: None },
            stop,
        )?;
        let home = Home { data: layout.data(), center, rows: &rows, stop };
        Ok(learner.fit(home)?.predict(home, &Points::from_rows([center], center.len()))?[0])
    })
}
