//! The buffers of a rank's slab, block by block.

use std::ops::Range;
use std::sync::Arc;

use wgpu::{Buffer, BufferUsages};

use super::super::commands::{Commands, Span};
use super::super::context::Context;
use super::super::engine::{Memory, StateBuffers};
use super::super::staging::Staging;
use super::budget::Budget;
use super::cut::Cut;
use super::inventory::{Array, Inventory};
use crate::communicator::Communicator;
use crate::model::lattice::share;
use crate::model::{Component, Problem};
use crate::{Error, Result, text};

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

pub struct Blocks {
    pub context: Arc<Context>,
    pub staging: Staging,
    pub cut: Cut,
    pub blocks: Vec<Block>,
    /// That of the slab in the lattice.
    pub first_layer: usize,
    /// The turn that the next pass takes, and with two copies of the state the latest one.
    pub current: usize,
    pub inventory: Inventory,
}

impl Blocks {
    pub fn new(context: &Arc<Context>, problem: &Problem, comm: &Communicator) -> Result<Self> {
        let Budget { inventory, cut, .. } = Budget::new(context, problem, comm);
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
            first_layer: comm.slab(&problem.lattice).layers.start,
        })
    }

    /// The fields that lie before the latest state in a buffer.
    fn first_field(&self) -> usize {
        self.current % self.inventory.states * self.inventory.pairs
    }

    pub fn state_buffers(&self) -> Vec<StateBuffers> {
        let layer = self.cut.layer_sites;
        let store = |block: &Block| StateBuffers {
            buffers: [Array::PHI, Array::PSI].map(|array| block.buffer(array).clone()),
            firsts: [self.first_field() * block.field_stride; 2],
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
                self.first_field() + component.field,
            ),
        };
        let halo = self.cut.halo - self.cut.trim_of(array);
        let spans = self.blocks.iter().filter_map(|block| {
            let own = block.layers.start * layer..block.layers.end * layer;
            let shared = sites.start.max(own.start)..sites.end.min(own.end);
            let first = (field * (block.layers.len() + 2 * halo) + halo) * layer;
            let byte = |site| (first + site - own.start) * self.context.precision.bytes();
            (!shared.is_empty()).then(|| Span {
                buffer: block.buffer(array),
                bytes: byte(shared.start)..byte(shared.end),
            })
        });
        spans.collect()
    }
}

impl Memory for Blocks {
    fn read(&mut self, component: Component, first_site: usize, reals: &mut [u8]) -> Result<()> {
        let sites = first_site..first_site + reals.len() / self.context.precision.bytes();
        self.staging
            .read_into(&self.context, &self.spans(component, sites), reals)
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
