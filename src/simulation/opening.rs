//! Brings a back end to the first state of a new run.

use super::limits::spare_bytes;
use super::measures::coupled_ricci_scalar;
use crate::backend::{Backend, Device, failure, start_on_constraint};
use crate::communicator::Communicator;
use crate::config::{Config, NoiseShape};
use crate::model::{ExpansionState, Measurement};
use crate::{Error, Result, initial};

/// Starts `backend` from the initial data.
pub fn load_and_start(
    config: &Config,
    device: &dyn Device,
    comm: &Communicator,
    backend: &mut dyn Backend,
) -> Result<Measurement> {
    let expansion_state = ExpansionState::new(1.0, 0.0, 0.0);
    let noise = config.initial.noise.as_ref();
    let is_vacuum = noise.is_some_and(|noise| noise.shape == NoiseShape::Vacuum);
    let spare = if is_vacuum {
        spare_bytes(config, device, comm)
    } else {
        0.0
    };
    initial::load(config, comm, backend, spare)?;
    let measurement = start(config, device, comm, backend, expansion_state)?;
    match measurement
        .expansion_state
        .map(|expansion_state| expansion_state.hubble.value())
    {
        // H includes the energy of the noise, whose own dependence on H is of second order.
        Some(hubble) if is_vacuum => {
            // Its sums depend on the ranks in their last bits, which the fields must not.
            let ricci_scalar = coupled_ricci_scalar(&config.problem, backend, comm, 0)?;
            let ricci_scalar = format!("{ricci_scalar:.5e}").parse().unwrap_or(0.0);
            initial::reload(config, comm, backend, [hubble, ricci_scalar])?;
            start(config, device, comm, backend, expansion_state)
        }
        _ => Ok(measurement),
    }
}

/// Starts `backend` from the fields written to it, unless the potential has no value for them.
/// Where they drive the expansion, they do so in `expansion_state` with the H of the constraint.
pub(super) fn start(
    config: &Config,
    device: &dyn Device,
    comm: &Communicator,
    backend: &mut dyn Backend,
    expansion_state: ExpansionState,
) -> Result<Measurement> {
    let measured = comm.agree(start_on_constraint(
        backend,
        &config.problem,
        comm,
        config.schedule.first_step,
        expansion_state,
    ));
    let is_finite = (measured.as_ref()).is_ok_and(|measured| measured.energies.total().is_finite());
    // A shader need not give NaN outside a function's domain.
    let would_show = device.description().backend == "cpu"
        || config
            .problem
            .equation
            .potential
            .graph()
            .is_defined_everywhere();
    if is_finite && would_show {
        return measured;
    }
    match failure::check_domain(backend, &config.problem, comm) {
        Err(breach @ Error::Input(_)) => Err(breach),
        checked => measured.and_then(|measured| checked.map(|()| measured)),
    }
}
