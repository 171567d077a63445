//! A toy sector for tests, which shows that a new kind of array and a new term need only declarations.
//!
//! B lives on the links along the first axis, and adds E²/2a + (κB(φ₊ − φ)φ₊₋ + (B₊ − B)²/2 + B²/2)/a to 𝓗.
//! B₊ lies ahead along the last axis. φ₊₋ lies back along that one, and ahead along the one before it.

use super::potential::{HERE, along, moved};
use super::terms::Draft;
use super::{Pair, Part, Problem};

pub const KAPPA: f64 = 0.7;

pub fn pairs(problem: &Problem) -> Option<Pair> {
    problem.equation.has_the_toy.then(|| Pair {
        displacement: [0.5, 0.0, 0.0],
        ..Pair::on_sites("B", Part::new("toy_kinetic", -1))
    })
}

pub fn add_terms(problem: &Problem, energy: &Draft) {
    if !problem.equation.has_the_toy {
        return;
    }
    let toy = Part::new("toy", -1);
    let last = problem.lattice.active_axes().count() - 1;
    let phi = |offset| energy.at(0, offset);
    let b = |offset| energy.at(problem.equation.field_count(), offset);
    let askew = moved(along(last.saturating_sub(1), 1), along(last, -1));
    energy.add(
        toy,
        b(HERE) * (phi(along(0, 1)) - phi(HERE)) * phi(askew) * KAPPA,
    );
    energy.add(toy, (b(along(last, 1)) - b(HERE)).squared() / 2.0);
    energy.add(toy, b(HERE).squared() / 2.0);
}
