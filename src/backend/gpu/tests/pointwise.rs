//! The pointwise stepper's own solve, and its counted work.

use super::batches::assert_resumes_exactly;
use super::formulas::{assert_follows_cpu, line};
use super::*;

#[test]
fn resuming_after_every_step_changes_no_bit() {
    let problem = known_case("pointwise");
    let sites = problem.lattice.site_count();
    let initial = [vec![0.0; sites], (0..sites).map(case::noise).collect()];
    assert_resumes_exactly(problem, &initial, 5);
}

#[test]
fn stiff_driven_and_tiny_fields_follow_the_cpu() {
    // a drives b, and the last term is stiff only where a is large.
    let problem = case::pointwise(line(2, "1e-30*a*b + a^2*b^2 + 1e5*a^4", 0.2));
    for gpu in gpus().take(2) {
        for (a, b) in [(1e-3, 0.0), (1.0, 0.0), (1.0, 1e-8)] {
            assert_follows_cpu(&gpu, &problem, &[(0.0, a), (0.0, b)], 3);
        }
    }
}

#[test]
fn the_single_workload_stays_within_its_counted_work() {
    let Some(gpu) = gpus().next() else { return };
    let problem = case::pointwise(case::problem([1; 3], Form::Two, 3, 0.0));
    let cost = wave_cost(&gpu, problem, 0.01);
    assert!(
        cost.dispatches <= 2.0 && cost.bytes <= 40.0 && cost.operations <= 60.0,
        "{cost:?}"
    );
}
