//! Equations that change in time: t, a, H and R in a potential, `--xi`, `--damping`, `--absorb` and `--table`.

use crate::explicit::devices;
use crate::models;
use crate::plain_solver::{Expansion, Setup};
use crate::potentials::{
    all_fields, assert_agrees_with_plain_solver, from_waves, line_of, plain_from_waves,
};
use crate::support::{Run, Sandbox, backends, bits, largest, relative_difference};

const STEPPERS: [&str; 3] = ["implicit", "pointwise", "explicit"];

fn with_stepper(stepper: &str, time_order: u32, setup: &Setup) -> Setup {
    Setup {
        pointwise: stepper == "pointwise",
        explicit: stepper == "explicit",
        time_order,
        ..setup.clone()
    }
}

fn changing() -> Setup {
    Setup {
        factor: Some(("1 + sin(3*t)/2 + H/a^2", |t, a, hubble| {
            1.0 + (3.0 * t).sin() / 2.0 + hubble / (a * a)
        })),
        xi: vec![0.0, 2.0],
        expansion: Expansion::PowerLaw(0.0),
        hubble: 0.6,
        clock: 1.0,
        ..line_of(models::PREHEATING)
    }
}

fn damped(setup: Setup) -> Setup {
    Setup {
        damping: Some(match setup.sites {
            [_, 1, 1] => ("0.3 + t*x + cos(x)^2", |[x, ..], t| {
                0.3 + t * x + x.cos().powi(2)
            }),
            [1, ..] => ("0.3 + t*y + cos(z)^2", |[_, y, z], t| {
                0.3 + t * y + z.cos().powi(2)
            }),
            _ => ("0.3 + t*y + cos(x + z)^2", |[x, y, z], t| {
                0.3 + t * y + (x + z).cos().powi(2)
            }),
        }),
        absorb: Some(0.6),
        ..setup
    }
}

fn coupled(xi: [f64; 2], mass: f64, clock: f64) -> Setup {
    Setup {
        xi: xi.to_vec(),
        expansion: Expansion::Friedmann(mass),
        clock,
        ..line_of(models::PREHEATING)
    }
}

fn save_table(
    sandbox: &Sandbox,
    name: &str,
    [first, last]: [f64; 2],
    rows: u32,
    function: fn(f64) -> f64,
) {
    // Unevenly spaced, and falling.
    let places = (0..=rows)
        .rev()
        .map(|row| f64::from(row) / f64::from(rows))
        .map(|share| first + (last - first) * share * (0.7 + 0.3 * share));
    let rows: String = places
        .map(|x| format!("{x:?},{:?}\r\n", function(x)))
        .collect();
    std::fs::write(sandbox.path(name), format!("x,f\r\n{rows}")).unwrap();
}

#[test]
fn every_stepper_agrees_with_the_plain_solver() {
    let solid = Setup {
        sites: [7, 3, 4],
        lengths: [2.0, 1.5, 1.7],
        ..changing()
    };
    let flat = Setup {
        sites: [1, 9, 5],
        hubble: 0.0,
        clock: 0.0,
        expansion: Expansion::DeSitter,
        ..solid.clone()
    };
    for (stepper, order, setup) in [
        ("implicit", 4, solid.clone()),
        ("implicit", 2, damped(solid.clone())),
        ("pointwise", 2, damped(flat.clone())),
        ("explicit", 2, damped(solid)),
        ("explicit", 6, flat),
    ] {
        assert_agrees_with_plain_solver(&with_stepper(stepper, order, &setup));
    }
}

fn assert_order(setup: &Setup, stepper: &str, order: u32, steps: u64) {
    let (sandbox, mut exact) = (Sandbox::new(), plain_from_waves(setup));
    exact.integrate(1.0, 6000);
    for backend in backends() {
        let [coarse, fine] = [steps, 2 * steps].map(|steps| {
            let setup = Setup {
                dt: 1.0 / steps as f64,
                ..with_stepper(stepper, order, setup)
            };
            let run = sandbox.run(&format!(
                "{} --backend {backend}",
                from_waves(&setup, steps)
            ));
            let [phi, psi] =
                [("", &exact.phi), ("_momentum", &exact.psi)].map(|(suffix, exact)| {
                    relative_difference(&all_fields(&run, &setup, suffix), exact)
                });
            [phi, psi, run.max_energy_error()]
        });
        let conserves = stepper != "explicit";
        for index in 0..3 - usize::from(conserves) {
            let excess = (coarse[index] / fine[index]).log2() - f64::from(order);
            assert!(
                (-0.4..0.9).contains(&excess),
                "{coarse:?} {fine:?}: {stepper} {order} on {backend}, {setup:?}"
            );
        }
        assert!(!conserves || coarse[2] < 1e-13);
    }
}

#[test]
fn each_stepper_keeps_its_order_against_continuous_time() {
    for (stepper, order, steps) in [
        ("implicit", 2, 80),
        ("implicit", 4, 40),
        ("pointwise", 2, 80),
        ("explicit", 2, 80),
        ("explicit", 4, 20),
        ("explicit", 6, 12),
    ] {
        assert_order(&changing(), stepper, order, steps);
    }
    for stepper in STEPPERS {
        assert_order(&damped(changing()), stepper, 2, 160);
    }
}

#[test]
fn a_coupling_that_acts_back_keeps_each_order_against_continuous_time() {
    let solid = Setup {
        sites: [4, 3, 3],
        lengths: [4.0, 3.0, 3.5],
        ..coupled([-0.3, 4.0], 2.0, 0.5)
    };
    for (setup, order, steps) in [
        (coupled([0.0, 10.0], 2.0, 1.0), 2, 80),
        (solid, 4, 20),
        (coupled([1.0, 0.0], 2.0, 0.0), 6, 10),
    ] {
        assert_order(&setup, "explicit", order, steps);
    }
}

const KNOWN_COUPLING: &str = "--fields phi,chi --potential 'phi^4/4 + phi^2*chi^2' --value 'phi=1 + 0.1*cos(2*pi*x/Lx)' --velocity phi=-0.5 \
    --grid 6^3 --length 6 --expansion friedmann --clock conformal --stepper explicit --time-order 6";

#[test]
fn a_coupling_gives_its_known_answer_and_keeps_the_constraint() {
    let wave = "sin(2*pi*y/Ly + 1)*cos(2*pi*z/Lz)";
    for (device, allowed) in devices().into_iter().zip([2e-10, 2e-10, 1e-9, 1e-4]) {
        let sandbox = Sandbox::new();
        let run = sandbox.run(&format!("{KNOWN_COUPLING} --xi chi=10 --value 'chi=0.2*{wave}' --dt 0.05 --t-end 2 --backend {device}"));
        let site = 1 + 6 * (2 + 6 * 3);
        for (found, known) in [
            (run.last("scale_factor"), 1.6718930162),
            (run.field("phi")[site], -0.2043989693),
            (run.field("chi")[site], -0.0020750882),
        ] {
            assert!(
                (found - known).abs() < allowed,
                "{found} for {known} on {device}"
            );
        }
    }
    for backend in backends() {
        let sandbox = Sandbox::new();
        let run = sandbox.run(&format!(
            "{KNOWN_COUPLING} --xi chi=100 --value 'chi=0.02*{wave}' --dt 0.02 --t-end 4 --series-every 0.02 --measure ricci=R --backend {backend}"
        ));
        assert!(largest(&run.series("friedmann_error")) < 1e-9 && run.max_energy_error() < 1e-9);
        // R = 6a″/a³, by differences of the fourth order.
        let (a, ricci) = (run.series("scale_factor"), run.series("ricci"));
        let bends = a.windows(5).map(|a| {
            (16.0 * (a[1] + a[3]) - 30.0 * a[2] - a[0] - a[4]) / (2.0 * 0.02 * 0.02) / a[2].powi(3)
        });
        assert!(relative_difference(&bends.collect::<Vec<_>>(), &ricci[2..ricci.len() - 2]) < 4e-3);
    }
}

#[test]
fn a_linear_potential_in_time_gives_airy_functions() {
    // φ″ = −tφ from Ai(0) and −Ai′(0) gives Ai(−t).
    let flags = "--grid 1 --potential 't*phi^2/2' --phi 0.3550280538878172 --psi 0.2588194037928068 --t-end 5";
    for backend in backends() {
        for (scheme, allowed) in [
            ("implicit --time-order 4 --dt 0.01", 1e-7),
            ("pointwise --dt 0.005", 2e-5),
            ("explicit --time-order 6 --dt 0.05", 1e-11),
        ] {
            let sandbox = Sandbox::new();
            let run = sandbox
                .run(&format!("{flags} --stepper {scheme} --backend {backend}"))
                .last("phi_mean");
            assert!(
                (run - 0.350_761_009_024_114_3).abs() < allowed,
                "{run}: {scheme} on {backend}"
            );
        }
    }
}

#[test]
fn a_conformally_coupled_field_obeys_the_flat_equation_and_long_waves_grow_in_kination() {
    for backend in backends() {
        let sandbox = Sandbox::new();
        let common = format!(
            "--grid 16 --length 4 --mass 0 --phi 'cos(2*pi*x/Lx)' --dt 0.02 --t-end 1 --stepper explicit --time-order 6 --backend {backend}"
        );
        let flat = sandbox.run(&common);
        for background in [
            "--hubble 0.5",
            "--expansion power-law --equation-of-state matter --hubble 2",
            "--expansion friedmann",
        ] {
            let flags = format!("{common} {background} --clock conformal --xi phi=1/6");
            // aφ starts at rest. A field that is traceless then has 3M²H² = ρ.
            let hubble = match background.rsplit(' ').next().unwrap().parse() {
                Ok(hubble) => hubble,
                Err(_) => (flat.series("energy")[0] / 4.0 / 3.0).sqrt(),
            };
            let run = sandbox.run(&format!("{flags} --psi '-{hubble}*cos(2*pi*x/Lx)'"));
            let scaled: Vec<_> = run
                .field("phi")
                .iter()
                .map(|phi| phi * run.last("scale_factor"))
                .collect();
            assert!(
                relative_difference(&scaled, &flat.field("phi")) < 1e-10,
                "{flags}"
            );
        }
        for stepper in STEPPERS {
            // With 6ξ = 9, φ = a³ from the start.
            let run = sandbox.run(&format!(
                "--grid 1 --potential 0 --xi phi=1.5 --phi 1 --psi 3 --expansion power-law --equation-of-state 1 --hubble 1 --dt 0.002 --t-end 1 --stepper {stepper} --backend {backend}"
            ));
            assert!((run.last("phi_mean") / 4.0 - 1.0).abs() < 1e-4);
        }
    }
}

#[test]
fn the_energy_balances_over_ten_thousand_conserving_steps() {
    let base = Setup {
        hubble: 0.05,
        ..changing()
    };
    let lightly = Setup {
        damping: Some(("0.02*(1 + sin(t + x))", |_, _| unreachable!())),
        ..line_of(models::PREHEATING)
    };
    for backend in backends() {
        for (stepper, setup) in [
            ("implicit", &base),
            ("pointwise", &base),
            ("implicit", &lightly),
            ("pointwise", &lightly),
        ] {
            let setup = Setup {
                clock: 0.0,
                ..with_stepper(stepper, 2, setup)
            };
            let sandbox = Sandbox::new();
            let error = sandbox
                .run(&format!(
                    "{} --backend {backend}",
                    from_waves(&setup, 10_000)
                ))
                .max_energy_error();
            assert!(error <= 1e-12, "{error:e}: {stepper} on {backend}");
        }
    }
}

#[test]
fn friction_damps_an_oscillator_and_a_layer_swallows_a_packet() {
    for (device, allowed) in devices().into_iter().zip([1e-5, 1e-5, 1e-5, 1e-4]) {
        for stepper in STEPPERS {
            let sandbox = Sandbox::new();
            let flags = format!("--lambda 0 --stepper {stepper} --backend {device}");
            let run = sandbox.run(&format!(
                "{flags} --grid 2 --length 9 --phi 1 --psi -0.6 --damping 1.2 --dt 0.005 --t-end 2"
            ));
            assert!(
                (run.last("phi_mean") - (-1.2f64).exp() * 1.6f64.cos()).abs() < allowed,
                "{flags}"
            );
            if device == "cpu" || (device == "gpu" && stepper == "explicit") {
                let packet = "u = x - 20; exp(-u^2/8)*sin(2*pi*u)";
                let run = sandbox.run(&format!("{flags} --mass 0 --grid 800 --length 40 --phi '{packet}' --absorb 10 --dt 0.025 --t-end 40"));
                assert!(
                    run.last("energy") < 1e-7 * run.series("energy")[0],
                    "{flags}"
                );
            }
        }
    }
}

#[test]
fn tables_and_further_functions_match_formulas_that_they_equal() {
    let sandbox = Sandbox::new();
    save_table(&sandbox, "v.csv", [-2.0, 2.0], 400, |phi| {
        1.0 - (2.0 * phi).cos()
    });
    save_table(&sandbox, "m.csv", [0.0, 1.0], 5, |t| 1.0 + t * t * t);
    save_table(&sandbox, "r.csv", [0.0, 1.0], 7, |r| {
        0.3 + r * r - r.powi(3) / 3.0
    });
    let tables =
        "--table V=v.csv --table mass=m.csv,profile=r.csv --phi 'profile(min(abs(x - 2), 1))'";
    let plain = "--phi 'r = min(abs(x - 2), 1); 0.3 + r^2 - r^3/3'";
    for (steppers, first, second, allowed) in [
        (
            &STEPPERS[..],
            "V(phi)*mass(t) + tan(phi/2)",
            "(1 - cos(2*phi))*(1 + t^3) + sin(phi/2)/cos(phi/2)",
            1e-6,
        ),
        (
            &STEPPERS[..1],
            "(t < 0.5 ? 2*t : 1)*sin(atan(3*phi)) + hypot(phi, t + 1)",
            "(1 + 2*t - abs(1 - 2*t))/2*3*phi/sqrt(1 + 9*phi^2) + sqrt(phi^2 + (t + 1)^2)",
            1e-10,
        ),
        (
            &STEPPERS[2..],
            "cos(atan2(phi - 0.5, 0.7 - phi)) + max(phi, 0.6)^3 + (phi > 0.4 ? (phi - 0.4)^2.5 : 0)",
            "(0.7 - phi)/sqrt((phi - 0.5)^2 + (0.7 - phi)^2) + ((phi + 0.6 + abs(phi - 0.6))/2)^3 + ((phi - 0.4 + abs(phi - 0.4))/2)^2.5",
            1e-10,
        ),
    ] {
        for stepper in steppers {
            let flags = format!("--grid 20 --length 4 --dt 0.02 --t-end 1 --stepper {stepper}");
            let expected = sandbox.run(&format!(
                "{flags} {plain} --potential '{second}' --backend cpu"
            ));
            for device in devices().into_iter().take(3) {
                let run = sandbox.run(&format!(
                    "{flags} {tables} --potential '{first}' --backend {device}"
                ));
                assert!(
                    relative_difference(&run.field("phi"), &expected.field("phi")) < allowed,
                    "{first}: {stepper} on {device}"
                );
                assert!(
                    (run.max_energy_error() - expected.max_energy_error()).abs()
                        < if *stepper == "explicit" { 1e-6 } else { 1e-12 }
                );
            }
        }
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

#[test]
fn stops_branches_blocks_and_threads_change_no_bit_and_need_no_file() {
    let changes = "--potential 'V(phi)*(1 + t)' --absorb 0.9 --damping 'z*t' --hubble 0.3";
    let coupling = "--potential 'V(phi)' --xi phi=3 --expansion friedmann --planck-mass 4 --stepper explicit --time-order 4";
    for (case, devices) in [
        (
            format!("--grid 6x5x16 {changes} --gravitational-waves --planck-mass 1"),
            backends(),
        ),
        (
            format!("--grid 6x5x16 {changes} --stepper pointwise"),
            backends(),
        ),
        (
            format!("--grid 6x5x16 {changes} --stepper explicit"),
            devices(),
        ),
        (
            format!("--grid 6x5x16 {coupling} --gravitational-waves"),
            devices(),
        ),
        (
            format!("--grid 260x70x9 {changes} --stepper explicit"),
            vec!["cpu"],
        ),
        (format!("--grid 260x70x5 {coupling}"), vec!["cpu"]),
    ] {
        for device in devices {
            let sandbox = Sandbox::new();
            save_table(&sandbox, "v.csv", [-2.0, 2.0], 30, f64::cosh);
            let flags = format!(
                "{case} --table V=v.csv --phi 'sin(pi*x/2)*cos(pi*(y + z)/2)' --length 4 --dt 0.01 --backend {device}"
            );
            let whole = sandbox.run(&format!(
                "{flags} --t-end 0.12 --series-every 1 --snapshot-every 1 --threads 3"
            ));
            if device == "gpu" {
                let cut = sandbox.run_with(
                    &[("KGDS_GPU_MAX_BINDING", "30000"), ("KGDS_GPU_PATH", "grid")],
                    &format!("{flags} --t-end 0.12"),
                );
                assert_same(&cut, &whole, &flags);
            }
            sandbox.exits(
                0,
                &format!("{flags} --t-end 0.05 --series-every 0.01 --threads 1 -o run.h5"),
            );
            std::fs::remove_file(sandbox.path("v.csv")).unwrap();
            assert_same(&sandbox.run("branch run.h5 --t-end 0.12"), &whole, &flags);
            sandbox.exits(0, "resume run.h5 --t-end 0.12");
            assert_same(&sandbox.open("run.h5"), &whole, &flags);
            assert_eq!(
                sandbox.open("run.h5").last("energy_error"),
                whole.last("energy_error"),
                "{flags}"
            );
        }
    }
}

#[test]
fn the_momenta_that_users_see_and_hand_on_are_velocities_whatever_the_coupling() {
    let sandbox = Sandbox::new();
    let flags = "--grid 12 --length 6 --expansion friedmann --planck-mass 3 --stepper explicit --time-order 6 --dt 0.02 --backend cpu";
    let start = "--phi '1 + cos(2*pi*x/Lx)/3' --psi 0.4 --xi phi=2 --t-end 0.5";
    let parent = sandbox.run(&format!("{flags} {start} --measure v=phi_dot"));
    assert!(relative_difference(&parent.values("fields/psi")[..12], &[0.4; 12]) < 1e-14);
    let (psi, growth) = (parent.field("psi"), parent.last("scale_factor").powi(3));
    assert!((psi.iter().sum::<f64>() / 12.0 / growth - parent.last("v_mean")).abs() < 1e-14);
    let name = parent.path.display();
    for change in [
        "--xi phi=0.5",
        "--xi phi=0 --stepper implicit --time-order 2",
        "--xi phi=2 --expansion de-sitter",
        "--from 0.5",
    ] {
        let branch = sandbox.run(&format!("branch {name} --t-end 0.6 {change}"));
        assert!(
            relative_difference(&branch.values("fields/psi")[..12], &psi) < 1e-13,
            "{change}"
        );
        assert!(branch.max_energy_error() < 1e-10, "{change}");
    }
    let bare = sandbox.run(&format!("{flags} {start} --snapshot-every never"));
    let again = sandbox.run(&format!(
        "--initial {} --length 6 --xi phi=2 --hubble 0 --t-end 0 --backend cpu",
        bare.path.display()
    ));
    let velocities: Vec<_> = psi.iter().map(|psi| psi / growth).collect();
    assert!(relative_difference(&again.field("psi"), &velocities) < 1e-13);
}

#[test]
fn noise_occupation_and_advice_use_the_potential_of_the_moment() {
    let sandbox = Sandbox::new();
    let flags = "--grid 64 --length 10x1x1 --phi 0 --noise vacuum --spectrum-every 1 --hubble 0.5 --expansion power-law --equation-of-state matter --dt 0.01 --backend cpu";
    let changing = sandbox.run(&format!(
        "{flags} --potential '(4 + 5*t)*phi^2/2' --xi phi=4 --t-end 1"
    ));
    let constant = sandbox.run(&format!("{flags} --potential '7*phi^2/2' --t-end 0"));
    assert!(
        relative_difference(&changing.values("fields/psi")[..64], &constant.field("psi")) < 1e-14
    );
    let mass_squared = 9.0 + 12.0 * changing.last("hubble").powi(2);
    let frozen = sandbox.run(&format!(
        "branch {} --potential '{mass_squared}*phi^2/2' --xi phi=0",
        changing.path.display()
    ));
    assert!(
        relative_difference(
            &changing.spectrum("phi_occupation"),
            &frozen.spectrum("phi_occupation")
        ) < 1e-12
    );

    let growing = "--grid 1 --phi 1 --potential 't^2*phi^2/2' --stepper implicit --dt 0.05 --backend cpu --force -o advised.h5 --t-end";
    sandbox
        .exits(0, &format!("{growing} 30"))
        .mentions(&["too long"]);
    assert!(
        !sandbox
            .exits(0, &format!("{growing} 1"))
            .stderr
            .contains("warning")
    );
    let jump = "--grid 1 --phi 0 --psi 2 --potential 'phi > 1 ? 1 : 0' --stepper explicit --t-end 1 --backend cpu";
    sandbox.exits(1, jump).mentions(&["the potential jumps"]);
}

#[test]
fn a_users_own_names_keep_their_meaning() {
    let sandbox = Sandbox::new();
    let flags = "--grid 1 --hubble 1 --dt 0.01 --t-end 1 --backend cpu";
    let own = sandbox.run(&format!(
        "{flags} --fields a --value a=1 --set H=2,R=3 --potential 't = tan(pi/4); t*H*R*a^2'"
    ));
    let plain = sandbox.run(&format!("{flags} --phi 1 --potential '6*phi^2'"));
    let coupled = sandbox.run(&format!(
        "{flags} --phi 1 --potential 'R*phi^2 - 3*phi^2' --set R=3 --xi phi=1"
    ));
    let built_in = sandbox.run(&format!("{flags} --phi 1 --potential 'R*phi^2/2'"));
    for (run, name) in [(own, "a"), (coupled, "phi"), (built_in, "phi")] {
        assert!(relative_difference(&run.field(name), &plain.field("phi")) < 1e-13);
    }
    sandbox
        .exits(0, &format!("{flags} --set H=2 --damping H"))
        .mentions(&["`H` is your constant"]);
}

#[test]
fn a_sweep_has_the_same_columns_for_runs_that_have_a_setting_and_runs_that_lack_it() {
    let sandbox = Sandbox::new();
    let lists = "--grid 8 --hubble 0 --xi phi=0,1 --absorb 0.2,none --relax none,1e-3 --t-end 0.01 --backend cpu";
    let printed = sandbox
        .exits(0, &format!("sweep {lists} --json -o all"))
        .json();
    let runs = printed["runs"].as_array().unwrap();
    assert!(runs.len() == 8 && runs[0]["xi.phi"] == 0.0 && runs[7]["relax"] == 1e-3);
    assert!(runs[0]["absorb"] == 0.2 && runs[7]["absorb"].is_null());
    sandbox.exits(
        0,
        "plot all --kind summary --x xi.phi --y energy -o all.svg",
    );
}

#[test]
fn what_cannot_be_done_is_refused_with_the_reason() {
    let sandbox = Sandbox::new();
    save_table(&sandbox, "f.csv", [0.0, 2.0], 9, f64::exp);
    std::fs::write(sandbox.path("twice.txt"), "0 1\n1 2\n1 2\n").unwrap();
    for (flags, words) in [
        (
            "--expansion friedmann --potential 'phi^2/a^2'",
            "Friedmann's constraint",
        ),
        (
            "--expansion friedmann --damping 1",
            "Friedmann's constraint",
        ),
        (
            "--expansion friedmann --absorb 0.1",
            "Friedmann's constraint",
        ),
        (
            "--expansion friedmann --xi phi=1 --stepper implicit",
            "--stepper explicit",
        ),
        (
            "--expansion friedmann --xi phi=1 --stepper explicit",
            "is not positive",
        ),
        (
            "--damping 1 --time-order 4 --stepper implicit",
            "--time-order 2",
        ),
        ("--damping phi", "is a field"),
        ("--damping 'log(x - 0.5)'", "--damping"),
        ("--absorb 20", "no count of sites"),
        ("--xi chi=1", "no field `chi`"),
        (
            "--potential 'max(phi, 0)^2' --stepper implicit",
            "--stepper explicit",
        ),
        (
            "--potential 'phi^2/t'",
            "at t = 0 it comes to a division by zero",
        ),
        (
            "--table f=f.csv --potential 'f(t)*phi^2' --t-end 3",
            "beyond the ends",
        ),
        ("--table f=f.csv --potential 'f(phi)'", "beyond the ends"),
        (
            "--table f=f.csv --potential 'f(phi, 1)'",
            "takes one argument",
        ),
        ("--table f=twice.txt", "line 3"),
        ("--table f=missing.txt", "cannot read"),
        ("--table sin=f.csv", "is a function"),
    ] {
        sandbox
            .exits(2, &format!("{flags} --backend cpu -o never.h5"))
            .mentions(&[words]);
    }
    assert!(!sandbox.path("never.h5").exists());
    sandbox
        .exits(2, "--table f=f.csv --phi 'f(x)' --force -o f.csv")
        .mentions(&["both an input"]);
    for backend in backends() {
        let flags = format!("--grid 1 --dt 0.01 --t-end 9 --backend {backend}");
        let rolling = format!(
            "{flags} --phi 2 --psi 3 --potential '3 - phi^2/2' --xi phi=0.1 --expansion friedmann --stepper explicit"
        );
        sandbox.exits(1, &rolling).mentions(&["is not positive"]);
        for stepper in STEPPERS {
            let leaving =
                format!("{flags} --phi 1 --table f=f.csv --potential 'f(phi)' --stepper {stepper}");
            sandbox
                .exits(1, &leaving)
                .mentions(&[if stepper == "explicit" {
                    "left the domain"
                } else {
                    "beyond the ends"
                }]);
        }
    }
}
