//! The ways to lay workgroups over the sites; see `shaders/grid/sites.wgsl`.

use super::super::context::Context;
use super::super::shader::{Entry, Source};
use super::super::variant::{LOOP_TURNS, Variant};
use super::cut::Cut;

/// A card needs about this many threads to be busy, and a software adapter this many.
const BUSY_THREADS: [usize; 2] = [1 << 17, 1 << 10];

/// So many threads read neighbouring sites at once.
const WARP: usize = 32;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Shape {
    threads: usize,
    /// The sites of a run, and the distance between them.
    pub depth: usize,
    stride: usize,
    /// No run crosses a multiple of this.
    span: usize,
    /// Those of each thread.
    runs: usize,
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
    pub fn new(context: &Context, cut: &Cut, variant: &Variant) -> Self {
        Self {
            sites: cut.block_sites(),
            layer_sites: cut.layer_sites,
            software: context.software,
            most_groups_across: context.limits.max_compute_workgroups_per_dimension as usize,
            turns: variant.formula_turns()[1],
        }
    }

    /// The `wanted` sites of a thread, unless so few threads would not keep the device busy with `sites`.
    fn sites_a_thread(self, wanted: usize, sites: usize) -> usize {
        let spare = sites / BUSY_THREADS[usize::from(self.software)];
        wanted.min(spare).min(LOOP_TURNS / (1 + self.turns)).max(1)
    }

    /// Threads that march through the layers find two of their neighbours in the nearest cache.
    fn shape(self, threads: usize, depth: usize, march: bool) -> Shape {
        let depth = self.sites_a_thread(depth, self.sites);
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
            span: stride * depth,
            runs: 1,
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

    /// One whose runs each lie within a layer, and follow from the whole lattice alone. So sums over them
    /// are the same for any blocks and ranks.
    pub fn layered_shape(self, variant: &Variant) -> Shape {
        let (threads, wanted, stride) = match (self.software, &variant.counts[..]) {
            (true, _) => (8, 128, 8),
            // A thread that marches along y finds two of its neighbours in the nearest cache.
            (false, &[row, _, _]) => (128, 32, row * WARP.div_ceil(row)),
            (false, _) => (128, 32, WARP),
        };
        let sites = self.sites_a_thread(wanted, variant.sites());
        let stride = stride.min(self.layer_sites);
        let rows = self.layer_sites.div_ceil(stride);
        let depth = rows.div_ceil(rows.div_ceil(sites));
        Shape {
            threads,
            depth,
            stride,
            span: self.layer_sites,
            runs: sites / depth,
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
            .count("SPAN", shape.span)
            .count("TILES", shape.tiles())
            .count("RUNS", shape.runs)
            .flag("SEVERAL_RUNS", shape.runs > 1)
            .count("GROUPS_ACROSS", self.groups_across(shape))
            .count("SCRATCH", variant.sums() * shape.threads)
    }
}

impl Shape {
    pub fn sites_a_group(self) -> usize {
        self.threads * self.depth * self.runs
    }

    /// Those of a span.
    fn tiles(self) -> usize {
        self.span.div_ceil(self.stride * self.depth)
    }

    fn groups(self, sites: usize) -> usize {
        let runs = sites.div_ceil(self.span) * self.tiles() * self.stride;
        runs.div_ceil(self.threads * self.runs)
    }
}
