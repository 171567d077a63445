//! The settings of tables, of the coupling to R and of damping.

use super::names::field;
use crate::config::entry::Entry;
use crate::config::layer::Layer;
use crate::config::{Config, Key, parse};
use crate::formula::{self, check_name};
use crate::model::potential::{Affine, Graph};
use crate::model::{Background, Damping, Equation, MAX_FIELDS, Order, Problem};
use crate::table::{Function, is_inline};
use crate::text::rounded;
use crate::{Error, Result};

const MAX_TABLES: usize = 8;

/// The times of a run at which its formulas are tried.
const TRIED_TIMES: u64 = 256;

/// With the notes about each.
pub fn tables(layer: &Layer) -> Result<(Vec<Function>, Vec<String>)> {
    let (mut tables, mut notes) = (Vec::new(), Vec::new());
    for entry in layer.members(Key::Table) {
        let (name, value) = (entry.name(), entry.text()?);
        if value == "none" {
            continue;
        }
        check_name(name).map_err(|why| entry.error(why))?;
        if tables.len() == MAX_TABLES {
            return Err(entry.error(format!("a run has at most {MAX_TABLES} tables")));
        }
        let read = match is_inline(&value) {
            true => Function::parse(name, &value),
            false => Function::read(name, &layer.path_of(entry)?),
        };
        let (table, own) = read.map_err(|why| entry.error(why))?;
        notes.extend(
            own.into_iter()
                .map(|note| format!("{}: {note}", entry.located())),
        );
        tables.push(table);
    }
    Ok((tables, notes))
}

/// Gives `equation` the couplings of `--xi`.
pub fn couple(layer: &Layer, equation: &mut Equation, background: &Background) -> Result<()> {
    let mut couplings = vec![0.0; equation.field_count()];
    for entry in layer.members(Key::Xi) {
        let xi = parse::number(&formula::substituted(&entry.text()?, layer.constants()));
        let found = field(equation, entry.name()).and_then(|field| Ok((field, xi?)));
        let (field, xi) = found.map_err(|why| entry.error(why))?;
        couplings[field] = xi;
    }
    if couplings.iter().any(|&xi| xi != 0.0) {
        if background.friedmann().is_none() {
            equation.potential = equation.potential.coupled(&couplings, background);
        }
        equation.couplings = couplings;
    }
    Ok(())
}

pub fn damping(layer: &Layer, problem: &Problem) -> Result<Option<Damping>> {
    let text = layer.given(Key::Damping, |text| Ok(parse::one_spelling(text)))?;
    let text = text.filter(|_| !layer.is_zero(Key::Damping));
    let width = layer.unless_zero(Key::Absorb, parse::positive)?;
    let (lattice, key) = (
        &problem.lattice,
        if text.is_some() {
            Key::Damping
        } else {
            Key::Absorb
        },
    );
    let remedy = format!("or --{} none", key.name());
    if text.is_none() && width.is_none() {
        return Ok(None);
    } else if problem.background.friedmann().is_some() {
        return Err(layer.error(key, format!("with --expansion friedmann the energy that it takes would break Friedmann's constraint. Use a prescribed --expansion, {remedy}")));
    }
    let (mut graph, mut friction) = (Graph::new(0), Affine::constant(0.0));
    if let Some(text) = &text {
        let fields = problem.equation.field_names();
        friction = formula::coefficient(
            text,
            layer.scope(&fields),
            (&problem.background, lattice),
            &mut graph,
        )
        .map_err(|cause| Error::input(format!("the formula for the damping {cause}")))?;
    }
    if let Some(width) = width {
        let axes = || lattice.active_axes();
        let shortest = axes().map(|axis| lattice.lengths[axis]).reduce(f64::min);
        let shortest = shortest.ok_or_else(|| {
            layer.error(
                Key::Absorb,
                "a single site has no faces. Use a larger --grid, or --damping",
            )
        })?;
        let coarsest = axes().map(|axis| lattice.spacing(axis)).fold(0.0, f64::max);
        let widest = lattice.radial.map_or(shortest / 2.0, |_| shortest);
        if width > widest || width < coarsest {
            let why = format!(
                "the layer inside each face must be between one cell and the distance to the centre wide, here from {} to {}. It is a length, and no count of sites",
                rounded(coarsest),
                rounded(widest)
            );
            return Err(layer.error(Key::Absorb, why));
        }
        friction = friction.plus(graph.absorption(problem, width));
    }
    Ok(Some(Damping {
        text,
        width,
        graph: graph.ending_in(friction),
    }))
}

/// Refuses what only the explicit stepper can take.
pub fn check_stepper(layer: &Layer, problem: &Problem) -> Result<()> {
    let is_too_high = match problem.time_order {
        Order::Second => false,
        Order::Fourth => !problem.is_explicit(),
        Order::Sixth => true,
    };
    if problem.is_damped() && is_too_high {
        let why = "damping would spoil that order. It has order 4 with --stepper explicit, and otherwise --time-order 2";
        return Err(layer.error(Key::TimeOrder, why));
    } else if problem.is_explicit() {
        return Ok(());
    } else if let Some(&(field, _)) = problem.coupled_fields().first() {
        let is_its = |entry: &&Entry| entry.name() == problem.equation.field_name(field);
        let entry = layer
            .members(Key::Xi)
            .find(is_its)
            .expect("that gave the coupling");
        return Err(entry.error("with --expansion friedmann the coupling acts back on the expansion, which needs --stepper explicit"));
    } else if problem
        .equation
        .potential
        .graph()
        .has_a_condition_on_the_fields()
    {
        let why = "a conserving step has no discrete gradient for a test on the fields, as in a conditional, min, max or atan2. Use --stepper explicit, or build a kink from abs";
        return Err(layer.error(Key::Potential, why));
    }
    Ok(())
}

/// Refuses a function of time that has no value during the run, whatever the fields are.
pub fn check_times(layer: &Layer, config: &Config) -> Result<()> {
    let (problem, first, last) = (&config.problem, config.problem.start().t, config.end_time());
    let potential = problem.equation.potential.graph();
    let damping = (problem.equation.damping.iter()).map(|damping| (Key::Damping, &damping.graph));
    for (key, graph) in damping
        .chain([(Key::Potential, &*potential)])
        .filter(|one| one.1.changes_in_time())
    {
        for share in 0..=TRIED_TIMES {
            let t = first + (last - first) * (share as f64 / TRIED_TIMES as f64);
            let unknown = [f64::NAN; MAX_FIELDS];
            if let Some(cause) = graph.frozen(&problem.instant(t)).breach(&unknown, &unknown) {
                let remedy = if share == 0 {
                    "Shift its time, as in t + 1"
                } else {
                    "End the run sooner with --t-end, or mend the formula"
                };
                return Err(layer.error(
                    key,
                    format!("at t = {} it comes to {cause}. {remedy}", rounded(t)),
                ));
            }
        }
    }
    Ok(())
}
