//! No record is lost, and a file says all that it was made with but not who made it.

use hdf5::types::VarLenUnicode;

use super::{assert_near, assert_refused, write};
use crate::support::{Run, Sandbox, backends, bits};

fn stored_config(run: &Run) -> toml::Table {
    let text: VarLenUnicode = run.file().attr("config").unwrap().read_scalar().unwrap();
    text.parse().unwrap()
}

#[test]
fn an_extended_run_keeps_every_record() {
    let sandbox = Sandbox::new();
    let case = "--grid 8^3 --length 20 --dt 0.05 --noise vacuum --gravitational-waves --snapshot-every 4 \
        --series-every 3";
    sandbox.exits(0, &format!("{case} --t-end 10 -o run.h5"));
    sandbox.exits(0, &format!("sweep {case} --t-end 10 --seed 0,1 -o runs"));
    let first = sandbox.open("run.h5").values("spectra/gw_power");
    for end in [15, 20] {
        let printed = sandbox.exits(0, &format!("resume run.h5 --t-end {end}"));
        assert!(!printed.stderr.contains("warning"));
        sandbox.exits(0, &format!("sweep {case} --t-end {end} --seed 0,1 -o runs"));
    }
    let straight = sandbox.run(&format!("{case} --t-end 20"));
    for run in ["run.h5", "runs/seed0.h5"].map(|name| sandbox.open(name)) {
        assert_eq!(run.values("spectra/t"), [0.0, 10.0, 15.0, 20.0]);
        assert_eq!(
            run.values("fields/t"),
            [0.0, 4.0, 8.0, 10.0, 12.0, 15.0, 16.0, 20.0]
        );
        assert_eq!(
            run.series("t"),
            [0.0, 3.0, 6.0, 9.0, 10.0, 12.0, 15.0, 18.0, 20.0]
        );
        assert!(bits(&run.values("spectra/gw_power")).starts_with(&bits(&first)));
        assert_eq!(bits(&run.field("phi")), bits(&straight.field("phi")));
    }
    let side_file = std::fs::read_to_string(sandbox.path("run.xdmf")).unwrap();
    assert!(side_file.contains("\"1e1\"") && side_file.contains("\"1.5e1\""));
    sandbox.exits(
        0,
        "branch run.h5 --from 10 --gravitational-waves -o branch.h5",
    );
}

#[test]
fn automatic_cadences_follow_a_later_end() {
    let sandbox = Sandbox::new();
    sandbox.exits(0, "--t-end 0.1 -o run.h5");
    let branch = sandbox.run("branch run.h5 --t-end 100");
    sandbox.exits(3, "resume run.h5 --t-end 100 --max-wall-time 0.000001s");
    sandbox.exits(0, "resume run.h5");
    let (extended, straight) = (sandbox.open("run.h5"), sandbox.run("--t-end 100"));
    for group in ["fields/t", "series/t"] {
        let late = |run: &Run| Vec::from_iter(run.values(group).into_iter().filter(|&t| t > 0.11));
        assert_eq!(late(&extended), late(&straight));
        assert_eq!(late(&branch), late(&straight));
    }
    assert_eq!(extended.values("fields/t").len(), 51 + 50);
}

#[test]
fn a_blow_up_keeps_its_last_sound_state() {
    let sandbox = Sandbox::new();
    for (backend, stepper) in backends()
        .into_iter()
        .flat_map(|backend| [(backend, "implicit"), (backend, "explicit")])
    {
        let case = format!(
            "--lambda -1 --amplitude 10 --backend {backend} --stepper {stepper} --dt 0.001"
        );
        let command = format!("{case} --spectrum-every 50 -o run.h5 --force --json");
        let summary = sandbox.exits(1, &command).json();
        let (run, last) = (sandbox.open("run.h5"), summary["t"].as_f64().unwrap());
        assert!((0.18..0.202).contains(&last), "{last}");
        for group in ["series", "fields", "spectra"] {
            assert_eq!(run.values(&format!("{group}/t")), [0.0, last]);
        }
        assert!(run.max_energy_error() <= 0.01 && run.last("phi_max") > 100.0);
        let shorter = sandbox.run(&format!("{case} --t-end {last}"));
        assert_eq!(bits(&run.field("phi")), bits(&shorter.field("phi")));

        assert_eq!(sandbox.exits(0, "info run.h5 --json").json()["t"], last);
        sandbox.exits(1, "resume run.h5");
        assert_eq!(sandbox.open("run.h5").series("t"), [0.0, last]);
        let closer = sandbox.run(&format!("branch run.h5 --dt 1e-6 --t-end {}", last + 1e-5));
        assert_eq!(closer.series("t")[0], last);
    }
}

#[test]
fn a_late_failure_goes_back_no_further_than_it_must() {
    let sandbox = Sandbox::new();
    for flags in [
        "--snapshot-every never",
        "--snapshot-every 0.5",
        "--snapshot-stride 2",
    ] {
        let case = format!(
            "--grid 4 --mass 0 --lambda -1 --phi 1 --dt 0.001 --series-every 0.25 --t-end 9 {flags}"
        );
        sandbox.exits(1, &format!("{case} -o run.h5 --force"));
        let run = sandbox.open("run.h5");
        assert_near(run.last("t"), 1.8540747, 0.002);
        assert_eq!(run.series("t").len(), 9);
        assert!(run.max_energy_error() < 1e-12);
    }
}

#[test]
fn a_file_names_no_folder_and_still_repeats_its_run() {
    let sandbox = Sandbox::new();
    for folder in ["ada/in", "ada/out"] {
        std::fs::create_dir_all(sandbox.path(folder)).unwrap();
    }
    let home = sandbox.path("ada").display().to_string();
    sandbox.write_initial(
        "ada/in/start.h5",
        [4, 1, 1],
        &[1.0, 0.0, -1.0, 0.0],
        &[0.0; 4],
    );
    write(&sandbox, "ada/in/v.txt", "-9 81\n-1 1\n0 0\n1 1\n9 81\n");
    write(&sandbox, "ada/in/p.txt", "0 1e-3\n100 1e-3\n");
    let case = format!(
        "--initial {home}/in/start.h5 --table V={home}/in/v.txt --potential 'V(phi)' \
         --noise-table {home}/in/p.txt --t-end 0.1"
    );
    sandbox.exits(0, &format!("{case} -o {home}/out/run.h5"));
    sandbox.exits(
        0,
        &format!("branch {home}/out/run.h5 --t-end 0.2 -o {home}/out/branch.h5"),
    );
    sandbox.exits(0, &format!("sweep {case} --seed 1,2 -o {home}/out/runs"));
    for folder in ["ada/out", "ada/out/runs"] {
        for entry in sandbox.path(folder).read_dir().unwrap() {
            let bytes = std::fs::read(entry.as_ref().unwrap().path()).unwrap_or_default();
            assert!(
                !String::from_utf8_lossy(&bytes).contains("/ada"),
                "{entry:?}"
            );
        }
    }
    let config = stored_config(&sandbox.open("ada/out/branch.h5"));
    assert_eq!(config["parent"].as_str(), Some("run.h5"));
    assert_eq!(config["initial"].as_str(), Some("../in/start.h5"));

    std::fs::rename(sandbox.path("ada"), sandbox.path("bob")).unwrap();
    write(
        &sandbox,
        "again.toml",
        &sandbox.exits(0, "info bob/out/run.h5 --toml").stdout,
    );
    let (again, first) = (
        sandbox.run("--config again.toml"),
        sandbox.open("bob/out/run.h5"),
    );
    assert_eq!(bits(&again.field("phi")), bits(&first.field("phi")));
    let moved = case.replace("/ada/", "/bob/");
    sandbox.exits(0, &format!("sweep {moved} --seed 1,2,3 -o bob/out/runs"));
}

#[test]
fn a_config_holds_every_setting() {
    let sandbox = Sandbox::new();
    let run = sandbox.run("--form 2 --p 6 --t-end 0.01");
    let version: i64 = run
        .file()
        .attr("format_version")
        .unwrap()
        .read_scalar()
        .unwrap();
    assert_eq!(version, 4);
    let (config, help) = (stored_config(&run), sandbox.exits(0, "--help").stdout);
    let flags = help
        .lines()
        .filter_map(|line| line.strip_prefix("      --")?.split([' ', '[']).next());
    let names: Vec<_> = flags.map(|flag| flag.replace('-', "_")).collect();
    let mut missing: Vec<_> = names
        .iter()
        .filter(|name| !config.contains_key(*name))
        .collect();
    missing.sort();
    assert!(names.len() > 50);
    assert_eq!(
        missing,
        ["config", "dry_run", "force", "json", "mass", "quiet"]
    );
    for (key, word) in [
        ("stepper", "implicit"),
        ("gw_source", "none"),
        ("series_every", "auto"),
    ] {
        assert_eq!(config[key].as_str(), Some(word));
    }

    // What did not apply takes its default once it does.
    write(&sandbox, "run.toml", &config.to_string());
    let changes = "--grid 4^3 --noise vacuum --gravitational-waves --phi 1 --cosine 1";
    let changed = sandbox.run(&format!("--config run.toml {changes}"));
    let direct = sandbox.run(&format!("--p 6 --dt 0.001 --t-end 0.01 {changes}"));
    assert_eq!(stored_config(&changed), stored_config(&direct));
    assert_refused(&sandbox, "--lambda none", &["Write 0"]);
}

#[test]
fn a_users_own_name_hides_the_words_of_a_config() {
    let sandbox = Sandbox::new();
    let case = "--fields none,auto --potential 'none^2 + auto^2' --noise vacuum --noise-fields auto --t-end 0.01";
    sandbox.exits(0, &format!("{case} -o run.h5"));
    sandbox.exits(0, "resume run.h5 --t-end 0.02");
    let run = sandbox.open("run.h5");
    assert!(run.last("none_rms") == 0.0 && run.last("auto_rms") > 0.0);
}
