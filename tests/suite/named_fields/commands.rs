//! Named fields in the commands that build on runs.

use std::fs;

use super::{LATTICE, state, two_fields};
use crate::support::{Sandbox, relative_difference};

#[test]
fn a_branch_may_change_the_potential_and_its_constants() {
    let sandbox = Sandbox::new();
    let flags = "--set g=3*h --set h=1 --set v=2 --velocity phi=v";
    sandbox.exits(
        0,
        &two_fields(&format!("{flags} --t-end 0.05 -o parent.h5")),
    );
    let branch = |changes: &str| sandbox.run(&format!("branch parent.h5 --t-end 0.1 {changes}"));
    let whole = sandbox.run(&two_fields(&format!("{flags} --t-end 0.1")));
    assert_eq!(state(&branch("")), state(&whole));

    let stronger = state(&branch("--set h=2"));
    assert_ne!(stronger, state(&whole));
    assert_eq!(
        stronger,
        state(&branch("--potential 'phi^4/4 + 6*phi^2*χ^2/2'"))
    );

    let finer = branch("--grid 16x6");
    let first: Vec<_> = finer.values("fields/χ")[..96]
        .iter()
        .copied()
        .step_by(2)
        .collect();
    assert!(relative_difference(&first, &sandbox.open("parent.h5").field("χ")) < 1e-14);

    for (command, refusal) in [
        ("branch parent.h5 --set v=3", "--set v=3: has no effect"),
        (
            "branch parent.h5 --fields χ,phi",
            "keeps its parent's fields",
        ),
        ("branch parent.h5 --value χ=1", "no initial data"),
        ("branch parent.h5 --lambda 2", "beside --potential"),
        ("resume parent.h5 --set h=2", "`kgds-gpu branch`"),
    ] {
        sandbox.exits(2, command).mentions(&[refusal]);
    }
    let config = sandbox.exits(0, "info parent.h5 --toml").stdout;
    fs::write(sandbox.path("parent.toml"), config).unwrap();
    assert_eq!(state(&branch("--config parent.toml")), state(&whole));

    sandbox.exits(0, "--t-end 0.01 --backend cpu -o paper.h5");
    let [same, formula] = ["", "--potential 'phi^2/2 + phi^4/4'"].map(|changes| {
        sandbox
            .run(&format!("branch paper.h5 --t-end 0.02 {changes}"))
            .field("psi")
    });
    assert!(relative_difference(&formula, &same) < 1e-12);
}

#[test]
fn a_sweep_takes_a_list_for_each_name() {
    let sandbox = Sandbox::new();
    let flags = |lists: &str| two_fields(&format!("{lists} --t-end 0.03"));
    let lists = "--set g=1,2 --velocity 'phi=-max(0, 1),0'";
    sandbox.exits(0, &format!("sweep {} -o runs", flags(lists)));
    let single = sandbox.run(&flags("--set g=2 --velocity phi=0"));
    assert_eq!(
        state(&sandbox.open("runs/g2_velocity-phi2.h5")),
        state(&single)
    );
    let table = fs::read_to_string(sandbox.path("runs/summary.csv")).unwrap();
    assert!(
        table.contains(",potential,set.g,") && table.contains(",-1.0,0.5,"),
        "{table}"
    );

    fs::write(
        sandbox.path("more.toml"),
        "[set]\ng = [1, 2, 3]\n[velocity]\nphi = ['-max(0, 1)', 0]",
    )
    .unwrap();
    let extended = sandbox.exits(
        0,
        &format!("sweep {} -o runs --json", flags("--config more.toml")),
    );
    extended.mentions(&["2 new", "4 complete"]);
    assert_eq!(extended.json()["runs"][5]["set.g"], 3.0);
    sandbox
        .exits(2, &format!("sweep {} -o runs", flags("--set g=4..5")))
        .mentions(&["other settings"]);
}

#[test]
fn converge_judges_by_the_worst_field() {
    // The first field stays 0, and shows no error.
    let flags = format!(
        "converge --fields a,b --potential 'm*b^2 + a^4' --set m=9 --value b=1 {LATTICE} --json"
    );
    let study = Sandbox::new().exits(0, &flags).json();
    assert!((study["order"].as_f64().unwrap() - 4.0).abs() < 0.1);
}

#[test]
fn compare_and_info_go_by_names() {
    let sandbox = Sandbox::new();
    let run = |name, flags| {
        sandbox.exits(
            0,
            &format!("{flags} {LATTICE} --stepper implicit --t-end 0.05 -o {name}.h5"),
        )
    };
    run("plain", "--phi 1 --lambda 0");
    run(
        "named",
        "--fields psi,phi --potential 'm*phi^2/2' --set m=1 --value phi=1 --value psi=7",
    );
    let printed = sandbox.exits(0, "compare plain.h5 named.h5 --json");
    printed.mentions(&["only one of the runs has them: psi"]);
    let comparison = printed.json();
    assert_eq!(comparison["identical"], false);
    assert_eq!(comparison["fields"][1]["name"], "psi");
    assert!(comparison["fields"][1]["relative"].as_f64().unwrap() < 1e-13);
    assert!(comparison["settings"].to_string().contains("set.m"));

    let header = |name| {
        sandbox
            .exits(0, &format!("info {name}.h5 --csv"))
            .stdout
            .lines()
            .next()
            .unwrap()
            .to_owned()
    };
    let named = header("plain")
        .replace(",phi_std", "")
        .replace("phi_", "psi_")
        + ",phi_mean,phi_rms,phi_min,phi_max,psi_kinetic,psi_gradient,phi_kinetic,phi_gradient"
        + ",psi_std,phi_std";
    assert_eq!(header("named"), named);
    let described = sandbox.exits(0, "info named.h5").stdout;
    assert!(
        described.contains("fields = psi,phi, potential = m*phi^2/2, m = 1"),
        "{described}"
    );
}

#[test]
fn plots_show_every_field_or_those_chosen() {
    let sandbox = Sandbox::new();
    for g in [1, 2] {
        sandbox.exits(
            0,
            &two_fields(&format!(
                "--set g={g} --t-end 0.05 --spectrum-every 0.05 -o g{g}.h5"
            )),
        );
    }
    let text = |flags: &str| -> String {
        sandbox.exits(0, &format!("plot {flags} -o picture.svg --force"));
        let svg = fs::read_to_string(sandbox.path("picture.svg")).unwrap();
        let document = roxmltree::Document::parse(&svg).unwrap();
        let texts = document.descendants().filter(|node| node.is_text());
        texts.filter_map(|node| node.text()).collect()
    };
    let overview = text("g1.h5");
    for phrase in [
        "Sizes of the fields",
        "Power spectrum of χ",
        "Slice of phi",
        "Slice of χ",
        "g*phi^2*χ^2/2, g = 1",
    ] {
        assert!(overview.contains(phrase), "{phrase} in {overview}");
    }
    let chosen = text("g1.h5 g2.h5 --kind profile,statistics --field χ_momentum");
    assert!(
        chosen.contains("momentum of χ") && chosen.contains("g = 2") && !chosen.contains("phi"),
        "{chosen}"
    );
    sandbox
        .exits(2, "plot g1.h5 --field psi")
        .mentions(&["phi, phi_momentum, χ, χ_momentum"]);

    sandbox.exits(
        0,
        &format!("--fields a --potential a^2 {LATTICE} --t-end 0.05 -o other.h5"),
    );
    assert!(text("g1.h5 other.h5").contains("Energy"));
    sandbox
        .exits(2, "plot g1.h5 other.h5 --kind slice")
        .mentions(&["no field in common"]);
}
