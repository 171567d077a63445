//! An automatic step through records, stops and restarts, branches, sweeps and `converge`.

use std::f64::consts::PI;

use super::sound;
use crate::support::{Sandbox, backends, bits, relative_difference};

/// It rolls off a hilltop into a stiff valley, so that stretches are taken again.
const STIFFENING: &str =
    "--potential 'phi^8 - phi^2' --phi '0.01 + 0.005*cos(2*pi*x/Lx)' --grid 12 --length 6";

#[test]
fn records_fall_exactly_on_the_times_asked_for() {
    let sandbox = Sandbox::new();
    let (run, _) = sound(
        &sandbox,
        &format!(
            "{STIFFENING} --t-end pi --series-every 0.1 --snapshot-every 0.3 --spectrum-every 0.77"
        ),
    );
    for (group, hundredths) in [("series", 10), ("fields", 30), ("spectra", 77)] {
        let multiples = (0..315)
            .step_by(hundredths)
            .map(|count| f64::from(count) / 100.0);
        assert_eq!(
            run.values(&format!("{group}/t")),
            Vec::from_iter(multiples.chain([PI]))
        );
    }
}

#[test]
fn automatic_cadences_give_fifty_rows_at_times_that_a_sweep_shares() {
    let sandbox = Sandbox::new();
    for end in ["1e-3", "0.7", "7", "pi", "95"] {
        for other in ["", "--spectrum-every 1", "--snapshot-every 1e-4*0.7^-3"] {
            let (run, _) = sound(
                &sandbox,
                &format!(
                    "--grid 1 --phi 1 --t-end {end} {}",
                    other.replace("1e-4", end)
                ),
            );
            assert!((51..=101).contains(&run.series("t").len()), "{end} {other}");
        }
    }
    sandbox.exits(
        0,
        "sweep --phi 'cos(2*pi*x)' --grid 8,64 --mass 1,99 --t-end 3 -o runs",
    );
    let [calm, stiff] = ["grid8_mass-squared1", "grid64_mass-squared9801"].map(|name| {
        let mut files = std::fs::read_dir(sandbox.path("runs"))
            .unwrap()
            .map(|entry| entry.unwrap().file_name());
        let has_all = |file: &std::ffi::OsString| {
            let file = file.to_string_lossy();
            let parts = Vec::from_iter(file.trim_end_matches(".h5").split('_'));
            name.split('_').all(|part| parts.contains(&part))
        };
        sandbox.open(&format!("runs/{}", files.find(has_all).unwrap().display()))
    });
    assert_eq!(calm.series("t"), stiff.series("t"));
    assert!(stiff.last("step") > 2.0 * calm.last("step"));
}

#[test]
fn stopping_after_every_stretch_and_other_threads_change_no_bit() {
    let driven = "--expansion friedmann --planck-mass 3 --psi 2";
    let cases = [
        "",
        "--stepper implicit --hubble 0.1",
        &format!("--stepper pointwise {driven}"),
        "--damping 0.1 --stop-when phi_mean>0.9",
    ];
    for (index, scheme) in cases.iter().enumerate() {
        for backend in backends().into_iter().take(if index < 2 { 2 } else { 1 }) {
            let sandbox = Sandbox::new();
            let flags = format!(
                "{STIFFENING} {scheme} --t-end 5 --series-every 1.25 --snapshot-every 2.5 --accuracy 0.01 --backend {backend}"
            );
            let (straight, summary) = sound(&sandbox, &flags);
            let at_once = "--max-wall-time 0.000001s";
            sandbox.exits(3, &format!("{flags} {at_once} --threads 1 -o parts.h5"));
            let resume = || {
                sandbox
                    .command(&format!("resume parts.h5 {at_once}"))
                    .output()
                    .unwrap()
            };
            let starts = std::iter::repeat_with(resume)
                .take(40)
                .take_while(|output| output.status.code() == Some(3));
            assert!(starts.count() > 3, "{flags}");
            let resumed = sandbox.exits(0, "resume parts.h5 --json").json();
            for dataset in [
                "fields/phi",
                "fields/psi",
                "series/t",
                "series/dt",
                "series/energy_error",
            ] {
                assert!(
                    bits(&sandbox.open("parts.h5").values(dataset))
                        == bits(&straight.values(dataset)),
                    "{dataset}: {flags}"
                );
            }
            let [one, other] =
                [&resumed, &summary].map(|summary| summary["step_error"].as_f64().unwrap());
            assert!((one / other - 1.0).abs() < 1e-9, "{flags}");
        }
    }
}

#[test]
fn extensions_and_branches_match_a_straight_run_to_the_accuracy() {
    let sandbox = Sandbox::new();
    let case = "--phi '1 + cos(2*pi*x/Lx)' --grid 16 --length 8 --expansion power-law --hubble 0.3 --accuracy 1e-6";
    for (stepper, first_end) in [("explicit", 2.345), ("implicit", 2.0), ("pointwise", 0.0)] {
        let case = format!("{case} --stepper {stepper}");
        let (straight, _) = sound(&sandbox, &format!("{case} --t-end 6"));
        sandbox.exits(0, &format!("{case} --t-end {first_end} -o part.h5 --force"));
        for command in [
            "branch part.h5 --t-end 6 -o next.h5 --force",
            "branch part.h5 --t-end 6 --from 0 --dt 1e-4 -o next.h5 --force",
            "branch next.h5 --from 3 --accuracy 1e-6 -o last.h5 --force",
            "resume part.h5 --t-end 6",
        ] {
            let summary = sandbox.exits(0, &format!("{command} --json")).json();
            let run = sandbox.open(summary["output"].as_str().unwrap());
            assert!(
                relative_difference(&run.field("phi"), &straight.field("phi")) < 5e-6,
                "{stepper}: {command}"
            );
            assert!(
                run.last("t") == 6.0 && (stepper == "explicit" || run.max_energy_error() < 1e-12),
                "{stepper}: {command}"
            );
        }
        assert!(sandbox.open("part.h5").series("t").contains(&first_end));
    }
}

#[test]
fn a_dry_run_foresees_the_steps_and_the_config_repeats_them() {
    let sandbox = Sandbox::new();
    let flags = "--mass 300 --lambda 0 --grid 1 --phi 1 --t-end 1";
    let foreseen = sandbox.exits(0, &format!("{flags} --dry-run --json"));
    foreseen.mentions(&["first step", "steps"]);
    let printed = sandbox.exits(0, &format!("{flags} -o run.h5"));
    printed.mentions(&["explicit", "accuracy of 1e-3", "first step"]);
    assert!(
        printed.stdout.contains("step error")
            && sandbox
                .exits(0, "info run.h5")
                .stdout
                .contains("step error")
    );
    let run = sandbox.open("run.h5");
    assert_eq!(foreseen.json()["first_step"], run.series("dt")[0]);
    assert!(
        (foreseen.json()["expected_steps"].as_f64().unwrap() / run.last("step") - 1.0).abs() < 0.3
    );

    std::fs::write(
        sandbox.path("again.toml"),
        sandbox.exits(0, "info run.h5 --toml").stdout,
    )
    .unwrap();
    assert!(bits(&sandbox.run("--config again.toml").field("phi")) == bits(&run.field("phi")));
}

#[test]
fn converge_refines_equal_steps_from_the_first_that_a_run_would_take() {
    let sandbox = Sandbox::new();
    let case = "converge --phi '1 + cos(2*pi*x/Lx)' --grid 128 --length 8 --t-end 20 --json";
    for (refine, order) in [("dt", 4.0), ("dx", 2.0)] {
        let study = sandbox
            .exits(0, &format!("{case} --refine {refine}"))
            .json();
        assert!(
            (study["order"].as_f64().unwrap() - order).abs() < 0.2,
            "{study}"
        );
    }
}

#[test]
fn a_sweep_goes_on_with_the_scheme_that_was_once_the_default() {
    let sandbox = Sandbox::new();
    let sweep = "sweep --potential g*phi^4 --phi 1 --grid 4 -o runs";
    sandbox.exits(
        0,
        &format!("{sweep} --set g=1,2 --t-end 0.1 --dt 0.001 --stepper implicit"),
    );
    let later = sandbox.exits(0, &format!("{sweep} --set g=1,2,3 --t-end 0.2 --json"));
    later.mentions(&[
        "1 new, 2 to resume",
        "dt = 0.001 is kept",
        "stepper = implicit is kept",
    ]);
    assert_eq!(later.json()["runs"][2]["steps"], 200);
}
