//! With no flags beyond the physics, a run gives the right answer or is refused with the remedy.

mod failures;
mod formulas;
mod initial_data;
mod records;
mod sweeps;
mod tables;
mod vacuum;
mod waves;

use crate::support::Sandbox;

#[track_caller]
fn assert_near(actual: f64, expected: f64, share: f64) {
    assert!(
        (actual - expected).abs() <= share * expected.abs(),
        "{actual} is not within {share} of {expected}"
    );
}

/// It must name `words`, and leave no file.
#[track_caller]
fn assert_refused(sandbox: &Sandbox, arguments: &str, words: &[&str]) {
    sandbox
        .exits(2, &format!("{arguments} -o refused.h5"))
        .mentions(words);
    assert!(!sandbox.path("refused.h5").exists());
}

fn write(sandbox: &Sandbox, name: &str, text: &str) {
    std::fs::write(sandbox.path(name), text).unwrap();
}
