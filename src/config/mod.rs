//! Flags and TOML in, a checked [`Config`] out.

mod checked;

pub use checked::{Config, Schedule};
