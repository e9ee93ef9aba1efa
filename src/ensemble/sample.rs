//! Draws the standardised error of [`Ensemble::joint`] at any number of points, in linear time.
//!
//! A random few are drawn exactly. Each round then doubles their number: the new points are cut
//! into compact cells, and each cell is drawn conditional on its neighbours that already are.

use super::Ensemble;
use crate::aggregate::Blend;
use crate::error::{Error, Result, ensure};
use crate::expert::Expert;
use crate::kernel::Metric;
use crate::linalg::Cholesky;
use crate::neighbors::{Partition, Tree};
use crate::points::Points;
use crate::random::{normal, word};
use crate::runtime::{Runtime, Stop};

/// Up to this many points are drawn exactly.
const EXACT: usize = 1024;
const CELL: usize = 64;
/// The cells of a round take this many turns, so that few that touch are drawn at the same time.
const TURNS: usize = 15;
/// A cell is given this many of each point's nearest, up to `MOST_GIVEN` in all.
const NEIGHBORS: usize = 8;
const MOST_GIVEN: usize = 192;
/// The share of the variance left white when drawing in rounds. Cells of one turn are drawn apart,
/// and without it a smooth kernel would amplify their small disagreements in the next.
const WHITE: f64 = 1e-4;

impl<E: Expert + ?Sized> Ensemble<E> {
    /// For each point in turn, its value in each of `count` draws.
    pub fn sample(
        &self,
        runtime: &Runtime,
        (points, metric): (&Points, &Metric),
        blend: &Blend,
        (count, seed): (usize, u64),
    ) -> Result<Vec<f64>> {
        let total = points.len();
        ensure!(count > 0 && total < u32::MAX as usize, "Expected some draws, at fewer points.");
        let placed = metric.applied_to_all(points);
        let mut order: Vec<u32> = (0..total as u32).collect();
        order.sort_unstable_by_key(|&i| word(!seed, i.into()));

        let white = if total <= EXACT { 1e-10 } else { WHITE };
        let (mut values, mut known, mut done) = (vec![0.0; total * count], vec![false; total], 0);
        while done < total {
            let end = (2 * done).max(EXACT).min(total);
            let cells = if done == 0 { 1 } else { (end - done).div_ceil(CELL) };
            let (tree, cells) = runtime.run(|stop| {
                let tree = Tree::of_rows(&placed, &order[..end], stop)?;
                Ok((tree, Partition::new(&placed, &order[done..end], cells, stop)?))
            })?;
            for turn in 0..TURNS {
                let turn: Vec<&[u32]> =
                    (turn..cells.cells()).step_by(TURNS).map(|cell| cells.cell(cell)).collect();
                let drawn = runtime.map(self.place(), turn.len(), |cell, stop| {
                    let new = turn[cell];
                    let given =
                        if done == 0 { Vec::new() } else { neighbors(&tree, &known, &placed, new) };
                    let factor =
                        self.factor(&points.select(&[&given, new].concat()), blend, white, stop)?;
                    let (mut drawn, mut one) = (Vec::with_capacity(new.len() * count), Vec::new());
                    for draw in 0..count {
                        stop.check()?;
                        one.clear();
                        one.extend(given.iter().map(|&i| values[i as usize * count + draw]));
                        one.extend(
                            new.iter().map(|&i| normal(word(seed, draw as u64), i as usize)),
                        );
                        factor.complete(&mut one, given.len());
                        drawn.extend_from_slice(&one[given.len()..]);
                    }
                    Ok(drawn)
                })?;
                for (new, drawn) in turn.into_iter().zip(drawn) {
                    new.iter().for_each(|&i| known[i as usize] = true);
                    for (at, value) in drawn.into_iter().enumerate() {
                        values[new[at % new.len()] as usize * count + at / new.len()] = value;
                    }
                }
            }
            done = end;
            runtime.span(done as f64 / total as f64, done as f64 / total as f64);
        }
        Ok(values)
    }

    /// Factorises the points' correlation, with the share `white` of it white, or more if need be.
    fn factor(&self, points: &Points, blend: &Blend, white: f64, stop: &Stop) -> Result<Cholesky> {
        let joint = self.joint(points.clone(), blend, stop)?;
        let attempt = |white: f64| {
            let mut whitened = joint.clone();
            for j in 0..joint.size() {
                whitened.column_mut(j)[j + 1..].iter_mut().for_each(|rho| *rho *= 1.0 - white);
            }
            whitened.cholesky()
        };
        let shares =
            std::iter::successors(Some(white), |white| (*white < 0.05).then(|| 10.0 * white));
        { shares }.find_map(attempt).ok_or(Error::NotPositiveDefinite { rows: points.len() })
    }
}

/// The `known` points nearest to those of a cell.
fn neighbors(tree: &Tree, known: &[bool], placed: &Points, cell: &[u32]) -> Vec<u32> {
    let lists: Vec<_> = cell
        .iter()
        .map(|&i| {
            tree.nearest_where(placed.row(i as usize), NEIGHBORS, None, |near| {
                known[near.index as usize]
            })
        })
        .collect();
    let mut given = Vec::new();
    for near in (0..NEIGHBORS).flat_map(|rank| lists.iter().filter_map(move |list| list.get(rank)))
    {
        if given.len() < MOST_GIVEN && !given.contains(&near.index) {
            given.push(near.index);
        }
    }
    given
}
