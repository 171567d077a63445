//! Settings as text, each with the place where the user wrote it.

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::path::{Path, PathBuf};

use super::keys::{Key, Kind, RIVALS};
use super::parse::{self, Parsed};
use crate::{Error, Result};

#[derive(Debug, Clone, PartialEq)]
pub enum Origin {
    Flag,
    /// A line of a config file, or of a config that has no file.
    Line(Option<PathBuf>, usize),
    /// A setting that an earlier run hands on.
    Stored,
}

impl Origin {
    /// An error about what was written here.
    pub fn error(&self, message: impl Display) -> Error {
        match self {
            Self::Flag => Error::input(message),
            Self::Line(..) | Self::Stored => Error::input(format!("{self}: {message}")),
        }
    }
}

impl Display for Origin {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Flag => write!(formatter, "the command line"),
            Self::Line(Some(file), line) => write!(formatter, "{}, line {line}", file.display()),
            Self::Line(None, line) => write!(formatter, "line {line} of the config"),
            Self::Stored => write!(formatter, "kept from the run"),
        }
    }
}

/// What the user wrote for one key.
#[derive(Debug, Clone)]
pub struct Entry {
    pub key: Key,
    /// One item, or those of an array or a repeated flag.
    pub items: Vec<String>,
    pub origin: Origin,
}

impl Entry {
    pub fn error(&self, why: impl Display) -> Error {
        self.origin.error(format!("{self}: {why}"))
    }

    /// The entry with its place, for a message about two of them.
    pub fn located(&self) -> String {
        match self.origin {
            Origin::Flag => self.to_string(),
            Origin::Line(..) | Origin::Stored => format!("{self} ({})", self.origin),
        }
    }

    fn text(&self) -> Result<String> {
        match (self.key.kind(), &self.items[..]) {
            (_, [item]) => Ok(item.clone()),
            (Kind::Axes, items) => Ok(items.join("x")),
            (Kind::Parameter, _) => {
                Err(self.error("a run takes one value. `kgds-gpu sweep` runs a list of them"))
            }
            _ => Err(self.error("expected one value")),
        }
    }
}

impl Display for Entry {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let value = match &self.items[..] {
            [item] if item.trim().is_empty() => format!("{item:?}"),
            [item] => excerpt(item),
            items => format!("[{}]", excerpt(&items.join(", "))),
        };
        match self.origin {
            Origin::Flag => write!(formatter, "--{} {value}", self.key.name()),
            Origin::Line(..) | Origin::Stored => {
                write!(formatter, "{} = {value}", self.key.identifier())
            }
        }
    }
}

/// The user's text, short and printable enough for a message.
pub fn excerpt(text: &str) -> String {
    const MOST: usize = 200;
    let mut shown = String::new();
    for character in text.chars().take(MOST) {
        if character.is_control() {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    if text.chars().nth(MOST).is_some() {
        shown.push_str("...");
    }
    shown
}

/// A pipe or standard input has no folder of its own.
fn is_stream(file: &Path) -> bool {
    !file.is_file() || file == Path::new("/dev/stdin") || file.starts_with("/dev/fd")
}

#[derive(Debug, Clone, Default)]
pub struct Layer {
    entries: BTreeMap<Key, Entry>,
}

impl Layer {
    /// The same settings, as those that a run hands on.
    pub fn stored(mut self) -> Self {
        (self.entries.values_mut()).for_each(|entry| entry.origin = Origin::Stored);
        self
    }

    /// Sets a key, and returns the entry that this replaces.
    pub fn insert(&mut self, entry: Entry) -> Option<Entry> {
        self.entries.insert(entry.key, entry)
    }

    /// A copy in which `entry` has the single `value`.
    pub fn with(&self, entry: &Entry, value: &str) -> Self {
        let mut layer = self.clone();
        layer.insert(Entry {
            key: entry.key,
            items: vec![value.to_owned()],
            origin: entry.origin.clone(),
        });
        layer
    }

    pub fn remove(&mut self, key: Key) -> Option<Entry> {
        self.entries.remove(&key)
    }

    pub fn entry(&self, key: Key) -> Option<&Entry> {
        self.entries.get(&key)
    }

    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.entries.values()
    }

    pub fn has(&self, key: Key) -> bool {
        self.entries.contains_key(&key)
    }

    /// This layer with `flags` on top. A flag also removes what would contradict it.
    pub fn under(mut self, flags: &Self) -> Self {
        let rivals = RIVALS.into_iter().flat_map(|(a, b)| [(a, b), (b, a)]);
        let implied = [
            (Key::Initial, Key::Grid),
            (Key::Initial, Key::InitialMomentum),
            (Key::Phi, Key::InitialMomentum),
            (Key::Psi, Key::InitialMomentum),
            (Key::Amplitude, Key::InitialMomentum),
            (Key::NoiseTable, Key::Noise),
        ];
        for (flag, displaced) in rivals.chain(implied) {
            if flags.has(flag) {
                self.remove(displaced);
            }
        }
        // A choice of device replaces that of an earlier run as a whole.
        let device = [Key::Backend, Key::Adapter];
        if device.iter().any(|&key| flags.has(key)) {
            (self.entries)
                .retain(|key, entry| entry.origin != Origin::Stored || !device.contains(key));
        }
        self.entries.extend(flags.entries.clone());
        self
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
        let overruled = self.entry(decider).is_some_and(is_flag);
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
        let parsed = |entry: &Entry| parse(&entry.text()?).map_err(|why| entry.error(why));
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

    pub fn switch(&self, key: Key) -> Result<bool> {
        Ok(self.given(key, parse::switch)?.unwrap_or(false))
    }

    /// A path, taken from the folder of the config file that names it.
    pub fn path(&self, key: Key) -> Result<Option<PathBuf>> {
        let folder = match self.entry(key).map(|entry| &entry.origin) {
            Some(Origin::Line(Some(file), _)) if !is_stream(file) => file.parent(),
            _ => None,
        };
        self.given(key, |text| {
            if text.trim().is_empty() {
                return Err("expected a file name".into());
            }
            if text.contains(char::is_control) {
                return Err("the name holds a control character. In TOML, put a path with backslashes in 'single quotes'".into());
            }
            // No shell has expanded the ~ in a config file, or in --output=~/run.h5.
            Ok(match text.strip_prefix("~/").zip(std::env::home_dir()) {
                Some((rest, home)) => home.join(rest),
                None => folder.unwrap_or(Path::new("")).join(text),
            })
        })
    }
}
