//! The errors at many points as a chain of small conditional distributions (Vecchia, 1988).
//!
//! The points are taken from coarse to fine, in rounds that multiply their number. A round's points
//! are cut into compact cells, and each cell is conditioned on its neighbours that came before.
//!
//! Among local GPs, a cell is described by the one expert that knows it best. The earlier points
//! stand in for all the rows that this expert lacks, so correlation carries across any number of
//! experts. This is the response-first ordering of Katzfuss, Guinness, Gong and Zilber (2020).

use super::table::Purpose;
use super::{Dependence, Ensemble};
use crate::aggregate::Blend;
use crate::error::{Error, Result, ensure};
use crate::expert::Expert;
use crate::kernel::Metric;
use crate::linalg::{Cholesky, Square};
use crate::neighbors::{Neighbor, Partition, Tree};
use crate::parallel;
use crate::points::{Bounds, Points, argmax};
use crate::random::word;
use crate::runtime::{Place, Stop};

/// Each round multiplies the number of points by this.
const GROWTH: usize = 4;
const CELL: usize = 48;
/// A cell is given so many of the points nearest to its middle, and so many of the nearest to each
/// of its own, up to `MOST_GIVEN` in all.
const CENTRAL: usize = 28;
const NEIGHBORS: usize = 4;
const MOST_GIVEN: usize = 64;
/// Most of the latter are among this many nearest to the middle.
const AROUND: usize = 128;
/// A cell of a mixture asks only as many experts as hold this much of each point's largest share.
/// Its neighbours already carry what the others would say.
const ENOUGH: f64 = 0.75;
/// Two experts' standard deviations at one point are taken to be the same within this ratio.
const ALIKE: f64 = 1.15;
/// The most that a cell may amplify the variance of an error in its given values.
const MOST_GAIN: f64 = 8.0;
/// The points that one thread finds speakers for at a time.
const BLOCK: usize = 1 << 14;

/// Points to be drawn together, after those that they are conditional on.
pub(super) struct Cell {
    pub points: Vec<u32>,
    /// For each given point, its error's standard deviation as a share of what this cell expects.
    shrink: Vec<f64>,
    factor: Cholesky,
}

impl Cell {
    /// All at once, from the lower triangle of their correlation matrix.
    pub fn whole(joint: &Square, white: f64) -> Result<Self> {
        let points = (0..joint.size() as u32).collect();
        Ok(Self { points, shrink: Vec::new(), factor: factor(joint, 0, white)? })
    }

    /// How many of the first points are given.
    pub fn given(&self) -> usize {
        self.shrink.len()
    }

    /// `values` holds those of the given points and then standard normals, which become the rest.
    pub fn forwards(&self, values: &mut [f64]) {
        values.iter_mut().zip(&self.shrink).for_each(|(value, shrink)| *value *= shrink);
        self.factor.complete(values, self.given());
    }

    /// The transpose: from `weights` on the new points, those on the given ones and the normals.
    pub fn backwards(&self, weights: &[f64]) -> Vec<f64> {
        let mut found = self.factor.complete_transposed(weights);
        found.iter_mut().zip(&self.shrink).for_each(|(weight, shrink)| *weight *= shrink);
        found
    }
}

pub(super) struct Walk<'a, E: ?Sized> {
    ensemble: &'a Ensemble<E>,
    blend: &'a Blend,
    points: &'a Points,
    metric: &'a Metric,
    placed: Points,
    /// The share of the variance left white.
    white: f64,
    /// Among local GPs, each point's best expert and the standard deviation that it gives.
    speakers: Option<Vec<(u32, f64)>>,
    /// For each round, its points and all before them.
    trees: Vec<Tree>,
    /// In order, each cell's round and its new points.
    cells: Vec<(usize, Vec<u32>)>,
    /// Each point's cell.
    turns: Vec<u32>,
}

impl<E: Expert + ?Sized> Ensemble<E> {
    /// Whether each expert knows the covariance of its errors, and a window picks among them.
    pub(super) fn is_of_local_gps(&self) -> bool {
        self.dependence == Dependence::Sharing && self.smooth_window().is_some()
    }

    /// `item(0)`, …, `item(count - 1)`, on several threads if the experts allow it.
    pub(super) fn each<T: Send>(
        &self,
        count: usize,
        item: impl Fn(usize) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        match self.place() {
            Place::Pool => parallel::map(count, item),
            Place::Caller => (0..count).map(item).collect(),
        }
    }

    fn speakers(
        &self,
        points: &Points,
        (order, blend): (&[u32], &Blend),
        stop: &Stop,
    ) -> Result<Vec<(u32, f64)>> {
        let blocks: Vec<&[u32]> = order.chunks(BLOCK).collect();
        let found = self.each(blocks.len(), |block| {
            let table = self.tabulate(points.select(blocks[block]), Purpose::Any, stop)?;
            let mut weights = Vec::new();
            let best = |votes| {
                blend.weigh(votes, &mut weights);
                let vote = &votes[argmax(weights.iter().copied())];
                (vote.expert, vote.moments.doubt.sqrt())
            };
            Ok(table.votes().map(best).collect::<Vec<_>>())
        })?;
        let mut speakers = vec![(0, 0.0); points.len()];
        order.iter().zip(found.concat()).for_each(|(&i, own)| speakers[i as usize] = own);
        Ok(speakers)
    }
}

impl<'a, E: Expert + ?Sized> Walk<'a, E> {
    /// The first cell has up to `first` points from all over.
    pub fn new(
        (ensemble, blend): (&'a Ensemble<E>, &'a Blend),
        (points, metric): (&'a Points, &'a Metric),
        (first, white): (usize, f64),
        stop: &Stop,
    ) -> Result<Self> {
        ensure!((1..u32::MAX as usize).contains(&points.len()), "Expected some points, but fewer.");
        ensemble.data.check_points(points)?;
        let (placed, is_local) = (metric.applied_to_all(points), ensemble.is_of_local_gps());
        let mut members = Vec::from_iter(0..points.len() as u32);
        let (mut trees, mut cells, mut speakers) = (Vec::new(), Vec::new(), None);
        loop {
            let tree = Tree::of_rows(&placed, &members, stop)?;
            let order = tree.order();
            if is_local && speakers.is_none() {
                speakers = Some(ensemble.speakers(points, (&order, blend), stop)?);
            }
            trees.push(tree);
            if members.len() <= first {
                cells.push((trees.len() - 1, members));
                break;
            }
            let mut new = Vec::with_capacity(members.len());
            members.clear();
            for (run, some) in (0..).zip(order.chunks(order.len().div_ceil(first).min(GROWTH))) {
                // A fixed choice could fall in step with a grid.
                let earlier = (word(0, run) % some.len() as u64) as usize;
                members.push(some[earlier]);
                new.extend(some[..earlier].iter().chain(&some[earlier + 1..]));
            }
            let speaker = |i: &u32| speakers.as_ref().map_or(0, |all: &Vec<_>| all[*i as usize].0);
            new.sort_by_key(speaker);
            for own in new.chunk_by(|a, b| speaker(a) == speaker(b)) {
                let parts = Partition::new(&placed, own, own.len().div_ceil(CELL), stop)?;
                cells.extend((0..parts.cells()).map(|i| (trees.len() - 1, parts.cell(i).to_vec())));
            }
        }
        cells.reverse();
        let mut turns = vec![0; points.len()];
        for (turn, (_, own)) in (0..).zip(&cells) {
            own.iter().for_each(|&i| turns[i as usize] = turn);
        }
        Ok(Self { ensemble, blend, points, metric, placed, white, speakers, trees, cells, turns })
    }

    /// The number of cells.
    pub fn len(&self) -> usize {
        self.cells.len()
    }

    pub fn cell(&self, turn: usize, stop: &Stop) -> Result<Cell> {
        stop.check()?;
        let (ensemble, new) = (self.ensemble, &self.cells[turn].1);
        let given = self.neighbors(turn);
        let points = [&given, &new[..]].concat();
        let (own, mut shrink) = (self.points.select(&points), vec![1.0; given.len()]);
        let joint = match &self.speakers {
            _ if turn == 0 && new.len() > 1 => {
                ensemble.joint((&own, self.metric), self.blend, stop)?
            }
            Some(speakers) => {
                let party = &ensemble.parties[speakers[new[0] as usize].0 as usize];
                let mut joint =
                    party.expert.error_covariance(party.home(&ensemble.data, stop), &own)?;
                // A point beyond this expert's rows errs far less than the expert thinks.
                for (j, (shrink, &i)) in shrink.iter_mut().zip(&given).enumerate() {
                    *shrink = (ALIKE * speakers[i as usize].1 / joint.column(j)[j].sqrt()).min(1.0);
                }
                joint.standardize();
                joint
            }
            None => {
                let mut shares = ensemble.shares(own, self.blend, stop)?;
                shares.keep_fewest(ENOUGH)?;
                ensemble.mixture(shares, stop)?
            }
        };
        Ok(Cell { points, factor: factor(&joint, given.len(), self.white)?, shrink })
    }

    /// The points nearest to those of a cell, of those whose turn is earlier.
    fn neighbors(&self, turn: usize) -> Vec<u32> {
        let (tree, cell) = (&self.trees[self.cells[turn].0], &self.cells[turn].1);
        let is_known = |near: u32| (self.turns[near as usize] as usize) < turn;
        let middle = Bounds::around(self.placed.select(cell).rows(), self.placed.dim()).middle();
        let central = tree.nearest_where(&middle, CENTRAL, None, |near| is_known(near.index));
        let mut given: Vec<u32> = central.iter().map(|near| near.index).collect();
        if cell.len() == 1 || given.len() < CENTRAL {
            return given;
        }
        let lists: Vec<[Neighbor; NEIGHBORS]> =
            tree.nearest_to_each(&self.placed, cell, AROUND, is_known);
        for near in (0..NEIGHBORS).flat_map(|rank| lists.iter().map(move |list| &list[rank])) {
            if given.len() < MOST_GIVEN && *near != Neighbor::NONE && !given.contains(&near.index) {
                given.push(near.index);
            }
        }
        given
    }
}

/// Factorises a correlation matrix, with the share `white` of it white, or more if need be.
///
/// The `given` values were drawn apart, and do not quite obey this matrix. They are taken to be
/// whiter still, until what they get wrong is not much amplified.
fn factor(joint: &Square, given: usize, white: f64) -> Result<Cholesky> {
    let tenfold = |white: f64| {
        std::iter::successors(Some(white), |white| (*white < 0.05).then(|| 10.0 * white))
    };
    let attempt = |white: f64, doubt: f64| {
        let mut whitened = joint.clone();
        for j in 0..joint.size() {
            let column = &mut whitened.column_mut(j)[j..];
            column[1..].iter_mut().for_each(|rho| *rho *= 1.0 - white);
            column[0] += if j < given { doubt - white } else { 0.0 };
        }
        whitened.cholesky()
    };
    let steady = |white| {
        let mut factor = None;
        for doubt in tenfold(white) {
            if gain(factor.insert(attempt(white, doubt)?), given) <= MOST_GAIN {
                break;
            }
        }
        factor
    };
    tenfold(white).find_map(steady).ok_or(Error::NotPositiveDefinite { rows: joint.size() })
}

/// Roughly the most variance that a new value gains from a unit of white noise in the given ones.
fn gain(factor: &Cholesky, given: usize) -> f64 {
    const PROBES: u64 = 4;
    let mut squares = vec![0.0; factor.size() - given];
    for probe in 0..PROBES {
        let sign = |i: usize| if word(probe, i as u64) & 1 == 0 { 1.0 } else { -1.0 };
        let mut values: Vec<f64> = (0..given).map(sign).collect();
        values.resize(factor.size(), 0.0);
        factor.complete(&mut values, given);
        squares.iter_mut().zip(&values[given..]).for_each(|(sum, value)| *sum += value * value);
    }
    squares.into_iter().fold(0.0, f64::max) / PROBES as f64
}
