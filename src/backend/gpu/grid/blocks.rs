//! A rank's slab as blocks of layers, each small enough for one binding, with halos between them.

use std::ops::Range;
use std::sync::Arc;

use wgpu::{Buffer, BufferUsages};

use super::super::commands::{Commands, Span};
use super::super::context::Context;
use super::super::engine::{Memory, StateBuffers};
use super::super::staging::Staging;
use super::inventory::{Array, Inventory};
use crate::communicator::Communicator;
use crate::model::lattice::share;
use crate::model::{Component, Problem};
use crate::{Error, Result, text};

/// The shaders' u32 indices need room above the last value.
const MOST_BYTES: u64 = 1 << 32;

/// How a slab is cut.
#[derive(Debug, Clone, Copy)]
pub struct Cut {
    layers: usize,
    pub layer_sites: usize,
    /// The layers on each side of a block; none if one block holds the whole lattice.
    pub halo: usize,
    /// Those of them that only φ and ψ have, since measuring reads further than a sweep does.
    pub trim: usize,
    count: usize,
    most_layers: usize,
}

impl Cut {
    pub fn new(
        context: &Context,
        problem: &Problem,
        inventory: &Inventory,
        comm: &Communicator,
    ) -> Self {
        let slab = comm.slab(&problem.lattice);
        let (layers, layer_sites) = (slab.layers.len(), slab.layer_sites);
        let binding = context.limits.max_storage_buffer_binding_size;
        let buffers = inventory.buffers.iter();
        let widest = buffers.fold(1, |widest, &(_, bytes)| bytes.max(widest));
        let most_layers = binding.min(MOST_BYTES) as usize / widest / layer_sites;
        let whole = comm.is_alone() && layers <= most_layers;
        let halo = if whole { 0 } else { problem.stencil().halo() };
        // Where even the thinnest block is too large, `Blocks::new` says so.
        let thickness = most_layers.saturating_sub(2 * halo).max(halo);
        Self {
            layers,
            layer_sites,
            halo,
            trim: halo.saturating_sub(problem.stencil().radius()),
            count: layers.div_ceil(thickness).min(layers / halo.max(1)).max(1),
            most_layers,
        }
    }

    /// The sites of one array, halos included.
    pub fn stored_sites(&self) -> f64 {
        (self.layers as f64 + 2.0 * self.halo as f64 * self.count as f64) * self.layer_sites as f64
    }

    /// The layers that `array` lacks of each halo.
    fn trim_of(&self, array: Array) -> usize {
        match array {
            Array::Field(_) => 0,
            _ => self.trim,
        }
    }

    /// Those of all the blocks' buffers.
    pub fn bytes(&self, inventory: &Inventory) -> f64 {
        let of_buffer = |(buffer, bytes): (Array, usize)| {
            let trimmed = (2 * self.trim_of(buffer) * self.count) as f64 * self.layer_sites as f64;
            (self.stored_sites() - trimmed) * bytes as f64
        };
        inventory.buffers.iter().copied().map(of_buffer).sum()
    }

    /// The own sites of the thickest block.
    pub fn block_sites(&self) -> usize {
        (self.layers.div_ceil(self.count)).saturating_mul(self.layer_sites)
    }

    fn fits(&self) -> bool {
        self.layers.div_ceil(self.count) + 2 * self.halo <= self.most_layers
    }
}

pub struct Block {
    /// Its own layers, counted from the start of the slab.
    pub layers: Range<usize>,
    /// The sites of one field, halos included.
    pub field_stride: usize,
    arrays: Vec<(Array, Buffer)>,
}

impl Block {
    pub fn buffer(&self, array: Array) -> &Buffer {
        let found = (self.arrays.iter()).find(|(first, _)| *first == array.buffer());
        &found
            .expect("a problem has the arrays that its passes use")
            .1
    }
}

#[derive(Debug, Clone, Copy)]
pub enum Side {
    Lower,
    Upper,
}

pub struct Blocks {
    pub context: Arc<Context>,
    pub staging: Staging,
    pub cut: Cut,
    pub blocks: Vec<Block>,
    /// Which state is the latest.
    pub current: usize,
    inventory: Inventory,
    real_bytes: usize,
    /// Whether the last block's neighbour is the first, rather than another rank's.
    periodic: bool,
    /// The layers that a sweep reads of a halo.
    radius: usize,
}

impl Blocks {
    pub fn new(context: &Arc<Context>, problem: &Problem, comm: &Communicator) -> Result<Self> {
        let inventory = Inventory::new(problem, context.precision);
        let cut = Cut::new(context, problem, &inventory, comm);
        if !cut.fits() {
            return Err(Error::input(format!(
                "a layer of this grid has {} sites, too many for this GPU's buffers of {}. Put the longest axis last in --grid, or use --backend cpu",
                cut.layer_sites,
                text::bytes(context.limits.max_storage_buffer_binding_size as f64)
            )));
        }
        let block = |index| {
            let layers = share(cut.layers, index, cut.count);
            let field_stride = (layers.len() + 2 * cut.halo) * cut.layer_sites;
            let buffer = |(array, bytes): (Array, usize)| {
                let sites = field_stride - 2 * cut.trim_of(array) * cut.layer_sites;
                Ok((array, context.buffer(bytes * sites, BufferUsages::STORAGE)?))
            };
            let arrays = inventory.buffers.iter().copied().map(buffer);
            let arrays = arrays.collect::<Result<_>>()?;
            Ok(Block {
                layers,
                field_stride,
                arrays,
            })
        };
        Ok(Self {
            blocks: (0..cut.count).map(block).collect::<Result<_>>()?,
            current: 0,
            context: context.clone(),
            staging: Staging::default(),
            cut,
            inventory,
            real_bytes: context.precision.bytes(),
            periodic: comm.is_alone(),
            radius: problem.stencil().radius(),
        })
    }

    pub fn state_buffers(&self) -> Vec<StateBuffers> {
        let layer = self.cut.layer_sites;
        let store = |block: &Block| StateBuffers {
            buffers: [Array::PHI, Array::PSI].map(|array| block.buffer(array).clone()),
            firsts: [self.current * self.inventory.pairs * block.field_stride; 2],
            field_stride: block.field_stride,
            halo_sites: self.cut.halo * layer,
            sites: block.layers.start * layer..block.layers.end * layer,
        };
        self.blocks.iter().map(store).collect()
    }

    /// Where `sites` of the slab are kept, in order.
    pub fn spans(&self, component: Component, sites: Range<usize>) -> Vec<Span<'_>> {
        let layer = self.cut.layer_sites;
        let (array, field) = match component.field.checked_sub(self.inventory.pairs) {
            Some(wave) => (Array::Waves(component.kind), wave),
            None => (
                Array::Field(component.kind),
                self.current * self.inventory.pairs + component.field,
            ),
        };
        let halo = self.cut.halo - self.cut.trim_of(array);
        let spans = self.blocks.iter().filter_map(|block| {
            let own = block.layers.start * layer..block.layers.end * layer;
            let shared = sites.start.max(own.start)..sites.end.min(own.end);
            let first = (field * (block.layers.len() + 2 * halo) + halo) * layer;
            let byte = |site| (first + site - own.start) * self.real_bytes;
            (!shared.is_empty()).then(|| Span {
                buffer: block.buffer(array),
                bytes: byte(shared.start)..byte(shared.end),
            })
        });
        spans.collect()
    }

    /// The layers just inside and just outside one end of a block, for each field of each state.
    fn border(&self, block: usize, array: Array, side: Side) -> Vec<[Span<'_>; 2]> {
        let block = &self.blocks[block];
        let halo = self.cut.halo - self.cut.trim_of(array);
        let width = if array == Array::PHI {
            halo
        } else {
            self.radius
        };
        let end = halo + block.layers.len();
        let count = self.inventory.pairs;
        let (value_bytes, fields) = match array {
            Array::Sources => (size_of::<f32>(), 0..count),
            Array::Correction(plane) => (size_of::<f32>(), plane * count..(plane + 1) * count),
            Array::Waves(_) => (self.real_bytes, 0..self.inventory.separate_waves),
            _ => (self.real_bytes, 0..self.inventory.states * count),
        };
        let layer_bytes = self.cut.layer_sites * value_bytes;
        let firsts = match side {
            Side::Lower => [halo, halo - width],
            Side::Upper => [end - width, end],
        };
        let of_field = |field: usize| {
            let start = field * (end + halo) * layer_bytes;
            firsts.map(|first| Span {
                buffer: block.buffer(array),
                bytes: start + first * layer_bytes..start + (first + width) * layer_bytes,
            })
        };
        fields.map(of_field).collect()
    }

    /// The layers just inside and just outside one end of the slab, for each field.
    pub fn slab_border(&self, array: Array, side: Side) -> Vec<[Span<'_>; 2]> {
        match side {
            Side::Lower => self.border(0, array, side),
            Side::Upper => self.border(self.blocks.len() - 1, array, side),
        }
    }

    /// Fills the halos that lie between this rank's own blocks.
    pub fn copy_halos(&self, commands: &mut Commands, arrays: &[Array]) {
        let count = self.blocks.len();
        let joints = count - usize::from(!self.periodic || self.cut.halo == 0);
        for below in 0..joints {
            for &array in arrays {
                let tops = self.border(below, array, Side::Upper);
                let bottoms = self.border((below + 1) % count, array, Side::Lower);
                for ([top, halo_above], [bottom, halo_below]) in tops.iter().zip(&bottoms) {
                    commands.copy(top, halo_below);
                    commands.copy(bottom, halo_above);
                }
            }
        }
    }
}

impl Memory for Blocks {
    fn read(&mut self, component: Component, sites: Range<usize>) -> Result<Vec<u8>> {
        let spans = self.spans(component, sites);
        self.staging.read(&mut Commands::new(&self.context), &spans)
    }

    fn write(&mut self, component: Component, first_site: usize, mut reals: &[u8]) -> Result<()> {
        let sites = first_site..first_site + reals.len() / self.context.precision.bytes();
        for span in self.spans(component, sites) {
            let (own, rest) = reals.split_at(span.bytes.len());
            span.write(&self.context, own);
            reals = rest;
        }
        // Waiting frees the staged copy, which would otherwise grow to the whole field.
        Commands::new(&self.context).submit();
        self.context.wait()
    }
}
