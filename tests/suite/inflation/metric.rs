use std::f64::consts::TAU;

use super::{CHAOTIC, TWO_FIELDS, integrated};
use crate::models;
use crate::plain_solver::{Expansion, PlainSolver, Setup};
use crate::potentials::{all_fields, line_of};
use crate::support::{Run, Sandbox, backends, bits, gpu_wanted, largest, relative_difference};

/// The lattice sees its longest wave as k = 300.
const LINE: &str = "--grid 8 --length '16*sin(pi/8)/300'";

#[test]
fn the_curvature_is_constant_over_sixty_e_folds() {
    let sandbox = Sandbox::new();
    for backend in backends() {
        let run = sandbox.run(&format!(
            "{CHAOTIC} {LINE} --phi '16 + 1e-4*cos(2*pi*x/Lx)' --t-end 18.6 --spectrum-every 2 --accuracy 1e-5 --backend {backend}"
        ));
        assert!(run.last("scale_factor").ln() > 64.0);
        let power = run.values("spectra/curvature_power");
        let amplitudes = Vec::from_iter(power.chunks(5).skip(1).map(|row| (2.0 * row[1]).sqrt()));
        // Linear theory has 1.3089375e-5. This is SciPy's for the same sites, whose wave adds to H.
        for amplitude in amplitudes {
            assert!(
                (amplitude / 1.308_945_8e-5 - 1.0).abs() < 1e-6,
                "{amplitude:e} on {backend}"
            );
        }
    }
}

/// δu and δw at t = 1 by Mukhanov and Sasaki's equation, whose mass has −(a³vᵢvⱼ/H)˙/a³.
fn mukhanov_sasaki(k: f64) -> Vec<f64> {
    let start = vec![0.0, 3.0, 2.0, -0.5, 0.3, 1.0, -0.5, 0.0, 0.0];
    let end = integrated(start, 1.0, 4000, |state| {
        let [e_folds, u, w, du, dw, x, y, dx, dy] = state.try_into().unwrap();
        let potential = u * u / 2.0 + 2.0 * w * w + u * u * w * w / 4.0;
        let hubble = ((potential + (du * du + dw * dw) / 2.0) / 3.0).sqrt();
        let (v, slowing) = ([du, dw], (du * du + dw * dw) / 2.0 / hubble);
        let rise = [
            -3.0 * hubble * du - u - u * w * w / 2.0,
            -3.0 * hubble * dw - 4.0 * w - u * u * w / 2.0,
        ];
        let hessian = [[1.0 + w * w / 2.0, u * w], [u * w, 4.0 + u * u / 2.0]];
        let mass = |i: usize, j: usize| {
            hessian[i][j]
                - ((3.0 * hubble + slowing) * v[i] * v[j] + rise[i] * v[j] + v[i] * rise[j])
                    / hubble
        };
        let force = |i: usize| {
            -3.0 * hubble * [dx, dy][i]
                - k * k * (-2.0 * e_folds).exp() * [x, y][i]
                - mass(i, 0) * x
                - mass(i, 1) * y
        };
        vec![hubble, du, dw, rise[0], rise[1], dx, dy, force(0), force(1)]
    });
    end[5..7].to_vec()
}

#[test]
fn two_fields_follow_mukhanov_and_sasaki_at_fourth_order() {
    let (sandbox, exact) = (Sandbox::new(), mukhanov_sasaki(4.0));
    for backend in backends() {
        let [coarse, fine] = [0.05, 0.025].map(|dt| {
            let run = sandbox.run(&format!(
                "--fields u,w --potential 'u^2/2 + 2*w^2 + u^2*w^2/4' --expansion friedmann --grid 8 --length '4*sin(pi/8)' \
                 --value 'u=3 + 1e-5*cos(2*pi*x/Lx)' --value 'w=2 - 0.5e-5*cos(2*pi*x/Lx)' --velocity u=-0.5 --velocity w=0.3 \
                 --metric linear --dt {dt} --t-end 1 --backend {backend}"
            ));
            let found = ["u", "w"].map(|name| (run.field(name)[0] - run.field(name)[4]) / 2e-5);
            relative_difference(&found, &exact)
        });
        assert!(
            (3.6..4.6).contains(&(coarse / fine).log2()) && fine < 1e-5,
            "{coarse:e}, {fine:e} on {backend}"
        );
    }
}

#[test]
fn large_fluctuations_follow_the_plain_solver_in_any_clock_and_their_work_is_booked() {
    let sandbox = Sandbox::new();
    let waves = || (0..16).map(|site| (TAU * f64::from(site) / 16.0).cos());
    let phi = Vec::from_iter(
        waves()
            .map(|wave| 1.5 + 0.2 * wave)
            .chain(waves().map(|wave| 0.3 - 0.1 * wave)),
    );
    let psi = Vec::from_iter([-0.4, 0.2].into_iter().flat_map(|velocity| [velocity; 16]));
    for clock in [0.0, 1.0] {
        let setup = Setup {
            expansion: Expansion::Friedmann(0.8),
            linear_metric: true,
            explicit: true,
            time_order: 4,
            clock,
            ..line_of(models::PREHEATING)
        };
        let mut exact = PlainSolver::new(&setup, [phi.clone(), psi.clone()]);
        exact.integrate(0.6, 2000);
        for backend in backends() {
            let run = sandbox.run(&format!(
                "{} --value 'phi=1.5 + 0.2*cos(2*pi*x/Lx)' --value 'chi=0.3 - 0.1*cos(2*pi*x/Lx)' \
                 --velocity phi=-0.4 --velocity chi=0.2 --backend {backend}",
                setup.flags(60)
            ));
            let error = relative_difference(&all_fields(&run, &setup, ""), &exact.phi);
            let violation = largest(&run.series("friedmann_error"));
            assert!(
                error < 1e-6 && violation < 1e-6,
                "{error:e}, {violation:e} on {backend} in {clock}"
            );
        }
    }
}

fn metric_of(sandbox: &Sandbox, command: &str) -> String {
    let config = &sandbox
        .exits(0, &format!("{command} --backend cpu --dry-run --json"))
        .json()["config"];
    config["metric"].as_str().unwrap().to_owned()
}

#[test]
fn the_metric_is_linear_where_fields_that_vary_inflate_and_other_schemes_are_refused_there() {
    let sandbox = Sandbox::new();
    let noisy = format!("{CHAOTIC} --grid 8 --noise vacuum --noise-amplitude 1e-5");
    for (flags, metric) in [
        (format!("{noisy} --phi 16 --t-end 0.17"), "linear"),
        (format!("{noisy} --phi 16 --t-end 0.14"), "homogeneous"),
        // Each swing inflates a little, and many e-folds pass.
        (format!("{noisy} --phi 1 --t-end 300"), "homogeneous"),
        (
            format!("{CHAOTIC} --grid 8 --phi 16 --t-end 5"),
            "homogeneous",
        ),
        (
            format!("{CHAOTIC} --grid 8 --phi '16 + 1e-3*sin(2*pi*x)' --t-end 5 --dt 0.001"),
            "linear",
        ),
    ] {
        assert_eq!(metric_of(&sandbox, &flags), metric, "{flags}");
    }
    for (flags, remedy) in [
        ("--stepper implicit", "--stepper explicit"),
        ("--stepper pointwise", "--stepper explicit"),
        ("--time-order 6", "--time-order 4"),
        ("--xi phi=-0.001", "Einstein frame"),
    ] {
        let flags = format!("{noisy} --phi 16 --t-end 1 {flags}");
        sandbox
            .exits(2, &flags)
            .mentions(&[remedy, "--metric homogeneous"]);
        assert_eq!(
            metric_of(&sandbox, &format!("{flags} --metric homogeneous")),
            "homogeneous"
        );
    }
    sandbox
        .exits(2, "--hubble 1 --metric linear")
        .mentions(&["--expansion friedmann"]);
}

#[test]
fn a_run_that_was_too_short_for_the_metric_gets_it_in_a_branch_and_is_not_extended_without() {
    let sandbox = Sandbox::new();
    let flags = format!("{TWO_FIELDS} --grid 8 --t-end 0.05 --backend cpu");
    sandbox.exits(0, &format!("{flags} -o short.h5"));
    sandbox.exits(0, "resume short.h5 --t-end 0.1");
    sandbox
        .exits(2, "resume short.h5 --t-end 2")
        .mentions(&["branch", "--metric homogeneous"]);
    assert_eq!(metric_of(&sandbox, "branch short.h5 --t-end 2"), "linear");

    sandbox.exits(0, &format!("{flags} --metric homogeneous -o chosen.h5"));
    assert_eq!(
        metric_of(&sandbox, "branch chosen.h5 --t-end 2"),
        "homogeneous"
    );
    assert_eq!(
        metric_of(&sandbox, "branch chosen.h5 --t-end 2 --metric auto"),
        "linear"
    );
    sandbox.exits(0, "resume chosen.h5 --t-end 2");

    sandbox.exits(0, &format!("{flags} --linear -o theory.h5"));
    sandbox.exits(0, "resume theory.h5 --t-end 2");
    assert!(sandbox.open("theory.h5").spectrum("curvature_power")[1] > 0.0);
}

#[test]
fn batches_resuming_and_branches_change_no_bit() {
    let sandbox = Sandbox::new();
    let state = |run: &Run| {
        [
            run.field("u"),
            run.field("w_momentum"),
            vec![run.last("hubble"), run.last("friedmann_error")],
        ]
        .concat()
    };
    let mut devices = vec!["cpu"];
    devices.extend(gpu_wanted().then_some("gpu --precision f32x2"));
    for device in devices {
        let flags =
            format!("{TWO_FIELDS} --grid 6x4 --dt 0.01 --snapshot-every 0.2 --backend {device}");
        let straight = sandbox.run(&format!("{flags} --t-end 0.6 --series-every 0.6"));
        sandbox.exits(
            0,
            &format!("{flags} --t-end 0.3 --series-every 0.01 -o cut.h5 --force"),
        );
        let branched = sandbox.run("branch cut.h5 --t-end 0.6");
        let from_a_snapshot = sandbox.run("branch cut.h5 --from 0.2 --t-end 0.6");
        sandbox.exits(0, "resume cut.h5 --t-end 0.6");
        for run in [sandbox.open("cut.h5"), branched] {
            assert!(bits(&state(&run)) == bits(&state(&straight)), "{device}");
        }
        assert!(relative_difference(&from_a_snapshot.field("u"), &straight.field("u")) < 1e-12);
    }
}

#[test]
fn eight_fields_fit_a_checkpoint_and_agree_on_both_back_ends() {
    let sandbox = Sandbox::new();
    let names = ["b", "c", "d", "f", "g", "p", "q", "s"];
    let potential = Vec::from_iter(
        (1..)
            .zip(names)
            .map(|(mass, name)| format!("{mass}*{name}^2/7")),
    )
    .join("+");
    let values = Vec::from_iter(names.map(|name| format!("--value {name}=-3.1"))).join(" ");
    let runs = Vec::from_iter(backends().into_iter().map(|backend| {
        sandbox.run(&format!(
            "--fields {} --potential {potential} {values} --expansion friedmann --noise vacuum --noise-amplitude 1e-3 \
             --grid 6 --t-end 0.5 --stop-when 'b_mean > 0' --backend {backend}",
            names.join(",")
        ))
    }));
    let power = |run: &Run| run.spectrum("curvature_power");
    assert!(
        runs.iter()
            .all(|run| relative_difference(&power(run), &power(&runs[0])) < 1e-6)
    );
    // The fields start at rest, where the curvature has no value.
    assert!(runs[0].values("spectra/curvature_power")[1].is_nan());
}

#[test]
fn the_run_ends_before_the_universe_turns_round() {
    let sandbox = Sandbox::new();
    for step in ["auto", "0.01", "auto --linear"] {
        let flags = format!(
            "--potential 'phi^2/2 - 0.2' --phi 4 --expansion friedmann --grid 4 --length 20 --noise vacuum \
             --noise-amplitude 1e-6 --t-end 30 --backend cpu --dt {step} -o end.h5 --force"
        );
        sandbox
            .exits(1, &flags)
            .mentions(&["H to 0", "--metric homogeneous"]);
        assert!(sandbox.open("end.h5").last("hubble") > 0.0);
    }
}
