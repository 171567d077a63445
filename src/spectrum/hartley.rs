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
//! A line across the rows shares a complex transform with its neighbour. The lattice alone says which that
//! is, so the bits depend on neither threads nor ranks.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;
use realfft::num_complex::Complex64;
use realfft::{RealFftPlanner, RealToComplex};
use rustfft::{Fft, FftPlanner};

use crate::communicator::Communicator;
use crate::model::Lattice;
use crate::model::lattice::{pieces, share};

/// The lines across the slabs are transformed about this many sites at a time on each rank.
const ROUND_SITES: usize = if cfg!(test) { 40 } else { 1 << 18 };

/// Neighbouring lines that are copied out together, so that memory is read in long stretches.
const TILE_LINES: usize = 128;

/// Fewer of them are taken if they would exceed this.
const TILE_SITES: usize = 1 << 16;

const STRIPS_A_THREAD: usize = 4;
const CACHE_LINE_SITES: usize = 8;

/// The FFT's tables and buffers, for each site of a line of the worst (prime) length.
const BYTES_PER_LINE_SITE: f64 = 208.0;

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
    let mut stride = 1;
    for axis in lattice.active_axes() {
        let count = lattice.sites[axis];
        let sign = if mirrored[axis] { -1.0 } else { 1.0 };
        let angle = -std::f64::consts::TAU * displacement[axis] / count as f64;
        // A coefficient of cas is the real part of this times Fourier's for the same index.
        let factor = |index: usize| {
            let waves = index as f64 - if 2 * index > count { count as f64 } else { 0.0 };
            let phase = if angle == 0.0 {
                Complex64::ONE
            } else {
                Complex64::cis(angle * waves)
            };
            Complex64::new(1.0, sign) * phase
        };
        let plan = Plan::new((0..count).map(factor).collect(), stride);
        if axis == lattice.cut_axis() && !comm.is_alone() {
            across_slabs(&plan, lattice, comm, slab);
        } else {
            plan.along_axis(slab, stride);
        }
        stride *= count;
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
    for round in pieces(0..lines, 2 * size * (ROUND_SITES / 2 / layers).max(1)) {
        let lines_of = |rank: usize| {
            let pairs = share(round.len().div_ceil(2), rank, size);
            let line = |pair: usize| round.end.min(round.start + 2 * pair);
            line(pairs.start)..line(pairs.end)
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

/// The transform along one axis.
struct Plan {
    /// For each index, that on Fourier's coefficient.
    factors: Vec<Complex64>,
    fourier: Fourier,
}

enum Fourier {
    /// For the axis along the rows.
    OfOneLine(Arc<dyn RealToComplex<f64>>),
    OfTwoLines(Arc<dyn Fft<f64>>),
}

impl Plan {
    /// For an axis whose sites are `stride` apart in the lattice.
    fn new(factors: Vec<Complex64>, stride: usize) -> Self {
        let fourier = match stride {
            1 => Fourier::OfOneLine(RealFftPlanner::new().plan_fft_forward(factors.len())),
            _ => Fourier::OfTwoLines(FftPlanner::new().plan_fft_forward(factors.len())),
        };
        Self { factors, fourier }
    }

    /// Transforms every line whose sites are `stride` apart.
    fn along_axis(&self, values: &mut [f64], stride: usize) {
        let length = self.factors.len();
        let tables = values.par_chunks_mut(length * stride);
        let fourier = match &self.fourier {
            Fourier::OfTwoLines(fourier) => &**fourier,
            Fourier::OfOneLine(fourier) => {
                let buffers = || [fourier.make_output_vec(), fourier.make_scratch_vec()];
                return tables
                    .for_each_init(buffers, |buffers, row| self.row(&**fourier, buffers, row));
            }
        };
        let strips = (STRIPS_A_THREAD * rayon::current_num_threads()).div_ceil(tables.len().max(1));
        let width = stride.div_ceil(strips).next_multiple_of(CACHE_LINE_SITES);
        let strips = tables.flat_map(|table| {
            let mut strips: Vec<_> = pieces(0..stride, width)
                .map(|_| Vec::with_capacity(length))
                .collect();
            for row in table.chunks_mut(stride) {
                for (strip, part) in strips.iter_mut().zip(row.chunks_mut(width)) {
                    strip.push(part);
                }
            }
            strips
        });
        strips.for_each_init(Default::default, |buffers, mut rows| {
            self.columns(fourier, buffers, &mut rows)
        });
    }

    fn row(
        &self,
        fourier: &dyn RealToComplex<f64>,
        [coefficients, scratch]: &mut [Vec<Complex64>; 2],
        values: &mut [f64],
    ) {
        (fourier.process_with_scratch(values, coefficients, scratch))
            .expect("the plan made these buffers");
        let mirrored = values.iter_mut().zip(&self.factors).rev();
        for ((value, factor), coefficient) in mirrored.zip(&coefficients[1..]) {
            *value = factor.re * coefficient.re + factor.im * coefficient.im;
        }
        for ((value, factor), coefficient) in
            values.iter_mut().zip(&self.factors).zip(&*coefficients)
        {
            *value = factor.re * coefficient.re - factor.im * coefficient.im;
        }
    }

    /// Transforms the columns of these `rows`, a tile at a time. Two columns are the parts of one complex line.
    fn columns(
        &self,
        fourier: &dyn Fft<f64>,
        [tile, scratch]: &mut [Vec<Complex64>; 2],
        rows: &mut [&mut [f64]],
    ) {
        // The padding keeps the lines of a tile out of each other's cache sets.
        let (length, stride) = (rows.len(), rows.len() + 4);
        let most_lines = (TILE_SITES / length / 2).clamp(1, TILE_LINES / 2);
        tile.resize(most_lines * stride, Complex64::ZERO);
        scratch.resize(fourier.get_inplace_scratch_len(), Complex64::ZERO);
        for columns in pieces(0..rows[0].len(), 2 * most_lines) {
            for (index, row) in rows.iter().enumerate() {
                let (pairs, odd) = row[columns.clone()].as_chunks();
                for (line, &[re, im]) in pairs.iter().enumerate() {
                    tile[line * stride + index] = Complex64::new(re, im);
                }
                if let [last] = odd {
                    tile[pairs.len() * stride + index] = last.into();
                }
            }
            for line in tile
                .chunks_exact_mut(stride)
                .take(columns.len().div_ceil(2))
            {
                fourier.process_with_scratch(&mut line[..length], scratch);
            }
            for (index, (row, factor)) in rows.iter_mut().zip(&self.factors).enumerate() {
                let (mirror, half) = (if index == 0 { 0 } else { length - index }, factor / 2.0);
                let coefficients = |line: usize| {
                    let [own, other] = [tile[line * stride + index], tile[line * stride + mirror]];
                    let (sum, difference) = (own + other, own - other);
                    [
                        half.re * sum.re - half.im * difference.im,
                        half.re * sum.im + half.im * difference.re,
                    ]
                };
                let (pairs, odd) = row[columns.clone()].as_chunks_mut();
                for (line, pair) in pairs.iter_mut().enumerate() {
                    *pair = coefficients(line);
                }
                if let [last] = odd {
                    *last = coefficients(pairs.len())[0];
                }
            }
        }
    }
}
