//! How a rank's slab is cut into blocks of layers, each small enough for one binding.

use super::super::context::Context;
use super::inventory::{Array, Inventory};
use crate::communicator::Communicator;
use crate::model::Problem;

/// The shaders' u32 indices need room above the last value.
const MOST_BYTES: u64 = 1 << 32;

#[derive(Debug, Clone, Copy)]
pub struct Cut {
    pub layers: usize,
    pub layer_sites: usize,
    /// The layers on each side of a block; none if one block holds the whole lattice.
    pub halo: usize,
    /// Those of them that only φ and ψ have, since measuring reads further than a sweep does.
    pub trim: usize,
    pub count: usize,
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
        let most_layers = binding.min(MOST_BYTES) as usize / inventory.widest() / layer_sites;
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
    pub fn trim_of(&self, array: Array) -> usize {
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

    pub fn fits(&self) -> bool {
        self.layers.div_ceil(self.count) + 2 * self.halo <= self.most_layers
    }
}
