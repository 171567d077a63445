//! What a run file is known to have saved: its checkpoints, and the rows that they vouch for.
//!
//! Rows after the last checkpoint have not waited for the disk, so a power cut may have kept a
//! row's `t` and lost its values.

use std::cmp::Reverse;

use super::{RunFile, edits};
use crate::Result;

use crate::model::lattice::{TRANSFER_SITES, pieces};
use crate::model::measurements::Spectrum;
use crate::store::checkpoint::{self, Checkpoint, RECORD_BYTES, Source};
use crate::store::{Status, Stream};
use crate::text::rounded;

/// The values in a disk's sector, which is the least that a power cut loses.
const SECTOR_VALUES: usize = 64;

pub struct SavedCheckpoint {
    pub(in crate::store) slot: usize,
    pub checkpoint: Checkpoint,
}

impl RunFile {
    /// The slots' records that have been written, whole or not.
    fn records(&self) -> impl Iterator<Item = (usize, Vec<u8>)> {
        let read = |(slot, name)| {
            let dataset = self
                .dataset(&format!("{}/{name}/record", checkpoint::GROUP))
                .ok()?;
            Some((
                slot,
                (dataset.size() <= RECORD_BYTES).then(|| dataset.read_raw().ok())??,
            ))
        };
        let records = checkpoint::SLOTS.into_iter().enumerate().filter_map(read);
        records.filter(|(_, record)| !checkpoint::is_blank(record))
    }

    /// The checkpoints whose records are whole, the newest first.
    pub fn checkpoints(&self) -> Vec<SavedCheckpoint> {
        let parse = |(slot, record): (usize, Vec<u8>)| {
            let mut checkpoint = Checkpoint::from_record(&record)?;
            if self.config.schedule.counts_steps {
                checkpoint.t = self.config.problem.time(checkpoint.step);
            }
            (self.could_have(slot, &checkpoint)).then_some(SavedCheckpoint { slot, checkpoint })
        };
        let mut saved: Vec<_> = self.records().filter_map(parse).collect();
        saved.sort_by_key(|saved| Reverse(saved.checkpoint.step));
        saved
    }

    /// Whether this run could have written `checkpoint` to `slot`.
    fn could_have(&self, slot: usize, checkpoint: &Checkpoint) -> bool {
        let schedule = &self.config.schedule;
        (schedule.start..=schedule.end).contains(&schedule.mark(checkpoint.moment()))
            && match checkpoint.fields {
                Source::Slot(named) => named == slot,
                Source::Snapshot(index) => {
                    let row = index as usize;
                    row < self.rows_with_a_time[Stream::Fields as usize]
                        && (self.column(Stream::Fields, "step", row..row + 1))
                            .is_ok_and(|step| step == [checkpoint.step as f64])
                }
            }
    }

    /// Refuses a file that has no fields, or whose settings may not be those that they were made with.
    pub(in crate::store) fn check_config(&self) -> Result<()> {
        if self.config.is_linear {
            return Err(crate::Error::input(format!(
                "{} was made with --linear, so it holds no fields to go on from. `kgds-gpu info --toml` prints its config, which --linear=false runs on the lattice",
                self.path.display()
            )));
        }
        let known = self.has_original_config.then_some(());
        known.ok_or_else(|| edits::unknown_config(&self.path))
    }

    /// The newest checkpoint whose fields and config match their checksums.
    pub fn intact_checkpoint(&self) -> Result<SavedCheckpoint> {
        self.check_config()?;
        let saved = self.checkpoints();
        let all_whole = saved.len() == self.records().count();
        let newest = saved
            .first()
            .filter(|_| all_whole)
            .map(|saved| saved.checkpoint.step);
        let intact = (saved.into_iter())
            .find(|saved| self.checksum(saved.checkpoint.fields).is_ok_and(|sum| sum == saved.checkpoint.fields_crc32))
            .ok_or_else(|| self.damaged("no checkpoint matches its checksum. `kgds-gpu info` shows the settings to repeat the run with"))?;
        if newest != Some(intact.checkpoint.step) {
            log::warn!(
                "a checkpoint of {} is damaged and fails its checksum; using the other one, at t = {}",
                self.path.display(),
                rounded(intact.checkpoint.t)
            );
        }
        Ok(intact)
    }

    pub(in crate::store) fn checksum(&self, source: Source) -> Result<u32> {
        let mut hasher = crc32fast::Hasher::new();
        for component in self.config.problem.components() {
            for piece in pieces(0..self.config.problem.lattice.site_count(), TRANSFER_SITES) {
                hasher.update(bytemuck::cast_slice(
                    &self.read_state(source, component, piece)?,
                ));
            }
        }
        Ok(hasher.finalize())
    }

    /// The rows that no power cut can have touched.
    pub fn certain_rows(&self, stream: Stream) -> usize {
        let all = self.rows_with_a_time[stream as usize];
        if self.status != Status::Running {
            return all;
        }
        let newest = self
            .checkpoints()
            .first()
            .map(|saved| saved.checkpoint.step);
        let synced = newest.and_then(|step| self.rows_until(stream, step).ok());
        match synced.unwrap_or(0) {
            synced if synced < all && !self.is_live() => synced,
            _ => all,
        }
    }

    /// The rows before the first that shows a trace of a power cut.
    pub(super) fn verified_rows(&self, stream: Stream) -> usize {
        let (certain, all) = (
            self.certain_rows(stream),
            self.rows_with_a_time[stream as usize],
        );
        let mut whole = all;
        // A measure may be undefined, or 0 over whole regions.
        for column in
            (stream.scalars(&self.measurements).into_iter()).filter(|column| !column.is_a_measure)
        {
            // These were marked as unwritten beforehand.
            let is_lost = |value: &f64| value.is_nan() || (column.name == "step" && *value < 0.0);
            let first_lost = pieces(certain..whole, TRANSFER_SITES).find_map(|rows| {
                let values = self
                    .column(stream, &column.name, rows.clone())
                    .unwrap_or(vec![f64::NAN]);
                Some(rows.start + values.iter().position(is_lost)?)
            });
            whole = first_lost.unwrap_or(whole);
        }
        let arrays = stream.arrays(&self.measurements).into_iter().enumerate();
        for (index, column) in arrays.filter(|(_, column)| !column.is_a_measure) {
            let dataset = format!("{}/{}", stream.group(), column.name);
            let is_torn = |row| match stream {
                // Empty bins are common, but the counts add up and the centres rise.
                Stream::Histograms => self.array(stream, &column.name, row).map(|values| {
                    let sites = self.config.problem.lattice.site_count() as f64;
                    match index % 2 {
                        0 => values.iter().sum::<f64>() != sites,
                        _ => !values.is_sorted(),
                    }
                }),
                // At k = 0 only a power is seldom 0.
                Stream::Spectra => {
                    let is_power = matches!(self.measurements.spectra[index].1, Spectrum::Power(_));
                    self.has_a_gap(&dataset, row, usize::from(!is_power))
                }
                _ => self.has_a_gap(&dataset, row, 0),
            };
            whole = (certain..whole)
                .find(|&row| is_torn(row).unwrap_or(true))
                .unwrap_or(whole);
        }
        if whole < all {
            crate::notice::say_once(
                log::Level::Warn,
                format!(
                    "{} was killed, and the last {} of the {all} rows of /{} are passed over: they follow its last checkpoint, and may not have reached the disk. `kgds-gpu resume` makes them again",
                    self.path.display(),
                    all - whole,
                    stream.group()
                ),
            );
        }
        whole
    }

    /// Whether a row of an array has zeros that look like unwritten space: a sector of them, or
    /// one at an end, which may share a sector with another row, where the row before had none.
    /// The lower end is the value `first`.
    fn has_a_gap(&self, dataset: &str, row: usize, first: usize) -> Result<bool> {
        let length: usize = self.dataset(dataset)?.shape().iter().skip(1).product();
        let is_zero = |value: &f64| value.to_bits() == 0;
        for end in [first, length].map(|end| end.min(length.saturating_sub(1))) {
            let at = |row| self.read(dataset, Some(row), end..end + 1);
            if row > 0 && is_zero(&at(row)?[0]) && !is_zero(&at(row - 1)?[0]) {
                return Ok(true);
            }
        }
        let mut zeros = 0;
        for piece in pieces(0..length, TRANSFER_SITES) {
            for value in self.read(dataset, Some(row), piece)? {
                zeros = if is_zero(&value) { zeros + 1 } else { 0 };
                if zeros == SECTOR_VALUES.min(length) {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }
}
