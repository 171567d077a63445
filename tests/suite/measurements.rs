//! Standard deviations, occupation numbers, the density, histograms and snapshots in f32.

use std::f64::consts::{PI, TAU};

use crate::cross_check::{box_setup, on_every_path};
use crate::models;
use crate::plain_solver::Setup;
use crate::support::{Sandbox, bits, largest, relative_difference, repository};
use crate::waves::{CASE, assert_spectra_agree};

#[test]
fn the_standard_deviation_is_exact_far_below_the_mean() {
    let sandbox = Sandbox::new();
    // Every value is exact in f32x2 too, and the deviation is 2⁻³⁰.
    for (phi, expected) in [
        ("-1.1 + 0*x", 0.0),
        ("1.25 + if(x < 0.5, 1, -1)/2^30", 2f64.powi(-30)),
        ("-1.1 + sqrt(2)*cos(2*pi*x)/2^10", 2f64.powi(-10)),
        ("0.5 + 3*sin(2*pi*x)", 3.0 / 2f64.sqrt()),
    ] {
        for (path, run) in on_every_path(
            &sandbox,
            &format!("--grid 24 --boundary periodic --t-end 0 --phi '{phi}'"),
        ) {
            let actual = run.last("phi_std");
            assert!(
                (actual - expected).abs() <= 1e-10 * expected,
                "{phi} on {path}: {actual}"
            );
        }
    }
}

#[test]
fn lines_planes_and_thin_boxes_agree_with_the_plain_solver() {
    for (form, space_order, sites) in [
        ("2", 2, [17, 1, 1]),
        ("1", 4, [1, 3, 1]),
        ("2", 4, [5, 1, 6]),
        ("1", 2, [2, 3, 4]),
    ] {
        let setup = Setup {
            sites,
            space_order,
            cosine: Some((2.0, 0.7)),
            ..box_setup(form, 3, 0.5)
        };
        assert_spectra_agree(&setup, None, "cpu");
        let model = Some(models::MEXICAN_HAT);
        assert_spectra_agree(&Setup { model, ..setup }, None, "cpu");
    }
}

#[test]
fn vacuum_noise_has_half_a_particle_in_each_mode() {
    let sandbox = Sandbox::new();
    let run = sandbox.run(
        "--backend cpu --fields a,b --potential '8*a^2 + 50*b^2' --grid 32x30x28 --length 9x8x7 --hubble 2 \
         --noise vacuum --t-end 0 --spectrum-every 1",
    );
    let counts = run.values("spectra/counts");
    for name in ["a_occupation", "b_occupation"] {
        let shells = || run.spectrum(name).into_iter().zip(&counts).skip(1);
        assert!(shells().all(|(n, count)| (2.0 * n - 1.0).abs() < 5.0 / count.sqrt()));
        let mean = shells().map(|(n, count)| n * count).sum::<f64>() / (32.0 * 30.0 * 28.0 - 1.0);
        assert!((mean - 0.5).abs() < 0.01, "{name}: {mean}");
    }
}

#[test]
fn a_standing_wave_has_its_exact_density_contrast_occupation_and_histogram() {
    const SITES: f64 = 4096.0;
    let sandbox = Sandbox::new();
    let run = sandbox.run(
        "--backend cpu --grid 4096 --length 2x1x1 --mass 30 --lambda 0 --phi '3*cos(2*pi*x)' --t-end 0 --spectrum-every 1 --snapshot-density",
    );
    // ρ = (9/4)(m² + k² + (m² − k²)cos 2kx), up to the differences' error of (kΔx)².
    let [sum, gap] = [900.0 + TAU * TAU, 900.0 - TAU * TAU];
    let density =
        (0..4096).map(|site| 2.25 * (sum + gap * (4.0 * TAU * f64::from(site) / SITES).cos()));
    assert!(relative_difference(&run.field("density"), &density.collect::<Vec<_>>()) < 1e-6);
    let mut contrast = run.spectrum("density_power");
    contrast[4] -= (gap / sum).powi(2) / 2.0;
    assert!(largest(&contrast) < 1e-6);
    // Its energy is nω in each of two modes.
    let frequency = 30_f64.hypot(SITES * (TAU / SITES).sin());
    let particles = 2.25 * frequency;
    assert!((run.spectrum("phi_occupation")[2] / particles - 1.0).abs() < 1e-12);

    // A cosine has the arcsine distribution.
    for (name, middle, reach) in [("phi", 0.0, 3.0), ("density", 2.25 * sum, 2.25 * gap)] {
        let [counts, centres] =
            ["counts", "centres"].map(|part| run.values(&format!("histograms/{name}_{part}")));
        assert_eq!((counts.len(), counts.iter().sum::<f64>()), (256, SITES));
        let mut below = 0.0;
        for (bin, (count, centre)) in counts.iter().zip(centres).enumerate() {
            let place = |bin: f64| bin / 128.0 - 1.0;
            assert!((centre - middle - reach * place(bin as f64 + 0.5)).abs() < 1e-5 * reach);
            below += count;
            assert!(
                (below - SITES * (0.5 + place(bin as f64 + 1.0).asin() / PI)).abs() <= 5.0,
                "{name} {bin}"
            );
        }
    }
}

#[test]
fn the_density_has_the_mean_of_the_series_across_its_blocks() {
    let sandbox = Sandbox::new();
    let flags = "--backend cpu --grid 67x61x139 --length 9x8x7 --hubble 0.5 --dt 0.01 --t-end 0.01 --noise vacuum --snapshot-density";
    let run = sandbox.run(&format!("{flags} --space-order 4"));
    let (density, volume) = (run.field("density"), 504.0 * 0.015f64.exp());
    let mean = density.iter().sum::<f64>() / density.len() as f64;
    assert!((mean * volume / run.last("energy") - 1.0).abs() < 1e-12);
    let thinned = sandbox
        .run(&format!("{flags} --space-order 4 --snapshot-stride 23"))
        .field("density");
    assert_eq!(
        thinned[thinned.len() - 1],
        density[46 + 67 * (46 + 61 * 138)]
    );
}

#[test]
fn an_empty_box_has_spectra_of_zeros() {
    let sandbox = Sandbox::new();
    let run =
        sandbox.run("--backend cpu --grid 4^3 --phi 0 --mass 0 --t-end 0.01 --gravitational-waves");
    for name in ["phi_occupation", "density_power", "gw_power"] {
        assert_eq!(
            largest(&run.values(&format!("spectra/{name}"))),
            0.0,
            "{name}"
        );
    }
    assert_eq!(run.values("histograms/density_counts")[0], 64.0);
}

#[test]
fn snapshots_in_f32_halve_the_file_and_the_run_stays_exact() {
    let sandbox = Sandbox::new();
    let flags = "--backend cpu --grid 31x29x27 --dt 0.005 --snapshot-every 0.005 --noise vacuum --snapshot-density";
    let whole = sandbox.run(&format!("{flags} --t-end 0.3"));
    sandbox.exits(
        0,
        &format!("{flags} --t-end 0.135 --snapshot-precision f32 -o half.h5"),
    );
    assert!(
        bits(
            &sandbox
                .run("branch half.h5 --t-end 0.3 --snapshot-precision f64")
                .field("phi")
        ) == bits(&whole.field("phi"))
    );
    sandbox
        .exits(0, "branch half.h5 --from 0.1 -o early.h5")
        .mentions(&["7 digits"]);
    sandbox.exits(0, "resume half.h5 --t-end 0.3");
    let half = sandbox.open("half.h5");
    for name in ["fields/phi", "fields/psi", "fields/density"] {
        let rounded: Vec<f64> = whole
            .values(name)
            .into_iter()
            .map(|value| f64::from(value as f32))
            .collect();
        assert!(half.values(name) == rounded, "{name}");
    }
    assert!(bits(&half.series("energy")) == bits(&whole.series("energy")));
    let [whole, half] = [whole, half].map(|run| run.path.metadata().unwrap().len() as f64);
    assert!(half < 0.53 * whole, "{half} {whole}");

    let printed = sandbox.exits(
        0,
        "--backend cpu --amplitude 1e-50 --t-end 0.01 --snapshot-precision f32",
    );
    assert_eq!(
        printed.stderr.matches("outside the range of f32").count(),
        1
    );
    sandbox
        .exits(2, "--snapshot-precision f32x2")
        .mentions(&["f64 or f32"]);
    sandbox
        .exits(2, "--snapshot-density --snapshot-every never")
        .mentions(&["no effect"]);
    (sandbox.exits(
        2,
        "--fields density --potential density^2 --spectrum-every 1",
    ))
    .mentions(&["density_power"]);
}

#[test]
fn info_exports_every_digit_of_any_spectrum_or_histogram() {
    let sandbox = Sandbox::new();
    sandbox.exits(
        0,
        &format!(
            "{CASE} --backend cpu --t-end 0.2 --spectrum-every 0.1 --gravitational-waves -o run.h5"
        ),
    );
    let run = sandbox.open("run.h5");
    let table = |flags: &str| {
        let text = sandbox.exits(0, &format!("info run.h5 {flags}")).stdout;
        let mut reader = csv::Reader::from_reader(text.as_bytes());
        let names: Vec<String> = reader.headers().unwrap().iter().map(String::from).collect();
        let rows: Vec<Vec<f64>> = reader.deserialize().map(Result::unwrap).collect();
        let column = |at: usize| rows.iter().map(|row| row[at]).collect::<Vec<_>>();
        (0..names.len())
            .map(|at| (names[at].clone(), column(at)))
            .collect::<Vec<_>>()
    };
    let all = table("--spectrum");
    assert_eq!(all.len(), 11);
    assert_eq!(all[1].1, run.values("spectra/k").repeat(3));
    for (name, values) in &all[3..] {
        assert!(
            bits(values) == bits(&run.values(&format!("spectra/{name}"))),
            "{name}"
        );
    }
    assert_eq!(
        table("--csv --spectrum gw_omega --time 0.2")[3],
        ("gw_omega".into(), run.spectrum("gw_omega"))
    );
    assert_eq!(
        table("--histogram density")[2].1,
        run.values("histograms/density_counts")
    );
    sandbox
        .exits(2, "info run.h5 --spectrum power")
        .mentions(&["a_power, b_power", "gw_omega"]);
    sandbox
        .exits(2, "info run.h5 --histogram c")
        .mentions(&["a, b, density"]);
    sandbox
        .exits(2, "info run.h5 --spectrum a_power --time 7")
        .mentions(&["t = 0 to 0.2"]);
}

#[test]
fn a_file_from_before_these_measurements_says_so_and_a_branch_has_them() {
    let sandbox = Sandbox::new();
    std::fs::copy(
        repository().join("tests/fixtures/format-1-complete.h5"),
        sandbox.path("old.h5"),
    )
    .unwrap();
    for kind in ["std", "occupation", "density", "histogram"] {
        (sandbox.exits(2, &format!("plot old.h5 --kind {kind}")))
            .mentions(&["earlier release", "branch"]);
    }
    sandbox.exits(0, "plot old.h5 --kind spectrum,shares");
    sandbox.exits(0, "branch old.h5 -o new.h5");
    sandbox.exits(0, "plot new.h5 --kind std,occupation,density,histogram");
}
