//! Routes one block of queries, and collects every active expert's vote on each.

use super::screen::GROUP;
use super::{Ensemble, Routing};
use crate::aggregate::{Blend, Vote};
use crate::error::Result;
use crate::expert::{Expert, Moments};
use crate::points::Points;
use crate::runtime::Stop;

pub(super) struct Table {
    queries: Points,
    /// Query i has the votes from `starts[i]` to `starts[i + 1]`.
    starts: Vec<usize>,
    votes: Vec<Vote>,
}

impl Table {
    pub fn votes(&self) -> impl Iterator<Item = &[Vote]> {
        self.starts.windows(2).map(|ends| &self.votes[ends[0]..ends[1]])
    }
}

/// The experts to ask about each query, and the heights of their windows.
#[derive(Default)]
pub(super) struct Routes {
    ends: Vec<usize>,
    experts: Vec<(u32, f64)>,
}

impl Routes {
    /// Adds a query, whose experts `append` adds to those of the queries before.
    pub fn push(&mut self, append: impl FnOnce(&mut Vec<(u32, f64)>)) {
        append(&mut self.experts);
        self.ends.push(self.experts.len());
    }
}

/// What a table is for.
#[derive(Clone, Copy)]
pub(super) enum Purpose<'a> {
    /// This blend alone, so experts to which it gives no weight may be left out.
    Blend(&'a Blend),
    /// Any blend of any of the experts.
    Any,
    /// The queries are these training rows, and each is predicted without itself.
    LeftOut(&'a [u32]),
}

impl<E: Expert + ?Sized> Ensemble<E> {
    pub(super) fn ask(
        &self,
        k: usize,
        queries: &Points,
        left_out: Option<&[u32]>,
        stop: &Stop,
    ) -> Result<Vec<Moments>> {
        let party = &self.parties[k];
        let home = party.home(&self.data, stop);
        match left_out {
            Some(rows) => party.expert.predict_left_out(home, rows),
            None => party.expert.predict(home, queries),
        }
    }

    fn route(&self, queries: &Points, purpose: Purpose, stop: &Stop) -> Result<Routes> {
        if let (None, Purpose::Blend(blend)) = (&self.window, purpose)
            && blend.published.is_some()
            && queries.len() >= GROUP
        {
            return self.screen(queries, blend, stop);
        }
        let (mut routes, mut scratch) = (Routes::default(), Default::default());
        for query in queries.rows() {
            stop.check()?;
            routes.push(|all| match (&self.window, &self.routing) {
                (None, _) => all.extend((0..self.parties.len() as u32).map(|k| (k, 1.0))),
                (Some(window), Routing::Nearest) => all.push((window.nearest(query), 1.0)),
                (Some(window), _) => window.route(query, &mut scratch, all),
            });
        }
        Ok(routes)
    }

    pub(super) fn tabulate(&self, queries: Points, purpose: Purpose, stop: &Stop) -> Result<Table> {
        let Routes { ends, experts: routes } = self.route(&queries, purpose, stop)?;
        let starts = [&[0], &ends[..]].concat();
        let left_out = if let Purpose::LeftOut(rows) = purpose { Some(rows) } else { None };

        // A counting sort groups (query, vote) by expert, so that each expert is called once.
        let first = routes.iter().map(|route| route.0).min().unwrap_or(0) as usize;
        let last = routes.iter().map(|route| route.0).max().unwrap_or(0) as usize;
        let mut ends = vec![0u32; last - first + 2];
        routes.iter().for_each(|route| ends[route.0 as usize - first + 1] += 1);
        (1..ends.len()).for_each(|k| ends[k] += ends[k - 1]);
        let (mut asked, mut places) = (vec![0; routes.len()], vec![0; routes.len()]);
        for (query, own) in (0..).zip(starts.windows(2)) {
            for (place, route) in (own[0]..).zip(&routes[own[0]..own[1]]) {
                let end = &mut ends[route.0 as usize - first];
                (asked[*end as usize], places[*end as usize]) = (query, place);
                *end += 1;
            }
        }

        let blank = |&(expert, window)| Vote { expert, window, ..Vote::default() };
        let mut votes: Vec<Vote> = routes.iter().map(blank).collect();
        let mut start = 0;
        for (k, &end) in (first..=last).zip(&ends) {
            let group = std::mem::replace(&mut start, end as usize)..end as usize;
            if group.is_empty() {
                continue;
            }
            let asked = &asked[group.clone()];
            let rows: Option<Vec<u32>> =
                left_out.map(|rows| asked.iter().map(|&i| rows[i as usize]).collect());
            for (&place, moments) in places[group].iter().zip(self.ask(
                k,
                &queries.select(asked),
                rows.as_deref(),
                stop,
            )?) {
                votes[place].moments = moments;
            }
        }
        Ok(Table { queries, starts, votes })
    }

    /// The mean and variance at each query of the table.
    pub(super) fn blend(&self, table: &Table, blend: &Blend) -> Vec<[f64; 2]> {
        let (mut terms, mut own) = (Vec::with_capacity(table.votes.len()), Vec::new());
        let combine = |votes| {
            let result = blend.combine(votes, &mut own);
            terms.extend_from_slice(&own);
            result
        };
        let mut results: Vec<[f64; 2]> = table.votes().map(combine).collect();
        let sums = self.correlation.double_sums(
            &table.starts,
            &table.votes,
            &terms,
            self.window.is_none(),
        );
        let window =
            self.window.as_ref().filter(|_| matches!(self.routing, Routing::Window { .. }));
        for ((result, sum), query) in results.iter_mut().zip(sums).zip(table.queries.rows()) {
            result[1] =
                blend.variance(*result, sum, window.map_or(0.0, |window| window.remoteness(query)));
        }
        results
    }
}
