//! Flags and TOML in, a checked [`Config`] out.
//!
//! [`keys`] declares every setting once. Flags and config files both become a [`layer::Layer`] of
//! text, which [`resolve`] parses, defaults and checks.

mod branch;
mod checked;
mod entry;
mod file;
mod initial;
mod keys;
mod layer;
mod list;
mod migration;
mod number;
pub mod parse;
mod render;
mod resolve;
mod round;
mod schedule;
mod settings;
mod stored;
mod suggest;
mod values;

pub use branch::Fork;
pub use checked::{Config, Constant, Lineage, Stepping};
pub use initial::{Base, Bubbles, Files, Location, Noise, NoiseShape, Shape};
pub use keys::{Column, Key, Kind, Setting, Shown};
pub use resolve::PAPERS_STEP;
pub use round::{round_down, round_up};
pub use schedule::Schedule;
pub use settings::Settings;
pub use suggest::misspelt;
