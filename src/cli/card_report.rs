//! `kgds-gpu devices --report`

use std::io::Write;
use std::path::Path;

use super::{Context, terminal};
use crate::backend::gpu::Adapter;
use crate::store::folder_of;
use crate::vouch::{self, Report, Trial};
use crate::{Error, Result, text};

/// Reports on the first of `adapters`. A software one must have been `named`.
pub fn execute(adapters: &[Adapter], is_named: bool, file: &Path, context: &Context) -> Result<u8> {
    let mut usable = adapters
        .iter()
        .filter(|adapter| is_named || !adapter.is_software());
    let is_given = |adapter: &&Adapter| is_named || adapter.listing().withheld_by.is_none();
    let adapter = usable.find(is_given).ok_or_else(|| {
        Error::input(
            "this job has no graphics card to report on. `kgds-gpu devices` lists the adapters, and --adapter can name a software one",
        )
    })?;
    let cannot_write = |cause: std::io::Error| {
        Error::input(format!(
            "cannot write {}: {cause}. Name a file in a folder that can be written",
            file.display()
        ))
    };
    // Only an earlier report is replaced, in case the name was a slip.
    let is_a_report = |bytes: Vec<u8>| {
        serde_json::from_slice::<serde_json::Value>(&bytes)
            .is_ok_and(|json| json.get("checks").is_some())
    };
    let is_small = file.metadata().is_ok_and(|found| found.len() < 1 << 20);
    if file.exists() && !(is_small && std::fs::read(file).is_ok_and(is_a_report)) {
        return Err(Error::input(format!(
            "{} exists, and is no report. Name another file",
            file.display()
        )));
    }
    let scratch = tempfile::Builder::new()
        .prefix("kgds-report-")
        .tempdir_in(folder_of(file))
        .map_err(cannot_write)?;

    let report = vouch::report(adapter, scratch.path());
    let json = serde_json::to_string_pretty(&report).map_err(Error::failed)?;
    (std::fs::File::create(file).and_then(|mut file| writeln!(file, "{json}")))
        .map_err(cannot_write)?;
    match context.json {
        true => terminal::print_json(&report)?,
        false => terminal::print(&verdict(&report, file))?,
    }
    match report.passed {
        true => Ok(0),
        false => Err(Error::failed(format!(
            "this adapter failed, as {} shows. Do not trust it: update its driver, or use --backend cpu",
            file.display()
        ))),
    }
}

fn fault_of(trial: &Trial) -> String {
    let fault = match (&trial.error, trial.difference) {
        (Some(error), _) => error.clone(),
        (_, Some(found)) if found > trial.allowed => format!("differs from the CPU by {found:.1e}"),
        _ if trial.repeats == Some(false) => "a second run has other bits".into(),
        _ => "a resumed run has other bits".into(),
    };
    format!("{}: {fault}", trial.case)
}

fn verdict(report: &Report, file: &Path) -> String {
    let (checks, runs) = (&report.checks, &report.runs);
    let good_checks = checks.iter().filter(|finding| finding.passed).count();
    let good_runs = runs.iter().filter(|trial| trial.passed).count();
    let mut rows = vec![
        (
            "checks",
            format!("{good_checks} of {} agree with the CPU", checks.len()),
        ),
        (
            "runs",
            format!(
                "{good_runs} of {} agree with the CPU, and repeat and resume to the bit",
                runs.len()
            ),
        ),
    ];
    let bad_checks = checks.iter().filter(|finding| !finding.passed);
    let faults = (bad_checks.map(|finding| format!("{} in {}", finding.case, finding.precision)))
        .chain(runs.iter().filter(|trial| !trial.passed).map(fault_of))
        .chain(report.errors.iter().cloned());
    rows.extend(faults.map(|fault| ("FAILED", fault)));
    if let Some(bench) = &report.bench {
        rows.push((
            "copy",
            format!(
                "{}/s, read plus written",
                text::bytes(bench.copy_bytes_per_second)
            ),
        ));
        rows.extend(bench.workloads.iter().map(|measured| {
            let (rate, share) = (
                terminal::rate(measured.site_steps_per_second),
                100.0 * measured.bandwidth_share,
            );
            (
                measured.name,
                format!(
                    "{rate} a second at {}^3, {share:.0}% of the copy's rate",
                    measured.grid[0]
                ),
            )
        }));
    }
    if let Some(job) = &report.job {
        let (took, phases) = (
            terminal::clock(job.wall_seconds),
            terminal::describe_phases(job.phase_seconds),
        );
        rows.push((
            "a short run",
            format!("{took} at {}^3: {phases}", job.grid[0]),
        ));
    }
    rows.push((
        "report",
        format!(
            "{}, after {}",
            file.display(),
            terminal::clock(report.seconds)
        ),
    ));
    let word = if report.passed { "passed" } else { "FAILED" };
    format!(
        "{}: {word}\n{}",
        report.adapter.name,
        terminal::fields(&rows)
    )
}
