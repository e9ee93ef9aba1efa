//! A vector power, for precision weights.

use pulp::Simd;

use super::{Best, exp_negative, vectors_mut};

/// A result below exp(−200) is flushed to zero, so that products of weights are not subnormal.
const LEAST_LOG: f64 = 200.0;

/// Raises each of the padded `values`, which lie from 0 to 1, to a positive `power`.
#[pulp::with_simd(raise = Best)]
#[inline(always)]
#[allow(clippy::needless_lifetimes, reason = "the macro puts the arguments in a struct")]
pub fn raise_with<'a, S: Simd>(simd: S, values: &'a mut [f64], power: f64) {
    for value in values.iter_mut() {
        let exponent = -power * ln(*value);
        *value = if exponent < LEAST_LOG { exponent } else { LEAST_LOG + 1.0 };
    }
    let (groups, rest) = vectors_mut::<S>(values).as_chunks_mut::<4>();
    for group in groups {
        *group = exp_negative(simd, *group);
    }
    for value in rest {
        [*value] = exp_negative(simd, [*value]);
    }
    let least = (-LEAST_LOG).exp();
    for value in values {
        *value = if *value > least { *value } else { 0.0 };
    }
}

/// The natural logarithm without a branch, so that a loop of them is vectorised.
///
/// With x = 2ᵉ m, √½ ≤ m < √2 and s = (m − 1) / (m + 1), it is e ln 2 + 2 (s + s³/3 + s⁵/5 + …).
#[inline(always)]
fn ln(x: f64) -> f64 {
    const LOW: u64 = std::f64::consts::FRAC_1_SQRT_2.to_bits();
    const TWO_TO_52: f64 = (1u64 << 52) as f64;
    let bits = x.to_bits().wrapping_add(1f64.to_bits() - LOW);
    let e = f64::from_bits(TWO_TO_52.to_bits() | bits >> 52) - (TWO_TO_52 + 1023.0);
    let m = f64::from_bits((bits & ((1 << 52) - 1)) + LOW);
    let s = (m - 1.0) / (m + 1.0);
    let mut series = 0.0;
    for term in (0..10).rev() {
        series = series * (s * s) + 2.0 / f64::from(2 * term + 1);
    }
    e * std::f64::consts::LN_2 + s * series
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::levels::at_each_level;

    #[test]
    fn matches_powf_at_every_level() {
        let x: Vec<f64> = (0..4000).map(|i| (f64::from(i) / 3999.0).powi(3)).collect();
        let raised = || {
            let mut values = x.clone();
            raise(&mut values, 6.64);
            values
        };
        for result in at_each_level(raised) {
            for (x, y) in x.iter().zip(result) {
                assert!((y - x.powf(6.64)).abs() <= 1e-13 * y, "at {x}");
            }
        }
    }
}
