//! Times the paper's case on the CPU back end and in the tests' plain scalar solver.

// The tests use more of it than this does.
#[allow(dead_code)]
#[path = "../tests/suite/plain_solver/mod.rs"]
mod plain_solver;

use std::error::Error;
use std::time::Instant;

use kgds_gpu::Config;
use plain_solver::{PlainSolver, Setup};

const STEPS: u64 = 1_000_000;

fn main() -> Result<(), Box<dyn Error>> {
    let folder = tempfile::tempdir()?;
    std::env::set_current_dir(&folder)?;
    let config = Config::from_toml("form = 2\np = 6\nbackend = 'cpu'")?;
    let start = Instant::now();
    let summary = kgds_gpu::run(&config)?;
    let tuned = start.elapsed().as_secs_f64();
    assert_eq!(summary.steps, STEPS);

    let setup = Setup::paper("2", 6);
    let mut solver = PlainSolver::new(&setup, setup.wave());
    let start = Instant::now();
    solver.advance(STEPS);
    let plain = start.elapsed().as_secs_f64();
    std::hint::black_box(solver.phi);

    println!(
        "CPU back end {tuned:.2} s, plain solver {plain:.2} s, ratio {:.1}",
        plain / tuned
    );
    Ok(())
}
