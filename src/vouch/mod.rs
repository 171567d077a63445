//! `devices --report`: all that it takes to trust one card, and to know its speed.

mod job;
mod trials;

use std::path::Path;
use std::time::Instant;

use serde::Serialize;

pub use self::job::Job;
pub use self::trials::Trial;
use crate::backend::gpu::{self, Adapter, Finding, Listing};
use crate::backend::{Device, Hardware};
use crate::bench::{self, WORKLOADS, Workload};
use crate::communicator::Communicator;
use crate::{Config, Error, Result, simulation};

const MAIN_WORKLOADS: [&str; 7] = [
    "rough-explicit",
    "explicit-expanding",
    "preheating-explicit",
    "explicit-waves",
    "rough",
    "rough-formula",
    "rough-pointwise",
];

/// The sides of the lattices that are timed, of which the first that fits is taken. One field of 256³
/// sites is as large as any card's cache, and a step has four.
const SIDES: [usize; 5] = [384, 256, 192, 128, 64];
const SIDE_IN_SOFTWARE: usize = 32;

/// It names no user, host or path.
#[derive(Debug, Serialize)]
pub struct Report {
    pub version: &'static str,
    pub system: String,
    pub host_threads: usize,
    pub adapter: Listing,
    pub passed: bool,
    /// Those of `devices --check`.
    pub checks: Vec<Finding>,
    pub runs: Vec<Trial>,
    pub bench: Option<bench::Report>,
    pub job: Option<Job>,
    /// What kept either of those two from being made.
    pub errors: Vec<String>,
    pub seconds: f64,
}

/// The message of an error, without the `folder` of the runs.
fn anonymous(error: &Error, folder: &Path) -> String {
    error
        .to_string()
        .replace(&folder.display().to_string(), ".")
}

fn timed_workloads(adapter: &Adapter, device: &dyn Device) -> Result<bench::Report> {
    let (base, comm) = (Config::from_toml("")?, Communicator::alone());
    let sized = |name: &str| {
        let workload = WORKLOADS.into_iter().find(|workload| workload.name == name);
        let mut workload = workload.expect("the main workloads are among them");
        for side in SIDES {
            workload.sites = [if adapter.is_software() {
                SIDE_IN_SOFTWARE
            } else {
                side
            }; 3];
            let config = Config {
                problem: workload.problem(),
                ..base.clone()
            };
            if simulation::check_machine(&config, device, &comm).is_ok() {
                break;
            }
        }
        workload
    };
    let workloads: [Workload; 7] = MAIN_WORKLOADS.map(sized);
    bench::run(&workloads, false, &base, device, &comm)
}

/// Its runs go in `folder`. A software adapter gets small lattices, and only its best precision is checked.
pub fn report(adapter: &Adapter, folder: &Path) -> Report {
    let started = Instant::now();
    let mut precisions = adapter.precisions();
    precisions.truncate(if adapter.is_software() { 1 } else { usize::MAX });
    let checks = gpu::cross_check(adapter, &precisions);
    let runs = trials::all(adapter, folder);

    let device = gpu::open_as_it_is(adapter);
    let device = || device.as_deref().map_err(Error::clone);
    let bench = device().and_then(|device| timed_workloads(adapter, device));
    let job = device().and_then(|device| job::timed(adapter, device, folder));
    let errors = [bench.as_ref().err(), job.as_ref().err()]
        .into_iter()
        .flatten();
    let errors = Vec::from_iter(errors.map(|error| anonymous(error, folder)));
    Report {
        version: env!("CARGO_PKG_VERSION"),
        system: format!("{} on {}", std::env::consts::OS, std::env::consts::ARCH),
        host_threads: Hardware::default().thread_count(&Communicator::alone()),
        adapter: adapter.listing(),
        passed: errors.is_empty()
            && checks.iter().all(|finding| finding.passed)
            && runs.iter().all(|trial| trial.passed),
        checks,
        runs,
        bench: bench.ok(),
        job: job.ok(),
        errors,
        seconds: started.elapsed().as_secs_f64(),
    }
}

/// The config that `text` gives, with its stepper settled and its file at `output`.
fn config_of(text: &str, output: &Path) -> Result<Config> {
    let mut configs = [Config::from_toml(text)?];
    simulation::settle_steppers(&mut configs)?;
    let [config] = configs;
    Ok(Config {
        output: Some(output.to_owned()),
        ..config
    })
}
