//! What runs are called in a picture.

use std::cmp::Ordering;
use std::collections::HashSet;

use super::Source;
use super::chart::{Label, Pen};
use crate::config::{Key, Setting, Shown};
use crate::model::Form;
use crate::text::rounded_to;
use crate::{Error, Result};

const MOST_SETTINGS_IN_A_NAME: usize = 3;

/// Fewer values of a parameter are told apart more easily by unrelated colours.
const FEWEST_ORDERED: usize = 5;

/// The form as the paper numbers it.
pub fn form_name(form: Form) -> &'static str {
    match form {
        Form::One => "I",
        Form::Two => "II",
        Form::Three => "III",
        Form::ThreeCorrected => "IIIc",
    }
}

/// Names each run by its label, or else by the settings that set it apart, or else by its file.
pub fn name_runs(sources: &mut [Source], labels: &[String]) -> Result<()> {
    match labels.len() {
        0 => name_by_settings(sources),
        count if count == sources.len() => rename(sources, labels.iter().map(Label::plain)),
        count => {
            return Err(Error::input(format!(
                "the number of labels ({count}) is not the number of files ({}); give --label once for each file, or not at all",
                sources.len()
            )));
        }
    }
    Ok(())
}

pub fn name_by_settings(sources: &mut [Source]) {
    match sources {
        [alone] => alone.name = Label::default(),
        _ => rename(sources, telling_names(sources, None)),
    }
}

/// The same, for runs that each stand for a line along `parameter`.
pub fn name_apart_from(sources: &mut [Source], parameter: &Setting) {
    match sources {
        [alone] => alone.name = Label::default(),
        _ => rename(sources, telling_names(sources, Some(parameter))),
    }
}

/// Gives each run the numbers that set it apart, other than the one that is `drawn` across, and its
/// pen. The colours are ordered if one of those numbers tells many runs apart.
pub fn tell_apart(sources: &mut [Source], drawn: Option<&Setting>) {
    let mut numbers = differing(sources, &numeric_parameters(sources));
    numbers.retain(|one| can_name(one.key) && Some(one) != drawn);
    let of_all = |one: &Setting| {
        Vec::from_iter(
            sources
                .iter()
                .map(|source| value_of(source, one).unwrap_or(f64::NAN)),
        )
    };
    let values: Vec<_> = numbers.iter().map(of_all).collect();
    let is_telling = |values: &&Vec<f64>| {
        values.len() >= FEWEST_ORDERED
            && values
                .iter()
                .map(|value| value.to_bits())
                .collect::<HashSet<_>>()
                .len()
                == values.len()
    };
    let telling = values.iter().find(is_telling);
    for (index, source) in sources.iter_mut().enumerate() {
        let name = |one: &Setting| one.member.clone().unwrap_or_else(|| one.identifier());
        source.parameters = numbers
            .iter()
            .map(name)
            .zip(values.iter().map(|all| all[index]))
            .collect();
        source.pen = match telling {
            Some(all) => Pen::ordered(
                all.iter().filter(|&&other| other < all[index]).count(),
                all.len(),
            ),
            None => Pen::distinct(index),
        };
    }
}

/// Whether runs that differ in it are told apart.
pub fn can_name(key: Key) -> bool {
    key.shown() != Shown::Never
}

fn keys_shown(is_wanted: fn(Shown) -> bool) -> impl Iterator<Item = Key> {
    Key::of_a_run().filter(move |key| is_wanted(key.shown()))
}

fn headline() -> impl Iterator<Item = Key> {
    keys_shown(|shown| matches!(shown, Shown::Headline(_)))
}

pub fn differing(sources: &[Source], settings: &[Setting]) -> Vec<Setting> {
    let differs = |one: &&Setting| varies(sources, *one) && one.key != Key::Seed;
    settings.iter().filter(differs).cloned().collect()
}

/// A grid or a box counts by its first side.
pub fn value_of(run: &Source, parameter: &Setting) -> Option<f64> {
    let config = run.file.config();
    let first_side = || config.value_text(parameter).split('x').next()?.parse().ok();
    config.number(parameter).or_else(first_side)
}

/// The parameters that are a number in each of the `runs`.
pub fn numeric_parameters(runs: &[Source]) -> Vec<Setting> {
    let mut all = Setting::all(runs.iter().map(|run| run.file.config()));
    all.retain(|one| one.key.is_parameter() && runs.iter().all(|run| value_of(run, one).is_some()));
    all
}

pub fn symbol(setting: &Setting) -> Label {
    match setting.key.shown() {
        Shown::Headline(symbol) => Label::math(symbol),
        _ => Label::plain(setting.member.as_deref().unwrap_or(setting.key.name())),
    }
}

fn rename(sources: &mut [Source], names: impl IntoIterator<Item = Label>) {
    for (source, name) in sources.iter_mut().zip(names) {
        source.name = name;
    }
}

fn telling_names(sources: &[Source], apart_from: Option<&Setting>) -> Vec<Label> {
    let keys = headline().chain(keys_shown(|shown| {
        matches!(shown, Shown::Caption | Shown::ByValue)
    }));
    let mut keys: Vec<_> = keys.flat_map(|key| settings_of(sources, key)).collect();
    let are_means = sources.iter().any(|source| !source.other_seeds.is_empty());
    keys.retain(|key| varies(sources, key) && !(are_means && key.key == Key::Seed));
    keys.retain(|key| Some(key) != apart_from);
    if keys.len() > MOST_SETTINGS_IN_A_NAME
        || keys_shown(|shown| shown == Shown::ByFile).any(|key| varies(sources, key))
    {
        keys.clear();
    }
    let by_settings = |source: &Source| Label::list(keys.iter().map(|key| setting(source, key)));
    let by_file = |source: &Source| Label::plain(source.file_name());
    let by_path = |source: &Source| Label::plain(source.path.to_string_lossy());
    let distinct = |name: &dyn Fn(&Source) -> Label| {
        let names: Vec<_> = sources.iter().map(name).collect();
        (names
            .iter()
            .map(|name| format!("{name:?}"))
            .collect::<HashSet<_>>()
            .len()
            == names.len())
        .then_some(names)
    };
    distinct(&by_settings)
        .or_else(|| distinct(&by_file))
        .unwrap_or_else(|| sources.iter().map(by_path).collect())
}

/// Puts the runs of a folder in the order of the settings that differ, numbers by their size.
pub fn sort_by_settings(sources: &mut [Source]) {
    let mut keys = Setting::all(sources.iter().map(|source| source.file.config()));
    keys.retain(|key| key.key.is_parameter() && varies(sources, key));
    let order = |a: &str, b: &str| {
        let numbers = |text: &str| {
            text.split('x')
                .map(str::parse)
                .collect::<std::result::Result<Vec<f64>, _>>()
                .ok()
        };
        match (numbers(a), numbers(b)) {
            (Some(a), Some(b)) => (a
                .iter()
                .zip(&b)
                .map(|(a, b)| a.total_cmp(b))
                .find(|order| order.is_ne()))
            .unwrap_or(a.len().cmp(&b.len())),
            (None, None) => a.cmp(b),
            (a, b) => a.is_some().cmp(&b.is_some()),
        }
    };
    let first = sources.first().map_or(0, |source| source.index);
    sources.sort_by(|a, b| {
        let by = |key: &Setting| {
            order(
                &a.file.config().value_text(key),
                &b.file.config().value_text(key),
            )
        };
        keys.iter()
            .map(by)
            .find(|order| order.is_ne())
            .unwrap_or(Ordering::Equal)
    });
    for (source, index) in sources.iter_mut().zip(first..) {
        source.index = index;
    }
}

/// The main settings that all the runs have in common, in two lines.
pub fn shared_settings(sources: &[Source]) -> [Label; 2] {
    [
        shared(sources, headline()),
        shared(sources, keys_shown(|shown| shown == Shown::Caption)),
    ]
}

/// The formula that all the runs have, with the constants that they share.
pub fn shared_potential(sources: &[Source]) -> Option<Label> {
    let formula = shared(sources, [Key::Potential]);
    (!formula.is_empty()).then(|| Label::list([formula, shared(sources, [Key::Set])]))
}

fn shared(sources: &[Source], keys: impl IntoIterator<Item = Key>) -> Label {
    let is_shared =
        |key: &Setting| !varies(sources, key) && sources[0].file.config().is_notable(key);
    let settings = keys.into_iter().flat_map(|key| settings_of(sources, key));
    Label::list(
        settings
            .filter(is_shared)
            .map(|key| setting(&sources[0], &key)),
    )
}

/// The key itself, or each name in its table.
fn settings_of(sources: &[Source], key: Key) -> impl Iterator<Item = Setting> {
    let all = Setting::all(sources.iter().map(|source| source.file.config()));
    all.into_iter().filter(move |setting| setting.key == key)
}

fn varies(sources: &[Source], key: impl Into<Setting>) -> bool {
    let key = &key.into();
    let value = |source: &Source| source.file.config().value(key);
    (sources.iter()).any(|source| value(source) != value(&sources[0]))
}

fn setting(source: &Source, setting: &Setting) -> Label {
    let (config, key) = (source.file.config(), setting.key);
    let text = config.value_text(setting);
    let symbol = match key.shown() {
        Shown::Headline(symbol) => symbol,
        _ => key.name(),
    };
    let symbol = setting.member.as_deref().unwrap_or(symbol);
    match (key, text.parse()) {
        (Key::Potential, _) => Label::math("*V* = ").then(Label::plain(config.rounded_text(key))),
        // The name is the user's, and no markup.
        (Key::Xi, Ok(number)) => Label::math("*ξ*")
            .then(Label::plain(format!("({symbol})")))
            .then(Label::equation("", number)),
        (Key::Set, Ok(number)) => Label::plain(symbol).then(Label::equation("", number)),
        (Key::Form, _) => Label::plain(format!(
            "{symbol} {}",
            form_name(config.problem.equation.form)
        )),
        (Key::Grid, _) => Label::plain(format!("{} {symbol}", text.replace('x', "×"))),
        (Key::Length, _) => {
            let sides = config
                .problem
                .lattice
                .lengths
                .map(|side| Label::number(&rounded_to(side, 6)));
            let [x, y, z] = sides;
            let by = || Label::plain("×");
            Label::plain("box ")
                .then(x)
                .then(by())
                .then(y)
                .then(by())
                .then(z)
        }
        (Key::EquationOfState, Ok(number)) => Label::equation("*w*", number),
        (Key::Expansion | Key::Clock | Key::Stepper, Err(_)) => {
            Label::plain(format!("{text} {symbol}"))
        }
        _ if text.is_empty() => Label::plain(format!("no {symbol}")),
        (Key::Seed, _) | (_, Err(_)) => Label::plain(format!("{symbol} = {text}")),
        (_, Ok(number)) => Label::equation(symbol, number),
    }
}
