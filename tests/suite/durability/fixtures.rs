//! Files of each format that every later release must open and resume. Never make them anew.

use super::{attribute, recorded};
use crate::support::{Run, Sandbox, backends, bits, relative_difference, repository};

/// Format 2 has two named fields in a formula's potential, which drive the expansion. Its second
/// run has gravitational waves, histograms and the density too. Format 3 has measures, and snapshots
/// that lack part of the state. Its other runs have what format 4 takes otherwise: an absorbing layer
/// in an expanding box, a table with a step, and waves from each source on a prescribed background.
const FORMATS: [&str; 7] = ["1", "2", "2-waves", "3", "3-forward", "3-staggered", "4"];

fn fixture(format: &str, state: &str) -> Run {
    Run::open(&repository().join(format!("tests/fixtures/format-{format}-{state}.h5")))
}

/// The ends of the names of what another processor's rounding changes altogether. In format 1 the
/// mean of φ is 0.
const ROUNDING: [&str; 5] = ["/iterations", "_error", "/phi_mean", "_low", "_counts"];

fn assert_close(actual: &Run, expected: &Run, is_compared: impl Fn(&str) -> bool) {
    assert_eq!(attribute(actual, "status"), "complete");
    assert!(actual.max_energy_error() < 1e-11);
    for (name, values) in recorded(expected) {
        if is_compared(&name) && !ROUNDING.iter().any(|end| name.ends_with(end)) {
            // A GPU keeps fewer digits in the leading parts of a and H.
            let allowed = if name.ends_with("_high") { 1e-6 } else { 1e-10 };
            assert!(
                relative_difference(&actual.values(&name), &values) < allowed,
                "{name} of {:?}",
                expected.path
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
            assert_close(
                &sandbox.open("run.h5"),
                &fixture(format, "complete"),
                |_| true,
            );
        }
    }
}

#[test]
fn the_complete_fixtures_extend_as_their_branches_do_and_keep_every_record() {
    for format in FORMATS {
        let (sandbox, complete) = (Sandbox::new(), fixture(format, "complete"));
        std::fs::copy(&complete.path, sandbox.path("run.h5")).unwrap();
        let branch = sandbox.run("branch run.h5 --t-end 2");
        sandbox.exits(0, "resume run.h5 --t-end 2");
        let extended = sandbox.open("run.h5");
        assert_eq!(attribute(&extended, "status"), "complete");
        for name in ["kinetic", "gradient", "potential"] {
            let [one, other] = [&extended, &branch].map(|run| [run.last(name)]);
            assert!(
                relative_difference(&one, &other) < 1e-12,
                "{name} of {format}"
            );
        }
        for (name, values) in recorded(&complete) {
            let is_kept = bits(&extended.values(&name)).starts_with(&bits(&values));
            assert!(is_kept, "{name} of {format}");
        }
    }
}

#[test]
fn their_configs_repeat_the_fixtures() {
    // The others have vacuum noise, which releases before 0.2.0 drew otherwise.
    for format in ["1", "3-forward", "3-staggered", "4"] {
        let (sandbox, complete) = (Sandbox::new(), fixture(format, "complete"));
        std::fs::copy(&complete.path, sandbox.path("run.h5")).unwrap();
        let config = sandbox.exits(0, "info run.h5 --toml").stdout;
        std::fs::write(sandbox.path("run.toml"), config).unwrap();
        let has_kept_its_meaning = |name: &str| {
            let is_an_estimate = name.ends_with("_occupation") || name.contains("gw_");
            format == "4" || !is_an_estimate || (format, name) == ("3-forward", "/spectra/gw_power")
        };
        assert_close(
            &sandbox.run("--config run.toml"),
            &complete,
            has_kept_its_meaning,
        );
    }
}
