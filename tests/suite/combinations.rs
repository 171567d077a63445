//! Any combination of valid flags, at their edges, either runs or is refused cleanly.
//!
//! `KGDS_FUZZ_SECONDS=600` tries further seeds for that long, from `KGDS_FUZZ_SEED` on.

use std::fs;
use std::time::{Duration, Instant};

use fastrand::Rng;

use crate::support::{Sandbox, backends, bits};

const QUICK_CASES: u64 = 30;

/// Flags that go together, and the share of cases that have one of them.
const CHOICES: &[(f64, &[&str])] = &[
    (
        1.0,
        &[
            "--grid 1",
            "--grid 2",
            "--grid 3",
            "--grid 17",
            "--grid 1x5",
            "--grid 1x1x4",
            "--grid 4x3",
            "--grid 2x1x7",
            "--grid 2^3",
            "--grid 5x4x3",
        ],
    ),
    (
        0.4,
        &[
            "--length 1e-3",
            "--length 7",
            "--length 1e6",
            "--length 1x0.01x30",
        ],
    ),
    (
        0.6,
        &[
            "--form 1",
            "--form 3",
            "--form 3c",
            "--time-order 4",
            "--space-order 4",
            "--stepper pointwise",
            "--stepper explicit",
            "--stepper explicit --time-order 6 --form 1 --space-order 4",
            "--stepper pointwise --form 1 --space-order 4",
            "--form 1 --time-order 4 --space-order 4",
        ],
    ),
    (0.3, &["--p 2", "--p 6", "--p 32"]),
    (
        0.5,
        &[
            "--hubble 1",
            "--hubble -1",
            "--hubble 1e-300",
            "--hubble 300",
            "--hubble -40",
        ],
    ),
    (
        0.4,
        &[
            "--mass 0",
            "--mass 1e3",
            "--mass 1e150",
            "--mass-squared -4",
            "--mass-squared -1e6",
        ],
    ),
    (
        0.4,
        &[
            "--lambda 0",
            "--lambda -1",
            "--lambda 1e-300",
            "--term 0.1:5",
            "--cosine 2 --cosine-scale 0.1",
        ],
    ),
    (
        0.7,
        &[
            "--amplitude 0",
            "--phi 0",
            "--phi 1",
            "--phi 1e-200",
            "--phi 1e30",
            "--psi 1",
            "--phi 'cos(2*pi*y/Ly)' --psi x",
            "--phi 'x < Lx/2'",
        ],
    ),
    (
        0.3,
        &[
            "--noise vacuum",
            "--noise vacuum --noise-cutoff 7 --seed 18446744073709551615",
            "--noise power-law --noise-index -3",
            "--noise power-law --noise-amplitude 0",
        ],
    ),
    (
        0.2,
        &[
            "--tolerance 0.5",
            "--tolerance 1e-300",
            "--max-iterations 1",
            "--precision f32",
            "--precision f32x2",
        ],
    ),
    (
        0.5,
        &[
            "--series-every 1e-9",
            "--series-every 0.02",
            "--series-every 1e30",
        ],
    ),
    (
        0.6,
        &[
            "--snapshot-every never",
            "--snapshot-every 1e30",
            "--snapshot-every 0.03",
            "--snapshot-stride 2",
            "--snapshot-every 1e-9 --snapshot-stride 4294967295",
        ],
    ),
    (
        0.4,
        &[
            "--spectrum-every 1e-9",
            "--spectrum-every 0.02",
            "--spectrum-every 1e30",
        ],
    ),
    (
        0.3,
        &["--checkpoint-every 0.001ms", "--max-wall-time 0.001ms"],
    ),
    (
        0.3,
        &[
            "--snapshot-density",
            "--snapshot-precision f32",
            "--gravitational-waves",
        ],
    ),
    (0.3, &["--threads 1", "--threads 3"]),
    (0.3, &["--json", "--quiet"]),
];

/// The equation of some cases, in place of the flags that these rule out.
const FORMULAS: [&str; 5] = [
    "--potential 'tanh(g*phi)^2' --set g=3",
    "--potential '-log(1 - phi^2/100)'",
    "--fields phi --potential 0 --velocity phi=x",
    "--fields psi,phi --potential 'g*phi^2*psi^2 + abs(psi)^2.5' --set g=1e4 --value phi=1 --value 'psi=y - x'",
    "--fields φ₁,phi,χ --potential '(φ₁^2 + phi^2 + χ^2 - 1)^2' --value χ=1e-200 --velocity phi=1e8",
];
const RULED_OUT: [&str; 6] = [
    "--form 3", "--p ", "--mass", "--lambda", "--term", "--cosine",
];
const OF_ONE_FIELD: [&str; 3] = ["--amplitude", "--phi", "--psi"];

const PLOTS: [&str; 12] = [
    "",
    "--kind map",
    "--kind slice",
    "--kind profile",
    "--kind energy",
    "--kind roughness",
    "--kind statistics",
    "--kind spectrum",
    "--kind variance",
    "--kind std,shares",
    "--kind occupation,density,histogram",
    "--kind gw",
];

struct Case {
    seed: u64,
    sandbox: Sandbox,
    history: Vec<String>,
}

impl Case {
    #[track_caller]
    fn check(&self, holds: bool, what: &str) {
        assert!(
            holds,
            "seed {}: {what}\n{}",
            self.seed,
            self.history.join("\n")
        );
    }

    /// Returns the exit status, which must be one of `allowed` and agree with what was printed.
    #[track_caller]
    fn exits(&mut self, allowed: &[i32], arguments: &str) -> i32 {
        let output = self.sandbox.command(arguments).output().unwrap();
        let [stdout, stderr] =
            [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
        self.history
            .push(format!("$ kgds-gpu {arguments}\n{stdout}{stderr}"));
        let status = output.status.code().unwrap_or(-1);
        self.check(allowed.contains(&status), &format!("exit status {status}"));
        let says_error = stderr.lines().any(|line| line.starts_with("error:"));
        self.check(
            says_error == matches!(status, 1 | 2),
            "an error line goes with status 1 or 2",
        );
        self.check(
            !stderr.contains("panicked") && !stderr.contains("HDF5-DIAG"),
            "a crash",
        );
        self.check(!stdout.contains("NaN") && !stderr.contains("NaN"), "a NaN");
        status
    }

    fn files(&self) -> Vec<(std::ffi::OsString, Vec<u8>)> {
        let entries = fs::read_dir(self.sandbox.path("")).unwrap().flatten();
        let mut files: Vec<_> = entries
            .map(|entry| (entry.file_name(), fs::read(entry.path()).unwrap()))
            .collect();
        files.sort();
        files
    }
}

fn try_seed(seed: u64) {
    let mut random = Rng::with_seed(seed);
    let (sandbox, history) = (Sandbox::new(), Vec::new());
    let mut case = Case {
        seed,
        sandbox,
        history,
    };
    let formula = if seed % 3 == 2 {
        FORMULAS[seed as usize / 3 % FORMULAS.len()]
    } else {
        ""
    };
    let mut flags = formula.to_owned();
    for (share, choices) in CHOICES {
        if random.f64() < *share {
            let choice = random.choice(*choices).unwrap();
            let is_among = |starts: &[&str]| starts.iter().any(|start| choice.starts_with(start));
            let is_ruled_out = (!formula.is_empty() && is_among(&RULED_OUT))
                || (formula.contains("--fields") && is_among(&OF_ONE_FIELD));
            if !is_ruled_out {
                flags += &format!(" {choice}");
            }
        }
    }
    // Compiling shaders takes most of the time, so fewer cases do.
    let on_gpu = random.f64() < 0.2 || flags.contains("--precision");
    let backend = if on_gpu {
        *backends().last().unwrap()
    } else {
        "cpu"
    };
    let dt = random.choice([0.01, 0.01, 0.01, 1e-9, 0.5]).unwrap();
    let steps = random.choice([0_u32, 0, 1, 2, 7]).unwrap();
    let end = |steps: u32| format!("--t-end {}", f64::from(steps) * dt);
    flags += &format!(" --backend {backend} --dt {dt}");
    if random.bool() {
        case.exits(&[0], "--backend cpu --grid 3 --t-end 0.002 -o run.h5");
        flags += " --force";
    }

    let before = case.files();
    let mut status = case.exits(&[0, 1, 2, 3], &format!("{flags} {} -o run.h5", end(steps)));
    let is_untouched = case.files() == before;
    case.check(status != 2 || is_untouched, "a refusal writes nothing");
    if is_untouched {
        return case.check(matches!(status, 1 | 2), "a run writes a file");
    }
    if status == 3 {
        status = case.exits(&[0, 1], "resume run.h5 --max-wall-time none");
    }
    if status == 0 {
        let rows = case.sandbox.open("run.h5").series("step");
        let in_order = rows.is_sorted_by(|a, b| a < b) && rows[0] == 0.0;
        case.check(
            in_order && rows.last() == Some(&f64::from(steps)),
            "rows from start to end",
        );
    }
    case.exits(
        &[0],
        &format!(
            "info run.h5 {}",
            random.choice(["", "--json", "--csv"]).unwrap()
        ),
    );
    let plot = random.choice(PLOTS).unwrap();
    case.exits(&[0, 2], &format!("plot run.h5 {plot} -o picture.svg"));

    // Taken further, it is the run that its own config makes in one go.
    fs::copy(case.sandbox.path("run.h5"), case.sandbox.path("short.h5")).unwrap();
    let further = format!("{} --max-wall-time none", end(steps + random.u32(1..4)));
    if case.exits(&[0, 1, 2], &format!("resume run.h5 {further}")) == 0 {
        let config = case.sandbox.exits(0, "info short.h5 --toml").stdout;
        fs::write(case.sandbox.path("run.toml"), config).unwrap();
        case.exits(&[0], &format!("--config run.toml {further} -o whole.h5"));
        for series in ["t", "energy", "phi_rms"] {
            let [grown, whole] =
                ["run.h5", "whole.h5"].map(|name| case.sandbox.open(name).series(series));
            case.check(bits(&grown) == bits(&whole), series);
        }
    }
    case.exits(&[0], "compare run.h5 short.h5");
}

#[test]
fn any_flags_run_or_are_refused_cleanly() {
    let setting = |name| Some(std::env::var(name).ok()?.parse::<u64>().unwrap());
    let first = setting("KGDS_FUZZ_SEED").unwrap_or(0);
    let deadline = Instant::now() + Duration::from_secs(setting("KGDS_FUZZ_SECONDS").unwrap_or(0));
    let is_wanted = |seed: &u64| seed - first < QUICK_CASES || Instant::now() < deadline;
    let count = (first..).take_while(is_wanted).map(try_seed).count();
    println!("{count} cases from seed {first}");
}
