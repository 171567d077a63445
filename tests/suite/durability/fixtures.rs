//! Files of each format that every later release must open and resume. Never make them anew.

use super::{attribute, recorded};
use crate::support::{Run, Sandbox, backends, bits, relative_difference, repository};

/// Format 2 has two named fields in a formula's potential, which drive the expansion. Its second
/// run has gravitational waves, histograms and the density too. Format 3 has measures, and snapshots
/// that lack part of the state.
const FORMATS: [&str; 4] = ["1", "2", "2-waves", "3"];

fn fixture(format: &str, state: &str) -> Run {
    Run::open(&repository().join(format!("tests/fixtures/format-{format}-{state}.h5")))
}

/// The ends of the names of what another processor's rounding changes altogether. In format 1 the
/// mean of φ is 0.
const ROUNDING: [&str; 5] = ["/iterations", "_error", "/phi_mean", "_low", "_counts"];

fn assert_close(actual: &Run, expected: &Run) {
    assert_eq!(attribute(actual, "status"), "complete");
    assert!(actual.max_energy_error() < 1e-11);
    for (name, expected) in recorded(expected) {
        if !ROUNDING.iter().any(|end| name.ends_with(end)) {
            // A GPU keeps fewer digits in the leading parts of a and H.
            let allowed = if name.ends_with("_high") { 1e-6 } else { 1e-10 };
            assert!(
                relative_difference(&actual.values(&name), &expected) < allowed,
                "{name}"
            );
        }
    }
}

#[test]
fn the_interrupted_fixtures_resume_to_the_complete_ones() {
    for format in FORMATS {
        for backend in backends() {
            let sandbox = Sandbox::new();
            std::fs::copy(fixture(format, "interrupted").path, sandbox.path("run.h5")).unwrap();
            let shown = sandbox.exits(0, "info run.h5").stdout;
            assert!(shown.contains("interrupted"));
            sandbox.exits(0, &format!("resume run.h5 --backend {backend}"));
            assert_close(&sandbox.open("run.h5"), &fixture(format, "complete"));
        }
    }
}

#[test]
fn the_complete_fixtures_extend_and_their_configs_repeat_them() {
    for format in FORMATS {
        let (sandbox, complete) = (Sandbox::new(), fixture(format, "complete"));
        std::fs::write(sandbox.path("run.toml"), attribute(&complete, "config")).unwrap();
        assert_close(&sandbox.run("--config run.toml"), &complete);

        std::fs::copy(&complete.path, sandbox.path("run.h5")).unwrap();
        sandbox.exits(0, "resume run.h5 --t-end 2");
        let extended = sandbox.open("run.h5");
        // It goes on with the datasets that it began with, and a new run has more.
        assert_eq!(attribute(&extended, "status"), "complete");
        assert_close(&sandbox.run("--config run.toml --t-end 2"), &extended);
        assert!(bits(&extended.series("energy")).starts_with(&bits(&complete.series("energy"))));
    }
}
