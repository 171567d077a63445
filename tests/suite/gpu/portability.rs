//! What other drivers and cards would do differently.

use super::*;
use crate::support::relative_difference;

const WAVE: &str =
    "--phi 'cos(2*pi*x)*sin(2*pi*y+1)+cos(4*pi*z)/3' --hubble 0.5 --dt 0.004 --t-end 0.02";

/// The resident path, and the whole-grid one across two buffers.
const SETUPS: [Environment; 2] = [
    &[("KGDS_GPU_PATH", "resident")],
    &[("KGDS_GPU_PATH", "grid"), ("KGDS_GPU_MAX_BINDING", "1700")],
];

fn flags() -> String {
    format!("--backend gpu --grid 7x3x12 {WAVE}")
}

#[test]
fn devices_check_passes_at_every_precision() {
    let Some(sandbox) = sandbox() else { return };
    let report = sandbox
        .exits(0, "devices --check --adapter 0 --json")
        .json();
    let adapter = &report["adapters"][0];
    for (precision, allowed) in [("f64", 1e-11), ("f32x2", 1e-10), ("f32", 1e-3)] {
        let checks = adapter["checks"].as_array().unwrap().iter();
        assert!(checks.clone().all(|check| check["paths_agree"] != false));
        let differences: Vec<_> = checks
            .filter(|check| check["precision"] == precision)
            .map(|check| check["difference"].as_f64().unwrap())
            .collect();
        let offered = adapter["precisions"]
            .as_array()
            .unwrap()
            .contains(&precision.into());
        assert_eq!(differences.len(), if offered { 14 } else { 0 });
        assert!(
            differences.iter().all(|&found| found <= allowed),
            "{differences:?}"
        );
    }
}

#[test]
fn default_limits_and_narrow_subgroups_give_the_same_fields() {
    let Some(sandbox) = sandbox() else { return };
    let expected = sandbox.run(&flags());
    let narrow = [
        ("KGDS_GPU_DEFAULT_LIMITS", "1"),
        ("LP_NATIVE_VECTOR_WIDTH", "128"),
    ];
    for setup in SETUPS {
        let run = sandbox.run_with(&[setup, &narrow].concat(), &flags());
        assert_same_fields(&run, &expected);
        assert!(relative_difference(&run.series("energy"), &expected.series("energy")) < 1e-13);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn the_vulkan_validation_layer_reports_nothing() {
    let Some(sandbox) = sandbox() else { return };
    let validating = [
        ("WGPU_VALIDATION", "1"),
        ("VK_LOADER_DEBUG", "layer"),
        ("RUST_LOG", "warn"),
    ];
    for setup in SETUPS {
        let printed = exits(&sandbox, 0, &[setup, &validating].concat(), &flags());
        let all = printed.stdout + &printed.stderr;
        assert!(
            all.contains("Insert instance layer \"VK_LAYER_KHRONOS_validation"),
            "the validation layer is not installed:\n{all}"
        );
        for sign in ["VUID", "VALIDATION [", "SYNC-HAZARD", "[wgpu"] {
            assert!(!all.contains(sign), "{all}");
        }
    }
}

#[test]
fn lattices_on_each_side_of_the_switch_take_their_path_and_match_the_cpu() {
    let Some(sandbox) = sandbox() else { return };
    let environment = [
        ("KGDS_GPU_DEFAULT_LIMITS", "1"),
        ("RUST_LOG", "kgds_gpu=debug"),
    ];
    for (grid, path) in [("34x30", "resident"), ("32x32", "whole-grid")] {
        let flags = format!("--grid {grid} {}", WAVE.replace("*z", "*y"));
        let arguments = format!("{flags} --backend gpu -o {grid}.h5");
        let printed = exits(&sandbox, 0, &environment, &arguments);
        // The self-check's lattice comes first.
        let (_, last_choice) = printed.stderr.rsplit_once("taking the ").unwrap();
        assert!(last_choice.starts_with(path), "{last_choice}");
        let cpu = sandbox.run(&format!("{flags} --backend cpu"));
        let gpu = sandbox.open(&format!("{grid}.h5"));
        assert!(relative_difference(&gpu.field("phi"), &cpu.field("phi")) < 1e-11);
    }
}
