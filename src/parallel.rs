//! Loops that are shared among the threads of the current pool.
//!
//! Each hands its work to rayon as `dyn`. Otherwise rayon's machinery is compiled again for every
//! caller, and the crate takes far longer to build.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use crate::error::Result;
use crate::random::uniform;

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

/// The `parts`, end to end.
pub fn concat<T: Copy + Default + Send + Sync>(parts: &[Vec<T>]) -> Vec<T> {
    concat_with(parts, |&value| value)
}

/// What `change` makes of each value of the `parts`, end to end.
pub fn concat_with<T: Sync, U: Clone + Default + Send>(
    parts: &[Vec<T>],
    change: impl Fn(&T) -> U + Sync,
) -> Vec<U> {
    let mut all = vec![U::default(); parts.iter().map(Vec::len).sum()];
    let mut rest = all.as_mut_slice();
    let mut places: Vec<&mut [U]> =
        parts.iter().filter_map(|part| rest.split_off_mut(..part.len())).collect();
    chunks(&mut places, 1, &|part, places| {
        for (place, part) in places.iter_mut().zip(&parts[part..]) {
            place.iter_mut().zip(part).for_each(|(to, value)| *to = change(value));
        }
    });
    all
}

/// `value(0)`, …, `value(count - 1)`, sorted by their `key` and cut into runs. Equal keys share a
/// run. It is a sample sort, in which no pass over all the values is left to one thread.
pub fn sorted_runs<T: Copy + Send + Sync, K: Copy + Ord + Send + Sync>(
    count: usize,
    value: impl Fn(usize) -> T + Sync,
    key: impl Fn(&T) -> K + Sync,
) -> Vec<Vec<T>> {
    const SAMPLED: usize = 16;
    let runs = (count / STRETCH).clamp(1, 256);
    let sampled = |i: usize| key(&value((uniform(0, i) * count as f64) as usize));
    let mut sample: Vec<K> = (0..SAMPLED * (runs - 1)).map(sampled).collect();
    sample.sort_unstable();
    let ends: Vec<K> = sample.into_iter().skip(SAMPLED / 2).step_by(SAMPLED).collect();
    let size = count.div_ceil(runs.min(64)).max(1);
    let mut dealt = vec![vec![Vec::new(); runs]; count.div_ceil(size)];
    chunks(&mut dealt, 1, &|part, dealt| {
        for heaps in dealt {
            for own in (part * size..count.min((part + 1) * size)).map(&value) {
                heaps[ends.partition_point(|end| *end < key(&own))].push(own);
            }
        }
    });
    let mut sorted = vec![Vec::new(); runs];
    chunks(&mut sorted, 1, &|run, own| {
        own[0] = dealt.iter().map(|heaps| &heaps[run][..]).collect::<Vec<_>>().concat();
        own[0].sort_unstable_by_key(&key);
    });
    sorted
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
            let runs = sorted_runs(count, |i| 3 * (count - 1 - i), |&value| value);
            assert_eq!(concat(&runs), expected);
        }
        assert!(map(99, |i| if i == 70 { Err(Error::Stopped) } else { Ok(i) }).is_err());
    }
}
