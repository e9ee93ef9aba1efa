//! Pools neighbouring rows where noise hides the shape of the surface between them.
//!
//! A cell of a k-d tree is flat if one plane fits it as well as the planes of its parts do, and
//! both its halves are flat. Curvature that can barely be seen in a cell is far below the noise of
//! a mean over a small part of it. So each such part becomes one site, at its centroid.

use super::plane::{MOST_AXES, Plane, Scatter};
use crate::data::{Dataset, RowNoise};
use crate::error::Result;
use crate::neighbors::Partition;
use crate::parallel;
use crate::points::Points;
use crate::runtime::Stop;

/// The tree is at least this deep at a pool, so there are thousands of sites.
const LEAST_LEVEL: u32 = 12;
/// A pool is at least this many cuts below its flat cell.
const LEAST_CUTS: u32 = 4;
/// Its halves are compared after the slope of the cell this many cuts above it is taken out.
const AROUND: u32 = 2;
/// A cell of the tree's last level has from 2 to 4 rows. Counted up from there, these are the
/// levels of the smallest pool and of the smallest cell that gets a plane.
const POOL: u32 = 2;
const PLANE: u32 = 3;
/// A cell is compared with its parts after each of up to this many cuts.
const COMPARED: usize = 5;
/// Its parts must fit better by this many standard errors. There are very many cells.
const SIGNIFICANT: f64 = 5.0;
/// The halves of the pools may differ by this many times the variance that noise explains.
const MOST_CONTRAST: f64 = 1.12;

pub struct Pools {
    pub data: Dataset,
    /// The site that each row went to.
    pub sites: Vec<u32>,
}

/// The pooled data, unless it would have over half as many sites as there are rows.
///
/// The data may be one of several equal `tiles`, which stand for the first cuts of the tree.
pub fn pools(data: &Dataset, tiles: usize, stop: &Stop) -> Result<Option<Pools>> {
    let height = data.len().ilog2().saturating_sub(1);
    let least_level = LEAST_LEVEL.saturating_sub(tiles.max(1).ilog2()).max(LEAST_CUTS);
    // Rows that are exact cannot be weighed against those of a known variance.
    let noises = || data.all_noise().into_iter().flatten();
    let is_mixed = noises().any(|n| n.known > 0.0) && noises().any(|n| n.known == 0.0);
    if height < least_level + POOL || data.dim() > MOST_AXES || data.x().width() > 0 || is_mixed {
        return Ok(None);
    }
    let all = parallel::collect(data.len(), |row| row as u32);
    let partition = Partition::new(data.x(), &all, 1 << height, stop)?;
    let tree = Tree { data, partition, height, least_level };
    let parts = tree.survey(Cell { first: 0, height }, stop)?.parts;
    for cuts in LEAST_CUTS.. {
        let sites: usize = parts.iter().map(|part| tree.count(part, cuts)).sum();
        if 2 * sites > data.len() {
            break;
        }
        let pooled = parallel::map(parts.len(), |i| tree.pool(&parts[i], cuts, stop))?;
        let sum = |j: usize| pooled.iter().flatten().map(|site| site.contrast[j]).sum::<f64>();
        if sum(0) <= MOST_CONTRAST * sum(1) {
            return tree.gather(pooled.iter().flatten()).map(Some);
        }
    }
    Ok(None)
}

/// 2 to the power `height` cells of the partition, from the `first`.
#[derive(Clone, Copy)]
struct Cell {
    first: usize,
    height: u32,
}

impl Cell {
    fn parts(self, height: u32) -> impl Iterator<Item = Self> {
        (0..1 << (self.height - height))
            .map(move |i| Self { first: self.first + (i << height), height })
    }

    fn halves(self) -> [Self; 2] {
        let height = self.height - 1;
        [0, 1].map(|i| Self { first: self.first + (i << height), height })
    }
}

/// A cell that is flat and whose parent is not, or one that is too small to judge.
struct Part {
    cell: Cell,
    plane: Plane,
}

struct Survey {
    scatter: Scatter,
    /// After 0, 1, … cuts, the squared residuals of a plane in each piece, and their freedom.
    misfits: [[f64; 2]; COMPARED + 1],
    parts: Vec<Part>,
}

struct Site<'a> {
    rows: &'a [u32],
    x: [f64; MOST_AXES],
    y: f64,
    noise: RowNoise,
    /// The squared difference between a pool's halves, and what the noise among the closest rows
    /// would make it, in a unit that weighs all pools alike.
    contrast: [f64; 2],
}

struct Tree<'a> {
    data: &'a Dataset,
    partition: Partition,
    height: u32,
    least_level: u32,
}

impl Tree<'_> {
    fn rows(&self, cell: Cell) -> &[u32] {
        self.partition.run(cell.first..cell.first + (1 << cell.height))
    }

    fn row(&self, row: u32) -> (&[f64], f64) {
        (self.data.x().row(row as usize), self.data.y()[row as usize])
    }

    fn weight(&self, row: u32) -> f64 {
        self.data.noise(row).weight()
    }

    fn scatter(&self, cell: Cell) -> Scatter {
        Scatter::of(self.rows(cell).iter().map(|&row| (self.row(row), self.weight(row))))
    }

    fn survey(&self, cell: Cell, stop: &Stop) -> Result<Survey> {
        if cell.height == PLANE {
            let scatter = self.scatter(cell);
            let plane = scatter.plane();
            let misfits = [[plane.misfit, plane.freedom]; COMPARED + 1];
            return Ok(Survey { scatter, misfits, parts: vec![Part { cell, plane }] });
        }
        let halves = cell.halves();
        let (mut low, high) = if cell.height > 10 {
            stop.check()?;
            let mut both = parallel::map(2, |i| self.survey(halves[i], stop))?;
            (both.remove(0), both.remove(0))
        } else {
            (self.survey(halves[0], stop)?, self.survey(halves[1], stop)?)
        };
        let scatter = low.scatter.joined(&high.scatter);
        let plane = scatter.plane();
        let misfits = std::array::from_fn(|cuts| match cuts {
            0 => [plane.misfit, plane.freedom],
            _ => [0, 1].map(|j| low.misfits[cuts - 1][j] + high.misfits[cuts - 1][j]),
        });
        let is_flat = low.parts.len() + high.parts.len() == 2
            && (cell.height < POOL + LEAST_CUTS
                || misfits[1..].iter().all(|&parts| fits_as_well(misfits[0], parts)));
        low.parts.extend(high.parts);
        let parts = if is_flat { vec![Part { cell, plane }] } else { low.parts };
        Ok(Survey { scatter, misfits, parts })
    }

    /// The height of a part's pools, if it has any.
    fn pool_height(&self, part: &Part, cuts: u32) -> Option<u32> {
        let height = part.cell.height.checked_sub(cuts)?.min(self.height - self.least_level);
        (height >= POOL).then_some(height)
    }

    fn count(&self, part: &Part, cuts: u32) -> usize {
        let pools = |height: u32| 1usize << (part.cell.height - height);
        self.pool_height(part, cuts).map_or(self.rows(part.cell).len(), pools)
    }

    fn pool(&self, part: &Part, cuts: u32, stop: &Stop) -> Result<Vec<Site<'_>>> {
        let Some(height) = self.pool_height(part, cuts) else {
            return Ok(self.rows(part.cell).chunks(1).map(|rows| self.alone(rows)).collect());
        };
        let cells: Vec<Cell> = part.cell.parts(height + AROUND).collect();
        let sites = parallel::map(cells.len(), |i| {
            stop.check()?;
            let around = self.scatter(cells[i]);
            let site = |cell| self.site(cell, &part.plane, &around);
            Ok(cells[i].parts(height).map(site).collect::<Vec<_>>())
        })?;
        Ok(sites.into_iter().flatten().collect())
    }

    fn alone<'a>(&self, rows: &'a [u32]) -> Site<'a> {
        let (at, y) = self.row(rows[0]);
        let x = std::array::from_fn(|axis| at.get(axis).copied().unwrap_or(0.0));
        Site { rows, x, y, noise: self.data.noise(rows[0]), contrast: [0.0; 2] }
    }

    fn total(&self, cell: Cell) -> f64 {
        self.rows(cell).iter().map(|&row| self.weight(row)).sum()
    }

    fn mean(&self, cell: Cell, value: impl Fn((&[f64], f64)) -> f64) -> f64 {
        let terms = self.rows(cell).iter().map(|&row| self.weight(row) * value(self.row(row)));
        terms.sum::<f64>() / self.total(cell)
    }

    fn centroid(&self, cell: Cell) -> [f64; MOST_AXES] {
        let dim = self.data.dim();
        std::array::from_fn(
            |axis| if axis < dim { self.mean(cell, |row| row.0[axis]) } else { 0.0 },
        )
    }

    fn site(&self, cell: Cell, flat: &Plane, around: &Scatter) -> Site<'_> {
        let rows = self.rows(cell);
        // The plane's own rise across the pool is no noise.
        let residuals =
            rows.iter().map(|&row| (flat.residual(self.row(row)), self.data.noise(row)));
        Site {
            rows,
            x: self.centroid(cell),
            y: self.mean(cell, |row| row.1),
            noise: RowNoise::pooled(residuals).1,
            contrast: self.contrast(cell, flat, around),
        }
    }

    fn contrast(&self, cell: Cell, flat: &Plane, around: &Scatter) -> [f64; 2] {
        let ([low, high], local) = (cell.halves(), around.plane());
        let level = |half| self.mean(half, |row| local.residual(row));
        let (from, to) = (self.centroid(low), self.centroid(high));
        let whole = self.total(low).recip() + self.total(high).recip();
        let left = whole - around.leverage(std::array::from_fn(|axis| to[axis] - from[axis]));
        let squares = |leaf| {
            let middle = self.mean(leaf, |row| flat.residual(row));
            self.total(leaf) * self.mean(leaf, |row| (flat.residual(row) - middle).powi(2))
        };
        let freedom = (self.rows(cell).len() - (1 << cell.height)) as f64;
        let noise = cell.parts(0).map(squares).sum::<f64>() / freedom;
        [(level(low) - level(high)).powi(2), left * noise]
            .map(|square| square / whole * flat.freedom / flat.misfit)
    }

    fn gather<'a>(&self, found: impl Iterator<Item = &'a Site<'a>>) -> Result<Pools> {
        let (mut x, mut sites) = (Points::empty(self.data.dim()), vec![0; self.data.len()]);
        let (mut y, mut noise) = (Vec::new(), Vec::new());
        for (number, site) in (0..).zip(found) {
            x.push(&site.x[..self.data.dim()]);
            y.push(site.y);
            noise.push(site.noise);
            site.rows.iter().for_each(|&row| sites[row as usize] = number);
        }
        Ok(Pools { data: Dataset::new(x, y, Some(noise))?, sites })
    }
}

/// An F test, by Paulson's normal approximation. Rows with no noise at all never pass it.
fn fits_as_well([misfit, freedom]: [f64; 2], [within, left]: [f64; 2]) -> bool {
    let spent = (freedom - left).max(1.0);
    let root = ((misfit - within) / spent / (within / left)).cbrt();
    let (a, b) = (2.0 / (9.0 * spent), 2.0 / (9.0 * left));
    within > 1e-14 * left
        && (1.0 - b) * root - (1.0 - a) < SIGNIFICANT * (a + b * root * root).sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::random_points;

    const ROWS: usize = 1 << 15;

    fn pooled(noise: f64, surface: impl Fn(&[f64]) -> f64) -> (Dataset, Option<Pools>) {
        let (x, errors) = (random_points(ROWS, 2, 1), random_points(ROWS, 1, 2));
        let y = x.rows().zip(errors.values()).map(|(x, e)| surface(x) + noise * (e - 0.5));
        let data = Dataset::new(x.clone(), y.collect(), None).unwrap();
        let found = pools(&data, 1, &Stop::default()).unwrap();
        (data, found)
    }

    #[test]
    fn a_pool_is_the_mean_of_its_rows_and_its_scatter_is_their_noise() {
        let (data, found) = pooled(0.01, |x| 5.0 * x[0] - x[1]);
        let Pools { data: pools, sites } = found.unwrap();
        assert_eq!(pools.len(), 1 << LEAST_LEVEL);
        let mut sums = vec![[0.0; 2]; pools.len()];
        for (row, &site) in sites.iter().enumerate() {
            let share = pools.noise(site).share;
            sums[site as usize][0] += share * data.x().row(row)[1];
            sums[site as usize][1] += share * data.y()[row];
        }
        for (site, [x, y]) in sums.into_iter().enumerate() {
            assert!((x - pools.x().row(site)[1]).abs() + (y - pools.y()[site]).abs() < 1e-12);
        }
        let sum = |of: fn(&RowNoise) -> f64| pools.all_noise().unwrap().iter().map(of).sum::<f64>();
        let variance = sum(|noise| noise.scatter) / sum(|noise| noise.spare);
        assert!((variance / (1e-4 / 12.0) - 1.0).abs() < 0.02);
    }

    #[test]
    fn a_tile_has_its_share_of_the_pools() {
        let data = pooled(0.01, |x| x[0]).0;
        let count = |tiles| pools(&data, tiles, &Stop::default()).unwrap().unwrap().data.len();
        assert_eq!([1, 4, 5].map(count), [4096, 1024, 1024]);
        assert!((16..=128).contains(&count(1000)));
    }

    #[test]
    fn hardly_a_row_is_pooled_across_a_cliff() {
        let is_high = |x: &[f64]| x[0] + 0.3 * x[1] > 0.4;
        let (data, found) = pooled(0.1, |x| f64::from(is_high(x)));
        let Pools { data: pools, sites } = found.unwrap();
        let moved =
            sites.iter().zip(data.y()).map(|(&site, y)| (pools.y()[site as usize] - y).abs());
        let moved = moved.filter(|&far| far > 0.5).count();
        assert!(moved < ROWS / 1000, "{moved}");
    }

    #[test]
    fn rows_whose_neighbours_tell_more_than_noise_are_left_alone() {
        assert!(pooled(0.0, |x| x[0]).1.is_none());
        assert!(pooled(1.0, |x| (200.0 * x[0]).sin() * (200.0 * x[1]).sin()).1.is_none());
    }
}
