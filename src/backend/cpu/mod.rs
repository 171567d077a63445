//! The CPU back end: vectorised for the processor that it finds, and threaded.
//!
//! The kernels in `step`, `local` and `sums` are safe code. They reach memory through the `Lines` of
//! `band`, which come from the planes of an `Array`; `Array::output` is where a caller vouches that
//! threads keep out of each other's way.

mod array;
mod band;
mod batch;
mod cache;
mod crossing;
mod driven;
mod elementary;
mod exact;
mod force;
mod fuse;
mod grid;
mod kernel;
mod kick;
mod lanes;
mod layout;
mod lead;
mod leapfrog;
mod local;
mod machine;
mod maxima;
mod measure;
mod observe;
mod passes;
mod plane;
mod pointwise;
mod recognition;
mod scheme;
mod solver;
mod stages;
mod step;
mod sums;
#[cfg(test)]
mod tests;
mod tile;
mod tiling;
mod totals;
mod wall_links;
mod walls;
mod wavefront;
mod waves;
mod workers;

use std::sync::{Arc, Mutex};
use std::time::Instant;

use pulp::Arch;
use sysinfo::{CpuRefreshKind, RefreshKind, System};

pub use self::batch::Batch;
use self::grid::Grid;
use self::layout::Layout;
use self::solver::{Solver, Strategy};
use self::stages::Stages;
use self::tiling::Tiling;
use self::wavefront::Wavefront;
use self::waves::TensorModes;
pub use self::workers::STACK_BYTES;
use self::workers::Workers;
use super::explicit::Explicit;
use super::{Backend, Description, Device, Footprint, Hardware, Precision};
use crate::communicator::Communicator;
use crate::model::Problem;
use crate::model::explicit::{Stage, Storage};
use crate::{Error, Result};

/// On a smaller slab, waking threads costs more than they save.
const THREADED_SITES: usize = 1 << 15;

struct Cpu {
    name: String,
    arch: Arch,
    workers: Workers,
}

pub fn open(hardware: &Hardware, comm: &Communicator) -> Result<Arc<dyn Device>> {
    if let Some(precision @ (Precision::F32x2 | Precision::F32)) = hardware.precision {
        return Err(Error::input(format!(
            "the CPU back end has no --precision {precision}. Use --precision f64, or --backend gpu"
        )));
    }
    let system =
        System::new_with_specifics(RefreshKind::nothing().with_cpu(CpuRefreshKind::nothing()));
    let threads = hardware.thread_count(comm);
    let arch = Arch::new();
    let model = system
        .cpus()
        .first()
        .map(|cpu| cpu.brand().trim())
        .filter(|brand| !brand.is_empty());
    let plural = if threads == 1 { "" } else { "s" };
    let name = format!(
        "{} ({}, {threads} thread{plural})",
        model.unwrap_or("CPU"),
        instruction_set(arch)
    );
    Ok(Arc::new(Cpu {
        name,
        arch,
        workers: Workers::new(threads)?,
    }))
}

fn instruction_set(arch: Arch) -> &'static str {
    match arch {
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        Arch::V4(_) => "AVX-512",
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        Arch::V3(_) => "AVX2",
        #[cfg(target_arch = "aarch64")]
        Arch::Neon(_) => "NEON",
        Arch::Scalar => "scalar",
        _ => "SIMD",
    }
}

impl Cpu {
    fn workers_for(&self, layout: &Layout) -> Workers {
        if layout.sites() >= THREADED_SITES {
            self.workers.clone()
        } else {
            Workers::ONE
        }
    }

    /// The scratch memory of a wavefront, if one is worth it.
    fn wavefront_bytes(&self, problem: &Problem, layout: &Layout) -> Option<f64> {
        let bytes = Wavefront::scratch_bytes(layout, self.workers_for(layout).threads());
        let allowance = layout.array_bytes() + f64::from(64 << 20);
        let is_large = layout.dimensions > 1 && layout.sites() >= THREADED_SITES;
        (is_large && !problem.is_pointwise() && bytes <= allowance).then_some(bytes)
    }
}

impl Device for Cpu {
    fn description(&self) -> Description {
        Description {
            backend: "cpu",
            device: self.name.clone(),
            precision: Precision::F64,
        }
    }

    fn footprint(&self, problem: &Problem, comm: &Communicator) -> Footprint {
        let layout = Layout::new(problem, comm);
        let others = match problem.is_explicit() {
            true if layout.dimensions == 1 || !Grid::has_spares(problem) => 0.0,
            true => {
                let update = Stage::new(problem, Storage::Whole).update;
                Tiling::new(
                    problem,
                    &update,
                    &layout,
                    self.workers_for(&layout).threads(),
                )
                .scratch_bytes(&layout)
            }
            false => {
                self.wavefront_bytes(problem, &layout).unwrap_or(0.0)
                    + TensorModes::bytes(problem, comm)
            }
        };
        let arrays = Grid::ARRAYS - 2 * usize::from(!Grid::has_spares(problem));
        let host_bytes = arrays as f64 * layout.array_bytes() + layout.shell_bytes() + others;
        Footprint {
            host_bytes,
            ..Footprint::default()
        }
    }

    fn side_by_side(&self, problem: &Problem) -> usize {
        if problem.lattice.site_count() < THREADED_SITES {
            self.workers.threads()
        } else {
            1
        }
    }

    fn backend(&self, problem: &Problem, comm: &Communicator) -> Result<Box<dyn Backend>> {
        let layout = Layout::new(problem, comm);
        let grid = Grid::new(problem, comm, self.workers_for(&layout), self.arch)?;
        if problem.is_explicit() {
            let stage = Stage::new(problem, Storage::Whole);
            let stages = Stages::new(grid, &stage, true)?;
            return Ok(Box::new(Explicit::new(stages, stage, problem, comm)));
        }
        let strategy = if layout.dimensions == 1 || problem.lattice.site_count() < THREADED_SITES {
            Strategy::PolishedPasses
        } else if self.wavefront_bytes(problem, &layout).is_some() {
            Strategy::Wavefront
        } else {
            Strategy::Passes
        };
        Ok(Box::new(Solver::new(grid, strategy)?))
    }

    fn copy_bandwidth(&self, bytes: usize) -> Result<f64> {
        let threads = self.workers.threads();
        let part = || Mutex::new((vec![1u8; bytes / threads], vec![2u8; bytes / threads]));
        let parts: Vec<_> = (0..threads).map(|_| part()).collect();
        let copy = |index: usize| {
            let (from, to) = &mut *parts[index].lock().unwrap();
            std::hint::black_box(to).copy_from_slice(from);
        };
        let timed = |_| {
            let start = Instant::now();
            self.workers.run(threads, copy, drop);
            start.elapsed().as_secs_f64()
        };
        Ok(2.0 * bytes as f64 / (0..5).map(timed).fold(f64::INFINITY, f64::min))
    }
}
