//! `kgds-gpu` with no subcommand: one run.

use super::{Context, terminal};
use crate::backend::{self, Device, Job};
use crate::communicator::Communicator;
use crate::config::{Config, Key, Settings};
use crate::simulation::{LongStep, Monitor, Start, Summary};
use crate::{Error, Result, simulation, text};

#[derive(Debug, clap::Args)]
#[command(arg = Key::DryRun.flag())]
pub struct Arguments {
    #[command(flatten)]
    settings: Settings,
}

/// Returns the exit status.
pub fn execute(Arguments { settings }: Arguments, context: &Context) -> Result<u8> {
    let comm = &context.comm;
    let config =
        (comm.agree(settings.resolve())).map_err(|error| with_limits(error, &settings, comm))?;
    let foreseen = || Start::foreseen(&config, 1);
    carry_out(&config, &settings, context, foreseen, |device, monitor| {
        simulation::run(&config, device, comm, monitor)
    })
}

/// Opens the device and calls `run`, unless `settings` ask for a dry run, which judges the step
/// by the `foreseen` start. Returns the exit status.
pub fn carry_out(
    config: &Config,
    settings: &Settings,
    context: &Context,
    foreseen: impl FnOnce() -> Result<Option<Start>>,
    run: impl FnOnce(&dyn Device, &mut dyn Monitor) -> Result<Summary>,
) -> Result<u8> {
    let comm = &context.comm;
    refuse_disagreement(config, comm)?;
    let device = backend::open(&config.hardware, Job::single(&config.problem, None), comm)?;
    if settings.is_on(Key::DryRun)? {
        let start = comm
            .agree(comm.is_root().then(foreseen).transpose())?
            .flatten();
        comm.agree(start.map_or(Ok(()), |start| start.check_stability(&config.problem)))?;
        if let Some(step) = start.and_then(|start| LongStep::find(config, start)) {
            step.notice().log();
        }
        return dry_run(config, device.as_ref(), context).map(|()| 0);
    }
    let mut progress = terminal::Progress::new(context);
    let summary = run(device.as_ref(), &mut progress)?;
    drop(progress);
    terminal::conclude(&summary, context)
}

/// Collective. Each rank reads `--config` for itself, and only the root has a standard input.
fn refuse_disagreement(config: &Config, comm: &Communicator) -> Result<()> {
    comm.require_same(
        "settings",
        (&config.problem, &config.constants, &config.initial, &config.schedule, &config.output),
        "Give every rank the same flags, and keep --config and the input files where all of them can read them",
    )
}

/// Adds what does fit to the refusal of a grid whose sites cannot even be counted.
fn with_limits(error: Error, settings: &Settings, comm: &Communicator) -> Error {
    let limits = settings.with_countable_grid().and_then(|smaller| {
        let (config, _) = comm.agree(smaller.resolve_silently()).ok()?;
        let device = backend::open(&config.hardware, None, comm).ok()?;
        simulation::check_limits(&config, device.as_ref(), comm).err()
    });
    match limits {
        Some(limits) => Error::input(format!("{error}. Even {limits}")),
        None => error,
    }
}

fn dry_run(config: &Config, device: &dyn Device, context: &Context) -> Result<()> {
    let needs = simulation::needs(config, device, &context.comm);
    let mut memory = text::bytes(needs.host_bytes);
    if needs.device_bytes > 0.0 {
        memory += &format!(", and {} on the GPU", text::bytes(needs.device_bytes));
    }
    if !context.comm.is_alone() {
        memory += ", for each rank";
    }
    if !context.quiet {
        terminal::note(&terminal::fields(&[
            ("records", terminal::describe_records(config)),
            ("device", device.description().device),
            ("memory", memory),
            ("disk", text::bytes(needs.disk_bytes)),
        ]));
    }
    // Only a warning, because large runs are planned on machines that could not make them.
    if let Err(limit) = simulation::check_limits(config, device, &context.comm) {
        log::warn!("this machine would refuse the run: {limit}");
    }
    if context.json {
        terminal::print_json(&serde_json::json!({
            "config": config.values(),
            "host_bytes": needs.host_bytes,
            "device_bytes": needs.device_bytes,
            "disk_bytes": needs.disk_bytes,
        }))
    } else {
        terminal::print(&config.to_toml())
    }
}
