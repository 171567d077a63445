//! `--linear`: a run of the mean fields and their linear modes, in place of the lattice.
//!
//! It is quick, so it keeps no state to resume from. Its file gets its name once it has ended.

mod growth;
mod modes;
mod theory;

use std::path::Path;
use std::time::{Duration, Instant};

use self::theory::Theory;
use super::{Heartbeat, Monitor, Phases, SetUp, Summary};
use crate::backend::Description;
use crate::config::{Config, Key};
use crate::model::{Measurements, Row};
use crate::spectrum::Bins;
use crate::store::{Checkpoint, Claim, Ending, Plan, RunFile, Source, Status, Stream, Writer};
use crate::{Error, Result, initial};

const BETWEEN_HEARTBEATS: Duration = Duration::from_millis(100);

/// In its checkpoint, as in the tally of a lattice.
const IS_METRIC_OPEN: &str = "is_metric_open";

/// The config that makes the run at `path` again, which takes the place of resuming it. `wanted` may have a later end.
pub fn repetition(path: &Path, wanted: &Config) -> Result<Config> {
    let saved = RunFile::open(path)?.checkpoints();
    let is_metric_open = saved
        .iter()
        .any(|saved| saved.checkpoint.tally[IS_METRIC_OPEN] == true);
    let again = Config {
        output: Some(path.to_owned()),
        force: true,
        is_metric_open,
        ..wanted.clone()
    };
    match is_metric_open && initial::needs_a_linear_metric(&again) {
        true => again.with(&[(Key::Metric, "linear")]),
        false => Ok(again),
    }
}

pub fn run(
    config: &Config,
    description: Description,
    monitor: &mut dyn Monitor,
) -> Result<Summary> {
    let started = Instant::now();
    let claim = Claim::output(config)?;
    let output = claim.path().to_owned();
    let bins = Bins::new(&config.problem.lattice, config.problem.stencil());
    let mut theory = Theory::new(config, &bins)?;
    let measurements = config.measurements();
    let plan = Plan::new(config, &measurements, description.clone(), Some(&bins));
    let mut writer = Writer::create(claim, plan, Some(&bins))?;
    monitor.set_up(&SetUp {
        config,
        output: &output,
        description: &description,
        ranks: 1,
        first: theory.now(),
        forecast: None,
    });
    let ending = match record_to_the_end(config, &measurements, &mut theory, &mut writer, monitor) {
        Ok(is_stopped) => Ending {
            stopped_by: config.stop_when.clone().filter(|_| is_stopped),
            ..Ending::bare(Status::Complete)
        },
        Err(Error::Breakdown { t, message }) => Ending {
            message: Some(message),
            failed_at: Some(t),
            ..Ending::bare(Status::Failed)
        },
        Err(error) => return Err(error),
    };
    writer.commit_checkpoint(&Checkpoint {
        step: theory.now().step,
        t: theory.now().t,
        fields: Source::Slot(writer.spare_slot()),
        fields_crc32: 0,
        expansion_state: None,
        tally: serde_json::json!({ Summary::STEP_ERROR: theory.path.error, IS_METRIC_OPEN: config.is_metric_open }),
    })?;
    writer.begin()?;
    writer.end(&ending)?;
    let seconds = started.elapsed().as_secs_f64();
    Ok(Summary {
        wall_seconds: seconds,
        phase_seconds: Phases {
            steps: seconds,
            ..Phases::default()
        },
        ..Summary::of_file(&RunFile::open(&output)?)?
    })
}

/// It says whether the test of `--stop-when` ended the run.
fn record_to_the_end(
    config: &Config,
    measurements: &Measurements,
    theory: &mut Theory,
    writer: &mut Writer,
    monitor: &mut dyn Monitor,
) -> Result<bool> {
    let (schedule, started) = (&config.schedule, Instant::now());
    let mut holds = config.stop(measurements).map(|mut test| {
        move |row: &Row| {
            let series = measurements
                .series
                .iter()
                .map(|(_, series)| series.value(row, &[]));
            let universe = row.expansion_state;
            test.holds(series.chain([universe.scale_factor.value(), universe.hubble.value()]))
        }
    });
    let mut outcome = Ok(holds.as_mut().is_some_and(|holds| holds(&theory.row())));
    let (mut recorded, mut last_beat) = ([None; 2], Instant::now());
    let mut due = 0.0;
    loop {
        let now = theory.now();
        let is_last = !matches!(outcome, Ok(false)) || now.t >= schedule.end;
        for (stream, recorded) in [Stream::Series, Stream::Spectra]
            .into_iter()
            .zip(&mut recorded)
        {
            let is_due = is_last || now.t == due && stream.is_due(schedule, now);
            if is_due && recorded.replace(now.step) != Some(now.step) {
                record(stream, measurements, theory, writer)?;
            }
        }
        if is_last {
            return outcome;
        }
        if now.t == due {
            due = schedule.next_record(now.t);
        }
        outcome = theory.step(due, holds.as_mut().map(|holds| holds as _));
        if last_beat.elapsed() > BETWEEN_HEARTBEATS {
            last_beat = Instant::now();
            monitor.progress(&Heartbeat {
                step: now.step,
                t: now.t,
                share_done: schedule.share_done(now),
                max_energy_error: f64::NAN,
                max_friedmann_error: None,
                site_steps_per_second: 0.0,
            });
            if monitor.stop_wanted()
                || schedule
                    .max_wall_time
                    .is_some_and(|limit| started.elapsed() > limit)
            {
                let why = "stopped early. A run with --linear keeps no checkpoint, so nothing was written";
                return Err(Error::Stopped(why.into()));
            }
        }
    }
}

fn record(
    stream: Stream,
    measurements: &Measurements,
    theory: &mut Theory,
    writer: &mut Writer,
) -> Result<()> {
    let row = theory.row();
    if stream == Stream::Series {
        return writer.push_row(&row, &[]);
    }
    let spectra = measurements.spectra.iter();
    let arrays = Vec::from_iter(spectra.map(|&(_, spectrum)| theory.spectrum(spectrum)));
    writer.push_arrays(stream, theory.now(), &row.expansion_state, &arrays)
}
