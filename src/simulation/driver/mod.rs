//! The loop of a run: step, record, checkpoint, and end the file whatever happens.

mod automatic;
mod backlog;
mod given;
mod nucleation;
mod pinning;
mod records;
mod salvage;

use std::collections::HashSet;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use self::backlog::Backlog;
use super::bubbles::Nucleation;
use super::measures::Measures;
use super::phases::{CHECKPOINTS, Phase, STEPS, Stopwatch};
use super::stepping::{self, Pilot};
use super::tally::Tally;
use super::watch::{Pause, Watch};
use super::{Monitor, SetUp, Summary};
use crate::backend::{Backend, Description, failure};
use crate::communicator::Communicator;
use crate::config::Config;
use crate::model::{ExpansionState, Measurement, Measurements, Problem, Row, Stiffness};
use crate::spectrum::Bins;
use crate::store::{Ending, Source, Status, Writer, resume_command};
use crate::text::rounded;
use crate::{Error, Result};

pub struct Output {
    pub path: PathBuf,
    pub description: Description,
    pub measurements: Measurements,
    pub bins: Option<Bins>,
    /// On the root only.
    pub writer: Option<Writer>,
}

/// A state that is ready to step.
pub struct Outset<'a> {
    pub backend: Box<dyn Backend>,
    pub problem: Problem,
    pub tally: Tally,
    pub measured: Measurement,
    pub pilot: Pilot<'a>,
    pub nucleation: Option<Nucleation>,
}

/// The latest state that the file holds whole.
#[derive(Clone, Copy)]
struct Saved {
    tally: Tally,
    expansion_state: Option<ExpansionState>,
    /// On the root only.
    fields: Option<Source>,
}

/// Its methods are collective.
pub struct Driver<'a> {
    /// First, so that its threads end before the file is closed.
    backlog: Backlog,
    stopwatch: Stopwatch,
    backend: Box<dyn Backend>,
    watch: Watch<'a>,
    pilot: Pilot<'a>,
    nucleation: Option<Nucleation>,
    /// That of the state at a step.
    known_stiffness: Option<(u64, Stiffness)>,
    path: PathBuf,
    description: Description,
    measurements: Measurements,
    bins: Option<Arc<Bins>>,
    /// The step and the checksum of the last snapshot that holds the whole state.
    whole_snapshot: Option<(u64, u32)>,
    saved: Option<Saved>,
    measures: Measures,
    has_warned_of_range: bool,
    /// The measures' series that have been undefined.
    undefined: HashSet<String>,
}

impl<'a> Driver<'a> {
    pub fn new(
        config: &'a Config,
        comm: &'a Communicator,
        monitor: &'a mut dyn Monitor,
        outset: Outset<'a>,
        output: Output,
        started: Instant,
    ) -> Self {
        let Outset {
            backend,
            problem,
            tally,
            measured,
            pilot,
            nucleation,
        } = outset;
        let Output {
            path,
            description,
            measurements,
            bins,
            writer,
        } = output;
        let mut measures = Measures::new(config, &measurements);
        measures.retime(problem.timing());
        let mut watch = Watch::new(config, comm, monitor, (problem, tally), writer, started);
        watch.latest = Some((tally.step, measured));
        watch.holds_rows = measures.need_each_row();
        // A CPU has no cores to spare, and ranks make their records together.
        let steps_by_itself = description.backend == "gpu" && comm.is_alone();
        Self {
            backlog: Backlog::new(if steps_by_itself {
                pilot.spare_bytes / 2.0
            } else {
                0.0
            }),
            stopwatch: Stopwatch::new(started, backend.measuring_time()),
            measures,
            pilot,
            nucleation,
            known_stiffness: None,
            undefined: HashSet::new(),
            backend,
            watch,
            path,
            description,
            measurements,
            bins: bins.map(Arc::new),
            whole_snapshot: None,
            saved: None,
            has_warned_of_range: false,
        }
    }

    /// Counts the time of `work` toward a `phase`, but for any that it counts toward another.
    fn during<T>(&mut self, phase: Phase, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self
            .stopwatch
            .switch_to(phase, self.backend.measuring_time());
        let result = work(self);
        self.stopwatch
            .switch_to(outer, self.backend.measuring_time());
        result
    }

    /// Records the start, so that a file can be resumed from the moment that it has its name.
    pub fn record_start(&mut self, row: &Row) -> Result<()> {
        self.record_row(row)?;
        self.watch.tally.is_stopped = self.stop_holds()?;
        if self.watch.tally.is_stopped && self.watch.comm.is_root() {
            log::info!(
                "the test of --stop-when holds from the start, so no step is taken. `--stop-when none` drops it"
            );
        }
        self.record(true)?;
        self.checkpoint()
    }

    pub fn has_ended(&self) -> bool {
        let schedule = &self.watch.config.schedule;
        self.watch.tally.is_stopped || schedule.mark(self.watch.now()) >= schedule.end
    }

    /// Shows that the run can step before it replaces an older file.
    pub fn try_first_step(&mut self) -> Result<()> {
        let next = self.watch.tally.step + 1;
        let outcome = self
            .during(STEPS, |driver| driver.advance(next))
            .and_then(|()| match self.watch.poll() {
                Pause::Asked => Err(Error::failed("stopped before the run had begun")),
                _ => Ok(()),
            });
        outcome.map_err(|error| {
            Error::failed(format!(
                "{error}. The older {} is untouched",
                self.path.display()
            ))
        })
    }

    /// Puts the file in place and runs to an end.
    pub fn run(mut self) -> Result<Summary> {
        self.watch.write(Writer::begin);
        self.watch.check_writes()?;
        let Watch { config, comm, .. } = self.watch;
        if comm.is_root() {
            let (first, ranks) = (self.watch.first, comm.size());
            let pace = self
                .watch
                .tally
                .pace
                .filter(|_| config.accuracy().is_some());
            self.watch.monitor.set_up(&SetUp {
                config,
                output: &self.path,
                description: &self.description,
                ranks,
                first,
                forecast: pace.map(|pace| self.pilot.forecast(&config.problem, first, &pace)),
            });
        }

        self.watch.beat();

        self.stopwatch
            .switch_to(STEPS, self.backend.measuring_time());
        let mut ending = match self.step_to_the_end() {
            Ok(Pause::Asked) => Ending::interrupted("stopped on request"),
            Ok(Pause::WallTime) => Ending::interrupted("stopped at the wall-time limit"),
            Ok(_) => Ending {
                stopped_by: (config.stop_when.clone()).filter(|_| self.watch.tally.is_stopped),
                ..Ending::bare(Status::Complete)
            },
            Err(error) => {
                let ending = self.failure(&error);
                if let Some(Err(cause)) = error.time().map(|t| self.keep_last_sound_state(t)) {
                    log::debug!("the last sound state was not kept: {cause}");
                }
                ending
            }
        };
        self.warn_of_rounding();
        if let Err(cause) = self.finish_all_records() {
            log::debug!("a record of the failed run was not kept: {cause}");
        }
        self.backlog = Backlog::new(0.0);
        self.stopwatch
            .switch_to(CHECKPOINTS, self.backend.measuring_time());
        let ended = (self.watch.writer.take()).map_or(Ok(()), |writer| writer.end(&ending));
        if let Err(error) = comm.agree(ended)
            && ending.status != Status::Failed
        {
            ending = self.failure(&error);
        }
        self.watch.beat();
        Ok(self.summary(ending))
    }

    fn warn_of_rounding(&mut self) {
        let (tally, precision) = (self.watch.tally, self.description.precision);
        if let Some((pace, accuracy)) = tally.pace.zip(self.watch.config.accuracy())
            && pace.rounding_error(tally.step) > accuracy
        {
            self.watch.warn(&format!(
            "rounding in {precision} puts an accuracy of {accuracy:e} out of reach. The run has reached about {:.1e}",
            pace.step_error(tally.step)
        ));
        }
    }

    fn failure(&self, error: &Error) -> Ending {
        let message = match error.time() {
            Some(_) => error.to_string(),
            None => format!(
                "{error}. If the cause can be mended, `{}` then goes on from the last checkpoint",
                resume_command(&self.path)
            ),
        };
        Ending {
            message: Some(message),
            failed_at: error.time().or(Some(self.watch.heartbeat().t)),
            ..Ending::bare(Status::Failed)
        }
    }

    /// Returns the pause that stopped the run early, if one did.
    fn step_to_the_end(&mut self) -> Result<Pause> {
        let mut pause = Pause::None;
        self.watch.last_checkpoint = Instant::now();
        // Each turn steps before it looks for a pause, so that even the shortest limit makes progress.
        while !self.has_ended() && pause <= Pause::Checkpoint {
            if pause == Pause::Checkpoint {
                self.checkpoint()?;
                self.watch
                    .writer
                    .iter_mut()
                    .for_each(Writer::refresh_side_file);
            }
            self.advance(u64::MAX)?;
            pause = self.watch.poll();
        }
        if self.watch.tally.is_stopped {
            self.record(false)?;
        }
        self.watch.check_writes()?;
        self.checkpoint()?;
        Ok(if self.has_ended() { Pause::None } else { pause })
    }

    fn expansion_state(&self) -> ExpansionState {
        (self.watch.problem).expansion_state(self.watch.tally.step, self.backend.expansion_state())
    }

    /// That of the present state.
    fn measurement(&mut self) -> Result<Measurement> {
        let step = self.watch.tally.step;
        let measured = match self.watch.latest.filter(|latest| latest.0 == step) {
            Some((_, measured)) => measured,
            None => self.watch.motion(self.backend.as_mut()).measure()?,
        };
        self.watch.latest = Some((step, measured));
        Ok(measured)
    }

    fn stiffness(&mut self, measured: &Measurement) -> Result<Stiffness> {
        let Watch {
            problem,
            comm,
            tally,
            ..
        } = &self.watch;
        match self
            .known_stiffness
            .take()
            .filter(|known| known.0 == tally.step)
        {
            Some((_, stiffness)) => Ok(stiffness),
            None => stepping::stiffness(problem, self.backend.as_mut(), comm, tally.step, measured),
        }
    }

    /// Whether the test of `--stop-when` holds for the present state.
    fn stop_holds(&mut self) -> Result<bool> {
        let measured = self.measures.stop_needs_a_row().then(|| self.measurement());
        let Watch {
            problem,
            comm,
            tally,
            ..
        } = &self.watch;
        let row = measured
            .map(|measured| tally.passing_row(problem, &measured?))
            .transpose()?;
        (self.measures).stops(
            &self.measurements,
            self.backend.as_mut(),
            comm,
            tally.step,
            row.as_ref(),
        )
    }

    /// How far toward the `last_stable` step the run is sure to stay within the range of f64. Where it can go no
    /// further, its state is saved and it ends.
    fn last_step_in_range(&mut self, last_stable: u64) -> Result<u64> {
        let (problem, step, expansion_state) = (
            &self.watch.problem,
            self.watch.tally.step,
            self.expansion_state(),
        );
        let steps = (problem.background).steps_in_range(
            &expansion_state,
            problem.lattice.volume(),
            problem.dt,
        );
        if steps > 0 && last_stable > step {
            return Ok(step.saturating_add(steps).min(last_stable));
        }
        self.checkpoint()?;
        let problem = &self.watch.problem;
        if steps > 0 {
            return Err(failure::of_instability(
                problem,
                problem.time(step),
                &expansion_state,
            ));
        }
        Err(Error::breakdown(
            problem.time(step),
            format!(
                "at t = {} the scale factor has grown to {:.3e}, and its powers or the energy would next leave the range of f64. End the run there with --t-end; --initial can take its last snapshot to a = 1",
                rounded(problem.time(step)),
                expansion_state.scale_factor.value()
            ),
        ))
    }

    /// Goes on for a while. Given steps go as far as `limit` at most.
    fn advance(&mut self, limit: u64) -> Result<()> {
        match self.watch.config.schedule.counts_steps {
            true => self.take_given_steps(limit),
            false => self.take_stretch(),
        }
    }

    fn summary(mut self, ending: Ending) -> Summary {
        self.stopwatch
            .switch_to(STEPS, self.backend.measuring_time());
        let (heartbeat, extremes) = (self.watch.heartbeat(), self.watch.tally.extremes);
        let scale_factor = (self.measurements.has_series("scale_factor"))
            .then(|| self.expansion_state().scale_factor.value());
        Summary {
            status: ending.status,
            message: ending.message,
            failed_at: ending.failed_at,
            stopped_by: ending.stopped_by,
            output: self.path,
            steps: heartbeat.step,
            t: heartbeat.t,
            step_error: (self.watch.tally.pace).map(|pace| pace.step_error(heartbeat.step)),
            max_energy_error: extremes.energy_error,
            max_friedmann_error: extremes.friedmann_error,
            max_step_correction: extremes.step_correction,
            scale_factor,
            max_hamiltonian_error: extremes.hamiltonian_error(),
            onset: extremes.onset,
            backend: self.description.backend.to_owned(),
            device: self.description.device,
            precision: self.description.precision.to_string(),
            site_steps_per_second: heartbeat.site_steps_per_second,
            wall_seconds: self.stopwatch.phases.total(),
            phase_seconds: self.stopwatch.phases,
        }
    }
}
