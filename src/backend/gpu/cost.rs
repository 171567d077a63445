//! What the whole-grid kernels move and compute, counted from their source.

use super::formula::{DIVISION, series};
use super::variant::{Choices, Variant};
use crate::backend::{Cost, Precision};
use crate::model::Problem;
use crate::model::solve::MILD_STIFFNESS;

fn sinc(precision: Precision) -> usize {
    6 + series::sinc(precision).len() + DIVISION
}

/// The operations of `kick_at` in `shaders/scheme.wgsl`. Only the sites where the field crosses zero
/// divide for even p, so that is left out.
fn kick(problem: &Problem, choices: &Choices, variant: &Variant) -> usize {
    let power = |&p: &u32| match (choices.midpoint, p as usize) {
        (true, p) => 2 + p / 2,
        (false, 3) => 5,
        (false, p) => 4 + 2 * ((p - 1) / 2) + if p % 2 == 0 { 4 } else { 0 },
    };
    let potential = match &variant.formula {
        // Each field changes its unit on the way in and out, and its force is weighted.
        Some(formula) => formula.force.cost + 4 * variant.fields,
        None => {
            let cosine = usize::from(variant.cosine) * (7 + 2 * sinc(variant.precision));
            1 + choices.powers.iter().map(power).sum::<usize>() + cosine
        }
    };
    variant.fields * (1 + 4 * pairs(problem, choices)) + potential
}

/// The pairs of opposite neighbours that the stencil reads.
fn pairs(problem: &Problem, choices: &Choices) -> usize {
    problem.lattice.active_axes().count() * choices.reach.count_ones() as usize
}

/// The operations of `add_energy` in `shaders/energy.wgsl`.
fn energy(problem: &Problem, choices: &Choices, variant: &Variant) -> usize {
    let gradients = 3 * (pairs(problem, choices) + problem.lattice.active_axes().count());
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
    let middle = (sweeps / solves - 2.0).max(0.0);
    let stiffness = |span: f64| span * span / 4.0 * problem.laplacian_bound();
    let stiff = (problem.intervals(0)).any(|interval| stiffness(interval.span()) > MILD_STIFFNESS);
    let momentum = f64::from(u8::from(stiff));

    // The first sweep reads φ and ψ and writes v; the others read v too; the last pass reads all
    // three and writes φ and ψ. Momentum moves one more iterate.
    let values = (3.0 + momentum) + middle * (4.0 + momentum) + 5.0;

    // Beside the kick: two changes of unit, the image, the residual and the relaxation.
    let sweep = (kick(problem, &choices, &variant) + 6 * variant.fields) as f64;
    let guesses = variant.fields * (1 + 6 * pairs(problem, &choices));
    let sums = usize::from(choices.expands) * energy(problem, &choices, &variant);
    let first = sweep + (guesses + sums) as f64;
    let operations = first + middle * (sweep + 2.0 * momentum * fields) + sweep + fields;

    // A long step surveys a formula first, reading φ and ψ.
    let surveyed = variant.formula.as_ref().filter(|_| stiff);
    let (reads, survey) = surveyed.map_or((0.0, 0), |formula| (2.0, formula.survey.cost));
    // So does a tally, which cuts each energy into pieces.
    let tally = energy(problem, &choices, &variant) + (3 * variant.fields + 2) * 6;
    let (reads, survey) = match variant.driven {
        true => (reads + 2.0, survey + tally),
        false => (reads, survey),
    };
    Cost {
        bytes: solves * (values + reads) * fields * precision.bytes() as f64,
        operations: solves * (operations + survey as f64),
    }
}
