//! Which device and precision a run gets, and which it is refused.

use super::*;

const NO_F64: Environment = &[("KGDS_GPU_NO_F64", "1"), ("KGDS_GPU_AS_HARDWARE", "1")];

/// The back end and precision of a brief run.
#[track_caller]
fn chosen(sandbox: &Sandbox, environment: Environment, flags: &str) -> [String; 2] {
    let summary = exits(sandbox, 0, environment, &format!("{BRIEF} --json {flags}")).json();
    ["backend", "precision"].map(|key| summary[key].as_str().unwrap().to_owned())
}

#[test]
fn devices_lists_each_adapter_with_its_limits() {
    let Some(sandbox) = sandbox() else { return };
    let adapter = best_adapter(&sandbox);
    assert!(adapter["max_binding_bytes"].as_u64().unwrap() >= 128 << 20);
    let printed = sandbox.exits(0, "devices");
    for key in ["name", "api", "driver"] {
        assert!(printed.stdout.contains(adapter[key].as_str().unwrap()));
    }
    assert!(printed.stdout.contains("f32x2, f32"));
    assert!(!printed.stderr.contains("error"), "{}", printed.stderr);
}

#[test]
fn with_no_adapter_auto_takes_the_cpu_and_gpu_is_refused() {
    let (sandbox, none) = (Sandbox::new(), &[("WGPU_BACKEND", "noop")]);
    assert!(
        exits(&sandbox, 0, none, "devices")
            .stdout
            .contains("no GPU adapter")
    );
    exits(&sandbox, 1, none, "devices --check").mentions(&["no GPU adapter"]);
    exits(&sandbox, 0, none, BRIEF).mentions(&["no hardware GPU", "CPU"]);
    for flags in ["--backend gpu", "--precision f32x2"] {
        exits(&sandbox, 2, none, flags).mentions(&["no GPU adapter", "--backend cpu"]);
    }
}

#[test]
fn an_adapter_is_named_by_index_or_by_part_of_its_name() {
    let Some(sandbox) = sandbox() else { return };
    let name = best_adapter(&sandbox)["name"]
        .as_str()
        .unwrap()
        .to_uppercase();
    for wanted in ["0", &name[1..5]] {
        assert_eq!(
            chosen(&sandbox, &[], &format!("--adapter '{wanted}'"))[0],
            "gpu"
        );
    }
    for wanted in ["99", "abacus"] {
        let refusal = sandbox.exits(2, &format!("--adapter {wanted}"));
        refusal.mentions(&[wanted, "0 is ", "kgds-gpu devices"]);
    }
}

#[test]
fn a_gpu_without_f64_gets_f32x2_and_never_f32() {
    let Some(sandbox) = sandbox() else { return };
    assert_eq!(chosen(&sandbox, NO_F64, ""), ["gpu", "f32x2"]);
    assert_eq!(chosen(&sandbox, NO_F64, "--precision f64"), ["cpu", "f64"]);
    let refusal = exits(&sandbox, 2, NO_F64, "--backend gpu --precision f64");
    refusal.mentions(&["no f64", "--precision f32x2", "--backend cpu"]);
}

#[test]
fn auto_keeps_a_slow_card_with_a_note_but_passes_over_a_slow_integrated_gpu() {
    let Some(sandbox) = sandbox() else { return };
    let on = |kind, arguments: &str| {
        let environment = [("KGDS_GPU_AS_HARDWARE", kind), ("KGDS_GPU_PATH", "grid")];
        exits(&sandbox, 0, &environment, &format!("{arguments} --json"))
    };
    // No GPU gets through ten dispatches while a processor steps seven sites.
    let card = on("1", &format!("{BRIEF} -o card.h5"));
    card.mentions(&["note: --backend cpu would be about"]);
    assert_eq!(card.json()["backend"], "gpu");
    if best_adapter(&sandbox)["kind"] == "software" {
        let integrated = on("integrated", &format!("{BRIEF} -o cpu.h5"));
        integrated.mentions(&["CPU is quicker than the integrated GPU"]);
        for (file, backend) in [("cpu", "cpu"), ("card", "gpu")] {
            let resumed = on("integrated", &format!("resume {file}.h5 --t-end 0.02"));
            assert_eq!(resumed.json()["backend"], backend);
        }
    }
}

#[test]
fn a_job_keeps_to_the_card_that_its_scheduler_names() {
    let Some(sandbox) = sandbox() else { return };
    let given = |cards| {
        [
            ("KGDS_GPU_AS_HARDWARE", "1"),
            ("KGDS_GPU_VENDOR", "nvidia"),
            ("CUDA_VISIBLE_DEVICES", cards),
        ]
    };
    assert_eq!(chosen(&sandbox, &given(""), "")[0], "cpu");
    exits(&sandbox, 2, &given("-1"), "--backend gpu")
        .mentions(&["CUDA_VISIBLE_DEVICES", "no card"]);
    let listed = exits(&sandbox, 0, &given(""), "devices --json").json();
    assert_eq!(listed["adapters"][0]["withheld_by"], "CUDA_VISIBLE_DEVICES");
    let insisting = exits(&sandbox, 0, &given(""), &format!("{BRIEF} --adapter 0"));
    insisting.mentions(&["warning: --adapter names a card"]);
    let unmapped = exits(&sandbox, 0, &given("77"), &format!("{BRIEF} --backend gpu"));
    unmapped.mentions(&[
        "warning: CUDA_VISIBLE_DEVICES=77 cannot be followed",
        "--adapter",
    ]);
}

#[test]
fn an_accurate_card_whose_paths_round_differently_is_taken() {
    let Some(sandbox) = sandbox() else { return };
    let flags = "--backend gpu --grid 7 --t-end 0.1";
    let uneven = sandbox.run_with(&[("KGDS_GPU_BREAK", "last-bit")], flags);
    assert!(uneven.field("phi") != sandbox.run(flags).field("phi"));
    assert!(uneven.max_energy_error() < 1e-12);
}

#[test]
fn f32_comes_with_a_notice_and_a_tolerance_to_suit() {
    let Some(sandbox) = sandbox() else { return };
    let flags = format!("{BRIEF} --precision f32");
    let printed = sandbox.exits(0, &format!("{flags} --quiet --json"));
    printed.mentions(&["warning: f32 keeps 7 digits"]);
    assert_eq!(printed.json()["precision"], "f32");
    let refusal = sandbox.exits(2, &format!("{flags} --tolerance 1e-12"));
    refusal.mentions(&["1e-12", "rounding error of f32"]);
}

#[test]
fn the_self_check_catches_a_broken_shader() {
    let Some(sandbox) = sandbox() else { return };
    let broken = &[("KGDS_GPU_BREAK", "stencil"), ("KGDS_GPU_AS_HARDWARE", "1")];
    let refusal = exits(&sandbox, 2, broken, "--backend gpu -o refused.h5");
    refusal.mentions(&["failed its self-check", "a short run is off by"]);
    assert!(!sandbox.path("refused.h5").exists());

    let passed_over = exits(&sandbox, 0, broken, &format!("{BRIEF} --json"));
    passed_over.mentions(&["warning: ", "failed its self-check"]);
    assert_eq!(passed_over.json()["backend"], "cpu");

    // Only a compiler that does reassociate is broken by being allowed to.
    if best_adapter(&sandbox)["name"]
        .as_str()
        .unwrap()
        .contains("llvmpipe")
    {
        let refusal = exits(
            &sandbox,
            2,
            &[("KGDS_GPU_BREAK", "rounding")],
            "--precision f32x2",
        );
        refusal.mentions(&["its arithmetic is off by"]);
    }
}

#[test]
fn a_grid_beyond_the_devices_memory_is_refused() {
    let Some(sandbox) = sandbox() else { return };
    let small = &[("KGDS_GPU_MEMORY", "67108864")];
    let flags = "--backend gpu --t-end 0.001 -o large.h5 --grid";
    exits(&sandbox, 2, small, &format!("{flags} 200^3")).mentions(&["64.0 MiB", "fits"]);
    sandbox
        .exits(2, &format!("{flags} 100000^3"))
        .mentions(&["memory"]);
    assert!(!sandbox.path("large.h5").exists());
}

#[test]
fn a_misspelt_switch_is_refused() {
    let refusal = exits(
        &Sandbox::new(),
        2,
        &[("KGDS_GPU_PATH", "gird")],
        "--backend gpu",
    );
    refusal.mentions(&["KGDS_GPU_PATH", "gird", "resident or grid"]);
}
