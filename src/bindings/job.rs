//! Runs the core without the GIL, while still answering Ctrl-C.

use pyo3::prelude::*;

use crate::error::Result;
use crate::runtime::{Runtime, pool};

/// How many threads a call may use, and whom to tell of its progress.
#[pyclass(frozen, module = "palmgp._core")]
pub struct Job {
    #[pyo3(get)]
    threads: usize,
    report: Option<Py<PyAny>>,
}

#[pymethods]
impl Job {
    #[new]
    #[pyo3(signature = (threads, report=None))]
    fn new(threads: usize, report: Option<Py<PyAny>>) -> Self {
        Self { threads: threads.max(1), report }
    }
}

impl Job {
    pub fn run<T: Send>(
        &self,
        py: Python,
        work: impl FnOnce(&Runtime) -> Result<T> + Send,
    ) -> PyResult<T> {
        super::memory::check()?;
        // The list of pools is locked only under the GIL, so a fork never inherits it locked.
        let pool = pool(self.threads)?;
        let watch = |done: f64| {
            Python::attach(|py| {
                py.check_signals()?;
                if let Some(report) = &self.report {
                    report.call1(py, (done,))?;
                }
                Ok(())
            })
        };
        Ok(py.detach(|| work(&Runtime::new(pool, &watch)))?)
    }
}
