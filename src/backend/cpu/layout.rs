//! How a slab lies in memory.
//!
//! Axes of one site are dropped. What is left is *planes* of *rows* of *columns*: a 2D lattice
//! has one row a plane, and a 1D lattice is a single row. Each row is followed by padding that
//! holds its own and the next row's ghost columns. A plane holds one field after another.

use std::ops::Range;
use std::sync::OnceLock;

use super::lanes::WIDEST;
use crate::communicator::Communicator;
use crate::model::Problem;
use crate::model::boundary::Axis;
use crate::model::lattice::share;
use crate::model::potential::Offset;
use crate::model::radial::{self, Shell};

/// The farthest that all the sweeps of one wavefront may reach, in sites.
pub const MAX_DEPTH: usize = 32;

/// The sites of one plane that a block aims for, so that a wavefront over it stays in cache.
const BLOCK_SITES: usize = 16_384;

/// A thinner block would spend most of a wavefront on its neighbours' rows.
const MIN_BLOCK_ROWS: usize = 48;

/// The length of the pieces of a 1D lattice.
const SEGMENT_SITES: usize = 2048;

pub struct Layout {
    pub dimensions: usize,
    pub fields: usize,
    /// Those that each array holds. The explicit stepper keeps the tensor modes there too.
    pub stored_fields: usize,
    pub columns: usize,
    pub rows: usize,
    pub planes: usize,
    /// Planes kept on each side for other ranks' data. A lone process wraps indices instead.
    pub halo_planes: usize,
    pub row_stride: usize,
    /// 1/Δx² along columns, rows and planes.
    pub inverse_squares: [f64; 3],
    /// The parts of a plane, by rows or in 1D by columns. They depend on the lattice alone, so
    /// sums are formed in one order whatever the threads.
    pub blocks: usize,
    /// Those of the whole lattice along the columns, rows and planes, and the slab's first site on each.
    pub axes: [Axis; 3],
    pub firsts: [isize; 3],
    pub radial: Option<u32>,
    pub shells: OnceLock<[Vec<f64>; 3]>,
}

impl Layout {
    pub fn new(problem: &Problem, comm: &Communicator) -> Self {
        let lattice = &problem.lattice;
        let axes: Vec<usize> = lattice.active_axes().collect();
        let layers = comm.slab(lattice).layers.len();
        let sites = |index: usize| lattice.sites[axes[index]];
        let inverse_square = |index: usize| {
            axes.get(index)
                .map_or(0.0, |&axis| lattice.spacing(axis).powi(-2))
        };
        let ([columns, rows, planes], inverse_squares) = match axes.len() {
            0 | 1 => ([layers, 1, 1], [inverse_square(0), 0.0, 0.0]),
            2 => (
                [sites(0), 1, layers],
                [inverse_square(0), 0.0, inverse_square(1)],
            ),
            _ => ([sites(0), sites(1), layers], [0, 1, 2].map(inverse_square)),
        };
        let fields = problem.equation.field_count();
        let thinnest_slab = lattice.layers() / comm.size();
        let (mut rules, mut firsts) = ([Axis::periodic(1); 3], [0; 3]);
        for (rank, &axis) in axes.iter().enumerate() {
            let along = along(rank, axes.len());
            rules[along] = lattice.axis(axis);
            if axis == lattice.cut_axis() {
                firsts[along] = comm.slab(lattice).layers.start as isize;
            }
        }
        Self {
            axes: rules,
            firsts,
            radial: lattice.radial,
            shells: OnceLock::new(),
            dimensions: axes.len().max(1),
            fields,
            stored_fields: problem.stepped_pairs(),
            columns,
            rows,
            planes,
            halo_planes: if comm.is_alone() || axes.len() < 2 {
                0
            } else {
                thinnest_slab.min(MAX_DEPTH)
            },
            row_stride: (columns.div_ceil(WIDEST) + 1).saturating_mul(WIDEST),
            inverse_squares,
            blocks: match axes.len() {
                0 | 1 => columns.div_ceil(SEGMENT_SITES),
                _ => (rows / (BLOCK_SITES / columns / fields).max(MIN_BLOCK_ROWS)).max(1),
            },
        }
    }

    /// The columns, rows and planes of an `offset` along the axes that have several sites.
    #[inline(always)]
    pub fn place(&self, offset: Offset) -> [isize; 3] {
        match self.dimensions {
            3 => offset,
            _ => [offset[0], 0, offset[1]],
        }
    }

    /// Fills `values` with the `Source::Fraction(rank)` of a row, from the site at `place` on.
    pub fn locate(&self, rank: usize, place: [isize; 3], values: &mut [f64]) {
        let along = along(rank, self.dimensions);
        let (axis, first) = (self.axes[along], self.firsts[along] + place[along]);
        match along {
            0 => (values.iter_mut().zip(first as usize..))
                .for_each(|(value, index)| *value = axis.fraction(index)),
            _ => values.fill(axis.fraction(axis.image(first))),
        }
    }

    /// On a radius: that number of each shell from the slab's `column` on, and of some beyond its end.
    #[inline]
    pub fn shells(&self, number: Shell, column: usize) -> &[f64] {
        let all = self.shells.get_or_init(|| {
            let dimensions = self.radial.expect("only a radius has shells");
            let indices = (self.firsts[0] as usize..).take(self.row_stride);
            let shells = indices.map(|index| radial::shell(dimensions, index, self.axes[0].count));
            Shell::ALL.map(|number| shells.clone().map(|shell| shell[number as usize]).collect())
        });
        &all[number as usize][column..]
    }

    pub fn shell_bytes(&self) -> f64 {
        (self.radial).map_or(0.0, |_| {
            8.0 * Shell::ALL.len() as f64 * self.row_stride as f64
        })
    }

    pub fn sites(&self) -> usize {
        self.columns * self.rows * self.planes
    }

    /// The values that one field takes in a plane of `rows` rows. A few spare cache lines keep neighbouring
    /// planes of a power-of-two lattice out of each other's cache sets.
    pub fn field_stride(&self, rows: usize) -> usize {
        rows * self.row_stride + if rows >= 16 { 9 * WIDEST } else { 0 }
    }

    pub fn array_bytes(&self) -> f64 {
        8.0 * self.stored_fields as f64
            * self.row_stride as f64
            * self.rows as f64
            * (self.planes as f64 + 2.0 * self.halo_planes as f64)
    }

    /// The rows and columns of a block.
    #[inline]
    pub fn block(&self, index: usize) -> (Range<usize>, Range<usize>) {
        match self.dimensions {
            1 => (
                0..1,
                index * SEGMENT_SITES..self.columns.min((index + 1) * SEGMENT_SITES),
            ),
            _ => (share(self.rows, index, self.blocks), 0..self.columns),
        }
    }
}

/// Whether the active axis of this `rank` is that of the columns, the rows or the planes.
fn along(rank: usize, dimensions: usize) -> usize {
    if rank > 0 && rank + 1 == dimensions {
        2
    } else {
        rank
    }
}

pub fn signed(range: Range<usize>) -> Range<isize> {
    range.start as isize..range.end as isize
}
