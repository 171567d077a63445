//! A sweep that grows in its folder.

use std::collections::BTreeSet;
use std::fs;

use super::{assert_same, column, summary};
use crate::support::{Sandbox, backends, bits, relative_difference, repository};

const COMMON: &str = "--grid 6 --dt 0.01 --series-every 0.02 --snapshot-every 0.04";

fn names(sandbox: &Sandbox, folder: &str) -> BTreeSet<String> {
    let entries = fs::read_dir(sandbox.path(folder)).unwrap();
    let name = |entry: std::io::Result<fs::DirEntry>| entry.unwrap().file_name().into_string();
    entries.flat_map(name).collect()
}

fn with_fixture(name: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("out")).unwrap();
    for entry in fs::read_dir(repository().join("tests/fixtures").join(name)).unwrap() {
        let entry = entry.unwrap();
        fs::copy(entry.path(), sandbox.path("out").join(entry.file_name())).unwrap();
    }
    sandbox
}

#[test]
fn the_command_that_made_a_folder_goes_on_in_it_with_the_defaults_of_its_release() {
    let command =
        "sweep --backend cpu --grid 5x4x1 --length 2 --noise power-law --dt 0.05 --p 2,3,4 -o out";
    for (fixture, amplitude, depth) in [
        ("format-3-sweep", true, 2.0),
        ("format-4-sweep", false, 1.0),
    ] {
        let sandbox = with_fixture(fixture);
        (sandbox.exits(0, &format!("{command} --t-end 0.2"))).mentions(&["1 new, 2 to resume"]);
        for file in ["out/p2.h5", "out/p4.h5"] {
            let config = &sandbox.exits(0, &format!("info {file} --json")).json()["config"];
            assert_eq!(
                (config["amplitude"] == 4.0, &config["length"][2]),
                (amplitude, &depth.into()),
                "{fixture}"
            );
            assert_eq!(sandbox.open(file).last("t"), 0.2);
        }
    }
}

/// The folder `out` must be what `flags` make in one go.
#[track_caller]
fn assert_as_in_one_go(sandbox: &Sandbox, flags: &str) {
    let _ = fs::remove_dir_all(sandbox.path("whole"));
    sandbox.exits(0, &format!("sweep {flags} -o whole"));
    assert_eq!(names(sandbox, "out"), names(sandbox, "whole"));
    for name in names(sandbox, "whole") {
        let paths = ["out", "whole"].map(|folder| format!("{folder}/{name}"));
        if name.ends_with(".h5") {
            assert_same(&sandbox.open(&paths[0]), &sandbox.open(&paths[1]));
        } else if !name.ends_with(".xdmf") {
            let [grown, whole] = paths.map(|path| fs::read_to_string(sandbox.path(&path)).unwrap());
            // The last column is the estimate of the step's error, whose trials depend on the end.
            let kept = |text: &str| {
                Vec::from_iter(text.lines().map(|line| {
                    line.rsplit_once(',')
                        .map_or(line, |parts| parts.0)
                        .to_owned()
                }))
            };
            match name.ends_with(".csv") {
                true => assert_eq!(kept(&grown), kept(&whole)),
                false => assert_eq!(grown, whole, "{name}"),
            }
        }
    }
}

#[test]
fn more_values_new_flags_and_later_ends_equal_a_sweep_in_one_go() {
    for backend in backends() {
        let sandbox = Sandbox::new();
        for (lists, work) in [
            ("--t-end 0", "1 new"),
            ("--t-end 0.05 --p 2,3", "1 new, 1 to resume, 0 complete"),
            ("--t-end 0.05 --p 4,2,3", "1 new, 0 to resume, 2 complete"),
            (
                "--t-end 0.05,0.07 --p 4,2,3",
                "3 new, 0 to resume, 3 complete",
            ),
            (
                "--t-end 0.07,0.1 --p 4,2,3",
                "0 new, 3 to resume, 3 complete",
            ),
            (
                "--t-end 0.11,0.12 --p 4,2,3 --hubble 0.5,0",
                "6 new, 6 to resume",
            ),
        ] {
            let flags = format!("--backend {backend} {COMMON} {lists}");
            sandbox
                .exits(0, &format!("sweep {flags} -o out"))
                .mentions(&[work]);
            assert_as_in_one_go(&sandbox, &flags);
        }
        let earlier = "--t-end 0.1,0.11 --p 4,2,3 --hubble 0.5,0";
        let refusal = sandbox.exits(2, &format!("sweep {COMMON} {earlier} -o out"));
        refusal.mentions(&["t_end = 0.12"]);
    }
}

#[test]
fn numbered_formulas_follow_their_place_in_the_list() {
    let sandbox = Sandbox::new();
    let flags = |list| format!("--backend cpu {COMMON} --t-end 0.05 --phi '{list}'");
    sandbox.exits(0, &format!("sweep {} -o out", flags("1+1,1+2")));
    // As a kill in the middle of renaming leaves it.
    fs::rename(
        sandbox.path("out/phi1.h5"),
        sandbox.path("out/renaming-phi1.h5"),
    )
    .unwrap();
    for (list, work) in [
        ("1+1,1+2", "0 new"),
        ("1+2,1+1,1+3", "1 new"),
        ("1+4,1+3,1+2,1+1", "1 new"),
    ] {
        let printed = sandbox.exits(0, &format!("sweep {} -o out", flags(list)));
        printed.mentions(&[work, "renamed"]);
        assert_as_in_one_go(&sandbox, &flags(list));
    }
}

#[test]
fn a_later_end_chooses_default_cadences_afresh_and_survives_a_stop() {
    let sandbox = Sandbox::new();
    let sweep = |rest| format!("sweep --backend cpu --grid 4 --dt 0.01 --p 2,3 {rest}");
    sandbox.exits(0, &sweep("--t-end 0.5 -o out"));
    sandbox.exits(
        3,
        &sweep("--t-end 3 -o out --threads 1 --max-wall-time 0.001ms"),
    );
    assert_eq!(
        column(&summary(&sandbox, "out"), "status"),
        ["interrupted"; 2]
    );
    for work in ["2 to resume", "2 complete"] {
        let printed = sandbox.exits(0, &sweep("--t-end 3 -o out --snapshot-every auto"));
        printed.mentions(&[work]);
    }
    sandbox.exits(0, &sweep("--t-end 3 -o whole"));
    let [grown, whole] = ["out/p3.h5", "whole/p3.h5"].map(|name| sandbox.open(name));
    assert_same(&grown, &whole);
    // Every step of the first part has a snapshot.
    let later = whole.values("fields/t").into_iter().filter(|&t| t > 0.501);
    assert_eq!(grown.values("fields/t").len(), 51 + later.count());
}

#[test]
fn an_input_file_that_has_changed_is_not_mixed_in() {
    let sandbox = Sandbox::new();
    let sweep = |list| format!("sweep --backend cpu --initial a.h5 --t-end 0.01 -o out --p {list}");
    let write = |phi| sandbox.write_initial("a.h5", [2, 1, 1], &[phi; 2], &[0.0; 2]);
    write(1.0);
    sandbox.exits(0, &sweep("2,3"));
    sandbox.exits(0, &sweep("2,3,4"));
    write(2.0);
    sandbox
        .exits(2, &sweep("2,3,4,5"))
        .mentions(&["a.h5 has changed"]);
}

/// The fixture holds a complete run and an interrupted one, and lists a third that never began.
#[test]
fn a_folder_of_format_1_extends_with_or_without_its_hidden_file() {
    for keeps_hidden in [true, false] {
        let sandbox = Sandbox::new();
        fs::create_dir(sandbox.path("out")).unwrap();
        for entry in fs::read_dir(repository().join("tests/fixtures/format-1-sweep")).unwrap() {
            let entry = entry.unwrap();
            if keeps_hidden || entry.file_name() != ".sweep.json" {
                fs::copy(entry.path(), sandbox.path("out").join(entry.file_name())).unwrap();
            }
        }
        let before = sandbox.open("out/p2.h5").series("energy");
        let flags = format!("--backend cpu {COMMON} --p 2,3,4 --hubble 0,0.5 --t-end 0.2");
        sandbox.exits(2, &format!("sweep {flags} --mass 2 -o out"));
        let printed = sandbox.exits(0, &format!("sweep {flags} -o out"));
        printed.mentions(&["4 new, 2 to resume"]);
        sandbox.exits(0, &format!("sweep {flags} -o whole"));
        assert_eq!(names(&sandbox, "out"), names(&sandbox, "whole"));
        assert!(
            bits(&sandbox.open("out/p2_hubble0.h5").series("energy")).starts_with(&bits(&before))
        );
        for name in column(&summary(&sandbox, "out"), "file") {
            let [grown, whole] = ["out", "whole"].map(|folder| {
                sandbox
                    .open(&format!("{folder}/{name}"))
                    .values("fields/phi")
            });
            // The fixture's steps were rounded by another processor.
            assert!(relative_difference(&grown, &whole) < 1e-12, "{name}");
        }
    }
}
