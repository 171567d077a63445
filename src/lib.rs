//! An energy-conserving solver for the semilinear Klein–Gordon equation in de Sitter spacetime.

#![allow(dead_code, unused_imports)]

mod analysis;
mod backend;
mod bench;
mod cli;
mod config;
mod error;
mod initial;
mod model;
mod plot;
mod reproduce;
mod simulation;
mod spectrum;
mod store;
mod sweep;
mod team;
mod text;

#[doc(hidden)]
pub use cli::main as command_line;
pub use config::Config;
pub use error::{Error, Result};
