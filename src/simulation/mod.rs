//! Makes a run: decides when to record, to checkpoint and to stop.
//!
//! Every function here that takes a [`Communicator`] is collective, and gives every rank the same result.

mod branch;
mod bubbles;
pub mod delta_n;
mod driver;
mod limits;
mod linear;
mod measures;
mod memory;
mod monitor;
mod opening;
mod phases;
mod relaxation;
mod spectra;
mod start;
mod stepping;
mod summary;
mod tally;
#[cfg(test)]
mod tests;
mod transfer;
mod watch;

use std::path::Path;
use std::time::Instant;

pub use branch::{Trunk, branch};
pub use limits::{check_limits, check_machine, needs};
pub use monitor::{Heartbeat, Monitor, SetUp};
pub use opening::load_and_start;
pub use phases::Phases;
pub use spectra::Analysis;
pub use stepping::{Forecast, Foresight, check_given_step, foresee, settle_steppers, stiffness};
pub use summary::Summary;

use self::bubbles::Nucleation;
use crate::backend::Device;
use crate::communicator::Communicator;
use crate::config::{Config, Key};
use crate::model::mean_fields::would_inflate;
use crate::model::measurements::Vintage;
use crate::model::{Measurements, Moment, Problem, Row, Timing};
use crate::spectrum::Bins;
use crate::store::{Checkpoint, Claim, Plan, RunFile, Writer, folder_of};
use crate::text::rounded;
use crate::{Error, Result};
use driver::{Driver, Output, Outset};
use stepping::{Motion, Pace, Pilot};
use tally::Tally;

/// Runs `config` from t = 0.
///
/// An error means that the run never began and left no file. Once it has begun there is always
/// a summary, whose status says how it ended.
pub fn run(
    config: &Config,
    device: &dyn Device,
    comm: &Communicator,
    monitor: &mut dyn Monitor,
) -> Result<Summary> {
    if config.is_linear {
        check_limits(config, device, comm)?;
        let summary = on_root(comm, || linear::run(config, device.description(), monitor))?;
        return Ok(from_root(comm, summary));
    }
    begin(
        config,
        config.measurements(),
        device,
        comm,
        monitor,
        |monitor| load_and_start(config, device, comm, monitor),
    )
}

/// Runs `config` in a new file, on the back end that `start` gives.
fn begin(
    config: &Config,
    measurements: Measurements,
    device: &dyn Device,
    comm: &Communicator,
    monitor: &mut dyn Monitor,
    start: impl FnOnce(&mut dyn Monitor) -> Result<opening::Opened>,
) -> Result<Summary> {
    let started = Instant::now();
    check_limits(config, device, comm)?;
    let claim = on_root(comm, || Claim::output(config))?;
    let path = from_root(
        comm,
        claim
            .as_ref()
            .map(|claim| claim.path().display().to_string()),
    );
    let replaces = comm.any(claim.as_ref().is_some_and(|claim| claim.target().exists()));

    let pilot = pilot(config, device, comm, path.as_ref());
    let rounding = device.description().precision.rounding_floor();
    let (outset, row) = set_out(config, comm, start(monitor)?, pilot, rounding)?;

    let (bins, description) = (bins_of(config), device.description());
    let plan = Plan::new(config, &measurements, description.clone(), bins.as_ref());
    let writer = comm.agree(
        claim
            .map(|claim| Writer::create(claim, plan, bins.as_ref()))
            .transpose(),
    )?;
    let output = Output {
        path: path.into(),
        description,
        measurements,
        bins,
        writer,
    };
    let mut driver = Driver::new(config, comm, monitor, outset, output, started);
    driver.record_start(&row)?;
    if replaces && !driver.has_ended() {
        driver.try_first_step()?;
    }
    driver.run()
}

/// Before the back end takes its memory, which is counted among the run's needs.
fn pilot<'a>(
    config: &'a Config,
    device: &dyn Device,
    comm: &Communicator,
    output: &Path,
) -> Pilot<'a> {
    let rounding = device.description().precision.rounding_floor();
    Pilot::new(
        config,
        rounding,
        limits::spare_bytes(config, device, comm),
        folder_of(output),
    )
}

/// Checks a given step, or chooses the first automatic one. It also gives the first row.
fn set_out<'a>(
    config: &Config,
    comm: &Communicator,
    (mut backend, mut measured): opening::Opened,
    mut pilot: Pilot<'a>,
    rounding: f64,
) -> Result<(Outset<'a>, Row)> {
    let (mut problem, first) = (config.problem.clone(), config.problem.start());
    let nucleation = comm.agree(Nucleation::new(config))?;
    if let Some(nucleation) = &nucleation {
        (nucleation
            .bubble
            .check(config, problem.expansion(first.step)))
        .map_err(Error::input)?;
    }
    let (mut tally, mut row) = Tally::begin(&problem, &measured, rounding)?;
    let stiffness = stiffness(&problem, backend.as_mut(), comm, first.step, &measured)?;
    if config.schedule.counts_steps {
        check_given_step(&problem, &stiffness)?;
    } else if config.schedule.start == config.schedule.end {
        row.dt = 0.0;
    } else {
        let (mut pace, backend) = (Pace::new(first), backend.as_mut());
        let mut motion = Motion {
            backend,
            problem: &mut problem,
            comm,
            step: first.step,
        };
        pilot.steer(&mut motion, &measured, &stiffness, &mut pace)?;
        pace.dt = pilot.forecast(&config.problem, first, &pace).dt;
        motion.switch_to(
            Timing::new(pace.dt, pace.order, first, 0),
            &mut tally.ledger,
        )?;
        if config.problem.is_pointwise() {
            measured = motion.measure()?;
        }
        pilot.note_taken(problem.timing());
        (tally, row) = Tally::begin(&problem, &measured, rounding)?;
        tally.pace = Some(pace);
    }
    tally.is_metric_open = config.is_metric_open;
    let first_bubbles = (config.initial.bubbles.as_ref()).filter(|_| config.lineage.is_none());
    tally.bubbles = first_bubbles.map_or(0, |bubbles| bubbles.count);
    row.bubbles = tally.bubbles;
    Ok((
        Outset {
            nucleation,
            backend,
            problem,
            tally,
            measured,
            pilot,
        },
        row,
    ))
}

/// The config that the run at `path` was made with, and how far it has come.
pub fn inspect(path: &Path, comm: &Communicator) -> Result<(Config, Summary)> {
    let found = on_root(comm, || {
        let run = RunFile::open(path)?;
        Ok((run.config().to_toml(), Summary::of_file(&run)?))
    })?;
    let (config, summary) = from_root(comm, found);
    Ok((Config::from_stored(&config)?, summary))
}

/// Goes on with the run at `path` from its newest intact checkpoint.
///
/// `config` is the stored one. It may differ in its hardware, its wall-clock spans, its limit on
/// sweeps and its end. An error means that the run is as it was.
pub fn resume(
    path: &Path,
    config: &Config,
    device: &dyn Device,
    comm: &Communicator,
    monitor: &mut dyn Monitor,
) -> Result<Summary> {
    if config.is_linear {
        return run(
            &comm.agree(linear::repetition(path, config))?,
            device,
            comm,
            monitor,
        );
    }
    let started = Instant::now();
    check_machine(config, device, comm)?;
    let opened = on_root(comm, || {
        let (claim, run) = (Claim::existing(path)?, RunFile::open(path)?);

        let saved = run.intact_checkpoint()?;
        limits::check_disk_to_resume(config, &run, &run.past(saved.checkpoint.moment())?)?;
        check_same_run(run.config(), config, saved.checkpoint.moment())?;
        let tally = Tally::restore(&saved.checkpoint).map_err(|cause| run.damaged(cause))?;
        if tally.is_metric_open && config.schedule.end > run.config().schedule.end {
            refuse_inflating(&run, &saved.checkpoint, config)?;
        }
        let expansion_state = run.expansion_state_of_checkpoint(&saved.checkpoint)?;
        let vintage = run.vintage().clone();
        let moment = saved.checkpoint.moment();
        Ok((claim, run, saved, (tally, moment, expansion_state, vintage)))
    })?;
    let fields = opened
        .as_ref()
        .map(|(_, _, saved, _)| saved.checkpoint.fields);
    let (mut tally, moment, expansion_state, vintage): (Tally, Moment, _, Vintage) =
        from_root(comm, opened.as_ref().map(|(.., carried)| carried.clone()));
    tally.rounding = device.description().precision.rounding_floor();
    let measurements = config.possible_measurements().of_vintage(&vintage);

    let (pilot, mut problem) = (pilot(config, device, comm, path), config.problem.clone());
    if let Some(pace) = tally.pace.filter(|_| config.accuracy().is_some()) {
        problem.retime(Timing::new(pace.dt, pace.order, moment, 0));
    }
    let nucleation = comm.agree(Nucleation::new(config))?;
    let mut backend = comm.agree(device.backend(&problem, comm))?;
    for component in config.problem.components() {
        let read = (opened.as_ref()).map(|(_, run, saved, _)| {
            move |sites| run.read_state(saved.checkpoint.fields, component, sites)
        });
        let write = |first_site, values: &[f64]| backend.write(component, first_site, values);
        transfer::scatter(&config.problem.lattice, comm, read, write)?;
    }
    if config.problem.background.friedmann().is_some() {
        backend.write_expansion_state(expansion_state);
    }
    let measured = comm.agree(backend.start(tally.step))?;

    let (bins, description) = (bins_of(config), device.description());
    let plan = Plan::new(config, &measurements, description.clone(), bins.as_ref());
    let reopen = |(claim, run, saved, _)| {
        warn_of_precision(&run, &description.precision.to_string());
        Writer::reopen(claim, plan, bins.as_ref(), run, &saved)
    };
    let (writer, needs_checkpoint) = comm.agree(opened.map(reopen).transpose())?.unzip();
    let output = Output {
        path: path.to_owned(),
        description,
        measurements,
        bins,
        writer,
    };
    let outset = Outset {
        nucleation,
        backend,
        problem,
        tally,
        measured,
        pilot,
    };
    let mut driver = Driver::new(config, comm, monitor, outset, output, started);
    if comm.any(needs_checkpoint == Some(true)) {
        driver.checkpoint()?;
    } else {
        driver.note_saved(|_| fields.expect("the root has the checkpoint"));
    }
    driver.run()
}

/// A run that was too short to need a linear metric must not be taken on to where it does.
fn refuse_inflating(run: &RunFile, checkpoint: &Checkpoint, wanted: &Config) -> Result<()> {
    let scale_factor = run
        .expansion_state_of_checkpoint(checkpoint)?
        .scale_factor
        .value();
    let (means, varies) = run.means(checkpoint.fields, scale_factor)?;
    let end = wanted.end_time();
    if !varies || !would_inflate(&wanted.problem, scale_factor, &means, end - checkpoint.t) {
        return Ok(());
    }
    Err(Error::input(format!(
        "--t-end {end}: by then the fields inflate for over an e-fold, and need the linear metric, which {} was too short to get. `kgds-gpu branch` with --t-end {end} goes on with it, or with --metric homogeneous without",
        run.path().display()
    )))
}

fn bins_of(config: &Config) -> Option<Bins> {
    config
        .schedule
        .spectrum_every
        .map(|_| Bins::new(&config.problem.lattice, config.problem.stencil()))
}

const OF_THE_RECORDS: [Key; 9] = [
    Key::Measure,
    Key::StopWhen,
    Key::SeriesEvery,
    Key::SnapshotEvery,
    Key::SnapshotFields,
    Key::SnapshotStride,
    Key::SnapshotPrecision,
    Key::SnapshotDensity,
    Key::SpectrumEvery,
];

fn check_same_run(stored: &Config, wanted: &Config, reached: Moment) -> Result<()> {
    let physics = |config: &Config| Problem {
        max_iterations: 0,
        ..config.problem.clone()
    };
    let records = |config: &Config| OF_THE_RECORDS.map(|key| config.value(key));
    if physics(stored) != physics(wanted)
        || stored.stepping != wanted.stepping
        || records(stored) != records(wanted)
    {
        return Err(Error::input(
            "a resumed run keeps its physics and its cadences. `kgds-gpu branch` goes on with others, in a new file",
        ));
    }
    if wanted.schedule.end == stored.schedule.end {
        Ok(())
    } else {
        check_later_end(wanted, reached)
    }
}

/// Refuses an end at or before the moment that a run has `reached`.
pub fn check_later_end(config: &Config, reached: Moment) -> Result<()> {
    if config.schedule.end > config.schedule.mark(reached) {
        return Ok(());
    }
    let [end, reached] = [config.end_time(), reached.t].map(rounded);
    Err(Error::input(format!(
        "--t-end {end} is not after t = {reached}, which the run has already reached. Give a later time, counted from t = 0"
    )))
}

fn warn_of_precision(run: &RunFile, precision: &str) {
    if let Some(before) = run
        .attribute("precision")
        .filter(|before| before != precision)
    {
        log::warn!(
            "this run was made in {before} and goes on in {precision}; it is only as accurate as the coarser of the two"
        );
    }
}

/// Collective: does `work` on the root alone, and shares its failure.
fn on_root<T>(comm: &Communicator, work: impl FnOnce() -> Result<T>) -> Result<Option<T>> {
    comm.agree(comm.is_root().then(work).transpose())
}

/// Collective: the value that the root has.
fn from_root<T: serde::Serialize + serde::de::DeserializeOwned>(
    comm: &Communicator,
    value: Option<T>,
) -> T {
    let sent = serde_json::json!(value).to_string().into_bytes();
    serde_json::from_slice(&comm.broadcast(0, sent)).expect("the root has the value")
}
