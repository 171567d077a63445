//! The step of the gravitational waves, in place and in two passes; see [`crate::model::waves`].
//!
//! The kick reads its neighbours' u½, so it cannot drift u too. That drift waits for the first pass of
//! the next substep, or until u is read, and gives the same bits either way.

use std::ops::Range;

use pulp::Simd;

use super::array::Array;
use super::band::{Patch, WHOLE};
use super::grid::Grid;
use super::kernel::{Kernel, Task, Uses};
use super::kick::{Forces, Kick};
use super::lanes::Lanes;
use super::layout::Layout;
use super::plane::{Output, Plane};
use super::scheme::Scheme;
use super::step::Guess;
use crate::Result;
use crate::communicator::Communicator;
use crate::model::explicit::Stage;
use crate::model::waves::COMPONENTS;
use crate::model::{Problem, Substep, Variable};

pub struct TensorModes {
    layout: Layout,
    u: Array,
    momenta: Array,
    /// The weight of the drift that u has yet to make.
    lag: f64,
    sources: Forces,
}

fn layout(problem: &Problem, comm: &Communicator) -> Layout {
    let of_fields = Layout::new(problem, comm);
    Layout {
        stored_fields: COMPONENTS.len(),
        halo_planes: of_fields.halo_planes.min(problem.stencil().radius()),
        ..of_fields
    }
}

impl TensorModes {
    pub fn bytes(problem: &Problem, comm: &Communicator) -> f64 {
        (problem.waves).map_or(0.0, |_| 2.0 * layout(problem, comm).array_bytes())
    }

    pub fn new(grid: &Grid) -> Result<Self> {
        let layout = layout(&grid.problem, &grid.comm);
        Ok(Self {
            u: Array::for_slab(&layout, Grid::ARRAYS)?,
            momenta: Array::for_slab(&layout, Grid::ARRAYS + 1)?,
            layout,
            lag: 0.0,
            sources: Forces::new(&grid.problem, &grid.comm),
        })
    }

    /// Collective: takes `substep` before the fields do. It spoils the first spare array.
    pub fn step(&mut self, grid: &mut Grid, substep: &Substep) {
        let radius = grid.problem.stencil().radius();
        let drift_all = |plane, patch: &Patch| {
            self.drift(grid, plane, patch, substep.drift);
            let midpoints = Guess {
                drift: substep.drift,
                state: grid.state(plane),
                // SAFETY: each patch writes its own sites of an array that none reads.
                output: unsafe { grid.spare[0].output(plane) },
            };
            grid.kernels.run(&midpoints, patch);
        };
        grid.each_patch(drift_all, drop);
        self.u.fill_halos(&self.layout, &grid.comm, radius);
        grid.spare[0].fill_halos(&grid.layout, &grid.comm, 1);

        let mut stage = Stage {
            kicks: [2.0, 0.0],
            ..Stage::default()
        };
        stage.weights.gradient = substep.gradient / substep.drift;
        let kick = |plane, patch: &Patch| {
            let kick = Kick {
                stage: &stage,
                plane,
                forces: &self.sources,
                loaded: &grid.spare[0].stack(plane, 1),
                phi: &self.u.stack(plane, radius),
                psi: self.momenta.plane(plane),
                new_phi: None,
                streamed: None,
                upcoming: [self.momenta.plane(plane); 2],
                // SAFETY: each patch touches only its own sites of the momenta.
                new_psi: unsafe { self.momenta.output(plane) },
            };
            kick.run(&grid.kernels, patch, false)
        };
        grid.each_patch(kick, drop);
        self.lag = substep.drift;
    }

    fn drift(&self, grid: &Grid, plane: isize, patch: &Patch, weight: f64) {
        let drift = Drift {
            weights: [self.lag, weight],
            // SAFETY: each patch touches only its own sites of u.
            u: unsafe { self.u.output(plane) },
            momenta: self.momenta.plane(plane),
        };
        grid.kernels.run(&drift, patch);
    }

    /// As [`Array::visit`]. Writing the momenta is sound only before the first step.
    pub fn visit(
        &mut self,
        grid: &Grid,
        (wave, kind): (usize, Variable),
        sites: Range<usize>,
        visit: impl FnMut(Range<usize>, &mut [f64]),
    ) {
        if kind == Variable::Phi && self.lag != 0.0 {
            grid.each_patch(|plane, patch| self.drift(grid, plane, patch, 0.0), drop);
            self.lag = 0.0;
        }
        let array = match kind {
            Variable::Phi => &mut self.u,
            Variable::Psi => &mut self.momenta,
        };
        array.visit(&self.layout, wave, sites, visit);
    }
}

/// Drifts u by each of the weights in turn.
struct Drift<'a> {
    weights: [f64; 2],
    u: Output<'a>,
    momenta: Plane<'a>,
}

impl Kernel for Drift<'_> {
    const USES: Uses = Uses::Nothing;
    type Output = ();

    #[inline(always)]
    fn run<M: Scheme, S: Simd>(&self, simd: S, task: Task) {
        let lag = Lanes::splat(simd, self.weights[0]);
        let drift = lag.constant(self.weights[1]);
        for wave in 0..COMPONENTS.len() {
            task.patch.each_band(
                WHOLE,
                #[inline(always)]
                |band| {
                    let (u, momenta) = (band.output(self.u, wave), band.lines(self.momenta, wave));
                    for row in band.rows() {
                        row.each_vector(
                            simd,
                            #[inline(always)]
                            |at| {
                                let momentum = momenta.load(at);
                                let whole = lag.mul_add(momentum, u.lines.load(at));
                                u.store(at, at.live.keep(drift.mul_add(momentum, whole)));
                            },
                        );
                        u.wrap(row, task.stencil.radius());
                    }
                },
            );
        }
    }
}
