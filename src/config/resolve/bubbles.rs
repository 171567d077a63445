//! The settings of bubbles.

use crate::config::initial::{Base, Bubbles};
use crate::config::layer::Layer;
use crate::config::{Config, Key, parse};
use crate::formula::Formula;
use crate::{Error, Result};

const MOST_BUBBLES: u64 = 100_000;

pub fn bubbles(layer: &Layer) -> Result<Option<Bubbles>> {
    let count = layer.given(Key::Bubbles, |text| parse::whole(text, 0..=MOST_BUBBLES))?;
    let rate = layer.given(Key::NucleationRate, |text| Ok(parse::one_spelling(text)))?;
    if count.is_none() && rate.is_none() {
        let why = "without --bubbles or --nucleation-rate";
        return (layer.refuse_idle(&[Key::BounceDimensions], Key::Bubbles, why)).map(|()| None);
    }
    Ok(Some(Bubbles {
        count: count.unwrap_or(0),
        rate,
        dimensions: layer.value(Key::BounceDimensions, |text| parse::whole(text, 2..=4))? as u32,
        seed: layer.value(Key::Seed, parse::seed)?,
    }))
}

pub fn check(layer: &Layer, config: &Config) -> Result<()> {
    let (problem, bubbles) = (&config.problem, config.initial.bubbles.as_ref());
    if config.is_linear && bubbles.is_some() {
        return Err(layer.error(
            Key::Linear,
            "a bubble is no small perturbation. Leave out either this or the bubbles",
        ));
    }
    let why = if config.nucleation_rate()?.is_none() {
        return Ok(());
    } else if problem.background.friedmann().is_some() {
        "with --expansion friedmann a new bubble's energy would break Friedmann's constraint. Use a prescribed --expansion, or --bubbles"
    } else if problem.equation.potential.changes_in_time() {
        "the potential changes in time, so no one bounce serves the whole run. Use a fixed potential, or --bubbles"
    } else if matches!(config.initial.base, Base::File(_)) {
        "a run that resumes must find its false vacuum again, which the file of --initial may not outlast. Start from --value"
    } else {
        return Ok(());
    };
    Err(layer.error(Key::NucleationRate, why))
}

impl Config {
    /// As a function of t, a and H.
    pub(crate) fn nucleation_rate(&self) -> Result<Option<Formula>> {
        let text = self
            .initial
            .bubbles
            .as_ref()
            .and_then(|bubbles| bubbles.rate.as_ref());
        let parsed = text.map(|text| self.in_scope(|scope| Formula::of_the_time(text, scope)));
        (parsed.transpose())
            .map_err(|cause| Error::input(format!("the formula for the nucleation rate {cause}")))
    }
}
