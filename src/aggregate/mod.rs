//! Which experts speak at a point, how much each counts, and how their errors are related.
//!
//! Nothing here knows any concrete expert.

mod blend;
mod correlation;
mod derivative;
mod empirical;
mod estimate;
mod window;

pub use blend::{Blend, Vote};
pub use correlation::Correlation;
pub use derivative::Differentiator;
pub use estimate::{Party, correlate};
pub use window::{Routes, Window};
