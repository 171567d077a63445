//! One line of a table.

use super::Refusal;
use crate::formula::MINUS_SIGNS;

pub const COMMENT_MARKS: [char; 3] = ['#', '%', '!'];

pub struct Line<'a> {
    /// In the file, from 1.
    pub number: usize,
    pub text: &'a str,
    /// Without its comment.
    data: &'a str,
    pub cells: Vec<&'a str>,
}

impl<'a> Line<'a> {
    /// One, unless `text` is blank or lists several in brackets, as Mathematica and Python print them.
    pub fn all_in(text: &'a str, number: usize) -> Vec<Self> {
        // Files that were joined have a byte-order mark in the middle.
        let text = text.trim_start_matches('\u{feff}');
        let inside = text.trim_start().trim_start_matches(is_opening_bracket);
        let is_a_list = inside.len() < text.trim_start().len()
            && cells(inside)
                .next()
                .is_none_or(|first| value(first).is_some());
        let parts: Vec<_> = match is_a_list {
            true => (text.split(['}', ']', ')']))
                .map(|part| part.trim_start_matches(|c| c == ',' || is_opening_bracket(c)))
                .collect(),
            false => vec![text.trim_end_matches(|c| c == '}' && !text.contains('{'))],
        };
        let filled = parts.into_iter().filter(|part| !part.trim().is_empty());
        filled.map(|part| Self::new(part, number)).collect()
    }

    fn new(text: &'a str, number: usize) -> Self {
        let is_datum = |cell| value(cell).is_some() || is_spreadsheet_error(cell);
        let data = if text.contains('#') && cells(text).all(is_datum) {
            text
        } else {
            let data = text.split(COMMENT_MARKS).next().unwrap_or(text);
            data.split("//").next().unwrap_or(data)
        };
        Self {
            number,
            text,
            data,
            cells: cells(data).collect(),
        }
    }

    pub fn refuse(&self, why: &str) -> Refusal {
        format!("line {}: {why}", self.number)
    }

    pub fn number_in(&self, column: usize) -> Result<f64, Refusal> {
        let cell = self.cells.get(column).unwrap_or(&"");
        let finite = value(cell).filter(|number| number.is_finite());
        finite.ok_or_else(|| {
            self.refuse(&format!(
                "`{cell:.40}` is not a finite number. Mend the row or remove it, and start a comment with #"
            ))
        })
    }

    /// How many filled parts its commas, semicolons and tabs make.
    pub fn fields(&self) -> usize {
        let parts = self.data.split([',', ';', '\t']);
        parts.filter(|part| !part.trim().is_empty()).count()
    }

    /// Whether one of those parts is just a number.
    pub fn has_a_numeric_field(&self) -> bool {
        let mut parts = self.data.split([',', ';', '\t']);
        parts.any(|part| value(part.trim_matches(is_separator)).is_some())
    }

    /// As a row does whose numbers have units, and a title such as `3D run` does not.
    pub fn starts_with_a_digit(&self) -> bool {
        let has_digit_first = |cell: &&str| {
            let unsigned = cell.trim_start_matches(['+', '-', '.']);
            // `1:k` numbers a column in a heading.
            unsigned.starts_with(|c: char| c.is_ascii_digit()) && !cell.contains(':')
        };
        let numeric = self.cells.iter().filter(|cell| has_digit_first(cell));
        self.cells.first().is_some_and(has_digit_first) && numeric.count() > 1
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
        let is_other = |c: char| c.is_whitespace() || c == ';';
        let has_other = self.data.trim().trim_end_matches(';').contains(is_other);
        let mut quoted = self.data.split(['"', '\'']).skip(1).step_by(2);
        self.cells.len() > 2
            && (quoted.any(has_several)
                || has_other && self.data.split(is_other).any(has_several)
                || self.data.contains([',', ';']) && self.data.split([',', ';']).any(has_several))
    }

    /// Whether an empty cell lies before a value, which would otherwise take its place.
    pub fn has_a_gap(&self) -> bool {
        let mut cells = self.data.trim_end_matches(is_separator).split([',', ';']);
        cells.any(|cell| cell.trim_matches(is_separator).is_empty())
    }

    /// As a heading is that leaves the first column unnamed.
    pub fn is_indented(&self) -> bool {
        self.data.starts_with(is_separator)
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

fn is_opening_bracket(character: char) -> bool {
    character.is_whitespace() || "{[(".contains(character)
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

/// Reads Fortran's `1.0D-3`, Mathematica's `1.5*^-6` and `1/2`, and a typeset minus too.
pub fn value(cell: &str) -> Option<f64> {
    let decimal = |text: &str| -> Option<f64> {
        let text = text.replace(['d', 'D'], "e").replace("*^", "e");
        text.replace(MINUS_SIGNS, "-").parse().ok()
    };
    match cell.split_once('/') {
        Some((over, under)) => Some(decimal(over)? / f64::from(under.parse::<u32>().ok()?)),
        None => decimal(cell),
    }
}
