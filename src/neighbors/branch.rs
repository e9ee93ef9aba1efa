//! Fills a tree's arrays from a partition, with the two sides of each node on different threads.

use super::Partition;
use super::partition::PARALLEL_ABOVE;
use super::{LEAF, tree::Cut};
use crate::error::Result;
use crate::parallel;
use crate::points::{Points, argmax};
use crate::runtime::Stop;

/// The parts of a tree's arrays that belong to one node and those below it.
pub struct Branch<'a> {
    pub boxes: &'a mut [[f64; 2]],
    pub coordinates: &'a mut [[f64; LEAF]],
    pub indices: &'a mut [[u32; LEAF]],
    pub cuts: &'a mut [Cut],
    /// The number of its first leaf.
    pub first: usize,
}

impl Branch<'_> {
    pub fn fill(&mut self, points: &Points, cells: &Partition, stop: &Stop) -> Result<()> {
        let (dim, leaves) = (points.dim(), self.indices.len());
        let (own, below) = self.boxes.split_at_mut(dim);
        if leaves == 1 {
            for (slot, &row) in cells.cell(self.first).iter().enumerate() {
                self.indices[0][slot] = row;
                for (axis, &x) in points.row(row as usize).iter().enumerate() {
                    self.coordinates[axis][slot] = x;
                    own[axis] = [own[axis][0].min(x), own[axis][1].max(x)];
                }
            }
            return stop.check();
        }
        let half = leaves / 2;
        let (low_boxes, high_boxes) = below.split_at_mut((2 * half - 1) * dim);
        let (coordinates, indices) =
            (self.coordinates.split_at_mut(half * dim), self.indices.split_at_mut(half));
        let cuts = self.cuts.split_at_mut(half);
        let mut low = Branch {
            boxes: low_boxes,
            coordinates: coordinates.0,
            indices: indices.0,
            cuts: cuts.0,
            first: self.first,
        };
        let mut high = Branch {
            boxes: high_boxes,
            coordinates: coordinates.1,
            indices: indices.1,
            cuts: cuts.1,
            first: self.first + half,
        };
        if leaves * LEAF > PARALLEL_ABOVE {
            parallel::join(&mut || low.fill(points, cells, stop), &mut || {
                high.fill(points, cells, stop)
            })?;
        } else {
            low.fill(points, cells, stop).and_then(|()| high.fill(points, cells, stop))?;
        }
        for (own, (low, high)) in own.iter_mut().zip(low_boxes.iter().zip(&*high_boxes)) {
            *own = [low[0].min(high[0]), low[1].max(high[1])];
        }
        let axis = argmax((0..dim).map(|axis| high_boxes[axis][0] - low_boxes[axis][1]));
        self.cuts[half] = Cut { axis, at: low_boxes[axis][1].midpoint(high_boxes[axis][0]) };
        Ok(())
    }
}
