//! Kriges small holes on an even grid with no factorisation of their surroundings.
//!
//! Every square of one size has the same precision matrix P, less the part that an unknown mean
//! absorbs. Whichever of its cells m are missing, they are normal with covariance Pₘₘ⁻¹ and mean
//! −Pₘₘ⁻¹ Pₘₖ yₖ. So the cost goes by the missing cells, which are few.

use std::sync::{Arc, Mutex, PoisonError};

use rustc_hash::FxHashMap;

use super::grid::{Area, Cell, Grid, Window};
use super::local::Estimate;
use super::patches::SMALL;
use crate::expert::gp::GpLearner;
use crate::kernel::{Covariance, Embedded};
use crate::linalg::Square;
use crate::simd::{dot, padded, subtract_rows};

/// A hole is taken to be as large as the next of these.
const SIDES: [usize; 6] = [1, 3, 5, 7, 9, SMALL];
/// A square reaches this far beyond its hole.
const MARGIN: usize = 3;
/// Relative to the amplitude. An explicit inverse needs more of it than a solve does.
const JITTER: f64 = 1e-11;

/// P for each side of square and shape of cell so far, as padded columns.
type Known = FxHashMap<(usize, [u64; 2]), Option<Arc<[f64]>>>;

pub struct Stencils {
    covariance: Arc<Covariance>,
    /// The cells' worth of belief in an amplitude of one, if that may vary.
    belief: Option<f64>,
    known: Mutex<Known>,
}

impl Stencils {
    pub fn new(learner: &GpLearner) -> Self {
        let belief = learner.rescale.map(|rescale| rescale.dof);
        Self { covariance: learner.covariance.clone(), belief, known: Mutex::default() }
    }

    /// None if the grid is uneven, the cells have features, or too many around are missing.
    pub fn fill(&self, grid: &Grid, window: &Window, hole: &[Cell]) -> Option<Vec<Estimate>> {
        let around = Area::around(hole);
        let steps = grid.even_steps(around.middle()).filter(|_| window.width() == 0)?;
        let side = SIDES.into_iter().find(|&side| side >= around.side())? + 2 * MARGIN;
        // A square may stick out of the raster, where rows and columns wrap round to no cell.
        let [top, left] = [&around.rows, &around.columns]
            .map(|span| span.start.wrapping_sub((side - span.len()) / 2));
        let (size, stride) = (side * side, padded(side * side));
        let mut values = vec![0.0; stride];
        for (i, row) in values.chunks_exact_mut(side).take(side).enumerate() {
            for (j, value) in row.iter_mut().enumerate() {
                *value = window.value([top.wrapping_add(i), left.wrapping_add(j)]);
            }
        }
        let missing: Vec<usize> = (0..size).filter(|&i| values[i].is_nan()).collect();
        if 2 * missing.len() > size {
            return None;
        }
        let level =
            values[size / 2..size].iter().chain(&values).copied().find(|value| !value.is_nan())?;
        values[..size].iter_mut().for_each(|y| *y = if y.is_nan() { 0.0 } else { *y - level });

        let precision = self.precision(side, steps)?;
        let mut pulls = vec![0.0; stride];
        subtract_rows(&mut pulls, &values[..size], &precision);
        let mut among = Square::zeros(missing.len());
        for (j, &column) in missing.iter().enumerate() {
            let (to, from) = (among.column_mut(j), &precision[column * stride..]);
            to.iter_mut().zip(&missing).skip(j).for_each(|(to, &row)| *to = from[row]);
        }
        let factor = among.cholesky()?;
        let mut means: Vec<f64> = missing.iter().map(|&i| pulls[i]).collect();
        factor.solve_lower(&mut means);
        let misfit = -dot(&values, &pulls) - means.iter().map(|x| x * x).sum::<f64>();
        factor.solve_upper(&mut means);

        let (errors, dof) = (factor.inverse(), (size - missing.len() - 1) as f64);
        let amplitude =
            self.belief.map_or(1.0, |belief| (belief + misfit.max(0.0)) / (belief + dof));
        let estimate = |&[row, column]: &Cell| {
            let index = row.wrapping_sub(top) * side + column.wrapping_sub(left);
            let m = missing.binary_search(&index).ok()?;
            Some(Estimate { value: level + means[m], variance: errors.column(m)[m], amplitude })
        };
        hole.iter().map(estimate).collect()
    }

    fn precision(&self, side: usize, steps: [f64; 2]) -> Option<Arc<[f64]>> {
        let make = || {
            let cells = Area { rows: 0..side, columns: 0..side }.cells();
            let points: Vec<_> =
                cells.map(|[i, j]| [i as f64 * steps[0], j as f64 * steps[1]]).collect();
            let covariance = &*self.covariance;
            let placed = Embedded::new(covariance, &[0.0; 2], points.iter().map(|x| &x[..]));
            let mut gram = covariance.gram(&placed);
            let noise = covariance.nugget() + JITTER * covariance.amplitude();
            (0..points.len()).for_each(|j| gram.column_mut(j)[j] += noise);
            let factor = gram.cholesky()?;
            let mut ones = vec![1.0; points.len()];
            ones.resize(padded(points.len()), 0.0);
            factor.solve_lower(&mut ones);
            let total = dot(&ones, &ones);
            factor.solve_upper(&mut ones);
            let mut inverse = factor.inverse();
            for j in 0..points.len() {
                subtract_rows(inverse.column_mut(j), &[ones[j] / total], &ones);
            }
            Some((0..points.len()).flat_map(|j| inverse.column(j)).copied().collect())
        };
        let mut known = self.known.lock().unwrap_or_else(PoisonError::into_inner);
        known.entry((side, steps.map(f64::to_bits))).or_insert_with(make).clone()
    }
}
