//! The energy of gravitational waves, and what it is a share of.

use super::{assert_near, assert_refused};
use crate::cross_check::box_setup;
use crate::models;
use crate::plain_solver::{Expansion, Setup};
use crate::potentials::{from_waves, plain_from_waves};
use crate::support::{Run, Sandbox, backends, bits, largest, relative_difference};

const NOISE: &str = "--grid 8^3 --length 10 --dt 0.05 --noise vacuum --gravitational-waves";

fn has(run: &Run, dataset: &str) -> bool {
    run.file().link_exists(dataset)
}

#[test]
fn the_default_source_is_the_staggered_one() {
    let sandbox = Sandbox::new();
    let [default, staggered, forward] =
        ["", "--gw-source staggered", "--gw-source forward"].map(|flag| {
            sandbox
                .run(&format!("{NOISE} --t-end 1 {flag}"))
                .spectrum("gw_power")
        });
    assert_eq!(bits(&default), bits(&staggered));
    assert!(relative_difference(&forward, &default) > 0.1);
}

#[test]
fn free_waves_keep_their_energy_in_every_shell() {
    let sandbox = Sandbox::new();
    // Strong damping takes the source away, and leaves the waves alone.
    let run = sandbox.run(&format!(
        "{NOISE} --lambda 0 --mass 2 --damping 4 --stepper explicit --t-end 30 --spectrum-every 0.35"
    ));
    let (all, shells) = (
        run.values("spectra/gw_power"),
        run.values("spectra/k").len(),
    );
    let last = run.spectrum("gw_power");
    for row in all.chunks(shells).skip(60) {
        (1..shells).for_each(|shell| assert_near(row[shell], last[shell], 0.02));
    }
}

#[test]
fn only_a_driven_expansion_records_a_share_of_the_fields_density() {
    let sandbox = Sandbox::new();
    let run = |flags: &str| sandbox.run(&format!("{NOISE} --t-end 0.1 {flags}"));
    assert!(!has(&run(""), "spectra/gw_omega"));
    let prescribed = run("--hubble 0.1 --planck-mass 30");
    assert!(!has(&prescribed, "spectra/gw_omega") && has(&prescribed, "spectra/gw_omega_critical"));
    assert!(has(
        &run("--expansion friedmann --phi 3 --noise-amplitude 0.01"),
        "spectra/gw_omega"
    ));
}

#[test]
fn a_prescribed_expansion_needs_the_planck_mass() {
    let sandbox = Sandbox::new();
    for flags in ["--hubble 0.1", "--hubble 0.1 --expansion power-law"] {
        assert_refused(
            &sandbox,
            &format!("{NOISE} --t-end 1 {flags}"),
            &["--planck-mass"],
        );
    }
    sandbox.exits(0, &format!("{NOISE} --t-end 0.5 -o flat.h5"));
    let branch = "branch flat.h5 --hubble 0.1 --t-end 1";
    assert_refused(&sandbox, branch, &["--planck-mass"]);

    // The waves that go on are those that this M would have made.
    sandbox.exits(
        0,
        &format!("{NOISE} --t-end 0.5 --planck-mass 30 -o heavy.h5"),
    );
    let [late, early] = [
        format!("{branch} --planck-mass 30"),
        branch.replace("flat", "heavy"),
    ]
    .map(|command| sandbox.run(&command).spectrum("gw_omega_critical"));
    assert!(relative_difference(&late, &early) < 1e-12);
}

#[test]
fn a_frozen_coupled_field_acts_as_another_planck_mass() {
    let sandbox = Sandbox::new();
    let case = "--fields phi,chi --potential '100*(phi-1)^2+chi^2/2' --value phi=1 \
        --value 'chi=sin(2*pi*x/Lx)*cos(4*pi*y/Ly)' --grid 16^3 --length 20 --expansion friedmann \
        --stepper explicit --time-order 4 --dt 0.05 --t-end 10 --gravitational-waves";
    let [coupled, heavy] =
        ["--xi phi=-99", "--planck-mass 10"].map(|flag| sandbox.run(&format!("{case} {flag}")));
    for name in ["gw_omega_critical", "gw_omega", "gw_power"] {
        assert_near(
            largest(&coupled.spectrum(name)),
            largest(&heavy.spectrum(name)),
            0.1,
        );
    }
}

#[test]
fn waves_follow_a_planck_mass_that_changes() {
    let setup = Setup {
        sites: [5, 4, 3],
        model: Some(models::PREHEATING),
        xi: vec![-3.0, 0.1],
        expansion: Expansion::Friedmann(2.0),
        clock: 1.0,
        explicit: true,
        time_order: 4,
        dt: 0.005,
        ..box_setup("2", 3, 0.0)
    };
    let mut exact = plain_from_waves(&setup).with_waves(2.0, "staggered");
    exact.integrate(0.5, 1000);
    let expected = exact.spectra().into_iter();
    let expected: Vec<_> = expected
        .filter(|(name, _)| name.starts_with("gw_"))
        .collect();
    assert_eq!(expected.len(), 3);
    let sandbox = Sandbox::new();
    for backend in backends() {
        let flags = format!(
            "{} --gravitational-waves --backend {backend}",
            from_waves(&setup, 100)
        );
        let run = sandbox.run(&flags);
        for (name, expected) in &expected {
            let difference = relative_difference(&run.spectrum(name), expected);
            assert!(difference < 1e-6, "{name} on {backend}: {difference:e}");
        }
        let cut = sandbox.run(&format!("{flags} --series-every 0.035"));
        assert_eq!(
            bits(&cut.spectrum("gw_power")),
            bits(&run.spectrum("gw_power"))
        );
    }
}

#[test]
fn todays_spectrum_needs_the_e_folds_until_radiation() {
    let sandbox = Sandbox::new();
    let case = format!("{NOISE} --hubble 0.5 --planck-mass 30 --t-end 1");
    for (name, law) in [
        ("inflating", ""),
        ("dust", "--expansion power-law --equation-of-state matter"),
        ("radiation", "--expansion power-law"),
    ] {
        sandbox.exits(0, &format!("{case} {law} -o {name}.h5"));
    }
    let dust = "--expansion friedmann --phi 1 --lambda 0 --noise-amplitude 1e-4 --t-end 30";
    sandbox.exits(0, &format!("{NOISE} {dust} -o swinging.h5"));
    for name in ["inflating", "dust", "swinging"] {
        let today = format!("info {name}.h5 --energy-unit 1e10");
        sandbox.exits(2, &today).mentions(&["--reheat-efolds"]);
        sandbox.exits(0, &format!("{today} --reheat-efolds 0"));
    }

    // k = aH at 1 GeV, from the entropy of the radiation and 2.7255 K today.
    let printed = sandbox
        .exits(0, "info radiation.h5 --energy-unit 1e10")
        .stdout;
    let row = printed.lines().last().unwrap().split(',');
    let row: Vec<f64> = row.map(|cell| cell.parse().unwrap()).collect();
    let run = sandbox.open("radiation.h5");
    let (a, hubble) = (run.last("scale_factor"), run.last("hubble"));
    let per_temperature_squared = std::f64::consts::PI * (100.0_f64 / 90.0).sqrt() / 2.435e18;
    let temperature = (hubble * 1e10 / per_temperature_squared).sqrt();
    let redshift = 2.7255 * 8.617333e-14 / temperature * (3.93_f64 / 100.0).cbrt();
    let hertz = row[1] / a * 1e10 * redshift / 6.582120e-25 / std::f64::consts::TAU;
    assert_near(row[2], hertz, 0.003);
}

#[test]
fn any_number_of_fields_has_its_staggered_source_on_a_gpu() {
    let sandbox = Sandbox::new();
    for (fields, stepper) in [("u,w", "implicit"), ("u,w,p,q,r,s,v,m", "pointwise")] {
        let case = format!(
            "--fields {fields} --potential 'u^2+w^2' --stepper {stepper} --grid 4x5x6 --length 4 \
             --dt 0.1 --t-end 0.2 --gravitational-waves --noise vacuum"
        );
        let run = |backend| {
            sandbox
                .run(&format!("{case} --backend {backend}"))
                .spectrum("gw_power")
        };
        let all: Vec<_> = backends().into_iter().map(run).collect();
        assert!(largest(&all[0]) > 0.0);
        assert!(relative_difference(&all[all.len() - 1], &all[0]) < 1e-10);
    }
}
