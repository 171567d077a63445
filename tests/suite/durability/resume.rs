//! Runs that stop in good order and go on.

use super::{AT_ONCE, CASE, assert_same_run, attribute, bytes, recorded};
use crate::support::{
    Sandbox, backends, bits, gpu_wanted, largest, random_values, relative_difference,
};

#[test]
fn a_run_made_in_pieces_equals_a_straight_one() {
    let mut variants: Vec<_> = backends()
        .iter()
        .map(|backend| format!("--backend {backend}"))
        .collect();
    variants.push("--backend cpu --time-order 4 --snapshot-stride 2".into());
    if gpu_wanted() {
        variants.push("--backend gpu --precision f32x2".into());
    }
    for variant in variants {
        let sandbox = Sandbox::new();
        let settings = format!("{CASE} {variant} --t-end 1.1 --json");
        let straight = sandbox
            .exits(0, &format!("{settings} -o straight.h5"))
            .json();
        let stopped = sandbox.exits(3, &format!("{settings} -o 'a run.h5' {AT_ONCE}"));
        assert!(
            format!("{}{}", stopped.stdout, stopped.stderr).contains("kgds-gpu resume 'a run.h5'")
        );
        sandbox.exits(3, &format!("resume 'a run.h5' {AT_ONCE}"));

        let run = sandbox.open("a run.h5");
        assert_eq!(attribute(&run, "status"), "interrupted");
        assert!(
            recorded(&run)
                .iter()
                .all(|(_, values)| largest(values).is_finite())
        );

        let resumed = sandbox.exits(0, "resume 'a run.h5' --json").json();
        assert_same_run(&run, &sandbox.open("straight.h5"));
        for key in [
            "steps",
            "max_energy_error",
            "max_hamiltonian_error",
            "onset",
        ] {
            assert_eq!(resumed[key], straight[key], "{key} with {variant}");
        }
    }
}

#[test]
fn an_extended_run_equals_a_straight_one_and_keeps_its_old_end() {
    for backend in backends() {
        let sandbox = Sandbox::new();
        let settings = format!("{CASE} --backend {backend}");
        // Ends on no cadence, on every one, and far enough on to outgrow the first blocks.
        sandbox.exits(0, &format!("{settings} --t-end 0.33 -o run.h5"));
        sandbox.exits(0, "resume run.h5 --t-end 3");
        let extended = sandbox
            .exits(0, "resume run.h5 --t-end 11.01 --json")
            .json();
        let straight = sandbox
            .exits(
                0,
                &format!("{settings} --t-end 11.01 -o straight.h5 --json"),
            )
            .json();
        let [run, expected] = ["run.h5", "straight.h5"].map(|name| sandbox.open(name));
        for (name, values) in recorded(&expected) {
            let shared = run.values_at_times_of(&expected, &name);
            assert!(
                name.ends_with("iterations") || bits(&shared) == bits(&values),
                "{name}"
            );
        }
        for group in ["series", "fields", "spectra"] {
            let [steps, fewer] = [&run, &expected].map(|run| run.values(&format!("{group}/step")));
            assert!(
                steps.contains(&33.0) && steps.len() == fewer.len() + 1,
                "{group}"
            );
        }
        assert_eq!(attribute(&run, "config"), attribute(&expected, "config"));
        assert_eq!(extended["max_energy_error"], straight["max_energy_error"]);
    }
}

#[test]
fn many_short_extensions_fill_a_deep_chunk_index() {
    let sandbox = Sandbox::new();
    let settings = "--grid 300 --series-every 0.001 --snapshot-every 0.001 --backend cpu";
    sandbox.exits(0, &format!("{settings} --t-end 0 -o run.h5"));
    for end in [0.001, 0.064, 0.065, 4.2] {
        sandbox.exits(0, &format!("resume run.h5 --t-end {end}"));
    }
    assert_same_run(
        &sandbox.open("run.h5"),
        &sandbox.run(&format!("{settings} --t-end 4.2")),
    );
}

#[test]
fn resuming_needs_neither_snapshots_nor_the_input_files() {
    let sandbox = Sandbox::new();
    sandbox.write_initial(
        "data.h5",
        [6, 5, 1],
        &random_values(1, 30, 1.0),
        &random_values(2, 30, 1.0),
    );
    std::fs::write(sandbox.path("power.txt"), "1 0.001\n100 0.001\n").unwrap();
    let settings =
        "--initial data.h5 --noise-table power.txt --snapshot-every never --series-every 0.01";
    let straight = sandbox.run(&format!("{settings} --t-end 0.2"));
    sandbox.exits(0, &format!("{settings} --t-end 0.1 -o run.h5"));
    for input in ["data.h5", "power.txt"] {
        std::fs::remove_file(sandbox.path(input)).unwrap();
    }
    sandbox.exits(0, "resume run.h5 --t-end 0.2");
    assert_same_run(&sandbox.open("run.h5"), &straight);
    assert!(straight.values("fields/t").is_empty());
}

#[test]
fn a_run_moves_between_back_ends() {
    if !gpu_wanted() {
        return;
    }
    let sandbox = Sandbox::new();
    let straight = sandbox.run(&format!("{CASE} --t-end 1 --backend cpu"));
    sandbox.exits(
        3,
        &format!("{CASE} --t-end 1 --backend cpu {AT_ONCE} -o run.h5"),
    );
    sandbox.exits(3, &format!("resume run.h5 --backend gpu {AT_ONCE}"));
    let run = sandbox.open("run.h5");
    assert_eq!(attribute(&run, "backend"), "gpu");
    sandbox.exits(0, "resume run.h5 --backend cpu");
    assert_eq!(run.series("step"), straight.series("step"));
    assert!(relative_difference(&run.field("phi"), &straight.field("phi")) < 1e-10);
    assert!(run.max_energy_error() < 1e-11);
}

#[test]
fn what_would_change_a_run_is_refused_and_changes_nothing() {
    let sandbox = Sandbox::new();
    sandbox.exits(0, &format!("{CASE} --t-end 0.5 -o run.h5"));
    let before = bytes(&sandbox, "run.h5");
    sandbox
        .exits(0, "resume run.h5")
        .mentions(&["already complete"]);
    assert_eq!(sandbox.exits(0, "resume run.h5 --json").json()["steps"], 50);
    for end in ["0.5", "0.2"] {
        sandbox
            .exits(2, &format!("resume run.h5 --t-end {end}"))
            .mentions(&[end, "already reached"]);
    }
    for flag in [
        "--p",
        "--dt",
        "--hubble",
        "--grid",
        "--tolerance",
        "--series-every",
    ] {
        sandbox
            .exits(2, &format!("resume run.h5 --t-end 1 {flag} 4"))
            .mentions(&[flag]);
    }
    sandbox
        .exits(2, "resume run.h5 --t-end 1e5")
        .mentions(&["f64"]);
    sandbox
        .exits(2, "resume absent.h5")
        .mentions(&["absent.h5"]);
    assert!(bytes(&sandbox, "run.h5") == before);
}
