//! What the plain run, `info`, `compare` and `completions` print, and what they refuse.

use std::fs;
use std::process::Stdio;

use crate::support::{Sandbox, bits, largest};

const SHORT: &str = "--backend cpu --t-end 0.05";

fn files(sandbox: &Sandbox) -> Vec<String> {
    let entries = fs::read_dir(sandbox.path("")).unwrap();
    entries
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .collect()
}

#[test]
fn bad_values_are_named_and_nothing_is_written() {
    let sandbox = Sandbox::new();
    for (arguments, remedy) in [
        ("--grid 0", "1 or more"),
        ("--grid 8x0", "1 or more"),
        ("--grid -8", "1 or more"),
        ("--grid 8.5", "whole"),
        ("--grid 2x2x2x2", "three axes"),
        ("--grid 2^10", "counts the axes"),
        ("--grid 8,8", "64x48"),
        ("--length 0", "greater than 0"),
        ("--length 1e-200", "units"),
        ("--dt 0", "greater than 0"),
        ("--dt -0.1", "greater than 0"),
        ("--dt NaN", "finite"),
        ("--dt 1/0", "finite"),
        ("--hubble 1e999", "finite"),
        ("--hubble 0,001", "decimal"),
        ("--t-end -1", "negative"),
        ("--t-end 1e300", "steps"),
        ("--p 1", "2 to 32"),
        ("--p 33", "2 to 32"),
        ("--p 2.5", "whole"),
        ("--form 4", "1, 2, 3, 3c"),
        ("--mass -1", "--mass-squared"),
        ("--mass 1e200", "range"),
        ("--term 1", "LAMBDA:P"),
        ("--term 1:1", "2 to 32"),
        ("--cosine-scale 2", "without --cosine"),
        ("--seed 1", "--noise"),
        ("--noise table", "--noise-table"),
        ("--noise-index 1", "power-law"),
        ("--initial absent.h5", "cannot read"),
        ("--time-order 3", "2, 4"),
        ("--tolerance 1", "below 1"),
        ("--max-iterations 0", "whole"),
        ("--threads 0", "whole"),
        ("--precision f16", "f32x2"),
        ("--series-every 0", "greater than 0"),
        ("--snapshot-every 0", "never"),
        ("--snapshot-stride 0", "whole"),
        ("--max-wall-time 0s", "longer"),
        ("--checkpoint-every 5x", "unit"),
    ] {
        sandbox.exits(2, arguments).mentions(&[arguments, remedy]);
    }
    for (arguments, words) in [
        (
            "--mass 1 --mass-squared 1",
            ["--mass 1", "--mass-squared 1"],
        ),
        ("--phi x --amplitude 2", ["--phi x", "--amplitude 2"]),
        ("--form 3c --space-order 4", ["--space-order 4", "--form 1"]),
        ("--grid 8^3 --length 1x2", ["--length 1x2", "three"]),
        ("--backend cpu --adapter 0", ["--adapter 0", "no effect"]),
        (
            "--snapshot-every never --snapshot-stride 2",
            ["--snapshot-stride 2", "no effect"],
        ),
        ("--hubbel 1", ["--hubbel", "--hubble"]),
        ("--p 4 info run.h5", ["--p", "after"]),
        (
            "--backend cpu -o absent/run.h5",
            ["absent/run.h5", "folder"],
        ),
    ] {
        sandbox.exits(2, arguments).mentions(&words);
    }
    assert_eq!(files(&sandbox), [""; 0]);
}

#[test]
fn an_expansion_beyond_f64_is_refused_with_the_latest_end() {
    let sandbox = Sandbox::new();
    for hubble in ["1", "-1"] {
        let arguments = format!("--backend cpu --dry-run --hubble {hubble}");
        sandbox
            .exits(2, &arguments)
            .mentions(&["--t-end 1000", "233.333"]);
        sandbox.exits(0, &format!("{arguments} --t-end 233.333"));
        sandbox.exits(2, &format!("{arguments} --t-end 233.334"));
    }
}

#[test]
fn grids_of_any_size_are_refused_with_the_largest_that_fits() {
    let sandbox = Sandbox::new();
    for grid in [
        "100000^3",
        "4294967296^2",
        "2e17",
        "99999999999999999999999^3",
        "2x1e17",
    ] {
        let printed = sandbox.exits(2, &format!("--backend cpu --grid {grid}"));
        printed.mentions(&["of memory", "is available", "largest grid"]);
    }
    sandbox
        .exits(2, "--backend cpu --grid 1e300^3")
        .mentions(&["memory"]);
    sandbox
        .exits(2, "--backend cpu --t-end 1e12 --series-every 0.001")
        .mentions(&["disk"]);
    assert_eq!(files(&sandbox), [""; 0]);
}

#[test]
fn an_end_between_steps_is_rounded_up_with_a_notice() {
    let sandbox = Sandbox::new();
    for (times, steps, noticed) in [
        ("--dt 0.001 --t-end 0", 0, false),
        ("--dt 0.001 --t-end 1e-30", 1, true),
        ("--dt 0.001 --t-end 0.0101", 11, true),
        // In floating point, 0.07/0.01 is above 7 and 0.3/0.1 is below 3.
        ("--dt 0.01 --t-end 0.07", 7, false),
        ("--dt 0.1 --t-end 0.3", 3, false),
    ] {
        let printed = sandbox.exits(0, &format!("--backend cpu --grid 4 --json {times}"));
        assert_eq!(printed.json()["steps"], steps, "{times}");
        assert_eq!(printed.stderr.contains("rounded up"), noticed, "{times}");
    }
}

#[test]
fn the_summary_goes_to_stdout_and_agrees_with_the_file() {
    let sandbox = Sandbox::new();
    let printed = sandbox.exits(0, &format!("{SHORT} --p 6 --json"));
    printed.mentions(&["p = 6", "200 sites", "50 steps", "cpu"]);
    assert!(!printed.stderr.contains(['\r', '\x1b']));
    let summary = printed.json();
    let name = summary["output"].as_str().unwrap();
    assert_eq!(name, "kgds-form2-p6-H0-200.h5");
    assert_eq!(
        summary["max_energy_error"],
        sandbox.open(name).max_energy_error()
    );
    assert!(summary["site_steps_per_second"].as_f64().unwrap() > 0.0);

    let info = sandbox.exits(0, &format!("--json info {name}")).json();
    for (key, value) in [
        ("status", "complete"),
        ("backend", "cpu"),
        ("precision", "f64"),
    ] {
        assert_eq!([&summary[key], &info[key]], [value; 2]);
    }
    assert_eq!([&summary["t"], &info["t"]], [0.05; 2]);
    assert_eq!([&info["rows"], &info["config"]["p"]], [51, 6]);
    let described = sandbox.exits(0, &format!("info {name}")).stdout;
    assert!(described.contains("complete") && described.contains("51 rows"));

    let second = sandbox.exits(0, &format!("{SHORT} --p 6")).stdout;
    assert!(
        second.starts_with("kgds-form2-p6-H0-200-2.h5: complete"),
        "{second}"
    );
}

#[test]
fn quiet_leaves_warnings_only_and_rust_log_adds_detail() {
    let sandbox = Sandbox::new();
    for silent in ["--form 3 --p 2", "--form IIIc --p 5", "--form 3 --lambda 0"] {
        let printed = sandbox.exits(0, &format!("{SHORT} --quiet {silent}"));
        assert_eq!(printed.stdout + &printed.stderr, "");
    }
    let printed = sandbox.exits(0, &format!("{SHORT} --quiet --form iii --p 5"));
    printed.mentions(&["warning", "8 times too strong", "--form 3c"]);

    let mut command = sandbox.command(&format!("{SHORT} --quiet"));
    crate::support::expect_status(0, command.env("RUST_LOG", "debug"))
        .mentions(&["resolved config"]);
}

#[test]
fn a_dry_run_gives_the_needs_and_writes_nothing() {
    let sandbox = Sandbox::new();
    let arguments = "--backend cpu --grid 32^3 --t-end 0.02 -o run.h5";
    sandbox
        .exits(0, &format!("{arguments} --dry-run"))
        .mentions(&["memory", "disk"]);
    sandbox
        .exits(0, "--backend cpu --grid 100000^3 --dry-run")
        .mentions(&["would refuse"]);
    let needs = sandbox
        .exits(0, &format!("{arguments} --dry-run --json"))
        .json();
    assert_eq!(files(&sandbox), [""; 0]);

    sandbox.exits(0, arguments);
    let size = fs::metadata(sandbox.path("run.h5")).unwrap().len() as f64;
    assert!((1.0..1.2).contains(&(needs["disk_bytes"].as_f64().unwrap() / size)));
}

#[test]
fn csv_holds_every_bit_of_the_series() {
    let sandbox = Sandbox::new();
    sandbox.exits(
        0,
        "--backend cpu --hubble 0.1 --t-end 5 --series-every 0.001 -o run.h5",
    );
    let (run, text) = (
        sandbox.open("run.h5"),
        sandbox.exits(0, "info run.h5 --csv").stdout,
    );
    let mut table = csv::Reader::from_reader(text.as_bytes());
    let names = table.headers().unwrap().clone();
    let rows: Vec<_> = table.records().map(Result::unwrap).collect();
    assert_eq!(
        (names.len(), rows.len(), &rows[5000][1]),
        (17, 5001, "5000")
    );
    for (column, name) in names.iter().enumerate() {
        let values: Vec<f64> = rows
            .iter()
            .map(|row| row[column].parse().unwrap())
            .collect();
        assert_eq!(bits(&values), bits(&run.series(name)), "{name}");
    }
}

#[test]
fn compare_finds_the_difference_at_shared_times_and_sites() {
    let sandbox = Sandbox::new();
    let run = |name: &str, arguments: &str| {
        let common =
            "--backend cpu --t-end 0.03 --snapshot-every 1 --phi 'cos(2*pi*x)*sin(2*pi*(y+z))'";
        sandbox.exits(0, &format!("{common} {arguments} -o {name}"));
        sandbox.open(name).field("phi")
    };
    let coarse = run("a.h5", "--grid 6x4x3 --dt 0.003");
    run("same.h5", "--grid 6x4x3 --dt 0.003 --threads 1");
    run("thin.h5", "--grid 6x4x3 --dt 0.003 --snapshot-stride 2");
    let fine = run("fine.h5", "--grid 12x12x3 --dt 0.001");
    run("other.h5", "--grid 7x4x3");
    let compare = |other: &str| {
        sandbox
            .exits(0, &format!("compare a.h5 {other} --json"))
            .json()
    };

    assert_eq!(compare("same.h5")["identical"], true);
    let thin = compare("thin.h5");
    assert_eq!(
        (&thin["identical"], &thin["sites"]),
        (&false.into(), &12.into())
    );
    assert_eq!(thin["fields"][0]["absolute"], 0.0);

    let at = |site: usize| fine[2 * (site % 6) + 36 * (site / 6 % 4) + 144 * (site / 24)];
    let differences: Vec<f64> = (0..72).map(|site| coarse[site] - at(site)).collect();
    let refined = compare("fine.h5");
    assert_eq!(refined["fields"][0]["absolute"], largest(&differences));
    assert_eq!([&refined["rows"], &refined["snapshots"]], [11, 2]);
    assert_eq!(refined["settings"][0]["key"], "grid");
    sandbox
        .exits(2, "compare a.h5 other.h5")
        .mentions(&["6x4x3", "7x4x3"]);
    sandbox
        .exits(2, "compare a.h5 absent.h5")
        .mentions(&["absent.h5"]);
}

#[test]
fn closed_pipes_lose_no_run() {
    let sandbox = Sandbox::new();
    let closed = || Stdio::from(std::io::pipe().unwrap().1);
    let run = format!("{SHORT} --form 3 -o run.h5");
    for arguments in [
        &run,
        "--help",
        "info run.h5 --csv",
        "compare run.h5 run.h5",
        "completions zsh",
    ] {
        let status = sandbox
            .command(arguments)
            .stdout(closed())
            .stderr(closed())
            .status();
        assert_eq!(status.unwrap().code(), Some(0), "{arguments}");
    }
    assert_eq!(sandbox.open("run.h5").last("step"), 50.0);
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_under_stdout_is_an_error() {
    let sandbox = Sandbox::new();
    let mut command = sandbox.command("--backend cpu --dry-run");
    command.stdout(fs::File::create("/dev/full").unwrap());
    crate::support::expect_status(1, &mut command).mentions(&["standard output"]);
}

#[test]
fn help_and_completions_know_the_flags() {
    let sandbox = Sandbox::new();
    let help = sandbox.exits(0, "--help").stdout;
    assert!(help.contains("Examples:") && help.contains("exp(-2Ht)"));
    let brief = sandbox.exits(0, "-h").stdout;
    assert!(brief.lines().count() <= 24 && brief.lines().all(|line| line.len() <= 80));
    let flags = brief
        .split_whitespace()
        .filter(|word| word.starts_with("--"));
    assert!(flags.into_iter().all(|flag| help.contains(flag)));
    for text in [&brief, &help] {
        let joined = text.replace("\\\n", "");
        for example in joined
            .lines()
            .filter_map(|line| line.strip_prefix("  kgds-gpu "))
        {
            let example = example.split(" > ").next().unwrap();
            // The paper's whole run has a test of its own.
            sandbox.exits(
                0,
                &example
                    .replace("--p 6", "--p 6 --dry-run")
                    .replace("64^3", "8^3"),
            );
        }
    }
    for shell in ["bash", "zsh", "fish", "powershell"] {
        let script = sandbox.exits(0, &format!("completions {shell}")).stdout;
        assert!(
            script.contains("mass-squared") && script.contains("resume"),
            "{shell}"
        );
    }
}
