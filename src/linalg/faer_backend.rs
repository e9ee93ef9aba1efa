//! Factorisations in pure Rust.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::{factor, inverse};
use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::{Accum, MatMut, MatRef, Par};

use super::Square;

fn view_mut(a: &mut Square) -> MatMut<'_, f64> {
    let (size, stride) = (a.size, a.stride());
    MatMut::from_column_major_slice_mut(&mut a.values, stride, size).subrows_mut(0, size)
}

/// Overwrites the lower triangle with its Cholesky factor. Returns whether there is one.
pub fn factor(a: &mut Square) -> bool {
    let needs = factor::cholesky_in_place_scratch::<f64>(a.size, Par::Seq, Default::default());
    let mut scratch = MemBuffer::new(needs);
    let stack = MemStack::new(&mut scratch);
    factor::cholesky_in_place(view_mut(a), Default::default(), Par::Seq, stack, Default::default())
        .is_ok()
}

/// The lower triangle of (L Lᵀ)⁻¹.
pub fn inverse(lower: &Square) -> Square {
    let size = lower.size;
    let view = MatRef::from_column_major_slice(&lower.values, lower.stride(), size);
    let mut out = Square::zeros(size);
    let mut scratch = MemBuffer::new(inverse::inverse_scratch::<f64>(size, Par::Seq));
    let stack = MemStack::new(&mut scratch);
    inverse::inverse(view_mut(&mut out), view.subrows(0, size), Par::Seq, stack);
    out
}

/// Adds `sign` times V Vᵀ to the lower triangle.
pub fn add_outer(a: &mut Square, sign: f64, columns: &[f64]) {
    let v = MatRef::from_column_major_slice(columns, a.stride(), columns.len() / a.stride());
    let (v, whole) = (v.subrows(0, a.size), BlockStructure::Rectangular);
    let lower = BlockStructure::TriangularLower;
    matmul(view_mut(a), lower, Accum::Add, v, whole, v.transpose(), whole, sign, Par::Seq);
}
