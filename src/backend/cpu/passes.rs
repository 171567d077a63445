//! A solve as one pass over the slab for each sweep. It suits any problem.

use super::array::Array;
use super::grid::{Grid, Solved};
use super::maxima;
use super::step::{Finish, Guess, Sweep, TakeSurvey};
use crate::model::solve::{MaxNorms, Solve, SolveStatus, StiffnessBound};
use crate::model::{PerField, Substep};

/// Collective. `None` if the solve failed, which leaves the state as it was. With `polish`, a mild
/// step is finished from the output of the sweep that converged rather than from its input.
pub fn solve(
    grid: &mut Grid,
    substep: &Substep,
    solve: &mut Solve,
    polish: bool,
) -> Option<Solved> {
    let scale_factor = substep.passage.scale_factor;
    let energies = (grid.sums_while_solving()).then(|| {
        grid.totals(scale_factor)
            .energies(&grid.problem, scale_factor)
    });
    let mut verdict = SolveStatus::Restart;
    loop {
        match verdict {
            SolveStatus::Restart if solve.starts_from_guess() => guess(grid, substep.drift),
            SolveStatus::Restart => guess(grid, 0.0),
            SolveStatus::Continue => grid.spare.swap(0, 1),
            SolveStatus::Converged => break,
            SolveStatus::Failed => return None,
        }
        if solve.wants_survey() {
            solve.learn(&survey(grid, &grid.spare[0]));
        }
        let residuals = sweep(grid, substep, solve);
        verdict = solve.judge(&residuals);
    }
    if polish && solve.contracts() {
        grid.spare.swap(0, 1);
        fill_iterate_halos(grid);
    }
    let norms = finish(grid, substep);
    Some(Solved { norms, energies })
}

fn fill_iterate_halos(grid: &mut Grid) {
    let radius = grid.problem.stencil().radius();
    grid.spare[0].fill_halos(&grid.layout, &grid.comm, radius);
}

fn guess(grid: &mut Grid, drift: f64) {
    let guess = |plane| Guess {
        drift,
        state: grid.state(plane),
        // SAFETY: each patch writes its own sites of an array that none reads.
        output: unsafe { grid.spare[0].output(plane) },
    };
    grid.pass(guess, drop);
}

/// Collective.
pub fn survey(grid: &Grid, iterate: &Array) -> PerField<StiffnessBound> {
    let survey = |plane| TakeSurvey {
        iterate: iterate.plane(plane),
        phi: grid.phi.plane(plane),
    };
    let mut surveys = maxima::zeros(grid.layout.fields);
    grid.pass(survey, |own| maxima::include(&mut surveys, &own));
    maxima::share(&grid.comm, &mut surveys);
    surveys
}

/// From the first spare array to the second. Returns the residuals.
fn sweep(grid: &mut Grid, substep: &Substep, solve: &Solve) -> PerField<f64> {
    fill_iterate_halos(grid);
    let (relaxation, radius) = (solve.relaxation(), grid.problem.stencil().radius());
    let sweep = |plane| Sweep {
        substep,
        relaxation,
        state: grid.state(plane),
        iterate: grid.stack(&grid.spare[0], plane, radius),
        // SAFETY: each patch touches only its own sites of this array.
        output: unsafe { grid.spare[1].output(plane) },
        prefetch: grid.phi.plane(plane),
    };
    let mut residuals = maxima::zeros(grid.layout.fields);
    grid.pass(sweep, |own| maxima::include(&mut residuals, &own));
    maxima::share(&grid.comm, &mut residuals);
    residuals
}

fn finish(grid: &mut Grid, substep: &Substep) -> PerField<MaxNorms> {
    let radius = grid.problem.stencil().radius();
    let finish = |plane| {
        // SAFETY: each patch touches only its own sites of the state; it is the iterate whose
        // neighbours it reads.
        let (new_phi, new_psi) = unsafe { (grid.phi.output(plane), grid.psi.output(plane)) };
        Finish {
            substep,
            state: grid.state(plane),
            iterate: grid.stack(&grid.spare[0], plane, radius),
            new_phi,
            new_psi,
            streaming: false,
        }
    };
    let mut norms = maxima::zeros(grid.layout.fields);
    grid.pass(finish, |(_, own)| maxima::include(&mut norms, &own));
    maxima::share(&grid.comm, &mut norms);
    norms
}
