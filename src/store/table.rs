//! Where the rows of several columns of one shape lie.
//!
//! A table is a list of *blocks*, each with the same rows of every column. It grows by gaining
//! blocks anywhere in the file, so nothing that has been written ever moves.

use std::borrow::Cow;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::encode::{Chunk, Element, Storage};

pub const VALUE_BYTES: u64 = 8;
/// Short rows share a chunk, whose size grows with the run within these bounds.
const SHARED_CHUNK_BYTES: Range<u64> = 2 << 10..1 << 20;
const AIMED_BLOCKS: u64 = 64;
/// A longer row is cut into pieces along its slowest axis.
const AIMED_CHUNK_BYTES: u64 = 64 << 20;
/// HDF5's limit. Only a layer beyond it is cut along a further axis.
const LARGEST_CHUNK_BYTES: u64 = u32::MAX as u64;
/// What a chunk adds to a header, at most.
const INDEX_ENTRY_BYTES: f64 = 60.0;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Table {
    columns: u64,
    rows_per_chunk: u64,
    /// The part of a row that a chunk holds.
    piece: Vec<u64>,
    pieces_per_row: u64,
    /// Stretches of whole blocks, in the order of their rows.
    extents: Vec<Range<u64>>,
    /// Whether its values are f32.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    is_single: bool,
}

fn bytes_of(shape: &[u64]) -> u64 {
    shape
        .iter()
        .fold(VALUE_BYTES, |bytes, &size| bytes.saturating_mul(size))
}

fn piece_of(row_shape: &[u64]) -> Vec<u64> {
    let mut piece = row_shape.to_vec();
    for (axis, &layers) in row_shape
        .iter()
        .enumerate()
        .filter(|&(_, &layers)| layers > 1)
    {
        let layer_bytes = bytes_of(&row_shape[axis + 1..]);
        let fewest = layers.div_ceil((AIMED_CHUNK_BYTES / layer_bytes).max(1));
        // The last piece is stored whole, so a few more pieces may take less space.
        let thicknesses = (fewest..=fewest + fewest.min(32)).map(|count| layers.div_ceil(count));
        piece[axis] =
            (thicknesses.min_by_key(|&thickness| layers.next_multiple_of(thickness))).unwrap_or(1);
        if layer_bytes <= LARGEST_CHUNK_BYTES {
            break;
        }
    }
    piece
}

fn pieces_along(row_shape: &[u64], piece: &[u64]) -> impl Iterator<Item = u64> {
    row_shape
        .iter()
        .zip(piece)
        .map(|(size, &extent)| size.div_ceil(extent))
}

impl Table {
    /// A table with no blocks yet, chunked to suit `rows` rows.
    pub fn new(columns: usize, row_shape: &[u64], rows: u64) -> Self {
        let (row_bytes, piece) = (bytes_of(row_shape), piece_of(row_shape));
        let (fewest, most) = (
            SHARED_CHUNK_BYTES.start / row_bytes,
            SHARED_CHUNK_BYTES.end / row_bytes,
        );
        Self {
            columns: columns as u64,
            rows_per_chunk: (rows / AIMED_BLOCKS).clamp(fewest, most).max(1),
            pieces_per_row: pieces_along(row_shape, &piece).product(),
            piece,
            extents: Vec::new(),
            is_single: false,
        }
    }

    /// The same chunks, of f32 if `is_single`.
    pub fn single(self, is_single: bool) -> Self {
        Self { is_single, ..self }
    }

    pub fn element(&self) -> Element {
        match self.is_single {
            true => Element::Single,
            false => Element::Real,
        }
    }

    /// `values` as they are stored.
    pub fn encode<'a>(&self, values: &'a [f64]) -> Cow<'a, [u8]> {
        match self.is_single {
            true => (values
                .iter()
                .flat_map(|&value| (value as f32).to_le_bytes()))
            .collect(),
            false => bytemuck::cast_slice(values).into(),
        }
    }

    /// The space for `rows` rows, with the chunks' padding and their entries in both headers.
    pub fn bytes_needed(&self, rows: u64) -> f64 {
        let chunk_bytes = (self.rows_per_chunk * self.piece_bytes()) as f64;
        let chunks = rows.div_ceil(self.rows_per_chunk) as f64 * self.pieces_per_row as f64;
        self.columns as f64 * chunks * (chunk_bytes + 2.0 * INDEX_ENTRY_BYTES)
    }

    /// Whether a table read from a file is one of this shape.
    pub fn suits(&self, columns: usize, row_shape: &[u64]) -> bool {
        let sizes = || self.piece.iter().zip(row_shape);
        self.columns == columns as u64
            && self.piece.len() == row_shape.len()
            && sizes().all(|(extent, &size)| (1..=size).contains(extent))
            && (sizes().skip_while(|&(&extent, _)| extent == 1).skip(1))
                .all(|(extent, size)| extent == size)
            && self.pieces_per_row == pieces_along(row_shape, &self.piece).product::<u64>()
            && (1..=(SHARED_CHUNK_BYTES.end / self.row_bytes()).max(1))
                .contains(&self.rows_per_chunk)
            && self.extents.iter().all(|extent| {
                extent.start < extent.end
                    && (extent.end - extent.start).is_multiple_of(self.block_bytes())
            })
    }

    /// Whether it has room for `rows` rows.
    pub fn holds(&self, rows: u64) -> bool {
        self.bytes_held() >= self.bytes_for(rows)
    }

    fn bytes_held(&self) -> u64 {
        self.extents
            .iter()
            .map(|extent| extent.end - extent.start)
            .sum()
    }

    pub fn columns(&self) -> usize {
        self.columns as usize
    }

    pub fn extents(&self) -> &[Range<u64>] {
        &self.extents
    }

    fn piece_bytes(&self) -> u64 {
        self.element().bytes() * self.piece.iter().product::<u64>()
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
        let missing = self.bytes_for(rows).saturating_sub(self.bytes_held());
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

    /// Where a row of a column begins.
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

    /// The `values` of a row, cut where padding lies between them, each part with its address.
    pub fn stretches(
        &self,
        column: usize,
        row: u64,
        row_shape: &[u64],
        values: Range<usize>,
    ) -> impl Iterator<Item = (u64, Range<usize>)> + use<> {
        let is_padded = |&axis: &usize| !row_shape[axis].is_multiple_of(self.piece[axis]);
        let cut = (0..row_shape.len()).rfind(is_padded).unwrap_or(0);
        let (shape, piece) = (&row_shape[cut..], &self.piece[cut..]);
        let unbroken = shape.iter().product::<u64>() as usize;
        let (start, stride) = (
            self.address(column, row),
            pieces_along(shape, piece).product::<u64>() * self.piece_bytes(),
        );
        let value_bytes = self.element().bytes();
        (values.start / unbroken..values.end.div_ceil(unbroken)).map(move |index| {
            let part = values.start.max(index * unbroken)..values.end.min((index + 1) * unbroken);
            let offset = (part.start - index * unbroken) as u64 * value_bytes;
            (start + index as u64 * stride + offset, part)
        })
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
        let counts: Vec<u64> = pieces_along(row_shape, &self.piece).collect();
        let mut chunks = Vec::new();
        for row in self.by_block(0..rows).map(|block| block.start) {
            for piece in 0..self.pieces_per_row {
                let mut corner = vec![0; 1 + row_shape.len()];
                corner[0] = row;
                let mut rest = piece;
                for (axis, count) in counts.iter().enumerate().rev() {
                    (corner[1 + axis], rest) = (rest % count * self.piece[axis], rest / count);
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

#[cfg(test)]
mod tests {
    use super::*;

    /// A reader finds a value from the corner and the address of its chunk.
    #[test]
    fn huge_rows_get_chunks_that_hdf5_allows_and_values_lie_where_they_say() {
        let mut random = fastrand::Rng::with_seed(1);
        for shape in [
            [4, 24_000, 24_000],
            [3, 24_007, 24_019],
            [2, 3, 600_000_001],
            [2, 300_000_007, 2],
            [1, 1, 3_000_000_019],
            [3, 1700, 1700],
            [211, 211, 211],
        ] {
            let mut table = Table::new(2, &shape, 2);
            let space = table.grow(2, |bytes| 512..512 + bytes);
            assert!((space.end - space.start) as f64 <= table.bytes_needed(2));
            assert!(table.suits(2, &shape));
            let Storage::Chunked {
                shape: chunk,
                chunks,
            } = table.storage(1, 2, &shape)
            else {
                panic!("a table is chunked");
            };
            assert!(bytes_of(&chunk) <= AIMED_CHUNK_BYTES, "{shape:?}");
            for _ in 0..50 {
                // The end of a layer, where there may be padding, or anywhere.
                let site = shape.map(|size| {
                    if random.bool() {
                        size - 1
                    } else {
                        random.u64(..size)
                    }
                });
                let flat = ((site[0] * shape[1] + site[1]) * shape[2] + site[2]) as usize;
                let corner = [1]
                    .into_iter()
                    .chain((0..3).map(|axis| site[axis] - site[axis] % chunk[1 + axis]));
                let found = chunks
                    .iter()
                    .find(|found| corner.clone().eq(found.corner.iter().copied()));
                let within = (0..3).fold(0, |outer, axis| {
                    outer * chunk[1 + axis] + site[axis] % chunk[1 + axis]
                });
                let (address, part) = table
                    .stretches(1, 1, &shape, flat / 2..flat + 1)
                    .last()
                    .unwrap();
                assert_eq!(
                    address + 8 * (flat - part.start) as u64,
                    found.unwrap().address + 8 * within
                );
            }
        }
    }
}
