//! `kgds-gpu` with no subcommand: one run.

use super::{Context, terminal};
use crate::backend::{self, Device, Job};
use crate::config::{Config, Key, Settings};
use crate::simulation::{LongStep, Monitor, Summary};
use crate::team::Team;
use crate::{Error, Result, simulation, text};

#[derive(Debug, clap::Args)]
#[command(arg = Key::DryRun.flag())]
pub struct Arguments {
    #[command(flatten)]
    settings: Settings,
}

/// Returns the exit status.
pub fn execute(Arguments { settings }: Arguments, context: &Context) -> Result<u8> {
    let team = &context.team;
    let config =
        (team.agree(settings.resolve())).map_err(|error| with_limits(error, &settings, team))?;
    let foreseen = || LongStep::foreseen(&config, 1);
    carry_out(&config, &settings, context, foreseen, |device, monitor| {
        simulation::run(&config, device, team, monitor)
    })
}

/// Opens the device and calls `run`, unless `settings` ask for a dry run, which tells what is
/// `foreseen` of the step. Returns the exit status.
pub fn carry_out(
    config: &Config,
    settings: &Settings,
    context: &Context,
    foreseen: impl FnOnce() -> Option<LongStep>,
    run: impl FnOnce(&dyn Device, &mut dyn Monitor) -> Result<Summary>,
) -> Result<u8> {
    let team = &context.team;
    refuse_disagreement(config, team)?;
    let device = backend::open(&config.hardware, Job::single(&config.problem, None), team)?;
    if settings.is_on(Key::DryRun)? {
        if let Some(step) = team.is_root().then(foreseen).flatten() {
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
fn refuse_disagreement(config: &Config, team: &Team) -> Result<()> {
    team.require_same(
        "settings",
        (&config.problem, &config.constants, &config.initial, &config.schedule, &config.output),
        "Give every rank the same flags, and keep --config and the input files where all of them can read them",
    )
}

/// Adds what does fit to the refusal of a grid whose sites cannot even be counted.
fn with_limits(error: Error, settings: &Settings, team: &Team) -> Error {
    let limits = settings.with_countable_grid().and_then(|smaller| {
        let (config, _) = team.agree(smaller.resolve_silently()).ok()?;
        let device = backend::open(&config.hardware, None, team).ok()?;
        simulation::check_limits(&config, device.as_ref(), team).err()
    });
    match limits {
        Some(limits) => Error::input(format!("{error}. Even {limits}")),
        None => error,
    }
}

fn dry_run(config: &Config, device: &dyn Device, context: &Context) -> Result<()> {
    let needs = simulation::needs(config, device, &context.team);
    let mut memory = text::bytes(needs.host_bytes);
    if needs.device_bytes > 0.0 {
        memory += &format!(", and {} on the GPU", text::bytes(needs.device_bytes));
    }
    if !context.team.is_alone() {
        memory += ", for each rank";
    }
    if !context.quiet {
        terminal::note(&terminal::fields(&[
            ("device", device.description().device),
            ("memory", memory),
            ("disk", text::bytes(needs.disk_bytes)),
        ]));
    }
    // Only a warning, because large runs are planned on machines that could not make them.
    if let Err(limit) = simulation::check_limits(config, device, &context.team) {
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
