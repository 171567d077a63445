//! `kgds-gpu resume`

use std::path::PathBuf;

use clap::{ArgMatches, Command};

use super::{Context, terminal};
use crate::config::{Config, Key, Settings};
use crate::store::{Status, resume_command};
use crate::text::rounded;
use crate::{Error, Result, backend, simulation};

/// The settings that may differ from the stored ones. None of them changes the equation or the scheme.
const MAY_CHANGE: [Key; 8] = [
    Key::TEnd,
    Key::MaxIterations,
    Key::Precision,
    Key::CheckpointEvery,
    Key::MaxWallTime,
    Key::Backend,
    Key::Adapter,
    Key::Threads,
];

const EXAMPLES: &str = "\
Examples:
  kgds-gpu resume run.h5
      Go on from the last checkpoint, with the settings that the file holds
  kgds-gpu resume run.h5 --t-end 2000 --backend cpu
      Extend the run to t = 2000, on the CPU";

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// The run to go on with
    file: PathBuf,
    #[command(flatten)]
    changes: Changes,
}

/// Every run flag is declared, and most are hidden, so that a refusal can say why.
#[derive(Debug)]
struct Changes(Settings);

fn run_keys() -> impl Iterator<Item = Key> {
    Key::ALL
        .iter()
        .copied()
        .filter(|key| !Key::PRINTING.contains(key))
}

impl clap::Args for Changes {
    fn augment_args(command: Command) -> Command {
        // The defaults that a new run's help shows do not hold here.
        let flag = |key: Key| {
            key.flag()
                .help(key.declaration().help)
                .help_heading(None)
                .hide(!MAY_CHANGE.contains(&key))
        };
        command.args(run_keys().map(flag))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for Changes {
    fn from_arg_matches(matches: &ArgMatches) -> std::result::Result<Self, clap::Error> {
        Ok(Self(Settings::from_matches(matches)))
    }

    fn update_from_arg_matches(
        &mut self,
        matches: &ArgMatches,
    ) -> std::result::Result<(), clap::Error> {
        self.0.update_from_arg_matches(matches)
    }
}

impl Changes {
    fn applied_to(&self, mut stored: Config) -> Result<Config> {
        if let Some(key) = run_keys().find(|key| self.0.has(*key) && !MAY_CHANGE.contains(key)) {
            return Err(Error::input(format!(
                "--{} cannot be given to `resume`: a run keeps its physics, its cadences and its file. To change them, start a new run from this one with --initial",
                key.name()
            )));
        }
        // A choice of device replaces the stored one as a whole.
        if self.0.has(Key::Backend) || self.0.has(Key::Adapter) {
            stored.hardware = backend::Hardware {
                threads: stored.hardware.threads,
                precision: stored.hardware.precision,
                ..Default::default()
            };
        }
        self.0.resolve_over(&stored)
    }
}

/// Returns the exit status.
pub fn execute(arguments: Arguments, context: &Context) -> Result<u8> {
    let (Arguments { file, changes }, team) = (arguments, &context.team);
    let (stored, so_far) = simulation::inspect(&file, team)?;
    let (stored_end, complete) = (stored.schedule.steps, so_far.status == Status::Complete);
    let config = changes.applied_to(stored)?;
    if changes.0.has(Key::TEnd) && (complete || config.schedule.steps != stored_end) {
        simulation::check_later_end(&config, so_far.steps)?;
    } else if complete {
        if !context.quiet {
            terminal::note(&format!(
                "{} is already complete, at t = {}. `{} --t-end T` takes it further\n",
                file.display(),
                rounded(so_far.t),
                resume_command(&file)
            ));
        }
        return terminal::conclude(&so_far, context);
    }
    let mut progress = terminal::Progress::new(context);
    let device = team.agree(backend::open(&config.hardware, team))?;
    let summary = simulation::resume(&file, &config, device.as_ref(), team, &mut progress)?;
    drop(progress);
    terminal::conclude(&summary, context)
}
