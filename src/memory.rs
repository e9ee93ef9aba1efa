//! Turns a failed allocation into an error, where Rust would abort the process.
//!
//! A caller first sets some memory aside. Nothing touches it, so it takes addresses and no pages.
//! When the system refuses an allocation, the allocator gives that reserve back and tries again, and
//! all the work in hand stops at its next [`crate::runtime::Stop::check`].
//!
//! There is no lock, which a forked child might inherit held.

#![allow(unsafe_code, reason = "an allocator cannot be written without it")]

use std::alloc::{GlobalAlloc, Layout, System};
use std::ptr::null_mut;
use std::sync::atomic::{AtomicPtr, AtomicUsize, Ordering::Relaxed, Ordering::SeqCst};
use std::time::Duration;

use crate::error::{Error, Result};

/// So many callers can hold a reserve at once. Any more rely on theirs.
const HOLDERS: usize = 64;
/// Another thread may be giving the reserves back, so an allocation is tried for this long.
const PATIENCE: u32 = 100;

/// Each is null, or a block from [`System`] that begins with its own size.
static RESERVES: [AtomicPtr<usize>; HOLDERS] = [const { AtomicPtr::new(null_mut()) }; HOLDERS];
static FAILURES: AtomicUsize = AtomicUsize::new(0);

/// How often memory has run out. Work that sees this rise must stop.
#[inline]
pub fn failures() -> usize {
    FAILURES.load(Relaxed)
}

/// Memory that is set aside until this is dropped, or until memory runs out.
pub struct Reserve {
    slot: Option<usize>,
    failures: usize,
}

impl Reserve {
    /// It must hold all that the work allocates between two checks.
    pub fn new(bytes: usize) -> Result<Self> {
        let (failures, bytes) = (failures(), bytes.max(size_of::<usize>()));
        let layout = layout_of(bytes).ok_or(Error::OutOfMemory)?;
        // SAFETY: the layout's size is not zero.
        let block = unsafe { System.alloc(layout) }.cast::<usize>();
        if block.is_null() {
            return Err(Error::OutOfMemory);
        }
        // SAFETY: the block is ours alone, and has the room and the alignment of a usize.
        unsafe { block.write(bytes) };
        let claim = |own: &AtomicPtr<usize>| {
            own.compare_exchange(null_mut(), block, SeqCst, SeqCst).is_ok()
        };
        let slot = RESERVES.iter().position(claim);
        if slot.is_none() {
            give_back(&AtomicPtr::new(block));
        }
        Ok(Self { slot, failures })
    }

    /// Whether memory has run out since it was made.
    pub fn is_spent(&self) -> bool {
        failures() != self.failures
    }
}

impl Drop for Reserve {
    fn drop(&mut self) {
        // Once spent, its slot may be another's.
        if let Some(slot) = self.slot.filter(|_| !self.is_spent()) {
            give_back(&RESERVES[slot]);
        }
    }
}

fn layout_of(bytes: usize) -> Option<Layout> {
    Layout::from_size_align(bytes, align_of::<usize>()).ok()
}

fn give_back(reserve: &AtomicPtr<usize>) {
    let block = reserve.swap(null_mut(), SeqCst);
    // SAFETY: a block that is not null came from `Reserve::new`, which wrote its size first. The
    // swap has made it ours alone.
    if let Some(layout) = (!block.is_null()).then(|| layout_of(unsafe { block.read() })).flatten() {
        // SAFETY: `System` allocated it with that same layout.
        unsafe { System.dealloc(block.cast(), layout) };
    }
}

/// The system's allocator, which falls back on the reserves.
pub struct Allocator;

#[inline]
fn or_from_reserves(attempt: impl Fn() -> *mut u8) -> *mut u8 {
    let block = attempt();
    if block.is_null() { again(&attempt) } else { block }
}

#[cold]
fn again(attempt: &dyn Fn() -> *mut u8) -> *mut u8 {
    FAILURES.fetch_add(1, SeqCst);
    for _ in 0..PATIENCE {
        RESERVES.iter().for_each(give_back);
        let block = attempt();
        if !block.is_null() {
            return block;
        }
        std::thread::sleep(Duration::from_millis(1));
    }
    null_mut()
}

// SAFETY: every block comes from `System` and goes back to it, under the caller's own guarantees. A
// call that fails changes nothing, so it may be made again. Nothing here allocates or unwinds.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's guarantees are those that `System` asks for.
        or_from_reserves(|| unsafe { System.alloc(layout) })
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as for `alloc`.
        or_from_reserves(|| unsafe { System.alloc_zeroed(layout) })
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: as for `alloc`, and the block stays valid when a call fails.
        or_from_reserves(|| unsafe { System.realloc(block, layout, size) })
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the block came from `System` with this layout.
        unsafe { System.dealloc(block, layout) }
    }
}
