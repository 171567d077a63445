//! Vacuum noise is a vacuum.

use std::f64::consts::TAU;

use super::{assert_near, assert_refused};
use crate::support::{Run, Sandbox, bits, largest};

const DE_SITTER: &str = "--grid 32^3 --length 20 --hubble 1 --mass 0 --lambda 0 --noise vacuum \
    --noise-cutoff 2 --stepper explicit --time-order 4 --dt 0.05 --snapshot-every never";

fn first_row(run: &Run, name: &str) -> Vec<f64> {
    let shells = run.values("spectra/k").len();
    run.values(&format!("spectra/{name}"))[..shells].to_vec()
}

/// The largest share by which the square of a series leaves its mean.
fn swing(run: &Run, name: &str) -> f64 {
    let squares: Vec<f64> = run.series(name).iter().map(|value| value * value).collect();
    let mean = squares.iter().sum::<f64>() / squares.len() as f64;
    largest(&Vec::from_iter(
        squares.iter().map(|square| square / mean - 1.0),
    ))
}

#[test]
fn a_conformal_field_gains_no_particles() {
    let sandbox = Sandbox::new();
    let run = sandbox.run(&format!(
        "{DE_SITTER} --xi phi=1/6 --t-end 5 --spectrum-every 1"
    ));
    let (first, last) = (
        first_row(&run, "phi_occupation"),
        run.spectrum("phi_occupation"),
    );
    assert_near(first[5], 0.5, 0.15);
    (1..6).for_each(|shell| assert_near(last[shell], first[shell], 1e-4));
}

#[test]
fn a_massless_field_has_the_power_of_bunch_and_davies_at_every_time() {
    let sandbox = Sandbox::new();
    let mut ratios = [[0.0; 5]; 2];
    for seed in 0..8 {
        let run = sandbox.run(&format!(
            "{DE_SITTER} --t-end 8 --spectrum-every 8 --seed {seed}"
        ));
        let (k, counts) = (
            run.values("spectra/k_lattice"),
            run.values("spectra/counts"),
        );
        let rows = [
            (1.0, first_row(&run, "power")),
            (8f64.exp(), run.spectrum("power")),
        ];
        for (ratios, (a, power)) in ratios.iter_mut().zip(rows) {
            for shell in 2..5 {
                let variance =
                    k[shell].powi(3) * 8000.0 * power[shell] / counts[shell] * 2.0 / TAU / TAU;
                ratios[shell] += variance * TAU * TAU / (1.0 + (k[shell] / a).powi(2)) / 8.0;
            }
        }
    }
    for ratios in ratios {
        ratios[2..]
            .iter()
            .for_each(|&ratio| assert_near(ratio, 1.0, 0.15));
    }
}

#[test]
fn a_goldstone_mode_is_massless_in_any_direction() {
    let sandbox = Sandbox::new();
    let run = sandbox.run(
        "--fields re,im --potential '10*(re^2+im^2-1)^2/4' --value 're=sqrt(1/2)' --value 'im=sqrt(1/2)' \
         --noise vacuum --noise-amplitude 1e-3 --grid 24^3 --length 24 --stepper explicit --time-order 4 \
         --dt 0.1 --t-end 10 --measure 'angle=(re-im)/sqrt(2)' --measure 'radius=(re+im)/sqrt(2)' \
         --spectrum-every 10",
    );
    let (k, counts) = (
        run.values("spectra/k_lattice"),
        run.values("spectra/counts"),
    );
    for (name, mass_squared) in [("angle", 0.0), ("radius", 20.0)] {
        let expected = |shell: usize| {
            1e-6 * counts[shell] / 24f64.powi(3) / 2.0 / (k[shell].powi(2) + mass_squared).sqrt()
        };
        let variance = run.series(&format!("{name}_std"))[0].powi(2);
        assert_near(variance, (1..k.len()).map(expected).sum(), 0.04);
        assert!(swing(&run, &format!("{name}_std")) < 0.05);
    }
}

#[test]
fn the_mass_is_averaged_over_the_sites() {
    let sandbox = Sandbox::new();
    let case = "--potential '(phi^2-1)^2/4' --grid 4000 --length 2000 --t-end 0";
    let noise = |base: &str| {
        let [noisy, plain] = ["--noise vacuum --noise-amplitude 1e-3", ""].map(|noise| {
            sandbox
                .run(&format!("{case} --phi '{base}' {noise}"))
                .field("phi")
        });
        noisy
            .iter()
            .zip(plain)
            .map(|(a, b)| (a - b).powi(2))
            .sum::<f64>()
    };
    let kinks = "tanh((x - 500)/sqrt(2)) - tanh((x - 1500)/sqrt(2)) - 1";
    assert_near(noise(kinks), noise("1"), 0.01);
}

#[test]
fn the_vacuum_is_stationary_up_to_the_shortest_wave() {
    let sandbox = Sandbox::new();
    for scheme in ["", "--form 1", "--space-order 4"] {
        let run = sandbox.run(&format!(
            "--lambda 0 --grid 32^3 --length 16 --noise vacuum --stepper explicit --time-order 4 --dt 0.05 \
             --t-end 3 --spectrum-every 3 {scheme}"
        ));
        assert!(swing(&run, "phi_std") < 0.03, "{scheme}");
        assert_near(run.spectrum("phi_occupation")[16], 0.5, 0.08);
    }
    // Form 1 does not see the zigzag, so without a mass that has no frequency.
    let massless =
        sandbox.run("--form 1 --lambda 0 --mass 0 --grid 8^3 --length 8 --noise vacuum --t-end 0");
    assert!(massless.last("phi_rms") < 1.0);
}

#[test]
fn a_vacuum_that_would_drive_the_expansion_is_refused() {
    let sandbox = Sandbox::new();
    let case =
        "--expansion friedmann --lambda 0 --phi 1 --noise vacuum --length 10 --grid 32^3 --t-end 0";
    assert_refused(&sandbox, case, &["--noise-amplitude", "4.082e-1"]);
    sandbox.exits(2, &format!("{case} --dry-run"));
    let small = sandbox.run(&format!("{case} --noise-amplitude 1e-3"));
    assert_near(small.last("hubble"), 6f64.sqrt().recip(), 1e-3);
    // Heat is real energy.
    sandbox.run(&case.replace("--noise vacuum", "--temperature 3"));
}

#[test]
fn noise_starts_from_zero_unless_the_wave_is_asked_for() {
    let sandbox = Sandbox::new();
    let case = "--grid 16^3 --length 20 --noise vacuum --noise-amplitude 1e-3 --t-end 0";
    for potential in ["", "--potential 'phi^2/2'"] {
        let run = |flag| sandbox.run(&format!("{case} {potential} {flag}"));
        assert_eq!(
            bits(&run("").field("phi")),
            bits(&run("--phi 0").field("phi"))
        );
        assert_near(run("--amplitude 4").last("phi_rms"), 8f64.sqrt(), 1e-3);
    }
}
