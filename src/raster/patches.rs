//! Covers the gaps of a block with patches, each of which gets an expert.
//!
//! A small hole is one patch. Wide gaps are cut into squares, which are small along the rim and
//! grow with their distance from it. Those overlap, and each fades out across its margin.

use super::design::REACH;
use super::grid::{Area, Cell, Window, place};
use super::pools::{BASE, Pyramid, TILE, quarters};

/// The longest side of a small hole.
pub const SMALL: usize = 12;
/// No square has fewer than 2^`LEAST` cells a side.
const LEAST: u32 = 3;
/// The most places that stand for a patch's outline.
const OUTLINE: usize = 48;
/// A square is cut up if more than this many of its gaps lie beside known cells.
const RIM: usize = 40;

pub struct Patch {
    /// Holds all its cells.
    pub area: Area,
    pub outline: Vec<[f64; 2]>,
    /// Where its expert may look at less than a tile. Every window that needs the patch holds this.
    pub near: Area,
    /// More pools than this would add little.
    pub needs: usize,
    square: Area,
    margin: usize,
}

impl Patch {
    pub fn of_hole(cells: &[Cell]) -> Self {
        let area = Area::around(cells);
        let tile = Area::square(BASE, [area.rows.start / TILE, area.columns.start / TILE]);
        let (outline, needs) = (thinned(cells), 40 + 4 * cells.len());
        Self { outline, near: near(&tile), needs, square: area.clone(), area, margin: 0 }
    }

    /// It is ½ on a side of the square, and has no slope where it reaches 0 or 1.
    pub fn weight(&self, cell: Cell) -> f64 {
        let along = |span: &std::ops::Range<usize>, at: usize| {
            let at = at as f64 + 0.5;
            let depth = (at - span.start as f64).min(span.end as f64 - at);
            let t = (0.5 + 0.5 * depth / self.margin as f64).min(1.0);
            t * t * (3.0 - 2.0 * t)
        };
        along(&self.square.rows, cell[0]) * along(&self.square.columns, cell[1])
    }
}

fn near(tile: &Area) -> Area {
    tile.grown(REACH, &Area { rows: 0..usize::MAX, columns: 0..usize::MAX })
}

fn thinned(cells: &[Cell]) -> Vec<[f64; 2]> {
    let count = cells.len().min(OUTLINE);
    (0..count).map(|i| place(cells[i * (cells.len() - 1) / (count - 1).max(1)])).collect()
}

fn beside([row, column]: Cell) -> [Cell; 4] {
    let (above, left) = (row.wrapping_sub(1), column.wrapping_sub(1));
    [[above, column], [row, left], [row, column + 1], [row + 1, column]]
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Known,
    Small,
    Wide,
}

pub struct Cover {
    area: Area,
    kinds: Vec<Kind>,
    /// The cells of the small holes, and where each hole begins among them.
    cells: Vec<Cell>,
    starts: Vec<usize>,
    /// For each tile of the window, whether a wide gap enters it.
    tiles: Vec<bool>,
    pub patches: Vec<Patch>,
}

impl Cover {
    pub fn new(pyramid: &Pyramid, window: &Window, block: &Area) -> Self {
        // Enough to tell the kind of every gap in a tile beside the block, and in its margin.
        let area = block.aligned(TILE).grown(2 * TILE, &window.area);
        let (kinds, tiles) =
            (vec![Kind::Known; area.len()], vec![false; area.coarsened(TILE).len()]);
        let mut cover =
            Self { area, kinds, tiles, cells: Vec::new(), starts: vec![0], patches: Vec::new() };
        cover.find_holes(window, block);
        cover.cut(pyramid, block, pyramid.top(), [0, 0]);
        cover
    }

    pub fn holes(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn hole(&self, hole: usize) -> &[Cell] {
        &self.cells[self.starts[hole]..self.starts[hole + 1]]
    }

    #[inline]
    pub fn is_wide(&self, cell: Cell) -> bool {
        self.kind(cell) == Some(Kind::Wide)
    }

    #[inline]
    fn kind(&self, cell: Cell) -> Option<Kind> {
        self.area.index(cell).map(|index| self.kinds[index])
    }

    fn find_holes(&mut self, window: &Window, block: &Area) {
        let (area, mut gap) = (self.area.clone(), Vec::new());
        for row in area.rows.clone() {
            for (column, value) in area.columns.clone().zip(window.run(row, &area.columns)) {
                if value.is_nan() && self.kind([row, column]) == Some(Kind::Known) {
                    self.flood(window, [row, column], &mut gap);
                    self.sort(&gap, block);
                }
            }
        }
    }

    /// Lists the `gap` that holds a cell, and marks it as small.
    fn flood(&mut self, window: &Window, seed: Cell, gap: &mut Vec<Cell>) {
        gap.clear();
        let mut visit = |cell: Cell, gap: &mut Vec<Cell>| {
            if let Some(index) = self.area.index(cell)
                && self.kinds[index] == Kind::Known
                && window.value(cell).is_nan()
            {
                self.kinds[index] = Kind::Small;
                gap.push(cell);
            }
        };
        visit(seed, gap);
        let mut done = 0;
        while let Some(&cell) = gap.get(done) {
            beside(cell).into_iter().for_each(|next| visit(next, gap));
            done += 1;
        }
    }

    fn sort(&mut self, gap: &[Cell], block: &Area) {
        let (around, tiles) = (Area::around(gap), self.area.coarsened(TILE));
        if around.side() > SMALL {
            for &cell in gap {
                if let Some((index, tile)) =
                    self.area.index(cell).zip(tiles.index(cell.map(|at| at / TILE)))
                {
                    (self.kinds[index], self.tiles[tile]) = (Kind::Wide, true);
                }
            }
        } else if !around.within(block).is_empty() {
            self.cells.extend(gap);
            self.starts.push(self.cells.len());
        }
    }

    fn cut(&mut self, pyramid: &Pyramid, block: &Area, level: u32, at: Cell) {
        let (square, whole) = (Area::square(level, at), pyramid.grid().area());
        let side = square.side();
        if square.within(&whole).is_empty() || square.grown(side / 2, block).is_empty() {
            return;
        }
        let patch = if level > BASE {
            let around = square.grown(2 * side, &whole).coarsened(side / 2);
            let is_far = around.cells().all(|at| pyramid.kept(level - 1, at).is_none());
            is_far.then(|| far_patch(square, &whole))
        } else {
            let tile = at.map(|at| at >> (BASE - level));
            let is_entered = self.area.coarsened(TILE).index(tile).is_some_and(|i| self.tiles[i]);
            if !is_entered || !square.cells().any(|cell| self.is_wide(cell)) {
                return;
            }
            self.near_patch(square, &Area::square(BASE, tile), level == LEAST)
        };
        match patch {
            Some(patch) => self.patches.push(patch),
            None => quarters(at).into_iter().for_each(|at| self.cut(pyramid, block, level - 1, at)),
        }
    }

    /// None if one expert cannot see enough of the rim, unless the square `is_least`.
    fn near_patch(&self, square: Area, tile: &Area, is_least: bool) -> Option<Patch> {
        let is_rim = |cell: Cell| {
            self.is_wide(cell)
                && beside(cell).iter().any(|&next| self.kind(next) == Some(Kind::Known))
        };
        let is_inland = !square.grown(square.side() / 2, &self.area).cells().any(is_rim);
        let margin = square.side() / if is_inland { 2 } else { 4 };
        let area = square.grown(margin, &self.area);
        if !is_least && !is_inland && area.cells().filter(|&cell| is_rim(cell)).nth(RIM).is_some() {
            return None;
        }
        let is_in = |cell: Cell| area.index(cell).is_some() && self.is_wide(cell);
        let edge: Vec<Cell> = area
            .cells()
            .filter(|&cell| is_in(cell) && !beside(cell).into_iter().all(is_in))
            .collect();
        Some(Patch {
            area: Area::around(&edge),
            outline: thinned(&edge),
            near: near(tile),
            needs: usize::MAX,
            square,
            margin,
        })
    }
}

fn far_patch(square: Area, whole: &Area) -> Patch {
    let margin = square.side() / 2;
    let area = square.grown(margin, whole);
    let lattice = Area { rows: 0..5, columns: 0..5 }.cells().map(|[i, j]| {
        let along = |span: &std::ops::Range<usize>, i| span.start + (span.len() - 1) * i / 4;
        place([along(&area.rows, i), along(&area.columns, j)])
    });
    Patch {
        outline: lattice.collect(),
        area,
        needs: 64,
        near: Area { rows: 0..0, columns: 0..0 },
        square,
        margin,
    }
}
