//! Speed measurements of a device, without any file.

mod timing;
mod workload;

use std::time::{Duration, Instant};

use serde::Serialize;
pub use workload::{WORKLOADS, Workload};

use crate::Result;
use crate::backend::Device;
use crate::team::Team;

const TIME_PER_WORKLOAD: Duration = Duration::from_millis(1500);

/// No optional workload starts that is expected to end later than this.
const TOTAL_SECONDS: f64 = 45.0;

/// Larger than any cache, and within every GPU's largest buffer.
const COPIED_BYTES: usize = 128 << 20;

/// Reading and writing φ and ψ once, in f64.
const LEAST_BYTES_PER_SITE_STEP: f64 = 32.0;

#[derive(Debug, Serialize)]
pub struct Report {
    pub version: &'static str,
    pub backend: &'static str,
    pub device: String,
    pub precision: String,
    pub ranks: usize,
    /// Read plus written, by all ranks together.
    pub copy_bytes_per_second: f64,
    pub workloads: Vec<Measured>,
    pub skipped: Vec<&'static str>,
}

#[derive(Debug, Serialize)]
pub struct Measured {
    pub name: &'static str,
    pub grid: [usize; 3],
    pub site_steps_per_second: f64,
    pub sweeps_per_step: f64,
    /// The memory traffic that the kernels are counted to make.
    pub bytes_per_site_step: f64,
    /// That traffic, as a fraction of the copy bandwidth.
    pub bandwidth_share: f64,
}

/// Collective. If the workloads are `optional`, those too slow or too large are skipped.
pub fn run(
    workloads: &[Workload],
    optional: bool,
    device: &dyn Device,
    team: &Team,
) -> Result<Report> {
    let start = Instant::now();
    let mut copy_bandwidth = [team.agree(device.copy_bandwidth(COPIED_BYTES))?];
    team.sum(&mut copy_bandwidth);
    let description = device.description();
    let mut report = Report {
        version: env!("CARGO_PKG_VERSION"),
        backend: description.backend,
        device: description.device,
        precision: description.precision.to_string(),
        ranks: team.size(),
        copy_bytes_per_second: copy_bandwidth[0],
        workloads: Vec::new(),
        skipped: Vec::new(),
    };
    // The time that the last large workload took beyond its timed steps, for each site.
    let mut overhead_per_site = 0.0;
    for workload in workloads {
        let problem = workload.problem();
        let sites = problem.lattice.site_count() as f64;
        let expected_end =
            (start.elapsed() + TIME_PER_WORKLOAD).as_secs_f64() + overhead_per_site * sites;
        let fits = team.agree(Ok(()));
        if optional && (fits.is_err() || team.any(expected_end > TOTAL_SECONDS)) {
            report.skipped.push(workload.name);
            continue;
        }
        fits?;
        log::info!("timing {}", workload.name);
        let timing = timing::time(workload, device, team, TIME_PER_WORKLOAD)?;
        if sites > 1e5 {
            overhead_per_site = timing::UNTIMED_STEPS / timing.site_steps_per_second;
        }
        let bytes_per_site_step = LEAST_BYTES_PER_SITE_STEP;
        report.workloads.push(Measured {
            name: workload.name,
            grid: workload.sites,
            site_steps_per_second: timing.site_steps_per_second,
            sweeps_per_step: timing.sweeps_per_step,
            bytes_per_site_step,
            bandwidth_share: timing.site_steps_per_second * bytes_per_site_step / copy_bandwidth[0],
        });
    }
    Ok(report)
}
