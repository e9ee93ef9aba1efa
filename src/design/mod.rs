//! Where experts sit, and which rows each one sees.

mod alc;
mod centers;
mod gaps;
mod layout;
mod maximin;
mod plane;
mod pools;
mod select;

pub use alc::Alc;
pub use centers::spacings;
pub use gaps::Globe;
pub use layout::Layout;
pub use maximin::maximin;
pub use pools::{Pools, pools};
pub use select::{Design, Method, Site};
