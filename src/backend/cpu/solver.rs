//! The CPU's time loop.

use super::grid::{Grid, Solved};
use super::passes;
use super::wavefront::{Forecast, Wavefront};
use crate::backend::{Backend, Leg, Observer, Progress, failure};
use crate::model::solve::{Extent, Solve};
use crate::model::{Component, Field, Measurement, PerField, Substep};
use crate::{Error, Result};

/// The work between two questions to the observer: a few milliseconds.
const SITE_SWEEPS_BETWEEN_POLLS: u64 = 1 << 22;

/// What a sweep costs however few its sites, in sites.
const SWEEP_OVERHEAD: u64 = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Strategy {
    Wavefront,
    /// The same bits as a wavefront.
    Passes,
    /// For a lattice on which no rank could use a wavefront. Passes get one more sweep for free,
    /// which matters over the millions of steps that such lattices are run for.
    PolishedPasses,
}

pub struct Solver {
    polish: bool,
    grid: Grid,
    wavefront: Option<Wavefront>,
    /// For each substep of a step. They change the speed, never the result.
    forecasts: Vec<Option<Forecast>>,
    extents: PerField<Extent>,
    step: u64,
}

impl Solver {
    pub fn new(grid: Grid, strategy: Strategy) -> Result<Self> {
        Ok(Self {
            polish: strategy == Strategy::PolishedPasses,
            wavefront: (strategy == Strategy::Wavefront)
                .then(|| Wavefront::new(&grid))
                .transpose()?,
            forecasts: vec![None; grid.problem.substeps_per_step()],
            extents: PerField::new(),
            step: 0,
            grid,
        })
    }

    /// Takes substep `index` of a step, and returns the sweeps that it needed.
    fn substep(&mut self, index: usize, substep: &Substep) -> Result<(Solved, u32)> {
        let mut solve = Solve::new(&self.grid.problem, substep, &self.extents);
        let solved = (self.wavefront.as_ref().zip(self.forecasts[index]))
            .and_then(|(wavefront, forecast)| {
                wavefront.solve(&mut self.grid, substep, &mut solve, forecast)
            })
            .or_else(|| passes::solve(&mut self.grid, substep, &mut solve, self.polish))
            .ok_or_else(|| self.failure(substep))?;
        self.forecasts[index] = solve.is_mild().then(|| Forecast::repeat(&solve));
        self.extents = solved.extents;
        if !self.extents.iter().all(Extent::is_finite) {
            return Err(self.failure(substep));
        }
        Ok((solved, solve.sweeps()))
    }

    fn failure(&mut self, substep: &Substep) -> Error {
        let (problem, team, extents) = (
            self.grid.problem.clone(),
            self.grid.team.clone(),
            self.extents,
        );
        failure::of_solve(self, &problem, &team, substep, &extents)
    }

    fn visit(
        &mut self,
        component: Component,
        first_site: usize,
        count: usize,
        visit: impl FnMut(std::ops::Range<usize>, &mut [f64]),
    ) {
        let array = match component.kind {
            Field::Phi => &mut self.grid.phi,
            Field::Psi => &mut self.grid.psi,
        };
        array.visit(
            &self.grid.layout,
            component.field,
            first_site..first_site + count,
            visit,
        );
    }
}

impl Backend for Solver {
    fn write(&mut self, component: Component, first_site: usize, values: &[f64]) -> Result<()> {
        self.visit(component, first_site, values.len(), |place, stored| {
            stored.copy_from_slice(&values[place])
        });
        Ok(())
    }

    fn start(&mut self, step: u64) -> Result<Measurement> {
        // Ranks differ in slab and threads, but must all solve the same way.
        if self.grid.team.any(self.wavefront.is_none()) {
            self.wavefront = None;
        }
        self.grid.phi.wrap_rows(&self.grid.layout);
        let (measurement, extents) = self.grid.measure(self.grid.problem.expansion(step));
        (self.step, self.extents) = (step, extents);
        Ok(measurement)
    }

    fn read(&mut self, component: Component, first_site: usize, values: &mut [f64]) -> Result<()> {
        self.visit(component, first_site, values.len(), |place, stored| {
            values[place].copy_from_slice(stored)
        });
        Ok(())
    }

    fn advance(&mut self, leg: Leg, observer: &mut dyn Observer) -> Result<Progress> {
        let problem = self.grid.problem.clone();
        // Counted in work rather than time, so that every rank asks at the same steps.
        let sweeps_between_polls = SITE_SWEEPS_BETWEEN_POLLS
            / ((problem.lattice.site_count() * self.extents.len()) as u64 + SWEEP_OVERHEAD);
        let mut next_poll = sweeps_between_polls;
        let mut progress = Progress {
            step: self.step,
            sweeps: 0,
        };
        while self.step < leg.until {
            for (index, substep) in problem.substeps(self.step).enumerate() {
                let (solved, sweeps) = self.substep(index, &substep)?;
                progress.sweeps += u64::from(sweeps);
                if let Some(energies) = &solved.energies {
                    observer.substep(&substep, energies);
                }
            }
            self.step += 1;
            progress.step = self.step;
            if leg.measures(self.step) {
                observer.measured(progress, &self.grid.measure(problem.expansion(self.step)).0)?;
            }
            if progress.sweeps >= next_poll {
                next_poll = progress.sweeps + sweeps_between_polls;
                if !observer.keep_going(progress) {
                    break;
                }
            }
        }
        Ok(progress)
    }
}
