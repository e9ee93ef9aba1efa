//! Factorisations from the system's LAPACK.

use ndarray::{Array2, ShapeBuilder};
use ndarray_linalg::{CholeskyFactorized, CholeskyInto, InverseCInto, UPLO};

use super::Square;

fn lower_triangle(a: &Square) -> Array2<f64> {
    let entry = |(i, j): (usize, usize)| if i >= j { a.column(j)[i] } else { 0.0 };
    Array2::from_shape_fn((a.size, a.size).f(), entry)
}

fn store(from: &Array2<f64>, to: &mut Square) {
    for ((i, j), &value) in from.indexed_iter() {
        to.column_mut(j)[i] = value;
    }
}

/// Overwrites the lower triangle with its Cholesky factor. Returns whether there is one.
pub fn factor(a: &mut Square) -> bool {
    let factor = lower_triangle(a).cholesky_into(UPLO::Lower);
    factor.map(|factor| store(&factor, a)).is_ok()
}

/// The lower triangle of (L Lᵀ)⁻¹.
pub fn inverse(lower: &Square) -> Square {
    let factorized = CholeskyFactorized { factor: lower_triangle(lower), uplo: UPLO::Lower };
    let inverse = factorized.invc_into();
    let mut out = Square::zeros(lower.size);
    store(&inverse.expect("a Cholesky factor has a positive diagonal"), &mut out);
    out
}

/// Adds `sign` times V Vᵀ to the lower triangle.
pub fn add_outer(a: &mut Square, sign: f64, columns: &[f64]) {
    let stride = a.stride();
    let v =
        Array2::from_shape_fn((a.size, columns.len() / stride), |(i, j)| columns[j * stride + i]);
    store(&(lower_triangle(a) + sign * v.dot(&v.t())), a);
}
