//! Fourier transforms of a lattice, and power spectra.

mod bins;
mod hartley;
mod modes;
#[cfg(test)]
mod tests;

pub use bins::Bins;
pub use hartley::transform;
pub use modes::{Mode, Modes};

use crate::backend::{Backend, Hardware, TRANSFER_SITES};
use crate::model::lattice::pieces;
use crate::model::sum::Sum;
use crate::model::{Field, Lattice};
use crate::team::Team;
use crate::{Config, Result};

/// Collective: each shell's share of the mean of φ², so that the shells add up to it.
pub fn measure(
    lattice: &Lattice,
    bins: &Bins,
    team: &Team,
    backend: &mut dyn Backend,
) -> Result<Vec<f64>> {
    let mut slab = vec![0.0; team.slab(lattice).sites().len()];
    let read = pieces(0..slab.len(), TRANSFER_SITES)
        .try_for_each(|piece| backend.read(Field::Phi, piece.start, &mut slab[piece]));
    team.agree(read)?;
    Ok(binned_power(lattice, bins, team, slab))
}

fn binned_power(lattice: &Lattice, bins: &Bins, team: &Team, mut slab: Vec<f64>) -> Vec<f64> {
    transform(lattice, team, &mut slab);
    let scale = (lattice.site_count() as f64).recip();
    let mut sums = vec![Sum::default(); bins.k.len()];
    let modes = Modes::new(lattice, team.slab(lattice).sites().start);
    for (coefficient, mode) in slab.into_iter().zip(modes) {
        sums[bins.of(mode.k)].add((scale * coefficient).powi(2));
    }
    let mut power: Vec<f64> = sums.into_iter().map(Sum::value).collect();
    team.sum(&mut power);
    power
}

/// The working memory of this rank's spectra and random fields, which are never made at once.
pub fn host_bytes(config: &Config, team: &Team) -> f64 {
    if config.initial.noise.is_none() && config.schedule.spectrum_every.is_none() {
        return 0.0;
    }
    let threads = threads(&config.hardware, team);
    hartley::bytes(&config.problem.lattice, team.size(), threads)
}

/// Keeps transforms and formulas within the threads that `hardware` allows. They use the
/// process's shared pool, whose size is settled by the first caller.
pub fn limit_threads(hardware: &Hardware, team: &Team) {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads(hardware, team));
    if let Err(cause) = pool.build_global() {
        log::debug!("keeping the shared thread pool as it is: {cause}");
    }
}

fn threads(hardware: &Hardware, team: &Team) -> usize {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let share = (cores / team.size_on_node()).max(1);
    hardware.threads.map_or(share, |threads| threads.min(cores))
}
