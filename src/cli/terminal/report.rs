//! The blocks of text that open and close a run.

use super::streams::announce;
use super::{fields, print, print_json};
use crate::Result;
use crate::analysis::findings::{Drift, Findings, Onset};
use crate::cli::Context;
use crate::config::Base;
use crate::config::parse::Word;
use crate::config::{Config, Key, Lineage, Setting};
use crate::model::{Lattice, Order};
use crate::simulation::{Forecast, Phases, SetUp, Summary};
use crate::store::{Status, resume_command};
use crate::text::{rounded, rounded_to};

type Rows = Vec<(&'static str, String)>;

/// `key = value` for each of `keys` that has a value.
fn assignments(config: &Config, keys: &[Key]) -> String {
    let mut given = Setting::all([config]);
    given.retain(|setting| keys.contains(&setting.key) && config.is_notable(setting));
    let assignments = given.iter().map(|setting| {
        let name = match &setting.member {
            Some(name) if setting.key == Key::Velocity => format!("velocity of {name}"),
            Some(name) if setting.key == Key::Xi => format!("xi of {name}"),
            Some(name) => name.clone(),
            None => setting.identifier(),
        };
        format!("{name} = {}", config.rounded_text(setting))
    });
    assignments.collect::<Vec<_>>().join(", ")
}

pub fn describe_config(config: &Config) -> Rows {
    use Key::*;
    let (problem, schedule) = (&config.problem, &config.schedule);
    let mut scheme = vec![Form, Stepper];
    if [problem.time_order, problem.space_order] != [Order::Second; 2] || !schedule.counts_steps {
        scheme.extend([TimeOrder, SpaceOrder]);
    }
    scheme.extend(problem.tolerance.map(|_| Tolerance));
    let equation = Vec::from_iter(Key::of_a_run().filter(|key| key.is_of_the_equation()));
    let initial: Vec<_> = Key::of_a_run()
        .filter(|key| key.is_initial_data())
        .collect();
    let wave = match &config.initial.base {
        Base::Wave { .. } => "the paper's wave",
        Base::Formulas(texts) if texts.iter().all(Option::is_none) => "every field 0 and at rest",
        _ => "",
    };
    let mut initial = vec![wave.to_owned(), assignments(config, &initial)];
    initial.retain(|part| !part.is_empty());
    let end = rounded(config.end_time());
    let sites = match problem.lattice.sites {
        [1, 1, 1] => "site",
        _ => "sites",
    };
    let mut rows = vec![
        ("equation", assignments(config, &equation)),
        (
            "scheme",
            match config.is_linear {
                true => "linear theory: the mean fields, and one mode for each shell".to_owned(),
                false => assignments(config, &scheme),
            },
        ),
        (
            "lattice",
            format!(
                "{} {sites} {}",
                config.value_text(Grid),
                describe_box(&problem.lattice)
            ),
        ),
        ("energies", describe_volume(&problem.lattice)),
        (
            "time",
            match config.accuracy() {
                Some(accuracy) => format!(
                    "to t = {end}, in steps that follow the run to an accuracy of {accuracy:e}"
                ),
                None => format!(
                    "{} steps of {} to t = {end}",
                    schedule.end - schedule.start,
                    rounded(problem.dt)
                ),
            },
        ),
        match &config.lineage {
            Some(lineage) => ("branch of", describe_lineage(config, lineage)),
            None => ("initial data", initial.join(", ")),
        },
        ("records", describe_records(config)),
    ];
    rows.extend(
        config
            .value(Measure)
            .map(|_| ("measures", assignments(config, &[Measure]))),
    );
    rows.extend(
        config
            .value(StopWhen)
            .map(|_| ("stops when", config.rounded_text(StopWhen))),
    );
    rows
}

fn describe_box(lattice: &Lattice) -> String {
    let kind = |axis: usize| lattice.boundaries[axis].word();
    if let Some(dimensions) = lattice.radial {
        let radius = rounded(lattice.lengths[0]);
        return format!(
            "along the radius {radius} of a ball in {dimensions} dimensions, with a {} wall",
            kind(0)
        );
    }
    let mut text = format!("in a box of {}", lattice.lengths.map(rounded).join("x"));
    for axis in (0..3).filter(|&axis| lattice.axis(axis).has_walls()) {
        text += &format!(", {} in {}", kind(axis), lattice.axis_name(axis));
    }
    text
}

fn describe_volume(lattice: &Lattice) -> String {
    let volume = rounded(lattice.volume());
    let counts = |axis: &usize| lattice.sites[*axis] == 1 && lattice.lengths[*axis] != 1.0;
    let axes: Vec<_> = (0..3)
        .filter(counts)
        .map(|axis| ["Lx", "Ly", "Lz"][axis])
        .collect();
    match axes.join(" and ") {
        axes if axes.is_empty() => format!("totals over a volume of {volume}"),
        axes => format!("totals over a volume of {volume}, which includes {axes}"),
    }
}

fn describe_lineage(config: &Config, lineage: &Lineage) -> String {
    let (problem, t) = (&config.problem, config.problem.start().t);
    let mut text = format!("{} at t = {}", lineage.parent, rounded(t));
    if problem.background.friedmann().is_none() {
        text += &format!(
            ", where a = {}",
            rounded(problem.background.scale_factor(t))
        );
    }
    if lineage.parent_sites != config.problem.lattice.sites {
        text += &format!(
            "; interpolated from {} sites",
            config.value_text(Key::ParentGrid)
        );
    }
    text
}

pub fn describe_records(config: &Config) -> String {
    let schedule = &config.schedule;
    let mut snapshot = "a snapshot".to_owned();
    if schedule.has_rounded_snapshots {
        snapshot += " in f32";
    }
    if let Some(names) = &schedule.snapshot_fields {
        snapshot += &format!(" of {}", names.join(" and "));
    }
    let mut features = Vec::from_iter(schedule.snapshot_density.then(|| "the density".to_owned()));
    features.extend(
        (schedule.snapshot_stride > 1).then(|| format!("stride {}", schedule.snapshot_stride)),
    );
    if !features.is_empty() {
        snapshot += &format!(" with {}", features.join(" and "));
    }
    let cadences = [
        ("a row", Some(schedule.series_every)),
        (&snapshot, schedule.snapshot_every),
        ("a spectrum", schedule.spectrum_cadence()),
    ];
    let phrases = cadences.into_iter().filter_map(|(record, marks)| {
        Some(format!(
            "{record} every {}",
            rounded(config.duration(marks?))
        ))
    });
    let at_the_ends = (schedule.spectrum_every != schedule.spectrum_cadence())
        .then(|| "a spectrum at the first and the last step".to_owned());
    phrases.chain(at_the_ends).collect::<Vec<_>>().join(", ")
}

pub fn describe_forecast(forecast: Forecast) -> (&'static str, String) {
    let Forecast { dt, order, steps } = forecast;
    let (dt, order) = (rounded_to(dt, 3), order.number());
    (
        "first step",
        format!("{dt} at order {order}, which would make {steps} steps"),
    )
}

pub(super) fn describe_set_up(set_up: &SetUp) -> String {
    let SetUp {
        config,
        description,
        ..
    } = set_up;
    let mut device = format!(
        "{}: {}, in {}",
        description.backend, description.device, description.precision
    );
    if set_up.ranks > 1 {
        device += &format!(", on each of {} ranks", set_up.ranks);
    }
    let mut rows = describe_config(config);
    let after_the_time = rows
        .iter()
        .position(|row| row.0 == "time")
        .map_or(0, |place| place + 1);
    rows.splice(
        after_the_time..after_the_time,
        set_up.forecast.map(describe_forecast),
    );
    rows.extend([
        ("device", device),
        ("output", set_up.output.display().to_string()),
    ]);
    if set_up.first.step > config.problem.start().step {
        rows.push(("resuming at", format!("t = {}", rounded(set_up.first.t))));
    }
    format!("kgds-gpu {}\n{}", env!("CARGO_PKG_VERSION"), fields(&rows))
}

fn describe_reach(summary: &Summary) -> (&'static str, String) {
    (
        "reached",
        format!("t = {} in {} steps", rounded(summary.t), summary.steps),
    )
}

fn describe_scale_factor(a: f64) -> (&'static str, String) {
    ("scale factor", format!("{a:.6e}, or {:.4} e-folds", a.ln()))
}

fn describe_linear_theory(summary: &Summary) -> Rows {
    let mut rows = vec![describe_reach(summary)];
    rows.extend(
        (summary.step_error).map(|error| ("step error", format!("below {error:.1e} of the modes"))),
    );
    rows.extend((summary.stopped_by.iter()).map(|test| ("stopped by", test.clone())));
    rows.extend(summary.scale_factor.map(describe_scale_factor));
    rows
}

pub fn describe_result(summary: &Summary, findings: &Findings) -> Rows {
    if summary.max_energy_error.is_nan() {
        return describe_linear_theory(summary);
    }
    let meaning = if findings.is_explicit {
        "; it falls with the step"
    } else {
        ""
    };
    let mut rows = vec![
        describe_reach(summary),
        (
            "energy error",
            format!("{:.1e} at most{meaning}", summary.max_energy_error),
        ),
    ];
    rows.extend(summary.step_error.map(|error| {
        let text = match error {
            ..0.5 => format!("about {error:.1e} of the fields, without the error of dx"),
            _ => "of order 1: the fields' phases at the end are lost, which averages need not feel"
                .to_owned(),
        };
        ("step error", text)
    }));
    rows.extend((summary.stopped_by.iter()).map(|test| ("stopped by", test.clone())));
    rows.extend(summary.max_step_correction.map(|share| {
        let text =
            format!("{share:.1e} of the energy at most; the other parts are not conserved alone");
        ("step correction", text)
    }));
    rows.extend(
        (summary.max_friedmann_error)
            .map(|error| ("Friedmann error", format!("{error:.1e} at most{meaning}"))),
    );
    rows.extend(summary.scale_factor.map(describe_scale_factor));
    rows.extend(findings.drift.map(|drift| {
        let text = match drift {
            Drift::OfStart(error) => format!("changed by {error:.1e} at most"),
            Drift::OfLargest(error, _) => {
                format!("changed by {error:.1e} of the largest energy at most")
            }
            Drift::Inapplicable => "does not apply: it misses the data's shortest waves".to_owned(),
        };
        ("Hamiltonian", format!("the paper's modified one {text}"))
    }));
    rows.push((
        "onset",
        match findings.onset {
            Onset::At(t) => format!("vibrations from t = {}", rounded(t)),
            Onset::RoughData => "does not apply: the data are rough from the start".to_owned(),
            Onset::None => "none".to_owned(),
        },
    ));
    rows
}

/// Prints how a run ended, and returns the exit status.
pub fn conclude(summary: &Summary, context: &Context) -> Result<u8> {
    let message = summary.message.as_deref().unwrap_or("stopped");
    match summary.status {
        Status::Complete => {}
        Status::Failed => announce(
            "error",
            format!(
                "{message}\nWhat was recorded is in {}",
                summary.output.display()
            ),
        ),
        Status::Interrupted | Status::Running => announce(
            "warning",
            format!(
                "{message}, at t = {}. To go on:\n  {}",
                rounded(summary.t),
                resume_command(&summary.output)
            ),
        ),
    }
    if context.json {
        print_json(summary)?;
    } else if !context.quiet && summary.status != Status::Failed && context.comm.is_root() {
        let mut rows = describe_result(summary, &Findings::of(summary));
        if summary.site_steps_per_second > 0.0 {
            let (rate, took) = (
                rate(summary.site_steps_per_second),
                clock(summary.wall_seconds),
            );
            rows.push(("speed", format!("{rate} a second; {took} in all")));
            rows.push(("time spent", describe_phases(summary.phase_seconds)));
        }
        print(&format!(
            "{}: {}\n{}",
            summary.output.display(),
            summary.status,
            fields(&rows)
        ))?;
    }
    Ok(exit_status(summary.status))
}

/// The share of each that has one to speak of.
pub fn describe_phases(phases: Phases) -> String {
    let shares = phases
        .named()
        .map(|(name, seconds)| (name, (100.0 * seconds / phases.total()).round()));
    let shown = shares.iter().filter(|(_, share)| *share > 0.0);
    Vec::from_iter(shown.map(|(name, share)| format!("{name} {share}%"))).join(", ")
}

/// What the program returns after a run, or a folder of runs, has ended in `status`.
pub fn exit_status(status: Status) -> u8 {
    match status {
        Status::Complete => 0,
        Status::Failed => 1,
        Status::Interrupted | Status::Running => 3,
    }
}

pub fn rate(site_steps: f64) -> String {
    let millions = site_steps / 1e6;
    let decimals = if millions < 10.0 { 2 } else { 0 };
    format!("{millions:.decimals$} M site-steps")
}

/// A wall-clock span in its two largest units.
pub fn clock(seconds: f64) -> String {
    match seconds as u64 {
        0..60 => format!("{}s", (seconds * 100.0).round() / 100.0),
        whole @ 60..3600 => format!("{}m{:02}s", whole / 60, whole % 60),
        whole @ 3600..86400 => format!("{}h{:02}m", whole / 3600, whole / 60 % 60),
        whole => format!("{}d{:02}h", whole / 86400, whole / 3600 % 24),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spans_show_their_two_largest_units() {
        let spans = [1.234, 61.0, 7380.0, 180_000.0].map(clock);
        assert_eq!(spans, ["1.23s", "1m01s", "2h03m", "2d02h"]);
    }
}
