//! A pointwise step, in one pass from the state to the spare arrays.
//!
//! As in a wavefront, its sweeps are forecast from the last step, and the result is kept only if the
//! rule of [`Solve`] would have made those very sweeps.

use super::band::Patch;
use super::grid::{Findings, Grid, Solved};
use super::local::Step;
use super::passes::survey;
use crate::model::Substep;
use crate::model::solve::{Relaxation, Solve, SolveStatus, SweepSchedule};

/// The last schedules from φ, and from the first guess. They change the speed, never the result.
pub struct Forecasts([SweepSchedule; 2]);

impl Forecasts {
    pub const NONE: Self = Self([SweepSchedule::SHORTEST; 2]);

    /// Collective. `None` if the solve failed, which leaves the state as it was.
    pub fn solve(
        &mut self,
        grid: &mut Grid,
        substep: &Substep,
        solve: &mut Solve,
    ) -> Option<Solved> {
        grid.fill_state_halos();
        let mut attempts = 0;
        loop {
            if solve.wants_survey() {
                solve.learn(&survey(grid, &grid.phi));
            }
            let schedule = &mut self.0[usize::from(solve.starts_from_guess())];
            let weights = solve.foresee(*schedule);
            let mut found = run(grid, substep, solve, &weights);
            grid.comm.max(&mut found.residuals);
            match solve.replay(&weights, &found.residuals) {
                Ok(SolveStatus::Converged) => return Some(grid.adopt(substep, found)),
                Ok(SolveStatus::Restart) => attempts = 0,
                Ok(_) => return None,
                Err(revision) => {
                    *schedule = revision.schedule(attempts);
                    attempts += 1;
                }
            }
        }
    }
}

fn run(grid: &Grid, substep: &Substep, solve: &Solve, weights: &[Relaxation]) -> Findings {
    let radius = grid.problem.stencil().radius();
    let mut all = Findings::new(weights, grid.layout.fields);
    let step = |plane, patch: &Patch| {
        // SAFETY: each patch writes its own sites of the spare arrays, which none reads.
        let outputs = [0, 1].map(|index| unsafe { grid.spare[index].output(plane) });
        let step = Step {
            substep,
            starts_from_guess: solve.starts_from_guess(),
            weights,
            state: [&grid.phi, &grid.psi].map(|array| grid.stack(array, plane, radius)),
            upcoming: grid.state(plane + radius as isize),
            outputs,
            streaming: grid.is_uncached(),
        };
        let mut found = grid.kernels.run(&step, patch);
        if grid.sums_while_solving() {
            (found.sums).push(grid.sum_patch(plane, patch, substep.passage.scale_factor));
        }
        found
    };
    grid.each_patch(step, |found| all.merge(&found));
    all
}
