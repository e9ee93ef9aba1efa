//! Where the cells of a raster lie, and the part of it that is in memory.

use std::ops::Range;

use crate::error::{Result, ensure};

/// A row and a column of the whole raster.
pub type Cell = [usize; 2];

/// A rectangle of cells.
#[derive(Clone, Debug)]
pub struct Area {
    pub rows: Range<usize>,
    pub columns: Range<usize>,
}

impl Area {
    /// The one at `place` among the squares of 2^`level` cells a side.
    pub fn square(level: u32, place: Cell) -> Self {
        let [rows, columns] = place.map(|at| at << level..(at + 1) << level);
        Self { rows, columns }
    }

    /// The least that holds all the `cells`, of which there must be one.
    pub fn around(cells: &[Cell]) -> Self {
        let [rows, columns] = [0, 1].map(|axis| {
            let widen = |span: Range<usize>, cell: &Cell| {
                span.start.min(cell[axis])..span.end.max(cell[axis] + 1)
            };
            cells.iter().fold(cells[0][axis]..cells[0][axis], widen)
        });
        Self { rows, columns }
    }

    pub fn len(&self) -> usize {
        self.rows.len() * self.columns.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn side(&self) -> usize {
        self.rows.len().max(self.columns.len())
    }

    pub fn middle(&self) -> [f64; 2] {
        [&self.rows, &self.columns].map(|span| (span.start + span.end - 1) as f64 / 2.0)
    }

    /// A cell's place when these are counted row by row.
    #[inline]
    pub fn index(&self, [row, column]: Cell) -> Option<usize> {
        (self.rows.contains(&row) && self.columns.contains(&column))
            .then(|| (row - self.rows.start) * self.columns.len() + column - self.columns.start)
    }

    pub fn cells(&self) -> impl Iterator<Item = Cell> + use<> {
        let columns = self.columns.clone();
        self.rows.clone().flat_map(move |row| columns.clone().map(move |column| [row, column]))
    }

    pub fn holds(&self, other: &Self) -> bool {
        other.within(self).len() == other.len()
    }

    pub fn within(&self, other: &Self) -> Self {
        let both = |a: &Range<usize>, b: &Range<usize>| a.start.max(b.start)..a.end.min(b.end);
        Self { rows: both(&self.rows, &other.rows), columns: both(&self.columns, &other.columns) }
    }

    pub fn grown(&self, by: usize, bounds: &Self) -> Self {
        self.map(|span| span.start.saturating_sub(by)..span.end + by).within(bounds)
    }

    /// The places of the squares of a given `side` that this touches.
    pub fn coarsened(&self, side: usize) -> Self {
        self.map(|span| span.start / side..span.end.div_ceil(side))
    }

    /// The cells of those squares.
    pub fn aligned(&self, side: usize) -> Self {
        self.coarsened(side).map(|span| span.start * side..span.end * side)
    }

    fn map(&self, change: impl Fn(&Range<usize>) -> Range<usize>) -> Self {
        Self { rows: change(&self.rows), columns: change(&self.columns) }
    }
}

/// The values in an area, with NaN in the gaps, and a few features of each cell, with no gaps.
pub struct Window<'a> {
    pub area: Area,
    values: &'a [f64],
    features: &'a [f64],
    width: usize,
}

impl<'a> Window<'a> {
    pub fn new(area: Area, values: &'a [f64], features: &'a [f64]) -> Result<Self> {
        ensure!(
            !area.is_empty()
                && values.len() == area.len()
                && features.len().is_multiple_of(area.len()),
            "A window needs a value and equally many features for each cell."
        );
        Ok(Self { width: features.len() / area.len(), area, values, features })
    }

    /// The number of features.
    pub fn width(&self) -> usize {
        self.width
    }

    /// NaN outside the window.
    #[inline]
    pub fn value(&self, cell: Cell) -> f64 {
        self.area.index(cell).map_or(f64::NAN, |index| self.values[index])
    }

    /// The values in some `columns` of a row, which must lie in the window.
    #[inline]
    pub fn run(&self, row: usize, columns: &Range<usize>) -> &[f64] {
        let start = self.area.index([row, columns.start]);
        start.map_or(&[], |start| &self.values[start..][..columns.len()])
    }

    #[inline]
    pub fn features(&self, cell: Cell) -> &[f64] {
        self.area
            .index(cell)
            .map_or(&[], |index| &self.features[index * self.width..][..self.width])
    }
}

/// The coordinates of the rows and of the columns.
#[derive(Clone)]
pub struct Grid {
    axes: [Vec<f64>; 2],
    /// If the coordinates are latitude and longitude in radians, the radius of their sphere.
    radius: Option<f64>,
    is_even: bool,
}

impl Grid {
    pub fn new(axes: [Vec<f64>; 2], radius: Option<f64>) -> Result<Self> {
        ensure!(
            axes.iter().all(|axis| !axis.is_empty() && axis.iter().all(|x| x.is_finite())),
            "A raster needs finite coordinates for its rows and columns."
        );
        let is_even = axes.iter().all(|axis| {
            axis.windows(3).all(|x| (x[0] - 2.0 * x[1] + x[2]).abs() <= 1e-6 * (x[1] - x[0]).abs())
        });
        Ok(Self { axes, radius, is_even })
    }

    pub fn area(&self) -> Area {
        Area { rows: 0..self.axes[0].len(), columns: 0..self.axes[1].len() }
    }

    /// The coordinate at a fractional place along an axis, and the step to the next cell.
    #[inline]
    fn along(&self, axis: usize, place: f64) -> (f64, f64) {
        let axis = &self.axes[axis];
        let below = (place as usize).min(axis.len().saturating_sub(2));
        let step = axis.get(below + 1).map_or(0.0, |next| next - axis[below]);
        (axis[below] + (place - below as f64) * step, step)
    }

    /// The height and width of the cell at a place, negative where the coordinates fall.
    pub fn steps(&self, place: [f64; 2]) -> [f64; 2] {
        let ((y, height), (_, width)) = (self.along(0, place[0]), self.along(1, place[1]));
        self.radius.map_or([height, width], |radius| [radius * height, radius * width * y.cos()])
    }

    /// The `steps` that all the cells near a place share, if they do. On a sphere the width is
    /// rounded to 4%, so that a band of rows shares it too.
    pub fn even_steps(&self, place: [f64; 2]) -> Option<[f64; 2]> {
        let [height, width] = [0, 1].map(|axis| self.along(axis, 0.0).1);
        let Some(radius) = self.radius else { return self.is_even.then_some([height, width]) };
        let (sin, cos) = self.along(0, place[0]).0.sin_cos();
        // Near a pole, the width changes too fast from row to row.
        (self.is_even && (height * sin).abs() < 0.02 * cos && cos > 0.1)
            .then(|| [radius * height, radius * width * ((cos.ln() * 25.0).round() / 25.0).exp()])
    }

    /// Whether a pole lies within so many `rows` of a place.
    pub fn is_near_pole(&self, place: [f64; 2], rows: f64) -> bool {
        let (latitude, height) = self.along(0, place[0]);
        self.radius.is_some() && latitude.abs() + rows * height.abs() > std::f64::consts::FRAC_PI_2
    }

    pub fn frame(&self, middle: [f64; 2]) -> Frame<'_> {
        let origin = [0, 1].map(|axis| self.along(axis, middle[axis]).0);
        Frame { grid: self, origin, tilt: origin[0].sin_cos() }
    }
}

/// A flat map of the raster around one place.
pub struct Frame<'a> {
    pub grid: &'a Grid,
    origin: [f64; 2],
    tilt: (f64, f64),
}

impl Frame<'_> {
    /// On a sphere this is Lambert's azimuthal projection, which keeps chords from the origin.
    #[inline]
    pub fn point(&self, place: [f64; 2]) -> [f64; 2] {
        let (y, x) = (self.grid.along(0, place[0]).0, self.grid.along(1, place[1]).0);
        let Some(radius) = self.grid.radius else {
            return [y - self.origin[0], x - self.origin[1]];
        };
        let ((sin, cos), (east, ahead)) = (y.sin_cos(), (x - self.origin[1]).sin_cos());
        let up = self.tilt.0 * sin + self.tilt.1 * cos * ahead;
        let scale = radius * (2.0 / (1.0 + up).max(1e-9)).sqrt();
        [scale * (self.tilt.1 * sin - self.tilt.0 * cos * ahead), scale * cos * east]
    }
}

pub fn place(cell: Cell) -> [f64; 2] {
    cell.map(|at| at as f64)
}
