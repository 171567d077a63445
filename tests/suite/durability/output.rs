//! What a run writes, and what it leaves alone.

use super::{AT_ONCE, CASE, assert_same_run, attribute, bytes, files, recorded};
use crate::support::{Sandbox, backends, bits, largest};

const BLOW_UP: &str = "--grid 4 --lambda -1 --phi 4 --t-end 1 --series-every 0.01";

#[test]
fn rows_fall_on_each_cadence_and_on_the_last_step() {
    let sandbox = Sandbox::new();
    let summary = sandbox
        .exits(0, &format!("{CASE} --t-end 0.7 -o run.h5 --json"))
        .json();
    let run = sandbox.open("run.h5");
    let series: Vec<f64> = (0..70).step_by(4).chain([70]).map(f64::from).collect();
    assert_eq!(run.series("step"), series);
    assert_eq!(
        run.series("t"),
        series.iter().map(|step| step * 0.01).collect::<Vec<_>>()
    );
    assert_eq!(run.values("fields/step"), [0.0, 25.0, 50.0, 70.0]);
    assert_eq!(run.values("spectra/step"), [0.0, 30.0, 60.0, 70.0]);
    assert_eq!(summary["max_energy_error"], run.max_energy_error());

    let phi = run.field("phi");
    let rms = (phi.iter().map(|phi| phi * phi).sum::<f64>() / phi.len() as f64).sqrt();
    assert!((run.last("phi_rms") - rms).abs() < 1e-13);
    assert_eq!(run.last("phi_max").max(-run.last("phi_min")), largest(&phi));
    assert_eq!(files(&sandbox), ["run.h5", "run.xdmf"]);
}

#[test]
fn the_stored_config_repeats_the_run() {
    let sandbox = Sandbox::new();
    sandbox.exits(3, &format!("{CASE} --t-end 0.7 {AT_ONCE} -o first.h5"));
    std::fs::write(
        sandbox.path("again.toml"),
        attribute(&sandbox.open("first.h5"), "config"),
    )
    .unwrap();
    assert_same_run(
        &sandbox.run("--config again.toml"),
        &sandbox.run(&format!("{CASE} --t-end 0.7")),
    );
}

#[test]
fn thinned_snapshots_hold_every_nth_site() {
    let sandbox = Sandbox::new();
    let whole = sandbox.run(&format!("{CASE} --t-end 0.3"));
    let thin = sandbox.run(&format!("{CASE} --t-end 0.3 --snapshot-stride 3"));
    let phi = whole.field("phi");
    let sites = [0, 3].into_iter().flat_map(|z| {
        [0, 3]
            .into_iter()
            .flat_map(move |y| [0, 3, 6].map(|x| x + 7 * (y + 6 * z)))
    });
    assert_eq!(
        thin.field("phi"),
        sites.map(|site| phi[site]).collect::<Vec<_>>()
    );
    assert_eq!(
        thin.values("fields/x"),
        [0, 3, 6].map(|index| whole.values("fields/x")[index])
    );
}

#[test]
fn a_snapshot_too_large_for_one_chunk_reads_back() {
    let sandbox = Sandbox::new();
    let run = sandbox.run(
        "--grid 2903x2901 --length 2903x2901 --phi 'x + 2903*y' --boundary periodic --lambda 0 --t-end 0 --backend cpu",
    );
    assert!(run.file().dataset("fields/phi").unwrap().chunk().unwrap()[2] < 2901);
    assert!(
        run.field("phi")
            .into_iter()
            .map(f64::round)
            .eq((0..2903 * 2901).map(f64::from))
    );
}

#[test]
fn an_ended_run_sheds_the_space_that_it_did_not_use() {
    let sandbox = Sandbox::new();
    let state_bytes = 16 * 64 * 64 * 32;
    sandbox.exits(
        0,
        "--grid 64x64x32 --t-end 0.002 --snapshot-every 1 --backend cpu -o done.h5",
    );
    assert!(bytes(&sandbox, "done.h5").len() < 2 * state_bytes + 300_000);
    sandbox.exits(
        0,
        "--grid 64x64x32 --t-end 0.002 --snapshot-every never --backend cpu -o bare.h5",
    );
    assert!(bytes(&sandbox, "bare.h5").len() < state_bytes + 300_000);
    sandbox.exits(
        1,
        "--grid 64x64x32 --max-iterations 1 --backend cpu -o failed.h5",
    );
    assert!(bytes(&sandbox, "failed.h5").len() < state_bytes + 400_000);
}

#[test]
fn a_blow_up_keeps_what_was_written() {
    for backend in backends() {
        let sandbox = Sandbox::new();
        let summary = sandbox
            .exits(
                1,
                &format!("{BLOW_UP} --backend {backend} -o run.h5 --json"),
            )
            .json();
        let run = sandbox.open("run.h5");
        assert_eq!(
            (attribute(&run, "status"), &summary["status"]),
            ("failed".into(), &"failed".into())
        );
        assert_eq!(summary["message"], attribute(&run, "message"));
        assert!((0.455..0.475).contains(&run.last("t")), "{}", run.last("t"));
        assert!(
            recorded(&run)
                .iter()
                .all(|(_, values)| largest(values).is_finite())
        );
    }
}

#[test]
fn a_bad_output_or_bad_data_leaves_nothing() {
    let sandbox = Sandbox::new();
    sandbox
        .exits(2, "-o missing/run.h5")
        .mentions(&["missing/run.h5", "no folder"]);
    sandbox
        .exits(2, "-o . --force")
        .mentions(&["not an ordinary file"]);
    sandbox.exits(2, "--phi 1/x -o run.h5");
    sandbox.exits(2, "--phi 1e200 --backend cpu -o run.h5");
    assert!(files(&sandbox).is_empty());
}

#[test]
fn an_older_file_stays_until_the_new_run_has_stepped() {
    let sandbox = Sandbox::new();
    sandbox.exits(0, "--t-end 0.01 -o run.h5");
    let older = bytes(&sandbox, "run.h5");
    sandbox
        .exits(2, "--t-end 0.02 -o run.h5")
        .mentions(&["run.h5", "--force"]);
    sandbox.exits(2, "--phi 1/x -o run.h5 --force");
    sandbox
        .exits(1, "--max-iterations 1 -o run.h5 --force")
        .mentions(&["untouched"]);
    assert!(bytes(&sandbox, "run.h5") == older);

    sandbox.exits(0, &format!("{CASE} --t-end 0.3 -o run.h5 --force"));
    assert_eq!(files(&sandbox), ["run.h5", "run.xdmf"]);
    assert_same_run(
        &sandbox.open("run.h5"),
        &sandbox.run(&format!("{CASE} --t-end 0.3")),
    );
}

#[test]
fn a_run_of_no_steps_replaces_an_older_file_with_one_row() {
    let sandbox = Sandbox::new();
    for backend in backends() {
        for snapshots in ["auto", "never"] {
            let flags = format!("--backend {backend} --snapshot-every {snapshots} --force");
            for (command, file) in [
                ("-o run.h5", "run.h5"),
                ("sweep --p 2,3 -o out", "out/p2.h5"),
            ] {
                sandbox.exits(0, &format!("{command} {flags} --t-end 0.002"));
                sandbox.exits(0, &format!("{command} {flags} --t-end 0"));
                assert_eq!(sandbox.open(file).series("t"), [0.0]);
            }
        }
    }
}

#[test]
fn unnamed_runs_and_side_files_overwrite_nothing() {
    let sandbox = Sandbox::new();
    let [first, second] = [(); 2].map(|()| sandbox.exits(0, "--t-end 0.01 --json").json());
    assert_ne!(first["output"], second["output"]);

    std::fs::write(sandbox.path("run.xdmf"), "mine").unwrap();
    sandbox
        .exits(0, "--t-end 0.01 -o run.h5")
        .mentions(&["run.xdmf"]);
    assert_eq!(bytes(&sandbox, "run.xdmf"), b"mine");
}

#[test]
fn an_earlier_run_gives_its_last_state_whatever_its_snapshots() {
    let sandbox = Sandbox::new();
    let earlier = "--grid 7x6x5 --hubble 0.5 --t-end 0.1 --backend cpu";
    let whole = sandbox.run(earlier);
    for snapshots in ["", "--snapshot-stride 2", "--snapshot-every never"] {
        sandbox.exits(0, &format!("{earlier} {snapshots} -o earlier.h5 --force"));
        let next =
            sandbox.run("--initial earlier.h5 --length 1 --hubble 0.5 --t-end 0 --backend cpu");
        assert_eq!(bits(&next.field("phi")), bits(&whole.field("phi")));
        let velocity = whole
            .field("psi")
            .into_iter()
            .map(|psi| psi * (-0.15_f64).exp());
        assert!(
            next.field("psi")
                .iter()
                .zip(velocity)
                .all(|(psi, expected)| (psi - expected).abs() < 1e-13)
        );
    }
}
