//! Whether an explicit step is stable for the fields of the moment, and what its errors say.

use crate::backend::{Backend, failure};
use crate::communicator::Communicator;
use crate::model::observables::Observables;
use crate::model::site_program::SiteProgram;
use crate::model::{Measurement, Problem, Row, Stiffness};
use crate::simulation::measures;
use crate::text::{rounded, rounded_to};
use crate::{Error, Result};

/// The error of the energy or the constraint that gets a warning, and that of the energy which ends a run.
const LARGE_ERROR: f64 = 0.01;
const FATAL_ERROR: f64 = 0.1;

/// Collective: that of the back end's state, which is at `step` and has been `measured`.
pub fn stiffness(
    problem: &Problem,
    backend: &mut dyn Backend,
    comm: &Communicator,
    step: u64,
    measured: &Measurement,
) -> Result<Stiffness> {
    let ricci_scalar = match problem.is_coupled() {
        true => measures::number(problem, Observables::ricci_scalar, backend, comm, step)?,
        false => 0.0,
    };
    let (t, universe) = (
        problem.time(step),
        problem.expansion_state(step, measured.expansion_state),
    );
    // One that has no value counts as 0.
    let mut largest = |work: SiteProgram| -> Result<Vec<f64>> {
        let sites = 0..comm.slab(&problem.lattice).sites().len();
        let mut found =
            comm.agree(backend.evaluate(&work, problem.instant(t).parameters(), sites))?;
        found
            .iter_mut()
            .filter(|one| !one.is_finite())
            .for_each(|one| *one = f64::INFINITY);
        comm.max(&mut found);
        Ok(found
            .into_iter()
            .map(|one| if one.is_finite() { one } else { 0.0 })
            .collect())
    };
    let mut stiffness = Stiffness::of(problem, (t, &universe), &measured.fields, ricci_scalar);
    if let Some(work) = problem.largest_friction() {
        stiffness.friction = largest(work)?[0];
    }
    if let Some(work) = problem.curvatures_at_the_sites() {
        for bounds in largest(work)?.chunks(2) {
            stiffness.stiffest = stiffness.stiffest.max(bounds[0]);
            stiffness.softest = stiffness.softest.min(-bounds[1]);
        }
    }
    Ok(stiffness)
}

/// Three digits that are not above `limit`.
fn rounded_down(limit: f64) -> String {
    let unit = 10f64.powf(limit.log10().floor() - 2.0);
    rounded_to((limit * (1.0 - 1e-8) / unit).floor() * unit, 3)
}

/// The longest explicit step and what limits it, if the problem's is longer.
fn exceeded_limit(problem: &Problem, stiffness: &Stiffness) -> Option<(f64, &'static str)> {
    let (limit, cause) = stiffness.limit(problem, problem.time_order);
    (problem.is_explicit() && problem.dt > limit * (1.0 - 1e-9)).then_some((limit, cause))
}

pub fn check_given_step(problem: &Problem, stiffness: &Stiffness) -> Result<()> {
    exceeded_limit(problem, stiffness).map_or(Ok(()), |(limit, cause)| {
        Err(Error::input(format!(
            "--dt {}: the explicit stepper would be unstable for {cause}. The longest step that works is --dt {}, and --dt auto chooses an accurate one{}",
problem.dt,
rounded_down(limit),
match problem.is_coupled() {
    true => String::new(),
    false => format!("; {} has no such limit", failure::step_limit(problem).1),
}
        )))
    })
}

/// `words`, if the potential has a test on the fields.
fn jump<'a>(problem: &Problem, words: &'a str) -> &'a str {
    match problem
        .equation
        .potential
        .graph()
        .has_a_condition_on_the_fields()
    {
        true => words,
        false => "",
    }
}

/// Whether the state of `row` is fit to go on from.
pub fn is_sound(problem: &Problem, row: &Row) -> bool {
    !problem.is_explicit() || row.energy_error.abs() <= LARGE_ERROR
}

/// Ends a run whose explicit step has lost the energy.
pub fn check_explicit_row(problem: &Problem, row: &Row) -> Result<()> {
    let (error, t) = (row.energy_error.abs(), rounded(row.t));
    if !problem.is_explicit() || error < FATAL_ERROR {
        return Ok(());
    }
    let stiffness = Stiffness::of(
        problem,
        (row.t, &row.expansion_state),
        &row.measured.fields,
        0.0,
    );
    let cause = match exceeded_limit(problem, &stiffness) {
        Some((_, cause)) => format!("the explicit stepper has become unstable for {cause}"),
        None => format!(
            "the explicit stepper has lost the energy, as when it is unstable or nearly so{}",
            jump(problem, ", or when the potential jumps with the fields")
        ),
    };
    Err(Error::breakdown(
        row.t,
        format!(
            "by t = {t}, {cause}: the energy error is {error:.2}. The last checkpoint is from before that, and `kgds-gpu branch` goes on from it with --dt auto, or a smaller --dt than {}",
            problem.dt
        ),
    ))
}

/// A warning if the largest error so far has just become large. `errors` are that before and now.
pub fn notice_of_error(problem: &Problem, t: f64, errors: [f64; 2]) -> Option<String> {
    (problem.is_explicit() && errors[0] <= LARGE_ERROR && errors[1] > LARGE_ERROR).then(|| {
        format!(
            "by t = {} the error of the energy has reached {:.1e}. With the explicit stepper it measures the step, so the fields are no more accurate than that. Use --dt auto, or a smaller --dt than {}{}",
            rounded(t),
            errors[1],
            problem.dt,
            jump(problem, ". If that does not help, the potential jumps where a test changes: make it continuous there")
        )
    })
}
