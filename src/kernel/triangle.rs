//! Covariances among one set of points, four columns at a time.
//!
//! A column is filled from the top of its diagonal block, which has [`MAX_LANES`] rows.

use pulp::Simd;

use super::{Covariance, Embedded, add_square};
use crate::linalg::Square;
use crate::simd::{Best, MAX_LANES, aligned, padded, vectors, vectors_mut};

const WIDTH: usize = 4;

impl Covariance {
    /// The lower triangle of the covariances among the `points`, with no nugget.
    pub fn gram(&self, points: &Embedded) -> Square {
        let mut gram = Square::zeros(points.len());
        for t in 0..self.terms.len() {
            add_term(self, t, points, &mut gram, None);
        }
        points.add_features(&mut gram);
        gram
    }

    /// The same for term `t` alone, and its derivatives with respect to squared distance.
    pub fn term_gram(&self, t: usize, points: &Embedded) -> [Square; 2] {
        let [mut values, mut slopes] = [(); 2].map(|()| Square::zeros(points.len()));
        add_term(self, t, points, &mut values, Some(&mut slopes));
        [values, slopes]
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
    slopes: Option<&'a mut Square>,
) {
    let (term, height) = (&covariance.terms[t], padded(points.len()) / S::F64_LANES);
    let (mut storage, mut slopes) = (Vec::new(), slopes);
    let scratch = aligned::<S>(&mut storage, 2 * WIDTH * height).as_chunks_mut::<WIDTH>().0;
    let (block, squares) = scratch.split_at_mut(height);
    for first in (0..points.len()).step_by(WIDTH) {
        let top = first - first % MAX_LANES;
        let (block, squares) =
            (&mut block[top / S::F64_LANES..], &mut squares[top / S::F64_LANES..]);
        for (axis, coordinates) in points.axes(t).enumerate() {
            let across = coordinates.as_chunks::<WIDTH>().0[first / WIDTH];
            for (sums, &down) in block.iter_mut().zip(vectors::<S>(&coordinates[top..])) {
                for (sum, x) in sums.iter_mut().zip(across) {
                    add_square(simd, sum, down, x, axis == 0);
                }
            }
        }
        if slopes.is_some() {
            squares.copy_from_slice(block);
        }
        term.kernel.values(simd, term.weight, block.as_flattened_mut());
        add_block(simd, values, (top, first), block);
        if let Some(slopes) = &mut slopes {
            term.kernel.slopes(simd, block.as_flattened(), squares.as_flattened_mut());
            add_block(simd, slopes, (top, first), squares);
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
