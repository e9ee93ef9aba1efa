//! Runs work on a thread pool while the calling thread reports progress and watches for interrupts.

use std::cell::Cell;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::error::{Error, Result};
use crate::{memory, parallel};

const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// A private pool of `threads` workers, shared by every caller that asks for as many.
///
/// A forked child inherits pools whose workers do not exist, so pools are kept by process.
/// The stale ones are never dropped: that would touch locks the parent's workers may hold.
pub fn pool(threads: usize) -> Result<Arc<ThreadPool>> {
    static POOLS: Mutex<Vec<(u32, usize, Arc<ThreadPool>)>> = Mutex::new(Vec::new());
    let process = std::process::id();
    let mut pools = POOLS.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some((.., pool)) = pools.iter().find(|p| (p.0, p.1) == (process, threads)) {
        return Ok(pool.clone());
    }
    let builder = ThreadPoolBuilder::new().num_threads(threads);
    let pool = Arc::new(builder.thread_name(|i| format!("palmgp-{i}")).build()?);
    pools.push((process, threads, pool.clone()));
    Ok(pool)
}

/// Tells running work to give up.
pub struct Stop {
    is_asked: AtomicBool,
    /// How often memory had run out when the work began.
    failures: usize,
}

impl Default for Stop {
    fn default() -> Self {
        Self { is_asked: AtomicBool::new(false), failures: memory::failures() }
    }
}

impl Stop {
    pub fn check(&self) -> Result<()> {
        if memory::failures() != self.failures {
            return Err(Error::OutOfMemory);
        }
        if self.is_asked.load(Relaxed) {
            return Err(Error::Stopped);
        }
        Ok(())
    }
}

/// Where the items of a [`Runtime::map`] run.
#[derive(Clone, Copy, PartialEq)]
pub enum Place {
    Pool,
    /// One by one on the calling thread: for tiny jobs, and for code that is not thread-safe.
    Caller,
}

/// Called on the calling thread with the share of the work done. An error stops the work.
pub type Watch<'a> = &'a dyn Fn(f64) -> Result<()>;

type Task<'a> = Box<dyn FnOnce(&Stop) -> Result<()> + Send + 'a>;

/// One call's threads, progress and interruption.
pub struct Runtime<'a> {
    pool: Arc<ThreadPool>,
    watch: Watch<'a>,
    span: Cell<(f64, f64)>,
    last_poll: Cell<Instant>,
    failures: usize,
}

impl<'a> Runtime<'a> {
    pub fn new(pool: Arc<ThreadPool>, watch: Watch<'a>) -> Self {
        let failures = memory::failures();
        Self {
            pool,
            watch,
            failures,
            span: Cell::new((0.0, 0.0)),
            last_poll: Cell::new(Instant::now()),
        }
    }

    /// A runtime that nobody watches.
    pub fn unwatched(threads: usize) -> Result<Self> {
        Ok(Self::new(pool(threads)?, &|_| Ok(())))
    }

    pub fn threads(&self) -> usize {
        self.pool.current_num_threads()
    }

    /// Makes the next `map` move the reported progress from `from` to `to`.
    pub fn span(&self, from: f64, to: f64) {
        self.span.set((from, to));
    }

    /// Runs `work`, which may use rayon and should check its [`Stop`] now and then.
    pub fn run<T: Send>(&self, work: impl FnOnce(&Stop) -> Result<T> + Send) -> Result<T> {
        self.supervise(work, &|| 0.0)
    }

    /// Returns `item(0)`, …, `item(count - 1)`, or an error that one of them gave.
    pub fn map<T: Send>(
        &self,
        place: Place,
        count: usize,
        item: impl Fn(usize, &Stop) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let results = if place == Place::Caller {
            let stop = self.stop();
            let step = |index| {
                self.poll(index as f64 / count as f64).and(stop.check())?;
                item(index, &stop)
            };
            (0..count).map(step).collect()
        } else {
            let done = AtomicUsize::new(0);
            let work = |stop: &Stop| {
                parallel::map(count, |index| {
                    stop.check()?;
                    let result = item(index, stop);
                    done.fetch_add(1, Relaxed);
                    result
                })
            };
            self.supervise(work, &|| done.load(Relaxed) as f64 / count.max(1) as f64)
        };
        let (_, end) = self.span.get();
        self.span(end, end);
        results
    }

    fn stop(&self) -> Stop {
        Stop { failures: self.failures, ..Stop::default() }
    }

    fn supervise<T: Send>(
        &self,
        work: impl FnOnce(&Stop) -> Result<T> + Send,
        progress: &dyn Fn() -> f64,
    ) -> Result<T> {
        let mut value = None;
        self.wait(Box::new(|stop| work(stop).map(|done| value = Some(done))), progress)?;
        value.ok_or(Error::Stopped)
    }

    fn wait(&self, work: Task, progress: &dyn Fn() -> f64) -> Result<()> {
        let stop = &self.stop();
        let (sender, receiver) = mpsc::channel();
        self.pool.in_place_scope(|scope| {
            scope.spawn(move |_| drop(sender.send(stop.check().and_then(|()| work(stop)))));
            loop {
                if let Err(error) = self.poll(progress()) {
                    stop.is_asked.store(true, Relaxed);
                    return Err(error);
                }
                match receiver.recv_timeout(POLL_INTERVAL) {
                    Ok(result) => return result,
                    Err(RecvTimeoutError::Timeout) => {}
                    // The work panicked, and leaving the scope resumes that panic.
                    Err(RecvTimeoutError::Disconnected) => return Err(Error::Stopped),
                }
            }
        })
    }

    fn poll(&self, done: f64) -> Result<()> {
        if self.last_poll.get().elapsed() < POLL_INTERVAL {
            return Ok(());
        }
        self.last_poll.set(Instant::now());
        let (from, to) = self.span.get();
        (self.watch)(from + (to - from) * done)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn map_keeps_order_in_either_place() {
        let runtime = Runtime::unwatched(3).unwrap();
        for place in [Place::Pool, Place::Caller] {
            let squares = runtime.map(place, 100, |i, _| Ok(i * i)).unwrap();
            assert_eq!(squares, (0..100).map(|i| i * i).collect::<Vec<_>>());
        }
    }

    #[test]
    fn an_error_from_the_watcher_stops_endless_work() {
        let watch = |_| Err(Error::Invalid("interrupted".into()));
        let runtime = Runtime::new(pool(2).unwrap(), &watch);
        let result: Result<()> = runtime.run(|stop| {
            loop {
                stop.check()?;
            }
        });
        assert_eq!(result.unwrap_err().to_string(), "interrupted");
    }
}
