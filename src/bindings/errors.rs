//! Errors across the boundary.

use pyo3::PyErr;
use pyo3::exceptions::{PyMemoryError, PyRuntimeError, PyValueError};

use crate::error::Error;

pyo3::import_exception!(palmgp._base.memory, NoRoomForThreads);

impl From<PyErr> for Error {
    fn from(error: PyErr) -> Self {
        Self::External(Box::new(error))
    }
}

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        match error {
            // An exception that began in Python comes back as itself, with its traceback.
            Error::External(inner) => match inner.downcast::<PyErr>() {
                Ok(original) => *original,
                Err(other) => PyRuntimeError::new_err(other.to_string()),
            },
            Error::Invalid(_) | Error::NotPositiveDefinite { .. } => {
                PyValueError::new_err(error.to_string())
            }
            Error::Threads(_) => NoRoomForThreads::new_err(error.to_string()),
            Error::OutOfMemory => PyMemoryError::new_err(error.to_string()),
            Error::Stopped => PyRuntimeError::new_err(error.to_string()),
        }
    }
}
