//! How a run reports to whoever started it.

use std::path::Path;

use super::Forecast;
use crate::backend::Description;
use crate::config::Config;
use crate::model::Moment;

/// Only the root rank's monitor is told anything; every rank's is asked whether to stop.
pub trait Monitor {
    /// Every rank's hears how far a flow of the initial fields has come, and says whether to go on.
    /// Another flow of more steps may follow.
    fn relaxing(&mut self, _step: u64, _steps: u64) -> bool {
        !self.stop_wanted()
    }

    /// The run has its file and is about to step.
    fn set_up(&mut self, _set_up: &SetUp) {}

    /// Called at the start, at the end, and a few times a second where steps are that quick.
    fn progress(&mut self, _heartbeat: &Heartbeat) {}

    /// The run goes ahead, but its result is in doubt.
    fn warn(&mut self, warning: &str) {
        log::warn!("{warning}");
    }

    /// After `true`, the run checkpoints and ends as interrupted. Asked often.
    fn stop_wanted(&self) -> bool {
        false
    }
}

/// Only logs warnings, and never stops a run.
impl Monitor for () {}

pub struct SetUp<'a> {
    pub config: &'a Config,
    pub output: &'a Path,
    pub description: &'a Description,
    pub ranks: usize,
    /// After the start for a run that is resumed.
    pub first: Moment,
    /// For an automatic step.
    pub forecast: Option<Forecast>,
}

#[derive(Debug, Clone, Copy)]
pub struct Heartbeat {
    pub step: u64,
    pub t: f64,
    pub share_done: f64,
    /// The largest magnitude so far.
    pub max_energy_error: f64,
    pub max_friedmann_error: Option<f64>,
    pub site_steps_per_second: f64,
}
