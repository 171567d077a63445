//! The path for large lattices: a dispatch for each pass over the sites, steered on the device.

mod blocks;
mod passes;
mod ranks;
mod rounds;
pub mod shape;

use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use wgpu::{Buffer, BufferUsages};

use self::blocks::{Array, Cut};
use self::passes::{Pass, Workspace};
pub use self::rounds::sweep_slots;
use super::commands::{Commands, Download, Span};
use super::context::{Bound, Context};
use super::engine::{Batch, Engine, Pace, Report};
use super::layout::{State, TALLIES, Tally, phase};
use super::shader::{Entry, Source};
use super::variant::Variant;
use crate::Result;
use crate::model::{Component, Problem};
use crate::team::Team;

/// The indirect dispatches, in the order of `shaders/grid/control.wgsl`.
#[derive(Debug, Clone, Copy)]
enum Slot {
    FirstSweep,
    Sweep,
    FinishEven,
    FinishOdd,
    Measure,
    Gather,
    Survey,
    Tally,
    GatherTallies,
}

const SLOTS: usize = 9;

pub struct Grid {
    context: Arc<Context>,
    team: Team,
    workspace: Workspace,
    /// For the pointwise stepper it is the whole step, and the next two are empty.
    first_sweep: Pass,
    /// By the iterate that they write.
    sweeps: Vec<Pass>,
    /// By the iterate that they read.
    finishes: Vec<Pass>,
    measure: Pass,
    /// For a formula.
    survey: Option<Pass>,
    /// Where the fields drive the expansion: the pass, and the kernel that totals it.
    tally: Option<(Pass, Bound)>,
    controller: Controller,
    pace: Pace,
    /// Whether the last batch was short enough for the host's share of the time to matter.
    quick: bool,
    pending: Option<Pending>,
}

/// The kernels that work between passes, and their buffers.
struct Controller {
    control: Bound,
    gather: Bound,
    state: Buffer,
    table: Buffer,
    records: Buffer,
    sizes: Buffer,
}

struct Pending {
    download: Download,
    seals: u32,
    submitted: Instant,
}

/// The device memory for this rank's slab, and for its partial sums.
pub fn array_bytes(context: &Context, problem: &Problem, team: &Team) -> f64 {
    let cut = Cut::new(context, problem, team);
    let variant = Variant::new(problem, context.precision);
    let summing = passes::area(context, &cut, &variant).summing_shape(&variant);
    let tallies = usize::from(variant.driven) * size_of::<[Tally; TALLIES]>();
    let sums = variant.sums() + tallies / context.precision.bytes();
    let partials = sums as f64 / summing.sites_a_group() as f64;
    let values = (Array::COUNT * variant.fields) as f64 + partials;
    cut.stored_sites() * values * context.precision.bytes() as f64
}

/// The seconds of one pass of the stencil alone.
pub fn bare_sweep_seconds(context: &Context, problem: &Problem) -> Result<f64> {
    let workspace = Workspace::new(context, problem, &Team::alone())?;
    let shape = workspace.best_shape(context)?;
    let pass = workspace.pass(context, Entry::BareSweep, shape, &[0, 1])?;
    let once = pass.time(context, 1)?;
    pass.time(context, ((0.05 / once) as usize).clamp(1, 1000))
}

pub fn gather_source(variant: &Variant) -> Source {
    Source::new(Entry::Gather, variant).count("THREADS", 128)
}

pub fn gather_tallies_source(variant: &Variant) -> Source {
    Source::new(Entry::GatherTallies, variant).count("THREADS", 128)
}

pub fn control_source(variant: &Variant) -> Source {
    Source::new(Entry::Control, variant)
        .count("THREADS", 1)
        .count("SURVEY_PASSES", 1)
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
        let state = storage(State::bytes(&workspace.variant))?;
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
        let buffers = [
            run,
            &table,
            &full_sizes,
            &sizes,
            &state,
            plan,
            signals,
            &records,
        ];
        Ok(Self {
            control: context.bind(&control, &buffers),
            gather: context.bind(&gather, &[run, &state, partials, &records]),
            state,
            table,
            records,
            sizes,
        })
    }
}

impl Grid {
    pub fn new(context: Arc<Context>, problem: &Problem, team: &Team) -> Result<Self> {
        let workspace = Workspace::new(&context, problem, team)?;
        let summing = workspace.summing_shape();
        let pass =
            |entry, shape, iterates: &[usize]| workspace.pass(&context, entry, shape, iterates);
        let (mut sweeps, mut finishes) = (Vec::new(), Vec::new());
        let first_sweep = if problem.is_pointwise() {
            pass(Entry::Step, summing, &[])?
        } else {
            let best = workspace.best_shape(&context)?;
            for iterate in 0..2 {
                sweeps.push(pass(Entry::Sweep, best, &[1 - iterate, iterate])?);
                finishes.push(pass(Entry::Finish, best, &[iterate])?);
            }
            pass(Entry::FirstSweep, summing, &[0, 1])?
        };
        let measure = pass(Entry::Measure, summing, &[])?;
        let survey = (workspace.variant.formula.as_ref())
            .map(|_| pass(Entry::Survey, workspace.survey_shape(), &[]))
            .transpose()?;
        let tally = || -> Result<_> {
            let kernel = context.kernel(&gather_tallies_source(&workspace.variant))?;
            let buffers = [
                &workspace.run,
                &workspace.partial_tallies,
                &workspace.signals,
            ];
            Ok((
                pass(Entry::Tally, summing, &[])?,
                context.bind(&kernel, &buffers),
            ))
        };
        let tally = workspace.variant.driven.then(tally).transpose()?;

        let passes = [Some(&measure), sweeps.first(), survey.as_ref()];
        let [summed, swept, surveyed] =
            passes.map(|pass| pass.map_or([0; 2], |pass| pass.dispatches[0].size));
        let gathered = [workspace.variant.sums() as u32, 1];
        let full_sizes = [
            summed,
            swept,
            swept,
            swept,
            summed,
            gathered,
            surveyed,
            summed,
            [1, 1],
        ];
        let controller = Controller::new(&context, &workspace, full_sizes)?;
        context.healthy()?;
        Ok(Self {
            context,
            team: team.clone(),
            workspace,
            first_sweep,
            sweeps,
            finishes,
            measure,
            survey,
            tally,
            controller,
            pace: Pace::new(1),
            quick: false,
            pending: None,
        })
    }

    fn expands(&self) -> bool {
        let form = self.workspace.variant.form.as_ref();
        form.is_some_and(|form| form.expands)
    }

    /// The pass that `state` is waiting for, and the kernel and workgroups that gather its sums.
    fn due(&self, state: &State) -> (&Pass, Option<(&Bound, u32)>) {
        let gather = Some((
            &self.controller.gather,
            self.workspace.variant.sums() as u32,
        ));
        let enters_ledger = self.expands() && state.sweeps_taken() == 0;
        match (state.phase, &self.survey, &self.tally) {
            (phase::FIRST_SWEEP, ..) => (&self.first_sweep, gather.filter(|_| enters_ledger)),
            (phase::SWEEP, ..) => (&self.sweeps[state.sweeps as usize % 2], None),
            (phase::FINISH, ..) => (&self.finishes[state.solution as usize % 2], None),
            (phase::SURVEY, Some(survey), _) => (survey, None),
            (phase::TALLY, _, Some((tally, gather))) => (tally, Some((gather, 1))),
            _ => (&self.measure, gather),
        }
    }
}

impl Engine for Grid {
    fn read(&mut self, component: Component, sites: Range<usize>) -> Result<Vec<u8>> {
        Commands::new(&self.context).read(&self.workspace.blocks.spans(component, sites))
    }

    fn write(&mut self, component: Component, first_site: usize, mut reals: &[u8]) -> Result<()> {
        let sites = first_site..first_site + reals.len() / self.context.precision.bytes();
        for span in self.workspace.blocks.spans(component, sites) {
            let (own, rest) = reals.split_at(span.bytes.len());
            span.write(&self.context, own);
            reals = rest;
        }
        // Waiting frees the staged copy, which would otherwise grow to the whole field.
        Commands::new(&self.context).submit();
        self.context.wait()
    }

    fn prepare(&mut self) -> Result<()> {
        let signals = Span::whole(&self.workspace.signals);
        signals.write(&self.context, &vec![0; signals.bytes.len()]);
        let fields = [Array::PHI, Array::PSI];
        let mut commands = Commands::new(&self.context);
        if !self.team.is_alone() {
            let edges = self.read_edges(&mut commands, &fields)?;
            self.exchange_edges(&fields, &edges);
        }
        self.workspace.blocks.copy_halos(&mut commands, &fields);
        commands.submit();
        self.context.wait()
    }

    fn passes(&self) -> u32 {
        self.pace.passes()
    }

    fn overlaps(&self) -> bool {
        self.quick && self.team.is_alone()
    }

    fn submit(&mut self, mut batch: Batch) -> Result<()> {
        if self.workspace.variant.pointwise {
            batch.state.solution = self.workspace.blocks.current as u32;
        }
        let submitted = Instant::now();
        let Controller {
            state,
            table,
            records,
            ..
        } = &self.controller;
        Span::whole(state).write(&self.context, &batch.state.encode(&self.workspace.variant));
        Span::whole(table).write(&self.context, bytemuck::cast_slice(&batch.table));
        let mut commands = Commands::new(&self.context);
        let seals = if self.team.is_alone() {
            self.record_rounds(&mut commands, &batch)
        } else {
            self.run_in_step_with_ranks(&mut commands, batch.state)?
        };
        let records = Span {
            buffer: records,
            bytes: 0..batch.records * self.workspace.variant.record_bytes(),
        };
        self.pending = Some(Pending {
            download: commands.download(&[Span::whole(state), records])?,
            seals,
            submitted,
        });
        Ok(())
    }

    fn collect(&mut self) -> Result<Report> {
        let pending = self.pending.take().expect("a batch was submitted");
        let bytes = pending.download.take(&self.context)?;
        let (state, records) = bytes.split_at(self.controller.state.size() as usize);
        let record_bytes = self.workspace.variant.record_bytes();
        let state = State::decode(state, &self.workspace.variant);
        let report = Report::new(state, records, record_bytes, pending.seals)?;
        if self.workspace.variant.pointwise {
            self.workspace.blocks.current = state.solution as usize;
        }

        // Ranks must cut their batches alike.
        let mut seconds = [pending.submitted.elapsed().as_secs_f64()];
        self.team.max(&mut seconds);
        let taken = std::time::Duration::from_secs_f64(seconds[0]);
        self.pace.learn(report.state.passes, taken);
        self.quick = taken < 3 * Pace::TARGET;
        Ok(report)
    }
}
