//! A vector exponential, which pulp lacks.

use pulp::{Simd, bytemuck};

/// Adding this rounds to an integer k, and leaves k + 1023 in the low bits of the sum.
const ROUNDER: f64 = 6_755_399_441_055_744.0 + 1023.0;
/// ln 2 in two parts. The first has 32 bits, so its product with k is exact.
const LN2_HIGH: f64 = 2_977_044_471.0 / 4_294_967_296.0;
const LN2_LOW: f64 = 1.908_214_929_270_587_7e-10;

/// 1 / n! for n from 2 to 13.
const TAYLOR: [f64; 12] = {
    let mut terms = [0.5; 12];
    let (mut n, mut factorial) = (1, 2.0);
    while n < 12 {
        factorial *= (n + 2) as f64;
        terms[n] = 1.0 / factorial;
        n += 1;
    }
    terms
};

/// exp(−x) to 2 ulp, for x from 0 to 700.
///
/// With −x = k ln 2 + r and |r| ≤ ½ ln 2, the result is 2ᵏ times a Taylor series in r.
#[inline(always)]
pub fn exp_negative<S: Simd>(simd: S, x: S::f64s) -> S::f64s {
    let rounder = simd.splat_f64s(ROUNDER);
    let mut power = simd.mul_add_e_f64s(x, simd.splat_f64s(-std::f64::consts::LOG2_E), rounder);
    let minus_k = simd.sub_f64s(rounder, power);
    let r = simd.mul_add_e_f64s(minus_k, simd.splat_f64s(LN2_HIGH), simd.neg_f64s(x));
    let r = simd.mul_add_e_f64s(minus_k, simd.splat_f64s(LN2_LOW), r);

    // Even and odd terms are summed apart, which halves the chain of dependent operations.
    let r2 = simd.mul_f64s(r, r);
    let (mut even, mut odd) = (simd.splat_f64s(TAYLOR[10]), simd.splat_f64s(TAYLOR[11]));
    for i in (0..5).rev() {
        even = simd.mul_add_e_f64s(even, r2, simd.splat_f64s(TAYLOR[2 * i]));
        odd = simd.mul_add_e_f64s(odd, r2, simd.splat_f64s(TAYLOR[2 * i + 1]));
    }
    let series_less_one = simd.mul_add_e_f64s(simd.mul_add_e_f64s(odd, r, even), r2, r);

    for bits in bytemuck::cast_slice_mut::<_, u64>(std::slice::from_mut(&mut power)) {
        *bits <<= 52;
    }
    simd.mul_add_e_f64s(series_less_one, power, power)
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
            *x = exp_negative(simd, *x);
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
