//! Makes the config of a file of formats 1 to 3 say in full what its run was made with.

use super::Key;
use super::entry::Entry;
use super::layer::Layer;
use super::resolve;
use crate::Result;
use crate::model::changing::ABSORPTION;
use crate::table::{Function, UNLIMITED_MARK};

/// A config of format 4 is left as it is.
pub fn completed(mut layer: Layer) -> Result<Layer> {
    // Every later config has this key.
    if layer.written(Key::Boundary).is_some() {
        return Ok(layer);
    }
    let mut left_out = vec![
        (Key::Boundary, "periodic"),
        (Key::Stepper, "implicit"),
        (Key::AllowUnresolved, "true"),
    ];
    if layer.switch(Key::GravitationalWaves)? {
        left_out.push((Key::GwSource, "forward"));
    }
    for (key, value) in left_out {
        if !layer.has(key) {
            layer.insert(Entry::stored(key, vec![value.to_owned()]));
        }
    }
    keep_overshooting_splines(&mut layer)?;
    if layer.has(Key::Absorb) {
        keep_absorption(&mut layer)?;
    }
    Ok(layer)
}

fn keep_overshooting_splines(layer: &mut Layer) -> Result<()> {
    for entry in layer.members(Key::Table).cloned().collect::<Vec<_>>() {
        let limited = entry.text()?;
        let unlimited = limited.clone() + UNLIMITED_MARK;
        let spline = |text| Some(Function::parse(entry.name(), text).ok()?.0.spline);
        if spline(&limited) != spline(&unlimited) {
            layer.insert(entry.with(&unlimited));
        }
    }
    Ok(())
}

/// The friction of an absorbing layer lacked its factor 1/a, so in an expanding box it becomes a damping.
fn keep_absorption(layer: &mut Layer) -> Result<()> {
    let problem = resolve::problem_of(layer)?;
    let is_scaled = resolve::recorded_origin(layer).is_ok_and(|origin| origin.scale_factor != 1.0);
    let damping = problem.equation.damping.as_ref();
    let width = damping.and_then(|damping| damping.width);
    let Some(width) = width.filter(|_| problem.expands() || is_scaled) else {
        return Ok(());
    };
    let strength = ABSORPTION / width.powi(3);
    let along = |axis: usize| {
        let x = ["x", "y", "z"][axis];
        format!("{strength:?}*max(abs({x} - L{x}/2) + {width:?} - L{x}/2, 0)^2")
    };
    let mut friction = Vec::from_iter(problem.lattice.active_axes().map(along)).join(" + ");
    if let Some(text) = damping.and_then(|damping| damping.text.as_ref()) {
        let text = text.trim_end_matches(';');
        let (definitions, value) = text.split_at(text.rfind(';').map_or(0, |at| at + 1));
        friction = format!("{definitions}({value}) + {friction}");
    }
    layer.remove(Key::Absorb);
    layer.insert(Entry::stored(Key::Damping, vec![friction]));
    Ok(())
}
