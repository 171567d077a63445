//! The settings of the initial data.

use std::path::PathBuf;

use super::Inputs;
use crate::Result;
use crate::config::Key;
use crate::config::layer::Layer;
use crate::config::parse::{self, NoiseKind};
use crate::initial::{Base, Initial, Noise, NoiseShape};
use crate::store::InitialFile;

/// What an initial file says about the lattice.
pub struct Shape {
    pub sites: [usize; 3],
    /// Known when the file is an earlier run.
    pub lengths: Option<[f64; 3]>,
}

pub fn initial(layer: &Layer, inputs: Inputs) -> Result<Initial> {
    let initial = Initial {
        base: base(layer, inputs)?,
        noise: noise(layer, inputs)?,
    };
    if inputs == Inputs::Read {
        crate::initial::check(&initial)?;
    }
    Ok(initial)
}

pub fn shape(initial: &Initial, inputs: Inputs) -> Result<Option<Shape>> {
    let (Base::File(path), Inputs::Read) = (&initial.base, inputs) else {
        return Ok(None);
    };
    let file = InitialFile::open(path)?;
    Ok(Some(Shape {
        sites: file.sites(),
        lengths: file.run().map(|run| run.config().problem.lattice.lengths),
    }))
}

fn base(layer: &Layer, inputs: Inputs) -> Result<Base> {
    let formula = |key| layer.given(key, |text| Ok(text.trim().to_owned()));
    let (phi, psi) = (formula(Key::Phi)?, formula(Key::Psi)?);
    Ok(match input_file(layer, Key::Initial, inputs)? {
        Some(path) => Base::File(path),
        None if phi.is_some() || psi.is_some() => Base::Formulas { phi, psi },
        None => Base::Wave {
            amplitude: layer.value(Key::Amplitude, parse::number)?,
        },
    })
}

/// The absolute path, so that the stored config works from any folder.
fn input_file(layer: &Layer, key: Key, inputs: Inputs) -> Result<Option<PathBuf>> {
    let path = match layer.path(key)? {
        Some(path) if inputs == Inputs::Read => path,
        path => return Ok(path),
    };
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
        Ok(Some(absolute))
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
