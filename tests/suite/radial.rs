//! A line of sites as the radius of a ball.

use std::f64::consts::PI;

use crate::support::{Sandbox, backends, gpu_wanted, largest, relative_difference};

#[test]
fn a_spherical_wave_nears_that_of_d_alembert_at_second_order() {
    let sandbox = Sandbox::new();
    for backend in backends() {
        for stepper in ["implicit", "explicit"] {
            for (sites, expected) in [(100, 1.33e-3), (200, 3.32e-4), (400, 8.27e-5)] {
                let run = sandbox.run(&format!(
                    "--radial 3 --potential 0 --phi 'exp(-r^2)' --length 10 --grid {sites} --t-end 3 --dt 0.01 --time-order 4 --stepper {stepper} --backend {backend} --snapshot-every 3"
                ));
                let outgoing = |s: f64| s * (-s * s).exp();
                let misses = (run.values("fields/x").into_iter().zip(run.field("phi")))
                    .map(|(r, phi)| phi - (outgoing(r + 3.0) + outgoing(r - 3.0)) / (2.0 * r));
                let error = largest(&Vec::from_iter(misses));
                assert!(
                    (error / expected - 1.0).abs() < 0.01,
                    "{error:e}: {backend} {stepper} {sites}"
                );
            }
        }
    }
}

#[test]
fn the_implicit_step_balances_the_energy_over_a_hundred_thousand_steps() {
    let sandbox = Sandbox::new();
    for flags in [
        "--radial 3",
        "--radial 8 --boundary dirichlet --hubble 0.001",
    ] {
        let run = sandbox.run(&format!("{flags} --phi '2*exp(-r^2)' --length 10 --grid 100 --dt 0.01 --t-end 1000 --backend cpu"));
        assert!(
            run.max_energy_error() <= 1e-13,
            "{:e}: {flags}",
            run.max_energy_error()
        );
    }
}

#[test]
fn energies_and_means_are_those_of_the_ball() {
    let sandbox = Sandbox::new();
    for backend in backends() {
        for (dimensions, stepper) in [
            (1, "implicit"),
            (2, "explicit"),
            (5, "implicit"),
            (16, "explicit"),
        ] {
            let run = sandbox.run(&format!(
                "--radial {dimensions} --potential phi^2/2 --phi 'exp(-r^2/2)' --psi '2*exp(-r^2/2)' --length 9 --grid 2000 --t-end 0 --stepper {stepper} --backend {backend} \
                 --measure 'slopes=mean(gradient)*volume' --measure 'whole=mean(density)*volume' --measure 'size=volume'"
            ));
            let (half, size) = (f64::from(dimensions) / 2.0, run.last("size"));
            let gaussian = PI.powf(half);
            for (name, expected) in [
                ("kinetic", 2.0 * gaussian),
                ("potential", gaussian / 2.0),
                ("gradient", half * gaussian / 2.0),
                ("slopes", half * gaussian / 2.0),
                ("hamiltonian", run.last("energy")),
                ("whole", run.last("energy")),
                ("phi_mean", (2.0 * PI).powf(half) / size),
                ("phi_rms", (gaussian / size).sqrt()),
            ] {
                assert!(
                    (run.last(name) / expected - 1.0).abs() < 1e-4,
                    "{name} in {dimensions} on {backend}"
                );
            }
        }
    }
}

#[test]
fn steppers_back_ends_and_precisions_agree_in_any_expansion() {
    let sandbox = Sandbox::new();
    let case = "--radial 4 --boundary dirichlet --potential 'phi^4/4 + phi^2*r/2' --phi '2*cos(pi*r/2/Lx)' --length 4 --grid 37 --dt 0.005 --t-end 2";
    for expansion in [
        "--hubble 0.3 --absorb 1",
        "--expansion friedmann --clock conformal --metric homogeneous",
    ] {
        let fields = ["implicit", "explicit"].map(|stepper| {
            let flags = format!("{case} {expansion} --stepper {stepper}");
            let cpu = sandbox.run(&format!("{flags} --backend cpu"));
            assert!(
                cpu.max_energy_error() < if stepper == "implicit" { 1e-13 } else { 1e-3 },
                "{flags}"
            );
            for (precision, tolerance) in [("f64", 1e-12), ("f32x2", 1e-10), ("f32", 1e-3)]
                .into_iter()
                .filter(|_| gpu_wanted())
            {
                let gpu = sandbox.run(&format!("{flags} --backend gpu --precision {precision}"));
                assert!(
                    relative_difference(&gpu.field("phi"), &cpu.field("phi")) < tolerance,
                    "{flags} {precision}"
                );
                for name in ["gradient", "hamiltonian", "phi_std", "roughness"] {
                    assert!(
                        (gpu.last(name) / cpu.last(name) - 1.0).abs() < 10.0 * tolerance,
                        "{name}: {flags} {precision}"
                    );
                }
            }
            cpu.field("phi")
        });
        assert!(
            relative_difference(&fields[0], &fields[1]) < 1e-3,
            "{expansion}"
        );
    }
}

#[test]
fn only_the_outer_wall_absorbs() {
    let flags = "--radial 3 --potential 0 --phi 'exp(-r^2)*cos(4*r)' --length 20 --grid 800 --absorb 6 --t-end 40 --series-every 5";
    let energy = Sandbox::new().run(flags).series("energy");
    assert!(
        (energy[1] / energy[0] - 1.0).abs() < 1e-3 && energy[8] < 1e-3 * energy[0],
        "{energy:?}"
    );
}

#[test]
fn what_a_radius_cannot_have_is_refused_by_name() {
    let sandbox = Sandbox::new();
    for (flags, words) in [
        ("--radial 17", "16"),
        ("--radial 3 --grid 8x8", "one line of sites"),
        ("--radial 3 --form 1", "--form 2"),
        ("--radial 3 --space-order 4", "second order"),
        ("--radial 3 --stepper pointwise", "no pointwise step"),
        ("--radial 3 --boundary periodic", "outer wall"),
        ("--radial 3 --noise vacuum", "--radial makes it a ball"),
        ("--phi 'exp(-r^2)'", "--radial"),
    ] {
        sandbox.exits(2, flags).mentions(&[words]);
    }
}
