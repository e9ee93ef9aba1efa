//! Centres that follow the density of the data.

use super::Layout;
use crate::error::{Result, ensure};
use crate::neighbors::{Neighbor, Partition, Tree};
use crate::parallel;
use crate::points::Points;
use crate::runtime::Stop;

/// Centres closer than this count as one when spacing is measured.
const COINCIDENT: f64 = 1e-7;
/// Rows that one thread takes at a time.
const CHUNK: usize = 1024;

impl Layout {
    /// The means of `count` compact cells that hold equal shares of the rows `members`.
    pub fn cell_centers(&self, members: &[u32], count: usize, stop: &Stop) -> Result<Points> {
        let (rows, dim) = (members.len(), self.data.dim());
        self.data.check_rows(members)?;
        ensure!((1..=rows).contains(&count), "Cannot place {count} centres among {rows} rows.");
        let all: Vec<u32> = (0..rows as u32).collect();
        let partition = Partition::new(&self.placed(members), &all, count, stop)?;
        let mut values = vec![0.0; count * dim];
        parallel::chunks(&mut values, dim, &|cell, mean| {
            let rows = partition.cell(cell);
            for &row in rows {
                mean.iter_mut()
                    .zip(self.jittered(members[row as usize]))
                    .for_each(|(sum, x)| *sum += x);
            }
            mean.iter_mut().for_each(|sum| *sum /= rows.len() as f64);
        });
        Ok(Points::new(values, dim))
    }

    /// For each centre, the `members` that count it among their `ranks` nearest, best claims first.
    ///
    /// A query near a row goes to those centres. Where density varies they may have many nearer
    /// rows, and without this list a lone observation would be seen by no expert at all.
    pub fn territories(
        &self,
        members: &[u32],
        centers: &Points,
        ranks: usize,
        stop: &Stop,
    ) -> Result<Vec<Vec<u32>>> {
        self.data.check_rows(members)?;
        let tree = Tree::new(&self.metric.applied_to_all(centers), stop)?;
        let ranks = ranks.clamp(1, centers.len());
        // In the tree's order, one row's search finds the last one's nodes still in the cache.
        let sorted = (members.len() == self.data.len()).then(|| self.levels[0].order());
        let members = sorted.as_deref().unwrap_or(members);
        let mut claims = vec![0; members.len() * ranks];
        parallel::chunks(&mut claims, CHUNK * ranks, &|chunk, claims| {
            if stop.check().is_err() {
                return;
            }
            let members = &members[chunk * CHUNK..][..claims.len() / ranks];
            let mut nearest = vec![Neighbor::NONE; claims.len()];
            tree.nearest_few_each(self.placed(members).values(), &mut nearest);
            claims.iter_mut().zip(&nearest).for_each(|(claim, center)| *claim = center.index);
        });
        stop.check()?;
        // A counting sort groups the claims by centre.
        let mut ends = vec![0; centers.len() + 1];
        claims.iter().for_each(|&k| ends[k as usize + 1] += 1);
        (0..centers.len()).for_each(|k| ends[k + 1] += ends[k]);
        let (mut next, mut keys) = (ends.clone(), vec![0u64; claims.len()]);
        for (own, &row) in claims.chunks_exact(ranks).zip(members) {
            for (rank, &k) in (0u64..).zip(own) {
                keys[next[k as usize]] = rank << 32 | u64::from(row);
                next[k as usize] += 1;
            }
        }
        parallel::map(centers.len(), |k| {
            let mut own = keys[ends[k]..ends[k + 1]].to_vec();
            own.sort_unstable();
            Ok(own.iter().map(|&key| key as u32).collect())
        })
    }
}

/// Each point's root mean squared distance to its four nearest others; 1 if it has none.
pub fn spacings(points: &Points, tree: &Tree) -> Vec<f64> {
    const FEW: usize = 128;
    let spacing = |index| {
        let distinct = |other: Neighbor| other.squared_distance > COINCIDENT.powi(2);
        let others = tree.nearest_where(points.row(index), 4, None, distinct);
        let sum: f64 = others.iter().map(|other| other.squared_distance).sum();
        if others.is_empty() { 1.0 } else { (sum / others.len() as f64).sqrt() }
    };
    let mut found = vec![0.0; points.len()];
    parallel::chunks(&mut found, FEW, &|chunk, own| {
        own.iter_mut().zip(chunk * FEW..).for_each(|(to, index)| *to = spacing(index));
    });
    found
}
