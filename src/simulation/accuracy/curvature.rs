//! The curvatures of the potential that a run's fields meet, going by its first row.

use super::Start;
use super::trajectories::{Curvatures, of_formula};
use crate::model::{FieldMeasurement, PerField, Potential, Problem, Terms};

/// Those of each field that ever moves.
pub fn met(problem: &Problem, start: &Start, end: u64) -> Vec<Curvatures> {
    let terms = match &problem.equation.potential {
        Potential::Formula { graph, .. } => return of_formula(problem, graph, start, end),
        Potential::Terms(terms) => terms,
    };
    let field = start.fields[0];
    if [field.min, field.max, field.kinetic] == [0.0; 3] {
        return Vec::new();
    }
    let bounds = |reach| terms.curvature_bounds(problem.equation.form, reach);
    let ((stiff, soft), at_rest) = (bounds(reach(problem, terms, start, end)), bounds(0.0));
    vec![Curvatures {
        stiff,
        soft,
        at_rest: at_rest.0,
        is_constant: bounds(1.0) == at_rest && at_rest.0.min(at_rest.1) == 0.0,
    }]
}

/// The largest V″ at the bottoms of the valleys that the extremes of the data lie in. Fields that
/// decay come to oscillate with it.
pub fn settled(problem: &Problem, start: &Start) -> f64 {
    const DESCENTS: usize = 60;
    let graph = problem.equation.potential.graph();
    let moving = (0..start.fields.len()).filter(|&index| {
        let field = start.fields[index];
        [field.min, field.max, field.kinetic] != [0.0; 3]
    });
    let ends: [fn(&FieldMeasurement) -> f64; 2] = [|field| field.min, |field| field.max];
    let at_bottom = |end: fn(&FieldMeasurement) -> f64| {
        let mut point: PerField<f64> = start.fields.iter().map(end).collect();
        for field in moving.clone().cycle().take(DESCENTS * point.len()) {
            let here = graph.jet(&point, field);
            // Newton's step, halved until it leads downhill.
            let moved = |halvings: i32| {
                let mut moved = point;
                moved[field] -= here.slope / here.curvature.abs() * 0.5_f64.powi(halvings);
                moved
            };
            let is_lower = |moved: &PerField<f64>| graph.jet(moved, field).value < here.value;
            point = (0..8).map(moved).find(is_lower).unwrap_or(point);
        }
        let curvatures = moving
            .clone()
            .map(|field| graph.jet(&point, field).curvature);
        curvatures.fold(0.0, f64::max)
    };
    ends.into_iter().map(at_bottom).fold(0.0, f64::max)
}

/// An estimate of the largest |φ| of a run.
fn reach(problem: &Problem, terms: &Terms, start: &Start, end: u64) -> f64 {
    let hubble = problem.background.initial_hubble();
    let bounds = |reach| terms.curvature_bounds(problem.equation.form, reach);
    let duration = problem.time(end) - problem.time(start.step);
    let scale_factors = [start.step, end].map(|step| problem.expansion(step));
    let field = start.fields[0];
    let largest = field.max.max(-field.min);
    let speed = start.mean_square(problem, field.kinetic).sqrt();
    let steepness = |reach| {
        let (stiff, soft) = bounds(reach);
        stiff + soft
    };

    // The field goes on until the potential has taken up its speed, or friction has.
    let coasting = largest + speed * duration.min(1.0 / (3.0 * hubble.max(0.0)).abs());
    let has_stopped =
        |reach: f64| steepness(reach) * (reach.powi(2) - largest.powi(2)) >= speed * speed;
    let turning = least_from(largest, has_stopped).min(coasting);
    // From a hilltop it rolls on into the valley, if there is one.
    let is_in_valley = |reach| {
        let (stiff, soft) = bounds(reach);
        stiff >= 2.0 * soft
    };
    let valley = Some(least_from(turning, is_in_valley)).filter(|&reach| is_in_valley(reach));
    let turning = valley
        .filter(|&reach| steepness(reach).is_finite())
        .unwrap_or(turning);
    // A contracting box then raises it, keeping a³ωφ² as it was.
    let action = |reach: f64| steepness(reach).sqrt() * reach * reach;
    let compression = (scale_factors[0] / scale_factors[1]).max(1.0).powi(3);
    least_from(turning, |reach| {
        action(reach) >= compression * action(turning)
    })
}

/// The least value from `low` on for which `holds`, which holds from some point on.
fn least_from(low: f64, holds: impl Fn(f64) -> bool) -> f64 {
    if holds(low) {
        return low;
    }
    let (mut low, mut high) = (low.max(1e-150), low.max(1e150));
    for _ in 0..24 {
        let middle = low.sqrt() * high.sqrt();
        *(if holds(middle) { &mut high } else { &mut low }) = middle;
    }
    high
}
