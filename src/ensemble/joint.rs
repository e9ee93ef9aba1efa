//! The correlation of the blended surface's errors between queries.
//!
//! The matrix ρ between experts is not positive semi-definite, so it cannot give one. Instead the
//! standardised error is taken to be Σ aₖ(x) zₖ(x), where zₖ is expert k's own standardised error,
//! the zₖ are independent, and aₖ² ∝ wₖ σₖ with Σ aₖ² = 1. That is a valid, continuous process.
//! Two queries are correlated only through the experts that they share, so with aₖ ∝ wₖ σₖ, which
//! favours one expert more, the correlation falls away too fast.

use super::Ensemble;
use super::table::Purpose;
use crate::aggregate::Blend;
use crate::error::Result;
use crate::expert::Expert;
use crate::linalg::Square;
use crate::points::Points;
use crate::runtime::Stop;

impl<E: Expert + ?Sized> Ensemble<E> {
    /// The lower triangle of the correlation matrix.
    pub fn joint(&self, points: Points, blend: &Blend, stop: &Stop) -> Result<Square> {
        self.data.check_points(&points)?;
        let mut table = self.tabulate(points, Purpose::Blend(blend), stop)?;
        let (mut shares, mut terms) = (Vec::with_capacity(table.votes.len()), Vec::new());
        for votes in table.votes() {
            blend.combine(votes, &mut terms);
            let sum = terms.iter().sum::<f64>().max(f64::MIN_POSITIVE);
            shares.extend(terms.iter().map(|term| (term / sum).sqrt()));
        }

        let mut total = Square::zeros(table.queries.len());
        table.by_expert(|table, k, asked, places| {
            let votes = asked.iter().zip(places).map(|(&i, &place)| (i, shares[place as usize]));
            let (asked, mut factors): (Vec<u32>, Vec<f64>) =
                votes.filter(|vote| vote.1 > 0.0).unzip();
            if asked.is_empty() {
                return Ok(());
            }
            let party = &self.parties[k];
            let own = party
                .expert
                .error_covariance(party.home(&self.data, stop), &table.queries.select(&asked))?;
            for (j, factor) in factors.iter_mut().enumerate() {
                *factor /= own.column(j)[j].max(f64::MIN_POSITIVE).sqrt();
            }
            for (j, &query) in asked.iter().enumerate() {
                stop.check()?;
                let (column, own) = (total.column_mut(query as usize), own.column(j));
                for i in j..asked.len() {
                    column[asked[i] as usize] += factors[i] * own[i] * factors[j];
                }
            }
            Ok(())
        })?;
        (0..total.size()).for_each(|j| total.column_mut(j)[j] = 1.0);
        Ok(total)
    }
}
