//! Brings a back end to the first state of a new run.

use super::limits::spare_bytes;
use super::measures::coupled_ricci_scalar;
use super::{Monitor, relaxation};
use crate::backend::{Backend, Device, failure, start_on_constraint};
use crate::communicator::Communicator;
use crate::config::Config;
use crate::model::lattice::{TRANSFER_SITES, pieces};
use crate::model::{ExpansionState, Measurement, Problem, Variable};
use crate::{Error, Result, initial};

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
    let changes_fields = relaxed.is_empty() && problem.is_coupled();
    initial::load(config, comm, backend.as_mut(), spare)?;
    for (field, slab) in relaxed.into_iter().enumerate() {
        let write = |piece: std::ops::Range<usize>| {
            backend.write(Variable::Phi.of(field), piece.start, &slab[piece])
        };
        comm.agree(pieces(0..slab.len(), TRANSFER_SITES).try_for_each(write))?;
    }
    let mut measurement = start(problem, 0, device, comm, backend.as_mut(), None)?;
    // H includes the energy of the noise, whose own dependence on H is of second order.
    if let Some(universe) = measurement.expansion_state.filter(|_| has_velocities) {
        // Its sums depend on the ranks in their last bits, which the fields must not.
        let ricci_scalar = coupled_ricci_scalar(problem, backend.as_mut(), comm, 0)?;
        let ricci_scalar = format!("{ricci_scalar:.5e}").parse().unwrap_or(0.0);
        let (universe, wanted) = (
            [universe.hubble.value(), ricci_scalar],
            &Variable::BOTH[usize::from(!changes_fields)..],
        );
        initial::load_silently(universe, config, comm, backend.as_mut(), wanted, 0.0)?;
        measurement = start(problem, 0, device, comm, backend.as_mut(), None)?;
    }
    Ok((backend, measurement))
}

/// Refuses a friction that has no value at some site.
fn check_damping(
    problem: &Problem,
    step: u64,
    comm: &Communicator,
    backend: &mut dyn Backend,
) -> Result<()> {
    let Some(friction) = problem.written_friction() else {
        return Ok(());
    };
    let (t, sites) = (
        problem.time(step),
        0..comm.slab(&problem.lattice).sites().len(),
    );
    let sum = comm.agree(backend.evaluate(&friction, problem.instant(t).parameters(), sites))?;
    match comm.any(!sum[0].is_finite()) {
        true => Err(Error::input(
            "--damping has no finite value at some site, as after a division by zero or the log of a negative number. Guard the formula there, as in `x > 0 ? 1/x : 0`",
        )),
        false => Ok(()),
    }
}

/// Starts `backend` from the fields written to it, unless the potential has no value for them.
/// Where they drive the expansion, they do so with the H of the constraint, in `expansion_state` or at a = 1.
pub(super) fn start(
    problem: &Problem,
    step: u64,
    device: &dyn Device,
    comm: &Communicator,
    backend: &mut dyn Backend,
    expansion_state: Option<ExpansionState>,
) -> Result<Measurement> {
    let universe = expansion_state.unwrap_or(ExpansionState::new(1.0, 0.0, 0.0));
    let measured = comm.agree(start_on_constraint(backend, problem, comm, step, universe));
    if measured.is_ok() {
        check_damping(problem, step, comm, backend)?;
    }
    let is_finite = (measured.as_ref()).is_ok_and(|measured| measured.energies.total().is_finite());
    // A shader need not give NaN outside a function's domain.
    let would_show = device.description().backend == "cpu"
        || problem.equation.potential.graph().is_defined_everywhere();
    if is_finite && would_show {
        return measured;
    }
    match failure::check_domain(backend, problem, comm) {
        Err(breach @ Error::Input(_)) => Err(breach),
        checked => measured.and_then(|measured| checked.map(|()| measured)),
    }
}
