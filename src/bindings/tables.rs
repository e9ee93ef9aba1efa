//! Work on plain arrays that NumPy would do on one thread.

use numpy::{IntoPyArray, PyUntypedArrayMethods};
use pyo3::prelude::*;

use super::arrays::{Matrix, MatrixIn, Vector, VectorIn, borrow_rows, matrix, values};
use super::job::Job;
use crate::error::ensure;
use crate::points::ordinal;
use crate::{linalg, parallel};

/// The positions that sort finite `keys`, and then `ties`, and then the positions themselves.
#[pyfunction]
pub fn order<'py>(job: &Job, keys: VectorIn<'py>, ties: VectorIn) -> PyResult<Vector<'py, isize>> {
    let (py, keys, ties) = (keys.py(), &*values(&keys), &*values(&ties));
    let found = job.run(py, |runtime| {
        ensure!(
            keys.len() == ties.len() && u32::try_from(keys.len()).is_ok(),
            "Expected as many ties as keys."
        );
        // Adding zero takes the sign off a zero.
        let entry = |i: usize| (ordinal(keys[i] + 0.0), i as u32);
        runtime.run(|_| {
            let mut runs = parallel::sorted_runs(keys.len(), entry, |entry| entry.0);
            parallel::chunks(&mut runs, 1, &|_, runs| {
                for equals in runs.iter_mut().flat_map(|run| run.chunk_by_mut(|a, b| a.0 == b.0)) {
                    equals.sort_unstable_by_key(|&(_, i)| (ordinal(ties[i as usize] + 0.0), i));
                }
            });
            Ok(parallel::concat_with(&runs, |entry| entry.1 as isize))
        })
    })?;
    Ok(found.into_pyarray(py))
}

/// The first `kept` columns of a product, and the sum of squares of the rest of each row. No row
/// depends on the others.
#[pyfunction]
pub fn loaded<'py>(
    job: &Job,
    left: MatrixIn<'py>,
    right: MatrixIn<'py>,
    kept: usize,
) -> PyResult<Matrix<'py>> {
    let (py, inner, width) = (left.py(), right.shape()[0], right.shape()[1]);
    let (left, right) = (&*borrow_rows(&left, inner)?, &*borrow_rows(&right, width)?);
    let found = job.run(py, |runtime| {
        ensure!(inner * width > 0 && kept <= width, "Expected a matrix with enough columns.");
        runtime.run(|_| Ok(linalg::loaded(left, right, width, kept)))
    })?;
    matrix(py, found, kept + 1)
}
