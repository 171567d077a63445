//! Runs that are far off get a warning and a remedy, and sound ones get no alarm.

use std::f64::consts::PI;

use crate::support::{Printed, Sandbox, repository};

fn warnings(printed: &Printed) -> Vec<&str> {
    let lines = printed.stderr.lines();
    lines.filter(|line| line.starts_with("warning")).collect()
}

/// φ(`end`) for φ_tt + 3Hφ_t + m²φ + λφ³ = 0 and φ's largest size near then, by Runge and Kutta.
fn uniform([hubble, mass_squared, lambda]: [f64; 3], mut state: [f64; 2], end: f64) -> [f64; 2] {
    const STEPS: u32 = 400_000;
    let slope = |[phi, speed]: [f64; 2]| {
        [
            speed,
            -3.0 * hubble * speed - (mass_squared + lambda * phi * phi) * phi,
        ]
    };
    let (h, mut size) = (end / f64::from(STEPS), 0.0_f64);
    for step in 0..STEPS {
        let ahead = |by: [f64; 2], share: f64| slope([0, 1].map(|i| state[i] + share * h * by[i]));
        let a = slope(state);
        let b = ahead(a, 0.5);
        let c = ahead(b, 0.5);
        let d = ahead(c, 1.0);
        state = [0, 1].map(|i| state[i] + h * (a[i] + 2.0 * (b[i] + c[i]) + d[i]) / 6.0);
        // Only an oscillation has a size other than its value.
        if step > STEPS / 20 * 19 && state[1] * a[0] < 0.0 {
            size = state[0].abs();
        }
    }
    [state[0], size.max(state[0].abs())]
}

#[test]
fn a_step_that_is_too_long_is_told_with_one_that_is_accurate() {
    let sandbox = Sandbox::new();
    for (equation, data, dt, end, cause) in [
        ([1.0, 1.0, 0.0], [1.0, 0.0], 0.1, 60.0, "H = 1"),
        ([1.0, 1.0, 0.0], [1.0, 0.0], 0.5, 60.0, "H = 1"),
        ([1.0, 1.0, 1.0], [1.0, 0.0], 0.1, 60.0, "H = 1"),
        ([1.0, 0.0, 0.0], [0.0, 1.0], 0.5, 5.0, "H = 1"),
        ([-1.0, 1.0, 0.0], [1.0, 0.0], 0.1, 30.0, "H = -1"),
        ([-0.1, 0.0, 1.0], [1.0, 0.0], 0.05, 35.0, "effective mass"),
        (
            [0.0, 400.0, 0.0],
            [1.0, 0.0],
            0.05,
            5.0,
            "effective mass sqrt(V'') = 20",
        ),
        (
            [0.0, 1e4, 0.0],
            [1.0, 0.0],
            0.25,
            0.75,
            "effective mass sqrt(V'') = 100",
        ),
        (
            [0.0, -25.0, 0.0],
            [1.0, 0.0],
            0.1,
            10.0,
            "tachyonic mass sqrt(-V'') = 5",
        ),
        ([-0.5, -16.0, 1.0], [0.01, 0.0], 0.04, 4.0, "effective mass"),
        ([0.0, 0.0, 1.0], [20.0, 0.0], 0.04, 6.0, "effective mass"),
        ([0.0, 0.0, 1.0], [0.0, 300.0], 0.04, 6.0, "effective mass"),
    ] {
        let ([hubble, mass_squared, lambda], [phi, psi]) = (equation, data);
        let [exact, size] = uniform(equation, data, end);
        for order in [2, 4] {
            let run = |dt: &str| {
                let printed = sandbox.exits(0, &format!(
                    "--backend cpu --grid 1 --hubble {hubble} --mass-squared {mass_squared} --lambda {lambda} \
                     --phi {phi} --psi {psi} --t-end {end} --time-order {order} --dt {dt} -o run.h5 --force"
                ));
                (
                    printed,
                    (sandbox.open("run.h5").last("phi_mean") - exact).abs() / size,
                )
            };
            let (printed, error) = run(&dt.to_string());
            let case = format!("{equation:?} from {data:?}, dt {dt}, order {order}: {error:e}");
            let [warning] = warnings(&printed)[..] else {
                assert!(order == 4 && error < 0.1, "{case}\n{}", printed.stderr);
                continue;
            };
            assert!(warning.contains(cause) && error > 0.01, "{case}\n{warning}");
            let good = warning
                .split("--dt ")
                .nth(1)
                .unwrap()
                .split(' ')
                .next()
                .unwrap();
            let (printed, error) = run(good);
            assert_eq!(warnings(&printed), [""; 0], "{case}");
            assert!(error < 0.01, "{case}, and {error:e} at {good}");
        }
    }
}

#[test]
fn the_warning_begins_where_the_true_error_passes_a_tenth() {
    let sandbox = Sandbox::new();
    let [exact, _] = uniform([1.0, 1.0, 0.0], [1.0, 0.0], 60.0);
    for (order, dt, is_long) in [
        (2, 0.03, false),
        (2, 0.04, true),
        (4, 0.1, false),
        (4, 0.25, true),
    ] {
        let printed = sandbox.exits(0, &format!(
            "--backend cpu --grid 1 --hubble 1 --lambda 0 --phi 1 --t-end 60 --time-order {order} --dt {dt} -o run.h5 --force"
        ));
        let error = (sandbox.open("run.h5").last("phi_mean") / exact - 1.0).abs();
        let seen = [error > 0.1, !warnings(&printed).is_empty()];
        assert_eq!(seen, [is_long; 2], "order {order}, dt {dt}: {error}");
    }
}

#[test]
fn a_massless_wave_needs_a_step_that_follows_the_expansion() {
    let sandbox = Sandbox::new();
    // The lattice mode is cos(u) + u·sin(u) and sin(u) − u·cos(u), in u = k/aH.
    let first = 8.0 * (PI / 16.0).sin() / 0.5;
    let last = first * (-2.0_f64).exp();
    let exact = ((first - last).sin() + last * (first - last).cos()) / first;
    let amplitude = last.hypot(1.0) / first;
    let run = |dt: f64| {
        let wave = "--grid 32 --length 8 --phi 'cos(4*pi*x/Lx)' --hubble 0.5 --mass 0 --lambda 0";
        let flags = format!("--backend cpu {wave} --t-end 4 --dt {dt} -o run.h5 --force");
        let printed = sandbox.exits(0, &flags);
        (
            printed,
            (sandbox.open("run.h5").field("phi")[0] - exact).abs() / amplitude,
        )
    };
    let (printed, error) = run(0.5);
    printed.mentions(&["too long for H = 0.5", "--dt 0.05"]);
    assert!(error > 0.05, "{error}");
    let (printed, error) = run(0.05);
    assert!(warnings(&printed).is_empty() && error < 0.01, "{error}");
}

#[test]
fn resume_info_and_sweep_tell_of_a_long_step_too() {
    let sandbox = Sandbox::new();
    let case = "--backend cpu --grid 1 --hubble 1 --lambda 0 --phi 1";
    let short = sandbox.exits(0, &format!("{case} --dt 0.05 --t-end 2 -o run.h5"));
    assert_eq!(warnings(&short), [""; 0]);
    let longer = sandbox.exits(0, "resume run.h5 --t-end 60");
    longer.mentions(&["too long for H = 1", "--dt 0.005"]);
    for text in [longer.stdout, sandbox.exits(0, "info run.h5").stdout] {
        assert!(text.contains("--dt 0.005 is accurate"), "{text}");
    }
    let sweep = format!("sweep {case} --t-end 60 --dt 0.01,0.1 --form 1,2 -o out");
    let printed = sandbox.exits(0, &sweep);
    assert!(matches!(warnings(&printed)[..], [one] if one.contains("_dt0.1.h5")));
    assert_eq!(printed.stdout.matches("too long").count(), 2);
}

/// Each run begins with its true end in view, and is stopped after its first steps.
#[test]
fn the_paper_and_the_examples_are_free_of_warnings() {
    let sandbox = Sandbox::new();
    let begin = |flags: &str, allowed: &str| {
        let stop = "--backend cpu --max-wall-time 0.001ms --snapshot-every never -o run.h5 --force";
        let printed = sandbox.exits(3, &format!("{flags} {stop}"));
        let mut warnings = warnings(&printed);
        warnings.retain(|line| !line.contains("wall-time limit") && !line.contains(allowed));
        assert_eq!(warnings, [""; 0], "{flags}");
    };
    for form in ["1", "2", "3", "3c"] {
        for (p, hubble) in (2..=6).flat_map(|p| [(p, 0.0), (p, 0.001)]) {
            let allowed = if form == "3" {
                "Form III as the paper"
            } else {
                "\n"
            };
            begin(&format!("--form {form} --p {p} --hubble {hubble}"), allowed);
        }
    }
    for entry in std::fs::read_dir(repository().join("configs")).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_name().unwrap().to_str().unwrap();
        // The networks take long to relax, so they have a smaller box, of the same spacing.
        let flags = match name {
            "paper-sweep.toml" | "bounce.txt" => continue,
            "walls.toml" => "--grid 32^3 --length 25 --seed 1 --set bias=1e-3",
            "strings.toml" => "--grid 40^3 --length 28",
            _ => "",
        };
        begin(&format!("--config '{}' {flags}", path.display()), "\n");
    }
}

#[test]
fn one_length_leaves_the_idle_axes_out_of_the_volume() {
    let sandbox = Sandbox::new();
    let rms = |flags: &str| {
        let common = "--backend cpu --lambda 0 --t-end 0 -o run.h5 --force";
        let printed = sandbox.exits(0, &format!("{common} {flags}"));
        assert_eq!(warnings(&printed), [""; 0]);
        sandbox.open("run.h5").last("phi_rms")
    };
    for (flags, [one, meant, cube], ratio) in [
        (
            "--grid 256 --noise vacuum",
            ["100", "100x1x1", "100x100x100"],
            100.0,
        ),
        (
            "--grid 8x1x8 --noise power-law",
            ["4", "4x1x4", "4x4x4"],
            2.0,
        ),
    ] {
        let [one, meant, cube] =
            [one, meant, cube].map(|length| rms(&format!("{flags} --length {length}")));
        assert_eq!(one, meant);
        assert!((one / cube / ratio - 1.0).abs() < 1e-12);
    }
}

/// What a run, `resume`, `info` and a sweep print of it, and its JSON.
fn reports(flags: &str) -> ([String; 4], serde_json::Value) {
    let sandbox = Sandbox::new();
    let commands = [
        format!("--backend cpu {flags} -o run.h5"),
        "resume run.h5".to_owned(),
        "info run.h5".to_owned(),
        format!("sweep --backend cpu {flags} -o out"),
    ];
    let texts = commands.map(|command| {
        let printed = sandbox.exits(0, &command);
        assert_eq!(warnings(&printed), [""; 0], "{command}");
        printed.stdout
    });
    (texts, sandbox.exits(0, "info run.h5 --json").json())
}

#[test]
fn the_hamiltonian_of_a_sound_run_raises_no_alarm() {
    for flags in [
        "--grid 1 --hubble 1 --mass 0.1 --lambda 0 --phi 1 --dt 0.01 --t-end 60",
        "--grid 1 --hubble -1 --mass 0.1 --lambda 0 --phi 1 --dt 0.01 --t-end 20",
        // The energy starts at nearly 0, between parts that are not.
        "--grid 1 --form 3c --mass-squared -1 --phi 1e-4 --dt 0.01 --t-end 20",
        "--grid 16 --phi 0 --noise vacuum --t-end 0.1",
    ] {
        let (texts, json) = reports(flags);
        assert!(
            json["max_hamiltonian_error"].as_f64().unwrap() > 0.05,
            "{flags}"
        );
        for text in texts {
            let errors = text.split_whitespace().filter(|word| word.contains('e'));
            let errors: Vec<_> = errors.flat_map(str::parse::<f64>).collect();
            assert!(!errors.is_empty(), "{text}");
            assert!(errors.iter().all(|&error| error < 1e-3), "{text}");
        }
    }
}

#[test]
fn rough_data_are_not_taken_for_vibrations() {
    for flags in [
        "--grid 8^3 --phi 0 --noise vacuum --t-end 0.01",
        &format!("--grid 16 --psi 'cos({}*x)' --t-end 0.01", 14.0 * PI),
        // The noise stands out whenever the mean passes through 0.
        "--grid 16 --phi 1 --noise power-law --noise-amplitude 0.01 --t-end 2",
    ] {
        let (texts, json) = reports(flags);
        assert!(json["onset"].is_f64(), "{flags}");
        for text in texts {
            assert!(
                text.contains("rough") && !text.contains("vibrations"),
                "{text}"
            );
        }
    }
    let (texts, json) = reports("--form 1 --p 6 --t-end 90");
    let onset = format!(
        "vibrations from t = {}",
        json["onset"].as_f64().unwrap() as u32
    );
    assert!(
        texts[..3].iter().all(|text| text.contains(&onset)),
        "{texts:?}"
    );
}

#[test]
fn converge_and_compare_raise_no_false_alarm() {
    let sandbox = Sandbox::new();
    let printed = sandbox.exits(0, "converge --backend cpu --grid 16 --t-end 0.1");
    let all = printed.stdout + &printed.stderr;
    assert!(
        !all.lines()
            .any(|line| line.starts_with("error") || line.starts_with("warning"))
    );

    for (name, dt) in [("a", 0.001), ("b", 0.0005)] {
        let flags = "--backend cpu --grid 16 --t-end 0.1 --snapshot-every never";
        sandbox.exits(0, &format!("{flags} --dt {dt} -o {name}.h5"));
    }
    let printed = sandbox.exits(0, "compare a.h5 b.h5");
    assert_eq!(printed.stderr, "");
    for name in ["energy_error", "phi_mean"] {
        let row = printed.stdout.lines().find(|line| line.starts_with(name));
        assert_eq!(row.unwrap().split_whitespace().nth(2), Some("-"));
    }
}
