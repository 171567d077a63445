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
    /// In proportion to the time that it takes, as far as that is known beforehand.
    size: f64,
    share_done: f64,
    has_ended: bool,
}

fn fraction_done(runs: &[Work]) -> f64 {
    let done = |run: &Work| run.size * if run.has_ended { 1.0 } else { run.share_done };
    let all: f64 = runs.iter().map(|run| run.size).sum();
    runs.iter().map(done).sum::<f64>() / all.max(f64::MIN_POSITIVE)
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
            size: outcome.config.problem.lattice.site_count() as f64 * outcome.config.schedule.end,
            share_done: (outcome.summary()).map_or(0.0, |summary| {
                outcome.config.schedule.share_done(summary.moment())
            }),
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

    fn progress(&self, index: usize, share_done: f64) {
        self.update(index, |run| run.share_done = share_done);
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
