//! What is computed from whole runs.

pub mod compare;
pub mod converge;
pub mod findings;
mod restriction;
pub mod today;
