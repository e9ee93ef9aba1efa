//! The correlation of the blended surface's errors between queries.
//!
//! The matrix ρ between experts is not positive semi-definite, so it cannot give one. Instead the
//! standardised error is taken to be Σ aₖ(x) zₖ(x), where zₖ is expert k's own standardised error,
//! and aₖ² is its share. That is a valid, continuous process. The zₖ are independent, except that
//! experts which hold the same row are misled by the same noise.

use super::common_noise::CommonNoise;
use super::table::Table;
use super::{Dependence, Ensemble};
use crate::aggregate::Blend;
use crate::error::Result;
use crate::expert::Expert;
use crate::linalg::Square;
use crate::points::Points;
use crate::runtime::Stop;
use crate::simd::padded;

impl<E: Expert + ?Sized> Ensemble<E> {
    /// The lower triangle of the correlation matrix.
    pub fn joint(&self, points: Points, blend: &Blend, stop: &Stop) -> Result<Square> {
        self.data.check_points(&points)?;
        self.correlate_queries(self.shares(points, blend, stop)?, stop)
    }

    /// The same, from a table of shares, which need not sum to one.
    pub(super) fn correlate_queries(&self, mut table: Table, stop: &Stop) -> Result<Square> {
        let mut speakers = table.votes.iter().filter(|vote| vote.window > 0.0);
        let first = speakers.next().map(|vote| vote.expert);
        let has_common_noise = self.dependence == Dependence::Sharing
            && speakers.any(|vote| Some(vote.expert) != first);

        let mut total = Square::zeros(table.queries.len());
        let mut common = CommonNoise::new(table.queries.len());
        table.by_expert(|table, k, asked, places| {
            let shares = places.iter().map(|&place| table.votes[place as usize].window);
            let (asked, mut shares): (Vec<u32>, Vec<f64>) =
                asked.iter().copied().zip(shares).filter(|vote| vote.1 > 0.0).unzip();
            if asked.is_empty() {
                return Ok(());
            }
            let (party, queries) = (&self.parties[k], table.queries.select(&asked));
            let (own, loadings) = if has_common_noise {
                party.expert.errors_by_source(party.home(&self.data, stop), &queries)?
            } else {
                (party.expert.error_covariance(party.home(&self.data, stop), &queries)?, Vec::new())
            };
            let mut of_noise = vec![0.0; asked.len()];
            for column in loadings.chunks_exact(padded(asked.len())) {
                of_noise
                    .iter_mut()
                    .zip(column)
                    .for_each(|(sum, loading)| *sum += loading * loading);
            }
            let variance = |j: usize| (own.column(j)[j] + of_noise[j]).max(f64::MIN_POSITIVE);
            // A window knows nothing of how well an expert is placed to speak.
            if self.smooth_window().is_some() {
                shares.iter_mut().enumerate().for_each(|(j, share)| *share /= variance(j).sqrt());
            }
            let factors: Vec<f64> =
                (0..asked.len()).map(|j| (shares[j] / variance(j)).sqrt()).collect();
            total.add_among(&asked, &own, &factors);
            if !loadings.is_empty() {
                common.add(&party.rows, loadings, (asked, &shares), (&factors, &of_noise));
            }
            stop.check()
        })?;
        common.add_to(&mut total, stop)?;
        total.standardize();
        Ok(total)
    }
}
