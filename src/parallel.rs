//! Loops that are shared among the threads of the current pool.
//!
//! Each hands its work to rayon as `dyn`. Otherwise rayon's machinery is compiled again for every
//! caller, and the crate takes far longer to build.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use crate::error::Result;

/// The least that one thread takes of a plain pass over some values.
pub const STRETCH: usize = 1 << 13;

type Side<'a> = &'a mut (dyn FnMut() -> Result<()> + Send);

/// Does both, perhaps at once, and returns the first one's error before the second's.
pub fn join(first: Side, second: Side) -> Result<()> {
    let (first, second) = rayon::join(first, second);
    first.and(second)
}

fn for_each(
    range: Range<usize>,
    grain: usize,
    step: &(dyn Fn(usize) -> Result<()> + Sync),
) -> Result<()> {
    if range.len() <= grain {
        return range.into_iter().try_for_each(step);
    }
    let middle = range.start.midpoint(range.end);
    join(&mut || for_each(range.start..middle, grain, step), &mut || {
        for_each(middle..range.end, grain, step)
    })
}

/// Returns `item(0)`, …, `item(count - 1)`, or an error that one of them gave.
pub fn map<T: Send>(count: usize, item: impl Fn(usize) -> Result<T> + Sync) -> Result<Vec<T>> {
    let mut slots = Vec::with_capacity(count);
    slots.resize_with(count, || Mutex::new(None));
    let failed = AtomicBool::new(false);
    // Items differ widely in cost, so idle threads may steal them a few at a time.
    for_each(0..count, 1 + count / 4096, &|index| {
        if !failed.load(Relaxed) {
            let value = item(index).inspect_err(|_| failed.store(true, Relaxed))?;
            *slots[index].lock().unwrap_or_else(PoisonError::into_inner) = Some(value);
        }
        Ok(())
    })?;
    let mut values = Vec::with_capacity(count);
    for slot in slots {
        values.extend(slot.into_inner().unwrap_or_else(PoisonError::into_inner));
    }
    Ok(values)
}

/// Calls `work` with the number and the values of each chunk of `size`.
pub fn chunks<T: Send>(values: &mut [T], size: usize, work: &(dyn Fn(usize, &mut [T]) + Sync)) {
    if values.len() <= size {
        return work(0, values);
    }
    let parts: Vec<Mutex<&mut [T]>> = values.chunks_mut(size).map(Mutex::new).collect();
    let step = |index: usize| {
        work(index, &mut parts[index].lock().unwrap_or_else(PoisonError::into_inner));
        Ok(())
    };
    // No step fails.
    _ = for_each(0..parts.len(), 1, &step);
}

/// `value(0)`, …, `value(count - 1)`, where each costs little. Zeros cost nothing to allocate, so
/// the first touch of each page is shared too.
pub fn collect<T: Clone + Default + Send>(
    count: usize,
    value: impl Fn(usize) -> T + Sync,
) -> Vec<T> {
    let mut values = vec![T::default(); count];
    chunks(&mut values, STRETCH, &|chunk, own| {
        own.iter_mut().zip(chunk * STRETCH..).for_each(|(to, index)| *to = value(index));
    });
    values
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::Error;

    #[test]
    fn each_loop_visits_every_index_once_and_in_place() {
        for count in [0, 1, 7, STRETCH, 3 * STRETCH + 1] {
            let expected: Vec<usize> = (0..count).map(|i| 3 * i).collect();
            assert_eq!(map(count, |i| Ok(3 * i)).unwrap(), expected);
            assert_eq!(collect(count, |i| 3 * i), expected);
        }
        assert!(map(99, |i| if i == 70 { Err(Error::Stopped) } else { Ok(i) }).is_err());
    }
}
