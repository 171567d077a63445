//! Each back end against answers that are known in closed form.

use std::f64::consts::TAU;

use crate::support::{Run, Sandbox, backends, largest, relative_difference};

#[test]
fn a_lattice_mode_turns_by_its_exact_angle() {
    let (sites, lengths, modes) = ([12, 10, 7], [1.0, 0.7, 1.3], [1.0, 3.0, 2.0]);
    let angles: [f64; 3] = std::array::from_fn(|axis| TAU * modes[axis] / sites[axis] as f64);
    let phase = |site: usize| {
        angles[0] * (site % 12) as f64
            + angles[1] * (site / 12 % 10) as f64
            + angles[2] * (site / 120) as f64
    };
    let shape: Vec<f64> = (0..840).map(|site| phase(site).cos()).collect();
    let sandbox = Sandbox::new();
    sandbox.write_initial("mode.h5", sites, &shape, &[0.0; 840]);

    // The longer step is four times the smallest spacing.
    for (form, dt, steps) in [
        (1, 0.01, 40.0),
        (2, 0.01, 40.0),
        (1, 0.28, 5.0),
        (2, 0.28, 5.0),
    ] {
        let slope = |angle: f64| {
            if form == 1 {
                angle.sin()
            } else {
                2.0 * (angle / 2.0).sin()
            }
        };
        let eigenvalue: f64 = (0..3)
            .map(|axis| (slope(angles[axis]) * sites[axis] as f64 / lengths[axis]).powi(2))
            .sum();
        let omega = (2.25 + eigenvalue).sqrt();
        let turned = steps * 2.0 * (omega * dt / 2.0).atan();
        let scaled = |factor: f64| shape.iter().map(|value| factor * value).collect::<Vec<_>>();
        for backend in backends() {
            let run = sandbox.run(&format!(
                "--initial mode.h5 --length 1x0.7x1.3 --form {form} --lambda 0 --mass 1.5 --dt {dt} --t-end {} --backend {backend}",
                dt * steps
            ));
            assert!(
                relative_difference(&run.field("phi"), &scaled(turned.cos())) < 1e-11,
                "{form} {dt} {backend}"
            );
            assert!(
                relative_difference(&run.field("psi"), &scaled(-omega * turned.sin())) < 1e-11,
                "{form} {dt} {backend}"
            );
        }
    }
}

#[test]
fn a_uniform_field_decays_exactly_to_second_order_in_dt() {
    let (hubble, mass, t) = (1.0f64, 0.8f64, 4.0);
    let root = (2.25 * hubble * hubble - mass * mass).sqrt();
    let (slow, fast) = (1.5 * hubble - root, 1.5 * hubble + root);
    let exact = (fast * (-slow * t).exp() - slow * (-fast * t).exp()) / (fast - slow);
    for backend in backends() {
        let errors = [0.02, 0.01].map(|dt| {
            let flags = format!("--grid 3x2 --phi 1 --lambda 0 --mass {mass} --hubble {hubble} --dt {dt} --t-end {t} --backend {backend}");
            relative_difference(&Sandbox::new().run(&flags).field("phi"), &[exact; 6])
        });
        assert_second_order(errors, backend);
    }
}

#[track_caller]
fn assert_second_order([coarse, fine]: [f64; 2], backend: &str) {
    assert!(
        ((coarse / fine).log2() - 2.0).abs() < 0.05,
        "errors {coarse:e} and {fine:e} on {backend}"
    );
}

#[test]
fn de_sitter_approaches_its_conformal_flat_twin() {
    // At H = 1 and t = ln 2, the scale factor is 2 and the conformal time is 1/2.
    let sandbox = Sandbox::new();
    let common = "--grid 12x5 --phi 'cos(2*pi*x) + sin(2*pi*y)' --p 3";
    let flat = sandbox.run(&format!(
        "{common} --psi 'cos(2*pi*x) + sin(2*pi*y)' --mass 0 --dt 1e-5 --t-end 0.5 --backend cpu"
    ));
    let expected: Vec<f64> = flat.field("phi").iter().map(|chi| chi / 2.0).collect();
    for backend in backends() {
        let errors = [100.0, 200.0].map(|steps| {
            let t = std::f64::consts::LN_2;
            let run = sandbox.run(&format!(
                "{common} --hubble 1 --mass-squared 2 --dt {} --t-end {t} --backend {backend}",
                t / steps
            ));
            relative_difference(&run.field("phi"), &expected)
        });
        assert_second_order(errors, backend);
    }
}

#[test]
fn a_travelling_wave_converges_at_second_order_in_dx() {
    for (form, backend) in backends()
        .into_iter()
        .flat_map(|backend| [(1, backend), (2, backend)])
    {
        let errors = [32, 64].map(|sites| {
            let flags = format!("--grid {sites} --form {form} --lambda 0 --mass 0 --dt 2e-4 --t-end 0.25 --backend {backend}");
            let exact: Vec<f64> = (0..sites).map(|site| 4.0 * (TAU * (f64::from(site) / f64::from(sites) - 0.25)).cos()).collect();
            relative_difference(&Sandbox::new().run(&flags).field("phi"), &exact)
        });
        assert_second_order(errors, backend);
    }
}

#[test]
fn an_unbounded_potential_blows_up_on_time() {
    for backend in backends() {
        let sandbox = Sandbox::new();
        let flags = format!(
            "--grid 4 --phi 4 --lambda -1 --dt 1e-4 --series-every 1e-4 --t-end 1 --backend {backend} -o run.h5"
        );
        sandbox
            .exits(1, &flags)
            .mentions(&["blew up", "t = 0.471", "--t-end"]);
        let run = sandbox.open("run.h5");
        assert!(
            (run.last("t") - 0.4717).abs() < 5e-4,
            "{} on {backend}",
            run.last("t")
        );
        assert!(largest(&run.series("energy")).is_finite());
    }
}

#[test]
fn a_solve_that_cannot_converge_says_why() {
    for backend in backends() {
        let fails = |flags: &str| Sandbox::new().exits(1, &format!("{flags} --backend {backend}"));
        fails("--max-iterations 2").mentions(&["t = 0", "2 sweeps", "--max-iterations"]);
        Sandbox::new()
            .exits(2, "--p 32")
            .mentions(&["so stiff", "--t-end"]);
        fails("--p 32 --dt 0.001").mentions(&["t = 0", "too stiff", "--dt"]);
        fails("--grid 16 --hubble -2 --lambda 0 --dt 0.01 --t-end 10 --max-iterations 200")
            .mentions(&["contracted", "--dt"]);
    }
}

fn assert_all_finite(run: &Run) {
    for name in run.file().group("series").unwrap().member_names().unwrap() {
        assert!(largest(&run.series(&name)).is_finite(), "{name}");
    }
}

#[test]
fn zero_and_uniform_fields_have_finite_diagnostics() {
    let sandbox = Sandbox::new();
    for backend in backends() {
        let run = |phi| {
            sandbox.run(&format!("--grid 5x4x3 --length 2 --p 4 --hubble 0.5 --phi {phi} --t-end 0.05 --backend {backend}"))
        };
        let (zero, uniform) = (run(0), run(2));
        assert_all_finite(&zero);
        assert_all_finite(&uniform);
        for name in ["energy", "energy_error", "roughness"] {
            assert_eq!(largest(&zero.series(name)), 0.0, "{name} on {backend}");
        }
        assert_eq!(
            largest(&uniform.series("gradient")) + largest(&uniform.series("roughness")),
            0.0
        );
        assert!((uniform.series("energy")[0] - 8.0 * (2.0 + 32.0 / 5.0)).abs() < 1e-13);
    }
}

#[test]
fn a_long_expansion_keeps_its_energy_balance() {
    for backend in backends() {
        for physics in ["--mass 2", "--mass 0 --lambda 0", "--mass-squared -1"] {
            let sandbox = Sandbox::new();
            let run = sandbox.run(&format!(
                "--grid 16 --hubble 1 --dt 0.02 --t-end 200 --allow-unresolved {physics} --backend {backend}"
            ));
            assert_all_finite(&run);
            assert!(
                run.max_energy_error() < 1e-12,
                "{:e} with {physics} on {backend}",
                run.max_energy_error()
            );
        }
    }
}

#[test]
fn a_linear_run_scales_even_where_its_squares_underflow() {
    let (sandbox, factor) = (Sandbox::new(), 0.5f64.powi(100));
    for backend in backends() {
        let flags = format!(
            "--grid 16 --hubble 1 --mass 2 --lambda 0 --dt 0.1 --t-end 200 --backend {backend}"
        );
        let [large, small] = [1.0, factor]
            .map(|amplitude| sandbox.run(&format!("{flags} --amplitude {amplitude:e}")));
        assert!(small.last("phi_rms") < 1e-158);
        for (name, power) in [("energy", 2), ("mass", 2), ("phi_rms", 1), ("roughness", 0)] {
            let ratio = small.last(name) / large.last(name) / factor.powi(power);
            assert!((ratio - 1.0).abs() < 1e-12, "{name} on {backend}: {ratio}");
        }
    }
}

#[test]
fn the_papers_case_conserves_energy_and_form_one_vibrates() {
    let sandbox = Sandbox::new();
    for hubble in [0.0, 0.001] {
        let run = sandbox.run(&format!("--form 2 --p 6 --hubble {hubble} --backend cpu"));
        assert_eq!(run.last("step"), 1e6);
        assert!(
            run.max_energy_error() <= 1e-13,
            "{:e}",
            run.max_energy_error()
        );
        assert!(largest(&run.series("roughness")) < 0.1);
    }
    let run = sandbox.run("--form 1 --p 6 --t-end 100 --backend cpu");
    let onset = run.series("t")[run
        .series("roughness")
        .iter()
        .position(|&roughness| roughness > 0.1)
        .unwrap()];
    assert!((50.0..=85.0).contains(&onset), "{onset}");
}

#[test]
fn a_fine_grid_works_with_the_default_step() {
    for backend in backends() {
        let sandbox = Sandbox::new();
        let run = sandbox.run(&format!("--grid 2000 --t-end 0.1 --backend {backend}"));
        assert!(
            run.max_energy_error() < 2e-14,
            "{:e} on {backend}",
            run.max_energy_error()
        );
    }
}
