//! Factorisations in pure Rust, for matrices of tens to a few thousand rows.
//!
//! A matrix is cut into panels of 16 rows, each stored column by column. All three routines then
//! spend their time in one loop, which reads two panels in order and keeps its sums in registers.
//!
//! A general library would do, but takes longer to compile than all the rest of the crate.

#![allow(clippy::needless_lifetimes, reason = "pulp stores the arguments in a struct")]

use pulp::Simd;

use super::Square;
use crate::simd::Best;

const HEIGHT: usize = 16;
/// The columns that are worked on together. Every padded size is a multiple of it.
const WIDTH: usize = 4;

/// One column of a panel.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Column([f64; HEIGHT]);

type Panel = Vec<Column>;
type Block = [Column; WIDTH];

/// The rows from `top` on of some padded `columns`, and zeros below the last.
#[inline(always)]
fn gather<'a>(columns: impl ExactSizeIterator<Item = &'a [f64]>, top: usize, size: usize) -> Panel {
    let (rows, mut panel) = (HEIGHT.min(size - top), Vec::with_capacity(columns.len() + WIDTH));
    // A loop, since an adapter would be compiled apart, without the vector instructions.
    for values in columns {
        panel.push(match values[top..].first_chunk() {
            Some(&whole) if rows == HEIGHT => Column(whole),
            _ => {
                let mut column = Column::default();
                column.0[..rows].copy_from_slice(&values[top..][..rows]);
                column
            }
        });
    }
    panel
}

/// The panel at `top` of a lower triangle, continued as the identity to a whole number of blocks.
#[inline(always)]
fn lower_panel(a: &Square, top: usize) -> Panel {
    let end = a.size.min(top + HEIGHT);
    let mut panel = gather((0..end).map(|j| a.column(j)), top, a.size);
    panel.extend((end..end.next_multiple_of(WIDTH)).map(|j| unit(j - top)));
    panel
}

#[inline(always)]
fn unit(lane: usize) -> Column {
    Column(std::array::from_fn(|i| f64::from(i == lane)))
}

/// Calls `combine` on each entry of the lower triangle that the `columns` from `first` on hold.
#[inline(always)]
fn scatter(
    a: &mut Square,
    (top, first): (usize, usize),
    columns: &[Column],
    combine: impl Fn(&mut f64, f64),
) {
    let end = a.size.min(top + HEIGHT);
    for (j, column) in (first..end).zip(columns) {
        let (from, to) = (top.max(j), a.column_mut(j));
        if end - from == HEIGHT {
            to[top..][..HEIGHT].iter_mut().zip(column.0).for_each(|(to, x)| combine(to, x));
        } else {
            to[from..end]
                .iter_mut()
                .zip(&column.0[from - top..])
                .for_each(|(to, &x)| combine(to, x));
        }
    }
}

/// From column c of the block, takes Σₖ left[k] times row `lane + c` of right[k].
#[inline(always)]
fn subtract<S: Simd>(simd: S, block: &mut Block, left: &[Column], right: &[Column], lane: usize) {
    let group = lane / WIDTH % (HEIGHT / WIDTH);
    // Two vectors by four columns fit the registers of every instruction set.
    for at in (0..HEIGHT / S::F64_LANES).step_by(2) {
        let pair = |column: &Column| {
            let vectors = S::as_simd_f64s(&column.0).0;
            [vectors[at], vectors[at + 1]]
        };
        let mut sums = [pair(&block[0]), pair(&block[1]), pair(&block[2]), pair(&block[3])];
        for (left, right) in left.iter().zip(right) {
            let left = pair(left);
            for (sums, &entry) in sums.iter_mut().zip(&right.0.as_chunks::<WIDTH>().0[group]) {
                let entry = simd.splat_f64s(entry);
                sums[0] = simd.negate_mul_add_e_f64s(left[0], entry, sums[0]);
                sums[1] = simd.negate_mul_add_e_f64s(left[1], entry, sums[1]);
            }
        }
        for (column, sums) in block.iter_mut().zip(sums) {
            S::as_mut_simd_f64s(&mut column.0).0[at..at + 2].copy_from_slice(&sums);
        }
    }
}

/// Multiplies column `c` by `scale`, and takes `below(later)` times it from each later column.
#[inline(always)]
fn eliminate<S: Simd>(
    simd: S,
    block: &mut Block,
    c: usize,
    scale: f64,
    below: impl Fn(&Column, usize) -> f64,
) {
    for value in S::as_mut_simd_f64s(&mut block[c].0).0 {
        *value = simd.mul_f64s(*value, simd.splat_f64s(scale));
    }
    let done = block[c];
    for (later, column) in block.iter_mut().enumerate().skip(c + 1) {
        let entry = simd.splat_f64s(below(&done, later));
        let values = S::as_mut_simd_f64s(&mut column.0).0;
        for (value, &known) in values.iter_mut().zip(S::as_simd_f64s(&done.0).0) {
            *value = simd.negate_mul_add_e_f64s(known, entry, *value);
        }
    }
}

/// Replaces B by B L⁻ᵀ, for a `panel` whose columns begin at `first` and are zero before that.
/// `scales` holds the reciprocals of L's diagonal.
#[inline(always)]
fn solve<S: Simd>(simd: S, lower: &[Panel], scales: &[f64], first: usize, panel: &mut [Column]) {
    for done in (0..panel.len()).step_by(WIDTH) {
        let (solved, rest) = panel.split_at_mut(done);
        let (j, block) = (first + done, &mut rest.as_chunks_mut().0[0]);
        let (rows, lane) = (&lower[j / HEIGHT], j % HEIGHT);
        subtract(simd, block, solved, &rows[first..], lane);
        for c in 0..WIDTH {
            eliminate(simd, block, c, scales[j + c], |_, later| rows[j + c].0[lane + later]);
        }
    }
}

/// Overwrites the lower triangle with its Cholesky factor. Returns whether there is one.
#[pulp::with_simd(factor = Best)]
#[inline(always)]
pub fn factor_with<'a, S: Simd>(simd: S, a: &'a mut Square) -> bool {
    let (mut lower, mut scales) = (Vec::<Panel>::new(), Vec::with_capacity(a.size + WIDTH));
    for top in (0..a.size).step_by(HEIGHT) {
        let mut panel = lower_panel(a, top);
        solve(simd, &lower, &scales, 0, &mut panel[..top]);
        for j in (top..panel.len()).step_by(WIDTH) {
            let (solved, rest) = panel.split_at_mut(j);
            let (block, lane) = (&mut rest.as_chunks_mut().0[0], j - top);
            subtract(simd, block, solved, solved, lane);
            for c in 0..WIDTH {
                let pivot = block[c].0[lane + c];
                if !(pivot > 0.0 && pivot.is_finite()) {
                    return false;
                }
                scales.push(pivot.sqrt().recip());
                eliminate(simd, block, c, scales[j + c], |done, later| done.0[lane + later]);
            }
        }
        scatter(a, (top, 0), &panel, |to, x| *to = x);
        lower.push(panel);
    }
    true
}

/// The lower triangle of (L Lᵀ)⁻¹, which is U Uᵀ with U = L⁻ᵀ.
#[pulp::with_simd(inverse = Best)]
#[inline(always)]
pub fn inverse_with<'a, S: Simd>(simd: S, factor: &'a Square) -> Square {
    let (size, mut out) = (factor.size, Square::zeros(factor.size));
    let (end, tops) = (size.next_multiple_of(WIDTH), (0..size).step_by(HEIGHT));
    let lower: Vec<Panel> = tops.clone().map(|top| lower_panel(factor, top)).collect();
    let scales: Vec<f64> = (0..end).map(|j| lower[j / HEIGHT][j].0[j % HEIGHT].recip()).collect();
    // Each panel of U begins at its diagonal.
    let mut upper = Vec::<Panel>::new();
    for top in tops {
        let mut panel = vec![Column::default(); end - top];
        panel.iter_mut().take(HEIGHT).enumerate().for_each(|(i, column)| column.0[i] = 1.0);
        solve(simd, &lower, &scales, top, &mut panel);
        upper.push(panel);
        for j in (0..end.min(top + HEIGHT)).step_by(WIDTH) {
            let (mut block, rows) = (Block::default(), &upper[j / HEIGHT]);
            let own = &upper[top / HEIGHT];
            subtract(simd, &mut block, own, &rows[rows.len() - own.len()..], j % HEIGHT);
            scatter(&mut out, (top, j), &block, |to, x| *to = -x);
        }
    }
    out
}

/// Adds `sign` times V Vᵀ to the lower triangle.
#[pulp::with_simd(add_outer = Best)]
#[inline(always)]
pub fn add_outer_with<'a, S: Simd>(simd: S, a: &'a mut Square, sign: f64, columns: &'a [f64]) {
    let (size, stride) = (a.size, a.stride());
    let mut panels = Vec::with_capacity(size.div_ceil(HEIGHT));
    for top in (0..size).step_by(HEIGHT) {
        panels.push(gather(columns.chunks_exact(stride), top, size));
    }
    for j in (0..size).step_by(WIDTH) {
        for (p, panel) in panels.iter().enumerate().skip(j / HEIGHT) {
            let mut block = Block::default();
            subtract(simd, &mut block, panel, &panels[j / HEIGHT], j % HEIGHT);
            scatter(a, (p * HEIGHT, j), &block, |to, x| *to -= sign * x);
        }
    }
}
