//! `kgds-gpu resume`

use std::path::PathBuf;

use super::flags::{Flags, Selection};
use super::{Context, terminal};
use crate::config::{Config, Key};
use crate::store::{Status, resume_command};
use crate::text::rounded;
use crate::{Error, Result, backend, simulation};

/// The settings that may differ from the stored ones. None of them changes the equation or the scheme.
const MAY_CHANGE: [Key; 9] = [
    Key::TEnd,
    Key::AllowUnresolved,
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
  # Go on from the last checkpoint, with the settings that the file holds
  kgds-gpu resume run.h5
  # Extend the run to t = 2000, on the CPU
  kgds-gpu resume run.h5 --t-end 2000 --backend cpu";

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// The run to go on with
    file: PathBuf,
    #[command(flatten)]
    changes: Flags<Changes>,
}

/// Every run flag is declared, and most are hidden, so that a refusal can say why.
#[derive(Debug)]
struct Changes;

impl Selection for Changes {
    fn flags() -> impl Iterator<Item = clap::Arg> {
        // The defaults that a new run's help shows do not hold here.
        Key::of_a_run().map(|key| {
            key.flag()
                .help(key.declaration().help)
                .hide(!MAY_CHANGE.contains(&key))
        })
    }
}

impl Flags<Changes> {
    fn applied_to(&self, stored: Config) -> Result<Config> {
        if let Some(key) =
            Key::of_a_run().find(|key| self.settings.names(*key) && !MAY_CHANGE.contains(key))
        {
            return Err(Error::input(format!(
                "--{} cannot be given to `resume`: a run keeps its physics, its cadences and its file. `kgds-gpu branch` goes on with others, in a new file",
                key.name()
            )));
        }
        self.settings.resolve_over(&stored)
    }
}

/// Returns the exit status.
pub fn execute(arguments: Arguments, context: &Context) -> Result<u8> {
    let (Arguments { file, changes }, comm) = (arguments, &context.comm);
    comm.require_same("files", &file, "Give every rank the same file")?;
    let (stored, so_far) = simulation::inspect(&file, comm)?;
    let (stored_end, complete) = (stored.schedule.end, so_far.status == Status::Complete);
    let config = changes.applied_to(stored)?;
    if let Some(test) = &so_far.stopped_by {
        if comm.is_root() {
            log::log!(
                if changes.settings.has(Key::TEnd) {
                    log::Level::Warn
                } else {
                    log::Level::Info
                },
                "{} ended at t = {} because `{test}` holds, and is left as it is. `kgds-gpu branch` with --stop-when none goes on from there",
                file.display(),
                rounded(so_far.t)
            );
        }
        return terminal::conclude(&so_far, context);
    } else if changes.settings.has(Key::TEnd) && (complete || config.schedule.end != stored_end) {
        simulation::check_later_end(&config, so_far.moment())?;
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
    let job = backend::Job::single(&config.problem, Some(&so_far.backend));
    let device = backend::open(&config.hardware, job, comm)?;
    let summary = simulation::resume(&file, &config, device.as_ref(), comm, &mut progress)?;
    drop(progress);
    terminal::conclude(&summary, context)
}
