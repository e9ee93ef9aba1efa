//! The distances from one query to the points of a leaf, in vector code.
//!
//! Nothing here is fused, so every instruction set finds the same distances and settles ties alike.

use pulp::Simd;

use super::Neighbor;
use crate::simd::{vectors, vectors_mut};

/// The most points in a leaf.
pub const LEAF: usize = 16;

const BITS: [f64; LEAF] = {
    let (mut bits, mut slot) = ([1.0; LEAF], 1);
    while slot < LEAF {
        bits[slot] = 2.0 * bits[slot - 1];
        slot += 1;
    }
    bits
};

pub struct Leaf<'a> {
    pub number: usize,
    indices: &'a [u32; LEAF],
    pub squared_distances: [f64; LEAF],
}

impl<'a> Leaf<'a> {
    /// `axes` has its points' coordinates, axis by axis.
    #[inline(always)]
    pub(super) fn new<S: Simd>(
        simd: S,
        (number, indices): (usize, &'a [u32; LEAF]),
        axes: &[[f64; LEAF]],
        query: &[f64],
    ) -> Self {
        let mut squared_distances = [0.0; LEAF];
        for (axis, &x) in axes.iter().zip(query) {
            for (sum, &own) in
                vectors_mut::<S>(&mut squared_distances).iter_mut().zip(vectors::<S>(axis))
            {
                let step = simd.sub_f64s(own, simd.splat_f64s(x));
                *sum = simd.add_f64s(*sum, simd.mul_f64s(step, step));
            }
        }
        Self { number, indices, squared_distances }
    }

    /// The least of the squared distances in each lane, with `factor` times its `extra` added to each.
    #[inline(always)]
    pub fn least<S: Simd>(&self, simd: S, factor: f64, extra: &[f64; LEAF]) -> S::f64s {
        let mut least = simd.splat_f64s(f64::MAX);
        for (&own, &extra) in vectors::<S>(&self.squared_distances).iter().zip(vectors::<S>(extra))
        {
            let extra = simd.mul_f64s(simd.splat_f64s(factor), extra);
            least = simd.min_f64s(least, simd.add_f64s(own, extra));
        }
        least
    }

    /// Calls `visit` for each point within a squared radius.
    #[inline(always)]
    pub fn within<S: Simd>(&self, simd: S, radius: f64, mut visit: impl FnMut(Neighbor)) {
        // A mask first: one unpredictable branch for each point would cost more than the distances.
        let mut mask = at_most(simd, &self.squared_distances, &[radius; LEAF]);
        while mask != 0 {
            let slot = mask.trailing_zeros() as usize % LEAF;
            mask &= mask - 1;
            let squared_distance = self.squared_distances[slot];
            visit(Neighbor { squared_distance, index: self.indices[slot] });
        }
    }
}

/// A bit for each of the `values` that is at most its limit.
#[inline(always)]
pub(super) fn at_most<S: Simd, const N: usize>(
    simd: S,
    values: &[f64; N],
    limits: &[f64; N],
) -> u32 {
    if S::F64_LANES == 1 {
        return (0..N).fold(0, |mask, i| mask | u32::from(values[i] <= limits[i]) << i);
    }
    let (zero, pairs) =
        (simd.splat_f64s(0.0), vectors::<S>(values).iter().zip(vectors::<S>(limits)));
    let mut sum = zero;
    for ((&value, &limit), &bit) in pairs.zip(vectors::<S>(&BITS)) {
        sum = simd
            .add_f64s(sum, simd.select_f64s(simd.less_than_or_equal_f64s(value, limit), bit, zero));
    }
    // Adding 2⁵² leaves a whole number in the low bits.
    (simd.reduce_sum_f64s(sum) + (1u64 << 52) as f64).to_bits() as u32
}
