//! The GPU's time loop: it cuts a leg into batches, and tells the observer what came of each.

use std::ops::Range;
use std::sync::Arc;

use super::coefficients;
use super::context::Context;
use super::engine::{Batch, Engine};
use super::epoch::Epoch;
use super::field::{StoredField, unit_for};
use super::layout::{Course, FieldState, State, WaveState, phase};
use super::number::times_two_to;
use super::observe::{Observatory, Request};
use super::records::{self, Record, Weights};
use super::variant::Variant;
use crate::backend::{Backend, Leg, Observer, Progress, failure};
use crate::model::observables::SiteProgram;
use crate::model::solve::Extent;
use crate::model::{Component, Cosmos, Field, Measurement, Problem, Substep};
use crate::team::Team;
use crate::{Error, Result};

pub struct Solver {
    context: Arc<Context>,
    engine: Box<dyn Engine>,
    problem: Problem,
    variant: Variant,
    weights: Weights,
    observatory: Observatory,
    team: Team,
    /// In the order of the components.
    arrays: Vec<StoredField>,
    state: State,
    first_extents: Vec<Extent>,
    /// The solves finished since the start of the run.
    position: u64,
    course: Course,
    /// Those since the latest leg began.
    rounds: u64,
    /// Where the fields drive the expansion: the latest that the device has reported.
    epoch: Epoch,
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
        team: &Team,
    ) -> Self {
        let sites = team.slab(&problem.lattice).sites().len();
        let stored = |component| StoredField::new(component, context.precision, sites);
        let variant = Variant::new(problem, context.precision);
        Self {
            arrays: problem.components().map(stored).collect(),
            weights: Weights::new(problem, &variant),
            variant,
            problem: problem.clone(),
            team: team.clone(),
            state: State::default(),
            first_extents: Vec::new(),
            observatory: Observatory::default(),
            position: 0,
            course: Course::USUAL,
            rounds: 0,
            epoch: Epoch::default(),
            context,
            engine,
        }
    }

    fn per_step(&self) -> u64 {
        self.problem.substeps_per_step() as u64
    }

    /// Collective: gives the arrays of this `kind` one unit for all `fields` and ranks, and returns their
    /// extent and that unit.
    fn settle_unit(&mut self, kind: Field, fields: Range<usize>) -> Result<(f32, i32)> {
        let (components, engine) = (fields.map(|field| kind.of(field)), &mut *self.engine);
        let mut largest = 0f64;
        for component in components.clone() {
            let mut own = [(self.team).agree(self.arrays[component.index()].largest(engine))?];
            self.team.max(&mut own);
            if !own[0].is_finite() {
                return Err(Error::input(format!(
                    "{} has values that are not finite. Check the initial data",
                    self.problem.component_name(component)
                )));
            }
            largest = largest.max(own[0]);
        }
        let unit = unit_for(largest).unwrap_or(0);
        for component in components {
            (self.team).agree(self.arrays[component.index()].unify(engine, unit))?;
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
        let precision = self.context.precision;
        let mut table = coefficients::table(&self.problem, precision, self.position, count + 1);
        let mut records = 2 + if self.problem.expands() { count } else { 0 };
        for (row, reached) in table.iter_mut().zip(self.position + 1..=end) {
            if reached.is_multiple_of(per_step) && measures(reached / per_step) {
                row.measure_after = 1;
                records += 1;
            }
        }
        let submitted = self.engine.submit(Batch {
            state: self.state.opening(count as u32),
            table,
            records,
            course: self.course,
        });
        submitted.map_err(|error| self.team.abandon(error))
    }

    /// Submits the next batch of `leg`, and returns whether there was one.
    fn queue(&mut self, leg: Leg, stopping: bool) -> Result<bool> {
        let per_step = self.per_step();
        let mut end = if stopping {
            (self.position + u64::from(self.state.is_midway(&self.variant)))
                .next_multiple_of(per_step)
        } else {
            let timely = u64::from(self.engine.passes() / self.course.passes);
            let roomy = Batch::most_substeps(self.variant.record_bytes());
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
            } else if self.team.rank() + 1 == self.team.size() {
                (self.context.lose()).map_err(|error| self.team.abandon(error))?;
            }
        }
        self.submit(end, |step| leg.measures(step)).map(|()| true)
    }

    fn collect(&mut self) -> Result<Outcome> {
        let report = (self.engine.collect()).map_err(|error| self.team.abandon(error))?;
        let (first, state) = (self.position, report.state);
        self.state = state;
        self.position += u64::from(state.substep);
        let of_fields = state.fields[..self.variant.fields].iter();
        let units = of_fields.flat_map(|field| [field.phi_unit, field.psi_unit]);
        let of_waves = [state.waves.u_unit, state.waves.pi_unit].into_iter();
        for (array, unit) in self.arrays.iter_mut().zip(units.chain(of_waves.cycle())) {
            array.rewritten(unit);
        }
        self.course = self.course.after(&state);
        self.rounds += u64::from(state.solved_rounds);
        Ok(Outcome {
            first,
            state,
            records: records::decode(&report.records, &self.variant, &self.team),
        })
    }

    /// Takes the report on the state at `position`, if the universe could be followed there.
    fn note_epoch(&mut self, position: u64, record: &Record) -> Option<()> {
        let (problem, precision) = (&self.problem, self.context.precision);
        let law = problem.background.friedmann()?;
        let report = record.epoch.filter(|epoch| epoch.reached != 0)?;
        (self.epoch).advance(problem, law, precision, position, &report);
        Some(())
    }

    /// That of the latest state, which is at `step`.
    fn measurement(&self, step: u64, record: &Record) -> Measurement {
        let cosmos = self.cosmos();
        let scale_factor = self.problem.cosmos(step, cosmos).scale_factor.value();
        let measurement = self.weights.measurement(record, scale_factor);
        Measurement {
            energies: cosmos.map_or(measurement.energies, |_| self.epoch.energies),
            cosmos,
            ..measurement
        }
    }

    /// The solve that starts from the latest state, which is at `position`.
    fn substep(&self, position: u64) -> Substep {
        match self.problem.background.friedmann() {
            Some(law) => self.epoch.substep(&self.problem, law),
            None => coefficients::substep(&self.problem, position),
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
            } else if record.heading.phase == phase::TALLY {
                let (substep, energies) = (self.substep(position - 1), self.epoch.energies);
                if self.note_epoch(position, record).is_some() {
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

    fn extents(&self) -> Vec<Extent> {
        let of_field = |field: &FieldState| Extent {
            phi: times_two_to(field.phi_extent.into(), field.phi_unit),
            psi: times_two_to(field.psi_extent.into(), field.psi_unit),
        };
        let fields = &self.state.fields[..self.variant.fields];
        fields.iter().map(of_field).collect()
    }

    fn failure(&mut self) -> Error {
        let (first, mut extents) = (self.first_extents.clone(), self.extents());
        // A solve that fails has made sweeps. Otherwise it was the result that left the range.
        if self.state.sweeps_taken() == 0 {
            extents[0].phi = f64::INFINITY;
        }
        let substep = self.substep(self.position);
        let (problem, team) = (self.problem.clone(), self.team.clone());
        failure::of_solve(self, &problem, &team, &substep, [&first, &extents])
    }
}

impl Backend for Solver {
    fn write(&mut self, component: Component, first_site: usize, values: &[f64]) -> Result<()> {
        self.arrays[component.index()].write(&mut *self.engine, first_site, values)
    }

    fn write_cosmos(&mut self, cosmos: Cosmos) {
        self.epoch.cosmos = cosmos;
    }

    fn cosmos(&self) -> Option<Cosmos> {
        self.variant.driven.then_some(self.epoch.cosmos)
    }

    fn start(&mut self, step: u64) -> Result<Measurement> {
        let precision = self.context.precision as u8;
        let all = self.team.all_gather(&[precision]);
        if all.iter().any(|&other| other != precision) {
            return Err(Error::input(
                "only some of the ranks' GPUs have f64. Use --precision f32x2",
            ));
        }
        self.catch_up();
        self.state = State {
            phase: if self.variant.driven {
                phase::TALLY
            } else {
                phase::MEASURE
            },
            universe: self.epoch.universe(self.context.precision),
            ..State::default()
        };
        for field in 0..self.variant.fields {
            let (phi_extent, phi_unit) = self.settle_unit(Field::Phi, field..field + 1)?;
            let (psi_extent, psi_unit) = self.settle_unit(Field::Psi, field..field + 1)?;
            self.state.fields[field] = FieldState {
                phi_extent,
                psi_extent,
                phi_unit,
                psi_unit,
                ..FieldState::default()
            };
        }
        self.first_extents = self.extents();
        let waves = self.variant.fields..self.arrays.len() / 2;
        let (u_extent, u_unit) = self.settle_unit(Field::Phi, waves.clone())?;
        let (pi_extent, pi_unit) = self.settle_unit(Field::Psi, waves)?;
        self.state.waves = WaveState {
            u_extent,
            pi_extent,
            u_unit,
            pi_unit,
            ..WaveState::default()
        };
        self.position = step * self.per_step();
        self.epoch.position = self.position;
        (self.engine.prepare()).map_err(|error| self.team.abandon(error))?;
        while self.state.awaits_sums() {
            self.submit(self.position, |_| false)?;
            for record in self.collect()?.records {
                if record.heading.phase == phase::MEASURE {
                    return Ok(self.measurement(step, &record));
                }
                self.note_epoch(self.position, &record);
            }
        }
        Err(Error::failed("the GPU made no measurement"))
    }

    fn read(&mut self, component: Component, first_site: usize, values: &mut [f64]) -> Result<()> {
        if component.kind == Field::Phi && self.problem.wave_of(component).is_some() {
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
        let first_layer = self.team.slab(&self.problem.lattice).layers.start;
        let request = Request {
            work,
            parameters,
            sites,
            units: &units,
            first_layer,
        };
        let stores = self.engine.stores(&self.context)?;
        (self.observatory).evaluate(&self.context, &self.problem, &stores, request)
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
        let reached = self.epoch.position / self.per_step();
        if self.state.phase == phase::STRANDED && reached < leg.until {
            let t = self.problem.time(reached);
            return Err(failure::of_expansion(&self.problem, t, &self.epoch.cosmos));
        }
        Ok(progress)
    }
}
