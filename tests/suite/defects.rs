//! Preparing, measuring and showing walls, strings and bubbles.

use std::f64::consts::{PI, TAU};

use crate::explicit::devices;
use crate::spectra::Spectrum;
use crate::support::{Run, Sandbox, backends, bits, random_values, relative_difference};

/// The first row of `--measure m=FORMULA`.
fn measured(flags: &str, formula: &str) -> f64 {
    Sandbox::new()
        .run(&format!(
            "{flags} --measure 'm={formula}' --boundary periodic --t-end 0 --snapshot-every never"
        ))
        .last("m")
}

#[test]
fn spheres_planes_and_circles_have_their_areas_on_unequal_axes() {
    for device in devices() {
        let solid = format!("--grid 56x44x64 --length 5x4.4x4.8 --backend {device}");
        let sphere = "--phi 'hypot(x - 2.51, y - 2.2, z - 2.37) - 1.8'";
        let tilted = "--phi 'sin(2*pi*(x/Lx + 2*y/Ly - z/Lz) + 0.1)'";
        let of_planes = 2.0 * 5.0 * 4.4 * 4.8 * f64::hypot(0.2, 2.0 / 4.4).hypot(1.0 / 4.8);
        let flat = format!("--grid 90x1x70 --length 5x3x5 --backend {device}");
        for (flags, formula, area) in [
            (
                format!("{solid} {sphere}"),
                "area(phi)",
                4.0 * PI * 1.8 * 1.8,
            ),
            (
                format!("{solid} {sphere}"),
                "area(1e-200*(phi^3 + 0.027*a))",
                4.0 * PI * 1.5 * 1.5,
            ),
            (format!("{solid} {tilted}"), "area(phi)", of_planes),
            (
                format!("{flat} --phi 'hypot(x - 2.51, z - 2.4)'"),
                "area(phi - 2)",
                3.0 * TAU * 2.0,
            ),
        ] {
            let found = measured(&flags, formula);
            assert!(
                (found / area - 1.0).abs() < 0.01,
                "{found} for {area}: {flags}"
            );
        }
    }
}

/// The definitions, site by site and with an arctangent.
fn plain_area_and_length(
    sites: [usize; 3],
    spacings: [f64; 3],
    re: &[f64],
    im: &[f64],
) -> [f64; 2] {
    let (mut area, mut length) = (0.0, 0.0);
    // Not by changing `site`: Rust 1.95 miscompiles a closure that does so, if it is called twice alike.
    let moved = |site: [usize; 3], axis: usize, steps: usize| {
        [0, 1, 2].map(|own| (site[own] + steps * usize::from(own == axis)) % sites[own])
    };
    let index = |[x, y, z]: [usize; 3]| x + sites[0] * (y + sites[1] * z);
    for site in (0..re.len()).map(|n| {
        [
            n % sites[0],
            n / sites[0] % sites[1],
            n / sites[0] / sites[1],
        ]
    }) {
        for axis in 0..3 {
            let ends = [site, moved(site, axis, 1)];
            let [here, there] = ends.map(|end| re[index(end)]);
            let slopes = [0, 1, 2].map(|other| {
                let central = |end| {
                    re[index(moved(end, other, 1))] - re[index(moved(end, other, sites[other] - 1))]
                };
                (if other == axis {
                    there - here
                } else {
                    (central(ends[0]) + central(ends[1])) / 4.0
                }) / spacings[other]
            });
            if (here > 0.0) != (there > 0.0) {
                let face = spacings.iter().product::<f64>() / spacings[axis];
                area += face * slopes[0].hypot(slopes[1]).hypot(slopes[2])
                    / slopes.iter().map(|slope| slope.abs()).sum::<f64>();
            }
            let [first, second] = [(axis + 1) % 3, (axis + 2) % 3];
            let corners = [
                site,
                moved(site, first, 1),
                moved(moved(site, first, 1), second, 1),
                moved(site, second, 1),
                site,
            ];
            let phases = corners.map(|corner| im[index(corner)].atan2(re[index(corner)]));
            let turns: f64 = phases
                .windows(2)
                .map(|two| (two[1] - two[0] + PI).rem_euclid(TAU) - PI)
                .sum();
            length += (turns / TAU).round().abs()
                * spacings[axis]
                * if sites.contains(&1) { 1.0 } else { 2.0 / 3.0 };
        }
    }
    [area, length]
}

#[test]
fn random_fields_have_the_area_and_the_strings_that_the_definitions_count() {
    for (seed, sites) in (1..).zip([[19, 5, 16], [2, 3, 16], [1, 33, 18], [300, 70, 1]]) {
        let (sandbox, count) = (Sandbox::new(), sites.iter().product());
        let [re, im] = [0, 50].map(|part| random_values(seed + part, count, 1.0));
        // Most sites are then far from any defect.
        let re: Vec<_> = re.iter().map(|value| value + 0.8).collect();
        sandbox.write_arrays("data.h5", sites, &[("re".into(), &re), ("im".into(), &im)]);
        let spacings = [0, 1, 2].map(|axis| [7.0, 3.0, 5.0][axis] / sites[axis] as f64);
        let expected = plain_area_and_length(sites, spacings, &re, &im);
        for backend in backends() {
            for stepper in ["implicit", "explicit"] {
                let run = sandbox.run_with(
                    &[("KGDS_GPU_MAX_BINDING", if count < 2000 { "20000" } else { "200000" })],
                    &format!("--fields re,im --potential 0 --initial data.h5 --length 7x3x5 --measure 'walls=area(re)' --measure 'strings=string_length(re, im)' --t-end 0 --stepper {stepper} --backend {backend}"),
                );
                let found = [run.last("walls"), run.last("strings")];
                assert!(
                    expected[1] > 0.0
                        && (0..2).all(|one| (found[one] / expected[one] - 1.0).abs() < 1e-12),
                    "{found:?} for {expected:?} on {backend}"
                );
            }
        }
    }
}

#[test]
fn a_ring_has_its_length_and_vortices_are_counted_even_on_sites() {
    for device in devices() {
        let complex = format!("--fields re,im --potential 0 --backend {device}");
        let ring = "--grid 64x64x8 --length 8x8x2 --value 're=hypot(x - 4, y - 4) - 3' --value 'im=sin(pi*z + 0.1)'";
        // The sine has two zeros, so there are two rings.
        let found = measured(&format!("{complex} {ring}"), "string_length(re, im)");
        assert!(
            (found / (2.0 * 16.0 * 3.0 / 3.0) - 1.0).abs() < 0.025,
            "{found}"
        );
        let plane = format!("{complex} --grid 24x16 --length 24x16x0.5");
        for (re, im, vortices) in [
            ("sin(pi*x/4 + 0.3)", "cos(pi*y/4 + 0.1)", 24.0),
            ("abs(x - 12) - 6", "abs(y - 8) - 4", 4.0),
            ("abs(x - 12) - 6.5", "abs(y - 8) - 4", 4.0),
            ("sin(pi*x/4)*cos(pi*y/4)", "0", 0.0),
            ("0", "sin(pi*x/4)*cos(pi*y/4)", 0.0),
        ] {
            let found = measured(
                &format!("{plane} --value 're={re}' --value 'im={im}'"),
                "string_length(re, im)",
            );
            assert_eq!(found, 0.5 * vortices, "{re}, {im} on {device}");
        }
    }
}

#[test]
fn thermal_noise_and_a_formula_have_their_spectra() {
    for backend in backends() {
        let sandbox = Sandbox::new();
        let flags = format!(
            "--grid 64^3 --length 10 --space-order 4 --phi 0 --lambda 0 --mass 2 --spectrum-every 1 --t-end 0 --backend {backend}"
        );
        let thermal = sandbox.run(&format!("{flags} --noise thermal --temperature 3"));
        let (frequency, occupation) = (
            |k: f64| k.hypot(2.0),
            |k: f64| (k.hypot(2.0) / 3.0).exp_m1().recip(),
        );
        Spectrum::of(&thermal, 0)
            .assert_density(1e3, [1.5, 10.0], 0.01, |k| occupation(k) / frequency(k));
        sandbox.write_initial(
            "velocity.h5",
            [64; 3],
            &thermal.field("psi"),
            &thermal.field("psi"),
        );
        let velocity = sandbox
            .run("--initial velocity.h5 --length 10 --spectrum-every 1 --t-end 0 --backend cpu");
        Spectrum::of(&velocity, 0)
            .assert_density(1e3, [1.5, 10.0], 0.01, |k| occupation(k) * frequency(k));

        // The same numbers are drawn for every shape.
        let written = sandbox.run(&format!("{flags} --set n=-3 --noise-spectrum 'k^n*Lx/10'"));
        let power_law = sandbox.run(&format!("{flags} --noise power-law --noise-index -3"));
        assert!(relative_difference(&written.field("phi"), &power_law.field("phi")) < 1e-14);
    }
}

#[test]
fn relaxing_finds_a_kink_damps_a_wave_at_its_rate_and_keeps_the_velocities() {
    for device in devices() {
        let sandbox = Sandbox::new();
        let flags = format!("--t-end 0 --backend {device}");
        let kinks = sandbox.run(&format!("{flags} --potential '(phi^2 - 1)^2/(4*a^2)' --hubble 1 --grid 200 --length 40x1x1 --space-order 4 --phi '0.01*sin(pi*x/20)' --relax 20"));
        assert!(
            (kinks.last("energy") / (2.0 * 8f64.sqrt() / 3.0) - 1.0).abs() < 1e-4,
            "{device}"
        );

        let wave = "--grid 12x1x40 --length 2*pi --form 3c --lambda 0 --phi 'cos(z)' --psi 'sin(x)' --noise vacuum --noise-amplitude 1e-3";
        let [before, after] =
            ["", "--relax 0.5"].map(|relax| sandbox.run(&format!("{flags} {wave} {relax}")));
        let rate = 1.0 + ((TAU / 40.0).sin() * 40.0 / TAU).powi(2);
        assert!(
            (after.last("phi_rms") / before.last("phi_rms") / (-0.5 * rate).exp() - 1.0).abs()
                < 0.025
        );
        assert!(bits(&after.field("psi")) == bits(&before.field("psi")));

        // It starts where V is flat, and only a shorter step than that suggests can follow it to the bottom.
        let steep = sandbox.run(&format!(
            "{flags} --grid 1 --phi 0 --potential 'phi^8/8 - phi' --relax 20"
        ));
        assert!((steep.last("phi_mean") - 1.0).abs() < 1e-5);
    }
}

#[test]
fn relaxed_noise_resumes_and_branches_to_the_bit_under_friedmann() {
    for backend in backends() {
        let sandbox = Sandbox::new();
        let flags = format!(
            "--grid 6x5x16 --length 6 --potential '(phi^2 - 1)^2/4' --phi 0 --temperature 1 --relax 1 --expansion friedmann --planck-mass 5 --gravitational-waves --gw-source staggered --measure 'walls=area(phi)' --stepper explicit --time-order 4 --dt 0.05 --series-every 0.05 --backend {backend}"
        );
        let whole = sandbox.run(&format!("{flags} --t-end 0.5 --threads 3"));
        assert!(whole.series("friedmann_error")[0].abs() < 1e-14 && whole.last("walls") > 0.0);
        sandbox.exits(0, &format!("{flags} --t-end 0.2 --threads 1 -o run.h5"));
        let branch = sandbox.run("branch run.h5 --t-end 0.5");
        sandbox.exits(0, "resume run.h5 --t-end 0.5");
        for run in [branch, sandbox.open("run.h5")] {
            assert!(
                bits(&run.field("phi")) == bits(&whole.field("phi"))
                    && run.last("walls") == whole.last("walls")
            );
            assert!(run.spectrum("gw_power") == whole.spectrum("gw_power"));
        }
        sandbox
            .exits(2, "branch run.h5 --gw-source forward --t-end 1")
            .mentions(&["different places"]);
    }
}

#[cfg(unix)]
#[test]
fn relaxing_shows_progress_and_a_signal_stops_it_with_nothing_written() {
    use std::io::BufRead;
    use std::process::Stdio;

    let sandbox = Sandbox::new();
    let mut command = sandbox.command("--relax 1000 --backend cpu -o never.h5");
    let mut child = (command
        .env("KGDS_EVENTS", "1")
        .stdin(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn())
    .unwrap();
    let mut lines = std::io::BufReader::new(child.stderr.take().unwrap())
        .lines()
        .map(Result::unwrap);
    assert!(lines.any(|line| line.contains("relaxing the initial fields")));
    // SAFETY: the process is our child, and has not been waited for.
    unsafe { libc::kill(child.id() as i32, libc::SIGINT) };
    assert!(lines.any(|line| line.contains("nothing was written")));
    assert_eq!(child.wait().unwrap().code(), Some(3));
    assert_eq!(std::fs::read_dir(sandbox.path("")).unwrap().count(), 0);
}

const BUBBLES: &str = "--potential 'phi^2/2 - 2.6*phi^3/3 + phi^4/4' --length 32 --gravitational-waves --t-end 9 --snapshot-every never";

fn bubble(x: f64) -> String {
    format!("1.06*(1 - tanh((hypot(x - {x}, y - 16, z - 16) - 3.5)/1.5))")
}

fn wave_energy(run: &Run) -> f64 {
    run.spectrum("gw_power").iter().sum()
}

#[test]
fn with_the_staggered_source_one_bubble_hardly_radiates_and_two_do() {
    let sandbox = Sandbox::new();
    let energy = |phi: &str, flags: &str| {
        wave_energy(&sandbox.run(&format!("{BUBBLES} --grid 48^3 --phi '{phi}' {flags}")))
    };
    let explicit = "--stepper explicit --time-order 4 --dt 0.25";
    let forward = energy(
        &bubble(16.0),
        &format!("{explicit} --gw-source forward --backend cpu"),
    );
    for backend in backends() {
        let one = energy(&bubble(16.0), &format!("{explicit} --backend {backend}"));
        assert!(
            8.0 * one < forward && (one / 3.5e-4 - 1.0).abs() < 0.1,
            "{one:e} beside {forward:e}"
        );
    }
    let pair = format!("{} + {}", bubble(11.0), bubble(21.0));
    for scheme in [explicit, "--dt 0.1", "--stepper pointwise --dt 0.1"] {
        let two = energy(&pair, &format!("{scheme} --backend cpu"));
        assert!((two / 2.6e-2 - 1.0).abs() < 0.05, "{two:e}: {scheme}");
    }
}

#[test]
fn staggered_waves_on_another_grid_go_on_as_they_were() {
    let sandbox = Sandbox::new();
    let flags = "--grid 12^3 --length 2*pi --lambda 0 --phi 'sin(x + y) + cos(y - z + 1)' --gravitational-waves --gw-source staggered --dt 0.05 --t-end 1 --backend cpu -o coarse.h5";
    sandbox.exits(0, flags);
    let fine = sandbox.run("branch coarse.h5 --grid 24^3 --t-end 1");
    let [coarse, fine] = [sandbox.open("coarse.h5"), fine].map(|run| wave_energy(&run));
    assert!((fine / coarse - 1.0).abs() < 0.02, "{fine} for {coarse}");
}

#[test]
fn todays_spectrum_follows_from_the_temperature_and_the_reheating() {
    let sandbox = Sandbox::new();
    let flags = "--grid 8^3 --length 5 --noise vacuum --gravitational-waves --planck-mass 1 --dt 0.05 --t-end 1 --backend cpu";
    for (name, expansion, [a, hubble]) in [
        ("law.h5", "--expansion power-law --hubble 1.5", [2.0, 0.375]),
        ("steady.h5", "--hubble 1", [1f64.exp(), 1.0]),
    ] {
        sandbox.exits(0, &format!("{flags} {expansion} -o {name}"));
        let run = sandbox.open(name);
        let history = "--energy-unit 1e10 --g-star 200 --reheat-efolds 4 --reheat-w 0.1";
        let printed = sandbox.exits(0, &format!("info {name} {history}")).stdout;
        let row: Vec<f64> = printed
            .lines()
            .nth(2)
            .unwrap()
            .split(',')
            .map(|cell| cell.parse().unwrap())
            .collect();
        let temperature =
            (3.0 * (2.435e18 * hubble * 1e10_f64).powi(2) * 30.0 / (PI * PI * 200.0)).powf(0.25);
        let (k, dilution) = (run.values("spectra/k")[2], (-0.7 * 4.0_f64).exp());
        let hertz =
            2.63e-8 * k / (a * hubble) * temperature * 2f64.powf(1.0 / 6.0) * dilution.powf(0.25);
        let omega = 1.65e-5 * 0.5_f64.cbrt() * run.spectrum("gw_omega_critical")[2] * dilution;
        assert!(
            (row[2] / hertz - 1.0).abs() < 1e-12 && (row[3] / omega - 1.0).abs() < 1e-12,
            "{row:?}"
        );
        sandbox.exits(
            0,
            &format!("plot {name} --kind gw-today {history} -o {name}.svg"),
        );
        assert!(
            std::fs::read_to_string(sandbox.path(&format!("{name}.svg")))
                .unwrap()
                .contains("Hz")
        );
    }
    sandbox.exits(0, &format!("{flags} -o flat.h5"));
    sandbox
        .exits(2, "plot flat.h5 --energy-unit 1")
        .mentions(&["expanding"]);
    sandbox
        .exits(2, "plot law.h5 --kind gw-today")
        .mentions(&["--energy-unit"]);
    sandbox
        .exits(2, "plot law.h5 --kind gw --energy-unit 1")
        .mentions(&["gw-today"]);
}

#[test]
fn what_cannot_be_done_is_refused_with_the_reason() {
    let sandbox = Sandbox::new();
    for (flags, words) in [
        ("--noise thermal", "--temperature"),
        ("--noise vacuum --temperature 1", "without --noise thermal"),
        ("--temperature -1", "--temperature"),
        ("--temperature 1 --noise-spectrum 1", "only one"),
        ("--noise-spectrum '10 - k'", "not negative"),
        ("--noise-spectrum 'k < 1'", "0 for every mode"),
        ("--noise-spectrum 'x*k'", "not on x"),
        ("--noise-spectrum k --set k=2", "wave number"),
        ("--relax -1", "--relax"),
        ("--relax 1e9", "steps"),
        ("--relax 1 --lambda -1 --phi 2 --grid 1", "run away"),
        ("--gw-source staggered", "without --gravitational-waves"),
        ("--measure 'm=area(phi_dot)'", "time derivatives"),
        ("--measure 'm=area(phi, phi)'", "one formula"),
        ("--measure 'm=area(t)'", "same at every site"),
        ("--measure 'm=string_length(phi, phi^2)'", "at least 2"),
    ] {
        sandbox
            .exits(2, &format!("{flags} --backend cpu -o never.h5"))
            .mentions(&[words]);
    }
    assert!(!sandbox.path("never.h5").exists());
}
