//! The parts of a slab that single dispatches cover, and passes over all of them.

use std::ops::Range;

use wgpu::{Buffer, BufferUsages};

use super::super::commands::Commands;
use super::super::context::Bound;
use super::super::layout;
use super::blocks::Blocks;
use super::halos::{Border, Halos};
use super::shape::{Area, Shape};
use crate::Result;
use crate::communicator::Communicator;
use crate::model::lattice::share;

/// Some layers of one block.
#[derive(Clone)]
pub struct Part {
    pub block: usize,
    /// Counted from the start of its buffers.
    layers: Range<usize>,
    /// Whether another rank is waiting for them.
    edge: bool,
    /// The layers that its dispatches are sized for.
    covered: usize,
}

/// A rank's outermost layers are parts of their own, so that they can be done and sent first.
pub fn parts(blocks: &Blocks, comm: &Communicator) -> Vec<Part> {
    let halo = blocks.cut.halo;
    let edge_layers = |outermost: bool| usize::from(outermost && !comm.is_alone()) * halo;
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
                layers: halo + range.start..halo + range.end,
                edge,
                covered: sized_for.len(),
            });
        }
    }
    parts.retain(|part| !part.layers.is_empty());
    parts
}

impl Part {
    fn of(&self, layers: Range<usize>) -> Self {
        Self {
            covered: layers.len(),
            layers,
            ..*self
        }
    }

    /// It in even pieces of at most so many layers.
    pub fn pieces(&self, most_layers: usize) -> impl Iterator<Item = Self> {
        let (first, layers) = (self.layers.start, self.layers.len());
        let count = layers.div_ceil(most_layers);
        let shares = (0..count).map(move |index| share(layers, index, count));
        shares.map(move |share| self.of(first + share.start..first + share.end))
    }

    /// It with any halo that it touches.
    pub fn with_halos(&self, blocks: &Blocks) -> Self {
        let (halo, Range { start, end }) = (blocks.cut.halo, &self.layers);
        let is_last = *end == halo + blocks.blocks[self.block].layers.len();
        let start = if *start == halo { 0 } else { *start };
        self.of(start..end + usize::from(is_last) * halo)
    }
}

pub struct Dispatch {
    /// By the copy of the state that it starts from; see `shaders/grid/turn.wgsl`.
    pub bound: [Bound; 2],
    pub size: [u32; 2],
    pub edge: bool,
}

/// One kernel over the whole slab.
pub type Pass = Vec<Dispatch>;

/// Parts that make up a slab, each with the buffer that describes it in each turn.
pub struct Cover {
    parts: Vec<(Part, [Buffer; 2])>,
    area: Area,
    /// The workgroups that they have in all, in the shape that takes sums.
    pub groups: usize,
}

impl Cover {
    pub fn new(blocks: &Blocks, parts: Vec<Part>, area: Area, summing: Shape) -> Result<Self> {
        let layer = blocks.cut.layer_sites;
        let groups = |part: &Part| -> u32 {
            let [across, down] = area.dispatch(summing, part.covered * layer);
            across * down
        };
        let (partials, mut first_partial) = (parts.iter().map(groups).sum(), 0);
        let describe = |part: Part| {
            let block = &blocks.blocks[part.block];
            let first_layer = blocks.first_layer + block.layers.start;
            let described = layout::Part {
                first: (part.layers.start * layer) as u32,
                end: (part.layers.end * layer) as u32,
                first_partial,
                partials,
                field_stride: block.field_stride as u32,
                trim: (blocks.cut.trim * layer) as u32,
                turn: 0,
                layer_offset: first_layer.wrapping_sub(blocks.cut.halo) as u32,
            };
            first_partial += groups(&part);
            let in_turn = |turn| {
                let described = layout::Part { turn, ..described };
                (blocks.context).filled(bytemuck::bytes_of(&described), BufferUsages::UNIFORM)
            };
            Ok((part, [in_turn(0)?, in_turn(1)?]))
        };
        Ok(Self {
            parts: parts.into_iter().map(describe).collect::<Result<_>>()?,
            area,
            groups: partials as usize,
        })
    }

    /// `bind` gets the index of a part's block, and its description.
    pub fn pass(&self, shape: Shape, bind: impl Fn(usize, &Buffer) -> Bound) -> Pass {
        let dispatch = |(part, described): &(Part, [Buffer; 2])| Dispatch {
            bound: described.each_ref().map(|one| bind(part.block, one)),
            size: (self.area).dispatch(shape, part.covered * self.area.layer_sites),
            edge: part.edge,
        };
        self.parts.iter().map(dispatch).collect()
    }

    /// That of one of its parts, in each turn.
    pub fn any_description(&self) -> &[Buffer; 2] {
        &self.parts[0].1
    }
}

/// Collective: records a pass, and the filling of the halos that it leaves out of date. The interior is
/// submitted before the host waits for the edges, and runs while they travel to other ranks.
pub fn run_with_halos(
    commands: &mut Commands,
    (blocks, halos): (&Blocks, &Halos),
    comm: &Communicator,
    (pass, borders): (&Pass, &[Border]),
    turn: usize,
) -> Result<()> {
    let dispatch = |commands: &mut Commands, edge: bool| {
        for dispatch in pass.iter().filter(|one| one.edge == edge) {
            commands.dispatch(&dispatch.bound[turn], dispatch.size);
        }
    };
    dispatch(commands, true);
    let is_sent = !borders.is_empty() && !comm.is_alone();
    let edges = is_sent
        .then(|| halos.download_edges(commands, blocks, borders))
        .transpose()?;
    dispatch(commands, false);
    halos.copy(commands, blocks, borders)?;
    edges.map_or(Ok(()), |edges| {
        commands.submit();
        halos.exchange_edges(commands, (blocks, borders), edges, comm)
    })
}
