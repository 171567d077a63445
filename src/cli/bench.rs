//! `kgds-gpu bench`

use clap::builder::PossibleValuesParser;

use super::flags::{Flags, Selection};
use super::{Context, terminal};
use crate::bench::{self, Measured, Report, WORKLOADS, Workload};
use crate::config::Key;
use crate::{Result, backend, text};

const EXAMPLES: &str = "\
Examples:
  # Every workload that fits in a minute, as a report to send us
  kgds-gpu bench --json
  # Two workloads on another lattice
  kgds-gpu bench --workload smooth,rough --grid 64^3 --backend cpu";

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// The workloads to time, however long they take [default: all that fit in a minute]
    #[arg(
        long,
        value_name = "NAMES",
        value_delimiter = ',',
        value_parser = PossibleValuesParser::new(WORKLOADS.map(|workload| workload.name)),
    )]
    workload: Vec<String>,
    #[command(flatten)]
    machine: Flags<Machine>,
}

#[derive(Debug)]
struct Machine;

impl Selection for Machine {
    fn flags() -> impl Iterator<Item = clap::Arg> {
        let grid = Key::Grid
            .flag()
            .help("A lattice in place of each workload's own");
        let hardware = [Key::Backend, Key::Adapter, Key::Threads, Key::Precision];
        [grid].into_iter().chain(hardware.map(Key::flag))
    }
}

/// Returns the exit status.
pub fn execute(arguments: Arguments, context: &Context) -> Result<u8> {
    let (settings, comm) = (&arguments.machine.settings, &context.comm);
    let config = comm.agree(settings.resolve())?;
    let device = backend::open(&config.hardware, None, comm)?;
    let chosen = |workload: &Workload| {
        arguments.workload.is_empty() || arguments.workload.iter().any(|name| name == workload.name)
    };
    let resized = |mut workload: Workload| {
        if settings.has(Key::Grid) {
            workload.sites = config.problem.lattice.sites;
        }
        workload
    };
    let workloads: Vec<Workload> = WORKLOADS.into_iter().filter(chosen).map(resized).collect();
    let optional = arguments.workload.is_empty();
    let report = bench::run(&workloads, optional, &config, device.as_ref(), comm)?;
    if context.json {
        terminal::print_json(&report)?;
    } else {
        terminal::print(&describe(&report))?;
    }
    Ok(0)
}

fn describe(report: &Report) -> String {
    let header = [
        "workload",
        "grid",
        "M site-steps/s",
        "sweeps/step",
        "share of copy bandwidth",
    ];
    let row = |measured: &Measured| {
        vec![
            measured.name.to_owned(),
            measured.grid.map(|sites| sites.to_string()).join("x"),
            format!("{:.1}", measured.site_steps_per_second / 1e6),
            format!("{:.1}", measured.sweeps_per_step),
            format!("{:.0}%", 100.0 * measured.bandwidth_share),
        ]
    };
    let mut rows = vec![header.map(String::from).to_vec()];
    rows.extend(report.workloads.iter().map(row));
    let mut facts = vec![
        (
            "device",
            format!(
                "{} ({}, {})",
                report.device, report.backend, report.precision
            ),
        ),
        (
            "copy",
            format!(
                "{}/s, read plus written",
                text::bytes(report.copy_bytes_per_second)
            ),
        ),
    ];
    if !report.skipped.is_empty() {
        facts.push((
            "skipped",
            format!(
                "{} (too slow or too large; ask with --workload)",
                report.skipped.join(", ")
            ),
        ));
    }
    format!("{}\n{}", terminal::fields(&facts), terminal::table(&rows))
}
