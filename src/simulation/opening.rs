//! Brings a back end to the first state of a new run.

use super::limits::spare_bytes;
use super::start::start;
use super::{Monitor, bubbles, measures, relaxation};
use crate::backend::{Backend, Device};
use crate::communicator::Communicator;
use crate::config::{Config, NoiseShape};
use crate::initial::Loading;
use crate::model::lattice::{TRANSFER_SITES, pieces};
use crate::model::observables::Observables;
use crate::model::vacuum::Curvature;
use crate::model::{Measurement, Variable};
use crate::{Error, Result, initial};

/// The most of the density that vacuum noise may have where the fields drive the expansion.
const MOST_OF_THE_DENSITY: f64 = 0.1;

/// A back end, with the measurement of the state that it has started from.
pub type Opened = (Box<dyn Backend>, Measurement);

/// Starts a back end from the initial data.
pub fn load_and_start(
    config: &Config,
    device: &dyn Device,
    comm: &Communicator,
    monitor: &mut dyn Monitor,
) -> Result<Opened> {
    let (problem, noise) = (&config.problem, config.initial.noise.as_ref());
    let has_velocities = noise.is_some_and(|noise| noise.shape.has_velocities());
    let spare = match has_velocities {
        true => spare_bytes(config, device, comm),
        false => 0.0,
    };
    // The flow has a back end of its own, which is gone before the run's takes its memory.
    let relaxed =
        (config.initial.relax).map(|span| relaxation::relaxed(config, span, device, comm, monitor));
    let relaxed = relaxed.transpose()?.unwrap_or_default();
    let mut backend = comm.agree(device.backend(problem, comm))?;
    let start_with = |backend: &mut dyn Backend, noise: Option<Curvature>| {
        let loading = Loading {
            noise,
            variables: &Variable::BOTH[usize::from(!relaxed.is_empty())..],
            spare_bytes: spare,
        };
        initial::load(config, comm, backend, loading)?;
        for (field, slab) in relaxed.iter().enumerate() {
            let write = |piece: std::ops::Range<usize>| {
                backend.write(Variable::Phi.of(field), piece.start, &slab[piece])
            };
            comm.agree(pieces(0..slab.len(), TRANSFER_SITES).try_for_each(write))?;
        }
        bubbles::add_the_first(config, backend, comm)?;
        initial::obey_gauss(config, backend, comm)?;
        start(problem, 0, device, comm, backend, None)
    };
    let prescribed = Some(Curvature::at_the_start(&problem.background));
    if problem.background.friedmann().is_none() || !has_velocities {
        return start_with(backend.as_mut(), prescribed).map(|measurement| (backend, measurement));
    }

    // The noise depends on H and R, which a first start gives. A vacuum has no part in those.
    let is_vacuum = noise.is_some_and(|noise| noise.shape == NoiseShape::Vacuum);
    let first = start_with(backend.as_mut(), prescribed.filter(|_| !is_vacuum))?;
    let hubble =
        |measured: &Measurement| measured.expansion_state.unwrap_or_default().hubble.value();
    let ricci_scalar = measures::number(
        problem,
        Observables::ricci_scalar,
        backend.as_mut(),
        comm,
        0,
    )?;
    let curvature = Curvature {
        hubble: hubble(&first),
        // Its sums depend on the ranks in their last bits, which the fields must not.
        ricci_scalar: match ricci_scalar.abs() > 1e-9 * hubble(&first).powi(2) {
            true => format!("{ricci_scalar:.5e}").parse().unwrap_or(0.0),
            false => 0.0,
        },
    };
    let measurement = start_with(backend.as_mut(), Some(curvature))?;
    let share = (1.0 - (hubble(&first) / hubble(&measurement)).powi(2)).abs();
    if is_vacuum && share > MOST_OF_THE_DENSITY {
        return Err(Error::input(format!(
            "--noise vacuum would make up {:.0}% of the energy density, and so H = {:.3e} in place of {:.3e}. A real vacuum does not drive the expansion. Give --noise-amplitude the root of hbar in the units of your fields, or set --noise-cutoff",
            100.0 * share,
            hubble(&measurement),
            hubble(&first)
        )));
    }
    Ok((backend, measurement))
}
