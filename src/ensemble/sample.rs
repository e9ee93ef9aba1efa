//! Draws the standardised error of [`Ensemble::joint`] at any number of points, in linear time.
//!
//! A few points, spread among the rest, are drawn exactly. Each round then multiplies their number:
//! the new points are cut into compact cells, and each cell in turn is drawn conditional on its
//! neighbours that already are.

use std::iter::successors;

use super::Ensemble;
use crate::aggregate::Blend;
use crate::error::{Error, Result, ensure};
use crate::expert::Expert;
use crate::kernel::Metric;
use crate::linalg::{Cholesky, Square};
use crate::neighbors::{Neighbor, Partition, Tree};
use crate::parallel;
use crate::points::Points;
use crate::random::{normal, word};
use crate::runtime::{Runtime, Stop};

/// Up to this many points are drawn exactly.
const EXACT: usize = 1024;
/// Each round multiplies the number of points by this.
const GROWTH: usize = 16;
const CELL: usize = 48;
/// A cell is given this many of each point's nearest, up to `MOST_GIVEN` in all.
const NEIGHBORS: usize = 4;
const MOST_GIVEN: usize = 64;
/// Most of them are among this many nearest to the cell's middle.
const AROUND: usize = 128;
/// A cell asks only as many experts as hold this much of each point's largest share. Its neighbours
/// already carry what the others would say.
const ENOUGH: f64 = 0.75;
/// The most that a cell may amplify the variance of an error in its given values.
const MOST_GAIN: f64 = 10.0;
/// The share of the variance left white when drawing in rounds. Cells hear different experts, and
/// without it a smooth kernel would amplify their small disagreements.
const WHITE: f64 = 1e-4;
/// The cells whose factors are held at one time.
const WAVE: usize = 256;

/// Points to be drawn together, after those that they are conditional on.
struct Cell {
    points: Vec<u32>,
    given: usize,
    factor: Cholesky,
}

/// The points of one round and of all before it, and the cells into which its own are cut.
struct Round {
    tree: Tree,
    cells: Partition,
}

impl<E: Expert + ?Sized> Ensemble<E> {
    /// For each of `count` draws in turn, its value at each point.
    pub fn sample(
        &self,
        runtime: &Runtime,
        (points, metric): (&Points, &Metric),
        blend: &Blend,
        (count, seed): (usize, u64),
    ) -> Result<Vec<f64>> {
        let total = points.len();
        ensure!(count > 0 && total < u32::MAX as usize, "Expected some draws, at fewer points.");
        self.data.check_points(points)?;
        let placed = metric.applied_to_all(points);
        let (first, rounds) = runtime.run(|stop| plan(&placed, stop))?;
        let mut values = vec![0.0; total * count];

        let white = if rounds.is_empty() { 1e-10 } else { WHITE };
        let exactly = |_, stop: &Stop| {
            let factor = factor(&self.joint(points.select(&first), blend, stop)?, 0, white)?;
            Ok(Cell { points: first.clone(), given: 0, factor })
        };
        let cells = runtime.map(self.place(), 1, exactly)?;
        runtime.run(|stop| draw(&cells, (&mut values, total), seed, stop))?;

        // A point's turn counts cells from the first, which is zero.
        let (mut turns, mut turn, mut done) = (vec![0u32; total], 0, first.len());
        for Round { tree, cells } in &rounds {
            for cell in 0..cells.cells() {
                turn += 1;
                cells.cell(cell).iter().for_each(|&i| turns[i as usize] = turn);
            }
            for start in (0..cells.cells()).step_by(WAVE) {
                let wave = start..cells.cells().min(start + WAVE);
                let prepared = runtime.map(self.place(), wave.len(), |cell, stop| {
                    let new = cells.cell(start + cell);
                    let given = neighbors(tree, &turns, &placed, new);
                    let members = [&given, new].concat();
                    let mut shares = self.shares(points.select(&members), blend, stop)?;
                    shares.keep_fewest(ENOUGH)?;
                    let factor =
                        factor(&self.correlate_queries(shares, stop)?, given.len(), white)?;
                    Ok(Cell { points: members, given: given.len(), factor })
                })?;
                runtime.run(|stop| draw(&prepared, (&mut values, total), seed, stop))?;
                done += cells.run(wave).len();
                runtime.span(done as f64 / total as f64, done as f64 / total as f64);
            }
        }
        Ok(values)
    }
}

/// The points to draw exactly, and the rounds that follow.
fn plan(placed: &Points, stop: &Stop) -> Result<(Vec<u32>, Vec<Round>)> {
    let (mut members, mut rounds): (Vec<u32>, _) = ((0..placed.len() as u32).collect(), Vec::new());
    while members.len() > EXACT {
        let tree = Tree::of_rows(placed, &members, stop)?;
        let step = members.len().div_ceil(EXACT).min(GROWTH);
        let mut new = Vec::with_capacity(members.len());
        members.clear();
        for (run, points) in (0..).zip(tree.order().chunks(step)) {
            // A fixed choice could fall in step with a grid.
            let earlier = (word(0, run) % points.len() as u64) as usize;
            members.push(points[earlier]);
            new.extend(points[..earlier].iter().chain(&points[earlier + 1..]));
        }
        let cells = Partition::new(placed, &new, new.len().div_ceil(CELL), stop)?;
        rounds.push(Round { tree, cells });
    }
    rounds.reverse();
    Ok((members, rounds))
}

/// Extends each draw, of `total` values, to the cells.
fn draw(
    cells: &[Cell],
    (values, total): (&mut [f64], usize),
    seed: u64,
    stop: &Stop,
) -> Result<()> {
    parallel::chunks(values, total.max(1), &|draw, values| {
        let (seed, mut own) = (word(seed, draw as u64), Vec::new());
        for cell in cells.iter().take_while(|_| stop.check().is_ok()) {
            let (given, new) = cell.points.split_at(cell.given);
            own.clear();
            own.extend(given.iter().map(|&i| values[i as usize]));
            own.extend(new.iter().map(|&i| normal(seed, i as usize)));
            cell.factor.complete(&mut own, cell.given);
            new.iter().zip(&own[cell.given..]).for_each(|(&i, &value)| values[i as usize] = value);
        }
    });
    stop.check()
}

/// Factorises a correlation matrix, with the share `white` of it white, or more if need be.
///
/// The `given` values were drawn apart, and do not quite obey this matrix. They are taken to be
/// whiter still, until what they get wrong is not much amplified.
fn factor(joint: &Square, given: usize, white: f64) -> Result<Cholesky> {
    let tenfold =
        |white: f64| successors(Some(white), |white| (*white < 0.05).then(|| 10.0 * white));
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

/// The points nearest to those of a cell, of those whose turn is earlier.
fn neighbors(tree: &Tree, turns: &[u32], placed: &Points, cell: &[u32]) -> Vec<u32> {
    let is_known = |near: u32| turns[near as usize] < turns[cell[0] as usize];
    let lists: Vec<[Neighbor; NEIGHBORS]> = tree.nearest_to_each(placed, cell, AROUND, is_known);
    let mut given = Vec::with_capacity(MOST_GIVEN);
    for near in (0..NEIGHBORS).flat_map(|rank| lists.iter().map(move |list| &list[rank])) {
        if given.len() < MOST_GIVEN && *near != Neighbor::NONE && !given.contains(&near.index) {
            given.push(near.index);
        }
    }
    given
}
