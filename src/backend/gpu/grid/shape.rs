//! The ways to lay workgroups over the sites; see `shaders/grid/walk.wgsl`.

use super::super::shader::{Entry, Source};
use super::super::variant::{LOOP_TURNS, Variant};

/// A card needs about this many threads to be busy.
const BUSY_THREADS: usize = 1 << 17;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Shape {
    threads: usize,
    /// The sites of each thread.
    depth: usize,
    /// The distance between them.
    stride: usize,
}

/// What a shape is chosen for: the largest part that it must cover.
#[derive(Debug, Clone, Copy)]
pub struct Area {
    pub sites: usize,
    pub layer_sites: usize,
    pub software: bool,
    pub most_groups_across: usize,
    /// The turns that a formula's loops make for each site.
    pub turns: usize,
}

impl Area {
    /// Threads that march through the layers find two of their neighbours in the nearest cache.
    fn shape(self, threads: usize, depth: usize, march: bool) -> Shape {
        let spare = self.sites / if self.software { 1024 } else { BUSY_THREADS };
        let depth = depth.min(spare).min(LOOP_TURNS / (1 + self.turns)).max(1);
        let marches = march && self.layer_sites >= 8 * threads;
        let (depth, stride) = if marches {
            (depth.min(self.sites / self.layer_sites), self.layer_sites)
        } else {
            (depth, threads)
        };
        Shape {
            threads,
            depth,
            stride,
        }
    }

    /// The shape of the kernels that take sums. It sets their order, so no trial may change it.
    pub fn summing_shape(self, variant: &Variant) -> Shape {
        if self.software {
            // The sweeps of a pointwise step are turns of a loop too.
            return self.shape(8, if variant.pointwise { 16 } else { 64 }, false);
        }
        // The sums of a workgroup must fit in 16 KiB, with room for its maxima.
        let threads = (2048 / (variant.sums() + 1).next_power_of_two()).min(64);
        self.shape(threads, 16, true)
    }

    /// For sums that have no order, whose pooling a thread should pay for seldom.
    pub fn deep_shape(self) -> Shape {
        match self.software {
            true => self.shape(8, 128, false),
            false => self.shape(128, 32, true),
        }
    }

    /// The shapes worth trying for the other kernels, the likeliest first.
    pub fn candidates(self) -> Vec<Shape> {
        let recipes: &[_] = if self.software {
            &[(8, 128, false), (16, 64, false), (64, 32, true)]
        } else {
            &[
                (128, 8, true),
                (256, 16, true),
                (256, 2, false),
                (64, 4, true),
            ]
        };
        let shape = |&(threads, depth, march)| self.shape(threads, depth, march);
        recipes.iter().map(shape).collect()
    }

    fn groups_across(self, shape: Shape) -> usize {
        let groups = shape.groups(self.sites);
        groups.div_ceil(groups.div_ceil(self.most_groups_across))
    }

    /// The size of a dispatch that covers `sites`.
    pub fn dispatch(self, shape: Shape, sites: usize) -> [u32; 2] {
        let (groups, across) = (shape.groups(sites), self.groups_across(shape));
        [groups.min(across), groups.div_ceil(across)].map(|count| count as u32)
    }

    pub fn source(self, entry: Entry, variant: &Variant, shape: Shape) -> Source {
        Source::new(entry, variant)
            .count("THREADS", shape.threads)
            .count("DEPTH", shape.depth)
            .count("STRIDE", shape.stride)
            .count("GROUPS_ACROSS", self.groups_across(shape))
            .count("SCRATCH", variant.sums() * shape.threads)
    }
}

impl Shape {
    pub fn sites_a_group(self) -> usize {
        self.threads * self.depth
    }

    fn groups(self, sites: usize) -> usize {
        sites.div_ceil(self.stride * self.depth) * self.stride.div_ceil(self.threads)
    }
}
