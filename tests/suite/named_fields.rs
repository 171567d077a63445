//! Named fields and formulas for the potential, from the flags to the file.

mod commands;
mod settings;

use std::f64::consts::TAU;

use crate::support::{Run, Sandbox, bits, largest, relative_difference};

const MODEL: &str = "--fields phi,χ --potential 'phi^4/4 + g*phi^2*χ^2/2'";
const DATA: &str = "--value 'phi=1 + sin(2*pi*x)/5' --value 'χ=cos(2*pi*y)/3' --velocity χ=0.5";
const LATTICE: &str = "--grid 8x6 --dt 0.01 --hubble 0.5 --backend cpu";
const STATE: [&str; 4] = ["phi", "phi_momentum", "χ", "χ_momentum"];

fn two_fields(more: &str) -> String {
    format!("{MODEL} {DATA} {LATTICE} {more}")
}

fn state(run: &Run) -> [Vec<u64>; 4] {
    STATE.map(|name| bits(&run.field(name)))
}

fn names(run: &Run, group: &str) -> Vec<String> {
    let mut names = run.file().group(group).unwrap().member_names().unwrap();
    names.sort();
    names
}

#[test]
fn each_field_has_its_own_datasets() {
    let sandbox = Sandbox::new();
    let run = sandbox.run(&two_fields("--set g=3 --t-end 0 --spectrum-every 1"));
    assert_eq!(
        names(&run, "fields"),
        [
            "phi",
            "phi_momentum",
            "step",
            "t",
            "x",
            "y",
            "z",
            "χ",
            "χ_momentum"
        ]
    );
    assert_eq!(
        names(&run, "spectra"),
        [
            "counts",
            "density_power",
            "k",
            "k_lattice",
            "phi_occupation",
            "phi_power",
            "step",
            "t",
            "χ_occupation",
            "χ_power"
        ]
    );
    let chi: Vec<_> = (0..48)
        .map(|site| (TAU * f64::from(site / 8) / 6.0).cos() / 3.0)
        .collect();
    assert!(relative_difference(&run.field("χ"), &chi) < 1e-15);
    assert_eq!(run.field("χ_momentum"), [0.5; 48]);
    assert_eq!(run.field("phi_momentum"), [0.0; 48]);
    // A wave of amplitude A on n sites has the gradient energy (A n sin(π/n))².
    let gradient = |amplitude: f64, n: f64| (amplitude * n * (TAU / 2.0 / n).sin()).powi(2);
    for (series, expected) in [
        ("phi_mean", 1.0),
        ("phi_min", 0.8),
        ("phi_max", 1.2),
        ("χ_max", 1.0 / 3.0),
        ("χ_rms", (1.0_f64 / 18.0).sqrt()),
        ("phi_kinetic", 0.0),
        ("χ_kinetic", 0.125),
        ("phi_gradient", gradient(0.2, 8.0)),
        ("χ_gradient", gradient(1.0 / 3.0, 6.0)),
        ("gradient", gradient(0.2, 8.0) + gradient(1.0 / 3.0, 6.0)),
        ("mass", 0.0),
    ] {
        assert!((run.last(series) - expected).abs() < 1e-14, "{series}");
    }
    for (name, mean_square) in [("phi", 1.02), ("χ", 1.0 / 18.0)] {
        let power: f64 = run.values(&format!("spectra/{name}_power")).iter().sum();
        assert!((power - mean_square).abs() < 1e-14, "{name}");
    }
}

#[test]
fn a_run_without_fields_keeps_phi_and_psi() {
    let sandbox = Sandbox::new();
    let run = |flags| {
        sandbox.run(&format!(
            "{flags} --dt 0.001 --stepper implicit --t-end 0.01 --backend cpu"
        ))
    };
    let (plain, by_name) = (
        run("--phi 'sin(2*pi*x)' --psi 2"),
        run("--value 'phi=sin(2*pi*x)' --velocity phi=2"),
    );
    assert_eq!(bits(&by_name.field("psi")), bits(&plain.field("psi")));

    let (built_in, formula) = (run(""), run("--potential 'phi^2/2 + phi^4/4'"));
    assert_eq!(names(&formula, "series"), names(&built_in, "series"));
    assert!(relative_difference(&formula.field("psi"), &built_in.field("psi")) < 1e-12);
    assert_eq!(
        largest(&run("--fields phi --potential phi^2").field("phi")),
        0.0
    );
}

#[test]
fn eight_fields_with_long_names_go_on_from_a_checkpoint_to_the_bit() {
    let sandbox = Sandbox::new();
    let mut fields = ["psi", "φ₁", "X", "k", "gamma", "energy", "A"]
        .map(String::from)
        .to_vec();
    fields.push("𠀀".repeat(48));
    let flags = format!(
        "--fields {} --potential '({})^4' --noise vacuum --noise-amplitude 0.01 {LATTICE} --t-end 0.06 --spectrum-every 0.02 --snapshot-every 1",
        fields.join(","),
        fields.join("+")
    );
    sandbox.exits(0, &format!("{flags} -o whole.h5"));
    sandbox.exits(3, &format!("{flags} --max-wall-time 0.001ms -o parts.h5"));
    assert!(
        sandbox
            .open("parts.h5")
            .file()
            .link_exists("checkpoint/b/φ₁_momentum")
    );
    sandbox.exits(0, "resume parts.h5");
    let comparison = sandbox.exits(0, "compare whole.h5 parts.h5 --json").json();
    assert_eq!(comparison["identical"], true);
    assert_eq!(comparison["fields"].as_array().unwrap().len(), 16);
    let side_file = std::fs::read_to_string(sandbox.path("parts.xdmf")).unwrap();
    assert!(roxmltree::Document::parse(&side_file).is_ok() && side_file.contains("/fields/φ₁/<"));
}

#[test]
fn each_field_has_its_own_noise_and_the_first_keeps_that_of_one_field() {
    let sandbox = Sandbox::new();
    let run = |flags: &str| {
        sandbox.run(&format!(
            "{flags} --noise vacuum --seed 5 {LATTICE} --t-end 0"
        ))
    };
    let all = run("--fields a,b,c --potential '(a^2 + b^2 + c^2)/2'");
    let single = run("--phi 0 --lambda 0");
    assert_eq!(bits(&all.field("a")), bits(&single.field("phi")));
    assert_eq!(bits(&all.field("a_momentum")), bits(&single.field("psi")));
    for (one, other) in [("a", "b"), ("b", "c"), ("a", "c")] {
        assert!(relative_difference(&all.field(one), &all.field(other)) > 0.5);
    }
    let some = run("--fields a,b,c --potential '(a^2 + b^2 + c^2)/2' --noise-fields c");
    assert_eq!(bits(&some.field("c")), bits(&all.field("c")));
    assert_eq!(
        [some.field("a"), some.field("b_momentum")].map(|field| largest(&field)),
        [0.0; 2]
    );
}

#[test]
fn vacuum_noise_takes_each_mass_at_the_means() {
    let flags = format!(
        "{MODEL} --set g=100 --value phi=2 --noise vacuum --noise-cutoff 7 --grid 8 --t-end 0 --spectrum-every 1 --backend cpu"
    );
    let sandbox = Sandbox::new();
    let [massive, massless] =
        ["phi=2", "phi=0"].map(|start| sandbox.run(&flags.replace("phi=2", start)));
    for (name, mass_squared) in [("phi", 12.0), ("χ", 400.0)] {
        let power = |run: &Run| run.values(&format!("spectra/{name}_power"))[1];
        let k = 16.0 * (TAU / 16.0).sin();
        let expected = k / (k * k + mass_squared).sqrt();
        assert!(
            (power(&massive) / power(&massless) / expected - 1.0).abs() < 1e-12,
            "{name}"
        );
    }
}

#[test]
fn initial_files_are_read_by_name() {
    let sandbox = Sandbox::new();
    let rest = "--t-end 0 --backend cpu";
    sandbox.write_initial("data.h5", [3, 1, 1], &[1.0, 2.0, 3.0], &[4.0, 5.0, 6.0]);
    let saved = sandbox.run(&format!(
        "--initial data.h5 --fields psi,phi --potential phi*psi {rest}"
    ));
    assert_eq!(
        [saved.field("psi"), saved.field("phi_momentum")],
        [[4.0, 5.0, 6.0], [0.0; 3]]
    );

    sandbox.exits(0, &two_fields("--set g=3 --t-end 0.1 -o first.h5"));
    let first = sandbox.open("first.h5");
    let turned = sandbox.run(&format!(
        "--initial first.h5 --length 1 --fields χ,phi --potential χ^2 {rest}"
    ));
    assert_eq!(turned.field("χ"), first.field("χ"));
    let velocity: Vec<_> = first
        .field("phi_momentum")
        .iter()
        .map(|psi| psi * (-0.15_f64).exp())
        .collect();
    assert!(relative_difference(&turned.field("phi_momentum"), &velocity) < 1e-15);

    sandbox
        .exits(
            0,
            &format!("--initial first.h5 --length 1 --fields phi --potential phi^2 {rest}"),
        )
        .mentions(&["leaves out χ"]);
    for (file, refusal) in [
        ("first.h5", "no field `psi`, only phi,χ"),
        ("data.h5:/phi", "is one array"),
        ("data.h5 --initial-momentum /psi", "is one array"),
    ] {
        let flags = format!("--initial {file} --fields phi,psi --potential phi*psi {rest}");
        sandbox.exits(2, &flags).mentions(&[refusal]);
    }
}

#[test]
fn the_library_reads_fields_by_name() {
    let sandbox = Sandbox::new();
    let made = sandbox.run(&two_fields("--set g=3 --t-end 0"));
    let run = kgds_gpu::Run::open(&made.path).unwrap();
    assert_eq!(run.field_names(), STATE);
    assert_eq!(run.field("χ_momentum", 0).unwrap(), [0.5; 48]);
    assert_eq!(run.series("χ_kinetic").unwrap(), made.series("χ_kinetic"));
    assert!(run.psi(0).unwrap_err().to_string().contains("phi_momentum"));
}

#[test]
fn limits_and_default_cadences_count_every_field() {
    let sandbox = Sandbox::new();
    let plan = |fields, more| {
        let flags = format!(
            "--fields {fields} --potential a^2 --grid 128^3 --t-end 1 {more} --backend cpu --dry-run --json"
        );
        sandbox.exits(0, &flags).json()
    };
    let [one, four] = ["a", "a,b,c,d"].map(|fields| plan(fields, "--snapshot-every 1"));
    let field_bytes = 8.0 * 128_f64.powi(3);
    let more =
        |key: &str| (four[key].as_f64().unwrap() - one[key].as_f64().unwrap()) / field_bytes / 3.0;
    // Two arrays in each of two snapshots and two checkpoints.
    assert!((more("disk_bytes") - 8.0).abs() < 0.1);
    // Four arrays, and room for the deepest wavefront.
    assert!((4.0..=5.5).contains(&more("host_bytes")));
    let flags = "--fields a,b,c,d --potential a^2 --grid 128^3 --t-end 1 --backend cpu --dry-run";
    sandbox.exits(0, flags).mentions(&["a snapshot every 0.2"]);
}
