//! Runs under schedulers, and on file systems whose locks and syncs are not a local disk's.

use std::os::unix::fs::FileExt;
use std::os::unix::process::CommandExt;
use std::process::Command;

use rustix::process::{
    Pid, Resource, Rlimit, Signal, WaitOptions, kill_process, setrlimit, waitpid,
};

use super::processes::{ENDLESS, Running, assert_resumes_exactly};
use super::refused_calls::{LOCKS, where_calls_give};
use super::{AT_ONCE, attribute, bytes, files};
use crate::support::{Sandbox, bits, expect_status};

const SHORT: &str = "--t-end 0.01 --backend cpu";

fn settings() -> String {
    format!("{ENDLESS} --backend cpu")
}

#[test]
fn one_writer_is_kept_whatever_the_locks_are_worth() {
    for error in [0, libc::ENOLCK, libc::EOPNOTSUPP] {
        let sandbox = Sandbox::new();
        let command = |arguments: &str| where_calls_give(error, LOCKS, sandbox.command(arguments));
        let first = Running::start_command(command(&format!("{} -o run.h5", settings())));
        for second in ["resume run.h5", "-o run.h5 --force --backend cpu"] {
            expect_status(2, &mut command(&format!("{second} {AT_ONCE}"))).mentions(&[
                "another process is writing",
                &format!("process {}", first.0.id()),
            ]);
        }
        let is_live =
            || expect_status(0, &mut command("info run.h5 --json")).json()["live"] == true;
        assert!(is_live());
        first.signal(Signal::KILL);
        assert!(!is_live());
        let resumed = expect_status(3, &mut command(&format!("resume run.h5 {AT_ONCE}")));
        assert!(!resumed.stderr.contains("Waiting"), "{}", resumed.stderr);
        assert_resumes_exactly(&sandbox, &settings());
    }
}

#[test]
fn a_writer_that_has_lost_its_file_fails_and_writes_no_more() {
    // With no row or checkpoint due, it is never put to sleep in the middle of a write.
    let settings = settings().replace("--series-every 5", "--series-every 1000");
    for name in ["run.h5", "alias.h5"] {
        let sandbox = Sandbox::new();
        let first = Running::start(&sandbox, &format!("{settings} -o run.h5"));
        let pid = Pid::from_child(&first.0);
        kill_process(pid, Signal::STOP).unwrap();
        waitpid(Some(pid), WaitOptions::UNTRACED).unwrap();
        match name {
            "run.h5" => std::fs::remove_file(sandbox.path(".run.h5.lock")),
            _ => std::fs::hard_link(sandbox.path("run.h5"), sandbox.path(name)),
        }
        .unwrap();
        let second = sandbox.command(&format!("resume {name} {AT_ONCE}"));
        expect_status(3, &mut where_calls_give(0, LOCKS, second));
        // No takeover is quicker than the span for which a writer trusts its last look.
        std::thread::sleep(std::time::Duration::from_millis(300));
        let taken_over = bytes(&sandbox, "run.h5");
        kill_process(pid, Signal::CONT).unwrap();
        assert_eq!(first.signal(Signal::TERM), Some(1));
        assert!(bytes(&sandbox, "run.h5") == taken_over);
        assert_resumes_exactly(&sandbox, &settings);
    }
}

#[test]
fn a_removed_file_is_no_success_and_a_moved_folder_no_failure() {
    let sandbox = Sandbox::new();
    std::fs::create_dir(sandbox.path("old")).unwrap();
    let start = || Running::start(&sandbox, &format!("{} -o old/run.h5", settings()));
    let running = start();
    std::fs::remove_file(sandbox.path("old/run.h5")).unwrap();
    assert_eq!(running.signal(Signal::TERM), Some(1));

    let running = start();
    std::fs::rename(sandbox.path("old"), sandbox.path("new")).unwrap();
    assert_eq!(running.signal(Signal::TERM), Some(3));
    sandbox.exits(3, &format!("resume new/run.h5 {AT_ONCE}"));
}

#[test]
fn one_sweep_works_in_a_folder() {
    let sandbox = Sandbox::new();
    let sweep = format!("sweep {} --p 3,5 -o runs", settings());
    let mut first = Running::spawn(sandbox.command(&sweep));
    while !sandbox.path("runs/p3.h5").exists() {
        assert!(first.0.try_wait().unwrap().is_none());
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
    let second = sandbox.command(&format!("{sweep} {AT_ONCE}"));
    expect_status(2, &mut where_calls_give(0, LOCKS, second))
        .mentions(&["another process is writing"]);
    std::fs::remove_file(sandbox.path("runs/.summary.csv.lock")).unwrap();
    std::fs::write(sandbox.path("runs/summary.csv"), "another's").unwrap();
    assert_eq!(first.signal(Signal::TERM), Some(1));
    assert_eq!(bytes(&sandbox, "runs/summary.csv"), b"another's");
}

#[test]
fn a_sync_that_is_not_offered_is_noted_and_one_that_fails_is_an_error() {
    let sandbox = Sandbox::new();
    let syncs_give = |error, arguments: &str| {
        let command = sandbox.command(&format!("{arguments} {SHORT}"));
        where_calls_give(error, &[libc::SYS_fsync, libc::SYS_fdatasync], command)
    };
    for arguments in ["-o run.h5", "sweep --p 3,5 -o sweep"] {
        let printed = expect_status(0, &mut syncs_give(libc::EOPNOTSUPP, arguments));
        assert_eq!(printed.stderr.matches("power cut").count(), 1);
    }
    expect_status(1, &mut syncs_give(libc::EIO, "-o bad.h5"));
}

/// `prepare` may only make a system call.
fn prepared(mut command: Command, prepare: impl Fn() + Send + Sync + 'static) -> Command {
    // SAFETY: a system call is safe between a fork and an exec.
    unsafe {
        command.pre_exec(move || {
            prepare();
            Ok(())
        })
    };
    command
}

#[test]
fn a_schedulers_signals_stop_a_run_unless_they_are_ignored() {
    let sandbox = Sandbox::new();
    sandbox.exits(3, &format!("{} {AT_ONCE} -o run.h5", settings()));
    let resume_with = |signal: Signal, action| {
        Running::start_command(prepared(sandbox.command("resume run.h5"), move || {
            // SAFETY: neither action is a handler.
            unsafe { libc::signal(signal.as_raw(), action) };
        }))
    };
    for signal in [Signal::USR1, Signal::USR2, Signal::HUP, Signal::XCPU] {
        assert_eq!(resume_with(signal, libc::SIG_DFL).signal(signal), Some(3));
        assert_eq!(attribute(&sandbox.open("run.h5"), "status"), "interrupted");
    }
    let under_nohup = resume_with(Signal::HUP, libc::SIG_IGN);
    let status = std::fs::read_to_string(format!("/proc/{}/status", under_nohup.0.id())).unwrap();
    let ignored = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    assert_eq!(
        u64::from_str_radix(ignored.unwrap().trim(), 16).unwrap() & 1,
        1
    );
}

#[test]
fn a_task_runs_or_says_why_not() {
    let sandbox = Sandbox::new();
    let task = |status, variables: &str, arguments: &str| {
        let variables = variables.split(' ').filter_map(|pair| pair.split_once('='));
        expect_status(status, sandbox.command(arguments).envs(variables))
    };
    let ranks = "PMI_ID=1 MPI_LOCALNRANKS=2";
    task(
        0,
        "SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=1",
        &format!("{SHORT} -o a.h5"),
    )
    .mentions(&["one of 4 Slurm tasks"]);
    task(
        0,
        &format!("{ranks} KGDS_MPI=off"),
        &format!("{SHORT} -o b.h5"),
    );
    task(2, "KGDS_MPI=perhaps", SHORT).mentions(&["KGDS_MPI", "perhaps"]);
    for arguments in ["--help", "--version", "resume --help"] {
        assert!(task(0, ranks, arguments).stdout.contains("kgds-gpu"));
    }
    if !cfg!(feature = "mpi") {
        task(2, ranks, SHORT).mentions(&["no MPI", "KGDS_MPI=off"]);
    }
    assert_eq!(files(&sandbox), ["a.h5", "a.xdmf", "b.h5", "b.xdmf"]);
}

#[test]
fn rows_that_a_power_cut_spoilt_are_passed_over() {
    let sandbox = Sandbox::new();
    let running = Running::start(
        &sandbox,
        "--grid 24x20 --phi '1 + sin(2*pi*x)' --t-end 1e3 --series-every 0.5 --snapshot-every 0.5 --spectrum-every 0.5 --backend cpu -o run.h5",
    );
    let info = || sandbox.exits(0, "info run.h5 --json");
    while info().json()["snapshots"].as_u64() < Some(4) {}
    running.signal(Signal::KILL);
    let run = sandbox.open("run.h5");
    let written = run
        .values("fields/t")
        .iter()
        .filter(|t| !t.is_nan())
        .count();
    assert_eq!(info().json()["snapshots"], written);

    let spoil = |dataset: &str, value: usize, left: &[u8]| {
        let dataset = run.file().dataset(dataset).unwrap();
        let in_chunk: usize = dataset.chunk().unwrap().iter().product();
        let address =
            dataset.chunk_info(value / in_chunk).unwrap().addr + 8 * (value % in_chunk) as u64;
        let file = std::fs::OpenOptions::new().write(true).open(&run.path);
        file.unwrap().write_all_at(left, address).unwrap();
    };
    // The contrast has no mean, so there a 0 is as good as any rounding error.
    let (shells, spectra) = (
        run.values("spectra/k").len(),
        info().json()["spectra"].take(),
    );
    spoil("spectra/density_power", shells, &1e-33_f64.to_le_bytes());
    spoil("spectra/density_power", 2 * shells, &[0; 8]);
    assert!(spectra.as_u64() >= Some(4) && info().json()["spectra"] == spectra);
    spoil("spectra/density_power", 2 * shells, &[0; 16]);
    assert_eq!(info().json()["spectra"], 2);

    spoil("fields/psi", 2 * 480 + 100, &[0; 512]);
    spoil("series/energy", 3, &[0xff; 8]);
    info().mentions(&["passed over"]);
    assert_eq!(
        [&info().json()["snapshots"], &info().json()["rows"]],
        [2, 3]
    );
    // The only checkpoint is at t = 0, and no later snapshot is certain enough to start from.
    let next = sandbox.run("--initial run.h5 --t-end 0 --backend cpu");
    assert!(bits(&next.field("phi")) == bits(&run.values("fields/phi")[..480]));
}

#[test]
fn the_disk_space_foretold_covers_padding() {
    // A prime number of layers in two chunks; and chunks of many rows, the last hardly used.
    for (status, flags) in [
        (0, "--grid 211^3 --t-end 0"),
        (
            3,
            "--grid 8 --t-end 1e3 --series-every 0.001 --snapshot-every 0.003",
        ),
    ] {
        let (sandbox, flags) = (Sandbox::new(), format!("{flags} --backend cpu -o run.h5"));
        let needs = sandbox
            .exits(0, &format!("{flags} --dry-run --json"))
            .json();
        let foretold = needs["disk_bytes"].as_f64().map(|bytes| bytes as u64);
        let limit = Rlimit {
            current: foretold,
            maximum: foretold,
        };
        let command = sandbox.command(&format!("{flags} {AT_ONCE}"));
        expect_status(
            status,
            &mut prepared(command, move || setrlimit(Resource::Fsize, limit).unwrap()),
        );
    }
}
