//! Where a plate has its nodes. Each level halves the spacing, in a band along the rims of the gaps.

use std::sync::Arc;

use super::lattice::{FURTHEST, Key, Lattice, coordinates, grown, key, parents, sorted};
use super::{TAKEOVER, ramp};
use crate::error::Result;
use crate::parallel;
use crate::points::Bounds;
use crate::runtime::Stop;

/// A node's hold rises across this range of depths, in spacings.
const HOLD: [f64; 2] = [1.0, 2.0];
/// Nodes that lie deeper than this are left to the coarser levels.
const DEEPEST: f64 = 6.0;
/// On the coarsest level the hold fades again across these depths, and the nodes end at the last.
const FAR: [f64; 2] = [3.0, 5.0];
const MARGIN: i64 = 8;
/// The points that one thread surveys at a time.
const BATCH: usize = 512;
/// The membranes reach so many times the depth, and far less within so many grains of the data.
const SPREAD: f64 = 4.0;
const LOCAL: f64 = 10.0;

/// What lies around a point.
#[derive(Clone, Copy, Default)]
pub struct Ground {
    /// The distance to the data.
    pub depth: f64,
    /// The experts there agree over shorter distances than this, so no nodes need be closer.
    pub grain: f64,
}

pub type Survey<'a> = dyn Fn(&[[f64; 2]], f64) -> Vec<Option<Ground>> + Sync + 'a;

/// No level is added that would go beyond either.
#[derive(Clone, Copy)]
pub struct Budget {
    /// In all the levels.
    pub nodes: usize,
    /// The points that are considered for one.
    pub surveyed: usize,
}

/// One at which the experts are asked.
pub(super) struct Node {
    pub slot: usize,
    /// In spacings, and beyond the part of the gap that the experts bridge by themselves.
    pub depth: f64,
    pub hold: f64,
    /// L, for the membranes, in spacings.
    pub reach: f64,
}

pub(super) struct Level {
    /// The nodes, and all that they and the finer levels bear on.
    pub lattice: Arc<Lattice>,
    pub nodes: Vec<Node>,
}

pub struct Mesh {
    /// From coarse to fine.
    pub(super) levels: Vec<Level>,
}

impl Mesh {
    /// For the data within some `bounds`.
    ///
    /// `survey` is given a few neighbouring points and the spacing of the nodes. It may give None
    /// where no gap comes within three spacings.
    pub fn new(bounds: &Bounds, survey: &Survey, budget: Budget, stop: &Stop) -> Result<Self> {
        let mut spacing =
            (bounds.width(0).max(bounds.width(1)).max(1e-9) / 2.0).log2().ceil().exp2();
        let extent = bounds.low.iter().chain(&bounds.high).fold(spacing, |a, b| a.max(b.abs()));
        let [rows, columns] = [0, 1].map(|axis| {
            let [low, high] = [&bounds.low, &bounds.high].map(|end| (end[axis] / spacing) as i64);
            low - MARGIN..=high + MARGIN
        });
        let mut keys: Vec<Key> =
            rows.flat_map(|i| columns.clone().map(move |j| key([i, j]))).collect();
        let (mut found, mut count) = (Vec::new(), 0);
        while (1..=budget.surveyed).contains(&keys.len()) && 32.0 * extent < FURTHEST * spacing {
            let batches: Vec<&[Key]> = keys.chunks(BATCH).collect();
            let surveyed = parallel::concat(&parallel::map(batches.len(), |b| {
                stop.check()?;
                let place = |&key: &Key| coordinates(key).map(|at| at as f64 * spacing);
                let grounds = survey(&batches[b].iter().map(place).collect::<Vec<_>>(), spacing);
                let in_spacings = |(&key, ground): (&Key, Option<Ground>)| {
                    let Ground { depth, grain } = ground?;
                    Some((key, Ground { depth: depth / spacing, grain: grain / spacing }))
                };
                Ok(batches[b].iter().zip(grounds).filter_map(in_spacings).collect())
            })?);
            let (mut nodes, mut finer) = (Vec::new(), Vec::new());
            parallel::join(
                &mut || {
                    nodes = if found.is_empty() { surveyed.clone() } else { in_gaps(&surveyed) };
                    Ok(())
                },
                &mut || {
                    finer = children(&surveyed);
                    Ok(())
                },
            )?;
            count += nodes.len();
            if count > budget.nodes && !found.is_empty() {
                break;
            }
            found.push((spacing, nodes));
            (spacing, keys) = (spacing / 2.0, finer);
        }

        // A node bears on the points within two spacings, and those need two more.
        let mut keys = parallel::map(found.len(), |level| {
            Ok(grown(&found[level].1.iter().map(|node| node.0).collect::<Vec<_>>(), 3))
        })?;
        for level in (1..keys.len()).rev() {
            keys[level - 1] = sorted([&keys[level - 1][..], &parents(&keys[level])].concat());
        }
        let mut levels = parallel::map(found.len(), |level| {
            let (spacing, nodes) = &found[level];
            let lattice = Arc::new(Lattice::new(*spacing, keys[level].clone()));
            let node = |&(key, Ground { depth, grain }): &(Key, Ground)| {
                let fading = if level == 0 { ramp(depth, FAR) } else { 0.0 };
                let (slot, hold) = (lattice.slot(key)?, ramp(depth, HOLD) - fading);
                let depth = (depth - grain / 2.0).max(0.01);
                let reach = SPREAD * depth * depth / (depth + LOCAL * grain);
                Some(Node { slot, depth, hold, reach })
            };
            Ok(Level { nodes: nodes.iter().filter_map(node).collect(), lattice })
        })?;
        levels.retain(|level| level.lattice.len() > 0);
        Ok(Self { levels })
    }

    /// Whether any node lies deep enough for a plate to be worth drawing.
    pub fn has_gaps(&self) -> bool {
        self.levels.iter().any(|level| level.nodes.iter().any(|node| node.hold > TAKEOVER[1]))
    }

    /// The points at which the experts are to be asked.
    pub fn nodes(&self) -> impl Iterator<Item = [f64; 2]> {
        let places = self.levels.iter().map(|level| (&level.lattice, level.nodes.iter()));
        places.flat_map(|(lattice, nodes)| nodes.map(|node| lattice.place(node.slot)))
    }
}

/// The nodes that have a hold and are not too deep, and two rings around them.
fn in_gaps(surveyed: &[(Key, Ground)]) -> Vec<(Key, Ground)> {
    let shallow = || surveyed.iter().copied().filter(|node| node.1.depth < DEEPEST);
    let holding = shallow().filter(|(_, ground)| ground.depth > HOLD[0] && ground.grain <= 1.0);
    let around = grown(&holding.map(|node| node.0).collect::<Vec<_>>(), 2);
    let mut around = around.into_iter().peekable();
    let is_around = |&(key, _): &(Key, Ground)| {
        while around.next_if(|&next| next < key).is_some() {}
        around.peek() == Some(&key)
    };
    shallow().filter(is_around).collect()
}

/// The nodes of the next level that are worth a survey.
fn children(surveyed: &[(Key, Ground)]) -> Vec<Key> {
    let is_open = |node: &&(Key, Ground)| node.1.depth < DEEPEST / 2.0 + 1.0 && node.1.grain <= 0.5;
    let quarters = |&(own, _): &(Key, Ground)| {
        let [i, j] = coordinates(own);
        [[0, 0], [0, 1], [1, 0], [1, 1]].map(|[a, b]| key([2 * i + a, 2 * j + b]))
    };
    sorted(surveyed.iter().filter(is_open).flat_map(quarters).collect())
}
