//! Takes up writing a file from one of its checkpoints.

use std::path::{Path, PathBuf};
use std::{fs, io};

use super::checkpoint::Source;
use super::claim::Claim;
use super::disk::{Condition, Disk};
use super::layout::Layout;
use super::plan::{Plan, Stream, TIME_COLUMN, stored_bits};
use super::reader::{SavedCheckpoint, damaged};
use super::table::VALUE_BYTES;
use super::{RunFile, Writer};
use crate::Result;
use crate::model::lattice::{TRANSFER_SITES, pieces};
use crate::spectrum::Bins;

impl Writer {
    /// Prepares to go on from `saved`; readers see no change until [`Self::begin`]. Also says
    /// whether the checkpoint must be written anew before that.
    pub fn reopen(
        claim: Claim,
        mut plan: Plan,
        bins: Option<&Bins>,
        run: RunFile,
        saved: &SavedCheckpoint,
    ) -> Result<(Self, bool)> {
        plan.past = run.past(saved.checkpoint.moment())?;
        let kept = plan.past.rows;
        if let Some(run_id) = run.attribute("run_id") {
            plan.run_id = run_id;
        }
        // Closing any handle on a file drops the process's record lock on it, so this goes first.
        drop(run);
        let disk = claim.open()?;
        let layout = match disk
            .condition(&plan)
            .map_err(|cause| damaged(claim.path(), cause))?
        {
            Condition::Intact(layout) if holds(&layout, &plan, kept, saved) => *layout,
            Condition::Altered(layout)
                if holds(&layout, &plan, kept, saved)
                    && leads_to_its_values(&claim, &disk, &layout, &plan, kept)? =>
            {
                return Ok((Self::copy_of(claim, plan, bins, kept)?, true));
            }
            Condition::Edited => return Ok((Self::copy_of(claim, plan, bins, kept)?, true)),
            _ => {
                let cause = "its header fails its checksum. If its values look right, a copy made with h5repack can be resumed";
                return Err(damaged(claim.path(), cause));
            }
        };
        let lacks_k_lattice = layout.k_lattice.is_empty();
        let mut writer = Self::over(claim, disk, plan, layout)?;
        writer.checked(writer.write_k_lattice(bins.filter(|_| lacks_k_lattice)))?;
        (writer.written, writer.is_draft, writer.newest) = (kept, false, saved.slot);
        writer.holds_fields[saved.slot] = matches!(saved.checkpoint.fields, Source::Slot(_));
        Ok((writer, false))
    }

    /// Marks the rows after the checkpoint as unwritten, and forgets the other
    /// checkpoint, which may rely on them.
    pub(super) fn clear_after_checkpoint(&self) -> io::Result<()> {
        self.disk()
            .mark_unwritten(self.layout.slots[self.spare_slot()].record.clone())?;
        for stream in self.plan.streams() {
            let table = self.layout.scalars(stream);
            for rows in table.by_block(self.written[stream as usize]..self.plan.rows(stream)) {
                for column in TIME_COLUMN..table.columns() {
                    let start = table.address(column, rows.start);
                    self.disk()
                        .mark_unwritten(start..start + (rows.end - rows.start) * VALUE_BYTES)?;
                }
            }
        }
        self.disk().sync()
    }

    /// A new file with the first `rows` of one that another program has edited or repacked.
    /// The original stays beside it, with whatever that program added.
    fn copy_of(claim: Claim, plan: Plan, bins: Option<&Bins>, rows: [u64; 4]) -> Result<Self> {
        let run = RunFile::open(claim.path())?;
        let mut writer = Self::create(claim, plan, bins)?;
        for stream in writer.plan.streams() {
            writer.copy_stream(&run, stream, rows[stream as usize] as usize)?;
        }
        let original = writer.claim.target();
        let backup = backup_name(original);
        writer.checked(
            fs::hard_link(original, &backup).or_else(|_| fs::copy(original, &backup).map(drop)),
        )?;
        log::warn!(
            "another program has changed {}, so the run goes on in a fresh copy without those changes. The changed file is kept as {}",
            writer.claim.path().display(),
            backup.display()
        );
        Ok(writer)
    }

    fn copy_stream(&mut self, run: &RunFile, stream: Stream, rows: usize) -> Result<()> {
        let row_values = self.plan.row_shape(stream).iter().product::<u64>() as usize;
        let [scalars, arrays] =
            [Stream::scalars, Stream::arrays].map(|list| list(stream, run.measurements()));
        for batch in pieces(0..rows, TRANSFER_SITES / scalars.len()) {
            let columns =
                (scalars.iter()).map(|column| run.column(stream, &column.name, batch.clone()));
            let columns = columns.collect::<Result<Vec<_>>>()?;
            for row in batch.clone() {
                for (index, column) in arrays.iter().enumerate() {
                    let dataset = format!("{}/{}", stream.group(), column.name);
                    for piece in pieces(0..row_values, TRANSFER_SITES) {
                        let values = run.read(&dataset, Some(row), piece.clone())?;
                        self.next_row(stream).write(index, piece.start, &values)?;
                    }
                }
                let bits: Vec<u64> = (columns.iter().enumerate())
                    .map(|(index, column)| stored_bits(index, column[row - batch.start]))
                    .collect();
                self.push(stream, &bits)?;
            }
        }
        Ok(())
    }
}

fn holds(layout: &Layout, plan: &Plan, rows: [u64; 4], saved: &SavedCheckpoint) -> bool {
    let has_fields = match saved.checkpoint.fields {
        Source::Slot(slot) => layout.slots[slot].fields.is_some(),
        Source::Snapshot(_) => true,
    };
    has_fields
        && plan.streams().zip(rows).all(|(stream, rows)| {
            layout.scalars(stream).holds(rows) && layout.arrays(stream).holds(rows)
        })
}

/// Whether the library finds the first `rows` where they were written. The index of the chunks
/// has no checksum of its own, and no edit of an attribute changes it.
fn leads_to_its_values(
    claim: &Claim,
    disk: &Disk,
    layout: &Layout,
    plan: &Plan,
    rows: [u64; 4],
) -> Result<bool> {
    let (run, mut agrees) = (RunFile::open(claim.path())?, true);
    for (stream, rows) in plan.streams().zip(rows) {
        let table = layout.scalars(stream);
        for block in table.by_block(0..rows) {
            for (index, column) in plan.scalars(stream).iter().enumerate() {
                let values = run.column(
                    stream,
                    &column.name,
                    block.start as usize..block.end as usize,
                )?;
                let bits: Vec<u64> = values
                    .into_iter()
                    .map(|value| stored_bits(index, value))
                    .collect();
                agrees &= disk.holds(table.address(index, block.start), &bits);
            }
        }
        let (table, shape) = (layout.arrays(stream), plan.row_shape(stream));
        for (index, column) in plan.arrays(stream).iter().enumerate() {
            let dataset = format!("{}/{}", stream.group(), column.name);
            for row in 0..rows {
                let all = pieces(0..shape.iter().product::<u64>() as usize, TRANSFER_SITES);
                for (address, part) in
                    all.flat_map(|piece| table.stretches(index, row, &shape, piece))
                {
                    let values = run.read(&dataset, Some(row as usize), part)?;
                    agrees &= disk.holds(address, &table.encode(&values));
                }
            }
        }
    }
    Ok(agrees)
}

fn backup_name(path: &Path) -> PathBuf {
    (1..)
        .map(|number| path.with_extension(format!("edited-{number}.h5")))
        .find(|name| name.symlink_metadata().is_err())
        .expect("a folder holds finitely many names")
}
