//! Initial data and settings as people save and type them.
//!
//! Each file in `tests/data/saved` holds cos(2πx/20) on 8×6×4 sites that are 2.5 apart.

use std::f64::consts::TAU;
use std::fs;

use crate::support::{Printed, Run, Sandbox, bits, relative_difference, repository};

fn with_saved_files() -> Sandbox {
    let sandbox = Sandbox::new();
    for file in fs::read_dir(repository().join("tests/data/saved")).unwrap() {
        let file = file.unwrap();
        fs::copy(
            file.path(),
            sandbox.path(file.file_name().to_str().unwrap()),
        )
        .unwrap();
    }
    sandbox
}

#[track_caller]
fn start(sandbox: &Sandbox, flags: &str) -> (Run, Printed) {
    let arguments = format!("--backend cpu --t-end 0 -o run.h5 --force {flags}");
    let printed = sandbox.exits(0, &arguments);
    (sandbox.open("run.h5"), printed)
}

fn config(run: &Run) -> toml::Table {
    let text: hdf5::types::VarLenUnicode =
        run.file().attr("config").unwrap().read_scalar().unwrap();
    text.parse().unwrap()
}

fn cosine() -> Vec<f64> {
    (0..192)
        .map(|site| (TAU * f64::from(site % 8) / 8.0).cos())
        .collect()
}

#[test]
fn every_file_gives_the_same_field_and_its_stored_config_repeats_it() {
    let sandbox = with_saved_files();
    let (unit, given) = ([1.0; 3], [20.0, 15.0, 10.0]);
    for (file, lengths, error) in [
        ("axes_xyz.nc", given, 1e-15),
        ("coords_box20.nc", given, 1e-15),
        ("coords_box20.nc --length 3", [3.0; 3], 1e-15),
        ("packed.nc", given, 1e-4),
        ("one_time.nc", given, 1e-15),
        ("tasks.h5:/tasks/phi", unit, 1e-15),
        ("tasks.h5:tasks", unit, 1e-15),
        ("phidot.h5 --initial-momentum /phidot", unit, 1e-15),
        ("phi.npy", unit, 1e-15),
        // The momentum in both.npz counts the sites, so it is not periodic.
        (
            "phi.npy --initial-momentum both.npz --boundary periodic",
            unit,
            1e-15,
        ),
        ("both.npz --boundary periodic", unit, 1e-15),
    ] {
        let (run, printed) = start(&sandbox, &format!("--initial {file}"));
        assert!(!printed.stderr.contains("warning"), "{}", printed.stderr);
        assert!(
            relative_difference(&run.field("phi"), &cosine()) < error,
            "{file}"
        );
        assert_eq!(config(&run)["grid"], vec![8, 6, 4].into(), "{file}");
        assert_eq!(config(&run)["length"], lengths.to_vec().into(), "{file}");

        let elsewhere = Sandbox::new();
        let printed = sandbox.exits(0, "info run.h5 --toml").stdout;
        fs::write(elsewhere.path("c.toml"), printed).unwrap();
        let repeat = elsewhere.run("--config c.toml");
        for field in ["phi", "psi"] {
            assert_eq!(bits(&repeat.field(field)), bits(&run.field(field)));
        }
    }
    let counted: Vec<f64> = (0..192).map(f64::from).collect();
    assert_eq!(sandbox.open("run.h5").field("psi"), counted);
}

#[test]
fn a_refusal_names_the_flag_that_reads_the_data() {
    let sandbox = with_saved_files();
    let refused = |flags: &str| sandbox.exits(2, &format!("--t-end 0 --initial {flags}"));
    refused("tasks.h5").mentions(&["`--initial tasks.h5:/tasks/phi`"]);
    refused("tasks.h5:/task/phi").mentions(&["no dataset /task/phi", "tasks.h5:/tasks/phi"]);
    refused("phi.npy --grid 4x6x8").mentions(&["8x6x4", "transpose"]);
    refused("both.npz:phi -o both.npz --force").mentions(&["both an input"]);
    refused("phi.npy --initial-momentum both.npz:psi -o both.npz --force")
        .mentions(&["both an input"]);
    sandbox
        .exits(2, "--initial-momentum phi.npy")
        .mentions(&["without --initial"]);

    refused("phidot.h5").mentions(&[
        "/phidot is not used",
        "`--initial-momentum phidot.h5:/phidot`",
    ]);
    let (run, _) = start(&sandbox, "--initial phidot.h5 --initial-momentum 0");
    assert_eq!(run.field("psi"), [0.0; 192]);
    let (run, _) = start(
        &sandbox,
        "--initial phidot.h5 --initial-momentum phidot.h5:/phidot",
    );
    assert_eq!(run.field("psi"), sandbox.open("phidot.h5").values("phidot"));

    // Libraries before HDF5 2.0 cannot open its dataset.
    if hdf5::library_version().0 < 2 {
        refused("latest_gzip.h5").mentions(&["libver", "holds /phi"]);
    } else {
        let (run, _) = start(&sandbox, "--initial latest_gzip.h5");
        assert!(relative_difference(&run.field("phi"), &cosine()) < 1e-15);
    }
}

#[test]
fn a_large_array_in_fortran_order_is_put_in_place_window_by_window() {
    let [x, y, z] = [151, 131, 113];
    let value = |i: usize, j: usize, k: usize| (i + x * (j + y * k)) as u32;
    let header = format!("{{'descr': '>u4', 'fortran_order': True, 'shape': ({z}, {y}, {x}), }}\n");
    let mut bytes = [
        b"\x93NUMPY\x01\0",
        &[header.len() as u8, 0][..],
        header.as_bytes(),
    ]
    .concat();
    for stored in 0..x * y * z {
        bytes.extend(value(stored / z / y, stored / z % y, stored % z).to_be_bytes());
    }
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("large.npy"), &bytes).unwrap();
    let (run, _) = start(
        &sandbox,
        "--initial large.npy --lambda 0 --boundary periodic",
    );
    assert!(
        run.field("phi")
            .into_iter()
            .eq((0..x * y * z).map(|site| site as f64))
    );

    fs::write(sandbox.path("large.npy"), &bytes[..bytes.len() - 1]).unwrap();
    sandbox
        .exits(2, "--initial large.npy")
        .mentions(&["truncated"]);
}

#[test]
fn an_earlier_run_is_not_taken_into_another_box_or_equation_unasked() {
    let sandbox = Sandbox::new();
    let equation = "--backend cpu --hubble 0.5 --mass 0 --lambda 0 --dt 0.01";
    let first = format!("{equation} --grid 32 --length 8 --phi 'cos(4*pi*x/Lx)'");
    sandbox.exits(0, &format!("{first} --t-end 2 -o first.h5"));
    let length = 8.0 * 1f64.exp();
    (sandbox.exits(2, &format!("{equation} --initial first.h5 --t-end 2")))
        .mentions(&["kgds-gpu branch", &format!("--length {length}")]);
    (sandbox.exits(2, &format!("--initial first.h5 --length {length}"))).mentions(&[
        "hubble",
        "lambda",
        "mass_squared",
    ]);

    // With that advice it is the same run, and there is nothing to warn of.
    let advised = format!("{equation} --initial first.h5 --length {length} --t-end 2 -o next.h5");
    assert_eq!(sandbox.exits(0, &format!("{advised} --quiet")).stderr, "");
    assert!((sandbox.open("next.h5").field("phi")[0] - 0.0148954772723145).abs() < 1e-13);
    sandbox
        .exits(2, "--initial first.h5:/fields/phi")
        .mentions(&["the file alone"]);
}

#[test]
fn a_checkpoint_newer_than_the_snapshot_is_taken() {
    let sandbox = Sandbox::new();
    let long = "--backend cpu --t-end 1e6 --snapshot-every 1e6 --max-wall-time 0.2s";
    sandbox.exits(3, &format!("{long} -o stopped.h5"));
    let (run, printed) = start(&sandbox, "--initial stopped.h5 --quiet");
    assert_eq!(printed.stderr, "");
    let reached = &sandbox.exits(0, "info stopped.h5 --json").json()["t"];
    let straight = sandbox.run(&format!("--backend cpu --t-end {reached}"));
    assert_eq!(run.field("phi"), straight.field("phi"));
}

#[test]
fn values_are_read_as_they_are_typed() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("c.toml"), "grid = 8 8 8\nlength = 4 4 4\n").unwrap();
    let typed = "--config c.toml --mass 10^-6 --lambda 'sqrt(4)' --max-wall-time 1-00:00:00";
    let printed = sandbox.exits(0, &format!("{typed} --backend cpu --dry-run"));
    let config: toml::Table = printed.stdout.parse().unwrap();
    assert_eq!(config["grid"], vec![8; 3].into());
    assert_eq!(config["length"], vec![4.0; 3].into());
    assert_eq!(config["mass_squared"], (1e-6 * 1e-6).into());
    assert_eq!(config["lambda"], 2.0.into());
    assert_eq!(config["max_wall_time"], "1d".into());

    let sweep = "sweep --backend cpu --noise vacuum --seed 1..10 --dry-run --json";
    let runs = sandbox.exits(0, sweep).json();
    let seeds = runs
        .as_object()
        .unwrap()
        .values()
        .map(|run| run["seed"].as_u64().unwrap());
    assert!(seeds.eq(1..=10));
}

#[test]
fn another_code_s_name_for_a_setting_suggests_ours() {
    let sandbox = Sandbox::new();
    for (name, key) in [
        ("N", "grid"),
        ("nx", "grid"),
        ("L", "length"),
        ("box_dim", "length"),
        ("H", "hubble"),
        ("m", "mass"),
        ("tMax", "t_end"),
        ("kCutOff", "noise_cutoff"),
    ] {
        fs::write(sandbox.path("c.toml"), format!("{name} = 16")).unwrap();
        let refused = |arguments: &str, shown: String| {
            sandbox
                .exits(2, arguments)
                .mentions(&[&format!("Did you mean `{shown}`?")]);
        };
        refused("--config c.toml", key.into());
        for arguments in [format!("--{name} 16"), format!("sweep -{name} 16")] {
            refused(&arguments, format!("--{}", key.replace('_', "-")));
        }
    }
    sandbox.exits(2, "--grid 8 8 8").mentions(&["8x8x8"]);
}
