//! The physics of several fields and of potentials given as formulas, on both back ends.

use std::f64::consts::PI;

use crate::cross_check::on_every_path;
use crate::models::{self, Waves};
use crate::plain_solver::{Model, PlainSolver, Setup};
use crate::support::{Run, Sandbox, backends, gpu_wanted, largest, relative_difference};

/// The flags of each back end and precision, with the energy error that it may have.
pub fn precisions() -> Vec<(&'static str, f64)> {
    let on_gpu = [
        ("--backend gpu", 1e-12),
        ("--backend gpu --precision f32x2", 1e-10),
    ];
    let on_gpu = on_gpu.into_iter().filter(|_| gpu_wanted());
    [("--backend cpu", 1e-12)]
        .into_iter()
        .chain(on_gpu)
        .collect()
}

pub fn line_of(model: Model) -> Setup {
    Setup {
        model: Some(model),
        sites: [16, 1, 1],
        lengths: [8.0, 1.0, 1.0],
        dt: 0.01,
        ..Setup::paper("2", 3)
    }
}

/// The flags for `steps` steps from the [`Waves`].
pub fn from_waves(setup: &Setup, steps: u64) -> String {
    setup.flags(steps) + &Waves(setup.fields()).flags(setup.sites)
}

pub fn plain_from_waves(setup: &Setup) -> PlainSolver {
    PlainSolver::new(setup, Waves(setup.fields()).values(setup.sites))
}

/// The last values, or with the `suffix` the momenta, of one field after another.
pub fn all_fields(run: &Run, setup: &Setup, suffix: &str) -> Vec<f64> {
    let fields = setup.fields().iter();
    fields
        .flat_map(|name| run.field(&format!("{name}{suffix}")))
        .collect()
}

pub fn assert_agrees_with_plain_solver(setup: &Setup) {
    let (sandbox, mut plain) = (Sandbox::new(), plain_from_waves(setup));
    plain.advance(12);
    for (path, run) in on_every_path(&sandbox, &from_waves(setup, 12)) {
        for (suffix, expected) in [("", &plain.phi), ("_momentum", &plain.psi)] {
            let difference = relative_difference(&all_fields(&run, setup, suffix), expected);
            assert!(difference < 1e-12, "{difference:e} on {path}: {setup:?}");
        }
        for (name, expected) in plain.series() {
            let actual = run.last(&name);
            assert!(
                (actual - expected).abs() < 1e-11 * expected.abs().max(0.1),
                "{name} is {actual}, not {expected}, on {path}: {setup:?}"
            );
        }
    }
}

#[test]
fn formulas_agree_with_the_plain_solver() {
    let schemes = [
        ("2", 2, 2),
        ("1", 4, 4),
        ("1", 2, 2),
        ("2", 4, 2),
        ("2", 2, 4),
        ("2", 2, 2),
    ];
    for (model, (form, time_order, space_order)) in models::ALL.into_iter().zip(schemes) {
        assert_agrees_with_plain_solver(&Setup {
            form,
            time_order,
            space_order,
            hubble: 0.5,
            sites: [7, 3, 4],
            lengths: [2.0, 1.5, 1.7],
            ..line_of(model)
        });
    }
}

#[test]
fn the_energy_balances_over_ten_thousand_steps() {
    let sandbox = Sandbox::new();
    for (index, model) in models::ALL.into_iter().enumerate() {
        for (turn, hubble) in (index..).zip([0.0, 0.5]) {
            // Much later, the rounding of a vacuum value away from 0 would outweigh the energy left.
            let dt = if model.formula == models::MEXICAN_HAT.formula {
                0.002
            } else {
                0.01
            };
            let flags = from_waves(
                &Setup {
                    hubble,
                    dt,
                    ..line_of(model)
                },
                10_000,
            );
            // The CPU takes every run, and the GPU's two precisions take turns.
            let devices =
                (precisions().into_iter().enumerate()).filter(|one| one.0 != 1 + turn % 2);
            for (_, (device, allowed)) in devices {
                let error = sandbox
                    .run(&format!("{flags} {device} --allow-unresolved"))
                    .max_energy_error();
                assert!(error <= allowed, "{error:e}: {flags} {device}");
            }
        }
    }
}

#[test]
fn the_built_in_potentials_can_be_written_as_formulas() {
    let sandbox = Sandbox::new();
    for (built_in, formula) in [
        ("--form 2", "--form 2 --potential 'phi^2/2 + phi^4/4'"),
        (
            "--form 1 --p 6",
            "--form 1 --potential 'phi^2/2 + abs(phi)^7/7'",
        ),
        (
            "--p 2 --term 0.1:5 --cosine 2 --cosine-scale 3",
            "--potential 'phi^2/2 + abs(phi)^3/3 + 0.1*phi^6/6 + 2*(1 - cos(phi/3))'",
        ),
    ] {
        for backend in backends() {
            let [expected, actual] = [built_in, formula].map(|potential| {
                sandbox.run(&format!(
                    "{potential} --hubble 0.1 --grid 50 --dt 0.001 --stepper implicit --t-end 0.3 --backend {backend}"
                ))
            });
            for name in ["fields/phi", "fields/psi", "series/energy"] {
                let difference = relative_difference(&actual.values(name), &expected.values(name));
                assert!(
                    difference < 1e-12,
                    "{name}: {difference:e} for {formula} on {backend}"
                );
            }
        }
    }
}

#[test]
fn the_orders_hold_against_the_equation_itself() {
    let sandbox = Sandbox::new();
    let base = Setup {
        hubble: 0.5,
        ..line_of(models::PREHEATING)
    };
    let exact = |setup: &Setup| {
        let mut plain = plain_from_waves(setup);
        plain.integrate(1.0, 500);
        plain.phi
    };
    let in_time = exact(&base);
    let in_space = exact(&Setup {
        sites: [1024, 1, 1],
        space_order: 4,
        ..base.clone()
    });
    for (backend, order) in backends()
        .into_iter()
        .flat_map(|backend| [(backend, 2), (backend, 4)])
    {
        let error = |setup: Setup, exact: &[f64]| {
            let steps = (1.0 / setup.dt).round() as u64;
            let run = sandbox.run(&format!(
                "{} --backend {backend}",
                from_waves(&setup, steps)
            ));
            let actual = all_fields(&run, &setup, "");
            let shared: Vec<_> = exact
                .iter()
                .copied()
                .step_by(exact.len() / actual.len())
                .collect();
            relative_difference(&actual, &shared)
        };
        let by_dt = [0.02, 0.01].map(|dt| {
            error(
                Setup {
                    dt,
                    time_order: order,
                    ..base.clone()
                },
                &in_time,
            )
        });
        let by_dx = [64, 128].map(|sites| {
            let (sites, space_order) = ([sites, 1, 1], order);
            error(
                Setup {
                    sites,
                    space_order,
                    time_order: 4,
                    dt: 0.004,
                    ..base.clone()
                },
                &in_space,
            )
        });
        for [coarse, fine] in [by_dt, by_dx] {
            let measured = (coarse / fine).log2();
            assert!(
                (measured - f64::from(order)).abs() < 0.2,
                "{measured} on {backend}"
            );
        }
    }
}

#[test]
fn an_o2_potential_conserves_its_charge_and_keeps_a_direction() {
    let sandbox = Sandbox::new();
    let lattice = "--grid 12x5 --length 6x3 --dt 0.01 --hubble 0.1";
    let pair = "--fields a,b --potential 's = a^2 + b^2; s^2/4 + log(1 + s)'";
    for backend in backends() {
        let run = |flags: String| sandbox.run(&format!("{flags} {lattice} --backend {backend}"));
        let spinning = run(format!(
            "{pair} {} --t-end 30",
            Waves(&["a", "b"]).flags([12, 5, 1])
        ));
        let [a, b, a_momentum, b_momentum] = ["a", "b", "a_momentum", "b_momentum"]
            .map(|name| spinning.values(&format!("fields/{name}")));
        let density: Vec<_> = (0..a.len())
            .map(|site| a[site] * b_momentum[site] - b[site] * a_momentum[site])
            .collect();
        let size: f64 = density[..60].iter().map(|density| density.abs()).sum();
        let charges: Vec<f64> = density
            .chunks(60)
            .map(|snapshot| snapshot.iter().sum())
            .collect();
        let changes: Vec<_> = charges.iter().map(|charge| charge - charges[0]).collect();
        assert!(
            charges.len() > 20 && largest(&changes) < 1e-12 * size,
            "{changes:?} on {backend}"
        );

        let wave = "cos(2*pi*(x/Lx + y/Ly))";
        let slanted = run(format!(
            "{pair} --value 'a=0.6*{wave}' --value 'b=0.8*{wave}' --t-end 2"
        ));
        let single = run(format!(
            "--potential 'phi^4/4 + log(1 + phi^2)' --phi '{wave}' --t-end 2"
        ));
        let expected: Vec<_> = single.field("phi").iter().map(|phi| 0.8 * phi).collect();
        assert!(relative_difference(&slanted.field("b"), &expected) < 1e-12);
    }
}

#[test]
fn parametric_resonance_has_the_rates_of_the_lame_equation() {
    const PERIOD: f64 = 7.416299;
    let sandbox = Sandbox::new();
    for (g, k_squared, rate) in [
        (1, 0.2285, 0.146993),
        (3, 1.6145, 0.035979),
        (2, 0.0, 0.235896),
    ] {
        // The box in which the longest wave on four sites has that k².
        let (length, wave) = match k_squared {
            0.0 => (8.0, "1"),
            _ => (
                8.0 * (PI / 4.0).sin() / f64::sqrt(k_squared),
                "cos(2*pi*x/Lx)",
            ),
        };
        for backend in backends() {
            let run = sandbox.run(&format!(
                "--fields phi,chi --potential 'phi^4/4 + g*phi^2*chi^2/2' --set g={g} --value phi=1 \
                 --value 'chi=1e-20*{wave}' --grid 4 --length {length} --time-order 4 --dt {} \
                 --t-end {} --series-every {PERIOD} --backend {backend}",
                PERIOD / 128.0,
                16.0 * PERIOD
            ));
            let rms = run.series("chi_rms");
            let measured = (rms[16] / rms[15]).ln() / PERIOD;
            assert!(
                (measured / rate - 1.0).abs() < 0.01,
                "{measured} for g = {g} on {backend}"
            );
        }
    }
}

#[test]
fn stiff_potentials_converge() {
    let sandbox = Sandbox::new();
    let common = "--fields phi,chi --grid 16 --length 8 --dt 0.01 --t-end 0.5 --stepper implicit --allow-unresolved --value 'phi=cos(2*pi*x/Lx)'";
    for potential in [
        "'phi^2/2 + 1e6*(chi - phi/2)^2/2'",
        "'phi^4/4 + 1e6*phi^2*chi^2/2' --value chi=1e-3",
        "'1e5*(phi^2 + chi^2 - 1)^2/4' --value 'chi=sin(2*pi*x/Lx)' --velocity phi=1",
        "'1e4*cosh(3*phi) + chi^2'",
        "'1e6*phi^4/4 + chi^2'",
    ] {
        for (device, allowed) in precisions() {
            let run = sandbox.run(&format!("{common} --potential {potential} {device}"));
            let (error, sweeps) = (run.max_energy_error(), run.last("iterations"));
            assert!(
                error < 10.0 * allowed && sweeps > 15.0,
                "{error:e}, {sweeps}: {potential} {device}"
            );
        }
    }
}

#[test]
fn each_field_is_solved_to_its_own_rounding_in_any_units() {
    let sandbox = Sandbox::new();
    let (slow, quick) = ("cos(2*pi*x/Lx)", "cos(10*pi*x/Lx)");
    // In units where λ = 1 and φ is about 1, with χ too small to act back.
    let run = |lambda: f64, phi: f64, chi: f64, device: &str| {
        let time = 1.0 / (lambda.sqrt() * phi);
        let run = sandbox.run(&format!(
            "--fields phi,chi --potential 'l*phi^4/4 + 3*l*phi^2*chi^2/2' --set l={lambda:e} \
             --value 'phi={phi:e}*{slow}' --value 'chi={:e}*{quick}' --grid 16 --length {:e} \
             --dt {:e} --t-end {:e} {device}",
            chi * phi,
            8.0 * time,
            time / 8.0,
            4.0 * time
        ));
        run.field("chi")
            .iter()
            .map(|value| value / (chi * phi))
            .collect::<Vec<_>>()
    };
    let expected = run(1.0, 1.0, 1e-8, "--backend cpu");
    for (device, allowed) in precisions() {
        for (lambda, phi, chi) in [(1.0, 1.0, 1e-12), (1e-13, 20.0, 1e-8), (1e-13, 1e18, 1e-8)] {
            let difference = relative_difference(&run(lambda, phi, chi, device), &expected);
            assert!(
                difference < allowed,
                "{difference:e}: {lambda:e} {phi:e} {device}"
            );
        }
    }
}

#[test]
fn leaving_the_domain_ends_the_run_with_the_time_and_the_cause() {
    let sandbox = Sandbox::new();
    for (device, _) in precisions() {
        let flags = format!(
            "--potential 'log(phi)' --stepper implicit --grid 4 --dt 0.01 --t-end 3 --force -o out.h5 {device}"
        );
        // A uniform field falls from 1 to 0 in the time √(π/2) = 1.2533.
        sandbox
            .exits(1, &format!("{flags} --phi 1"))
            .mentions(&["t = 1.2", "log of a negative number"]);
        sandbox
            .exits(2, &format!("{flags} --phi 'cos(2*pi*x)+0.5'"))
            .mentions(&["initial data", "log of a negative number", "x = 0.5"]);
    }
}
