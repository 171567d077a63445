//! The CPU's time loop.

use super::exact::SumExponents;
use super::grid::{Grid, Solved};
use super::passes;
use super::pointwise::Forecasts;
use super::totals::Totals;
use super::wavefront::Wavefront;
use super::waves::TensorModes;
use crate::backend::{Backend, Leg, Observer, Progress, failure};
use crate::model::site_program::SiteProgram;
use crate::model::solve::{MaxNorms, Solve, SweepSchedule};
use crate::model::{Component, ExpansionState, Measurement, PerField, Problem, Substep, Timing};
use crate::{Error, Result};
use std::ops::Range;
use std::time::{Duration, Instant};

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
    waves: Option<TensorModes>,
    damping: Option<SiteProgram>,
    /// For each substep of a step. They change the speed, never the result.
    forecasts: Vec<Option<SweepSchedule>>,
    pointwise: Forecasts,
    norms: PerField<MaxNorms>,
    first_norms: PerField<MaxNorms>,
    step: u64,
    /// Where the fields drive the expansion: the universe, and the sums of the state that steer it.
    expansion_state: Option<ExpansionState>,
    totals: Totals,
    exponents: SumExponents,
    measuring: Duration,
}

impl Solver {
    pub fn new(grid: Grid, strategy: Strategy) -> Result<Self> {
        Ok(Self {
            polish: strategy == Strategy::PolishedPasses,
            measuring: Duration::ZERO,
            wavefront: (strategy == Strategy::Wavefront)
                .then(|| Wavefront::new(&grid))
                .transpose()?,
            waves: (grid.problem.wave_kick())
                .map(|kick| TensorModes::new(&grid, &kick))
                .transpose()?,
            forecasts: vec![None; grid.problem.substeps_per_step()],
            damping: grid.problem.damping(),
            pointwise: Forecasts::NONE,
            norms: PerField::new(),
            first_norms: PerField::new(),
            step: 0,
            expansion_state: None,
            totals: Totals::default(),
            exponents: SumExponents::default(),
            grid,
        })
    }

    /// Takes one step of `problem`, which is the grid's, and returns the sweeps that it needed.
    fn take_step(&mut self, problem: &Problem, observer: &mut dyn Observer) -> Result<u64> {
        if problem.is_changing() {
            return self.take_changing_step(problem, observer);
        }
        let mut all_sweeps = 0;
        let Some((friedmann, mut expansion_state)) =
            problem.background.friedmann().zip(self.expansion_state)
        else {
            for (index, substep) in problem.substeps(self.step).enumerate() {
                let (solved, sweeps) = self.substep(index, &substep)?;
                all_sweeps += u64::from(sweeps);
                if let Some(energies) = &solved.energies {
                    observer.substep(&substep, energies);
                }
            }
            return Ok(all_sweeps);
        };
        let t = problem.time(self.step);
        for (index, interval) in problem.intervals(self.step).enumerate() {
            let before = self
                .totals
                .energies(problem, expansion_state.scale_factor.value());
            let substep = friedmann.open(problem, interval, &mut expansion_state, &before);
            let substep =
                substep.ok_or_else(|| failure::of_expansion(problem, t, &expansion_state))?;
            all_sweeps += u64::from(self.substep(index, &substep)?.1);
            let halfway = expansion_state.scale_factor.value();
            self.totals = self.grid.steering_totals(halfway, &mut self.exponents);
            let after = self.totals.energies(problem, halfway);
            let closed = friedmann.half(problem, interval, &mut expansion_state, &after);
            closed.ok_or_else(|| failure::of_expansion(problem, t, &expansion_state))?;
            observer.substep(&substep, &before);
        }
        self.expansion_state = Some(expansion_state);
        Ok(all_sweeps)
    }

    fn take_changing_step(
        &mut self,
        problem: &Problem,
        observer: &mut dyn Observer,
    ) -> Result<u64> {
        let mut all_sweeps = 0;
        for (index, part) in problem.parts_of_step(self.step).iter().enumerate() {
            self.grid.set_time(part.potential_at);
            let scale_factor = part.passage.scale_factor;
            if !part.is_a_pause() {
                let (solved, sweeps) = self.substep(index / 2, part)?;
                all_sweeps += u64::from(sweeps);
                observer.substep(
                    part,
                    &solved.energies.expect("a solve that follows work sums"),
                );
            } else if index > 0 {
                observer.substep(
                    part,
                    &self
                        .grid
                        .totals(scale_factor)
                        .energies(problem, scale_factor),
                );
            }
            if let Some(factor) = self.damping.as_ref().filter(|_| part.is_damped) {
                self.grid.damp(factor, part.t);
                if index == 0 {
                    self.norms = self.grid.measure(scale_factor).1;
                }
            }
        }
        Ok(all_sweeps)
    }

    fn scale_factor(&self) -> f64 {
        self.grid
            .problem
            .expansion_state(self.step, self.expansion_state)
            .scale_factor
            .value()
    }

    /// Collective.
    fn measure(&mut self) -> (Measurement, PerField<MaxNorms>) {
        let (started, scale_factor) = (Instant::now(), self.scale_factor());
        self.grid.set_time(self.grid.problem.time(self.step));
        let (mut measurement, norms) = self.grid.measure(scale_factor);
        if self.expansion_state.is_some() {
            measurement.expansion_state = self.expansion_state;
            measurement.energies = self.totals.energies(&self.grid.problem, scale_factor);
        }
        self.measuring += started.elapsed();
        (measurement, norms)
    }

    /// Takes substep `index` of a step, and returns the sweeps that it needed.
    fn substep(&mut self, index: usize, substep: &Substep) -> Result<(Solved, u32)> {
        let mut solve = Solve::new(&self.grid.problem, substep, &self.norms);
        let grid = &mut self.grid;
        if let Some(waves) = &mut self.waves {
            waves.step(grid, substep);
        }
        let solved = if grid.problem.is_pointwise() {
            self.pointwise.solve(grid, substep, &mut solve)
        } else {
            (self.wavefront.as_ref().zip(self.forecasts[index]))
                .and_then(|(wavefront, schedule)| {
                    wavefront.solve(grid, substep, &mut solve, schedule)
                })
                .or_else(|| passes::solve(grid, substep, &mut solve, self.polish))
        };
        let solved = solved.ok_or_else(|| self.failure(substep))?;
        self.forecasts[index] = solve.starts_from_guess().then(|| solve.schedule());
        self.norms = solved.norms;
        if !self.norms.iter().all(MaxNorms::is_finite) {
            return Err(self.failure(substep));
        }
        Ok((solved, solve.sweeps()))
    }

    fn failure(&mut self, substep: &Substep) -> Error {
        let (problem, comm) = (self.grid.problem.clone(), self.grid.comm.clone());
        let (first, norms) = (self.first_norms, self.norms);
        failure::of_solve(self, &problem, &comm, substep, [&first, &norms])
    }

    fn visit(
        &mut self,
        component: Component,
        first_site: usize,
        count: usize,
        visit: impl FnMut(Range<usize>, &mut [f64]),
    ) {
        let sites = first_site..first_site + count;
        if let Some((waves, wave)) = (self.waves.as_mut()).zip(self.grid.problem.wave_of(component))
        {
            return waves.visit(&self.grid, (wave, component.kind), sites, visit);
        }
        self.grid.visit(component, sites, visit);
    }
}

impl Backend for Solver {
    fn write(&mut self, component: Component, first_site: usize, values: &[f64]) -> Result<()> {
        self.visit(component, first_site, values.len(), |place, stored| {
            stored.copy_from_slice(&values[place])
        });
        Ok(())
    }

    fn write_expansion_state(&mut self, expansion_state: ExpansionState) {
        self.expansion_state = Some(expansion_state);
    }

    fn expansion_state(&self) -> Option<ExpansionState> {
        self.expansion_state
    }

    fn retime(&mut self, timing: Timing) {
        self.grid.problem.retime(timing);
    }

    fn start(&mut self, step: u64) -> Result<Measurement> {
        // Ranks differ in slab and threads, but must all solve the same way.
        if self.grid.comm.any(self.wavefront.is_none()) {
            self.wavefront = None;
        }
        self.grid.phi.fill_ghosts(&self.grid.layout);
        self.grid.psi.fill_ghosts(&self.grid.layout);
        self.step = step;
        if self.expansion_state.is_some() {
            self.totals = self
                .grid
                .steering_totals(self.scale_factor(), &mut self.exponents);
        }
        let (measurement, norms) = self.measure();
        (self.first_norms, self.norms) = (norms, norms);
        Ok(measurement)
    }

    fn read(&mut self, component: Component, first_site: usize, values: &mut [f64]) -> Result<()> {
        self.visit(component, first_site, values.len(), |place, stored| {
            values[place].copy_from_slice(stored)
        });
        Ok(())
    }

    fn evaluate(
        &mut self,
        work: &SiteProgram,
        parameters: &[f64],
        sites: Range<usize>,
    ) -> Result<Vec<f64>> {
        Ok(self.grid.evaluate(work, parameters, sites))
    }

    fn measuring_time(&self) -> Duration {
        self.measuring
    }

    fn advance(&mut self, leg: Leg, observer: &mut dyn Observer) -> Result<Progress> {
        let problem = self.grid.problem.clone();
        // Counted in work rather than time, so that every rank asks at the same steps.
        let sweeps_between_polls = SITE_SWEEPS_BETWEEN_POLLS
            / ((problem.lattice.site_count() * self.norms.len()) as u64 + SWEEP_OVERHEAD);
        let mut next_poll = sweeps_between_polls;
        let mut progress = Progress {
            step: self.step,
            sweeps: 0,
        };
        while self.step < leg.until {
            progress.sweeps += self.take_step(&problem, observer)?;
            self.step += 1;
            progress.step = self.step;
            if leg.measures(self.step) {
                observer.measured(progress, &self.measure().0)?;
            }
            if progress.sweeps >= next_poll {
                next_poll = progress.sweeps + sweeps_between_polls;
                if !observer.keep_going(progress) {
                    break;
                }
            }
        }
        // For `evaluate`, which is not collective.
        self.grid.fill_state_halos();
        Ok(progress)
    }
}
