//! Making and reading runs from Rust. Everything here is kept for good.

use std::path::Path;

use crate::backend::Job;
use crate::communicator::Communicator;
use crate::store::{RunFile, Stream};
use crate::{Config, Error, Result, Status, Summary, backend, simulation};

/// Makes a run in this process and writes its file.
///
/// An error means that the run never began and left no file. Otherwise look at
/// [`Summary::status`]: a run that blows up, or reaches its wall-time limit, has a summary too.
pub fn run(config: &Config) -> Result<Summary> {
    on_a_deep_stack(|comm| {
        let mut configs = [config.clone()];
        simulation::settle_steppers(&mut configs)?;
        let [config] = &configs;
        let device = backend::open(&config.hardware, Job::single(&config.problem, None), comm)?;
        simulation::run(config, device.as_ref(), comm, &mut ())
    })
}

/// Continues the run at `path` with the settings that it holds. A complete one is left as it is.
pub fn resume(path: impl AsRef<Path>) -> Result<Summary> {
    let path = path.as_ref();
    on_a_deep_stack(|comm| {
        let (config, so_far) = simulation::inspect(path, comm)?;
        if so_far.status == Status::Complete {
            return Ok(so_far);
        }
        let job = Job::single(&config.problem, Some(&so_far.backend));
        let device = backend::open(&config.hardware, job, comm)?;
        simulation::resume(path, &config, device.as_ref(), comm, &mut ())
    })
}

/// The caller's own stack may be too small for the kernels.
fn on_a_deep_stack(work: impl FnOnce(&Communicator) -> Result<Summary> + Send) -> Result<Summary> {
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(4 * backend::cpu::STACK_BYTES);
        let started = thread.spawn_scoped(scope, || work(&Communicator::alone()));
        let started =
            started.map_err(|cause| Error::failed(format!("cannot start a thread: {cause}")))?;
        started
            .join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            .map_err(|error| match error {
                Error::Breakdown { message, .. } => Error::Failed(message),
                other => other,
            })
    })
}

/// The file of a run, finished or not. It shows what had been written when it was opened.
pub struct Run(RunFile);

impl Run {
    /// Opens the file for reading.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        RunFile::open(path.as_ref()).map(Self)
    }

    /// The settings that the run was made with.
    pub fn config(&self) -> &Config {
        self.0.config()
    }

    /// Whether the run has ended, and how.
    pub fn status(&self) -> Status {
        self.0.status()
    }

    /// One of the series, such as `t` or `energy_error`.
    pub fn series(&self, name: &str) -> Result<Vec<f64>> {
        let known = self.0.measurements().series_names();
        if !known.contains(&name) {
            return Err(Error::input(format!(
                "there is no series `{name}`. Choose from {}",
                known.join(", ")
            )));
        }
        self.0.series(name)
    }

    /// The time of each snapshot.
    pub fn snapshot_times(&self) -> Result<Vec<f64>> {
        self.0.snapshot_times()
    }

    /// The sites that a snapshot has along x, y and z.
    pub fn snapshot_sites(&self) -> [usize; 3] {
        self.0.snapshot_lattice().sites
    }

    /// The [`Self::field`] called `phi`.
    pub fn phi(&self, snapshot: usize) -> Result<Vec<f64>> {
        self.field("phi", snapshot)
    }

    /// The [`Self::field`] called `psi`, which in a run without `fields` is the momentum of `phi`.
    pub fn psi(&self, snapshot: usize) -> Result<Vec<f64>> {
        self.field("psi", snapshot)
    }

    /// The names that [`Self::field`] takes: each field, and after it its momentum; then any `density`.
    pub fn field_names(&self) -> Vec<&str> {
        self.0.measurements().snapshot_names()
    }

    /// A field or a momentum in one snapshot, with x fastest.
    pub fn field(&self, name: &str, snapshot: usize) -> Result<Vec<f64>> {
        if !self.field_names().contains(&name) {
            return Err(Error::input(format!(
                "there is no field `{name}`. Choose from {}",
                self.field_names().join(", ")
            )));
        }
        let count = self.0.rows(Stream::Fields);
        if snapshot >= count {
            return Err(Error::input(format!(
                "there is no snapshot {snapshot}: the run has {count}, counted from 0"
            )));
        }
        self.0
            .read_field(name, snapshot, 0..self.0.snapshot_lattice().site_count())
    }
}
