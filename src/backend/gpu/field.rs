//! Moves a field between the host's f64 and the device, which stores it in units of a power of
//! two. The right unit is known only once the whole field is, so until then each chunk has its own.

use std::ops::Range;

use rayon::prelude::*;

use super::engine::Memory;
use super::number::{NO_EXPONENT, split, times_two_to};
use crate::Result;
use crate::backend::{Precision, TRANSFER_SITES};
use crate::model::Component;
use crate::model::lattice::pieces;

/// The sites of one download, which is long beside the wait for it, and those of one thread's task.
const READ_SITES: usize = 1 << 21;
const TASK_SITES: usize = 1 << 15;

/// From the largest magnitude to the exponent of a unit; `None` for 0.
type UnitFor = fn(Precision, f64) -> Option<i32>;

pub struct StoredField {
    component: Component,
    precision: Precision,
    sites: usize,
    unit_for: UnitFor,
    /// The exponent of each chunk's unit; `None` while it holds only zeros.
    units: Vec<Option<i32>>,
}

/// A unit in which `largest` is between 2^24 and 2^40. The headroom keeps every bit of a field
/// that the device wrote, and the coarse steps let most chunks agree from the start.
pub fn unit_for(_: Precision, largest: f64) -> Option<i32> {
    let (_, exponent) = split(largest);
    (exponent != NO_EXPONENT).then(|| (exponent - 25).div_euclid(16) * 16)
}

/// Infinite if any value is not finite.
fn largest_of(values: &[f64]) -> f64 {
    let bits = values.iter().map(|value| value.abs().to_bits()).max();
    f64::from_bits(bits.unwrap_or(0).min(f64::INFINITY.to_bits()))
}

/// `sites` cut at the ends of chunks, each piece with its chunk's index.
fn in_chunks(sites: Range<usize>) -> impl Iterator<Item = (usize, Range<usize>)> {
    let chunks = sites.start / TRANSFER_SITES..sites.end.div_ceil(TRANSFER_SITES);
    chunks
        .map(move |chunk| {
            let start = sites.start.max(chunk * TRANSFER_SITES);
            (chunk, start..sites.end.min((chunk + 1) * TRANSFER_SITES))
        })
        .filter(|(_, piece)| !piece.is_empty())
}

impl StoredField {
    pub fn new(
        component: Component,
        precision: Precision,
        sites: usize,
        unit_for: UnitFor,
    ) -> Self {
        Self {
            component,
            precision,
            sites,
            unit_for,
            units: vec![None; sites.div_ceil(TRANSFER_SITES)],
        }
    }

    pub fn read(&self, memory: &mut dyn Memory, first: usize, values: &mut [f64]) -> Result<()> {
        for piece in pieces(0..values.len(), READ_SITES) {
            let (first, values) = (first + piece.start, &mut values[piece]);
            if self.precision == Precision::F64 {
                memory.read(self.component, first, bytemuck::cast_slice_mut(values))?;
            } else {
                let bytes = self.precision.bytes();
                let mut reals = vec![0; values.len() * bytes];
                memory.read(self.component, first, &mut reals)?;
                let reals = reals.par_chunks(TASK_SITES * bytes);
                (values.par_chunks_mut(TASK_SITES).zip(reals)).for_each(|(values, reals)| {
                    let stored = self.precision.decode_all(reals);
                    (values.iter_mut().zip(stored)).for_each(|(value, stored)| *value = stored);
                });
            }
        }
        for (chunk, piece) in in_chunks(first..first + values.len()) {
            if let Some(unit) = self.units[chunk].filter(|&unit| unit != 0) {
                let values = values[piece.start - first..piece.end - first].par_iter_mut();
                (values.with_min_len(TASK_SITES))
                    .for_each(|value| *value = times_two_to(*value, unit));
            }
        }
        Ok(())
    }

    pub fn write(&mut self, memory: &mut dyn Memory, first: usize, values: &[f64]) -> Result<()> {
        for (chunk, piece) in in_chunks(first..first + values.len()) {
            let values = &values[piece.start - first..piece.end - first];
            let wanted = (self.unit_for)(self.precision, largest_of(values));
            if piece == self.chunk_sites(chunk) {
                self.units[chunk] = wanted;
            } else if let Some(unit) = wanted.max(self.units[chunk]) {
                self.convert(memory, chunk, unit)?;
            }
            self.store(memory, chunk, piece.start, values)?;
        }
        Ok(())
    }

    fn chunk_sites(&self, chunk: usize) -> Range<usize> {
        chunk * TRANSFER_SITES..self.sites.min((chunk + 1) * TRANSFER_SITES)
    }

    fn store(
        &self,
        memory: &mut dyn Memory,
        chunk: usize,
        first: usize,
        values: &[f64],
    ) -> Result<()> {
        let unit = self.units[chunk].unwrap_or(0);
        let stored = values.iter().map(|&value| times_two_to(value, -unit));
        memory.write(self.component, first, &self.precision.encode_all(stored))
    }

    fn convert(&mut self, memory: &mut dyn Memory, chunk: usize, unit: i32) -> Result<()> {
        if self.units[chunk].is_none_or(|own| own == unit) {
            self.units[chunk] = Some(unit);
            return Ok(());
        }
        let sites = self.chunk_sites(chunk);
        let mut values = vec![0.0; sites.len()];
        self.read(memory, sites.start, &mut values)?;
        self.units[chunk] = Some(unit);
        self.store(memory, chunk, sites.start, &values)
    }

    /// The largest magnitude that the device holds.
    pub fn largest(&self, memory: &mut dyn Memory) -> Result<f64> {
        let mut largest = 0f64;
        for piece in pieces(0..self.sites, TRANSFER_SITES) {
            let mut values = vec![0.0; piece.len()];
            self.read(memory, piece.start, &mut values)?;
            largest = largest.max(largest_of(&values));
        }
        Ok(largest)
    }

    /// Brings every chunk to one unit.
    pub fn unify(&mut self, memory: &mut dyn Memory, unit: i32) -> Result<()> {
        (0..self.units.len()).try_for_each(|chunk| self.convert(memory, chunk, unit))
    }

    /// Notes that the device has rewritten the whole field in this unit.
    pub fn rewritten(&mut self, unit: i32) {
        self.units.fill(Some(unit));
    }
}
