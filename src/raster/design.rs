//! Chooses what an expert sees: single cells beside its patch, and ever larger pools beyond.
//!
//! It begins with a few large squares. As in a Barnes–Hut sum, the one that looks widest from the
//! patch is cut in four, again and again.

use std::collections::BinaryHeap;

use super::grid::{Area, Cell, Frame, Window};
use super::patches::Patch;
use super::pools::{BASE, Pool, Pyramid, TILE, quarters};
use crate::kernel::Metric;

/// How far beyond a patch's tile its expert may look at less than a tile.
pub const REACH: usize = 3 * TILE;

/// At 1, pools would all look equally wide. Above that, more of them lie near the patch.
const FOCUS: f64 = 1.4;
/// The first squares are twice as wide as those that hold this many known cells.
const ENOUGH: f64 = 64.0;

/// At most `size` pools, which share no cell. Those that were cut last, the finest, come first.
pub fn choose(
    (pyramid, window): (&Pyramid, &Window),
    patch: &Patch,
    (frame, metric): (&Frame, &Metric),
    size: usize,
) -> Vec<Pool> {
    let point = |place| {
        let mut point = frame.point(place);
        metric.apply(&mut point);
        point
    };
    let outline: Vec<[f64; 2]> = patch.outline.iter().map(|&place| point(place)).collect();
    let urgency = |pool: &Pool| {
        let ([y, x], blur) = (point(pool.place), pool.blur(frame, metric));
        let squares = outline.iter().map(|[a, b]| (a - y) * (a - y) + (b - x) * (b - x));
        let square = squares.fold(f64::MAX, |least, next| if next < least { next } else { least });
        blur / (square + 1e-100).powf(FOCUS)
    };
    let can_see = |level, at| level >= BASE || patch.near.holds(&Area::square(level, at));
    let surroundings = |level: u32| {
        let [rows, columns] = patch.area.middle().map(|middle| {
            let corner = (middle / f64::from(1 << level)).round() as usize;
            corner.saturating_sub(2)..corner + 2
        });
        let squares = Area { rows, columns }.cells().filter(move |&at| can_see(level, at));
        squares.filter_map(move |at| Some((at, pyramid.pool(window, level, at)?)))
    };

    let top = pyramid.top();
    let mut level = (patch.area.side().next_power_of_two() / 4).max(1).ilog2().min(top);
    while level < top && surroundings(level).map(|(_, pool)| pool.count).sum::<f64>() < ENOUGH {
        level += 1;
    }
    level = top.min(level + 1);
    // Round a pole, every column is near.
    if frame.grid.is_near_pole(patch.area.middle(), f64::from(2 << level)) {
        level = level.max(top - 1);
    }

    let (mut pools, mut queue) = (Vec::new(), BinaryHeap::new());
    let mut fresh: Vec<(Cell, Pool)> = surroundings(level).collect();
    let mut count = 0;
    loop {
        count += fresh.len();
        for (at, pool) in fresh.drain(..) {
            if pool.count > 1.0 && can_see(level - 1, quarters(at)[0]) {
                // Positive numbers are in the order of their bits. Without the last of those,
                // rounding does not decide between the squares that a grid makes equal.
                queue.push((urgency(&pool).to_bits() >> 44, pools.len(), level, at));
            }
            pools.push(Some(pool));
        }
        let Some((_, index, above, at)) = queue.pop().filter(|_| count + 3 <= size) else {
            return pools.into_iter().flatten().rev().collect();
        };
        (pools[index], count, level) = (None, count - 1, above - 1);
        let part = |at| Some((at, pyramid.pool(window, level, at)?));
        fresh.extend(quarters(at).into_iter().filter_map(part));
    }
}
