//! `--stepper pointwise`: its physics on both back ends, its limits, and the commands around it.

use crate::cross_check::{assert_agrees_with_plain_solver as assert_terms_agree, box_setup};
use crate::friedmann::violation;
use crate::models;
use crate::plain_solver::{Expansion, Setup};
use crate::potentials::{
    all_fields, assert_agrees_with_plain_solver, from_waves, line_of, plain_from_waves, precisions,
};
use crate::support::{Sandbox, backends, bits, largest, relative_difference};

fn pointwise(setup: Setup) -> Setup {
    Setup {
        pointwise: true,
        ..setup
    }
}

fn driven(clock: f64) -> Setup {
    Setup {
        expansion: Expansion::Friedmann(2.0),
        clock,
        ..pointwise(line_of(models::PREHEATING))
    }
}

#[test]
fn the_built_in_terms_agree_with_the_plain_solver() {
    let rich = Setup {
        powers: vec![(0.75, 2), (0.1, 7)],
        cosine: Some((3.0, 0.4)),
        sites: [3, 1, 2],
        space_order: 4,
        ..box_setup("1", 2, 0.0)
    };
    for setup in [box_setup("2", 3, 0.5), box_setup("1", 4, -0.5), rich] {
        assert_terms_agree(&pointwise(setup));
    }
}

#[test]
fn formulas_in_every_expansion_agree_with_the_plain_solver() {
    let power_law = Setup {
        expansion: Expansion::PowerLaw(0.0),
        hubble: 0.7,
        ..driven(0.5)
    };
    let solid = Setup {
        sites: [7, 3, 4],
        lengths: [2.0, 1.5, 1.7],
        space_order: 4,
        ..driven(0.5)
    };
    for setup in [power_law, driven(0.0), driven(1.0), solid] {
        assert_agrees_with_plain_solver(&setup);
    }
}

#[test]
fn the_papers_whole_run_keeps_its_energy_but_only_with_the_correction() {
    let sandbox = Sandbox::new();
    let flags = "--stepper pointwise --form 2 --p 6 --dt 0.001 --backend cpu --json -o run.h5";
    let (summary, run) = (sandbox.exits(0, flags).json(), sandbox.open("run.h5"));
    assert!(run.max_energy_error() <= 2e-13, "{summary}");
    let (energy, correction) = (run.series("energy"), run.series("step_correction"));
    let share = largest(&correction) / energy[0];
    assert!((1e-4..1e-2).contains(&share), "{share}");
    let reported = summary["max_step_correction"].as_f64().unwrap();
    assert!((reported / share - 1.0).abs() < 0.02, "{summary}");
    let from_file = sandbox.exits(0, "info run.h5 --json").stdout;
    assert!(from_file.contains(&format!("{reported}")), "{from_file}");
}

#[test]
fn the_energy_and_the_constraint_hold_over_ten_thousand_steps() {
    let sandbox = Sandbox::new();
    let de_sitter = Setup {
        expansion: Expansion::DeSitter,
        hubble: 0.5,
        ..driven(0.0)
    };
    for (device, allowed) in precisions() {
        for setup in [&de_sitter, &driven(0.0), &driven(1.0)] {
            let run = sandbox.run(&format!(
                "{} {device} --allow-unresolved",
                from_waves(setup, 10_000)
            ));
            let mut errors = vec![run.max_energy_error()];
            errors.extend((setup.expansion != Expansion::DeSitter).then(|| violation(&run)));
            assert!(
                largest(&errors) <= allowed,
                "{errors:?} {device}: {setup:?}"
            );
        }
    }
}

#[test]
fn it_is_of_second_order() {
    let (sandbox, mut exact) = (Sandbox::new(), driven(1.0));
    exact.pointwise = false;
    let mut exact = plain_from_waves(&exact);
    exact.integrate(1.0, 2000);
    for backend in backends() {
        let [coarse, fine] = [50, 100].map(|steps| {
            let setup = Setup {
                dt: 1.0 / steps as f64,
                ..driven(1.0)
            };
            let flags = from_waves(&setup, steps);
            let run = sandbox.run(&format!("{flags} --backend {backend}"));
            [
                relative_difference(&all_fields(&run, &setup, ""), &exact.phi),
                (run.last("scale_factor") - exact.scale_factor).abs(),
            ]
        });
        for (coarse, fine) in coarse.into_iter().zip(fine) {
            assert!(((coarse / fine).log2() - 2.0).abs() < 0.05, "{backend}");
        }
    }
}

#[test]
fn a_stiff_potential_needs_no_shorter_step() {
    let sandbox = Sandbox::new();
    let flags =
        "--stepper pointwise --grid 16 --length 8 --dt 0.1 --t-end 3 --phi '2 + cos(2*pi*x/Lx)'";
    for backend in backends() {
        let [built_in, formula] = [
            "--mass 300 --lambda 10",
            "--potential '45000*phi^2 + 2.5*phi^4'",
        ]
        .map(|potential| sandbox.run(&format!("{flags} {potential} --backend {backend}")));
        // The built-in terms' tolerance widens with (mΔt/2)², under either stepper.
        assert!(built_in.max_energy_error() < 225.0 * 2e-13);
        assert!(formula.max_energy_error() < 1e-12);
        assert!(relative_difference(&formula.field("phi"), &built_in.field("phi")) < 1e-10);
    }
}

#[test]
fn what_it_cannot_do_is_refused_with_a_remedy() {
    let sandbox = Sandbox::new();
    for (flags, words) in [
        ("--time-order 4", ["fourth order", "--stepper implicit"]),
        ("--form 3", ["form 3", "--form 2"]),
        ("--dt 0.005", ["below 5.0000e-3", "--dt 0.001"]),
        ("--grid 10^3 --dt 0.06", ["below 5.7735e-2", "--dt 0.02"]),
        (
            "--expansion friedmann --dt 0.01",
            ["unstable", "--dt 0.001"],
        ),
    ] {
        (sandbox.exits(2, &format!("--stepper pointwise {flags}"))).mentions(&words);
    }
    let rough =
        "--stepper pointwise --grid 10^3 --noise vacuum --t-end 57 --dt 0.057 --backend cpu";
    assert!(sandbox.run(rough).max_energy_error() < 1e-13);
}

#[test]
fn a_contracting_box_stops_before_it_is_unstable_and_can_be_branched() {
    for backend in backends() {
        let sandbox = Sandbox::new();
        let flags = "--stepper pointwise --grid 9x5x6 --dt 0.01 --hubble -0.5 --amplitude 0.01 --lambda 0.75";
        let printed = sandbox.exits(
            1,
            &format!("{flags} --t-end 9 --backend {backend} -o run.h5"),
        );
        printed.mentions(&["unstable", "kgds-gpu branch"]);
        // The Courant number is 1 where a = Δt·√(Σ 1/Δx²).
        let limit = -2.0 * (0.01 * 142f64.sqrt()).ln();
        let run = sandbox.open("run.h5");
        assert!((run.last("t") - limit).abs() < 0.011, "{}", run.last("t"));
        assert!(run.max_energy_error() < 1e-12);
        sandbox.exits(0, "branch run.h5 --dt 0.005 --t-end 5 -o on.h5");
        assert_eq!(sandbox.open("on.h5").series("t")[0], run.last("t"));

        let collapse = "--stepper pointwise --potential 'phi^2/2 - 0.01' --phi '1 + cos(2*pi*x/Lx)/9' \
            --expansion friedmann --grid 16 --length 0.2 --dt 0.01 --t-end 200";
        let printed = sandbox.exits(1, &format!("{collapse} --backend {backend} -o crunch.h5"));
        printed.mentions(&["unstable"]);
        assert!(violation(&sandbox.open("crunch.h5")) < 1e-7);
    }
}

#[test]
fn restarts_cadence_and_threads_change_no_bit() {
    for backend in backends() {
        let sandbox = Sandbox::new();
        let flags = |steps| format!("{} --backend {backend}", from_waves(&driven(1.0), steps));
        let whole = sandbox.run(&format!("{} --series-every 0.07", flags(50)));
        sandbox.exits(0, &format!("{} -o part.h5", flags(23)));
        sandbox.exits(0, "branch part.h5 --t-end 0.5 -o branch.h5");
        sandbox.exits(0, "resume part.h5 --t-end 0.5");
        for other in ["part.h5", "branch.h5"].map(|name| sandbox.open(name)) {
            assert!(bits(&other.field("chi")) == bits(&whole.field("chi")));
        }
        // The correction is part of the constraint, so another step or stepper has another H.
        for change in ["--dt 0.1", "--stepper implicit"] {
            let changed = sandbox.run(&format!("branch part.h5 --t-end 1 {change}"));
            assert!(violation(&changed) < 1e-13, "{change}");
        }
    }
}

#[test]
fn a_sweep_compares_the_steppers() {
    let sandbox = Sandbox::new();
    let sweep = "sweep --stepper implicit,pointwise --dt 0.001 --t-end 0.1 --backend cpu -o both";
    sandbox.exits(0, sweep);
    let table = std::fs::read_to_string(sandbox.path("both/summary.csv")).unwrap();
    assert!(table.contains("max_step_correction") && table.contains(",implicit,"));
    let [implicit, pointwise] =
        ["implicit", "pointwise"].map(|name| sandbox.open(&format!("both/stepper{name}.h5")));
    let difference = relative_difference(&pointwise.field("phi"), &implicit.field("phi"));
    assert!((1e-8..1e-4).contains(&difference), "{difference:e}");
    sandbox.exits(
        0,
        "plot both/stepperpointwise.h5 --kind energy -o energy.svg",
    );
    let picture = std::fs::read_to_string(sandbox.path("energy.svg")).unwrap();
    assert!(picture.contains("step correction"));
}
