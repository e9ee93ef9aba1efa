//! A Cholesky factor stored for repeated solves: the inner loop of prediction.
//!
//! It takes half the memory of a square matrix and is read strictly in order. Each right-hand side
//! has a vector lane to itself, so its result does not depend on the others, to the last bit.

use pulp::Simd;

use super::Cholesky;

/// Rows solved together. With two vectors of right-hand sides they fit AVX2's registers.
const BLOCK: usize = 5;

/// L in strips of [`BLOCK`] rows, each strip column by column, with reciprocals on the diagonal.
pub struct PackedLower {
    strips: Vec<[f64; BLOCK]>,
    height: usize,
}

impl PackedLower {
    pub fn new(factor: &Cholesky) -> Self {
        let n = factor.size();
        let height = n.next_multiple_of(BLOCK);
        let mut strips = Vec::with_capacity(Self::bytes(n) / size_of::<[f64; BLOCK]>());
        for top in (0..height).step_by(BLOCK) {
            let plain = if top + BLOCK <= n { top } else { 0 };
            for j in 0..plain {
                strips.push(factor.0.column(j).as_chunks().0[top / BLOCK]);
            }
            for j in plain..top + BLOCK {
                strips.push(std::array::from_fn(|offset| match top + offset {
                    i if i >= n || j > i => 0.0,
                    i if i == j => factor.0.column(j)[i].recip(),
                    i => factor.0.column(j)[i],
                }));
            }
        }
        Self { strips, height }
    }

    /// The memory taken by a factor of `n` rows.
    pub fn bytes(n: usize) -> usize {
        let height = n.next_multiple_of(BLOCK);
        height * (height + BLOCK) / 2 * size_of::<f64>()
    }

    /// The rows of a panel: those of L, and a few more, which a solve sets to zero.
    pub fn height(&self) -> usize {
        self.height
    }

    /// Replaces the panel B by L⁻¹ B.
    #[inline(always)]
    pub fn solve<S: Simd, const W: usize>(&self, simd: S, panel: &mut [[S::f64s; W]]) {
        let mut strips = self.strips.as_slice();
        for top in (0..self.height).step_by(BLOCK) {
            let (left, diagonal) = (&strips[..top], &strips[top..top + BLOCK]);
            strips = &strips[top + BLOCK..];
            let (solved, rest) = panel.split_at_mut(top);
            let mut rows: [[S::f64s; W]; BLOCK] = rest.as_chunks().0[0];
            for (column, known) in left.iter().zip(solved.iter()) {
                for (row, &entry) in rows.iter_mut().zip(column) {
                    subtract(simd, row, entry, known);
                }
            }
            for j in 0..BLOCK {
                for value in &mut rows[j] {
                    *value = simd.mul_f64s(*value, simd.splat_f64s(diagonal[j][j]));
                }
                rest[j] = rows[j];
                for i in j + 1..BLOCK {
                    subtract(simd, &mut rows[i], diagonal[j][i], &rest[j]);
                }
            }
        }
    }
}

#[inline(always)]
fn subtract<S: Simd, const W: usize>(
    simd: S,
    row: &mut [S::f64s; W],
    factor: f64,
    known: &[S::f64s; W],
) {
    let factor = simd.splat_f64s(factor);
    for w in 0..W {
        row[w] = simd.negate_mul_add_e_f64s(factor, known[w], row[w]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::tests::positive_definite;

    #[test]
    fn matches_plain_substitution_at_every_remainder() {
        for n in 1..20 {
            let factor = positive_definite(n).cholesky().unwrap();
            let packed = PackedLower::new(&factor);
            assert_eq!(packed.strips.len() * BLOCK * 8, PackedLower::bytes(n));
            let mut expected: Vec<f64> = (0..packed.height()).map(|i| (i as f64).cos()).collect();
            let mut panel: Vec<[f64; 1]> = expected.iter().map(|&b| [b]).collect();
            packed.solve(pulp::Scalar, &mut panel);
            factor.solve_lower(&mut expected);
            expected[n..].fill(0.0);
            assert!(panel.iter().zip(&expected).all(|([got], want)| (got - want).abs() < 1e-14));
        }
    }
}
