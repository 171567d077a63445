//! `kgds-gpu completions`

use super::Context;
use crate::{Error, Result};

#[derive(Debug, clap::Args)]
pub struct Arguments {}

/// Returns the exit status.
pub fn execute(_arguments: Arguments, _context: &Context) -> Result<u8> {
    Err(Error::input("not built yet"))
}
