//! Searches for several queries in one pass, each with a vector lane and a radius of its own.
//!
//! A lone search spends its time on mispredicted branches. Neighbouring queries take nearly the same
//! path, so a packet of them shares that cost, as coherent rays do in ray tracing.

use std::ops::Range;

use pulp::Simd;

use super::tree::{LEAF, Node, insert};
use super::{Neighbor, Tree};
use crate::error::Result;
use crate::parallel;
use crate::points::Points;
use crate::runtime::Stop;
use crate::simd::Best;

/// The most queries in a packet.
pub const PACKET: usize = 8;
/// No tree is deeper, since it has fewer than 2³² points.
const DEPTH: usize = 32;
/// More neighbours than this are selected, and not inserted one by one.
const FEW: usize = 10;

type Lanes = [f64; PACKET];

/// A leaf, as one query sees it.
pub struct Leaf<'a> {
    pub number: usize,
    indices: &'a [u32; LEAF],
    pub squared_distances: [f64; LEAF],
}

impl<'a> Leaf<'a> {
    #[inline(always)]
    fn new(number: usize, indices: &'a [u32; LEAF], axes: &[[f64; LEAF]], query: &[f64]) -> Self {
        let mut squared_distances = [0.0; LEAF];
        for (axis, x) in axes.iter().zip(query) {
            for slot in 0..LEAF {
                squared_distances[slot] += (axis[slot] - x) * (axis[slot] - x);
            }
        }
        Self { number, indices, squared_distances }
    }

    /// Calls `visit` for each point within a squared radius.
    #[inline(always)]
    pub fn within(&self, radius: f64, mut visit: impl FnMut(Neighbor)) {
        // A mask first: one unpredictable branch for each point would cost more than the distances.
        let mut mask = 0u32;
        for slot in 0..LEAF {
            mask |= u32::from(self.squared_distances[slot] <= radius) << slot;
        }
        while mask != 0 {
            let slot = mask.trailing_zeros() as usize % LEAF;
            mask &= mask - 1;
            let squared_distance = self.squared_distances[slot];
            visit(Neighbor { squared_distance, index: self.indices[slot] });
        }
    }
}

/// What a search does with the leaves that it reaches.
pub trait Visitor {
    /// Takes a leaf within the squared `radius` of the query in this `lane`, and returns a radius
    /// that is no larger.
    fn visit(&mut self, lane: usize, leaf: &Leaf, radius: f64) -> f64;
}

impl Tree {
    /// A value for each point, leaf by leaf. Unused slots get that of some point.
    pub fn by_leaf(&self, values: &[f64]) -> Vec<[f64; LEAF]> {
        let value = |index: u32| values.get(index as usize).copied().unwrap_or_default();
        self.indices.iter().map(|indices| indices.map(value)).collect()
    }

    /// Writes the number of the leaf whose cell holds each query of a packet. Queries sorted by
    /// it are close to one another.
    #[inline(always)]
    pub fn homes(&self, queries: &[f64]) -> [usize; PACKET] {
        let (mut firsts, mut counts) = ([0; PACKET], [self.indices.len(); PACKET]);
        // Level by level and with no branch, so that the queries wait for memory together.
        for _ in 0..self.indices.len().next_power_of_two().ilog2() {
            let lanes = firsts.iter_mut().zip(&mut counts);
            for ((first, count), query) in lanes.zip(queries.chunks_exact(self.dim)) {
                let half = *count / 2;
                let cut = self.cuts[*first + half];
                let is_high = usize::from(query[cut.axis] > cut.at || half == 0);
                *first += is_high * half;
                *count = half + is_high * (*count % 2);
            }
        }
        firsts
    }

    /// Shows the `visitor` every leaf within the radius of each of up to [`PACKET`] `queries`, once.
    /// A radius starts unbounded, and the last ones are returned.
    pub fn sweep(&self, queries: &[f64], visitor: &mut impl Visitor) -> Lanes {
        sweep(self, queries, visitor)
    }

    /// Fills `found` with as many of the nearest points for each query, nearest first. For a
    /// handful this is the fastest way, and more so if the queries are in an order of place.
    pub fn nearest_few_each(&self, queries: &[f64], found: &mut [Neighbor]) {
        let count = (found.len() * self.dim).checked_div(queries.len()).unwrap_or(1);
        found.fill(Neighbor::NONE);
        for (queries, found) in
            queries.chunks(PACKET * self.dim).zip(found.chunks_mut(PACKET * count))
        {
            self.sweep(queries, &mut Nearest { found, count });
        }
    }

    /// The `count` nearest points to each query, in any order of place. The tree has so many.
    pub fn nearest_each(&self, queries: &Points, count: usize, stop: &Stop) -> Result<Vec<Neighbor>> {
        let mut found = parallel::collect(queries.len() * count, |_| Neighbor::NONE);
        // Many queries are worth sorting, and a few are worth sharing among the threads.
        let size = if count > FEW { 16 } else { (queries.len() / 64).clamp(64, parallel::STRETCH) };
        parallel::chunks(&mut found, size * count.max(1), &|chunk, found| {
            let own = (chunk * size..).zip(found.chunks_exact_mut(count.max(1)));
            if stop.check().is_err() {
                return;
            } else if count > FEW {
                return own.for_each(|(i, to)| to.copy_from_slice(&self.nearest(queries.row(i), count)));
            }
            let rows = &queries.values()[chunk * size * self.dim..][..own.size_hint().0 * self.dim];
            let homes = rows.chunks(PACKET * self.dim).flat_map(|packet| self.homes(packet));
            let mut order: Vec<(u32, u32)> =
                homes.zip(own).map(|(home, (i, _))| (home as u32, i as u32)).collect();
            order.sort_unstable_by_key(|entry| entry.0);
            let order: Vec<u32> = order.into_iter().map(|entry| entry.1).collect();
            let mut sorted = found.to_vec();
            self.nearest_few_each(queries.select(&order).values(), &mut sorted);
            for (&i, own) in order.iter().zip(sorted.chunks_exact(count.max(1))) {
                found[(i as usize - chunk * size) * count..][..count].copy_from_slice(own);
            }
        });
        stop.check().map(|()| found)
    }

    #[inline(always)]
    pub(super) fn leaf(&self, number: usize, query: &[f64]) -> Leaf<'_> {
        let axes = &self.coordinates[number * query.len()..][..query.len()];
        Leaf::new(number, &self.indices[number], axes, query)
    }

    /// The squared distance from each query to a node's box.
    #[inline(always)]
    fn gaps(&self, node: Node, axes: &[Lanes]) -> Lanes {
        let mut sums = [0.0; PACKET];
        for (&[low, high], xs) in self.boxes[node.place * axes.len()..].iter().zip(axes) {
            for lane in 0..PACKET {
                let (below, above) = (low - xs[lane], xs[lane] - high);
                let gap = if below > above { below } else { above };
                let gap = if gap > 0.0 { gap } else { 0.0 };
                sums[lane] += gap * gap;
            }
        }
        sums
    }
}

/// The compiler finds the vector code. It fuses nothing, so every level finds the same distances.
#[pulp::with_simd(sweep = Best)]
#[inline(always)]
fn sweep_with<'a, S: Simd, V: Visitor>(
    _simd: S,
    tree: &'a Tree,
    queries: &'a [f64],
    visitor: &'a mut V,
) -> Lanes {
    if tree.dim == 2 {
        return walk(tree, queries, &mut [[0.0; PACKET]; 2], visitor);
    }
    walk(tree, queries, &mut vec![[0.0; PACKET]; tree.dim], visitor)
}

#[inline(always)]
fn walk(tree: &Tree, queries: &[f64], axes: &mut [Lanes], visitor: &mut impl Visitor) -> Lanes {
    // Each begins with its own leaf, so that one far from the rest is not dragged along their path.
    let (dim, homes, mut radii) = (axes.len(), tree.homes(queries), [-1.0; PACKET]);
    for (lane, query) in queries.chunks_exact(dim).enumerate() {
        axes.iter_mut().zip(query).for_each(|(axis, &x)| axis[lane] = x);
        radii[lane] = visitor.visit(lane, &tree.leaf(homes[lane], query), f64::MAX);
    }
    let (mut stack, mut height) = ([tree.root(); DEPTH], 1);
    while height > 0 {
        height -= 1;
        let (node, mut mask) = (stack[height], 0u32);
        let gaps = tree.gaps(node, axes);
        for lane in 0..PACKET {
            mask |= u32::from(gaps[lane] <= radii[lane]) << lane;
        }
        if mask != 0 && node.leaves > 1 {
            let [low, high] = node.children();
            let (cut, lane) = (tree.cuts[high.first], mask.trailing_zeros() as usize % PACKET);
            let is_high = usize::from(axes[cut.axis][lane] > cut.at);
            (stack[height + 1 - is_high], stack[height + is_high]) = (low, high);
            height += 2;
            continue;
        }
        for lane in 0..PACKET {
            mask &= !(u32::from(homes[lane] == node.first) << lane);
        }
        while mask != 0 {
            let lane = mask.trailing_zeros() as usize % PACKET;
            mask &= mask - 1;
            let leaf = tree.leaf(node.first, &queries[lane * dim..][..dim]);
            radii[lane] = visitor.visit(lane, &leaf, radii[lane]);
        }
    }
    radii
}

struct Nearest<'a> {
    found: &'a mut [Neighbor],
    count: usize,
}

impl Visitor for Nearest<'_> {
    #[inline(always)]
    fn visit(&mut self, lane: usize, leaf: &Leaf, mut radius: f64) -> f64 {
        let found = &mut self.found[lane * self.count..][..self.count];
        let mut bound = radius;
        if self.count <= 4 {
            // The least of each quarter are four points, so none beyond them is wanted.
            let quarters = leaf.squared_distances.as_chunks::<4>().0;
            let least = |i: usize| quarters.iter().fold(f64::MAX, |a, own| lesser(a, own[i]));
            bound = lesser(bound, least(0).max(least(1)).max(least(2).max(least(3))));
        }
        leaf.within(bound, |neighbor| radius = insert(found, neighbor));
        radius
    }
}

/// As `f64::min` where there is no NaN, in one instruction.
#[inline(always)]
pub fn lesser(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

/// The `count` of the `points` that are nearest to each query, by comparing every pair. For a few
/// hundred queries that is quicker than building a tree.
pub fn scan(points: &Points, queries: &Points, count: usize, stop: &Stop) -> Result<Vec<Neighbor>> {
    let parts: Vec<Range<usize>> = points.batches(2 * parallel::STRETCH).collect();
    let found = parallel::map(parts.len(), |part| {
        let mut found = vec![Neighbor::NONE; queries.len() * count];
        let job = (points, parts[part].clone(), queries);
        stop.check().map(|()| scan_part(job, &mut Nearest { found: &mut found, count }))?;
        Ok(found)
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
    _simd: S,
    job: (&'a Points, Range<usize>, &'a Points),
    visitor: &'a mut Nearest<'a>,
) {
    let (points, rows, queries) = job;
    let (mut radii, mut axes) = (vec![f64::MAX; queries.len()], vec![[0.0; LEAF]; points.dim()]);
    for first in rows.clone().step_by(LEAF) {
        axes.fill([f64::INFINITY; LEAF]);
        for (slot, row) in (first..rows.end).take(LEAF).enumerate() {
            axes.iter_mut().zip(points.row(row)).for_each(|(axis, &x)| axis[slot] = x);
        }
        let indices = &std::array::from_fn(|slot| (first + slot) as u32);
        for (lane, (query, radius)) in queries.rows().zip(&mut radii).enumerate() {
            let leaf = Leaf::new(0, indices, &axes, query);
            if leaf.squared_distances.iter().fold(false, |any, own| any | (own <= radius)) {
                *radius = visitor.visit(lane, &leaf, *radius);
            }
        }
    }
}
