//! A short run of the kind that a card is bought for, timed by phase.

use std::path::Path;

use serde::Serialize;

use super::{SIDE_IN_SOFTWARE, SIDES, config_of};
use crate::backend::Device;
use crate::backend::gpu::Adapter;
use crate::communicator::Communicator;
use crate::simulation::{self, Phases};
use crate::{Error, Result, Status};

/// The preheating example with its waves, at CosmoLattice's cadences. The box grows with the lattice.
const SETTINGS: &str = "
    fields = ['phi', 'chi']
    potential = 'phi^4/4 + 100*phi^2*chi^2/2'
    value.phi = 1
    velocity.phi = -0.5
    noise = 'vacuum'
    noise_amplitude = 3e-7
    noise_cutoff = 4
    expansion = 'friedmann'
    planck_mass = 0.42746296
    clock = 'conformal'
    gravitational_waves = true
    series_every = 0.1
    spectrum_every = 1
    snapshot_every = 'never'
    max_wall_time = '90s'
";

#[derive(Debug, Serialize)]
pub struct Job {
    pub grid: [usize; 3],
    pub t: f64,
    pub steps: u64,
    pub max_friedmann_error: Option<f64>,
    pub wall_seconds: f64,
    pub phase_seconds: Phases,
}

pub fn timed(adapter: &Adapter, device: &dyn Device, folder: &Path) -> Result<Job> {
    log::info!("timing a short run");
    let comm = Communicator::alone();
    let (sides, t_end) = match adapter.is_software() {
        true => (&[SIDE_IN_SOFTWARE][..], 1),
        false => (&SIDES[1..], 10),
    };
    let fitting = |side: &usize| {
        let text = format!(
            "{SETTINGS}grid = '{side}^3'\nlength = {}\nt_end = {t_end}",
            side / 8
        );
        let config = config_of(&text, &folder.join("job.h5"))?;
        simulation::check_limits(&config, device, &comm).map(|()| config)
    };
    let config = (sides.iter().map(fitting).reduce(Result::or)).expect("there is a size to try")?;
    let summary = simulation::run(&config, device, &comm, &mut ())?;
    if summary.status == Status::Failed {
        return Err(Error::failed(summary.message.unwrap_or_default()));
    }
    Ok(Job {
        grid: config.problem.lattice.sites,
        t: summary.t,
        steps: summary.steps,
        max_friedmann_error: summary.max_friedmann_error,
        wall_seconds: summary.wall_seconds,
        phase_seconds: summary.phase_seconds,
    })
}
