//! The kernels of a stage, bound to a slab and to the buffers of a batch.

use wgpu::{Buffer, BufferUsages};

use super::super::context::{Bound, Context, Kernel};
use super::super::grid::blocks::Blocks;
use super::super::grid::gather_fixed_sums_source;
use super::super::grid::inventory::Array;
use super::super::grid::parts::{Cover, Part, Pass, parts};
use super::super::grid::shape::Area;
use super::super::layout::{FixedPointSum, Scales, Wide};
use super::super::operations;
use super::super::variant::Variant;
use super::bounds::Bounds;
use super::cost::counted;
use super::kernels::{self, Translated};
use crate::backend::explicit::MOST_STAGES;
use crate::communicator::Communicator;
use crate::model::Problem;
use crate::model::explicit::Stage;
use crate::{Error, Result};

/// With the one that closes the last step, and the two that carry a universe.
const MOST_ROWS: usize = MOST_STAGES + 3;

/// The words of `Progress` before its ranks.
pub const CURSORS: usize = 2;

/// A dispatch makes at most so many operations. The slowest cards take half a second for them in f64.
const MOST_OPERATIONS: f64 = (1u64 << 33) as f64;

pub struct Passes {
    pub kick: Pass,
    /// The same in plain f32, for rows within these bounds.
    pub bounded_kick: Option<(Bounds, Pass)>,
    /// Where there is only one copy of the state.
    pub drift: Option<Pass>,
    /// For one rank of several: totals the workgroups' sums for the host.
    pub gather: Option<Bound>,
    /// By the turn that the stage took.
    pub totals: Option<[Bound; 2]>,
    pub table: Buffer,
    pub progress: Buffer,
    pub scales: Buffer,
    /// The sums that `totals` takes.
    pub sums: Buffer,
}

/// A kernel, and the buffer of its program's constants.
fn compiled(context: &Context, problem: &Problem, kernel: Translated) -> Result<(Kernel, Buffer)> {
    operations::vouch(context, problem, "the GPU", &kernel.functions)?;
    // No buffer may be empty.
    let constants = kernel.constants.into_iter().chain([0.0]);
    let constants: Vec<_> = constants
        .map(|value| Wide::constant(context.precision, value))
        .collect();
    let constants = context.filled(bytemuck::cast_slice(&constants), BufferUsages::STORAGE)?;
    Ok((context.kernel(&kernel.source)?, constants))
}

/// Those of the slab, each short enough for any card's watchdog.
fn short_parts(
    blocks: &Blocks,
    problem: &Problem,
    variant: &Variant,
    comm: &Communicator,
) -> Vec<Part> {
    let operations = counted(problem, variant).operations / problem.kicks_per_step() as f64;
    let most_layers = (MOST_OPERATIONS / operations) as usize / blocks.cut.layer_sites;
    let whole = parts(blocks, comm);
    (whole
        .iter()
        .flat_map(|part| part.pieces(most_layers.max(1))))
    .collect()
}

impl Passes {
    pub fn new(
        blocks: &Blocks,
        (problem, stage): (&Problem, &Stage),
        variant: &Variant,
        comm: &Communicator,
    ) -> Result<Self> {
        let (context, in_place) = (&*blocks.context, blocks.inventory.states == 1);
        let area = Area::new(context, &blocks.cut, variant);
        let turns = kernels::stage(stage, variant, area, in_place).turns;
        let area = Area { turns, ..area };
        let shape = kernels::shape(stage, variant, area);
        let parts = short_parts(blocks, problem, variant, comm);
        let cover = Cover::new(blocks, parts.clone(), area, shape)?;

        let storage = |bytes| context.buffer(bytes, BufferUsages::STORAGE);
        let columns = stage.width()
            + kernels::coefficients(stage, variant.precision)
                .outputs
                .len();
        let table = storage(MOST_ROWS * columns * size_of::<Wide>())?;
        let arrays = 2 * stage.update.pairs.len();
        let progress = storage((CURSORS + MOST_ROWS * arrays) * size_of::<u32>())?;
        let scales = context.buffer(size_of::<Scales>(), BufferUsages::UNIFORM)?;
        let count = stage.sums().len();
        let sums_of = |groups: usize| storage((groups * count).max(1) * size_of::<FixedPointSum>());
        let partials = sums_of(cover.groups)?;
        let sums = match comm.is_alone() {
            true => partials.clone(),
            false => sums_of(1)?,
        };

        let pass = |cover: &Cover, shape, kernel, partials: Option<&Buffer>| {
            let (kernel, constants) = compiled(context, problem, kernel)?;
            Ok::<_, Error>(cover.pass(shape, |block, part| {
                let mut buffers = vec![part, &constants, &table, &progress, &scales];
                buffers.extend(
                    [Array::PHI, Array::PSI].map(|array| blocks.blocks[block].buffer(array)),
                );
                buffers.extend(partials);
                context.bind(&kernel, &buffers)
            }))
        };
        let kick = |variant: &Variant| {
            let kernel = kernels::stage(stage, variant, area, in_place);
            pass(&cover, shape, kernel, Some(&partials))
        };
        let bounded_kick = |bounds| {
            let variant = Variant {
                is_bounded: true,
                ..variant.clone()
            };
            kick(&variant).map(|pass| (bounds, pass))
        };
        // A kick that follows it reads the halos too.
        let drift = || {
            let parts = parts.iter().map(|part| part.with_halos(blocks)).collect();
            let shape = area.candidates()[0];
            let cover = Cover::new(blocks, parts, area, shape)?;
            pass(&cover, shape, kernels::drift(stage, variant, area), None)
        };
        let gather = || {
            let kernel = context.kernel(&gather_fixed_sums_source(variant, count))?;
            Ok::<_, Error>(context.bind(&kernel, &[&partials, &sums]))
        };
        let totals = || {
            let (kernel, constants) = compiled(context, problem, kernels::totals(stage, variant))?;
            let bind = |part| context.bind(&kernel, &[part, &constants, &table, &progress, &sums]);
            Ok::<_, Error>(cover.any_description().each_ref().map(bind))
        };
        Ok(Self {
            kick: kick(variant)?,
            bounded_kick: (Bounds::new(problem, stage, variant.precision).map(bounded_kick))
                .transpose()?,
            drift: in_place.then(drift).transpose()?,
            gather: (count > 0 && !comm.is_alone()).then(gather).transpose()?,
            totals: (count > 0).then(totals).transpose()?,
            table,
            progress,
            scales,
            sums,
        })
    }
}
