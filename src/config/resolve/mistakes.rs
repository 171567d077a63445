//! Refuses settings that make a valid run, but hardly the one that was meant.
//!
//! Only what the user gives now is judged. What a stored run was made with stays as it is.

use crate::Result;
use crate::config::entry::{Entry, Origin};
use crate::config::layer::Layer;
use crate::config::{Config, Key};
use crate::formula::{takes_e_for_a_factor, uses};

const OF_THE_SITES: [Key; 7] = [
    Key::Potential,
    Key::Phi,
    Key::Psi,
    Key::Value,
    Key::Velocity,
    Key::Damping,
    Key::Measure,
];

pub fn refuse_mistakes(layer: &Layer, config: &Config) -> Result<()> {
    let is_free = |name: &str| {
        config.problem.equation.field_named(name).is_none()
            && config
                .constants
                .iter()
                .all(|constant| constant.name != name)
            && config.measures.iter().all(|measure| measure.name != name)
    };
    let is_new = |entry: &Entry| entry.origin != Origin::Stored;
    let has_no_expansion = !config.problem.expands()
        && config.problem.background.origin().scale_factor == 1.0
        && !layer.entry(Key::Hubble).is_some_and(is_new);

    for (entry, text) in layer.formulas().filter(|(entry, _)| is_new(entry)) {
        let takes = |name: &str| is_free(name) && uses(text, name);
        if is_free("E") && takes_e_for_a_factor(text) {
            return Err(entry.error(
                "E would be Euler's number. If that is meant, write exp(1). Otherwise give its value with --set E=...",
            ));
        }
        if OF_THE_SITES.contains(&entry.key) {
            refuse_idle_coordinates(entry, config, takes)?;
        }
        let of_the_background = [("a", 1), ("H", 0), ("R", 0)];
        if let Some((name, value)) = of_the_background.into_iter().find(|(name, _)| takes(name))
            && [Key::Potential, Key::Damping, Key::GaugeCoupling].contains(&entry.key)
            && has_no_expansion
        {
            return Err(entry.error(format!(
                "`{name}` belongs to the expansion, and with none it is {value}. If it is a field, name it with --fields, and if a constant, give --set {name}=... Otherwise give --hubble, which may be 0"
            )));
        }
    }

    let is_coupled = !config.problem.equation.couplings.is_empty();
    if let Some(entry) = layer.members(Key::Xi).find(|entry| is_new(entry))
        && is_coupled
        && has_no_expansion
    {
        return Err(entry.error(
            "has no effect where nothing expands, since R is 0. Give --hubble, which may be 0, or --expansion friedmann",
        ));
    }
    let is_prescribed = config.problem.expands() && config.problem.background.friedmann().is_none();
    if config.problem.waves.is_some() && is_prescribed && !layer.has(Key::PlanckMass) {
        return Err(layer.error(
            Key::GravitationalWaves,
            "their share of the critical density 3 M^2 H^2 goes as 1/M^4, and a prescribed expansion does not fix M. Give --planck-mass, the reduced one in the units of the fields",
        ));
    }
    Ok(())
}

fn refuse_idle_coordinates(
    entry: &Entry,
    config: &Config,
    takes: impl Fn(&str) -> bool,
) -> Result<()> {
    let axes = ["x", "y", "z"]
        .into_iter()
        .zip(config.problem.lattice.sites);
    for (name, _) in axes.filter(|&(_, sites)| sites == 1) {
        if takes(name) || takes(&name.to_uppercase()) {
            return Err(entry.error(format!(
                "{name} has one site on the grid of {}, so it would be 0 everywhere. Give --grid several sites along {name}, as in 64x64 or 64^3, or leave {name} out of the formula",
                config.value_text(Key::Grid)
            )));
        }
    }
    Ok(())
}

/// Where `layer` changes the settings of a config or a run, a flag for a constant that nothing uses is
/// a misspelling, or comes too late. Only the keys that `count` can use one.
pub fn refuse_idle_constants(
    layer: &Layer,
    count: fn(Key) -> bool,
    is_known: impl Fn(&Entry) -> bool,
) -> Result<()> {
    let mut unused = super::constants::unused(layer, count);
    match unused.find(|entry| entry.origin == Origin::Flag && !is_known(entry)) {
        Some(entry) => Err(entry.error(
            "has no effect: no formula of this run uses it. Check its spelling, or give the flag that it was meant to change",
        )),
        None => Ok(()),
    }
}
