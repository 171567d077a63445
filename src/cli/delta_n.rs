//! `kgds-gpu delta-n`

use std::num::NonZero;
use std::path::PathBuf;
use std::sync::atomic::Ordering;

use super::{Context, terminal};
use crate::Result;
use crate::config::parse;
use crate::simulation::delta_n::{Request, delta_n};
use crate::text::{rounded, rounded_to};

#[derive(Debug, clap::Args)]
#[command(after_help = "\
Each site goes on as a universe of its own, until it has the density at which the mean fields stop inflating.
zeta is its e-folds less their mean. The output opens and plots as a run, with that field, its spectrum and its histogram.

Examples:
  kgds-gpu delta-n run.h5 -o zeta.h5
  kgds-gpu delta-n run.h5 --efolds 5 -o zeta.h5 --json")]
pub struct Arguments {
    /// A run with --expansion friedmann whose shortest wave has left the horizon; it is only read
    file: PathBuf,
    /// HDF5 file to write [default: the run's name with -zeta, in this folder]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Take the density that the mean fields have so many e-folds further on
    #[arg(long, value_name = "N", value_parser = e_folds, allow_negative_numbers = true)]
    efolds: Option<f64>,
    /// Start from the snapshot at this time [default: the latest state]
    #[arg(long, value_name = "TIME", value_parser = parse::number)]
    from: Option<f64>,
    /// Replace the output if it exists
    #[arg(long)]
    force: bool,
    /// CPU threads [default: all]
    #[arg(long, value_name = "N")]
    threads: Option<NonZero<u16>>,
}

fn e_folds(text: &str) -> std::result::Result<f64, String> {
    match parse::number(text)? {
        e_folds if e_folds >= 0.0 => Ok(e_folds),
        _ => Err("the fields go forward, so it cannot be negative".into()),
    }
}

/// Returns the exit status.
pub fn execute(arguments: Arguments, context: &Context) -> Result<u8> {
    let mut usual_name = arguments.file.file_stem().unwrap_or_default().to_owned();
    usual_name.push("-zeta.h5");
    let request = Request {
        run: &arguments.file,
        from: arguments.from,
        e_folds: arguments.efolds,
        output: Some(arguments.output.unwrap_or(usual_name.into())),
        force: arguments.force,
        threads: arguments.threads.map(|threads| threads.get().into()),
    };
    let (stop, gauge) = (
        terminal::stop_flag(),
        (!context.quiet).then(|| terminal::Gauge::start(0.0)),
    );
    let found = delta_n(request, &mut move |done| {
        gauge
            .iter()
            .for_each(|gauge| gauge.show(done, "following each site"));
        !stop.load(Ordering::Relaxed)
    })?;
    if context.json {
        terminal::print_json(&found)?;
    } else if !context.quiet {
        let [e_folds, density] = [found.efolds, found.density].map(|number| rounded_to(number, 6));
        let rows = [
            ("from", format!("t = {}", rounded(found.t))),
            (
                "to",
                format!("the density {density}, in {e_folds} e-folds on average"),
            ),
            ("rms", rounded_to(found.rms, 6)),
            ("skewness", rounded_to(found.skewness, 4)),
            ("f_nl", rounded_to(found.f_nl, 4)),
        ];
        terminal::print(&format!(
            "{}: zeta\n{}",
            found.output.display(),
            terminal::fields(&rows)
        ))?;
    }
    Ok(0)
}
