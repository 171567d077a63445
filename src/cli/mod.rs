//! The command line: arguments in, terminal output and an exit status out.

mod bench;
mod compare;
mod completions;
mod converge;
mod devices;
mod info;
mod plot;
mod reproduce;
mod resume;
mod sweep;

use std::process::ExitCode;

use crate::team::Team;

/// What every subcommand is given beside its own arguments.
pub struct Context {
    pub team: Team,
    pub json: bool,
    pub quiet: bool,
}

pub fn main() -> ExitCode {
    ExitCode::FAILURE
}
