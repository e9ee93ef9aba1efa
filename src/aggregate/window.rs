//! Picks a few experts for each query, without making the surface jump.
//!
//! Expert k's weight is multiplied by Tₖ = max(0, (t − dₖ²) / sₖ)², where dₖ is the distance to its
//! centre, sₖ is the squared spacing of the centres there times a common factor, and t solves
//! Σ Tₖ = 1. An expert thus fades to nothing before it is dropped, and some expert is always active.

use pulp::Simd;

use super::Vote;
use crate::design::spacings;
use crate::error::{Result, ensure};
use crate::kernel::Metric;
use crate::neighbors::{LEAF, Leaf, Neighbor, PACKET, Tree, Visitor};
use crate::points::{Bounds, Points, lesser};
use crate::runtime::Stop;

/// The experts to ask about each query, and the heights of their windows.
#[derive(Default)]
pub struct Routes {
    /// Where each query's experts end.
    pub ends: Vec<usize>,
    pub experts: Vec<(u32, f64)>,
    /// Each query's t, if a window chose them.
    pub horizons: Vec<f64>,
}

impl Routes {
    /// Adds a query, whose experts `append` adds to those of the queries before.
    pub fn push(&mut self, append: impl FnOnce(&mut Vec<(u32, f64)>)) {
        append(&mut self.experts);
        self.ends.push(self.experts.len());
    }
}

pub struct Window {
    metric: Metric,
    /// The centres, in the metric.
    placed: Points,
    tree: Tree,
    squared_spacings: Vec<f64>,
    /// The same, as the tree holds the centres.
    by_leaf: Vec<[f64; LEAF]>,
    factor: f64,
    /// Around the data and the centres, in coded units.
    bounds: Bounds,
    diagonal: f64,
}

impl Window {
    pub fn new(
        centers: &Points,
        data: &Bounds,
        metric: Metric,
        factor: f64,
        stop: &Stop,
    ) -> Result<Self> {
        ensure!(
            metric.dim() == centers.dim() && (1e-6..1e6).contains(&factor),
            "A window needs a positive factor, and a metric of the centres' dimension."
        );
        let placed = metric.applied_to_all(centers);
        let tree = Tree::new(&placed, stop)?;
        let squared_spacings: Vec<f64> = spacings(&placed, &tree).iter().map(|s| s * s).collect();
        let by_leaf = tree.by_leaf(&squared_spacings);
        let corners = [data.low.as_slice(), data.high.as_slice()];
        let bounds = Bounds::around(centers.rows().chain(corners), centers.dim());
        let sides = metric.scales().iter().enumerate().map(|(a, scale)| bounds.width(a) * scale);
        let diagonal = sides.map(|side| side * side).sum::<f64>().sqrt().max(1e-100);
        Ok(Self { metric, placed, tree, squared_spacings, by_leaf, factor, bounds, diagonal })
    }

    pub fn metric(&self) -> &Metric {
        &self.metric
    }

    pub fn factor(&self) -> f64 {
        self.factor
    }

    /// Sets the factor so that about `active` experts speak at the average point of `sample`.
    pub fn calibrate(&mut self, sample: &Points, active: f64, stop: &Stop) -> Result<()> {
        let (mut low, mut high) = (-7.0, 2.0);
        for _ in 0..9 {
            let middle: f64 = (low + high) / 2.0;
            self.factor = middle.exp2();
            if self.route(sample, 1.0, stop)?.experts.len() as f64 > active * sample.len() as f64 {
                high = middle;
            } else {
                low = middle;
            }
        }
        Ok(())
    }

    /// Appends where `query` is routed from. Beyond the bounds it slows smoothly to a halt: far
    /// away, the differences between squared distances would be lost to rounding.
    #[inline]
    fn place(&self, query: &[f64], at: &mut Vec<f64>) {
        let start = at.len();
        at.extend(query.iter().enumerate().map(|(axis, &x)| {
            let inside = x.clamp(self.bounds.low[axis], self.bounds.high[axis]);
            if x == inside {
                return x;
            }
            let margin = 0.5 * self.bounds.width(axis);
            inside + (x - inside) * margin / margin.hypot(x - inside)
        }));
        self.metric.apply(&mut at[start..]);
    }

    /// From 0 within the bounds to 1 at several times their size away.
    pub fn remoteness(&self, query: &[f64]) -> f64 {
        let fourth_power = self.squared_excess(query).powi(2);
        fourth_power / (1.0 + fourth_power)
    }

    /// How far `query` lies beyond the bounds along `axis`.
    fn excess(&self, query: &[f64], axis: usize) -> f64 {
        query[axis] - query[axis].clamp(self.bounds.low[axis], self.bounds.high[axis])
    }

    /// In diagonals of the bounds.
    fn squared_excess(&self, query: &[f64]) -> f64 {
        let scaled = |(a, scale): (usize, &f64)| self.excess(query, a) * scale / self.diagonal;
        self.metric.scales().iter().enumerate().map(scaled).map(|u| u * u).sum::<f64>().min(1e50)
    }

    /// The derivative of [`Window::remoteness`] along `axis`.
    pub fn remoteness_slope(&self, query: &[f64], axis: usize) -> f64 {
        let (square, scale) =
            (self.squared_excess(query), self.metric.scales()[axis] / self.diagonal);
        4.0 * square / (1.0 + square * square).powi(2) * self.excess(query, axis) * scale * scale
    }

    /// Writes the derivative of log Tₖ along each axis, for each of the query's `votes` in turn.
    pub fn log_slopes(&self, query: &[f64], votes: &[Vote], at: &mut Vec<f64>, out: &mut Vec<f64>) {
        let dim = query.len();
        at.clear();
        self.place(query, at);
        out.clear();
        for vote in votes {
            let (start, center) = (out.len(), self.placed.row(vote.expert as usize));
            out.extend(at.iter().zip(center).map(|(x, c)| 2.0 * (x - c)));
            self.metric.pull_back(&mut out[start..]);
        }
        let softness = |vote: &Vote| self.factor * self.squared_spacings[vote.expert as usize];
        let pull = |vote: &Vote| vote.window.sqrt() / softness(vote);
        let total: f64 = votes.iter().map(pull).sum();
        for axis in 0..dim {
            let (margin, excess) = (0.5 * self.bounds.width(axis), self.excess(query, axis));
            let speed = if excess == 0.0 { 1.0 } else { (margin / margin.hypot(excess)).powi(3) };
            // Σ Tₖ stays at one, so t moves as a weighted mean of the squared distances does.
            let rates = out.iter().skip(axis).step_by(dim);
            let t = rates.zip(votes).map(|(rate, vote)| rate * pull(vote)).sum::<f64>() / total;
            for (rate, vote) in out.iter_mut().skip(axis).step_by(dim).zip(votes) {
                *rate = 2.0 * speed * (t - *rate) / (softness(vote) * vote.window.sqrt());
            }
        }
    }

    /// Calls `visit` with a key for each query in turn, which sorts nearby ones together.
    pub fn localities(&self, queries: &Points, mut visit: impl FnMut(u32)) {
        let mut at = Vec::new();
        for packet in queries.values().chunks(PACKET * queries.dim()) {
            at.clear();
            packet.chunks_exact(queries.dim()).for_each(|query| self.place(query, &mut at));
            let homes = &self.tree.homes(&at)[..packet.len() / queries.dim()];
            homes.iter().for_each(|&leaf| visit(leaf as u32));
        }
    }

    /// The expert with the nearest centre.
    pub fn nearest(&self, query: &[f64]) -> u32 {
        self.tree.nearest(&self.metric.applied(query), 1)[0].index
    }

    /// The `count` experts nearest to expert `k`.
    pub fn neighbors(&self, k: usize, count: usize) -> impl Iterator<Item = u32> {
        let others =
            self.tree.nearest_where(self.placed.row(k), count, None, |n| n.index as usize != k);
        others.into_iter().map(|other| other.index)
    }

    /// Each query's active experts and their T, nearest first, with the factor multiplied by `wider`.
    pub fn route(&self, queries: &Points, wider: f64, stop: &Stop) -> Result<Routes> {
        let (factor, count, dim) = (wider * self.factor, queries.len(), queries.dim());
        let mut routes = Routes {
            ends: Vec::with_capacity(count),
            experts: Vec::with_capacity(4 * count),
            horizons: Vec::with_capacity(count),
        };
        let mut search = Candidates { by_leaf: &self.by_leaf, factor, found: Default::default() };
        let mut at = Vec::new();
        for packet in queries.values().chunks(PACKET * dim) {
            stop.check()?;
            at.clear();
            packet.chunks_exact(dim).for_each(|query| self.place(query, &mut at));
            let limits = self.tree.sweep(&at, &mut search);
            for (found, limit) in search.found.iter_mut().zip(limits).take(packet.len() / dim) {
                found.retain(|center| center.squared_distance <= limit);
                routes.horizons.push(self.admit(found, factor, &mut routes.experts));
                routes.ends.push(routes.experts.len());
                found.clear();
            }
        }
        Ok(routes)
    }

    /// Appends those of the centres `found` that are active, with their T. Returns t.
    #[inline]
    fn admit(&self, found: &mut [Neighbor], factor: f64, out: &mut Vec<(u32, f64)>) -> f64 {
        let softness = |n: &Neighbor| factor * self.squared_spacings[n.index as usize];
        found.sort_unstable_by(Neighbor::order);

        // Admit centres until the next lies beyond t. Over those admitted, with weights 1/s²,
        // Σ T = weight · (t − mean)² + scatter. Distances count from the nearest.
        let base = found[0].squared_distance;
        let (mut weight, mut mean, mut scatter) = (0.0, 0.0, 0.0);
        let (mut t, mut active) = (f64::INFINITY, 0);
        for center in found.iter() {
            let d = center.squared_distance - base;
            if d >= t {
                break;
            }
            let own = softness(center).powi(-2);
            let share = own / (weight + own);
            scatter += weight * share * (d - mean) * (d - mean);
            mean += share * (d - mean);
            weight += own;
            t = mean + ((1.0 - scatter).max(0.0) / weight).sqrt();
            active += 1;
        }
        out.extend(found[..active].iter().map(|center| {
            let height = (t - (center.squared_distance - base)) / softness(center);
            (center.index, (height * height).max(f64::MIN_POSITIVE))
        }));
        base + t
    }
}

/// The centres that may be active at each query of a packet.
///
/// No Tₖ exceeds 1, so t ≤ dₖ² + sₖ for every k. Every centre within t must be found: a cap on their
/// number would bring the jumps back.
struct Candidates<'a> {
    by_leaf: &'a [[f64; LEAF]],
    factor: f64,
    found: [Vec<Neighbor>; PACKET],
}

impl Visitor for Candidates<'_> {
    #[inline(always)]
    fn visit<S: Simd>(&mut self, simd: S, lane: usize, leaf: &Leaf, radius: f64) -> f64 {
        let limits = leaf.least(simd, self.factor, &self.by_leaf[leaf.number]);
        let limit = lesser(radius, simd.reduce_min_f64s(limits));
        leaf.within(simd, limit, |center| self.found[lane].push(center));
        limit
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::points::squared_distance;
    use crate::testing::{assert_close, random_points, seeded};

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn matches_bisection_over_all_centres(k in 1..300usize, dim in 1..9usize, factor in 0.1..9.0, seed: u64) {
            let centers = random_points(k, dim, seed);
            let unit = Bounds { low: vec![0.0; dim], high: vec![1.0; dim] };
            let window = Window::new(&centers, &unit, Metric::identity(dim), factor, &Stop::default()).unwrap();
            let query = random_points(1 + k % 11, dim, !seed);
            let heights = |t: f64| -> Vec<f64> {
                let height = |(center, s): (&[f64], &f64)| (t - squared_distance(center, query.row(0))) / (factor * s);
                centers.rows().zip(&window.squared_spacings).map(|c| height(c).max(0.0).powi(2)).collect()
            };
            let (mut low, mut high) = (0.0, 1e3);
            for _ in 0..100 {
                let t = (low + high) / 2.0;
                *if heights(t).iter().sum::<f64>() > 1.0 { &mut high } else { &mut low } = t;
            }
            let (routes, mut got) = (window.route(&query, 1.0, &Stop::default()).unwrap(), vec![0.0; k]);
            routes.experts[..routes.ends[0]].iter().for_each(|&(expert, height)| got[expert as usize] = height);
            assert_close(&got, &heights(low), 1e-9);
        }
    }
}
