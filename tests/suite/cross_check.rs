//! Each back end against the plain solver, the 80-bit reference and itself.

use crate::plain_solver::{PlainSolver, Setup};
use crate::support::{
    Run, Sandbox, backends, bits, gpu_wanted, random_values, relative_difference,
};

const FORMS: [&str; 4] = ["1", "2", "3", "3c"];

/// Runs `flags` on the CPU and on both GPU paths.
pub fn on_every_path(sandbox: &Sandbox, flags: &str) -> Vec<(&'static str, Run)> {
    let mut runs = vec![("cpu", sandbox.run(&format!("{flags} --backend cpu")))];
    let has_path = |path: &&str| gpu_wanted() && (*path == "grid" || !flags.contains("explicit"));
    for path in ["resident", "grid"].into_iter().filter(has_path) {
        runs.push((
            path,
            sandbox.run_with(
                &[("KGDS_GPU_PATH", path)],
                &format!("{flags} --backend gpu"),
            ),
        ));
    }
    runs
}

fn random_fields(sandbox: &Sandbox, sites: [usize; 3]) -> [Vec<f64>; 2] {
    let count = sites.iter().product();
    let fields = [random_values(1, count, 1.5), random_values(2, count, 5.0)];
    sandbox.write_initial("random.h5", sites, &fields[0], &fields[1]);
    fields
}

pub fn box_setup(form: &'static str, p: i32, hubble: f64) -> Setup {
    Setup {
        hubble,
        mass_squared: -2.0,
        sites: [9, 5, 6],
        lengths: [1.0, 0.7, 1.3],
        dt: 0.01,
        powers: vec![(0.75, p)],
        ..Setup::paper(form, p)
    }
}

pub fn assert_agrees_with_plain_solver(setup: &Setup) {
    const STEPS: u64 = 20;
    let sandbox = Sandbox::new();
    let mut plain = PlainSolver::new(setup, random_fields(&sandbox, setup.sites));
    plain.advance(STEPS);
    for (path, run) in on_every_path(
        &sandbox,
        &format!("{} --initial random.h5", setup.flags(STEPS)),
    ) {
        for (name, expected) in [("phi", &plain.phi), ("psi", &plain.psi)] {
            let difference = relative_difference(&run.field(name), expected);
            assert!(
                difference < 1e-11,
                "{name} is off by {difference:e} on {path}: {setup:?}"
            );
        }
        for (name, expected) in plain.series() {
            let actual = run.last(&name);
            assert!(
                (actual - expected).abs() < 1e-11 * expected.abs().max(0.1),
                "{name} is {actual}, not {expected}, on {path}: {setup:?}"
            );
        }
        if matches!(setup.form, "1" | "2") && !setup.explicit {
            assert!(
                run.max_energy_error() < 2e-14,
                "{:e} on {path}: {setup:?}",
                run.max_energy_error()
            );
        }
    }
}

#[test]
fn every_form_agrees_with_the_plain_solver() {
    for form in FORMS {
        for (p, hubble) in [(3, 0.0), (3, 0.5), (4, 0.0), (4, -0.5)] {
            assert_agrees_with_plain_solver(&box_setup(form, p, hubble));
        }
    }
}

#[test]
fn stencils_wrap_onto_short_axes() {
    for sites in [
        [1, 1, 1],
        [2, 3, 1],
        [3, 1, 2],
        [1, 2, 3],
        [1, 1, 7],
        [3, 2, 3],
    ] {
        assert_agrees_with_plain_solver(&Setup {
            sites,
            ..box_setup("1", 3, 0.5)
        });
    }
    assert_agrees_with_plain_solver(&Setup {
        sites: [2, 3, 17],
        ..box_setup("2", 3, 0.5)
    });
    assert_agrees_with_plain_solver(&Setup {
        sites: [3, 2, 5],
        space_order: 4,
        ..box_setup("1", 3, 0.5)
    });
}

#[test]
fn fourth_order_and_richer_potentials_agree_with_the_plain_solver() {
    let rich = |form| Setup {
        powers: vec![(0.75, 2), (-0.3, 3), (0.1, 7)],
        cosine: Some((3.0, 0.4)),
        ..box_setup(form, 2, 0.5)
    };
    assert_agrees_with_plain_solver(&Setup {
        time_order: 4,
        space_order: 4,
        ..rich("1")
    });
    assert_agrees_with_plain_solver(&Setup {
        time_order: 4,
        space_order: 4,
        ..rich("2")
    });
    assert_agrees_with_plain_solver(&rich("3"));
    assert_agrees_with_plain_solver(&Setup {
        powers: vec![(1e-5, 32)],
        ..box_setup("2", 32, 0.0)
    });
}

#[test]
fn the_reference_end_states_are_matched() {
    let reference: serde_json::Value =
        serde_json::from_str(include_str!("../data/reference.json")).unwrap();
    let cases = reference["cases"].as_array().unwrap();
    assert_eq!(cases.len(), 48);
    for case in cases {
        let (sandbox, steps) = (Sandbox::new(), case["steps"].as_u64().unwrap());
        let setup = parse_flags(case["flags"].as_str().unwrap());
        let mut flags = format!("{} --series-every 1 --snapshot-every 1", setup.flags(steps));
        let mut fields = setup.wave();
        if case["initial"] == "scrambled" {
            let pattern = |factor, modulus, shift, scale: f64| {
                (0..setup.site_count())
                    .map(|n| ((factor * n % modulus) as f64 - shift) / scale)
                    .collect()
            };
            fields = [pattern(37, 101, 50.0, 32.0), pattern(53, 89, 44.0, 8.0)];
            sandbox.write_initial("scrambled.h5", setup.sites, &fields[0], &fields[1]);
            flags += " --initial scrambled.h5";
        }

        let check = |who: &str, fields: [&[f64]; 2], sum: &dyn Fn(&str) -> f64| {
            for (name, field) in ["phi", "psi"].into_iter().zip(fields) {
                let expected: Vec<f64> = serde_json::from_value(case[name].clone()).unwrap();
                let sampled: Vec<f64> = field.iter().copied().step_by(7).take(8).collect();
                let difference = relative_difference(&sampled, &expected);
                assert!(
                    difference < 1e-11,
                    "{name} is off by {difference:e} on {who}: {flags}"
                );
            }
            for name in ["hamiltonian", "hamiltonian_modified", "energy"] {
                let difference = (sum(name) / case[name].as_f64().unwrap() - 1.0).abs();
                assert!(
                    difference < 1e-12,
                    "{name} is off by {difference:e} on {who}: {flags}"
                );
            }
        };
        let mut plain = PlainSolver::new(&setup, fields);
        plain.advance(steps);
        check("the plain solver", [&plain.phi, &plain.psi], &|name| {
            plain
                .series()
                .iter()
                .find(|entry| entry.0 == name)
                .unwrap()
                .1
        });
        for backend in backends() {
            let run = sandbox.run(&format!("{flags} --backend {backend}"));
            check(backend, [&run.field("phi"), &run.field("psi")], &|name| {
                run.last(name)
            });
        }
    }
}

fn parse_flags(flags: &str) -> Setup {
    let text = |name: &str| {
        flags
            .split(' ')
            .find_map(|flag| flag.strip_prefix(&format!("--{name}=")))
            .unwrap()
    };
    let number = |name: &str| text(name).parse::<f64>().unwrap();
    let triple = |name: &str| {
        std::array::from_fn(|axis| {
            text(name)
                .split('x')
                .nth(axis)
                .unwrap()
                .parse::<f64>()
                .unwrap()
        })
    };
    let form = FORMS
        .into_iter()
        .find(|&form| form == text("form"))
        .unwrap();
    Setup {
        powers: vec![(number("lambda"), number("p") as i32)],
        hubble: number("hubble"),
        mass_squared: number("mass-squared"),
        sites: triple("grid").map(|count| count as usize),
        lengths: triple("length"),
        dt: number("dt"),
        ..Setup::paper(form, 3)
    }
}

#[test]
fn permuting_the_axes_permutes_the_result() {
    let setup = box_setup("2", 4, 0.5);
    let [nx, ny, nz] = setup.sites;
    // The rotated lattice's x, y and z are the original's z, x and y.
    let rotate = |field: &[f64]| -> Vec<f64> {
        (0..field.len())
            .map(|site| field[site / nz + nx * ny * (site % nz)])
            .collect()
    };
    let rotated = Setup {
        sites: [nz, nx, ny],
        lengths: [2, 0, 1].map(|axis| setup.lengths[axis]),
        ..setup.clone()
    };
    let sandbox = Sandbox::new();
    let [phi, psi] = random_fields(&sandbox, setup.sites);
    sandbox.write_initial("rotated.h5", rotated.sites, &rotate(&phi), &rotate(&psi));
    for backend in backends() {
        let original = sandbox.run(&format!(
            "{} --initial random.h5 --backend {backend}",
            setup.flags(20)
        ));
        let turned = sandbox.run(&format!(
            "{} --initial rotated.h5 --backend {backend}",
            rotated.flags(20)
        ));
        assert!(
            relative_difference(&turned.field("phi"), &rotate(&original.field("phi"))) < 1e-13,
            "{backend}"
        );
    }
}

#[test]
fn cadence_and_threads_change_no_bit() {
    for sites in [[200, 1, 1], [37, 31, 33]] {
        let sandbox = Sandbox::new();
        random_fields(&sandbox, sites);
        let flags = format!(
            "{} --initial random.h5",
            Setup {
                sites,
                dt: 0.002,
                ..box_setup("2", 3, 0.5)
            }
            .flags(23)
        );
        for backend in backends() {
            let variants = [(1, 0.002, 0.006), (2, 0.014, 0.01), (3, 1.0, 1.0)].map(|(threads, series, snapshots)| {
                let threads = if backend == "cpu" { format!("--threads {threads}") } else { String::new() };
                let run = sandbox.run(&format!("{flags} --backend {backend} {threads} --series-every {series} --snapshot-every {snapshots}"));
                [bits(&run.field("phi")), bits(&run.field("psi")), bits(&[run.last("hamiltonian_modified"), run.last("energy_error")])]
            });
            assert!(
                variants[0] == variants[1] && variants[0] == variants[2],
                "{backend} {sites:?}"
            );
        }
    }
}

#[test]
fn long_steps_converge_on_rough_data_and_the_back_ends_agree() {
    let sandbox = Sandbox::new();
    random_fields(&sandbox, [12, 10, 8]);
    let flags = "--initial random.h5 --length 0.12x0.1x0.08 --dt 0.04 --t-end 0.2 --hubble 0.3";
    let runs = on_every_path(&sandbox, flags);
    for (path, run) in &runs {
        assert!(
            run.max_energy_error() < 1e-13,
            "{:e} on {path}",
            run.max_energy_error()
        );
        assert!(
            relative_difference(&run.field("phi"), &runs[0].1.field("phi")) < 1e-11,
            "{path}"
        );
    }
}
