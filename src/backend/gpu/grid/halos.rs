//! Fills halos: between a rank's own blocks by a kernel, and between ranks through the host.

use std::cell::RefCell;
use std::collections::HashMap;
use std::collections::hash_map::Entry as Slot;
use std::ops::Range;

use wgpu::BufferUsages;

use super::super::commands::{Commands, Span};
use super::super::context::Bound;
use super::super::layout::Joint;
use super::super::shader::{Entry, Source};
use super::super::staging::Download;
use super::super::variant::Variant;
use super::blocks::Blocks;
use super::inventory::Array;
use crate::Result;
use crate::communicator::Communicator;

const THREADS: usize = 64;
const LEAST_WORDS_A_GROUP: usize = 8 * THREADS;
const WORD: usize = size_of::<u32>();

/// The part of an array that its halos are to get.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Border {
    pub array: Array,
    /// One copy of the state, in place of all.
    pub state: Option<usize>,
    /// Measuring reads φ further away than the stencil does.
    pub is_measured: bool,
}

impl From<Array> for Border {
    fn from(array: Array) -> Self {
        Self {
            array,
            state: None,
            is_measured: true,
        }
    }
}

#[derive(Debug, Clone, Copy)]
enum Side {
    Lower,
    Upper,
}

/// A border at one end of a block, in bytes of its buffer.
struct Strip {
    /// Where the first field's own outermost layers start, and its halo.
    edge: usize,
    halo: usize,
    length: usize,
    fields: usize,
    field_stride: usize,
}

/// The dispatches that fill a border's halos at all the joints of a slab.
type Joints = Vec<(Bound, [u32; 2])>;

pub struct Halos {
    variant: Variant,
    /// The layers that the stencil reads of one.
    radius: usize,
    /// Whether the last block's neighbour is the first, rather than another rank's.
    is_periodic: bool,
    joints: RefCell<HashMap<Border, Joints>>,
}

pub fn joint_source(variant: &Variant) -> Source {
    Source::new(Entry::Joint, variant).count("THREADS", THREADS)
}

impl Halos {
    pub fn new(variant: &Variant, radius: usize, comm: &Communicator) -> Self {
        Self {
            variant: variant.clone(),
            radius,
            is_periodic: comm.is_alone(),
            joints: RefCell::default(),
        }
    }

    fn strip(&self, blocks: &Blocks, block: usize, border: Border, side: Side) -> Strip {
        let (array, inventory) = (border.array, &blocks.inventory);
        let halo = blocks.cut.halo - blocks.cut.trim_of(array);
        let width = match array == Array::PHI && border.is_measured {
            true => halo,
            false => self.radius,
        };
        let end = halo + blocks.blocks[block].layers.len();
        let real_bytes = blocks.context.precision.bytes();
        let of_plane = |plane: usize| plane * inventory.pairs..(plane + 1) * inventory.pairs;
        let (value_bytes, fields): (_, Range<usize>) = match (array, border.state) {
            (Array::Sources, _) => (size_of::<f32>(), of_plane(0)),
            (Array::Correction(plane), _) => (size_of::<f32>(), of_plane(plane)),
            (Array::Waves(_), _) => (real_bytes, 0..inventory.separate_waves),
            (_, Some(state)) => (real_bytes, of_plane(state)),
            (_, None) => (real_bytes, 0..inventory.states * inventory.pairs),
        };
        let layer_bytes = blocks.cut.layer_sites * value_bytes;
        let field_stride = (end + halo) * layer_bytes;
        let layers = match side {
            Side::Lower => [halo, halo - width],
            Side::Upper => [end - width, end],
        };
        let [edge, halo] = layers.map(|layer| fields.start * field_stride + layer * layer_bytes);
        Strip {
            edge,
            halo,
            length: width * layer_bytes,
            fields: fields.len(),
            field_stride,
        }
    }

    fn joint(&self, blocks: &Blocks, below: usize, border: Border) -> Result<(Bound, [u32; 2])> {
        let (context, above) = (&blocks.context, (below + 1) % blocks.blocks.len());
        let top = self.strip(blocks, below, border, Side::Upper);
        let bottom = self.strip(blocks, above, border, Side::Lower);
        let words = top.length / WORD;
        let most_groups = context.limits.max_compute_workgroups_per_dimension as usize;
        let words_a_group = words.div_ceil(most_groups).max(LEAST_WORDS_A_GROUP);
        let joint = Joint {
            top: (top.edge / WORD) as u32,
            bottom: (bottom.edge / WORD) as u32,
            stride_below: (top.field_stride / WORD) as u32,
            stride_above: (bottom.field_stride / WORD) as u32,
            words: words as u32,
            words_a_group: words_a_group as u32,
            padding: [0; 2],
        };
        let joint = context.filled(bytemuck::bytes_of(&joint), BufferUsages::UNIFORM)?;
        let [below, above] = [below, above].map(|block| blocks.blocks[block].buffer(border.array));
        let kernel = context.kernel(&joint_source(&self.variant))?;
        Ok((
            context.bind(&kernel, &[&joint, below, above]),
            [words.div_ceil(words_a_group), top.fields].map(|count| count as u32),
        ))
    }

    /// Fills the halos that lie between this rank's own blocks.
    pub fn copy(&self, commands: &mut Commands, blocks: &Blocks, borders: &[Border]) -> Result<()> {
        let count = blocks.blocks.len() - usize::from(!self.is_periodic || blocks.cut.halo == 0);
        let mut known = self.joints.borrow_mut();
        for &border in borders.iter().filter(|_| count > 0) {
            let joints = match known.entry(border) {
                Slot::Occupied(known) => known.into_mut(),
                Slot::Vacant(new) => {
                    let joints = (0..count).map(|below| self.joint(blocks, below, border));
                    new.insert(joints.collect::<Result<_>>()?)
                }
            };
            for (bound, size) in joints {
                commands.dispatch(bound, *size);
            }
        }
        Ok(())
    }

    /// For each field of the `borders`, the bytes of its strip at one end of the slab that `start` picks.
    fn spans<'a>(
        &self,
        blocks: &'a Blocks,
        borders: &[Border],
        side: Side,
        start: fn(&Strip) -> usize,
    ) -> Vec<Span<'a>> {
        let block = match side {
            Side::Lower => 0,
            Side::Upper => blocks.blocks.len() - 1,
        };
        let mut spans = Vec::new();
        for &border in borders {
            let strip = self.strip(blocks, block, border, side);
            let firsts = (0..strip.fields).map(|field| start(&strip) + field * strip.field_stride);
            spans.extend(firsts.map(|first| Span {
                buffer: blocks.blocks[block].buffer(border.array),
                bytes: first..first + strip.length,
            }));
        }
        spans
    }

    /// The slab's lowest layers of each border, then its highest.
    pub fn download_edges(
        &self,
        commands: &mut Commands,
        blocks: &Blocks,
        borders: &[Border],
    ) -> Result<Download> {
        let edges = |side| self.spans(blocks, borders, side, |strip| strip.edge);
        (blocks.staging).download(commands, &[Side::Lower, Side::Upper].map(edges).concat())
    }

    /// Collective: sends `edges` to the neighbours, and records the copies of theirs into the slab's halos.
    pub fn exchange_edges(
        &self,
        commands: &mut Commands,
        (blocks, borders): (&Blocks, &[Border]),
        edges: Download,
        comm: &Communicator,
    ) -> Result<()> {
        let edges = blocks.staging.take_early(&blocks.context, edges)?;
        let (lower, upper) = edges.split_at(edges.len() / 2);
        let mut received = vec![0; lower.len()];
        for (sent, distance, side) in [(lower, -1, Side::Upper), (upper, 1, Side::Lower)] {
            comm.shift(distance, sent, &mut received);
            let halos = self.spans(blocks, borders, side, |strip| strip.halo);
            blocks.staging.upload(commands, &halos, &received);
        }
        Ok(())
    }

    /// Collective: fills every halo of the latest φ and ψ, and waits.
    pub fn fill_those_of_the_state(&self, blocks: &Blocks, comm: &Communicator) -> Result<()> {
        let borders = [Array::PHI, Array::PSI].map(|array| Border {
            state: Some(blocks.current % blocks.inventory.states),
            ..array.into()
        });
        let mut commands = Commands::new(&blocks.context);
        if !comm.is_alone() {
            let edges = self.download_edges(&mut commands, blocks, &borders)?;
            self.exchange_edges(&mut commands, (blocks, &borders), edges, comm)?;
        }
        self.copy(&mut commands, blocks, &borders)?;
        commands.submit();
        blocks.context.wait()
    }
}
