//! Other expansions and clocks through the commands and the files.

use crate::friedmann::violation;
use crate::support::{Run, Sandbox, backends, bits, relative_difference};

const FIELDS: &str = "--fields phi,chi --potential 'phi^4/4 + g*phi^2*chi^2/2' --set g=4 --value phi=1 \
    --noise vacuum --noise-amplitude 0.05 --length 6 --dt 0.02 --series-every 0.1 --snapshot-every 0.2";
const LAWS: [&str; 2] = [
    "--expansion friedmann --clock conformal --time-order 4",
    "--expansion power-law --hubble 0.7 --clock 0.5",
];

#[track_caller]
fn assert_same_state(run: &Run, expected: &Run) {
    for name in ["phi", "chi_momentum"] {
        assert_eq!(
            bits(&run.field(name)),
            bits(&expected.field(name)),
            "{name}"
        );
    }
    for name in ["scale_factor", "hubble"] {
        assert_eq!(
            run.last(name).to_bits(),
            expected.last(name).to_bits(),
            "{name}"
        );
    }
}

#[test]
fn resuming_branching_and_cadences_change_no_bit() {
    for (backend, law) in backends()
        .into_iter()
        .flat_map(|backend| LAWS.map(|law| (backend, law)))
    {
        let sandbox = Sandbox::new();
        let flags = format!("{FIELDS} {law} --grid 6x5x4 --backend {backend}");
        let straight = sandbox.run(&format!("{flags} --t-end 1"));
        let sparse = flags.replace("--series-every 0.1", "--series-every 0.74");
        assert_same_state(&sandbox.run(&format!("{sparse} --t-end 1")), &straight);

        sandbox.exits(0, &format!("{flags} --t-end 0.46 -o part.h5"));
        assert_same_state(&sandbox.run("branch part.h5 --t-end 1"), &straight);
        assert_same_state(
            &sandbox.run("branch part.h5 --from 0.2 --t-end 1"),
            &straight,
        );
        sandbox.exits(0, "resume part.h5 --t-end 1");
        let resumed = sandbox.open("part.h5");
        assert_same_state(&resumed, &straight);
        for name in [
            "series/energy_error",
            "series/cosmic_time",
            "fields/scale_factor",
        ] {
            assert_eq!(
                bits(&resumed.values_at_times_of(&straight, name)),
                bits(&straight.values(name)),
                "{name}"
            );
        }
    }
}

#[test]
fn a_branch_with_other_settings_goes_on_in_the_same_universe() {
    for law in LAWS {
        let sandbox = Sandbox::new();
        let flags =
            format!("{FIELDS} {law} --stepper implicit --grid 16 --noise-cutoff 3 --backend cpu");
        let straight = sandbox.run(&format!("{flags} --t-end 2"));
        sandbox.exits(0, &format!("{flags} --t-end 1 -o part.h5"));
        let first = |run: &Run, name| run.series(name)[0];
        let (parent, finer) = (
            sandbox.open("part.h5"),
            sandbox.run("branch part.h5 --dt 0.01 --t-end 2"),
        );
        for name in ["scale_factor", "hubble", "cosmic_time"] {
            assert!(
                (first(&finer, name) / parent.last(name) - 1.0).abs() < 1e-14,
                "{name}"
            );
            assert!(
                (finer.last(name) / straight.last(name) - 1.0).abs() < 1e-5,
                "{name}"
            );
        }
        assert!(relative_difference(&finer.field("phi"), &straight.field("phi")) < 1e-3);
        assert!(finer.max_energy_error() < 1e-14);

        let driven =
            sandbox.run("branch part.h5 --expansion friedmann --grid 24 --set g=9 --t-end 2");
        assert!(
            violation(&driven) < 1e-14
                && first(&driven, "scale_factor") == parent.last("scale_factor")
        );
        let dust = sandbox
            .run("branch part.h5 --expansion power-law --equation-of-state matter --t-end 2");
        assert!((first(&dust, "hubble") / parent.last("hubble") - 1.0).abs() < 1e-14);
        sandbox
            .exits(2, "branch part.h5 --clock cosmic -o no.h5")
            .mentions(&["keeps its parent's clock"]);

        // φ_t carries over to a run that starts again from a = 1.
        let again = sandbox.run(
            "--fields phi,chi --potential 0 --initial part.h5 --length 6 --t-end 0 --backend cpu",
        );
        let growth = parent.last("scale_factor").powi(3);
        let momenta: Vec<_> = again
            .field("phi_momentum")
            .iter()
            .map(|psi| psi * growth)
            .collect();
        assert!(relative_difference(&momenta, &parent.field("phi_momentum")) < 1e-14);
    }
}

#[test]
fn vacuum_noise_has_the_first_hubble_rate() {
    let sandbox = Sandbox::new();
    let flags = "--grid 8^3 --phi 2 --noise vacuum --noise-amplitude 1e-3 --t-end 0 --backend cpu";
    let driven = sandbox.run(&format!("{flags} --expansion friedmann"));
    let fixed = sandbox.run(&format!("{flags} --hubble {}", driven.last("hubble")));
    let difference = relative_difference(&driven.field("psi"), &fixed.field("psi"));
    assert!(difference < 1e-4, "{difference:e}");
    assert!(violation(&driven) < 1e-15);
}

#[test]
fn impossible_universes_are_refused_with_the_reason() {
    let sandbox = Sandbox::new();
    for (flags, reason) in [
        ("--expansion friedmann --hubble 1", "H follows from"),
        (
            "--expansion friedmann --potential 'phi^2 - 3' --phi 1",
            "negative",
        ),
        (
            "--hubble 0.5 --clock conformal --t-end 2",
            "conformal time ends at 2,",
        ),
        ("--hubble 0.5 --clock conformal --t-end 3", "works is 1.999"),
        (
            "--expansion power-law --hubble -1 --t-end 1",
            "ends at 0.5, where the scale factor becomes zero",
        ),
        ("--expansion power-law", "--hubble"),
        ("--planck-mass 2", "without --expansion friedmann"),
        (
            "--equation-of-state 0 --hubble 1",
            "without --expansion power-law",
        ),
        ("--expansion friedmann --planck-mass 0", "--planck-mass 0"),
        ("--clock sidereal", "cosmic, conformal or a number"),
        (
            "--expansion friedmann --fields hubble --potential 1",
            "two datasets",
        ),
    ] {
        sandbox
            .exits(2, &format!("{flags} --backend cpu -o no.h5"))
            .mentions(&[reason]);
        assert!(!sandbox.path("no.h5").exists());
    }
}

#[test]
fn a_universe_that_outgrows_f64_or_its_clock_stops_with_what_it_has() {
    let sandbox = Sandbox::new();
    for backend in backends() {
        let flags = format!(
            "--expansion friedmann --potential 3 --stepper implicit --phi 0 --grid 2 --dt 0.05 --t-end 400 --force -o out.h5 --backend {backend}"
        );
        sandbox.exits(1, &flags).mentions(&["range of f64"]);
        let run = sandbox.open("out.h5");
        assert!((228.0..234.0).contains(&run.last("scale_factor").ln()) && violation(&run) < 1e-12);
        sandbox
            .exits(1, &format!("{flags} --clock conformal"))
            .mentions(&["--clock cosmic"]);
    }
}

#[test]
fn summaries_sweeps_and_pictures_show_the_universe() {
    let sandbox = Sandbox::new();
    let flags =
        "--grid 8 --length 8 --phi '1 + cos(2*pi*x/Lx)/4' --dt 0.01 --t-end 1 --backend cpu";
    let summary = sandbox
        .exits(
            0,
            &format!("{flags} --expansion friedmann --json -o one.h5"),
        )
        .json();
    let run = sandbox.open("one.h5");
    assert_eq!(summary["max_friedmann_error"], violation(&run));
    assert_eq!(summary["scale_factor"], run.last("scale_factor"));
    assert!(
        sandbox
            .exits(0, "info one.h5")
            .stdout
            .contains("Friedmann error")
    );
    assert!(
        sandbox
            .exits(0, &format!("{flags} --json"))
            .json()
            .get("scale_factor")
            .is_none()
    );

    sandbox.exits(
        0,
        &format!("sweep {flags} --expansion de-sitter,friedmann -o both"),
    );
    let table = std::fs::read_to_string(sandbox.path("both/summary.csv")).unwrap();
    assert!(table.contains("max_friedmann_error") && table.contains(",de-sitter,"));
    let swept = sandbox.open("both/expansionfriedmann_planck-mass1.h5");
    assert_eq!(bits(&swept.field("phi")), bits(&run.field("phi")));

    sandbox.exits(0, "plot one.h5 -o one.svg");
    let picture = std::fs::read_to_string(sandbox.path("one.svg")).unwrap();
    for words in [
        "Scale factor",
        "Hubble rate",
        "Equation of state",
        "Friedmann error",
    ] {
        assert!(picture.contains(words), "{words}");
    }
    sandbox.exits(
        0,
        "plot both/hubble0_expansionde-sitter.h5 one.h5 --kind expansion,errors -o both.svg",
    );
    sandbox.exits(0, "compare both/hubble0_expansionde-sitter.h5 one.h5");

    let orders = sandbox
        .exits(
            0,
            &format!("converge {flags} --expansion friedmann --clock 1 --json"),
        )
        .json();
    assert!((orders["order"].as_f64().unwrap() - 2.0).abs() < 0.05);
}

#[test]
fn a_step_that_the_universe_outgrows_is_named() {
    let sandbox = Sandbox::new();
    let flags = "--expansion friedmann --lambda 0 --grid 1 --backend cpu";
    sandbox
        .exits(0, &format!("{flags} --phi 16 --dt 0.1 --t-end 5"))
        .mentions(&["too long"]);
    let late = sandbox.exits(
        0,
        &format!("{flags} --phi 1 --clock conformal --dt 0.01 --t-end 60"),
    );
    late.mentions(&["too long by t = "]);
}
