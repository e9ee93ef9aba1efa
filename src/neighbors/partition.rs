//! Splits points into compact cells of equal size, by repeated cuts across the widest axis.

use std::ops::Range;

use crate::error::Result;
use crate::parallel;
use crate::points::{Points, argmax, lesser, ordinal};
use crate::runtime::Stop;

/// Below this many points, a cut is not worth sharing between threads.
pub(super) const PARALLEL_ABOVE: usize = 4096;
/// The widest axis is judged from about this many points.
const SAMPLE: usize = 64;

/// Cells of a k-d tree. A run of cells `a..b` is cut between `a + (b - a) / 2` and the one before.
pub struct Partition {
    order: Vec<u32>,
    cells: usize,
}

impl Partition {
    /// Splits the rows `members` of `points` into `cells` cells, none empty if there are enough.
    pub fn new(points: &Points, members: &[u32], cells: usize, stop: &Stop) -> Result<Self> {
        let mut keyed = parallel::collect(members.len(), |i| (0, members[i]));
        let start = |cell| cell_start(cell, members.len(), cells);
        cut(points, &mut keyed, 0, cells, &start, stop)?;
        let order = parallel::collect(keyed.len(), |i| keyed[i].1);
        Ok(Self { order, cells })
    }

    pub fn cells(&self) -> usize {
        self.cells
    }

    pub fn cell(&self, cell: usize) -> &[u32] {
        self.run(cell..cell + 1)
    }

    /// The rows of several consecutive cells.
    pub fn run(&self, cells: Range<usize>) -> &[u32] {
        let start = |cell| cell_start(cell, self.order.len(), self.cells);
        &self.order[start(cells.start)..start(cells.end)]
    }
}

fn cell_start(cell: usize, points: usize, cells: usize) -> usize {
    (cell as u64 * points as u64 / cells as u64) as usize
}

fn cut(
    points: &Points,
    keyed: &mut [(i64, u32)],
    first: usize,
    end: usize,
    start: &(impl Fn(usize) -> usize + Sync),
    stop: &Stop,
) -> Result<()> {
    let count = keyed.len();
    if end - first < 2 || count == 0 {
        return Ok(());
    }
    stop.check()?;
    // An odd multiplier scatters the sample: a plain stride can fall in step with a grid.
    let (mut rows, mut at, stride) = ([0; SAMPLE], 0, (2_654_435_761 % count as u64) as usize);
    let sample = &mut rows[..count.min(SAMPLE)];
    for row in sample.iter_mut() {
        *row = keyed[at].1;
        at += stride;
        at -= usize::from(at >= count) * count;
    }
    let width = |axis: usize| {
        let xs = sample.iter().map(|&row| points.row(row as usize)[axis]);
        let widen = |(low, high): (f64, f64), x: f64| (lesser(low, x), lesser(high, -x));
        let (low, negated_high) = xs.fold((f64::INFINITY, f64::INFINITY), widen);
        -negated_high - low
    };
    let axis = argmax((0..points.dim()).map(width));
    let read = |(key, row): &mut (i64, u32)| *key = ordinal(points.row(*row as usize)[axis]);
    parallel::chunks(keyed, 4 * parallel::STRETCH, &|_, own| own.iter_mut().for_each(read));
    let middle = first + (end - first) / 2;
    let split = start(middle) - start(first);
    if split < count {
        keyed.select_nth_unstable_by_key(split, |entry| entry.0);
    }
    let (low, high) = keyed.split_at_mut(split);
    let mut low = || cut(points, low, first, middle, start, stop);
    let mut high = || cut(points, high, middle, end, start, stop);
    if count > PARALLEL_ABOVE {
        parallel::join(&mut low, &mut high)
    } else {
        low().and_then(|()| high())
    }
}
