//! The output file, and runs that are stopped, killed, starved of space or damaged.

#[cfg(target_os = "linux")]
mod clusters;
mod damage;
mod fixtures;
mod fuzz;
mod limits;
mod output;
#[cfg(unix)]
mod processes;
#[cfg(target_os = "linux")]
mod refused_calls;
mod resume;

use hdf5::types::VarLenUnicode;

use crate::support::{Run, Sandbox, bits};

/// Unequal axes, H ≠ 0 for the running integrals, and three cadences that do not divide each other.
const CASE: &str = "--grid 7x6x5 --hubble 0.01 --dt 0.01 --phi 'sin(2*pi*x) + cos(2*pi*(y - z))' --psi 'cos(2*pi*z)' \
    --series-every 0.04 --snapshot-every 0.25 --spectrum-every 0.3 --threads 1";

/// Ends a run at its first chance, which is after one step at least.
const AT_ONCE: &str = "--max-wall-time 0.000001s";

fn attribute(run: &Run, name: &str) -> String {
    let text: VarLenUnicode = run.file().attr(name).unwrap().read_scalar().unwrap();
    text.to_string()
}

/// Every dataset outside the checkpoints.
fn recorded(run: &Run) -> Vec<(String, Vec<f64>)> {
    let groups = run.file().groups().unwrap();
    let public = groups.iter().filter(|group| group.name() != "/checkpoint");
    let datasets = public.flat_map(|group| group.datasets().unwrap());
    datasets
        .map(|dataset| (dataset.name(), dataset.read_raw().unwrap()))
        .collect()
}

#[track_caller]
fn assert_same_run(actual: &Run, expected: &Run) {
    assert_eq!(attribute(actual, "status"), "complete");
    let (actual, expected) = (recorded(actual), recorded(expected));
    assert_eq!(actual.len(), expected.len());
    for ((name, actual), (_, expected)) in actual.iter().zip(&expected) {
        assert!(bits(actual) == bits(expected), "{name} differs");
    }
}

/// The names in the scratch folder, hidden ones too.
fn files(sandbox: &Sandbox) -> Vec<String> {
    let entries = sandbox.path("").read_dir().unwrap();
    let mut names: Vec<_> = entries
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .collect();
    names.sort();
    names
}

fn bytes(sandbox: &Sandbox, name: &str) -> Vec<u8> {
    std::fs::read(sandbox.path(name)).unwrap()
}
