//! What a branch reads of its parent's file, and records in its own.

use std::fs;
use std::process::Stdio;
use std::time::Duration;

use super::*;

fn version(run: &Run) -> i64 {
    let attribute = run.file().attr("format_version").unwrap();
    attribute.read_scalar().unwrap()
}

#[test]
fn a_branch_records_where_it_came_from() {
    let sandbox = with_parent(&format!(
        "{WAVE} --t-end 2 --snapshot-every 0.4 --backend cpu"
    ));
    let branch = "branch parent.h5 --dt 0.02 --grid 48 --snapshot-every 0.6 --t-end 3.2";
    let planned = sandbox.exits(0, &format!("{branch} --dry-run --json -o b.h5"));
    assert!(!sandbox.path("b.h5").exists());
    let summary = sandbox.exits(0, &format!("{branch} --json -o b.h5")).json();
    assert_eq!(summary["t"], 3.2);

    let config = &sandbox.exits(0, "info b.h5 --json").json()["config"];
    assert_eq!(config, &planned.json()["config"]);
    assert_eq!(config["from"], 2.0);
    assert_eq!(
        config["origin"],
        serde_json::json!([100, 2.0, 1f64.exp(), 2.0])
    );
    let info = sandbox.exits(0, "info b.h5").stdout;
    for fact in ["parent.h5 at t = 2", "2.71828", "from 32 sites", "60 steps"] {
        assert!(info.contains(fact), "{info}");
    }
    let [parent, run] = ["parent.h5", "b.h5"].map(|name| sandbox.open(name));
    assert_eq!([version(&parent), version(&run)], [4, 4]);

    let side_file = fs::read_to_string(sandbox.path("b.xdmf")).unwrap();
    let times = side_file.split("<Time Value=\"").skip(1);
    let times = times.map(|rest| rest.split('"').next().unwrap().parse().unwrap());
    assert_times(&times.collect::<Vec<_>>(), &[2.0, 2.4, 3.0, 3.2]);
    assert_times(&run.values("fields/t"), &[2.0, 2.4, 3.0, 3.2]);
}

#[test]
fn its_config_repeats_it_with_branch_and_is_refused_elsewhere() {
    let sandbox = with_parent(&format!("{ROUGH} --t-end 0.1 --backend cpu"));
    sandbox.exits(0, "branch parent.h5 --from 0.05 --dt 0.005 --p 5 -o b.h5");
    let config = sandbox.exits(0, "info b.h5 --toml").stdout;
    fs::write(sandbox.path("b.toml"), &config).unwrap();
    let again = sandbox.run("branch parent.h5 --config b.toml");
    assert_same_fields(&again, &sandbox.open("b.h5"));
    assert_eq!(again.series("t")[0], 0.05);
    for command in ["", "sweep -o folder", "converge"] {
        let printed = sandbox.exits(2, &format!("{command} --config b.toml"));
        printed.mentions(&["kgds-gpu branch"]);
    }
    assert!(kgds_gpu::Config::from_toml(&config).is_err());
}

#[test]
fn a_run_without_whole_snapshots_gives_its_checkpoint() {
    for records in ["--snapshot-every never", "--snapshot-stride 2"] {
        let sandbox = with_parent(&format!("{WAVE} --t-end 0.2 {records} --backend cpu"));
        let whole = "--snapshot-every 1 --snapshot-stride 1 --t-end 0.3";
        let straight = sandbox.run(&format!("{WAVE} {whole} --backend cpu"));
        for from in ["", "--from 0.2"] {
            let run = sandbox.run(&format!("branch parent.h5 {from} {whole}"));
            assert_same_fields(&run, &straight);
        }
        let refused = sandbox.exits(2, "branch parent.h5 --from 0.1");
        refused.mentions(&["snapshots", "Use --from 0.2"]);
    }
}

#[test]
fn a_failed_run_gives_its_last_sound_state() {
    let sandbox = Sandbox::new();
    let flags = "--grid 4 --phi 3 --lambda -1 --dt 0.01 --snapshot-every 0.25 --backend cpu";
    sandbox.exits(1, &format!("{flags} --t-end 2 -o parent.h5"));
    let run = sandbox.run("branch parent.h5 --lambda 1");
    assert_eq!([run.series("t")[0], run.last("t")], [0.62, 2.0]);
    assert_eq!(
        run.series("phi_max")[0],
        sandbox.open("parent.h5").field("phi")[0]
    );
}

#[test]
fn a_live_run_and_a_killed_one_give_a_true_state() {
    let sandbox = Sandbox::new();
    let flags = "--grid 24x20 --hubble 1e-6 --series-every 1000 --snapshot-every 1e5 --threads 1 --backend cpu";
    let long = format!("{flags} --t-end 1e5 --checkpoint-every 1ms -o parent.h5");
    let mut child = sandbox
        .command(&long)
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let reached = || {
        let info = sandbox.command("info parent.h5 --json").output().unwrap();
        let info: Option<serde_json::Value> = serde_json::from_slice(&info.stdout).ok();
        info.and_then(|info| info["t"].as_f64()).unwrap_or(0.0)
    };
    while reached() == 0.0 && child.try_wait().unwrap().is_none() {
        std::thread::sleep(Duration::from_millis(10));
    }
    let branch = |name: &str| {
        let arguments = format!("branch parent.h5 --max-wall-time 1ms -o {name}");
        sandbox.command(&arguments).output().unwrap()
    };
    let live = branch("live.h5");
    child.kill().unwrap();
    child.wait().unwrap();
    for (name, output) in [("live.h5", live), ("killed.h5", branch("killed.h5"))] {
        assert_eq!(output.status.code(), Some(3), "{output:?}");
        let run = sandbox.open(name);
        let start = run.series("t")[0];
        assert!(start > 0.0);
        let straight = sandbox.run(&format!("{flags} --t-end {start}"));
        assert_same_fields(&run, &straight);
    }
}
