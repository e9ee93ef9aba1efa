//! Arrays across the boundary.

use numpy::{
    Element, IntoPyArray, PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2,
    PyUntypedArrayMethods,
};
use pyo3::prelude::*;

use crate::error::ensure;
use crate::points::Points;

pub type VectorIn<'py, T = f64> = PyReadonlyArray1<'py, T>;
pub type MatrixIn<'py> = PyReadonlyArray2<'py, f64>;
pub type Vector<'py, T = f64> = Bound<'py, PyArray1<T>>;
pub type Matrix<'py, T = f64> = Bound<'py, PyArray2<T>>;

pub fn to_vec<T: Element + Copy>(array: &VectorIn<T>) -> Vec<T> {
    array.as_array().to_vec()
}

pub fn to_points(array: &MatrixIn) -> crate::error::Result<Points> {
    let dim = array.shape()[1];
    ensure!(dim > 0, "Expected points with at least one coordinate.");
    Ok(Points::new(array.as_array().iter().copied().collect(), dim))
}

/// The rows of a matrix of `width` columns, without a copy.
pub fn borrow_rows<'a>(array: &'a MatrixIn, width: usize) -> crate::error::Result<&'a [f64]> {
    ensure!(
        array.is_c_contiguous() && array.shape()[1] == width,
        "Expected a C-ordered array with {width} columns."
    );
    Ok(array.as_slice().map_err(PyErr::from)?)
}

pub fn matrix<T: Element>(py: Python<'_>, values: Vec<T>, width: usize) -> PyResult<Matrix<'_, T>> {
    let rows = values.len().checked_div(width).unwrap_or(0);
    values.into_pyarray(py).reshape([rows, width])
}

pub fn from_points<'py>(py: Python<'py>, points: &Points) -> PyResult<Matrix<'py>> {
    matrix(py, points.values().to_vec(), points.dim())
}

/// A sparse matrix as its rows, columns and values.
pub type Triplets<'py> = (Vector<'py, u32>, Vector<'py, u32>, Vector<'py>);

pub fn triplets(
    py: Python<'_>,
    entries: impl IntoIterator<Item = (u32, u32, f64)>,
) -> Triplets<'_> {
    let (rows, columns, values): (Vec<_>, Vec<_>, Vec<_>) = entries.into_iter().collect();
    (rows.into_pyarray(py), columns.into_pyarray(py), values.into_pyarray(py))
}
