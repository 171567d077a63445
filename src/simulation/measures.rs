//! Works out the density and the user's measures from a back end's state, and tests for a stop.

use super::transfer::read_sites;
use crate::Result;
use crate::backend::Backend;
use crate::backend::reductions::{defined, reduce};
use crate::communicator::Communicator;
use crate::config::Config;
use crate::formula::Test;
use crate::model::lattice::{TRANSFER_SITES, pieces};
use crate::model::measurements::Quantity;
use crate::model::observables::{Observables, Pass, SiteProgram};
use crate::model::potential::Affine;
use crate::model::potential::Id;
use crate::model::{Component, Measurements, Problem, Row, Variable};

/// The sites of one evaluation that is kept. Any GPU has a buffer for their results.
const PIECE_SITES: usize = TRANSFER_SITES / 4;

pub struct Measures {
    observables: Observables,
    /// The node of each `Series::Measure`, and the passes that they need.
    series: Vec<Id>,
    passes: Vec<Pass>,
    /// The node of each `Quantity::Measure`, and that of the density.
    values: Vec<Id>,
    density: Id,
    /// That of each field's a³φ_t.
    momenta: Vec<Id>,
    stop: Option<Test>,
}

/// Reads consecutive sites of a quantity on this rank's slab.
pub enum Reader {
    State(Component),
    Program(SiteProgram, Vec<f64>),
}

impl Reader {
    pub fn read(
        &self,
        backend: &mut dyn Backend,
        first_site: usize,
        values: &mut [f64],
    ) -> Result<()> {
        let (work, parameters) = match self {
            Self::State(component) => return read_sites(backend, *component, first_site, values),
            Self::Program(work, parameters) => (work, parameters),
        };
        pieces(0..values.len(), PIECE_SITES).try_for_each(|piece| {
            let sites = first_site + piece.start..first_site + piece.end;
            let found = backend.evaluate(work, parameters, sites)?;
            (values[piece].iter_mut().zip(found))
                .for_each(|(place, value)| *place = defined(value));
            Ok(())
        })
    }
}

impl Measures {
    /// The memory that reading a quantity takes.
    pub const BYTES: f64 = (4 * 16 * PIECE_SITES) as f64;

    /// `measurements` are those of the run's file.
    pub fn new(config: &Config, measurements: &Measurements) -> Self {
        let (mut observables, declared) = config.observables();
        let (mut values, mut series) = (Vec::new(), Vec::new());
        for value in declared {
            values.push(observables.graph.node_of(value.clone()));
            let own = match observables.varies(&value) {
                true => observables.statistics(value).to_vec(),
                false => vec![value],
            };
            series.extend(
                own.into_iter()
                    .map(|value| observables.graph.node_of(value)),
            );
        }
        let density = observables.density();
        let momenta = (0..config.problem.equation.field_count()).map(|field| {
            let momentum = observables.momentum(field);
            observables.graph.node_of(momentum)
        });
        Self {
            momenta: momenta.collect(),
            density: observables.graph.node_of(density),
            passes: observables.passes(&series),
            stop: config.stop(measurements),
            observables,
            series,
            values,
        }
    }

    /// Whether the back end has to pause at each row.
    pub fn need_each_row(&self) -> bool {
        !self.series.is_empty() || self.stop.is_some()
    }

    /// Collective: the values of the measures' series, for the back end's state at `step`.
    pub fn series(
        &self,
        backend: &mut dyn Backend,
        comm: &Communicator,
        step: u64,
    ) -> Result<Vec<f64>> {
        if self.series.is_empty() {
            return Ok(Vec::new());
        }
        let numbers = numbers(&self.observables, &self.passes, backend, comm, step)?;
        Ok(self
            .series
            .iter()
            .map(|&node| defined(numbers[node]))
            .collect())
    }

    /// Whether the run ends at `row`, which has these values of the measures' series.
    pub fn stop_at(&mut self, measurements: &Measurements, row: &Row, measured: &[f64]) -> bool {
        let series = (measurements.series.iter()).map(|(_, series)| series.value(row, measured));
        let universe = [
            row.expansion_state.scale_factor.value(),
            row.expansion_state.hubble.value(),
        ];
        (self.stop.as_mut()).is_some_and(|test| test.holds(series.chain(universe)))
    }

    /// Collective. Its momenta are a³φ_t, whatever the state holds.
    pub fn reader(
        &self,
        quantity: Quantity,
        backend: &mut dyn Backend,
        comm: &Communicator,
        step: u64,
    ) -> Result<Reader> {
        let node = match quantity {
            Quantity::State(Component {
                field,
                kind: Variable::Psi,
            }) if self.observables.problem().momentum_shift(field) != 0.0 => self.momenta[field],
            Quantity::State(component) => return Ok(Reader::State(component)),
            Quantity::Density => self.density,
            Quantity::Measure(index) => self.values[index],
        };
        let numbers = numbers(
            &self.observables,
            &self.observables.passes(&[node]),
            backend,
            comm,
            step,
        )?;
        let work = self.observables.graph.at_each_site(&[node]);
        let parameters = work.parameters.iter().map(|&node| numbers[node]).collect();
        Ok(Reader::Program(work, parameters))
    }
}

/// Collective: the value of one number for the whole lattice, such as R, in the state at `step`.
pub fn number(
    problem: &Problem,
    declare: fn(&mut Observables) -> Affine,
    backend: &mut dyn Backend,
    comm: &Communicator,
    step: u64,
) -> Result<f64> {
    let mut observables = Observables::new(problem);
    let value = declare(&mut observables);
    let node = observables.graph.node_of(value);
    Ok(numbers(
        &observables,
        &observables.passes(&[node]),
        backend,
        comm,
        step,
    )?[node])
}

/// Collective: makes `passes`, and gives the value of every node that needs no others.
fn numbers(
    observables: &Observables,
    passes: &[Pass],
    backend: &mut dyn Backend,
    comm: &Communicator,
    step: u64,
) -> Result<Vec<f64>> {
    let problem = observables.problem();
    let expansion_state = problem.expansion_state(step, backend.expansion_state());
    let evaluate = &mut |work: &SiteProgram, parameters: &[f64], sites| {
        backend.evaluate(work, parameters, sites)
    };
    reduce(
        observables,
        passes,
        (problem.time(step), &expansion_state),
        comm,
        evaluate,
    )
}
