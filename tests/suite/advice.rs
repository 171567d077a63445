//! What the program tells a user who has gone wrong must lead to the run that was meant.

use crate::support::Sandbox;

#[test]
fn a_typeset_divisor_is_refused_in_any_setting() {
    let sandbox = Sandbox::new();
    std::fs::write(sandbox.path("c.toml"), "mass = '1/2·10^3'").unwrap();
    for flags in [
        "--potential '(phi/2.4×10³)²/2'",
        "--phi 'x/3 × 10⁻²'",
        "--set M=1/2.4×10^18 --potential M*phi",
        "--config c.toml",
        "sweep --dt 1,1/5×10² -o s",
    ] {
        sandbox.exits(2, flags).mentions(&["Put in brackets"]);
    }
    let run = sandbox.run("--potential '(phi/(2.4×10³))²/2' --phi 2400 --grid 1 --t-end 0");
    assert!((run.last("potential") - 0.5).abs() < 1e-15);
}

#[test]
fn mathematica_is_read_in_any_setting() {
    let sandbox = Sandbox::new();
    let run = sandbox.run(
        "--potential '(1 - E^(-Sqrt[g] phi))^2' --set 'g=Max[2/3, 1.*^-3]' --phi '7 Cos[0] Power[10, -1]' --grid 1 --t-end 0",
    );
    assert!((run.last("potential") - 0.189_528_8).abs() < 1e-7);
    let as_a_factor = "--potential E*phi^2 --dry-run";
    sandbox.exits(2, as_a_factor).mentions(&["Euler"]);
    sandbox.exits(0, &format!("{as_a_factor} --set E=2"));
}

#[test]
fn no_tip_leads_to_another_run() {
    let sandbox = Sandbox::new();
    std::fs::write(sandbox.path("g.toml"), "zeta = 1").unwrap();
    std::fs::write(
        sandbox.path("profile.txt"),
        "# r phi\n0 1\n0.5 0.8\n1 0.1\n",
    )
    .unwrap();
    sandbox.write_initial("data.h5", [4, 1, 1], &[0.0; 4], &[0.0; 4]);
    for (flags, right, wrong) in [
        (
            "--expansion friedmann --potential t*phi^2",
            "prescribed --expansion",
            "is not known",
        ),
        (
            "--expansion friedmann --potential H^2*phi^2",
            "--xi for a term in R",
            "is not known",
        ),
        ("--xi 0.1", "expected a name", "--phi"),
        ("--pressure 1", "unexpected argument", "tip"),
        ("branch run.h5 --viscosity 1", "unexpected argument", "tip"),
        ("--config g.toml", "unknown key", "Did you mean"),
        ("--lamda 1", "`--lambda`", "--mass"),
        ("--alpha 2 --potential alpha*phi", "--set alpha=", "--clock"),
        ("--kind gw", "kgds-gpu plot", "Did you mean"),
        ("--initial profile.txt", "np.interp", "loadtxt"),
        (
            "--initial data.h5 --grid 8",
            "branch RUN --grid 8x1x1",
            "Leave",
        ),
    ] {
        let said = sandbox.exits(2, flags).stderr;
        assert!(said.contains(right) && !said.contains(wrong), "{said}");
    }
    sandbox.exits(0, "--initial data.h5 --t-end 0 -o start.h5");
    sandbox.exits(0, "branch start.h5 --grid 8x1x1 --t-end 0.01");
}

#[test]
fn a_run_that_blew_up_has_its_time_and_is_not_told_to_resume() {
    let sandbox = Sandbox::new();
    // The second time the sweep takes the runs up again.
    for _ in 0..2 {
        let printed = sandbox.exits(1, "sweep --lambda -1 --phi 4,5,0 --grid 1 --json -o s");
        assert!(
            !printed.stderr.contains("kgds-gpu resume"),
            "{}",
            printed.stderr
        );
        let times = [0, 1, 2].map(|run| printed.json()["runs"][run]["failed_at"].as_f64());
        assert_eq!(times, [Some(470.0 * 0.001), Some(373.0 * 0.001), None]);
    }
    let info = sandbox.exits(0, "info s/phi5.h5 --json").json();
    assert_eq!(info["failed_at"], 373.0 * 0.001);
    let table = std::fs::read_to_string(sandbox.path("s/summary.csv")).unwrap();
    assert!(table.lines().next().unwrap().ends_with(",failed_at"));
    assert!(table.lines().nth(2).unwrap().ends_with(",0.373"), "{table}");

    let stalled = sandbox.exits(
        1,
        "--t-end 0.01 --max-iterations 1 --backend cpu -o stalled.h5",
    );
    stalled.mentions(&["resume` and a larger --max-iterations"]);
    sandbox.exits(0, "resume stalled.h5 --max-iterations 99");
    assert!(sandbox.exits(0, "info stalled.h5 --json").json()["failed_at"].is_null());
}

#[test]
fn a_step_that_will_grow_long_is_told_of_beforehand_with_what_a_shorter_buys() {
    let sandbox = Sandbox::new();
    let era = "--expansion power-law --hubble 0.2 --clock conformal --dt 0.05 --backend cpu";
    let walls = format!(
        "{era} --potential '0.5*(phi^2-1)^2/4' --phi 0 --noise power-law --noise-amplitude 0.3 \
        --noise-cutoff 1.5 --grid 24^3 --length 12.5 --stepper pointwise"
    );
    let advice = ["by t = 20", "5% off", "5 times the steps", "--dt 0.01"];
    sandbox.exits(0, &format!("{walls} --t-end 1 -o early.h5"));
    for command in [
        format!("{walls} --t-end 20 --dry-run"),
        format!("{walls} --t-end 20 --dry-run").replace("24^3 --length 12.5", "512^3 --length 270"),
        format!("sweep {walls} --t-end 20 --seed 1,2 --dry-run"),
        "branch early.h5 --t-end 20 --dry-run".into(),
    ] {
        sandbox.exits(0, &command).mentions(&advice);
    }
    let printed = sandbox.exits(0, &format!("{walls} --t-end 20"));
    printed.mentions(&advice);
    assert!(!printed.stderr.contains("warning"), "{}", printed.stderr);
    assert!(
        advice.iter().all(|words| printed.stdout.contains(words)),
        "{}",
        printed.stdout
    );

    // A quartic field keeps its frequency in conformal time.
    let quartic = sandbox.exits(
        0,
        &format!("{era} --mass 0 --phi 1 --grid 1 --t-end 200 --dry-run"),
    );
    assert!(!quartic.stderr.contains("--dt"), "{}", quartic.stderr);
    (sandbox.exits(0, "--hubble 50 --dt 0.1 --t-end 1 --dry-run"))
        .mentions(&["warning", "too long"]);
}
