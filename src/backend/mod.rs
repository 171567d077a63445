//! What holds the fields and steps them: the CPU or a GPU.

mod choice;
pub mod cpu;
mod explicit;
pub mod failure;
pub mod gpu;
pub mod reductions;

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

pub use choice::{BackendChoice, Hardware, Precision};

use crate::communicator::Communicator;
use crate::model::coupling::Coupling;
use crate::model::lattice::{TRANSFER_SITES, pieces};
use crate::model::site_program::SiteProgram;
use crate::model::{
    Component, Energies, ExpansionState, Measurement, Problem, Substep, Sum, Timing, Variable,
};
use crate::{Error, Result};

/// What a run records about where it ran.
#[derive(Debug, Clone, PartialEq)]
pub struct Description {
    /// `cpu` or `gpu`.
    pub backend: &'static str,
    pub device: String,
    pub precision: Precision,
}

/// The memory that one rank needs. Floats, because a refused size may exceed any integer.
#[derive(Debug, Clone, Copy, Default)]
pub struct Footprint {
    /// This includes the buffers of a GPU that has no memory of its own.
    pub host_bytes: f64,
    pub device_bytes: f64,
    /// What the device has, where it can tell.
    pub device_capacity: Option<f64>,
}

/// The work of one site-step, counted from the kernels.
#[derive(Debug, Clone, Copy)]
pub struct Cost {
    /// Read from or written to the device's memory.
    pub bytes: f64,
    /// In the device's precision. A fused multiply-add is one.
    pub operations: f64,
    /// Those in f32 beside them, and conversions to and from f64.
    pub single_operations: f64,
    pub conversions: f64,
    /// All vector instructions.
    pub instructions: f64,
    /// Those of the whole step, if one buffer holds the lattice.
    pub dispatches: f64,
}

/// An opened and checked processor, on which any number of runs can be made.
pub trait Device: Send + Sync {
    fn description(&self) -> Description;

    /// Allocates nothing, and takes a lattice of any size.
    fn footprint(&self, problem: &Problem, comm: &Communicator) -> Footprint;

    /// How many runs like `problem` are best made at once, each from a thread of its own.
    fn side_by_side(&self, problem: &Problem) -> usize;

    /// Allocates this rank's slab, which is at least `Stencil::halo` layers thick unless the
    /// process is alone. Not collective.
    fn backend(&self, problem: &Problem, comm: &Communicator) -> Result<Box<dyn Backend>>;

    /// The measured bytes a second, read plus written, of copying `bytes` within its memory.
    fn copy_bandwidth(&self, bytes: usize) -> Result<f64>;

    /// The measured seconds of one pass of the stencil over the lattice in full precision, on a GPU.
    fn bare_sweep_seconds(&self, _problem: &Problem) -> Option<Result<f64>> {
        None
    }

    /// What a GPU's whole-grid kernels do for a site in a step that takes `sweeps` sweeps,
    /// `rounds` of them in full precision.
    fn counted_cost(&self, _problem: &Problem, _sweeps: f64, _rounds: f64) -> Option<Cost> {
        None
    }
}

/// What a device is wanted for.
#[derive(Debug, Clone, Copy)]
pub struct Job<'a> {
    pub problem: &'a Problem,
    /// How many like it are to be made.
    pub runs: usize,
    /// The back end of a run that has begun.
    pub begun_on: Option<&'a str>,
}

impl<'a> Job<'a> {
    pub fn single(problem: &'a Problem, begun_on: Option<&'a str>) -> Option<Self> {
        Some(Self {
            problem,
            runs: 1,
            begun_on,
        })
    }
}

/// Transforms and formulas use the process's shared pool, whose size the first caller settles.
pub fn settle_threads(hardware: &Hardware, comm: &Communicator) {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(hardware.thread_count(comm));
    if let Err(cause) = pool.build_global() {
        log::debug!("keeping the shared thread pool as it is: {cause}");
    }
}

/// Collective: opens the device that `hardware` asks for. With no `job`, `auto` takes any hardware GPU.
pub fn open(hardware: &Hardware, job: Option<Job>, comm: &Communicator) -> Result<Arc<dyn Device>> {
    settle_threads(hardware, comm);
    let opened = gpu::open(hardware, job, comm)
        .and_then(|gpu| gpu.map_or_else(|| cpu::open(hardware, comm), Ok));
    let device = comm.agree(opened)?;
    // The two back ends exchange different messages.
    let on_gpu = comm.all_gather(&[u8::from(device.description().backend == "gpu")]);
    match on_gpu.iter().position(|&other| other != on_gpu[0]) {
        Some(rank) => Err(Error::input(format!(
            "only one of ranks 0 and {rank} would run on a GPU. Give every rank the same --backend, cpu or gpu"
        ))),
        None => Ok(device),
    }
}

/// Collective: starts from the fields that were written, in the universe `expansion_state` but with the H
/// that Friedmann's constraint gives them. H keeps its sign. The momenta that were written are a³φ_t.
pub fn start_on_constraint(
    backend: &mut dyn Backend,
    problem: &Problem,
    comm: &Communicator,
    step: u64,
    mut expansion_state: ExpansionState,
) -> Result<Measurement> {
    let Some(friedmann) = problem.background.friedmann() else {
        return backend.start(step);
    };
    if !problem.is_coupled() {
        expansion_state.canonical_hubble = None;
    }
    (expansion_state.metric_work, expansion_state.outlook) = (None, None);
    backend.write_expansion_state(expansion_state);
    let measurement = backend.start(step)?;
    let (energy, coupling) = backend.steering(&measurement)?;
    let squared = friedmann.hubble_squared(problem, &expansion_state, energy);
    if problem.is_coupled() && squared.is_finite() {
        if coupling.planck_squared <= 0.0 {
            return Err(Error::input(failure::of_coupling(
                problem.time(step),
                coupling,
            )));
        }
        let density = squared * 3.0 * friedmann.planck_mass.powi(2);
        if let Some(expansion_state) = coupling.constrain(friedmann, density, expansion_state) {
            comm.agree(shift_momenta(
                backend,
                problem,
                comm.slab(&problem.lattice).sites().len(),
                &expansion_state,
                1.0,
            ))?;
            backend.write_expansion_state(expansion_state);
            return backend.start(step);
        }
    }
    if squared < 0.0 {
        let density = squared * 3.0 * friedmann.planck_mass.powi(2);
        return Err(Error::input(format!(
            "the initial energy density is {density:.3e}, and Friedmann's equation 3 M^2 H^2 = rho has no solution for a negative one. Add a constant to the potential, or start with more energy"
        )));
    }
    if !squared.is_finite() {
        // The caller refuses an energy that is not finite.
        return Ok(measurement);
    }
    expansion_state.hubble = squared
        .sqrt()
        .copysign(expansion_state.hubble.value())
        .into();
    backend.write_expansion_state(expansion_state);
    backend.start(step)
}

/// Collective: the same for coupled fields whose H is known, as that of a snapshot is.
pub fn start_with_hubble(
    backend: &mut dyn Backend,
    problem: &Problem,
    comm: &Communicator,
    step: u64,
    expansion_state: ExpansionState,
) -> Result<Measurement> {
    let law = problem.background.friedmann();
    let law = law.expect("only then do couplings act back");
    backend.write_expansion_state(expansion_state);
    let measurement = backend.start(step)?;
    let (_, coupling) = backend.steering(&measurement)?;
    let sites = comm.slab(&problem.lattice).sites().len();
    comm.agree(shift_momenta(
        backend,
        problem,
        sites,
        &expansion_state,
        1.0,
    ))?;
    backend.write_expansion_state(coupling.with_canonical_hubble(law, expansion_state));
    backend.start(step)
}

/// Takes the momenta at the slab's `sites` from a³φ_t to the canonical ones of `problem`, or with a `sign`
/// of −1 back.
pub fn shift_momenta(
    backend: &mut dyn Backend,
    problem: &Problem,
    sites: usize,
    universe: &ExpansionState,
    sign: f64,
) -> Result<()> {
    let drag = sign * universe.scale_factor.value().powi(3) * universe.hubble.value();
    for (field, _) in problem.coupled_fields() {
        let factor = drag * problem.momentum_shift(field);
        for piece in pieces(0..sites, TRANSFER_SITES) {
            let [mut phi, mut psi] = [0, 1].map(|_| vec![0.0; piece.len()]);
            backend.read(Variable::Phi.of(field), piece.start, &mut phi)?;
            backend.read(Variable::Psi.of(field), piece.start, &mut psi)?;
            psi.iter_mut()
                .zip(phi)
                .for_each(|(psi, phi)| *psi += factor * phi);
            backend.write(Variable::Psi.of(field), piece.start, &psi)?;
        }
    }
    Ok(())
}

/// The state, each field's φ and ψ, on this rank's slab. Sites are numbered from the start of the slab.
///
/// The fields after a step depend on the fields before it and on nothing else: not on how steps
/// are batched, nor on threads, buffers or ranks. That is what makes resuming exact.
pub trait Backend {
    /// Sets a piece of a field. Call [`Self::start`] once all are whole.
    fn write(&mut self, component: Component, first_site: usize, values: &[f64]) -> Result<()>;

    /// Sets the universe, before [`Self::start`], where the fields drive the expansion.
    fn write_expansion_state(&mut self, expansion_state: ExpansionState);

    /// That universe, exactly, as of the last call that started or advanced.
    fn expansion_state(&self) -> Option<ExpansionState>;

    /// Changes the steps from here on. After another Δt, a conserving stepper needs [`Self::start`].
    fn retime(&mut self, timing: Timing);

    /// Collective: takes what was written as the state after `step` steps, and measures it.
    /// Data that the precision cannot hold are refused as bad input.
    fn start(&mut self, step: u64) -> Result<Measurement>;

    /// Collective: the energy and any coupling of the state that was `measured` last, where the fields
    /// drive the expansion. They are the same to the bit for any threads, buffers and ranks.
    fn steering(&mut self, measured: &Measurement) -> Result<(f64, Coupling)> {
        Ok((Sum::of(measured.energies.all_parts()), Coupling::default()))
    }

    /// Reads any consecutive sites of a field, exactly: writing it back restores the state to the bit.
    fn read(&mut self, component: Component, first_site: usize, values: &mut [f64]) -> Result<()>;

    /// Runs `work` with these `parameters` on some of the slab's `sites`, where the fields are. It
    /// gives each site's outputs in turn, or their totals if `work` combines them. One that has no
    /// value is not finite.
    fn evaluate(
        &mut self,
        work: &SiteProgram,
        parameters: &[f64],
        sites: Range<usize>,
    ) -> Result<Vec<f64>>;

    /// All the time that it has spent on measurements, where that can be told from the steps'.
    fn measuring_time(&self) -> Duration {
        Duration::ZERO
    }

    /// The sweeps of the latest leg that were in full precision, where the others are not.
    fn rounds(&self) -> u64 {
        0
    }

    /// Collective: steps until `leg.until`, or stops earlier when the observer asks.
    ///
    /// The observer hears of every step taken and of no other. Every rank gets the same calls
    /// and the same result. After an error the fields are undefined.
    fn advance(&mut self, leg: Leg, observer: &mut dyn Observer) -> Result<Progress>;
}

/// A stretch of steps during which the caller does not need the fields.
#[derive(Debug, Clone, Copy)]
pub struct Leg {
    pub until: u64,
    /// The state is measured at each multiple of this that the leg reaches, and at `last_step`.
    pub measure_every: u64,
    /// The end of the whole run.
    pub last_step: u64,
}

impl Leg {
    pub fn unmeasured(until: u64) -> Self {
        Self {
            until,
            measure_every: u64::MAX,
            last_step: u64::MAX,
        }
    }

    pub fn measures(&self, step: u64) -> bool {
        step.is_multiple_of(self.measure_every) || step == self.last_step
    }
}

/// How far a call of [`Backend::advance`] has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Progress {
    pub step: u64,
    /// The sweeps taken since that call began.
    pub sweeps: u64,
}

/// Hears, in the order of time, what happens during a leg. All sums cover the whole lattice.
pub trait Observer {
    /// The energies of the state that `substep` started from. Not called unless work is done.
    fn substep(&mut self, substep: &Substep, energies: &Energies);

    /// In place of that with the explicit stepper: some work on a prescribed background.
    fn work(&mut self, _: f64) {}

    /// The state at `progress.step`. An error ends the leg.
    fn measured(&mut self, progress: Progress, measurement: &Measurement) -> Result<()>;

    /// Asked several times a second where steps are that quick. After `false`, the back end
    /// finishes and reports the work that it has queued, and returns at a whole step.
    fn keep_going(&mut self, progress: Progress) -> bool;
}
