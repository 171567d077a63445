//! Fourier transforms of a lattice, power spectra and interpolation.

mod binning;
mod bins;
mod hartley;
mod modes;
mod resample;
mod symbol;
mod tensor;
#[cfg(test)]
mod tests;

pub use binning::binned;
#[cfg(test)]
pub use binning::binned_power;
pub use bins::Bins;
pub use hartley::{bytes as transform_bytes, transform};
pub use modes::{Mode, Modes};
pub use resample::{Resampled, resample};
pub use symbol::Symbol;
pub use tensor::{FURTHER_SLABS, transverse_traceless_power};
