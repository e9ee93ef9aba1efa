//! Fills the gaps in a raster, a block at a time.
//!
//! The gaps are covered by patches, each with an expert that is fitted, asked and forgotten. On a
//! grid, neighbours need no tree, and nothing is done away from the gaps. A patch and its expert
//! depend only on the raster, never on the block being filled, so blocks meet without a seam.

mod design;
mod grid;
mod local;
mod patches;
mod pools;
mod shore;
mod stencil;
#[cfg(test)]
mod tests;

use std::ops::Range;

use grid::Cell;
pub use grid::{Area, Grid, Window};
pub use local::Estimate;
use patches::{Cover, Patch};
pub use pools::{Pyramid, TILE};
use stencil::Stencils;

use crate::data::MOST_ROWS;
use crate::error::{Result, ensure};
use crate::expert::gp::GpLearner;
use crate::runtime::{Place, Runtime, Stop};

/// How far a window must reach beyond the tiles of its block.
pub const HALO: usize = TILE + design::REACH;
/// The small holes that a thread takes at once.
const HOLES: usize = 256;

pub struct Filler {
    learner: GpLearner,
    /// The most pools that an expert sees.
    size: usize,
    stencils: Stencils,
}

/// A cell of the block, counted row by row, the weight of an estimate of it, and that estimate.
type Share = (usize, f64, Estimate);

impl Filler {
    pub fn new(learner: GpLearner, size: usize) -> Result<Self> {
        ensure!(learner.covariance.dim() == 2, "A raster's covariance has two inputs.");
        ensure!((32..=MOST_ROWS).contains(&size), "The experts' size is out of range.");
        Ok(Self { stencils: Stencils::new(&learner), learner, size })
    }

    /// The gaps of `block` that are `wanted`, as their places in it, and the estimate of each.
    pub fn fill(
        &self,
        runtime: &Runtime,
        (pyramid, window): (&Pyramid, &Window),
        block: &Area,
        wanted: &[bool],
    ) -> Result<(Vec<u32>, Vec<Estimate>)> {
        let whole = pyramid.grid().area();
        ensure!(
            !block.is_empty()
                && wanted.len() == block.len()
                && whole.holds(&window.area)
                && window.area.holds(block)
                && window.area.holds(&block.aligned(TILE).grown(HALO, &whole))
                && window.width() == pyramid.features(),
            "A window must surround its block, and match the raster."
        );
        ensure!(pyramid.has_data(), "The raster has no known cell.");
        let asked = |cell| block.index(cell).filter(|&index| wanted[index]);
        let cover = runtime.run(|_| Ok(Cover::new(pyramid, window, block)))?;

        let of_holes = |holes: Range<usize>, stop: &Stop| {
            let mut shares = Vec::new();
            for hole in holes.map(|hole| cover.hole(hole)) {
                if !hole.iter().any(|&cell| asked(cell).is_some()) {
                    continue;
                }
                let found = match self.stencils.fill(pyramid.grid(), window, hole) {
                    Some(found) => found,
                    None => self.ask((pyramid, window), &Patch::of_hole(hole), hole, stop)?,
                };
                let share = |(&cell, found)| Some((asked(cell)?, 1.0, found));
                shares.extend(hole.iter().zip(found).filter_map(share));
            }
            Ok(shares)
        };
        let of_patch = |patch: &Patch, stop: &Stop| {
            let cells = patch.area.within(block).cells();
            let cells: Vec<_> =
                cells.filter(|&cell| asked(cell).is_some() && cover.is_wide(cell)).collect();
            if cells.is_empty() {
                return Ok(Vec::new());
            }
            let found = self.ask((pyramid, window), patch, &cells, stop)?;
            let share = |(&cell, found)| Some((asked(cell)?, patch.weight(cell), found));
            Ok(cells.iter().zip(found).filter_map(share).collect())
        };
        let batches = cover.holes().div_ceil(HOLES);
        let of_item = |item: usize, stop: &Stop| match item.checked_sub(batches) {
            Some(patch) => of_patch(&cover.patches[patch], stop),
            None => of_holes(item * HOLES..cover.holes().min((item + 1) * HOLES), stop),
        };
        runtime.span(0.0, 1.0);
        let shares = runtime.map(Place::Pool, batches + cover.patches.len(), of_item)?;
        Ok(blend(block.len(), &shares))
    }

    fn ask(
        &self,
        (pyramid, window): (&Pyramid, &Window),
        patch: &Patch,
        cells: &[Cell],
        stop: &Stop,
    ) -> Result<Vec<Estimate>> {
        let frame = pyramid.grid().frame(patch.area.middle());
        let metric = &self.learner.covariance.factors()[0].metric;
        let size = self.size.min(patch.needs.saturating_add(4 * window.width()));
        let pools = design::choose((pyramid, window), patch, (&frame, metric), size);
        local::krige(&self.learner, (&frame, &pools, pyramid.averages()), (window, cells), stop)
    }
}

/// The weighted mean of the estimates of each cell that has any.
fn blend(cells: usize, shares: &[Vec<Share>]) -> (Vec<u32>, Vec<Estimate>) {
    let mut slots = vec![0u32; cells];
    let (mut places, mut totals, mut means) = (Vec::new(), Vec::new(), Vec::<Estimate>::new());
    for &(index, weight, found) in shares.iter().flatten() {
        let Some(slot) = (slots[index] as usize).checked_sub(1) else {
            places.push(index as u32);
            totals.push(weight);
            means.push(found);
            slots[index] = places.len() as u32;
            continue;
        };
        totals[slot] += weight;
        let (mean, step) = (&mut means[slot], weight / totals[slot]);
        mean.value += step * (found.value - mean.value);
        mean.variance += step * (found.variance - mean.variance);
        mean.amplitude += step * (found.amplitude - mean.amplitude);
    }
    (places, means)
}
