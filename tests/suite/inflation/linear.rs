use super::TWO_FIELDS;
use crate::support::{Run, Sandbox, largest, relative_difference, repository};

#[test]
fn the_exponents_are_floquets_and_survive_growth_beyond_the_range() {
    let sandbox = Sandbox::new();
    // On two sites the one wave has k = 4/L.
    for (g, k, field, shell, end, exponent) in [
        (1.875, 1.0, "chi", 0, 400, 0.237686),
        (1.0, 0.5, "chi", 1, 400, 0.146455),
        (1.0, 1.615_f64.sqrt(), "phi", 1, 1000, 0.035979),
        (1.0, 0.5, "chi", 1, 8000, 0.146455),
    ] {
        let run = sandbox.run(&format!(
            "--linear --fields phi,chi --potential 'phi^4/4 + {g}*phi^2*chi^2/2' --value phi=1 --grid 2 --length {} --t-end {end}",
            4.0 / k
        ));
        let found = run.spectrum(&format!("{field}_growth"))[shell];
        assert!(
            (found / exponent - 1.0).abs() < 2e-3,
            "{found} for {exponent}"
        );
        assert_eq!(run.spectrum("chi_power")[1].is_infinite(), end == 8000);
    }
}

#[test]
fn a_massless_field_freezes_at_the_power_of_bunch_and_davies() {
    let sandbox = Sandbox::new();
    let run =
        sandbox.run("--linear --mass 0 --lambda 0 --hubble 1 --grid 16^3 --length 3 --t-end 12");
    let [k, counts] = ["k_lattice", "counts"].map(|name| run.values(&format!("spectra/{name}")));
    for (shell, power) in run.spectrum("power").into_iter().enumerate().skip(1) {
        let expected = counts[shell] / 27.0 / (2.0 * k[shell].powi(3));
        assert!(
            (power / expected - 1.0).abs() < 1e-5,
            "{power} for {expected}"
        );
    }
}

/// Each shell may scatter, and the first few also hold modes of quite different lengths.
#[track_caller]
fn assert_within_scatter(lattice: &Run, linear: &Run, name: &str) {
    assert_eq!(lattice.values("spectra/t"), linear.values("spectra/t"));
    let (counts, found, expected) = (
        lattice.values("spectra/counts"),
        lattice.spectrum(name),
        linear.spectrum(name),
    );
    let shells = (3..counts.len()).filter(|&shell| counts[shell] > 100.0 && expected[shell] > 0.0);
    let deviations = Vec::from_iter(
        shells.map(|shell| (found[shell] / expected[shell] - 1.0) * (counts[shell] / 2.0).sqrt()),
    );
    let mean = deviations.iter().sum::<f64>() / deviations.len() as f64;
    assert!(
        deviations.len() > 3 && largest(&deviations) < 4.0 && mean.abs() < 1.5,
        "{name}: {deviations:?}"
    );
}

#[test]
fn a_lattice_scatters_about_linear_theory() {
    let sandbox = Sandbox::new();
    let preheating = format!(
        "--config '{}' --gravitational-waves=false --set g=2 --length 200 --noise-cutoff none --t-end 20 --series-every 5",
        repository().join("configs/preheating.toml").display()
    );
    let changing = "--potential '(1 + 0.3*sin(2*t))*phi^2/2' --xi phi=0.1 --hubble 0.2 --expansion power-law --damping '0.1*t' \
        --clock conformal --temperature 2 --length 30 --t-end 3 --spectrum-every 1";
    let coupled = "--fields u,w --potential 'u^2/2 + w^4' --xi u=0.05 --xi w=0.4 --value u=1 --expansion friedmann \
        --noise vacuum --noise-amplitude 1e-6 --length 40 --t-end 4 --spectrum-every 4";
    for (flags, spectra, mean) in [
        (
            format!("{TWO_FIELDS} --t-end 2"),
            &["curvature_power", "u_power", "w_power", "density_power"][..],
            "u_mean",
        ),
        (
            preheating,
            &["chi_power", "phi_power", "chi_occupation"],
            "phi_mean",
        ),
        (
            changing.to_owned(),
            &["power", "phi_occupation"],
            "scale_factor",
        ),
        (coupled.to_owned(), &["u_power", "w_power"], "hubble"),
    ] {
        let [lattice, linear] = ["--backend cpu --snapshot-every never", "--linear"]
            .map(|kind| sandbox.run(&format!("{flags} --grid 20^3 {kind}")));
        spectra
            .iter()
            .for_each(|name| assert_within_scatter(&lattice, &linear, name));
        assert!(
            relative_difference(&lattice.series(mean), &linear.series(mean)) < 1e-3,
            "{mean}"
        );
    }
}

#[test]
fn a_mass_that_jumps_makes_the_particles_of_a_quench() {
    let sandbox = Sandbox::new();
    let run = sandbox
        .run("--linear --potential '(t > 1.3 ? 8 : 0)*phi^2/2' --grid 2 --length 4 --t-end 3");
    // The frequency goes from 1 to 3.
    assert!((run.spectrum("phi_occupation")[1] - (3.0 + 1.0 / 3.0) / 4.0).abs() < 1e-7);
}

#[test]
fn it_works_with_what_surrounds_a_run() {
    let sandbox = Sandbox::new();
    let flags = "--linear --fields phi,chi --potential 'phi^4/4 + q*phi^2*chi^2/2' --value phi=1 --grid 16 --length 30";
    sandbox.exits(
        0,
        &format!("sweep {flags} --set q=1,2,3 --t-end 30 -o chart"),
    );
    sandbox.exits(
        0,
        &format!("sweep {flags} --set q=1,2,3 --t-end 40 -o chart"),
    );
    sandbox.exits(0, "plot chart --kind growth --field chi -o chart.svg");
    assert!(
        std::fs::read_to_string(sandbox.path("chart.svg"))
            .unwrap()
            .contains("<image")
    );

    let flags = format!("{flags} --set q=2");
    sandbox.exits(0, &format!("{flags} --t-end 30 -o one.h5"));
    sandbox.exits(0, "resume one.h5 --t-end 40");
    assert_eq!(
        sandbox.open("one.h5").spectrum("chi_growth"),
        sandbox.open("chart/q2.h5").spectrum("chi_growth")
    );
    let info = sandbox.exits(0, "info one.h5 --json").json();
    assert!(info["max_energy_error"].is_null() && info["step_error"].as_f64().unwrap() < 1e-5);
    sandbox.exits(0, &format!("{flags} --linear=false --noise vacuum --noise-amplitude 1e-9 --spectrum-every 40 --t-end 40 --backend cpu -o lattice.h5").replacen("--linear ", "", 1));
    for command in [
        "info one.h5",
        "plot one.h5",
        "plot one.h5 lattice.h5",
        "plot one.h5 --kind energy,shares,expansion,occupation,density",
        "compare one.h5 chart/q2.h5",
    ] {
        sandbox.exits(0, command);
    }
    let stopped = sandbox.run(&format!("{flags} --stop-when 'chi_std > 100'"));
    assert!((stopped.last("chi_std") / 100.0 - 1.0).abs() < 1e-9);

    for (command, cause) in [
        ("branch one.h5 --t-end 50", "no fields"),
        (
            "--initial one.h5 --fields phi,chi --potential phi^2+chi^2",
            "no fields",
        ),
        ("branch lattice.h5 --linear --t-end 50", "vacuum"),
        ("plot one.h5 --kind errors", "on the lattice"),
        ("plot lattice.h5 --kind growth", "--linear"),
        ("converge --linear --t-end 1", "no lattice"),
        ("--linear --phi 'cos(2*pi*x)'", "uniform"),
        ("--linear --absorb 0.1", "mix the modes"),
        ("--linear --noise power-law", "--noise vacuum"),
        ("--linear --grid 100000^3", "too many modes"),
    ] {
        sandbox.exits(2, command).mentions(&[cause]);
    }
}
