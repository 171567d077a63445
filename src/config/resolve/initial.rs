//! The settings of the initial data.

use std::path::{Path, PathBuf};

use super::Inputs;
use crate::Result;
use crate::config::Key;
use crate::config::initial::{Base, Files, Initial, Location, Noise, NoiseShape};
use crate::config::layer::Layer;
use crate::config::parse::{self, NoiseKind};

pub fn initial(layer: &Layer, inputs: Inputs) -> Result<Initial> {
    layer.refuse_rivals()?;
    Ok(Initial {
        base: base(layer, inputs)?,
        noise: noise(layer, inputs)?,
    })
}

fn base(layer: &Layer, inputs: Inputs) -> Result<Base> {
    if let Some(path) = layer.path(Key::Initial)? {
        let fields = location(layer, Key::Initial, Location(path), inputs)?;
        let momenta = momenta(layer, &fields, inputs)?;
        return Ok(Base::File(Files { fields, momenta }));
    }
    layer.refuse_idle(&[Key::InitialMomentum], Key::Initial, "without --initial")?;
    let formula = |key| layer.given(key, |text| Ok(text.trim().to_owned()));
    Ok(match (formula(Key::Phi)?, formula(Key::Psi)?) {
        (None, None) => Base::Wave {
            amplitude: layer.value(Key::Amplitude, parse::number)?,
        },
        (phi, psi) => Base::Formulas { phi, psi },
    })
}

/// What names no file, and looks like none, is a dataset in the file of the fields.
fn momenta(layer: &Layer, fields: &Location, inputs: Inputs) -> Result<Option<Location>> {
    const KEY: Key = Key::InitialMomentum;
    let Some((path, text)) = layer
        .path(KEY)?
        .zip(layer.given(KEY, |text| Ok(text.to_owned()))?)
    else {
        return Ok(None);
    };
    let mut given = Location(path);
    if inputs == Inputs::Read && !given.split().0.is_file() && !text.contains('.') {
        given = Location::joined(fields.split().0, Some(&text));
    }
    location(layer, KEY, given, inputs).map(Some)
}

fn location(layer: &Layer, key: Key, given: Location, inputs: Inputs) -> Result<Location> {
    if inputs == Inputs::Trust {
        return Ok(given);
    }
    let (file, name) = given.split();
    Ok(Location::joined(
        &absolute(layer, key, file)?,
        name.as_deref(),
    ))
}

fn input_file(layer: &Layer, key: Key, inputs: Inputs) -> Result<Option<PathBuf>> {
    match layer.path(key)? {
        Some(path) if inputs == Inputs::Read => absolute(layer, key, &path).map(Some),
        path => Ok(path),
    }
}

/// So that the stored config works from any folder.
fn absolute(layer: &Layer, key: Key, path: &Path) -> Result<PathBuf> {
    let refuse = |why: String| layer.error(key, format!("cannot read {}: {why}", path.display()));
    let absolute = (path.canonicalize()).map_err(|error| refuse(error.to_string()))?;
    let is_unprintable = |c: char| c.is_control() || c == char::REPLACEMENT_CHARACTER;
    if !absolute.is_file() {
        Err(refuse("it is not a regular file".into()))
    } else if absolute.to_string_lossy().contains(is_unprintable) {
        Err(refuse(
            "a config cannot hold its full path, which is not printable Unicode".into(),
        ))
    } else {
        Ok(absolute)
    }
}

fn noise(layer: &Layer, inputs: Inputs) -> Result<Option<Noise>> {
    let (kind, decider) = match layer.given(Key::Noise, parse::word)? {
        Some(kind) => (kind, Key::Noise),
        None if layer.has(Key::NoiseTable) => (NoiseKind::Table, Key::NoiseTable),
        None => (NoiseKind::None, Key::Noise),
    };
    if kind != NoiseKind::PowerLaw {
        layer.refuse_idle(&[Key::NoiseIndex], decider, "without --noise power-law")?;
    }
    if kind != NoiseKind::Table {
        layer.refuse_idle(&[Key::NoiseTable], decider, "without --noise table")?;
    }
    let shape = match kind {
        NoiseKind::None => {
            let idle = [Key::NoiseAmplitude, Key::NoiseCutoff, Key::Seed];
            let why = "without a random field. Add one with --noise";
            return layer.refuse_idle(&idle, decider, why).map(|()| None);
        }
        NoiseKind::Vacuum => NoiseShape::Vacuum,
        NoiseKind::PowerLaw => NoiseShape::PowerLaw {
            index: layer.value(Key::NoiseIndex, parse::number)?,
        },
        NoiseKind::Table => NoiseShape::Table(
            input_file(layer, Key::NoiseTable, inputs)?
                .ok_or_else(|| layer.error(Key::Noise, "name the file with --noise-table"))?,
        ),
    };
    Ok(Some(Noise {
        shape,
        amplitude: layer.value(Key::NoiseAmplitude, parse::number)?,
        cutoff: layer.unless(Key::NoiseCutoff, &["none"], parse::positive)?,
        seed: layer.value(Key::Seed, |text| parse::whole(text, 0..=u64::MAX))?,
    }))
}
