//! Makes a chosen write of this thread fail, so that tests can try every one in turn.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, Write};

const SECTOR_BYTES: u64 = 512;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fault {
    /// One write fails halfway.
    Once,
    /// One write fails halfway and no later one happens, which leaves what a kill would.
    ForGood,
}

thread_local! {
    /// The fault, and the writes that are still to succeed: negative once it has struck.
    static PLANNED: Cell<Option<(Fault, i64)>> = const { Cell::new(None) };
}

/// Does `work` with a fault after `writes` good writes, and also says whether it struck.
pub fn with_fault<T>(fault: Fault, writes: i64, work: impl FnOnce() -> T) -> (T, bool) {
    PLANNED.set(Some((fault, writes)));
    let result = work();
    (result, PLANNED.take().is_some_and(|(_, left)| left < 0))
}

pub(super) fn before_write(mut file: &File, address: u64, bytes: &[u8]) -> io::Result<()> {
    let Some((fault, left)) = PLANNED.get() else {
        return Ok(());
    };
    PLANNED.set(Some((fault, left - 1)));
    if left > 0 || (left < 0 && fault == Fault::Once) {
        return Ok(());
    }
    // A write is only ever cut between sectors.
    let cut = (address + bytes.len() as u64 / 2) / SECTOR_BYTES * SECTOR_BYTES;
    if left == 0 {
        file.write_all(&bytes[..cut.saturating_sub(address) as usize])?;
    }
    Err(io::ErrorKind::StorageFull.into())
}
