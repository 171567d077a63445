//! The mathematics, free of I/O and of any back end.
//!
//! ```text
//! φᵢ,tt + 3H φᵢ,t − Δφᵢ/a² + ∂V/∂φᵢ = 0,      ψᵢ = a³ φᵢ,t
//! ```
//!
//! `docs/method.md` derives the scheme and the quantities monitored.

pub mod background;
pub mod changing;
pub mod coupling;
pub mod declared_row;
pub mod defects;
pub mod driven_flow;
pub mod energy;
pub mod equation;
mod expansion_state;
pub mod explicit;
pub mod friedmann;
pub mod lattice;
pub mod ledger;
pub mod measurements;
pub mod observables;
mod pinning;
pub mod pointwise;
pub mod potential;
pub mod scheme;
pub mod solve;
pub mod stability;
pub mod state;
pub mod stencil;
pub mod sum;
pub mod vacuum;
pub mod waves;

pub use background::{Background, Expansion, Friedmann, Moment, Substep};
pub use changing::Damping;
pub use energy::{Energies, FieldMeasurement, Measurement};
pub use equation::{Equation, Form};
pub use expansion_state::ExpansionState;
pub use lattice::{Lattice, Slab};
pub use ledger::{Ledger, Row};
pub use measurements::Measurements;
pub use potential::{Cosine, Potential, Power, Terms};
pub use scheme::{Order, Problem, Stepper, Timing};
pub use stability::Stiffness;
pub use state::{Component, MAX_FIELDS, PerField, Variable};
pub use stencil::Stencil;
pub use sum::Sum;
pub use waves::Waves;
