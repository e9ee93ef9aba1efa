//! Routes one block of queries, and collects every active expert's vote on each.

use super::{Ensemble, Routing};
use crate::aggregate::{Blend, Vote};
use crate::error::Result;
use crate::expert::Expert;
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

impl<E: Expert + ?Sized> Ensemble<E> {
    /// If the queries are the training rows `left_out`, each is predicted without itself.
    pub(super) fn tabulate(
        &self,
        queries: Points,
        left_out: Option<&[u32]>,
        stop: &Stop,
    ) -> Result<Table> {
        let mut starts = vec![0];
        let (mut routes, mut scratch) = (Vec::new(), Default::default());
        for query in queries.rows() {
            stop.check()?;
            match (&self.routing, &self.window) {
                (Routing::Window { .. }, Some(window)) => {
                    window.route(query, &mut scratch, &mut routes)
                }
                (_, Some(window)) => routes.push((window.nearest(query), 1.0)),
                (_, None) => routes.extend((0..self.parties.len() as u32).map(|k| (k, 1.0))),
            }
            starts.push(routes.len());
        }

        // A counting sort groups (query, vote) by expert, so that each expert is called once.
        let first = routes.iter().map(|route| route.0).min().unwrap_or(0) as usize;
        let last = routes.iter().map(|route| route.0).max().unwrap_or(0) as usize;
        let mut ends = vec![0; last - first + 2];
        routes.iter().for_each(|route| ends[route.0 as usize - first + 1] += 1);
        (1..ends.len()).for_each(|k| ends[k] += ends[k - 1]);
        let mut grouped = vec![(0, 0); routes.len()];
        for (query, own) in starts.windows(2).enumerate() {
            for (vote, route) in (own[0]..).zip(&routes[own[0]..own[1]]) {
                let end = &mut ends[route.0 as usize - first];
                grouped[*end] = (query as u32, vote as u32);
                *end += 1;
            }
        }

        let blank = |&(expert, window)| Vote { expert, window, ..Vote::default() };
        let mut votes: Vec<Vote> = routes.iter().map(blank).collect();
        let mut start = 0;
        for (party, &end) in self.parties[first..=last].iter().zip(&ends) {
            let group = &grouped[std::mem::replace(&mut start, end)..end];
            if group.is_empty() {
                continue;
            }
            let home = party.home(&self.data, stop);
            let asked = group.iter().map(|&(query, _)| query as usize);
            let moments = match left_out {
                Some(rows) => {
                    party.expert.predict_left_out(home, &asked.map(|i| rows[i]).collect::<Vec<_>>())
                }
                None => party.expert.predict(
                    home,
                    &Points::from_rows(asked.map(|i| queries.row(i)), queries.dim()),
                ),
            };
            for (&(_, vote), moments) in group.iter().zip(moments?) {
                votes[vote as usize].moments = moments;
            }
        }
        Ok(Table { queries, starts, votes })
    }

    /// The mean and variance at each query of the table.
    pub(super) fn blend(&self, table: &Table, blend: &Blend) -> Vec<[f64; 2]> {
        let window =
            self.window.as_ref().filter(|_| matches!(self.routing, Routing::Window { .. }));
        let mut scratch = Vec::new();
        let combine = |(votes, query)| {
            let remoteness = window.map_or(0.0, |window| window.remoteness(query));
            blend.combine(votes, &self.correlation, remoteness, &mut scratch)
        };
        table.votes().zip(table.queries.rows()).map(combine).collect()
    }
}
