//! Correlation as a function of the squared distance r², in lengthscales.
//!
//! | kernel | correlation |
//! | --- | --- |
//! | Gaussian | exp(−r²/2) |
//! | Matérn ν | a polynomial in s times exp(−s), with s = √(2ν) r |
//! | Wendland | (1 − r)ᵐ (m r + 1) for r < 1, and zero beyond, with m = ⌊d/2⌋ + 3 in d inputs |
//! | category | 1 within a category and 0 between two, whose codes are at least one apart |

use pulp::Simd;

use crate::error::Error;
use crate::simd::exp_negative;

/// Decay stops at exp(−100), so that products of correlations are not subnormal, and slow.
const DECAY_LIMIT: f64 = 100.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kernel {
    Gaussian,
    Matern12,
    Matern32,
    Matern52,
    Matern72,
    /// Holds m, the least power for which it is positive definite in the dimension at hand.
    Wendland(u32),
    Category,
}

impl Kernel {
    pub fn named(name: &str, dim: usize) -> Result<Self, Error> {
        match name {
            "gaussian" => Ok(Self::Gaussian),
            "matern12" => Ok(Self::Matern12),
            "matern32" => Ok(Self::Matern32),
            "matern52" => Ok(Self::Matern52),
            "matern72" => Ok(Self::Matern72),
            "wendland" => Ok(Self::Wendland(dim as u32 / 2 + 3)),
            "category" => Ok(Self::Category),
            _ => Err(Error::Invalid(format!("There is no kernel named {name:?}."))),
        }
    }

    /// An upper bound on 2 (1 − correlation) at distance `r`, from the slope at zero.
    pub fn largest_change(self, r: f64) -> f64 {
        match self {
            Self::Gaussian => r * r,
            Self::Category => 2.0 * r * r,
            Self::Matern12 => 2.0 * r,
            Self::Matern32 | Self::Matern52 | Self::Matern72 => 3.0 * r * r,
            Self::Wendland(m) => f64::from(m * (m + 1)) * r * r,
        }
    }

    /// The r² beyond which the correlation is below 10⁻²⁰.
    pub fn squared_range(self) -> f64 {
        match self {
            Self::Gaussian => 93.0,
            Self::Wendland(_) | Self::Category => 1.0,
            _ => 2200.0,
        }
    }

    /// Replaces each r² by `weight` times the correlation.
    #[inline(always)]
    pub fn values<S: Simd>(self, simd: S, weight: f64, squares: &mut [S::f64s]) {
        match self {
            Self::Gaussian => gaussian(simd, weight, squares),
            Self::Category => {
                for square in squares {
                    let apart = simd.min_f64s(*square, simd.splat_f64s(1.0));
                    *square = polynomial(simd, [weight, -weight], apart);
                }
            }
            Self::Matern12 => matern(simd, 1.0, [1.0], weight, squares),
            Self::Matern32 => matern(simd, 3.0, [1.0, 1.0], weight, squares),
            Self::Matern52 => matern(simd, 5.0, [1.0, 1.0, 1.0 / 3.0], weight, squares),
            Self::Matern72 => matern(simd, 7.0, [1.0, 1.0, 0.4, 1.0 / 15.0], weight, squares),
            Self::Wendland(m) => {
                for square in squares {
                    let (r, rest) = support(simd, *square);
                    *square = polynomial(simd, [weight, weight * f64::from(m)], r);
                    for _ in 0..m {
                        *square = simd.mul_f64s(*square, rest);
                    }
                }
            }
        }
    }

    /// Replaces each r² by the derivative with respect to r² of `values`, which holds its result.
    #[inline(always)]
    pub fn slopes<S: Simd>(self, simd: S, values: &[S::f64s], squares: &mut [S::f64s]) {
        match self {
            Self::Gaussian => ratio(simd, 0.0, [-0.5], [1.0], values, squares),
            Self::Category => squares.fill(simd.splat_f64s(0.0)),
            // The slope at r = 0 is infinite, but is only ever multiplied by a zero difference.
            Self::Matern12 => ratio(simd, 1.0, [-0.5], [1e-100, 1.0], values, squares),
            Self::Matern32 => ratio(simd, 3.0, [-1.5], [1.0, 1.0], values, squares),
            Self::Matern52 => ratio(simd, 5.0, [-2.5, -2.5], [3.0, 3.0, 1.0], values, squares),
            Self::Wendland(m) => {
                let m = f64::from(m);
                for (square, &value) in squares.iter_mut().zip(values) {
                    let (r, rest) = support(simd, *square);
                    let below = simd.mul_f64s(rest, polynomial(simd, [1.0, m], r));
                    let above = simd.mul_f64s(value, simd.splat_f64s(-0.5 * m * (m + 1.0)));
                    *square = simd.div_f64s(above, simd.max_f64s(below, simd.splat_f64s(1e-100)));
                }
            }
            Self::Matern72 => {
                ratio(simd, 7.0, [-10.5, -10.5, -3.5], [15.0, 15.0, 6.0, 1.0], values, squares);
            }
        }
    }
}

/// r and 1 − r, with r stopped at 1.
#[inline(always)]
fn support<S: Simd>(simd: S, square: S::f64s) -> (S::f64s, S::f64s) {
    let one = simd.splat_f64s(1.0);
    let r = simd.sqrt_f64s(simd.min_f64s(square, one));
    (r, simd.sub_f64s(one, r))
}

#[inline(always)]
fn gaussian<S: Simd>(simd: S, weight: f64, squares: &mut [S::f64s]) {
    for square in squares.iter_mut() {
        let half = simd.mul_f64s(*square, simd.splat_f64s(0.5));
        *square = simd.min_f64s(half, simd.splat_f64s(DECAY_LIMIT));
    }
    decay(simd, [weight], squares);
}

#[inline(always)]
fn matern<S: Simd, const N: usize>(
    simd: S,
    two_nu: f64,
    coefficients: [f64; N],
    weight: f64,
    squares: &mut [S::f64s],
) {
    let coefficients = coefficients.map(|c| c * weight);
    let (groups, rest) = squares.as_chunks_mut::<4>();
    // Square roots have a unit of their own, so the next group's are taken beside this one's decay.
    let mut next = [simd.splat_f64s(0.0); 4];
    for ahead in 0..=groups.len() {
        let mut current = next;
        if let Some(group) = groups.get(ahead) {
            for (s, &square) in next.iter_mut().zip(group) {
                *s = argument(simd, two_nu, square);
            }
        }
        if ahead > 0 {
            decay(simd, coefficients, &mut current);
            groups[ahead - 1] = current;
        }
    }
    for square in rest.iter_mut() {
        *square = argument(simd, two_nu, *square);
    }
    decay(simd, coefficients, rest);
}

/// Replaces each s by a polynomial in s times exp(−s).
#[inline(always)]
fn decay<S: Simd, const N: usize>(simd: S, coefficients: [f64; N], values: &mut [S::f64s]) {
    let (groups, rest) = values.as_chunks_mut::<4>();
    for group in groups {
        let decays = exp_negative(simd, *group);
        for (s, decay) in group.iter_mut().zip(decays) {
            *s = simd.mul_f64s(polynomial(simd, coefficients, *s), decay);
        }
    }
    for s in rest {
        *s = simd.mul_f64s(polynomial(simd, coefficients, *s), exp_negative(simd, [*s])[0]);
    }
}

/// Sets each r² to its value times a ratio of polynomials in s.
#[inline(always)]
fn ratio<S: Simd, const A: usize, const B: usize>(
    simd: S,
    two_nu: f64,
    above: [f64; A],
    below: [f64; B],
    values: &[S::f64s],
    squares: &mut [S::f64s],
) {
    for (square, &value) in squares.iter_mut().zip(values) {
        let s = argument(simd, two_nu, *square);
        let ratio = simd.div_f64s(polynomial(simd, above, s), polynomial(simd, below, s));
        *square = simd.mul_f64s(value, ratio);
    }
}

#[inline(always)]
fn argument<S: Simd>(simd: S, two_nu: f64, square: S::f64s) -> S::f64s {
    let s = simd.sqrt_f64s(simd.mul_f64s(square, simd.splat_f64s(two_nu)));
    simd.min_f64s(s, simd.splat_f64s(DECAY_LIMIT))
}

#[inline(always)]
fn polynomial<S: Simd, const N: usize>(simd: S, coefficients: [f64; N], s: S::f64s) -> S::f64s {
    let mut sum = simd.splat_f64s(coefficients[N - 1]);
    for i in (0..N - 1).rev() {
        sum = simd.mul_add_e_f64s(sum, s, simd.splat_f64s(coefficients[i]));
    }
    sum
}
