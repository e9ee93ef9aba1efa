//! How the error at each query is shared out among the experts.

use super::Ensemble;
use super::table::{Purpose, Table};
use crate::aggregate::{Blend, Vote};
use crate::error::Result;
use crate::expert::Expert;
use crate::points::Points;
use crate::runtime::Stop;

/// What multiplies the window's factor on a map. Correlation is lost wherever one expert hands over
/// to the next, and the less the more slowly it does. Any wider, they speak beyond their rows.
const WIDER: f64 = 2.0;

impl<E: Expert + ?Sized> Ensemble<E> {
    /// A table in which each vote's `window` is its share. Those of a query sum to one.
    pub(super) fn shares(&self, points: Points, blend: &Blend, stop: &Stop) -> Result<Table> {
        if let Some(window) = self.smooth_window() {
            let wider = WIDER.powf(2.0 / points.dim().max(2) as f64);
            let routes = window.route(&points, wider, stop)?;
            return Ok(Table::blank(points, routes));
        }
        if self.parties.len() == 1 {
            let routes = self.route(&points, Purpose::Any, stop)?;
            return Ok(Table::blank(points, routes));
        }
        let mut table = self.tabulate(points, Purpose::Blend(blend), stop)?;
        let mut terms = Vec::new();
        for ends in table.starts.windows(2) {
            let votes = &mut table.votes[ends[0]..ends[1]];
            blend.combine(votes, &mut terms);
            let sum = terms.iter().sum::<f64>().max(f64::MIN_POSITIVE);
            votes.iter_mut().zip(&terms).for_each(|(vote, term)| vote.window = term / sum);
        }
        Ok(table)
    }
}

impl Table {
    /// Silences experts, the least first, while each query keeps `enough` times its largest share.
    pub(super) fn keep_fewest(&mut self, enough: f64) -> Result<()> {
        let mut experts = Vec::new();
        self.by_expert(|table, _, asked, places| {
            let total: f64 = places.iter().map(|&place| table.votes[place as usize].window).sum();
            experts.push((total, asked.iter().copied().zip(places.iter().copied()).collect()));
            Ok(())
        })?;
        experts.sort_by(|a: &(f64, Vec<(u32, u32)>), b| a.0.total_cmp(&b.0));
        let largest = |votes: &[Vote]| votes.iter().map(|vote| vote.window).fold(0.0, f64::max);
        let mut spare: Vec<f64> = self.votes().map(|votes| 1.0 - enough * largest(votes)).collect();
        for (_, own) in experts {
            let can_spare = |&(query, place): &(u32, u32)| {
                spare[query as usize] >= self.votes[place as usize].window
            };
            if own.iter().all(can_spare) {
                for (query, place) in own {
                    spare[query as usize] -= std::mem::take(&mut self.votes[place as usize].window);
                }
            }
        }
        Ok(())
    }
}
