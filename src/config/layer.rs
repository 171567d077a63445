//! The settings of one source as text, and how flags are laid over a file's.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::{Path, PathBuf};

use super::entry::{Entry, Origin};
use super::keys::{Key, Kind, RIVALS, Setting};
use super::parse::{self, Parsed};
use crate::formula::Scope;
use crate::model::potential::Spline;
use crate::{Error, Result, formula};

/// A pipe or standard input has no folder of its own.
fn is_stream(file: &Path) -> bool {
    !file.is_file() || file == Path::new("/dev/stdin") || file.starts_with("/dev/fd")
}

#[derive(Debug, Clone, Default)]
pub struct Layer {
    entries: BTreeMap<Setting, Entry>,
    /// The values of `--set` and `--table`, once they are known.
    constants: Vec<(String, f64)>,
    tables: Vec<(String, Spline)>,
}

impl Layer {
    /// The same settings, as those that a run hands on.
    pub fn stored(mut self) -> Self {
        (self.entries.values_mut()).for_each(|entry| entry.origin = Origin::Stored);
        self
    }

    /// The same settings, whose numbers may be formulas in `constants`.
    pub fn knowing(&self, constants: Vec<(String, f64)>, tables: Vec<(String, Spline)>) -> Self {
        let entries = self.entries.clone();
        Self {
            entries,
            constants,
            tables,
        }
    }

    pub fn scope<'a>(&'a self, fields: &'a [&'a str]) -> Scope<'a> {
        Scope {
            constants: &self.constants,
            fields,
            tables: &self.tables,
            is_radial: self.has(Key::Radial),
        }
    }

    pub fn constants(&self) -> &[(String, f64)] {
        &self.constants
    }

    /// Makes a setting, in place of any earlier one.
    pub fn insert(&mut self, entry: Entry) {
        self.entries.insert(entry.setting(), entry);
    }

    /// Makes a setting, unless there is an earlier one.
    pub fn add(&mut self, entry: Entry) -> Result<()> {
        if let Some(earlier) = self.entries.get(&entry.setting()) {
            return Err(entry.error(format!("already set by {}", earlier.located())));
        }
        self.insert(entry);
        Ok(())
    }

    /// A copy in which `entry` has the single `value`.
    pub fn with(&self, entry: &Entry, value: &str) -> Self {
        let mut layer = self.clone();
        layer.insert(entry.with(value));
        layer
    }

    pub fn keep(&mut self, is_kept: impl Fn(Key) -> bool) {
        self.entries.retain(|setting, _| is_kept(setting.key));
    }

    pub fn remove(&mut self, key: Key) {
        self.keep(|other| other != key);
    }

    /// Of a table, the first.
    pub fn entry(&self, key: Key) -> Option<&Entry> {
        self.members(key).next()
    }

    pub fn members(&self, key: Key) -> impl Iterator<Item = &Entry> {
        let of_key = self.entries.values().filter(move |entry| entry.key == key);
        of_key.filter(|entry| !self.is_blank(entry))
    }

    /// Those that set something.
    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.entries.values().filter(|entry| !self.is_blank(entry))
    }

    /// As [`Self::entry`], even if it is blank.
    pub fn written(&self, key: Key) -> Option<&Entry> {
        self.entries.values().find(|entry| entry.key == key)
    }

    /// A field or a constant of the user's own hides the word.
    fn is_blank(&self, entry: &Entry) -> bool {
        let (Some(word), [text]) = (entry.key.declaration().blank, &entry.items[..]) else {
            return false;
        };
        let names_it = |other: &Entry| match (other.key, &other.items[..]) {
            (Key::Potential, [text]) => text.trim() != word && formula::mentions(text, word),
            (key, _) => key == Key::Set && other.name() == word,
        };
        parse::is_one_of(text, &[word]) && !self.entries.values().any(names_it)
    }

    /// Refuses `none` for a setting that applies, where it may be meant as 0 and the default is not.
    pub fn refuse_blank(&self, key: Key) -> Result<()> {
        match self
            .written(key)
            .filter(|entry| entry.origin != Origin::Stored && !self.has(key))
        {
            Some(entry) => Err(entry.error("this run needs a number here. Write 0 for none")),
            None => Ok(()),
        }
    }

    pub fn has(&self, key: Key) -> bool {
        self.entry(key).is_some()
    }

    /// This layer with `flags` on top, name by name in a table. A flag also removes what would
    /// contradict it.
    pub fn under(mut self, flags: &Self) -> Self {
        let rivals = RIVALS.into_iter().flat_map(|(a, b)| [(a, b), (b, a)]);
        let implied = [
            (Key::Initial, Key::Grid),
            (Key::Initial, Key::InitialMomentum),
            (Key::Phi, Key::InitialMomentum),
            (Key::Psi, Key::InitialMomentum),
            (Key::Value, Key::InitialMomentum),
            (Key::Velocity, Key::InitialMomentum),
            (Key::Amplitude, Key::InitialMomentum),
            (Key::NoiseTable, Key::Noise),
            (Key::NoiseSpectrum, Key::Noise),
            (Key::Temperature, Key::Noise),
        ];
        for (flag, displaced) in rivals.chain(implied) {
            if flags.has(flag) {
                self.remove(displaced);
            }
        }
        // A choice of device replaces that of an earlier run as a whole.
        let device = [Key::Backend, Key::Adapter];
        if device.iter().any(|&key| flags.written(key).is_some()) {
            (self.entries)
                .retain(|_, entry| entry.origin != Origin::Stored || !device.contains(&entry.key));
        }
        self.entries.extend(flags.entries.clone());
        self
    }

    /// Each text that may be a formula, with its entry.
    pub fn formulas(&self) -> impl Iterator<Item = (&Entry, &str)> {
        let entries = self.entries().filter(|entry| {
            let is_a_name = [
                Key::Parent,
                Key::Adapter,
                Key::Table,
                Key::Boundary,
                Key::Charged,
            ]
            .contains(&entry.key);
            entry.key.kind() != Kind::Path && !is_a_name
        });
        entries.flat_map(|entry| entry.items.iter().map(move |text| (entry, text.as_str())))
    }

    /// For what a user gives now. A stored formula keeps the reading that its run was made with.
    pub fn refuse_ambiguous(&self) -> Result<()> {
        // Between the sizes of axes, × is no product.
        let mut formulas = (self.formulas()).filter(|(entry, _)| entry.key != Key::Grid);
        formulas.try_for_each(|(entry, text)| {
            formula::check_unambiguous(text).map_err(|why| entry.error(why))
        })
    }

    pub fn refuse_rivals(&self) -> Result<()> {
        let both = |&(a, b): &(Key, Key)| self.entry(a).zip(self.entry(b));
        match RIVALS.iter().find_map(both) {
            Some((a, b)) => Err(Error::input(format!(
                "{} and {} set the same thing. Give only one of them",
                a.located(),
                b.located()
            ))),
            None => Ok(()),
        }
    }

    /// Refuses `keys`, which have no effect given the value of `decider`. They are passed over
    /// when they come from the file and it is a flag that made them idle, or come from a run.
    pub fn refuse_idle(&self, keys: &[Key], decider: Key, why: &str) -> Result<()> {
        let is_flag = |entry: &Entry| entry.origin == Origin::Flag;
        let overruled = self.written(decider).is_some_and(is_flag);
        let mut given = keys.iter().filter_map(|&key| self.entry(key));
        let is_meant = |entry: &Entry| is_flag(entry) || !overruled;
        match given.find(|entry| entry.origin != Origin::Stored && is_meant(entry)) {
            Some(entry) => Err(entry.error(format!("has no effect {why}"))),
            None => Ok(()),
        }
    }

    /// An error about the value of `key`, whether the user gave it or not.
    pub fn error(&self, key: Key, why: impl Display) -> Error {
        match (self.entry(key), key.declaration().default) {
            (Some(entry), _) => entry.error(why),
            (None, Some(value)) => {
                Error::input(format!("--{} {value} (the default): {why}", key.name()))
            }
            (None, None) => Error::input(format!("--{}: {why}", key.name())),
        }
    }

    /// The value that the user gave, if any.
    pub fn given<T>(&self, key: Key, parse: impl Fn(&str) -> Parsed<T>) -> Result<Option<T>> {
        let parsed = |entry: &Entry| {
            let text = entry.text()?;
            let with_constants = |why| match formula::substituted(&text, &self.constants) {
                numbers if numbers != text && key.kind() != Kind::Path => parse(&numbers),
                _ => Err(why),
            };
            parse(&text)
                .or_else(with_constants)
                .map_err(|why| entry.error(why))
        };
        self.entry(key).map(parsed).transpose()
    }

    /// The value of a key that has a default.
    pub fn value<T>(&self, key: Key, parse: impl Fn(&str) -> Parsed<T>) -> Result<T> {
        match self.given(key, &parse)? {
            Some(value) => Ok(value),
            None => parse(key.declaration().default.unwrap_or_default())
                .map_err(|why| self.error(key, why)),
        }
    }

    /// As [`Self::value`], where any of `words` stands for no value.
    pub fn unless<T>(
        &self,
        key: Key,
        words: &[&str],
        parse: impl Fn(&str) -> Parsed<T>,
    ) -> Result<Option<T>> {
        self.value(key, |text| {
            if parse::is_one_of(text, words) {
                Ok(None)
            } else {
                parse(text).map(Some)
            }
        })
    }

    pub fn is_zero(&self, key: Key) -> bool {
        matches!(self.given(key, parse::number), Ok(Some(0.0)))
    }

    /// The value of a key that 0 turns off.
    pub fn unless_zero(&self, key: Key, parse: fn(&str) -> Parsed<f64>) -> Result<Option<f64>> {
        match self.is_zero(key) {
            true => Ok(None),
            false => self.given(key, parse),
        }
    }

    pub fn switch(&self, key: Key) -> Result<bool> {
        Ok(self.given(key, parse::switch)?.unwrap_or(false))
    }

    /// A path, taken from the folder of the config file that names it.
    pub fn path(&self, key: Key) -> Result<Option<PathBuf>> {
        self.entry(key).map(|entry| self.path_of(entry)).transpose()
    }

    pub fn path_of(&self, entry: &Entry) -> Result<PathBuf> {
        let folder = match &entry.origin {
            Origin::Line(Some(file), _) if !is_stream(file) => file.parent(),
            _ => None,
        };
        let text = entry.text()?;
        if text.trim().is_empty() {
            return Err(entry.error("expected a file name"));
        }
        if text.contains(char::is_control) {
            return Err(entry.error("the name holds a control character. In TOML, put a path with backslashes in 'single quotes'"));
        }
        // No shell has expanded the ~ in a config file, or in --output=~/run.h5.
        Ok(match text.strip_prefix("~/").zip(std::env::home_dir()) {
            Some((rest, home)) => home.join(rest),
            None => folder.unwrap_or(Path::new("")).join(text),
        })
    }
}
