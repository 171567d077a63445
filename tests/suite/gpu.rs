//! The GPU back end through the command line. The switches used here are in `docs/gpu.md`.

mod choice;
mod long_steps;
mod portability;
mod report;
mod runs;

use crate::support::{Printed, Run, Sandbox, bits, expect_status, gpu_wanted};

type Environment<'a> = &'a [(&'a str, &'a str)];

/// A few steps of the paper's wave on a small lattice.
const BRIEF: &str = "--grid 7 --t-end 0.01";

/// `None` where the GPU tests are switched off.
fn sandbox() -> Option<Sandbox> {
    let mut sandbox = Sandbox::new();
    sandbox.checks_gpu = true;
    gpu_wanted().then_some(sandbox)
}

#[track_caller]
fn exits(sandbox: &Sandbox, status: i32, environment: Environment, arguments: &str) -> Printed {
    let mut command = sandbox.command(arguments);
    expect_status(status, command.envs(environment.iter().copied()))
}

/// The listing of the adapter that `--backend gpu` takes.
fn best_adapter(sandbox: &Sandbox) -> serde_json::Value {
    sandbox.exits(0, "devices --json").json()["adapters"][0].take()
}

#[track_caller]
fn assert_same_fields(run: &Run, expected: &Run) {
    for field in ["phi", "psi"] {
        assert!(
            bits(&run.field(field)) == bits(&expected.field(field)),
            "{field} differs"
        );
    }
}

#[track_caller]
fn assert_same_runs(run: &Run, expected: &Run) {
    assert_same_fields(run, expected);
    for series in [
        "t",
        "hamiltonian_modified",
        "energy_error",
        "roughness",
        "iterations",
    ] {
        let [actual, expected] = [run, expected].map(|run| bits(&run.series(series)));
        assert_eq!(actual, expected, "{series}");
    }
}
