//! Times turned into whole steps, and the default cadences.

use super::measures::snapshot_fields;
use crate::Result;
use crate::backend::{Precision, failure};
use crate::config::layer::Layer;
use crate::config::parse::{self, Parsed};
use crate::config::{Key, Schedule};
use crate::model::measurements::Measure;
use crate::model::scheme::{MAX_STEPS, whole_steps};
use crate::model::{Order, Problem};
use crate::text::rounded;

/// Rounding the cadence up leaves between 560 and 1400 rows.
const DEFAULT_ROWS: u64 = 1400;

/// On a large lattice a row costs about as much as a step, so by default rows are this many steps
/// apart at least, as far as that leaves a hundred.
const LARGE_SITES: usize = 1 << 20;
const LARGE_ROW_STEPS: u64 = 10;
const FEWEST_DEFAULT_ROWS: u64 = 100;

const DEFAULT_SNAPSHOTS: f64 = 100.0;
const DEFAULT_SNAPSHOT_BYTES: f64 = (1 << 30) as f64;

const NEVER: &[&str] = &["never", "none", "off", "unlimited", "infinite"];

pub fn schedule(
    layer: &Layer,
    problem: &Problem,
    measures: &[Measure],
    notices: &mut Vec<String>,
) -> Result<Schedule> {
    let dt = problem.dt;
    let (steps, notice) =
        layer.value(Key::TEnd, |text| steps_until(parse::number(text)?, problem))?;
    notices.extend(notice);
    let first_step = problem.background.first_step();
    check_stability(problem).map_err(|why| layer.error(Key::Dt, why))?;

    let series_every = layer.unless(Key::SeriesEvery, &["auto"], |text| cadence(text, dt))?;
    let snapshot_stride = layer.value(Key::SnapshotStride, |text| {
        parse::whole(text, 1..=u64::from(u32::MAX))
    })? as usize;
    let snapshot_density = layer.switch(Key::SnapshotDensity)?;
    let snapshot_fields = snapshot_fields(layer, problem, measures)?;
    let arrays = (snapshot_fields.as_ref()).map_or(problem.equation.components().count(), Vec::len);
    let has_rounded_snapshots = layer.value(Key::SnapshotPrecision, is_single_precision)?;
    let is_snapshot_auto = layer.value(Key::SnapshotEvery, |text| {
        Ok(parse::is_one_of(text, &["auto"]))
    })?;
    // An automatic cadence counts the steps from t = 0, so that a branch records when its parent does.
    let snapshot_every = layer.unless(Key::SnapshotEvery, NEVER, |text| {
        if is_snapshot_auto {
            let intervals = default_snapshots(
                problem,
                snapshot_stride,
                arrays + usize::from(snapshot_density),
            ) - 1;
            Ok(round_cadence(steps.div_ceil(intervals), dt))
        } else {
            cadence(text, dt).map_err(|why| format!("{why}; or `never` for no snapshots"))
        }
    })?;
    if snapshot_every.is_none() {
        let mut idle = vec![
            Key::SnapshotStride,
            Key::SnapshotPrecision,
            Key::SnapshotFields,
        ];
        idle.extend(snapshot_density.then_some(Key::SnapshotDensity));
        layer.refuse_idle(&idle, Key::SnapshotEvery, "without snapshots")?;
    }
    let spectrum_every = layer.unless(Key::SpectrumEvery, NEVER, |text| cadence(text, dt))?;
    Ok(Schedule {
        first_step,
        steps,
        series_every: series_every.unwrap_or(default_row_steps(problem, steps)),
        snapshot_every,
        is_series_auto: series_every.is_none(),
        is_snapshot_auto,
        snapshot_stride: snapshot_every.map_or(1, |_| snapshot_stride),
        has_rounded_snapshots: has_rounded_snapshots && snapshot_every.is_some(),
        snapshot_density: snapshot_density && snapshot_every.is_some(),
        snapshot_fields: snapshot_every.and(snapshot_fields),
        spectrum_every: spectrum_every.or(problem.waves.map(|_| Schedule::ENDS_ONLY)),
        checkpoint_every: layer.value(Key::CheckpointEvery, parse::span)?,
        max_wall_time: layer.unless(Key::MaxWallTime, NEVER, parse::span)?,
    })
}

fn is_single_precision(text: &str) -> Parsed<bool> {
    match parse::word(text) {
        Ok(Some(Precision::F64)) => Ok(false),
        Ok(Some(Precision::F32)) => Ok(true),
        _ => Err("expected f64 or f32".into()),
    }
}

/// The steps that reach `t_end`, with a notice if they pass it.
pub fn steps_until(t_end: f64, problem: &Problem) -> Parsed<(u64, Option<String>)> {
    let dt = problem.dt;
    let first_step = problem.background.first_step();
    let start = problem.time(first_step);
    if t_end < 0.0 {
        return Err("a run starts at t = 0, so the end cannot be negative".into());
    }
    let whole = problem.step_at(t_end);
    if whole.map_or(t_end < start, |step| step < first_step) {
        return Err(format!(
            "the branch starts later, at t = {}. The end counts from the start of the first run",
            rounded(start)
        ));
    }
    if t_end / dt > MAX_STEPS {
        return Err(format!(
            "that is more than {MAX_STEPS:e} steps of {}. Use a larger --dt or an earlier --t-end",
            rounded(dt)
        ));
    }
    let steps = whole.unwrap_or(first_step + ((t_end - start) / dt).ceil().max(1.0) as u64);
    check_expansion(problem, steps)?;
    let notice = whole.is_none().then(|| {
        let after = (start > 0.0).then(|| format!(" after t = {}", rounded(start)));
        format!(
            "t_end = {t_end} is not a whole number of steps of {dt}{}; it is rounded up to {} ({} steps)",
            after.unwrap_or_default(),
            rounded(problem.time(steps)),
            steps - first_step
        )
    });
    Ok((steps, notice))
}

/// Of the first step. A run that becomes unstable later stops there.
fn check_stability(problem: &Problem) -> Parsed<()> {
    if problem.is_explicit() {
        // Its limit depends on the potential at the data, so the run names it.
        return Ok(());
    }
    let background = &problem.background;
    let (first, origin) = (background.first_step(), background.origin());
    let scale_factor = match background.friedmann() {
        // Only the file knows the scale factor of such a branch.
        Some(_) if first != origin.step => return Ok(()),
        Some(_) => origin.scale_factor,
        None => problem.expansion(first),
    };
    if problem.is_stable_at(scale_factor) && problem.last_stable_step(first, first + 1) > first {
        return Ok(());
    }
    let limit = problem.dt / problem.share_of_step_limit(scale_factor);
    let good = round_up(limit.min(problem.dt) / 5.0);
    let (part, remedy) = failure::step_limit(problem);
    Err(format!(
        "{part} would be unstable: on this lattice, --dt must stay below {limit:.4e}, and well below 1/H. Use --dt {good}, or {remedy}, which has no such limit"
    ))
}

fn default_row_steps(problem: &Problem, steps: u64) -> u64 {
    let fewest = match problem.lattice.site_count() >= LARGE_SITES {
        // A leapfrog's step is a fifth of any other's work.
        true if problem.is_explicit() && problem.time_order == Order::Second => {
            (5 * LARGE_ROW_STEPS).min(steps / FEWEST_DEFAULT_ROWS)
        }
        true => LARGE_ROW_STEPS.min(steps / FEWEST_DEFAULT_ROWS),
        false => 1,
    };
    round_cadence(steps.div_ceil(DEFAULT_ROWS).max(fewest), problem.dt)
}

fn check_expansion(problem: &Problem, steps: u64) -> Parsed<()> {
    if problem.background.friedmann().is_some() {
        // Its range is watched as it runs.
        return Ok(());
    }
    // A fourth-order step reaches beyond its end before it turns back.
    let overshoot = u64::from(problem.substeps_per_step() > 1);
    let last = problem.background.last_step_in_range(problem.dt);
    let last = last.saturating_sub(overshoot);
    if steps <= last {
        return Ok(());
    }
    let (background, latest) = (&problem.background, rounded(problem.time(last)));
    let hubble = rounded(background.initial_hubble());
    let fault = match background.end_of_time() {
        Some(end) if end <= problem.time(steps + overshoot) * (1.0 + 1e-12) => {
            let clock = if background.clock == 1.0 {
                "conformal time"
            } else {
                "this clock's time"
            };
            let fate = if background.initial_hubble() > 0.0 {
                "infinite"
            } else {
                "zero"
            };
            format!(
                "{clock} ends at {}, where the scale factor becomes {fate}",
                rounded(end)
            )
        }
        _ if background.is_the_papers() => "the weight e^(3Ht) would leave the range of f64".into(),
        _ => "the powers of the scale factor would leave the range of f64".into(),
    };
    Err(format!(
        "with --hubble {hubble} {fault}. The latest --t-end that works is {latest}"
    ))
}

/// A time between records as the nearest number of steps, and one at least.
fn cadence(text: &str, dt: f64) -> Parsed<u64> {
    Ok((parse::positive(text)? / dt).round().clamp(1.0, MAX_STEPS) as u64)
}

/// The first and the last step are always written, so there are two at least. Those in f32 are as many.
fn default_snapshots(problem: &Problem, stride: usize, arrays: usize) -> u64 {
    let sizes = problem
        .lattice
        .sites
        .map(|sites| sites.div_ceil(stride) as f64);
    let bytes = (arrays * size_of::<f64>()) as f64 * sizes.iter().product::<f64>();
    (DEFAULT_SNAPSHOT_BYTES / bytes).clamp(2.0, DEFAULT_SNAPSHOTS) as u64
}

/// At least `steps` steps: a round time if that is a whole number of them, else a round count.
fn round_cadence(steps: u64, dt: f64) -> u64 {
    let steps = steps.max(1) as f64;
    whole_steps(round_up(steps * dt), dt).unwrap_or(round_up(steps) as u64)
}

/// The first of …, 0.5, 1, 2, 5, 10, … that reaches `value`. Parsing makes each one exact.
fn round_up(value: f64) -> f64 {
    let decade = value.log10().floor();
    let candidates = [1, 2, 5, 10, 20].map(|digit| format!("{digit}e{decade}").parse());
    let reaches = |candidate: &f64| *candidate >= value * (1.0 - 4.0 * f64::EPSILON);
    candidates
        .into_iter()
        .flatten()
        .find(reaches)
        .unwrap_or(value)
}
