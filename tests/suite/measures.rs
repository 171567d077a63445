//! `--measure`, `--snapshot-fields` and `--stop-when`. `tests/python/test_measures.py` has NumPy's view.

use crate::plain_solver::{Expansion, PlainSolver, Setup};
use crate::support::{
    Run, Sandbox, backends, bits, gpu_wanted, random_values, relative_difference, repository,
};

fn config(name: &str) -> String {
    format!("--config {}/configs/{name}.toml", repository().display())
}

fn assert_equal(actual: &Run, expected: &Run, datasets: &[&str]) {
    for name in datasets {
        assert!(
            bits(&actual.values(name)) == bits(&expected.values(name)),
            "{name}"
        );
    }
}

#[test]
fn measures_are_those_of_the_plain_solvers_fields_on_every_device() {
    // Environment, flags and the error allowed. A small binding cuts the lattice into blocks.
    let mut devices = vec![(None, "cpu", 1e-12)];
    if gpu_wanted() {
        devices.extend([
            (None, "gpu", 1e-12),
            (Some(("KGDS_GPU_MAX_BINDING", "6000")), "gpu", 1e-12),
            (None, "gpu --precision f32x2", 1e-11),
            (None, "gpu --precision f32", 1e-4),
        ]);
    }
    for (sites, form, space_order, expansion, pointwise) in [
        ([7, 6, 17], "2", 2, Expansion::Friedmann(30.0), false),
        ([1, 9, 21], "1", 4, Expansion::PowerLaw(0.0), false),
        ([1, 1, 37], "2", 4, Expansion::DeSitter, true),
    ] {
        let setup = Setup {
            sites,
            lengths: [1.5, 2.0, 3.0],
            hubble: 0.7,
            dt: 0.005,
            space_order,
            expansion,
            pointwise,
            ..Setup::paper(form, 3)
        };
        let (sandbox, count) = (Sandbox::new(), setup.site_count());
        let start = [1, 2].map(|seed| random_values(seed, count, 1.0));
        sandbox.write_initial("start.h5", sites, &start[0], &start[1]);
        let mut plain = PlainSolver::new(&setup, start);
        plain.advance(6);

        let (a, series) = (plain.scale_factor, plain.series());
        let energy = |name: &str| series.iter().find(|entry| entry.0 == name).unwrap().1;
        let mean = |term: &dyn Fn(usize) -> f64| (0..count).map(term).sum::<f64>() / count as f64;
        let z = |site: usize| (site / (sites[0] * sites[1])) as f64 * 3.0 / sites[2] as f64;
        let speed = |site: usize| plain.psi[site] / a.powi(3);
        let local = |site| (plain.phi[site] * z(site)).sin() + plain.hubble() * speed(site);
        let probed =
            sites[0] - 1 + sites[0] * (sites[1] / 3) + sites[0] * sites[1] * (sites[2] - 1);
        let middle = mean(&local);
        let expected = [
            (
                "E",
                ["kinetic", "gradient", "mass", "potential"]
                    .map(energy)
                    .iter()
                    .sum(),
            ),
            (
                "positive",
                mean(&|site| f64::from(plain.phi[site] > 0.0) * speed(site).powi(2)),
            ),
            ("probe", plain.psi[probed] + 0.03),
            ("local_mean", middle),
            (
                "local_std",
                mean(&|site| (local(site) - middle).powi(2)).sqrt(),
            ),
            ("local_max", (0..count).map(local).fold(f64::MIN, f64::max)),
            ("skew", mean(&|site| (local(site) - middle).powi(3))),
        ];
        let [dx, dz] = [1.5 / sites[0] as f64, 3.0 / sites[2] as f64];
        let measures = format!(
            "--measure 'E=mean(density)*a^3*Lx*Ly*Lz' --measure 'positive=mean(phi > 0 ? phi_dot^2 : 0)' \
             --measure 'skew=mean((local - mean(local))^3)' --measure 'local=sin(phi*z) + H*phi_dot' \
             --measure 'probe=at(phi_momentum, -{dx}, Ly/3, Lz - 1.2*{dz}) + t'"
        );
        for &(variable, device, allowed) in &devices {
            let flags = format!(
                "{} --initial start.h5 {measures} --backend {device}",
                setup.flags(6)
            );
            let run = sandbox.run_with(variable.as_slice(), &flags);
            for (name, expected) in expected {
                let error = (run.last(name) - expected).abs() / f64::abs(expected).max(1.0);
                assert!(error < allowed, "{name} on {device}, {sites:?}: {error:e}");
            }
        }
    }
}

#[test]
fn a_q_ball_keeps_the_charge_of_the_exact_solution() {
    // ω∫f² for the profile in the config.
    let (w, k) = (0.6, 0.8_f64);
    let exact = w * 3f64.sqrt() * (2.0 * k / 3f64.sqrt()).atanh();
    for backend in backends() {
        let sandbox = Sandbox::new();
        let run = sandbox.run(&format!(
            "{} --t-end 1 --measure 'Q=mean(re*im_dot - im*re_dot)*Lx' --backend {backend}",
            config("q-ball")
        ));
        for charge in run.series("Q") {
            assert!((charge / exact - 1.0).abs() < 1e-6, "{charge} for {exact}");
        }
    }
}

const END_OF_INFLATION: &str = "--phi 4 --dt 0.05 --series-every 0.05 --snapshot-every 3 --spectrum-every 3 \
    --measure 'epsilon=mean(phi_dot^2)/(2*H^2)'";

#[test]
fn inflation_stops_at_the_first_row_past_its_end_and_stays_stopped() {
    for backend in backends() {
        let (sandbox, case) = (
            Sandbox::new(),
            format!(
                "{} {END_OF_INFLATION} --backend {backend}",
                config("inflation")
            ),
        );
        let whole = sandbox.run(&format!("{case} --t-end 6"));
        let rows = 1 + whole
            .series("epsilon")
            .iter()
            .position(|&e| e >= 1.0)
            .unwrap();
        let end = whole.series("t")[rows - 1];
        // The end of m²φ² inflation is at φ = 1.009 M.
        assert!((0.93..1.01).contains(&whole.series("phi_mean")[rows - 1]));

        let stopping = format!("{case} --stop-when 'epsilon >= 1'");
        let summary = sandbox
            .exits(0, &format!("{stopping} --json -o run.h5"))
            .json();
        assert_eq!(
            (&summary["status"], &summary["stopped_by"]),
            (&"complete".into(), &"epsilon >= 1".into())
        );
        let run = sandbox.open("run.h5");
        assert_eq!(
            bits(&run.series("epsilon")),
            bits(&whole.series("epsilon")[..rows])
        );
        for group in ["fields", "spectra"] {
            assert_eq!(run.values(&format!("{group}/t")), [0.0, 3.0, end]);
        }
        assert_eq!(run.field("phi"), [run.last("phi_mean")]);

        let before = std::fs::read(&run.path).unwrap();
        sandbox
            .exits(0, "resume run.h5 --t-end 50")
            .mentions(&["--stop-when none"]);
        assert!(before == std::fs::read(&run.path).unwrap());
        assert_eq!(
            sandbox.exits(0, "info run.h5 --json").json()["stopped_by"],
            "epsilon >= 1"
        );
        assert_eq!(sandbox.run("branch run.h5").series("t"), [end]);
        let further = sandbox.run("branch run.h5 --t-end 6 --stop-when none");
        assert_eq!(bits(&further.field("phi")), bits(&whole.field("phi")));

        sandbox.exits(
            3,
            &format!("{stopping} --max-wall-time 0.000001s -o cut.h5"),
        );
        sandbox.exits(0, "resume cut.h5");
        assert_equal(
            &sandbox.open("cut.h5"),
            &run,
            &["series/epsilon", "fields/t", "fields/phi"],
        );
    }
}

const ROUGH: &str =
    "--grid 40x36x24 --length 8 --noise vacuum --hubble 0.5 --dt 0.02 --series-every 0.04";
const DENSE: &str = "--measure 'dense=mean(density*(density > 2*mean(density)))/mean(density)' --measure 'v=phi_dot^2'";

#[test]
fn neither_measures_nor_threads_change_a_bit() {
    let sandbox = Sandbox::new();
    for backend in backends() {
        let case = format!("{ROUGH} --t-end 0.2 --backend {backend}");
        let measured = sandbox.run(&format!("{case} {DENSE} --threads 1"));
        assert_equal(
            &measured,
            &sandbox.run(&case),
            &["fields/phi", "fields/psi", "series/energy_error"],
        );
        let threaded = sandbox.run(&format!("{case} {DENSE} --threads 3"));
        assert_equal(
            &measured,
            &threaded,
            &["series/dense", "series/v_std", "series/v_min"],
        );
    }
}

#[test]
fn snapshots_hold_what_is_named_and_the_run_still_resumes_and_branches() {
    let (sandbox, case) = (
        Sandbox::new(),
        format!("{ROUGH} {DENSE} --backend cpu --snapshot-every 0.2"),
    );
    let whole = sandbox.run(&format!("{case} --t-end 0.4"));
    sandbox.exits(
        0,
        &format!("{case} --t-end 0.2 --snapshot-fields v,phi -o run.h5"),
    );
    let branch = sandbox
        .run("branch run.h5 --t-end 0.4 --measure v=none --measure 'w=2*phi' --snapshot-fields w");
    sandbox.exits(0, "resume run.h5 --t-end 0.4");
    let run = sandbox.open("run.h5");
    assert_equal(&run, &whole, &["fields/phi", "series/dense"]);
    assert!(!run.file().link_exists("fields/psi") && !branch.file().link_exists("series/v_max"));

    let speeds = whole
        .field("psi")
        .into_iter()
        .map(|psi| (psi * (-0.6_f64).exp()).powi(2));
    assert!(relative_difference(&run.field("v"), &speeds.collect::<Vec<_>>()) < 1e-14);
    assert!(
        branch
            .field("w")
            .into_iter()
            .eq(whole.field("phi").iter().map(|phi| 2.0 * phi))
    );
    assert_eq!(branch.last("dense"), whole.last("dense"));

    let compared = sandbox.exits(0, &format!("compare run.h5 {}", whole.path.display()));
    assert!(compared.stdout.contains("dense") && compared.stdout.contains("v_std"));
}

#[test]
fn a_measure_without_a_value_is_nan_with_one_warning() {
    for backend in backends() {
        let sandbox = Sandbox::new();
        let printed = sandbox.exits(0, &format!(
            "--t-end 0.01 --spectrum-every 0.01 --measure 'l=log(phi)' --measure 'safe=mean(phi > 0 ? log(phi) : 0)' \
             --snapshot-fields l --stop-when 'l_mean < 9' --backend {backend} -o run.h5"
        ));
        assert_eq!(
            printed.stderr.matches("warning").count(),
            1,
            "{}",
            printed.stderr
        );
        let run = sandbox.open("run.h5");
        assert!(
            run.last("l_mean").is_nan()
                && run.last("l_max").is_nan()
                && run.last("safe").is_finite()
        );
        assert_eq!(run.last("t"), 0.01);
        let undefined = run.field("l").iter().filter(|value| value.is_nan()).count();
        assert_eq!(undefined, 100);
        sandbox.exits(0, "info run.h5");
        sandbox.exits(0, "plot run.h5 --field l -o run.svg");
        assert_eq!(
            sandbox.exits(0, "compare run.h5 run.h5 --json").json()["identical"],
            true
        );
    }
}

#[test]
fn a_name_of_the_users_hides_a_built_in_one_with_a_note() {
    let sandbox = Sandbox::new();
    for flags in ["--set H=2", "--measure H=2"] {
        let case = format!("--t-end 0 --hubble 1 {flags} --measure q=3*H --force -o run.h5");
        sandbox.exits(0, &case).mentions(&["`H` is your"]);
        assert_eq!(sandbox.open("run.h5").series("q"), [6.0]);
    }
}

#[test]
fn bad_ones_are_refused_before_anything_is_written() {
    let many: String = (0..17).map(|n| format!(" --measure m{n}=t")).collect();
    let probes: Vec<_> = (0..33).map(|n| format!("at(phi, {n}/40, 0, 0)")).collect();
    for (flags, words) in [
        ("--measure 'q=mean(phi'", "before a closing"),
        ("--measure 'q=2*chi'", "character 3: `chi` is not known"),
        ("--measure 'q=max(phi)'", "NAME_min"),
        (
            "--measure 'q=at(phi, x, 0, 0)'",
            "same for the whole lattice",
        ),
        ("--measure 'q=phi; } fn main() {'", "character"),
        ("--measure energy=t", "two datasets called `energy`"),
        ("--measure phi=t", "has that name"),
        ("--measure u=v --measure v=u", "use each other"),
        (
            "--measure q=t --snapshot-fields q",
            "one number for the whole lattice",
        ),
        ("--snapshot-fields chi", "Choose from phi, psi, density"),
        ("--stop-when 'phi > 1'", "no series of this run"),
        ("--stop-when phi_max", "Compare it"),
        (&many, "at most 16"),
        (&format!("--measure 'q={}'", probes.join("+")), "at most 32"),
    ] {
        let sandbox = Sandbox::new();
        sandbox.exits(2, flags).mentions(&[words]);
        assert_eq!(sandbox.path("").read_dir().unwrap().count(), 0);
    }
}

#[test]
fn a_sweep_leaves_its_stopped_runs_alone_and_draws_their_ends() {
    let sandbox = Sandbox::new();
    let sweep = "sweep --grid 1 --phi 1 --lambda 0 --mass 1,2,4 --dt 0.002 --series-every 0.002 --snapshot-every 1 \
        --measure 'v=mean(phi_dot)' --stop-when 'phi_mean < 0' --backend cpu --json -o runs";
    for end in [2, 3] {
        let printed = sandbox.exits(0, &format!("{sweep} --t-end {end}")).json();
        for (run, mass) in printed["runs"]
            .as_array()
            .unwrap()
            .iter()
            .zip([1.0, 2.0, 4.0])
        {
            let late = run["t"].as_f64().unwrap() - std::f64::consts::FRAC_PI_2 / mass;
            assert!((0.0..0.002).contains(&late) && run["stopped_by"] == "phi_mean < 0");
        }
    }
    let drawn = |flags: &str| {
        sandbox.exits(0, &format!("plot runs {flags} --force -o p.svg"));
        std::fs::read_to_string(sandbox.path("p.svg")).unwrap()
    };
    let summary = drawn("--kind summary --x mass-squared --y v");
    assert!(summary.matches("<circle").count() == 3 && summary.contains(">−4"));
    assert!(drawn("--series v --x phi_mean").contains(">phi_mean<"));
    assert!(drawn("--kind energy --x efolds").contains("e-folds"));
    for (flags, words) in [
        ("--series w", "no series `w`"),
        ("--kind energy --x w", "no series `w`"),
        ("--kind summary --y w", "Choose from"),
        ("--kind summary --x w --y t", "Choose from mass_squared"),
        ("--kind energy --series v", "--series applies"),
        ("--kind slice --x v", "--x applies"),
        ("--kind slice --field v", "--series v"),
    ] {
        sandbox
            .exits(2, &format!("plot runs {flags}"))
            .mentions(&[words]);
    }
}
