//! Flags and TOML in, a checked [`Config`] out.
//!
//! [`keys`] declares every setting once. Flags and config files both become a [`layer::Layer`] of
//! text, which [`resolve`] parses, defaults and checks.

mod branch;
mod checked;
mod encoding;
mod file;
mod initial;
mod keys;
mod layer;
mod list;
mod number;
pub mod parse;
mod render;
mod resolve;
mod settings;
mod suggest;

pub use branch::Fork;
pub use checked::{Config, Lineage, Schedule};
pub use encoding::decode;
pub use initial::{Base, Files, Location, Noise, NoiseShape, Shape};
pub use keys::Key;
pub use settings::Settings;
