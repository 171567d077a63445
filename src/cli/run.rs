//! `kgds-gpu` with no subcommand: one run.

use super::{Context, terminal};
use crate::config::{Key, Settings};
use crate::{Error, Result};

#[derive(Debug, clap::Args)]
#[command(arg = Key::DryRun.flag())]
pub struct Arguments {
    #[command(flatten)]
    settings: Settings,
}

/// Returns the exit status.
pub fn execute(arguments: Arguments, context: &Context) -> Result<u8> {
    let config = context.team.agree(arguments.settings.resolve())?;
    if arguments.settings.is_on(Key::DryRun)? {
        terminal::print(&config.to_toml())?;
        return Ok(0);
    }
    Err(Error::input("not built yet"))
}
