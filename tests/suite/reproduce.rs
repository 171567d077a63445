//! `kgds-gpu reproduce`, and full runs of the paper's cases against an independent solver's results.

use std::fs;

use serde_json::Value;

use crate::support::{Run, Sandbox, largest, repository};

fn texts<'a>(list: &'a Value, key: &str) -> Vec<&'a str> {
    let records = list.as_array().unwrap().iter();
    records
        .map(|record| record[key].as_str().unwrap())
        .collect()
}

#[test]
fn a_short_reproduction_reports_only_what_it_saw() {
    let sandbox = Sandbox::new();
    let command = "reproduce --backend cpu --t-end 0.5 --json -o 'a <b> & c'";
    let result = sandbox.exits(0, command).json();
    let read = |name: &str| fs::read(sandbox.path("a <b> & c").join(name)).unwrap();
    assert_eq!(texts(&result["runs"], "status"), ["complete"; 40]);
    assert_eq!(texts(&result["claims"], "verdict"), ["undecided"; 17]);

    let page = String::from_utf8(read("report.html")).unwrap();
    let document = roxmltree::Document::parse(page.trim_start_matches("<!DOCTYPE html>")).unwrap();
    let addresses = (document.descendants())
        .filter_map(|node| node.attribute("src").or(node.attribute("href")))
        .map(|address| address.split_once(',').unwrap().0);
    assert_eq!(Vec::from_iter(addresses), ["data:image/png;base64"; 5]);
    assert!(page.contains("The paper goes to t = 1000"));
    for number in 1..=5 {
        assert!(read(&format!("figure-{number}.png")).starts_with(b"\x89PNG"));
        assert!(read(&format!("figure-{number}.svg")).starts_with(b"<?xml"));
    }

    // A cell of the table is that of the same case, run alone.
    let alone = sandbox.run("--backend cpu --form 3c --p 5 --hubble 0.001 --t-end 0.5");
    let errors = String::from_utf8(read("errors.md")).unwrap();
    let row = errors
        .lines()
        .find(|row| row.starts_with("| IIIc | 0.001 |"));
    let cell = row.unwrap().split(" | ").nth(5).unwrap();
    assert_eq!(cell, format!("{:.1e}", hamiltonian_error(&alone)));

    let manual = fs::read_to_string(repository().join("docs/validation.md")).unwrap();
    for claim in texts(&result["claims"], "claim") {
        assert!(manual.contains(claim), "scripts/validate renews {claim:?}");
    }

    fs::remove_file(sandbox.path("a <b> & c/report.html")).unwrap();
    sandbox.exits(0, command);
    assert!(read("report.html") == page.as_bytes());
    sandbox.exits(0, &command.replace("0.5", "0.6"));
    assert!(
        String::from_utf8(read("claims.md"))
            .unwrap()
            .contains("t = 0.6")
    );
}

#[test]
fn a_reproduction_refuses_what_would_mislead_or_overwrite() {
    let sandbox = Sandbox::new();
    for (flags, words) in [
        ("--t-end 2000", "beyond the paper's 1000"),
        ("--t-end -1", "-1"),
        ("--precision f32", "f32x2"),
        ("--p 4", "--p"),
    ] {
        let refusal = sandbox.exits(2, &format!("reproduce {flags}"));
        refusal.mentions(&[words]);
        assert!(!sandbox.path("reproduction").exists());
    }
    fs::write(sandbox.path("figure-2.svg"), "mine").unwrap();
    let refusal = sandbox.exits(2, "reproduce --t-end 0.01 -o .");
    refusal.mentions(&["figure-2.svg", "--force"]);
    assert_eq!(fs::read(sandbox.path("figure-2.svg")).unwrap(), b"mine");
}

#[test]
fn a_stopped_reproduction_gives_no_verdict() {
    let sandbox = Sandbox::new();
    let stopped = sandbox.exits(3, "reproduce --backend cpu --max-wall-time 0.1s --json");
    assert_eq!(stopped.json()["claims"], Value::Array(Vec::new()));
    assert!(!sandbox.path("reproduction/report.html").exists());
}

fn hamiltonian_error(run: &Run) -> f64 {
    let values = run.series("hamiltonian_modified");
    largest(&Vec::from_iter(
        values.iter().map(|value| value / values[0] - 1.0),
    ))
}

/// The expected figures come from an independent f64 solver. Chaos scatters those at p ≥ 5.
#[test]
fn full_runs_match_an_independent_solver() {
    let sandbox = Sandbox::new();
    for (case, errors, expected_onset) in [
        ("--form 1 --p 6", 0.0..2e-13, Some(68.0)),
        ("--form 1 --p 6 --hubble 0.001", 3e-13..7e-13, Some(121.0)),
        ("--form 2 --p 3 --hubble 0.001", 1.55e-4..1.65e-4, None),
        ("--form 3 --p 5", 2.5..3.1, Some(41.0)),
        ("--form 3c --p 4", 4.0e-6..4.2e-6, None),
    ] {
        let run = sandbox.run(&format!("--backend cpu {case}"));
        let error = hamiltonian_error(&run);
        assert!(errors.contains(&error), "{case}: {error}");
        let row = run
            .series("roughness")
            .iter()
            .position(|&value| value > 0.1);
        let onset = row.map(|row| run.series("t")[row]);
        let agrees = match (onset, expected_onset) {
            (Some(onset), Some(expected)) => (onset / expected - 1.0).abs() <= 0.25,
            (onset, expected) => onset == expected,
        };
        assert!(agrees, "{case}: onset {onset:?}");
    }
}
