//! The settings of a branch: those of an earlier run, with changes, from one of its states on.

use std::path::Path;

use super::entry::{self, Entry};
use super::keys::Kind;
use super::layer::Layer;
use super::resolve::{self, Inputs};
use super::{Config, Key, Stepping};
use crate::model::background::Origin;
use crate::model::{Lattice, Problem};
use crate::text::rounded;
use crate::{Error, Result};

/// The state that a branch starts from.
pub struct Fork<'a> {
    pub path: &'a Path,
    pub parent: &'a Config,
    pub moment: Origin,
    /// H at that moment.
    pub hubble: f64,
    /// Whether the parent has gravitational waves by then, which the state does not hold.
    pub lacks_waves: bool,
}

/// The parent's config with `changes` on top, and the notices that the user should see.
pub fn config(fork: &Fork, mut changes: Layer) -> Result<(Config, Vec<String>)> {
    let Fork { parent, moment, .. } = fork;
    let mut stored = parent.layer()?;
    refuse_initial_data(fork, &stored, &mut changes)?;
    let sets_hubble = sets_hubble(&changes, parent);
    if changes.has(Key::Origin) {
        // A branch's own config is whole, so what it leaves out is off whatever the parent had.
        stored.keep(Key::is_initial_data);
    }
    let old = &parent.problem;
    if !old.expands() && old.waves.is_some_and(|waves| waves.planck_mass == 1.0) {
        // That is the default, which only suits a box that does not expand.
        stored.remove(Key::PlanckMass);
    }
    // These follow from the file and the state that were chosen.
    for key in Key::OF_A_BRANCH {
        stored.remove(key);
        changes.remove(key);
    }
    let has_end = changes.has(Key::TEnd);
    let mut layer = stored.under(&changes);

    refuse_other_fields(&layer, &parent.problem)?;
    if !layer.has(Key::Hubble) {
        layer.insert(Entry::stored(Key::Hubble, vec![exact(fork.hubble)]));
    }
    let mut problem = resolve::problem_of(&layer)?;
    if !changes.has(Key::Length) {
        lengthen_new_axes(&old.lattice, &mut problem.lattice);
        let lengths = problem.lattice.lengths.map(exact);
        layer.insert(Entry::stored(Key::Length, lengths.to_vec()));
    }
    refuse_another_box(&layer, &parent.problem, &problem)?;
    refuse_breaking_gauss(&layer, &parent.problem, &problem)?;
    if fork.lacks_waves && problem.waves.is_some() && !changes.has(Key::GravitationalWaves) {
        return Err(Error::input(format!(
            "--from {}: a snapshot does not hold the gravitational waves of {}. Leave --from out to go on with them from its latest state, or add --gravitational-waves to start them again from zero, or --gravitational-waves=false",
            rounded(moment.t),
            fork.path.display()
        )));
    }
    if let Some((old, new)) = parent.problem.waves.zip(problem.waves)
        && old.source != new.source
        && !fork.lacks_waves
        && moment.t > 0.0
    {
        let why = "the two sources keep the waves at different places on the lattice, so the parent's cannot go on with this one. Leave this out, or start them again from zero with --from TIME --gravitational-waves";
        return Err(layer.error(Key::GwSource, why));
    }
    let (old, new) = (&parent.problem.background, &problem.background);
    if new.clock != old.clock {
        let why = "a branch keeps its parent's clock, since their times would not line up. Leave this out";
        return Err(layer.error(Key::Clock, why));
    }
    let is_restarted = sets_hubble && new.initial_hubble() != fork.hubble;
    let keeps_law = new.has_law_of(old) && !is_restarted;
    let origin = match resolve::stepping_of(&layer)? {
        Stepping::Automatic { .. } => *moment,
        _ => problem.origin_after(&parent.problem, *moment, keeps_law),
    };
    // The parent's own H belongs to the parent's origin.
    if origin != old.origin()
        && old.friedmann().is_none()
        && new.initial_hubble() == old.initial_hubble()
        && !sets_hubble
    {
        layer.insert(Entry::stored(Key::Hubble, vec![exact(fork.hubble)]));
    }
    let path = fork
        .path
        .canonicalize()
        .unwrap_or_else(|_| fork.path.to_owned());
    let name = path.to_string_lossy();
    let reals = [origin.t, origin.scale_factor, origin.cosmic_time].map(exact);
    let origin = [&[origin.step.to_string()][..], &reals].concat();
    for (key, items) in [
        (Key::Parent, vec![name.replace('\u{fffd}', "?")]),
        (Key::ParentGrid, vec![parent.value_text(Key::Grid)]),
        (Key::From, vec![exact(moment.t)]),
        (Key::Origin, origin),
    ] {
        layer.insert(Entry::stored(key, items));
    }

    let (config, mut notices) = resolve::config(&layer, Inputs::Trust)?;
    config.refuse_overwriting([fork.path.to_owned()])?;
    resolve::refuse_mistakes(&layer, &config)?;
    // A branch has no initial data for a constant to change.
    let is_unchanged =
        |entry: &Entry| config.value(entry.setting()) == parent.value(entry.setting());
    resolve::refuse_idle_constants(&layer, |key| !key.is_initial_data(), is_unchanged)?;
    if !has_end && config.schedule.end == config.schedule.start {
        notices.push(format!(
            "{} ends at t = {}, where the branch starts, so it takes no step. Give a later --t-end",
            fork.path.display(),
            rounded(moment.t)
        ));
    }
    Ok((config, notices))
}

/// Whether `changes` give the H at the start of the branch. A config may instead repeat the parent's
/// first H, unless it counts from an origin of its own.
fn sets_hubble(changes: &Layer, parent: &Config) -> bool {
    let has_own_origin = resolve::recorded_origin(changes)
        .is_ok_and(|origin| origin != parent.problem.background.origin());
    (changes.entry(Key::Hubble))
        .is_some_and(|entry| entry.origin == entry::Origin::Flag || has_own_origin)
}

/// An axis that gains its first sites is as long as x, as it is when `--length` has one number.
fn lengthen_new_axes(parent: &Lattice, lattice: &mut Lattice) {
    for axis in 1..3 {
        if parent.sites[axis] == 1 && parent.lengths[axis] == 1.0 && lattice.sites[axis] > 1 {
            lattice.lengths[axis] = parent.lengths[0];
        }
    }
}

fn exact(number: f64) -> String {
    format!("{number:?}")
}

/// A config file may repeat the parent's initial data, as the parent's own and a branch's do.
fn refuse_initial_data(fork: &Fork, stored: &Layer, changes: &mut Layer) -> Result<()> {
    let given = changes
        .entries()
        .filter(|entry| entry.key.is_initial_data());
    for entry in given.cloned().collect::<Vec<_>>() {
        let mut alone = Layer::default();
        alone.insert(entry.clone());
        let repeats = entry.origin != entry::Origin::Flag
            && resolve::config(&stored.clone().under(&alone), Inputs::Trust).is_ok_and(
                |(config, _)| match entry.key.kind() {
                    Kind::Table => config.initial == fork.parent.initial,
                    _ => config.value(entry.key) == fork.parent.value(entry.key),
                },
            );
        if !repeats && !names_same_file(changes, entry.key, fork.parent) {
            return Err(entry.error(format!(
                "a branch takes its fields from {}, so it has no initial data. Leave this out, or start a new run",
                fork.path.display()
            )));
        }
    }
    changes.keep(|key| !key.is_initial_data());
    Ok(())
}

/// Whether a config file gives, for `key`, a relative path to one of the parent's inputs.
fn names_same_file(changes: &Layer, key: Key, parent: &Config) -> bool {
    let in_file = |entry: &Entry| entry.origin != entry::Origin::Flag;
    let path = changes.path(key).ok().flatten();
    let path = path.and_then(|path| path.canonicalize().ok());
    changes.entry(key).is_some_and(in_file)
        && path.is_some_and(|path| path == Path::new(&parent.value_text(key)))
}

fn refuse_other_fields(layer: &Layer, parent: &Problem) -> Result<()> {
    if resolve::field_names(layer)? == parent.equation.names {
        return Ok(());
    }
    let why = format!(
        "a branch keeps its parent's fields, {}. Leave this out, or start a new run",
        parent.equation.field_names().join(",")
    );
    Err(layer.error(Key::Fields, why))
}

fn refuse_breaking_gauss(layer: &Layer, parent: &Problem, problem: &Problem) -> Result<()> {
    let [old, new] = [parent, problem].map(|problem| problem.equation.gauge.as_ref());
    let (key, why) = match old.zip(new) {
        _ if old.map(|old| &old.charged) != new.map(|new| &new.charged) => (
            Key::Charged,
            "a branch keeps its parent's charges, for which Gauss's law holds. Start a new run",
        ),
        Some(_) if parent.lattice != problem.lattice => (
            Key::Grid,
            "interpolating a gauge field would break Gauss's law. Keep the parent's grid and box",
        ),
        Some((old, new)) if (old.unit() == 0.0) != (new.unit() == 0.0) => (
            Key::GaugeCoupling,
            "a branch keeps eA and E/e, and so cannot turn the coupling on or off. Start a new run",
        ),
        _ => return Ok(()),
    };
    Err(layer.error(key, why))
}

/// The fields do not vary along an axis of one site, so its length is free.
fn refuse_another_box(layer: &Layer, parent: &Problem, problem: &Problem) -> Result<()> {
    let (old, new) = (&parent.lattice, &problem.lattice);
    if !new.has_the_shape_of(old) {
        let key = if old.radial == new.radial {
            Key::Boundary
        } else {
            Key::Radial
        };
        let why = "a branch keeps its parent's walls and any radius, since the sites would move. It may change a wall's kind. Start a new run";
        return Err(layer.error(key, why));
    } else if old.has_walls() && old.sites != new.sites {
        let why = "a branch interpolates by a Fourier transform, which needs a periodic box. Keep the parent's grid";
        return Err(layer.error(Key::Grid, why));
    }
    if (old.active_axes()).all(|axis| old.lengths[axis] == new.lengths[axis]) {
        return Ok(());
    }
    let why = format!(
        "a branch keeps its parent's box, {}, since another would stretch every wave. --grid changes the resolution",
        old.lengths.map(|length| length.to_string()).join("x")
    );
    Err(layer.error(Key::Length, why))
}
