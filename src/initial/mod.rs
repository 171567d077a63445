//! The fields at t = 0.

mod edges;
mod file;
#[cfg(test)]
mod fuzz;
mod noise;
mod philox;
mod resolve;
mod source;
mod table;
#[cfg(test)]
mod tests;

use self::edges::Edges;
use self::noise::RandomField;
use self::source::Source;
use crate::backend::Backend;

use crate::communicator::Communicator;
use crate::model::Variable;
use crate::{Config, Error, Result};

/// Collective: writes this rank's slab of every field and momentum. Bad data are refused as
/// input. Memory to spare changes the speed alone.
pub fn load(
    config: &Config,
    comm: &Communicator,
    backend: &mut dyn Backend,
    spare_bytes: f64,
) -> Result<()> {
    let universe = [config.problem.background.initial_hubble(), 0.0];
    let warnings = load_silently(
        universe,
        config,
        comm,
        backend,
        &Variable::BOTH,
        spare_bytes,
    )?;
    warnings.iter().for_each(|warning| log::warn!("{warning}"));
    Ok(())
}

/// The same for the `wanted` variables, with the noise that belongs to the H and the R of a `universe`. It
/// gives its warnings.
pub fn load_silently(
    universe: [f64; 2],
    config: &Config,
    comm: &Communicator,
    backend: &mut dyn Backend,
    wanted: &[Variable],
    spare_bytes: f64,
) -> Result<Vec<String>> {
    let (lattice, equation) = (&config.problem.lattice, &config.problem.equation);
    let source = comm.agree(Source::open(config))?;
    let random = config.initial.noise.as_ref();
    let mut random = random
        .map(|noise| RandomField::new(noise, config, &source, universe, comm))
        .transpose()?;

    let checked = random.as_ref().map(|random| random.check_range(comm));
    let mut warnings = Vec::from_iter(checked.transpose()?.flatten());
    let own_start = comm.slab(lattice).sites().start;
    for component in equation
        .components()
        .filter(|one| wanted.contains(&one.kind))
    {
        let noise = random
            .as_mut()
            .and_then(|random| random.slab(component, comm, spare_bytes));
        let mut edges = Edges::new(lattice);
        source.stream(component, comm, |first_site, values| {
            edges.sample(first_site, values);
            let offset = first_site - own_start;
            if let Some(noise) = &noise {
                add_noise(values, &noise[offset..])?;
            }
            backend.write(component, offset, values)
        })?;
        for jump in edges.jumps(comm) {
            warnings.push(format!("{} {jump}", equation.component_name(component)));
        }
    }
    Ok(warnings)
}

fn add_noise(values: &mut [f64], noise: &[f64]) -> Result<()> {
    for (value, noise) in values.iter_mut().zip(noise) {
        *value += noise;
    }
    if values.iter().all(|value| value.is_finite()) {
        return Ok(());
    }
    Err(Error::input(
        "the random field is too large for floating point. Lower --noise-amplitude or the spectrum, or set --noise-cutoff",
    ))
}
