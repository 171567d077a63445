//! The loop of a run: step, record, checkpoint, and end the file whatever happens.

mod records;
mod salvage;

use std::collections::HashSet;
use std::path::PathBuf;
use std::time::Instant;

use super::measures::Measures;
use super::tally::Tally;
use super::watch::{Pause, Watch};
use super::{LongStep, Monitor, SetUp, Start, Summary};
use crate::backend::{Backend, Description, failure};
use crate::communicator::Communicator;
use crate::config::Config;
use crate::model::{ExpansionState, Measurements, Row};
use crate::spectrum::Bins;
use crate::store::{Ending, Source, Status, Stream, Writer, resume_command};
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
    backend: Box<dyn Backend>,
    watch: Watch<'a>,
    path: PathBuf,
    description: Description,
    measurements: Measurements,
    bins: Option<Bins>,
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
        backend: Box<dyn Backend>,
        output: Output,
        tally: Tally,
        started: Instant,
    ) -> Self {
        let Output {
            path,
            description,
            measurements,
            bins,
            writer,
        } = output;
        let mut watch = Watch::new(config, comm, monitor, tally, writer, started);
        let measures = Measures::new(config, &measurements);
        watch.holds_rows = measures.need_each_row();
        Self {
            measures,
            undefined: HashSet::new(),
            backend,
            watch,
            path,
            description,
            measurements,
            bins,
            whole_snapshot: None,
            saved: None,
            has_warned_of_range: false,
        }
    }

    /// Records the start, so that a file can be resumed from the moment that it has its name.
    pub fn record_start(&mut self, row: &Row) -> Result<()> {
        if self.watch.comm.is_root()
            && let Some(step) = LongStep::find(
                self.watch.config,
                Start::new(&self.watch.config.problem, row.step, &row.measured),
            )
        {
            step.tell(self.watch.monitor);
        }
        self.record_row(row)?;
        if self.watch.tally.is_stopped && self.watch.comm.is_root() {
            log::info!(
                "the test of --stop-when holds from the start, so no step is taken. `--stop-when none` drops it"
            );
        }
        self.record(true)?;
        self.checkpoint()
    }

    pub fn has_ended(&self) -> bool {
        let Watch { tally, config, .. } = &self.watch;
        tally.is_stopped || tally.step >= config.schedule.steps
    }

    /// Shows that the run can step before it replaces an older file.
    pub fn try_first_step(&mut self) -> Result<()> {
        let next = self.watch.tally.step + 1;
        let outcome = self.advance(next).and_then(|()| match self.watch.poll() {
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
            let (first_step, ranks) = (self.watch.first_step(), comm.size());
            self.watch.monitor.set_up(&SetUp {
                config,
                output: &self.path,
                description: &self.description,
                ranks,
                first_step,
            });
        }

        self.watch.beat();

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
        let ended = (self.watch.writer.take()).map_or(Ok(()), |writer| writer.end(&ending));
        if let Err(error) = comm.agree(ended)
            && ending.status != Status::Failed
        {
            ending = self.failure(&error);
        }
        self.watch.beat();
        Ok(self.summary(ending))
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
        let schedule = &self.watch.config.schedule;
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
            let next_due = |stream: Stream| stream.next_due(schedule, self.watch.tally.step);
            let due = next_due(Stream::Fields).min(next_due(Stream::Spectra));
            let in_range = self.last_step_in_range()?;
            self.advance(due.min(in_range))?;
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
        (self.watch.config.problem)
            .expansion_state(self.watch.tally.step, self.backend.expansion_state())
    }

    /// How far the run is sure to stay stable and within the range of f64. Where it can go no
    /// further, its state is saved and it ends.
    fn last_step_in_range(&mut self) -> Result<u64> {
        let (problem, step, expansion_state) = (
            &self.watch.config.problem,
            self.watch.tally.step,
            self.expansion_state(),
        );
        let steps = (problem.background).steps_in_range(
            &expansion_state,
            problem.lattice.volume(),
            problem.dt,
        );
        let last_stable = problem.last_stable_step(step, self.watch.config.schedule.steps);
        if steps > 0 && last_stable > step {
            return Ok(step.saturating_add(steps).min(last_stable));
        }
        self.checkpoint()?;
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

    fn advance(&mut self, until: u64) -> Result<()> {
        let before = self.watch.tally.step;
        self.watch.advance(self.backend.as_mut(), until)?;
        if let Some(row) = self.watch.held_row.take() {
            self.record_row(&row)?;
        }
        if self.watch.tally.step > before {
            self.record(true)
        } else {
            Ok(())
        }
    }

    fn summary(self, ending: Ending) -> Summary {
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
            wall_seconds: self.watch.started.elapsed().as_secs_f64(),
        }
    }
}
