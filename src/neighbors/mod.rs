//! Finding nearby points.

mod branch;
mod cluster;
mod leaf;
mod packet;
mod partition;
mod scan;
mod tree;

pub use leaf::{LEAF, Leaf};
pub use packet::{PACKET, Visitor};
pub use partition::Partition;
pub use scan::scan;
pub use tree::{Hole, Neighbor, Tree};
