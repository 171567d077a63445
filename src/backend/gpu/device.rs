//! An opened adapter as a [`Device`]: which path a lattice takes, and what it needs.

use std::sync::Arc;

use super::adapters::Adapter;
use super::bandwidth;
use super::case::Trace;
use super::context::Context;
use super::engine::Engine;
use super::grid::budget::{Budget, OTHER_BYTES};
use super::grid::inventory::Inventory;
use super::grid::{self, Grid};
use super::operations;
use super::resident::{MOST_MEMBERS, Resident, RunBatches, WorkgroupLayout};
use super::solver::Solver;
use super::stages::{Stages, kernels};
use super::switches::Path;
use super::variant::{LOOP_TURNS, Variant};
use crate::backend::explicit::Explicit;
use crate::backend::{Backend, Cost, Description, Device, Footprint, Precision};
use crate::communicator::Communicator;
use crate::model::potential::Op;
use crate::model::{Problem, Stepper};
use crate::{Error, Result, text};

use crate::model::ExpansionState;
use crate::model::observables::Observables;

const MOST_TRIAL_SITES: usize = 1 << 18;

pub struct Gpu {
    pub(super) context: Arc<Context>,
    run_batches: RunBatches,
    name: String,
    has_own_memory: bool,
}

impl Gpu {
    /// Opens `adapter` unchecked. `sharers` ranks use it at once.
    pub fn open(adapter: &Adapter, precision: Precision, sharers: usize) -> Result<Self> {
        Ok(Self::of(
            adapter,
            Context::open(adapter, precision, sharers)?,
        ))
    }

    /// The same, with such limits that `problem` takes so many `blocks`, and steps in place if memory `is_short`.
    pub fn confined(
        adapter: &Adapter,
        problem: &Problem,
        blocks: usize,
        is_short: bool,
    ) -> Result<Self> {
        let mut context = Context::open(adapter, adapter.precisions()[0], 1)?;
        let inventory = Inventory::new(problem, context.precision, is_short);
        let layers = problem.lattice.layers().div_ceil(blocks) + 2 * problem.stencil().halo();
        let bytes = layers * problem.lattice.layer_sites() * inventory.widest();
        context.limits.max_storage_buffer_binding_size = bytes as u64;
        if is_short {
            context.capacity = Some(0.0);
            context.capacity = Some(Budget::new(&context, problem, &Communicator::alone()).bytes);
        }
        Ok(Self::of(adapter, context))
    }

    pub fn of(adapter: &Adapter, context: Context) -> Self {
        let context = Arc::new(context);
        Self {
            run_batches: RunBatches::new(context.clone()),
            context,
            name: adapter.name(),
            has_own_memory: adapter.has_own_memory(),
        }
    }

    /// `Some` if `problem` can take the resident path.
    fn workgroup(&self, problem: &Problem, comm: &Communicator) -> Option<WorkgroupLayout> {
        let variant = Variant::new(problem, self.context.precision);
        WorkgroupLayout::new(&variant, &self.context.limits, self.context.software)
            .filter(|_| comm.is_alone() && !problem.is_explicit())
    }

    /// A back end on `path`, or on the quicker one.
    pub fn solver(
        &self,
        problem: &Problem,
        comm: &Communicator,
        path: Option<Path>,
    ) -> Result<Solver> {
        self.refuse_impossible(problem, comm)?;
        self.vouch_for_functions(problem)?;
        let engine: Box<dyn Engine> = match (path, self.workgroup(problem, comm)) {
            (Some(Path::Resident), None) => {
                return Err(Error::input(
                    "the resident kernel needs a small lattice in a single process, and no gravitational waves. Unset KGDS_GPU_PATH",
                ));
            }
            (Some(Path::Grid), _) | (None, None) => {
                log::debug!("taking the whole-grid path");
                Box::new(Grid::new(self.context.clone(), problem, comm)?)
            }
            (_, Some(workgroup)) => {
                log::debug!("taking the resident path with {workgroup:?}");
                Box::new(Resident::new(
                    &self.run_batches,
                    &self.context,
                    problem,
                    workgroup,
                )?)
            }
        };
        Ok(Solver::new(self.context.clone(), engine, problem, comm))
    }

    /// A short run from noise, on one `path`.
    pub(super) fn trace(&self, problem: &Problem, path: Path) -> Result<Trace> {
        let comm = Communicator::alone();
        Trace::of(
            &mut self.solver(problem, &comm, Some(path))?,
            problem,
            &comm,
        )
    }

    /// Builds the kernels that `problem` and its records need, on a lattice small enough to cost no time.
    pub fn try_kernels(&self, problem: &Problem) -> Result<()> {
        let (mut trial, comm) = (problem.clone(), Communicator::alone());
        while trial.lattice.site_count() > MOST_TRIAL_SITES {
            let longest = (0..3).max_by_key(|&axis| trial.lattice.sites[axis]);
            let count = &mut trial.lattice.sites[longest.unwrap_or(0)];
            *count = count.div_ceil(2);
        }
        let need = self.footprint(&trial, &comm).device_bytes;
        if self
            .context
            .capacity
            .is_some_and(|capacity| need > capacity)
        {
            // The run is refused for that, with the size that fits.
            return Ok(());
        }
        let mut backend = self.backend(&trial, &comm)?;
        if trial.background.friedmann().is_some() {
            backend.write_expansion_state(ExpansionState::new(1.0, 0.0, 0.0));
        }
        let mut observables = Observables::new(&trial);
        let density = observables.density();
        let mean = observables.mean(density);
        let node = observables.graph.node_of(mean);
        // Fields of zero may lie outside the potential's domain, so only the device's own errors count.
        let _ = backend.start(trial.background.first_step());
        for pass in observables.passes(&[node]) {
            let _ = backend.evaluate(&pass.work, &vec![1.0; pass.work.parameters.len()], 0..1);
        }
        self.context.healthy()
    }

    /// The part of the self-check that depends on the run: the functions that its formula and its
    /// clock use.
    fn vouch_for_functions(&self, problem: &Problem) -> Result<()> {
        let (name, precision) = (&self.name, self.context.precision);
        let variant = Variant::new(problem, precision);
        let mut ops = (variant.formula.as_ref()).map_or(Vec::new(), |formula| formula.ops());
        ops.extend(
            variant
                .damping
                .iter()
                .flat_map(|damping| damping.0.routine.functions()),
        );
        if variant.other_clock {
            ops.extend([Op::Exp, Op::Log]);
        }
        if variant
            .formula_turns()
            .iter()
            .any(|&turns| turns >= LOOP_TURNS)
        {
            return Err(Error::input(
                "--potential has too many functions for a GPU's kernels. Shorten it, or use --backend cpu",
            ));
        }
        operations::vouch(&self.context, problem, name, &ops)
    }

    fn refuse_impossible(&self, problem: &Problem, comm: &Communicator) -> Result<()> {
        let precision = self.context.precision;
        let floor = precision.rounding_floor();
        // In f64 the solve itself explains a tolerance that it cannot meet.
        if let Some(tolerance) = problem.tolerance
            && precision != Precision::F64
            && tolerance < floor
        {
            return Err(Error::input(format!(
                "--tolerance {tolerance:e} is below the rounding error of {precision}, {floor:.1e}. Leave it out, raise it, or use --precision f64"
            )));
        }
        let need = self.footprint(problem, comm).device_bytes;
        match self.context.capacity {
            Some(capacity) if need > capacity => Err(Error::input(format!(
                "this grid needs {} of GPU memory and {} is free. Use a smaller --grid, or --backend cpu",
                text::bytes(need),
                text::bytes(capacity)
            ))),
            _ => Ok(()),
        }
    }
}

impl Device for Gpu {
    fn description(&self) -> Description {
        Description {
            backend: "gpu",
            device: self.name.clone(),
            precision: self.context.precision,
        }
    }

    fn footprint(&self, problem: &Problem, comm: &Communicator) -> Footprint {
        let device_bytes = Budget::new(&self.context, problem, comm).bytes;
        Footprint {
            host_bytes: if self.has_own_memory {
                OTHER_BYTES
            } else {
                device_bytes
            },
            device_bytes,
            device_capacity: self.context.capacity,
        }
    }

    fn side_by_side(&self, problem: &Problem) -> usize {
        let allowed = self.context.switches.path != Some(Path::Grid);
        match self.workgroup(problem, &Communicator::alone()) {
            Some(_) if allowed => MOST_MEMBERS,
            _ => 1,
        }
    }

    fn backend(&self, problem: &Problem, comm: &Communicator) -> Result<Box<dyn Backend>> {
        if problem.is_explicit() {
            self.refuse_impossible(problem, comm)?;
            let stage = kernels::declared(problem, self.context.precision);
            let stages = Stages::new(self.context.clone(), problem, &stage, comm)?;
            return Ok(Box::new(Explicit::new(stages, stage, problem, comm)));
        }
        let solver = self.solver(problem, comm, self.context.switches.path)?;
        Ok(Box::new(solver))
    }

    fn copy_bandwidth(&self, bytes: usize) -> Result<f64> {
        bandwidth::of_a_copy(&self.context, bytes)
    }

    fn bare_sweep_seconds(&self, problem: &Problem) -> Option<Result<f64>> {
        (problem.stepper == Stepper::Implicit)
            .then(|| grid::bare_sweep_seconds(&self.context, problem))
    }

    fn counted_cost(&self, problem: &Problem, sweeps: f64, rounds: f64) -> Option<Cost> {
        let whole_grid = self.side_by_side(problem) == 1;
        whole_grid.then(|| super::cost::counted(problem, self.context.precision, sweeps, rounds))
    }
}
