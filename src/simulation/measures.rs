//! Works out the density and the user's measures from a back end's state, and tests for a stop.

use crate::Result;
use crate::backend::Backend;
use crate::backend::reductions::{defined, reduce};
use crate::communicator::Communicator;
use crate::config::Config;
use crate::formula::{Test, mentions};
use crate::model::lattice::{TRANSFER_SITES, pieces};
use crate::model::measurements::{Column, Quantity, Series, series_of};
use crate::model::observables::{Observables, Pass};
use crate::model::potential::Affine;
use crate::model::potential::Id;
use crate::model::site_program::SiteProgram;
use crate::model::{Component, Measurements, Problem, Row, Timing, Variable};
use rayon::prelude::*;

/// Fills its last argument with a quantity at consecutive sites of this rank's slab, from the given one on.
pub type Read<'a> = &'a mut dyn FnMut(Quantity, usize, &mut [f64]) -> Result<()>;

/// The sites of one evaluation that is kept, out of so many. Any GPU has a buffer for their results.
fn piece_sites(sites: usize) -> usize {
    (sites / 64).clamp(TRANSFER_SITES / 4, 2 * TRANSFER_SITES)
}

pub struct Measures {
    observables: Observables,
    /// The node of each `Series::Measure`, and the passes that they need.
    series: Vec<Id>,
    passes: Vec<Pass>,
    /// The node of each `Quantity::Measure`, and that of the density.
    values: Vec<Id>,
    density: Id,
    /// Those of the other quantities that the state does not hold as they are recorded.
    derived: Vec<(Quantity, Id)>,
    stop: Option<Stop>,
}

/// The test of `--stop-when`, with the least that has to be worked out for it.
struct Stop {
    test: Test,
    /// For each series, the node that gives it, if the test names it and no row is needed for it.
    nodes: Vec<Option<Id>>,
    passes: Vec<Pass>,
    needs_a_row: bool,
}

impl Stop {
    /// `of_measures` are the nodes of the measures' series.
    fn new(
        config: &Config,
        measurements: &Measurements,
        observables: &mut Observables,
        of_measures: &[Id],
    ) -> Option<Self> {
        let (test, text) = (config.stop(measurements)?, config.stop_when.as_ref()?);
        let (mut nodes, mut needs_a_row) = (Vec::new(), false);
        for (column, series) in &measurements.series {
            nodes.push(match *series {
                _ if !mentions(text, &column.name) => None,
                Series::Measure(index) => Some(of_measures[index]),
                Series::Field(field, _)
                    if column.name == series_of(&config.problem.equation, field, "mean") =>
                {
                    let mean = observables.mean(Affine::node(field));
                    Some(observables.graph.node_of(mean))
                }
                Series::Universe(_) => None,
                _ => {
                    needs_a_row |= !["t", "step"].contains(&column.name.as_str());
                    None
                }
            });
        }
        let wanted = Vec::from_iter(nodes.iter().flatten().copied());
        Some(Self {
            test,
            passes: observables.passes(&wanted),
            nodes,
            needs_a_row,
        })
    }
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
            Self::State(component) => return backend.read(*component, first_site, values),
            Self::Program(work, parameters) => (work, parameters),
        };
        pieces(0..values.len(), piece_sites(values.len())).try_for_each(|piece| {
            let sites = first_site + piece.start..first_site + piece.end;
            let found = backend.evaluate(work, parameters, sites)?;
            let parts = values[piece].par_chunks_mut(TRANSFER_SITES / 16);
            parts
                .zip(found.par_chunks(TRANSFER_SITES / 16))
                .for_each(|(places, found)| {
                    (places.iter_mut().zip(found))
                        .for_each(|(place, &value)| *place = defined(value));
                });
            Ok(())
        })
    }
}

impl Measures {
    /// The memory that reading a quantity at so many `sites` takes.
    pub fn bytes(sites: f64) -> f64 {
        (4 * 16 * piece_sites(sites as usize)) as f64
    }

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
        let (problem, mut derived) = (&config.problem, Vec::new());
        for field in (0..problem.equation.field_count())
            .filter(|&field| problem.momentum_shift(field) != 0.0)
        {
            derived.push((
                Quantity::State(Variable::Psi.of(field)),
                observables.momentum(field),
            ));
        }
        let is_rescaled =
            (problem.equation.gauge.as_ref()).is_some_and(|gauge| gauge.changes_in_time());
        for (_, quantity) in problem.equation.gauge_quantities() {
            if is_rescaled || !matches!(quantity, Quantity::State(_)) {
                derived.push((quantity, observables.of_the_gauge_field(quantity)));
            }
        }
        Self {
            derived: (derived.into_iter())
                .map(|(quantity, value)| (quantity, observables.graph.node_of(value)))
                .collect(),
            stop: Stop::new(config, measurements, &mut observables, &series),
            density: observables.graph.node_of(density),
            passes: observables.passes(&series),
            observables,
            series,
            values,
        }
    }

    /// Whether the back end has to pause at each row.
    pub fn need_each_row(&self) -> bool {
        !self.series.is_empty()
    }

    pub fn has_a_stop(&self) -> bool {
        self.stop.is_some()
    }

    /// Whether [`Self::stops`] needs the state's row.
    pub fn stop_needs_a_row(&self) -> bool {
        self.stop.as_ref().is_some_and(|stop| stop.needs_a_row)
    }

    pub fn retime(&mut self, timing: Timing) {
        self.observables.retime(timing);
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

    /// Collective: whether the run ends at the back end's state, which is at `step`.
    pub fn stops(
        &mut self,
        measurements: &Measurements,
        backend: &mut dyn Backend,
        comm: &Communicator,
        step: u64,
        row: Option<&Row>,
    ) -> Result<bool> {
        let Some(stop) = &mut self.stop else {
            return Ok(false);
        };
        let problem = self.observables.problem();
        let universe = problem.expansion_state(step, backend.expansion_state());
        let numbers = match stop.nodes.iter().any(Option::is_some) {
            true => numbers(&self.observables, &stop.passes, backend, comm, step)?,
            false => Vec::new(),
        };
        let value = |((column, series), node): (&(Column, Series), &Option<Id>)| match (
            node, series, row,
        ) {
            (Some(node), ..) => defined(numbers[*node]),
            (_, Series::Universe(read), _) => read(&universe),
            (_, Series::Measure(_), _) => f64::NAN,
            (.., Some(row)) => series.value(row, &[]),
            _ if column.name == "step" => step as f64,
            _ => problem.time(step),
        };
        let series = measurements.series.iter().zip(&stop.nodes).map(value);
        let universe = [universe.scale_factor.value(), universe.hubble.value()];
        Ok(comm.any(stop.test.holds(series.chain(universe))))
    }

    /// Collective. Its momenta are a³φ_t, whatever the state holds.
    pub fn reader(
        &self,
        quantity: Quantity,
        backend: &mut dyn Backend,
        comm: &Communicator,
        step: u64,
    ) -> Result<Reader> {
        let derived = self.derived.iter().find(|known| known.0 == quantity);
        let node = match (derived, quantity) {
            (Some(&(_, node)), _) => node,
            (_, Quantity::State(component)) => return Ok(Reader::State(component)),
            (_, Quantity::Measure(index)) => self.values[index],
            _ => self.density,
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
    Ok(several_numbers(
        problem,
        |observables| vec![declare(observables)],
        backend,
        comm,
        step,
    )?[0])
}

/// Collective: the same for several, which share their passes.
pub fn several_numbers(
    problem: &Problem,
    declare: impl FnOnce(&mut Observables) -> Vec<Affine>,
    backend: &mut dyn Backend,
    comm: &Communicator,
    step: u64,
) -> Result<Vec<f64>> {
    let mut observables = Observables::new(problem);
    let values = declare(&mut observables).into_iter();
    let nodes = Vec::from_iter(values.map(|value| observables.graph.node_of(value)));
    let numbers = numbers(
        &observables,
        &observables.passes(&nodes),
        backend,
        comm,
        step,
    )?;
    Ok(nodes.iter().map(|&node| numbers[node]).collect())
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
