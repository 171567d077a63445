//! Times turned into the marks of a schedule, and the default cadences.

use super::PAPERS_STEP;
use super::measures::snapshot_fields;
use crate::Result;
use crate::backend::{Precision, failure};
use crate::config::layer::Layer;
use crate::config::parse::{self, Parsed};
use crate::config::{Key, Schedule, Stepping, round_down, round_up};
use crate::model::measurements::Measure;
use crate::model::scheme::{MAX_STEPS, whole_steps};
use crate::model::{Moment, Order, Problem};
use crate::text::rounded;

/// Rounding the cadence up leaves between 560 and 1400 rows.
const DEFAULT_ROWS: u64 = 1400;

/// On a large lattice a row costs about as much as a step, so by default rows are this many steps
/// apart at least, as far as that leaves a hundred.
const LARGE_SITES: usize = 1 << 20;
const LARGE_ROW_STEPS: u64 = 10;
const FEWEST_DEFAULT_ROWS: u64 = 100;

/// An automatic step ends at each row, so more of them would shorten it.
const FEWEST_AUTOMATIC_ROWS: f64 = 50.0;

/// Beyond this, the paper's lattice would take days.
const MOST_UNASKED_STEPS: f64 = 1e11;

/// Up to here, a [`Schedule`] tells one time from the next.
const MOST_RECORDS: f64 = 1e11;

/// How finely an automatic run's end is held against the range of the expansion.
const STEPS_TO_THE_END_OF_TIME: f64 = 1e6;

const DEFAULT_SNAPSHOTS: f64 = 100.0;
const DEFAULT_SNAPSHOT_BYTES: f64 = (1 << 30) as f64;

const NEVER: &[&str] = &["never", "none", "off", "unlimited", "infinite"];

pub fn schedule(
    layer: &Layer,
    problem: &Problem,
    stepping: Stepping,
    measures: &[Measure],
    notices: &mut Vec<String>,
) -> Result<Schedule> {
    let (counts_steps, dt) = (!matches!(stepping, Stepping::Automatic { .. }), problem.dt);
    let (start, end) = if counts_steps {
        let (steps, notice) =
            layer.value(Key::TEnd, |text| steps_until(parse::number(text)?, problem))?;
        notices.extend(notice);
        if !layer.has(Key::Dt) && dt < PAPERS_STEP && steps as f64 > MOST_UNASKED_STEPS {
            let why = format!(
                "the potential or the expansion is so stiff that it needs a step of {dt:e}, and so {:.1e} of them. Give an earlier --t-end or a smaller --amplitude, or that --dt to insist",
                steps as f64
            );
            return Err(layer.error(Key::Dt, why));
        }
        check_stability(problem).map_err(|why| layer.error(Key::Dt, why))?;
        (problem.start().step as f64, steps as f64)
    } else {
        let end = layer.value(Key::TEnd, |text| time_until(parse::number(text)?, problem))?;
        (problem.start().t, end)
    };
    // A time between records is the nearest number of given steps, and one at least.
    let cadence = |text: &str| match parse::positive(text)? {
        time if counts_steps => Ok((time / dt).round().clamp(1.0, MAX_STEPS)),
        time if end / time > MOST_RECORDS => Err(format!(
            "that makes more than {MOST_RECORDS:e} records. Use a longer time"
        )),
        time => Ok(time),
    };

    let series_every = layer.unless(Key::SeriesEvery, &["auto"], cadence)?;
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
    let given_snapshots =
        layer.unless(Key::SnapshotEvery, &[NEVER, &["auto"]].concat(), |text| {
            cadence(text).map_err(|why| format!("{why}; or `never` for no snapshots"))
        })?;
    let spectrum_every = layer.unless(Key::SpectrumEvery, NEVER, cadence)?;
    let snapshots = default_snapshots(
        problem,
        snapshot_stride,
        arrays + usize::from(snapshot_density),
    );
    let [auto_rows, auto_snapshots] = match counts_steps {
        // These count the steps from t = 0, so that a branch records when its parent does.
        true => [
            default_row_steps(problem, end as u64),
            round_cadence((end as u64).div_ceil(snapshots - 1), dt),
        ]
        .map(|steps| steps as f64),
        false => {
            let given = [series_every, given_snapshots, spectrum_every]
                .into_iter()
                .flatten();
            default_times(end - start, given.reduce(f64::min), snapshots)
        }
    };
    let snapshot_every = given_snapshots.or(is_snapshot_auto.then_some(auto_snapshots));
    if snapshot_every.is_none() {
        let mut idle = vec![
            Key::SnapshotStride,
            Key::SnapshotPrecision,
            Key::SnapshotFields,
        ];
        idle.extend(snapshot_density.then_some(Key::SnapshotDensity));
        layer.refuse_idle(&idle, Key::SnapshotEvery, "without snapshots")?;
    }
    let needs_spectra =
        problem.waves.is_some() || problem.has_a_linear_metric() || layer.switch(Key::Linear)?;
    Ok(Schedule {
        counts_steps,
        start,
        end,
        series_every: series_every.unwrap_or(auto_rows),
        snapshot_every,
        is_series_auto: series_every.is_none(),
        is_snapshot_auto,
        snapshot_stride: snapshot_every.map_or(1, |_| snapshot_stride),
        has_rounded_snapshots: has_rounded_snapshots && snapshot_every.is_some(),
        snapshot_density: snapshot_density && snapshot_every.is_some(),
        snapshot_fields: snapshot_every.and(snapshot_fields),
        spectrum_every: spectrum_every.or(needs_spectra.then_some(Schedule::ENDS_ONLY)),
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

fn check_not_before(t_end: f64, start: f64, is_before: bool) -> Parsed<()> {
    if t_end < 0.0 {
        return Err("a run starts at t = 0, so the end cannot be negative".into());
    } else if is_before {
        return Err(format!(
            "the branch starts later, at t = {}. The end counts from the start of the first run",
            rounded(start)
        ));
    }
    Ok(())
}

/// The end of a run whose step is automatic.
fn time_until(t_end: f64, problem: &Problem) -> Parsed<f64> {
    let start = problem.start();
    if (t_end - start.t).abs() <= Schedule::SLACK * start.t {
        return Ok(start.t);
    }
    check_not_before(t_end, start.t, t_end < start.t)?;
    let dt = round_down((t_end - start.t) / STEPS_TO_THE_END_OF_TIME);
    let steps = start.step + ((t_end - start.t) / dt).round() as u64;
    check_expansion(
        &Problem {
            dt,
            ..problem.clone()
        },
        steps,
    )
    .map(|()| t_end)
}

/// The steps that reach `t_end`, with a notice if they pass it.
fn steps_until(t_end: f64, problem: &Problem) -> Parsed<(u64, Option<String>)> {
    let (
        dt,
        Moment {
            step: first_step,
            t: start,
        },
    ) = (problem.dt, problem.start());
    let whole = problem.step_at(t_end);
    check_not_before(
        t_end,
        start,
        whole.map_or(t_end < start, |step| step < first_step),
    )?;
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

/// The times between rows and between so many `snapshots`, in a run of this `span` whose step is automatic.
/// They fit in with the `finest` cadence that was given, so that the steps can stay equal.
fn default_times(span: f64, finest: Option<f64>, snapshots: u64) -> [f64; 2] {
    if span == 0.0 {
        return [1.0; 2];
    }
    let longest = span / FEWEST_AUTOMATIC_ROWS;
    let rows = match finest {
        Some(given) if given >= longest => given / (given / longest * (1.0 - 1e-9)).ceil(),
        Some(given) => given * (longest / given * (1.0 + 1e-9)).floor(),
        None => round_down(longest),
    };
    let rows_apart = (span / (snapshots - 1) as f64 / rows * (1.0 - 1e-9)).ceil();
    [rows, rows * round_up(rows_apart)]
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
