//! How far each place lies from the known cells, so that a plate can be drawn through wide gaps.

use super::grid::{Area, Cell, Window};
use super::pools::{BASE, Pyramid, TILE, quarters};
use crate::error::Result;
use crate::plate::{Budget, Ground, Mesh};
use crate::points::Bounds;
use crate::runtime::Stop;

/// Nodes are no closer than this many cells, which is half the side of the least patch.
const GRAIN: usize = 4;
/// Beyond this, about 150 MB, the plate begins further from the known cells.
const BUDGET: Budget = Budget { nodes: 1 << 18, surveyed: 1 << 22 };

/// The known cells of a tile with room for a node, as a word for each row. Any other tile counts as
/// wholly known.
#[derive(Clone)]
pub struct Coast(Box<[u32; TILE]>);

impl Coast {
    /// Of a `tile` that lies in the window, or the part of one that is in the raster.
    pub fn of(window: &Window, tile: &Area) -> Option<Self> {
        let (mut known, mut gaps) = ([0; TILE], [0; TILE]);
        for ((known, gaps), row) in known.iter_mut().zip(&mut gaps).zip(tile.rows.clone()) {
            let cells = window.run(row, &tile.columns).iter().enumerate();
            *known = cells.fold(0, |word, (j, value)| word | u32::from(!value.is_nan()) << j);
            *gaps = !*known & u32::MAX >> (TILE - tile.columns.len());
        }
        let rows = &gaps[..tile.rows.len()];
        let has_room = rows.windows(GRAIN.min(rows.len())).any(|rows| {
            let common = rows.iter().fold(u32::MAX, |all, row| all & row);
            (1..GRAIN.min(tile.columns.len())).fold(common, |all, by| all & common >> by) != 0
        });
        has_room.then(|| Self(Box::new(known)))
    }

    /// Lowers the `least` squared distance from a cell, which is counted from the tile's corner.
    fn approach(&self, [row, column]: [i64; 2], least: &mut i64) {
        for (i, &word) in (0..).zip(self.0.iter()).filter(|(_, word)| **word != 0) {
            let at = column.clamp(0, TILE as i64 - 1);
            let before = at - i64::from((word << (31 - at)).leading_zeros());
            let after = at + i64::from((word >> at).trailing_zeros());
            for j in [before, after].into_iter().filter(|j| (0..TILE as i64).contains(j)) {
                *least = (*least).min((i - row).pow(2) + (j - column).pow(2));
            }
        }
    }
}

impl Pyramid {
    /// In rows and columns. A node outside the raster is as deep as the cell nearest to it.
    pub fn mesh(&self, stop: &Stop) -> Result<Mesh> {
        let whole = self.grid().area();
        let last = [whole.rows.end, whole.columns.end].map(|end| (end - 1) as f64);
        let survey = |point: [f64; 2], spacing: f64| {
            let inside = [0, 1].map(|axis| point[axis].clamp(0.0, last[axis]));
            let (cell, reach) = (inside.map(|at| at as usize), 3.0 * spacing);
            let mut around =
                Area::around(&[cell]).grown(reach as usize, &whole).coarsened(TILE).cells();
            let is_near = (0..2).all(|axis| (point[axis] - inside[axis]).abs() <= reach);
            (is_near && around.any(|at| self.coast(at).is_some())).then(|| {
                // Most nodes are known cells, and their own tile settles that.
                let mut least = i64::MAX;
                self.approach(cell, BASE, cell.map(|at| at / TILE), &mut least);
                if least > 0 {
                    self.approach(cell, self.top(), [0, 0], &mut least);
                }
                // A plate on rows and columns is true to the ground only as far as cells are square.
                let [height, width] = self.grid().steps(inside).map(f64::abs);
                let squareness =
                    if height * width > 0.0 { (height / width).min(width / height) } else { 0.0 };
                Ground { depth: squareness * (least as f64).sqrt(), grain: GRAIN as f64 }
            })
        };
        let each = |points: &[_], spacing| points.iter().map(|&at| survey(at, spacing)).collect();
        Mesh::new(&Bounds { low: vec![0.0; 2], high: last.to_vec() }, &each, BUDGET, stop)
    }

    /// Lowers the `least` squared distance from a cell to a known one, within one square.
    fn approach(&self, cell: Cell, level: u32, at: Cell, least: &mut i64) {
        let outside = |level, at| {
            let Area { rows, columns } = Area::square(level, at).within(&self.grid().area());
            let beyond = |span: std::ops::Range<usize>, at: usize| {
                span.start.saturating_sub(at).max((at + 1).saturating_sub(span.end)) as i64
            };
            beyond(rows, cell[0]).pow(2) + beyond(columns, cell[1]).pow(2)
        };
        if self.kept(level, at).is_none() || outside(level, at) >= *least {
            return;
        }
        if level > BASE {
            let mut parts = quarters(at);
            parts.sort_by_key(|&part| outside(level - 1, part));
            return parts.into_iter().for_each(|part| self.approach(cell, level - 1, part, least));
        }
        match self.coast(at) {
            Some(coast) => {
                coast.approach([0, 1].map(|a| cell[a] as i64 - (at[a] * TILE) as i64), least)
            }
            None => *least = outside(level, at),
        }
    }
}
