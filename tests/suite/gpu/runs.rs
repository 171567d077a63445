//! Whole runs: long ones, interrupted ones, and many at once.

use super::*;
use crate::support::relative_difference;

#[test]
fn a_lost_device_fails_the_run_and_resuming_finishes_it_exactly() {
    let Some(sandbox) = sandbox() else { return };
    for (path, precision) in [("resident", "f32x2"), ("grid", "auto")] {
        let flags = format!(
            "--backend gpu --precision {precision} --grid 8 --hubble 1 --t-end 0.3 --series-every 0.01 --snapshot-every 0.1"
        );
        let on_path = ("KGDS_GPU_PATH", path);
        let losing = [on_path, ("KGDS_GPU_LOSE_DEVICE_AT", "155")];
        let printed = exits(&sandbox, 1, &losing, &format!("{flags} -o {path}.h5"));
        printed.mentions(&["device was lost", "resume"]);
        assert!(!printed.stderr.contains("panic"));
        let run = sandbox.open(&format!("{path}.h5"));
        assert_eq!(run.last("step"), 150.0);

        exits(&sandbox, 0, &[on_path], &format!("resume {path}.h5"));
        assert_same_runs(&run, &sandbox.run_with(&[on_path], &flags));
    }
}

#[test]
fn f32x2_keeps_the_energy_balance_through_a_long_expansion() {
    let Some(sandbox) = sandbox() else { return };
    let flags = "--grid 8 --hubble 1 --dt 0.005 --t-end 60";
    let run = sandbox.run(&format!("{flags} --precision f32x2"));
    assert!(run.max_energy_error() < 1e-11, "{}", run.max_energy_error());
    let cpu = sandbox.run(&format!("{flags} --backend cpu"));
    for field in ["phi", "psi"] {
        assert!(relative_difference(&run.field(field), &cpu.field(field)) < 1e-9);
    }
}

#[test]
fn a_sweep_shares_dispatches_between_forms_and_equals_the_single_runs() {
    let Some(sandbox) = sandbox() else { return };
    let common = "--backend gpu --grid 7 --t-end 3 --snapshot-every 3";
    let sweep = format!("sweep {common} --form 1,2 --p 3,6 --hubble 0,0.1 -o runs");
    let printed = exits(&sandbox, 0, &[("RUST_LOG", "kgds_gpu=debug")], &sweep);
    let gang_size = |line: &str| {
        let (before, _) = line.split_once(" runs in one dispatch")?;
        before.rsplit(' ').next()?.parse::<usize>().ok()
    };
    // Each of the runs differs from all the others in its form, p or H.
    assert!(printed.stderr.lines().filter_map(gang_size).max().unwrap() > 1);

    let mut files: Vec<_> = std::fs::read_dir(sandbox.path("runs"))
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.extension().is_some_and(|extension| extension == "h5"))
        .collect();
    files.sort();
    assert_eq!(files.len(), 8);
    for file in [&files[0], &files[7]] {
        let ganged = Run::open(file);
        let config: hdf5::types::VarLenUnicode =
            ganged.file().attr("config").unwrap().read_scalar().unwrap();
        std::fs::write(sandbox.path("single.toml"), config.as_str()).unwrap();
        assert_same_runs(&ganged, &sandbox.run("--config single.toml"));
    }
}

#[test]
#[ignore = "a million steps at each precision take minutes; run it after changing the solve"]
fn the_papers_run_does_not_drift() {
    let Some(sandbox) = sandbox() else { return };
    for (precision, allowed) in [("f32x2", 1e-11), ("f64", 2e-13)] {
        let run = sandbox.run(&format!(
            "--backend gpu --precision {precision} --form 2 --p 6"
        ));
        let error = run.max_energy_error();
        println!("{precision}: {error:.1e}");
        assert!(error <= allowed, "{precision}: {error:e}");
    }
}
