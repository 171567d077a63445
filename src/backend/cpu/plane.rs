//! Views of one plane of an array. Kernels reach their values through a `Band`.

use crate::model::boundary::Axis;
use crate::model::stencil::MAX_RADIUS;

use super::layout::{Layout, MAX_DEPTH};

/// Where each row of each field lies within a plane.
pub struct Shape {
    pub fields: usize,
    pub field_stride: usize,
    pub columns: usize,
    /// For each distance beyond a row's ends, the columns that the ghosts before and after it copy.
    pub images: [[usize; 2]; MAX_RADIUS],
    /// What they multiply those by.
    pub signs: [f64; 2],
    /// Of every row, and of the images of `MARGIN` more on each side.
    row_offsets: Vec<usize>,
}

const MARGIN: isize = (MAX_DEPTH + MAX_RADIUS) as isize;

impl Shape {
    pub fn new(layout: &Layout, rows: usize) -> Self {
        let [of_columns, of_rows] = [(0, layout.columns), (1, rows)].map(|(along, count)| Axis {
            count,
            ..layout.axes[along]
        });
        let offset = |row: isize| of_rows.image(row) * layout.row_stride;
        let ghosts = |ghost: usize| [-1 - ghost as isize, (layout.columns + ghost) as isize];
        Self {
            fields: layout.stored_fields,
            field_stride: layout.field_stride(rows),
            columns: layout.columns,
            images: std::array::from_fn(|ghost| {
                ghosts(ghost).map(|column| of_columns.image(column))
            }),
            signs: ghosts(0).map(|column| of_columns.sign(column)),
            row_offsets: (-MARGIN..rows as isize + MARGIN).map(offset).collect(),
        }
    }

    pub fn plane_stride(&self) -> usize {
        self.fields * self.field_stride
    }
}

/// A plane to read.
#[derive(Clone, Copy)]
pub struct Plane<'a> {
    start: *mut f64,
    shape: &'a Shape,
    /// The row of the lattice that its first row stands for.
    first_row: isize,
}

impl<'a> Plane<'a> {
    /// # Safety
    /// For `'a`, `start` must be the first site of a live plane of this shape, with its padding.
    pub unsafe fn new(start: *mut f64, shape: &'a Shape) -> Self {
        Self {
            start,
            shape,
            first_row: 0,
        }
    }

    pub fn starting_at_row(self, first_row: isize) -> Self {
        Self { first_row, ..self }
    }

    /// # Safety
    /// While the result is in use, no other thread may touch the rows that are written through it.
    pub unsafe fn writable(self) -> Output<'a> {
        Output(self)
    }

    #[inline(always)]
    pub fn shape(self) -> &'a Shape {
        self.shape
    }

    #[inline(always)]
    pub fn field_start(self, field: usize) -> *mut f64 {
        assert!(field < self.shape.fields);
        self.start.wrapping_add(field * self.shape.field_stride)
    }

    /// The offsets of `count` rows from `first`, after those of `MAX_RADIUS` earlier ones and
    /// before as many later ones.
    #[inline(always)]
    pub fn row_offsets(self, first: isize, count: usize) -> &'a [usize] {
        let start = (first - self.first_row + MARGIN) as usize - MAX_RADIUS;
        &self.shape.row_offsets[start..start + count + 2 * MAX_RADIUS]
    }
}

/// A plane to write, and to read as well.
#[derive(Clone, Copy)]
pub struct Output<'a>(Plane<'a>);

impl<'a> Output<'a> {
    #[inline(always)]
    pub fn plane(self) -> Plane<'a> {
        self.0
    }
}

/// A plane and those on each side of it.
#[derive(Clone, Copy)]
pub struct Stack<'a> {
    pub centre: Plane<'a>,
    pub radius: usize,
    /// From the centre to each, in values.
    distances: [isize; 2 * MAX_RADIUS + 1],
}

impl<'a> Stack<'a> {
    /// Planes beyond `radius` read as the centre.
    #[inline(always)]
    pub fn new(radius: usize, at_distance: impl Fn(isize) -> Plane<'a>) -> Self {
        let centre = at_distance(0);
        let values_to = |distance: isize| {
            let plane = at_distance(distance);
            assert!(std::ptr::eq(plane.shape, centre.shape));
            plane.start.addr().wrapping_sub(centre.start.addr()) as isize
                / size_of::<f64>() as isize
        };
        let mut distances = [0; 2 * MAX_RADIUS + 1];
        for distance in 1..radius + 1 {
            distances[MAX_RADIUS - distance] = values_to(-(distance as isize));
            distances[MAX_RADIUS + distance] = values_to(distance as isize);
        }
        Self {
            centre,
            radius,
            distances,
        }
    }

    #[inline(always)]
    pub fn distances(&self) -> [isize; 2 * MAX_RADIUS + 1] {
        self.distances
    }
}
