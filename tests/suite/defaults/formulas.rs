//! A name or a function means the same in every formula, or is refused.

use super::{assert_near, assert_refused, write};
use crate::support::{Sandbox, backends, largest};

#[test]
fn names_of_the_expansion_need_one() {
    let sandbox = Sandbox::new();
    for (flags, name) in [
        ("--potential 'tanh(R)^2*(1-cos(phi))' --phi 1", "`R`"),
        ("--fields h --potential '(H^2-1)^2/4' --value h=1", "`H`"),
        ("--potential 'a*phi^2'", "`a`"),
        ("--damping '3*H'", "`H`"),
        ("--xi phi=1/6", "R is 0"),
    ] {
        assert_refused(&sandbox, flags, &[name, "--hubble"]);
        sandbox.run(&format!("{flags} --hubble 0 --t-end 0"));
    }
    sandbox.exits(
        0,
        "--potential 'R = 2; R*a*phi^2' --set a=3 --t-end 0.01 -o own.h5",
    );
    assert_refused(&sandbox, "branch own.h5 --xi phi=1 --t-end 1", &["R is 0"]);
}

#[test]
fn a_constant_that_misses_its_mark_is_refused() {
    let sandbox = Sandbox::new();
    write(
        &sandbox,
        "run.toml",
        "potential = 'g*phi^2'\nt_end = 0.01\nset.g = 1\nset.L = 2\nlength = 'L'",
    );
    assert_refused(
        &sandbox,
        "--config run.toml --set G=2",
        &["--set G=2", "no effect"],
    );
    sandbox.exits(0, "--config run.toml --set g=2 -o run.h5");
    assert_refused(
        &sandbox,
        "branch run.h5 --set L=3 --t-end 1",
        &["--set L=3", "no effect"],
    );
    assert_refused(&sandbox, "--potential 'phi^2 - E*phi^3'", &["--set E="]);
}

#[test]
fn a_measure_has_the_functions_of_initial_data() {
    #[rustfmt::skip]
    let formulas = [
        "heaviside(u)", "heaviside(u, 0.25)", "clip(u, -1, 0.5)", "sign(u)", "mod(u, 0.75)", "mod(49*u, -49)",
        "u % 1", "fmod(u, 0.75)", "floor(u)", "ceil(u)", "trunc(u)", "round(u)", "rint(u)", "copysign(2, u)",
        "cbrt(u)", "exp2(u)", "log2(3 + u)", "log10(3 + u)", "cot(u + 0.1)", "sec(u)", "csc(u + 0.1)",
        "np.sinc(u)", "deg2rad(u)", "asin(u/2)", "acos(u/2)", "sech(u)", "csch(u + 0.1)", "coth(u + 0.1)",
        "asinh(1e6*u)", "acosh(3 + u)", "atanh(u/3)",
    ];
    let sandbox = Sandbox::new();
    let case = "--grid 16 --length 16 --boundary periodic --t-end 0 --potential 0";
    for formulas in formulas.chunks(8) {
        let in_a_field = |formula| {
            sandbox
                .run(&format!("{case} --phi 'u = x/4 - 2; {formula}'"))
                .field("phi")
        };
        let expected: Vec<_> = formulas.iter().map(in_a_field).collect();
        let names = Vec::from_iter((0..formulas.len()).map(|index| format!("m{index}")));
        let measure = |(name, formula)| format!("--measure '{name}=u = phi; {formula}' ");
        let measures: String = names.iter().zip(formulas).map(measure).collect();
        for backend in backends() {
            let run = sandbox.run(&format!(
                "{case} --phi 'x/4 - 2' {measures} --snapshot-fields {} --backend {backend}",
                names.join(",")
            ));
            for ((name, expected), formula) in names.iter().zip(&expected).zip(formulas) {
                let errors =
                    Vec::from_iter(run.field(name).iter().zip(expected).map(|(a, b)| a - b));
                assert!(
                    largest(&errors) < 1e-12,
                    "{formula} on {backend}: {errors:?}"
                );
            }
        }
    }
}

#[test]
fn a_switch_in_time_is_work_and_no_error() {
    let sandbox = Sandbox::new();
    // The mass goes from 1 to 20 at t = 1.
    let expected = 1f64.cos() * 20f64.cos() - 1f64.sin() / 20.0 * 20f64.sin();
    for switch in [
        "heaviside(t - 1)",
        "(1 + sign(t - 1))/2",
        "(mod(t, 4) > 1)",
        "clip(floor(t), 0, 1)",
    ] {
        for backend in backends()
            .into_iter()
            .take(if switch.starts_with('h') { 2 } else { 1 })
        {
            for stepper in ["implicit", "explicit"] {
                let printed = sandbox.exits(0, &format!(
                    "--potential '(1 + 399*{switch})*phi^2/2' --grid 1 --phi 1 --dt 1/2048 --t-end 2 \
                     --stepper {stepper} --backend {backend} -o run.h5 --force"
                ));
                let run = sandbox.open("run.h5");
                assert_near(run.last("phi_mean"), expected, 0.03);
                assert!(run.max_energy_error() < 1e-3 && !printed.stderr.contains("warning"));
            }
        }
    }
    let damped = sandbox.run(
        "--potential 0 --grid 1 --psi 1 --damping 'heaviside(t - 1)' --t-end 2 --accuracy 1e-8",
    );
    assert_near(damped.field("psi")[0], (-1f64).exp(), 3e-8);
}

#[test]
fn a_stop_on_one_equals_sign_is_told_to_double_it() {
    assert_refused(&Sandbox::new(), "--stop-when 'phi_mean=0'", &["`==`"]);
}
