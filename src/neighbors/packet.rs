//! Searches for several queries in one pass, each with a vector lane and a radius of its own.
//!
//! A lone search spends its time on mispredicted branches. Neighbouring queries take nearly the same
//! path, so a packet of them shares that cost, as coherent rays do in ray tracing.

use pulp::Simd;

use super::leaf::at_most;
use super::tree::{FEW, Node, insert};
use super::{LEAF, Leaf, Neighbor, Tree};
use crate::error::Result;
use crate::parallel;
use crate::points::{Points, lesser};
use crate::runtime::Stop;
use crate::simd::{Best, vectors, vectors_mut};

/// The most queries in a packet.
pub const PACKET: usize = 8;
/// No tree is deeper, since it has fewer than 2³² points.
const DEPTH: usize = 32;

type Lanes = [f64; PACKET];

/// What a search does with the leaves that it reaches.
pub trait Visitor {
    /// Takes a leaf within the squared `radius` of the query in this `lane`, and returns a radius
    /// that is no larger.
    fn visit<S: Simd>(&mut self, simd: S, lane: usize, leaf: &Leaf, radius: f64) -> f64;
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
    pub fn nearest_each(
        &self,
        queries: &Points,
        count: usize,
        stop: &Stop,
    ) -> Result<Vec<Neighbor>> {
        let mut found = parallel::collect(queries.len() * count, |_| Neighbor::NONE);
        // Many queries are worth sorting, and a few are worth sharing among the threads.
        let size = if count > FEW { 16 } else { (queries.len() / 64).clamp(64, parallel::STRETCH) };
        parallel::chunks(&mut found, size * count.max(1), &|chunk, found| {
            let own = (chunk * size..).zip(found.chunks_exact_mut(count.max(1)));
            if stop.check().is_err() {
                return;
            } else if count > FEW {
                return own
                    .for_each(|(i, to)| to.copy_from_slice(&self.nearest(queries.row(i), count)));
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
    pub(super) fn leaf<S: Simd>(&self, simd: S, number: usize, query: &[f64]) -> Leaf<'_> {
        let axes = &self.coordinates[number * query.len()..][..query.len()];
        Leaf::new(simd, (number, &self.indices[number]), axes, query)
    }

    /// The squared distance from each query to a node's box.
    #[inline(always)]
    fn gaps<S: Simd>(&self, simd: S, node: Node, axes: &[Lanes]) -> Lanes {
        let mut sums = [0.0; PACKET];
        for (&[low, high], xs) in self.boxes[node.place * axes.len()..].iter().zip(axes) {
            for (sum, &x) in vectors_mut::<S>(&mut sums).iter_mut().zip(vectors::<S>(xs)) {
                let inside =
                    simd.min_f64s(simd.max_f64s(x, simd.splat_f64s(low)), simd.splat_f64s(high));
                let gap = simd.sub_f64s(x, inside);
                *sum = simd.add_f64s(*sum, simd.mul_f64s(gap, gap));
            }
        }
        sums
    }
}

#[pulp::with_simd(sweep = Best)]
#[inline(always)]
fn sweep_with<'a, S: Simd, V: Visitor>(
    simd: S,
    tree: &'a Tree,
    queries: &'a [f64],
    visitor: &'a mut V,
) -> Lanes {
    if tree.dim == 2 {
        return walk(simd, tree, queries, &mut [[0.0; PACKET]; 2], visitor);
    }
    walk(simd, tree, queries, &mut vec![[0.0; PACKET]; tree.dim], visitor)
}

#[inline(always)]
fn walk<S: Simd>(
    simd: S,
    tree: &Tree,
    queries: &[f64],
    axes: &mut [Lanes],
    visitor: &mut impl Visitor,
) -> Lanes {
    // Each begins with its own leaf, so that one far from the rest is not dragged along their path.
    let (dim, homes, mut radii) = (axes.len(), tree.homes(queries), [-1.0; PACKET]);
    for (lane, query) in queries.chunks_exact(dim).enumerate() {
        axes.iter_mut().zip(query).for_each(|(axis, &x)| axis[lane] = x);
        radii[lane] = visitor.visit(simd, lane, &tree.leaf(simd, homes[lane], query), f64::MAX);
    }
    let (mut stack, mut height) = ([tree.root(); DEPTH], 1);
    while height > 0 {
        height -= 1;
        let node = stack[height];
        let mut mask = at_most(simd, &tree.gaps(simd, node, axes), &radii);
        if mask != 0 && node.leaves > 1 {
            let [low, high] = node.children();
            let (cut, lane) = (tree.cuts[high.first], mask.trailing_zeros() as usize % PACKET);
            let is_high = usize::from(axes[cut.axis][lane] > cut.at);
            (stack[height + 1 - is_high], stack[height + is_high]) = (low, high);
            height += 2;
            continue;
        }
        for (lane, &home) in homes.iter().enumerate() {
            mask &= !(u32::from(home == node.first) << lane);
        }
        while mask != 0 {
            let lane = mask.trailing_zeros() as usize % PACKET;
            mask &= mask - 1;
            let leaf = tree.leaf(simd, node.first, &queries[lane * dim..][..dim]);
            radii[lane] = visitor.visit(simd, lane, &leaf, radii[lane]);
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
    fn visit<S: Simd>(&mut self, simd: S, lane: usize, leaf: &Leaf, mut radius: f64) -> f64 {
        let found = &mut self.found[lane * self.count..][..self.count];
        let mut bound = radius;
        if self.count <= S::F64_LANES {
            // The least of each lane are enough points, so none beyond them all is wanted.
            bound = lesser(bound, simd.reduce_max_f64s(leaf.least(simd, 0.0, &[0.0; LEAF])));
        }
        leaf.within(simd, bound, |neighbor| radius = insert(found, neighbor));
        radius
    }
}
