//! The Hartley transform along each axis of a lattice that is spread over ranks.
//!
//! ```text
//! H(k) = Σ_x φ(x) cas(k_x x) cas(k_y y) cas(k_z z),      cas = cos + sin
//! ```
//!
//! It stands in for the Fourier transform. The two differ by a rotation among the modes
//! (±k_x, ±k_y, ±k_z), so the power in a shell of |k| is the same. Being real, it works in place
//! and needs no pairing of k with −k across ranks. Applied twice, it multiplies by the site count.
//!
//! Every line is transformed alone, so the bits depend on neither threads nor ranks.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;
use realfft::num_complex::Complex64;
use realfft::{RealFftPlanner, RealToComplex};

use crate::communicator::Communicator;
use crate::model::Lattice;
use crate::model::lattice::{pieces, share};

/// The lines across the slabs are transformed about this many sites at a time on each rank.
const ROUND_SITES: usize = if cfg!(test) { 40 } else { 1 << 18 };

/// Neighbouring lines that are copied out together, to use whole cache lines.
const TILE_LINES: usize = 16;

/// Fewer of them are taken if they would exceed this.
const TILE_SITES: usize = 1 << 16;

const STRIPS_A_THREAD: usize = 4;

/// The FFT's tables and buffers, for each site of a line of the worst (prime) length.
const BYTES_PER_LINE_SITE: f64 = 192.0;

/// Collective: replaces this rank's slab by the coefficients with the same indices.
pub fn transform(lattice: &Lattice, comm: &Communicator, slab: &mut [f64]) {
    transform_displaced(lattice, comm, slab, [false; 3], [0.0; 3]);
}

/// The same with cas(−kx) along the axes that are `mirrored`, for values that lie a `displacement` of so
/// many cells beyond their sites.
pub fn transform_displaced(
    lattice: &Lattice,
    comm: &Communicator,
    slab: &mut [f64],
    mirrored: [bool; 3],
    displacement: [f64; 3],
) {
    let mut planner = RealFftPlanner::new();
    let mut stride = 1;
    for axis in lattice.active_axes() {
        let angle = -std::f64::consts::TAU * displacement[axis] / lattice.sites[axis] as f64;
        let numbers = (0..=lattice.sites[axis] / 2).take_while(|_| angle != 0.0);
        let plan = Plan {
            phases: (numbers.map(|number| Complex64::cis(angle * number as f64))).collect(),
            fourier: planner.plan_fft_forward(lattice.sites[axis]),
            sign: if mirrored[axis] { -1.0 } else { 1.0 },
        };
        if axis == lattice.cut_axis() && !comm.is_alone() {
            across_slabs(&plan, lattice, comm, slab);
        } else {
            plan.along_axis(slab, stride);
        }
        stride *= lattice.sites[axis];
    }
}

/// The memory of a slab and of transforming it, for a lattice of any size.
pub fn bytes(lattice: &Lattice, ranks: usize, threads: usize) -> f64 {
    let layers = lattice.layers();
    let layer_sites = lattice.sites[..lattice.cut_axis()]
        .iter()
        .map(|&count| count as f64);
    let layer_sites: f64 = layer_sites.product();
    let own_layers = layers.div_ceil(ranks);
    let longest = lattice.sites.into_iter().fold(0, usize::max);
    8.0 * own_layers as f64 * layer_sites
        + 24.0 * ROUND_SITES as f64
        + 8.0 * (threads * TILE_SITES) as f64
        + BYTES_PER_LINE_SITE * longest as f64
}

/// Round by round, each rank collects some whole lines, transforms them and hands them back.
fn across_slabs(plan: &Plan, lattice: &Lattice, comm: &Communicator, slab: &mut [f64]) {
    let (layers, lines) = (lattice.layers(), lattice.layer_sites());
    let (rank, size) = (comm.rank(), comm.size());
    let (mut block, mut message) = (Vec::new(), Vec::new());
    for round in pieces(0..lines, size * (ROUND_SITES / layers).max(1)) {
        let lines_of = |rank: usize| {
            let part = share(round.len(), rank, size);
            round.start + part.start..round.start + part.end
        };
        let width = lines_of(rank).len();
        block.resize(layers * width, 0.0);
        // For each distance round the ring: the lines of the rank ahead, and the part of the
        // block that the rank behind holds.
        let exchanges = (0..size).map(|distance| {
            let behind = share(layers, (rank + size - distance) % size, size);
            let rows = behind.start * width..behind.end * width;
            (distance as isize, lines_of((rank + distance) % size), rows)
        });

        for (distance, theirs, rows) in exchanges.clone() {
            copy_columns(slab, lines, theirs, &mut message);
            comm.shift(distance, &message, &mut block[rows]);
        }
        if width > 0 {
            plan.along_axis(&mut block, width);
        }
        for (distance, theirs, rows) in exchanges {
            message.resize(slab.len() / lines * theirs.len(), 0.0);
            comm.shift(-distance, &block[rows], &mut message);
            paste_columns(slab, lines, theirs, &message);
        }
    }
}

fn copy_columns(table: &[f64], width: usize, columns: Range<usize>, copy: &mut Vec<f64>) {
    copy.clear();
    copy.reserve(table.len() / width * columns.len());
    for row in table.chunks(width) {
        copy.extend_from_slice(&row[columns.clone()]);
    }
}

fn paste_columns(table: &mut [f64], width: usize, columns: Range<usize>, copy: &[f64]) {
    for (row, part) in table
        .chunks_mut(width)
        .zip(copy.chunks(columns.len().max(1)))
    {
        row[columns.clone()].copy_from_slice(part);
    }
}

struct Plan {
    fourier: Arc<dyn RealToComplex<f64>>,
    /// That of the sine in cas.
    sign: f64,
    /// The factor on each Fourier coefficient; empty for none.
    phases: Vec<Complex64>,
}

struct Buffers {
    fourier: Vec<Complex64>,
    scratch: Vec<Complex64>,
}

impl Plan {
    fn buffers(&self) -> Buffers {
        Buffers {
            fourier: self.fourier.make_output_vec(),
            scratch: self.fourier.make_scratch_vec(),
        }
    }

    /// Transforms every line whose sites are `stride` apart.
    fn along_axis(&self, values: &mut [f64], stride: usize) {
        let tables = values.par_chunks_mut(self.fourier.len() * stride);
        if stride == 1 {
            return tables
                .for_each_init(|| self.buffers(), |buffers, line| self.line(buffers, line));
        }
        let strips = (STRIPS_A_THREAD * rayon::current_num_threads()).div_ceil(tables.len().max(1));
        let width = stride.div_ceil(strips).next_multiple_of(TILE_LINES);
        let strips = tables.flat_map(|table| {
            let mut strips: Vec<_> = pieces(0..stride, width)
                .map(|_| Vec::with_capacity(self.fourier.len()))
                .collect();
            for row in table.chunks_mut(stride) {
                for (strip, part) in strips.iter_mut().zip(row.chunks_mut(width)) {
                    strip.push(part);
                }
            }
            strips
        });
        strips.for_each_init(
            || (self.buffers(), Vec::new()),
            |(buffers, tile), mut rows| self.columns(buffers, tile, &mut rows),
        );
    }

    /// Transforms the columns of these `rows`, a tile at a time.
    fn columns(&self, buffers: &mut Buffers, tile: &mut Vec<f64>, rows: &mut [&mut [f64]]) {
        // The padding keeps the lines of a tile out of each other's cache sets.
        let (length, stride) = (rows.len(), rows.len() + 8);
        let lines = (TILE_SITES / length).clamp(1, TILE_LINES);
        tile.resize(lines * stride, 0.0);
        for columns in pieces(0..rows[0].len(), lines) {
            for (index, row) in rows.iter().enumerate() {
                for (line, value) in tile.chunks_exact_mut(stride).zip(&row[columns.clone()]) {
                    line[index] = *value;
                }
            }
            for line in tile.chunks_exact_mut(stride).take(columns.len()) {
                self.line(buffers, &mut line[..length]);
            }
            for (index, row) in rows.iter_mut().enumerate() {
                for (line, value) in tile.chunks_exact(stride).zip(&mut row[columns.clone()]) {
                    *value = line[index];
                }
            }
        }
    }

    fn line(&self, Buffers { fourier, scratch }: &mut Buffers, values: &mut [f64]) {
        (self.fourier.process_with_scratch(values, fourier, scratch))
            .expect("the plan made these buffers");
        (fourier.iter_mut().zip(&self.phases))
            .for_each(|(coefficient, phase)| *coefficient *= phase);
        for (value, coefficient) in values.iter_mut().rev().zip(&fourier[1..]) {
            *value = coefficient.re + self.sign * coefficient.im;
        }
        for (value, coefficient) in values.iter_mut().zip(&*fourier) {
            *value = coefficient.re - self.sign * coefficient.im;
        }
    }
}
