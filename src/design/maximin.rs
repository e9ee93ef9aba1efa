//! Space-filling subsets: points as far as possible from one another.
//!
//! A farthest-point pass gives a start. Then each point in turn moves to the nearby candidate that
//! minimises Σ distance⁻¹⁶ to its neighbours, a smooth stand-in for the least distance.

use std::collections::BinaryHeap;

use crate::error::{Result, ensure};
use crate::neighbors::Tree;
use crate::points::{Bounds, Points, squared_distance};
use crate::random::{uniform, word};
use crate::runtime::Stop;

/// The candidates are a random subset of at most this many rows per point wanted.
const CANDIDATES_PER_POINT: usize = 400;
const SWEEPS: usize = 20;
/// A point considers this many places in one move.
const MOVES: usize = 48;
const NEIGHBORS: usize = 12;

/// The indices of `count` well-spread `points`. With `buffered`, each also keeps away from its own
/// mirror image in the faces of the bounding box, so none sits on the boundary.
pub fn maximin(
    points: &Points,
    count: usize,
    buffered: bool,
    seed: u64,
    stop: &Stop,
) -> Result<Vec<u32>> {
    let (rows, dim) = (points.len(), points.dim());
    ensure!((1..=rows).contains(&count), "Cannot choose {count} points from {rows}.");
    let mut subset: Vec<u32> = (0..rows as u32).collect();
    let most = count.saturating_mul(CANDIDATES_PER_POINT);
    if most < rows {
        subset.select_nth_unstable_by_key(most, |&row| word(seed, row.into()));
        subset.truncate(most);
        subset.sort_unstable();
    }
    // A tiny shake settles the ties of a grid by the seed and not by rounding.
    let mut values = points.select(&subset).values().to_vec();
    values.iter_mut().zip(0..).for_each(|(x, i)| *x += 1e-8 * uniform(!seed, i));
    let candidates = Points::new(values, dim);

    let bounds = Bounds::around(points.rows(), dim);
    let to_mirror = |point: &[f64]| {
        let axes = (0..dim).filter(|&a| buffered && bounds.width(a) > 0.0);
        let gaps = axes.map(|a| (point[a] - bounds.low[a]).min(bounds.high[a] - point[a]));
        (2.0 * gaps.fold(f64::INFINITY, f64::min)).powi(2)
    };
    let mirrors: Vec<f64> = candidates.rows().map(to_mirror).collect();
    let tree = Tree::new(&candidates, stop)?;
    let first = (word(seed, u64::MAX) % candidates.len() as u64) as u32;
    let mut chosen = farthest_first(&candidates, &tree, mirrors.clone(), first, count, stop)?;
    for _ in 0..SWEEPS {
        if !improve(&candidates, &tree, &mirrors, &mut chosen, stop)? {
            break;
        }
    }
    Ok(chosen.into_iter().map(|index| subset[index as usize]).collect())
}

/// `room` is each candidate's squared distance to whatever it must avoid.
fn farthest_first(
    candidates: &Points,
    tree: &Tree,
    mut room: Vec<f64>,
    first: u32,
    count: usize,
    stop: &Stop,
) -> Result<Vec<u32>> {
    // Room only shrinks, so an entry that is out of date is corrected when it reaches the top.
    let entry = |index: u32, room: f64| (room.to_bits(), index == first, index);
    let mut heap: BinaryHeap<_> = (0..).zip(&room).map(|(i, &room)| entry(i, room)).collect();
    let mut chosen = Vec::with_capacity(count);
    while let Some((bits, _, index)) = heap.pop().filter(|_| chosen.len() < count) {
        let own = room[index as usize];
        if own.to_bits() < bits {
            heap.push(entry(index, own));
            continue;
        }
        stop.check()?;
        chosen.push(index);
        tree.search(candidates.row(index as usize), |other, radius| {
            *radius = radius.min(own);
            let room = &mut room[other.index as usize];
            *room = room.min(other.squared_distance);
        });
    }
    Ok(chosen)
}

/// One sweep of moves. Returns whether any point moved.
fn improve(
    candidates: &Points,
    tree: &Tree,
    mirrors: &[f64],
    chosen: &mut [u32],
    stop: &Stop,
) -> Result<bool> {
    let others = Tree::new(&candidates.select(chosen), stop)?;
    let mut used = vec![false; candidates.len()];
    chosen.iter().for_each(|&index| used[index as usize] = true);
    let mut moved = false;
    for k in 0..chosen.len() {
        stop.check()?;
        let here = candidates.row(chosen[k] as usize);
        let neighbors =
            others.nearest_where(here, NEIGHBORS, None, |other| other.index as usize != k);
        let crowding = |index: u32| {
            let point = candidates.row(index as usize);
            let at = |other: u32| candidates.row(chosen[other as usize] as usize);
            let squares = neighbors.iter().map(|other| squared_distance(point, at(other.index)));
            let squares = squares.chain([mirrors[index as usize]]);
            squares.map(|square| square.max(1e-30).powi(-8)).sum::<f64>()
        };
        let mut best = (crowding(chosen[k]), chosen[k]);
        for place in tree.nearest_where(here, MOVES, None, |place| !used[place.index as usize]) {
            let value = crowding(place.index);
            if value < best.0 {
                best = (value, place.index);
            }
        }
        moved |= best.1 != chosen[k];
        used[chosen[k] as usize] = false;
        used[best.1 as usize] = true;
        chosen[k] = best.1;
    }
    Ok(moved)
}
