//! Factorises the covariance matrix of some rows.

use crate::data::Dataset;
use crate::error::{Error, Result};
use crate::kernel::Covariance;
use crate::linalg::{Cholesky, Square};

/// The least jitter, relative to the amplitude: about a thousand units of rounding error.
const JITTER: f64 = 3e-13;
/// Each failed factorisation multiplies the jitter by ten, this many times at most.
const RETRIES: i32 = 10;

/// Factorises the matrix that `fill` returns, plus the rows' noise and as little jitter as will do.
/// Returns the factor and the jitter, relative to the amplitude.
pub fn factorize(
    covariance: &Covariance,
    data: &Dataset,
    rows: &[u32],
    fill: impl Fn() -> Square,
) -> Result<(Cholesky, f64)> {
    let attempt = |retry| {
        let jitter = JITTER * 10f64.powi(retry);
        let mut gram = fill();
        for (j, &row) in rows.iter().enumerate() {
            let noise = data.noise(row).variance(covariance.nugget());
            gram.column_mut(j)[j] += noise + jitter * covariance.amplitude();
        }
        gram.cholesky().map(|factor| (factor, jitter))
    };
    (0..=RETRIES).find_map(attempt).ok_or(Error::NotPositiveDefinite { rows: rows.len() })
}
