//! Files of format 1 that every later release must open and resume. Never make them anew.

use super::{attribute, recorded};
use crate::support::{Run, Sandbox, backends, bits, relative_difference, repository};

fn fixture(name: &str) -> Run {
    Run::open(&repository().join("tests/fixtures").join(name))
}

/// What another processor's rounding changes altogether. The fixtures' mean of φ is 0.
const ROUNDING: [&str; 3] = [
    "/series/iterations",
    "/series/energy_error",
    "/series/phi_mean",
];

fn assert_close(actual: &Run, expected: &Run) {
    assert_eq!(attribute(actual, "status"), "complete");
    assert!(actual.max_energy_error() < 1e-11);
    for (name, expected) in recorded(expected) {
        if !ROUNDING.contains(&name.as_str()) {
            assert!(
                relative_difference(&actual.values(&name), &expected) < 1e-10,
                "{name}"
            );
        }
    }
}

#[test]
fn the_interrupted_fixture_resumes_to_the_complete_one() {
    for backend in backends() {
        let sandbox = Sandbox::new();
        std::fs::copy(
            fixture("format-1-interrupted.h5").path,
            sandbox.path("run.h5"),
        )
        .unwrap();
        assert!(
            sandbox
                .exits(0, "info run.h5")
                .stdout
                .contains("interrupted")
        );
        sandbox.exits(0, &format!("resume run.h5 --backend {backend}"));
        assert_close(&sandbox.open("run.h5"), &fixture("format-1-complete.h5"));
    }
}

#[test]
fn the_complete_fixture_extends_and_its_config_repeats_it() {
    let (sandbox, complete) = (Sandbox::new(), fixture("format-1-complete.h5"));
    std::fs::write(sandbox.path("run.toml"), attribute(&complete, "config")).unwrap();
    assert_close(&sandbox.run("--config run.toml"), &complete);

    std::fs::copy(&complete.path, sandbox.path("run.h5")).unwrap();
    sandbox.exits(0, "resume run.h5 --t-end 2");
    let extended = sandbox.open("run.h5");
    assert_close(&extended, &sandbox.run("--config run.toml --t-end 2"));
    assert!(bits(&extended.series("energy")).starts_with(&bits(&complete.series("energy"))));
}
