//! Where everything lies in a run file.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::checkpoint::{RECORD_BYTES, SHORT_RECORD_BYTES};
use super::plan::{Plan, Stream};
use super::table::{Table, VALUE_BYTES};
use crate::model::measurements::HISTOGRAM_BINS;

/// The superblock's sector, which holds nothing else that changes.
const FIRST_FREE_ADDRESS: u64 = 512;

/// It is kept beside the header, for `resume`. Every stretch starts at a multiple of eight.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Layout {
    /// The header in force, and the spare place for the next one.
    pub headers: [Range<u64>; 2],
    pub slots: [Slot; 2],
    /// The snapshots' x, y and z.
    pub coordinates: [Range<u64>; 3],
    /// The spectra's k and mode counts.
    pub bins: [Range<u64>; 2],
    #[serde(default)]
    pub k_lattice: Range<u64>,
    /// The numbers of the histograms' bins.
    #[serde(default)]
    pub bin_numbers: Range<u64>,
    /// Each stream's columns of one number a row.
    scalars: Vec<Table>,
    arrays: Vec<Table>,
}

/// The place for one checkpoint.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Slot {
    pub record: Range<u64>,
    /// One field after the other. An ended run gives this up if it is unused.
    pub fields: Option<Range<u64>>,
}

impl Slot {
    pub fn address(&self, plan: &Plan, array: usize) -> Option<u64> {
        Some(self.fields.as_ref()?.start + array_bytes(plan) * array as u64)
    }
}

impl Layout {
    /// A layout with no space in it yet.
    pub fn new(plan: &Plan) -> Self {
        let tables = |stream: Stream| stream.tables(&plan.config, &plan.measurements, plan.bins);
        let (scalars, arrays) = plan.streams().map(tables).map(<(_, _)>::from).unzip();
        Self {
            headers: Default::default(),
            slots: Default::default(),
            coordinates: Default::default(),
            bins: Default::default(),
            k_lattice: Default::default(),
            bin_numbers: Default::default(),
            scalars,
            arrays,
        }
    }

    pub fn scalars(&self, stream: Stream) -> &Table {
        &self.scalars[stream as usize]
    }

    pub fn arrays(&self, stream: Stream) -> &Table {
        &self.arrays[stream as usize]
    }

    /// Whether a layout from a file of `file_bytes` is one that this release could have made for
    /// a run of `plan`'s shapes. No other may be used.
    pub fn suits(&self, plan: &Plan, file_bytes: u64) -> bool {
        let has_size =
            |place: &Range<u64>, bytes| place.end.checked_sub(place.start) == Some(bytes);
        let fresh = Self::new(plan);
        let tables_suit = [&self.scalars, &self.arrays]
            .iter()
            .all(|tables| tables.len() == fresh.arrays.len())
            && plan.streams().all(|stream| {
                self.scalars(stream).element() == fresh.scalars(stream).element()
                    && self.arrays(stream).element() == fresh.arrays(stream).element()
                    && self.scalars(stream).suits(plan.scalars(stream).len(), &[])
                    && (self.arrays(stream))
                        .suits(plan.arrays(stream).len(), &plan.row_shape(stream))
            });
        let slots_suit = self.slots.iter().all(|slot| {
            [RECORD_BYTES, SHORT_RECORD_BYTES]
                .iter()
                .any(|&bytes| has_size(&slot.record, bytes as u64))
                && (slot.fields.iter()).all(|place| has_size(place, state_bytes(plan)))
        });
        let mut others = self
            .headers
            .iter()
            .chain(&self.coordinates)
            .chain(&self.bins)
            .chain([&self.k_lattice, &self.bin_numbers]);
        tables_suit
            && slots_suit
            && others.all(|place| place.start <= place.end)
            && self
                .used()
                .windows(2)
                .all(|pair| pair[0].end <= pair[1].start)
            && self.end() <= file_bytes
    }

    /// Adds what `plan` needs, in space that is not in use. Returns the new stretches that must
    /// be marked as unwritten. What an ended run may give up comes last, so that it can be cut off.
    pub fn grow(&mut self, plan: &Plan, header_bytes: u64) -> Vec<Range<u64>> {
        let mut space = Space { used: self.used() };
        let mut provide = |place: &mut Range<u64>, bytes: u64| {
            if place.end - place.start < bytes {
                *place = space.allocate(bytes);
            }
        };
        self.headers
            .iter_mut()
            .for_each(|header| provide(header, header_bytes));
        // A record that holds a checkpoint must stay where it is.
        self.slots
            .iter_mut()
            .filter(|slot| slot.record.is_empty())
            .for_each(|slot| provide(&mut slot.record, RECORD_BYTES as u64));
        for (place, sites) in self
            .coordinates
            .iter_mut()
            .zip(plan.snapshot_lattice().sites)
        {
            provide(place, sites as u64 * VALUE_BYTES);
        }
        (self.bins.iter_mut().chain([&mut self.k_lattice]))
            .for_each(|place| provide(place, plan.bins as u64 * VALUE_BYTES));
        if !plan.measurements.histograms.is_empty() {
            provide(&mut self.bin_numbers, HISTOGRAM_BINS as u64 * VALUE_BYTES);
        }

        let mut added: Vec<_> = (self.scalars.iter_mut().chain(&mut self.arrays))
            .zip(plan.streams().cycle())
            .map(|(table, stream)| table.grow(plan.rows(stream), |bytes| space.allocate(bytes)))
            .collect();
        added.truncate(self.scalars.len());

        // A short run ends with its second checkpoint, so the first one's slot comes last.
        for slot in self.slots.iter_mut().rev() {
            slot.fields
                .get_or_insert_with(|| space.allocate(state_bytes(plan)));
        }
        added
    }

    /// Gives up the arrays beyond each stream's `rows`. The times stay, so that a reader who
    /// opened the file earlier still finds NaN in the rows that were never written.
    pub fn shrink(&mut self, rows: [u64; 4]) {
        self.arrays
            .iter_mut()
            .zip(rows)
            .for_each(|(table, rows)| table.shrink(rows));
    }

    /// The stretches in use, in order.
    pub fn used(&self) -> Vec<Range<u64>> {
        let tables = self
            .scalars
            .iter()
            .chain(&self.arrays)
            .flat_map(Table::extents);
        let slots = self
            .slots
            .iter()
            .flat_map(|slot| slot.fields.iter().chain([&slot.record]));
        let mut used: Vec<_> = (self
            .headers
            .iter()
            .chain(&self.coordinates)
            .chain(&self.bins))
        .chain([&self.k_lattice, &self.bin_numbers])
        .chain(tables)
        .chain(slots)
        .chain([&(0..FIRST_FREE_ADDRESS)])
        .filter(|place| !place.is_empty())
        .cloned()
        .collect();
        used.sort_by_key(|place| place.start);
        used
    }

    pub fn end(&self) -> u64 {
        self.used().last().map_or(0, |place| place.end)
    }
}

fn array_bytes(plan: &Plan) -> u64 {
    plan.lattice().site_count() as u64 * VALUE_BYTES
}

fn state_bytes(plan: &Plan) -> u64 {
    plan.measurements.state.len() as u64 * array_bytes(plan)
}

struct Space {
    used: Vec<Range<u64>>,
}

impl Space {
    /// Takes the first gap that is large enough, or else the end of the file.
    fn allocate(&mut self, bytes: u64) -> Range<u64> {
        let aligned = |address: u64| address.next_multiple_of(VALUE_BYTES);
        let fits = |pair: &[Range<u64>]| pair[1].start >= aligned(pair[0].end) + bytes;
        let after = self
            .used
            .windows(2)
            .position(fits)
            .unwrap_or(self.used.len() - 1);
        let start = aligned(self.used[after].end);
        self.used.insert(after + 1, start..start + bytes);
        start..start + bytes
    }
}
