//! The Abelian Higgs model.

use std::f64::consts::{PI, TAU};

use crate::support::{Sandbox, backends, bits, gpu_wanted, largest, relative_difference};

const HIGGS: &str = "--fields re,im --potential '(re^2+im^2-1)^2/4' --charged re,im";

/// Fields that vary along every axis, with a charge that does.
pub const STIRRED: &str = "--fields re,im --potential '(re^2+im^2-1)^2/4' --charged re,im \
    --value 're=1+0.3*cos(2*pi*x/Lx)*sin(2*pi*y/Ly)' --value 'im=0.5*sin(2*pi*y/Ly+1)*cos(2*pi*z/Lz)' \
    --velocity 'im=0.4*sin(2*pi*x/Lx)' --length 6";

const DRIVEN: &str = "--gauge-coupling 1.5 --grid 6^3 --expansion friedmann --clock conformal";

#[test]
fn gausss_law_holds_over_ten_thousand_steps() {
    let sandbox = Sandbox::new();
    for backend in backends() {
        for flags in [
            "--gauge-coupling 1.5",
            "--gauge-coupling '(1 + sin(t)/2)/a' --expansion power-law --hubble 0.01 --clock conformal --allow-unresolved",
        ] {
            let run = sandbox.run(&format!("{STIRRED} --grid 4x5x3 {flags} --dt 0.02 --time-order 2 --t-end 200 --series-every 10 --backend {backend}"));
            let error = largest(&run.series("gauss_error"));
            assert!(
                error > 0.0 && error <= 1e-12,
                "{error:e}: {flags} on {backend}"
            );
            assert!(run.max_energy_error() < 1e-3, "{flags} on {backend}");
        }
    }
}

#[test]
fn each_order_nears_the_solution_in_continuous_time() {
    let sandbox = Sandbox::new();
    for backend in backends() {
        for (order, dt) in [(2, 0.05), (4, 0.25), (6, 0.5)] {
            let miss = |dt: f64| {
                let run = sandbox.run(&format!("{STIRRED} {DRIVEN} --t-end 2 --dt {dt} --time-order {order} --backend {backend}"));
                let at_a_site = |name| run.field(name)[1 + 6 * (2 + 6 * 3)];
                let of_the_fields = [
                    at_a_site("re") - 0.88411268,
                    at_a_site("im") + 0.06122964,
                    at_a_site("A_y") - 0.19262448,
                ];
                (
                    run.last("scale_factor") - 1.6227182386,
                    largest(&of_the_fields),
                )
            };
            let (coarse, fine) = (miss(dt), miss(dt / 2.0));
            let observed = (coarse.0 / fine.0).abs().log2();
            assert!(
                observed > f64::from(order) - 0.3,
                "{observed} for {order} on {backend}"
            );
            assert!(
                fine.1 < [1e-4, 1e-7, 1e-8][order as usize / 2 - 1],
                "{order} on {backend}"
            );
        }
    }
}

#[test]
fn relaxed_vortices_have_their_energy_and_their_flux() {
    let sandbox = Sandbox::new();
    for (lambda, sites, energy, backend) in [
        (0.5, 60, 0.9963, "gpu"),
        (0.5, 120, 0.9991, "cpu"),
        (2.0, 120, 1.338, "cpu"),
    ] {
        let backend = if gpu_wanted() { backend } else { "cpu" };
        // Two vortices and two antivortices, each at the centre of a plaquette.
        let run = sandbox.run(&format!(
            "--fields re,im --potential '{lambda}*(re^2+im^2-1)^2/4' --charged re,im --gauge-coupling 1 --grid {sites}^2 --length 24 \
             --value 're=tanh(3*sin(2*pi*(x/Lx+0.5/{sites})))' --value 'im=tanh(3*sin(2*pi*(y/Ly+0.5/{sites})))' --relax 8 --t-end 1 \
             --measure 'flux=mean(abs(B_z))*volume' --measure 'count=string_length(re, im)' --backend {backend}"
        ));
        let each = run.last("energy") / 4.0 / PI;
        assert!(
            (each - energy).abs() < 1e-3,
            "{each} at {lambda} on {sites}"
        );
        assert!(
            (run.last("flux") / 4.0 / TAU - 1.0).abs() < 0.025,
            "{}",
            run.last("flux")
        );
        assert!(
            (run.last("count") - 4.0).abs() < 1e-9,
            "{}",
            run.last("count")
        );
    }
}

#[test]
fn the_photon_has_the_mass_that_the_broken_phase_gives_it() {
    let sandbox = Sandbox::new();
    for backend in backends() {
        let run = sandbox.run(&format!(
            "{HIGGS}=-2 --gauge-coupling 0.7 --grid 16x4 --length 8 --value re=1 --value 'A_y=1e-5*cos(2*pi*x/Lx)' --t-end 10 --accuracy 1e-6 --backend {backend}"
        ));
        let frequency = f64::hypot(4.0 * (PI / 16.0).sin(), 1.4);
        let found = run.field("A_y")[0] / 1e-5;
        assert!(
            (found - (10.0 * frequency).cos()).abs() < 1e-5,
            "{found} on {backend}"
        );
    }
}

#[test]
fn a_change_of_gauge_changes_nothing_that_is_observed() {
    let sandbox = Sandbox::new();
    let in_a_gauge = |size: f64, backend: &str| {
        let angle = |x: &str, y: &str, z: &str| {
            format!("{size}*sin(2*pi*({x})/6 + 1)*cos(2*pi*(({y}) + ({z}))/6)")
        };
        let (phase, re, im) = (
            format!("3*{}", angle("x", "y", "z")),
            "sin(2*pi*x/6 + 0.3)",
            "sin(2*pi*y/6 + 0.4)*(1 + cos(2*pi*z/6)/3)",
        );
        sandbox.run(&format!(
            "--fields re,im,chi --potential '(re^2+im^2-1)^2/4 + chi^2*(re^2+im^2)' --charged re,im=2 --gauge-coupling 1.5 --grid 6^3 --length 6 \
             --value 're={re}*cos({phase}) - {im}*sin({phase})' --value 'im={re}*sin({phase}) + {im}*cos({phase})' --value 'chi=cos(2*pi*z/6)' \
             --value 'A_x={} - {}' --value 'A_y={} - {}' --value 'A_z={} - {}' \
             --expansion friedmann --planck-mass 5 --gravitational-waves --dt 0.05 --t-end 1 --allow-unresolved \
             --measure 'strings=string_length(re, im)' --backend {backend}",
            angle("x + 0.5", "y", "z"), angle("x - 0.5", "y", "z"),
            angle("x", "y + 0.5", "z"), angle("x", "y - 0.5", "z"),
            angle("x", "y", "z + 0.5"), angle("x", "y", "z - 0.5"),
        ))
    };
    let plain = in_a_gauge(0.0, "cpu");
    for backend in backends() {
        let turned = in_a_gauge(2.0, backend);
        for name in [
            "series/kinetic",
            "series/gradient",
            "series/electric",
            "series/magnetic",
            "series/scale_factor",
            "series/strings",
            "fields/E_x",
            "fields/chi",
            "spectra/gw_power",
            "spectra/magnetic_power",
            "spectra/density_power",
        ] {
            let expected = plain.values(name);
            assert!(largest(&expected) > 0.0, "{name}");
            assert!(
                relative_difference(&turned.values(name), &expected) < 1e-11,
                "{name} on {backend}"
            );
        }
    }
}

#[test]
fn a_standing_wave_of_light_drives_gravitational_ones() {
    let sandbox = Sandbox::new();
    for backend in backends() {
        let run = sandbox.run(&format!(
            "--fields re,im --potential 're^2+im^2' --charged re,im --value 'A_x=0.1*cos(z)' --grid 4x4x64 --length 2*pi \
             --gravitational-waves --dt 0.05 --t-end 1 --backend {backend}"
        ));
        // Its stress (B² − E²)/2 has the static part −A² cos(2z)/4, about which the tensor mode swings.
        let expected = 0.1_f64.powi(4) * (1.0 - 2.0_f64.cos()) / 64.0;
        let found: f64 = run.spectrum("gw_power").iter().sum();
        assert!(
            (found / expected - 1.0).abs() < 0.015,
            "{} on {backend}",
            found / expected
        );
    }
}

#[test]
fn noise_in_the_gauge_field_is_transverse_and_its_spectra_add_up() {
    let sandbox = Sandbox::new();
    let run = sandbox.run(&format!(
        "{HIGGS} --gauge-coupling 0.5 --value re=1 --grid 24^3 --length 24 --noise vacuum --noise-fields A --noise-amplitude 1e-3 --t-end 0 --spectrum-every 1"
    ));
    // Each of two polarisations has ω/4 in its electric field.
    let waves = || (0..24).map(|n| (2.0 * (PI * f64::from(n) / 24.0).sin()).powi(2));
    let squares = waves().flat_map(|x| waves().flat_map(move |y| waves().map(move |z| x + y + z)));
    let expected = squares
        .skip(1)
        .map(|square| (square + 0.25).sqrt() / 2.0)
        .sum::<f64>()
        * 1e-6;
    assert!(
        (run.last("electric") / expected - 1.0).abs() < 0.03,
        "{}",
        run.last("electric") / expected
    );
    assert!(run.last("re_std") == 0.0 && run.last("gauss_error") < 1e-12);
    for name in ["electric", "magnetic"] {
        let total: f64 = run.spectrum(&format!("{name}_power")).iter().sum();
        assert!(
            (total * 24f64.powi(3) / run.last(name) - 1.0).abs() < 1e-10,
            "{name}"
        );
    }
}

#[test]
fn a_net_charge_gets_a_neutral_background() {
    let sandbox = Sandbox::new();
    let flags = format!(
        "{HIGGS} --gauge-coupling 1 --grid 8^2 --length 8 --value re=1 --velocity 'im=0.3 + 0.1*cos(2*pi*x/Lx)' --t-end 3"
    );
    sandbox
        .exits(0, &format!("{flags} -o charged.h5"))
        .mentions(&["background", "charged = re,im", "gauge_coupling = 1"]);
    assert!(largest(&sandbox.open("charged.h5").series("gauss_error")) < 1e-13);
}

#[test]
fn resuming_changes_no_bit_and_a_branch_keeps_the_law() {
    let sandbox = Sandbox::new();
    for backend in backends() {
        for flags in [DRIVEN, "--gauge-coupling 1.5/a --hubble 0.2 --grid 6^3"] {
            let case =
                format!("{STIRRED} {flags} --dt 0.05 --snapshot-every 0.5 --backend {backend}");
            let straight = sandbox.run(&format!("{case} --t-end 2"));
            sandbox.exits(0, &format!("{case} --t-end 1 -o cut.h5 --force"));
            sandbox.exits(0, "resume cut.h5 --t-end 2");
            let resumed = sandbox.open("cut.h5");
            for name in ["re", "A_x", "E_z"] {
                assert_eq!(
                    bits(&resumed.field(name)),
                    bits(&straight.field(name)),
                    "{name}: {flags}"
                );
            }
            let branch = sandbox.run("branch cut.h5 --from 0.5");
            assert!(
                relative_difference(&branch.field("E_z"), &straight.field("E_z")) < 1e-12,
                "{flags}"
            );
            let other = sandbox.run("branch cut.h5 --from 0.5 --gauge-coupling 0.8");
            assert!(largest(&other.series("gauss_error")) < 1e-13, "{flags}");
        }
    }
    sandbox
        .exits(2, "branch cut.h5 --grid 12^3 --t-end 3")
        .mentions(&["Gauss"]);
}

#[test]
fn what_would_break_the_symmetry_or_the_law_is_refused() {
    let sandbox = Sandbox::new();
    for (flags, words) in [
        ("--grid 8^2 --stepper implicit", "--stepper explicit"),
        ("--grid 8^2 --form 1", "--form 2"),
        ("--grid 8^2 --space-order 4", "second order"),
        ("--grid 8^2 --boundary neumann", "periodic"),
        ("--grid 8^2 --damping 0.1", "Gauss"),
        ("--grid 8", "two or three dimensions"),
    ] {
        (sandbox.exits(
            2,
            &format!("{HIGGS} --gauge-coupling 1 --value re=1 {flags}"),
        ))
        .mentions(&[words]);
    }
    let pair = "--fields re,im --value re=1 --grid 8^2 --charged re,im";
    for (flags, words) in [
        (
            "--potential 're^2 + im^2 + 1e-6*re' --gauge-coupling 1",
            "phase",
        ),
        (
            "--potential 're^2 + im^2' --gauge-coupling '1 - t' --t-end 2",
            "sign",
        ),
        ("--potential 're^2 + im^2' --gauge-coupling x", "position"),
    ] {
        sandbox
            .exits(2, &format!("{pair} {flags}"))
            .mentions(&[words]);
    }
}

#[test]
fn the_gauge_field_is_drawn() {
    let sandbox = Sandbox::new();
    sandbox.exits(0, &format!("{STIRRED} {DRIVEN} --t-end 1 --spectrum-every 0.5 --snapshot-fields re,im,A_x,B_z -o run.h5"));
    for (flags, words) in [
        ("", &["Gauss error", "electric", "Magnetic energy"][..]),
        ("--kind shares", &["magnetic"]),
        ("--kind slice --field A_x,B_z", &["A_x", "B_z"]),
    ] {
        sandbox.exits(0, &format!("plot run.h5 {flags} -o run.svg --force"));
        let picture = std::fs::read_to_string(sandbox.path("run.svg")).unwrap();
        assert!(words.iter().all(|word| picture.contains(word)), "{flags}");
    }
    (sandbox.exits(2, "plot run.h5 --kind spectrum --field A_x"))
        .mentions(&["--kind electric,magnetic"]);
}
