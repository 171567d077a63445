//! The command line: arguments in, terminal output and an exit status out.

mod bench;
mod bounce;
mod branch;
mod card_report;
mod compare;
mod completions;
mod converge;
mod delta_n;
mod devices;
mod export;
mod flags;
mod hints;
mod info;
mod package;
mod plot;
mod reproduce;
mod resume;
mod run;
mod sweep;
mod terminal;

use std::process::ExitCode;

use clap::parser::ValueSource;
use clap::{ArgMatches, CommandFactory, FromArgMatches};

use crate::communicator::{Communicator, INDEPENDENT_TASKS, note_independent_tasks};
use crate::config::{Key, Settings};
use crate::{Error, Result};

/// What every subcommand is given beside its own arguments.
pub struct Context {
    pub comm: Communicator,
    pub json: bool,
    pub quiet: bool,
}

/// No line of an example is wider than a narrow terminal, which would break it.
const EXAMPLES: &str = r"Examples:
  # The case of arXiv:2203.09074, to t = 1000
  kgds-gpu --form 2 --p 6
  # A 3D run in an expanding box, and the same run taken further
  kgds-gpu --grid 64^3 --hubble 0.5 --t-end 2 -o wave.h5 \
    --phi 'cos(2*pi*x)*sin(2*pi*y)'
  kgds-gpu resume wave.h5 --t-end 4
  # Two fields in a potential of your own
  kgds-gpu --fields phi,chi --potential 'phi^4/4 + phi^2*chi^2' \
    --value phi=1 --value chi=1e-6 --t-end 50
  # Write a config file of every setting, and run nothing
  kgds-gpu --p 5 --dry-run > p5.toml
  # Four runs, and a table of their results
  kgds-gpu sweep --form 1,2 --p 3,6 --t-end 10 -o forms

Exit status: 0 done, 1 the run failed, 2 bad input (nothing written), 3 stopped early and resumable.";

/// What `-h` prints: one screen.
const SHORT_HELP: &str = r"Solves Klein-Gordon equations in an expanding box, and writes an HDF5 file.

  kgds-gpu --form 2 --p 6 -o paper.h5
  kgds-gpu --potential '(phi^2 - 1)^2/4' --phi '0.1*cos(2*pi*x/40)' \
    --length 40 --t-end 50 -o well.h5
  kgds-gpu plot well.h5

The first is the case of arXiv:2203.09074; the second has its own potential.

  --form 1|2|3         The paper's discrete form [default: 2]
  --p P                Power of its term lambda |phi|^(p-1) phi [default: 3]
  --potential EXPR     A formula in phi, in place of the paper's potential
  --hubble H           Hubble rate of the de Sitter space [default: 0]
  --phi EXPR           The field at the start, as a formula in x, y and z
  --grid SITES         200, 64x48 or 128^3 [default: 200]
  --length SIZE        Side of the box [default: 1]
  --t-end TIME         Time to run to [default: 1000]
  -o, --output FILE    [default: a free name made from the parameters]

Commands include plot, info, resume, branch and sweep, each with its own help.
kgds-gpu --help has them all, and every flag.";

const ABOUT: &str = "\
Solves the semilinear Klein-Gordon equation in de Sitter spacetime, on a GPU or the CPU:

  phi_tt + 3H phi_t - exp(-2Ht) Laplacian(phi) + m^2 phi + lambda |phi|^(p-1) phi = 0

or those of up to 8 coupled fields in a potential given as a formula, with the expansion and the
gravitational waves that they drive.
With no command, it makes one run and writes it to an HDF5 file. Every flag has a default, so the
case of arXiv:2203.09074 is just: kgds-gpu --form 2 --p 6";

#[derive(Debug, clap::Parser)]
#[command(
    name = "kgds-gpu",
    version,
    about = ABOUT,
    override_usage = "kgds-gpu [OPTIONS]\n       kgds-gpu <COMMAND> [OPTIONS]",
    after_help = EXAMPLES,
    max_term_width = 120,
    args = [Key::Json, Key::Quiet].map(|key| key.flag().global(true).display_order(usize::MAX)),
)]
struct CommandLine {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    run: run::Arguments,
}

#[derive(Debug, clap::Subcommand)]
enum Command {
    /// Continue a run that stopped, or extend one that finished
    Resume(resume::Arguments),
    /// Start a new file from a state of a run, with another step, grid, cadence or equation
    #[command(mut_args = branch::reworded)]
    Branch(branch::Arguments),
    /// Run every combination of comma-separated values
    Sweep(sweep::Arguments),
    /// Describe a run file, or print its series or spectra as CSV
    Info(info::Arguments),
    /// Measure how far two runs differ
    Compare(compare::Arguments),
    /// Draw runs as PNG, SVG, PDF or an animated GIF
    Plot(Box<plot::Arguments>),
    /// Refine the step or the grid, and print the observed order of accuracy
    Converge(converge::Arguments),
    /// Take each site of an inflating run to a common density, and write the curvature zeta
    DeltaN(delta_n::Arguments),
    /// Find the critical bubble of a false vacuum, with its action
    Bounce(bounce::Arguments),
    /// Run the cases of arXiv:2203.09074 and check its claims
    Reproduce(reproduce::Arguments),
    /// List the GPUs, and check their arithmetic
    Devices(devices::Arguments),
    /// Measure the speed of a device
    Bench(bench::Arguments),
    /// Print a completion script for a shell
    Completions(completions::Arguments),
}

impl Command {
    fn spreads_over_ranks(&self) -> bool {
        matches!(self, Self::Resume(_) | Self::Branch(_) | Self::Bench(_))
    }

    fn execute(self, context: &Context) -> Result<u8> {
        match self {
            Self::Resume(arguments) => resume::execute(arguments, context),
            Self::Branch(arguments) => branch::execute(arguments, context),
            Self::Sweep(arguments) => sweep::execute(arguments, context),
            Self::Info(arguments) => info::execute(arguments, context),
            Self::Compare(arguments) => compare::execute(arguments, context),
            Self::Plot(arguments) => plot::execute(*arguments, context),
            Self::Converge(arguments) => converge::execute(arguments, context),
            Self::DeltaN(arguments) => delta_n::execute(arguments, context),
            Self::Bounce(arguments) => bounce::execute(arguments, context),
            Self::Reproduce(arguments) => reproduce::execute(arguments, context),
            Self::Devices(arguments) => devices::execute(arguments, context),
            Self::Bench(arguments) => bench::execute(arguments, context),
            Self::Completions(arguments) => completions::execute(arguments, context),
        }
    }
}

pub fn main() -> ExitCode {
    // SAFETY: this is the first thing that the program does, so it has only one thread.
    unsafe { crate::backend::gpu::quieten_drivers() };
    // Windows gives the first thread an eighth of the stack that other systems do.
    let deep = std::thread::Builder::new().stack_size(4 * crate::backend::cpu::STACK_BYTES);
    match cfg!(windows).then(|| deep.spawn(run_command)) {
        Some(Ok(thread)) => {
            (thread.join()).unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        }
        _ => run_command(),
    }
}

fn run_command() -> ExitCode {
    if let Some(answered) = package::answer() {
        return ExitCode::from(answered.map_or_else(|error| terminal::report(&error), |()| 0));
    }
    let is_brief = std::env::args_os().any(|word| word == "-h");
    let program = match is_brief {
        true => CommandLine::command().override_help(SHORT_HELP),
        false => CommandLine::command(),
    };
    let parsed = program
        .try_get_matches()
        .and_then(|matches| Ok((CommandLine::from_arg_matches(&matches)?, matches)));
    // The help and the version do not depend on how the process was started.
    if let Err(usage) = &parsed
        && !usage.use_stderr()
    {
        return ExitCode::from(terminal::usage(usage));
    }
    let comm = match Communicator::launched() {
        Ok(comm) => comm,
        Err(error) => return ExitCode::from(terminal::report(&error)),
    };
    if !comm.is_root() {
        terminal::mute();
    }
    // `comm` outlives the message: a launcher may kill the root once any rank has left.
    let status = dispatch(parsed, &comm).unwrap_or_else(|error| terminal::report(&error));
    ExitCode::from(status)
}

fn dispatch(
    parsed: clap::error::Result<(CommandLine, ArgMatches)>,
    comm: &Communicator,
) -> Result<u8> {
    let (command_line, matches) = match parsed {
        Ok(parsed) => parsed,
        Err(usage) => {
            return Ok(terminal::usage(&hints::advised(
                usage,
                &CommandLine::command(),
            )));
        }
    };
    let context = comm.agree(context(&matches, comm))?;
    terminal::start_logging(context.quiet);
    comm.require_same(
        "commands",
        matches.subcommand_name(),
        "Give every rank the same arguments",
    )?;
    if comm.is_alone() && (command_line.command.as_ref()).is_none_or(Command::spreads_over_ranks) {
        note_independent_tasks();
    }
    let Some((command, name)) = command_line.command.zip(matches.subcommand_name()) else {
        return run::execute(command_line.run, &context);
    };
    refuse_flags_before(name, &matches)?;
    if !comm.is_alone() && !command.spreads_over_ranks() {
        return Err(Error::input(format!(
            "`{name}` works in a single process, but was started on {} MPI ranks. Start it without the launcher. {INDEPENDENT_TASKS}",
            comm.size()
        )));
    }
    command.execute(&context)
}

fn context(matches: &ArgMatches, comm: &Communicator) -> Result<Context> {
    let innermost = matches.subcommand().map_or(matches, |(_, inner)| inner);
    let settings = Settings::from_matches(innermost);
    Ok(Context {
        comm: comm.clone(),
        json: settings.is_on(Key::Json)?,
        quiet: settings.is_on(Key::Quiet)?,
    })
}

/// A run flag in front of a subcommand would be ignored.
fn refuse_flags_before(name: &str, matches: &ArgMatches) -> Result<()> {
    let command = CommandLine::command();
    let mut misplaced = command.get_arguments().filter(|flag| {
        let source = matches.value_source(flag.get_id().as_str());
        !flag.is_global_set() && source == Some(ValueSource::CommandLine)
    });
    match misplaced.find_map(clap::Arg::get_long) {
        Some(flag) => Err(Error::input(format!(
            "--{flag} stands before `{name}`. Put a command's flags after its name"
        ))),
        None => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_two_flags_collide() {
        CommandLine::command().debug_assert();
    }
}
