//! An energy-conserving solver for the semilinear Klein–Gordon equation in de Sitter spacetime.
//!
//! The crate is mainly the `kgds-gpu` command. The library makes the same runs from the same
//! TOML, and reads their files:
//!
//! ```
//! # let folder = tempfile::tempdir().unwrap();
//! # std::env::set_current_dir(&folder).unwrap();
//! use kgds_gpu::{Config, Run, Status};
//!
//! let config = Config::from_toml("form = 2\np = 6\nt_end = 0.5\nbackend = 'cpu'")?;
//! let summary = kgds_gpu::run(&config)?;
//! assert_eq!(summary.status, Status::Complete);
//!
//! let run = Run::open(&summary.output)?;
//! assert!(run.series("energy_error")?.iter().all(|error| error.abs() < 1e-14));
//! assert_eq!(run.phi(0)?[0], 4.0);
//! # Ok::<(), kgds_gpu::Error>(())
//! ```

mod analysis;
mod api;
mod backend;
mod bench;
mod bounce;
mod cli;
mod communicator;
mod config;
mod error;
mod formula;
mod initial;
mod model;
mod notice;
mod pages;
mod paths;
mod plot;
mod reproduce;
mod simulation;
mod spectrum;
mod store;
mod sweep;
mod table;
mod text;
mod vouch;

pub use api::{Run, resume, run};
/// The binary's entry point, and no part of the library's interface.
#[doc(hidden)]
pub use cli::main as command_line;
pub use config::Config;
pub use error::{Error, Result};
pub use simulation::{Phases, Summary};
pub use store::Status;
