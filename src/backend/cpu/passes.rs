//! A solve as one pass over the slab for each sweep. It suits any problem.

use super::grid::{Grid, Solved, union};
use super::lanes::larger;
use super::step::{Finish, Guess, Sweep};
use crate::model::Substep;
use crate::model::solve::{Extent, Solve, Verdict};

/// Collective. `None` if the solve failed. With `polish`, a mild step is finished from the output of
/// the sweep that converged rather than from its input.
pub fn solve(
    grid: &mut Grid,
    substep: &Substep,
    solve: &mut Solve,
    polish: bool,
) -> Option<Solved> {
    let radius = grid.problem.stencil().radius();
    let energies = grid
        .problem
        .expands()
        .then(|| grid.energies(substep.expansion).0);

    // SAFETY: it reads the state and writes a spare array.
    unsafe {
        grid.pass(
            |plane| Guess {
                substep,
                output: grid.spare[0].plane(plane),
            },
            drop,
        )
    };
    loop {
        grid.spare[0].fill_halos(&grid.layout, &grid.team, radius);
        let ([iterate, next], relaxation) = (&grid.spare, solve.relaxation());
        let sweep = |plane| Sweep {
            substep,
            relaxation,
            iterate: grid.stack(iterate, plane, radius),
            output: next.plane(plane),
            prefetch: grid.phi.plane(plane),
        };
        let mut residual = [0.0];
        // SAFETY: it reads one spare array and writes the other.
        unsafe { grid.pass(sweep, |own| residual[0] = larger(residual[0], own)) };
        grid.team.max(&mut residual);
        match solve.judge(residual[0]) {
            Verdict::Continue => grid.spare.swap(0, 1),
            Verdict::Converged => break,
            Verdict::Failed => return None,
        }
    }

    // Only a mild sweep is sure to shrink the residual: a Chebyshev one may have hit a node.
    if polish && solve.is_mild() {
        grid.spare.swap(0, 1);
        grid.spare[0].fill_halos(&grid.layout, &grid.team, radius);
    }

    let finish = |plane| Finish {
        substep,
        iterate: grid.stack(&grid.spare[0], plane, radius),
        new_phi: grid.phi.plane(plane),
        new_psi: grid.psi.plane(plane),
        streaming: false,
    };
    let mut extent = Extent::default();
    // SAFETY: it overwrites the state, but reads neighbours only of the iterate.
    unsafe { grid.pass(finish, |(_, own)| extent = union(extent, own)) };
    Some(Solved {
        extent: grid.whole_extent(extent),
        energies,
    })
}
