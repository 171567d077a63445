//! Orders of convergence, and the energy balance at each order and in each potential.

use crate::support::{Sandbox, backends, gpu_wanted, relative_difference};

const POTENTIALS: [&str; 3] = [
    "--p 3",
    "--mass-squared -2 --p 2 --term -0.5:3 --term 0.25:6",
    "--lambda 0 --cosine 8 --cosine-scale 0.4",
];

/// Smooth in 2D, and never near zero, where a potential of even p has a kink.
const SMOOTH: &str = "--hubble 0.7 --length 1x1.5 --t-end 0.4 \
    --phi '2 + 0.5*cos(2*pi*x)*sin(2*pi*y/Ly)' --psi 'sin(2*pi*(x + y/Ly))'";

#[track_caller]
fn assert_order(arguments: &str, expected: u32) {
    let study = Sandbox::new()
        .exits(0, &format!("converge --json {arguments}"))
        .json();
    let order = study["order"].as_f64().unwrap();
    assert!(
        (order - f64::from(expected)).abs() <= 0.2,
        "{arguments}: {study}"
    );
    assert_eq!(study["expected_order"], expected);
}

#[test]
fn each_form_order_and_potential_converges_at_its_order() {
    for (form, order) in [(1, 2), (2, 2), (1, 4), (2, 4)] {
        for potential in POTENTIALS {
            let run = format!("--backend cpu --form {form} {SMOOTH} {potential} --dt 0.01");
            assert_order(&format!("{run} --grid 12x10 --time-order {order}"), order);
            assert_order(
                &format!("{run} --grid 24x20 --refine dx --space-order {order}"),
                order,
            );
        }
    }
}

#[test]
fn the_gpu_converges_at_fourth_order() {
    if !gpu_wanted() {
        return;
    }
    let run = format!(
        "--backend gpu {SMOOTH} {} --dt 0.02 --levels 3",
        POTENTIALS[2]
    );
    assert_order(
        &format!("{run} --grid 12x10 --time-order 4 --precision f32x2"),
        4,
    );
    assert_order(
        &format!("{run} --grid 20x20 --space-order 4 --refine dx"),
        4,
    );
}

#[test]
fn a_random_field_with_a_cut_off_converges_in_three_dimensions() {
    let data = "--phi 1 --noise vacuum --noise-cutoff 9 --hubble 1 --dt 0.01 --t-end 0.1";
    assert_order(
        &format!("--backend cpu --refine dx --grid 10x12x9 {data}"),
        2,
    );
}

/// A uniform free field is an oscillator, which each step turns by 2 atan(mΔt/2).
#[test]
fn the_errors_are_those_of_the_midpoint_rule() {
    let sandbox = Sandbox::new();
    let arguments = "converge --backend cpu --grid 1 --lambda 0 --phi 3 --dt 0.1 --levels 3";
    let phi = |dt: f64| (2.0 * (dt / 2.0).atan() / dt).cos();
    let levels = &sandbox.exits(0, &format!("{arguments} --json")).json()["levels"];
    let table = sandbox.exits(0, arguments).stdout;
    for (level, dt) in [0.1, 0.05].into_iter().enumerate() {
        let expected = 1.0 - phi(dt / 2.0) / phi(dt);
        assert!((levels[level]["error"].as_f64().unwrap() - expected).abs() < 1e-13);
        assert!(table.contains(&format!("{expected:.3e}")), "{table}");
    }
    assert!(levels[2]["error"].is_null() && levels[0]["order"].is_null());
    assert_eq!(std::fs::read_dir(sandbox.path("")).unwrap().count(), 0);
}

#[test]
fn converge_refuses_a_level_that_would_be_unstable() {
    let sandbox = Sandbox::new();
    for limited in [
        "--stepper pointwise",
        "--gravitational-waves --planck-mass 1",
    ] {
        let exits = |status, flags: &str| {
            let case = "converge --backend cpu --grid 4^3 --levels 3 --phi 'sin(2*pi*x)'";
            sandbox.exits(status, &format!("{case} {limited} {flags}"))
        };
        // Δx/√3 on the finest grid, and on the first once the box has shrunk by e.
        exits(2, "--refine dx --dt 0.05").mentions(&["16x16x16", "unstable", "3.6084e-2"]);
        exits(2, "--hubble -1 --dt 0.1").mentions(&["4x4x4", "unstable", "5.3099e-2"]);
        exits(0, "--refine dx --dt 0.025");
    }
}

#[test]
fn converge_says_when_it_cannot_tell() {
    let sandbox = Sandbox::new();
    let exits = |status, flags| sandbox.exits(status, &format!("converge --backend cpu {flags}"));
    let zero = exits(0, "--phi 0 --hubble 1 --dt 0.1 --json");
    zero.mentions(&["rounding"]);
    assert!(zero.json()["order"].is_null());
    exits(
        0,
        "--refine dx --grid 20 --t-end 0.1 --phi 'abs(x - 0.5) < 0.21'",
    )
    .mentions(&["not 2"]);

    sandbox.write_initial("data.h5", [4, 1, 1], &[1.0; 4], &[0.0; 4]);
    exits(2, "--refine dx --initial data.h5 --t-end 1").mentions(&["--refine dt"]);
    exits(2, "--refine dx --noise vacuum").mentions(&["--noise-cutoff"]);
    exits(2, "--refine dx --grid 1").mentions(&["--grid"]);
    exits(2, "--refine dx --grid 64^3 --levels 12").mentions(&["memory", "--levels"]);
    exits(2, "--refine dx --grid 4096^3 --levels 16").mentions(&["--levels"]);
    exits(2, "--t-end 0").mentions(&["--t-end"]);
    exits(1, "--grid 1 --lambda -1 --phi 4").mentions(&["blew up"]);
}

/// At m² = 2H² and p = 3, e^{Ht}φ obeys the flat massless equation in τ = (1 − e^{−Ht})/H.
#[test]
fn de_sitter_runs_approach_the_conformal_flat_run_at_their_order() {
    let sandbox = Sandbox::new();
    let (hubble, t) = (0.8_f64, 1.0);
    let (expansion, tau) = ((hubble * t).exp(), -(-hubble * t).exp_m1() / hubble);
    let (phi, psi) = ("2*cos(2*pi*x)*cos(2*pi*y)", "3*sin(2*pi*(x - z))");
    for (form, order) in [(1, 2), (2, 2), (1, 4), (2, 4)] {
        let common = format!("--grid 8x6x5 --form {form} --space-order {order} --phi '{phi}'");
        let flat = sandbox.run(&format!(
            "{common} --backend cpu --mass 0 --psi '{psi} + {hubble}*{phi}' --time-order 4 --dt {} --t-end {tau}",
            tau / 2048.0
        ));
        let mapped: Vec<f64> = flat
            .field("phi")
            .iter()
            .map(|chi| chi / expansion)
            .collect();
        for backend in backends()
            .into_iter()
            .filter(|&backend| backend == "cpu" || form == 2)
        {
            let [coarse, fine] = [0.01, 0.005].map(|dt| {
                let run = sandbox.run(&format!(
                    "{common} --backend {backend} --hubble {hubble} --mass-squared {} --psi '{psi}' --time-order {order} --dt {dt} --t-end {t}",
                    2.0 * hubble * hubble
                ));
                relative_difference(&run.field("phi"), &mapped)
            });
            let observed = (coarse / fine).log2();
            assert!(
                (observed - f64::from(order)).abs() <= 0.2,
                "{backend}, {common}: {observed}"
            );
        }
    }
}

fn assert_balance(backend: &str, form: u32, time_order: u32, space_order: u32) {
    let sandbox = Sandbox::new();
    for potential in POTENTIALS {
        for hubble in [0.0, 0.5] {
            let arguments = format!(
                "--backend {backend} --form {form} --time-order {time_order} --space-order {space_order} {potential} \
                 --hubble {hubble} --grid 16 --amplitude 1.5 --dt 0.002 --t-end 20 --allow-unresolved"
            );
            let run = sandbox.run(&arguments);
            assert_eq!(run.values("series/step").last(), Some(&1e4));
            let error = run.max_energy_error();
            assert!(error <= 1e-12, "{arguments}: {error:e}");
        }
    }
}

#[test]
fn energy_balances_for_ten_thousand_steps_on_the_cpu() {
    for form in [1, 2] {
        for (time_order, space_order) in [(2, 2), (2, 4), (4, 2), (4, 4)] {
            assert_balance("cpu", form, time_order, space_order);
        }
    }
}

/// Fewer combinations than on the CPU, as each has shaders of its own to compile.
#[test]
fn energy_balances_for_ten_thousand_steps_on_the_gpu() {
    if gpu_wanted() {
        assert_balance("gpu", 1, 2, 2);
        assert_balance("gpu", 2, 4, 4);
    }
}
