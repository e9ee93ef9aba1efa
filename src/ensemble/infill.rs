//! Draws a [`Plate`] through the blend, wherever a map has no data.

use std::sync::OnceLock;

use super::Ensemble;
use super::chart::Chart;
use super::predict::check_finite;
use super::table::Purpose;
use crate::aggregate::Blend;
use crate::design::Globe;
use crate::error::{Error, Result, ensure};
use crate::expert::Expert;
use crate::neighbors::{Neighbor, Tree};
use crate::plate::{Budget, Claim, Ground, Mesh, Plate, Reading};
use crate::points::{Bounds, Points};
use crate::runtime::{Runtime, Stop};

/// Nodes are no closer than a row on the nearest rim is to this neighbour of it.
const AROUND: usize = 8;
/// A plate may have so many nodes, and one more for every two rows, up to so many more. Beyond that
/// it begins further from the data.
const FEW_NODES: usize = 1 << 16;
const MOST_NODES: usize = 1 << 19;

/// It belongs to one ensemble and one power, but to any gains.
pub struct Infill {
    plates: Vec<(Chart, Plate)>,
    stiffness: f64,
}

impl Infill {
    /// Zero if there is no plate.
    pub fn stiffness(&self) -> f64 {
        self.stiffness
    }

    #[inline]
    pub(super) fn at(&self, point: &[f64]) -> Option<Claim> {
        let mut total: Option<Claim> = None;
        for (chart, plate) in &self.plates {
            let weight = chart.weight(point);
            if let Some(own) = (weight > 0.0).then(|| plate.at(chart.flatten(point))).flatten() {
                let (share, before) = (weight * own.share, total.as_ref().unwrap_or(&own).reading);
                let sum = share + total.map_or(0.0, |total| total.share);
                let reading = before.towards(own.reading, share / sum.max(f64::MIN_POSITIVE));
                total = Some(Claim { reading, share: sum, ..own });
            }
        }
        total
    }
}

impl<E: Expert + ?Sized> Ensemble<E> {
    /// Without a `stiffness`, the greatest that stays true to the blend is found.
    pub fn infill(
        &self,
        runtime: &Runtime,
        blend: &Blend,
        globe: Option<Globe>,
        stiffness: Option<f64>,
    ) -> Result<Infill> {
        let window = self.smooth_window();
        let window = window.ok_or_else(|| Error::Invalid("A plate needs a window.".into()))?;
        ensure!(
            self.data.dim() == 2 + usize::from(globe.is_some()) && self.data.x().width() == 0,
            "A plate needs a plane or a sphere, and no features."
        );
        let mut charts = Chart::all(window.metric(), globe);
        charts.retain(|chart| self.data.x().rows().any(|row| chart.weight(row) > 0.0));
        let mut drafts = Vec::new();
        for chart in &charts {
            let mesh = runtime.run(|stop| self.mesh(chart, stop))?;
            let nodes = Points::from_rows(mesh.nodes().map(|at| chart.lift(at)), self.data.dim());
            drafts.push((mesh, self.read(runtime, &nodes, blend)?));
        }
        let drafts: Vec<_> = drafts.iter().map(|(mesh, evidence)| (mesh, &evidence[..])).collect();
        let (stiffness, plates) = runtime.run(|stop| Plate::draw(&drafts, stiffness, stop))?;
        Ok(Infill { plates: charts.into_iter().zip(plates).collect(), stiffness })
    }

    fn mesh(&self, chart: &Chart, stop: &Stop) -> Result<Mesh> {
        let shown = self.data.x().rows().filter(|row| chart.shows(row));
        let rows = Points::from_rows(shown.map(|row| chart.flatten(row)), 2);
        let tree = Tree::new(&rows, stop)?;
        // Many points have the same row on their nearest rim.
        let grains: Vec<OnceLock<f64>> = vec![OnceLock::new(); rows.len()];
        let grain = |row: usize| {
            let mut around = [Neighbor::NONE; AROUND + 1];
            tree.nearest_few(rows.row(row), &mut around);
            around[AROUND].squared_distance.sqrt()
        };
        let survey = |points: &[[f64; 2]], _| {
            let mut nearest = vec![Neighbor::NONE; points.len()];
            tree.nearest_few_each(points.as_flattened(), &mut nearest);
            let ground = |(&point, rim): (&[f64; 2], Neighbor)| {
                let depth = if chart.is_behind(point) { 0.0 } else { rim.squared_distance.sqrt() };
                let row = rim.index as usize;
                Some(Ground { depth, grain: *grains[row].get_or_init(|| grain(row)) })
            };
            points.iter().zip(nearest).map(ground).collect()
        };
        let nodes = FEW_NODES + (rows.len() / 2).min(MOST_NODES);
        let own = self.data.x().rows().filter(|row| chart.shows(row)).zip(rows.rows());
        let own = own.filter(|(row, _)| chart.weight(row) > 0.0).map(|(_, flat)| flat);
        Mesh::new(&Bounds::around(own, 2), &survey, Budget { nodes, surveyed: usize::MAX }, stop)
    }

    /// What the experts alone say at some points.
    fn read(&self, runtime: &Runtime, points: &Points, blend: &Blend) -> Result<Vec<Reading>> {
        let mut readings = vec![Reading::default(); points.len()];
        let work = |block: &[u32], stop: &Stop| {
            let table = self.tabulate(points.select(block), Purpose::Blend(blend), stop)?;
            let found = self.combine(&table, blend);
            check_finite(found.as_flattened()).map(|()| found)
        };
        let sink = |block: &[u32], found: Vec<[f64; 4]>| {
            block.iter().zip(found).for_each(|(&i, own)| readings[i as usize] = reading(own));
        };
        self.for_blocks(runtime, points.len(), |block| points.select(block), work, sink)?;
        Ok(readings)
    }

    /// The mean and variance at each point. Where the plate speaks alone, no expert is asked.
    pub(super) fn answer(
        &self,
        points: Points,
        (blend, infill): (&Blend, Option<&Infill>),
        stop: &Stop,
    ) -> Result<Vec<[f64; 2]>> {
        let Some(infill) = infill else {
            let found = self.blend(&self.tabulate(points, Purpose::Blend(blend), stop)?, blend);
            return Ok(found.into_iter().map(|[mean, variance, _]| [mean, variance]).collect());
        };
        let claims: Vec<Option<Claim>> = points.rows().map(|point| infill.at(point)).collect();
        let is_open = |i: &u32| claims[*i as usize].as_ref().is_none_or(|claim| claim.share < 1.0);
        let asked: Vec<u32> = (0..points.len() as u32).filter(is_open).collect();
        let table = self.tabulate(points.select(&asked), Purpose::Blend(blend), stop)?;
        let mut blended = self.combine(&table, blend).into_iter();
        let answer = |(point, claim): (&[f64], Option<Claim>)| {
            let found = match claim {
                Some(claim) if claim.share >= 1.0 => combined(claim.reading),
                _ => {
                    let own = blended.next().unwrap_or_default();
                    claim.map_or(own, |claim| {
                        combined(reading(own).towards(claim.reading, claim.share))
                    })
                }
            };
            [found[0], self.variance(point, found, blend)]
        };
        Ok(points.rows().zip(claims).map(answer).collect())
    }
}

fn reading([mean, noise, doubt, double_sum]: [f64; 4]) -> Reading {
    let doubt = doubt.max(1e-200);
    Reading {
        mean,
        doubt: doubt.sqrt(),
        amplitude: (double_sum / doubt).sqrt(),
        noise: noise.sqrt(),
    }
}

fn combined(Reading { mean, doubt, amplitude, noise }: Reading) -> [f64; 4] {
    [mean, noise * noise, doubt * doubt, (amplitude * doubt).powi(2)]
}
