//! Centres in the empty parts of the data's bounding box.
//!
//! The box is halved until each cell is about as wide as the larger of the nearby centres' spacing
//! and its own distance from the data. Centres therefore thin out into a gap, and their number
//! follows the length of its edge, not its area.

use super::{Layout, spacings};
use crate::error::Result;
use crate::neighbors::Tree;
use crate::parallel;
use crate::points::{Bounds, Points, argmax, squared_distance};
use crate::runtime::Stop;

/// A cell's width as a share of its distance from the data.
const GROWTH: f64 = 0.5;
/// A cell is served by an existing centre that is within this share of the width it should have.
const SERVED_WITHIN: f64 = 0.6;
/// A cell is not in a gap at all if a row is within this share of that width.
const SHALLOW: f64 = 0.2;

/// A sphere in the first three coded inputs, on which all the rows lie.
#[derive(Clone, Copy)]
pub struct Globe {
    pub center: [f64; 3],
    pub radius: f64,
}

impl Globe {
    /// Moves a point onto the sphere, and returns how far it went.
    fn land(&self, point: &mut [f64]) -> f64 {
        let distance = squared_distance(point, &self.center).sqrt().max(1e-100);
        for (x, center) in point.iter_mut().zip(self.center) {
            *x = center + (*x - center) * self.radius / distance;
        }
        (distance - self.radius).abs()
    }
}

struct Cell {
    bounds: Bounds,
    middle: Vec<f64>,
    /// The axis to cut, if the cell is too wide.
    cut: Option<usize>,
    served: bool,
}

impl Layout {
    /// At most `limit` centres for the parts of `region` that `centers` leave bare.
    pub fn gap_centers(
        &self,
        centers: &Points,
        (region, globe): (Bounds, Option<Globe>),
        limit: usize,
        stop: &Stop,
    ) -> Result<Points> {
        let dim = self.data.dim();
        let placed = self.metric.applied_to_all(centers);
        let tree = Tree::new(&placed, stop)?;
        let spacings = spacings(&placed, &tree);
        // The metric's length for one coded unit along each axis, slightly uneven to settle ties.
        let unit = |axis| {
            let step: Vec<f64> = (0..dim).map(|a| f64::from(a == axis)).collect();
            let length = self.metric.applied(&step).iter().map(|z| z * z).sum::<f64>().sqrt();
            length * (1.0 + 1e-6 * axis as f64)
        };
        let units: Vec<f64> = (0..dim).map(unit).collect();
        let examine = |bounds: Bounds| {
            let mut middle = bounds.middle();
            let height = globe.map_or(0.0, |globe| globe.land(&mut middle));
            let corner = 0.5 * squared_distance(&bounds.low[..dim.min(3)], &bounds.high).sqrt();
            let at = self.metric.applied(&middle);
            let center = tree.nearest(&at, 1)[0];
            let depth = self.levels[0].nearest(&at, 1)[0].squared_distance.sqrt();
            let wanted = spacings[center.index as usize].max(GROWTH * depth);
            let axis = argmax((0..dim).map(|a| bounds.width(a) * units[a]));
            Cell {
                cut: (bounds.width(axis) * units[axis] > 1.4 * wanted && height <= corner)
                    .then_some(axis),
                served: center.squared_distance.sqrt() < SERVED_WITHIN * wanted
                    || depth < SHALLOW * wanted
                    || height > 0.6 * corner,
                bounds,
                middle,
            }
        };

        let mut settled = Points::empty(dim);
        let mut open = vec![examine(region)];
        while !open.is_empty() {
            stop.check()?;
            let (wide, narrow): (Vec<Cell>, Vec<Cell>) =
                open.into_iter().partition(|c| c.cut.is_some());
            bare(&narrow).for_each(|middle| settled.push(middle));
            let parts: Vec<Bounds> = wide.iter().flat_map(halves).collect();
            open = parallel::map(parts.len(), |i| Ok(examine(parts[i].clone())))?;
            if settled.len() + bare(&open).count() > limit {
                bare(&wide).for_each(|middle| settled.push(middle));
                break;
            }
        }
        Ok(Points::from_rows(settled.rows().take(limit), dim))
    }
}

fn bare(cells: &[Cell]) -> impl Iterator<Item = &[f64]> {
    cells.iter().filter(|cell| !cell.served).map(|cell| cell.middle.as_slice())
}

fn halves(cell: &Cell) -> impl Iterator<Item = Bounds> {
    cell.cut.into_iter().flat_map(|axis| {
        let (mut low, mut high) = (cell.bounds.clone(), cell.bounds.clone());
        let middle = (cell.bounds.low[axis] + cell.bounds.high[axis]) / 2.0;
        (low.high[axis], high.low[axis]) = (middle, middle);
        [low, high]
    })
}
