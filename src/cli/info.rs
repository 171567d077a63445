//! `kgds-gpu info`

use std::path::PathBuf;

use super::{Context, terminal};
use crate::analysis::findings::Findings;
use crate::model::lattice::pieces;
use crate::simulation::Summary;
use crate::store::{self, RunFile, Status, Stream};
use crate::{Error, Result};

const CSV_ROWS_AT_ONCE: usize = 4096;

#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  kgds-gpu info run.h5
  kgds-gpu info run.h5 --csv > series.csv
  kgds-gpu info run.h5 --toml > again.toml")]
pub struct Arguments {
    /// A run file; its run may still be going
    file: PathBuf,
    /// Print the series as CSV, with every digit
    #[arg(long, conflicts_with = "toml")]
    csv: bool,
    /// Print the config that repeats the run
    #[arg(long)]
    toml: bool,
}

/// Returns the exit status.
pub fn execute(arguments: Arguments, context: &Context) -> Result<u8> {
    if context.json && (arguments.csv || arguments.toml) {
        return Err(Error::input("give only one of --json, --csv and --toml"));
    }
    let run = RunFile::open(&arguments.file)?;
    if arguments.csv {
        print_series(&run)?;
    } else if arguments.toml {
        terminal::print(&run.config().to_toml())?;
    } else if context.json {
        terminal::print_json(&as_json(&run)?)?;
    } else {
        terminal::print(&describe(&run)?)?;
    }
    Ok(0)
}

/// Each number has the fewest digits that read back to the same bits.
fn print_series(run: &RunFile) -> Result<()> {
    let names = run.measurements().series_names();
    terminal::print(&(names.join(",") + "\n"))?;
    for rows in pieces(0..run.rows(Stream::Series), CSV_ROWS_AT_ONCE) {
        let columns = names.iter().map(|name| run.series_rows(name, rows.clone()));
        let columns = columns.collect::<Result<Vec<_>>>()?;
        let line = |row: usize| {
            let cells = names
                .iter()
                .zip(&columns)
                .map(|(&name, column)| match name {
                    "step" => format!("{}", column[row]),
                    _ => format!("{:?}", column[row]),
                });
            cells.collect::<Vec<_>>().join(",") + "\n"
        };
        terminal::print(&(0..rows.len()).map(line).collect::<String>())?;
    }
    Ok(())
}

fn as_json(run: &RunFile) -> Result<serde_json::Value> {
    let mut json = serde_json::to_value(Summary::of_file(run)?).map_err(Error::failed)?;
    if let Some(summary) = json.as_object_mut() {
        // A file keeps no timings.
        summary.shift_remove("site_steps_per_second");
        summary.shift_remove("wall_seconds");
    }
    json["live"] = run.is_live().into();
    json["version"] = run.attribute("version").into();
    json["rows"] = run.rows(Stream::Series).into();
    json["snapshots"] = run.rows(Stream::Fields).into();
    json["spectra"] = run.rows(Stream::Spectra).into();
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
    let [series, spectra, snapshots] = Stream::ALL.map(|stream| run.rows(stream));
    rows.push((
        "holds",
        format!("{series} rows, {snapshots} snapshots, {spectra} spectra"),
    ));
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
