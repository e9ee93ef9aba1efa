//! Some nodes of a square lattice, and the cubic B-spline on them.

use rustc_hash::FxHashMap;

use super::Coefficients;
use crate::parallel;

/// A node's two whole coordinates in one word, so that keys sort row by row.
pub type Key = u64;

/// Coordinates stay within this of zero.
pub const FURTHEST: f64 = (1u64 << 30) as f64;
const ORIGIN: i64 = 1 << 31;
const ROW: Key = 1 << 32;

pub fn key([i, j]: [i64; 2]) -> Key {
    ((i + ORIGIN) as Key) << 32 | (j + ORIGIN) as Key
}

pub fn coordinates(key: Key) -> [i64; 2] {
    [key >> 32, key % ROW].map(|half| half as i64 - ORIGIN)
}

pub fn sorted(mut keys: Vec<Key>) -> Vec<Key> {
    // The keys come in long runs, which this sort merges.
    keys.sort();
    keys.dedup();
    keys
}

/// The nodes within `by` steps of these along each axis. Both lists are sorted.
pub fn grown(keys: &[Key], by: Key) -> Vec<Key> {
    let along_rows_then_turned = |keys: &[Key]| {
        let mut all: Vec<Key> = Vec::with_capacity(2 * keys.len());
        for &key in keys {
            all.extend(all.last().map_or(0, |last| last + 1).max(key - by)..=key + by);
        }
        sorted(all.into_iter().map(|key| key.rotate_left(32)).collect())
    };
    along_rows_then_turned(&along_rows_then_turned(keys))
}

/// The nodes of the next coarser lattice from which these are refined.
pub fn parents(keys: &[Key]) -> Vec<Key> {
    let halved = keys.iter().map(|&own| key(coordinates(own).map(|at| at >> 1)));
    grown(&sorted(halved.collect()), 1)
}

pub struct Lattice {
    spacing: f64,
    /// Its reciprocal. Both are powers of two.
    density: f64,
    keys: Vec<Key>,
    slots: FxHashMap<Key, u32>,
}

impl Lattice {
    /// The `keys` are sorted.
    pub fn new(spacing: f64, keys: Vec<Key>) -> Self {
        Self {
            spacing,
            density: spacing.recip(),
            slots: keys.iter().copied().zip(0..).collect(),
            keys,
        }
    }

    pub fn spacing(&self) -> f64 {
        self.spacing
    }

    pub fn len(&self) -> usize {
        self.keys.len()
    }

    #[inline]
    pub fn slot(&self, key: Key) -> Option<usize> {
        self.slots.get(&key).map(|&slot| slot as usize)
    }

    pub fn place(&self, slot: usize) -> [f64; 2] {
        coordinates(self.keys[slot]).map(|at| at as f64 * self.spacing)
    }

    /// The four nodes next to one.
    pub fn beside(&self, slot: usize) -> [Option<usize>; 4] {
        let key = self.keys[slot];
        let in_row = |other: usize| self.keys.get(other).filter(|own| own.abs_diff(key) == 1);
        let [left, right] = [slot.wrapping_sub(1), slot + 1].map(|at| in_row(at).map(|_| at));
        [self.slot(key - ROW), left, right, self.slot(key + ROW)]
    }

    /// The weighted sum over a square of nodes from a `corner` on, if they are all there.
    #[inline]
    fn sum<const N: usize>(
        &self,
        values: &[Coefficients],
        corner: Key,
        [down, across]: [[f64; N]; 2],
    ) -> Option<Coefficients> {
        let mut total = Coefficients::default();
        for (first, down) in (corner..).step_by(ROW as usize).zip(down) {
            let is_whole =
                |slot: &usize| self.keys.get(slot + N - 1) == Some(&(first + N as Key - 1));
            let slot = self.slot(first).filter(is_whole)?;
            for (values, across) in values[slot..slot + N].iter().zip(across) {
                total.iter_mut().zip(values).for_each(|(sum, value)| *sum += down * across * value);
            }
        }
        Some(total)
    }

    #[inline]
    pub fn interpolate(&self, values: &[Coefficients], point: [f64; 2]) -> Option<Coefficients> {
        let point = point.map(|x| x * self.density);
        if !point.iter().all(|x| x.abs() < FURTHEST) {
            return None;
        }
        // As `floor`, which is a library call on the oldest processors that the wheels allow.
        let cell = point.map(|x| x as i64 - i64::from((x as i64 as f64) > x));
        let (corner, cell) = (key(cell.map(|at| at - 1)), cell.map(|at| at as f64));
        self.slot(corner)?;
        let basis = |t: f64| {
            let (s, inner) = (1.0 - t, |t: f64| 4.0 + t * t * (3.0 * t - 6.0));
            [s * s * s, inner(t), inner(s), t * t * t].map(|weight| weight / 6.0)
        };
        self.sum(values, corner, [basis(point[0] - cell[0]), basis(point[1] - cell[1])])
    }

    /// The coefficients that give the same spline as the `coarser` lattice's, by subdivision.
    pub fn refined(&self, coarser: &Self, values: &[Coefficients]) -> Vec<Coefficients> {
        parallel::collect(self.len(), |slot| {
            let own = coordinates(self.keys[slot]);
            let weights =
                own.map(|at| if at & 1 == 0 { [0.125, 0.75, 0.125] } else { [0.0, 0.5, 0.5] });
            let sum = coarser.sum(values, key(own.map(|at| (at >> 1) - 1)), weights);
            sum.expect("a mesh holds the parents of every node")
        })
    }
}
