//! Fits an expert to the pools around a patch, asks it, and forgets it.

use super::grid::{Cell, Frame, Window, place};
use super::pools::Pool;
use crate::data::{Dataset, RowNoise};
use crate::error::Result;
use crate::expert::gp::GpLearner;
use crate::expert::{Expert, Home, Learner, Moments};
use crate::kernel::{Covariance, Factor};
use crate::points::Points;
use crate::runtime::Stop;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Estimate {
    pub value: f64,
    /// Under the expert's covariance, with the nugget.
    pub variance: f64,
    /// The factor on that covariance which best suits the cells nearby.
    pub amplitude: f64,
}

/// Unless the pools are `averages`, each is a single cell.
pub fn krige(
    learner: &GpLearner,
    (frame, pools, averages): (&Frame, &[Pool], bool),
    (window, cells): (&Window, &[Cell]),
    stop: &Stop,
) -> Result<Vec<Estimate>> {
    let points = |places: Vec<[f64; 2]>, features| {
        let x = places.into_iter().flat_map(|place| frame.point(place)).collect();
        Points::new(x, 2).with_features(features, window.width())
    };
    let x = points(
        pools.iter().map(|pool| pool.place).collect(),
        pools.iter().flat_map(|pool| &pool.features).copied().collect(),
    );
    let noise = averages
        .then(|| pools.iter().map(|pool| of_average(&learner.covariance, frame, pool)).collect());
    let data = Dataset::new(x, pools.iter().map(|pool| pool.value).collect(), noise)?;
    let rows: Vec<u32> = (0..pools.len() as u32).collect();
    let home = Home { data: &data, center: &[0.0; 2], rows: &rows, stop };
    let expert = learner.fit(home)?;

    let queries = points(
        cells.iter().copied().map(place).collect(),
        cells.iter().flat_map(|&cell| window.features(cell)).copied().collect(),
    );
    let estimate = |found: Moments| Estimate {
        value: found.mean,
        variance: found.doubt + expert.covariance().nugget(),
        amplitude: expert.scales()[0],
    };
    Ok(expert.predict(home, &queries)?.into_iter().map(estimate).collect())
}

/// An average stands for the surface at its centre. It has less of the nugget than one cell has,
/// but it differs from the centre by about k(0) − 2 k(b) + k(2b), where b is its blur.
fn of_average(covariance: &Covariance, frame: &Frame, pool: &Pool) -> RowNoise {
    let of_term = |term: &Factor| {
        let blur = pool.blur(frame, &term.metric);
        let mut values = [blur, 2.0 * blur];
        term.values(pulp::Scalar, &mut values);
        (term.weight - 2.0 * values[0] + values[1]).max(0.0)
    };
    let known = covariance.factors().iter().filter(|_| pool.count > 1.0).map(of_term).sum();
    RowNoise { share: pool.count.recip(), known, ..RowNoise::SINGLE }
}
