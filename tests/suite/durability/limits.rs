//! Runs at and beyond the limits of memory, disk and f64.

use super::{files, recorded};
use crate::support::{Sandbox, backends, largest};

#[test]
fn a_grid_beyond_memory_is_refused_with_one_that_fits() {
    for backend in backends() {
        let sandbox = Sandbox::new();
        for grid in ["100000^3", "2000000x2000000x2000000", "1000000000000000"] {
            let refusal = sandbox.exits(2, &format!("--grid {grid} --backend {backend}"));
            refusal.mentions(&["memory", "available", "largest grid"]);
        }
        assert!(files(&sandbox).is_empty());
    }
}

#[test]
fn output_beyond_the_disk_is_refused_with_a_cadence_that_fits() {
    let sandbox = Sandbox::new();
    let snapshots = "--grid 64^3 --t-end 1e9 --snapshot-every 0.001";
    sandbox
        .exits(2, snapshots)
        .mentions(&["disk space", "free", "fits with --snapshot-every"]);
    sandbox
        .exits(2, "--t-end 1e12 --series-every 0.001")
        .mentions(&["fits with --series-every"]);
    assert!(files(&sandbox).is_empty());

    sandbox.exits(0, "--t-end 0.01 --series-every 0.001 -o run.h5");
    sandbox
        .exits(2, "resume run.h5 --t-end 1e11")
        .mentions(&["disk space"]);
}

#[test]
fn a_long_expansion_stays_finite_and_balanced() {
    for backend in backends() {
        let sandbox = Sandbox::new();
        let settings = format!(
            "--grid 32 --hubble 1 --dt 0.02 --series-every 1 --snapshot-every 20 --backend {backend}"
        );
        sandbox.exits(0, &format!("{settings} --t-end 150 -o run.h5"));
        sandbox.exits(0, "resume run.h5 --t-end 200");
        let run = sandbox.open("run.h5");
        assert!(
            recorded(&run)
                .iter()
                .all(|(_, values)| largest(values).is_finite())
        );
        assert!(run.max_energy_error() < 1e-11, "{}", run.max_energy_error());
        sandbox
            .exits(2, &format!("{settings} --t-end 240"))
            .mentions(&["f64", "233"]);
    }
}

#[test]
fn a_contraction_runs_until_the_solve_gives_out() {
    for backend in backends() {
        let sandbox = Sandbox::new();
        let settings = format!(
            "--grid 16 --hubble -1 --dt 0.01 --t-end 50 --max-iterations 200 --backend {backend}"
        );
        sandbox
            .exits(1, &format!("{settings} -o run.h5"))
            .mentions(&["converge", "--dt"]);
        let run = sandbox.open("run.h5");
        assert!(run.last("t") > 1.0 && run.max_energy_error() < 1e-11);
    }
}
