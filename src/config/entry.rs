//! One setting as text, with the place where the user wrote it.

use std::fmt::{self, Display};
use std::path::PathBuf;

use super::keys::{Key, Kind, Setting};
use super::list::assignments;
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

/// What the user wrote for one key, or for one name in its table.
#[derive(Debug, Clone)]
pub struct Entry {
    pub key: Key,
    pub member: Option<String>,
    /// One item, or those of an array or a repeated flag.
    pub items: Vec<String>,
    pub origin: Origin,
}

impl Entry {
    /// For the key of a table, one entry for each `NAME=VALUE` in `items`.
    pub fn all_of(key: Key, items: Vec<String>, origin: Origin) -> Result<Vec<Self>> {
        let whole = Self {
            key,
            member: None,
            items,
            origin,
        };
        if key.kind() != Kind::Table {
            return Ok(vec![whole]);
        }
        let mut entries = Vec::new();
        for item in &whole.items {
            let assignments = assignments(item).map_err(|why| whole.with(item).error(why))?;
            entries.extend(assignments.into_iter().map(|(name, value)| Self {
                member: Some(name.to_owned()),
                ..whole.with(&value)
            }));
        }
        Ok(entries)
    }

    /// One that no user wrote.
    pub fn stored(key: Key, items: Vec<String>) -> Self {
        Self {
            key,
            member: None,
            items,
            origin: Origin::Stored,
        }
    }

    /// The same with a single `value`.
    pub fn with(&self, value: &str) -> Self {
        Self {
            key: self.key,
            member: self.member.clone(),
            items: vec![value.to_owned()],
            origin: self.origin.clone(),
        }
    }

    pub fn setting(&self) -> Setting {
        Setting {
            key: self.key,
            member: self.member.clone(),
        }
    }

    /// Its name in a table; empty for any other.
    pub fn name(&self) -> &str {
        self.member.as_deref().unwrap_or_default()
    }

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

    pub fn text(&self) -> Result<String> {
        match (self.key.kind(), &self.items[..]) {
            (_, [item]) => Ok(item.clone()),
            (Kind::Axes, items) => Ok(items.join("x")),
            (Kind::Parameter | Kind::Table, _) => {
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
        let name = self
            .member
            .as_deref()
            .map_or(String::new(), |name| excerpt(name) + "=");
        match self.origin {
            Origin::Flag => write!(formatter, "--{} {name}{value}", self.key.name()),
            Origin::Line(..) | Origin::Stored => {
                write!(
                    formatter,
                    "{} = {value}",
                    excerpt(&self.setting().identifier())
                )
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
