//! Routes one block of queries, and collects every active expert's vote on each.

use super::screen::GROUP;
use super::{Ensemble, Routing};
use crate::aggregate::{Blend, Routes, Vote, Window};
use crate::error::Result;
use crate::expert::{Expert, Moments};
use crate::points::Points;
use crate::runtime::Stop;

pub(super) struct Table {
    pub queries: Points,
    /// Query i has the votes from `starts[i]` to `starts[i + 1]`.
    pub starts: Vec<usize>,
    pub votes: Vec<Vote>,
    /// For [`Purpose::Gradient`], the derivatives of each vote's moments along each axis.
    pub slopes: Vec<Moments>,
}

impl Table {
    /// A table whose experts have not been asked yet.
    pub fn blank(queries: Points, Routes { ends, experts, .. }: Routes) -> Self {
        let blank = |(expert, window)| Vote { expert, window, ..Vote::default() };
        let votes = experts.into_iter().map(blank).collect();
        Self { queries, starts: [&[0], &ends[..]].concat(), votes, slopes: Vec::new() }
    }

    pub fn votes(&self) -> impl Iterator<Item = &[Vote]> {
        self.starts.windows(2).map(|ends| &self.votes[ends[0]..ends[1]])
    }

    /// Calls `visit` once for each expert that votes, with its queries and the places of its votes.
    pub fn by_expert(
        &mut self,
        mut visit: impl FnMut(&mut Self, usize, &[u32], &[u32]) -> Result<()>,
    ) -> Result<()> {
        // A counting sort, over the range of experts that the block meets.
        let experts = || self.votes.iter().map(|vote| vote.expert as usize);
        let (first, last) = (experts().min().unwrap_or(0), experts().max().unwrap_or(0));
        let mut ends = vec![0u32; last - first + 2];
        experts().for_each(|k| ends[k - first + 1] += 1);
        (1..ends.len()).for_each(|k| ends[k] += ends[k - 1]);
        let (mut asked, mut places) = (vec![0; self.votes.len()], vec![0; self.votes.len()]);
        for (query, own) in (0..).zip(self.starts.windows(2)) {
            for (place, vote) in (own[0] as u32..).zip(&self.votes[own[0]..own[1]]) {
                let end = &mut ends[vote.expert as usize - first];
                (asked[*end as usize], places[*end as usize]) = (query, place);
                *end += 1;
            }
        }
        let mut start = 0;
        for (k, &end) in (first..=last).zip(&ends) {
            let group = std::mem::replace(&mut start, end as usize)..end as usize;
            if !group.is_empty() {
                visit(self, k, &asked[group.clone()], &places[group])?;
            }
        }
        Ok(())
    }
}

/// What a table is for.
#[derive(Clone, Copy)]
pub(super) enum Purpose<'a> {
    /// This blend alone, so experts to which it gives no weight may be left out.
    Blend(&'a Blend),
    /// The same, with derivatives.
    Gradient(&'a Blend),
    /// Any blend of any of the experts.
    Any,
    /// The queries are these training rows, and each is predicted without itself.
    LeftOut(&'a [u32]),
}

impl<E: Expert + ?Sized> Ensemble<E> {
    pub(super) fn ask(&self, k: usize, queries: &Points, stop: &Stop) -> Result<Vec<Moments>> {
        self.parties[k].expert.predict(self.parties[k].home(&self.data, stop), queries)
    }

    /// The window, if it is the smooth kind.
    pub(super) fn smooth_window(&self) -> Option<&Window> {
        self.window.as_ref().filter(|_| matches!(self.routing, Routing::Window { .. }))
    }

    pub(super) fn route(&self, queries: &Points, purpose: Purpose, stop: &Stop) -> Result<Routes> {
        if let (None, Purpose::Blend(blend) | Purpose::Gradient(blend)) = (&self.window, purpose)
            && blend.published.is_some()
            && queries.len() >= GROUP
        {
            return self.screen(queries, blend, stop);
        }
        if let Some(window) = self.smooth_window() {
            return window.route(queries, 1.0, stop);
        }
        let mut routes = Routes::default();
        for query in queries.rows() {
            stop.check()?;
            routes.push(|all| match &self.window {
                None => all.extend((0..self.parties.len() as u32).map(|k| (k, 1.0))),
                Some(window) => all.push((window.nearest(query), 1.0)),
            });
        }
        Ok(routes)
    }

    pub(super) fn tabulate(&self, queries: Points, purpose: Purpose, stop: &Stop) -> Result<Table> {
        let routes = self.route(&queries, purpose, stop)?;
        let axes = if let Purpose::Gradient(_) = purpose { queries.dim() } else { 0 };
        let mut table = Table::blank(queries, routes);
        table.slopes = vec![Moments::default(); table.votes.len() * axes];
        table.by_expert(|table, k, asked, places| {
            let (expert, home) = (&self.parties[k].expert, self.parties[k].home(&self.data, stop));
            let answers = match purpose {
                Purpose::LeftOut(rows) => {
                    let rows: Vec<u32> = asked.iter().map(|&i| rows[i as usize]).collect();
                    expert.predict_left_out(home, &rows)
                }
                Purpose::Gradient(_) => expert.gradient(home, &table.queries.select(asked)),
                _ => expert.predict(home, &table.queries.select(asked)),
            }?;
            for (&place, answer) in places.iter().zip(answers.chunks_exact(1 + axes)) {
                table.votes[place as usize].moments = answer[0];
                if axes > 0 {
                    table.slopes[place as usize * axes..][..axes].copy_from_slice(&answer[1..]);
                }
            }
            Ok(())
        })?;
        Ok(table)
    }

    /// The mean, noise, doubt and double sum at each query of the table.
    pub(super) fn combine(&self, table: &Table, blend: &Blend) -> Vec<[f64; 4]> {
        let (mut terms, mut own) = (Vec::with_capacity(table.votes.len()), Vec::new());
        let combine = |votes| {
            let [mean, noise, doubt] = blend.combine(votes, &mut own);
            terms.extend_from_slice(&own);
            [mean, noise, doubt, 0.0]
        };
        let mut results: Vec<[f64; 4]> = table.votes().map(combine).collect();
        let sums = self.correlation.double_sums(
            &table.starts,
            &table.votes,
            &terms,
            self.window.is_none(),
        );
        results.iter_mut().zip(sums).for_each(|(result, sum)| result[3] = sum);
        results
    }

    /// From what [`Ensemble::combine`] gave for a `query`.
    #[inline]
    pub(super) fn variance(&self, query: &[f64], combined: [f64; 4], blend: &Blend) -> f64 {
        let [moments @ .., sum] = combined;
        let remoteness = self.smooth_window().map_or(0.0, |window| window.remoteness(query));
        blend.variance(moments, sum, remoteness)
    }

    /// The mean, variance and doubt at each query of the table.
    pub(super) fn blend(&self, table: &Table, blend: &Blend) -> Vec<[f64; 3]> {
        let found = self.combine(table, blend).into_iter().zip(table.queries.rows());
        found.map(|(own, query)| [own[0], self.variance(query, own, blend), own[2]]).collect()
    }
}
