//! The path for large lattices: a dispatch for each pass over the sites, steered on the device.

pub mod blocks;
pub mod budget;
mod cut;
mod cycles;
pub mod halos;
pub mod inventory;
pub mod parts;
mod passes;
mod ranks;
pub mod shape;

use std::sync::Arc;
use std::time::Instant;

use wgpu::{Buffer, BufferUsages};

use self::parts::Pass;
use self::passes::Workspace;
use super::commands::{Commands, Span};
use super::context::{Bound, Context};
use super::engine::{Batch, Engine, Memory, Pace, Report, StateBuffers};
use super::layout::{FIXED_SUMS, State, phase};
use super::shader::{Entry, Source};
use super::staging::{Download, Staging};
use super::variant::Variant;
use crate::Result;
use crate::communicator::Communicator;
use crate::model::{Component, Problem};

/// The indirect dispatches, in the order of `shaders/grid/control.wgsl`.
#[derive(Debug, Clone, Copy)]
enum Slot {
    Step,
    Measure,
    Gather,
    Survey,
    FixedPointSum,
    GatherFixedSums,
    Waves,
}

const SLOTS: usize = 7;

/// The passes that make a substep.
enum Stepping {
    Pointwise(Pass),
    Implicit(Rounds),
}

/// These steer themselves, and take turns with the two copies of the state.
struct Rounds {
    first_residual: Pass,
    residual: Pass,
    sweep: Pass,
    update: Pass,
}

/// Those of the gravitational waves.
struct WavePasses {
    drift: Pass,
    kick: Pass,
    catch_up: Pass,
}

pub struct Grid {
    context: Arc<Context>,
    comm: Communicator,
    workspace: Workspace,
    stepping: Stepping,
    waves: Option<WavePasses>,
    measure: Pass,
    /// For a formula.
    survey: Option<Pass>,
    /// Where the fields drive the expansion: the pass, and the kernel that totals it.
    fixed_sum: Option<(Pass, Bound)>,
    controller: Controller,
    staging: Staging,
    pace: Pace,
    /// Whether the last batch was short enough for the host's share of the time to matter.
    quick: bool,
    pending: Option<Pending>,
}

/// The kernels that work between passes, and their buffers.
struct Controller {
    control: Bound,
    gather: Bound,
    table: Buffer,
    records: Buffer,
    sizes: Buffer,
}

struct Pending {
    download: Download,
    dispatches_done: u32,
    submitted: Instant,
}

/// The seconds of one pass of the stencil in full precision.
pub fn bare_sweep_seconds(context: &Arc<Context>, problem: &Problem) -> Result<f64> {
    let workspace = Workspace::new(context, problem, &Communicator::alone())?;
    let shape = workspace.best_shape(context)?;
    let pass = workspace.pass(context, Entry::Residual, shape)?;
    workspace.time(context, &pass, phase::RESIDUAL)
}

pub fn gather_source(variant: &Variant) -> Source {
    Source::new(Entry::Gather, variant).count("THREADS", 128)
}

pub fn gather_fixed_sums_source(variant: &Variant, sums: usize) -> Source {
    (Source::new(Entry::GatherFixedSums, variant).count("THREADS", 128))
        .loop_bound("FIXED_SUMS", sums)
}

pub fn control_source(variant: &Variant) -> Source {
    Source::new(Entry::Control, variant)
        .count("THREADS", 1)
        .count("SLOTS", SLOTS)
}

impl Controller {
    fn new(
        context: &Context,
        workspace: &Workspace,
        full_sizes: [[u32; 2]; SLOTS],
    ) -> Result<Self> {
        let storage = |bytes| context.buffer(bytes, BufferUsages::STORAGE);
        let full_sizes = full_sizes.map(|[across, down]| [across, down, 1, 0]);
        let full_sizes =
            context.filled(bytemuck::cast_slice(&full_sizes), BufferUsages::STORAGE)?;
        let sizes_usage = BufferUsages::STORAGE | BufferUsages::INDIRECT;
        let sizes = context.buffer(full_sizes.size() as usize, sizes_usage)?;
        let (table, records) = (storage(Batch::MOST_BYTES)?, storage(Batch::MOST_BYTES)?);

        let Workspace {
            variant,
            run,
            plan,
            signals,
            partials,
            ..
        } = workspace;
        let control = context.kernel(&control_source(variant))?;
        let gather = context.kernel(&gather_source(variant))?;
        let buffers = [run, &table, &full_sizes, &sizes, plan, signals, &records];
        Ok(Self {
            control: context.bind(&control, &buffers),
            gather: context.bind(&gather, &[signals, partials, &records]),
            table,
            records,
            sizes,
        })
    }
}

impl Grid {
    pub fn new(context: Arc<Context>, problem: &Problem, comm: &Communicator) -> Result<Self> {
        let workspace = Workspace::new(&context, problem, comm)?;
        let summing = workspace.summing_shape();
        let pass = |entry, shape| workspace.pass(&context, entry, shape);
        let stepping = if problem.is_pointwise() {
            Stepping::Pointwise(pass(Entry::Step, summing)?)
        } else {
            let best = workspace.best_shape(&context)?;
            Stepping::Implicit(Rounds {
                first_residual: pass(Entry::FirstResidual, summing)?,
                residual: pass(Entry::Residual, best)?,
                sweep: pass(Entry::Sweep, best)?,
                update: pass(Entry::Update, best)?,
            })
        };
        let waves = || -> Result<_> {
            let pass = |entry| pass(entry, workspace.wave_shape());
            Ok(WavePasses {
                drift: pass(Entry::WaveDrift)?,
                kick: pass(Entry::WaveKick)?,
                catch_up: pass(Entry::WaveCatchUp)?,
            })
        };
        let waves = workspace.variant.waves.then(waves).transpose()?;
        let measure = pass(Entry::Measure, summing)?;
        let survey = (workspace.variant.formula.as_ref())
            .map(|_| pass(Entry::Survey, workspace.survey_shape()))
            .transpose()?;
        let fixed_sum = || -> Result<_> {
            let kernel =
                context.kernel(&gather_fixed_sums_source(&workspace.variant, FIXED_SUMS))?;
            let buffers = [&workspace.partial_fixed_sums, &workspace.signals];
            Ok((
                pass(Entry::FixedPointSum, summing)?,
                context.bind(&kernel, &buffers),
            ))
        };
        let fixed_sum = workspace.variant.driven.then(fixed_sum).transpose()?;

        let (summed, gathered) = (measure[0].size, [workspace.variant.sums() as u32, 1]);
        let surveyed = survey.as_ref().map_or([0; 2], |pass| pass[0].size);
        let of_waves = waves.as_ref().map_or([0; 2], |waves| waves.kick[0].size);
        let full_sizes = [summed, summed, gathered, surveyed, summed, [1, 1], of_waves];
        let controller = Controller::new(&context, &workspace, full_sizes)?;
        context.healthy()?;
        Ok(Self {
            context,
            comm: comm.clone(),
            workspace,
            stepping,
            waves,
            measure,
            survey,
            fixed_sum,
            controller,
            staging: Staging::default(),
            pace: Pace::new(1),
            quick: false,
            pending: None,
        })
    }

    fn expands(&self) -> bool {
        let form = self.workspace.variant.form.as_ref();
        form.is_some_and(|form| form.expands)
    }
}

impl Memory for Grid {
    fn read(&mut self, component: Component, first_site: usize, reals: &mut [u8]) -> Result<()> {
        self.workspace.blocks.read(component, first_site, reals)
    }

    fn write(&mut self, component: Component, first_site: usize, reals: &[u8]) -> Result<()> {
        self.workspace.blocks.write(component, first_site, reals)
    }
}

impl Engine for Grid {
    fn state_buffers(&self, _: &Context) -> Result<Vec<StateBuffers>> {
        Ok(self.workspace.blocks.state_buffers())
    }

    fn catch_up(&mut self) {
        let mut commands = Commands::new(&self.context);
        for dispatch in self.waves.iter().flat_map(|waves| &waves.catch_up) {
            commands.dispatch(&dispatch.bound[0], dispatch.size);
        }
        commands.submit();
    }

    fn prepare(&mut self) -> Result<()> {
        let signals = self.workspace.findings();
        signals.write(&self.context, &vec![0; signals.bytes.len()]);
        (self.workspace.halos).fill_those_of_the_state(&self.workspace.blocks, &self.comm)
    }

    fn passes(&self) -> u32 {
        self.pace.passes()
    }

    fn overlaps(&self) -> bool {
        self.quick && self.comm.is_alone()
    }

    fn submit(&mut self, mut batch: Batch) -> Result<()> {
        if self.workspace.variant.pointwise {
            batch.state.current = self.workspace.blocks.current as u32;
        }
        let submitted = Instant::now();
        let Controller { table, records, .. } = &self.controller;
        self.workspace.write_state(&self.context, &batch.state);
        Span::whole(table).write(&self.context, &batch.table.bytes());
        let mut commands = Commands::new(&self.context);
        let dispatches_done = if self.comm.is_alone() {
            self.record_cycles(&mut commands, &batch)?
        } else {
            self.run_in_step_with_ranks(&mut commands, batch.state)?
        };
        let records = Span {
            buffer: records,
            bytes: 0..batch.records * self.workspace.variant.record_bytes(),
        };
        self.pending = Some(Pending {
            download: self
                .staging
                .download(&mut commands, &[self.workspace.state(), records])?,
            dispatches_done,
            submitted,
        });
        Ok(())
    }

    fn collect(&mut self) -> Result<Report> {
        let pending = self.pending.take().expect("a batch was submitted");
        let bytes = self.staging.take(&self.context, pending.download)?;
        let (state, records) = bytes.split_at(State::bytes(&self.workspace.variant));
        let record_bytes = self.workspace.variant.record_bytes();
        let state = State::decode(state, &self.workspace.variant);
        let report = Report::new(state, records, record_bytes, pending.dispatches_done)?;
        if self.workspace.variant.pointwise {
            self.workspace.blocks.current = state.current as usize;
        }

        // Ranks must cut their batches alike.
        let mut seconds = [pending.submitted.elapsed().as_secs_f64()];
        self.comm.max(&mut seconds);
        let taken = std::time::Duration::from_secs_f64(seconds[0]);
        self.pace.learn(report.state.passes, taken);
        self.quick = taken < 3 * Pace::TARGET;
        Ok(report)
    }
}
