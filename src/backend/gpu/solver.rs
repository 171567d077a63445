//! The GPU's time loop: it cuts a leg into batches, and tells the observer what came of each.

use std::ops::Range;
use std::sync::Arc;

use super::coefficients::Rows;
use super::context::Context;
use super::engine::{Batch, Engine};
use super::expansion_record::ExpansionRecord;
use super::field::{StoredField, unit_for};
use super::layout::{FieldState, SolveForecast, State, WaveState, phase};
use super::number::times_two_to;
use super::observe::{Evaluator, Request};
use super::records::{self, Record, Weights};
use super::variant::Variant;
use crate::backend::{Backend, Leg, Observer, Progress, failure};
use crate::communicator::Communicator;
use crate::model::site_program::SiteProgram;
use crate::model::solve::MaxNorms;
use crate::model::{Component, ExpansionState, Measurement, Problem, Substep, Timing, Variable};
use crate::{Error, Result};

pub struct Solver {
    context: Arc<Context>,
    engine: Box<dyn Engine>,
    problem: Problem,
    variant: Variant,
    rows: Rows,
    weights: Weights,
    evaluator: Evaluator,
    comm: Communicator,
    /// In the order of the components.
    arrays: Vec<StoredField>,
    state: State,
    first_norms: Vec<MaxNorms>,
    /// The solves finished since the start of the run.
    position: u64,
    forecast: SolveForecast,
    /// Those since the latest leg began.
    rounds: u64,
    /// Where the fields drive the expansion: the latest that the device has reported.
    expansion_record: ExpansionRecord,
}

/// What came of a batch.
struct Outcome {
    /// The position that its records count from.
    first: u64,
    state: State,
    records: Vec<Record>,
}

impl Solver {
    pub fn new(
        context: Arc<Context>,
        engine: Box<dyn Engine>,
        problem: &Problem,
        comm: &Communicator,
    ) -> Self {
        let sites = comm.slab(&problem.lattice).sites().len();
        let stored = |component| StoredField::new(component, context.precision, sites, unit_for);
        let variant = Variant::new(problem, context.precision);
        Self {
            arrays: problem.components().map(stored).collect(),
            weights: Weights::new(problem, &variant),
            rows: Rows::new(problem, context.precision),
            variant,
            problem: problem.clone(),
            comm: comm.clone(),
            state: State::default(),
            first_norms: Vec::new(),
            evaluator: Evaluator::default(),
            position: 0,
            forecast: SolveForecast::USUAL,
            rounds: 0,
            expansion_record: ExpansionRecord::default(),
            context,
            engine,
        }
    }

    fn per_step(&self) -> u64 {
        self.problem.parts_per_step() as u64
    }

    /// Collective: gives the arrays of this `kind` one unit for all `fields` and ranks, and returns their
    /// extent and that unit.
    fn settle_unit(&mut self, kind: Variable, fields: Range<usize>) -> Result<(f32, i32)> {
        let (components, engine) = (fields.map(|field| kind.of(field)), &mut *self.engine);
        let mut largest = 0f64;
        for component in components.clone() {
            let mut own = [(self.comm).agree(self.arrays[component.index()].largest(engine))?];
            self.comm.max(&mut own);
            if !own[0].is_finite() {
                return Err(Error::input(format!(
                    "{} has values that are not finite. Check the initial data",
                    self.problem.component_name(component)
                )));
            }
            largest = largest.max(own[0]);
        }
        let unit = unit_for(self.context.precision, largest).unwrap_or(0);
        for component in components {
            (self.comm).agree(self.arrays[component.index()].unify(engine, unit))?;
        }
        Ok((times_two_to(largest, -unit) as f32, unit))
    }

    /// Brings u to the end of the latest substep.
    fn catch_up(&mut self) {
        if std::mem::take(&mut self.state.waves.is_lagging) != 0 {
            self.engine.catch_up();
        }
    }

    /// Submits the solves up to `end`, measuring the steps that `measures` picks.
    fn submit(&mut self, end: u64, measures: impl Fn(u64) -> bool) -> Result<()> {
        let (count, per_step) = ((end - self.position) as usize, self.per_step());
        let mut table = self.rows.table(self.position, count + 1);
        let mut records = 2 + if self.problem.does_work() { count } else { 0 };
        for (row, reached) in table.rows.iter_mut().zip(self.position + 1..=end) {
            if reached.is_multiple_of(per_step) && measures(reached / per_step) {
                row.measure_after = 1;
                records += 1;
            }
        }
        let submitted = self.engine.submit(Batch {
            state: self.state.opening(count as u32),
            table,
            records,
            forecast: self.forecast,
        });
        submitted.map_err(|error| self.comm.abandon(error))
    }

    /// Submits the next batch of `leg`, and returns whether there was one.
    fn queue(&mut self, leg: Leg, stopping: bool) -> Result<bool> {
        let per_step = self.per_step();
        let mut end = if stopping {
            (self.position + u64::from(self.state.is_midway(&self.variant)))
                .next_multiple_of(per_step)
        } else {
            let timely = u64::from(self.engine.passes() / self.forecast.passes);
            let roomy = Batch::most_substeps(&self.variant);
            let wanted = self.position + timely.clamp(1, roomy);
            wanted.min((leg.until * per_step).max(self.position))
        };
        if self.state.has_ended() || (end == self.position && !self.state.awaits_sums()) {
            return Ok(false);
        }
        if let Some(step) = self.context.switches.lose_device_at {
            let fatal = step.saturating_mul(per_step);
            if self.position < fatal {
                end = end.min(fatal);
            } else if self.comm.rank() + 1 == self.comm.size() {
                (self.context.lose()).map_err(|error| self.comm.abandon(error))?;
            }
        }
        self.submit(end, |step| leg.measures(step)).map(|()| true)
    }

    fn collect(&mut self) -> Result<Outcome> {
        let report = (self.engine.collect()).map_err(|error| self.comm.abandon(error))?;
        let (first, state) = (self.position, report.state);
        self.state = state;
        self.position += u64::from(state.substep);
        let of_fields = state.fields[..self.variant.fields].iter();
        let units = of_fields.flat_map(|field| [field.phi_unit, field.psi_unit]);
        let of_waves = [state.waves.u_unit, state.waves.pi_unit].into_iter();
        for (array, unit) in self.arrays.iter_mut().zip(units.chain(of_waves.cycle())) {
            array.rewritten(unit);
        }
        self.forecast = self.forecast.after(&state);
        self.rounds += u64::from(state.solved_rounds);
        Ok(Outcome {
            first,
            state,
            records: records::decode(&report.records, &self.variant, &self.comm),
        })
    }

    /// Takes the report on the state at `position`, if the universe could be followed there.
    fn note_expansion_record(&mut self, position: u64, record: &Record) -> Option<()> {
        let (problem, precision) = (&self.problem, self.context.precision);
        let law = problem.background.friedmann()?;
        let report = record
            .expansion_record
            .filter(|expansion_record| expansion_record.reached != 0)?;
        (self.expansion_record).advance(problem, law, precision, position, &report);
        Some(())
    }

    /// That of the latest state, which is at `step`.
    fn measurement(&self, step: u64, record: &Record) -> Measurement {
        let expansion_state = self.expansion_state();
        let scale_factor = self
            .problem
            .expansion_state(step, expansion_state)
            .scale_factor
            .value();
        let measurement = self.weights.measurement(record, scale_factor);
        Measurement {
            energies: expansion_state
                .map_or(measurement.energies, |_| self.expansion_record.energies),
            expansion_state,
            ..measurement
        }
    }

    /// The solve that starts from the latest state, which is at `position`.
    fn substep(&self, position: u64) -> Substep {
        match self.problem.background.friedmann() {
            Some(law) => self.expansion_record.substep(&self.problem, law),
            None => self.problem.parts_of_step(position / self.per_step())
                [(position % self.per_step()) as usize],
        }
    }

    /// `sweeps` were taken in this leg before the batch.
    fn report(
        &mut self,
        outcome: &Outcome,
        sweeps: u64,
        observer: &mut dyn Observer,
    ) -> Result<()> {
        for record in &outcome.records {
            let position = outcome.first + u64::from(record.heading.substep);
            if record.heading.phase == phase::MEASURE {
                let progress = Progress {
                    step: position / self.per_step(),
                    sweeps: sweeps + u64::from(record.heading.solved_sweeps),
                };
                observer.measured(progress, &self.measurement(progress.step, record))?;
            } else if record.heading.phase == phase::FIXED_SUM {
                let (substep, energies) =
                    (self.substep(position - 1), self.expansion_record.energies);
                if self.note_expansion_record(position, record).is_some() {
                    observer.substep(&substep, &energies);
                }
            } else {
                let substep = self.substep(position);
                let scale_factor = substep.passage.scale_factor;
                observer.substep(&substep, &self.weights.energies(record, scale_factor));
            }
        }
        Ok(())
    }

    fn norms(&self) -> Vec<MaxNorms> {
        let of_field = |field: &FieldState| MaxNorms {
            phi: times_two_to(field.phi_norm.into(), field.phi_unit),
            psi: times_two_to(field.psi_norm.into(), field.psi_unit),
        };
        let fields = &self.state.fields[..self.variant.fields];
        fields.iter().map(of_field).collect()
    }

    fn failure(&mut self) -> Error {
        let (first, mut norms) = (self.first_norms.clone(), self.norms());
        // A solve that fails has made sweeps. Otherwise it was the result that left the range.
        if self.state.sweeps_taken() == 0 {
            norms[0].phi = f64::INFINITY;
        }
        let substep = self.substep(self.position);
        let (problem, comm) = (self.problem.clone(), self.comm.clone());
        failure::of_solve(self, &problem, &comm, &substep, [&first, &norms])
    }
}

impl Backend for Solver {
    fn write(&mut self, component: Component, first_site: usize, values: &[f64]) -> Result<()> {
        // A drift that is still owed belongs to the values that are there now.
        self.catch_up();
        self.arrays[component.index()].write(&mut *self.engine, first_site, values)
    }

    fn write_expansion_state(&mut self, expansion_state: ExpansionState) {
        self.expansion_record.expansion_state = expansion_state;
    }

    fn expansion_state(&self) -> Option<ExpansionState> {
        self.variant
            .driven
            .then_some(self.expansion_record.expansion_state)
    }

    fn retime(&mut self, timing: Timing) {
        self.problem.retime(timing);
        self.rows.problem.retime(timing);
        self.weights.problem.retime(timing);
    }

    fn start(&mut self, step: u64) -> Result<Measurement> {
        self.context.require_same_precision(&self.comm)?;
        self.catch_up();
        self.state = State {
            phase: if self.variant.driven {
                phase::FIXED_SUM
            } else {
                phase::MEASURE
            },
            universe: self.expansion_record.universe(self.context.precision),
            ..State::default()
        };
        for field in 0..self.variant.fields {
            let (phi_norm, phi_unit) = self.settle_unit(Variable::Phi, field..field + 1)?;
            let (psi_norm, psi_unit) = self.settle_unit(Variable::Psi, field..field + 1)?;
            self.state.fields[field] = FieldState {
                phi_norm,
                psi_norm,
                phi_unit,
                psi_unit,
                ..FieldState::default()
            };
        }
        self.first_norms = self.norms();
        let waves = self.variant.fields..self.arrays.len() / 2;
        let (u_norm, u_unit) = self.settle_unit(Variable::Phi, waves.clone())?;
        let (pi_norm, pi_unit) = self.settle_unit(Variable::Psi, waves)?;
        self.state.waves = WaveState {
            u_norm,
            pi_norm,
            u_unit,
            pi_unit,
            ..WaveState::default()
        };
        self.position = step * self.per_step();
        self.expansion_record.position = self.position;
        (self.engine.prepare()).map_err(|error| self.comm.abandon(error))?;
        while self.state.awaits_sums() {
            self.submit(self.position, |_| false)?;
            for record in self.collect()?.records {
                if record.heading.phase == phase::MEASURE {
                    return Ok(self.measurement(step, &record));
                }
                self.note_expansion_record(self.position, &record);
            }
        }
        Err(Error::failed("the GPU made no measurement"))
    }

    fn read(&mut self, component: Component, first_site: usize, values: &mut [f64]) -> Result<()> {
        if component.kind == Variable::Phi && self.problem.wave_of(component).is_some() {
            self.catch_up();
        }
        self.arrays[component.index()].read(&mut *self.engine, first_site, values)
    }

    fn evaluate(
        &mut self,
        work: &SiteProgram,
        parameters: &[f64],
        sites: Range<usize>,
    ) -> Result<Vec<f64>> {
        let fields = self.state.fields[..self.variant.fields].iter();
        let units: Vec<_> = fields
            .flat_map(|field| [field.phi_unit, field.psi_unit])
            .collect();
        let first_layer = self.comm.slab(&self.problem.lattice).layers.start;
        let request = Request {
            work,
            parameters,
            sites,
            units: &units,
            first_layer,
        };
        let state_buffers = self.engine.state_buffers(&self.context)?;
        (self.evaluator).evaluate(&self.context, &self.problem, &state_buffers, request)
    }

    fn rounds(&self) -> u64 {
        self.rounds
    }

    fn advance(&mut self, leg: Leg, observer: &mut dyn Observer) -> Result<Progress> {
        let mut progress = Progress {
            step: self.position / self.per_step(),
            sweeps: 0,
        };
        let mut stopping = false;
        self.rounds = 0;
        let mut queued = self.queue(leg, stopping)?;
        while queued {
            let outcome = self.collect()?;
            let failed = outcome.state.phase == phase::FAILED;
            let early = self.engine.overlaps().then(|| self.queue(leg, stopping));
            self.report(&outcome, progress.sweeps, observer)?;
            if failed {
                return Err(self.failure());
            }
            progress.step = self.position / self.per_step();
            progress.sweeps += u64::from(outcome.state.solved_sweeps);
            stopping = stopping || !observer.keep_going(progress);
            queued = early.unwrap_or_else(|| self.queue(leg, stopping))?;
        }
        let reached = self.expansion_record.position / self.per_step();
        if self.state.phase == phase::STRANDED && reached < leg.until {
            let t = self.problem.time(reached);
            return Err(failure::of_expansion(
                &self.problem,
                t,
                &self.expansion_record.expansion_state,
            ));
        }
        Ok(progress)
    }
}
