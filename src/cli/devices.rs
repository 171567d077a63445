//! `kgds-gpu devices`

use std::path::PathBuf;

use serde::Serialize;

use super::{Context, card_report, terminal};
use crate::backend::gpu::{self, Finding, Listing};
use crate::{Error, Result, text};

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// Compare each adapter with the CPU, at every precision that it has
    #[arg(long)]
    check: bool,
    /// Check the best card at length, time it, and write the findings to a JSON file; it takes a few minutes
    #[arg(long, value_name = "FILE", conflicts_with = "check")]
    report: Option<PathBuf>,
    /// Only this adapter: an index, or part of a name
    #[arg(long, value_name = "NAME")]
    adapter: Option<String>,
}

#[derive(Serialize)]
struct Report {
    adapters: Vec<Entry>,
}

#[derive(Serialize)]
struct Entry {
    #[serde(flatten)]
    listing: Listing,
    #[serde(skip_serializing_if = "Option::is_none")]
    checks: Option<Vec<Finding>>,
}

/// Returns the exit status.
pub fn execute(arguments: Arguments, context: &Context) -> Result<u8> {
    let mut adapters = gpu::adapters(true)?;
    if let Some(wanted) = &arguments.adapter {
        adapters = gpu::named(adapters, wanted)?;
    }
    if let Some(file) = &arguments.report {
        return card_report::execute(&adapters, arguments.adapter.is_some(), file, context);
    }
    let show = |text: &str| {
        if context.json {
            Ok(())
        } else {
            terminal::print(text)
        }
    };
    if adapters.is_empty() {
        let message = format!("no GPU adapter was found. {}", gpu::NO_ADAPTER_ADVICE);
        if arguments.check {
            return Err(Error::failed(message));
        }
        show(&format!("{message}. Runs will use the CPU.\n"))?;
    }

    let mut entries = Vec::new();
    for adapter in &adapters {
        let listing = adapter.listing();
        show(&describe(&listing))?;
        let checks = arguments
            .check
            .then(|| gpu::cross_check(adapter, &adapter.precisions()));
        if let Some(findings) = &checks {
            show(&format!("\n{}\n", tabulate(findings)))?;
        }
        entries.push(Entry { listing, checks });
    }
    let findings = entries.iter().flat_map(|entry| &entry.checks).flatten();
    let failures = findings.filter(|finding| !finding.passed).count();
    if context.json {
        terminal::print_json(&Report { adapters: entries })?;
    }
    if failures > 0 {
        return Err(Error::failed(format!(
            "{failures} of the checks failed. Do not trust that adapter at that precision: update its driver, or use --backend cpu"
        )));
    }
    Ok(0)
}

fn describe(listing: &Listing) -> String {
    let size = |bytes: u64| text::bytes(bytes as f64);
    let memory = match (listing.memory_bytes, listing.kind) {
        (Some(bytes), _) => size(bytes),
        (None, "integrated" | "software") => "the host's".into(),
        (None, _) => "not reported".into(),
    };
    let limits = format!(
        "{} a binding, {} a workgroup, {} workgroups a dimension",
        size(listing.max_binding_bytes),
        size(listing.workgroup_memory_bytes.into()),
        listing.max_workgroups
    );
    let mut facts = vec![
        ("kind", listing.kind.into()),
        ("API", listing.api.clone()),
        ("driver", listing.driver.clone()),
        ("precisions", listing.precisions.join(", ")),
        ("memory", memory),
        ("limits", limits),
    ];
    let withheld = |name| format!("by {name}");
    facts.extend((listing.withheld_by).map(|name| ("withheld", withheld(name))));
    let facts = terminal::fields(&facts);
    format!("{}: {}\n{facts}", listing.index, listing.name)
}

fn tabulate(findings: &[Finding]) -> String {
    let row = |finding: &Finding| {
        let verdict = match &finding.error {
            None if finding.passed && finding.paths_agree == Some(false) => {
                "passed; the two paths differ in the last bits".into()
            }
            None if finding.passed => "passed".into(),
            None => "FAILED".into(),
            Some(error) => format!("FAILED: {error}"),
        };
        vec![
            finding.precision.clone(),
            finding.case.into(),
            (finding.difference).map_or("-".into(), |found| format!("{found:.1e}")),
            format!("{:.0e}", finding.allowed),
            verdict,
        ]
    };
    let header = ["precision", "case", "difference", "allowed", "verdict"];
    let mut rows = vec![header.map(String::from).to_vec()];
    rows.extend(findings.iter().map(row));
    terminal::table(&rows)
}
