//! Runs that their lattice cannot resolve.

use super::{kicks, sound};
use crate::support::{Sandbox, backends};

const RADIATION: &str =
    "--noise vacuum --noise-amplitude 0.1 --expansion power-law --hubble 0.5 --clock conformal";

#[test]
fn defects_that_stick_end_the_run_unless_that_is_allowed() {
    let walls = "--potential '(phi^2 - 1)^2/4'";
    let strings = "--fields re,im --potential '(re^2 + im^2 - 1)^2/4'";
    for (backend, (model, step)) in backends()
        .into_iter()
        .flat_map(|one| [(one, (walls, "")), (one, (strings, "--dt 0.05"))])
    {
        let sandbox = Sandbox::new();
        let flags = format!(
            "{model} {RADIATION} --grid 64x64 --length 32 --t-end 30 {step} --backend {backend} -o run.h5"
        );
        sandbox
            .exits(1, &flags)
            .mentions(&["stick", "dx is 0.5", "--grid", "--allow-unresolved"]);
        let spacing = 0.5 * sandbox.open("run.h5").last("scale_factor");
        assert!((1.2..5.0).contains(&spacing), "{spacing}: {flags}");
        sandbox.exits(1, "resume run.h5").mentions(&["stick"]);
        sandbox.exits(0, "resume run.h5 --allow-unresolved");
        assert_eq!(sandbox.open("run.h5").last("t"), 30.0);
    }
}

#[test]
fn walls_of_a_constant_comoving_width_take_few_kicks_and_raise_no_alarm() {
    let sandbox = Sandbox::new();
    let walls = format!(
        "--potential '(phi^2 - 1)^2/(4*a^2) + b*(phi^3/3 - phi)' {RADIATION} --grid 32^3 --length 28 --t-end 28"
    );
    assert!(kicks(&sound(&sandbox, &format!("{walls} --set b=0")).0) <= 1.5 * 560.0);
    sound(&sandbox, &format!("{walls} --set b=1e-3 --dt 0.5"));
}

#[test]
fn a_field_that_has_come_to_rest_is_not_taken_for_stuck() {
    let flags = "--hubble 1 --potential '1 + (phi^2 - 2)^2/4' --phi '0.5 + 0.1*cos(2*pi*x)' --grid 16 --t-end 60";
    assert!((sound(&Sandbox::new(), flags).0.last("phi_mean") - 2_f64.sqrt()).abs() < 1e-12);
}

#[test]
fn the_default_grid_is_refused_for_data_that_it_does_not_resolve() {
    let sandbox = Sandbox::new();
    let kinks = "--potential '(phi^2 - 1)^2/4' --length 400 --phi 'tanh((x - 100)/1.22)*tanh((300 - x)/1.22)' --t-end 1";
    sandbox
        .exits(2, kinks)
        .mentions(&["default --grid 200", "dx = 2", "--grid 1600"]);
    sandbox
        .exits(2, "--psi 'exp(-((x - 0.5013)/2e-4)^2)'")
        .mentions(&["does not resolve"]);
    sound(&sandbox, &format!("{kinks} --grid 1600"));
    for data in [
        "'exp(-((x - 0.5)/0.02)^2)'",
        "'abs(x - 0.5) < 0.2'",
        "'sin(x)^2 + cos(x)^2'",
    ] {
        sound(&sandbox, &format!("--phi {data} --t-end 0"));
    }
}
