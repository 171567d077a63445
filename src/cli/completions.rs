//! `kgds-gpu completions`

use clap::CommandFactory;

use super::{CommandLine, Context, terminal};
use crate::Result;

#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  kgds-gpu completions bash > ~/.local/share/bash-completion/completions/kgds-gpu
  kgds-gpu completions fish > ~/.config/fish/completions/kgds-gpu.fish")]
pub struct Arguments {
    /// The shell to complete in
    #[arg(ignore_case = true)]
    shell: clap_complete::Shell,
}

/// Returns the exit status.
pub fn execute(arguments: Arguments, _context: &Context) -> Result<u8> {
    let (mut command, mut script) = (CommandLine::command(), Vec::new());
    let name = command.get_name().to_owned();
    clap_complete::generate(arguments.shell, &mut command, name, &mut script);
    terminal::print(&String::from_utf8_lossy(&script))?;
    Ok(0)
}
