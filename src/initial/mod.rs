//! The fields at t = 0.

mod edges;
mod file;
#[cfg(test)]
mod fuzz;
mod gauge;
mod masses;
mod means;
mod noise;
mod oscillators;
mod philox;
mod resolution;
mod resolve;
mod source;
#[cfg(test)]
mod tests;

pub use self::gauge::obey_gauss;
pub use self::means::{means, needs_a_linear_metric, oscillators, uniform_fields};
pub use self::oscillators::Oscillators;
pub use self::philox::uniforms;

use self::edges::Edges;
use self::noise::RandomField;
use self::source::Source;
use crate::backend::Backend;
use crate::communicator::Communicator;
use crate::model::Variable;
use crate::model::vacuum::Curvature;
use crate::{Config, Error, Result};

/// What to take of the initial data.
#[derive(Clone, Copy)]
pub struct Loading<'a> {
    /// The universe that any noise belongs to. `None` leaves the noise out.
    pub noise: Option<Curvature>,
    pub variables: &'a [Variable],
    /// Memory to spare changes the speed alone.
    pub spare_bytes: f64,
}

/// Collective: writes this rank's slab of the fields. Bad data are refused as input.
pub fn load(
    config: &Config,
    comm: &Communicator,
    backend: &mut dyn Backend,
    loading: Loading,
) -> Result<()> {
    let (lattice, equation) = (&config.problem.lattice, &config.problem.equation);
    let source = comm.agree(Source::open(config))?;
    let random = config.initial.noise.as_ref().zip(loading.noise);
    let mut random = random
        .map(|(noise, curvature)| RandomField::new(noise, config, &source, curvature, comm))
        .transpose()?;
    if let Some(random) = &random {
        random.check_range(comm)?;
    }
    let own_start = comm.slab(lattice).sites().start;
    let has_a_noisy_gauge_field =
        (config.initial.noise.as_ref()).is_some_and(|noise| noise.has_the_gauge_field);
    let mut components = Vec::from_iter(
        equation
            .components()
            .filter(|one| loading.variables.contains(&one.kind)),
    );
    // The noise of a vector is made whole, so all of A comes before E.
    components.sort_by_key(|one| {
        equation
            .gauge_pairs()
            .contains(&one.field)
            .then_some(one.kind as usize)
    });
    let mut vector = Vec::new().into_iter();
    for component in components {
        let noise = match &mut random {
            Some(random)
                if component.field == equation.field_count() && has_a_noisy_gauge_field =>
            {
                vector = gauge::noise(&config.problem, random, &source, component.kind, comm)?
                    .into_iter();
                vector.next()
            }
            _ if component.field >= equation.field_count() => vector.next(),
            random => (random.as_mut())
                .and_then(|random| random.slab(component, comm, loading.spare_bytes)),
        };
        let mut edges = Edges::new(lattice);
        source.stream(component, comm, |first_site, values| {
            edges.sample(first_site, values);
            let offset = first_site - own_start;
            if let Some(noise) = &noise {
                add_noise(values, &noise[offset..])?;
            }
            backend.write(component, offset, values)
        })?;
        let (mut refusal, subject) = (Ok(()), source::subject(equation, component));
        for jump in edges.jumps(source.formula(component), comm) {
            let complaint = format!("the initial {subject} {jump}");
            if jump.is_at_a_wall {
                crate::notice::say_once(log::Level::Warn, complaint);
            } else if !source.is_periodic() && config.given_boundaries[jump.axis].is_none() {
                refusal = refusal.and(Err(Error::input(complaint)));
            }
        }
        comm.agree(refusal)?;
    }
    Ok(())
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
