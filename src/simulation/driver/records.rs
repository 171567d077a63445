//! What a run writes: rows, spectra, snapshots and checkpoints.

use std::time::Instant;

use super::backlog::{Digest, Made, Occasion};
use super::{Driver, Saved};
use crate::Result;
use crate::communicator::Communicator;
use crate::model::measurements::{Column, Quantity};
use crate::model::{Moment, Problem, Row};
use crate::simulation::measures::Read;
use crate::simulation::phases::{CHECKPOINTS, ROWS, SNAPSHOTS, SPECTRA};
use crate::simulation::tally::blow_up;
use crate::simulation::watch::Watch;
use crate::simulation::{Analysis, transfer};
use crate::store::{Checkpoint, Source, Stream, Writer};
use crate::text::rounded;

impl Driver<'_> {
    /// Adds the measures to `row`, and writes it.
    pub(super) fn record_row(&mut self, row: &Row) -> Result<()> {
        let comm = self.watch.comm;
        let measured = self.during(ROWS, |driver| {
            (driver.watch).timed(|| {
                driver
                    .measures
                    .series(driver.backend.as_mut(), comm, row.step)
            })
        })?;
        self.watch.write(|writer| writer.push_row(row, &measured));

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

    /// Writes the spectrum and the snapshot, each if its cadence falls on this step. At a stop, those
    /// that are not `on_cadence` follow.
    pub(super) fn record(&mut self, on_cadence: bool) -> Result<()> {
        self.finish_ready_records()?;
        let (schedule, now) = (&self.watch.config.schedule, self.watch.now());
        if Stream::Spectra.is_due(schedule, now) == on_cadence {
            self.record_spectra()?;
        }
        if Stream::Fields.is_due(schedule, now) == on_cadence {
            self.record_snapshot()?;
        }
        self.watch.check_writes()
    }

    pub(super) fn record_spectra(&mut self) -> Result<()> {
        let Some(bins) = self.bins.clone() else {
            return Ok(());
        };
        self.during(SPECTRA, |driver| {
            driver.finish_the_record_of(Stream::Spectra)?;
            let (watch, wanted) = (&driver.watch, driver.measurements.clone());
            let analysis = Analysis::new(
                &watch.problem,
                (bins, wanted.has_earlier_estimators),
                driver.backend.as_mut(),
                watch.comm,
                watch.tally.step,
            )?;
            let quantities = analysis.quantities(&wanted);
            driver.make_record(Stream::Spectra, &quantities, move |comm, read| {
                analysis.rows(&wanted, comm, read).map(Made::Spectra)
            })
        })
    }

    pub(super) fn record_snapshot(&mut self) -> Result<()> {
        let schedule = &self.watch.config.schedule;
        if schedule.snapshot_every.is_none() {
            return Ok(());
        }
        self.during(SNAPSHOTS, |driver| {
            driver.check_state()?;
            driver.finish_the_record_of(Stream::Fields)?;
            let arrays = driver.measurements.snapshots.iter();
            let transfer = Transfer {
                problem: driver.watch.problem.clone(),
                step: driver.watch.tally.step,
                quantities: arrays.map(|(_, quantity)| *quantity).collect(),
                stride: schedule.snapshot_stride,
            };
            let row = (driver.watch.writer.as_ref()).map(|writer| writer.next_row(Stream::Fields));
            driver.make_record(
                Stream::Fields,
                &transfer.quantities.clone(),
                move |comm, read| {
                    let write = |array, first, values: &[f64]| {
                        row.as_ref()
                            .map_or(Ok(()), |row| row.write(array, first, values))
                    };
                    transfer.run(comm, read, write).map(Made::Snapshot)
                },
            )
        })
    }

    /// Completes a record in the file.
    pub(super) fn enter_record(&mut self, occasion: &Occasion, made: Made) {
        let (moment, expansion_state) = (occasion.moment, &occasion.expansion_state);
        match made {
            Made::Spectra(rows) => {
                let streams = [
                    (Stream::Spectra, rows.spectra),
                    (Stream::Histograms, rows.histograms),
                ];
                for (stream, arrays) in streams.iter().filter(|(_, arrays)| !arrays.is_empty()) {
                    (self.watch).write(|writer| {
                        writer.push_arrays(*stream, moment, expansion_state, arrays)
                    });
                }
            }
            Made::Snapshot(Digest { checksum, sizes }) => {
                for ((column, _), size) in self.measurements.snapshots.clone().iter().zip(sizes) {
                    self.warn_of_range(column, size, moment.t);
                }
                (self.watch).write(|writer| writer.push_snapshot(moment, expansion_state));
                if self.watch.config.snapshots_hold_the_state() {
                    self.whole_snapshot = Some((moment.step, checksum));
                    self.saved = Some(Saved {
                        fields: self.watch.writer.as_ref().map(last_snapshot),
                        ..occasion.saved
                    });
                }
            }
        }
    }

    /// The present state, with the place of its `fields` in the root's file.
    pub(super) fn saved_at(&self, fields: Option<Source>) -> Saved {
        Saved {
            tally: self.watch.tally,
            expansion_state: self.backend.expansion_state(),
            fields,
        }
    }

    /// The present state is now in the file, at the `place` that the writer gives.
    pub fn note_saved(&mut self, place: impl FnOnce(&Writer) -> Source) {
        self.saved = Some(self.saved_at(self.watch.writer.as_ref().map(place)));
    }

    /// An explicit step cannot tell that it has gone wrong, so a state between two rows is measured
    /// before it is kept.
    fn check_state(&mut self) -> Result<()> {
        if self.watch.problem.is_explicit()
            && !Stream::Series.is_due(&self.watch.config.schedule, self.watch.now())
        {
            let measured = self.measurement()?;
            self.watch
                .tally
                .passing_row(&self.watch.problem, &measured)?;
        }
        Ok(())
    }

    /// Every earlier record is in the file before it.
    pub fn checkpoint(&mut self) -> Result<()> {
        self.finish_all_records()?;
        self.during(CHECKPOINTS, Self::write_checkpoint)
    }

    fn write_checkpoint(&mut self) -> Result<()> {
        self.check_state()?;
        let (Moment { step, t }, expansion_state) =
            (self.watch.now(), self.backend.expansion_state());
        let tally = self.watch.tally.save(&self.watch.problem)?;
        let in_snapshot = self
            .whole_snapshot
            .filter(|&(taken_at, _)| taken_at == step);
        let fields_crc32 = match in_snapshot {
            Some((_, checksum)) => checksum,
            None => self.write_state()?,
        };
        let place = |writer: &Writer| match in_snapshot {
            Some(_) => last_snapshot(writer),
            None => Source::Slot(writer.spare_slot()),
        };
        self.note_saved(place);
        self.watch.write(|writer| {
            writer.commit_checkpoint(&Checkpoint {
                step,
                t,
                fields: place(writer),
                fields_crc32,
                expansion_state,
                tally,
            })
        });
        self.watch.last_checkpoint = Instant::now();
        self.watch.check_writes()
    }

    /// Streams the state to the spare slot, and gives its checksum.
    fn write_state(&mut self) -> Result<u32> {
        let Watch {
            problem,
            comm,
            tally,
            writer,
            ..
        } = &mut self.watch;
        let transfer = Transfer {
            problem: problem.clone(),
            step: tally.step,
            quantities: problem.components().map(Quantity::State).collect(),
            stride: 1,
        };
        let read = &mut |quantity, first, values: &mut [f64]| match quantity {
            Quantity::State(component) => self.backend.read(component, first, values),
            _ => unreachable!("a checkpoint holds only the state"),
        };
        let write = |array, first, values: &[f64]| {
            (writer.as_mut()).map_or(Ok(()), |writer| {
                writer.write_checkpoint(array, first, values)
            })
        };
        Ok(transfer.run(comm, read, write)?.checksum)
    }

    /// Says once that a snapshot in f32 has lost an array, whose largest magnitude is `size`.
    fn warn_of_range(&mut self, column: &Column, size: f64, t: f64) {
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
                rounded(t),
                column.name
            ));
        }
    }
}

fn last_snapshot(writer: &Writer) -> Source {
    Source::Snapshot(writer.rows(Stream::Fields).saturating_sub(1))
}

/// Arrays of one state, on their way to the root's file.
struct Transfer {
    problem: Problem,
    step: u64,
    quantities: Vec<Quantity>,
    stride: usize,
}

impl Transfer {
    /// Collective. `write` gets the index of an array, that of a piece's first site, and the piece.
    fn run(
        &self,
        comm: &Communicator,
        read: Read,
        mut write: impl FnMut(usize, usize, &[f64]) -> Result<()>,
    ) -> Result<Digest> {
        let (mut hasher, mut sizes) = (crc32fast::Hasher::new(), Vec::new());
        for (array, &quantity) in self.quantities.iter().enumerate() {
            // As bits, among which NaN is the largest.
            let mut largest = 0;
            let is_a_measure = matches!(quantity, Quantity::Measure(_));
            let take = |first_site, values: &[f64]| {
                largest =
                    (values.iter()).fold(largest, |most, value| value.abs().to_bits().max(most));
                if !f64::from_bits(largest).is_finite() && !is_a_measure {
                    return Err(blow_up(&self.problem, self.step));
                }
                if matches!(quantity, Quantity::State(_)) {
                    hasher.update(bytemuck::cast_slice(values));
                }
                write(array, first_site, values)
            };
            let read = |first_site, values: &mut [f64]| read(quantity, first_site, values);
            transfer::gather(&self.problem.lattice, self.stride, comm, read, take)?;
            sizes.push(f64::from_bits(largest));
        }
        let checksum = hasher.finalize();
        Ok(Digest { checksum, sizes })
    }
}
