//! The correlation of the blended surface's errors between queries.
//!
//! The matrix ρ between experts is not positive semi-definite, so it cannot give one.
//!
//! Among local GPs it is that of one exact GP on all the rows of the queries' experts, if those are
//! few, and otherwise that of a [`Walk`] through the queries. With other experts the standardised
//! error is taken to be the mixture Σ aₖ(x) zₖ(x), where the zₖ are the experts' own standardised
//! errors, independent of each other, and aₖ² is expert k's share. For one expert that is exact.

use super::Ensemble;
use super::table::Table;
use super::walk::{Cell, Walk};
use crate::aggregate::Blend;
use crate::error::Result;
use crate::expert::{Expert, Home};
use crate::kernel::Metric;
use crate::linalg::Square;
use crate::points::Points;
use crate::runtime::Stop;

/// The most rows of an exact GP, which then takes about a tenth of a second.
const EXACT_ROWS: usize = 2048;
/// The share of the variance that a walk leaves white.
const WHITE: f64 = 1e-8;

impl<E: Expert + ?Sized> Ensemble<E> {
    /// The lower triangle of the correlation matrix.
    pub fn joint(&self, on: (&Points, &Metric), blend: &Blend, stop: &Stop) -> Result<Square> {
        self.data.check_points(on.0)?;
        if !self.is_of_local_gps() || on.0.is_empty() {
            return self.mixture(self.shares(on.0.clone(), blend, stop)?, stop);
        }
        let shares = self.shares(on.0.clone(), blend, stop)?;
        let mut experts = Vec::from_iter(shares.votes.iter().map(|vote| vote.expert as usize));
        experts.sort_unstable();
        experts.dedup();
        let mut rows = Vec::from_iter(experts.iter().flat_map(|&k| &self.parties[k].rows).copied());
        rows.sort_unstable();
        rows.dedup();
        if rows.len() > EXACT_ROWS {
            return self.walked(on, blend, stop);
        }
        let party = &self.parties[experts[experts.len() / 2]];
        let home = Home { rows: &rows, ..party.home(&self.data, stop) };
        let mut total = party.expert.error_covariance_with(home, on.0)?;
        total.standardize();
        Ok(total)
    }

    /// The same, by a walk through at least one point.
    pub(super) fn walked(
        &self,
        on: (&Points, &Metric),
        blend: &Blend,
        stop: &Stop,
    ) -> Result<Square> {
        let walk = Walk::new((self, blend), on, (1, WHITE), stop)?;
        let (mut total, mut done) = (Square::zeros(on.0.len()), Vec::new());
        for cell in self.each(walk.len(), |turn| walk.cell(turn, stop))? {
            stop.check()?;
            extend(&mut total, &mut done, &cell);
        }
        total.standardize();
        Ok(total)
    }

    /// The same, from a table of shares, which need not sum to one.
    pub(super) fn mixture(&self, mut table: Table, stop: &Stop) -> Result<Square> {
        let mut total = Square::zeros(table.queries.len());
        table.by_expert(|table, k, asked, places| {
            let shares = places.iter().map(|&place| table.votes[place as usize].window);
            let (asked, shares): (Vec<u32>, Vec<f64>) =
                asked.iter().copied().zip(shares).filter(|vote| vote.1 > 0.0).unzip();
            if asked.is_empty() {
                return Ok(());
            }
            let (party, queries) = (&self.parties[k], table.queries.select(&asked));
            let own = party.expert.error_covariance(party.home(&self.data, stop), &queries)?;
            let factor = |(j, share): (usize, &f64)| {
                let variance = own.column(j)[j].max(f64::MIN_POSITIVE);
                // A window knows nothing of how well an expert is placed to speak.
                let penalty = if self.smooth_window().is_some() { variance.sqrt() } else { 1.0 };
                (share / penalty / variance).sqrt()
            };
            total.add_among(&asked, &own, &Vec::from_iter(shares.iter().enumerate().map(factor)));
            stop.check()
        })?;
        total.standardize();
        Ok(total)
    }
}

/// Adds a cell's new points to those that are `done`, whose whole covariance is in `total`.
fn extend(total: &mut Square, done: &mut Vec<usize>, cell: &Cell) {
    let (given, new) = cell.points.split_at(cell.given());
    let unit = |j| Vec::from_iter((0..new.len()).map(|i| f64::from(i == j)));
    let loadings: Vec<Vec<f64>> = (0..new.len()).map(|j| cell.backwards(&unit(j))).collect();
    for (&point, own) in new.iter().zip(&loadings) {
        let mut column = vec![0.0; total.size()];
        for (&other, weight) in given.iter().zip(own) {
            let known = total.column(other as usize);
            column.iter_mut().zip(known).for_each(|(sum, value)| *sum += weight * value);
        }
        for (&other, theirs) in new.iter().zip(&loadings) {
            let shared = given.iter().zip(theirs).map(|(&i, weight)| weight * column[i as usize]);
            let fresh = own.iter().zip(theirs).skip(given.len()).map(|(a, b)| a * b);
            column[other as usize] = shared.chain(fresh).sum();
        }
        total.column_mut(point as usize)[..column.len()].copy_from_slice(&column);
    }
    for &earlier in done.iter() {
        for &point in new {
            total.column_mut(earlier)[point as usize] = total.column(point as usize)[earlier];
        }
    }
    done.extend(new.iter().map(|&point| point as usize));
}
