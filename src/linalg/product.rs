//! A tall matrix times a small one.

use crate::parallel;
use crate::simd::{padded, subtract_rows};

/// Rows of the result that one thread takes at a time.
const ROWS: usize = 256;

/// The product of two matrices stored row by row, of which the second has `width` columns.
///
/// Unlike a BLAS, it gives a row the same bits whatever the other rows are. Zeros cost nothing.
pub fn product(left: &[f64], right: &[f64], width: usize) -> Vec<f64> {
    let (inner, stride) = (right.len() / width, padded(width));
    let mut negated = vec![0.0; inner * stride];
    for (to, from) in negated.chunks_exact_mut(stride).zip(right.chunks_exact(width)) {
        to.iter_mut().zip(from).for_each(|(to, value)| *to = -value);
    }
    let mut out = vec![0.0; left.len() / inner * width];
    parallel::chunks(&mut out, ROWS * width, &|chunk, out| {
        let mut sums = vec![0.0; stride];
        let rows = left[chunk * ROWS * inner..].chunks_exact(inner);
        for (out, row) in out.chunks_exact_mut(width).zip(rows) {
            sums.fill(0.0);
            let mut first = 0;
            for run in row.split(|&value| value == 0.0) {
                if !run.is_empty() {
                    subtract_rows(&mut sums, run, &negated[first * stride..][..run.len() * stride]);
                }
                first += run.len() + 1;
            }
            out.copy_from_slice(&sums[..width]);
        }
    });
    out
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn multiplies_rows_with_and_without_zeros() {
        let left = [1.0, 2.0, 3.0, 0.0, 5.0, 0.0].repeat(300);
        let found = product(&left, &[1.0, -1.0, 10.0, 0.0, 100.0, 2.0], 2);
        assert_eq!(found, [321.0, 5.0, 50.0, 0.0].repeat(300));
    }
}
