//! The core of palmgp: precision aggregated local models.
//!
//! Many small [`expert`]s are fitted once, each to the rows that a [`design`] gives it, and an
//! [`ensemble`] blends their predictions by the rules in [`aggregate`]. The Python package decides
//! the settings; this crate searches, factorises and blends.
//!
//! Each module uses only those in its own group or a later one.

#![deny(unsafe_code)]

#[cfg(feature = "python")]
mod bindings;

pub mod ensemble;
pub mod raster;

pub mod aggregate;
pub mod plate;

pub mod expert;

pub mod design;

pub mod data;
pub mod error;
pub mod kernel;
pub mod linalg;
pub mod memory;
pub mod neighbors;
pub mod parallel;
pub mod points;
pub mod random;
pub mod runtime;
pub mod simd;

#[cfg(test)]
mod testing;
