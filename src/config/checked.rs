//! A run's settings after parsing, defaulting and checking.

use std::path::PathBuf;
use std::time::Duration;

use crate::backend::Hardware;
use crate::initial::Initial;
use crate::model::Problem;

/// The settings of one run. Only valid ones can be made.
#[derive(Debug, Clone, PartialEq)]
pub struct Config {
    pub(crate) problem: Problem,
    pub(crate) initial: Initial,
    pub(crate) schedule: Schedule,
    pub(crate) hardware: Hardware,
    /// `None` asks for a free name made from the parameters.
    pub(crate) output: Option<PathBuf>,
    pub(crate) force: bool,
}

/// When to record and to stop. A record is made at each multiple of its cadence, which is a
/// number of steps, and at the last step.
#[derive(Debug, Clone, PartialEq)]
pub struct Schedule {
    pub steps: u64,
    pub series_every: u64,
    /// `None` writes no snapshots.
    pub snapshot_every: Option<u64>,
    /// Snapshots keep every n-th site along each axis.
    pub snapshot_stride: usize,
    /// `None` writes no spectra.
    pub spectrum_every: Option<u64>,
    pub checkpoint_every: Duration,
    pub max_wall_time: Option<Duration>,
}
