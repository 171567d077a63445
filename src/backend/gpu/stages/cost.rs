//! The work of an explicit step, counted from its program.

use super::super::variant::Variant;
use super::bounds::Bounds;
use super::kernels;
use crate::backend::{Cost, Precision};
use crate::model::Problem;
use crate::model::potential::Source;

/// A site's share of taking a sum to fixed point, in a run of 16 sites: instructions, and conversions in f64.
const INSTRUCTIONS_A_SUM: usize = 24;
const CONVERSIONS_A_SUM: f64 = 6.0 / 16.0;

/// That of a site: of the program, and of what it loads.
pub fn counted(problem: &Problem, variant: &Variant) -> Cost {
    let (stage, precision) = (
        kernels::declared(problem, variant.precision),
        variant.precision,
    );
    let sources = stage.update.work.sources.iter();
    let laplacians = sources
        .filter(|source| matches!(source, Source::Laplacian(_)))
        .count();
    let links = laplacians * variant.counts.len() * problem.stencil().links().count();
    let (pairs, sums) = (stage.update.pairs.len(), stage.sums().len());
    let led = usize::from(!stage.update.drifts) * (2 * links + pairs);
    let operations = kernels::update(&stage, precision).0.routine.cost + 3 * links + led + sums;
    let accesses = 2 * links + 4 * pairs;
    // The instructions of an operation, and of storing a led value.
    let [each, storing] = match precision {
        Precision::F32x2 => [52, 87],
        Precision::F32 if Bounds::new(problem, &stage, precision).is_none() => [16, 48],
        Precision::F64 | Precision::F32 => [2, 0],
    };
    let instructions =
        each * operations + 11 * accesses / 2 + storing * led + INSTRUCTIONS_A_SUM * sums;
    let converted_sums = usize::from(precision == Precision::F64) * sums;
    let kicks = problem.kicks_per_step() as f64;
    Cost {
        bytes: kicks * (4 * pairs * precision.bytes()) as f64,
        operations: kicks * operations as f64,
        single_operations: 0.0,
        conversions: kicks * CONVERSIONS_A_SUM * converted_sums as f64,
        instructions: kicks * instructions as f64,
        dispatches: kicks * if sums == 0 { 1.0 } else { 2.0 },
    }
}
