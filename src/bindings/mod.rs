//! The module `palmgp._core`: the only code that knows Python.
//!
//! Its interface is typed in `python/palmgp/_core.pyi`.

mod arrays;
mod data;
mod ensemble;
mod errors;
mod experts;
mod job;
mod layout;
mod learning;
mod plugin;
mod raster;
mod settings;

use pyo3::prelude::*;

#[pymodule]
mod _core {
    #[pymodule_export]
    use super::{
        data::{Coding, Dataset, Rows, product},
        ensemble::Ensemble,
        job::Job,
        layout::{Layout, maximin},
        learning::{contrasts, innovations, learn, predict_locally, trial},
        raster::{Filler, Grid, Pyramid},
    };
}
