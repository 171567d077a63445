//! The H that a branch takes, and the scale factor that it records.

use super::*;
use crate::support::repository;

#[test]
fn a_flag_is_obeyed_whatever_its_value_and_a_config_may_repeat_the_parents() {
    let sandbox = with_parent(
        "--expansion power-law --hubble 0.5 --t-end 4 --dt 0.01 --grid 1 --backend cpu",
    );
    std::fs::write(sandbox.path("same.toml"), "hubble = 0.5").unwrap();
    for (flags, hubble) in [
        ("--expansion de-sitter --hubble 0.5", 0.5),
        ("--hubble 0.5", 0.5),
        ("--hubble 0.5 --dt 0.02", 0.5),
        ("--expansion de-sitter", 0.1),
        ("--config same.toml", 0.1),
        ("--config same.toml --expansion de-sitter", 0.1),
    ] {
        let branch = sandbox.run(&format!("branch parent.h5 {flags} --t-end 5"));
        assert!(
            (branch.series("hubble")[0] - hubble).abs() < 1e-15,
            "{flags}"
        );
        assert!((branch.series("scale_factor")[0] - 5f64.sqrt()).abs() < 1e-14);

        let config = sandbox.exits(0, &format!("info {} --toml", branch.path.display()));
        std::fs::write(sandbox.path("again.toml"), config.stdout).unwrap();
        assert_same_fields(
            &sandbox.run("branch parent.h5 --config again.toml"),
            &branch,
        );
    }
}

#[test]
fn the_scale_factor_is_recorded_wherever_it_is_not_exponential() {
    let sandbox = with_parent("--hubble 0.5 --t-end 1 --grid 4 --spectrum-every 1 --backend cpu");
    let summary = sandbox.exits(
        0,
        "branch parent.h5 --hubble 0 --t-end 2 -o static.h5 --json",
    );
    assert_eq!(summary.json()["scale_factor"], 0.5_f64.exp());
    for group in ["series", "fields", "spectra", "histograms"] {
        let recorded = sandbox
            .open("static.h5")
            .values(&format!("{group}/scale_factor"));
        assert!(recorded.iter().all(|&a| a == 0.5_f64.exp()));
    }
    let finer = sandbox.run("branch parent.h5 --dt 0.0005 --t-end 2");
    assert!(!finer.file().link_exists("series/scale_factor"));

    // The same branch, by a release that did not record it.
    let fixture = repository().join("tests/fixtures/format-2-branch.h5");
    std::fs::copy(fixture, sandbox.path("old.h5")).unwrap();
    let printed = sandbox.exits(0, "resume old.h5 --t-end 3");
    assert!(!printed.stderr.contains("warning"), "{}", printed.stderr);
    let again = sandbox.run("branch old.h5 --from 1");
    assert_same_fields(&again, &sandbox.open("old.h5"));
    assert_eq!(again.last("scale_factor"), 0.5_f64.exp());
    assert_eq!(
        again.spectrum("k_lattice"),
        sandbox.open("old.h5").spectrum("k_lattice")
    );
}

#[test]
fn a_snapshot_that_left_the_range_of_f32_is_refused_by_its_cause() {
    for (flags, lost) in [
        ("--hubble 10 --mass 1 --phi 1", "psi"),
        ("--phi 1e-50", "phi"),
    ] {
        let sandbox = with_parent(&format!(
            "{flags} --lambda 0 --grid 1 --t-end 5 --snapshot-every 1 --snapshot-precision f32 --backend cpu"
        ));
        let printed = sandbox.exits(2, "branch parent.h5 --from 4");
        printed.mentions(&[&format!("{lost} had left the range of f32")]);
        sandbox.exits(0, "branch parent.h5 --t-end 5.1");
    }
}
