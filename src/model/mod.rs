//! The mathematics, free of I/O and of any back end.
//!
//! ```text
//! φ_tt + 3H φ_t − e^{−2Ht} Δφ + m² φ + V′(φ) = 0,      ψ = e^{3Ht} φ_t
//! ```
//!
//! `docs/method.md` derives the scheme and the quantities monitored.

pub mod background;
pub mod energy;
pub mod equation;
pub mod lattice;
pub mod ledger;
pub mod scheme;
pub mod solve;
pub mod stencil;
pub mod sum;

pub use background::{Background, Substep};
pub use energy::{Energies, Measurement};
pub use equation::{Cosine, Equation, Form, Power};
pub use lattice::{Lattice, Slab};
pub use ledger::{Ledger, Row};
pub use scheme::{Order, Problem};
pub use stencil::Stencil;

/// One of the two lattice fields that make up the state.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Field {
    Phi,
    Psi,
}

impl Field {
    pub const BOTH: [Self; 2] = [Self::Phi, Self::Psi];

    pub fn name(self) -> &'static str {
        match self {
            Self::Phi => "phi",
            Self::Psi => "psi",
        }
    }
}
