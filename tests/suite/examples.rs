//! The physics of the worked examples in `configs/`, against answers that need no lattice.

use std::f64::consts::{PI, TAU};

use crate::friedmann::{cosmolattice, violation};
use crate::spectra::Spectrum;
use crate::support::{Run, Sandbox, largest, relative_difference, repository};

fn example(sandbox: &Sandbox, name: &str, flags: &str) -> Run {
    let config = repository().join("configs").join(name);
    let run = sandbox.run(&format!(
        "--config '{}' --backend cpu {flags}",
        config.display()
    ));
    assert!(run.max_energy_error() < 5e-3);
    run
}

/// The last φ on the line along x through the middle of a cubic lattice.
fn through_the_middle(run: &Run) -> Vec<f64> {
    let side = run.values("fields/x").len();
    run.field("phi")[side / 2 * (side + 1) * side..][..side].to_vec()
}

#[test]
fn the_bubble_settles_on_both_plateaus() {
    let sandbox = Sandbox::new();
    let run = example(
        &sandbox,
        "bubble.toml",
        "--grid 48^3 --t-end 6 --allow-unresolved",
    );
    let (phi, line) = (run.field("phi"), through_the_middle(&run));
    let plateau = (8.0_f64 / 2.0).sqrt();
    assert!(
        (line[20] - plateau).abs() < 0.005 && (line[0] + plateau).abs() < 0.005,
        "{line:?}"
    );
    let share_near = |value: f64| {
        phi.iter().filter(|phi| (*phi - value).abs() < 0.02).count() as f64 / phi.len() as f64
    };
    let (inside, outside) = (share_near(plateau), share_near(-plateau));
    assert!(
        inside > 0.02 && inside + outside > 0.97,
        "{inside}, {outside}"
    );
}

/// The continuum φ(r) at t = 2 for H = 1, as a sum of spherical waves in a ball too large to matter.
fn spherical_wave(mass_squared: f64, radii: &[f64]) -> Vec<f64> {
    const BALL: f64 = 2.0;
    let kick = |r: f64| 100.0 * (1.0 - (r / 0.3).powi(2)).powi(6);
    let mut phi = vec![0.0; radii.len()];
    for k in (1..100).map(|index| f64::from(index) * PI / BALL) {
        let shells = (0..300).map(|index| (f64::from(index) + 0.5) * 1e-3);
        let weight: f64 = shells
            .map(|r| 2e-3 / BALL * r * kick(r) * (k * r).sin())
            .sum();
        // Leapfrog for e^{3t/2} times the mode, whose equation has no friction.
        let dt = 1e-4;
        let (mut value, mut velocity) = (0.0, weight);
        for step in 1..=20_000 {
            value += dt * velocity;
            velocity -=
                dt * (k * k * (-2.0 * dt * f64::from(step)).exp() + mass_squared - 2.25) * value;
        }
        for (phi, &r) in phi.iter_mut().zip(radii) {
            *phi += (-3.0_f64).exp() * value * if r == 0.0 { k } else { (k * r).sin() / r };
        }
    }
    phi
}

#[test]
fn a_pulse_leaves_a_tail_except_at_the_conformal_mass() {
    let sandbox = Sandbox::new();
    for (flags, mass_squared, tail) in [("", 2.0, 0.0..0.005), ("--mass 1", 1.0, 0.1..1.0)] {
        let run = example(&sandbox, "huygens.toml", &format!("--grid 72^3 {flags}"));
        let radii: Vec<f64> = run
            .values("fields/x")
            .iter()
            .map(|x| (x - 1.3).abs())
            .collect();
        let line = through_the_middle(&run);
        let error = relative_difference(&line, &spherical_wave(mass_squared, &radii));
        assert!(error < 0.03, "m² = {mass_squared}: {error}");
        // The shell has left r < 0.56 behind; these sites reach r = 0.36.
        let inside = largest(&line[26..=46]) / largest(&line);
        assert!(tail.contains(&inside), "m² = {mass_squared}: {inside}");
    }
}

#[test]
fn the_breather_follows_the_exact_solution() {
    let sandbox = Sandbox::new();
    let run = example(&sandbox, "breather.toml", "");
    let (times, positions) = (run.values("fields/t"), run.values("fields/x"));
    let breather =
        |t: f64, x: f64| 4.0 * (0.8 / 0.6 * (0.6 * t).sin() / (0.8 * (x - 32.0)).cosh()).atan();
    let exact: Vec<f64> = times
        .iter()
        .flat_map(|&t| positions.iter().map(move |&x| breather(t, x)))
        .collect();
    let error = relative_difference(&run.values("fields/phi"), &exact);
    assert!(error < 1e-5, "{error:e}");
    assert!((run.last("energy") - 16.0 * 0.8).abs() < 1e-9);
}

#[test]
fn vacuum_fluctuations_freeze_at_the_scale_invariant_spectrum() {
    let sandbox = Sandbox::new();
    let run = example(&sandbox, "freezing.toml", "");
    let [first, late, last] = [0, 14, 16].map(|row| Spectrum::of(&run, row));
    first.assert_density(1.0, [10.0, 78.0], 0.0, |k| 0.5 / k);
    // The stencil makes the shortest waves 1% slow, which raises their power by 3%.
    last.assert_density(1.0, [10.0, 78.0], 0.02, |k| {
        2.0 * PI * PI / (TAU * TAU * k.powi(3))
    });
    for shell in 1..=12 {
        assert!((last.power[shell] / late.power[shell] - 1.0).abs() < 0.01);
    }
}

#[test]
fn the_q_ball_keeps_its_shape_and_turns_at_its_frequency() {
    let sandbox = Sandbox::new();
    let run = example(&sandbox, "q-ball.toml", "");
    let (times, positions) = (run.values("fields/t"), run.values("fields/x"));
    let profile = |x: f64| {
        1.6 / (2.0 + (4.0 - 16.0 * 0.64 / 3.0_f64).sqrt() * (1.6 * (x - 24.0)).cosh()).sqrt()
    };
    for (name, lag) in [("re", 0.0), ("im", PI / 2.0)] {
        let exact: Vec<f64> = times
            .iter()
            .flat_map(|&t| {
                positions
                    .iter()
                    .map(move |&x| profile(x) * (0.6 * t - lag).cos())
            })
            .collect();
        let error = relative_difference(&run.values(&format!("fields/{name}")), &exact);
        assert!(error < 2e-4, "{name}: {error:e}");
    }
}

/// φ at the centre of the oscillon every half unit of time, from a leapfrog in the radius alone.
fn round_oscillon(count: usize) -> Vec<f64> {
    let (dr, dt) = (0.02, 0.005);
    let radius = |shell: usize| (shell as f64 + 0.5) * dr;
    let mut phi: Vec<f64> = (0..2400)
        .map(|shell| (-radius(shell).powi(2) / 16.0).exp())
        .collect();
    let (mut velocity, mut centre) = (vec![0.0; phi.len()], Vec::new());
    for step in 0..100 * count {
        if step % 100 == 0 {
            centre.push(phi[0]);
        }
        for shell in 0..phi.len() - 1 {
            let flux = |outer: usize| outer as f64 * (phi[outer] - phi[outer.max(1) - 1]);
            let tanh = phi[shell].tanh();
            let force =
                (flux(shell + 1) - flux(shell)) / (radius(shell) * dr) - tanh * (1.0 - tanh * tanh);
            velocity[shell] += if step == 0 { dt / 2.0 } else { dt } * force;
        }
        phi.iter_mut()
            .zip(&velocity)
            .for_each(|(phi, velocity)| *phi += dt * velocity);
    }
    centre
}

#[test]
fn the_oscillon_rings_below_the_mass_where_a_free_lump_spreads() {
    let sandbox = Sandbox::new();
    let centre = |flags: &str| -> Vec<f64> {
        let flags = format!("--grid 96x96 --length 48x48x1 --t-end 40 {flags}");
        let phi = example(&sandbox, "oscillon.toml", &flags).values("fields/phi");
        phi.into_iter()
            .skip(48 * 96 + 48)
            .step_by(96 * 96)
            .collect()
    };
    let (lump, free) = (centre(""), centre("--potential 'phi^2/2'"));
    let error = relative_difference(&lump, &round_oscillon(lump.len()));
    assert!(error < 0.02, "{error}");
    let crossings = lump
        .windows(2)
        .filter(|pair| pair[0] * pair[1] < 0.0)
        .count();
    assert!(crossings as f64 * PI / 40.0 < 0.9, "{crossings}");
    assert!(largest(&lump[60..]) > 0.8 && largest(&free[60..]) < 0.3);
}

#[test]
fn inflation_ends_after_the_e_folds_of_slow_roll() {
    let sandbox = Sandbox::new();
    let run = example(&sandbox, "inflation.toml", "");
    let [a, phi, kinetic, energy] =
        ["scale_factor", "phi_mean", "kinetic", "energy"].map(|name| run.series(name));
    // The acceleration ends when the kinetic part reaches a third. Slow roll misses (1/3) ln(φ₀/φ).
    let end = (0..a.len())
        .find(|&row| 3.0 * kinetic[row] > energy[row])
        .unwrap();
    for row in [end / 2, end] {
        let slow_roll = (256.0 - phi[row].powi(2)) / 4.0 + (16.0 / phi[row]).ln() / 3.0;
        assert!(
            (a[row].ln() - slow_roll).abs() < 0.15,
            "{} {slow_roll}",
            a[row].ln()
        );
    }
    assert!((0.95..1.05).contains(&phi[end]) && violation(&run) < 1e-6);
    // Dust keeps a³ρ.
    assert!((energy[energy.len() - 1] / energy[energy.len() * 3 / 4] - 1.0).abs() < 0.15);
}

#[test]
fn ultra_slow_roll_amplifies_the_curvature_and_skews_it() {
    let sandbox = Sandbox::new();
    let run = example(&sandbox, "ultra-slow-roll.toml", "--grid 24^3");
    // Slow roll alone would give Δ² = (H²/2πv)².
    let slow_roll = (1e-4 / TAU / 0.03).powi(2);
    let variance: f64 = run.spectrum("curvature_power").iter().sum();
    assert!(variance > 100.0 * slow_roll, "{variance}");
    let zeta = sandbox
        .exits(
            0,
            &format!("delta-n {} --efolds 3 --json", run.path.display()),
        )
        .json();
    assert!((zeta["rms"].as_f64().unwrap().powi(2) / variance - 1.0).abs() < 0.01);
    assert!(zeta["skewness"].as_f64().unwrap() > 0.05, "{zeta}");
}

#[test]
fn the_resonance_chart_has_the_known_band_at_q_1() {
    let (sandbox, config) = (Sandbox::new(), repository().join("configs/resonance.toml"));
    let run = sandbox.run(&format!("--config '{}' --set n=10", config.display()));
    // Lamé's equation is unstable for 0 < k² < 1/2.
    for (k, exponent) in run
        .values("spectra/k_lattice")
        .into_iter()
        .zip(run.spectrum("chi_growth"))
    {
        assert!(
            !(0.1..0.68).contains(&k) || exponent > 0.04,
            "{k}: {exponent}"
        );
        assert!(k < 0.74 || exponent.abs() < 0.005, "{k}: {exponent}");
    }
}

#[test]
fn preheating_begins_as_in_cosmolattice() {
    let (sandbox, theirs) = (Sandbox::new(), &cosmolattice()["preheating"]);
    // This grid has the same modes below the cut-off, which are all that matter so early.
    let run = example(&sandbox, "preheating.toml", "--grid 16^3 --t-end 90");
    let [t, a, spread] = ["t", "scale_factor", "chi_std"].map(|name| run.series(name));
    let number = |value: &serde_json::Value| value.as_f64().unwrap();
    assert!(
        (a[20] - number(&theirs["scale_factor_at_10"])).abs() < 2e-3,
        "{}",
        a[20]
    );
    assert!((spread[0] / number(&theirs["chi_std_at_0"][0]) - 1.0).abs() < 0.1);
    let grown = t[(0..t.len())
        .find(|&row| a[row] * spread[row] > 0.01)
        .unwrap()];
    assert!(
        (grown - number(&theirs["time_when_a_times_chi_std_passes_0.01"][0])).abs() < 8.0,
        "{grown}"
    );
    assert!(violation(&run) < 1e-5);
}

#[test]
fn curvature_amplifies_long_waves_until_the_potential_stops_them() {
    let sandbox = Sandbox::new();
    let series = |flags: &str| {
        let flags = format!("--grid 8^3 --series-every 0.1 {flags}");
        let run = example(&sandbox, "kination.toml", &flags);
        ["scale_factor", "hubble", "chi_std"].map(|name| run.series(name))
    };
    let [a, _, spread] = series("--length 1000 --t-end 1");
    assert!((a[10] * a[10] / 3.0 - 1.0).abs() < 1e-6);
    let exponent = (spread[10] / spread[9]).ln() / (a[10] / a[9]).ln();
    assert!((exponent - 15.0).abs() < 0.01, "{exponent}");

    // The field overshoots the minima of λχ⁴/4 − 3ξH²χ², at χ² = 6ξH²/λ, and turns back.
    let [_, hubble, spread] = series("--length 40 --noise-amplitude 100");
    let turn = spread.windows(2).position(|two| two[1] < two[0]).unwrap();
    let overshoot = spread[turn] / ((6.0 * 37.5 / 1e-8_f64).sqrt() * hubble[turn]);
    assert!((1.0..2.0).contains(&overshoot), "{overshoot}");
}

#[test]
fn kinks_bounce_once_or_twice_or_stay_together_by_their_speed() {
    let sandbox = Sandbox::new();
    for (speed, bounces) in [(0.3, 1..2), (0.2, 2..3), (0.15, 5..99)] {
        let run = example(&sandbox, "kinks.toml", &format!("--set v={speed}"));
        let centre = run.series("centre");
        let found = centre
            .windows(2)
            .filter(|two| two[0] > -1.0 && two[1] <= -1.0)
            .count();
        assert!(
            bounces.contains(&found) && run.max_energy_error() < 1e-13,
            "{found} at {speed}"
        );
    }
    // What a trapped pair radiates is gone from the box.
    let run = example(&sandbox, "kinks.toml", "--set v=0.15 --t-end 300");
    assert!(run.last("energy") < 0.9 * run.series("energy")[0]);
}

#[test]
fn walls_scale_unless_a_bias_removes_them() {
    let sandbox = Sandbox::new();
    let flags = "--grid 64^3 --length 50 --t-end 22 --seed 1 --gravitational-waves=false";
    let [even, biased] = [0.0, 0.01].map(|bias| {
        example(
            &sandbox,
            "walls.toml",
            &format!("{flags} --set bias={bias}"),
        )
    });
    let scaling = even.series("scaling");
    assert!(
        scaling[12..].iter().all(|one| (0.5..0.9).contains(one)),
        "{scaling:?}"
    );
    assert!(biased.last("scaling") < 0.2 * even.last("scaling") && biased.last("phi_mean") > 0.9);
}

#[test]
fn strings_keep_a_length_of_the_order_of_the_horizon() {
    let sandbox = Sandbox::new();
    let run = example(
        &sandbox,
        "strings.toml",
        "--grid 64^3 --length 48 --t-end 24",
    );
    assert!(
        (0.3..1.0).contains(&run.last("scaling")),
        "{}",
        run.last("scaling")
    );
    assert!(run.last("modulus_min") < 0.3 && (run.last("modulus_mean") - 1.0).abs() < 0.05);
}

#[test]
fn a_bubble_grows_along_its_hyperbola() {
    let sandbox = Sandbox::new();
    let lone = "--grid 64^3 --length 28 --bubbles 1 --measure 'wall=area(phi - 1)' --t-end 5 --hubble 0 --gravitational-waves=false";
    // The bounce is a function of r² − t² alone.
    let areas = example(&sandbox, "bubbles.toml", lone).series("wall");
    let growth = (areas[areas.len() - 1] - areas[0]) / (4.0 * PI);
    assert!((growth / 25.0 - 1.0).abs() < 0.03, "{growth}");
}

#[test]
fn the_round_bubble_freezes_with_its_wall_where_the_field_was_0() {
    let sandbox = Sandbox::new();
    let phi = example(&sandbox, "higgs-ball.toml", "").field("phi");
    assert!((phi[0] - 2.0).abs() < 0.02 && (phi[3999] + 2.0).abs() < 0.05);
    let radius = phi.iter().filter(|&&phi| phi > 0.0).count() as f64 * 0.001;
    assert!((radius - 1.6 * 4f64.ln().sqrt()).abs() < 0.05, "{radius}");
}

#[test]
fn an_oscillon_of_radius_3_lives_for_5700() {
    let sandbox = Sandbox::new();
    let lifetime = example(&sandbox, "lifetimes.toml", "--set radius=3").last("t");
    assert!((lifetime / 5700.0 - 1.0).abs() < 0.015, "{lifetime}");
}

#[test]
fn a_tall_lump_blows_up_when_a_uniform_field_would() {
    let sandbox = Sandbox::new();
    let time = example(&sandbox, "blow-up.toml", "--set height=64").last("t");
    // K(1/√2), less the √2/1000 that remain at the stop.
    assert!(
        (64.0 * time / (1.854075 - 0.001414) - 1.0).abs() < 1e-3,
        "{time}"
    );
}

#[test]
fn the_ring_shrinks_as_a_thin_wall_does() {
    let sandbox = Sandbox::new();
    let run = example(
        &sandbox,
        "ring.toml",
        "--t-end 5 --measure 'wall=area(phi - pi)'",
    );
    let radius = run.last("wall") / TAU;
    assert!(
        (radius / (6.0 * f64::cos(5.0 / 6.0)) - 1.0).abs() < 0.04,
        "{radius}"
    );
}

#[test]
fn the_charged_inflaton_drives_the_expansion_and_pumps_the_electric_field() {
    let sandbox = Sandbox::new();
    let run = example(&sandbox, "gauge-preheating.toml", "--grid 12^3 --t-end 20");
    let (a, electric) = (run.series("scale_factor"), run.series("electric"));
    assert!((a[100] - 36.0185).abs() < 1e-4, "{}", a[100]);
    // Without the resonance, the energy of radiation would fall as 1/a.
    let comoving =
        |rows: std::ops::Range<usize>| rows.map(|row| electric[row] * a[row]).sum::<f64>();
    assert!(comoving(170..200) > 100.0 * comoving(20..50));
}

#[test]
fn local_strings_carry_a_quantum_of_flux_each() {
    let sandbox = Sandbox::new();
    let flags = "--grid 48^2 --length 33.6x33.6x1 --relax 12 --t-end 0 --snapshot-fields re --measure flux=none --measure 'quanta=mean(abs(B_z))*volume/(2*pi*string_length(re, im))'";
    let quanta = example(&sandbox, "local-strings.toml", flags).last("quanta");
    // The flux of a string and that of an antistring nearby partly cancel.
    assert!((0.7..1.02).contains(&quanta), "{quanta}");
}

#[test]
fn the_inflaton_breaks_up_into_dense_lumps() {
    let sandbox = Sandbox::new();
    let flags = "--grid 32^3 --length 24 --t-end 120 --measure 'dense=mean(density*(density > 5*mean(density)))/mean(density)'";
    let dense = example(&sandbox, "oscillons.toml", flags).series("dense");
    assert!(
        dense[0] == 0.0 && dense[dense.len() - 1] > 0.1,
        "{}",
        dense[dense.len() - 1]
    );
}
