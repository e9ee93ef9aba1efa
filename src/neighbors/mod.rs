//! Finding nearby points.

mod branch;
mod cluster;
mod packet;
mod partition;
mod tree;

pub use packet::{Leaf, PACKET, Visitor, lesser, scan};
pub use partition::Partition;
pub use tree::{Hole, LEAF, Neighbor, Tree};
