//! Tables of numbers in text, as people and their programs save them.
//!
//! A [`sheet::Sheet`] finds the rows and the headings. Two of its columns then make a [`Function`]
//! for `--table`, or a [`Spectrum`] for `--noise-table`.

mod cells;
mod function;
mod heading;
mod sheet;
mod spectrum;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::fmt;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

pub use function::{Function, UNLIMITED_MARK, is_inline};
pub use spectrum::Spectrum;

use crate::text;

pub type Refusal = String;

const MAX_BYTES: u64 = 64 << 20;

/// `FILE` or `FILE:X:Y`.
#[derive(Debug, Clone, PartialEq)]
pub struct TableFile {
    pub path: PathBuf,
    /// Each by its heading, or its number from 1.
    pub columns: Option<[String; 2]>,
}

impl TableFile {
    /// A file's name may hold a colon too, so only the disk can tell where it ends.
    pub fn at(location: &Path) -> Self {
        let text = location.to_str().filter(|_| !location.exists());
        let mut parts = text.unwrap_or_default().rsplitn(3, ':');
        match (parts.next(), parts.next(), parts.next()) {
            (Some(y), Some(x), Some(file)) if Path::new(file).exists() => Self {
                path: file.into(),
                columns: Some([x, y].map(|column| column.trim().to_owned())),
            },
            _ => Self {
                path: location.to_owned(),
                columns: None,
            },
        }
    }

    fn text(&self) -> Result<String, Refusal> {
        let mut bytes = Vec::new();
        std::fs::File::open(&self.path)
            .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
            .map_err(|error| format!("cannot read {}: {error}", self.path.display()))?;
        let text = text::decode(&bytes);
        if bytes.len() as u64 > MAX_BYTES || text.contains('\0') {
            return Err(
                "this is not a text table of at most 64 MiB. Save its columns as UTF-8 text".into(),
            );
        }
        Ok(text)
    }
}

impl fmt::Display for TableFile {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}", self.path.display())?;
        (self.columns.iter().flatten()).try_for_each(|column| write!(formatter, ":{column}"))
    }
}

/// The latest tables that were made, so that the runs of a sweep do not each parse theirs.
struct Recent<T>(Mutex<VecDeque<([String; 2], T)>>);

impl<T: Clone> Recent<T> {
    const MOST: usize = 64;

    const fn new() -> Self {
        Self(Mutex::new(VecDeque::new()))
    }

    /// `request` tells apart the tables that one `text` can give.
    fn get(
        &self,
        request: String,
        text: &str,
        make: impl FnOnce() -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        let mut recent = self.0.lock().unwrap_or_else(|held| held.into_inner());
        if let Some((_, table)) = recent.iter().find(|(key, _)| *key == [&request, text]) {
            return Ok(table.clone());
        }
        let table = make()?;
        recent.truncate(Self::MOST - 1);
        recent.push_front(([request, text.to_owned()], table.clone()));
        Ok(table)
    }
}
