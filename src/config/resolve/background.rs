//! The settings of the expansion and the clock.

use crate::Result;
use crate::config::Key;
use crate::config::layer::Layer;
use crate::config::parse::{self, ExpansionKind, Parsed};
use crate::model::{Background, Expansion};

/// Beyond this, the powers of a in a step's weights leave little range for a itself.
const FASTEST_CLOCK: f64 = 4.0;

pub fn background(layer: &Layer) -> Result<Background> {
    let kind = layer.value(Key::Expansion, parse::word)?;
    if kind != ExpansionKind::PowerLaw {
        let why = "without --expansion power-law";
        layer.refuse_idle(&[Key::EquationOfState], Key::Expansion, why)?;
    }
    if kind != ExpansionKind::Friedmann && !layer.switch(Key::GravitationalWaves)? {
        let decider = match layer.has(Key::GravitationalWaves) {
            true => Key::GravitationalWaves,
            false => Key::Expansion,
        };
        let why = "without --expansion friedmann or --gravitational-waves";
        layer.refuse_idle(&[Key::PlanckMass], decider, why)?;
    }
    let clock = layer.value(Key::Clock, clock)?;
    let expansion = match kind {
        ExpansionKind::DeSitter => Expansion::DeSitter,
        ExpansionKind::PowerLaw => Expansion::PowerLaw {
            w: layer.value(Key::EquationOfState, equation_of_state)?,
        },
        ExpansionKind::Friedmann => {
            let why = "with --expansion friedmann, where H follows from the energy density and --planck-mass. Leave it out";
            layer.refuse_idle(&[Key::Hubble], Key::Expansion, why)?;
            let planck_mass = layer.value(Key::PlanckMass, parse::scale)?;
            return Ok(Background::new(
                Expansion::Friedmann { planck_mass },
                0.0,
                clock,
            ));
        }
    };
    if kind == ExpansionKind::PowerLaw && !layer.has(Key::Hubble) {
        return Err(layer.error(
            Key::Expansion,
            "it starts at the Hubble rate that --hubble gives. Add that",
        ));
    }
    let hubble = layer.value(Key::Hubble, parse::number)?;
    Ok(Background::new(expansion, hubble, clock))
}

fn clock(text: &str) -> Parsed<f64> {
    let clock = named_or_number(text, [("cosmic", 0.0), ("conformal", 1.0)])?;
    (clock.abs() <= FASTEST_CLOCK)
        .then_some(clock)
        .ok_or_else(|| {
            format!(
                "the power of a in dt/dtau must be between -{FASTEST_CLOCK} and {FASTEST_CLOCK}"
            )
        })
}

fn equation_of_state(text: &str) -> Parsed<f64> {
    let w = named_or_number(text, [("radiation", 1.0 / 3.0), ("matter", 0.0)])?;
    (w.abs() <= 100.0)
        .then_some(w)
        .ok_or_else(|| "w = p/rho must be between -100 and 100".into())
}

fn named_or_number(text: &str, names: [(&str, f64); 2]) -> Parsed<f64> {
    match names
        .iter()
        .find(|(name, _)| parse::is_one_of(text, &[name]))
    {
        Some(&(_, value)) => Ok(value),
        None => parse::number(text)
            .map_err(|_| format!("expected {}, {} or a number", names[0].0, names[1].0)),
    }
}
