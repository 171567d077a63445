//! The whole-grid kernels, bound to the parts of a slab.

use std::ops::Range;
use std::sync::Arc;

use wgpu::{Buffer, BufferUsages};

use super::super::coefficients;
use super::super::commands::{Commands, Span, seconds_each};
use super::super::context::{Bound, Context};
use super::super::layout::{self, State, phase};
use super::super::shader::Entry;
use super::super::variant::Variant;
use super::blocks::{Blocks, Cut};
use super::inventory::Array;
use super::inventory::Array::{Correction, Means, Sources};
use super::shape::{Area, Shape};
use crate::Result;
use crate::communicator::Communicator;
use crate::model::{Lattice, Problem};

/// On a smaller lattice a trial would take longer than it saves.
const TRIAL_SITES: usize = 1 << 21;

/// A trial is long beside the host's wait for it.
const TRIAL_SECONDS: f64 = 0.01;

/// The sites of one block that one dispatch covers.
pub struct Part {
    pub block: usize,
    sites: Range<usize>,
    /// Whether another rank is waiting for these sites.
    pub edge: bool,
    /// The sites that its dispatches are sized for.
    pub covered: usize,
}

/// A rank's outermost layers are parts of their own, so that they can be done and sent first.
fn parts(blocks: &Blocks, comm: &Communicator) -> Vec<Part> {
    let (halo, layer) = (blocks.cut.halo, blocks.cut.layer_sites);
    let edge_layers = |outermost: bool| {
        if outermost && !comm.is_alone() {
            halo
        } else {
            0
        }
    };
    let mut parts = Vec::new();
    for (index, block) in blocks.blocks.iter().enumerate() {
        let layers = block.layers.len();
        let lower = edge_layers(index == 0);
        let upper = (layers - edge_layers(index + 1 == blocks.blocks.len())).max(lower);
        for (range, edge) in [
            (0..lower, true),
            (lower..upper, false),
            (upper..layers, true),
        ] {
            // Indirect dispatches share one size, that of the first and thickest block.
            let sized_for = if comm.is_alone() {
                &blocks.blocks[0].layers
            } else {
                &range
            };
            parts.push(Part {
                block: index,
                sites: (halo + range.start) * layer..(halo + range.end) * layer,
                edge,
                covered: sized_for.len() * layer,
            });
        }
    }
    parts.retain(|part| !part.sites.is_empty());
    parts
}

/// Each part, and the buffer that describes it in each turn.
type Parts = Vec<(Part, [Buffer; 2])>;

/// Those of a slab, and the workgroups of this `summing` shape that they have in all.
pub fn described_parts(
    context: &Context,
    blocks: &Blocks,
    (comm, lattice): (&Communicator, &Lattice),
    area: Area,
    summing: Shape,
) -> Result<(Parts, usize)> {
    let first_layer = comm.slab(lattice).layers.start;
    let parts = parts(blocks, comm);
    let groups = |part: &Part| area.dispatch(summing, part.covered).iter().product::<u32>();
    let (partials, mut first_partial) = (parts.iter().map(groups).sum(), 0);
    let describe = |part: Part| {
        let described = layout::Part {
            first: part.sites.start as u32,
            end: part.sites.end as u32,
            first_partial,
            partials,
            field_stride: blocks.blocks[part.block].field_stride as u32,
            trim: (blocks.cut.trim * blocks.cut.layer_sites) as u32,
            turn: 0,
            layer_offset: (first_layer + blocks.blocks[part.block].layers.start)
                .wrapping_sub(blocks.cut.halo) as u32,
        };
        first_partial += groups(&part);
        let in_turn = |turn| {
            let described = layout::Part { turn, ..described };
            context.filled(bytemuck::bytes_of(&described), BufferUsages::UNIFORM)
        };
        Ok((part, [in_turn(0)?, in_turn(1)?]))
    };
    Ok((
        parts.into_iter().map(describe).collect::<Result<_>>()?,
        partials as usize,
    ))
}

pub struct Dispatch {
    /// By the copy of the state that it starts from; see `shaders/grid/turn.wgsl`.
    pub bound: [Bound; 2],
    pub size: [u32; 2],
    pub edge: bool,
}

/// One kernel over the whole slab.
pub type Pass = Vec<Dispatch>;

pub fn area(context: &Context, cut: &Cut, variant: &Variant) -> Area {
    Area {
        sites: cut.block_sites(),
        layer_sites: cut.layer_sites,
        software: context.software,
        most_groups_across: context.limits.max_compute_workgroups_per_dimension as usize,
        turns: variant.formula_turns()[1],
    }
}

/// A slab on the device, with the small buffers that every pass needs.
pub struct Workspace {
    pub blocks: Blocks,
    pub variant: Variant,
    pub run: Buffer,
    pub plan: Buffer,
    pub signals: Buffer,
    pub partials: Buffer,
    pub partial_fixed_sums: Buffer,
    area: Area,
    parts: Parts,
}

impl Workspace {
    pub fn new(context: &Arc<Context>, problem: &Problem, comm: &Communicator) -> Result<Self> {
        let blocks = Blocks::new(context, problem, comm)?;
        let variant = Variant {
            halos: blocks.cut.halo > 0,
            ..Variant::new(problem, context.precision)
        };
        let area = area(context, &blocks.cut, &variant);

        let summing = area.summing_shape(&variant);
        let (parts, partials) =
            described_parts(context, &blocks, (comm, &problem.lattice), area, summing)?;
        let partial_bytes = partials * variant.sums() * context.precision.bytes();
        let summing_groups = if variant.driven { partials } else { 1 };
        let fixed_sum_bytes =
            summing_groups * size_of::<[layout::FixedPointSum; layout::FIXED_SUMS]>();
        let run = coefficients::run(problem, context.precision);
        let signals_bytes = variant.signals_bytes() + 2 * State::bytes(&variant);
        let plan_usage = BufferUsages::UNIFORM | BufferUsages::STORAGE;
        Ok(Self {
            parts,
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
        let dispatch = |(part, described): &(Part, [Buffer; 2])| {
            let block = &self.blocks.blocks[part.block];
            let bind = |described| {
                let mut buffers = vec![&self.run, &self.plan, described, &self.signals];
                buffers.extend(arrays.iter().map(|&array| block.buffer(array)));
                buffers.extend(partials);
                context.bind(&kernel, &buffers)
            };
            Dispatch {
                bound: described.each_ref().map(bind),
                size: self.area.dispatch(shape, part.covered),
                edge: part.edge,
            }
        };
        Ok(self.parts.iter().map(dispatch).collect())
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

/// Collective: records a pass, and the filling of the halos of the arrays that it `writes`. The interior is
/// submitted before the host waits for the edges, and runs while they travel to other ranks.
pub fn run_with_halos(
    commands: &mut Commands,
    blocks: &Blocks,
    comm: &Communicator,
    (pass, writes): (&Pass, &[Array]),
    turn: usize,
) -> Result<()> {
    let dispatch = |commands: &mut Commands, edge: bool| {
        for dispatch in pass.iter().filter(|one| one.edge == edge) {
            commands.dispatch(&dispatch.bound[turn], dispatch.size);
        }
    };
    dispatch(commands, true);
    let is_sent = !writes.is_empty() && !comm.is_alone();
    let edges = is_sent
        .then(|| blocks.download_edges(commands, writes))
        .transpose()?;
    dispatch(commands, false);
    blocks.copy_halos(commands, writes);
    edges.map_or(Ok(()), |edges| {
        commands.submit();
        blocks.exchange_edges(commands, writes, edges, comm)
    })
}
