//! Vector code, with the instruction set chosen at run time.
//!
//! Every slice handed to a vector routine is padded to a whole number of vectors, so there are no
//! scalar tails, and a value's result does not depend on its place in the slice.

mod exp;
mod power;

pub use exp::exp_negative;
pub use power::raise;
use pulp::{Simd, WithSimd};

/// The most `f64` lanes of any instruction set.
pub const MAX_LANES: usize = 8;

/// `len` rounded up to a whole number of vectors at every level.
pub fn padded(len: usize) -> usize {
    len.next_multiple_of(MAX_LANES)
}

/// The best instruction set of this processor.
pub struct Best;

impl Best {
    #[inline(always)]
    pub fn dispatch<Op: WithSimd>(self, op: Op) -> Op::Output {
        #[cfg(test)]
        if let Some(level) = levels::FORCED.get() {
            return level.dispatch(op);
        }
        pulp::Arch::new().dispatch(op)
    }
}

#[inline(always)]
pub fn vectors<S: Simd>(values: &[f64]) -> &[S::f64s] {
    debug_assert!(values.len().is_multiple_of(S::F64_LANES));
    S::as_simd_f64s(values).0
}

#[inline(always)]
pub fn vectors_mut<S: Simd>(values: &mut [f64]) -> &mut [S::f64s] {
    debug_assert!(values.len().is_multiple_of(S::F64_LANES));
    S::as_mut_simd_f64s(values).0
}

/// `count` vectors in `storage`, which are zero if that was empty. They are aligned, since one that
/// straddles two cache lines costs two loads.
#[inline(always)]
pub fn aligned<S: Simd>(storage: &mut Vec<f64>, count: usize) -> &mut [S::f64s] {
    storage.resize(storage.len().max(count * S::F64_LANES + MAX_LANES), 0.0);
    let skip = storage.as_ptr().align_offset(MAX_LANES * size_of::<f64>()).min(MAX_LANES);
    &mut S::as_mut_simd_f64s(&mut storage[skip..]).0[..count]
}

/// The inner product of two padded slices.
#[pulp::with_simd(dot = Best)]
#[inline(always)]
pub fn dot_with<'a, S: Simd>(simd: S, a: &'a [f64], b: &'a [f64]) -> f64 {
    let (a, b) = (vectors::<S>(a), vectors::<S>(b));
    let mut sums = [simd.splat_f64s(0.0); 4];
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
    for (a, b) in a.iter().zip(b) {
        for i in 0..4 {
            sums[i] = simd.mul_add_e_f64s(a[i], b[i], sums[i]);
        }
    }
    for (&a, &b) in a_rest.iter().zip(b_rest) {
        sums[0] = simd.mul_add_e_f64s(a, b, sums[0]);
    }
    let low = simd.add_f64s(sums[0], sums[1]);
    simd.reduce_sum_f64s(simd.add_f64s(low, simd.add_f64s(sums[2], sums[3])))
}

/// `out -= Σ weights[j] · rows[j]`, where `rows` holds padded rows as long as `out`.
#[pulp::with_simd(subtract_rows = Best)]
#[inline(always)]
pub fn subtract_rows_with<'a, S: Simd>(
    simd: S,
    out: &'a mut [f64],
    weights: &'a [f64],
    rows: &'a [f64],
) {
    let (out, rows) = (vectors_mut::<S>(out), vectors::<S>(rows));
    let width = out.len();
    let (groups, rest) = weights.as_chunks::<4>();
    for (weights, rows) in groups.iter().zip(rows.chunks_exact(4 * width)) {
        let rows: [_; 4] = std::array::from_fn(|j| &rows[j * width..][..width]);
        for (i, out) in out.iter_mut().enumerate() {
            for j in 0..4 {
                *out = simd.negate_mul_add_e_f64s(simd.splat_f64s(weights[j]), rows[j][i], *out);
            }
        }
    }
    let rest_rows = rows[4 * groups.len() * width..].chunks_exact(width);
    for (&weight, row) in rest.iter().zip(rest_rows) {
        for (out, &value) in out.iter_mut().zip(row) {
            *out = simd.negate_mul_add_e_f64s(simd.splat_f64s(weight), value, *out);
        }
    }
}

/// Lets a test run the same code at each level.
#[cfg(test)]
pub mod levels {
    use std::cell::Cell;

    use pulp::{Arch, Simd, WithSimd};

    #[derive(Clone, Copy)]
    pub enum Level {
        Native(Arch),
        /// NEON's width, on any processor.
        TwoLanes,
        /// AVX-512's width, on any processor.
        EightLanes,
    }

    thread_local! {
        pub(super) static FORCED: Cell<Option<Level>> = const { Cell::new(None) };
    }

    impl Level {
        pub(super) fn dispatch<Op: WithSimd>(self, op: Op) -> Op::Output {
            match self {
                Self::Native(arch) => arch.dispatch(op),
                Self::TwoLanes => pulp::Scalar128b.vectorize(op),
                Self::EightLanes => pulp::Scalar512b.vectorize(op),
            }
        }
    }

    /// The results of `work` on this thread at every level the processor has, scalar first.
    pub fn at_each_level<T>(work: impl Fn() -> T) -> Vec<T> {
        let mut levels = vec![Level::Native(Arch::Scalar), Level::TwoLanes, Level::EightLanes];
        levels.push(Level::Native(Arch::new()));
        #[cfg(target_arch = "x86_64")]
        levels.extend(pulp::x86::V3::try_new().map(|v3| Level::Native(Arch::V3(v3))));
        let at = |level| {
            FORCED.set(Some(level));
            let result = work();
            FORCED.set(None);
            result
        };
        levels.into_iter().map(at).collect()
    }
}

#[cfg(all(test, target_arch = "aarch64"))]
mod tests {
    use super::*;

    #[pulp::with_simd(chosen = Best)]
    fn chosen_with<S: Simd>(simd: S) -> &'static str {
        std::any::type_name_of_val(&simd)
    }

    #[test]
    fn neon_is_chosen() {
        assert_eq!(chosen(), std::any::type_name::<pulp::aarch64::Neon>());
    }
}
