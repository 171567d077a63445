//! Gravitational waves: against the plain solver and what symmetry demands. `friedmann.rs` has CosmoLattice's.

use crate::cross_check::box_setup;
use crate::models;
use crate::plain_solver::{Expansion, PlainSolver, Setup};
use crate::support::{Run, Sandbox, backends, bits, largest, random_values, relative_difference};

/// Two fields with no symmetry, in a box with none, that drive the expansion.
pub const CASE: &str = "--fields a,b --potential 'a^4/4 + 5*a^2*b^2' --grid 8x6x5 --length 3x2.5x2 \
    --value 'a=1 + 0.2*sin(2*pi*(x/Lx + y/Ly)) + 0.1*cos(2*pi*(y/Ly - z/Lz))' \
    --value 'b=0.3*cos(2*pi*(x/Lx + 2*z/Lz) + 1)' --expansion friedmann --planck-mass 2 --dt 0.05";

/// The spectra, the density and the fields of a run from random data, against the plain solver's.
pub fn assert_spectra_agree(setup: &Setup, planck_mass: Option<f64>, backend: &str) {
    const STEPS: u64 = 12;
    let (sandbox, count) = (Sandbox::new(), setup.site_count() * setup.fields().len());
    let data = [random_values(1, count, 1.0), random_values(2, count, 3.0)];
    let mut arrays = Vec::new();
    for (field, name) in setup.fields().iter().enumerate() {
        let own = |kind: usize| &data[kind][field * setup.site_count()..][..setup.site_count()];
        let momentum = setup
            .model
            .map_or("psi".into(), |_| format!("{name}_momentum"));
        arrays.extend([(name.to_string(), own(0)), (momentum, own(1))]);
    }
    sandbox.write_arrays("random.h5", setup.sites, &arrays);

    let mut flags = setup.flags(STEPS);
    let mut plain = PlainSolver::new(setup, data.clone());
    if let Some(mass) = planck_mass {
        let is_forward = setup.space_order == 4 || setup.pointwise;
        plain = plain.with_waves(mass, if is_forward { "forward" } else { "staggered" });
        flags += " --gravitational-waves";
        flags.extend(is_forward.then_some(" --gw-source forward"));
        if !flags.contains("--planck-mass") {
            flags += &format!(" --planck-mass {mass}");
        }
    }
    plain.advance(STEPS);
    let run = sandbox.run(&format!(
        "{flags} --initial random.h5 --spectrum-every 100 --snapshot-density --backend {backend}"
    ));
    let mut differences = vec![(
        "density".to_owned(),
        relative_difference(&run.field("density"), &plain.density()),
    )];
    for (name, expected) in plain.spectra() {
        differences.push((
            name.clone(),
            relative_difference(&run.spectrum(&name), &expected),
        ));
    }
    for (name, difference) in differences {
        let allowed = if name.ends_with("occupation") {
            1e-8
        } else {
            1e-10
        };
        assert!(
            difference < allowed,
            "{name} is off by {difference:e} on {backend}: {setup:?}"
        );
    }
}

#[test]
fn each_stencil_stepper_and_expansion_agrees_with_the_plain_solver() {
    let one = Setup {
        sites: [6, 5, 4],
        ..box_setup("2", 3, 0.5)
    };
    let two = Setup {
        model: Some(models::PREHEATING),
        ..one.clone()
    };
    let driven = Setup {
        expansion: Expansion::Friedmann(5.0),
        clock: 1.0,
        ..two.clone()
    };
    let on_both = [
        one.clone(),
        Setup {
            pointwise: true,
            ..driven.clone()
        },
        Setup {
            form: "1",
            time_order: 4,
            space_order: 4,
            expansion: Expansion::PowerLaw(0.0),
            ..one.clone()
        },
    ];
    for (setup, backend) in on_both
        .iter()
        .flat_map(|setup| backends().into_iter().map(move |one| (setup, one)))
    {
        assert_spectra_agree(setup, Some(5.0), backend);
    }
    for setup in [
        Setup {
            form: "3c",
            hubble: -0.5,
            sites: [9, 2, 3],
            ..one.clone()
        },
        Setup {
            form: "1",
            space_order: 4,
            sites: [2, 3, 2],
            hubble: 0.0,
            ..one
        },
        Setup {
            space_order: 4,
            pointwise: true,
            ..two
        },
        Setup {
            time_order: 4,
            ..driven
        },
    ] {
        assert_spectra_agree(&setup, Some(5.0), "cpu");
    }
}

#[test]
fn the_fields_are_the_same_to_the_bit() {
    let sandbox = Sandbox::new();
    for backend in backends() {
        let [without, with] = ["", "--gravitational-waves"]
            .map(|flag| sandbox.run(&format!("{CASE} --t-end 0.5 --backend {backend} {flag}")));
        for name in ["fields/a", "fields/b_momentum", "series/scale_factor"] {
            assert!(
                bits(&with.values(name)) == bits(&without.values(name)),
                "{name} on {backend}"
            );
        }
        assert_eq!(with.values("spectra/step"), [0.0, 10.0]);
    }
}

#[test]
fn a_plane_wave_makes_none() {
    let sandbox = Sandbox::new();
    let energy = |phase: &str| {
        let flags = format!(
            "--backend cpu --grid 12x10x8 --dt 0.02 --t-end 1 --hubble 0.2 --planck-mass 1 --gravitational-waves --phi '{phase}'"
        );
        largest(&sandbox.run(&flags).spectrum("gw_power"))
    };
    let crossed = energy("sin(2*pi*x) + sin(2*pi*y)");
    assert!(crossed > 1e-2, "{crossed}");
    for axis in ["x", "y", "z"] {
        assert_eq!(energy(&format!("sin(2*pi*{axis})")), 0.0, "{axis}");
    }
    // The faintest real waves are kept, and none are no obstacle to an order.
    let faint = energy("sin(2*pi*x) + 1e-12*sin(2*pi*y)");
    assert!((1e-26..1e-22).contains(&(faint / crossed)), "{faint}");
    let flags = "--backend cpu --grid 6x5x7 --dt 0.02 --gravitational-waves --phi 'sin(2*pi*x)'";
    let study = sandbox.exits(0, &format!("converge {flags} --json")).json();
    assert!((study["order"].as_f64().unwrap() - 2.0).abs() < 0.05);
}

#[test]
fn permuting_the_axes_changes_nothing() {
    let sandbox = Sandbox::new();
    let spectrum = |order: [usize; 3]| {
        let [grid, length] =
            [["9", "6", "5"], ["3", "2.5", "2"]].map(|sizes| order.map(|at| sizes[at]).join("x"));
        let [u, v, w] = [0, 1, 2].map(|role| {
            let axis = ["x", "y", "z"][order.iter().position(|&at| at == role).unwrap()];
            format!("2*pi*{axis}/L{axis}")
        });
        let phi = format!("sin({u} + {v}) + 0.7*cos({v} - 2*{w} + 1) + 0.4*sin({u} + {w})");
        let flags = format!("--grid {grid} --length {length} --phi '{phi}'");
        (sandbox.run(&format!(
            "{flags} --backend cpu --dt 0.05 --t-end 2 --gravitational-waves"
        )))
        .spectrum("gw_power")
    };
    let first = spectrum([0, 1, 2]);
    assert!(largest(&first) > 1e-3);
    for order in [[1, 2, 0], [2, 0, 1], [0, 2, 1], [1, 0, 2]] {
        assert!(
            relative_difference(&spectrum(order), &first) < 1e-12,
            "{order:?}"
        );
    }
}

#[test]
fn the_spectrum_converges_at_the_order_of_the_run() {
    let sandbox = Sandbox::new();
    for (scheme, order) in [
        ("--stepper implicit", 2.0),
        ("--stepper pointwise", 2.0),
        ("--stepper implicit --time-order 4", 4.0),
    ] {
        let spectra = [0.02, 0.01, 0.005].map(|dt| {
            let case = CASE.replace("--dt 0.05", &format!("--dt {dt}"));
            (sandbox.run(&format!(
                "{case} {scheme} --t-end 1 --backend cpu --gravitational-waves"
            )))
            .spectrum("gw_power")
        });
        let errors = [0, 1].map(|at| relative_difference(&spectra[at], &spectra[at + 1]));
        assert!(
            ((errors[0] / errors[1]).log2() - order).abs() < 0.05,
            "{scheme}: {errors:?}"
        );
    }
}

fn assert_same_waves(actual: &Run, expected: &Run) {
    assert!(largest(&expected.spectrum("gw_power")) > 0.0);
    assert!(bits(&actual.spectrum("gw_power")) == bits(&expected.spectrum("gw_power")));
}

#[test]
fn they_go_on_exactly_through_resume_branch_and_sweep() {
    for backend in backends() {
        let sandbox = Sandbox::new();
        let flags = format!(
            "{CASE} --stepper implicit --gravitational-waves --backend {backend} --snapshot-every 0.1"
        );
        let straight = sandbox.run(&format!("{flags} --t-end 0.6"));
        sandbox.exits(0, &format!("{flags} --t-end 0.3 -o run.h5"));
        assert_same_waves(&sandbox.run("branch run.h5 --t-end 0.6"), &straight);
        sandbox.exits(0, "resume run.h5 --t-end 0.6");
        assert_same_waves(&sandbox.open("run.h5"), &straight);
        sandbox.exits(0, &format!("sweep {flags} --t-end 0.6 --form 1,2 -o forms"));
        assert_same_waves(&sandbox.open("forms/form2.h5"), &straight);
    }
}

#[test]
fn a_branch_never_loses_them_unasked() {
    let sandbox = Sandbox::new();
    let flags = format!("{CASE} --backend cpu --snapshot-every 0.1");
    sandbox.exits(
        0,
        &format!("{flags} --t-end 0.4 --gravitational-waves -o run.h5"),
    );
    sandbox.exits(0, &format!("{flags} --t-end 0.2 -o plain.h5"));
    (sandbox.exits(2, "branch run.h5 --from 0.2"))
        .mentions(&["does not hold", "--gravitational-waves=false"]);
    let afresh = sandbox.run("branch run.h5 --from 0.2 --gravitational-waves");
    assert_same_waves(
        &afresh,
        &sandbox.run("branch plain.h5 --gravitational-waves --t-end 0.4"),
    );
    assert_same_waves(
        &sandbox.run("branch run.h5 --from 0"),
        &sandbox.open("run.h5"),
    );
    let without = sandbox.run("branch run.h5 --t-end 0.5 --gravitational-waves=false");
    assert!(!without.file().link_exists("spectra"));

    // The long waves survive a finer grid, but for its better differences.
    let finer = sandbox.run("branch run.h5 --grid 16x12x10");
    let [before, after] = [sandbox.open("run.h5"), finer].map(|run| run.spectrum("gw_power")[1]);
    assert!((after / before - 1.0).abs() < 0.2, "{before} {after}");
}

#[test]
fn a_flat_lattice_and_a_long_step_are_refused_with_a_remedy() {
    let sandbox = Sandbox::new();
    let refused =
        |flags: &str| sandbox.exits(2, &format!("--gravitational-waves --backend cpu {flags}"));
    refused("").mentions(&["3D", "200x1x1", "--grid 32^3"]);
    refused("true").mentions(&["--gravitational-waves=true"]);
    refused("--grid 8x1x8").mentions(&["3D", "8x1x8"]);
    // Δx/√3 is 0.0722.
    refused("--grid 8^3 --dt 0.073 --t-end 73").mentions(&[
        "gravitational waves",
        "7.2169e-2",
        "Use --dt 0.02",
    ]);
    refused("--grid 8^3 --dt 0.057 --t-end 57 --time-order 4").mentions(&["5.6768e-2"]);
    for flags in [
        "--dt 0.072 --t-end 72",
        "--dt 0.0567 --t-end 56.7 --time-order 4",
    ] {
        let noise = "--phi 0 --noise vacuum --noise-amplitude 1e-3 --lambda 0";
        let run = sandbox.run(&format!(
            "--gravitational-waves --backend cpu --grid 8^3 {noise} {flags}"
        ));
        assert!(largest(&run.spectrum("gw_power")) < 1e-3, "{flags}");
    }
}

#[test]
fn a_contracting_box_stops_before_the_waves_turn_unstable() {
    for backend in backends() {
        let sandbox = Sandbox::new();
        let flags = "--grid 4^3 --dt 0.1 --t-end 9 --phi 0.1 --gravitational-waves";
        (sandbox.exits(
            1,
            &format!("{flags} --hubble -0.1 --planck-mass 1 --backend {backend} -o run.h5"),
        ))
        .mentions(&["t = 3.7", "gravitational waves would be unstable"]);
        // With this clock a step grows with the box.
        let driven = "--expansion friedmann --planck-mass 0.5 --clock 2 --mass 0.5 --psi 0.2";
        (sandbox.exits(
            1,
            &format!("{flags} {driven} --backend {backend} -o driven.h5"),
        ))
        .mentions(&["gravitational waves would be unstable"]);
    }
}

#[test]
fn the_limits_count_them() {
    let sandbox = Sandbox::new();
    let needs = |flag: &str| {
        let flags = format!("--backend cpu --grid 256^3 --t-end 0 --dry-run --json {flag}");
        let json = sandbox.exits(0, &flags).json();
        ["host_bytes", "disk_bytes"].map(|key| json[key].as_f64().unwrap() / 256f64.powi(3))
    };
    let (without, with) = (needs(""), needs("--gravitational-waves"));
    assert!(
        (104.0..=128.0).contains(&(with[0] - without[0])),
        "{with:?} {without:?}"
    );
    assert!(
        (160.0..161.0).contains(&(with[1] - without[1])),
        "{with:?} {without:?}"
    );
}

#[test]
fn omega_is_given_over_the_critical_density_wherever_there_is_one() {
    let sandbox = Sandbox::new();
    let case = "--potential 'phi^2/2 - 5' --noise power-law --noise-amplitude 0.01 --phi 0 --grid 8^3 --length 4 \
        --dt 0.05 --t-end 1 --gravitational-waves --planck-mass 3 --backend cpu";
    let run = sandbox.run(&format!("{case} --expansion power-law --hubble 0.5"));
    let (critical, width) = (3.0 * (3.0 * 0.25_f64).powi(2), std::f64::consts::TAU / 4.0);
    let shells = run.spectrum("gw_power").into_iter().zip(run.spectrum("k"));
    let expected: Vec<_> = shells
        .map(|(power, k)| k / width * power / critical)
        .collect();
    assert!(relative_difference(&run.spectrum("gw_omega_critical"), &expected) < 1e-14);
    assert!(expected[2] > 0.0);
    assert!(
        !sandbox
            .run(case)
            .file()
            .link_exists("spectra/gw_omega_critical")
    );

    let driven = sandbox.run(&format!(
        "{CASE} --t-end 1 --gravitational-waves --backend cpu"
    ));
    let [of_fields, critical] = ["gw_omega", "gw_omega_critical"].map(|name| driven.spectrum(name));
    assert!(relative_difference(&critical, &of_fields) < 1e-3);
}
