//! The tables of `--table`: two columns, which become a function.

use std::path::Path;
use std::sync::Arc;

use super::sheet::{Sheet, single_valued};
use super::{Recent, Refusal, TableFile};
use crate::model::potential::{Slopes, Spline};

/// A run's config holds every row.
const MAX_ROWS: usize = 20_000;

/// The first line of a table's text in a config, before the path of its file.
const ORIGIN_MARK: &str = "# from ";

/// The last line of the text of a table whose spline may overshoot, as those before format 4 did.
pub const UNLIMITED_MARK: &str = "# unlimited slopes\n";

#[derive(Debug, Clone, PartialEq)]
pub struct Function {
    pub name: String,
    pub spline: Spline,
    /// Where it was read from, if that was a file.
    pub origin: Option<String>,
    /// They parse back to the same bits.
    rows: Arc<str>,
    checksum: u32,
}

/// Whether the value of a `--table` is its text, and not the name of a file.
pub fn is_inline(value: &str) -> bool {
    value.contains('\n')
}

impl Function {
    /// With notes of what was passed over.
    pub fn read(name: &str, location: &Path) -> Result<(Self, Vec<String>), Refusal> {
        let mut file = TableFile::at(location);
        let (mut function, notes) = Self::of_columns(name, &file.text()?, file.columns.as_ref())?;
        file.path = file.path.canonicalize().unwrap_or(file.path);
        let is_unprintable = |c: char| c.is_control() || c == char::REPLACEMENT_CHARACTER;
        function.origin = Some(file.to_string().replace(is_unprintable, "?"));
        Ok((function, notes))
    }

    pub fn parse(name: &str, text: &str) -> Result<(Self, Vec<String>), Refusal> {
        Self::of_columns(name, text, None)
    }

    fn of_columns(
        name: &str,
        text: &str,
        chosen: Option<&[String; 2]>,
    ) -> Result<(Self, Vec<String>), Refusal> {
        static RECENT: Recent<(Function, Vec<String>)> = Recent::new();
        RECENT.get(format!("{name} {chosen:?}"), text, || {
            let sheet = Sheet::parse(text)?;
            let columns = match chosen {
                Some(chosen) => sheet.chosen(chosen)?,
                None => columns(&sheet, name)?,
            };
            let rows = single_valued(&sheet.points(columns)?)?;
            if rows.len() > MAX_ROWS {
                return Err(format!(
                    "a table has at most {MAX_ROWS} rows. Keep fewer: the spline's error falls as the fourth power of their spacing"
                ));
            }
            let (slopes, mark) = match text.ends_with(UNLIMITED_MARK) {
                true => (Slopes::Unlimited, UNLIMITED_MARK),
                false => (Slopes::Limited, ""),
            };
            let spline = Spline::through(&rows, slopes)
                .ok_or("its slopes are beyond the range of f64. Change the units")?;
            let rows = rows.iter().map(|[x, y]| format!("{x:?} {y:?}\n"));
            let rows = rows.collect::<String>() + mark;
            let origin = (text.lines().next()).and_then(|line| line.strip_prefix(ORIGIN_MARK));
            let function = Self {
                name: name.to_owned(),
                spline,
                origin: origin.map(str::to_owned),
                checksum: crc32fast::hash(rows.as_bytes()),
                rows: rows.into(),
            };
            Ok((function, sheet.notes))
        })
    }

    /// As a config holds it.
    pub fn text(&self) -> String {
        match &self.origin {
            Some(origin) => format!("{ORIGIN_MARK}{origin}\n{}", self.rows),
            None => self.rows.to_string(),
        }
    }

    /// The name of its file.
    pub fn short_name(&self) -> String {
        let origin = self.origin.as_deref().map(Path::new);
        let file = origin.and_then(Path::file_name);
        file.map_or("rows".into(), |file| file.to_string_lossy().into_owned())
    }

    /// A few words that tell it from any other.
    pub fn label(&self) -> String {
        format!("{}#{:08x}", self.short_name(), self.checksum)
    }

    /// As formulas take them.
    pub fn pairs(functions: &[Self]) -> Vec<(String, Spline)> {
        let pair = |function: &Self| (function.name.clone(), function.spline);
        functions.iter().map(pair).collect()
    }
}

/// Those of the function `name`, where the user has chosen none.
fn columns(sheet: &Sheet, name: &str) -> Result<[usize; 2], Refusal> {
    let argument = sheet.first_column;
    let fault = match sheet.column_called(name) {
        Some(column) if column > argument => return Ok([argument, column]),
        Some(_) => format!("the column called `{name}` comes first, where the argument belongs"),
        None if sheet.is_a_pair() => return Ok([argument, argument + 1]),
        None => format!("there are more than two columns, and none is called `{name}`"),
    };
    Err(format!("{fault}. {}", sheet.how_to_choose()))
}
