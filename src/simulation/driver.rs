//! The loop of a run: step, record, checkpoint, and end the file whatever happens.

use std::collections::HashSet;
use std::path::PathBuf;
use std::time::Instant;

use super::measures::{Measures, Reader};
use super::tally::{Tally, blow_up};
use super::watch::{Pause, Watch};
use super::{Analyser, LongStep, Monitor, SetUp, Start, Summary, transfer};
use crate::backend::{Backend, Description, failure};
use crate::communicator::Communicator;
use crate::config::Config;
use crate::model::measurements::{Column, Quantity};
use crate::model::{ExpansionState, Measurements, Row};
use crate::spectrum::Bins;
use crate::store::{Checkpoint, Ending, Source, Status, Stream, Writer, resume_command};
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

    /// Adds the measures to `row`, writes it, and tests for a stop.
    fn record_row(&mut self, row: &Row) -> Result<()> {
        let (comm, backend) = (self.watch.comm, self.backend.as_mut());
        let measured = (self.watch).timed(|| self.measures.series(backend, comm, row.step))?;
        self.watch.write(|writer| writer.push_row(row, &measured));
        let is_stopped = self.measures.stop_at(&self.measurements, row, &measured);
        self.watch.tally.is_stopped = comm.any(is_stopped);

        let values = &mut measured.iter();
        for measure in &self.watch.config.measures {
            let lacking = values
                .take(measure.series().len())
                .filter(|value| value.is_nan());
            if lacking.count() > 0 && self.undefined.insert(measure.name.clone()) && comm.is_root()
            {
                self.watch.monitor.warn(&format!(
                    "the measure {} has no value at t = {}, as after a division by zero or the log of a negative number. It is recorded as NaN wherever that is so; the fields are not affected",
                    measure.name,
                    rounded(row.t)
                ));
            }
        }
        Ok(())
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
            Err(error) => self.failure(&error),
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

    /// Writes the spectrum and the snapshot, each if its cadence falls on this step. At a stop, those
    /// that are not `on_cadence` follow.
    fn record(&mut self, on_cadence: bool) -> Result<()> {
        let (Watch { config, comm, .. }, step) = (&self.watch, self.watch.tally.step);
        let (config, comm, expansion_state) = (*config, *comm, self.expansion_state());
        if let Some(bins) = &self.bins
            && Stream::Spectra.is_due(&config.schedule, step) == on_cadence
        {
            let survey = Analyser::new(&config.problem, bins, comm, self.backend.as_mut(), step);
            let rows = survey.rows(&self.measurements, &self.measures)?;
            for (stream, arrays) in [
                (Stream::Spectra, rows.spectra),
                (Stream::Histograms, rows.histograms),
            ] {
                if !arrays.is_empty() {
                    (self.watch).write(|writer| {
                        writer.push_arrays(stream, step, &expansion_state, &arrays)
                    });
                }
            }
        }
        if config.schedule.snapshot_every.is_some()
            && Stream::Fields.is_due(&config.schedule, step) == on_cadence
        {
            self.check_state()?;
            let (arrays, stride) = (
                self.measurements.snapshots.clone(),
                config.schedule.snapshot_stride,
            );
            let quantities = arrays.iter().map(|(_, quantity)| *quantity);
            let (checksum, sizes) = self.write_arrays(quantities, stride, false)?;
            self.whole_snapshot = (config.snapshots_hold_the_state()).then_some((step, checksum));
            for ((column, _), size) in arrays.iter().zip(sizes) {
                self.warn_of_range(column, size);
            }
            self.watch
                .write(|writer| writer.push_snapshot(step, &expansion_state));
        }
        self.watch.check_writes()
    }

    /// An explicit step cannot tell that it has gone wrong, so a state between two rows is measured
    /// before it is kept.
    fn check_state(&mut self) -> Result<()> {
        let (config, mut tally) = (self.watch.config, self.watch.tally);
        if config.problem.is_explicit() && !Stream::Series.is_due(&config.schedule, tally.step) {
            tally.row(config, &self.backend.start(tally.step)?)?;
        }
        Ok(())
    }

    pub fn checkpoint(&mut self) -> Result<()> {
        self.check_state()?;
        let (step, expansion_state) = (self.watch.tally.step, self.backend.expansion_state());
        let tally = self.watch.tally.save(&self.watch.config.problem)?;
        let in_snapshot = self
            .whole_snapshot
            .filter(|&(taken_at, _)| taken_at == step);
        let fields_crc32 = match in_snapshot {
            Some((_, checksum)) => checksum,
            None => {
                let state = self.watch.config.problem.components().map(Quantity::State);
                self.write_arrays(state, 1, true)?.0
            }
        };
        self.watch.write(|writer| {
            let fields = match in_snapshot {
                Some(_) => Source::Snapshot(writer.rows(Stream::Fields) - 1),
                None => Source::Slot(writer.spare_slot()),
            };
            writer.commit_checkpoint(&Checkpoint {
                step,
                fields,
                fields_crc32,
                expansion_state,
                tally,
            })
        });
        self.watch.last_checkpoint = Instant::now();
        self.watch.check_writes()
    }

    /// Streams `quantities` to the root's file. There it returns the checksum of those that belong to
    /// the state, and the largest magnitude of each.
    fn write_arrays(
        &mut self,
        quantities: impl Iterator<Item = Quantity>,
        stride: usize,
        is_a_checkpoint: bool,
    ) -> Result<(u32, Vec<f64>)> {
        let write = if is_a_checkpoint {
            Writer::write_checkpoint
        } else {
            Writer::write_snapshot
        };
        let Watch {
            config,
            comm,
            tally,
            writer,
            ..
        } = &mut self.watch;
        let (problem, backend) = (&config.problem, self.backend.as_mut());
        let (mut hasher, mut sizes) = (crc32fast::Hasher::new(), Vec::new());
        for (array, quantity) in quantities.enumerate() {
            // As bits, among which NaN is the largest.
            let mut largest = 0;
            let is_a_measure = matches!(quantity, Quantity::Measure(_));
            let take = |first_site, values: &[f64]| {
                largest =
                    (values.iter()).fold(largest, |most, value| value.abs().to_bits().max(most));
                if !f64::from_bits(largest).is_finite() && !is_a_measure {
                    return Err(blow_up(problem, tally.step));
                }
                if matches!(quantity, Quantity::State(_)) {
                    hasher.update(bytemuck::cast_slice(values));
                }
                (writer.as_mut()).map_or(Ok(()), |writer| write(writer, array, first_site, values))
            };
            let reader = match quantity {
                Quantity::State(component) if is_a_checkpoint => Reader::State(component),
                _ => self.measures.reader(quantity, backend, comm, tally.step)?,
            };
            let read = |first_site, values: &mut [f64]| reader.read(backend, first_site, values);
            transfer::gather(&problem.lattice, stride, comm, read, take)?;
            sizes.push(f64::from_bits(largest));
        }
        Ok((hasher.finalize(), sizes))
    }

    /// Says once that a snapshot in f32 has lost an array, whose largest magnitude is `size`.
    fn warn_of_range(&mut self, column: &Column, size: f64) {
        let (config, fits) = (
            self.watch.config,
            size == 0.0 || size.is_nan() || (size as f32).is_normal(),
        );
        if config.schedule.has_rounded_snapshots
            && !fits
            && !std::mem::replace(&mut self.has_warned_of_range, true)
        {
            self.watch.monitor.warn(&format!(
                "at t = {}, {} has the size {size:.1e}, which is outside the range of f32, so the snapshots lose it. The run itself is sound; `kgds-gpu branch` with --snapshot-precision f64 goes on with whole ones",
                rounded(config.problem.time(self.watch.tally.step)),
                column.name
            ));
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
