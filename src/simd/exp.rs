//! A vector exponential, which pulp lacks.

use pulp::{Simd, bytemuck};

/// Adding this rounds to an integer k, and leaves k + 1023 in the low bits of the sum.
const ROUNDER: f64 = 6_755_399_441_055_744.0 + 1023.0;
/// ln 2 in two parts. The first has 32 bits, so its product with k is exact.
const LN2_HIGH: f64 = 2_977_044_471.0 / 4_294_967_296.0;
const LN2_LOW: f64 = 1.908_214_929_270_587_7e-10;

/// The Chebyshev interpolant of (eʳ − 1 − r) / r² for |r| ≤ ½ ln 2, lowest power first.
const SERIES: [f64; 10] = [
    0.5000000000000001,
    0.16666666666666669,
    0.04166666666662413,
    0.008333333333330062,
    0.0013888888917213717,
    0.00019841269863053618,
    2.4801521295954376e-05,
    2.7557268459997064e-06,
    2.7620088445409746e-07,
    2.510038549551032e-08,
];

/// exp(−x) to 2 ulp, for x from 0 to 700.
///
/// With −x = k ln 2 + r and |r| ≤ ½ ln 2, the result is 2ᵏ times a polynomial in r. Each step
/// waits on the one before, so `N` vectors go through together to keep the processor busy.
#[inline(always)]
pub fn exp_negative<S: Simd, const N: usize>(simd: S, x: [S::f64s; N]) -> [S::f64s; N] {
    let rounder = simd.splat_f64s(ROUNDER);
    let (mut powers, mut r) = (x, x);
    for (power, r) in powers.iter_mut().zip(&mut r) {
        *power = simd.mul_add_e_f64s(*r, simd.splat_f64s(-std::f64::consts::LOG2_E), rounder);
        let minus_k = simd.sub_f64s(rounder, *power);
        *r = simd.mul_add_e_f64s(minus_k, simd.splat_f64s(LN2_HIGH), simd.neg_f64s(*r));
        *r = simd.mul_add_e_f64s(minus_k, simd.splat_f64s(LN2_LOW), *r);
    }
    let mut sums = [simd.splat_f64s(SERIES[9]); N];
    for step in (0..11).rev() {
        let coefficient = simd.splat_f64s(if step < 2 { 1.0 } else { SERIES[step - 2] });
        for (sum, &r) in sums.iter_mut().zip(&r) {
            *sum = simd.mul_add_e_f64s(*sum, r, coefficient);
        }
    }
    for bits in bytemuck::cast_slice_mut::<_, u64>(&mut powers) {
        *bits <<= 52;
    }
    for (sum, power) in sums.iter_mut().zip(powers) {
        *sum = simd.mul_f64s(*sum, power);
    }
    sums
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::{Best, levels::at_each_level, vectors_mut};

    #[pulp::with_simd(apply = Best)]
    #[inline(always)]
    fn apply_with<S: Simd>(simd: S, values: Vec<f64>) -> Vec<f64> {
        let mut values = values;
        for x in vectors_mut::<S>(&mut values) {
            [*x] = exp_negative(simd, [*x]);
        }
        values
    }

    #[test]
    fn is_within_two_ulp_at_every_level() {
        let x: Vec<f64> = (0..80_000).map(|i| 700.0 * (i as f64 / 8e4).powi(4)).collect();
        for result in at_each_level(|| apply(x.clone())) {
            assert_eq!(result[0], 1.0);
            for (x, y) in x.iter().zip(result) {
                assert!(y.to_bits().abs_diff((-x).exp().to_bits()) <= 2, "at {x}");
            }
        }
    }
}
