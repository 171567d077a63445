//! Bad requests are named, and cost no file.

use std::fs;

use super::run;
use crate::support::Sandbox;

#[test]
fn bad_requests_name_the_value_and_write_nothing() {
    let sandbox = Sandbox::new();
    run(&sandbox, "a.h5", "--t-end 0.01");
    run(&sandbox, "bare.h5", "--t-end 0.01 --snapshot-every never");
    fs::write(sandbox.path("notes.txt"), "no run").unwrap();
    let entries = || fs::read_dir(sandbox.path(".")).unwrap().count();
    let before = entries();
    for (flags, words) in [
        ("missing.h5", "missing.h5"),
        ("notes.txt", "notes.txt"),
        ("a.h5 -o a.jpg", ".png, .svg, .pdf or .gif"),
        ("a.h5 -o nowhere/a.png", "nowhere/a.png cannot be written"),
        ("a.h5 --time 5", "from t = 0 to 0.01"),
        ("a.h5 --time -1", "--time -1"),
        ("a.h5 --time nan", "--time NaN"),
        ("a.h5 --time 5 -o a.gif", "--time 5"),
        ("a.h5 --kind errors --time 0", "--time applies to"),
        ("a.h5 --kind energy --field psi", "--field applies to"),
        ("a.h5 --kind energy --slice y=0", "--slice applies to"),
        ("a.h5 --kind slice", "--kind map"),
        ("a.h5 --kind spectrum", "--spectrum-every"),
        ("a.h5 --kind errors -o a.gif", "a GIF shows"),
        ("bare.h5 --kind profile", "--snapshot-every"),
        ("bare.h5 -o a.gif", "holds no snapshots"),
        ("a.h5 --slice y=2", "y goes from 0 to 1"),
        ("a.h5 --slice x=0", "leave one free"),
        ("a.h5 --slice y=0,y=1", "each axis once"),
        ("a.h5 --slice w=0", "such as z=0.5"),
        ("a.h5 --range 1,1", "the lower first"),
        ("a.h5 --range 0,1", "one quantity"),
        ("a.h5 --kind errors --range 0,1", "logarithmic"),
        ("a.h5 a.h5 --label one", "once for each file"),
        ("a.h5 --dpi 1200", "lower --dpi"),
    ] {
        sandbox
            .exits(2, &format!("plot {flags}"))
            .mentions(&[words]);
        assert_eq!(entries(), before, "{flags}");
    }
}

#[test]
fn only_force_replaces_a_file_and_never_a_run() {
    let sandbox = Sandbox::new();
    run(&sandbox, "run.svg", "--t-end 0.01");
    fs::write(sandbox.path("old.svg"), "precious").unwrap();
    let contents = || ["run.svg", "old.svg"].map(|name| fs::read(sandbox.path(name)).unwrap());
    let before = contents();
    sandbox
        .exits(2, "plot run.svg -o old.svg")
        .mentions(&["--force"]);
    sandbox.exits(2, "plot run.svg -o old.svg --force --time 9");
    let refusal = sandbox.exits(2, "plot run.svg -o run.svg --force");
    refusal.mentions(&["HDF5"]);
    assert!(contents() == before);
    sandbox.exits(0, "plot run.svg -o old.svg --force");
    assert!(contents()[1].starts_with(b"<?xml"));
}
