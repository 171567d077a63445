//! `kgds-gpu` with no subcommand: one run.

use std::sync::Arc;

use super::{Context, terminal};
use crate::backend::{self, Device, Job};
use crate::communicator::Communicator;
use crate::config::{Config, Key, Settings};
use crate::simulation::{Forecast, Foresight, Monitor, Summary};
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
    let mut configs = [
        (comm.agree(settings.resolve())).map_err(|error| with_limits(error, &settings, comm))?
    ];
    backend::settle_threads(&configs[0].hardware, comm);
    comm.agree(simulation::settle_steppers(&mut configs))?;
    let [config] = configs;
    let device = open_device(&config, comm)?;
    if settings.is_on(Key::DryRun)? {
        let foresee = || simulation::foresee(&config, 1);
        let foresight = comm.agree(comm.is_root().then(foresee).transpose())?;
        return dry_run(&config, device.as_ref(), foresight.flatten(), context);
    }
    carry_out(context, |monitor| {
        simulation::run(&config, device.as_ref(), comm, monitor)
    })
}

/// Collective.
pub fn open_device(config: &Config, comm: &Communicator) -> Result<Arc<dyn Device>> {
    refuse_disagreement(config, comm)?;
    backend::open(&config.hardware, Job::single(&config.problem, None), comm)
}

/// Shows the progress of `run` and how it ended, and returns the exit status.
pub fn carry_out(
    context: &Context,
    run: impl FnOnce(&mut dyn Monitor) -> Result<Summary>,
) -> Result<u8> {
    let mut progress = terminal::Progress::new(context);
    let summary = run(&mut progress)?;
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

/// Returns the exit status.
pub fn dry_run(
    config: &Config,
    device: &dyn Device,
    foresight: Option<Foresight>,
    context: &Context,
) -> Result<u8> {
    let forecast: Option<Forecast> = foresight.as_ref().map(|foresight| foresight.forecast);
    if let Some(warning) = foresight.and_then(|foresight| foresight.warning) {
        log::warn!("{warning}");
    }
    let needs = simulation::needs(config, device, &context.comm);
    let mut memory = text::bytes(needs.host_bytes);
    if needs.device_bytes > 0.0 {
        memory += &format!(", and {} on the GPU", text::bytes(needs.device_bytes));
    }
    if !context.comm.is_alone() {
        memory += ", for each rank";
    }
    if !context.quiet {
        let mut rows = Vec::from_iter(forecast.map(terminal::describe_forecast));
        rows.extend([
            ("records", terminal::describe_records(config)),
            ("device", device.description().device),
            ("memory", memory),
            ("disk", text::bytes(needs.disk_bytes)),
        ]);
        terminal::note(&terminal::fields(&rows));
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
        "first_step": forecast.map(|forecast| forecast.dt),
        "expected_steps": forecast.map(|forecast| forecast.steps),
        }))?;
    } else {
        terminal::print(&config.to_toml())?;
    }
    Ok(0)
}
