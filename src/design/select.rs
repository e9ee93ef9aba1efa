//! Chooses one expert's rows.

use rustc_hash::FxHashSet as HashSet;

use super::{Alc, Layout};
use crate::data::MOST_ROWS;
use crate::error::{Result, ensure};
use crate::neighbors::{Hole, Neighbor};
use crate::points::{Points, squared_distance};
use crate::random::uniform;
use crate::runtime::Stop;

/// How many directions are searched for the rim of a gap.
const PROBES: usize = 48;

/// Where an expert is to sit.
#[derive(Clone, Copy)]
pub struct Site<'a> {
    /// In coded units.
    pub center: &'a [f64],
    /// How far from its centre the expert will be asked to predict, in the layout's metric.
    pub reach: f64,
    /// A point in coded units, and a radius within which rows are withheld, to rehearse a gap.
    pub hole: Option<(&'a [f64], f64)>,
    /// Rows that the expert takes however distant they are, if it has room.
    pub territory: &'a [u32],
    /// A label for every row, and the one whose rows are withheld: a line, or a station.
    pub without: Option<(&'a [u32], u32)>,
}

#[derive(Clone)]
pub enum Method {
    /// The nearest rows, except that `far` of them come from thinner and thinner subsets.
    Nearest { far: usize },
    /// The rows that most reduce the predictive variance.
    Alc(Alc),
}

#[derive(Clone)]
pub struct Design {
    pub size: usize,
    pub method: Method,
    /// Whether to thin the data until `size` rows span the site's reach.
    pub spread: bool,
}

impl Design {
    /// The same design, judged by a covariance with other parameters.
    pub fn with_parameters(&self, parameters: &[f64]) -> Result<Self> {
        let mut design = self.clone();
        if let Method::Alc(alc) = &mut design.method {
            alc.covariance = alc.covariance.with_parameters(parameters.to_vec())?.into();
        }
        Ok(design)
    }
}

/// Rows gathered around a site, without repeats.
struct Gathering<'a> {
    layout: &'a Layout,
    at: Vec<f64>,
    hole: Option<(Vec<f64>, f64)>,
    without: Option<(&'a [u32], u32)>,
    rows: Vec<u32>,
    taken: HashSet<u32>,
}

impl Gathering<'_> {
    fn nearest(&self, level: usize, to: &[f64], count: usize, fresh: bool) -> Vec<Neighbor> {
        let hole = self
            .hole
            .as_ref()
            .map(|(center, radius)| Hole { center, squared_radius: radius * radius });
        let withheld = |row: u32| self.without.is_some_and(|(all, own)| all[row as usize] == own);
        let accept =
            |row: Neighbor| !(withheld(row.index) || fresh && self.taken.contains(&row.index));
        self.layout.levels[level].nearest_where(to, count, hole, accept)
    }

    fn measured(&self, rows: &[u32]) -> Vec<Neighbor> {
        let neighbor = |(point, &index)| Neighbor {
            squared_distance: squared_distance(point, &self.at),
            index,
        };
        self.layout.placed(rows).rows().zip(rows).map(neighbor).collect()
    }

    fn take(&mut self, neighbors: &[Neighbor], most: usize) {
        let fresh = neighbors.iter().map(|row| row.index).filter(|&row| self.taken.insert(row));
        self.rows.extend(fresh.take(most));
    }

    /// Takes about `count` rows, shared evenly among the levels from `first` on.
    fn take_far(&mut self, first: usize, count: usize) {
        let (levels, goal) = (self.layout.levels.len(), self.rows.len() + count);
        for level in first..levels {
            let share = (goal - self.rows.len()).div_ceil(levels - level);
            let found = self.nearest(level, &self.at, share, true);
            self.take(&found, share);
        }
    }

    /// Takes the rows nearest to points all around, since those nearest to a centre in a gap all
    /// lie on one side of it.
    fn take_rim(&mut self, level: usize, depth: f64) {
        let layout = self.layout;
        let dim = self.at.len();
        for probe in 0..PROBES {
            let draw = |i| uniform(layout.seed ^ 0x9b0e, probe * (dim + 1) + i);
            let direction: Vec<f64> = (0..dim).map(|axis| draw(axis) - 0.5).collect();
            let length = direction.iter().map(|x| x * x).sum::<f64>().sqrt();
            let step = depth * (1.0 + 2.0 * draw(dim)) / length;
            let point: Vec<f64> =
                self.at.iter().zip(&direction).map(|(a, d)| a + step * d).collect();
            self.take(&self.nearest(level, &point, 3, false), 3);
        }
    }
}

impl Layout {
    /// The rows for an expert at `site`, roughly nearest first. There are `design.size` of them,
    /// unless the data has fewer.
    pub fn select(&self, design: &Design, site: Site, stop: &Stop) -> Result<Vec<u32>> {
        ensure!(
            (1..=MOST_ROWS).contains(&design.size),
            "An expert needs from 1 to {MOST_ROWS} rows."
        );
        ensure!(
            site.without.is_none_or(|(all, _)| all.len() == self.data.len()),
            "Expected a label for each row."
        );
        if !site.territory.is_empty() {
            self.data.check_rows(site.territory)?;
        }
        let at = self.metric.applied(site.center);
        let taken =
            HashSet::with_capacity_and_hasher(design.size.min(self.data.len()), Default::default());
        let mut found = Gathering {
            layout: self,
            at,
            hole: site.hole.map(|(center, radius)| (self.metric.applied(center), radius)),
            without: site.without,
            rows: Vec::new(),
            taken,
        };
        let count = match &design.method {
            Method::Nearest { .. } => design.size,
            Method::Alc(alc) => design.size.max(alc.nearest),
        };
        let mut level = 0;
        let mut nearest = found.nearest(level, &found.at, count, false);
        let falls_short = |nearest: &[Neighbor]| {
            nearest
                .get(design.size - 1)
                .is_some_and(|row| row.squared_distance < site.reach.powi(2))
        };
        while design.spread
            && falls_short(&nearest)
            && self.levels.get(level + 1).is_some_and(|tree| tree.len() >= count)
        {
            level += 1;
            nearest = found.nearest(level, &found.at, count, false);
        }

        match &design.method {
            Method::Nearest { far } => {
                let far = (*far).min(design.size - 1);
                let near = design.size - far;
                let mut chosen =
                    found.measured(&site.territory[..site.territory.len().min(near * 3 / 4)]);
                let own: HashSet<u32> = chosen.iter().map(|row| row.index).collect();
                let others = nearest.iter().filter(|row| !own.contains(&row.index));
                chosen.extend(others.take(near - own.len()));
                chosen.sort_unstable_by(Neighbor::order);
                found.take(&chosen, near);
                // Begin at the level whose nearest rows reach beyond those already taken.
                found.take_far(level + 2 + usize::from(design.size > 300), far);
                found.take(&nearest, design.size - found.rows.len());
                Ok(found.rows)
            }
            Method::Alc(alc) => {
                ensure!(
                    alc.covariance.dim() == self.data.dim(),
                    "The kernel and the data differ in dimension."
                );
                found.take(&nearest, alc.start);
                found.take(&found.measured(site.territory), design.size / 2);
                let start = found.rows.len();
                found.take(&nearest, count);
                if alc.far > 0 && !nearest.is_empty() {
                    found.take_rim(level, nearest[0].squared_distance.sqrt().max(site.reach));
                    found.take_far(level + 1, alc.far);
                }
                let values = found.rows.iter().flat_map(|&row| self.jittered(row)).collect();
                let candidates = Points::new(values, self.data.dim());
                let noise = found.rows.iter().map(|&row| self.data.noise(row));
                let targets = self.targets(site);
                let picks = alc.choose(&candidates, noise, &targets, (start, design.size), stop)?;
                Ok(picks.into_iter().map(|pick| found.rows[pick]).collect())
            }
        }
    }

    /// The centre, and points at half the reach on either side of it along each axis.
    fn targets(&self, site: Site) -> Points {
        let dim = self.data.dim();
        let mut targets = Points::from_rows([site.center], dim);
        for (axis, sign) in (0..dim).flat_map(|axis| [(axis, -0.5), (axis, 0.5)]) {
            if site.reach > 0.0 {
                let mut point = self.metric.applied(site.center);
                point[axis] += sign * site.reach;
                self.metric.undo(&mut point);
                targets.push(&point);
            }
        }
        targets
    }
}
