//! What a block of rows says about the offsets of the groups that it holds.
//!
//! With Z the rows' membership of groups, and P the precision matrix less the part that an unknown
//! constant absorbs, generalised least squares solves Zᵀ P Z o = Zᵀ P y. Blocks add up.

use super::gram::factorize;
use crate::data::Dataset;
use crate::error::{Result, ensure};
use crate::kernel::{Covariance, Embedded};
use crate::simd::{dot, padded, subtract_rows};

/// Stands for y among the labels.
pub const RESPONSE: u32 = u32::MAX;

/// The entries (g, h, value) of Zᵀ P [Z y]. A block of one group has none.
pub fn contrasts(
    covariance: &Covariance,
    data: &Dataset,
    rows: &[u32],
    labels: &[u32],
) -> Result<Vec<(u32, u32, f64)>> {
    data.check_rows(rows)?;
    ensure!(
        labels.len() == data.len() && covariance.dim() == data.dim(),
        "Expected a label for each row, and a kernel of the data's dimension."
    );
    let mut groups = Vec::new();
    for &row in rows {
        if !groups.contains(&labels[row as usize]) {
            groups.push(labels[row as usize]);
        }
    }
    if groups.len() < 2 {
        return Ok(Vec::new());
    }
    let points = Embedded::of_rows(covariance, data.x().row(rows[0] as usize), data.x(), rows);
    let factor = factorize(covariance, data, rows, || covariance.gram(&points))?.0;
    let whiten = |value: &dyn Fn(usize) -> f64| {
        let mut column = vec![0.0; padded(rows.len())];
        column.iter_mut().zip(rows).for_each(|(to, &row)| *to = value(row as usize));
        factor.solve_lower(&mut column);
        column
    };
    let ones = whiten(&|_| 1.0);
    groups.push(RESPONSE);
    let mut columns = Vec::with_capacity(groups.len());
    for &group in &groups {
        let member = |row: usize| f64::from(labels[row] == group);
        let mut column =
            if group == RESPONSE { whiten(&|row| data.y()[row]) } else { whiten(&member) };
        let level = dot(&column, &ones) / dot(&ones, &ones);
        subtract_rows(&mut column, &[level], &ones);
        columns.push(column);
    }
    let mut entries = Vec::new();
    for g in 0..groups.len() - 1 {
        for h in 0..groups.len() {
            entries.push((groups[g], groups[h], dot(&columns[g], &columns[h])));
        }
    }
    Ok(entries)
}
