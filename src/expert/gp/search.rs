//! Finds the most probable covariance parameters, by damped Newton steps within bounds.
//!
//! The average information costs little beyond the gradient, and converges in a handful of steps,
//! which is what makes a search per expert affordable.

use super::likelihood::{Block, Deviance, Likelihood};
use crate::data::Dataset;
use crate::error::{Result, ensure};
use crate::kernel::Covariance;
use crate::linalg::Square;
use crate::parallel;
use crate::runtime::Stop;

/// A belief about one parameter p.
#[derive(Clone, Copy, Debug)]
pub enum Prior {
    Normal {
        mean: f64,
        std: f64,
    },
    /// exp(`power` · p) has a Gamma density of shape 3/2, as in laGP.
    Gamma {
        power: f64,
        rate: f64,
    },
}

impl Prior {
    /// −2 log density, and its first two derivatives.
    fn penalty(self, p: f64) -> [f64; 3] {
        match self {
            Self::Normal { mean, std } => {
                let z = (p - mean) / std;
                [z * z, 2.0 * z / std, 2.0 / (std * std)]
            }
            Self::Gamma { power, rate } => {
                let tail = 2.0 * rate * (power * p).exp();
                [tail - power * p, power * (tail - 1.0), power * power * tail]
            }
        }
    }
}

/// A parameter that the search may move.
#[derive(Clone, Copy, Debug)]
pub struct Free {
    pub index: usize,
    /// How many parameters, from `index` on, take the same steps. The bounds and the prior are
    /// those of the first.
    pub span: usize,
    pub low: f64,
    pub high: f64,
    pub prior: Prior,
}

impl Free {
    fn indices(&self) -> std::ops::Range<usize> {
        self.index..self.index + self.span
    }

    fn is_valid(&self, count: usize) -> bool {
        self.index < count && (1..=count - self.index).contains(&self.span) && self.low <= self.high
    }
}

#[derive(Clone, Debug)]
pub struct Search {
    pub likelihood: Likelihood,
    pub free: Vec<Free>,
    pub steps: usize,
    /// The search ends when a step promises to lower the deviance by less than this.
    pub tolerance: f64,
}

impl Search {
    /// The best covariance found from `start`, and its penalised deviance summed over `blocks`.
    pub fn run(
        &self,
        start: &Covariance,
        data: &Dataset,
        blocks: &[Block],
        stop: &Stop,
    ) -> Result<(Covariance, f64)> {
        self.race(start, data, blocks, f64::INFINITY, stop)
    }

    /// The same, but it gives up once its pace could not bring it below a `rival`'s deviance in the
    /// steps that are left.
    pub fn race(
        &self,
        start: &Covariance,
        data: &Dataset,
        blocks: &[Block],
        rival: f64,
        stop: &Stop,
    ) -> Result<(Covariance, f64)> {
        let count = start.parameters().len();
        ensure!(
            !blocks.is_empty() && self.free.iter().all(|f| f.is_valid(count)),
            "A search needs some rows, and ordered bounds on parameters that exist."
        );
        let mut best = self.moved(start, &vec![0.0; self.free.len()])?;
        let mut here = self.evaluate(&best, data, blocks, self.steps > 0, stop)?;
        // A search may start on a plateau, so its pace is the best of several steps.
        let (mut radius, mut gains) = (1.5, [f64::INFINITY; 3]);
        for step in 1..=self.steps {
            let Some((change, promise)) = self.propose(&best, &here, radius) else { break };
            let pace = gains.into_iter().fold(promise, f64::max);
            let hope = pace * (self.steps + 1 - step) as f64;
            if promise < self.tolerance || here.value - hope > rival {
                break;
            }
            let trial = self.moved(&best, &change)?;
            let there = self.evaluate(&trial, data, blocks, step < self.steps, stop)?;
            let gain = here.value - there.value;
            if gain > 0.0 {
                (best, here, gains) = (trial, there, [gains[1], gains[2], gain]);
            }
            let longest = change.iter().fold(0.0, |longest: f64, c| longest.max(c.abs()));
            if gain > 0.5 * promise {
                radius = (2.0 * radius).min(6.0);
            } else if gain < 0.2 * promise || gain.is_nan() {
                radius = 0.5 * longest;
            }
        }
        Ok((best, here.value))
    }

    fn moved(&self, from: &Covariance, change: &[f64]) -> Result<Covariance> {
        let mut parameters = from.parameters().to_vec();
        for (free, change) in self.free.iter().zip(change) {
            let value = (parameters[free.index] + change).clamp(free.low, free.high);
            let step = value - parameters[free.index];
            parameters[free.indices()].iter_mut().for_each(|p| *p += step);
            parameters[free.index] = value;
        }
        from.with_parameters(parameters)
    }

    fn evaluate(
        &self,
        covariance: &Covariance,
        data: &Dataset,
        blocks: &[Block],
        derivatives: bool,
        stop: &Stop,
    ) -> Result<Deviance> {
        let indices: Vec<usize> =
            self.free.iter().filter(|_| derivatives).flat_map(Free::indices).collect();
        let of_block = |block: Block| {
            stop.check()?;
            self.likelihood.deviance(covariance, data, block, &indices)
        };
        let mut total = of_all(blocks, of_block)?;
        if indices.len() > self.free.len() {
            total = self.tied(total);
        }
        for (i, free) in self.free.iter().enumerate() {
            let [value, slope, curvature] = free.prior.penalty(covariance.parameters()[free.index]);
            total.value += value;
            if derivatives {
                total.gradient[i] += slope;
                total.curvature[i * (self.free.len() + 1)] += curvature;
            }
        }
        Ok(total)
    }

    /// With the derivatives of parameters that move as one added up.
    fn tied(&self, apart: Deviance) -> Deviance {
        let count = self.free.len();
        let owners: Vec<usize> = (0..count).flat_map(|i| vec![i; self.free[i].span]).collect();
        let (mut gradient, mut curvature) = (vec![0.0; count], vec![0.0; count * count]);
        for (a, &i) in owners.iter().enumerate() {
            gradient[i] += apart.gradient[a];
            for (b, &j) in owners.iter().enumerate() {
                curvature[i * count + j] += apart.curvature[a * owners.len() + b];
            }
        }
        Deviance { value: apart.value, gradient, curvature }
    }

    /// A step that moves no parameter much further than `radius`, and the fall it should bring.
    fn propose(&self, at: &Covariance, here: &Deviance, radius: f64) -> Option<(Vec<f64>, f64)> {
        let (count, gradient) = (self.free.len(), &here.gradient);
        let room = |i: usize| {
            let (free, p) = (self.free[i], at.parameters()[self.free[i].index]);
            (free.low - p, free.high - p)
        };
        let blocked =
            |i: usize| if gradient[i] > 0.0 { room(i).0 >= 0.0 } else { room(i).1 <= 0.0 };
        let moving: Vec<usize> = (0..count).filter(|&i| !blocked(i)).collect();
        let mut matrix = Square::zeros(moving.len());
        for (column, &j) in moving.iter().enumerate() {
            for (entry, &i) in matrix.column_mut(column).iter_mut().zip(&moving) {
                *entry = here.curvature[i * count + j];
            }
            // Each parameter is damped by its own gradient, so a flat one does not slow the rest.
            let diagonal = &mut matrix.column_mut(column)[column];
            *diagonal = diagonal.abs() * (1.0 + 1e-6) + 0.5 * gradient[j].abs() / radius + 1e-9;
        }
        let factor = (!moving.is_empty()).then(|| matrix.cholesky())??;
        let mut solved: Vec<f64> = moving.iter().map(|&i| -gradient[i]).collect();
        factor.solve_lower(&mut solved);
        factor.solve_upper(&mut solved);
        let longest = solved.iter().fold(radius, |longest, step| longest.max(step.abs()));
        let mut change = vec![0.0; count];
        let mut promise = 0.0;
        for (&i, step) in moving.iter().zip(solved) {
            change[i] = step * radius / longest;
            promise -= gradient[i] * change[i] * (1.0 - 0.5 * radius / longest);
        }
        promise.is_finite().then_some((change, promise))
    }
}

/// Sums in the order of the blocks, so that the total is the same at any thread count.
fn of_all(
    blocks: &[Block],
    of_block: impl Fn(Block) -> Result<Deviance> + Sync + Send,
) -> Result<Deviance> {
    if let [only] = blocks {
        return of_block(*only);
    }
    let mut parts = parallel::map(blocks.len(), |b| of_block(blocks[b]))?;
    let first = parts.swap_remove(0);
    Ok(parts.into_iter().fold(first, Deviance::plus))
}
