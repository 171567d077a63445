//! The physics of power-law and self-consistent expansion, on both back ends.

use serde_json::Value;

use crate::models;
use crate::plain_solver::{Expansion, Setup};
use crate::potentials::{
    all_fields, assert_agrees_with_plain_solver, from_waves, line_of, plain_from_waves, precisions,
};
use crate::support::{Run, Sandbox, backends, largest, relative_difference};

pub fn cosmolattice() -> Value {
    serde_json::from_str(include_str!("../data/cosmolattice.json")).unwrap()
}

pub fn violation(run: &Run) -> f64 {
    largest(&run.series("friedmann_error"))
}

fn driven(clock: f64) -> Setup {
    Setup {
        expansion: Expansion::Friedmann(2.0),
        clock,
        ..line_of(models::PREHEATING)
    }
}

#[test]
fn every_expansion_and_clock_agrees_with_the_plain_solver() {
    let line = Setup {
        hubble: 0.7,
        ..line_of(models::PREHEATING)
    };
    let cube = |setup| Setup {
        sites: [7, 3, 4],
        lengths: [2.0, 1.5, 1.7],
        ..setup
    };
    for setup in [
        Setup {
            clock: 1.0,
            ..line.clone()
        },
        Setup {
            expansion: Expansion::PowerLaw(0.0),
            time_order: 4,
            ..line.clone()
        },
        Setup {
            expansion: Expansion::PowerLaw(1.0 / 3.0),
            clock: 0.5,
            hubble: -0.7,
            ..line
        },
        driven(0.0),
        cube(Setup {
            time_order: 4,
            ..driven(1.0)
        }),
        cube(Setup {
            form: "1",
            space_order: 4,
            ..driven(0.5)
        }),
    ] {
        assert_agrees_with_plain_solver(&setup);
    }
}

#[test]
fn the_constraint_holds_over_ten_thousand_steps_unless_the_solve_is_loose() {
    let sandbox = Sandbox::new();
    let built_in = "--grid 16 --length 8 --phi '1 + cos(2*pi*x/Lx)/4' --cosine 1 --dt 0.01 --t-end 100 --expansion friedmann";
    let formulas = [0.0, 1.0].map(|clock| from_waves(&driven(clock), 10_000));
    for (device, allowed) in precisions() {
        for flags in [built_in, &formulas[0], &formulas[1]] {
            let run = sandbox.run(&format!("{flags} {device}"));
            let errors = [violation(&run), run.max_energy_error()];
            assert!(largest(&errors) <= allowed, "{errors:?}: {flags} {device}");
            assert!(run.last("scale_factor") > 5.0);
        }
        let loose = violation(&sandbox.run(&format!("{} --tolerance 1e-3 {device}", formulas[0])));
        assert!(loose > 1e-8, "{loose:e} {device}");
    }
}

#[test]
fn the_orders_hold_for_the_scale_factor_and_the_fields_in_both_clocks() {
    let sandbox = Sandbox::new();
    let radiation = Setup {
        expansion: Expansion::PowerLaw(1.0 / 3.0),
        hubble: 1.0,
        ..driven(0.0)
    };
    for base in [driven(0.0), driven(1.0), radiation] {
        let mut exact = plain_from_waves(&base);
        exact.integrate(1.0, 2000);
        for (backend, order) in backends()
            .into_iter()
            .flat_map(|backend| [(backend, 2), (backend, 4)])
        {
            let [coarse, fine] = [50, 100].map(|steps| {
                let setup = Setup {
                    dt: 1.0 / steps as f64,
                    time_order: order,
                    ..base.clone()
                };
                let run = sandbox.run(&format!(
                    "{} --backend {backend}",
                    from_waves(&setup, steps)
                ));
                let of_fields = relative_difference(&all_fields(&run, &setup, ""), &exact.phi);
                [
                    of_fields,
                    (run.last("scale_factor") - exact.scale_factor).abs(),
                ]
            });
            let stepped = if matches!(base.expansion, Expansion::Friedmann(_)) {
                2
            } else {
                1
            };
            for (coarse, fine) in coarse.into_iter().zip(fine).take(stepped) {
                let measured = (coarse / fine).log2();
                assert!(
                    (measured - f64::from(order)).abs() < 0.2,
                    "{measured} on {backend}: {base:?}"
                );
            }
        }
    }
}

#[test]
fn uniform_fields_give_de_sitter_space_and_the_power_law_attractor() {
    let sandbox = Sandbox::new();
    for backend in backends() {
        let run = |flags: &str| {
            sandbox.run(&format!("--grid 1 --phi 0 --expansion friedmann --planck-mass 2 --time-order 4 --backend {backend} {flags}"))
        };
        // 3M²H² = V gives H = ½, and so a = 1/(1 − τ/2).
        let flat = run("--potential 3 --clock conformal --dt 0.002 --t-end 1.5");
        for (name, expected) in [
            ("scale_factor", 4.0),
            ("hubble", 0.5),
            ("cosmic_time", 2.0 * 4f64.ln()),
        ] {
            assert!(
                (flat.last(name) / expected - 1.0).abs() < 1e-9,
                "{name} on {backend}"
            );
        }
        // With β² = 4, a grows as the root of t, so that 1/H gains 2 in each unit of time.
        let steep = run("--potential 'exp(-2*phi/2)' --clock 2 --dt 0.02 --t-end 20");
        let (times, hubbles) = (steep.series("cosmic_time"), steep.series("hubble"));
        let (last, earlier) = (times.len() - 1, times.len() - 2);
        let gain =
            (hubbles[last].recip() - hubbles[earlier].recip()) / (times[last] - times[earlier]);
        assert!((gain - 2.0).abs() < 1e-4, "{gain} on {backend}");
    }
}

#[test]
fn a_quartic_field_does_not_feel_radiation_in_conformal_time() {
    let sandbox = Sandbox::new();
    let (wave, common) = (
        "cos(2*pi*x/Lx)",
        "--mass 0 --grid 16 --length 8 --time-order 4 --dt 0.005 --t-end 4",
    );
    for backend in backends() {
        let run = |flags: String| {
            sandbox.run(&format!(
                "{common} --phi '{wave}' --backend {backend} {flags}"
            ))
        };
        let expanding = run(
            "--expansion power-law --equation-of-state radiation --hubble 0.5 --clock conformal"
                .into(),
        );
        let flat = run(format!("--psi '0.5*{wave}'"));
        let rescaled: Vec<_> = expanding.field("phi").iter().map(|phi| 3.0 * phi).collect();
        let difference = relative_difference(&rescaled, &flat.field("phi"));
        assert!(difference < 1e-8, "{difference:e} on {backend}");
    }
}

#[test]
fn runs_from_formulas_match_cosmolattice() {
    let sandbox = Sandbox::new();
    let numbers = |value: &Value| -> Vec<f64> { serde_json::from_value(value.clone()).unwrap() };
    for case in cosmolattice()["from_formulas"]["cases"].as_array().unwrap() {
        let flags = case["flags"].as_array().unwrap().iter();
        let flags: String = flags.map(|flag| format!("{flag} ")).collect();
        let schemes = ["--dt 0.01", "--dt 0.05 --stepper explicit"];
        for (backend, scheme) in backends()
            .into_iter()
            .flat_map(|one| schemes.map(|scheme| (one, scheme)))
            // A software adapter is slow at implicit steps, and takes them only on the smaller lattice.
            .filter(|&one| one != ("gpu", schemes[0]) || flags.contains("10x10x10"))
        {
            let run = sandbox.run(&format!(
                "{flags} --gravitational-waves --gw-source forward --time-order 4 {scheme} --series-every 1 --backend {backend}"
            ));
            let (a, positions) = (run.last("scale_factor"), run.values("fields/x"));
            let side = positions.len();
            let volume = (a * positions[1] * side as f64).powi(3);
            let of_fields = |value: &dyn Fn(&str) -> f64| vec![value("phi"), value("chi")];
            assert!(
                (a / case["scale_factor"].as_f64().unwrap() - 1.0).abs() < 1e-6,
                "{a}"
            );
            for (name, actual) in [
                (
                    "mean",
                    of_fields(&|field| run.last(&format!("{field}_mean"))),
                ),
                ("rms", of_fields(&|field| run.last(&format!("{field}_rms")))),
                (
                    "at_site_x1_y2_z3",
                    of_fields(&|field| run.field(field)[1 + side * (2 + side * 3)]),
                ),
            ] {
                let differences: Vec<_> = actual
                    .iter()
                    .zip(numbers(&case[name]))
                    .map(|(a, b)| a - b)
                    .collect();
                assert!(
                    largest(&differences) < 1e-6,
                    "{name}: {differences:?} on {backend}"
                );
            }
            let (ours, theirs) = (
                run.spectrum("gw_power"),
                numbers(&case["gw_power_from_shell_1"]),
            );
            let errors: Vec<_> = (ours[1..].iter().zip(&theirs))
                .map(|(a, b)| a / b - 1.0)
                .collect();
            assert!(
                errors.len() == theirs.len() && largest(&errors) < 2e-3,
                "{errors:?} on {backend}"
            );
            let densities = numbers(&case["kinetic_gradient_potential_densities"]);
            for (name, expected) in ["kinetic", "gradient", "potential"]
                .into_iter()
                .zip(densities)
            {
                let actual = run.last(name) / volume;
                assert!(
                    (actual / expected - 1.0).abs() < 2e-5,
                    "{name}: {actual} on {backend}"
                );
            }
        }
    }
}

#[test]
fn sixty_e_folds_of_inflation_keep_the_constraint() {
    let sandbox = Sandbox::new();
    let flags = "--lambda 0 --mass 6e-6 --grid 8 --length 1e6 --phi '16 + 1e-5*cos(2*pi*x/Lx)' --expansion friedmann --metric homogeneous --dt 1000 --t-end 4e6";
    for (device, allowed) in precisions() {
        let run = sandbox.run(&format!("{flags} {device}"));
        assert!(
            (64.0..68.0).contains(&run.last("scale_factor").ln()) && violation(&run) <= allowed,
            "{device}"
        );
    }
}

#[test]
fn a_collapse_is_followed_until_it_cannot_be() {
    let sandbox = Sandbox::new();
    // With V = −1 and φ_t = 2, a³ = sin(√3 t + π/4)/sin(π/4), which vanishes at t = 1.3603.
    let flags = "--potential -1 --grid 4 --psi 2 --expansion friedmann --dt 0.001 --t-end 2 --force -o crunch.h5";
    for (device, allowed) in precisions() {
        sandbox
            .exits(1, &format!("{flags} {device}"))
            .mentions(&["collaps", "t = 1.3"]);
        let run = sandbox.open("crunch.h5");
        let largest_scale = largest(&run.series("scale_factor"));
        assert!(
            (largest_scale.powi(6) - 2.0).abs() < 1e-4,
            "{largest_scale} {device}"
        );
        assert!(
            run.last("scale_factor") < 0.3
                && run.last("hubble") < -10.0
                && violation(&run) <= allowed
        );
    }
}
