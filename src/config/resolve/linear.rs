//! What `--linear` makes of the settings of a run on the lattice.

use crate::Result;
use crate::config::entry::Entry;
use crate::config::layer::Layer;
use crate::config::parse::{self, ExpansionKind};
use crate::config::{Config, Key};

/// These mean nothing without the sites and their steps.
const OF_THE_LATTICE: [Key; 14] = [
    Key::GravitationalWaves,
    Key::GwSource,
    Key::Dt,
    Key::TimeOrder,
    Key::Tolerance,
    Key::MaxIterations,
    Key::Precision,
    Key::SnapshotStride,
    Key::SnapshotPrecision,
    Key::SnapshotDensity,
    Key::SnapshotFields,
    Key::Measure,
    Key::Adapter,
    Key::Relax,
];

/// With `--linear`, the settings without those, so that one config serves both.
pub fn adapted(mut layer: Layer) -> Result<Layer> {
    if !layer.switch(Key::Linear)? {
        return Ok(layer);
    }
    if layer.unless_zero(Key::Relax, parse::scale)?.is_some() {
        return Err(layer.error(
            Key::Relax,
            "--linear has no flow of the initial fields. Give --relax 0",
        ));
    }
    let is_driven =
        layer.value::<ExpansionKind>(Key::Expansion, parse::word)? == ExpansionKind::Friedmann;
    if layer.switch(Key::GravitationalWaves)? && !is_driven {
        layer.remove(Key::PlanckMass);
    }
    layer.keep(|key| !OF_THE_LATTICE.contains(&key));
    let mut implied = vec![
        (Key::Stepper, "explicit"),
        (Key::SnapshotEvery, "never"),
        (Key::Backend, "cpu"),
    ];
    let kinds_of_noise = [Key::NoiseTable, Key::NoiseSpectrum, Key::Temperature];
    let lacks_a_kind = (layer.given(Key::Noise, |text| Ok(parse::is_one_of(text, &["none"]))))?;
    if lacks_a_kind.unwrap_or(true) && !kinds_of_noise.iter().any(|&key| layer.has(key)) {
        implied.push((Key::Noise, "vacuum"));
    }
    for (key, value) in implied {
        layer.insert(Entry::stored(key, vec![value.to_owned()]));
    }
    Ok(layer)
}

/// Refuses what has no linear theory.
pub fn check(layer: &Layer, config: &Config) -> Result<()> {
    let noise = config.initial.noise.as_ref();
    let damping = config.problem.equation.damping.as_ref();
    let why = if !config.is_linear {
        return Ok(());
    } else if config.lineage.is_some() {
        "linear theory starts from a vacuum, and not from the state of a run. Give --linear to that run's own config"
    } else if !noise.is_some_and(|noise| noise.shape.has_velocities()) {
        "its modes start from --noise vacuum, or from a --temperature. Give one of those"
    } else if damping.is_some_and(|damping| damping.graph.varying()[damping.graph.last()]) {
        "a friction that varies in space would mix the modes. Leave out --absorb, and any position in --damping"
    } else {
        return Ok(());
    };
    Err(layer.error(Key::Linear, why))
}
