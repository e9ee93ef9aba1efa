//! Active learning Cohn: greedily picks the rows that most reduce the variance at some targets.
//!
//! Observing candidate c lowers the variance at target t by cov(t, c)² / var(c), both conditional
//! on the rows picked so far. A pick adds one row to a Cholesky factor, and that row updates every
//! such variance and covariance, so nothing is refitted.

use std::sync::Arc;

use pulp::Simd;

use crate::data::RowNoise;
use crate::error::Result;
use crate::kernel::{Covariance, Embedded};
use crate::points::Points;
use crate::runtime::Stop;
use crate::simd::{Best, padded, vectors, vectors_mut};

/// The least noise assumed, relative to the amplitude. Below it the gains are rounding error.
const NOISE_FLOOR: f64 = 1e-10;

#[derive(Clone)]
pub struct Alc {
    pub covariance: Arc<Covariance>,
    /// How many of the nearest rows are taken without question.
    pub start: usize,
    /// How many of the nearest rows are candidates.
    pub nearest: usize,
    /// About how many further candidates come from every scale and direction.
    pub far: usize,
}

impl Alc {
    /// The positions of `size` of the `candidates`, in the order picked. The first `start` are
    /// taken as they come.
    pub(super) fn choose(
        &self,
        candidates: &Points,
        noise: impl Iterator<Item = RowNoise>,
        targets: &Points,
        (start, size): (usize, usize),
        stop: &Stop,
    ) -> Result<Vec<usize>> {
        let (covariance, count) = (&*self.covariance, candidates.len());
        if count <= size {
            return Ok((0..count).collect());
        }
        // The targets come first, since every candidate's update needs theirs.
        let first = targets.len();
        let all: Vec<&[f64]> = targets.rows().chain(candidates.rows()).collect();
        let points = Embedded::new(covariance, targets.row(0), all.into_iter());
        let (width, tiles) = (padded(points.len()), points.len().div_ceil(TILE));
        let (mut row, mut spare) = (vec![0.0; tiles * TILE], vec![0.0; width]);

        let amplitude = covariance.amplitude();
        let floor = NOISE_FLOOR * amplitude;
        let mut state = State {
            factor: vec![Tile::default(); tiles * size],
            links: vec![Tile::default(); tiles * targets.len()],
            variances: vec![Tile::default(); tiles],
            penalties: vec![Tile([f64::NEG_INFINITY; TILE]); tiles],
            gains: vec![Tile::default(); tiles],
            floor,
        };
        for (at, noise) in (first..).zip(noise) {
            let variance = amplitude + noise.variance(covariance.nugget()).max(floor);
            state.variances[at / TILE].0[at % TILE] = variance;
            state.penalties[at / TILE].0[at % TILE] = 0.0;
        }
        for t in 0..targets.len() {
            covariance.column(&points, t, &mut row[..width], &mut spare);
            let links = state.links[t..].iter_mut().step_by(targets.len());
            links.zip(row.as_chunks().0).for_each(|(link, values)| link.0 = *values);
        }

        let mut picks: Vec<usize> = Vec::with_capacity(size);
        // With nothing picked, the first step only finds the gains.
        row.fill(0.0);
        let mut best = observe(&mut state, &row, first, 0);
        loop {
            stop.check()?;
            let pick = if picks.len() < start { first + picks.len() } else { best };
            picks.push(pick - first);
            if picks.len() == size {
                return Ok(picks);
            }
            state.penalties[pick / TILE].0[pick % TILE] = f64::NEG_INFINITY;
            covariance.column(&points, pick, &mut row[..width], &mut spare);
            best = observe(&mut state, &row, pick, picks.len() - 1);
        }
    }
}

/// The points that one pass keeps in registers.
const TILE: usize = 32;

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Tile([f64; TILE]);

/// Of all the points, given the picks so far. Each list is stored tile by tile.
struct State {
    /// The rows of the Cholesky factor.
    factor: Vec<Tile>,
    /// The covariances with each target.
    links: Vec<Tile>,
    variances: Vec<Tile>,
    /// Zero for a point that may be picked, and otherwise minus infinity.
    penalties: Vec<Tile>,
    gains: Vec<Tile>,
    floor: f64,
}

/// Conditions on the point `pick`, whose prior covariances are in `row`, after `done` others.
/// Returns the point that gains most now, the first among equals.
#[pulp::with_simd(observe = Best)]
#[inline(always)]
fn observe_with<'a, S: Simd>(
    simd: S,
    state: &'a mut State,
    row: &'a [f64],
    pick: usize,
    done: usize,
) -> usize {
    let State { factor, links, variances, penalties, gains, floor } = state;
    let (size, targets) = (factor.len() / gains.len(), links.len() / gains.len());
    let (home, lane) = (pick / TILE, pick % TILE);
    let weights: Vec<f64> = factor[home * size..][..done].iter().map(|own| own.0[lane]).collect();
    let scale = variances[home].0[lane].max(*floor).sqrt().recip();
    let (mut pulls, mut most) = (Vec::with_capacity(targets), simd.splat_f64s(f64::NEG_INFINITY));
    for (tile, prior) in row.as_chunks::<TILE>().0.iter().enumerate() {
        let (mut new, earlier) = (*prior, &mut factor[tile * size..][..=done]);
        for (&weight, known) in weights.iter().zip(&*earlier) {
            let weight = simd.splat_f64s(weight);
            for (new, &known) in vectors_mut::<S>(&mut new).iter_mut().zip(vectors::<S>(&known.0)) {
                *new = simd.negate_mul_add_e_f64s(weight, known, *new);
            }
        }
        let own = &mut earlier[done].0;
        for (to, &new) in vectors_mut::<S>(own).iter_mut().zip(vectors::<S>(&new)) {
            *to = simd.mul_f64s(new, simd.splat_f64s(scale));
        }
        if pulls.len() < targets {
            // A tile with some candidates comes after, or is, the last with any targets.
            pulls.extend_from_slice(&own[..TILE.min(targets - pulls.len())]);
        }
        for (i, &new) in vectors::<S>(own).iter().enumerate() {
            let mut squares = simd.splat_f64s(0.0);
            for (link, &pull) in links[tile * targets..].iter_mut().zip(&pulls) {
                let link = &mut vectors_mut::<S>(&mut link.0)[i];
                *link = simd.negate_mul_add_e_f64s(simd.splat_f64s(pull), new, *link);
                squares = simd.mul_add_e_f64s(*link, *link, squares);
            }
            let variance = &mut vectors_mut::<S>(&mut variances[tile].0)[i];
            *variance = simd.negate_mul_add_e_f64s(new, new, *variance);
            let gain = simd.div_f64s(squares, simd.max_f64s(*variance, simd.splat_f64s(*floor)));
            let gain = simd.add_f64s(gain, vectors::<S>(&penalties[tile].0)[i]);
            (vectors_mut::<S>(&mut gains[tile].0)[i], most) = (gain, simd.max_f64s(gain, most));
        }
    }
    let most = simd.reduce_max_f64s(most);
    for (tile, (gains, penalties)) in gains.iter().zip(&*penalties).enumerate() {
        // Without a number among the gains, the first that is free will do.
        let is_best =
            |i: usize| (penalties.0[i] == 0.0) & ((gains.0[i] == most) | !most.is_finite());
        if (0..TILE).fold(false, |any, i| any | is_best(i)) {
            return tile * TILE + (0..TILE).position(is_best).unwrap_or(0);
        }
    }
    pick
}
