//! The settings in which a branch records its start.

use super::initial::Inputs;
use super::problem::countable;
use crate::Result;
use crate::config::entry;
use crate::config::layer::Layer;
use crate::config::parse::{self, Parsed};
use crate::config::{Key, Lineage};
use crate::model::Problem;
use crate::model::background::Origin;

const MISSING: &str = "a branch must record it";

/// For a branch, also moves the start of `problem`.
pub fn lineage(layer: &Layer, inputs: Inputs, problem: &mut Problem) -> Result<Option<Lineage>> {
    let Some(entry) = Key::OF_A_BRANCH.iter().find_map(|&key| layer.entry(key)) else {
        return Ok(None);
    };
    if inputs == Inputs::Read || matches!(entry.origin, entry::Origin::Line(Some(_), _)) {
        return Err(entry.error(
            "this is the config of a branch, which starts from a state of another run. `kgds-gpu branch PARENT --config FILE` repeats it",
        ));
    }
    let missing = |key| layer.error(key, MISSING);
    let text = |key| (layer.given(key, |text| Ok(text.to_owned()))?).ok_or_else(|| missing(key));
    let origin = recorded_origin(layer)?;
    problem.background = problem.background.joined(origin, origin.step);
    let first_step = layer.given(Key::From, |text| {
        let step = problem.step_at(parse::number(text)?);
        step.ok_or_else(|| "it is not a whole number of steps after the origin".into())
    })?;
    let first_step = first_step.ok_or_else(|| missing(Key::From))?;
    problem.background = problem.background.joined(origin, first_step);
    let parent_sites = layer.given(Key::ParentGrid, |text| countable(parse::grid(text)?))?;
    Ok(Some(Lineage {
        parent: text(Key::Parent)?,
        parent_sites: parent_sites.ok_or_else(|| missing(Key::ParentGrid))?,
    }))
}

pub fn recorded_origin(layer: &Layer) -> Result<Origin> {
    let recorded = layer.entry(Key::Origin);
    let recorded = recorded.ok_or_else(|| layer.error(Key::Origin, MISSING))?;
    origin(&recorded.items).map_err(|why| recorded.error(why))
}

fn origin(items: &[String]) -> Parsed<Origin> {
    let [step, t, scale_factor, cosmic_time] = items else {
        return Err("expected a step with its time, scale factor and cosmic time".into());
    };
    Ok(Origin {
        step: parse::whole(step, 0..=u64::MAX >> 1)?,
        t: parse::number(t)?,
        scale_factor: parse::positive(scale_factor)?,
        cosmic_time: parse::number(cosmic_time)?,
    })
}
