//! Arrays across the boundary.

use std::borrow::Cow;
use std::ops::Range;

use numpy::ndarray::Dimension;
use numpy::{
    Element, IntoPyArray, PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray, PyReadonlyArray1,
    PyReadonlyArray2, PyUntypedArrayMethods,
};
use pyo3::prelude::*;

use crate::error::ensure;
use crate::points::Points;

pub type VectorIn<'py, T = f64> = PyReadonlyArray1<'py, T>;
pub type MatrixIn<'py> = PyReadonlyArray2<'py, f64>;
pub type Vector<'py, T = f64> = Bound<'py, PyArray1<T>>;
pub type Matrix<'py, T = f64> = Bound<'py, PyArray2<T>>;

/// The values in C order. They are copied only if they are not laid out so, or are not aligned, as
/// arrays that were received over a network may not be.
pub fn values<'a, T: Element + Copy, D: Dimension>(
    array: &'a PyReadonlyArray<T, D>,
) -> Cow<'a, [T]> {
    if let (true, Ok(slice)) = (array.is_c_contiguous(), array.as_slice()) {
        return slice.into();
    }
    let copy = array.cast_array::<T>(false).ok().and_then(|copy| copy.to_vec().ok());
    copy.expect("NumPy can copy an array unless memory has run out").into()
}

pub fn to_vec<T: Element + Copy>(array: &VectorIn<T>) -> Vec<T> {
    values(array).into_owned()
}

pub fn to_points(array: &MatrixIn) -> crate::error::Result<Points> {
    let dim = array.shape()[1];
    ensure!(dim > 0, "Expected points with at least one coordinate.");
    Ok(Points::new(values(array).into_owned(), dim))
}

/// Points of `dim` coordinates, whose further columns are their features.
pub fn to_featured(array: &MatrixIn, dim: usize) -> crate::error::Result<Points> {
    let columns = array.shape()[1];
    if columns <= dim {
        return to_points(array);
    }
    let all = values(array);
    let part = |some: Range<usize>| {
        all.chunks_exact(columns).flat_map(|row| &row[some.clone()]).copied().collect()
    };
    Ok(Points::new(part(0..dim), dim).with_features(part(dim..columns), columns - dim))
}

/// The rows of a matrix of `width` columns.
pub fn borrow_rows<'a>(array: &'a MatrixIn, width: usize) -> crate::error::Result<Cow<'a, [f64]>> {
    ensure!(array.shape()[1] == width, "Expected an array with {width} columns.");
    Ok(values(array))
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
