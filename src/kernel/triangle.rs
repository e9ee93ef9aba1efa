//! Covariances among one set of points, four columns at a time.
//!
//! A column is filled from the top of its diagonal block, which has [`MAX_LANES`] rows.

use pulp::Simd;

use super::{Covariance, Embedded, among, multiply};
use crate::linalg::Square;
use crate::simd::{Best, MAX_LANES, aligned, padded, vectors_mut};

const WIDTH: usize = 4;

impl Covariance {
    /// The lower triangle of the covariances among the `points`, with no nugget.
    pub fn gram(&self, points: &Embedded) -> Square {
        let mut gram = Square::zeros(points.len());
        for t in 0..self.terms.len() {
            add_term(self, t, points, &mut gram, &mut []);
        }
        points.add_features(&mut gram);
        gram
    }

    /// The same for term `t` alone, and its derivatives in each of its factors' squared distances.
    pub fn term_gram(&self, t: usize, points: &Embedded) -> (Square, Vec<Square>) {
        let zeros = || Square::zeros(points.len());
        let mut slopes: Vec<Square> = self.terms[t].clone().map(|_| zeros()).collect();
        let mut values = zeros();
        add_term(self, t, points, &mut values, &mut slopes);
        (values, slopes)
    }
}

#[pulp::with_simd(add_term = Best)]
#[inline(always)]
fn add_term_with<'a, S: Simd>(
    simd: S,
    covariance: &'a Covariance,
    t: usize,
    points: &'a Embedded,
    values: &'a mut Square,
    slopes: &'a mut [Square],
) {
    let (term, height) = (&covariance.terms[t], padded(points.len()) / S::F64_LANES);
    let mut storage = Vec::new();
    let scratch = aligned::<S>(&mut storage, (2 + slopes.len()) * WIDTH * height);
    let (product, rest) = scratch.as_chunks_mut::<WIDTH>().0.split_at_mut(height);
    let (further, arguments) = rest.split_at_mut(height);
    for first in (0..points.len()).step_by(WIDTH) {
        let top = first - first % MAX_LANES;
        let below = top / S::F64_LANES..height;
        let (product, further) = (&mut product[below.clone()], &mut further[below.clone()]);
        for (place, f) in term.clone().enumerate() {
            let own = if place == 0 { &mut *product } else { &mut *further };
            among(simd, &covariance.factors[f], f, points, (top, first), own);
            if !slopes.is_empty() {
                arguments[place * height..][below.clone()].copy_from_slice(own);
            }
            covariance.factors[f].values(simd, own.as_flattened_mut());
            if place > 0 {
                multiply(simd, product.as_flattened_mut(), further.as_flattened());
            }
        }
        add_block(simd, values, (top, first), product);
        for (place, slopes) in slopes.iter_mut().enumerate() {
            let own = &mut arguments[place * height..][below.clone()];
            let factor = &covariance.factors[term.start + place];
            factor.slopes(simd, product.as_flattened(), own.as_flattened_mut());
            add_block(simd, slopes, (top, first), own);
        }
    }
}

#[inline(always)]
fn add_block<S: Simd>(
    simd: S,
    matrix: &mut Square,
    (top, first): (usize, usize),
    block: &[[S::f64s; WIDTH]],
) {
    for c in 0..WIDTH.min(matrix.size() - first) {
        let column = vectors_mut::<S>(&mut matrix.column_mut(first + c)[top..]);
        for (to, values) in column.iter_mut().zip(block) {
            *to = simd.add_f64s(*to, values[c]);
        }
    }
}
