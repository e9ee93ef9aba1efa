//! What each row of a block adds to the rows before it.
//!
//! Ordinary least squares on these innovations is generalised least squares on the rows. Blocks
//! whose first rows are merely given add up to Vecchia's approximation of that for all the data.

use pulp::{Simd, bytemuck};

use super::gram::factorize;
use crate::data::{Dataset, MOST_ROWS};
use crate::error::{Result, ensure};
use crate::kernel::{Covariance, Embedded};
use crate::linalg::PackedLower;
use crate::simd::Best;

/// For each of the `rows` after the `given` ones, the standardised errors with which its features
/// and then its response are kriged from the rows before it, with an unknown constant mean.
///
/// The kernel leaves the features out. At least one row must be given, to stand for that mean.
pub fn innovations(
    covariance: &Covariance,
    data: &Dataset,
    rows: &[u32],
    given: usize,
) -> Result<Vec<f64>> {
    data.check_rows(rows)?;
    let own = |&row: &u32| [data.x().features(row as usize), &data.y()[row as usize..][..1]];
    let table = rows.iter().flat_map(own).collect::<Vec<_>>().concat();
    of_table(covariance, data, rows, given, &table)
}

/// The same for any column at all: the weight of each of the `rows` in each of those errors.
pub fn innovation_weights(
    covariance: &Covariance,
    data: &Dataset,
    rows: &[u32],
    given: usize,
) -> Result<Vec<f64>> {
    data.check_rows(rows)?;
    let n = rows.len().min(MOST_ROWS);
    let identity: Vec<f64> = (0..n * n).map(|at| f64::from(at % (n + 1) == 0)).collect();
    of_table(covariance, data, rows, given, &identity)
}

fn of_table(
    covariance: &Covariance,
    data: &Dataset,
    rows: &[u32],
    given: usize,
    table: &[f64],
) -> Result<Vec<f64>> {
    let n = rows.len();
    ensure!(
        (1..=n).contains(&given) && n <= MOST_ROWS && covariance.dim() == data.dim(),
        "Expected a small block with some given rows, and a kernel of the data's dimension."
    );
    let points = Embedded::new(covariance, data.x().row(rows[0] as usize), data.inputs(rows));
    let factor = factorize(covariance, data, rows, || covariance.gram(&points))?.0;
    let mut ones = vec![1.0; n];
    factor.solve_lower(&mut ones);
    Ok(whiten(&PackedLower::new(&factor), &ones, table, given))
}

/// `ones` is L⁻¹1, and the `table` has a row for each of those.
#[pulp::with_simd(whiten = Best)]
#[inline(always)]
fn whiten_with<'a, S: Simd>(
    simd: S,
    lower: &'a PackedLower,
    ones: &'a [f64],
    table: &'a [f64],
    given: usize,
) -> Vec<f64> {
    let (columns, zero) = (table.len() / ones.len(), [simd.splat_f64s(0.0); 2]);
    // Recursive residuals: the mean is estimated again after each row.
    let (mut steps, mut weight) = (Vec::with_capacity(ones.len()), 0.0);
    for &a in ones {
        steps.push([a, a / weight, (1.0 + a * a / weight).sqrt().recip()]);
        weight += a * a;
    }
    let (mut out, mut panel) =
        (vec![0.0; (ones.len() - given) * columns], vec![zero; lower.height()]);
    for first in (0..columns).step_by(2 * S::F64_LANES) {
        let some = first..columns.min(first + 2 * S::F64_LANES);
        for (to, row) in panel.iter_mut().zip(table.chunks_exact(columns)) {
            let pairs = row[some.clone()].iter().zip(&table[some.clone()]);
            *to = zero;
            for (to, (value, level)) in bytemuck::cast_slice_mut::<_, f64>(to).iter_mut().zip(pairs)
            {
                *to = value - level;
            }
        }
        lower.solve(simd, &mut panel);
        let mut along = zero;
        for (i, (z, step)) in panel.iter().zip(&steps).enumerate() {
            let (mut errors, [a, pull, scale]) = (zero, *step);
            for w in 0..2 {
                let left = simd.negate_mul_add_e_f64s(simd.splat_f64s(pull), along[w], z[w]);
                errors[w] = simd.mul_f64s(left, simd.splat_f64s(scale));
                along[w] = simd.mul_add_e_f64s(simd.splat_f64s(a), z[w], along[w]);
            }
            if i >= given {
                let own = &bytemuck::cast_slice(&errors)[..some.len()];
                out[(i - given) * columns..][some.clone()].copy_from_slice(own);
            }
        }
    }
    out
}
