//! The state of one slab, and passes of a kernel over all of it.

use std::ops::Range;

use pulp::Arch;

use super::array::Array;
use super::band::Patch;
use super::kernel::{Kernel, Kernels};
use super::layout::{Layout, signed};
use super::maxima;
use super::plane::{Shape, Stack};
use super::step::State;
use super::sums::EnergySums;
use super::workers::Workers;
use crate::Result;
use crate::communicator::Communicator;
use crate::model::lattice::{TRANSFER_SITES, pieces};
use crate::model::site_program::SiteProgram;
use crate::model::solve::{MaxNorms, Relaxation};
use crate::model::{Component, Energies, PerField, Problem, Substep, Variable};

/// From this size on, the state has left the cache by the next step anyway.
const UNCACHED_SITES: usize = 1 << 20;

pub struct Grid {
    pub problem: Problem,
    pub comm: Communicator,
    pub layout: Layout,
    pub kernels: Kernels,
    pub workers: Workers,
    pub phi: Array,
    pub psi: Array,
    /// Two iterates, or the next φ and ψ, according to how a step is taken.
    pub spare: [Array; 2],
    has_arrays_on_links: bool,
}

/// The outcome of a solve that converged.
pub struct Solved {
    pub norms: PerField<MaxNorms>,
    /// Those of the state that it started from, if [`Grid::sums_while_solving`].
    pub energies: Option<Energies>,
}

/// What was found out while foreseen sweeps wrote the next state to the spare arrays.
pub struct Findings {
    /// The largest of each field, sweep after sweep.
    pub residuals: Vec<f64>,
    pub norms: PerField<MaxNorms>,
    /// Of each patch, in the order of [`Grid::each_patch`].
    pub sums: Vec<EnergySums>,
}

impl Findings {
    pub fn new(weights: &[Relaxation], fields: usize) -> Self {
        Self {
            residuals: vec![0.0; (weights.len() + 1) * fields],
            norms: maxima::zeros(fields),
            sums: Vec::new(),
        }
    }

    pub fn merge(&mut self, other: &Self) {
        maxima::include(&mut self.residuals, &other.residuals);
        maxima::include(&mut self.norms, &other.norms);
        self.sums.extend(&other.sums);
    }
}

impl Grid {
    pub const ARRAYS: usize = 4;

    /// Whether it has the spare ones. Stages that drift ahead of their kicks work in place.
    pub fn has_spares(problem: &Problem) -> bool {
        !problem.drifts_ahead_of_its_kicks()
    }

    pub fn new(
        problem: &Problem,
        comm: &Communicator,
        workers: Workers,
        arch: Arch,
    ) -> Result<Self> {
        let layout = Layout::new(problem, comm);
        let spare = |stagger| match Self::has_spares(problem) {
            true => Array::for_slab(&layout, stagger).map(|array| array.committed(&workers)),
            false => Array::new(Shape::new(&layout, 1), 1, 0, stagger),
        };
        Ok(Self {
            phi: Array::for_slab(&layout, 0)?,
            psi: Array::for_slab(&layout, 1)?,
            spare: [spare(2)?, spare(3)?],
            has_arrays_on_links: problem.has_arrays_on_links(),
            kernels: Kernels::new(problem, arch),
            problem: problem.clone(),
            comm: comm.clone(),
            layout,
            workers,
        })
    }

    /// Whether the ledger needs each state's energies, and a solve can sum them as it reads that
    /// state. If the fields drive the expansion, they are needed before the solve.
    pub fn sums_while_solving(&self) -> bool {
        self.problem.does_work() && self.problem.background.friedmann().is_none()
    }

    /// Has the kernels take the potential at the time `t`.
    pub fn set_time(&mut self, t: f64) {
        if self.problem.equation.potential.changes_in_time() {
            self.kernels.set(&self.problem.instant(t));
        }
    }

    /// Multiplies each ψ by the `factor` of damping at the time `t`.
    pub fn damp(&mut self, factor: &SiteProgram, t: f64) {
        for piece in pieces(0..self.layout.sites(), TRANSFER_SITES) {
            let factors =
                self.evaluate(factor, self.problem.instant(t).parameters(), piece.clone());
            for field in 0..self.layout.fields {
                self.visit(Variable::Psi.of(field), piece.clone(), |place, psi| {
                    psi.iter_mut()
                        .zip(&factors[place])
                        .for_each(|(psi, factor)| *psi *= factor)
                });
            }
        }
        self.psi.fill_ghosts(&self.layout);
    }

    pub fn is_uncached(&self) -> bool {
        self.layout.sites() * self.layout.stored_fields >= UNCACHED_SITES
    }

    /// Collective: fills those that sums and a pointwise step read.
    pub fn fill_state_halos(&mut self) {
        let stencil = self.problem.stencil();
        (self.phi).fill_halos(&self.layout, &self.comm, stencil.halo());
        if self.has_arrays_on_links {
            // No stage keeps those of ψ.
            self.psi.fill_ghosts(&self.layout);
        }
        if self.problem.is_pointwise() || self.has_arrays_on_links {
            (self.psi).fill_halos(&self.layout, &self.comm, stencil.radius());
        }
    }

    /// As [`Array::visit`].
    pub fn visit(
        &mut self,
        component: Component,
        sites: Range<usize>,
        visit: impl FnMut(Range<usize>, &mut [f64]),
    ) {
        let array = match component.kind {
            Variable::Phi => &mut self.phi,
            Variable::Psi => &mut self.psi,
        };
        array.visit(&self.layout, component.field, sites, visit);
    }

    pub fn read(&mut self, component: Component, first_site: usize, values: &mut [f64]) {
        let array = match component.kind {
            Variable::Phi => &mut self.phi,
            Variable::Psi => &mut self.psi,
        };
        array.read(&self.layout, component.field, first_site, values);
    }

    pub fn swap_in_spares(&mut self) {
        let [new_phi, new_psi] = &mut self.spare;
        std::mem::swap(&mut self.phi, new_phi);
        std::mem::swap(&mut self.psi, new_psi);
    }

    /// Collective: makes the spare arrays the state.
    pub fn adopt(&mut self, substep: &Substep, mut found: Findings) -> Solved {
        self.swap_in_spares();
        let scale_factor = substep.passage.scale_factor;
        let energies = (self.sums_while_solving()).then(|| {
            self.add_up(&found.sums, scale_factor)
                .energies(&self.problem, scale_factor)
        });
        maxima::share(&self.comm, &mut found.norms);
        Solved {
            norms: found.norms,
            energies,
        }
    }

    #[inline(always)]
    pub fn state(&self, plane: isize) -> State<'_> {
        State {
            phi: self.phi.plane(plane),
            psi: self.psi.plane(plane),
        }
    }

    /// The planes of `array` that a stencil of this `radius` reads around `plane`.
    #[inline]
    pub fn stack<'a>(&self, array: &'a Array, plane: isize, radius: usize) -> Stack<'a> {
        array.stack(
            plane,
            if self.layout.dimensions > 1 {
                radius
            } else {
                0
            },
        )
    }

    /// Runs the kernel that `kernel_for` makes for a plane on every patch.
    #[inline]
    pub fn pass<K: Kernel<Output: Send + Sync>>(
        &self,
        kernel_for: impl Fn(isize) -> K + Sync,
        collect: impl FnMut(K::Output),
    ) {
        self.each_patch(
            |plane, patch| self.kernels.run(&kernel_for(plane), patch),
            collect,
        );
    }

    /// Collects the `work` on every patch: block by block, and within a block plane by plane. The
    /// patches do not overlap.
    #[inline]
    pub fn each_patch<T: Send + Sync>(
        &self,
        work: impl Fn(isize, &Patch) -> T + Sync,
        mut collect: impl FnMut(T),
    ) {
        let layout = &self.layout;
        let run = |block: usize, plane: usize| {
            let (rows, columns) = layout.block(block);
            let rows = signed(rows);
            let patch = Patch {
                layout,
                plane: plane as isize,
                rows,
                columns,
            };
            work(plane as isize, &patch)
        };
        // A small lattice takes millions of passes, so even their bookkeeping counts.
        match layout.blocks * layout.planes {
            1 => collect(run(0, 0)),
            patches => {
                let run = |index| run(index / layout.planes, index % layout.planes);
                self.workers.run(patches, run, collect)
            }
        }
    }
}
