//! Memory that is set aside while Python has work in hand.

use std::cell::RefCell;

use pyo3::prelude::*;

use crate::error::{Error, Result};
use crate::memory;

#[global_allocator]
static ALLOCATOR: memory::Allocator = memory::Allocator;

/// The memory that one model may spend on keeping factors.
const CACHE_BYTES: usize = 400 << 20;

thread_local! {
    /// Each reserve, and the most that factors may take meanwhile.
    static HELD: RefCell<Vec<(memory::Reserve, usize)>> = const { RefCell::new(Vec::new()) };
}

/// Sets so many bytes aside, until this thread calls `release`. Until then a model keeps no more
/// than `cache` bytes of factors.
#[pyfunction]
pub fn reserve(bytes: usize, cache: usize) -> PyResult<()> {
    check()?;
    let reserve = memory::Reserve::new(bytes)?;
    HELD.with_borrow_mut(|held| held.push((reserve, cache)));
    Ok(())
}

#[pyfunction]
pub fn release() {
    HELD.with_borrow_mut(Vec::pop);
}

/// Fails if this thread's reserve has been spent, since the next failure would abort.
pub fn check() -> Result<()> {
    let is_spent = HELD.with_borrow(|held| held.iter().any(|own| own.0.is_spent()));
    if is_spent { Err(Error::OutOfMemory) } else { Ok(()) }
}

pub fn cache_bytes() -> usize {
    HELD.with_borrow(|held| held.iter().fold(CACHE_BYTES, |most, own| most.min(own.1)))
}
