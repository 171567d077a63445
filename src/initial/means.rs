//! The means of the initial data, and what follows from them alone: the metric, and the start of linear theory.

use super::noise::{CUTOFF_SLACK, RandomField};
use super::oscillators::Oscillators;
use super::source::{Source, subject};
use crate::communicator::Communicator;
use crate::config::{Base, Config};
use crate::model::mean_fields::would_inflate;
use crate::model::vacuum::Curvature;
use crate::model::{Component, Sum};
use crate::spectrum::Symbol;
use crate::{Error, Result};

/// Formulas are averaged over at most so many sites.
const MOST_SITES: usize = 1 << 15;

/// Without any noise.
struct Sample {
    /// Each field, and then its velocity.
    means: Vec<f64>,
    /// One of them that is not the same at every site.
    varying: Option<Component>,
}

/// The same box with fewer sites, unless a file gives them.
fn coarsened(config: &Config) -> Config {
    let mut config = config.clone();
    if !matches!(config.initial.base, Base::File(_)) {
        config.problem.lattice.coarsen_to(MOST_SITES);
    }
    config
}

fn sample(config: &Config) -> Result<Sample> {
    let config = coarsened(config);
    let (source, lattice) = (Source::open(&config)?, &config.problem.lattice);
    let (mut means, mut varying) = (Vec::new(), None);
    for component in Component::all(config.problem.equation.field_count()) {
        let (mut first, mut rises, mut varies) = (None, Sum::default(), false);
        source.stream(component, &Communicator::alone(), |_, values| {
            let first = *first.get_or_insert(values[0]);
            varies |= values.iter().any(|&value| value != first);
            rises.add(values.iter().map(|value| value - first).sum());
            Ok(())
        })?;
        // A narrow bump may lie between the sites.
        let names_a_position = |formula: &crate::formula::Formula| {
            formula.evaluate(lattice, 0..lattice.site_count()).len() > 1
        };
        varies |= source.formula(component).is_some_and(names_a_position);
        means.push(first.unwrap_or(0.0) + rises.value() / lattice.site_count() as f64);
        varying = varying.or(varies.then_some(component));
    }
    Ok(Sample { means, varying })
}

/// Whether `--metric auto` is linear for a new run. Data that are refused are left to the run.
pub fn needs_a_linear_metric(config: &Config) -> bool {
    crate::notice::muted(|| sample(config)).is_ok_and(|Sample { means, varying }| {
        let varies =
            varying.is_some() || config.initial.noise.is_some() || config.initial.bubbles.is_some();
        let mut problem = config.problem.clone();
        let is_positional = problem.equation.potential.depends_on_the_position();
        problem.equation.potential = problem.typical_potential(0.0);
        (varies || is_positional) && would_inflate(&problem, 1.0, &means, config.end_time())
    })
}

/// Each field and then its velocity.
pub fn means(config: &Config) -> Result<Vec<f64>> {
    Ok(sample(config)?.means)
}

/// For `--linear`: each field and then its velocity, unless they vary in space.
pub fn uniform_fields(config: &Config) -> Result<Vec<f64>> {
    let Sample { means, varying } = sample(config)?;
    match varying {
        None => Ok(means),
        Some(component) => Err(Error::input(format!(
            "--linear needs uniform fields beneath the noise, and the initial {} varies in space. Give it one number with --value or --velocity, or leave --linear out",
            subject(&config.problem.equation, component)
        ))),
    }
}

/// The state in which the lattice's noise starts on uniform fields, and the largest |k| that it fills.
pub fn oscillators(config: &Config, curvature: Curvature) -> Result<(Oscillators, f64)> {
    let noise = config.initial.noise.as_ref();
    let noise = noise.expect("a config with --linear has noise");
    let (problem, coarse, comm) = (&config.problem, coarsened(config), Communicator::alone());
    let source = Source::open(&coarse)?;
    RandomField::new(noise, &coarse, &source, curvature, &comm)?.check_range(&comm)?;
    let least_k = Symbol::new(&problem.lattice, problem.stencil())
        .least()
        .sqrt();
    let oscillators =
        Oscillators::new(&coarse.problem, noise, &source, (curvature, least_k), &comm)?;
    Ok((
        oscillators,
        noise.cutoff.unwrap_or(f64::INFINITY) * CUTOFF_SLACK,
    ))
}
