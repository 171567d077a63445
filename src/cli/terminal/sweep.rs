//! The progress of a sweep.

use std::collections::HashSet;
use std::path::Path;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use super::progress::Gauge;
use super::{note, stop_flag};
use crate::cli::Context;
use crate::store::Status;
use crate::sweep::{Monitor, Outcome};

/// Prints a sweep's progress and failures, and stops it on SIGINT or SIGTERM.
pub struct SweepProgress {
    quiet: bool,
    stop: &'static AtomicBool,
    board: Mutex<Option<Board>>,
    /// A warning that many runs share is given for the first of them.
    warned: Mutex<HashSet<String>>,
}

struct Board {
    gauge: Gauge,
    runs: Vec<Work>,
}

struct Work {
    sites: f64,
    steps: u64,
    step: u64,
    has_ended: bool,
}

fn fraction_done(runs: &[Work]) -> f64 {
    let total = |steps: fn(&Work) -> u64| -> f64 {
        runs.iter().map(|run| run.sites * steps(run) as f64).sum()
    };
    total(|run| if run.has_ended { run.steps } else { run.step }) / total(|run| run.steps).max(1.0)
}

fn count_ended(runs: &[Work]) -> usize {
    runs.iter().filter(|run| run.has_ended).count()
}

impl SweepProgress {
    pub fn new(context: &Context) -> Self {
        Self {
            quiet: context.quiet,
            stop: stop_flag(),
            board: Mutex::default(),
            warned: Mutex::default(),
        }
    }

    fn update(&self, index: usize, change: impl FnOnce(&mut Work)) {
        if let Ok(Some(Board { gauge, runs })) = self.board.lock().as_deref_mut() {
            change(&mut runs[index]);
            let details = format!("{} of {} runs ended", count_ended(runs), runs.len());
            gauge.show(fraction_done(runs), &details);
        }
    }
}

impl Monitor for SweepProgress {
    fn set_up(&self, outcomes: &[Outcome]) {
        let work = |outcome: &Outcome| Work {
            sites: outcome.config.problem.lattice.site_count() as f64,
            steps: outcome.config.schedule.steps,
            step: outcome.summary().map_or(0, |summary| summary.steps),
            has_ended: outcome.status() == Some(Status::Complete),
        };
        let runs: Vec<_> = outcomes.iter().map(work).collect();
        let (all, complete) = (runs.len(), count_ended(&runs));
        let new = outcomes
            .iter()
            .filter(|outcome| outcome.result.is_none())
            .count();
        if !self.quiet
            && let Ok(mut board) = self.board.lock()
        {
            let resumed = all - complete - new;
            note(&format!(
                "{all} runs: {new} new, {resumed} to resume, {complete} complete and skipped\n"
            ));
            *board = Some(Board {
                gauge: Gauge::start(fraction_done(&runs)),
                runs,
            });
        }
    }

    fn progress(&self, index: usize, step: u64) {
        self.update(index, |run| run.step = step);
    }

    fn warn(&self, file: &Path, warning: &str) {
        if (self.warned.lock()).is_ok_and(|mut warned| warned.insert(warning.to_owned())) {
            log::warn!("{}: {warning}", file.display());
        }
    }

    fn ended(&self, index: usize, outcome: &Outcome) {
        if outcome.status() == Some(Status::Failed) {
            log::error!(
                "{}: {}",
                outcome.path().display(),
                outcome.message().unwrap_or_default()
            );
        }
        self.update(index, |run| {
            run.has_ended = outcome.status() != Some(Status::Interrupted)
        });
    }

    fn stop_wanted(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }
}
