//! The state of one slab, and passes of a kernel over all of it.

use pulp::Arch;

use super::array::Array;
use super::band::Patch;
use super::layout::{Layout, signed};
use super::plane::Stack;
use super::scheme::{Kernel, Kernels};
use super::step::State;
use super::workers::Workers;
use crate::Result;
use crate::model::solve::Extent;
use crate::model::{Energies, PerField, Problem};
use crate::team::Team;

pub struct Grid {
    pub problem: Problem,
    pub team: Team,
    pub layout: Layout,
    pub kernels: Kernels,
    pub workers: Workers,
    pub phi: Array,
    pub psi: Array,
    /// Two iterates, or the next φ and ψ, according to how a step is taken.
    pub spare: [Array; 2],
}

/// The outcome of a solve that converged.
pub struct Solved {
    pub extents: PerField<Extent>,
    /// Those of the state that it started from, if [`Grid::sums_while_solving`].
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
            kernels: Kernels::new(problem, arch),
            problem: problem.clone(),
            team: team.clone(),
            layout,
            workers,
        })
    }

    /// Whether the ledger needs each state's energies, and a solve can sum them as it reads that
    /// state. If the fields drive the expansion, they are needed before the solve.
    pub fn sums_while_solving(&self) -> bool {
        self.problem.expands() && self.problem.background.friedmann().is_none()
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

    /// Runs the kernel that `kernel_for` makes for a plane on every patch: block by block, and
    /// within a block plane by plane. The patches do not overlap.
    #[inline]
    pub fn pass<K: Kernel<Output: Send + Sync>>(
        &self,
        kernel_for: impl Fn(isize) -> K + Sync,
        mut collect: impl FnMut(K::Output),
    ) {
        let layout = &self.layout;
        let run = |block: usize, plane: usize| {
            let (rows, columns) = layout.block(block);
            let rows = signed(rows);
            let patch = Patch {
                layout,
                rows,
                columns,
            };
            self.kernels.run(&kernel_for(plane as isize), &patch)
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
