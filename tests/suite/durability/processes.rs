//! Runs that are signalled, killed or starved while they go on.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};

use super::{CASE, assert_same_run, attribute, files};
use crate::support::{Sandbox, backends};

/// Far more steps than a test waits for.
pub const ENDLESS: &str =
    "--grid 24x20 --hubble 1e-6 --t-end 1e5 --series-every 5 --snapshot-every 1000 --threads 1";

/// A run that is killed if its test ends first.
pub struct Running(pub Child);

impl Running {
    pub fn spawn(mut command: Command) -> Self {
        Self(
            command
                .stdout(Stdio::null())
                .stderr(Stdio::piped())
                .spawn()
                .unwrap(),
        )
    }

    /// Returns once the run has printed its set-up, which names its file, or has ended.
    pub fn start(sandbox: &Sandbox, arguments: &str) -> Self {
        Self::start_command(sandbox.command(arguments))
    }

    pub fn start_command(command: Command) -> Self {
        let mut running = Self::spawn(command);
        let lines = BufReader::new(running.0.stderr.as_mut().unwrap()).lines();
        lines
            .map(Result::unwrap)
            .find(|line| line.contains("run.h5"));
        running
    }

    /// Returns the exit status.
    pub fn signal(mut self, signal: Signal) -> Option<i32> {
        kill_process(Pid::from_child(&self.0), signal).unwrap();
        self.0.wait().unwrap().code()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// Takes the endless `run.h5` a little beyond where it stands, and compares it with a straight run.
pub fn assert_resumes_exactly(sandbox: &Sandbox, settings: &str) {
    let reached = sandbox
        .exits(3, &format!("resume run.h5 --json {}", super::AT_ONCE))
        .json();
    let end = (reached["steps"].as_f64().unwrap() + 10.0) / 1000.0;
    sandbox.exits(0, &format!("resume run.h5 --t-end {end}"));
    let straight = sandbox.run(&settings.replace("1e5", &end.to_string()));
    assert_same_run(&sandbox.open("run.h5"), &straight);
}

#[test]
fn a_signal_stops_a_run_that_then_resumes_exactly() {
    for backend in backends() {
        let (sandbox, settings) = (Sandbox::new(), format!("{ENDLESS} --backend {backend}"));
        let run = Running::start(&sandbox, &format!("{settings} -o run.h5"));
        assert_eq!(run.signal(Signal::INT), Some(3));
        assert_eq!(
            Running::start(&sandbox, "resume run.h5").signal(Signal::TERM),
            Some(3)
        );
        assert_eq!(attribute(&sandbox.open("run.h5"), "status"), "interrupted");
        assert_resumes_exactly(&sandbox, &settings);
    }
}

#[test]
fn a_run_survives_many_kills() {
    let mut random = fastrand::Rng::with_seed(4);
    for backend in backends() {
        // With a snapshot at every step and a checkpoint after each, most kills fall in a write.
        let settings = format!(
            "--grid 24x20x6 --hubble 0.1 --t-end 0.6 --snapshot-every 0.001 --spectrum-every 0.007 --backend {backend}"
        );
        let sandbox = Sandbox::new();
        let mut arguments = format!("{settings} --checkpoint-every 0.000001s -o run.h5");
        let mut kills_that_struck = 0;
        for _ in 0..if backend == "cpu" { 40 } else { 6 } {
            let running = Running::start(&sandbox, &arguments);
            std::thread::sleep(Duration::from_micros(random.u64(..8000)));
            kills_that_struck += usize::from(running.signal(Signal::KILL).is_none());
            let t = sandbox.open("run.h5").series("t");
            assert!(t[0] == 0.0 && t.iter().skip_while(|t| !t.is_nan()).all(|t| t.is_nan()));
            arguments = "resume run.h5".into();
        }
        assert!(kills_that_struck > 0);
        sandbox.exits(0, "resume run.h5 --checkpoint-every 1h");
        assert_same_run(&sandbox.open("run.h5"), &sandbox.run(&settings));
    }
}

#[test]
fn an_early_kill_leaves_a_resumable_file_or_none() {
    let mut random = fastrand::Rng::with_seed(5);
    let sandbox = Sandbox::new();
    let settings = format!("{CASE} --t-end 2 --backend cpu");
    sandbox.exits(0, &format!("{settings} -o straight.h5"));
    for _ in 0..25 {
        let running = Running::spawn(sandbox.command(&format!("{settings} -o run.h5")));
        std::thread::sleep(Duration::from_micros(random.u64(..30_000)));
        running.signal(Signal::KILL);
        if sandbox.path("run.h5").exists() {
            sandbox.exits(0, "resume run.h5");
            assert_same_run(&sandbox.open("run.h5"), &sandbox.open("straight.h5"));
            std::fs::remove_file(sandbox.path("run.h5")).unwrap();
        }
    }
    std::fs::write(sandbox.path(".run.h5.part"), "left by a kill").unwrap();
    sandbox.exits(0, &format!("{settings} -o run.h5"));
    assert_eq!(
        files(&sandbox),
        ["run.h5", "run.xdmf", "straight.h5", "straight.xdmf"]
    );
}

#[test]
fn a_live_run_can_be_read_but_not_written() {
    let sandbox = Sandbox::new();
    let running = Running::start(&sandbox, &format!("{ENDLESS} --backend cpu -o run.h5"));
    assert!(sandbox.exits(0, "info run.h5").stdout.contains("running"));
    std::os::unix::fs::symlink("run.h5", sandbox.path("link.h5")).unwrap();
    let mut writers = vec![
        "-o run.h5",
        "-o run.h5 --force",
        "resume run.h5",
        "resume link.h5",
    ];
    if cfg!(target_os = "linux") {
        std::fs::hard_link(sandbox.path("run.h5"), sandbox.path("alias.h5")).unwrap();
        writers.push("resume alias.h5");
    }
    for writer in writers {
        sandbox
            .exits(2, &format!("{writer} --backend cpu"))
            .mentions(&["another process is writing"]);
    }
    assert_eq!(running.signal(Signal::INT), Some(3));
}

#[cfg(target_os = "linux")]
#[test]
fn a_write_that_the_system_refuses_fails_the_run_and_keeps_it_resumable() {
    use rustix::process::{Resource, Rlimit, prlimit};

    for backend in backends() {
        let (sandbox, settings) = (Sandbox::new(), format!("{ENDLESS} --backend {backend}"));
        let mut running = Running::start(
            &sandbox,
            &format!("{settings} --checkpoint-every 0.01s -o run.h5"),
        );
        // The headers lie below this, and the checkpoints above.
        let limit = Rlimit {
            current: Some(1 << 20),
            maximum: Some(1 << 20),
        };
        prlimit(Some(Pid::from_child(&running.0)), Resource::Fsize, limit).unwrap();
        let printed = std::io::read_to_string(running.0.stderr.take().unwrap()).unwrap();
        assert_eq!(running.0.wait().unwrap().code(), Some(1));
        assert!(
            printed.contains("cannot write run.h5") && printed.contains("kgds-gpu resume run.h5"),
            "{printed}"
        );
        assert_eq!(attribute(&sandbox.open("run.h5"), "status"), "failed");
        assert_resumes_exactly(&sandbox, &settings);
    }
}
