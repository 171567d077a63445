//! The pictures of spectra, histograms and ensembles.

use super::picture::Picture;
use super::{assert_near, run};
use crate::support::Sandbox;
use crate::waves::CASE;

#[test]
fn spectra_show_the_values_of_the_file() {
    let sandbox = Sandbox::new();
    run(
        &sandbox,
        "run.h5",
        &format!("{CASE} --t-end 1 --spectrum-every 0.25 --gravitational-waves"),
    );
    let file = sandbox.open("run.h5");
    for (kind, name) in [
        ("gw", "gw_omega_critical"),
        ("occupation --field b", "b_occupation"),
    ] {
        let picture = Picture::of(
            &sandbox,
            &format!("run.h5 --kind {kind} --time 1 --range 1e-20,1e5"),
        );
        let logarithms = file
            .spectrum(name)
            .into_iter()
            .skip(1)
            .map(|value| value.log10().max(-20.0));
        assert_near(&picture.values(0, [-20.0, 5.0]), logarithms, 0.01);
    }
    Picture::of(&sandbox, "run.h5 --kind gw").shows(&["t = 0.25", "t = 0.75", "t = 1"]);
    Picture::of(&sandbox, "run.h5").shows(&["Gravitational waves"]);

    let shares = Picture::of(&sandbox, "run.h5 --kind shares --range 0,1");
    let last = |curve| *shares.values(curve, [0.0, 1.0]).last().unwrap();
    let names = [
        "a_kinetic",
        "a_gradient",
        "b_kinetic",
        "b_gradient",
        "potential",
    ];
    let expected = names.map(|name| file.last(name) / file.last("energy"));
    assert_near(&[0, 1, 2, 3, 4].map(last), expected, 1e-3);
    sandbox
        .exits(2, "plot run.h5 --kind slice --field density")
        .mentions(&["--snapshot-density"]);
}

#[test]
fn a_histogram_is_drawn_as_a_probability_density() {
    let sandbox = Sandbox::new();
    run(
        &sandbox,
        "run.h5",
        "--grid 4096 --phi '10*abs(x - 0.5)' --t-end 0 --spectrum-every 1",
    );
    let picture = Picture::of(
        &sandbox,
        "run.h5 --kind histogram --field phi --range 0.01,1",
    );
    assert_near(&picture.values(0, [-2.0, 0.0]), [0.2f64.log10(); 64], 0.02);
}

#[test]
fn a_sweep_over_seeds_is_a_mean_with_its_spread() {
    let sandbox = Sandbox::new();
    let flags =
        "--backend cpu --grid 16 --phi 0 --noise vacuum --dt 0.001 --t-end 0.004 --seed 1,2,3";
    sandbox.exits(0, &format!("sweep {flags} -o seeds"));
    let each = [1, 2, 3].map(|seed| {
        sandbox
            .open(&format!("seeds/seed{seed}.h5"))
            .series("phi_std")
    });
    let mean = |row: usize| each.iter().map(|run| run[row]).sum::<f64>() / 3.0;
    let deviation = |row: usize| {
        (each
            .iter()
            .map(|run| (run[row] - mean(row)).powi(2))
            .sum::<f64>()
            / 2.0)
            .sqrt()
    };

    let picture = Picture::of(&sandbox, "seeds --kind std --range 0,2");
    picture.shows(&["Means over 3 seeds"]);
    assert_near(&picture.values(0, [0.0, 2.0]), (0..5).map(mean), 1e-3);
    let upper = (0..5).map(|row| mean(row) + deviation(row));
    let lower = (0..5).rev().map(|row| mean(row) - deviation(row));
    assert_near(&picture.band(0, [0.0, 2.0]), upper.chain(lower), 1e-3);

    Picture::of(&sandbox, "seeds --kind std --each").shows(&["seed = 1", "seed = 3"]);
    sandbox.exits(0, &format!("sweep {flags} --p 3,5 -o both"));
    Picture::of(&sandbox, "both --kind std").shows(&["p = 3", "p = 5", "Means over 3 seeds"]);
}

#[test]
fn waves_in_a_static_box_are_drawn_as_a_density_even_if_the_fields_is_negative() {
    let sandbox = Sandbox::new();
    let case = "--potential 'phi^2/2 - 5' --phi 0 --noise power-law --noise-amplitude 0.1 --grid 7^3 --length 2pi";
    run(
        &sandbox,
        "run.h5",
        &format!("{case} --dt 0.1 --t-end 1 --gravitational-waves"),
    );
    let picture = Picture::of(&sandbox, "run.h5 --kind gw --range 1e-20,1");
    picture.shows(&["/d ln k"]);
    let file = sandbox.open("run.h5");
    let shells = file
        .spectrum("gw_power")
        .into_iter()
        .zip(file.spectrum("k"));
    let logarithms = shells.skip(1).map(|(power, k)| (k * power).log10());
    assert_near(&picture.values(0, [-20.0, 0.0]), logarithms, 0.01);
}

#[test]
fn an_overview_agrees_with_the_summary_and_leaves_rounding_out_of_its_range() {
    let sandbox = Sandbox::new();
    let noise = "--phi 0 --noise power-law --noise-cutoff 1.5 --grid 16^3 --length 12 --dt 0.05 --t-end 1 --spectrum-every 1";
    run(
        &sandbox,
        "run.h5",
        &format!("{noise} --expansion power-law --hubble 0.2 --clock conformal"),
    );
    let overview = Picture::of(&sandbox, "run.h5");
    overview.shows(&[
        "box 12×12×12",
        "power-law expansion",
        "conformal clock",
        "π/Δx",
    ]);
    assert_eq!(overview.labels("(0)"), [""; 0]);
    let first = Picture::of(&sandbox, "run.h5 --kind spectrum --time 0");
    let heights = first.values(0, [0.0, 1.0]);
    assert!(
        heights[0] > 0.0 && heights[heights.len() - 1] < -5.0,
        "{heights:?}"
    );
}

#[test]
fn a_narrow_histogram_is_drawn_about_its_mean() {
    let sandbox = Sandbox::new();
    let noise = "--noise power-law --noise-amplitude 1e-8 --grid 8^3 --dt 0.01 --t-end 2 --spectrum-every 0.5";
    for (mean, count) in [(1, 1), (0, 0)] {
        run(&sandbox, "run.h5", &format!("{noise} --phi {mean} --force"));
        let picture = Picture::of(&sandbox, "run.h5 --kind histogram --field phi");
        assert_eq!(picture.labels("φ − ⟨φ⟩").len(), count);
    }
}

#[test]
fn a_folder_is_drawn_in_the_order_of_its_values() {
    let sandbox = Sandbox::new();
    sandbox.exits(
        0,
        "sweep --hubble 0,0.5,10,2,-1 --grid 1 --t-end 0.01 --backend cpu -o s",
    );
    let picture = Picture::of(&sandbox, "s --kind energy");
    assert_eq!(
        picture.labels("H = "),
        ["H = −1", "H = 0", "H = 0.5", "H = 2", "H = 10"]
    );
}

#[cfg(unix)]
#[test]
fn a_sweep_of_more_runs_than_open_files_is_drawn() {
    let sandbox = Sandbox::new();
    sandbox.exits(0, "sweep --seed 1..2 --amplitude 1..50 --noise vacuum --grid 4 --t-end 0.002 --backend cpu -o s");
    let mut limited = std::process::Command::new("sh");
    let script = r#"ulimit -n 64 && "$0" plot s -o all.svg"#;
    limited.args(["-c", script, env!("CARGO_BIN_EXE_kgds-gpu")]);
    crate::support::expect_status(0, limited.current_dir(sandbox.path("")));
    let picture = Picture::of(&sandbox, "s --kind energy");
    picture.shows(&[
        "Means over 2 seeds",
        "amplitude = 1",
        "46 more",
        "amplitude = 50",
    ]);
}
