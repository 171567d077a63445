//! `kgds-gpu compare`

use std::path::PathBuf;

use super::{Context, terminal};
use crate::analysis::compare::{Comparison, Difference, compare};
use crate::store::RunFile;
use crate::{Result, text};

#[derive(Debug, clap::Args)]
#[command(after_help = "\
Fields and series are compared at the times that both runs recorded. The grids must be equal, or \
one a multiple of the other. The exit status is 0 whether or not the runs differ.

Example:
  kgds-gpu compare on-cpu.h5 on-gpu.h5")]
pub struct Arguments {
    /// A run file
    a: PathBuf,
    /// The run file to hold against it
    b: PathBuf,
}

/// Returns the exit status.
pub fn execute(arguments: Arguments, context: &Context) -> Result<u8> {
    let runs = [&RunFile::open(&arguments.a)?, &RunFile::open(&arguments.b)?];
    let comparison = compare(runs)?;
    for (shared, record) in [(comparison.rows, "row"), (comparison.snapshots, "snapshot")] {
        if shared < 2 && !comparison.identical {
            log::warn!(
                "the runs share no {record} after t = 0. Give them the same end and cadences"
            );
        }
    }
    if context.json {
        terminal::print_json(&comparison)?;
    } else {
        terminal::print(&(settings(&arguments, &comparison) + &differences(&comparison)))?;
    }
    Ok(0)
}

fn settings(arguments: &Arguments, comparison: &Comparison) -> String {
    if comparison.settings.is_empty() {
        return String::new();
    }
    let [a, b] = [&arguments.a, &arguments.b].map(|path| path.display().to_string());
    let mut rows = vec![vec!["setting".to_owned(), a, b]];
    for setting in &comparison.settings {
        rows.push(vec![
            setting.key.clone(),
            setting.a.clone(),
            setting.b.clone(),
        ]);
    }
    terminal::table(&rows) + "\n"
}

fn differences(comparison: &Comparison) -> String {
    let Comparison {
        rows,
        snapshots,
        sites,
        ..
    } = comparison;
    let header = ["quantity", "largest difference", "relative", "at t"];
    let mut table = vec![header.map(String::from).to_vec()];
    table.extend(comparison.fields.iter().chain(&comparison.series).map(row));
    let verdict = if comparison.identical {
        "The runs are identical in"
    } else {
        "Compared"
    };
    format!(
        "{}\n{verdict} {rows} rows and {snapshots} snapshots of {sites} sites.\n",
        terminal::table(&table)
    )
}

fn row(difference: &Difference) -> Vec<String> {
    let name = difference.name.to_owned();
    if difference.absolute == 0.0 {
        return vec![name, "0".into(), "0".into()];
    }
    vec![
        name,
        format!("{:.3e}", difference.absolute),
        format!("{:.3e}", difference.relative),
        text::rounded(difference.t),
    ]
}
