//! The time loop of the explicit stepper. A back end supplies only a [`StageRunner`].

use std::ops::Range;
use std::time::{Duration, Instant};

use super::reductions::reduce;
use super::{Backend, Leg, Observer, Progress, failure};
use crate::Result;
use crate::communicator::Communicator;
use crate::model::background::lapse;
use crate::model::coupling::Coupling;
use crate::model::declared_row::DeclaredRow;
use crate::model::explicit::{Breakdown, Stage};
use crate::model::lattice::{TRANSFER_SITES, pieces};
use crate::model::metric::Outlook;
use crate::model::site_program::SiteProgram;
use crate::model::sum::OrderlessSum;
use crate::model::{Component, ExpansionState, Measurement, Problem, Timing, Variable};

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

    /// The row at the time `t` from the conserving steppers' kernels, if it has those.
    fn measure_the_plain_energy(&mut self, _t: f64, _scale_factor: f64) -> Option<Measurement> {
        None
    }

    /// About how many stages the next batch should have; the same on every rank.
    fn batch_stages(&self) -> usize;

    /// Runs the stages of a [table](Stage::table), and fills in their sums and whatever their flow gives.
    /// It may stop at a stage whose result has no value, and then gives its index.
    fn run(&mut self, table: &mut [f64]) -> Result<Option<usize>>;
}

pub struct Explicit<R> {
    runner: R,
    stage: Stage,
    problem: Problem,
    comm: Communicator,
    row: DeclaredRow,
    step: u64,
    measuring: Duration,
    /// Where the fields drive the expansion.
    expansion_state: Option<ExpansionState>,
}

impl<R: StageRunner> Explicit<R> {
    pub fn new(runner: R, stage: Stage, problem: &Problem, comm: &Communicator) -> Self {
        Self {
            comm: comm.clone(),
            row: DeclaredRow::new(problem),
            runner,
            stage,
            problem: problem.clone(),
            step: 0,
            measuring: Duration::ZERO,
            expansion_state: None,
        }
    }

    /// That of the stages up to the step `end`.
    fn table(&self, end: u64) -> Vec<f64> {
        (self.stage).table(&self.problem, self.step..end, self.expansion_state)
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

    /// Collective. It is the same to the bit for any ranks.
    fn mean(&mut self, component: Component) -> Result<f64> {
        let lattice = &self.problem.lattice;
        let (mut sum, mut values) = (OrderlessSum::default(), Vec::new());
        let sites = self.comm.slab(lattice).sites().len();
        let read = pieces(0..sites, TRANSFER_SITES).try_for_each(|piece| {
            values.resize(piece.len(), 0.0);
            self.runner.read(component, piece.start, &mut values)?;
            sum.add_all(&values);
            Ok(())
        });
        self.comm.agree(read)?;
        let total = OrderlessSum::total(self.comm.all_gather(&[sum]));
        Ok(total.unwrap_or(f64::NAN) / lattice.site_count() as f64)
    }

    /// Collective: gives a linear metric its first outlook. The stages make the later ones.
    fn look_ahead(&mut self) -> Result<()> {
        let lacks_one = |universe: &ExpansionState| {
            self.problem.has_a_linear_metric() && universe.outlook.is_none()
        };
        let Some(mut universe) = self.expansion_state.filter(lacks_one) else {
            return Ok(());
        };
        let outlook = universe.outlook.insert(Outlook::default());
        outlook.hubble = universe.hubble.value();
        for field in 0..self.problem.equation.field_count() {
            outlook.means[field] = self.mean(Variable::Phi.of(field))?;
            outlook.velocities[field] =
                self.mean(Variable::Psi.of(field))? / universe.scale_factor.value().powi(3);
        }
        self.expansion_state = Some(universe);
        Ok(())
    }

    fn step_to(&mut self, end: u64, book: &mut dyn FnMut(f64)) -> Result<()> {
        self.look_ahead()?;
        let mut table = self.table(end);
        let failed = self.runner.run(&mut table)?;
        let Self { stage, problem, .. } = self;
        let rows = table.chunks(stage.width());
        let sound = rows
            .clone()
            .take(failed.map_or(usize::MAX, |index| index + 1));
        if let Some((law, universe)) =
            (problem.background.friedmann()).zip(self.expansion_state.as_mut())
        {
            for (row, next) in sound.clone().zip(sound.skip(1)) {
                let followed = stage.follow(problem, law, [row, next], universe);
                followed.map_err(|breakdown| match breakdown {
                    Breakdown::BlowUp(t) => failure::of_blow_up(problem, t),
                    Breakdown::Repulsion(t, coupling) => failure::of_coupling(t, coupling),
                    Breakdown::Turnaround(t) => failure::of_turnaround(t),
                    Breakdown::TooFast(t) => failure::of_expansion(problem, t, universe),
                })?;
            }
        } else if problem.does_work() {
            sound
                .flat_map(|row| stage.work_in(problem, row))
                .for_each(book);
        }
        self.step = end;
        match failed.and_then(|index| rows.clone().nth(index)) {
            Some(row) => Err(failure::of_blow_up(problem, stage.time_of(row))),
            None => Ok(()),
        }
    }

    fn measure(&mut self) -> Result<Measurement> {
        let started = Instant::now();
        let state = (self.problem).expansion_state(self.step, self.expansion_state);
        let t = self.problem.time(self.step);
        let scale_factor = state.scale_factor.value();
        let by_kernels = match self.stage.has_the_plain_energy {
            true => self.runner.measure_the_plain_energy(t, scale_factor),
            false => None,
        };
        let measured = match by_kernels {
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
        self.measuring += started.elapsed();
        let work = state.metric_work.unwrap_or_default().value();
        Ok(Measurement {
            expansion_state: self.expansion_state,
            coupling_energy: measured.coupling_energy
                - work / lapse(scale_factor, self.problem.background.clock),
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

    fn steering(&mut self, measured: &Measurement) -> Result<(f64, Coupling)> {
        // No step, and so one stage that only sums.
        let mut table = self.table(self.step);
        let failed = self.runner.run(&mut table)?;
        let rows = Vec::from_iter(table.chunks(self.stage.width()));
        let energy = match failed {
            None => self.stage.energy_in(&self.problem, rows[1]),
            Some(_) => measured.energies.total(),
        };
        Ok((energy, self.stage.coupling_in(rows[2])))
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

    fn measuring_time(&self) -> Duration {
        self.measuring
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
