//! `kgds-gpu bounce`

use serde_json::{Value, json};

use super::{Context, terminal};
use crate::bounce::{Bounce, bounce};
use crate::config::{Key, Settings};
use crate::plot::write_whole;
use crate::text::rounded_to;
use crate::{Error, Result};

const EXAMPLES: &str = r"Examples:
  kgds-gpu bounce --potential 'phi^2/2 - 2.6*phi^3/3 + phi^4/4' \
    --value phi=0 -o bounce.txt
  kgds-gpu bounce --potential 'phi^4 - phi^2 - phi/4' \
    --value phi=-0.6 --dimensions 3 --json";

const OFFERED: [Key; 6] = [
    Key::Fields,
    Key::Potential,
    Key::Set,
    Key::Table,
    Key::Value,
    Key::Force,
];

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES, mut_args = adapt)]
pub struct Arguments {
    /// Those of the bubble's symmetry: 4 for tunnelling in the vacuum, 3 at a high temperature
    #[arg(long, value_name = "D", default_value = "4", value_parser = clap::value_parser!(u32).range(1..=16))]
    dimensions: u32,
    #[command(flatten)]
    settings: Settings,
}

/// Every flag of a run is accepted, so that its config serves.
fn adapt(flag: clap::Arg) -> clap::Arg {
    match Key::named(flag.get_id().as_str()) {
        Some(Key::Output) => flag.help("Text file for the table of r and each field"),
        Some(Key::Value) => {
            flag.help("A field's value in or near the false vacuum; may be repeated [default: 0]")
        }
        Some(key) if !OFFERED.contains(&key) && !Key::PRINTING.contains(&key) => flag.hide(true),
        _ => flag,
    }
}

/// As `--table` reads it.
fn table(found: &Bounce, names: &[&str], dimensions: u32) -> String {
    let mut text = format!(
        "# The O({dimensions}) bounce, whose action is {:e}.\nr {}\n",
        found.action,
        names.join(" ")
    );
    for (radius, fields) in found.rows() {
        let cells = Vec::from_iter(
            [radius]
                .iter()
                .chain(fields)
                .map(|value| format!("{value:e}")),
        );
        text += &(cells.join(" ") + "\n");
    }
    text
}

/// Returns the exit status.
pub fn execute(
    Arguments {
        dimensions,
        settings,
    }: Arguments,
    context: &Context,
) -> Result<u8> {
    let config = settings.with_default(Key::TEnd, "0")?.resolve()?;
    // The output that a config names is its run's.
    let output = config
        .output
        .as_ref()
        .filter(|_| settings.is_a_flag(Key::Output));
    if let Some(path) = output.filter(|path| path.symlink_metadata().is_ok() && !config.force) {
        return Err(Error::input(format!(
            "{} exists. Choose another name, or replace it with --force",
            path.display()
        )));
    }
    let (found, names) = (
        bounce(&config, dimensions)?,
        config.problem.equation.field_names(),
    );
    if let Some(path) = output {
        write_whole(
            path,
            table(&found, &names, dimensions).as_bytes(),
            config.force,
        )?;
    }
    if context.json {
        let by_name =
            |point: &[f64]| Value::from_iter(names.iter().copied().zip(point.iter().copied()));
        terminal::print_json(&json!({
            "action": found.action,
            "radius": found.radius(),
            "centre": by_name(found.centre()),
            "false_vacuum": by_name(&found.false_vacuum),
            "dimensions": dimensions,
            "action_error": found.error,
        }))?;
    } else if !context.quiet {
        let by_name = |point: &[f64]| {
            let named = names.iter().zip(point);
            Vec::from_iter(named.map(|(name, &value)| format!("{name} = {}", rounded_to(value, 7))))
                .join(", ")
        };
        terminal::print(&terminal::fields(&[
            (
                "action",
                format!(
                    "{}, within {:.0e} of itself",
                    rounded_to(found.action, 7),
                    found.error
                ),
            ),
            ("radius", rounded_to(found.radius(), 6)),
            ("centre", by_name(found.centre())),
            ("false vacuum", by_name(&found.false_vacuum)),
        ]))?;
    }
    Ok(0)
}
