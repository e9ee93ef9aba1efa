//! The known cells of a square, pooled into one observation.

use super::grid::{Area, Cell, Frame, Grid, Window, place};
use super::shore::Coast;
use crate::error::{Result, ensure};
use crate::kernel::Metric;

/// Pools of squares of at least 2^`BASE` cells a side are kept for the whole raster.
pub const BASE: u32 = 5;
pub const TILE: usize = 1 << BASE;

/// Either the average of the cells, or the one nearest their centre.
#[derive(Clone, Debug, Default)]
pub struct Pool {
    pub count: f64,
    pub place: [f64; 2],
    /// The covariance of the cells' places: of rows, of rows with columns, and of columns.
    spread: [f64; 3],
    pub value: f64,
    pub features: Vec<f64>,
}

impl Pool {
    /// Of an `area` that lies in the window. None if it is all gaps.
    fn of_cells(window: &Window, area: &Area, averages: bool) -> Option<Self> {
        // Sums of 1, the row, the column and their products, counted from the corner.
        let (mut sums, mut total) = ([0usize; 6], 0.0);
        for (i, row) in area.rows.clone().enumerate() {
            let (mut count, mut first, mut second, mut sum) = (0, 0, 0, 0.0);
            for (j, &value) in window.run(row, &area.columns).iter().enumerate() {
                if !value.is_nan() {
                    (count, first, second, sum) =
                        (count + 1, first + j, second + j * j, sum + value);
                }
            }
            let own = [count, i * count, first, i * i * count, i * first, second];
            sums.iter_mut().zip(own).for_each(|(sum, own)| *sum += own);
            total += sum;
        }
        if sums[0] == 0 {
            return None;
        }
        let count = sums[0] as f64;
        let [_, i, j, ii, ij, jj] = sums.map(|sum| sum as f64 / count);
        let mut pool = Self {
            count,
            place: [area.rows.start as f64 + i, area.columns.start as f64 + j],
            spread: [ii - i * i, ij - i * j, jj - j * j],
            value: total / count,
            features: vec![0.0; window.width()],
        };
        let is_known = |cell: &Cell| !window.value(*cell).is_nan();
        if !averages {
            let central = Some(pool.place.map(|at| (at + 0.5) as usize)).filter(is_known);
            let cell = central.or_else(|| {
                nearest(area.cells().filter(is_known), |&cell| place(cell), pool.place)
            })?;
            (pool.place, pool.value) = (place(cell), window.value(cell));
            pool.features.copy_from_slice(window.features(cell));
        } else if window.width() > 0 {
            for cell in area.cells().filter(is_known) {
                add(&mut pool.features, count.recip(), window.features(cell));
            }
        }
        Some(pool)
    }

    fn of_parts(parts: &[&Self], averages: bool) -> Option<Self> {
        let mut pool =
            Self { features: vec![0.0; parts.first()?.features.len()], ..Self::default() };
        pool.count = parts.iter().map(|part| part.count).sum();
        for part in parts {
            let share = part.count / pool.count;
            add(&mut pool.place, share, &part.place);
            add(&mut pool.features, share, &part.features);
            pool.value += share * part.value;
        }
        for part in parts {
            let [i, j] = [0, 1].map(|axis| part.place[axis] - pool.place[axis]);
            add(&mut pool.spread, part.count / pool.count, &part.spread);
            add(&mut pool.spread, part.count / pool.count, &[i * i, i * j, j * j]);
        }
        if averages {
            return Some(pool);
        }
        let central = nearest(parts.iter(), |part| part.place, pool.place)?;
        Some(Self { count: pool.count, spread: pool.spread, ..(*central).clone() })
    }

    /// The mean squared distance of the cells from their centre.
    pub fn blur(&self, frame: &Frame, metric: &Metric) -> f64 {
        let [height, width] = frame.grid.steps(self.place);
        let (mut down, mut across) = ([height, 0.0], [0.0, width]);
        metric.apply(&mut down);
        metric.apply(&mut across);
        let [ii, ij, jj] = self.spread;
        let of_axis = |(d, a): (&f64, f64)| ii * d * d + 2.0 * ij * d * a + jj * a * a;
        down.iter().zip(across).map(of_axis).sum::<f64>().max(0.0)
    }
}

fn add(sums: &mut [f64], weight: f64, values: &[f64]) {
    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += weight * value);
}

fn nearest<T>(
    items: impl Iterator<Item = T>,
    place: impl Fn(&T) -> [f64; 2],
    to: [f64; 2],
) -> Option<T> {
    let measured = items.map(|item| {
        let [row, column] = place(&item);
        ((row - to[0]).powi(2) + (column - to[1]).powi(2), item)
    });
    measured.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, item)| item)
}

/// The four squares that make up the one at `place`, a level down.
pub fn quarters([row, column]: Cell) -> [Cell; 4] {
    [[0, 0], [0, 1], [1, 0], [1, 1]].map(|[i, j]| [2 * row + i, 2 * column + j])
}

/// The pools of the whole raster, from tiles up to one square that holds it all.
pub struct Pyramid {
    grid: Grid,
    averages: bool,
    features: usize,
    levels: Vec<(Area, Vec<Option<Pool>>)>,
    /// For each tile.
    coasts: Vec<Option<Coast>>,
}

impl Pyramid {
    pub fn new(grid: Grid, averages: bool, features: usize) -> Self {
        let top = grid.area().side().next_power_of_two().ilog2().max(BASE);
        let level = |level: u32| {
            let places = grid.area().coarsened(1 << level);
            (places.clone(), vec![None; places.len()])
        };
        let coasts = vec![None; grid.area().coarsened(TILE).len()];
        Self { levels: (BASE..=top).map(level).collect(), coasts, grid, averages, features }
    }

    /// Takes in a window of whole tiles.
    pub fn add(&mut self, window: &Window) -> Result<()> {
        let whole = self.grid.area();
        ensure!(
            whole.holds(&window.area)
                && window.area.holds(&window.area.aligned(TILE).within(&whole))
                && window.width() == self.features,
            "A window must hold whole tiles of the raster, and all its features."
        );
        for level in BASE..=self.top() {
            for at in window.area.coarsened(1 << level).cells() {
                let pool = if level == BASE {
                    Pool::of_cells(window, &Area::square(level, at).within(&whole), self.averages)
                } else {
                    let parts = quarters(at).into_iter().filter_map(|at| self.kept(level - 1, at));
                    Pool::of_parts(&parts.collect::<Vec<_>>(), self.averages)
                };
                let (places, pools) = &mut self.levels[(level - BASE) as usize];
                if let Some(index) = places.index(at) {
                    if level == BASE {
                        let tile = Area::square(level, at).within(&whole);
                        let is_full =
                            pool.as_ref().is_some_and(|pool| pool.count == tile.len() as f64);
                        self.coasts[index] = if is_full { None } else { Coast::of(window, &tile) };
                    }
                    pools[index] = pool;
                }
            }
        }
        Ok(())
    }

    pub fn grid(&self) -> &Grid {
        &self.grid
    }

    pub fn averages(&self) -> bool {
        self.averages
    }

    pub fn features(&self) -> usize {
        self.features
    }

    pub fn top(&self) -> u32 {
        BASE + self.levels.len() as u32 - 1
    }

    pub fn has_data(&self) -> bool {
        self.kept(self.top(), [0, 0]).is_some()
    }

    /// How many there are in the tiles that an area touches.
    pub fn gaps(&self, area: &Area) -> usize {
        let tiles = area.aligned(TILE).within(&self.grid.area());
        let known = tiles.coarsened(TILE).cells().filter_map(|at| self.kept(BASE, at));
        tiles.len().saturating_sub(known.map(|pool| pool.count as usize).sum())
    }

    pub(super) fn coast(&self, tile: Cell) -> Option<&Coast> {
        self.coasts[self.levels[0].0.index(tile)?].as_ref()
    }

    pub fn kept(&self, level: u32, at: Cell) -> Option<&Pool> {
        let (places, pools) = &self.levels[(level - BASE) as usize];
        pools[places.index(at)?].as_ref()
    }

    /// The pool of any square. One that is smaller than a tile comes from the window.
    pub fn pool(&self, window: &Window, level: u32, at: Cell) -> Option<Pool> {
        if level >= BASE {
            return self.kept(level, at).cloned();
        }
        Pool::of_cells(window, &Area::square(level, at).within(&window.area), self.averages)
    }
}
