//! The mathematics, free of I/O and of any back end.
//!
//! ```text
//! φᵢ,tt + 3H φᵢ,t − Δφᵢ/a² + ∂V/∂φᵢ = 0,      ψᵢ = a³ φᵢ,t
//! ```
//!
//! [`lattice_energy`] holds that equation as the lattice has it. `docs/method.md` derives the scheme and the quantities monitored.

pub mod background;
pub mod boundary;
pub mod changing;
mod components;
pub mod coupling;
mod damping;
pub mod declared_row;
pub mod defects;
pub mod energy;
pub mod equation;
mod expansion_state;
pub mod explicit;
pub mod extrapolation;
mod forces;
mod form;
pub mod friedmann;
pub mod gauge;
mod gauge_observables;
pub mod lattice;
mod lattice_energy;
pub mod ledger;
pub mod mean_fields;
pub mod measurements;
pub mod metric;
pub mod observables;
mod pinning;
pub mod pointwise;
pub mod potential;
pub mod radial;
pub mod scheme;
pub mod site_program;
pub mod solve;
pub mod stability;
pub mod state;
pub mod stencil;
pub mod sum;
mod terms;
#[cfg(test)]
pub mod toy;
pub mod vacuum;
pub mod waves;

pub use background::{Background, Expansion, Friedmann, Moment, Substep};
pub use boundary::Boundary;
pub use damping::Damping;
pub use energy::{Energies, FieldMeasurement, Measurement};
pub use equation::Equation;
pub use expansion_state::ExpansionState;
pub use form::{Form, Order};
pub use lattice::{Lattice, Slab};
pub use ledger::{Ledger, Row};
pub use measurements::Measurements;
pub use metric::Metric;
pub use potential::{Cosine, Potential, Power, Terms};
pub use scheme::{Problem, Stepper, Timing};
pub use stability::Stiffness;
pub use state::{Component, MAX_FIELDS, MAX_PAIRS, Pair, Part, PerField, Variable};
pub use stencil::Stencil;
pub use sum::Sum;
pub use waves::Waves;
