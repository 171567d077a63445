//! Formulas, files and random fields, as the first snapshot of a run shows them.

use std::f64::consts::TAU;

use crate::spectra::Spectrum;
use crate::support::{Run, Sandbox, backends, bits, gpu_wanted, largest, relative_difference};

const NO_STEPS: &str = "--t-end 0 --spectrum-every 1";

fn start(sandbox: &Sandbox, arguments: &str) -> Run {
    sandbox.run(&format!("--backend cpu {NO_STEPS} {arguments}"))
}

#[track_caller]
fn assert_refused(sandbox: &Sandbox, arguments: &str, words: &[&str]) {
    let printed = sandbox.exits(
        2,
        &format!("--backend cpu --t-end 0.01 -o refused.h5 {arguments}"),
    );
    printed.mentions(words);
    assert!(!sandbox.path("refused.h5").exists());
}

fn mean_product(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>() / a.len() as f64
}

#[test]
fn formulas_give_each_site_its_value() {
    let sandbox = Sandbox::new();
    let run = start(
        &sandbox,
        "--grid 5x4x3 --length 1x2x6 --psi '-x^2 + y**3/2 + (z > Lz/2)*2^-Ly'",
    );
    let expected: Vec<f64> = (0..60)
        .map(|site| [site % 5, site / 5 % 4, site / 20].map(f64::from))
        .map(|[i, j, k]| -(i * i) / 25.0 + j.powi(3) / 16.0 + if k == 2.0 { 0.25 } else { 0.0 })
        .collect();
    assert!(relative_difference(&run.field("psi"), &expected) < 1e-15);
    assert_eq!(run.field("phi"), [0.0; 60]);

    // More sites than are moved at once, in rows that do not divide a piece.
    let grid = "--grid 101x73x75 --length 3";
    let wave = start(&sandbox, &format!("{grid} --amplitude 2"));
    let spelt = start(
        &sandbox,
        &format!("{grid} --phi '2*cos(2*pi*x/3)' --psi '4*pi/3*sin(2*pi*x/3)'"),
    );
    for field in ["phi", "psi"] {
        assert!(relative_difference(&wave.field(field), &spelt.field(field)) < 1e-14);
    }
}

#[test]
fn bad_data_are_refused_with_the_place() {
    let sandbox = Sandbox::new();
    let refused = |arguments, words| assert_refused(&sandbox, arguments, words);
    refused(
        "--psi 'sin(2 pi x)'",
        &["psi", "character 7", "sin(2 pi x)\n          ^"],
    );
    refused(
        "--grid 4x8 --phi '1/(y - 0.25)'",
        &["phi is inf", "(0, 2, 0)", "y = 0.25"],
    );
    refused("--psi 'sqrt(0.5 - x)'", &["psi is NaN", "(101, 0, 0)"]);
    refused(
        "--noise vacuum --noise-cutoff 6",
        &["--noise-cutoff 6", "6.283"],
    );
    refused("--noise vacuum --grid 1", &["--grid"]);
    refused(
        "--noise power-law --noise-index 900",
        &["--noise-amplitude"],
    );

    let mut psi = [0.0; 24];
    psi[23] = f64::NAN;
    sandbox.write_initial("holed.h5", [4, 3, 2], &[1.0; 24], &psi);
    refused(
        "--initial holed.h5",
        &["holed.h5", "psi is NaN", "(3, 2, 1)"],
    );

    std::fs::write(sandbox.path("low.txt"), "0.1 1\n1 1\n").unwrap();
    std::fs::write(sandbox.path("commas.txt"), "1;2\n2,5;3\n").unwrap();
    refused("--noise-table low.txt", &["k = 0.1 to 1", "units"]);
    refused("--noise-table commas.txt", &["commas.txt", "line 2"]);
}

#[test]
fn only_a_jump_across_the_edge_is_refused() {
    let sandbox = Sandbox::new();
    let printed =
        |status, data| sandbox.exits(status, &format!("--backend cpu --quiet --t-end 0 {data}"));
    printed(2, "--grid 20x20 --psi 'tanh(9*(y - 0.5))'").mentions(&["psi jumps", "y = Ly"]);
    let ramp: Vec<f64> = (0..30).map(f64::from).collect();
    sandbox.write_initial("ramp.h5", [30, 1, 1], &ramp, &[0.0; 30]);
    printed(2, "--initial ramp.h5").mentions(&["phi jumps", "x = Lx"]);
    for periodic in ["", "--grid 20^3 --phi 'exp(sin(2*pi*z))' --noise vacuum"] {
        assert_eq!(printed(0, periodic).stderr, "");
    }
}

#[test]
fn a_seed_gives_one_field_on_every_back_end_and_thread_count() {
    let sandbox = Sandbox::new();
    let noise = format!("{NO_STEPS} --grid 40x36x25 --phi 1 --noise vacuum");
    let fields = |run: Run| {
        [
            run.field("phi"),
            run.field("psi"),
            run.values("spectra/power"),
        ]
        .concat()
    };
    let made = |flags: &str| fields(sandbox.run(&format!("{noise} --seed 7 {flags}")));
    let expected = made("--backend cpu --threads 1");
    for backend in backends() {
        assert_eq!(
            bits(&made(&format!("--backend {backend} --threads 3"))),
            bits(&expected)
        );
    }
    if gpu_wanted() {
        assert!(relative_difference(&made("--backend gpu --precision f32x2"), &expected) < 1e-13);
    }
    let other = fields(sandbox.run(&format!("{noise} --backend cpu --seed 8")));
    assert!(relative_difference(&other, &expected) > 0.1);
}

/// The values are from NumPy's Philox generator and a direct sum over the modes.
#[test]
fn a_seed_keeps_its_meaning() {
    let sandbox = Sandbox::new();
    let run = start(
        &sandbox,
        "--grid 3x2 --length 1x2x3 --phi 0 --noise power-law --noise-index -2 --seed 42",
    );
    let expected = [
        0.24039599298972722,
        0.15127054112972088,
        0.1679110094160218,
        -0.028678236993038897,
        -0.3876900931486507,
        -0.1432092133937803,
    ];
    assert!(relative_difference(&run.field("phi"), &expected) < 1e-14);
}

#[test]
fn a_finer_grid_samples_the_same_random_field() {
    let sandbox = Sandbox::new();
    let [coarse, fine] = ["7x8", "21x16"].map(|grid| {
        start(
            &sandbox,
            &format!("--grid {grid} --noise power-law --noise-cutoff 20"),
        )
        .field("phi")
    });
    let shared: Vec<f64> = (0..56)
        .map(|site| fine[site % 7 * 3 + site / 7 * 42])
        .collect();
    assert!(relative_difference(&shared, &coarse) < 1e-14);
}

#[test]
fn power_laws_and_tables_have_the_spectrum_asked_for() {
    let sandbox = Sandbox::new();
    let lattice = "--grid 64x45x50 --length 2x1.5x1.6 --phi 0.3";
    let run = start(
        &sandbox,
        &format!(
            "{lattice} --noise power-law --noise-index -1.5 --noise-amplitude 0.2 --noise-cutoff 80"
        ),
    );
    let spectrum = Spectrum::of(&run, 0);
    spectrum.assert_density(4.8, [10.0, 78.0], 0.0, |k| 0.04 * k.powf(-1.5));
    let beyond = spectrum.k.partition_point(|&k| k < 83.0);
    assert!(largest(&spectrum.power[beyond..]) < 1e-30);
    assert!((run.last("phi_mean") - 0.3).abs() < 1e-14);
    assert_eq!(largest(&run.field("psi")), 0.0);

    std::fs::write(
        sandbox.path("peak.csv"),
        "k,P\r\n1,1e-6\r\n50,2.5e-3\r\n200,6.25e-4\r\n",
    )
    .unwrap();
    let run = start(&sandbox, &format!("{lattice} --noise-table peak.csv"));
    Spectrum::of(&run, 0)
        .assert_density(4.8, [10.0, 200.0], 0.0, |k| (1e-6 * k * k).min(0.125 / k));

    // The table is not needed again.
    std::fs::remove_file(sandbox.path("peak.csv")).unwrap();
    sandbox.exits(
        0,
        &format!(
            "resume {} --t-end 0.001",
            run.path.file_name().unwrap().display()
        ),
    );
}

#[test]
fn vacuum_noise_has_the_variances_of_the_ground_state() {
    let volume = 8.0;
    // m² + V″(φ) at φ = 10, term by term.
    let mass_squared = 400.0 + 3.0 * 2.0 * 100.0 + 5000.0 / 4.0 * 5.0_f64.cos();
    let sandbox = Sandbox::new();
    let run = start(
        &sandbox,
        "--grid 49^3 --length 2 --mass 20 --lambda 2 --cosine 5000 --cosine-scale 2 --phi 10 --noise vacuum",
    );
    let phi: Vec<f64> = run.field("phi").iter().map(|value| value - 10.0).collect();
    let velocity = run.field("psi");
    let lattice_k_squared =
        |index: i32| (49.0 * (TAU / 2.0 * f64::from(index) / 49.0).sin()).powi(2);
    let frequencies: Vec<f64> = (1..49 * 2401)
        .map(|mode| [mode % 49, mode / 49 % 49, mode / 2401].map(lattice_k_squared))
        .map(|squares| (squares.iter().sum::<f64>() + mass_squared).sqrt())
        .collect();
    let half_sum = |power: i32| {
        frequencies
            .iter()
            .map(|one| one.powi(power) / 2.0)
            .sum::<f64>()
    };
    let (variance, phi_variance) = (mean_product(&velocity, &velocity), mean_product(&phi, &phi));
    assert!((variance * volume / half_sum(1) - 1.0).abs() < 0.02);
    assert!((phi_variance * volume / half_sum(-1) - 1.0).abs() < 0.02);
    assert!(mean_product(&phi, &velocity).abs() < 0.015 * (variance * phi_variance).sqrt());

    let squares: Vec<f64> = phi
        .iter()
        .map(|value| value * value / phi_variance)
        .collect();
    assert!(
        (mean_product(&squares, &squares) - 3.0).abs() < 0.08,
        "not Gaussian"
    );
}
