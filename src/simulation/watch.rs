//! Follows a back end through its steps: keeps the tally, writes the rows and watches the clock.

use std::time::{Duration, Instant};

use super::stepping::{Motion, is_sound, notice_of_error};
use super::tally::Tally;
use super::{Heartbeat, Monitor};
use crate::backend::{Backend, Leg, Observer, Progress};
use crate::communicator::Communicator;
use crate::config::Config;
use crate::model::{Energies, Measurement, Moment, Problem, Row, Substep};
use crate::store::{Stream, Writer};
use crate::{Error, Result};

/// How often the monitor hears of progress, and readers of the file see new rows.
const HEARTBEAT: Duration = Duration::from_millis(100);

/// What keeps the next step from following at once, the most pressing last.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Pause {
    None,
    Checkpoint,
    WallTime,
    Asked,
    WriteFailed,
}

impl Pause {
    const ALL: [Self; 5] = [
        Self::None,
        Self::Checkpoint,
        Self::WallTime,
        Self::Asked,
        Self::WriteFailed,
    ];
}

pub struct Watch<'a> {
    pub config: &'a Config,
    /// The config's, with the steps of the moment.
    pub problem: Problem,
    pub comm: &'a Communicator,
    pub monitor: &'a mut dyn Monitor,
    pub tally: Tally,
    /// On the root only.
    pub writer: Option<Writer>,
    pub started: Instant,
    pub last_checkpoint: Instant,
    /// Whether a row waits in `held_row` for its measures, which ends the leg there.
    pub holds_rows: bool,
    pub held_row: Option<Row>,
    /// The step of the latest row whose error was small.
    pub last_sound_row: u64,
    /// The latest measurement, with its step.
    pub latest: Option<(u64, Measurement)>,
    /// Where this process took the run up.
    pub first: Moment,
    /// `None` until the run has begun.
    last_heartbeat: Option<Instant>,
    /// The time spent in earlier legs.
    pub stepping: Duration,
    leg_start: Option<Instant>,
    sweeps_before_leg: u64,
    /// Only the root knows of it, so it waits until the ranks next confer.
    write_error: Option<Error>,
}

impl<'a> Watch<'a> {
    pub fn new(
        config: &'a Config,
        comm: &'a Communicator,
        monitor: &'a mut dyn Monitor,
        (problem, tally): (Problem, Tally),
        writer: Option<Writer>,
        started: Instant,
    ) -> Self {
        Self {
            config,
            comm,
            monitor,
            tally,
            writer,
            started,
            last_checkpoint: started,
            holds_rows: false,
            held_row: None,
            last_sound_row: tally.step,
            latest: None,
            first: problem.at(tally.step),
            problem,
            last_heartbeat: None,
            stepping: Duration::ZERO,
            leg_start: None,
            sweeps_before_leg: 0,
            write_error: None,
        }
    }

    pub fn now(&self) -> Moment {
        self.problem.at(self.tally.step)
    }

    pub fn motion<'b>(&'b mut self, backend: &'b mut dyn Backend) -> Motion<'b> {
        Motion {
            backend,
            problem: &mut self.problem,
            comm: self.comm,
            step: self.tally.step,
        }
    }

    pub fn warn(&mut self, warning: &str) {
        if self.comm.is_root() {
            self.monitor.warn(warning);
        }
    }

    /// The row that is to be recorded for the present state.
    pub fn row(&mut self, measurement: &Measurement) -> Result<Row> {
        let before = self.tally.extremes;
        let row = self.tally.row(&self.problem, measurement)?;
        if is_sound(&self.problem, &row) {
            self.last_sound_row = row.step;
        }
        let errors = [before, self.tally.extremes].map(|extremes| {
            extremes
                .energy_error
                .max(extremes.friedmann_error.unwrap_or(0.0))
        });
        if let Some(warning) = notice_of_error(&self.problem, row.t, errors)
            .filter(|_| self.config.schedule.counts_steps)
        {
            self.warn(&warning);
        }
        Ok(row)
    }

    /// Collective: takes given steps as far as `until`, or to a pause before it. If it `measures`, that state
    /// becomes the `latest`.
    pub fn advance(&mut self, backend: &mut dyn Backend, until: u64, measures: bool) -> Result<()> {
        let schedule = &self.config.schedule;
        let next_row = Stream::Series.next_due(schedule, self.now()) as u64;
        let leg = Leg {
            until: if self.holds_rows {
                until.min(next_row)
            } else {
                until
            },
            measure_every: schedule.series_every as u64,
            last_step: if measures { until } else { schedule.end as u64 },
        };
        (self.leg_start, self.sweeps_before_leg) = (Some(Instant::now()), self.tally.sweeps);
        let outcome = backend
            .advance(leg, self)
            .map(|progress| self.reach(progress));
        self.stepping += self
            .leg_start
            .take()
            .map_or(Duration::ZERO, |start| start.elapsed());
        outcome?;
        self.check_writes()
    }

    fn reach(&mut self, progress: Progress) {
        (self.tally.step, self.tally.sweeps) =
            (progress.step, self.sweeps_before_leg + progress.sweeps);
    }

    /// Counts `work` as time spent on diagnostics.
    pub fn timed<T>(&mut self, work: impl FnOnce() -> T) -> T {
        let start = Instant::now();
        let result = work();
        self.stepping += start.elapsed();
        result
    }

    /// Writes on the root. A failure shows at the next [`Self::check_writes`].
    pub fn write(&mut self, work: impl FnOnce(&mut Writer) -> Result<()>) {
        if let (Some(writer), None) = (&mut self.writer, &self.write_error) {
            self.write_error = work(writer).err();
        }
    }

    /// Collective.
    pub fn check_writes(&mut self) -> Result<()> {
        self.comm.agree(self.write_error.take().map_or(Ok(()), Err))
    }

    /// Collective: the most pressing pause that any rank sees.
    pub fn poll(&mut self) -> Pause {
        if self
            .last_heartbeat
            .is_some_and(|last| last.elapsed() >= HEARTBEAT)
        {
            self.beat();
            self.write(Writer::flush);
        }
        let schedule = &self.config.schedule;
        let own = if self.write_error.is_some() {
            Pause::WriteFailed
        } else if self.monitor.stop_wanted() {
            Pause::Asked
        } else if schedule
            .max_wall_time
            .is_some_and(|limit| self.started.elapsed() >= limit)
        {
            Pause::WallTime
        } else if self.last_checkpoint.elapsed() >= schedule.checkpoint_every {
            Pause::Checkpoint
        } else {
            Pause::None
        };
        let all = self.comm.all_gather(&[own as u8]);
        all.into_iter()
            .map(|pause| Pause::ALL[usize::from(pause)])
            .fold(own, Pause::max)
    }

    pub fn heartbeat(&self) -> Heartbeat {
        let seconds = (self.stepping
            + self
                .leg_start
                .map_or(Duration::ZERO, |start| start.elapsed()))
        .as_secs_f64();
        let site_steps = self.config.problem.lattice.site_count() as f64
            * (self.tally.step - self.first.step) as f64;
        Heartbeat {
            step: self.tally.step,
            t: self.now().t,
            share_done: self.config.schedule.share_done(self.now()),
            max_energy_error: self.tally.extremes.energy_error,
            max_friedmann_error: self.tally.extremes.friedmann_error,
            site_steps_per_second: if seconds > 0.0 {
                site_steps / seconds
            } else {
                0.0
            },
        }
    }

    pub fn beat(&mut self) {
        self.last_heartbeat = Some(Instant::now());
        if self.comm.is_root() {
            let heartbeat = self.heartbeat();
            self.monitor.progress(&heartbeat);
        }
    }
}

impl Observer for Watch<'_> {
    fn substep(&mut self, substep: &Substep, energies: &Energies) {
        self.tally.ledger.enter(substep, energies);
    }

    fn work(&mut self, work: f64) {
        self.tally.ledger.book(work);
    }

    fn measured(&mut self, progress: Progress, measurement: &Measurement) -> Result<()> {
        self.reach(progress);
        self.latest = Some((progress.step, *measurement));
        if !Stream::Series.is_due(&self.config.schedule, self.now()) {
            return Ok(());
        }
        let row = self.row(measurement)?;
        match self.holds_rows {
            true => self.held_row = Some(row),
            false => self.write(|writer| writer.push_row(&row, &[])),
        }
        Ok(())
    }

    fn keep_going(&mut self, progress: Progress) -> bool {
        self.reach(progress);
        self.poll() == Pause::None
    }
}
