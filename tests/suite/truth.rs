//! Runs that are far off get a warning and a remedy, and sound ones get no alarm.

use std::f64::consts::PI;

use crate::support::{Printed, Sandbox, repository};

fn warnings(printed: &Printed) -> Vec<&str> {
    let lines = printed.stderr.lines();
    lines.filter(|line| line.starts_with("warning")).collect()
}

#[test]
fn a_step_that_is_too_long_for_one_period_is_told_with_one_that_is_not() {
    let sandbox = Sandbox::new();
    for (flags, dt) in [
        ("--lambda 0 --mass 20 --phi 1 --t-end 5", 0.05),
        ("--lambda 0 --mass 100 --phi 1 --t-end 0.75", 0.25),
        ("--mass 0 --phi 20 --t-end 6", 0.04),
        ("--lambda 0 --hubble 1 --phi 1 --t-end 60", 0.5),
        ("--lambda 0 --damping 100 --phi 1 --t-end 100", 0.05),
        (
            "--lambda 0 --phi 1 --expansion power-law --hubble 1 --clock conformal --t-end 40",
            0.04,
        ),
    ] {
        let run = |dt: &str| {
            sandbox.exits(
                0,
                &format!("--backend cpu --grid 1 {flags} --dt {dt} -o run.h5 --force"),
            )
        };
        let printed = run(&dt.to_string());
        let [warning] = warnings(&printed)[..] else {
            panic!("{flags}: {}", printed.stderr);
        };
        let shorter = warning.rsplit("--dt ").next().unwrap().split(' ').next();
        let printed = run(shorter.unwrap());
        assert!(
            !printed.stderr.contains("too long"),
            "{flags}: {}",
            printed.stderr
        );
    }
}

#[test]
fn dry_runs_and_sweeps_tell_of_a_long_step_too() {
    let sandbox = Sandbox::new();
    let case = "--backend cpu --grid 1 --mass 20 --lambda 0 --phi 1 --t-end 5";
    let printed = sandbox.exits(
        0,
        &format!("sweep {case} --dt 0.001,0.05 --form 1,2 -o out"),
    );
    assert!(matches!(warnings(&printed)[..], [one] if one.contains("_dt0.05.h5")));
    assert!(printed.stdout.contains("step error"));
    for command in [
        format!("{case} --dt 0.05 --dry-run"),
        format!("sweep {case} --dt 0.001,0.05 --dry-run"),
        "branch out/form2_dt0.001.h5 --dt 0.05 --t-end 9 --dry-run".into(),
    ] {
        sandbox.exits(0, &command).mentions(&["0.05 is too long"]);
    }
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
            "paper-sweep.toml" => continue,
            "lifetimes.toml" => "--set radius=3",
            "blow-up.toml" => "--set height=8",
            "local-strings.toml" => "--grid 20^3 --length 14",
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
        "--grid 16 --phi 0 --noise vacuum --dt 0.001 --t-end 0.1",
    ] {
        let (texts, json) = reports(flags);
        assert!(
            json["max_hamiltonian_error"].as_f64().unwrap() > 0.05,
            "{flags}"
        );
        for text in texts {
            let of_the_step = format!("{:.1e}", json["step_error"].as_f64().unwrap());
            let errors = text
                .split_whitespace()
                .filter(|word| *word != of_the_step)
                .filter(|word| word.contains('e'));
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
