//! A k-d tree whose dimension is chosen at run time, and whose search radius can shrink as it goes.

use std::hint::select_unpredictable;

use pulp::Scalar;

use super::branch::Branch;
use super::{LEAF, Partition};
use crate::error::Result;
use crate::parallel;
use crate::points::Points;
use crate::runtime::Stop;

/// Up to this many neighbours are kept in order as they are found.
pub(super) const FEW: usize = 10;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Neighbor {
    pub squared_distance: f64,
    pub index: u32,
}

impl Neighbor {
    /// Further than any point.
    pub const NONE: Self = Self { squared_distance: f64::MAX, index: u32::MAX };

    /// Nearest first, and by index among equals.
    #[inline]
    pub fn order(&self, other: &Self) -> std::cmp::Ordering {
        self.key().cmp(&other.key())
    }

    /// The bits of non-negative floats sort as the floats do, and one number needs no branch.
    #[inline(always)]
    fn key(&self) -> u128 {
        u128::from(self.squared_distance.to_bits()) << 64 | u128::from(self.index)
    }

    #[inline(always)]
    fn of_key(key: u128) -> Self {
        Self { squared_distance: f64::from_bits((key >> 64) as u64), index: key as u32 }
    }
}

/// A ball whose points a search passes over.
#[derive(Clone, Copy)]
pub struct Hole<'a> {
    pub center: &'a [f64],
    pub squared_radius: f64,
}

pub struct Tree {
    pub(super) dim: usize,
    len: usize,
    /// Per node, in preorder, the low and high end of each axis.
    pub(super) boxes: Vec<[f64; 2]>,
    /// Per leaf and axis, its points' coordinates. Unused slots are infinitely far away.
    pub(super) coordinates: Vec<[f64; LEAF]>,
    pub(super) indices: Vec<[u32; LEAF]>,
    /// Per leaf but the first, the cut that parts it from the one before.
    pub(super) cuts: Vec<Cut>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Cut {
    pub axis: usize,
    pub at: f64,
}

/// A node, by its place in preorder and the leaves below it.
#[derive(Clone, Copy)]
pub(super) struct Node {
    pub place: usize,
    pub first: usize,
    pub leaves: usize,
}

impl Node {
    #[inline(always)]
    pub fn children(self) -> [Self; 2] {
        let half = self.leaves / 2;
        let child = |place, first, leaves| Self { place, first, leaves };
        [
            child(self.place + 1, self.first, half),
            child(self.place + 2 * half, self.first + half, self.leaves - half),
        ]
    }
}

impl Tree {
    /// A tree of all the points.
    pub fn new(points: &Points, stop: &Stop) -> Result<Self> {
        Self::of_rows(points, &(0..points.len() as u32).collect::<Vec<_>>(), stop)
    }

    /// A tree of some of the points, which keep their indices.
    pub fn of_rows(points: &Points, rows: &[u32], stop: &Stop) -> Result<Self> {
        let (dim, leaves) = (points.dim(), rows.len().div_ceil(LEAF).max(1));
        let partition = Partition::new(points, rows, leaves, stop)?;
        let mut tree = Self {
            dim,
            len: rows.len(),
            boxes: parallel::collect((2 * leaves - 1) * dim, |_| {
                [f64::INFINITY, f64::NEG_INFINITY]
            }),
            coordinates: parallel::collect(leaves * dim, |_| [f64::INFINITY; LEAF]),
            indices: vec![[0; LEAF]; leaves],
            cuts: vec![Cut::default(); leaves],
        };
        let Self { boxes, coordinates, indices, cuts, .. } = &mut tree;
        Branch { boxes, coordinates, indices, cuts, first: 0 }.fill(points, &partition, stop)?;
        Ok(tree)
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub(super) fn root(&self) -> Node {
        Node { place: 0, first: 0, leaves: self.indices.len() }
    }

    /// The points' indices, leaf by leaf, so that those close in the list are close in space.
    pub fn order(&self) -> Vec<u32> {
        let used = |(leaf, indices): (usize, &[u32; LEAF])| {
            let xs = self.coordinates[leaf * self.dim];
            (*indices).into_iter().zip(xs).filter(|slot| slot.1.is_finite()).map(|slot| slot.0)
        };
        let mut order = Vec::with_capacity(self.len);
        self.indices.iter().enumerate().for_each(|leaf| order.extend(used(leaf)));
        order
    }

    /// The children of `node` and their squared distances from `query`, nearer first.
    #[inline(always)]
    fn children_by_distance(&self, node: Node, query: &[f64]) -> [(Node, f64); 2] {
        let larger = |a: f64, b: f64| if a > b { a } else { b };
        let gap = |ends: &[f64; 2], x: f64| larger(larger(ends[0] - x, x - ends[1]), 0.0).powi(2);
        let [a, b] = node.children();
        let ends = |child: Node| &self.boxes[child.place * query.len()..][..query.len()];
        let (mut to_a, mut to_b) = (0.0, 0.0);
        for ((of_a, of_b), &x) in ends(a).iter().zip(ends(b)).zip(query) {
            to_a += gap(of_a, x);
            to_b += gap(of_b, x);
        }
        if to_a <= to_b { [(a, to_a), (b, to_b)] } else { [(b, to_b), (a, to_a)] }
    }

    /// Calls `visit` for each point within a squared radius, roughly nearest first. The radius
    /// starts unbounded, and `visit` may lower it.
    pub fn search(&self, query: &[f64], visit: impl FnMut(Neighbor, &mut f64)) {
        Walk { tree: self, query, hole: None, radius: f64::MAX, visit }.run();
    }

    fn is_inside(&self, node: Node, hole: Hole) -> bool {
        let ends = &self.boxes[node.place * self.dim..][..self.dim];
        let farthest = ends.iter().zip(hole.center).map(|(e, x)| (x - e[0]).max(e[1] - x));
        farthest.map(|gap| gap * gap).sum::<f64>() < hole.squared_radius
    }

    /// The `count` nearest points, nearest first.
    pub fn nearest(&self, query: &[f64], count: usize) -> Vec<Neighbor> {
        self.nearest_where(query, count, None, |_| true)
    }

    /// Fills `found` with the nearest points, nearest first. For a handful this is the fastest way.
    pub fn nearest_few(&self, query: &[f64], found: &mut [Neighbor]) {
        found.fill(Neighbor::NONE);
        self.search(query, |neighbor, radius| *radius = insert(found, neighbor));
    }

    /// The same, among the points whose index `accept` lets through. Of those equally far, it takes
    /// the first that it meets, and so never visits every copy of a repeated point.
    pub(super) fn nearest_few_where(
        &self,
        query: &[f64],
        found: &mut [Neighbor],
        accept: impl Fn(u32) -> bool,
    ) {
        found.fill(Neighbor::NONE);
        self.search(query, |neighbor, radius| {
            if accept(neighbor.index) {
                *radius = insert(found, neighbor).next_down();
            }
        });
    }

    /// The `count` nearest of the points outside `hole` that `accept` lets through, nearest first.
    pub fn nearest_where(
        &self,
        query: &[f64],
        count: usize,
        hole: Option<Hole>,
        accept: impl Fn(Neighbor) -> bool,
    ) -> Vec<Neighbor> {
        let count = count.min(self.len);
        if count == 0 {
            return Vec::new();
        }
        if count <= FEW {
            let mut found = vec![Neighbor::NONE; count];
            let visit = |neighbor, radius: &mut f64| {
                if accept(neighbor) {
                    *radius = insert(&mut found, neighbor);
                }
            };
            Walk { tree: self, query, hole, radius: f64::MAX, visit }.run();
            found.retain(|&neighbor| neighbor != Neighbor::NONE);
            return found;
        }
        // Trimming a buffer now and then is cheaper than keeping a heap.
        let capacity = count + count / 2;
        let mut found = Vec::with_capacity(capacity);
        let visit = |neighbor, radius: &mut f64| {
            if accept(neighbor) {
                found.push(neighbor);
                if found.len() >= capacity {
                    *radius =
                        found.select_nth_unstable_by(count - 1, Neighbor::order).1.squared_distance;
                    found.truncate(count);
                }
            }
        };
        Walk { tree: self, query, hole, radius: f64::MAX, visit }.run();
        found.sort_unstable_by(Neighbor::order);
        found.truncate(count);
        found
    }
}

/// Puts `neighbor` in its place, drops the furthest, and returns the last squared distance.
#[inline(always)]
pub(super) fn insert(found: &mut [Neighbor], mut neighbor: Neighbor) -> f64 {
    for held in found.iter_mut() {
        // As whole numbers, which can be exchanged with no branch.
        let (old, new) = (held.key(), neighbor.key());
        let least = select_unpredictable(new < old, new, old);
        (*held, neighbor) = (Neighbor::of_key(least), Neighbor::of_key(least ^ old ^ new));
    }
    found.last().map_or(0.0, |last| last.squared_distance)
}

/// A search in progress.
struct Walk<'a, F> {
    tree: &'a Tree,
    query: &'a [f64],
    hole: Option<Hole<'a>>,
    radius: f64,
    visit: F,
}

impl<F: FnMut(Neighbor, &mut f64)> Walk<'_, F> {
    fn run(&mut self) {
        match self.tree.dim {
            2 => self.descend::<2>(self.tree.root()),
            3 => self.descend::<3>(self.tree.root()),
            _ => self.descend::<0>(self.tree.root()),
        }
    }

    /// `D` is the dimension, which unrolls the loops over axes, or else zero.
    fn descend<const D: usize>(&mut self, node: Node) {
        let (tree, query) = (self.tree, if D == 0 { self.query } else { &self.query[..D] });
        if self.hole.is_some_and(|hole| tree.is_inside(node, hole)) {
            return;
        }
        if node.leaves > 1 {
            for (child, distance) in tree.children_by_distance(node, query) {
                if distance <= self.radius {
                    self.descend::<D>(child);
                }
            }
            return;
        }
        let mut leaf = tree.leaf(Scalar, node.first, query);
        if let Some(hole) = self.hole {
            let depths = tree.leaf(Scalar, node.first, hole.center).squared_distances;
            for (distance, depth) in leaf.squared_distances.iter_mut().zip(depths) {
                if depth < hole.squared_radius {
                    *distance = f64::INFINITY;
                }
            }
        }
        leaf.within(Scalar, self.radius, |neighbor| {
            if neighbor.squared_distance <= self.radius {
                (self.visit)(neighbor, &mut self.radius);
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::points::squared_distance;
    use crate::testing::{random_points, seeded};

    #[test]
    fn a_few_copies_of_a_point_are_found_without_visiting_the_rest() {
        let tree = Tree::new(&Points::new(vec![0.5; 20_000], 2), &Stop::default()).unwrap();
        for (query, expected) in [([0.5, 0.5], 0.0), ([0.5, 1.5], 1.0)] {
            let (visits, mut found) = (std::cell::Cell::new(0), [Neighbor::NONE; 4]);
            tree.nearest_few_where(&query, &mut found, |_| visits.replace(visits.get() + 1) >= 2);
            assert_eq!((visits.get(), found.map(|one| one.squared_distance)), (6, [expected; 4]));
        }
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn nearest_matches_brute_force(n in 1..400usize, dim in 1..9usize, k in 0..60usize, seed: u64) {
            // Rounding to a coarse grid makes ties and repeats.
            let values = random_points(n, dim, seed).values().iter().map(|x| (x * 6.0).round()).collect();
            let points = Points::new(values, dim);
            let query = vec![2.5; dim];
            let mut expected: Vec<_> = (points.rows().zip(0..))
                .map(|(row, index)| Neighbor { squared_distance: squared_distance(row, &query), index })
                .collect();
            expected.sort_by(Neighbor::order);
            let tree = Tree::new(&points, &Stop::default()).unwrap();
            prop_assert_eq!(tree.nearest(&query, k), &expected[..k.min(n)]);
            let mut few = vec![Neighbor::NONE; k.min(n)];
            tree.nearest_few(&query, &mut few);
            prop_assert_eq!(few, &expected[..k.min(n)]);

            let (queries, count) = (random_points(1 + k, dim, !seed), (1 + k % 6).min(n));
            let queries: Vec<f64> = queries.values().iter().map(|x| (x * 9.0).round() - 1.5).collect();
            let mut each = vec![Neighbor::NONE; (1 + k) * count];
            tree.nearest_few_each(&queries, &mut each);
            let alone: Vec<_> = queries.chunks(dim).flat_map(|query| tree.nearest(query, count)).collect();
            prop_assert_eq!(each, &alone[..]);
            let (queries, stop) = (Points::new(queries, dim), Stop::default());
            prop_assert_eq!(tree.nearest_each(&queries, count, &stop).unwrap(), &alone[..]);
            prop_assert_eq!(crate::neighbors::scan(&points, &queries, count, &stop).unwrap(), alone);

            let hole = Hole { center: &vec![2.0; dim], squared_radius: 4.5 };
            expected.retain(|n| squared_distance(points.row(n.index as usize), hole.center) > 4.5);
            expected.truncate(k);
            prop_assert_eq!(tree.nearest_where(&query, k, Some(hole), |_| true), expected);
        }
    }
}
