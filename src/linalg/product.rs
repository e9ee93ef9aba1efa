//! A tall matrix times a small one.

use pulp::{Simd, bytemuck};

use crate::parallel;
use crate::simd::{Best, dot, padded};

/// One thread takes at least this many entries of the factors at a time, and at most so many rows.
const ENTRIES: usize = 1 << 15;
const ROWS: usize = 256;

/// The product of two matrices stored row by row, of which the second has `width` columns.
///
/// Unlike a BLAS, it gives a row the same bits whatever the other rows are. Zeros cost nothing.
pub fn product(left: &[f64], right: &[f64], width: usize) -> Vec<f64> {
    by_rows(left, right, [width; 2], |sums, out| out.copy_from_slice(&sums[..width]))
}

/// The first `kept` columns of the [`product`], and then the sum of the squares of the others.
pub fn loaded(left: &[f64], right: &[f64], width: usize, kept: usize) -> Vec<f64> {
    by_rows(left, right, [width, kept + 1], |sums, out| {
        out[..kept].copy_from_slice(&sums[..kept]);
        sums[..kept].fill(0.0);
        out[kept] = dot(sums, sums);
    })
}

/// `finish` turns each padded row of the product into a row of `length` results.
fn by_rows(
    left: &[f64],
    right: &[f64],
    [width, length]: [usize; 2],
    finish: impl Fn(&mut [f64], &mut [f64]) + Sync,
) -> Vec<f64> {
    let inner = right.len() / width;
    let size = (ENTRIES / (inner + width)).clamp(1, ROWS);
    let mut out = vec![0.0; left.len() / inner * length];
    parallel::chunks(&mut out, size * length, &|chunk, out| {
        let (mut sums, mut used) = (vec![0.0; padded(width)], Vec::with_capacity(inner));
        let rows = left[chunk * size * inner..].chunks_exact(inner);
        for (out, row) in out.chunks_exact_mut(length).zip(rows) {
            used.clear();
            used.extend(row.iter().zip(right.chunks_exact(width)).filter(|pair| *pair.0 != 0.0));
            combine(&used, &mut sums[..width]);
            finish(&mut sums, out);
        }
    });
    out
}

/// Writes the weighted sum of some rows.
#[pulp::with_simd(combine = Best)]
#[inline(always)]
fn combine_with<'a, S: Simd>(simd: S, rows: &'a [(&'a f64, &'a [f64])], out: &'a mut [f64]) {
    let (vectors, tail) = S::as_mut_simd_f64s(out);
    let (groups, rest) = vectors.as_chunks_mut::<8>();
    for (group, out) in groups.iter_mut().enumerate() {
        *out = sum(simd, rows, 8 * group);
    }
    let mut done = 8 * groups.len();
    let (pairs, rest) = rest.as_chunks_mut::<2>();
    for out in pairs {
        (*out, done) = (sum(simd, rows, done), done + 2);
    }
    for out in rest {
        ([*out], done) = (sum(simd, rows, done), done + 1);
    }
    for (out, at) in tail.iter_mut().zip(done * S::F64_LANES..) {
        // Rounded as the other columns are, so that A Aᵀ is symmetric to the last bit.
        let mut sum = simd.splat_f64s(0.0);
        for &(&weight, row) in rows {
            sum = simd.mul_add_e_f64s(simd.splat_f64s(weight), simd.splat_f64s(row[at]), sum);
        }
        *out = bytemuck::cast_slice(&[sum])[0];
    }
}

/// `N` vectors of that sum, from vector `first` on.
#[inline(always)]
fn sum<S: Simd, const N: usize>(simd: S, rows: &[(&f64, &[f64])], first: usize) -> [S::f64s; N] {
    let mut sums = [simd.splat_f64s(0.0); N];
    for &(&weight, row) in rows {
        for (sum, &value) in sums.iter_mut().zip(&S::as_simd_f64s(row).0[first..first + N]) {
            *sum = simd.mul_add_e_f64s(simd.splat_f64s(weight), value, *sum);
        }
    }
    sums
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

    #[test]
    fn sums_the_squares_beyond_the_kept_columns_at_every_width() {
        for width in 1..90 {
            let right: Vec<f64> = (0..2 * width).map(|at| at as f64).collect();
            let column = |j: usize| 2.0 * j as f64 - (width + j) as f64;
            let expected = [column(0), (1..width).map(|j| column(j).powi(2)).sum()];
            for found in
                crate::simd::levels::at_each_level(|| loaded(&[2.0, -1.0], &right, width, 1))
            {
                assert_eq!(found, expected);
            }
        }
    }
}
