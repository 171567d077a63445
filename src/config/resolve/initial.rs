//! The settings of the initial data.

use std::path::{Path, PathBuf};

use super::bubbles::bubbles;
use super::names::{field, listed};
use crate::Result;
use crate::config::Key;
use crate::config::initial::{Base, Files, Initial, Location, Noise, NoiseShape};
use crate::config::layer::Layer;
use crate::config::parse::{self, NoiseKind, Parsed, Word};

use crate::model::{Equation, Variable};
use crate::table::TableFile;

/// What to do about the files that the initial data come from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Inputs {
    /// They must be there. `crate::initial` checks what is in them.
    Read,
    /// They were checked when the run began, and may be gone by now.
    Trust,
}

pub fn initial(layer: &Layer, equation: &Equation, inputs: Inputs) -> Result<Initial> {
    let (noise, bubbles) = (noise(layer, equation, inputs)?, bubbles(layer)?);
    let is_random = noise.is_some() || bubbles.is_some();
    if !is_random {
        let why = "without a random field or bubbles. Add one with --noise";
        layer.refuse_idle(&[Key::Seed], Key::Noise, why)?;
    }
    Ok(Initial {
        base: base(layer, equation, is_random, inputs)?,
        bubbles,
        noise,
        relax: layer.unless_zero(Key::Relax, parse::scale)?,
    })
}

fn base(layer: &Layer, equation: &Equation, is_random: bool, inputs: Inputs) -> Result<Base> {
    if let Some(path) = layer.path(Key::Initial)? {
        if equation.gauge.is_some() && inputs == Inputs::Read {
            let why = "a file gives no gauge field, and a charged field means nothing without its own. Use --value, or `kgds-gpu branch` for an earlier run";
            return Err(layer.error(Key::Initial, why));
        }
        let fields = location(layer, Key::Initial, Location(path), inputs)?;
        let momenta = momenta(layer, &fields, inputs)?;
        return Ok(Base::File(Files { fields, momenta }));
    }
    layer.refuse_idle(&[Key::InitialMomentum], Key::Initial, "without --initial")?;
    let mut formulas = formulas(layer, equation)?;
    if !equation.names.is_empty() {
        let why = "with --fields, which start from 0. Give each its own with --value";
        layer.refuse_idle(&[Key::Amplitude], Key::Fields, why)?;
    } else if formulas.iter().all(Option::is_none) {
        if !is_random || layer.has(Key::Amplitude) {
            layer.refuse_blank(Key::Amplitude)?;
            let amplitude = layer.value(Key::Amplitude, parse::number)?;
            return Ok(Base::Wave { amplitude });
        }
        formulas[0] = Some("0".into());
    }
    Ok(Base::Formulas(formulas))
}

fn formulas(layer: &Layer, equation: &Equation) -> Result<Vec<Option<String>>> {
    let mut formulas = vec![None; equation.components().count()];
    for (kind, alone, by_name) in [
        (Variable::Phi, Key::Phi, Key::Value),
        (Variable::Psi, Key::Psi, Key::Velocity),
    ] {
        if let (Some(entry), Some(first)) = (layer.entry(alone), equation.names.first()) {
            let why = format!(
                "with --fields, say which one, as in --{} {first}=...",
                by_name.name()
            );
            return Err(entry.error(why));
        }
        for entry in layer.members(alone).chain(layer.members(by_name)) {
            let name = entry.member.as_deref().unwrap_or("phi");
            let of_the_gauge_field = (equation.gauge_pairs())
                .find(|&pair| equation.component_name(Variable::Phi.of(pair)) == name);
            let field = of_the_gauge_field
                .map_or_else(|| field(equation, name), Ok)
                .map_err(|why| entry.error(why))?;
            formulas[kind.of(field).index()] = Some(entry.text()?.trim().to_owned());
        }
    }
    Ok(formulas)
}

/// And whether the gauge field is among them. By default it has a vacuum or a temperature, and no other noise.
fn noise_fields(
    layer: &Layer,
    equation: &Equation,
    shape: &NoiseShape,
) -> Result<(Vec<usize>, bool)> {
    let all = 0..equation.field_count();
    let means_all =
        |names: &Vec<String>| *names == ["all"] && equation.field_named("all").is_none();
    let Some(names) = listed(layer, Key::NoiseFields, crate::model::MAX_FIELDS + 1)?
        .filter(|names| !means_all(names))
    else {
        return Ok((
            all.collect(),
            equation.gauge.is_some() && shape.has_velocities(),
        ));
    };
    let is_the_gauge_field = |name: &&String| {
        *name == "A" && equation.gauge.is_some() && equation.field_named(name).is_none()
    };
    let (of_the_gauge_field, others): (Vec<_>, Vec<_>) = names.iter().partition(is_the_gauge_field);
    let named: Parsed<Vec<_>> = others.iter().map(|name| field(equation, name)).collect();
    let named = named.map_err(|why| layer.error(Key::NoiseFields, why))?;
    Ok((
        all.filter(|field| named.contains(field)).collect(),
        !of_the_gauge_field.is_empty(),
    ))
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
    if text.trim() == Location::AT_REST {
        return Ok(Some(Location(Location::AT_REST.into())));
    }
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

fn table_file(layer: &Layer, key: Key, inputs: Inputs) -> Result<Option<PathBuf>> {
    match layer.path(key)? {
        Some(location) if inputs == Inputs::Read => {
            let mut file = TableFile::at(&location);
            file.path = absolute(layer, key, &file.path)?;
            Ok(Some(file.to_string().into()))
        }
        path => Ok(path),
    }
}

/// So that the config works from any folder.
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

fn noise(layer: &Layer, equation: &Equation, inputs: Inputs) -> Result<Option<Noise>> {
    // Each of these kinds has a setting of its own, and the first three follow from theirs.
    let own_keys = [
        (NoiseKind::Table, Key::NoiseTable),
        (NoiseKind::Spectrum, Key::NoiseSpectrum),
        (NoiseKind::Thermal, Key::Temperature),
        (NoiseKind::PowerLaw, Key::NoiseIndex),
    ];
    let implied = own_keys[..3].iter().copied().find(|own| layer.has(own.1));
    let given = layer
        .given(Key::Noise, parse::word)?
        .map(|kind| (kind, Key::Noise));
    let (kind, decider) = given.or(implied).unwrap_or((NoiseKind::None, Key::Noise));
    for (other, key) in own_keys.into_iter().filter(|own| own.0 != kind) {
        layer.refuse_idle(
            &[key],
            decider,
            &format!("without --noise {}", other.word()),
        )?;
    }
    let lacking = |remedy| move || layer.error(Key::Noise, remedy);
    let shape = match kind {
        NoiseKind::Thermal => NoiseShape::Thermal {
            temperature: (layer.given(Key::Temperature, parse::scale)?)
                .ok_or_else(lacking("give its --temperature"))?,
        },
        NoiseKind::Spectrum => NoiseShape::Spectrum(
            (layer.given(Key::NoiseSpectrum, |text| Ok(text.trim().to_owned()))?)
                .ok_or_else(lacking("give P(k) with --noise-spectrum"))?,
        ),
        NoiseKind::None => {
            let idle = [Key::NoiseFields, Key::NoiseAmplitude, Key::NoiseCutoff];
            let why = "without a random field. Add one with --noise";
            return layer.refuse_idle(&idle, decider, why).map(|()| None);
        }
        NoiseKind::Vacuum => NoiseShape::Vacuum,
        NoiseKind::PowerLaw => NoiseShape::PowerLaw {
            index: layer.value(Key::NoiseIndex, parse::number)?,
        },
        NoiseKind::Table => NoiseShape::Table(
            table_file(layer, Key::NoiseTable, inputs)?
                .ok_or_else(lacking("name the file with --noise-table"))?,
        ),
    };
    let (fields, has_the_gauge_field) = noise_fields(layer, equation, &shape)?;
    Ok(Some(Noise {
        shape,
        fields,
        has_the_gauge_field,
        amplitude: layer.value(Key::NoiseAmplitude, parse::number)?,
        cutoff: layer.unless(Key::NoiseCutoff, &["none"], parse::positive)?,
        seed: layer.value(Key::Seed, parse::seed)?,
    }))
}
