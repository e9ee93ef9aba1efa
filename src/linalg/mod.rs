//! Dense factorisations, our own or, with the feature `lapack`, from ndarray-linalg.
//!
//! Every routine runs on the calling thread: the parallelism is across experts.

#[cfg(feature = "lapack")]
mod lapack_backend;
mod packed;
#[cfg(any(test, not(feature = "lapack")))]
mod panels;
mod product;

#[cfg(feature = "lapack")]
use lapack_backend as backend;
pub use packed::PackedLower;
#[cfg(not(feature = "lapack"))]
use panels as backend;
pub use product::{loaded, product};

use crate::simd::{dot, padded};

/// A square matrix, column by column. Columns are padded for vector code.
#[derive(Clone, Debug)]
pub struct Square {
    values: Vec<f64>,
    size: usize,
}

impl Square {
    pub fn zeros(size: usize) -> Self {
        let values = vec![0.0; padded(size) * size];
        Self { values, size }
    }

    pub fn size(&self) -> usize {
        self.size
    }

    fn stride(&self) -> usize {
        padded(self.size)
    }

    /// Column `j`, with its padding.
    #[inline]
    pub fn column(&self, j: usize) -> &[f64] {
        &self.values[j * self.stride()..][..self.stride()]
    }

    #[inline]
    pub fn column_mut(&mut self, j: usize) -> &mut [f64] {
        let stride = self.stride();
        &mut self.values[j * stride..][..stride]
    }

    /// The product of a symmetric matrix with a padded vector, padded.
    pub fn times(&self, vector: &[f64]) -> Vec<f64> {
        let mut product: Vec<f64> = (0..self.size).map(|j| dot(self.column(j), vector)).collect();
        product.resize(self.stride(), 0.0);
        product
    }

    /// Adds `sign` times V Vᵀ to the lower triangle, where `columns` holds V's padded columns.
    pub fn add_outer(&mut self, sign: f64, columns: &[f64]) {
        backend::add_outer(self, sign, columns);
    }

    /// Adds the lower triangle of `part` at the rows and columns `among`, which ascend, with each
    /// multiplied by its factor.
    pub fn add_among(&mut self, among: &[u32], part: &Self, factors: &[f64]) {
        for (j, (&at, factor)) in among.iter().zip(factors).enumerate() {
            let (column, values) = (self.column_mut(at as usize), &part.column(j)[j..]);
            for ((&i, value), other) in among[j..].iter().zip(values).zip(&factors[j..]) {
                column[i as usize] += other * value * factor;
            }
        }
    }

    /// Turns the lower triangle of a covariance matrix into that of its correlations.
    pub fn standardize(&mut self) {
        let scale = |j| self.column(j)[j].max(f64::MIN_POSITIVE).sqrt().recip();
        let scales: Vec<f64> = (0..self.size).map(scale).collect();
        for (j, scale) in scales.iter().enumerate() {
            let column = &mut self.column_mut(j)[j..];
            column.iter_mut().zip(&scales[j..]).for_each(|(to, other)| *to = *to * other * scale);
            column[0] = 1.0;
        }
    }

    /// The symmetric matrix whose lower triangle this holds, with no padding.
    pub fn into_symmetric(mut self) -> Vec<f64> {
        self.mirror();
        let (size, stride) = (self.size, self.stride());
        (0..size).for_each(|j| self.values.copy_within(j * stride..j * stride + size, j * size));
        self.values.truncate(size * size);
        self.values
    }

    /// Copies the lower triangle to the upper.
    fn mirror(&mut self) {
        let stride = self.stride();
        for j in 0..self.size {
            for i in 0..j {
                self.values[j * stride + i] = self.values[i * stride + j];
            }
        }
    }

    /// The Cholesky factor of the symmetric matrix whose lower triangle this holds, or `None` if
    /// that is not positive definite.
    pub fn cholesky(mut self) -> Option<Cholesky> {
        let factored = backend::factor(&mut self);
        let finite = (0..self.size).all(|j| self.column(j)[j].is_finite());
        (factored && finite).then_some(Cholesky(self))
    }
}

/// L, where A = L Lᵀ. Only the lower triangle has meaning.
pub struct Cholesky(Square);

impl Cholesky {
    pub fn size(&self) -> usize {
        self.0.size
    }

    /// The factor of the first `size` rows and columns of A.
    pub fn leading(&self, size: usize) -> Self {
        let mut part = Square::zeros(size);
        (0..size)
            .for_each(|j| part.column_mut(j)[j..size].copy_from_slice(&self.0.column(j)[j..size]));
        Self(part)
    }

    /// log |A|.
    pub fn log_determinant(&self) -> f64 {
        2.0 * (0..self.size()).map(|j| self.0.column(j)[j].ln()).sum::<f64>()
    }

    /// Replaces b by L⁻¹ b.
    pub fn solve_lower(&self, b: &mut [f64]) {
        let n = self.size();
        for j in 0..n {
            let column = self.0.column(j);
            let x = b[j] / column[j];
            b[j] = x;
            for (b, l) in b[j + 1..n].iter_mut().zip(&column[j + 1..n]) {
                *b -= l * x;
            }
        }
    }

    /// Completes a draw from N(0, A). The first `given` of the `values` are part of it already,
    /// and the rest, standard normal on entry, are replaced by a draw conditional on those.
    pub fn complete(&self, values: &mut [f64], given: usize) {
        let mut expected = vec![0.0; self.size()];
        for (j, value) in values.iter_mut().enumerate() {
            let column = &self.0.column(j)[j..];
            let normal = if j < given { (*value - expected[j]) / column[0] } else { *value };
            expected[j..].iter_mut().zip(column).for_each(|(sum, l)| *sum += l * normal);
            *value = expected[j];
        }
    }

    /// The transpose of [`Cholesky::complete`]: from `weights` on the values that it drew, those on
    /// its given values and its standard normals.
    pub fn complete_transposed(&self, weights: &[f64]) -> Vec<f64> {
        let (size, given) = (self.size(), self.size() - weights.len());
        let mut found = vec![0.0; size];
        for j in (0..size).rev() {
            let column = &self.0.column(j)[..size];
            let from = j.max(given);
            let sum = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
            found[j] = sum(&column[from..], &weights[from - given..]);
            if j < given {
                found[j] = (found[j] - sum(&column[j + 1..given], &found[j + 1..])) / column[j];
            }
        }
        found
    }

    /// Replaces b by L⁻ᵀ b.
    pub fn solve_upper(&self, b: &mut [f64]) {
        let n = self.size();
        for j in (0..n).rev() {
            let column = self.0.column(j);
            // Four sums, since one would have to wait on each addition.
            let ((b4, b_rest), (l4, l_rest)) =
                (b[j + 1..n].as_chunks::<4>(), column[j + 1..n].as_chunks::<4>());
            let add = |sums: [f64; 4], (b, l): (&[f64; 4], &[f64; 4])| {
                [0, 1, 2, 3].map(|i| sums[i] + b[i] * l[i])
            };
            let sums = b4.iter().zip(l4).fold([0.0; 4], add);
            let below: f64 = b_rest.iter().zip(l_rest).map(|(b, l)| b * l).chain(sums).sum();
            b[j] = (b[j] - below) / column[j];
        }
    }

    /// A⁻¹, with both triangles filled and zeros in the padding.
    pub fn inverse(&self) -> Square {
        let mut inverse = backend::inverse(&self.0);
        inverse.mirror();
        inverse
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;
    use crate::random::uniform;

    /// A random symmetric matrix, positive definite because its diagonal dominates.
    pub fn positive_definite(n: usize) -> Square {
        let mut a = Square::zeros(n);
        for j in 0..n {
            for i in 0..n {
                a.column_mut(j)[i] = uniform(7, i.min(j) * n + i.max(j)) - 0.5;
            }
            a.column_mut(j)[j] += n as f64;
        }
        a
    }

    #[test]
    fn inverse_and_solves_undo_the_matrix() {
        for n in [1, 2, 7, 33, 150] {
            let a = positive_definite(n);
            let factor = a.clone().cholesky().unwrap();
            let inverse = factor.inverse();
            for j in 0..n {
                let mut solved = a.column(j).to_vec();
                factor.solve_lower(&mut solved);
                factor.solve_upper(&mut solved);
                for (i, solved) in solved[..n].iter().enumerate() {
                    let identity = f64::from(i == j);
                    let product = dot(inverse.column(i), a.column(j));
                    assert!((product - identity).abs() < 1e-13);
                    assert!((solved - identity).abs() < 1e-13);
                }
            }
        }
    }

    #[test]
    fn every_level_factors_inverts_and_updates_at_every_remainder() {
        crate::simd::levels::at_each_level(|| {
            for n in (1..=36).chain([67]) {
                let a = positive_definite(n);
                let factor = a.clone().cholesky().unwrap();
                let (inverse, mut lower) = (factor.inverse(), factor.0.clone());
                (0..n).for_each(|j| lower.column_mut(j)[..j].fill(0.0));
                let mut rest = a.clone();
                rest.add_outer(-1.0, &lower.values);
                for (i, j) in (0..n).flat_map(|j| (j..n).map(move |i| (i, j))) {
                    let product: f64 =
                        (0..n).map(|k| lower.column(k)[i] * lower.column(k)[j]).sum();
                    assert!((product - a.column(j)[i]).abs() < 1e-13);
                    assert!(rest.column(j)[i].abs() < 1e-13);
                    assert!(
                        (dot(inverse.column(i), a.column(j)) - f64::from(i == j)).abs() < 1e-13
                    );
                }
            }
        });
    }

    #[test]
    fn an_indefinite_or_nan_matrix_has_no_factor() {
        for value in [-1.0, f64::NAN] {
            let mut a = positive_definite(9);
            a.column_mut(4)[4] = value;
            assert!(a.cholesky().is_none());
        }
    }

    #[cfg(feature = "lapack")]
    #[test]
    fn the_back_ends_agree() {
        for n in [1, 5, 64, 201] {
            let (mut ours, mut theirs) = (positive_definite(n), positive_definite(n));
            assert!(panels::factor(&mut ours) && lapack_backend::factor(&mut theirs));
            let inverses = (panels::inverse(&ours), lapack_backend::inverse(&theirs));
            let mut sums = (positive_definite(n), positive_definite(n));
            let columns = &inverses.0.values[..padded(n) * n.min(3)];
            panels::add_outer(&mut sums.0, -1.0, columns);
            lapack_backend::add_outer(&mut sums.1, -1.0, columns);
            for (a, b) in [(ours, theirs), inverses, sums] {
                for (i, j) in (0..n).flat_map(|j| (j..n).map(move |i| (i, j))) {
                    assert!((a.column(j)[i] - b.column(j)[i]).abs() < 1e-13);
                }
            }
        }
    }
}
