//! `kgds-gpu branch`

use std::path::PathBuf;

use super::{Context, run};
use crate::config::{Fork, Key, Settings};
use crate::notice::muted;
use crate::{Result, simulation};

const EXAMPLES: &str = "\
Every setting that is not given is that of FILE, and --t-end counts from the start of the first run.

Examples:
  # Go on from the latest state with another step
  kgds-gpu branch run.h5 --dt 0.0005 --t-end 2000 -o finer-step.h5
  # Repeat the run from its snapshot at t = 100, on another grid
  kgds-gpu branch run.h5 --from 100 --grid 400 -o finer-grid.h5";

#[derive(Debug, clap::Args)]
#[command(
    after_help = EXAMPLES,
    args = [Key::From.flag(), Key::DryRun.flag()],
)]
pub struct Arguments {
    /// The run to start from; it is only read, and may still be going
    file: PathBuf,
    #[command(flatten)]
    changes: Settings,
}

/// A new run's defaults do not hold here. Initial data stay declared, so that a refusal can say why.
pub fn reworded(flag: clap::Arg) -> clap::Arg {
    match Key::named(flag.get_id().as_str()) {
        Some(key) => flag
            .help(key.declaration().help)
            .hide(key.is_initial_data()),
        None => flag,
    }
}

/// Returns the exit status.
pub fn execute(Arguments { file, changes }: Arguments, context: &Context) -> Result<u8> {
    let comm = &context.comm;
    let from = comm.agree(changes.branch_time())?;
    comm.require_same(
        "states",
        (&file, from),
        "Give every rank the same file and --from",
    )?;
    let trunk = simulation::Trunk::open(&file, from, comm)?;
    let fork = Fork {
        path: &file,
        parent: &trunk.config,
        moment: trunk.moment,
        hubble: trunk.expansion_state.hubble.value(),
        lacks_waves: trunk.lacks_waves,
    };
    let is_open = !changes.has(Key::Metric) && (changes.names(Key::Metric) || trunk.is_metric_open);
    let mut changes = changes;
    if is_open
        && trunk
            .needs_a_linear_metric(&comm.agree(muted(|| changes.resolve_branch(&fork)))?, comm)?
    {
        changes = changes.with_default(Key::Metric, "linear")?;
    }
    let mut config = comm.agree(changes.resolve_branch(&fork))?;
    config.is_metric_open = is_open
        && !config.problem.has_a_linear_metric()
        && config.problem.background.friedmann().is_some();
    let device = run::open_device(&config, comm)?;
    if changes.is_on(Key::DryRun)? {
        let foresight = trunk.foresee(&config, device.as_ref(), comm)?;
        return run::dry_run(&config, device.as_ref(), foresight, context);
    }
    run::carry_out(context, |monitor| {
        simulation::branch(trunk, &config, device.as_ref(), comm, monitor)
    })
}
