//! One smooth surface for all the gaps of a map.
//!
//! Experts that reach into a gap each see a different part of its rim, so they disagree, and their
//! blend has cliffs and terraces. What the data really says of a point at depth d has no detail much
//! finer than d. So the blend e is taken as evidence, and a thin plate f is drawn through it:
//!
//! ```text
//! minimise ∫ (∇²f)² + (f − e)² / (c d)⁴
//! ```
//!
//! This is a thin-plate smoothing spline (Duchon, 1977) whose bandwidth grows with the depth, at the
//! rate c, the stiffness. It leaves an exact GP's mean nearly as it is, since that is nearly
//! biharmonic away from the rows. It is stored as a hierarchy of cubic B-splines (Forsey and
//! Bartels, 1988), fine along the rims and coarse far from them.

mod lattice;
mod mesh;
mod relax;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use lattice::Lattice;
pub use mesh::{Budget, Ground, Mesh};

use crate::error::{Result, ensure};
use crate::runtime::Stop;

/// From the stiffest on, the first that moves the evidence little enough is taken.
const STIFFNESSES: [f64; 4] = [0.8, 0.5, 0.3, 0.18];
/// The most that it may move it: a mean square, in variances, to which no node adds more than one.
const DISCREPANCY: f64 = 0.1;
/// That is measured at about this many nodes.
const CHECKED: usize = 4096;
/// The plate takes over from the experts as its hold rises through this range. At a row, the hold
/// is always below it.
const TAKEOVER: [f64; 2] = [0.25, 0.85];

/// What the experts say at a point, or the plate. The last three are standard deviations.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Reading {
    pub mean: f64,
    /// Of the surface, under the kernel as it stands.
    pub doubt: f64,
    /// What multiplies that here.
    pub amplitude: f64,
    pub noise: f64,
}

/// A reading's four numbers, and then the plate's hold.
type Coefficients = [f64; 5];

impl Reading {
    /// The `share` of the way to another.
    pub fn towards(self, other: Self, share: f64) -> Self {
        let (from, to) = (self.numbers(), other.numbers());
        Self::of(&[0, 1, 2, 3].map(|i| from[i] + share * (to[i] - from[i])))
    }

    fn numbers(self) -> [f64; 4] {
        [self.mean, self.doubt, self.amplitude, self.noise]
    }

    fn of(numbers: &[f64]) -> Self {
        Self { mean: numbers[0], doubt: numbers[1], amplitude: numbers[2], noise: numbers[3] }
    }
}

/// The plate at one point.
pub struct Claim {
    pub reading: Reading,
    /// Its part in the answer, above 0 and up to 1. The experts have the rest.
    pub share: f64,
    /// That of the nodes there.
    pub spacing: f64,
}

pub struct Plate {
    /// From coarse to fine. Where a level has all the nodes around a point, it says all that the
    /// coarser ones do.
    levels: Vec<(Arc<Lattice>, Vec<Coefficients>)>,
}

impl Plate {
    /// Through the `evidence`, which has a reading for each of the mesh's nodes.
    fn new(mesh: &Mesh, evidence: &[Reading], stiffness: f64, stop: &Stop) -> Result<Self> {
        ensure!(
            evidence.len() == mesh.nodes().count() && (0.01..=10.0).contains(&stiffness),
            "A plate needs a reading for each node, and a stiffness from 0.01 to 10."
        );
        let (mut levels, mut rest) = (Vec::<(Arc<Lattice>, Vec<Coefficients>)>::new(), evidence);
        for level in &mesh.levels {
            let mut values = match levels.last() {
                Some((coarser, values)) => level.lattice.refined(coarser, values),
                None => vec![Coefficients::default(); level.lattice.len()],
            };
            let own;
            (own, rest) = rest.split_at(level.nodes.len());
            relax::draw(level, own, stiffness, &mut values, stop)?;
            levels.push((level.lattice.clone(), values));
        }
        Ok(Self { levels })
    }

    /// One for each mesh and its evidence, and their stiffness.
    ///
    /// Unless that is given, it is the greatest that stays true to the evidence, by Morozov's
    /// discrepancy principle. It is zero, with no plates, if the experts know more than a plate can,
    /// as they do of a smooth function without noise.
    pub fn draw(
        drafts: &[(&Mesh, &[Reading])],
        given: Option<f64>,
        stop: &Stop,
    ) -> Result<(f64, Vec<Self>)> {
        for stiffness in STIFFNESSES.map(|own| given.unwrap_or(own)) {
            let (mut plates, mut sum, mut total) = (Vec::new(), 0.0, 0.0);
            for &(mesh, evidence) in drafts {
                let plate = Self::new(mesh, evidence, stiffness, stop)?;
                for (at, read) in mesh.nodes().zip(evidence).step_by(evidence.len() / CHECKED + 1) {
                    if let Some(Claim { reading, share, .. }) = plate.at(at) {
                        let std = reading.doubt * reading.amplitude;
                        sum += share * ((reading.mean - read.mean) / std).powi(2).min(1.0);
                        total += share;
                    }
                }
                plates.push(plate);
            }
            if given.is_some() || sum <= DISCREPANCY * total {
                return Ok((stiffness, plates));
            }
        }
        Ok((0.0, Vec::new()))
    }

    /// None where the experts speak alone.
    #[inline]
    pub fn at(&self, point: [f64; 2]) -> Option<Claim> {
        let (spacing, values) = self.levels.iter().rev().find_map(|(lattice, values)| {
            Some((lattice.spacing(), lattice.interpolate(values, point)?))
        })?;
        let share = ramp(values[4], TAKEOVER);
        (share > 0.0).then(|| Claim { reading: Reading::of(&values), share, spacing })
    }
}

/// From 0 to 1 across a range, with no slope or curvature at either end.
pub fn ramp(x: f64, [from, to]: [f64; 2]) -> f64 {
    let t = ((x - from) / (to - from)).clamp(0.0, 1.0);
    t * t * t * (10.0 + t * (6.0 * t - 15.0))
}
