//! `kgds-gpu compare`

use std::path::PathBuf;

use super::{Context, terminal};
use crate::analysis::compare::{Comparison, Difference, compare, unshared_fields};
use crate::store::{RunFile, Stream};
use crate::{Result, text};

/// Below this share of the field, a quantity is zero but for rounding.
const NEGLIGIBLE: f64 = 1e-10;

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
    for (stream, shared, record) in [
        (Stream::Series, comparison.rows, "row"),
        (Stream::Fields, comparison.snapshots, "snapshot"),
    ] {
        if shared < 2 && runs.iter().any(|run| run.rows(stream) > 1) {
            log::warn!(
                "the runs share no {record} after their starts. Give them the same end and cadences"
            );
        }
    }
    let unshared = unshared_fields(runs);
    if !unshared.is_empty() {
        log::warn!(
            "not compared, since only one of the runs has them: {}",
            unshared.join(", ")
        );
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
    let all = || comparison.differences();
    let size = |name: String| {
        all()
            .find(|each| each.name == name)
            .map_or(0.0, |each| each.size)
    };
    table.extend(all().map(|difference| {
        // Two sets of rounding errors differ by all of their size.
        let is_noise = match difference.name.as_str() {
            "energy_error" => true,
            "roughness" => difference.size < NEGLIGIBLE,
            name => (name.strip_suffix("_mean"))
                .is_some_and(|field| difference.size < NEGLIGIBLE * size(format!("{field}_rms"))),
        };
        row(difference, is_noise)
    }));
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

fn row(difference: &Difference, is_noise: bool) -> Vec<String> {
    let name = difference.name.clone();
    if difference.absolute == 0.0 {
        return vec![name, "0".into(), "0".into()];
    }
    vec![
        name,
        format!("{:.3e}", difference.absolute),
        if is_noise {
            "-".into()
        } else {
            format!("{:.3e}", difference.relative)
        },
        text::rounded(difference.t),
    ]
}
