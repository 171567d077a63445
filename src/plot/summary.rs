//! One number of each run against a parameter.

use serde_json::{Value, json};

use super::chart::{Axis, Colour, Extent, Label, Panel, Pen};
use super::ensemble::{self, Spread};
use super::naming::{self, numeric_parameters, value_of};
use super::{Request, Source};
use crate::config::Setting;
use crate::simulation::Summary;
use crate::{Error, Result};

/// What says when a run ended. If it never met its `--stop-when`, that is only a bound.
const OF_THE_CLOCK: [&str; 5] = ["t", "step", "steps", "cosmic_time", "scale_factor"];

/// A line for each value of the other settings that differ.
pub fn panel(ensembles: &[Source], request: &Request) -> Result<Panel> {
    let parameter = parameter(ensembles, request.x.as_deref())?;
    let name = (request.y.as_deref()).ok_or_else(|| unknown(&ensembles[0], "needs --y NAME"))?;
    let mut lines = ensemble::along(ensembles, &parameter);
    let mut firsts: Vec<_> = lines.iter().map(|line| line[0].clone()).collect();
    naming::name_apart_from(&mut firsts, &parameter);
    naming::tell_apart(&mut firsts, Some(&parameter));

    let is_a_bound = |run: &&Source| {
        let has_a_test = run.file.config().stop_when.is_some();
        OF_THE_CLOCK.contains(&name) && has_a_test && run.file.attribute("stopped_by").is_none()
    };
    let (mut curves, mut bounds) = (Vec::new(), Vec::new());
    for line in &mut lines {
        let place = |run: &Source| value_of(run, &parameter).unwrap_or(f64::NAN);
        line.sort_by(|a, b| place(a).total_cmp(&place(b)));
        let mut points = Vec::new();
        for ensemble in line.iter() {
            let (unstopped, others): (Vec<_>, Vec<_>) = ensemble.runs().partition(is_a_bound);
            points.push(Spread::among(&others, |run| Ok(vec![number(run, name)?]))?);
            for run in unstopped {
                bounds.push([place(run), number(run, name)?]);
            }
        }
        let spread = Spread::joined(points);
        curves.push((line.iter().map(place).collect::<Vec<_>>(), spread));
    }
    let xs: Extent = curves.iter().flat_map(|curve| curve.0.clone()).collect();
    let means = curves.iter().flat_map(|curve| curve.1.means.clone());
    let ys: Extent = means.chain(bounds.iter().map(|bound| bound[1])).collect();
    let mut across = Axis::suiting(naming::symbol(&parameter), xs);
    let mut values = Axis::suiting(Label::plain(name), ys);
    across.logarithmic |= request.logarithmic && xs.low > 0.0;
    values.logarithmic |= request.logarithmic && ys.low > 0.0;
    let across = across.with_margin(xs);
    let is_a_series = summary_of(&ensembles[0])?.get(name).is_none();
    let title = Label::plain(if is_a_series { "At the last row" } else { "" });
    let mut panel = Panel::new(title, across, values);
    for ((xs, spread), first) in curves.into_iter().zip(firsts) {
        let mut line = spread.whole_line(&xs, panel.values.logarithmic);
        line.facts = first.parameters;
        panel.add_curve(first.name, first.pen, line);
    }
    for (index, bound) in bounds.into_iter().enumerate() {
        // The legend says it once, and a table at each point.
        let is_named = index == 0 || ensembles[0].keeps_every_point;
        panel.add_curve(
            Label::plain(if is_named {
                "never stopped: a bound, in no mean"
            } else {
                ""
            }),
            Pen::solid(Colour::GREY).dashed(2),
            vec![bound],
        );
    }
    if ys.low > ys.high {
        panel.note = Label::plain("no run has a value");
    }
    Ok(panel)
}

/// The one that is `named`, or else the only one that differs.
pub fn parameter(runs: &[Source], named: Option<&str>) -> Result<Setting> {
    let all = numeric_parameters(runs);
    let is_named = |one: &&Setting| {
        named.is_some_and(|name| {
            one.member.as_deref() == Some(name) || one.identifier() == name.replace('-', "_")
        })
    };
    let differing = naming::differing(runs, &all);
    let listed = if differing.is_empty() {
        &all
    } else {
        &differing
    };
    match (all.iter().rfind(is_named), &differing[..]) {
        (Some(one), _) => Ok(one.clone()),
        (None, [only]) if named.is_none() => Ok(only.clone()),
        _ => Err(Error::input(format!(
            "{}. Choose from {}",
            named.map_or("--kind summary needs --x NAME".into(), |name| format!(
                "--x {} is no parameter that is a number in all these runs",
                name.escape_debug()
            )),
            (listed.iter().map(Setting::identifier).collect::<Vec<_>>()).join(", ")
        ))),
    }
}

/// The numbers of the run's summary. Those that it lacks, as an onset that never came, are null.
fn summary_of(run: &Source) -> Result<Value> {
    let mut summary = json!(Summary::of_file(&run.file)?);
    if let Value::Object(entries) = &mut summary {
        let texts = ["message", "stopped_by"];
        entries.retain(|name, value| {
            !value.is_string()
                && !Summary::TIMINGS
                    .iter()
                    .chain(&texts)
                    .any(|other| other == name)
        });
    }
    Ok(summary)
}

/// From the summary, or else the last of a series.
fn number(run: &Source, name: &str) -> Result<f64> {
    match summary_of(run)?.get(name) {
        Some(value) => Ok(value.as_f64().unwrap_or(f64::NAN)),
        None if run.has_series(name) => Ok(run.series(name)?.pop().unwrap_or(f64::NAN)),
        None => Err(unknown(run, &format!("has no --y {}", name.escape_debug()))),
    }
}

fn unknown(run: &Source, complaint: &str) -> Error {
    let summary = summary_of(run).unwrap_or_default();
    let names = summary.as_object().into_iter().flat_map(|all| all.keys());
    Error::input(format!(
        "--kind summary {complaint}. Choose from {}, or the last value of a series: {}",
        names.cloned().collect::<Vec<_>>().join(", "),
        run.file.measurements().series_names().join(", ")
    ))
}
