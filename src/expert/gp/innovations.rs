//! What each row of a block adds to the rows before it.
//!
//! Ordinary least squares on these innovations is generalised least squares on the rows. Blocks
//! whose first rows are merely given add up to Vecchia's approximation of that for all the data.

use super::gram::factorize;
use crate::data::{Dataset, MOST_ROWS};
use crate::error::{Result, ensure};
use crate::kernel::{Covariance, Embedded};
use crate::simd::padded;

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
    let (n, columns) = (rows.len(), data.x().width() + 1);
    ensure!(
        (1..=n).contains(&given) && n <= MOST_ROWS && covariance.dim() == data.dim(),
        "Expected a small block with some given rows, and a kernel of the data's dimension."
    );
    let points = Embedded::new(covariance, data.x().row(rows[0] as usize), data.inputs(rows));
    let factor = factorize(covariance, data, rows, || covariance.gram(&points))?.0;
    let (mut ones, mut column) = (vec![0.0; padded(n)], vec![0.0; padded(n)]);
    ones[..n].fill(1.0);
    factor.solve_lower(&mut ones);

    let mut out = vec![0.0; (n - given) * columns];
    for j in 0..columns {
        let value =
            |row: u32| *data.x().features(row as usize).get(j).unwrap_or(&data.y()[row as usize]);
        column.iter_mut().zip(rows).for_each(|(to, &row)| *to = value(row) - value(rows[0]));
        factor.solve_lower(&mut column);
        // Recursive residuals: the mean is estimated again after each row.
        let (mut along, mut weight) = (0.0, 0.0);
        for (i, (&a, &z)) in ones.iter().zip(&column).take(n).enumerate() {
            if i >= given {
                out[(i - given) * columns + j] =
                    (z - a * along / weight) / (1.0 + a * a / weight).sqrt();
            }
            along += a * z;
            weight += a * a;
        }
    }
    Ok(out)
}
