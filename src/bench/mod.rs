//! Speed measurements of a device, without any file.

mod timing;
mod workload;

use std::time::{Duration, Instant};

use serde::Serialize;
pub use workload::{WORKLOADS, Workload};

use crate::backend::Device;
use crate::communicator::Communicator;
use crate::{Config, Result, simulation};

const TIME_PER_WORKLOAD: Duration = Duration::from_secs(1);

/// No optional workload starts that is expected to end later than this.
const TOTAL_SECONDS: f64 = 50.0;

/// With its copy, twice the largest cache of any card.
const COPIED_BYTES: usize = 256 << 20;

/// From here on, a step's time is in proportion to its sites.
const LARGE_SITES: f64 = 1e5;

/// Reading and writing φ and ψ once, which is all that the CPU's wavefront needs.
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
    /// Those of a GPU's implicit sweeps that are in full precision.
    pub rounds_per_step: Option<f64>,
    /// The memory traffic that the kernels are counted to make.
    pub bytes_per_site_step: f64,
    /// The arithmetic that a GPU's kernels are counted to do.
    pub operations_per_site_step: Option<f64>,
    pub f32_operations_per_site_step: Option<f64>,
    pub conversions_per_site_step: Option<f64>,
    pub instructions_per_site_step: Option<f64>,
    /// Those that a GPU's whole-grid path queues.
    pub dispatches_per_step: Option<f64>,
    /// On a GPU, the time of a step over that of as many passes of the stencil in full precision.
    pub cost_in_bare_sweeps: Option<f64>,
    /// The counted traffic, as a fraction of the copy bandwidth.
    pub bandwidth_share: f64,
}

/// Collective. If the workloads are `optional`, those too slow or too large are skipped.
pub fn run(
    workloads: &[Workload],
    optional: bool,
    base: &Config,
    device: &dyn Device,
    comm: &Communicator,
) -> Result<Report> {
    let start = Instant::now();
    let mut copy_bandwidth = [comm.agree(device.copy_bandwidth(COPIED_BYTES))?];
    comm.sum(&mut copy_bandwidth);
    let description = device.description();
    let mut report = Report {
        version: env!("CARGO_PKG_VERSION"),
        backend: description.backend,
        device: description.device,
        precision: description.precision.to_string(),
        ranks: comm.size(),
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
        let config = Config {
            problem: problem.clone(),
            ..base.clone()
        };
        let fits = simulation::check_machine(&config, device, comm);
        if optional && (fits.is_err() || comm.any(expected_end > TOTAL_SECONDS)) {
            report.skipped.push(workload.name);
            continue;
        }
        fits?;
        log::info!("timing {}", workload.name);
        let timing = timing::time(workload, device, comm, TIME_PER_WORKLOAD)?;
        if sites >= LARGE_SITES {
            overhead_per_site = timing::UNTIMED_STEPS / timing.site_steps_per_second;
        }
        let cost = device.counted_cost(&problem, timing.sweeps_per_step, timing.rounds_per_step);
        let bytes_per_site_step = cost.map_or(
            LEAST_BYTES_PER_SITE_STEP * problem.equation.field_count() as f64,
            |cost| cost.bytes,
        );
        let wants_bare_sweep = comm.is_alone() && sites >= LARGE_SITES;
        let bare_sweep = wants_bare_sweep
            .then(|| device.bare_sweep_seconds(&problem))
            .flatten()
            .transpose()?;
        let seconds_per_sweep = sites / timing.site_steps_per_second / timing.sweeps_per_step;
        report.workloads.push(Measured {
            name: workload.name,
            grid: workload.sites,
            site_steps_per_second: timing.site_steps_per_second,
            sweeps_per_step: timing.sweeps_per_step,
            rounds_per_step: Some(timing.rounds_per_step).filter(|&rounds| rounds > 0.0),
            bytes_per_site_step,
            operations_per_site_step: cost.map(|cost| cost.operations),
            f32_operations_per_site_step: cost.map(|cost| cost.single_operations),
            conversions_per_site_step: cost.map(|cost| cost.conversions),
            instructions_per_site_step: cost.map(|cost| cost.instructions),
            dispatches_per_step: cost.map(|cost| cost.dispatches),
            cost_in_bare_sweeps: bare_sweep.map(|bare| seconds_per_sweep / bare),
            bandwidth_share: timing.site_steps_per_second * bytes_per_site_step / copy_bandwidth[0],
        });
    }
    Ok(report)
}
