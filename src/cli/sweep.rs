//! `kgds-gpu sweep`

use std::collections::HashSet;
use std::path::Path;

use super::{Context, terminal};
use crate::analysis::findings::{Drift, Findings, Onset};
use crate::config::{Config, Key, Settings};
use crate::notice::Notice;
use crate::simulation;
use crate::store::{self, Status};
use crate::sweep::{self, Outcome};
use crate::{Error, Result, text};

const DETAILS: &str = "\
The flags of the equation, lattice, initial data and accuracy take comma-separated lists, as does each \
name of --set (g=1,2,3); in a config file a list is an array. Each run gets a file in the folder, beside summary.csv. Given again, \
the same command skips the complete runs and resumes the others. With more values or a later \
--t-end, it extends the sweep and reuses what the folder holds.

Example:
  kgds-gpu sweep --form 1,2,3 --p 2,3,4,5,6 --hubble 0,0.001 -o paper";

#[derive(Debug, clap::Args)]
#[command(
    after_help = DETAILS,
    arg = Key::DryRun.flag().help("List the runs and the disk space needed; run nothing"),
    mut_args = reword,
)]
pub struct Arguments {
    #[command(flatten)]
    settings: Settings,
}

fn reword(flag: clap::Arg) -> clap::Arg {
    match Key::named(flag.get_id().as_str()) {
        Some(Key::Output) => flag
            .value_name("DIR")
            .value_hint(clap::ValueHint::DirPath)
            .help("Folder for the runs and summary.csv (required)"),
        Some(Key::Force) => flag.help("Make every run anew, replacing files of the same names"),
        Some(Key::MaxWallTime) => flag.help("Stop the whole sweep after this wall-clock span"),
        _ => flag,
    }
}

/// Returns the exit status.
pub fn execute(Arguments { settings }: Arguments, context: &Context) -> Result<u8> {
    let configs = resolve(&settings)?;
    if settings.is_on(Key::DryRun)? {
        return dry_run(&configs, context).map(|()| 0);
    }
    let folder = (settings.path(Key::Output)?)
        .ok_or_else(|| Error::input("a sweep needs a folder for its runs. Name one with -o DIR"))?;
    let mut unset = sweep::OF_THE_FOLDER.to_vec();
    unset.retain(|&key| settings.is_auto(key));
    let outcomes = sweep::run(
        &configs,
        &unset,
        &folder,
        &terminal::SweepProgress::new(context),
    )?;
    conclude(&outcomes, &folder, context)
}

/// Checks every combination before any run begins, and gives each notice once.
fn resolve(settings: &Settings) -> Result<Vec<Config>> {
    let (mut configs, mut given) = (Vec::new(), Vec::new());
    for combination in settings.combinations()? {
        let (config, notices) = combination.resolve_silently()?;
        configs.push(config);
        for notice in notices {
            if !given.contains(&notice) {
                notice.log();
                given.push(notice);
            }
        }
    }
    simulation::settle_steppers(&mut configs)?;
    Ok(configs)
}

/// A TOML document with a table for each run.
fn dry_run(configs: &[Config], context: &Context) -> Result<()> {
    let runs = sweep::file_names(configs)?.into_iter().zip(configs);
    if !context.quiet {
        let disk = text::bytes(configs.iter().map(store::bytes_needed).sum());
        terminal::note(&terminal::fields(&[
            ("runs", configs.len().to_string()),
            ("disk", disk),
        ]));
    }
    let mut told = HashSet::new();
    for (name, config) in runs.clone() {
        let notice = match simulation::foresee(config, configs.len()) {
            Ok(foresight) => foresight.and_then(|foresight| foresight.warning),
            Err(refusal) => Some(refusal.to_string()),
        };
        if let Some(notice) = notice
            .map(Notice::warning)
            .filter(|notice| told.insert(notice.text.clone()))
        {
            notice.about(&name).log();
        }
    }
    if context.json {
        let runs = runs.map(|(name, config)| (name, config.short_values()));
        terminal::print_json(&runs.collect::<serde_json::Value>())
    } else {
        let tables = runs.map(|(name, config)| format!("[\"{name}\"]\n{}", config.to_short_toml()));
        terminal::print(&tables.collect::<Vec<_>>().join("\n"))
    }
}

fn conclude(outcomes: &[Outcome], folder: &Path, context: &Context) -> Result<u8> {
    let status = sweep::status(outcomes);
    if context.json {
        let runs: Vec<_> = sweep::records(outcomes).collect();
        let output = folder.to_string_lossy();
        terminal::print_json(
            &serde_json::json!({ "status": status, "output": output, "runs": runs }),
        )?;
    } else if !context.quiet {
        terminal::print(&table(outcomes))?;
    }
    if status == Status::Interrupted {
        log::warn!(
            "the sweep stopped early. To go on, give the same command again, without --force"
        );
    }
    Ok(terminal::exit_status(status))
}

fn table(outcomes: &[Outcome]) -> String {
    let keys = sweep::varied_settings(outcomes.iter().map(|outcome| &outcome.config));
    let results = [
        "status",
        "t",
        "step error",
        "energy error",
        "Hamiltonian error",
        "onset",
        "file",
    ];
    let findings: Vec<_> = (outcomes.iter())
        .map(|outcome| outcome.summary().map(Findings::of))
        .collect();
    let header = keys
        .iter()
        .map(|key| key.identifier())
        .chain(results.map(String::from));
    let row = |(outcome, findings): (&Outcome, &Option<Findings>)| {
        let summary = outcome.summary();
        let results = [
            Some(match summary.and_then(|summary| summary.failed_at) {
                Some(t) => format!("failed at {}", text::rounded(t)),
                None => outcome.status_name().to_owned(),
            }),
            summary.map(
                |summary| match (&outcome.config.stop_when, &summary.stopped_by) {
                    (Some(_), None) => format!("> {}", text::rounded(summary.t)),
                    _ => text::rounded(summary.t),
                },
            ),
            summary.and_then(|summary| Some(format!("{:.1e}", summary.step_error?))),
            (summary
                .map(|summary| summary.max_energy_error)
                .filter(|error| !error.is_nan()))
            .map(|error| format!("{error:.1e}")),
            findings.and_then(|findings| match findings.drift? {
                Drift::OfStart(error) => Some(format!("{error:.1e}")),
                Drift::OfLargest(error, _) => Some(format!("{error:.1e} of largest")),
                Drift::Inapplicable => None,
            }),
            findings.map(|findings| match findings.onset {
                Onset::At(t) => text::rounded(t),
                Onset::RoughData => "rough data".to_owned(),
                Onset::None => "none".to_owned(),
            }),
            Some(outcome.file_name()),
        ];
        let parameters = keys.iter().map(|key| match outcome.config.number(key) {
            Some(number) if key.key != Key::Seed => text::rounded(number),
            _ => outcome.config.rounded_text(key),
        });
        parameters
            .chain(results.map(|cell| cell.unwrap_or("-".into())))
            .collect()
    };
    let rows = outcomes.iter().zip(&findings).map(row);
    terminal::table(
        &std::iter::once(header.collect())
            .chain(rows)
            .collect::<Vec<_>>(),
    )
}
