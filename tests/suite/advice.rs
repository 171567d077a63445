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
        let printed = sandbox.exits(
            1,
            "sweep --lambda -1 --phi 4,5,0 --grid 1 --dt 0.001 --json -o s",
        );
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
    assert!(table.lines().next().unwrap().contains(",failed_at,"));
    assert!(table.lines().nth(2).unwrap().contains(",0.373,"), "{table}");

    let stalled = sandbox.exits(
        1,
        "--t-end 0.01 --max-iterations 1 --backend cpu -o stalled.h5",
    );
    stalled.mentions(&["resume` and a larger --max-iterations"]);
    sandbox.exits(0, "resume stalled.h5 --max-iterations 99");
    assert!(sandbox.exits(0, "info stalled.h5 --json").json()["failed_at"].is_null());
}
