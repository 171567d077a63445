//! The stepper, the order and the step that a run chooses, and the error that it states.

mod accuracy;
mod lattice;
mod surroundings;

use serde_json::Value;

use crate::support::{Run, Sandbox};

/// A run that must complete with no warning, and its summary.
fn sound(sandbox: &Sandbox, flags: &str) -> (Run, Value) {
    let name = format!("run-{}.h5", fastrand::u64(..));
    let printed = sandbox.exits(0, &format!("{flags} --json -o {name}"));
    assert!(
        !printed.stderr.contains("warning"),
        "{flags}: {}",
        printed.stderr
    );
    (sandbox.open(&name), printed.json())
}

fn kicks(run: &Run) -> f64 {
    let (steps, each) = (run.series("step"), run.series("iterations"));
    let between = steps.windows(2).zip(&each[1..]);
    between.map(|(two, each)| (two[1] - two[0]) * each).sum()
}

#[test]
fn the_first_rule_that_fits_chooses_the_scheme() {
    let sandbox = Sandbox::new();
    let formula = "--potential phi^4 --phi 1 --grid 16 --length 16";
    let coupled = "--expansion friedmann --planck-mass 99 --xi phi=1 --grid 8 --length 8";
    for (flags, stepper, dt, order) in [
        ("", "implicit", "0.001", "2"),
        ("--form 1 --p 6 --hubble 0.001", "implicit", "0.001", "2"),
        (
            "--form 3 --p 6 --stepper implicit",
            "implicit",
            "0.001",
            "2",
        ),
        ("--mass 300", "implicit", "0.0002", "2"),
        ("--hubble 1000 --t-end 0.1", "implicit", "0.00005", "2"),
        ("--accuracy 1e-4", "explicit", "auto", "auto"),
        ("--stepper pointwise", "pointwise", "auto", "auto"),
        ("--stepper explicit --dt 0.001", "explicit", "0.001", "2"),
        ("--phi 1 --form 2", "implicit", "auto", "auto"),
        ("--phi 1 --tolerance 1e-12", "implicit", "auto", "auto"),
        ("--phi 1 --dt 0.001", "implicit", "0.001", "2"),
        ("--phi 1", "explicit", "auto", "auto"),
        ("--noise vacuum --time-order 2", "explicit", "auto", "2"),
        (&format!("{formula} --dt 0.1"), "explicit", "0.1", "4"),
        // Beyond the limit of the lattice, and of the potential.
        (&format!("{formula} --dt 2"), "implicit", "2.0", "2"),
        (&format!("{formula} --dt 1"), "implicit", "1.0", "2"),
        (coupled, "explicit", "auto", "auto"),
        ("--time-order 6 --dt 0.001", "explicit", "0.001", "6"),
    ] {
        let config = &sandbox
            .exits(0, &format!("{flags} --dry-run --json"))
            .json()["config"];
        let chosen =
            ["stepper", "dt", "time_order"].map(|key| config[key].to_string().replace('"', ""));
        assert_eq!(chosen, [stepper, dt, order], "{flags}");
    }
    let sweep = sandbox.exits(0, &format!("sweep {formula} --dt 0.1,2 --dry-run"));
    assert_eq!(sweep.stdout.matches("stepper = \"implicit\"").count(), 2);
    assert_eq!(
        sweep
            .stderr
            .matches("beyond the explicit stepper's limit")
            .count(),
        1
    );
}

#[test]
fn what_no_step_can_serve_is_refused() {
    let sandbox = Sandbox::new();
    for (flags, words) in [
        ("--dt 0.01 --accuracy 1e-4", "only one of them"),
        ("--accuracy 0", "from 1e-14"),
        ("--accuracy 3", "to 0.5"),
        ("--phi 1 --mass 1e20", "earlier --t-end"),
        ("--phi 1 --damping 1 --time-order 6", "order 4"),
        (
            "--phi 1 --hubble 1 --clock conformal --t-end 1",
            "latest --t-end",
        ),
    ] {
        sandbox.exits(2, flags).mentions(&[words]);
    }
}

#[test]
fn the_stable_limit_has_mixed_derivatives_couplings_and_what_lies_between_the_extremes() {
    let sandbox = Sandbox::new();
    let coupled = "--fields phi,chi --potential phi^4/4 --value phi=1 --velocity phi=-0.5 --expansion friedmann \
        --planck-mass 0.4275 --clock conformal --xi chi=1000 --value chi=1e-12 --grid 1 --t-end 0.8";
    for (flags, dt, longest) in [
        (
            "--fields u,w --potential '50*(u-w)^2' --value u=1 --grid 1",
            1.0,
            "0.141",
        ),
        (
            "--potential '100*(1-cos(phi))' --phi '2.5*sin(2*pi*x/Lx)' --grid 64 --length 64",
            1.0,
            "0.196",
        ),
        (coupled, 0.04, "0.0312"),
        (
            "--phi 1 --grid 1 --damping 100 --time-order 4",
            0.2,
            "0.099",
        ),
    ] {
        let printed = sandbox.exits(2, &format!("{flags} --stepper explicit --dt {dt}"));
        printed.mentions(&[&format!("works is --dt {longest},")]);
    }
    let (run, _) = sound(&sandbox, coupled);
    assert!((run.last("chi_mean") / 7.79e-13 - 1.0).abs() < 2e-3);
}

#[test]
fn a_given_step_never_completes_having_lost_a_tenth_of_the_energy() {
    let sandbox = Sandbox::new();
    let rough = "--stepper explicit --lambda 0 --mass 0 --grid 900 --noise vacuum --t-end 10";
    sandbox
        .exits(1, &format!("{rough} --dt 0.001"))
        .mentions(&["--dt auto"]);
    assert!(sound(&sandbox, rough).0.max_energy_error() < 1e-3);
}
