//! The settings of the fields and their potential.

use super::changing::couple;
use super::gauge::gauge;
use super::names::listed;
use crate::config::Key;
use crate::config::layer::Layer;
use crate::config::parse::{self, Parsed};
use crate::model::{
    Background, Cosine, Equation, Form, Lattice, MAX_FIELDS, Potential, Power, Terms,
};
use crate::{Error, Result, formula};

/// One for each power from 2 to 32.
const MAX_TERMS: usize = 31;

/// Without its damping, which needs the whole problem.
pub fn equation(layer: &Layer, background: &Background, lattice: &Lattice) -> Result<Equation> {
    let mut equation = uncoupled(layer, background, lattice)?;
    equation.gauge = gauge(layer, &equation, background, lattice)?;
    couple(layer, &mut equation, background).map(|()| equation)
}

fn uncoupled(layer: &Layer, background: &Background, lattice: &Lattice) -> Result<Equation> {
    let form: Form = layer.value(Key::Form, parse::word)?;
    let names = field_names(layer)?;
    let Some(text) = layer.given(Key::Potential, |text| Ok(text.trim().to_owned()))? else {
        if let Some(first) = names.first() {
            let why = format!("named fields need their potential, as in --potential '{first}^2/2'");
            return Err(layer.error(Key::Fields, why));
        }
        return Ok(Equation::of_terms(form, terms(layer)?));
    };
    let why = "beside --potential, which is the whole of V. Write the term into the formula, and give its constants with --set";
    layer.refuse_idle(&Key::OF_THE_TERMS, Key::Potential, why)?;
    if !form.conserves_energy() {
        let why = "this form is defined for the paper's power only. With --potential, use --form 1 or --form 2";
        return Err(layer.error(Key::Form, why));
    }
    Ok(Equation {
        potential: potential(layer, &text, &names, background, lattice)?,
        form,
        names,
        couplings: Vec::new(),
        damping: None,
        gauge: None,
        #[cfg(test)]
        has_the_toy: false,
    })
}

fn potential(
    layer: &Layer,
    text: &str,
    names: &[String],
    background: &Background,
    lattice: &Lattice,
) -> Result<Potential> {
    let named = names.iter().map(String::as_str);
    let fields: Vec<_> = named.chain(names.is_empty().then_some("phi")).collect();
    if let Some(entry) = layer
        .members(Key::Set)
        .find(|entry| fields.contains(&entry.name()))
    {
        return Err(entry.error("that is a field, and no constant. --value gives its start"));
    }
    formula::potential(text, layer.scope(&fields), background, lattice)
        .map_err(|cause| Error::input(format!("the formula for the potential {cause}")))
}

/// What `--fields` gives, if anything.
pub fn field_names(layer: &Layer) -> Result<Vec<String>> {
    let names = listed(layer, Key::Fields, MAX_FIELDS)?.unwrap_or_default();
    let checked = names.iter().try_for_each(|name| formula::check_name(name));
    checked.map_err(|why| layer.error(Key::Fields, why))?;
    Ok(names)
}

fn terms(layer: &Layer) -> Result<Terms> {
    layer.refuse_blank(Key::Lambda)?;
    if !layer.has(Key::Mass) && !layer.has(Key::MassSquared) {
        layer.refuse_blank(Key::Mass)?;
        layer.refuse_blank(Key::MassSquared)?;
    }
    let mass_squared = match layer.given(Key::MassSquared, parse::number)? {
        Some(mass_squared) => mass_squared,
        None => layer.value(Key::Mass, squared_mass)?,
    };
    Ok(Terms {
        mass_squared,
        powers: powers(layer)?,
        cosine: cosine(layer)?,
    })
}

fn squared_mass(text: &str) -> Parsed<f64> {
    match parse::number(text)? {
        mass if mass < 0.0 => {
            Err("a mass is not negative. For a negative m^2, use --mass-squared".into())
        }
        mass if (mass * mass).is_infinite() => Err("its square is beyond the range of f64".into()),
        mass => Ok(mass * mass),
    }
}

fn powers(layer: &Layer) -> Result<Vec<Power>> {
    let mut powers = vec![Power {
        lambda: layer.value(Key::Lambda, parse::number)?,
        p: layer.value(Key::P, parse::power)?,
    }];
    let terms = layer.entry(Key::Term).map_or(&[][..], |entry| &entry.items);
    if terms.len() >= MAX_TERMS {
        let why = format!("at most {MAX_TERMS} power terms fit. Add up those of equal P");
        return Err(layer.error(Key::Term, why));
    }
    for term in terms {
        powers.push(parse::term(term).map_err(|why| layer.error(Key::Term, why))?);
    }
    Ok(powers)
}

fn cosine(layer: &Layer) -> Result<Option<Cosine>> {
    let Some(height) = layer.given(Key::Cosine, parse::number)? else {
        layer.refuse_idle(&[Key::CosineScale], Key::Cosine, "without --cosine")?;
        return Ok(None);
    };
    let scale = layer.value(Key::CosineScale, parse::scale)?;
    Ok((height != 0.0).then_some(Cosine { height, scale }))
}
