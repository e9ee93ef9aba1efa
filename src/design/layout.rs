//! The training rows, indexed by position at every scale.

use std::sync::Arc;

use crate::data::Dataset;
use crate::error::{Result, ensure};
use crate::kernel::Metric;
use crate::neighbors::{Neighbor, Tree};
use crate::parallel;
use crate::points::Points;
use crate::random::{uniform, word};
use crate::runtime::Stop;

/// On a grid many rows are equally near, and rounding would decide between them, so a change of
/// units would change the model. Rows are moved by up to this much to settle such ties first.
/// It affects only which rows are chosen, never the coordinates that an expert is given.
const JITTER: f64 = 1e-8;
/// Each level keeps a random one in this many rows of the level before.
const THINNING: f64 = 4.0;
/// The coarsest level has at least this many rows.
const COARSEST: usize = 8;

/// Trees of all the rows, and of thinner and thinner subsets, in one metric.
pub struct Layout {
    pub(super) data: Arc<Dataset>,
    pub(super) metric: Metric,
    pub(super) levels: Vec<Tree>,
    pub(super) seed: u64,
}

impl Layout {
    pub fn new(data: Arc<Dataset>, metric: Metric, seed: u64, stop: &Stop) -> Result<Self> {
        ensure!(metric.dim() == data.dim(), "The metric and the data differ in dimension.");
        let mut layout = Self { data, metric, levels: Vec::new(), seed };
        let mut subsets = vec![(0..layout.data.len() as u32).collect::<Vec<_>>()];
        let points = layout.placed(&subsets[0]);
        for level in 1.. {
            let kept = |row: &&u32| uniform(word(seed, level), **row as usize) < 1.0 / THINNING;
            let parts: Vec<&[u32]> = subsets[subsets.len() - 1].chunks(parallel::STRETCH).collect();
            let thin = |i: usize| Ok(parts[i].iter().filter(kept).copied().collect::<Vec<_>>());
            let thinner = parallel::map(parts.len(), thin)?.concat();
            if thinner.len() < COARSEST {
                break;
            }
            subsets.push(thinner);
        }
        layout.levels =
            parallel::map(subsets.len(), |i| Tree::of_rows(&points, &subsets[i], stop))?;
        Ok(layout)
    }

    pub fn data(&self) -> &Arc<Dataset> {
        &self.data
    }

    pub fn metric(&self) -> &Metric {
        &self.metric
    }

    /// A row's coded inputs, with ties broken.
    pub(super) fn jittered(&self, row: u32) -> impl Iterator<Item = f64> {
        let first = row as usize * self.data.dim();
        let inputs = self.data.x().row(row as usize).iter().zip(first..);
        inputs.map(|(x, counter)| x + JITTER * (uniform(self.seed, counter) - 0.5))
    }

    /// The `rows`, with ties broken, in the metric.
    pub(super) fn placed(&self, rows: &[u32]) -> Points {
        let dim = self.data.dim();
        let mut values = vec![0.0; rows.len() * dim];
        parallel::chunks(&mut values, parallel::STRETCH * dim, &|chunk, values| {
            for (point, &row) in values.chunks_mut(dim).zip(&rows[chunk * parallel::STRETCH..]) {
                point.iter_mut().zip(self.jittered(row)).for_each(|(to, x)| *to = x);
            }
            // Apart, so that the loop above has many rows on their way from memory at once.
            values.chunks_exact_mut(dim).for_each(|point| self.metric.apply(point));
        });
        Points::new(values, dim)
    }

    /// The `count` rows nearest to each coded point, nearest first. There must be so many.
    pub fn nearest(&self, points: &Points, count: usize, stop: &Stop) -> Result<Vec<Neighbor>> {
        self.levels[0].nearest_each(&self.metric.applied_to_all(points), count, stop)
    }
}
