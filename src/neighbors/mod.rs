//! Finding nearby points.

mod branch;
mod cluster;
mod partition;
mod tree;

pub use partition::Partition;
pub use tree::{Hole, Neighbor, Tree};
