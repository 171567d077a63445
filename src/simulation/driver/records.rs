//! What a run writes: rows, spectra, snapshots and checkpoints.

use std::time::Instant;

use super::{Driver, Saved};
use crate::Result;
use crate::model::measurements::{Column, Quantity};
use crate::model::{Moment, Row};
use crate::simulation::measures::Reader;
use crate::simulation::tally::blow_up;
use crate::simulation::watch::Watch;
use crate::simulation::{Analyser, transfer};
use crate::store::{Checkpoint, Source, Stream, Writer};
use crate::text::rounded;

impl Driver<'_> {
    /// Adds the measures to `row`, and writes it.
    pub(super) fn record_row(&mut self, row: &Row) -> Result<()> {
        let (comm, backend) = (self.watch.comm, self.backend.as_mut());
        let measured = (self.watch).timed(|| self.measures.series(backend, comm, row.step))?;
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
        let Some(bins) = &self.bins else {
            return Ok(());
        };
        let (problem, comm) = (&self.watch.problem, self.watch.comm);
        let (now, expansion_state) = (self.watch.now(), self.expansion_state());
        let analyser = Analyser::new(problem, bins, comm, self.backend.as_mut(), now.step);
        let rows = analyser.rows(&self.measurements, &self.measures)?;
        for (stream, arrays) in [
            (Stream::Spectra, rows.spectra),
            (Stream::Histograms, rows.histograms),
        ] {
            if !arrays.is_empty() {
                (self.watch)
                    .write(|writer| writer.push_arrays(stream, now, &expansion_state, &arrays));
            }
        }
        Ok(())
    }

    pub(super) fn record_snapshot(&mut self) -> Result<()> {
        let (config, now) = (self.watch.config, self.watch.now());
        if config.schedule.snapshot_every.is_none() {
            return Ok(());
        }
        self.check_state()?;
        let arrays = self.measurements.snapshots.clone();
        let quantities = arrays.iter().map(|(_, quantity)| *quantity);
        let stride = config.schedule.snapshot_stride;
        let (checksum, sizes) = self.write_arrays(quantities, stride, false)?;
        for ((column, _), size) in arrays.iter().zip(sizes) {
            self.warn_of_range(column, size);
        }
        let expansion_state = self.expansion_state();
        (self.watch).write(|writer| writer.push_snapshot(now, &expansion_state));
        if config.snapshots_hold_the_state() {
            self.whole_snapshot = Some((now.step, checksum));
            self.note_saved(last_snapshot);
        }
        Ok(())
    }

    /// The present state is now in the file, at the `place` that the writer gives.
    pub fn note_saved(&mut self, place: impl FnOnce(&Writer) -> Source) {
        self.saved = Some(Saved {
            tally: self.watch.tally,
            expansion_state: self.backend.expansion_state(),
            fields: self.watch.writer.as_ref().map(place),
        });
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

    pub fn checkpoint(&mut self) -> Result<()> {
        self.check_state()?;
        let (Moment { step, t }, expansion_state) =
            (self.watch.now(), self.backend.expansion_state());
        let tally = self.watch.tally.save(&self.watch.problem)?;
        let in_snapshot = self
            .whole_snapshot
            .filter(|&(taken_at, _)| taken_at == step);
        let fields_crc32 = match in_snapshot {
            Some((_, checksum)) => checksum,
            None => {
                let state = self.watch.problem.components().map(Quantity::State);
                self.write_arrays(state, 1, true)?.0
            }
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
            problem,
            comm,
            tally,
            writer,
            ..
        } = &mut self.watch;
        let (problem, backend) = (&*problem, self.backend.as_mut());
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
                rounded(self.watch.now().t),
                column.name
            ));
        }
    }
}

fn last_snapshot(writer: &Writer) -> Source {
    Source::Snapshot(writer.rows(Stream::Fields).saturating_sub(1))
}
