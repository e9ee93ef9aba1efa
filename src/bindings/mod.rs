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
mod memory;
mod plate;
mod plugin;
mod raster;
mod settings;
mod tables;

use pyo3::prelude::*;

// PyO3 declares a module safe without the GIL unless told otherwise. This one is not: only the GIL
// keeps a fork from inheriting the list of pools locked (see `Job::run`).
#[pymodule(gil_used = true)]
mod _core {
    #[pymodule_export]
    use super::{
        data::{Coding, Dataset, Rows, product},
        ensemble::{Ensemble, Infill},
        job::Job,
        layout::{Layout, maximin, nearest},
        learning::{
            contrasts, innovation_weights, innovations, learn, predict_locally, trial,
            without_groups,
        },
        memory::{release, reserve},
        plate::{Mesh, Plate},
        raster::{Filler, Grid, Pyramid},
        tables::{loaded, order},
    };
}
