//! The state of one slab, and passes of a kernel over all of it.

use pulp::Arch;

use super::array::Array;
use super::lanes::larger;
use super::layout::{Layout, RowOffsets, signed};
use super::patch::{Patch, Stack};
use super::scheme::{Kernel, Kernels};
use super::sums::{EnergyTotals, SumEnergies, Survey, magnification};
use super::workers::Workers;
use crate::Result;
use crate::model::solve::Extent;
use crate::model::sum::Sum;
use crate::model::{Energies, Measurement, Problem};
use crate::team::Team;

pub struct Grid {
    pub problem: Problem,
    pub team: Team,
    pub layout: Layout,
    pub rows: RowOffsets,
    pub kernels: Kernels,
    pub workers: Workers,
    pub phi: Array,
    pub psi: Array,
    /// Two iterates, or the next φ and ψ, according to how a step is taken.
    pub spare: [Array; 2],
}

/// The outcome of a solve that converged.
pub struct Solved {
    pub extent: Extent,
    /// Those of the state that it started from, when H ≠ 0.
    pub energies: Option<Energies>,
}

impl Grid {
    pub const ARRAYS: usize = 4;

    pub fn new(problem: &Problem, team: &Team, workers: Workers, arch: Arch) -> Result<Self> {
        let layout = Layout::new(problem, team);
        Ok(Self {
            phi: Array::for_slab(&layout, 0)?,
            psi: Array::for_slab(&layout, 1)?,
            spare: [Array::for_slab(&layout, 2)?, Array::for_slab(&layout, 3)?],
            rows: RowOffsets::new(layout.rows, layout.row_stride),
            kernels: Kernels::new(problem, &layout, arch),
            problem: problem.clone(),
            team: team.clone(),
            layout,
            workers,
        })
    }

    /// The planes of `array` that a stencil of this `radius` reads around `plane`.
    pub fn stack(&self, array: &Array, plane: isize, radius: usize) -> Stack {
        array.stack(
            plane,
            if self.layout.dimensions > 1 {
                radius
            } else {
                0
            },
        )
    }

    /// Runs the kernel that `kernel_for` makes for a plane on every patch: block by block, and
    /// within a block plane by plane.
    ///
    /// # Safety
    /// The kernels must be given planes of this grid's arrays, and write only to their own plane
    /// of arrays whose neighbours they do not read.
    pub unsafe fn pass<K: Kernel<Output: Send + Sync>>(
        &self,
        kernel_for: impl Fn(isize) -> K + Sync,
        collect: impl FnMut(K::Output),
    ) {
        let run_patch = |index: usize| {
            let plane = (index % self.layout.planes) as isize;
            let (rows, columns) = self.layout.block(index / self.layout.planes);
            let rows = self.rows.around(signed(rows));
            let (phi, psi) = (self.phi.plane(plane), self.psi.plane(plane));
            let patch = Patch {
                phi,
                psi,
                state_rows: rows,
                iterate_rows: rows,
                columns,
            };
            // SAFETY: patches do not overlap, and the caller vouches for the kernel's planes.
            unsafe { self.kernels.run(kernel_for(plane), &patch) }
        };
        self.workers
            .run(self.layout.blocks * self.layout.planes, run_patch, collect);
    }

    /// Collective: the energies, and the magnified Σφ².
    pub fn energies(&mut self, expansion: f64) -> (Energies, f64) {
        let halo = self.problem.stencil().halo();
        self.phi.fill_halos(&self.layout, &self.team, halo);
        let mut totals = EnergyTotals::default();
        // SAFETY: the kernel only reads.
        unsafe {
            self.pass(
                |plane| SumEnergies {
                    phi: self.stack(&self.phi, plane, halo),
                    expansion,
                },
                |sums| totals.add(sums),
            )
        };
        totals.weigh(&self.problem, &self.team, expansion)
    }

    /// Collective.
    pub fn measure(&mut self, step: u64) -> (Measurement, Extent) {
        let expansion = self.problem.expansion(step);
        let ((energies, squares), magnification) =
            (self.energies(expansion), magnification(expansion));
        let (mut ripples, mut sum, mut extent) =
            (Sum::default(), Sum::default(), Extent::default());
        let (mut min, mut max) = (f64::INFINITY, f64::NEG_INFINITY);
        // SAFETY: the kernel only reads.
        unsafe {
            self.pass(
                |plane| Survey {
                    phi: self.stack(&self.phi, plane, 2),
                    magnification,
                },
                |shape| {
                    ripples.add(shape.ripples);
                    sum.add(shape.sum);
                    (min, max) = (min.min(shape.min), max.max(shape.max));
                    extent = union(extent, shape.extent);
                },
            );
        }
        let (mut sums, mut maxima) = (
            [ripples.value(), sum.value()],
            [-min, max, extent.phi, extent.psi],
        );
        self.team.sum(&mut sums);
        self.team.max(&mut maxima);
        let sites = self.problem.lattice.site_count() as f64;
        let measurement = Measurement {
            energies,
            ripple_rms: (sums[0] / sites).sqrt() / magnification,
            mean: sums[1] / sites,
            rms: (squares / sites).sqrt() / magnification,
            min: -maxima[0],
            max: maxima[1],
        };
        (
            measurement,
            Extent {
                phi: maxima[2],
                psi: maxima[3],
            },
        )
    }

    /// Collective: the extent of the whole lattice, from this slab's.
    pub fn whole_extent(&self, own: Extent) -> Extent {
        let mut maxima = [own.phi, own.psi];
        self.team.max(&mut maxima);
        Extent {
            phi: maxima[0],
            psi: maxima[1],
        }
    }
}

pub fn union(a: Extent, b: Extent) -> Extent {
    Extent {
        phi: larger(a.phi, b.phi),
        psi: larger(a.psi, b.psi),
    }
}
