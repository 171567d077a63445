//! Config files and flags, as people write and save them.

use std::fs;

use crate::support::{Printed, Sandbox, bits, expect_status, random_values};

const CLEAN: &str =
    "# A test\nform = 2\np = 6\ngrid = \"8x8x8\"\ndt = 0.001\nt_end = 0.5\nlambda = -1\n";

fn resolved(sandbox: &Sandbox, arguments: &str) -> toml::Table {
    let printed = sandbox.exits(0, &format!("--dry-run --backend cpu {arguments}"));
    printed.stdout.parse().unwrap()
}

fn resolved_file(bytes: impl AsRef<[u8]>, flags: &str) -> toml::Table {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("c.toml"), bytes).unwrap();
    resolved(&sandbox, &format!("--config c.toml {flags}"))
}

#[track_caller]
fn refused_file(bytes: impl AsRef<[u8]>) -> Printed {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("c.toml"), bytes).unwrap();
    sandbox.exits(2, "--config c.toml")
}

#[test]
fn a_clean_file_sets_what_it_says() {
    let config = resolved_file(CLEAN, "");
    assert_eq!(config["p"], 6.into());
    assert_eq!(config["grid"], vec![8, 8, 8].into());
    assert_eq!(config["t_end"], 0.5.into());
    assert_eq!(config["lambda"], (-1.0).into());
}

#[test]
fn encodings_and_line_ends_do_not_matter() {
    let text = CLEAN.replace('x', "×").replace("A test", "Größe");
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let files: [Vec<u8>; 5] = [
        marked.clone().into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        text.replace('\n', "\r").into(),
        text.trim_end().replace(" = ", "\t=\u{a0}").into(),
    ];
    let clean = resolved_file(CLEAN, "");
    for file in files {
        assert_eq!(resolved_file(&file, ""), clean, "{file:?}");
    }
    let utf32 = marked.chars().flat_map(|c| u32::from(c).to_le_bytes());
    let latin1 = text.chars().map(|c| c as u8);
    for file in [
        utf16(&text, u16::to_le_bytes),
        utf32.collect(),
        latin1.collect(),
    ] {
        let sandbox = Sandbox::new();
        fs::write(sandbox.path("c.toml"), file).unwrap();
        sandbox.exits(2, "--config c.toml").mentions(&["UTF-8"]);
    }
}

#[test]
fn spellings_of_keys_and_values_do_not_matter() {
    let respellings: [(&str, &[&str]); 6] = [
        (
            "form = 2",
            &["FORM = \"ii\"", "form = II", "Form = 2.0", "form = “2”"],
        ),
        (
            "p = 6",
            &["p = 6.0", "p = '6'", "\"p\"=+6 # six", "  P = 6e0"],
        ),
        (
            "dt = 0.001",
            &[
                "dt = 1e-3",
                "dt = 1/1000",
                "dt = \"1 / 1_000\"",
                "dt = .001",
                "dt = 1D-3",
            ],
        ),
        ("t_end = 0.5", &["t-end = 0.5", "T_End = 1/2"]),
        ("lambda = -1", &["lambda = −1"]),
        (
            "grid = \"8x8x8\"",
            &[
                "grid = [8, 8, 8]",
                "grid = 8×8×8",
                "grid = 8^3",
                "grid = '8 X 8 X 8'",
                "grid = [\n 8, # x\n 8.0,\n \"8\",\n]",
                "grid = 8³",
            ],
        ),
    ];
    let clean = resolved_file(CLEAN, "");
    for (line, others) in respellings {
        for other in others {
            assert_eq!(
                resolved_file(CLEAN.replace(line, other), ""),
                clean,
                "{other}"
            );
        }
    }
    let lengths = resolved_file("length = [1/2, 2pi, 3]", "");
    assert_eq!(
        lengths["length"],
        vec![0.5, std::f64::consts::TAU, 3.0].into()
    );
}

#[test]
fn a_doubtful_line_is_named_with_its_cause() {
    for (line, cause) in [
        ("hubble = 0,001", "decimal"),
        ("hubble = \"0,001\"", "decimal"),
        ("length = [0,001]", "decimal"),
        ("hubel = 1", "Did you mean `hubble`?"),
        ("tend = 1", "Did you mean `t_end`?"),
        ("t-end = 2", "already set by t_end = 0.5 (c.toml, line 6)"),
        ("[solver]", "no sections"),
        ("hubble: 1", "key = value"),
        ("hubble =", "missing"),
        ("hubble = nan", "finite"),
        ("hubble = [0, 1]", "sweep"),
        ("length = [1, 2", "array"),
        ("length = 1/2pi", "expected a number"),
        ("seed = 3", "no effect"),
        ("checkpoint_every = 5", "unit"),
        ("output = \"C:\\data\\run.h5\"", "single quotes"),
        ("output = \"runs\\new.h5\"", "single quotes"),
    ] {
        refused_file(format!("{CLEAN}{line}\n")).mentions(&["c.toml, line 8", cause]);
    }
    refused_file(b"output = \"r\xe9sultat.h5\"").mentions(&["line 1", "UTF-8"]);
    refused_file("mass = 2\nmass_squared = 4").mentions(&["line 1", "line 2", "only one"]);
    refused_file(b"\x89HDF\r\n\x1a\n\0").mentions(&["HDF5", "--toml"]);
    Sandbox::new()
        .exits(2, "--config absent.toml")
        .mentions(&["absent.toml"]);
}

#[test]
fn an_empty_file_gets_a_warning() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("c.toml"), "").unwrap();
    sandbox
        .exits(0, "--backend cpu --config c.toml --dry-run")
        .mentions(&["sets nothing"]);
}

#[test]
fn flags_win_over_the_file_and_over_what_they_contradict() {
    let file = "p = 6\nmass_squared = -4\namplitude = 2\nterm = ['1:5']\nadapter = 'none such'\n\
                noise = 'power-law'\nnoise_index = -3\nseed = 5\nsnapshot_stride = 2";
    let flags = "--p 4 --mass 3 --phi 1 --term -2:7 --noise vacuum --snapshot-every never";
    let config = resolved_file(file, flags);
    assert_eq!(config["p"], 4.into());
    assert_eq!(config["mass_squared"], 9.0.into());
    assert_eq!(config["term"], vec!["-2.0:7"].into());
    assert_eq!(config["seed"], 5.into());
    let is_unset = |config: &toml::Table, key: &str| {
        (config.get(key)).is_none_or(|value| matches!(value.as_str(), Some("none" | "auto")))
    };
    for displaced in ["amplitude", "noise_index", "snapshot_stride", "adapter"] {
        assert!(is_unset(&config, displaced), "{displaced}");
    }
    assert!(is_unset(
        &resolved_file("initial = 'absent.h5'", "--psi 1"),
        "initial"
    ));
    assert!(is_unset(
        &resolved_file(file, "--noise none --term none"),
        "seed"
    ));
}

#[test]
fn the_resolved_config_resolves_to_itself() {
    let sandbox = Sandbox::new();
    let mut random = fastrand::Rng::with_seed(4);
    for _ in 0..12 {
        let mut real = || 10f64.powf(-4.0 * random.f64());
        let [dt, t_end, every, mass, length, lambda] = [(); 6].map(|()| real());
        let arguments = format!(
            "--dt {dt} --t-end {} --series-every {every} --spectrum-every {every} --mass {mass} --length {length}x2x1e-9 \
             --term -{lambda}:9 --cosine {lambda} --cosine-scale 1/3 --phi -x^2 --boundary periodic --noise power-law --noise-cutoff 7e4 \
             --seed {} --tolerance 1e-300 --time-order 4 --threads 1 --checkpoint-every 1m0.25s --max-wall-time 23:30:00",
            1e3 * t_end,
            random.u64(..)
        );
        let first = sandbox.exits(0, &format!("--dry-run --backend cpu {arguments}"));
        fs::write(sandbox.path("again.toml"), &first.stdout).unwrap();
        let again = sandbox.exits(0, "--dry-run --config again.toml");
        assert_eq!(again.stdout, first.stdout);
        assert!(!again.stderr.contains("rounded up"), "{}", again.stderr);
        let config: toml::Table = first.stdout.parse().unwrap();
        assert_eq!(config["mass_squared"], (mass * mass).into());
        assert_eq!(config["checkpoint_every"], "60.25s".into());
        assert_eq!(config["max_wall_time"], "1410m".into());
    }
}

#[test]
fn a_formula_of_many_lines_is_stored_on_one() {
    let sandbox = Sandbox::new();
    let formula = format!("1{}+ 2", "\n".repeat(300));
    sandbox.exits(
        0,
        &format!("--backend cpu --t-end 0 --phi '{formula}' -o run.h5"),
    );
    assert_eq!(
        sandbox.exits(0, "info run.h5 --json").json()["config"]["phi"],
        formula
    );
}

#[cfg(unix)]
#[test]
fn a_piped_config_names_paths_from_the_current_folder() {
    use std::io::Write;

    let sandbox = Sandbox::new();
    let (reader, mut writer) = std::io::pipe().unwrap();
    writer
        .write_all(b"t_end = 0.002\noutput = 'piped.h5'")
        .unwrap();
    drop(writer);
    expect_status(
        0,
        sandbox
            .command("--backend cpu --config /dev/stdin")
            .stdin(reader),
    );
    assert_eq!(sandbox.open("piped.h5").last("step"), 2.0);
}

#[test]
fn paths_follow_the_file_and_the_stored_config_repeats_the_run_from_any_folder() {
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("моя папка")).unwrap();
    let [phi, psi] = [1, 2].map(|seed| random_values(seed, 60, 1.0));
    sandbox.write_initial("моя папка/初期 値.h5", [5, 4, 3], &phi, &psi);
    let text = "initial = \"初期 値.h5\"\noutput = \"it's done.h5\"\nforce = true\nbackend = 'cpu'\n\
                hubble = 1/3\nmass = 0.1\ndt = 0.003\nt_end = 0.1\nnoise = 'vacuum'\njson = true";
    fs::write(sandbox.path("моя папка/c.toml"), text).unwrap();
    let summary = sandbox.exits(0, "--config 'моя папка/c.toml'").json();
    assert_eq!(summary["steps"], 34);
    let original = sandbox.open("моя папка/it's done.h5");

    let elsewhere = Sandbox::new();
    let stored = expect_status(0, sandbox.command("info --toml").arg(&original.path));
    fs::write(elsewhere.path("stored.toml"), stored.stdout).unwrap();
    let repeat = elsewhere.run("--config stored.toml");
    for dataset in ["fields/phi", "fields/psi", "series/hamiltonian_modified"] {
        assert_eq!(
            bits(&repeat.values(dataset)),
            bits(&original.values(dataset))
        );
    }
}

#[test]
fn an_initial_file_sets_the_lattice_and_is_never_replaced() {
    let sandbox = Sandbox::new();
    sandbox.exits(
        0,
        "--backend cpu --grid 6x4 --length 2x3 --t-end 0 -o first.h5",
    );
    let config = resolved(&sandbox, "--initial first.h5");
    assert_eq!(config["grid"], vec![6, 4, 1].into());
    assert_eq!(config["length"], vec![2.0, 3.0, 1.0].into());
    assert_eq!(
        resolved(&sandbox, "--initial first.h5 --length 5")["length"],
        vec![5.0, 5.0, 1.0].into()
    );
    sandbox
        .exits(2, "--initial first.h5 --grid 4x6")
        .mentions(&["4x6", "6x4x1"]);
    sandbox
        .exits(2, "--initial first.h5 -o ./first.h5 --force")
        .mentions(&["both an input and the output"]);
}

#[test]
fn default_cadences_are_round_and_within_their_budgets() {
    let sandbox = Sandbox::new();
    for (arguments, series, snapshots) in [
        ("", 1.0, 20.0),
        ("--t-end 0.05", 0.001, 0.001),
        ("--t-end 30 --dt 0.003", 0.03, 0.6),
        // A snapshot takes 256 MiB, so there is room for four.
        ("--t-end 10 --grid 256^3", 0.01, 5.0),
        ("--t-end 10 --grid 256^3 --snapshot-stride 4", 0.01, 0.2),
        ("--t-end 10 --grid 1024^3", 0.01, 10.0),
    ] {
        let planned = sandbox.exits(0, &format!("--dry-run --backend cpu {arguments}"));
        planned.mentions(&[
            &format!("a row every {series},"),
            &format!("every {snapshots}\n"),
        ]);
    }
}
