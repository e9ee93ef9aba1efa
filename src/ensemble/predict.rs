//! Predicts at many queries, in bounded memory.
//!
//! Queries are sorted so that neighbours are together, and cut into blocks. A block meets few
//! experts, and one thread takes it from routing to blending.

use super::screen::GROUP;
use super::table::Purpose;
use super::{Ensemble, Infill};
use crate::aggregate::{Blend, Window};
use crate::data::Coding;
use crate::error::{Result, ensure};
use crate::expert::Expert;
use crate::neighbors::Partition;
use crate::parallel;
use crate::points::Points;
use crate::runtime::{Place, Runtime, Stop};

/// The most votes that a block should hold. Each takes about 70 bytes.
const VOTES_PER_BLOCK: usize = 1 << 18;
/// When every expert votes, a block this small keeps its votes in the processor's cache.
const VOTES_IN_CACHE: usize = 1 << 15;
/// The votes assumed for a query when a window picks the experts.
const VOTES_PER_WINDOW: usize = 8;
/// Blocks are not split below this merely to balance the threads.
const EFFICIENT_BLOCK: usize = 4096;
/// Up to this many queries, handing over to the pool costs more than it saves.
const FEW_QUERIES: usize = 8;
/// Results are gathered after about this many queries per thread.
const WAVE: usize = 1 << 18;

/// The non-zero weights, as (query, expert, weight).
pub type Weights = Vec<(u32, u32, f64)>;

impl<E: Expert + ?Sized> Ensemble<E> {
    /// Calls `sink` with the number, mean and variance of each query, in no set order.
    /// The queries are rows of the user's inputs, and the results are in coded units.
    pub fn predict(
        &self,
        runtime: &Runtime,
        (coding, queries): (&Coding, &[f64]),
        rule: (&Blend, Option<&Infill>),
        mut sink: impl FnMut(usize, [f64; 2]),
    ) -> Result<()> {
        self.for_queries(
            runtime,
            (coding, queries),
            |points, stop| {
                let results = self.answer(points, rule, stop)?;
                check_finite(results.as_flattened()).map(|()| results)
            },
            |block, results| {
                block.iter().zip(results).for_each(|(&query, result)| sink(query as usize, result));
            },
        )
    }

    pub fn weights(
        &self,
        runtime: &Runtime,
        (coding, queries): (&Coding, &[f64]),
        blend: &Blend,
    ) -> Result<Weights> {
        let weigh = |points, stop: &Stop| {
            let table = self.tabulate(points, Purpose::Blend(blend), stop)?;
            let (mut all, mut own) = (Weights::new(), Vec::new());
            for (query, votes) in (0..).zip(table.votes()) {
                blend.weigh(votes, &mut own);
                let counted = votes.iter().zip(&own).filter(|(_, weight)| **weight > 0.0);
                all.extend(counted.map(|(vote, &weight)| (query, vote.expert, weight)));
            }
            Ok(all)
        };
        let mut weights = Weights::new();
        self.for_queries(runtime, (coding, queries), weigh, |block, found| {
            weights.extend(found.into_iter().map(|(i, k, weight)| (block[i as usize], k, weight)));
        })?;
        Ok(weights)
    }

    /// Under each of the `blends`, the mean, variance and doubt at each training row, without it.
    pub fn predict_left_out(
        &self,
        runtime: &Runtime,
        rows: &[u32],
        blends: &[Blend],
    ) -> Result<Vec<Vec<[f64; 3]>>> {
        self.data.check_rows(rows)?;
        let rows_of = |block: &[u32]| block.iter().map(|&i| rows[i as usize]).collect::<Vec<_>>();
        let points = |block: &[u32]| self.data.x().select(&rows_of(block));
        let work = |block: &[u32], stop: &Stop| {
            let table = self.tabulate(points(block), Purpose::LeftOut(&rows_of(block)), stop)?;
            Ok(blends.iter().map(|blend| self.blend(&table, blend)).collect::<Vec<_>>())
        };
        let mut results = vec![vec![[0.0; 3]; rows.len()]; blends.len()];
        self.for_blocks(runtime, rows.len(), points, work, |block, found| {
            for (results, found) in results.iter_mut().zip(found) {
                block.iter().zip(found).for_each(|(&i, result)| results[i as usize] = result);
            }
        })?;
        Ok(results)
    }

    /// Does `work` on blocks of the user's queries, coded.
    pub(super) fn for_queries<T: Send>(
        &self,
        runtime: &Runtime,
        (coding, queries): (&Coding, &[f64]),
        work: impl Fn(Points, &Stop) -> Result<T> + Sync,
        sink: impl FnMut(&[u32], T),
    ) -> Result<()> {
        let width = coding.inputs();
        ensure!(
            coding.dim() == self.data.dim() && queries.len().is_multiple_of(width),
            "Expected queries with {width} columns."
        );
        let points = |block: &[u32]| {
            coding.encode(block.iter().map(|&i| &queries[i as usize * width..][..width]))
        };
        let work = |block: &[u32], stop: &Stop| {
            let points = points(block);
            self.data.check_points(&points)?;
            work(points, stop)
        };
        self.for_blocks(runtime, queries.len() / width, points, work, sink)
    }

    /// Does `work` on blocks of the query numbers below `count`, whose coded inputs `points` gives.
    pub(super) fn for_blocks<T: Send>(
        &self,
        runtime: &Runtime,
        count: usize,
        points: impl Fn(&[u32]) -> Points + Sync,
        work: impl Fn(&[u32], &Stop) -> Result<T> + Sync,
        mut sink: impl FnMut(&[u32], T),
    ) -> Result<()> {
        ensure!(!self.parties.is_empty(), "The ensemble has no experts.");
        ensure!(count < u32::MAX as usize, "Too many queries for one call. Predict them in parts.");
        let place = if count <= FEW_QUERIES { Place::Caller } else { self.place() };
        let threads = if place == Place::Pool { runtime.threads() } else { 1 };
        let size = self.block_size(count, place, threads);
        let order = match &self.window {
            Some(window) if size < count => {
                runtime.run(|stop| by_window(window, count, &points, stop))?
            }
            None if place == Place::Pool && self.parties.len() > 1 => {
                runtime.run(|stop| in_groups(count, &points, stop))?
            }
            _ => (0..count as u32).collect(),
        };

        let mut done = 0;
        for wave in order.chunks(size * threads * WAVE.div_ceil(size)) {
            runtime.span(done as f64 / count as f64, (done + wave.len()) as f64 / count as f64);
            let blocks: Vec<&[u32]> = wave.chunks(size).collect();
            let results = runtime.map(place, blocks.len(), |b, stop| work(blocks[b], stop))?;
            blocks.into_iter().zip(results).for_each(|(block, result)| sink(block, result));
            done += wave.len();
        }
        Ok(())
    }

    fn block_size(&self, count: usize, place: Place, threads: usize) -> usize {
        let experts = self.parties.len();
        if self.window.is_none() {
            let votes = if place == Place::Pool { VOTES_IN_CACHE } else { VOTES_PER_BLOCK };
            return (votes / experts)
                .clamp(8 * GROUP, VOTES_IN_CACHE.min(count.div_ceil(threads)).max(8 * GROUP))
                .next_multiple_of(GROUP);
        }
        // With fewer queries than experts, a block's queries share little, and may as well be few.
        let least = if count < experts { EFFICIENT_BLOCK / 32 } else { EFFICIENT_BLOCK };
        let balanced = if threads == 1 { count } else { count.div_ceil(8 * threads).max(least) };
        let blocks = count.div_ceil(balanced.clamp(1, VOTES_PER_BLOCK / VOTES_PER_WINDOW));
        count.div_ceil(blocks.next_multiple_of(threads).max(1)).max(1)
    }
}

pub(super) fn check_finite(values: &[f64]) -> Result<()> {
    ensure!(
        values.iter().all(|value| value.is_finite()),
        "The experts' predictions overflowed. Keep the queries nearer the data, or fit again."
    );
    Ok(())
}

/// The query numbers, sorted by the centres that they are near.
fn by_window(
    window: &Window,
    count: usize,
    points: &(impl Fn(&[u32]) -> Points + Sync),
    stop: &Stop,
) -> Result<Vec<u32>> {
    let mut keys = vec![0u64; count];
    parallel::chunks(&mut keys, EFFICIENT_BLOCK, &|chunk, keys| {
        let block: Vec<u32> = ((chunk * EFFICIENT_BLOCK) as u32..).take(keys.len()).collect();
        if stop.check().is_ok() {
            let mut own = keys.iter_mut().zip(&block);
            window.localities(&points(&block), |leaf| {
                if let Some((key, &i)) = own.next() {
                    *key = u64::from(leaf) << 32 | u64::from(i);
                }
            });
        }
    });
    stop.check()?;
    let runs = parallel::sorted_runs(count, |i| keys[i], |&key| key);
    Ok(parallel::concat_with(&runs, |&key| key as u32))
}

/// The query numbers, arranged so that each run of [`GROUP`] is compact.
fn in_groups(
    count: usize,
    points: &(impl Fn(&[u32]) -> Points + Sync),
    stop: &Stop,
) -> Result<Vec<u32>> {
    let all: Vec<u32> = (0..count as u32).collect();
    let (grouped, rest) = all.split_at(count - count % GROUP);
    let cells = Partition::new(&points(grouped), grouped, count / GROUP, stop)?;
    Ok((0..cells.cells()).flat_map(|cell| cells.cell(cell)).chain(rest).copied().collect())
}
