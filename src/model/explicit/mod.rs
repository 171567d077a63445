//! The explicit stepper, as a list of *stages* that every back end runs alike. A stage is one pass over the
//! sites, and all of it is derived from [the lattice energy](super::lattice_energy).

mod columns;
mod drift;
mod flow;
mod outlook;
mod splitting;
mod stage;
mod table;
mod universe;
mod update;

pub use splitting::kicks_per_step;
#[cfg(test)]
pub use splitting::shares;
pub use stage::{Lead, Stage};
pub use table::Breakdown;
pub use update::{Storage, Update};
