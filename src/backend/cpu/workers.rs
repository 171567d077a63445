//! Spreads numbered tasks over threads and hands back their results in order.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::model::lattice::share;
use crate::{Error, Result};

/// Unoptimised kernels, as in the debug build of a program that uses the library, have frames of megabytes.
pub const STACK_BYTES: usize = (if cfg!(debug_assertions) { 16 } else { 2 }) << 20;

/// The calling thread works too: it is the only one that may talk to other ranks, so the time
/// loop cannot move into the pool.
#[derive(Clone)]
pub struct Workers {
    helpers: Option<Arc<ThreadPool>>,
}

impl Workers {
    pub const ONE: Self = Self { helpers: None };

    pub fn new(threads: usize) -> Result<Self> {
        if threads <= 1 {
            return Ok(Self::ONE);
        }
        let pool = ThreadPoolBuilder::new()
            .num_threads(threads - 1)
            .stack_size(STACK_BYTES);
        let pool = pool.build().map_err(|error| {
            Error::input(format!(
                "cannot start {threads} threads: {error}. Ask for fewer --threads"
            ))
        })?;
        Ok(Self {
            helpers: Some(Arc::new(pool)),
        })
    }

    pub fn threads(&self) -> usize {
        1 + self
            .helpers
            .as_ref()
            .map_or(0, |pool| pool.current_num_threads())
    }

    /// Runs `task` for each of `0..count`, and gives `collect` the results in that order.
    pub fn run<T: Send + Sync>(
        &self,
        count: usize,
        task: impl Fn(usize) -> T + Sync,
        mut collect: impl FnMut(T),
    ) {
        let Some(pool) = &self.helpers else {
            return (0..count).for_each(|index| collect(task(index)));
        };
        // Several batches a thread, so that fast cores can take more than slow ones.
        let batches: Vec<OnceLock<Vec<T>>> = (0..count.min(16 * self.threads()))
            .map(|_| OnceLock::new())
            .collect();
        let next = AtomicUsize::new(0);
        let work = || {
            loop {
                let index = next.fetch_add(1, Ordering::Relaxed);
                let Some(batch) = batches.get(index) else {
                    break;
                };
                batch.get_or_init(|| share(count, index, batches.len()).map(&task).collect());
            }
        };
        pool.in_place_scope(|scope| {
            (1..self.threads().min(count)).for_each(|_| scope.spawn(|_| work()));
            work();
        });
        batches
            .into_iter()
            .filter_map(OnceLock::into_inner)
            .flatten()
            .for_each(collect);
    }
}
