//! The nearest points to a few queries, with no tree.

use std::ops::Range;

use pulp::Simd;

use super::tree::insert;
use super::{LEAF, Leaf, Neighbor};
use crate::error::Result;
use crate::parallel;
use crate::points::Points;
use crate::runtime::Stop;
use crate::simd::Best;

/// The runs of [`LEAF`] points that one thread takes at a time, and an odd step among them.
const RUNS: usize = 1 << 10;
const STRIDE: usize = 633;

/// The `count` of the `points` that are nearest to each query, by comparing every pair. For a few
/// hundred queries that is quicker than building a tree.
pub fn scan(points: &Points, queries: &Points, count: usize, stop: &Stop) -> Result<Vec<Neighbor>> {
    let parts: Vec<Range<usize>> = points.batches(RUNS * LEAF).collect();
    let found = parallel::map(parts.len(), |part| {
        stop.check().map(|()| scan_part((points, parts[part].clone()), queries, count))
    })?;
    let mut nearest = vec![Neighbor::NONE; queries.len() * count];
    for (at, &neighbor) in found.iter().flat_map(|part| part.iter().enumerate()) {
        insert(&mut nearest[at / count * count..][..count], neighbor);
    }
    Ok(nearest)
}

#[pulp::with_simd(scan_part = Best)]
#[inline(always)]
fn scan_part_with<'a, S: Simd>(
    simd: S,
    part: (&'a Points, Range<usize>),
    queries: &'a Points,
    count: usize,
) -> Vec<Neighbor> {
    let ((points, rows), mut found) = (part, vec![Neighbor::NONE; queries.len() * count]);
    let mut axes = vec![[0.0; LEAF]; points.dim()];
    // In their own order, sorted points would each be nearer than the last.
    for first in (0..RUNS).map(|run| rows.start + run * STRIDE % RUNS * LEAF) {
        if first >= rows.end {
            continue;
        }
        axes.fill([f64::INFINITY; LEAF]);
        for (slot, row) in (first..rows.end).take(LEAF).enumerate() {
            axes.iter_mut().zip(points.row(row)).for_each(|(axis, &x)| axis[slot] = x);
        }
        let indices = &std::array::from_fn(|slot| (first + slot) as u32);
        for (query, found) in queries.rows().zip(found.chunks_exact_mut(count)) {
            let (leaf, radius) =
                (Leaf::new(simd, (0, indices), &axes, query), found[count - 1].squared_distance);
            leaf.within(simd, radius, |neighbor| _ = insert(found, neighbor));
        }
    }
    found
}
