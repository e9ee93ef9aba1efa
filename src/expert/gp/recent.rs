//! The last few factors that were rebuilt, for experts that could not keep their own.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use super::posterior::Posterior;
use crate::error::Result;

/// The most factors held, and the most entries in them all: about 32 MB.
const MOST: usize = 128;
const MOST_ENTRIES: usize = 1 << 22;

#[derive(Default)]
pub struct Recent {
    tickets: AtomicU64,
    /// Newest first. Nobody waits for the lock: a forked child may have inherited it held.
    held: Mutex<VecDeque<(u64, Arc<Posterior>)>>,
}

impl Recent {
    /// A number that no other expert has.
    pub(super) fn ticket(&self) -> u64 {
        self.tickets.fetch_add(1, Relaxed)
    }

    pub(super) fn get(
        &self,
        ticket: u64,
        build: impl FnOnce() -> Result<Arc<Posterior>>,
    ) -> Result<Arc<Posterior>> {
        let held = self.held.try_lock().ok();
        if let Some(found) =
            held.and_then(|held| held.iter().find(|entry| entry.0 == ticket).cloned())
        {
            return Ok(found.1);
        }
        let posterior = build()?;
        if let Ok(mut held) = self.held.try_lock() {
            held.push_front((ticket, posterior.clone()));
            held.truncate((2 * MOST_ENTRIES / posterior.rows().pow(2)).min(MOST));
        }
        Ok(posterior)
    }
}
