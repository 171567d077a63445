//! The largest of what patches, threads and ranks have found for each field.

use crate::communicator::Communicator;
use crate::model::solve::{MaxNorms, StiffnessBound};
use crate::model::{MAX_FIELDS, PerField};

/// Made of magnitudes, each of which has a maximum of its own.
pub trait Magnitudes: Copy + Default {
    fn parts(&mut self) -> impl Iterator<Item = &mut f64>;
}

impl Magnitudes for f64 {
    fn parts(&mut self) -> impl Iterator<Item = &mut f64> {
        [self].into_iter()
    }
}

impl Magnitudes for MaxNorms {
    fn parts(&mut self) -> impl Iterator<Item = &mut f64> {
        [&mut self.phi, &mut self.psi].into_iter()
    }
}

impl Magnitudes for StiffnessBound {
    fn parts(&mut self) -> impl Iterator<Item = &mut f64> {
        [&mut self.stiffness, &mut self.noise].into_iter()
    }
}

#[inline]
pub fn zeros<T: Magnitudes>(fields: usize) -> PerField<T> {
    PerField::from_array_len([T::default(); MAX_FIELDS], fields)
}

/// Raises `largest` to `found`. NaN is the largest of all.
#[inline]
pub fn include<T: Magnitudes>(largest: &mut [T], found: &[T]) {
    for (largest, mut found) in largest.iter_mut().zip(found.iter().copied()) {
        for (largest, found) in largest.parts().zip(found.parts()) {
            *largest = f64::from_bits(largest.abs().to_bits().max(found.abs().to_bits()));
        }
    }
}

/// Collective: makes this slab's maxima those of the whole lattice.
pub fn share<T: Magnitudes>(comm: &Communicator, own: &mut [T]) {
    if comm.is_alone() {
        return;
    }
    let mut all: Vec<f64> = own
        .iter_mut()
        .flat_map(T::parts)
        .map(|part| *part)
        .collect();
    comm.max(&mut all);
    for (part, largest) in own.iter_mut().flat_map(T::parts).zip(all) {
        *part = largest;
    }
}
