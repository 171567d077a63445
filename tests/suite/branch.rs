//! `kgds-gpu branch`: going on from an earlier run with other settings.

mod files;
mod grids;
mod hubble;

use crate::support::{Run, Sandbox, backends, bits, relative_difference};

const WAVE: &str =
    "--grid 32 --length 8 --phi 'cos(4*pi*x/Lx)' --hubble 0.5 --mass 0 --lambda 0 --dt 0.01";
const ROUGH: &str = "--grid 7x6x5 --hubble 0.3 --dt 0.01 --noise vacuum --noise-amplitude 0.1 --amplitude 1 \
    --series-every 0.03 --snapshot-every 0.05 --spectrum-every 0.07";

fn with_parent(flags: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.exits(0, &format!("{flags} -o parent.h5"));
    sandbox
}

#[track_caller]
fn assert_same_fields(actual: &Run, expected: &Run) {
    for field in ["phi", "psi"] {
        assert_eq!(bits(&actual.field(field)), bits(&expected.field(field)));
    }
}

#[track_caller]
fn assert_times(actual: &[f64], expected: &[f64]) {
    assert!(relative_difference(actual, expected) < 1e-15, "{actual:?}");
}

#[test]
fn an_expanding_wave_goes_on_as_it_does_with_resume() {
    let sandbox = with_parent(&format!("{WAVE} --t-end 2 --backend cpu"));
    let printed = sandbox.exits(0, "branch parent.h5 --t-end 4 -o branch.h5");
    assert!(!printed.stderr.contains("warning"), "{}", printed.stderr);
    sandbox.exits(0, "resume parent.h5 --t-end 4");
    let branch = sandbox.open("branch.h5");
    assert!((branch.field("phi")[0] - 0.014_895_477_272_314_5).abs() < 1e-15);
    assert_same_fields(&branch, &sandbox.open("parent.h5"));
}

#[test]
fn an_unchanged_branch_has_the_bits_of_a_straight_run_from_any_state() {
    for backend in backends() {
        let flags = format!("{ROUGH} --time-order 4 --backend {backend}");
        let sandbox = with_parent(&format!("{flags} --t-end 0.13"));
        let straight = sandbox.run(&format!("{flags} --t-end 0.22"));
        let branch = sandbox.run("branch parent.h5 --t-end 0.22");
        assert_same_fields(&branch, &straight);
        assert_times(&branch.series("t"), &[0.13, 0.15, 0.18, 0.21, 0.22]);
        assert_times(&branch.values("fields/t"), &[0.13, 0.15, 0.2, 0.22]);
        assert_times(&branch.values("spectra/t"), &[0.13, 0.14, 0.21, 0.22]);
        assert!(branch.max_energy_error() < 1e-13);

        let earlier = sandbox.run("branch parent.h5 --from 0.1 --t-end 0.22 --snapshot-every 1");
        assert_same_fields(&earlier, &straight);
        assert_times(&earlier.values("fields/t"), &[0.1, 0.22]);
    }
}

/// φ̈ + 3Hφ̇ + ω²φ = 0 over `time`, where ω > 3|H|/2.
fn damped([phi, velocity]: [f64; 2], hubble: f64, omega: f64, time: f64) -> [f64; 2] {
    let rate = 1.5 * hubble;
    let frequency = (omega * omega - rate * rate).sqrt();
    let ((sin, cos), decay) = ((frequency * time).sin_cos(), (-rate * time).exp());
    [
        decay * (phi * cos + (velocity + rate * phi) / frequency * sin),
        decay * (velocity * cos - (omega * omega * phi + rate * velocity) / frequency * sin),
    ]
}

#[test]
fn a_chain_of_branches_with_other_steps_masses_and_rates_follows_the_exact_solution() {
    for backend in backends() {
        let sandbox = Sandbox::new();
        let first = "--grid 2 --phi 1 --lambda 0 --mass 2 --hubble 0.8 --time-order 4 --dt 0.01";
        sandbox.exits(0, &format!("{first} --t-end 1 --backend {backend} -o 0.h5"));
        let (mut state, mut e_folds) = (damped([1.0, 0.0], 0.8, 2.0, 1.0), 0.8);
        // The second leg's steps do not lead back to t = 0.
        let legs = [
            (0.8, 2.0, 0.005),
            (-0.4, 3.0, 1.0 / 128.5),
            (0.0, 1.0, 0.01),
        ];
        let mut t = 1.0;
        for (index, (hubble, mass, dt)) in legs.into_iter().enumerate() {
            let (time, name) = (100.0 * dt, format!("{}.h5", index + 1));
            let flags = format!(
                "--hubble {hubble} --mass {mass} --dt {dt} --t-end {}",
                t + time
            );
            let printed = sandbox.exits(0, &format!("branch {index}.h5 {flags} -o {name}"));
            assert!(!printed.stderr.contains("rounded up"), "{}", printed.stderr);
            let run = sandbox.open(&name);
            assert_times(&[run.series("t")[0], run.last("t")], &[t, t + time]);
            (state, e_folds, t) = (
                damped(state, hubble, mass, time),
                e_folds + hubble * time,
                t + time,
            );
            let found = [
                run.field("phi")[0],
                run.field("psi")[0] / (3.0 * e_folds).exp(),
            ];
            assert!(
                relative_difference(&found, &state) < 1e-6,
                "{found:?} {state:?}"
            );
            assert!(run.max_energy_error() < 1e-13);
        }
    }
}

#[test]
fn waves_keep_their_redshift_when_the_expansion_stops() {
    for backend in backends() {
        let sandbox = with_parent(&format!("{WAVE} --t-end 2 --backend {backend}"));
        let run = sandbox.run("branch parent.h5 --hubble 0 --dt 0.02 --time-order 4 --t-end 4");
        let (parent, a) = (sandbox.open("parent.h5"), 1f64.exp());
        let start = [parent.field("phi")[0], parent.field("psi")[0] / a.powi(3)];
        // Form II's Laplacian gives a wave of number k the frequency 2 sin(k dx/2)/dx.
        let omega = 8.0 * (std::f64::consts::PI / 16.0).sin() / a;
        assert!((run.field("phi")[0] - damped(start, 0.0, omega, 2.0)[0]).abs() < 1e-8);
    }
}

#[test]
fn a_branch_is_resumed_and_branched_without_its_parent() {
    let sandbox = with_parent(&format!("{ROUGH} --t-end 0.13 --backend cpu"));
    let branch = "branch parent.h5 --dt 0.004 --hubble 0.1 --grid 8x6x4 --form 1 --cosine 2";
    let straight = sandbox.run(&format!("{branch} --t-end 0.33"));
    sandbox.exits(0, &format!("{branch} --t-end 0.13 -o pieces.h5"));
    std::fs::remove_file(sandbox.path("parent.h5")).unwrap();
    sandbox.exits(0, "resume pieces.h5 --t-end 0.214");
    assert_same_fields(&sandbox.run("branch pieces.h5 --t-end 0.33"), &straight);
    sandbox.exits(0, "resume pieces.h5 --t-end 0.33");
    assert_same_fields(&sandbox.open("pieces.h5"), &straight);
}

#[test]
fn compare_and_plot_line_a_branch_up_with_its_parent() {
    let cadences = "--series-every 0.1 --snapshot-every 0.3 --backend cpu";
    let sandbox = with_parent(&format!("{WAVE} --t-end 2 {cadences}"));
    for (flags, most) in [("", 1e-14), ("--dt 0.0025", 1e-4)] {
        sandbox.exits(
            0,
            &format!("branch parent.h5 --from 0.9 {flags} -o b.h5 --force"),
        );
        let found = sandbox.exits(0, "compare parent.h5 b.h5 --json").json();
        assert_eq!([&found["rows"], &found["snapshots"]], [12, 5]);
        let all = ["fields", "series"].map(|group| found[group].as_array().unwrap().clone());
        for each in all.concat() {
            let is_effort = each["name"] == "iterations" && !flags.is_empty();
            assert!(
                is_effort || each["absolute"].as_f64().unwrap() < most * 100.0,
                "{each}"
            );
        }
    }
    sandbox.exits(0, "branch parent.h5 --t-end 2.5 -o late.h5");
    sandbox.exits(0, "plot parent.h5 late.h5 -o both.svg");
    let labels = |files: &str| {
        sandbox.exits(0, &format!("plot {files} --kind map -o map.svg --force"));
        std::fs::read_to_string(sandbox.path("map.svg")).unwrap()
    };
    assert!(labels("late.h5").contains("2.3"));
    assert!(!labels("parent.h5").contains(">2.3<"));
}

#[test]
fn what_cannot_apply_is_refused_with_the_reason() {
    let sandbox = with_parent(&format!(
        "{ROUGH} --t-end 0.1 --space-order 4 --backend cpu"
    ));
    std::fs::write(sandbox.path("seed.toml"), "seed = 5").unwrap();
    let before = std::fs::read(sandbox.path("parent.h5")).unwrap();
    for (flags, reason) in [
        ("--phi 1", "no initial data"),
        ("--noise vacuum", "no initial data"),
        ("--initial parent.h5", "no initial data"),
        ("--config seed.toml", "seed = 5"),
        ("--length 2", "keeps its parent's box"),
        ("--t-end 0.05", "starts later, at t = 0.1"),
        ("--from 0.07", "--from 0.05 or 0.1"),
        ("--from 7", "--from 0.1"),
        ("--form 3", "space_order = 4"),
        ("--hubble 100 --t-end 10", "2.43"),
        ("--dt 1e-90 --t-end 1", "steps"),
    ] {
        let arguments = format!("branch parent.h5 {flags} -o new.h5");
        sandbox.exits(2, &arguments).mentions(&[reason]);
        assert!(!sandbox.path("new.h5").exists());
    }
    let replacing = sandbox.exits(2, "branch parent.h5 --t-end 1 -o ./parent.h5 --force");
    replacing.mentions(&["both an input and the output"]);
    let idle = sandbox.exits(0, "branch parent.h5 -o new.h5");
    idle.mentions(&["takes no step", "--t-end"]);
    sandbox
        .exits(2, "resume parent.h5 --dt 0.1")
        .mentions(&["branch"]);
    assert_eq!(std::fs::read(sandbox.path("parent.h5")).unwrap(), before);
}
