//! The nearest few points to each of a compact cluster, mostly from one search.

use super::tree::insert;
use super::{Neighbor, Tree};
use crate::points::{Bounds, Points, squared_distance};

impl Tree {
    /// For each of the rows `cluster` of the tree's `points`, the nearest that `accept` lets through.
    /// They are sought first among those `around` the cluster's middle.
    pub fn nearest_to_each<const N: usize>(
        &self,
        points: &Points,
        cluster: &[u32],
        around: usize,
        accept: impl Fn(u32) -> bool,
    ) -> Vec<[Neighbor; N]> {
        let own = points.select(cluster);
        let middle = Bounds::around(own.rows(), own.dim()).middle();
        // Any point nearer to the middle than `reach` is a candidate.
        let (mut candidates, mut reach) = (Vec::with_capacity(2 * around), f64::MAX);
        self.search(&middle, |near, radius| {
            if accept(near.index) {
                candidates.push(near);
            }
            if candidates.len() > around + around / 4 {
                reach =
                    candidates.select_nth_unstable_by(around, Neighbor::order).1.squared_distance;
                *radius = reach.next_down();
                candidates.truncate(around);
            }
        });
        let axis = |a| candidates.iter().map(|near| points.row(near.index as usize)[a]).collect();
        let axes: Vec<Vec<f64>> = (0..own.dim()).map(axis).collect();

        let mut squares = vec![0.0; candidates.len()];
        let nearest = |point: &[f64]| {
            squares.fill(0.0);
            for (axis, x) in axes.iter().zip(point) {
                squares.iter_mut().zip(axis).for_each(|(sum, y)| *sum += (y - x) * (y - x));
            }
            let (mut found, mut last) = ([Neighbor::NONE; N], f64::MAX);
            for (&squared_distance, near) in squares.iter().zip(&candidates) {
                if squared_distance < last {
                    last = insert(&mut found, Neighbor { squared_distance, index: near.index });
                }
            }
            if last.sqrt() + squared_distance(point, &middle).sqrt() > reach.sqrt() {
                self.nearest_few_where(point, &mut found, &accept);
            }
            found
        };
        own.rows().map(nearest).collect()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::runtime::Stop;
    use crate::testing::{random_points, seeded};

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn matches_brute_force(n in 1..400usize, dim in 1..5usize, around in 1..90usize, seed: u64) {
            let points = random_points(n, dim, seed);
            let tree = Tree::new(&points, &Stop::default()).unwrap();
            let cluster: Vec<u32> = tree.nearest(points.row(0), 20).iter().map(|near| near.index).collect();
            let found = tree.nearest_to_each::<3>(&points, &cluster, around, |i| i % 3 == 1);
            for (&i, found) in cluster.iter().zip(found) {
                let away = |j: u32| squared_distance(points.row(i as usize), points.row(j as usize));
                let mut expected: Vec<u32> = (1..n as u32).step_by(3).collect();
                expected.sort_by(|&a, &b| away(a).total_cmp(&away(b)));
                expected.resize(3, Neighbor::NONE.index);
                prop_assert_eq!(&found.map(|near| near.index)[..], expected);
            }
        }
    }
}
