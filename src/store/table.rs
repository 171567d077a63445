//! Where the rows of several columns of one shape lie.
//!
//! A table is a list of *blocks*, each with the same rows of every column. It grows by gaining
//! blocks anywhere in the file, so nothing that has been written ever moves.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::encode::{Chunk, Storage};

pub const VALUE_BYTES: u64 = 8;
/// Short rows share a chunk, whose size grows with the run within these bounds.
const SHARED_CHUNK_BYTES: Range<u64> = 2 << 10..1 << 20;
const AIMED_BLOCKS: u64 = 64;
/// A row longer than this is cut along its slowest axis: HDF5 has no chunks beyond 4 GiB.
const LARGEST_CHUNK_BYTES: u64 = 64 << 20;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Table {
    columns: u64,
    rows_per_chunk: u64,
    /// The part of a row that a chunk holds.
    piece: Vec<u64>,
    pieces_per_row: u64,
    /// Stretches of whole blocks, in the order of their rows.
    extents: Vec<Range<u64>>,
}

impl Table {
    /// A table with no blocks yet, chunked to suit `rows` rows.
    pub fn new(columns: usize, row_shape: &[u64], rows: u64) -> Self {
        let row_bytes = VALUE_BYTES * row_shape.iter().product::<u64>();
        let (mut piece, mut pieces_per_row) = (row_shape.to_vec(), 1);
        if let Some(layers) = piece.iter_mut().find(|size| **size > 1) {
            let thickness = layers.div_ceil(row_bytes.div_ceil(LARGEST_CHUNK_BYTES));
            (pieces_per_row, *layers) = (layers.div_ceil(thickness), thickness);
        }
        let (fewest, most) = (
            SHARED_CHUNK_BYTES.start / row_bytes,
            SHARED_CHUNK_BYTES.end / row_bytes,
        );
        Self {
            columns: columns as u64,
            rows_per_chunk: (rows / AIMED_BLOCKS).clamp(fewest, most).max(1),
            piece,
            pieces_per_row,
            extents: Vec::new(),
        }
    }

    pub fn columns(&self) -> usize {
        self.columns as usize
    }

    pub fn extents(&self) -> &[Range<u64>] {
        &self.extents
    }

    fn piece_bytes(&self) -> u64 {
        VALUE_BYTES * self.piece.iter().product::<u64>()
    }

    fn row_bytes(&self) -> u64 {
        self.pieces_per_row * self.piece_bytes()
    }

    fn block_bytes(&self) -> u64 {
        self.columns * self.rows_per_chunk * self.row_bytes()
    }

    fn bytes_for(&self, rows: u64) -> u64 {
        rows.div_ceil(self.rows_per_chunk) * self.block_bytes()
    }

    /// Makes room for `rows` rows, and returns the stretch that `allocate` gave for it.
    pub fn grow(&mut self, rows: u64, allocate: impl FnOnce(u64) -> Range<u64>) -> Range<u64> {
        let held = self
            .extents
            .iter()
            .map(|extent| extent.end - extent.start)
            .sum();
        let missing = self.bytes_for(rows).saturating_sub(held);
        if missing == 0 {
            return 0..0;
        }
        let added = allocate(missing);
        match self.extents.last_mut() {
            Some(last) if last.end == added.start => last.end = added.end,
            _ => self.extents.push(added.clone()),
        }
        added
    }

    /// Gives up the blocks that hold none of the first `rows` rows.
    pub fn shrink(&mut self, rows: u64) {
        let mut wanted = self.bytes_for(rows);
        self.extents.retain_mut(|extent| {
            let kept = wanted.min(extent.end - extent.start);
            (extent.end, wanted) = (extent.start + kept, wanted - kept);
            kept > 0
        });
    }

    /// Where a row of a column begins. Its values follow without a gap.
    pub fn address(&self, column: usize, row: u64) -> u64 {
        let in_block = column as u64 * self.rows_per_chunk + row % self.rows_per_chunk;
        let mut offset =
            row / self.rows_per_chunk * self.block_bytes() + in_block * self.row_bytes();
        for extent in &self.extents {
            match offset.checked_sub(extent.end - extent.start) {
                Some(beyond) => offset = beyond,
                None => return extent.start + offset,
            }
        }
        unreachable!("row {row} lies beyond the table")
    }

    /// `rows` cut where blocks end, so that each part of a column is one stretch of the file.
    pub fn by_block(&self, rows: Range<u64>) -> impl Iterator<Item = Range<u64>> + use<> {
        let size = self.rows_per_chunk;
        (rows.start / size..rows.end.div_ceil(size))
            .map(move |block| rows.start.max(block * size)..rows.end.min((block + 1) * size))
            .filter(|part| !part.is_empty())
    }

    /// The chunks that hold the first `rows` rows of a column.
    pub fn storage(&self, column: usize, rows: u64, row_shape: &[u64]) -> Storage {
        let cut_axis = row_shape.iter().position(|&size| size > 1);
        let mut chunks = Vec::new();
        for row in self.by_block(0..rows).map(|block| block.start) {
            for piece in 0..self.pieces_per_row {
                let mut corner = vec![0; 1 + row_shape.len()];
                corner[0] = row;
                if let Some(axis) = cut_axis {
                    corner[1 + axis] = piece * self.piece[axis];
                }
                let address = self.address(column, row) + piece * self.piece_bytes();
                chunks.push(Chunk { corner, address });
            }
        }
        Storage::Chunked {
            shape: [&[self.rows_per_chunk], self.piece.as_slice()].concat(),
            chunks,
        }
    }
}
