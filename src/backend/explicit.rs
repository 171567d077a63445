//! The time loop of the explicit stepper. A back end supplies only a [`StageRunner`].

use std::ops::Range;

use super::reductions::reduce;
use super::{Backend, Leg, Observer, Progress, failure};
use crate::Result;
use crate::communicator::Communicator;
use crate::model::background::lapse;
use crate::model::coupling::Coupling;
use crate::model::declared_row::DeclaredRow;
use crate::model::explicit::Stage;
use crate::model::friedmann::FASTEST_COLLAPSE;
use crate::model::observables::SiteProgram;
use crate::model::{Component, Energies, ExpansionState, Measurement, Problem, Sum, Timing};

/// Each batch repeats one kick, so it should have many.
pub const FEWEST_STAGES: usize = 48;
pub const MOST_STAGES: usize = 4096;

/// The first three are as for a [`Backend`]. The others are collective.
pub trait StageRunner {
    fn write(&mut self, component: Component, first_site: usize, values: &[f64]) -> Result<()>;
    fn read(&mut self, component: Component, first_site: usize, values: &mut [f64]) -> Result<()>;
    fn evaluate(
        &mut self,
        work: &SiteProgram,
        parameters: &[f64],
        sites: Range<usize>,
    ) -> Result<Vec<f64>>;

    /// Readies what was written.
    fn prepare(&mut self) -> Result<()>;

    /// The row at the time `t`, if it has kernels of its own for that.
    fn measure(&mut self, _t: f64, _scale_factor: f64) -> Option<Measurement> {
        None
    }

    /// About how many stages the next batch should have; the same on every rank.
    fn batch_stages(&self) -> usize;

    /// Runs `stages` and fills in their sums. Where the fields drive the expansion, the first and the
    /// last only carry the universe, and the weights of each follow from the one before. It may stop at
    /// a stage whose result has no value, and then gives its index.
    fn run(&mut self, stages: &mut [Stage]) -> Result<Option<usize>>;
}

pub struct Explicit<R> {
    runner: R,
    problem: Problem,
    comm: Communicator,
    row: DeclaredRow,
    step: u64,
    /// Where the fields drive the expansion.
    expansion_state: Option<ExpansionState>,
}

impl<R: StageRunner> Explicit<R> {
    pub fn new(runner: R, problem: &Problem, comm: &Communicator) -> Self {
        Self {
            comm: comm.clone(),
            row: DeclaredRow::new(problem),
            runner,
            problem: problem.clone(),
            step: 0,
            expansion_state: None,
        }
    }

    /// Those up to the step `end`.
    fn stages(&self, end: u64) -> Vec<Stage> {
        let mut stages = self.problem.stages(self.step..end);
        if let Some(state) = self.expansion_state {
            let mut opening = Stage {
                t: stages[0].t,
                ..Stage::default()
            };
            opening.weights.scale_factor = state.scale_factor.parts();
            opening.weights.hubble = state.canonical_hubble.unwrap_or(state.hubble).parts();
            stages.insert(0, opening);
            stages.push(Stage::default());
        }
        stages
    }

    /// The stages sum the work from ∂V/∂τ, which misses a jump. So all that the energy gains in such a
    /// step counts as work.
    fn step_over_a_jump(&mut self, observer: &mut dyn Observer) -> Result<()> {
        let before = self.balanced_energy()?;
        self.step_to(self.step + 1, &mut |_| ())?;
        observer.work(self.balanced_energy()? - before);
        Ok(())
    }

    fn balanced_energy(&mut self) -> Result<f64> {
        let lapse = lapse(
            self.problem.expansion(self.step),
            self.problem.background.clock,
        );
        Ok(lapse * self.measure()?.energies.total())
    }

    fn step_to(&mut self, end: u64, book: &mut dyn FnMut(f64)) -> Result<()> {
        let (mut stages, problem) = (self.stages(end), &self.problem);
        let failed = self.runner.run(&mut stages)?;
        let sound = &stages[..failed.map_or(stages.len(), |index| index + 1)];
        if let Some((law, state)) = problem
            .background
            .friedmann()
            .zip(self.expansion_state.as_mut())
        {
            let is_coupled = problem.is_coupled();
            for (stage, next) in sound.iter().zip(&sound[1..]) {
                if !stage.sums.iter().all(|sum| sum.is_finite()) {
                    return Err(failure::of_blow_up(problem, stage.t));
                }
                let [a, mut hubble] =
                    [next.weights.scale_factor, next.weights.hubble].map(Sum::from_parts);
                let canonical = is_coupled.then_some(hubble);
                if is_coupled {
                    let coupling = next.weights.coupling;
                    if coupling.planck_squared <= 0.0 {
                        return Err(failure::of_coupling(stage.t, coupling));
                    }
                    // It holds at the end of a step, where no drift follows the stage.
                    hubble = match stage.span == 0.0 && stage.kicks != [0.0; 2] {
                        true => coupling.hubble(law, hubble.value()).into(),
                        false => state.hubble,
                    };
                }
                let e_folds = hubble.value() * lapse(a.value(), law.clock) * problem.dt;
                let is_followed =
                    e_folds > -2.0 * FASTEST_COLLAPSE && (e_folds + next.weights.lead).is_finite();
                if !is_followed || !problem.is_stable_at(a.value()) {
                    return Err(failure::of_expansion(problem, stage.t, state));
                }
                state
                    .cosmic_time
                    .add(law.cosmic_span(stage, next, is_coupled));
                (state.scale_factor, state.hubble, state.canonical_hubble) = (a, hubble, canonical);
            }
        } else if problem.does_work() {
            let changes = problem.equation.potential.changes_in_time();
            let works = sound
                .iter()
                .flat_map(|stage| problem.work_in(stage, changes));
            works.for_each(book);
        }
        self.step = end;
        failed.map_or(Ok(()), |index| {
            Err(failure::of_blow_up(problem, stages[index].t))
        })
    }

    fn measure(&mut self) -> Result<Measurement> {
        let state = (self.problem).expansion_state(self.step, self.expansion_state);
        let (t, scale_factor) = (self.problem.time(self.step), state.scale_factor.value());
        let measured = match self.runner.measure(t, scale_factor) {
            Some(measured) => measured,
            None => {
                let evaluate = &mut |work: &SiteProgram, parameters: &[f64], sites| {
                    self.runner.evaluate(work, parameters, sites)
                };
                let numbers = reduce(
                    &self.row.observables,
                    &self.row.passes,
                    (t, &state),
                    &self.comm,
                    evaluate,
                )?;
                self.row.measurement(&numbers, scale_factor)
            }
        };
        Ok(Measurement {
            expansion_state: self.expansion_state,
            ..measured
        })
    }
}

impl<R: StageRunner> Backend for Explicit<R> {
    fn write(&mut self, component: Component, first_site: usize, values: &[f64]) -> Result<()> {
        self.runner.write(component, first_site, values)
    }

    fn write_expansion_state(&mut self, expansion_state: ExpansionState) {
        self.expansion_state = Some(expansion_state);
    }

    fn expansion_state(&self) -> Option<ExpansionState> {
        self.expansion_state
    }

    fn retime(&mut self, timing: Timing) {
        self.problem.retime(timing);
    }

    fn start(&mut self, step: u64) -> Result<Measurement> {
        self.step = step;
        self.runner.prepare()?;
        self.measure()
    }

    fn steering(&mut self, measured: &Measurement) -> Result<(Energies, Coupling)> {
        // No step, and so one stage that only sums.
        let mut stages = self.stages(self.step);
        let energies = match self.runner.run(&mut stages)? {
            None => stages[1].energies(self.problem.lattice.cell_volume()),
            Some(_) => measured.energies,
        };
        Ok((energies, stages[2].weights.coupling))
    }

    fn read(&mut self, component: Component, first_site: usize, values: &mut [f64]) -> Result<()> {
        self.runner.read(component, first_site, values)
    }

    fn evaluate(
        &mut self,
        work: &SiteProgram,
        parameters: &[f64],
        sites: Range<usize>,
    ) -> Result<Vec<f64>> {
        self.runner.evaluate(work, parameters, sites)
    }

    fn advance(&mut self, leg: Leg, observer: &mut dyn Observer) -> Result<Progress> {
        let (first, kicks) = (self.step, self.problem.kicks_per_step() as u64);
        let progress = |step| Progress {
            step,
            sweeps: (step - first) * kicks,
        };
        while self.step < leg.until {
            let steps = self.runner.batch_stages().clamp(FEWEST_STAGES, MOST_STAGES) as u64 / kicks;
            let next_row = (self.step / leg.measure_every + 1).saturating_mul(leg.measure_every);
            let end = (self.step + steps).min(next_row).min(leg.until);
            match self.problem.first_jump(self.step..end) {
                Some(jump) if jump == self.step => self.step_over_a_jump(observer)?,
                jump => self.step_to(jump.unwrap_or(end), &mut |work| observer.work(work))?,
            }
            if leg.measures(self.step) {
                observer.measured(progress(self.step), &self.measure()?)?;
            }
            if !observer.keep_going(progress(self.step)) {
                break;
            }
        }
        Ok(progress(self.step))
    }
}
