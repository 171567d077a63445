//! `kgds-gpu reproduce`

use std::path::PathBuf;

use serde_json::json;

use super::flags::{Flags, Selection};
use super::{Context, terminal};
use crate::config::Key;
use crate::reproduce::{self, Claim, Report};
use crate::simulation::Summary;
use crate::store::Status;
use crate::sweep::{self, Outcome};
use crate::{Error, Result};

const DEFAULT_FOLDER: &str = "reproduction";

const DETAILS: &str = "\
The folder gets the 40 runs, summary.csv, the figures and report.html. Given again, the same command \
skips the complete runs, resumes the others and writes the report anew. The exit status is 0 whatever \
the verdicts are.";

#[derive(Debug, clap::Args)]
#[command(after_help = DETAILS)]
pub struct Arguments {
    #[command(flatten)]
    flags: Flags<Harmless>,
}

/// The few run flags that leave the paper's cases as they are.
#[derive(Debug)]
struct Harmless;

impl Selection for Harmless {
    fn flags() -> impl Iterator<Item = clap::Arg> {
        let folder = (Key::Output.flag().value_name("DIR"))
            .value_hint(clap::ValueHint::DirPath)
            .help(format!(
                "Folder for the runs and the report [default: {DEFAULT_FOLDER}]"
            ));
        let reworded = [
            (
                Key::Force,
                "Make every run anew, replacing files of the same names",
            ),
            (
                Key::TEnd,
                "Stop the runs sooner; claims that need longer stay undecided [default: 1000]",
            ),
            (
                Key::MaxWallTime,
                "Stop after this wall-clock span, ready to go on",
            ),
            (
                Key::Precision,
                "f64, f32x2, or auto: f64 where the device has it",
            ),
        ];
        let hardware = [Key::Backend, Key::Adapter, Key::Threads].map(Key::flag);
        let flags = reworded.map(|(key, help)| key.flag().help(help));
        [folder].into_iter().chain(flags).chain(hardware)
    }
}

/// Returns the exit status.
pub fn execute(arguments: Arguments, context: &Context) -> Result<u8> {
    let settings = arguments.flags.settings;
    let configs = reproduce::configs(&settings)?;
    let folder = (settings.path(Key::Output)?).unwrap_or_else(|| DEFAULT_FOLDER.into());
    reproduce::check_folder(&folder, &configs)?;
    let outcomes = sweep::run(
        &configs,
        &[],
        &folder,
        &terminal::SweepProgress::new(context),
    )?;
    let status = sweep::status(&outcomes);
    let report = if status == Status::Interrupted {
        log::warn!(
            "stopped before the report. To go on, give the same command again, without --force"
        );
        None
    } else {
        let paths: Vec<PathBuf> = outcomes.iter().map(|run| run.path().into()).collect();
        let summaries = outcomes.iter().map(summary).collect::<Result<Vec<_>>>()?;
        Some(Report::write(&folder, &paths, &summaries)?)
    };

    if context.json {
        let claims = report.iter().flat_map(|report| &report.claims);
        terminal::print_json(&json!({
            "status": status,
            "output": folder.to_string_lossy(),
            "report": report.as_ref().map(|report| report.page.to_string_lossy()),
            "claims": claims.map(record).collect::<Vec<_>>(),
            "runs": sweep::records(&outcomes).collect::<Vec<_>>(),
        }))?;
    } else if let Some(report) = report.filter(|_| !context.quiet) {
        terminal::print(&verdicts(&report))?;
    }
    Ok(terminal::exit_status(status))
}

fn summary(outcome: &Outcome) -> Result<&Summary> {
    outcome.summary().ok_or_else(|| {
        Error::failed(format!(
            "there is no report, because {} has no results: {}",
            outcome.path().display(),
            outcome.message().unwrap_or_default()
        ))
    })
}

fn record(claim: &Claim) -> serde_json::Value {
    json!({
        "source": claim.source,
        "claim": claim.statement,
        "measured": claim.finding.measured,
        "verdict": claim.finding.verdict.to_string(),
    })
}

fn verdicts(report: &Report) -> String {
    let mut text = String::new();
    for Claim {
        source,
        statement,
        finding,
    } in &report.claims
    {
        text += &format!("{:<11}{statement} ({source})\n", finding.verdict);
        text += &format!("{:<13}{}\n", "", finding.measured);
    }
    text + &format!(
        "\n{}\nThe report is {}\n",
        report.tally(),
        report.page.display()
    )
}
