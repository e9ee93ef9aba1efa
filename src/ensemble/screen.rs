//! Spares the paper's blend the experts whose weight is provably zero.
//!
//! Every expert is asked at the middle of a small group of queries. A GP's variance can change only
//! so fast, so that answer bounds its variance over the whole group. If even the bound is too large
//! beside the best expert's variance, it is not asked again. The results are the same to the bit.

use super::Ensemble;
use crate::aggregate::Blend;
use crate::aggregate::Routes;
use crate::error::Result;
use crate::expert::{Expert, Moments};
use crate::points::{Bounds, Points, argmax, squared_distance};
use crate::runtime::Stop;

/// Consecutive queries that are screened together.
pub(super) const GROUP: usize = 16;

impl<E: Expert + ?Sized> Ensemble<E> {
    pub(super) fn screen(&self, queries: &Points, blend: &Blend, stop: &Stop) -> Result<Routes> {
        let dim = queries.dim();
        let groups: Vec<Points> = queries
            .values()
            .chunks(GROUP * dim)
            .map(|group| Points::new(group.to_vec(), dim))
            .collect();
        let middles = Points::from_rows(
            groups.iter().map(|group| Bounds::around(group.rows(), dim).middle()),
            dim,
        );
        let ask = |k| self.ask(k, &middles, stop);
        let answers = (0..self.parties.len()).map(ask).collect::<Result<Vec<_>>>()?;

        let (mut routes, mut kept) = (Routes::default(), Vec::new());
        for (g, (group, middle)) in groups.iter().zip(middles.rows()).enumerate() {
            let radius = group
                .rows()
                .map(|query| squared_distance(query, middle))
                .fold(0.0, f64::max)
                .sqrt();
            let best = argmax(answers.iter().map(|answer| -blend.doubt(&answer[g])));
            let to_beat =
                self.ask(best, group, stop)?.iter().map(|m| blend.doubt(m)).fold(0.0, f64::max);
            let limit = to_beat * blend.silencing_ratio();
            kept.clear();
            for (k, (party, answer)) in self.parties.iter().zip(&answers).enumerate() {
                let least = Moments {
                    latent: party.expert.least_latent(answer[g].latent, radius),
                    ..answer[g]
                };
                if k == best || blend.doubt(&least) <= limit {
                    kept.push((k as u32, 1.0));
                }
            }
            group.rows().for_each(|_| routes.push(|all| all.extend_from_slice(&kept)));
        }
        Ok(routes)
    }
}
