//! `kgds-gpu sweep`

mod extend;

use std::collections::HashMap;
use std::fs;

use crate::support::{Run, Sandbox, backends, bits};

fn summary(sandbox: &Sandbox, folder: &str) -> Vec<HashMap<String, String>> {
    let mut table = csv::Reader::from_path(sandbox.path(folder).join("summary.csv")).unwrap();
    table.deserialize().map(Result::unwrap).collect()
}

fn column(rows: &[HashMap<String, String>], name: &str) -> Vec<String> {
    rows.iter().map(|row| row[name].clone()).collect()
}

#[track_caller]
fn assert_same(run: &Run, single: &Run) {
    for dataset in ["fields/phi", "fields/psi", "series/hamiltonian_modified"] {
        assert!(
            bits(&run.values_at_times_of(single, dataset)) == bits(&single.values(dataset)),
            "{dataset} of {:?}",
            run.path
        );
    }
}

#[test]
fn every_combination_equals_its_single_run() {
    for backend in backends() {
        let sandbox = Sandbox::new();
        let common = format!("--backend {backend} --grid 24 --t-end 0.2");
        let printed = sandbox.exits(
            0,
            &format!("sweep {common} --form I,2 --hubble -0.5,0 --lambda 1,2 -o out"),
        );
        let rows = summary(&sandbox, "out");
        assert_eq!(
            column(&rows, "form"),
            ["1", "1", "1", "1", "2", "2", "2", "2"]
        );
        assert_eq!(column(&rows, "status"), ["complete"; 8]);
        assert_eq!(rows[1]["file"], "form1_hubble-0.5_lambda2.h5");
        for row in &rows {
            assert!(printed.stdout.contains(&row["file"]));
            let [form, hubble, lambda] = ["form", "hubble", "lambda"].map(|key| &row[key]);
            let single = sandbox.run(&format!(
                "{common} --form {form} --hubble {hubble} --lambda {lambda}"
            ));
            assert_same(&sandbox.open(&format!("out/{}", row["file"])), &single);
            assert_eq!(
                row["max_energy_error"].parse(),
                Ok(single.max_energy_error())
            );
        }
    }
}

#[test]
fn a_failed_run_does_not_stop_the_rest() {
    let sandbox = Sandbox::new();
    let sweep = "sweep --backend cpu --threads 1 --grid 4 --t-end 1 --phi 1/x,4 --lambda -1,1 -o out --json";
    for _ in 0..2 {
        let printed = sandbox.exits(1, sweep);
        printed.mentions(&["blew up"]);
        assert_eq!(printed.json()["status"], "failed");
        let rows = summary(&sandbox, "out");
        assert_eq!(
            column(&rows, "status"),
            ["failed", "failed", "failed", "complete"]
        );
        assert!(rows[1]["message"].contains("t = 0.47"));
    }
}

#[test]
fn a_second_start_skips_and_resumes() {
    let sandbox = Sandbox::new();
    let common = "--backend cpu --grid 16 --t-end 2 --hubble 0.1";
    let sweep = format!("sweep {common} --p 2,3,4 -o out");
    sandbox.exits(3, &format!("{sweep} --threads 1 --max-wall-time 0.001ms"));
    assert_eq!(
        column(&summary(&sandbox, "out"), "status"),
        ["interrupted", "pending", "pending"]
    );
    sandbox.exits(0, &sweep).mentions(&["2 new, 1 to resume"]);
    assert_same(
        &sandbox.open("out/p2.h5"),
        &sandbox.run(&format!("{common} --p 2")),
    );

    let modified = || {
        fs::metadata(sandbox.path("out/p2.h5"))
            .unwrap()
            .modified()
            .unwrap()
    };
    let before = (modified(), summary(&sandbox, "out"));
    fs::remove_file(sandbox.path("out/p3.h5")).unwrap();
    sandbox
        .exits(0, &sweep)
        .mentions(&["1 new, 0 to resume, 2 complete"]);
    assert_eq!((modified(), summary(&sandbox, "out")), before);
}

#[test]
fn a_folder_made_with_other_settings_is_refused_untouched() {
    let sandbox = Sandbox::new();
    let sweep = |flags: &str| format!("sweep --backend cpu --t-end 0.01 -o out {flags}");
    sandbox.exits(0, &sweep("--p 2,3,4"));
    let contents =
        || ["out/summary.csv", "out/p2.h5"].map(|name| fs::read(sandbox.path(name)).unwrap());
    let before = contents();
    for (flags, difference) in [
        ("--p 2,3,4 --mass 2", "mass_squared = 1, not 4"),
        (
            "--p 2,3,4,5 --series-every 0.005",
            "series_every = auto, not 0.005",
        ),
        (
            "--p 2,3,4,5 --snapshot-every never",
            "snapshot_every = auto, not never",
        ),
        ("--p 2,3", "p4.h5"),
        ("--p 2,3,4 --hubble 1,2", "hubble = 0, not 1"),
        ("--form 1,2", "p2.h5 has p = 2, not 3"),
    ] {
        sandbox
            .exits(2, &sweep(flags))
            .mentions(&["other settings", difference]);
    }
    assert!(contents() == before);

    sandbox.exits(0, &sweep("--p 2,3,4 --mass 2 --force"));
    assert_same(
        &sandbox.open("out/p2.h5"),
        &sandbox.run("--backend cpu --t-end 0.01 --p 2 --mass 2"),
    );
}

#[test]
fn bad_lists_are_refused_before_anything_is_written() {
    let sandbox = Sandbox::new();
    for (flags, cause) in [
        ("--p 2,1", "--p 1"),
        ("--p 2,,3", "empty"),
        ("--form 2,II", "twice"),
        ("--hubble 0,001", "decimal"),
        ("--form 2,3 --time-order 4", "form 3"),
        ("--grid 8,100000^3", "is free"),
        ("--phi 1/x --p 2,3", "phi is inf"),
    ] {
        sandbox
            .exits(
                2,
                &format!("sweep --backend cpu --t-end 0.01 -o out {flags}"),
            )
            .mentions(&[cause]);
        assert!(!sandbox.path("out").exists(), "{flags}");
    }
    sandbox.exits(2, "sweep --p 2,3").mentions(&["-o DIR"]);
}

#[test]
fn lists_come_from_arrays_and_formulas_stay_text() {
    let sandbox = Sandbox::new();
    let config = "grid = [4, 3]\nseed = [1, 2]\nnoise = 'vacuum'\nt_end = 0.002\noutput = 'out'";
    fs::write(sandbox.path("c.toml"), config).unwrap();
    sandbox.exits(
        0,
        "sweep --backend cpu --config c.toml --phi '-max(x, 2),cos(2*pi*x)'",
    );
    let rows = summary(&sandbox, "out");
    assert_eq!(column(&rows, "grid"), ["4x3"; 4]);
    assert_eq!(column(&rows, "seed"), ["1", "2", "1", "2"]);
    assert_eq!(
        [&rows[0]["phi"], &rows[2]["file"]],
        ["'-max(x, 2)", "phi2_seed1.h5"]
    );
}

#[test]
fn names_are_short_and_never_shared() {
    let sweep = "sweep --dry-run --mass 0.1,2 --lambda 1,1.0000000000001";
    let runs: toml::Table = Sandbox::new().exits(0, sweep).stdout.parse().unwrap();
    assert_eq!(runs.len(), 4);
    assert_eq!(
        runs["lambda2_mass-squared0.01.h5"]["lambda"],
        1.0000000000001.into()
    );
}

#[cfg(unix)]
#[test]
fn a_signal_stops_a_sweep_that_has_its_folder_to_itself() {
    use rustix::process::{Pid, Signal, kill_process};
    use std::io::{BufRead, BufReader};
    use std::process::Stdio;

    let sandbox = Sandbox::new();
    let sweep = "sweep --backend cpu --threads 1 --p 2,3 --t-end 1e6 --max-wall-time 2m -o out";
    let mut command = sandbox.command(sweep);
    let mut child = command
        .stdout(Stdio::null())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(child.stderr.take().unwrap()).lines();
    assert!(lines.any(|line| line.unwrap().contains("2 new")));
    sandbox.exits(2, sweep).mentions(&["another process"]);

    let signalled = std::time::Instant::now();
    kill_process(Pid::from_child(&child), Signal::TERM).unwrap();
    assert_eq!(child.wait().unwrap().code(), Some(3));
    assert!(
        signalled.elapsed().as_secs() < 60,
        "it was the time limit that stopped it"
    );
    assert_eq!(summary(&sandbox, "out")[1]["status"], "pending");
}
