//! Starts a back end from the fields that were written to it, and refuses those that the equation cannot take.

use crate::backend::{Backend, Device, Precision, failure, start_on_constraint};
use crate::communicator::Communicator;
use crate::model::{ExpansionState, Measurement, Problem};
use crate::{Error, Result};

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

/// A conserving step sums in the precision's own range, which must hold the volume of the innermost shell.
fn check_shells(problem: &Problem, precision: Precision) -> Result<()> {
    let Some(dimensions) =
        (problem.lattice.radial).filter(|_| precision != Precision::F64 && !problem.is_explicit())
    else {
        return Ok(());
    };
    let shells = problem.lattice.sites[0];
    match (shells as f64).powi(dimensions as i32 - 1) > 1e20 {
        true => Err(Error::input(format!(
            "--radial {dimensions}: the volumes of {shells} shells span more than {precision} has the range for. Use --backend cpu, or --stepper explicit"
        ))),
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
    check_shells(problem, device.description().precision)?;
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
