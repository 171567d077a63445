//! The gravitational waves beside a conserving stepper, as one stage in place: a drift, and the `wave_kick`.
//!
//! The kick reads its neighbours' u½, so it cannot drift u too. That drift waits for the first pass of
//! the next substep, or until u is read, and gives the same bits either way.

use std::ops::Range;

use super::array::Array;
use super::band::Patch;
use super::grid::Grid;
use super::kick::{Kick, Prepared, Summing};
use super::layout::Layout;
use super::lead::{Drift, DriftAll};
use super::step::Guess;
use crate::Result;
use crate::communicator::Communicator;
use crate::model::explicit::Update;
use crate::model::waves::COMPONENTS;
use crate::model::{Problem, Substep, Variable};

pub struct TensorModes {
    layout: Layout,
    u: Array,
    momenta: Array,
    /// The weight of the drift that u has yet to make.
    lag: f64,
    kick: Prepared,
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

    pub fn new(grid: &Grid, kick: &Update) -> Result<Self> {
        let layout = layout(&grid.problem, &grid.comm);
        Ok(Self {
            u: Array::for_slab(&layout, Grid::ARRAYS)?,
            momenta: Array::for_slab(&layout, Grid::ARRAYS + 1)?,
            layout,
            lag: 0.0,
            kick: Prepared::new(kick, grid, true),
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

        self.kick.set(&[substep.gradient / substep.drift]);
        let kick = |plane, patch: &Patch| {
            let kick = Kick {
                update: &self.kick,
                earlier_phi: &grid.spare[0].stack(plane, 1),
                phi: &self.u.stack(plane, radius),
                psi: self.momenta.plane(plane),
                new_phi: None,
                streamed: None,
                upcoming: [self.momenta.plane(plane); 2],
                // SAFETY: each patch touches only its own sites of the momenta.
                new_psi: unsafe { self.momenta.output(plane) },
            };
            kick.run(&grid.kernels, patch, Summing::No)
        };
        grid.each_patch(kick, drop);
        self.lag = substep.drift;
    }

    fn drift(&self, grid: &Grid, plane: isize, patch: &Patch, weight: f64) {
        // SAFETY: each patch touches only its own sites.
        let [phi, psi] = [&self.u, &self.momenta].map(|array| unsafe { array.output(plane) });
        let drifts = &[Drift::Shears([self.lag, weight]); COMPONENTS.len()];
        let drift = DriftAll { drifts, phi, psi };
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
