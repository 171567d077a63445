//! Writes a run file, on the root rank.
//!
//! A row counts as written once its `t` is, so `t` goes last. Only checkpoints and headers wait
//! for the disk.

use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard};

use super::checkpoint::{Checkpoint, Source};
use super::claim::Claim;
use super::disk::{self, Disk};
use super::layout::Layout;
use super::plan::{Plan, STEP_COLUMN, Stream, TIME_COLUMN, stored_bits};
use super::schema::{self, Showing};
use super::table::{Table, VALUE_BYTES};
use super::{Ending, Status, folder_of, xdmf};
use crate::model::lattice::{TRANSFER_SITES, pieces};
use crate::model::{Component, ExpansionState, Moment, Row};
use crate::spectrum::Bins;
use crate::{Error, Result, paths};

const MOST_PENDING_ROWS: usize = 1024;
const LONGEST_MESSAGE_CHARACTERS: usize = 1000;
/// Room in a header for that message, and for another device's name.
const HEADER_SLACK_BYTES: u64 = 6 << 10;

pub struct Writer {
    disk: Arc<Mutex<Disk>>,
    pub(super) plan: Plan,
    pub(super) layout: Layout,
    /// The rows of each stream that are in the file.
    pub(super) written: [u64; 4],
    /// The rows of each stream's scalars that wait to be written, one after the other.
    pending: [Vec<u64>; 4],
    /// The slot of the newest checkpoint.
    pub(super) newest: usize,
    /// Whether each slot's record relies on the slot's own fields.
    pub(super) holds_fields: [bool; 2],
    /// Whether the file is still under its hidden name.
    pub(super) is_draft: bool,
    side_file: SideFile,
    /// Last, so that the file is closed before the claim is given up.
    pub(super) claim: Claim,
}

/// Where the arrays of a stream's next row go. Another thread may write them.
pub struct NextRow {
    disk: Arc<Mutex<Disk>>,
    path: PathBuf,
    table: Table,
    shape: Vec<u64>,
    row: u64,
}

impl NextRow {
    /// Writes a piece of the array in a `column`.
    pub fn write(&self, column: usize, first: usize, values: &[f64]) -> Result<()> {
        let places = first..first + values.len();
        let mut stretches = self.table.stretches(column, self.row, &self.shape, places);
        let written = stretches.try_for_each(|(address, part)| {
            let bytes = self
                .table
                .encode(&values[part.start - first..part.end - first]);
            self.disk.lock().unwrap().write(address, &bytes)
        });
        written.map_err(|cause| write_failed(&self.path, cause))
    }
}

#[derive(Default)]
struct SideFile {
    /// The snapshots that it lists, once this writer has made it.
    listed: Option<u64>,
    warned: bool,
}

fn write_failed(path: &Path, cause: io::Error) -> Error {
    let remedy = match cause.kind() {
        io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => "Make room on the disk",
        io::ErrorKind::FileTooLarge => {
            "Lift the limit on a file's size (ulimit -f), or use another disk"
        }
        io::ErrorKind::ResourceBusy => "`kgds-gpu info` shows what the file holds now",
        _ => "Check the disk",
    };
    Error::failed(format!(
        "cannot write {}: {cause}. {remedy}",
        path.display()
    ))
}

impl Writer {
    /// Makes the file under a hidden name, which it keeps until [`Self::begin`].
    pub fn create(claim: Claim, plan: Plan, bins: Option<&Bins>) -> Result<Self> {
        let disk = claim
            .create()
            .map_err(|cause| write_failed(claim.path(), cause))?;
        let layout = Layout::new(&plan);
        let writer = Self::over(claim, disk, plan, layout)?;
        writer.checked(writer.write_axes(bins))?;
        Ok(writer)
    }

    /// Grows `layout` to suit `plan`, without touching anything that is in use.
    pub(super) fn over(
        claim: Claim,
        disk: Disk,
        mut plan: Plan,
        mut layout: Layout,
    ) -> Result<Self> {
        plan.config = plan.config.stored_in(folder_of(claim.target()));
        let mut trial = layout.clone();
        trial.grow(&plan, 0);
        let (header, _) = disk::header(
            &trial,
            &schema::root(&plan, &trial, &Showing::running(&plan)),
        );
        let added = layout.grow(
            &plan,
            ((header.len() + plan.config.stop_when.as_ref().map_or(0, String::len)) as u64
                + HEADER_SLACK_BYTES)
                .next_multiple_of(4096),
        );
        disk.reserve(&layout)
            .and_then(|()| {
                added
                    .into_iter()
                    .try_for_each(|place| disk.mark_unwritten(place))
            })
            .map_err(|cause| write_failed(claim.path(), cause))?;
        Ok(Self {
            disk: Arc::new(Mutex::new(disk)),
            plan,
            layout,
            written: [0; 4],
            pending: Default::default(),
            newest: 1,
            holds_fields: [false; 2],
            is_draft: true,
            side_file: SideFile::default(),
            claim,
        })
    }

    pub(super) fn disk(&self) -> MutexGuard<'_, Disk> {
        self.disk.lock().unwrap()
    }

    pub(super) fn checked<T>(&self, result: io::Result<T>) -> Result<T> {
        result.map_err(|cause| write_failed(self.claim.path(), cause))
    }

    fn write_axes(&self, bins: Option<&Bins>) -> io::Result<()> {
        let stride = self.plan.config.schedule.snapshot_stride;
        for (axis, sites) in self.plan.snapshot_lattice().sites.into_iter().enumerate() {
            for piece in pieces(0..sites, TRANSFER_SITES) {
                let address =
                    self.layout.coordinates[axis].start + piece.start as u64 * VALUE_BYTES;
                let positions: Vec<f64> = piece
                    .map(|index| self.plan.lattice().coordinate(axis, index * stride))
                    .collect();
                self.disk().write(address, &positions)?;
            }
        }
        let numbers = &self.layout.bin_numbers;
        let count = (numbers.end - numbers.start) / VALUE_BYTES;
        if count > 0 {
            self.disk()
                .write(numbers.start, &Vec::from_iter(0..count))?;
        }
        bins.map_or(Ok(()), |bins| {
            self.disk().write(self.layout.bins[0].start, &bins.k)?;
            self.disk().write(self.layout.bins[1].start, &bins.counts)
        })?;
        self.write_k_lattice(bins)
    }

    pub(super) fn write_k_lattice(&self, bins: Option<&Bins>) -> io::Result<()> {
        let place = self.layout.k_lattice.start;
        bins.map_or(Ok(()), |bins| self.disk().write(place, &bins.k_lattice))
    }

    /// Shows the file as running, under its own name. It must hold a checkpoint by now.
    pub fn begin(&mut self) -> Result<()> {
        self.flush()?;
        self.publish(&Showing::running(&self.plan))?;
        if self.is_draft {
            self.claim.install()?;
            self.is_draft = false;
        } else {
            self.checked(self.clear_after_checkpoint())?;
        }
        self.refresh_side_file();
        Ok(())
    }

    fn publish(&mut self, showing: &Showing) -> Result<()> {
        self.layout.headers.swap(0, 1);
        let root = schema::root(&self.plan, &self.layout, showing);
        self.checked(self.disk().publish(&self.layout, &root))
    }

    /// The rows of a stream so far, which is also the index of its next one.
    pub fn rows(&self, stream: Stream) -> u64 {
        self.written[stream as usize]
            + (self.pending[stream as usize].len() / self.layout.scalars(stream).columns()) as u64
    }

    /// A scalar of a row which has been flushed.
    fn bits_of(&self, stream: Stream, column: usize, row: u64) -> io::Result<u64> {
        let (address, mut bits) = (self.layout.scalars(stream).address(column, row), [0]);
        self.disk().read_into(address, &mut bits).map(|()| bits[0])
    }

    /// That of the last flushed row, if the stream has any.
    pub fn last_step(&self, stream: Stream) -> Option<u64> {
        let row = self.written[stream as usize].checked_sub(1)?;
        self.bits_of(stream, STEP_COLUMN, row).ok()
    }

    /// Reads back consecutive sites of a whole state. Opening the file anew would cost it its lock.
    pub fn read_state(
        &self,
        source: Source,
        component: Component,
        sites: Range<usize>,
    ) -> Result<Vec<f64>> {
        let (array, first) = (component.index(), sites.start);
        let mut values = vec![0.0; sites.len()];
        let stretches = match source {
            Source::Slot(slot) => {
                let start = self.layout.slots[slot].address(&self.plan, array);
                let start = start.expect("a running file has both slots");
                vec![(start + first as u64 * VALUE_BYTES, sites)]
            }
            Source::Snapshot(row) => {
                let (table, shape) = (
                    self.layout.arrays(Stream::Fields),
                    self.plan.row_shape(Stream::Fields),
                );
                table.stretches(array, row, &shape, sites).collect()
            }
        };
        for (address, part) in stretches {
            let part = &mut values[part.start - first..part.end - first];
            self.checked(self.disk().read_into(address, part))?;
        }
        Ok(values)
    }

    /// `measured` holds the values of the measures' series.
    pub fn push_row(&mut self, row: &Row, measured: &[f64]) -> Result<()> {
        let series = self.plan.measurements.series.iter().enumerate();
        let bits =
            series.map(|(column, (_, series))| stored_bits(column, series.value(row, measured)));
        self.push(Stream::Series, &bits.collect::<Vec<_>>())
    }

    pub fn next_row(&self, stream: Stream) -> NextRow {
        NextRow {
            disk: self.disk.clone(),
            path: self.claim.path().to_owned(),
            table: self.layout.arrays(stream).clone(),
            shape: self.plan.row_shape(stream),
            row: self.rows(stream),
        }
    }

    /// Completes the snapshot whose fields have been written.
    pub fn push_snapshot(
        &mut self,
        moment: Moment,
        expansion_state: &ExpansionState,
    ) -> Result<()> {
        self.push_time(Stream::Fields, moment, expansion_state)
    }

    /// Takes a whole row of the spectra or the histograms.
    pub fn push_arrays(
        &mut self,
        stream: Stream,
        moment: Moment,
        expansion_state: &ExpansionState,
        arrays: &[Vec<f64>],
    ) -> Result<()> {
        let row = self.next_row(stream);
        for (column, array) in arrays.iter().enumerate() {
            row.write(column, 0, array)?;
        }
        self.push_time(stream, moment, expansion_state)
    }

    fn push_time(
        &mut self,
        stream: Stream,
        moment: Moment,
        expansion_state: &ExpansionState,
    ) -> Result<()> {
        let mut row = vec![moment.t.to_bits(), moment.step];
        let universe = self.plan.measurements.universe.iter();
        row.extend(universe.map(|(_, read)| read(expansion_state).to_bits()));
        self.push(stream, &row)
    }

    pub(super) fn push(&mut self, stream: Stream, row: &[u64]) -> Result<()> {
        let pending = &mut self.pending[stream as usize];
        pending.extend(row);
        if pending.len() >= MOST_PENDING_ROWS * row.len() {
            self.flush()
        } else {
            Ok(())
        }
    }

    /// Lets readers see every row pushed so far.
    pub fn flush(&mut self) -> Result<()> {
        for stream in self.plan.streams() {
            let rows = self.written[stream as usize]..self.rows(stream);
            self.checked(self.write_pending(stream, rows.clone()))?;
            self.pending[stream as usize].clear();
            self.written[stream as usize] = rows.end;
        }
        Ok(())
    }

    fn write_pending(&self, stream: Stream, rows: Range<u64>) -> io::Result<()> {
        let table = self.layout.scalars(stream);
        let mut pending = self.pending[stream as usize].chunks(table.columns());
        for block in table.by_block(rows) {
            let rows: Vec<&[u64]> = pending
                .by_ref()
                .take((block.end - block.start) as usize)
                .collect();
            for column in (TIME_COLUMN..table.columns()).rev() {
                let values: Vec<u64> = rows.iter().map(|row| row[column]).collect();
                self.disk()
                    .write(table.address(column, block.start), &values)?;
            }
        }
        Ok(())
    }

    /// The slot that the next checkpoint takes: never the newest one's.
    pub fn spare_slot(&self) -> usize {
        1 - self.newest
    }

    /// Writes a piece of one array of the next checkpoint.
    pub fn write_checkpoint(
        &mut self,
        array: usize,
        first_site: usize,
        values: &[f64],
    ) -> Result<()> {
        let spare = self.spare_slot();
        self.holds_fields[spare] = false;
        let address = self.layout.slots[spare]
            .address(&self.plan, array)
            .expect("a running file has both slots");
        self.checked(
            self.disk()
                .write(address + first_site as u64 * VALUE_BYTES, values),
        )
    }

    /// Makes `checkpoint` the newest, once everything that it relies on is on the disk.
    pub fn commit_checkpoint(&mut self, checkpoint: &Checkpoint) -> Result<()> {
        self.flush()?;
        let spare = self.spare_slot();
        let record = self.layout.slots[spare].record.clone();
        let room = (record.end - record.start) as usize;
        let disk = self.disk();
        self.checked(
            (disk.sync())
                .and_then(|()| disk.write(record.start, &checkpoint.to_record(room)?))
                .and_then(|()| disk.sync()),
        )?;
        drop(disk);
        self.newest = spare;
        self.holds_fields[spare] = matches!(checkpoint.fields, Source::Slot(_));
        Ok(())
    }

    /// Ends the run: the file shows the rows written and no others, and sheds its spare space.
    /// It needs no new space, so it works on a full disk.
    pub fn end(mut self, ending: &Ending) -> Result<()> {
        // A checkpoint has flushed already, unless the run failed; then these rows are a bonus.
        let _ = self.flush();
        self.layout.shrink(self.written);
        for (index, slot) in self.layout.slots.iter_mut().enumerate() {
            let superseded = ending.status == Status::Complete && index != self.newest;
            if superseded || !self.holds_fields[index] {
                slot.fields = None;
            }
        }
        let message = (ending.message.as_ref())
            .map(|text| paths::stored_message(text, self.claim.path()))
            .map(|text| text.chars().take(LONGEST_MESSAGE_CHARACTERS).collect());
        self.publish(&Showing {
            ending: Ending {
                message,
                ..ending.clone()
            },
            rows: self.written,
        })?;
        self.disk().release(&self.layout);
        self.refresh_side_file();
        Ok(())
    }

    /// Lists the snapshots written so far for ParaView. A run does not fail for want of that.
    pub fn refresh_side_file(&mut self) {
        let snapshots = self.written[Stream::Fields as usize];
        if self.side_file.listed == Some(snapshots) {
            return;
        }
        let listed = |row| {
            Ok((
                row,
                f64::from_bits(self.bits_of(Stream::Fields, TIME_COLUMN, row)?),
            ))
        };
        let listed: io::Result<Vec<_>> = xdmf::listed_rows(snapshots).map(listed).collect();
        match listed.and_then(|listed| xdmf::refresh(&self.claim, &self.plan, &listed)) {
            Ok(()) => self.side_file.listed = Some(snapshots),
            Err(cause) if !std::mem::replace(&mut self.side_file.warned, true) => {
                log::warn!(
                    "cannot write the XDMF file for ParaView beside {}: {cause}",
                    self.claim.path().display()
                );
            }
            Err(_) => {}
        }
    }
}
