//! The flags and config keys of fields, potentials and constants.

use std::fs;

use super::{LATTICE, MODEL, state, two_fields};
use crate::support::Sandbox;

fn resolved(sandbox: &Sandbox, flags: &str) -> serde_json::Value {
    let printed = sandbox.exits(
        0,
        &format!("{flags} --backend cpu --dry-run --json --quiet"),
    );
    assert!(!printed.stderr.contains("warning"), "{}", printed.stderr);
    printed.json()["config"].clone()
}

#[test]
fn every_way_to_write_the_tables_means_the_same() {
    let sandbox = Sandbox::new();
    let flags = "--fields a,χ --potential 'g*a^2*χ^2 + m*a^2' --set g=0.5 --set m=2 --value a=1 --value 'χ=max(x, 1 - x)' --velocity a=-1";
    let expected = resolved(&sandbox, flags);
    let packed = "--fields a --fields χ --potential 'g*a^2*χ^2 + m*a^2' --set 'm=sqrt(4), g = 1/2' --value 'a=1,χ=max(x, 1 - x)' --velocity a=-1";
    assert_eq!(resolved(&sandbox, packed), expected);
    for tables in [
        "set = { g = 0.5, m = 2 }\nvalue = { a = 1, 'χ' = 'max(x, 1 - x)' }\nvelocity = { a = -1 }",
        "set = { g = 1/2, m = 2, } # bare\nvalue = { a = 1, χ = max(x, 1 - x) }\nvelocity = {\n  a = -1\n}",
        "[set]\nm = 2\ng = 1/2\n\n[ value ] # start\na = 1\nχ = \"\"\"\nmax(x, 1 - x)\n\"\"\"\n[velocity]\r\n\"a\" = -1",
        "set.g = 0.5\nset.m = 2\nvalue = ['a=1', 'χ=max(x, 1 - x)']\nvelocity = 'a=-1'",
    ] {
        let text = format!("fields = ['a', 'χ']\npotential = 'g*a^2*χ^2 + m*a^2'\n{tables}");
        fs::write(sandbox.path("run.toml"), text).unwrap();
        assert_eq!(
            resolved(&sandbox, "--config run.toml"),
            expected,
            "{tables}"
        );
    }
    let merged = resolved(&sandbox, "--config run.toml --set g=7 --value a=3");
    assert_eq!(merged["set"], serde_json::json!({ "g": 7.0, "m": 2.0 }));
    assert_eq!(
        merged["value"],
        serde_json::json!({ "a": "3", "χ": "max(x, 1 - x)" })
    );
}

#[test]
fn constants_serve_every_formula_and_each_other() {
    let sandbox = Sandbox::new();
    let flags = "--set A=-2*k --set k=3 --set dt=0.25 --set gamma=gamma_0 --set gamma_0=4 --potential 'gamma*phi^2' --phi 'A^2' --psi 'gamma(gamma)' --length 2*pi/k --dt dt --t-end 0";
    assert_eq!(
        resolved(&sandbox, flags)["length"][0],
        std::f64::consts::TAU / 3.0
    );
    let run = sandbox.run(flags);
    assert_eq!(run.field("phi")[0], 36.0);
    assert!((run.field("psi")[0] - 6.0).abs() < 1e-14);
    let unused = sandbox.exits(0, "--set g=1 --set G=2 --phi g --t-end 0 --backend cpu");
    unused.mentions(&["--set G=2 has no effect"]);
    assert!(!unused.stderr.contains("g=1 has"));
}

#[test]
fn the_stored_config_repeats_the_run() {
    let sandbox = Sandbox::new();
    let flags = two_fields(
        "--set g=1/3/λ --set λ=0.7 --noise vacuum --noise-fields χ --t-end 0.05 -o first.h5",
    );
    sandbox.exits(0, &flags);
    let stored = sandbox.exits(0, "info first.h5 --toml").stdout;
    assert!(stored.parse::<toml::Table>().is_ok(), "{stored}");
    fs::write(sandbox.path("again.toml"), stored).unwrap();
    assert_eq!(
        state(&sandbox.run("--config again.toml")),
        state(&sandbox.open("first.h5"))
    );
}

#[test]
fn a_formula_takes_the_place_of_the_terms_in_a_config() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("run.toml"), "p = 6\nmass = 2\namplitude = 3").unwrap();
    let config = resolved(&sandbox, "--config run.toml --potential phi^2");
    assert!(config["p"] == "none" && config["amplitude"] == 3.0);
    sandbox.exits(0, &format!("{MODEL} --set g=1 {LATTICE} --t-end 0"));
    assert!(sandbox.path("kgds-form2-2fields-H0.5-8x6.h5").exists());
}

#[test]
fn what_cannot_be_meant_is_refused_with_the_remedy() {
    let sandbox = Sandbox::new();
    #[rustfmt::skip]
    let cases = [
        ("--fields a", "--potential 'a^2/2'"),
        ("--potential phi^2 --form 3c", "use --form 1 or --form 2"),
        ("--potential phi^2 --mass 2", "--mass 2: has no effect beside --potential"),
        ("--potential phi^2 --term 1:3", "beside --potential"),
        ("--potential ''", "is empty"),
        ("--potential phi*chi", "--set chi=..."),
        ("--potential 1 --fields a,b,c,d,f,g,h,i,j", "at most 8"),
        ("--potential 1 --fields a,b,a", "`a` is there twice"),
        ("--potential 1 --fields a,,b", "a name is missing"),
        ("--potential 1 --fields x", "`x` already has a value"),
        ("--potential 1 --fields sin", "is a function"),
        ("--potential 1 --fields 2", "is no name"),
        ("--potential 1 --fields '<a/b>'", "is no name"),
        ("--potential 1 --fields t", "two datasets called `t`"),
        ("--potential 1 --fields record", "two datasets called `record`"),
        ("--potential 1 --fields a_momentum,a", "two datasets called `a_momentum`"),
        ("--potential 1 --fields a --value b=1", "no field `b`; the run has a"),
        ("--potential 1 --fields a --phi 1", "--value a=..."),
        ("--potential 1 --fields a --amplitude 1", "--value"),
        ("--potential 1 --fields X,Y --value Y=X", "`X` is a field"),
        ("--potential 1 --fields a --velocity a=1/0", "velocity of a is inf"),
        ("--potential 1 --fields a --set a=1", "that is a field"),
        ("--potential 1 --fields a --noise-fields a", "--noise"),
        ("--noise vacuum --noise-fields chi", "no field `chi`"),
        ("--value psi=1", "--velocity"),
        ("--value phi=1 --phi 2", "set the same thing"),
        ("--value 1", "expected a name"),
        ("--value 'x<=1'", "expected a name"),
        ("--set g=1 --set g=2", "already set by --set g=1"),
        ("--set g=1,2", "comma"),
        ("--set g=", "expected a number"),
        ("--set g=x", "must be a constant"),
        ("--set g=h --set h=g", "defined by itself"),
        ("--set pi=3", "already has a value"),
        ("--set hubble=1", "Give --hubble"),
        ("--potential 'log(phi)'", "the log of a negative number"),
        ("--potential 'abs(phi)^1.5' --phi 0 --noise vacuum", "no finite second derivative"),
    ];
    for (flags, remedy) in cases {
        let flags = format!("{flags} --t-end 0.001 --backend cpu -o run.h5");
        sandbox.exits(2, &flags).mentions(&[remedy]);
    }
    #[rustfmt::skip]
    let files = [
        ("[set]\ng = 1\nt_end = 5", "line 3: set.t_end = 5"),
        ("[value]\nphi = 1\ndt = 5", "above every [section]"),
        ("set = { g = 1 }\n[set]\ng = 2", "already set"),
        ("set = { g = [1, 2] }", "`kgds-gpu sweep`"),
        ("set = { g = { a = 1 } }", "expected a number"),
        ("dt = { g = 1 }", "expected a number"),
        ("potential = 'phi^2'\np = 3", "beside --potential"),
        ("potential = '1'\nfields = []", "a name is missing"),
    ];
    for (text, remedy) in files {
        fs::write(sandbox.path("run.toml"), text).unwrap();
        sandbox
            .exits(2, "--config run.toml --backend cpu -o run.h5")
            .mentions(&[remedy]);
    }
    assert!(!sandbox.path("run.h5").exists());
}

#[test]
fn a_step_is_judged_by_the_curvatures_that_the_fields_meet() {
    let sandbox = Sandbox::new();
    let warnings = |flags: &str| {
        let output = sandbox
            .command(&format!(
                "{flags} --grid 16 --length 20x1x1 --stepper implicit --dt 0.05 --t-end 2 --backend cpu"
            ))
            .output()
            .unwrap();
        assert!(output.status.success(), "{flags}");
        String::from_utf8([output.stderr, output.stdout].concat()).unwrap()
    };
    let coupled = format!("{MODEL} --set g=900 --value phi=1");
    for (flags, cause) in [
        (format!("{coupled} --value χ=1e-6"), "too long"),
        ("--potential '200*phi^2' --phi 1".into(), "too long"),
        ("--potential 'phi^4' --psi 100".into(), "too long"),
        (
            "--potential '60*(phi^2 - 1)^2' --phi 0.01".into(),
            "too long",
        ),
    ] {
        assert!(warnings(&flags).contains(cause), "{flags}");
    }
    let wave = "2*pi*x/Lx";
    for flags in [
        // The heavy field stays 0.
        coupled,
        format!("--potential 'abs(phi)^1.8' --phi 'cos({wave}) + 1e-9'"),
        format!(
            "--fields a,b --potential '(a^2 + b^2)^6/50 - log(a^2 + b^2)/8' --value 'a=cos({wave})' --value 'b=sin({wave})'"
        ),
        "--potential 'exp(-phi)' --phi 0 --psi 3".into(),
        format!(
            "{MODEL} --set g=1 --value 'phi=cos({wave})' --noise power-law --noise-amplitude 1e-3 --noise-fields χ"
        ),
        format!("{MODEL} --set g=1 --value 'phi=cos({wave})' --velocity 'χ=cos(8*{wave})'"),
    ] {
        let printed = warnings(&flags);
        assert!(
            !printed.contains("warning") && !printed.contains("vibrations"),
            "{printed}"
        );
    }
}
