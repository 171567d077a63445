//! The whole-grid kernels, bound to the parts of a slab.

use std::sync::Arc;

use wgpu::{Buffer, BufferUsages};

use super::super::coefficients;
use super::super::commands::{Span, seconds_each};
use super::super::context::Context;
use super::super::layout::{self, State, phase};
use super::super::shader::Entry;
use super::super::variant::Variant;
use super::blocks::Blocks;
use super::halos::Halos;
use super::inventory::Array;
use super::inventory::Array::{Correction, Means, Sources};
use super::parts::{Cover, Dispatch, Pass, parts};
use super::shape::{Area, Shape};
use crate::Result;
use crate::communicator::Communicator;
use crate::model::Problem;

/// On a smaller lattice a trial would take longer than it saves.
const TRIAL_SITES: usize = 1 << 21;

/// A trial is long beside the host's wait for it.
const TRIAL_SECONDS: f64 = 0.01;

/// A slab on the device, with the small buffers that every pass needs.
pub struct Workspace {
    pub blocks: Blocks,
    pub halos: Halos,
    pub variant: Variant,
    pub run: Buffer,
    pub plan: Buffer,
    pub signals: Buffer,
    pub partials: Buffer,
    pub partial_fixed_sums: Buffer,
    area: Area,
    cover: Cover,
}

impl Workspace {
    pub fn new(context: &Arc<Context>, problem: &Problem, comm: &Communicator) -> Result<Self> {
        let blocks = Blocks::new(context, problem, comm)?;
        let variant = Variant {
            halos: blocks.cut.halo > 0,
            ..Variant::new(problem, context.precision)
        };
        let area = Area::new(context, &blocks.cut, &variant);

        let summing = area.summing_shape(&variant);
        let cover = Cover::new(&blocks, parts(&blocks, comm), area, summing)?;
        let partials = cover.groups;
        let partial_bytes = partials * variant.sums() * context.precision.bytes();
        let summing_groups = if variant.driven { partials } else { 1 };
        let fixed_sum_bytes =
            summing_groups * size_of::<[layout::FixedPointSum; layout::FIXED_SUMS]>();
        let run = coefficients::run(problem, context.precision);
        let signals_bytes = variant.signals_bytes() + 2 * State::bytes(&variant);
        let plan_usage = BufferUsages::UNIFORM | BufferUsages::STORAGE;
        Ok(Self {
            cover,
            halos: Halos::new(&variant, problem.stencil().radius(), comm),
            run: context.filled(&run, BufferUsages::UNIFORM)?,
            plan: context.buffer(variant.plan_bytes(), plan_usage)?,
            signals: context.buffer(signals_bytes.next_multiple_of(16), BufferUsages::STORAGE)?,
            partials: context.buffer(partial_bytes, BufferUsages::STORAGE)?,
            partial_fixed_sums: context.buffer(fixed_sum_bytes, BufferUsages::STORAGE)?,
            blocks,
            variant,
            area,
        })
    }

    pub fn pass(&self, context: &Context, entry: Entry, shape: Shape) -> Result<Pass> {
        let kernel = context.kernel(&self.area.source(entry, &self.variant, shape))?;
        let (arrays, partials): (&[_], _) = match entry {
            Entry::FirstResidual | Entry::Residual => (&[Sources, Means], Some(&self.partials)),
            Entry::Update => (&[Sources, Correction(0), Means], None),
            Entry::Sweep => (&[Sources, Correction(0)], None),
            Entry::WaveDrift | Entry::WaveCatchUp | Entry::WaveKick => {
                (&[Array::U, Array::PI], None)
            }
            Entry::Step | Entry::Measure => (&[], Some(&self.partials)),
            Entry::FixedPointSum => (&[], Some(&self.partial_fixed_sums)),
            _ => (&[], None),
        };
        let arrays = [&[Array::PHI, Array::PSI], arrays].concat();
        Ok(self.cover.pass(shape, |block, described| {
            let block = &self.blocks.blocks[block];
            let mut buffers = vec![&self.run, &self.plan, described, &self.signals];
            buffers.extend(arrays.iter().map(|&array| block.buffer(array)));
            buffers.extend(partials);
            context.bind(&kernel, &buffers)
        }))
    }

    /// What ranks have to share of the signals.
    pub fn findings(&self) -> Span<'_> {
        Span {
            buffer: &self.signals,
            bytes: 0..self.variant.signals_bytes(),
        }
    }

    /// The latest state, once the control kernel has run.
    pub fn state(&self) -> Span<'_> {
        let first = self.variant.signals_bytes();
        Span {
            buffer: &self.signals,
            bytes: first..first + State::bytes(&self.variant),
        }
    }

    pub fn write_state(&self, context: &Context, state: &State) {
        (self.state()).write(context, &state.encode(&self.variant).repeat(2));
    }

    /// The seconds that a `pass` takes at best, when its `phase` is due. It spoils the arrays.
    pub fn time(&self, context: &Context, pass: &[Dispatch], phase: u32) -> Result<f64> {
        let due = State {
            phase,
            sweep: 2,
            round_sweeps: 5,
            end_substep: 1,
            ..State::default()
        };
        self.write_state(context, &due);
        seconds_each(context, TRIAL_SECONDS, |commands| {
            for dispatch in pass {
                commands.dispatch(&dispatch.bound[0], dispatch.size);
            }
        })
    }

    pub fn summing_shape(&self) -> Shape {
        self.area.summing_shape(&self.variant)
    }

    pub fn wave_shape(&self) -> Shape {
        Area {
            turns: 0,
            ..self.area
        }
        .candidates()[0]
    }

    pub fn survey_shape(&self) -> Shape {
        let turns = self.variant.formula_turns()[0];
        Area { turns, ..self.area }.candidates()[0]
    }

    /// The quickest shape for sweeps on this device. No site's value depends on it.
    pub fn best_shape(&self, context: &Context) -> Result<Shape> {
        let candidates = self.area.candidates();
        if let Some(index) = context.switches.shape {
            return Ok(candidates[index % candidates.len()]);
        }
        let mut best = (f64::INFINITY, candidates[0]);
        for shape in candidates
            .into_iter()
            .filter(|_| self.area.sites >= TRIAL_SITES)
        {
            let mut pass = self.pass(context, Entry::Sweep, shape)?;
            pass.sort_by_key(|dispatch| dispatch.edge);
            let seconds = self.time(context, &pass[..1], phase::SWEEP)?;
            log::debug!("{shape:?}: {seconds:.2e} s a sweep");
            if seconds < best.0 {
                best = (seconds, shape);
            }
        }
        Ok(best.1)
    }
}
