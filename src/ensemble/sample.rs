//! Draws the standardised error of [`Ensemble::joint`] at any number of points, and finds the
//! variance of its weighted sums, both in linear time.

use super::Ensemble;
use super::walk::{Cell, Walk};
use crate::aggregate::Blend;
use crate::error::{Result, ensure};
use crate::expert::Expert;
use crate::kernel::Metric;
use crate::parallel;
use crate::points::Points;
use crate::random::{normal, word};
use crate::runtime::{Runtime, Stop};

/// Up to this many points are drawn from their dense correlation matrix, and so many summed by it.
const DENSE: usize = 1024;
const DENSE_SUM: usize = 128;
/// The share of the variance left white beyond that. Cells hear different experts, and without it a
/// smooth kernel would amplify their small disagreements.
const WHITE: f64 = 1e-4;
/// The cells whose factors are held at one time.
const WAVE: usize = 256;

impl<E: Expert + ?Sized> Ensemble<E> {
    /// For each of `count` draws in turn, its value at each point.
    pub fn sample(
        &self,
        runtime: &Runtime,
        (points, metric): (&Points, &Metric),
        blend: &Blend,
        (count, seed): (usize, u64),
    ) -> Result<Vec<f64>> {
        ensure!(count > 0, "Expected some draws.");
        let (total, place) = (points.len(), self.place());
        let mut values = vec![0.0; total * count];
        if total <= DENSE {
            let whole =
                |_, stop: &Stop| Cell::whole(&self.joint((points, metric), blend, stop)?, 1e-10);
            let cells = runtime.map(place, 1, whole)?;
            runtime.run(|stop| draw(&cells, (&mut values, total), seed, stop))?;
            return Ok(values);
        }
        let plan = |stop: &Stop| Walk::new((self, blend), (points, metric), (DENSE, WHITE), stop);
        let walk = runtime.run(plan)?;
        for start in (0..walk.len()).step_by(WAVE) {
            let wave = WAVE.min(walk.len() - start);
            runtime
                .span(start as f64 / walk.len() as f64, (start + wave) as f64 / walk.len() as f64);
            let cells = runtime.map(place, wave, |cell, stop| walk.cell(start + cell, stop))?;
            runtime.run(|stop| draw(&cells, (&mut values, total), seed, stop))?;
        }
        Ok(values)
    }

    /// For each set of points, the variance of the sum of their errors times their `weights`.
    pub fn variances_of_sums(
        &self,
        runtime: &Runtime,
        (points, metric): (&Points, &Metric),
        blend: &Blend,
        (sets, weights): (&[&[u32]], &[f64]),
    ) -> Result<Vec<f64>> {
        ensure!(
            weights.len() == points.len()
                && sets.iter().copied().flatten().all(|&i| (i as usize) < points.len()),
            "Expected a weight for each point, and sets of those points."
        );
        runtime.span(0.0, 1.0);
        runtime.map(self.place(), sets.len(), |set, stop| {
            let own: Vec<f64> = sets[set].iter().map(|&i| weights[i as usize]).collect();
            self.variance_of_sum((&points.select(sets[set]), metric), blend, own, stop)
        })
    }

    fn variance_of_sum(
        &self,
        on: (&Points, &Metric),
        blend: &Blend,
        mut weights: Vec<f64>,
        stop: &Stop,
    ) -> Result<f64> {
        if weights.len() <= 1 {
            return Ok(weights.iter().map(|weight| weight * weight).sum());
        }
        let is_local = self.is_of_local_gps();
        if weights.len() <= DENSE_SUM {
            let joint =
                if is_local { self.walked(on, blend, stop) } else { self.joint(on, blend, stop) };
            let joint = joint?.into_symmetric();
            let times = |row: &[f64]| row.iter().zip(&weights).map(|(a, b)| a * b).sum::<f64>();
            let rows = joint.chunks_exact(weights.len()).zip(&weights);
            return Ok(rows.map(|(row, weight)| weight * times(row)).sum::<f64>().max(0.0));
        }
        let first = if is_local { 1 } else { DENSE_SUM };
        // From the last cell back, each hands its weight on to its given points and its normals.
        let (walk, mut variance) = (Walk::new((self, blend), on, (first, WHITE), stop)?, 0.0);
        for end in (1..=walk.len()).rev().step_by(WAVE) {
            for cell in self.each(WAVE.min(end), |back| walk.cell(end - 1 - back, stop))? {
                let (given, new) = cell.points.split_at(cell.given());
                let own: Vec<f64> = new.iter().map(|&i| weights[i as usize]).collect();
                let found = cell.backwards(&own);
                given.iter().zip(&found).for_each(|(&i, more)| weights[i as usize] += more);
                variance += found[given.len()..].iter().map(|own| own * own).sum::<f64>();
            }
        }
        Ok(variance)
    }
}

/// Extends each draw, of `total` values, to the cells.
fn draw(
    cells: &[Cell],
    (values, total): (&mut [f64], usize),
    seed: u64,
    stop: &Stop,
) -> Result<()> {
    parallel::chunks(values, total.max(1), &|draw, values| {
        let (seed, mut own) = (word(seed, draw as u64), Vec::new());
        for cell in cells.iter().take_while(|_| stop.check().is_ok()) {
            let (given, new) = cell.points.split_at(cell.given());
            own.clear();
            own.extend(given.iter().map(|&i| values[i as usize]));
            own.extend(new.iter().map(|&i| normal(seed, i as usize)));
            cell.forwards(&mut own);
            new.iter().zip(&own[given.len()..]).for_each(|(&i, &value)| values[i as usize] = value);
        }
    });
    stop.check()
}
