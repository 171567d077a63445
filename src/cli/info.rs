//! `kgds-gpu info`

use std::path::PathBuf;

use super::plot::parse_time;
use super::{Context, export, terminal};
use crate::analysis::findings::Findings;
use crate::analysis::today::History;
use crate::simulation::Summary;
use crate::store::{self, RunFile, Status, Stream};
use crate::{Error, Result};

#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  kgds-gpu info run.h5
  kgds-gpu info run.h5 --csv > series.csv
  kgds-gpu info run.h5 --spectrum gw_omega > waves.csv
  kgds-gpu info run.h5 --energy-unit 1e13 --time 300 > today.csv
  kgds-gpu info run.h5 --toml > again.toml")]
pub struct Arguments {
    /// A run file; its run may still be going
    file: PathBuf,
    /// Print the series as CSV, with every digit
    #[arg(long, conflicts_with = "toml")]
    csv: bool,
    /// Print spectra as CSV, by their names in the file, such as power or gw_omega; all of them if none is named
    #[arg(long, value_name = "NAME,…", value_delimiter = ',', num_args = 0..=1, group = "arrays", conflicts_with = "toml")]
    spectrum: Option<Vec<String>>,
    /// Print the histogram of a field, or of the density, as CSV
    #[arg(long, value_name = "NAME", group = "arrays", conflicts_with = "toml")]
    histogram: Option<String>,
    /// Only the spectra or histograms nearest to these times
    #[arg(long, value_name = "T,…", value_delimiter = ',', value_parser = parse_time, allow_negative_numbers = true)]
    time: Vec<f64>,
    /// Print the config that repeats the run
    #[arg(long)]
    toml: bool,
    #[command(flatten)]
    history: History,
}

/// Returns the exit status.
pub fn execute(arguments: Arguments, context: &Context) -> Result<u8> {
    let is_named = |name: &String| ["gw_today", "gw-today"].contains(&name.trim());
    let is_today = arguments.history.energy_unit.is_some()
        || arguments.spectrum.iter().flatten().any(is_named);
    let has_arrays = arguments.spectrum.is_some() || arguments.histogram.is_some() || is_today;
    if !has_arrays && !arguments.time.is_empty() {
        return Err(Error::input(
            "--time chooses rows of --spectrum, --histogram or --energy-unit. Give one of them too",
        ));
    } else if is_today
        && (arguments.toml
            || arguments.histogram.is_some()
            || !arguments.spectrum.iter().flatten().all(is_named))
    {
        return Err(Error::input(
            "--energy-unit prints today's spectrum of the gravitational waves, and nothing beside it. Ask for the rest apart",
        ));
    }
    if context.json && (arguments.csv || arguments.toml || has_arrays) {
        return Err(Error::input(
            "give only one of --json, --csv and --toml; spectra and histograms are CSV",
        ));
    }
    let run = RunFile::open(&arguments.file)?;
    if is_today {
        export::waves_today(&run, &arguments.history, &arguments.time)?;
    } else if let Some(names) = &arguments.spectrum {
        export::spectra(&run, names, &arguments.time)?;
    } else if let Some(name) = &arguments.histogram {
        export::histogram(&run, name, &arguments.time)?;
    } else if arguments.csv {
        export::series(&run)?;
    } else if arguments.toml {
        terminal::print(&run.config().to_toml())?;
    } else if context.json {
        terminal::print_json(&as_json(&run)?)?;
    } else {
        terminal::print(&describe(&run)?)?;
    }
    Ok(0)
}

fn as_json(run: &RunFile) -> Result<serde_json::Value> {
    let mut json = serde_json::to_value(Summary::of_file(run)?).map_err(Error::failed)?;
    if let Some(summary) = json.as_object_mut() {
        summary.retain(|name, _| !Summary::TIMINGS.contains(&name.as_str()));
    }
    json["live"] = run.is_live().into();
    json["version"] = run.attribute("version").into();
    json["run_id"] = run.attribute("run_id").into();
    json["rows"] = run.rows(Stream::Series).into();
    json["snapshots"] = run.rows(Stream::Fields).into();
    json["spectra"] = run.rows(Stream::Spectra).into();
    json["histograms"] = run.rows(Stream::Histograms).into();
    json["config"] = run.config().values();
    Ok(json)
}

fn describe(run: &RunFile) -> Result<String> {
    let summary = Summary::of_file(run)?;
    let Summary {
        backend,
        device,
        precision,
        status,
        ..
    } = &summary;
    let is_live = run.is_live();
    let mut rows: Vec<_> = summary
        .message
        .iter()
        .map(|why| ("cause", why.clone()))
        .collect();
    rows.extend(terminal::describe_config(run.config()));
    rows.push(("device", format!("{backend}: {device}, in {precision}")));
    rows.push((
        "made by",
        format!("kgds-gpu {}", run.attribute("version").unwrap_or_default()),
    ));
    let [series, spectra, snapshots, _] = Stream::ALL.map(|stream| run.rows(stream));
    rows.push((
        "holds",
        format!("{series} rows, {snapshots} snapshots, {spectra} spectra"),
    ));
    if spectra > 0 {
        let columns = Stream::Spectra.arrays(run.measurements()).into_iter();
        let names: Vec<_> = columns.map(|column| column.name.as_str()).collect();
        rows.push(("spectra", names.join(", ")));
    }
    rows.extend(terminal::describe_result(
        &summary,
        &Findings::read(run, &summary)?,
    ));
    if !is_live && matches!(status, Status::Running | Status::Interrupted) {
        rows.push(("to go on", store::resume_command(run.path())));
    }
    let remark = match status {
        Status::Running if !is_live => ", but no process is writing it: it was killed",
        _ => "",
    };
    Ok(format!(
        "{}: {status}{remark}\n{}",
        run.path().display(),
        terminal::fields(&rows)
    ))
}
