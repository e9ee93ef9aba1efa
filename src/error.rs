//! What can go wrong in the core.

/// A failure in the core. Each message names the cause and, where there is one, the cure.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// An argument has the wrong shape or value.
    #[error("{0}")]
    Invalid(String),
    /// A covariance matrix could not be factorised, even with added jitter.
    #[error(
        "The covariance matrix of {rows} rows is not positive definite. \
         Allow some noise, or use a shorter lengthscale."
    )]
    NotPositiveDefinite { rows: usize },
    /// The operating system refused to start the worker threads.
    #[error("Could not start worker threads ({0}). Use a smaller n_jobs.")]
    Threads(#[from] rayon::ThreadPoolBuildError),
    /// The system refused an allocation.
    #[error("There is not enough memory. Free some, or use fewer rows, columns or threads.")]
    OutOfMemory,
    /// The work was abandoned because it was interrupted, or another part of it failed.
    #[error("The work was stopped.")]
    Stopped,
    /// An error raised by the caller's own code: an expert, or a progress callback.
    #[error(transparent)]
    External(Box<dyn std::error::Error + Send + Sync>),
}

pub type Result<T> = std::result::Result<T, Error>;

/// Returns [`Error::Invalid`] with a formatted message unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::error::Error::Invalid(format!($($message)+)));
        }
    };
}
pub(crate) use ensure;
