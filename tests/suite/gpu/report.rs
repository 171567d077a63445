//! `devices --report`, and what it relies on.

use super::*;

#[test]
fn a_report_vouches_for_a_sound_adapter_and_names_nobody() {
    let Some(sandbox) = sandbox() else { return };
    if best_adapter(&sandbox)["kind"] == "software" {
        sandbox
            .exits(2, "devices --report card.json")
            .mentions(&["no graphics card", "--adapter"]);
    }
    std::fs::write(sandbox.path("notes.txt"), "mine").unwrap();
    sandbox
        .exits(2, "devices --adapter 0 --report notes.txt")
        .mentions(&["is no report"]);
    sandbox
        .exits(2, "devices --adapter 0 --report nowhere/card.json")
        .mentions(&["cannot write"]);

    let printed = sandbox.exits(0, "devices --adapter 0 --report card.json");
    assert!(
        printed.stdout.contains(": passed") && !printed.stderr.contains("warning"),
        "{}",
        printed.stderr
    );
    let text = std::fs::read_to_string(sandbox.path("card.json")).unwrap();
    assert!(!text.contains(sandbox.path("").to_str().unwrap()));
    let report: serde_json::Value = serde_json::from_str(&text).unwrap();
    assert_eq!(report["runs"].as_array().unwrap().len(), 8);
    assert!(
        report["bench"]["workloads"][0]["bandwidth_share"]
            .as_f64()
            .unwrap()
            > 0.0
    );
    for phase in ["set_up", "steps", "rows", "spectra", "checkpoints"] {
        assert!(
            report["job"]["phase_seconds"][phase].as_f64().unwrap() > 0.0,
            "{phase}"
        );
    }
    assert_eq!(std::fs::read_dir(sandbox.path("")).unwrap().count(), 2);
}

#[test]
fn work_that_a_driver_abandons_in_silence_fails_the_run_which_then_resumes_exactly() {
    let Some(mut sandbox) = sandbox() else { return };
    sandbox.checks_gpu = false;
    for (stepper, pass) in [("explicit", "61"), ("explicit", "62"), ("implicit", "41")] {
        let flags = format!(
            "--backend gpu --stepper {stepper} --grid 8 --dt 0.01 --t-end 1 --snapshot-every 0.02 --spectrum-every 0.05"
        );
        let abandoning = [("KGDS_GPU_ABANDON_PASS", pass)];
        let printed = exits(&sandbox, 1, &abandoning, &format!("{flags} -o {pass}.h5"));
        printed.mentions(&["abandoned some work", "resume"]);
        sandbox.exits(0, &format!("resume {pass}.h5"));
        let (resumed, straight) = (sandbox.open(&format!("{pass}.h5")), sandbox.run(&flags));
        assert_same_runs(&resumed, &straight);
        for dataset in ["spectra/t", "spectra/power", "fields/phi"] {
            assert_eq!(
                resumed.values(dataset),
                straight.values(dataset),
                "{dataset}"
            );
        }
    }
}

#[test]
fn a_summarys_phases_add_up_to_its_time() {
    for backend in crate::support::backends() {
        let flags = format!(
            "--backend {backend} --potential phi^4 --grid 16 --t-end 1 --spectrum-every 0.5 --json"
        );
        let summary = Sandbox::new().exits(0, &flags).json();
        let phases = summary["phase_seconds"].as_object().unwrap().values();
        let phases = Vec::from_iter(phases.map(|seconds| seconds.as_f64().unwrap()));
        assert!(
            phases.len() == 6 && phases.iter().all(|&seconds| seconds > 0.0),
            "{summary}"
        );
        assert!(
            (phases.iter().sum::<f64>() - summary["wall_seconds"].as_f64().unwrap()).abs() < 1e-9
        );
    }
}
