//! Takes up writing a file from one of its checkpoints.

use std::path::{Path, PathBuf};
use std::{fs, io};

use super::checkpoint::Source;
use super::claim::Claim;
use super::disk::{Condition, Disk};
use super::plan::{Plan, STEP_COLUMN, Stream, TIME_COLUMN};
use super::reader::{SavedCheckpoint, damaged};
use super::table::VALUE_BYTES;
use super::{RunFile, Writer};
use crate::Result;
use crate::backend::TRANSFER_SITES;
use crate::model::lattice::pieces;
use crate::spectrum::Bins;

impl Writer {
    /// Prepares to go on from `saved`; readers see no change until [`Self::begin`]. Also says
    /// whether the checkpoint must be written anew before that.
    pub fn reopen(
        claim: Claim,
        plan: Plan,
        bins: Option<&Bins>,
        run: RunFile,
        saved: &SavedCheckpoint,
    ) -> Result<(Self, bool)> {
        let kept = Stream::ALL
            .map(|stream| stream.rows_until(&plan.config.schedule, saved.checkpoint.step));
        if Stream::ALL
            .into_iter()
            .any(|stream| kept[stream as usize] > run.rows(stream) as u64)
        {
            return Err(run.damaged("rows from before its checkpoint are missing"));
        }
        // Closing any handle on a file drops the process's record lock on it, so this goes first.
        drop(run);
        let disk = Disk::new(claim.open()?);
        let layout = match disk
            .condition()
            .map_err(|cause| damaged(claim.path(), cause))?
        {
            Condition::Intact(layout) => *layout,
            Condition::Edited => return Ok((Self::copy_of(claim, plan, bins, kept)?, true)),
            Condition::Damaged => {
                let cause = "its header fails its checksum. If its values look right, a copy made with h5repack can be resumed";
                return Err(damaged(claim.path(), cause));
            }
        };
        let mut writer = Self::over(claim, disk, plan, layout)?;
        (writer.written, writer.is_draft, writer.newest) = (kept, false, saved.slot);
        writer.holds_fields[saved.slot] = matches!(saved.checkpoint.fields, Source::Slot(_));
        // The snapshot at a run's old end makes way if it is off the cadence.
        let loses_fields = matches!(saved.checkpoint.fields, Source::Snapshot(index) if index >= kept[Stream::Fields as usize]);
        Ok((writer, loses_fields))
    }

    /// Marks the rows after the checkpoint as unwritten, and forgets the other
    /// checkpoint, which may rely on them.
    pub(super) fn clear_after_checkpoint(&self) -> io::Result<()> {
        self.disk
            .mark_unwritten(self.layout.slots[self.spare_slot()].record.clone())?;
        for stream in Stream::ALL {
            let table = self.layout.scalars(stream);
            for rows in table.by_block(self.written[stream as usize]..self.plan.rows(stream)) {
                for column in TIME_COLUMN..table.columns() {
                    let start = table.address(column, rows.start);
                    self.disk
                        .mark_unwritten(start..start + (rows.end - rows.start) * VALUE_BYTES)?;
                }
            }
        }
        self.disk.sync()
    }

    /// A new file with the first `rows` of one that another program has edited or repacked.
    /// The original stays beside it, with whatever that program added.
    fn copy_of(claim: Claim, plan: Plan, bins: Option<&Bins>, rows: [u64; 3]) -> Result<Self> {
        let run = RunFile::open(claim.path())?;
        let mut writer = Self::create(claim, plan, bins)?;
        for stream in Stream::ALL {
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
        for batch in pieces(0..rows, TRANSFER_SITES / stream.scalars().len()) {
            let columns = stream
                .scalars()
                .iter()
                .map(|column| run.column(stream, column.name, batch.clone()));
            let columns = columns.collect::<Result<Vec<_>>>()?;
            for row in batch.clone() {
                for (index, column) in stream.arrays().iter().enumerate() {
                    let dataset = format!("{}/{}", stream.group(), column.name);
                    for piece in pieces(0..row_values, TRANSFER_SITES) {
                        let values = run.read(&dataset, Some(row), piece.clone())?;
                        self.write_array(stream, index, piece.start, &values)?;
                    }
                }
                let mut bits: Vec<u64> = columns
                    .iter()
                    .map(|column| column[row - batch.start].to_bits())
                    .collect();
                bits[STEP_COLUMN] = f64::from_bits(bits[STEP_COLUMN]) as u64;
                self.push(stream, &bits)?;
            }
        }
        Ok(())
    }
}

fn backup_name(path: &Path) -> PathBuf {
    (1..)
        .map(|number| path.with_extension(format!("edited-{number}.h5")))
        .find(|name| name.symlink_metadata().is_err())
        .expect("a folder holds finitely many names")
}
