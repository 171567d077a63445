//! What the whole-grid kernels move and compute, counted from their source.

use super::formula::{DIVISION, series};
use super::grid::sweep_slots;
use super::variant::{Choices, Variant};
use crate::backend::{Cost, Precision};
use crate::model::Problem;
use crate::model::solve::MILD_STIFFNESS;

fn sinc(precision: Precision) -> usize {
    6 + series::sinc(precision).len() + DIVISION
}

/// The operations of `potential_kick`. Only the sites where the field crosses zero divide for even p,
/// so that is left out.
fn potential_kick(choices: &Choices, variant: &Variant) -> usize {
    let power = |&p: &u32| match (choices.midpoint, p as usize) {
        (true, p) => 1 + p / 2,
        (false, 3) => 4,
        (false, p) => 3 + 2 * ((p - 1) / 2) + if p % 2 == 0 { 5 } else { 0 },
    };
    match &variant.formula {
        // Each field changes its unit on the way in and out, and its force is weighted.
        Some(formula) => formula.force.cost + 4 * variant.fields,
        None => {
            let cosine = usize::from(variant.cosine) * (5 + 2 * sinc(variant.precision));
            1 + choices.powers.iter().map(power).sum::<usize>() + cosine
        }
    }
}

/// The pairs of opposite neighbours that the stencil reads.
fn pairs(problem: &Problem, choices: &Choices) -> usize {
    problem.lattice.active_axes().count() * choices.reach.count_ones() as usize
}

/// The operations of `add_energy` in `shaders/energy.wgsl`.
fn energy(problem: &Problem, choices: &Choices, variant: &Variant) -> usize {
    let differenced = 1 + usize::from(variant.pointwise);
    let gradients =
        3 * (differenced * pairs(problem, choices) + problem.lattice.active_axes().count());
    let powers: usize = choices.powers.iter().map(|&p| 2 + p as usize / 2).sum();
    let cosine = usize::from(variant.cosine) * (4 + sinc(variant.precision));
    let formula = variant.formula.as_ref();
    let formula = formula.map_or(0, |formula| formula.energy.cost + variant.fields + 1);
    variant.fields * (2 + gradients) + powers + cosine + formula
}

/// For a step of `sweeps` passes in all. Each array is taken to cross the memory bus once a pass,
/// the caches serving the neighbours.
pub fn counted(problem: &Problem, precision: Precision, sweeps: f64) -> Cost {
    let (choices, variant) = (Choices::new(problem), Variant::new(problem, precision));
    let fields = variant.fields as f64;
    let solves = problem.substeps_per_step() as f64;
    let stiffness = |span: f64| span * span / 4.0 * problem.laplacian_bound();
    let is_stiff = !variant.pointwise
        && (problem.intervals(0)).any(|interval| stiffness(interval.span()) > MILD_STIFFNESS);
    let mut work = match variant.pointwise {
        true => pointwise(problem, &choices, &variant, sweeps / solves),
        false => implicit(problem, &choices, &variant, sweeps / solves, is_stiff),
    };
    let energy = energy(problem, &choices, &variant);
    if choices.expands {
        work.operations += energy as f64;
        work.dispatches += 1.0;
    }
    if let Some(formula) = &variant.formula {
        // A survey is always offered. A long step takes it, reading φ and ψ.
        work.dispatches += 2.0;
        if is_stiff {
            work.values += 2.0;
            work.operations += formula.survey.cost as f64;
        }
    }
    if variant.driven {
        // A tally cuts each energy into pieces.
        work.values += 2.0;
        work.operations +=
            (energy + ((variant.quadratic_sums() - 1) * variant.fields + 2) * 6) as f64;
        work.dispatches += 3.0;
    }
    Cost {
        bytes: solves * work.values * fields * precision.bytes() as f64,
        operations: solves * work.operations,
        dispatches: solves * work.dispatches,
    }
}

/// Of one solve.
struct Work {
    /// Those moved for each field at a site.
    values: f64,
    operations: f64,
    dispatches: f64,
}

fn implicit(
    problem: &Problem,
    choices: &Choices,
    variant: &Variant,
    passes: f64,
    is_stiff: bool,
) -> Work {
    let (middle, momentum) = ((passes - 2.0).max(0.0), f64::from(u8::from(is_stiff)));
    let (fields, pairs) = (variant.fields, pairs(problem, choices));
    // Beside the kick: two changes of unit, the image, the residual and the relaxation.
    let sweep = (potential_kick(choices, variant) + fields * (1 + 4 * pairs + 6)) as f64;
    let first = sweep + (fields * (1 + 6 * pairs)) as f64;
    let (wanted, slots) = sweep_slots(passes.ceil() as u32);
    Work {
        // The first sweep reads φ and ψ and writes v; the others read v too; the last pass reads all
        // three and writes φ and ψ. Momentum moves one more iterate.
        values: (3.0 + momentum) + middle * (4.0 + momentum) + 5.0,
        operations: first
            + middle * (sweep + 2.0 * momentum * fields as f64)
            + sweep
            + fields as f64,
        // Each pass has its control, and the last is offered for either iterate.
        dispatches: f64::from(wanted.div_ceil(slots) * (2 * slots + 5)),
    }
}

/// Every site is taken to need as many `evaluations` of the potential as the slowest.
fn pointwise(problem: &Problem, choices: &Choices, variant: &Variant, evaluations: f64) -> Work {
    // Two changes of unit and the guess; the neighbours' guesses and their differences; the midpoint
    // without the potential; the kick and the new state.
    let once = variant.fields * (3 + 8 * pairs(problem, choices) + 2 + 4);
    // The built-in terms take the last iterate on trust.
    let judged = evaluations - f64::from(u8::from(variant.formula.is_none()));
    Work {
        values: 4.0,
        operations: once as f64
            + evaluations * potential_kick(choices, variant) as f64
            + judged * (2 * variant.fields) as f64,
        dispatches: 2.0,
    }
}
