//! The threads that make a sweep's runs side by side.

use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use super::{Monitor, Outcome};
use crate::backend::Device;
use crate::communicator::Communicator;
use crate::simulation::{self, Heartbeat};

/// Each run keeps a few files open, and a process may have only so many.
const MAX_SIDE_BY_SIDE: usize = if cfg!(target_os = "macos") { 48 } else { 192 };

/// Runs that share a device, `width` of them at a time.
struct Batch<'a> {
    device: &'a Arc<dyn Device>,
    width: usize,
    runs: Vec<(usize, &'a mut Outcome)>,
}

/// Makes or resumes each run that has a device.
pub fn finish(
    outcomes: &mut [Outcome],
    devices: &[Option<Arc<dyn Device>>],
    monitor: &dyn Monitor,
) {
    let limits = outcomes
        .iter()
        .filter_map(|outcome| outcome.config.schedule.max_wall_time);
    let deadline = limits.min().map(|limit| Instant::now() + limit);
    let watch = Watch {
        monitor,
        deadline,
        index: 0,
        file: Path::new(""),
    };
    for (
        order,
        Batch {
            device,
            width,
            runs,
        },
    ) in batches(outcomes, devices).into_iter().enumerate()
    {
        let threads = width.min(runs.len());
        let queue = Mutex::new(runs.into_iter());
        let next = || queue.lock().ok()?.next();
        let work = || {
            // Even the shortest time limit lets the first runs make progress.
            let mut is_first = order == 0;
            while (std::mem::take(&mut is_first) || !watch.is_late())
                && !monitor.stop_wanted()
                && let Some((index, outcome)) = next()
            {
                let file = &outcome.path().to_owned();
                make(
                    outcome,
                    device.as_ref(),
                    Watch {
                        index,
                        file,
                        ..watch
                    },
                );
            }
        };
        std::thread::scope(|scope| {
            for _ in 1..threads {
                // If a thread cannot start, the others take its runs.
                let thread =
                    std::thread::Builder::new().stack_size(crate::backend::cpu::STACK_BYTES);
                let _ = thread.spawn_scoped(scope, work);
            }
            work();
        });
    }
}

fn batches<'a>(
    outcomes: &'a mut [Outcome],
    devices: &'a [Option<Arc<dyn Device>>],
) -> Vec<Batch<'a>> {
    let mut batches: Vec<Batch> = Vec::new();
    for ((index, outcome), device) in outcomes.iter_mut().enumerate().zip(devices) {
        let Some(device) = device else { continue };
        let width = device
            .side_by_side(&outcome.config.problem)
            .clamp(1, MAX_SIDE_BY_SIDE);
        let suits = |batch: &&mut Batch| Arc::ptr_eq(batch.device, device) && batch.width == width;
        match batches.iter_mut().find(suits) {
            Some(batch) => batch.runs.push((index, outcome)),
            None => batches.push(Batch {
                device,
                width,
                runs: vec![(index, outcome)],
            }),
        }
    }
    batches
}

fn make(outcome: &mut Outcome, device: &dyn Device, mut watch: Watch) {
    let (mut config, comm) = (outcome.config.clone(), Communicator::alone());
    config.schedule.max_wall_time = None;
    let result = match outcome.result {
        Some(_) => simulation::resume(outcome.path(), &config, device, &comm, &mut watch),
        None => simulation::run(&config, device, &comm, &mut watch),
    };
    // One that was stopped before it had a file is still pending.
    if matches!(result, Err(crate::Error::Stopped(_))) {
        return;
    }
    outcome.result = Some(result);
    watch.monitor.ended(watch.index, outcome);
}

/// Passes one run's news on to the sweep's monitor.
#[derive(Clone, Copy)]
struct Watch<'a> {
    monitor: &'a dyn Monitor,
    deadline: Option<Instant>,
    index: usize,
    file: &'a Path,
}

impl Watch<'_> {
    fn is_late(&self) -> bool {
        self.deadline
            .is_some_and(|deadline| Instant::now() >= deadline)
    }
}

impl simulation::Monitor for Watch<'_> {
    /// Relaxing keeps no checkpoint, so a time limit would lose it all.
    fn relaxing(&mut self, _: u64, _: u64) -> bool {
        self.monitor.progress(self.index, 0.0);
        !self.monitor.stop_wanted()
    }

    fn progress(&mut self, heartbeat: &Heartbeat) {
        self.monitor.progress(self.index, heartbeat.share_done);
    }

    fn warn(&mut self, warning: &str) {
        self.monitor.warn(self.file, warning);
    }

    fn stop_wanted(&self) -> bool {
        self.is_late() || self.monitor.stop_wanted()
    }
}
