//! The user's wishes about where to run.

use std::fmt;

use sysinfo::{CpuRefreshKind, RefreshKind, System};

use crate::communicator::Communicator;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum BackendChoice {
    /// A hardware GPU, else the CPU.
    #[default]
    Auto,
    /// Any adapter, software ones too.
    Gpu,
    Cpu,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Precision {
    F64,
    /// A pair of f32, good for about 14 digits.
    F32x2,
    F32,
}

impl fmt::Display for Precision {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Self::F64 => "f64",
            Self::F32x2 => "f32x2",
            Self::F32 => "f32",
        })
    }
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Hardware {
    pub backend: BackendChoice,
    /// An index or part of a name from `kgds-gpu devices`; `None` is the best one.
    pub adapter: Option<String>,
    /// `None` is every core.
    pub threads: Option<usize>,
    /// `None` is f64, or f32x2 on a GPU that lacks it.
    pub precision: Option<Precision>,
}

impl Hardware {
    /// The threads that this rank may use: unless told, its share of the machine.
    pub fn thread_count(&self, comm: &Communicator) -> usize {
        self.threads.unwrap_or_else(|| {
            let allowed = std::thread::available_parallelism().map_or(1, usize::from);
            if comm.is_alone() {
                return allowed;
            }
            // A launcher may or may not have bound each rank to cores of its own.
            let machine = System::new_with_specifics(
                RefreshKind::nothing().with_cpu(CpuRefreshKind::nothing()),
            );
            allowed
                .min(machine.cpus().len() / comm.size_on_node())
                .max(1)
        })
    }
}
