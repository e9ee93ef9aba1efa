//! Solves for one level's coefficients. The coarser level holds it on the deep side.
//!
//! The mean and the doubt are plates. The amplitude and the noise are membranes, which never
//! overshoot: a − ∇·(L² ∇a) = e, with L in step with the depth. So the roughness of one spot on
//! the rim counts beside it, and that of the whole rim counts far from it.

use super::mesh::{Level, Node};
use super::{Coefficients, Reading};
use crate::error::Result;
use crate::parallel;
use crate::runtime::Stop;

/// The doubt's stiffness as a share of the mean's. It rises from the rim as a power of the depth,
/// which a stiffer plate would flatten.
const OF_DOUBT: f64 = 0.6;
/// The solver takes this many steps, and damps errors down to this share of the largest eigenvalue.
/// The coarser level has dealt with smoother ones.
const STEPS: usize = 36;
const LOWEST: f64 = 0.005;
/// A node is beside the data if it is no deeper than this, in spacings.
const SHALLOW: f64 = 0.25;
/// No standard deviation falls below this share of the experts'.
const LEAST: f64 = 0.02;

/// The nodes that one thread takes at a time.
const SHARE: usize = 1024;

type Four = [f64; 4];

/// The equation of one node.
#[derive(Clone, Copy, Default)]
struct Row {
    slot: u32,
    /// A neighbour that takes no part is the node itself.
    beside: [u32; 4],
    /// L² on the way to each.
    tensions: Four,
    target: Four,
    /// Of the evidence, for the two plates.
    weights: [f64; 2],
    /// The reciprocals of the sums of the equations' absolute coefficients.
    scales: Four,
}

/// `values` holds what the coarser levels say, and is corrected at the level's nodes.
pub fn draw(
    level: &Level,
    evidence: &[Reading],
    stiffness: f64,
    values: &mut [Coefficients],
    stop: &Stop,
) -> Result<()> {
    let mut reaches: Vec<Option<f64>> = vec![None; values.len()];
    let mut x: Vec<Four> = values.iter().map(|own| Reading::of(own).numbers()).collect();
    for (node, reading) in level.nodes.iter().zip(evidence) {
        (reaches[node.slot], x[node.slot]) = (Some(node.reach), reading.numbers());
    }
    let takes_part = |slot: &usize| reaches[*slot].is_some() || values[*slot][4] > 0.5;
    let beside: Vec<[u32; 4]> = parallel::collect(values.len(), |slot| {
        let others = level.lattice.beside(slot).map(|other| other.filter(takes_part));
        others.map(|other| other.filter(|_| takes_part(&slot)).unwrap_or(slot) as u32)
    });
    // Only a node with all its neighbours has a curvature, so the plate's edges are free. Nor has
    // one beside the data, where a coarse lattice would take rough ground for a slope.
    let mut is_afloat = vec![true; values.len()];
    level.nodes.iter().for_each(|node| is_afloat[node.slot] = node.depth > SHALLOW);
    let is_inner = |(slot, own): (usize, &[u32; 4])| {
        is_afloat[slot]
            && own.iter().all(|&other| other as usize != slot && is_afloat[other as usize])
    };
    let is_inner: Vec<bool> = beside.iter().enumerate().map(is_inner).collect();

    let rows: Vec<Row> = parallel::collect(level.nodes.len(), |i| {
        let Node { slot, depth, reach, .. } = level.nodes[i];
        let (beside, mut target) = (beside[slot], x[slot]);
        let others = beside.map(|other| Some(other as usize).filter(|&other| other != slot));
        // A B-spline passes a sixth of its curvature above its coefficients.
        if depth > 2.0 * SHALLOW
            && others.iter().all(|other| other.is_some_and(|at| reaches[at].is_some()))
        {
            target[0] -= laplacian(&x, slot, beside)[0] / 6.0;
        }
        let tension = |other: usize| reach * reaches[other].unwrap_or(reach);
        let tensions = others.map(|other| other.map_or(0.0, tension));
        let weights = [1.0, OF_DOUBT].map(|share| (share * stiffness * depth).powi(-4));
        let inner = others.iter().flatten().filter(|&&other| is_inner[other]).count();
        let bending = 8.0 * (inner as f64 + 4.0 * f64::from(is_inner[slot]));
        let pull = 1.0 + 2.0 * tensions.iter().sum::<f64>();
        let scales = [bending + weights[0], bending + weights[1], pull, pull].map(f64::recip);
        Row { slot: slot as u32, beside, tensions, target, weights, scales }
    });
    for row in &rows {
        let (slot, coarser) = (row.slot as usize, &values[row.slot as usize]);
        x[slot] = if coarser[4] > 0.9 { Reading::of(coarser).numbers() } else { row.target };
    }

    solve(&rows, (&beside, &is_inner), &mut x, stop)?;
    for (node, row) in level.nodes.iter().zip(&rows) {
        let [mean, rest @ ..] = x[node.slot];
        let [doubt, amplitude, noise] = [0, 1, 2].map(|i| rest[i].max(LEAST * row.target[i + 1]));
        values[node.slot] = [mean, doubt, amplitude, noise, node.hold];
    }
    Ok(())
}

#[inline]
fn laplacian<const N: usize>(x: &[[f64; N]], slot: usize, beside: [u32; 4]) -> [f64; 2] {
    let (own, others) = (&x[slot], beside.map(|other| &x[other as usize]));
    [0, 1].map(|i| others.iter().map(|other| other[i] - own[i]).sum())
}

/// Chebyshev's iteration (Saad, 2003, algorithm 12.1). It takes no sums over all the nodes, so a
/// change in the evidence stays local.
fn solve(
    rows: &[Row],
    (beside, is_inner): (&[[u32; 4]], &[bool]),
    x: &mut [Four],
    stop: &Stop,
) -> Result<()> {
    let (middle, half) = ((1.0 + LOWEST) / 2.0, (1.0 - LOWEST) / 2.0);
    let (mut rho, mut momentum, mut gain) = (half / middle, 0.0, middle.recip());
    let (mut steps, mut bends) = (vec![Four::default(); rows.len()], vec![[0.0; 2]; x.len()]);
    for _ in 0..STEPS {
        stop.check()?;
        parallel::chunks(&mut bends, SHARE, &|chunk, own| {
            for (bend, slot) in own.iter_mut().zip(chunk * SHARE..) {
                if is_inner[slot] {
                    *bend = laplacian(x, slot, beside[slot]);
                }
            }
        });
        parallel::chunks(&mut steps, SHARE, &|chunk, own| {
            for (step, row) in own.iter_mut().zip(&rows[chunk * SHARE..]) {
                let residuals = residuals(row, x, &bends);
                *step =
                    [0, 1, 2, 3].map(|i| momentum * step[i] + gain * row.scales[i] * residuals[i]);
            }
        });
        for (row, step) in rows.iter().zip(&steps) {
            x[row.slot as usize].iter_mut().zip(step).for_each(|(x, step)| *x += step);
        }
        let next = (2.0 * middle / half - rho).recip();
        (rho, momentum, gain) = (next, next * rho, 2.0 * next / half);
    }
    Ok(())
}

#[inline]
fn residuals(row: &Row, x: &[Four], bends: &[[f64; 2]]) -> Four {
    let (own, forces) = (&x[row.slot as usize], laplacian(bends, row.slot as usize, row.beside));
    let plate = |i: usize| row.weights[i] * (row.target[i] - own[i]) - forces[i];
    let membrane = |i: usize| {
        let pull = |side: usize| row.tensions[side] * (x[row.beside[side] as usize][i] - own[i]);
        row.target[i] - own[i] + pull(0) + pull(1) + pull(2) + pull(3)
    };
    [plate(0), plate(1), membrane(2), membrane(3)]
}
