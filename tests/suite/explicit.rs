//! `--stepper explicit`: its physics on both back ends, its limits, and the commands around it.

use crate::cross_check::{assert_agrees_with_plain_solver as assert_terms_agree, box_setup};
use crate::friedmann::violation;
use crate::models;
use crate::plain_solver::{Expansion, Setup};
use crate::potentials::{
    all_fields, assert_agrees_with_plain_solver, from_waves, line_of, plain_from_waves,
};
use crate::support::{Run, Sandbox, backends, bits, gpu_wanted, largest, relative_difference};
use crate::waves::assert_spectra_agree;

fn explicit(time_order: u32, setup: Setup) -> Setup {
    Setup {
        explicit: true,
        time_order,
        ..setup
    }
}

/// One of each kind, with a clock.
const EXPANSIONS: [(Expansion, f64); 5] = [
    (Expansion::DeSitter, 0.0),
    (Expansion::PowerLaw(1.0 / 3.0), 1.0),
    (Expansion::Friedmann(2.0), 0.0),
    (Expansion::Friedmann(2.0), 1.0),
    (Expansion::Friedmann(2.0), 0.5),
];

pub fn devices() -> Vec<&'static str> {
    let all = ["cpu", "gpu", "gpu --precision f32x2", "gpu --precision f32"];
    all[..if gpu_wanted() { 4 } else { 1 }].to_vec()
}

#[test]
fn the_built_in_terms_agree_with_the_plain_solver() {
    let rich = Setup {
        powers: vec![(0.75, 2), (0.1, 7)],
        cosine: Some((3.0, 0.4)),
        sites: [3, 1, 2],
        space_order: 4,
        ..box_setup("1", 2, 0.0)
    };
    for (order, setup) in [
        (2, box_setup("2", 3, 0.5)),
        (4, box_setup("1", 4, -0.5)),
        (6, rich),
    ] {
        assert_terms_agree(&explicit(order, setup));
    }
}

#[test]
fn every_model_and_expansion_agrees_with_the_plain_solver() {
    for (index, model) in models::ALL.into_iter().enumerate() {
        let (expansion, clock) = EXPANSIONS[index % EXPANSIONS.len()];
        let setup = Setup {
            expansion,
            clock,
            hubble: 0.6,
            sites: [[7, 3, 4], [16, 1, 1], [1, 9, 5]][index % 3],
            lengths: [2.0, 1.5, 1.7],
            space_order: [2, 4][index % 2],
            ..line_of(model)
        };
        assert_agrees_with_plain_solver(&explicit([4, 6, 2, 4][index % 4], setup));
    }
}

#[test]
fn the_waves_agree_with_the_plain_solver() {
    let driven = Setup {
        expansion: Expansion::Friedmann(2.0),
        sites: [5, 3, 4],
        lengths: [2.0, 1.5, 1.7],
        ..line_of(models::PREHEATING)
    };
    for backend in backends() {
        assert_spectra_agree(&explicit(2, box_setup("1", 3, 0.5)), Some(1.5), backend);
        assert_spectra_agree(&explicit(4, driven.clone()), Some(2.0), backend);
    }
}

#[test]
fn each_order_holds_against_continuous_time_for_the_fields_and_the_balance() {
    let sandbox = Sandbox::new();
    // The last clock has no parabola in a power of a.
    for (expansion, clock) in EXPANSIONS
        .into_iter()
        .chain([(Expansion::Friedmann(4.0), 3.0)])
    {
        let base = Setup {
            expansion,
            clock,
            hubble: 0.6,
            ..line_of(models::PREHEATING)
        };
        let mut exact = plain_from_waves(&base);
        exact.integrate(1.0, 8000);
        for (order, steps) in [(2, 50), (4, 20), (6, 10)] {
            for backend in backends() {
                let [coarse, fine] = [steps, 2 * steps].map(|steps| {
                    let setup = explicit(
                        order,
                        Setup {
                            dt: 1.0 / steps as f64,
                            ..base.clone()
                        },
                    );
                    let run = sandbox.run(&format!(
                        "{} --backend {backend}",
                        from_waves(&setup, steps)
                    ));
                    [
                        relative_difference(&all_fields(&run, &setup, ""), &exact.phi),
                        run.max_energy_error(),
                    ]
                });
                for measured in [0, 1].map(|index| (coarse[index] / fine[index]).log2()) {
                    let excess = measured - f64::from(order);
                    assert!(
                        (-0.4..0.9).contains(&excess),
                        "{coarse:?}, {fine:?} for {order} on {backend}: {expansion:?}, {clock}"
                    );
                }
            }
        }
    }
}

#[test]
fn cosmic_time_is_as_accurate_as_the_step() {
    for backend in backends() {
        let sandbox = Sandbox::new();
        // 3M²H² = V gives H = ½, and so a = 1/(1 − τ/2).
        let run = sandbox.run(&format!(
            "--grid 1 --phi 0 --potential 3 --expansion friedmann --planck-mass 2 --clock conformal \
             --stepper explicit --time-order 6 --dt 0.02 --t-end 1.5 --backend {backend}"
        ));
        for (name, expected) in [
            ("scale_factor", 4.0),
            ("hubble", 0.5),
            ("cosmic_time", 2.0 * 4f64.ln()),
        ] {
            assert!(
                (run.last(name) / expected - 1.0).abs() < 1e-10,
                "{name} on {backend}"
            );
        }
    }
}

#[test]
fn the_energy_does_not_drift_over_the_papers_million_steps() {
    let sandbox = Sandbox::new();
    for (order, allowed) in [(2, 3e-3), (4, 1e-7), (6, 1e-10)] {
        let flags = format!(
            "--form 2 --p 6 --stepper explicit --dt 0.001 --time-order {order} --backend cpu --force -o run.h5"
        );
        let printed = sandbox.exits(0, &flags);
        assert!(
            printed.stdout.contains("it falls with the step")
                && !printed.stderr.contains("warning")
        );
        assert!(
            sandbox.open("run.h5").max_energy_error() < allowed,
            "{order}"
        );
    }
    // At p = 6 the energy moves to short waves, whose error is larger. At p = 3 it stays where it is.
    for order in [2, 4] {
        let run = sandbox.run(&format!(
            "--stepper explicit --dt 0.001 --time-order {order} --backend cpu"
        ));
        let errors = run.series("energy_error");
        let [early, late] = [&errors[..300], &errors[700..]].map(largest);
        assert!(late < 1.2 * early, "{order}: {early:e}, {late:e}");
    }
}

#[track_caller]
fn assert_same(actual: &Run, expected: &Run, what: &str) {
    for name in ["phi", "psi"] {
        assert!(
            bits(&actual.field(name)) == bits(&expected.field(name)),
            "{name}: {what}"
        );
    }
}

/// Its tails underflow, and lie beside exact zeros.
const PULSE: &str = "--phi 'r2 = (x - 2)^2 + (y - 2)^2 + (z - 2)^2; exp(-30*r2)*(r2 < 3)' --length 4 --stepper explicit";

#[test]
fn stops_restarts_blocks_and_threads_change_no_bit() {
    for (case, devices) in [
        (
            "--grid 9x8x16 --time-order 4 --hubble 0.5 --gravitational-waves --planck-mass 1",
            devices(),
        ),
        (
            "--grid 9x8x16 --expansion friedmann --clock conformal --planck-mass 0.1",
            devices(),
        ),
        // These have several tiles, and fuse their stages.
        (
            "--grid 260x160x7 --time-order 4 --hubble 0.5 --space-order 4",
            vec!["cpu"],
        ),
        ("--grid 130x81x7 --gravitational-waves", vec!["cpu"]),
        ("--grid 260x160x7 --expansion friedmann", vec!["cpu"]),
        (
            "--grid 401x350 --form 1 --space-order 4 --cosine 1",
            vec!["cpu"],
        ),
    ] {
        let dt = 0.005;
        for device in devices {
            let sandbox = Sandbox::new();
            let is_a_plane = case.contains("401x350");
            let pulse = PULSE.replace("(z - 2)^2", if is_a_plane { "0" } else { "(z - 2)^2" });
            let flags = format!("{pulse} {case} --dt {dt} --backend {device}");
            let [part, end] = [5.0, 14.0].map(|steps| steps * dt);
            let whole = sandbox.run(&format!(
                "{flags} --t-end {end} --series-every 1 --snapshot-every 1 --threads 3"
            ));
            sandbox.exits(
                0,
                &format!("{flags} --t-end {part} --series-every {dt} --threads 1 -o run.h5"),
            );
            assert_same(
                &sandbox.run(&format!("branch run.h5 --t-end {end}")),
                &whole,
                &flags,
            );
            sandbox.exits(0, &format!("resume run.h5 --t-end {end}"));
            let resumed = sandbox.open("run.h5");
            assert_same(&resumed, &whole, &flags);
            assert_eq!(
                resumed.last("energy_error"),
                whole.last("energy_error"),
                "{flags}"
            );
            if device != "cpu" {
                let cut = sandbox.run_with(
                    &[("KGDS_GPU_MAX_BINDING", "62000")],
                    &format!("{flags} --t-end {end}"),
                );
                assert_same(&cut, &whole, &flags);
            }
        }
    }
}

/// The first lattice has two tiles. Its mirror image in y = z has one.
#[test]
fn tiles_give_what_a_whole_plane_does() {
    for case in [
        "--hubble 0.5 --time-order 4",
        "--hubble 0.5 --form 1 --space-order 4 --cosine 1",
        "--expansion friedmann --space-order 4",
        "--expansion friedmann --xi phi=0.1 --gravitational-waves --gw-source staggered",
    ] {
        let [tiled, whole] = ["259x160x11", "259x11x160"].map(|grid| {
            let sandbox = Sandbox::new();
            let run = sandbox.run(&format!(
                "--phi 'exp(sin(pi*y/2 + 1) + sin(pi*z/2 + 1))*cos(pi*x/2)/9' --length 4 --grid {grid} {case} \
                 --stepper explicit --dt 0.005 --t-end 0.05 --series-every 1 --backend cpu --threads 2"
            ));
            let waves = case.contains("waves").then(|| run.spectrum("gw_power").iter().sum());
            let series = ["energy", "phi_rms", "phi_max"].map(|series| run.last(series));
            series.into_iter().chain(waves).collect::<Vec<f64>>()
        });
        for (actual, expected) in tiled.iter().zip(&whole) {
            assert!(
                (actual / expected - 1.0).abs() < 1e-11,
                "{case}: {tiled:?} and {whole:?}"
            );
        }
    }
}

#[test]
fn fields_of_any_size_keep_their_digits_as_they_grow_and_decay() {
    for case in [
        "--phi '1e-50*cos(2*pi*x)*sin(2*pi*(y + z) + 1)' --gravitational-waves --grid 4^3 --t-end 1",
        "--amplitude 1e40 --lambda 0 --grid 8 --t-end 1",
        "--amplitude 1 --hubble 1 --mass 2 --grid 8 --t-end 150",
        "--phi 0 --psi 1e-30 --mass-squared -9 --lambda 0 --grid 2 --t-end 60",
        "--phi 1e-30 --planck-mass 1e-30 --expansion friedmann --grid 2 --t-end 30",
    ] {
        let sandbox = Sandbox::new();
        let run = |device| {
            sandbox.run(&format!("{case} --stepper explicit --time-order 4 --dt 0.05 --series-every 10 --backend {device}"))
        };
        let expected = run("cpu");
        for (device, allowed) in devices().into_iter().zip([0.0, 1e-11, 1e-10, 3e-3]).skip(1) {
            let found = run(device);
            let mut differences = Vec::from(
                ["phi", "psi"]
                    .map(|name| relative_difference(&found.field(name), &expected.field(name))),
            );
            if case.contains("waves") {
                differences.push(relative_difference(
                    &found.spectrum("gw_power"),
                    &expected.spectrum("gw_power"),
                ));
            }
            assert!(
                largest(&differences) < allowed,
                "{differences:?}: {case} on {device}"
            );
        }
    }
}

#[test]
fn an_unstable_step_is_refused_with_the_longest_that_works() {
    for (flags, cause) in [
        (
            "--grid 8^3 --amplitude 0.1 --time-order 2",
            "for this lattice.",
        ),
        ("--grid 16 --lambda 0 --mass 40 --time-order 4", "together"),
        (
            "--grid 1 --lambda 0 --mass 40 --time-order 6",
            "curvature of the potential",
        ),
    ] {
        let (sandbox, flags) = (
            Sandbox::new(),
            format!("{flags} --stepper explicit --backend cpu --t-end 2"),
        );
        let printed = sandbox.exits(2, &format!("{flags} --dt 0.2"));
        printed.mentions(&[cause]);
        sandbox
            .exits(2, &format!("{flags} --dt 0.2 --dry-run"))
            .mentions(&[cause]);
        sandbox
            .exits(2, &format!("converge {flags} --dt 0.2"))
            .mentions(&["would be unstable"]);
        assert_eq!(sandbox.path("").read_dir().unwrap().count(), 0);
        let named = printed.stderr.split("works is --dt ").nth(1).unwrap();
        let longest: f64 = named.split(',').next().unwrap().parse().unwrap();
        // So near the limit, the energy's error may end the run, but nothing grows.
        sandbox
            .command(
                &format!("{flags} --dt {longest} --t-end 20 -o run.h5").replace("--t-end 2 ", ""),
            )
            .output()
            .unwrap();
        assert!(largest(&sandbox.open("run.h5").series("phi_rms")) < 10.0);
        sandbox.exits(2, &format!("{flags} --dt {}", 1.02 * longest));
    }
    for (flags, words) in [
        (
            "--stepper implicit --time-order 6",
            "only --stepper explicit",
        ),
        ("--stepper explicit --space-order 6", "2 or 4"),
        ("--stepper explicit --form 3", "no explicit step"),
        ("--stepper explicit --tolerance 1e-6", "no effect"),
        ("--stepper explicit --max-iterations 5", "no effect"),
    ] {
        Sandbox::new().exits(2, flags).mentions(&[words]);
    }
}

#[test]
fn a_run_that_turns_unstable_names_the_cause_and_can_be_branched() {
    for backend in backends() {
        for (flags, cause) in [
            (
                "--grid 16 --hubble -1 --amplitude 0.01 --dt 0.02 --t-end 2",
                "light has come to cross a cell",
            ),
            (
                "--grid 1 --phi 0.1 --lambda 0 --mass 5 --expansion power-law --hubble 1 --clock conformal --time-order 4 --dt 0.05 --t-end 30",
                "unstable for the curvature",
            ),
            (
                "--grid 8 --length 8 --phi 0 --psi 3000 --dt 0.05 --t-end 2 --series-every 1",
                "unstable",
            ),
        ] {
            let sandbox = Sandbox::new();
            let printed = sandbox.exits(
                1,
                &format!("{flags} --stepper explicit --backend {backend} --json -o run.h5"),
            );
            printed.mentions(&[cause, "kgds-gpu branch"]);
            assert!(printed.json()["failed_at"].as_f64().unwrap() > 0.0);
            let branch = sandbox.run("branch run.h5 --dt 0.001 --time-order 4 --backend cpu");
            assert!(branch.max_energy_error() < 1e-3);
        }
    }
}

#[test]
fn a_large_error_gets_one_warning_and_a_field_cannot_leave_its_domain_in_silence() {
    let sandbox = Sandbox::new();
    let printed = sandbox.exits(
        0,
        "--grid 32 --noise vacuum --phi 0 --stepper explicit --dt 0.015 --t-end 5 --backend cpu",
    );
    assert_eq!(
        printed.stderr.matches("it measures the step, so").count(),
        1
    );
    for device in devices() {
        let flags = format!(
            "--potential 'sqrt(phi)' --phi 1 --grid 4 --stepper explicit --dt 0.01 --t-end 5 --backend {device}"
        );
        sandbox
            .exits(1, &flags)
            .mentions(&["domain of --potential"]);
    }
}

#[test]
fn it_works_in_converge_and_sweep_and_hands_a_true_constraint_to_a_conserving_branch() {
    let sandbox = Sandbox::new();
    let study = sandbox
        .exits(
            0,
            "converge --stepper explicit --time-order 6 --grid 16 --dt 0.025 --levels 3 --json",
        )
        .json();
    assert!(
        study["expected_order"] == 6 && study["order"].as_f64().unwrap() > 5.5,
        "{study}"
    );
    let flags = "--grid 16 --length 8 --amplitude 1 --expansion friedmann --dt 0.05 --t-end 1";
    let sweep = sandbox
        .exits(
            0,
            &format!("sweep {flags} --stepper implicit,explicit --json -o runs"),
        )
        .json();
    assert_eq!(sweep["runs"][1]["stepper"], "explicit");
    let file = format!("runs/{}", sweep["runs"][1]["file"].as_str().unwrap());
    let parent = sandbox.open(&file);
    assert!(violation(&parent) > 1e-5);
    assert!(
        violation(&sandbox.run(&format!("branch {file} --stepper implicit --t-end 2"))) < 1e-13
    );
}
