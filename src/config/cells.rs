//! One line of a table.

use crate::formula::MINUS_SIGNS;

pub type Refusal = String;

pub const COMMENT_MARKS: [char; 3] = ['#', '%', '!'];

pub struct Line<'a> {
    /// Without its comment.
    data: &'a str,
    pub cells: Vec<&'a str>,
}

impl<'a> Line<'a> {
    pub fn new(line: &'a str) -> Self {
        let is_datum = |cell| value(cell).is_some() || is_spreadsheet_error(cell);
        let data = if line.contains('#') && cells(line).all(is_datum) {
            line
        } else {
            let data = line.split(COMMENT_MARKS).next().unwrap_or(line);
            data.split("//").next().unwrap_or(data)
        };
        let cells = cells(data).collect();
        Self { data, cells }
    }

    /// Whether it is a row, perhaps a spoilt one, and not a title or a heading.
    pub fn is_row(&self) -> bool {
        let is_number = |cell: &&str| value(cell).is_some();
        let is_spoilt = |cell: &&str| {
            let is_mistyped =
                cell.contains(char::is_numeric) && cell.matches(char::is_alphabetic).count() < 2;
            let is_missing =
                ["na", "n/a", "null", "none", "-", "--", "?"].contains(&&*cell.to_lowercase());
            is_mistyped || is_missing || is_spreadsheet_error(cell)
        };
        match &self.cells[..] {
            [first] | [first, _] if is_number(first) || is_spreadsheet_error(first) => true,
            [first, second, ..] => {
                is_number(first) && is_spoilt(second) || is_spoilt(first) && is_number(second)
            }
            _ => false,
        }
    }

    /// Whether a number may have been cut in two, as in `1,5;2` and `1 000,2`.
    pub fn mixes_separators(&self) -> bool {
        let has_several = |part: &str| cells(part).filter_map(value).count() > 1;
        let mut without_commas = self.data.split(|c| is_separator(c) && c != ',');
        let has_other = self
            .data
            .trim()
            .trim_end_matches(';')
            .contains(|c| is_separator(c) && c != ',');
        self.cells.len() > 2
            && (has_other && without_commas.any(has_several)
                || self.data.contains([',', ';']) && self.data.split([',', ';']).any(has_several))
    }

    /// Whether an empty cell lies before a value, which would otherwise take its place.
    pub fn has_a_gap(&self) -> bool {
        let mut cells = self.data.trim_end_matches(is_separator).split([',', ';']);
        cells.any(|cell| cell.trim_matches(is_separator).is_empty())
    }

    /// Whether `1,5,2,25` could be all that it says, so that only a heading can count its columns.
    pub fn is_digits_and_commas(&self) -> bool {
        self.cells.len() > 2
            && self
                .data
                .trim()
                .chars()
                .all(|c| c.is_ascii_digit() || c == ',')
    }
}

fn is_separator(character: char) -> bool {
    character.is_whitespace() || ",;\"'".contains(character)
}

fn cells(text: &str) -> impl Iterator<Item = &str> {
    text.split(is_separator).filter(|cell| !cell.is_empty())
}

/// `#N/A` and `#DIV/0!`, in any language, which begin as a comment does.
fn is_spreadsheet_error(cell: &str) -> bool {
    cell.strip_prefix('#').is_some_and(|name| {
        let is_marked =
            name.ends_with(['!', '?']) || name.contains('/') || ["NV", "NA", "ND"].contains(&name);
        is_marked && name.contains(char::is_uppercase) && !name.contains(char::is_lowercase)
    })
}

/// Reads Fortran's `1.0D-3` and a typeset minus too.
pub fn value(cell: &str) -> Option<f64> {
    cell.replace(['d', 'D'], "e")
        .replace(MINUS_SIGNS, "-")
        .parse()
        .ok()
}
