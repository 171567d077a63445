//! The error of an automatic step, against exact solutions and the plain solver.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use super::{kicks, sound};
use crate::models;
use crate::plain_solver::{Expansion, PlainSolver, Setup};
use crate::potentials::{all_fields, from_waves, line_of, plain_from_waves};
use crate::support::{Sandbox, backends, random_values};

/// The distance of two states in the norm √(ω²φ² + φ_t²), relative to the second. Each has φ and then φ_t.
fn distance(frequency: f64, actual: [&[f64]; 2], exact: [&[f64]; 2]) -> f64 {
    let squares = |of: fn(f64, f64) -> f64| -> f64 {
        let part = |kind: usize| {
            (actual[kind].iter().zip(exact[kind]))
                .map(|(&a, &b)| of(a, b).powi(2))
                .sum::<f64>()
        };
        frequency * frequency * part(0) + part(1)
    };
    (squares(|a, b| a - b) / squares(|_, b| b)).sqrt()
}

#[track_caller]
fn assert_as_stated(error: f64, stated: f64, accuracy: f64, case: &str) {
    let report = format!("{error:.1e}, stated as {stated:.1e}, for {accuracy:e}: {case}");
    assert!(error < 3.0 * accuracy, "{report}");
    assert!(
        error < accuracy / 10.0 || (1.0 / 3.0..3.0).contains(&(stated / error)),
        "{report}"
    );
}

/// `exact` is the last state, and `listed` the kicks of a prototype at 1e-3.
fn assert_case(flags: &str, frequency: f64, exact: [&[f64]; 2], volume: f64, listed: f64) {
    let sandbox = Sandbox::new();
    sandbox.write_initial(
        "noise.h5",
        [64, 1, 1],
        &random_values(7, 64, 0.0173),
        &[0.0; 64],
    );
    for (backend, accuracy) in backends()
        .into_iter()
        .flat_map(|one| [(one, 1e-3), (one, 1e-6)])
    {
        let flags = format!("{flags} --accuracy {accuracy} --backend {backend}");
        let (run, summary) = sound(&sandbox, &flags);
        let speeds = Vec::from_iter(run.field("psi").iter().map(|psi| psi / volume));
        let error = distance(frequency, [&run.field("phi"), &speeds], exact);
        assert_as_stated(
            error,
            summary["step_error"].as_f64().unwrap(),
            accuracy,
            &flags,
        );
        assert!(
            accuracy < 1e-3 || kicks(&run) <= 1.5 * listed,
            "{} kicks: {flags}",
            kicks(&run)
        );
    }
}

#[test]
fn a_heavy_field_keeps_its_phase() {
    let exact = [[300_f64.cos()], [-300.0 * 300_f64.sin()]];
    assert_case(
        "--mass 300 --lambda 0 --grid 1 --phi 1 --t-end 1",
        300.0,
        [&exact[0], &exact[1]],
        1.0,
        2300.0,
    );
}

#[test]
fn a_narrow_pulse_is_the_sum_of_its_lattice_modes() {
    let (mut phi, mut psi) = (vec![0.0; 1024], vec![0.0; 1024]);
    let offset = |site: usize| site as f64 / 1024.0 - 0.5;
    for mode in 0..1024 {
        let wave = |site: usize| (TAU * f64::from(mode) * offset(site)).cos();
        let weight = (0..1024)
            .map(|site| (-(offset(site) / 0.005).powi(2)).exp() * wave(site))
            .sum::<f64>()
            / 1024.0;
        let frequency = 2048.0 * (PI * f64::from(mode) / 1024.0).sin();
        for site in 0..1024 {
            phi[site] += weight * wave(site) * frequency.cos();
            psi[site] -= weight * wave(site) * frequency * frequency.sin();
        }
    }
    let flags = "--mass 0 --lambda 0 --grid 1024 --phi 'exp(-((x-0.5)/0.005)^2)' --t-end 1";
    assert_case(flags, 200.0, [&phi, &psi], 1.0, 5500.0);
}

fn converged(setup: Setup, data: [Vec<f64>; 2], end: f64) -> PlainSolver {
    let setup = Setup {
        explicit: true,
        time_order: 6,
        ..setup
    };
    let mut plain = PlainSolver::new(&setup, data);
    plain.advance((end / setup.dt).round() as u64);
    plain
}

#[test]
fn white_noise_keeps_its_phases_for_a_hundred_periods() {
    let setup = Setup {
        sites: [64, 1, 1],
        lengths: [32.0, 1.0, 1.0],
        dt: 0.025,
        ..Setup::paper("2", 3)
    };
    let plain = converged(setup, [random_values(7, 64, 0.0173), vec![0.0; 64]], 300.0);
    assert_case(
        "--initial noise.h5 --length 32 --t-end 300",
        3.0,
        [&plain.phi, &plain.psi],
        1.0,
        10_200.0,
    );
}

#[test]
fn a_mass_that_grows_in_the_conformal_clock_is_followed() {
    let setup = Setup {
        sites: [16, 1, 1],
        lengths: [16.0, 1.0, 1.0],
        powers: vec![(0.0, 3)],
        expansion: Expansion::PowerLaw(1.0 / 3.0),
        hubble: 1.0,
        clock: 1.0,
        dt: 0.005,
        ..Setup::paper("2", 3)
    };
    let phi = (0..16).map(|site| 1.0 + 1e-3 * (TAU * f64::from(site) / 16.0).cos());
    let (plain, volume) = (
        converged(setup, [phi.collect(), vec![0.0; 16]], 40.0),
        41_f64.powi(3),
    );
    let speeds = Vec::from_iter(plain.psi.iter().map(|psi| psi / volume));
    let flags = "--grid 16 --length 16 --lambda 0 --phi '1 + 1e-3*cos(2*pi*x/Lx)' --expansion power-law --hubble 1 --clock conformal --t-end 40";
    assert_case(flags, 1.0, [&plain.phi, &speeds], volume, 7200.0);
}

fn random_setup(seed: u64) -> Setup {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut setup = line_of(models::ALL[seed as usize % models::ALL.len()]);
    (setup.expansion, setup.hubble) = match random.u8(..4) {
        0 => (Expansion::DeSitter, 0.0),
        1 => (Expansion::DeSitter, 0.1 * random.f64()),
        2 => (Expansion::PowerLaw(random.f64() / 3.0), 0.5 * random.f64()),
        _ => (Expansion::Friedmann(4.0 + 4.0 * random.f64()), 0.0),
    };
    setup.clock = f64::from(random.u8(..2));
    if !matches!(setup.expansion, Expansion::Friedmann(_)) {
        match random.u8(..4) {
            0 => setup.factor = Some(("1 + sin(2*t)/2", |t, _, _| 1.0 + (2.0 * t).sin() / 2.0)),
            1 => {
                setup.damping = Some(("0.2 + cos(x)^2/5", |[x, ..], _| 0.2 + x.cos().powi(2) / 5.0))
            }
            _ => {}
        }
    }
    Setup {
        explicit: true,
        time_order: 4,
        dt: 0.004,
        ..setup
    }
}

#[test]
fn random_models_reach_the_accuracy_and_state_their_error() {
    let seeds = std::env::var("KGDS_RANDOM_MODELS").map_or(18, |count| count.parse().unwrap());
    let sandbox = Sandbox::new();
    for seed in 0..seeds {
        let (setup, stepper) = (
            random_setup(seed),
            ["explicit", "implicit", "pointwise"][seed as usize / 6 % 3],
        );
        let mut plain = plain_from_waves(&setup);
        plain.advance(1250);
        let physics = from_waves(&setup, 1250)
            .replace("--dt=0.004", "")
            .replace("--time-order=4", "")
            .replace("=explicit", &format!("={stepper}"));
        let volume = plain.scale_factor.powi(3);
        let speeds = |psi: &[f64]| Vec::from_iter(psi.iter().map(|psi| psi / volume));
        // Each model costs a software adapter some seconds of compiling.
        let devices = backends()
            .into_iter()
            .take(if seed % 5 == 0 { 2 } else { 1 });
        for (backend, accuracy) in devices.flat_map(|one| [(one, 1e-3), (one, 1e-6)]) {
            let flags = format!(
                "{physics} --accuracy {accuracy} --backend {backend} --allow-unresolved --series-every 1.25 --snapshot-every 5"
            );
            let (run, summary) = sound(&sandbox, &flags);
            let [phi, psi] = ["", "_momentum"].map(|suffix| all_fields(&run, &setup, suffix));
            let error = distance(
                1.0,
                [&phi, &speeds(&psi)],
                [&plain.phi, &speeds(&plain.psi)],
            );
            assert_as_stated(
                error,
                summary["step_error"].as_f64().unwrap(),
                accuracy,
                &flags,
            );
            assert!(
                stepper == "explicit" || run.max_energy_error() < 1e-11,
                "{:e}: {flags}",
                run.max_energy_error()
            );
        }
    }
}

#[test]
fn strong_damping_gives_its_slow_decay() {
    let (sandbox, rate) = (Sandbox::new(), 50.0 - 2499_f64.sqrt());
    let exact = (-100.0 * rate).exp() * (100.0 - rate) / (100.0 - 2.0 * rate);
    for backend in backends() {
        for step in [
            "",
            "--stepper explicit --dt 0.05",
            "--time-order 4 --dt 0.05",
        ] {
            let flags = format!(
                "--grid 1 --phi 1 --lambda 0 --damping 100 --t-end 100 {step} --backend {backend}"
            );
            let phi = sound(&sandbox, &flags).0.last("phi_mean");
            assert!((phi / exact - 1.0).abs() < 1e-3, "{phi}: {flags}");
        }
    }
}

#[test]
fn no_step_strides_over_a_pulse_or_a_quench() {
    let sandbox = Sandbox::new();
    let pulse = (0.01 * PI).sqrt() * (-0.0025_f64).exp();
    let quench = 3.3_f64.cos() * 20.1_f64.cos() - 3.3_f64.sin() / 3.0 * 20.1_f64.sin();
    for (flags, exact, size) in [
        (
            "'phi^2/2 - exp(-(t - 30.7)^2/0.01)*phi' --phi 0 --t-end 100",
            pulse * 69.3_f64.sin(),
            pulse,
        ),
        (
            "'(t < 3.3 ? 1 : 9)*phi^2/2' --phi 1 --t-end 10",
            quench,
            1.0,
        ),
        (
            "'phi^2/2 - sin(t)*phi' --phi 0 --t-end 5",
            (5_f64.sin() - 5.0 * 5_f64.cos()) / 2.0,
            2.5,
        ),
    ] {
        for (stepper, accuracy) in [
            ("explicit", 1e-3),
            ("explicit", 1e-7),
            ("implicit", 1e-5),
            ("pointwise", 1e-3),
        ] {
            let flags =
                format!("--grid 1 --potential {flags} --stepper {stepper} --accuracy {accuracy}");
            let phi = sound(&sandbox, &flags).0.last("phi_mean");
            assert!(
                (phi - exact).abs() < 3.0 * accuracy * size,
                "{phi}, not {exact}: {flags}"
            );
        }
    }
}

#[test]
fn a_stop_is_found_between_the_rows() {
    let sandbox = Sandbox::new();
    let case = "--grid 1 --lambda 0 --mass 6.3 --phi 1 --measure low=-mean(phi)";
    for backend in backends() {
        for test in ["phi_mean < 0", "phi_max < 0", "low > 0", "cos(6.3*t) < 0"] {
            let case = format!("{case} --stop-when '{test}' --backend {backend}");
            let (run, summary) = sound(&sandbox, &case);
            assert!(
                (run.last("t") / (FRAC_PI_2 / 6.3) - 1.0).abs() < 1e-3,
                "{case}"
            );
            assert_eq!(
                (summary["stopped_by"].as_str(), run.values("fields/t").pop()),
                (Some(test), Some(run.last("t")))
            );
            assert_eq!(
                sound(&sandbox, &format!("{case} --dt 0.001"))
                    .0
                    .last("step"),
                250.0,
                "{case}"
            );
        }
    }
}

#[test]
fn a_blow_up_has_its_time() {
    let sandbox = Sandbox::new();
    for backend in backends() {
        for (phi, stepper) in [(100.0, "auto"), (1000.0, "auto"), (100.0, "implicit")] {
            let flags = format!(
                "--grid 1 --mass 0 --lambda -1 --phi {phi} --stepper {stepper} --backend {backend} --json --force -o run.h5"
            );
            let printed = sandbox.exits(1, &flags);
            printed.mentions(&["blew up"]);
            let t = printed.json()["failed_at"].as_f64().unwrap();
            assert!((t * phi / 1.854_074_7 - 1.0).abs() < 1e-3, "{t}: {flags}");
            assert!(sandbox.open("run.h5").field("phi")[0] > 1e3 * phi);
        }
    }
}

#[test]
fn an_accuracy_below_the_rounding_is_reported_as_not_reached() {
    if backends().contains(&"gpu") {
        let flags = "--grid 1 --phi 1 --lambda 0 --t-end 100 --accuracy 1e-9 --precision f32 --json -o run.h5";
        let (sandbox, exact) = (Sandbox::new(), 100_f64.cos());
        let printed = sandbox.exits(0, flags);
        printed.mentions(&["out of reach"]);
        let error = (sandbox.open("run.h5").last("phi_mean") - exact).abs();
        let stated = printed.json()["step_error"].as_f64().unwrap();
        assert!(
            error < 3.0 * stated && stated < 1e-4,
            "{error:e}, {stated:e}"
        );
    }
}
