//! Explains why a solve failed, or why a state has no energy.

use super::{Backend, TRANSFER_SITES};
use crate::communicator::Communicator;
use crate::model::background::lapse;
use crate::model::coupling::Coupling;
use crate::model::friedmann::FASTEST_COLLAPSE;
use crate::model::lattice::pieces;
use crate::model::solve::{MaxNorms, ROUNDING_FLOOR};
use crate::model::{ExpansionState, PerField, Potential, Problem, Stepper, Substep, Variable};
use crate::text::rounded;
use crate::{Error, Result};

/// Collective: why the solve of `substep` failed. `backend` holds the state that it started from,
/// unless one of its `norms` is not finite. The `first` ones are those that `backend` was started with.
pub fn of_solve(
    backend: &mut dyn Backend,
    problem: &Problem,
    comm: &Communicator,
    substep: &Substep,
    [first, norms]: [&[MaxNorms]; 2],
) -> Error {
    if let Some(expansion_state) = backend
        .expansion_state()
        .filter(|expansion_state| expansion_state.hubble.value() < 0.0)
    {
        return of_expansion(problem, substep.t, &expansion_state);
    }
    let Problem {
        dt,
        max_iterations,
        equation,
        ..
    } = problem;
    let t = rounded(substep.t);
    let largest = (0..norms.len()).max_by(|&a, &b| norms[a].phi.total_cmp(&norms[b].phi));
    let largest = largest.unwrap_or(0);
    let (name, phi) = (equation.field_name(largest), norms[largest].phi);
    let breakdown = |message| Error::breakdown(substep.t, message);
    if !norms.iter().all(MaxNorms::is_finite) || phi > f64::MAX.sqrt() {
        return breakdown(format!(
            "the field blew up at t = {t}: it left the range of floating point. End the run earlier with --t-end, or use smaller initial data"
        ));
    }
    // The force may carry a field a little further than its velocity alone.
    let left_domain = [2.0, 4.0].into_iter().try_for_each(|drifts| {
        find_breach(backend, problem, comm, (substep.potential_at, drifts * substep.drift), |breach| {
            breakdown(format!(
                "the potential has no value in the step from t = {t}: it comes to {breach}. If the exact solution stays clear of that, use a smaller --dt than {dt}; otherwise change --potential, or end the run earlier with --t-end"
            ))
        })
    });
    if let Err(error) = left_domain {
        return error;
    }

    let terms = equation.potential.terms();
    let (stiff, soft) = terms.map_or((0.0, 0.0), |terms| {
        terms.curvature_bounds(equation.form, norms[0].reach(substep, 2.0))
    });
    let (stiff, soft) = (substep.potential * stiff, substep.potential * soft);
    let lattice = substep.gradient * problem.laplacian_bound();
    let unbounded = terms.is_some_and(|terms| terms.has_no_lower_bound());
    let stalled =
        format!("the implicit solve did not converge at t = {t} within {max_iterations} sweeps");

    let has_grown = phi > 2.0 * first[largest].reach(substep, 2.0);
    let more_sweeps = "go on with `kgds-gpu resume` and a larger --max-iterations";

    // A resumed run starts from fields that have grown already.
    let has_outgrown_its_step = soft > 0.5 && substep.t > 2.0 * dt;

    breakdown(
        if unbounded && (has_grown && soft > 0.05 || has_outgrown_its_step) {
            format!(
                "the field blew up at t = {t}: |{name}| reached {phi:.3e} in a potential with no lower bound. End the run earlier with --t-end; a smaller --dt than {dt} only follows the blow-up further"
            )
        } else if soft > 0.5 {
            format!(
                "{stalled}: at |{name}| = {phi:.3e} the potential is too concave for the step. Use a smaller --dt than {dt}"
            )
        } else if stiff > lattice.max(1.0) {
            format!(
                "{stalled}: at |{name}| = {phi:.3e} the potential is too stiff for the step. Use a smaller --dt than {dt}, or smaller initial data"
            )
        } else if lattice > 1.0 && problem.background.initial_hubble() < 0.0 {
            format!(
                "{stalled}: the box has contracted to {:.3e} of its size, so light crosses many cells in a step. Use a smaller --dt than {dt}, {more_sweeps}, or end the run earlier with --t-end",
                substep.passage.scale_factor
            )
        } else if problem
            .tolerance
            .is_some_and(|tolerance| tolerance < ROUNDING_FLOOR)
        {
            format!(
                "{stalled}: the tolerance is below the rounding error. Leave --tolerance out, or raise it"
            )
        } else if terms.is_none() {
            let blow_up = match has_grown {
                true => {
                    " If the potential has no lower bound, the field blew up: end the run earlier with --t-end."
                }
                false => "",
            };
            format!(
                "the implicit solve did not converge at t = {t}, when |{name}| had reached {phi:.3e}.{blow_up} If a field rests on a cusp, as of abs({name}), round that off, as in sqrt({name}^2 + 1e-6). Otherwise use a smaller --dt than {dt}, or raise --max-iterations"
            )
        } else {
            format!("{stalled}. Use a smaller --dt than {dt}, or {more_sweeps}")
        },
    )
}

/// The fields or their energy were not finite at the time `t`.
pub fn of_blow_up(problem: &Problem, t: f64) -> Error {
    let (time, dt) = (rounded(t), problem.dt);
    let domain = match problem.equation.potential.graph().is_defined_everywhere() {
        true if problem.is_damped() => ", or --damping has no value or is far below 0",
        true => "",
        false => ", or it has left the domain of --potential",
    };
    Error::breakdown(
        t,
        match problem.is_explicit() {
            true => format!(
                "the field blew up by t = {time}: it or its energy is no longer finite{domain}. If the equation has no such solution, the potential grew too stiff and the explicit step unstable: `kgds-gpu branch` with a smaller --dt than {dt} goes on from the last checkpoint. If it has, end sooner with --t-end"
            ),
            false => format!(
                "the field blew up by t = {time}: it or its energy is no longer finite. If the equation has no such solution, lower --dt; if it has, end sooner with --t-end or start from smaller data"
            ),
        },
    )
}

/// The effective Planck mass of `coupling` is no longer real at the time `t`.
pub fn of_coupling(t: f64, coupling: Coupling) -> Error {
    Error::breakdown(
        t,
        format!(
            "at t = {}, M^2 - sum(xi <phi^2>) = {:.3e} is not positive, so gravity would not attract. Use a smaller --xi, smaller fields or a larger --planck-mass",
            rounded(t),
            coupling.planck_squared
        ),
    )
}

/// H nears 0 at the time `t`, with a linear metric.
pub fn of_turnaround(t: f64) -> Error {
    Error::breakdown(
        t,
        format!(
            "at t = {}, a negative potential is about to bring H to 0, where the linear metric has no value. End the run earlier with --t-end, or go on with --metric homogeneous, as `kgds-gpu branch` can",
            rounded(t)
        ),
    )
}

/// Why a step that has a limit cannot go on from the time `t`.
pub fn of_instability(problem: &Problem, t: f64, expansion_state: &ExpansionState) -> Error {
    let (part, remedy) = step_limit(problem);
    Error::breakdown(
        t,
        format!(
            "at t = {}, with a = {:.3e}, light has come to cross a cell within a step of {}, and {part} would be unstable. Go on with `kgds-gpu branch` and a smaller --dt or {remedy}",
            rounded(t),
            expansion_state.scale_factor.value(),
            problem.dt
        ),
    )
}

/// What limits the step, and the flag that does without it.
pub fn step_limit(problem: &Problem) -> (&'static str, &'static str) {
    let part = match problem.stepper {
        Stepper::Implicit => {
            return (
                "the step of the gravitational waves",
                "--gravitational-waves=false",
            );
        }
        Stepper::Pointwise => "the pointwise stepper",
        Stepper::Explicit => "the explicit stepper",
    };
    match problem.waves {
        None => (part, "--stepper implicit"),
        Some(_) => (part, "--stepper implicit with --gravitational-waves=false"),
    }
}

/// Why a step from the time `t` cannot follow `expansion_state`, which the fields drive.
pub fn of_expansion(problem: &Problem, t: f64, expansion_state: &ExpansionState) -> Error {
    let (a, hubble) = (
        expansion_state.scale_factor.value(),
        expansion_state.hubble.value(),
    );
    let e_folds = hubble * problem.dt * lapse(a, problem.background.clock);
    if e_folds.abs() < 2.0 * FASTEST_COLLAPSE && !problem.is_stable_at(a * e_folds.exp()) {
        return of_instability(problem, t, expansion_state);
    }
    let (time, t, dt) = (t, rounded(t), problem.dt);
    Error::breakdown(
        time,
        if hubble < 0.0 {
            format!(
                "the universe has turned round and is collapsing: at t = {t}, with a = {a:.3e} and H = {hubble:.3e}, a step can no longer follow it. End the run earlier with --t-end; a smaller --dt than {dt} only follows the collapse further"
            )
        } else if problem.background.clock > 0.0
            && a > 2.0 * problem.background.origin().scale_factor
        {
            format!(
                "at t = {t}, with a = {a:.3e} and H = {hubble:.3e}, a step of this clock has come to span more than a Hubble time. An accelerating universe reaches the end of such a clock's time. Use --clock cosmic, or end the run earlier with --t-end"
            )
        } else {
            format!(
                "at t = {t} a step of {dt} is too long for the expansion, which has H = {hubble:.3e}. Use a smaller --dt, or check --planck-mass"
            )
        },
    )
}

/// Collective: refuses a state at which the potential has no value.
pub fn check_domain(
    backend: &mut dyn Backend,
    problem: &Problem,
    comm: &Communicator,
) -> Result<()> {
    let t = problem.time(problem.background.first_step());
    find_breach(backend, problem, comm, (t, 0.0), |breach| {
        Error::input(format!(
            "the potential has no value for the initial data: it comes to {breach}. Change --potential or the initial data"
        ))
    })
}

/// Collective: the `error` for the first site at which φ + `drift`·ψ is outside the domain at the time `t`.
fn find_breach(
    backend: &mut dyn Backend,
    problem: &Problem,
    comm: &Communicator,
    (t, drift): (f64, f64),
    error: impl Fn(String) -> Error,
) -> Result<()> {
    let equation = &problem.equation;
    let Potential::Formula { graph, .. } = problem.potential_at(t) else {
        return Ok(());
    };
    let (slab, fields) = (comm.slab(&problem.lattice).sites(), equation.field_count());
    let is_positional = graph.depends_on_the_position();
    let searched = pieces(0..slab.len(), TRANSFER_SITES / fields).try_for_each(|piece| {
        let mut state = vec![[vec![0.0; piece.len()], vec![0.0; piece.len()]]; fields];
        for (field, pair) in state.iter_mut().enumerate() {
            for (kind, values) in Variable::BOTH.into_iter().zip(pair) {
                backend.read(kind.of(field), piece.start, values)?;
            }
        }
        for site in 0..piece.len() {
            let [old, new] = [0.0, drift].map(|drift| -> PerField<f64> {
                let moved = |[phi, psi]: &[Vec<f64>; 2]| phi[site] + drift * psi[site];
                state.iter().map(moved).collect()
            });
            let site = slab.start + piece.start + site;
            let placed = is_positional.then(|| graph.placed(problem.lattice.fractions(site)));
            if let Some(cause) = placed.as_ref().unwrap_or(&graph).breach(&old, &new) {
                let [x, y, z] = problem.lattice.position(site);
                let places = [("x", x), ("y", y), ("z", z)].into_iter();
                let values = (0..fields).map(|field| (equation.field_name(field), old[field]));
                let show = |(name, value)| format!("{name} = {}", rounded(value));
                let places: Vec<_> = places.map(show).collect();
                let values: Vec<_> = values.map(show).collect();
                return Err(error(format!(
                    "{cause} at {}, where {}",
                    places.join(", "),
                    values.join(", ")
                )));
            }
        }
        Ok(())
    });
    comm.agree(searched)
}
