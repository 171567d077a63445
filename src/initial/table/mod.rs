//! A power spectrum given as a text file of k and P(k).

mod columns;
#[cfg(test)]
mod tests;

use std::fs::File;
use std::io::Read;
use std::path::Path;

use self::columns::Columns;
use crate::config::cells::{Line, Refusal, value};
use crate::config::decode;
use crate::{Error, Result};

const MAX_BYTES: u64 = 64 << 20;
const MAX_LINE_BYTES: usize = 1 << 20;

/// A heading is looked for this far above the first row.
const MAX_HEADING_LINES: usize = 8;

const DECIMAL_COMMA: &str = "expected 2 numbers, k and P(k), and this may have a decimal comma or a thousands separator. Write decimals with a point, and nothing between the digits";

const TOO_FEW: &str = "it needs two or more rows of k and P(k)";

/// The ends of a table reach this much further, relatively, as its k are rounded for printing.
const END_SLACK: f64 = 1e-5;

/// Two or more rows of (k, P), with k ascending.
#[derive(Debug, PartialEq)]
pub struct Table {
    rows: Vec<(f64, f64)>,
    /// What was passed over or rearranged.
    pub notes: Vec<String>,
}

impl Table {
    pub fn read(path: &Path) -> Result<Self> {
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
            .map_err(|error| format!("cannot be read: {error}"))
            .and_then(|_| Self::parse(&bytes))
            .map_err(|cause| Error::input(format!("--noise-table {}: {cause}", path.display())))
    }

    pub fn parse(bytes: &[u8]) -> std::result::Result<Self, Refusal> {
        let text = decode(bytes);
        if bytes.len() as u64 > MAX_BYTES || text.contains('\0') {
            return Err("this is not a text table of at most 64 MiB. Save two columns, k and P(k), as UTF-8 text".into());
        }
        let lines = (1..)
            .zip(text.lines())
            .filter(|(_, line)| !line.trim().is_empty());
        let mut lines = lines.map(|(number, text)| (number, text, Line::new(text)));
        let (mut above, mut notes) = (Vec::new(), Vec::new());
        if text.lines().any(|line| line.len() > MAX_LINE_BYTES) {
            return Err(
                "a line is longer than 1 MiB. Save k and P(k) as two columns, not as two rows"
                    .into(),
            );
        }
        let mut has_heading = false;
        let first = loop {
            let (number, text, line) = lines.next().ok_or(TOO_FEW)?;
            let has_number = line.cells.iter().any(|cell| value(cell).is_some());
            // Titles stand above the heading, so below it a line with a number is a row.
            if line.is_row() || has_number && has_heading {
                break (number, text, line);
            }
            if has_number && notes.is_empty() {
                notes.push(format!("line {number} is taken as a title"));
            }
            has_heading |= !has_number && columns::are_named_in(&line.cells);
            if above.len() == MAX_HEADING_LINES {
                above.remove(0);
            }
            above.push((number, text));
        };
        let width = first.2.cells.len().max(2);
        if first.2.mixes_separators() {
            return Err(format!("line {}: {DECIMAL_COMMA}", first.0));
        }
        let columns = Columns::find(&above, width)?;
        let opening = [first.1]
            .into_iter()
            .chain(lines.clone().map(|line| line.1));
        let opening: Vec<_> = opening.take(2).map(Line::new).collect();
        columns.refuse_cosmolattice(&above, &opening)?;
        if let Some((number, _)) = above.iter().find(|line| columns::is_per_log(line.1)) {
            notes.push(format!(
                "line {number} speaks of a unit of ln k, but the values are taken as P(k). {}",
                columns::PER_LOG_K
            ));
        }
        if width > 2 || columns.k > 0 {
            let others = if width > 2 {
                ", and the other columns are not used"
            } else {
                ""
            };
            let [k, power] = [columns.k, columns.power].map(|column| columns.describe(column));
            notes.push(format!("k is {k} and P(k) is {power}{others}"));
        }
        let filled = [first]
            .into_iter()
            .chain(lines)
            .filter(|(.., line)| !line.cells.is_empty());
        let mut rows = filled
            .map(|(number, _, line)| {
                row(&line, &columns, width).map_err(|cause| format!("line {number}: {cause}"))
            })
            .collect::<std::result::Result<Vec<_>, _>>()?;

        rows.sort_by(|a, b| a.0.total_cmp(&b.0));
        rows.dedup();
        if let Some(pair) = rows.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            return Err(format!(
                "k = {} has two different values of P(k); keep one",
                pair[0].0
            ));
        }
        if rows.len() < 2 {
            return Err(TOO_FEW.into());
        }
        Ok(Self { rows, notes })
    }

    pub fn range(&self) -> [f64; 2] {
        [self.rows[0].0, self.rows[self.rows.len() - 1].0]
    }

    pub fn covers(&self, k: f64) -> bool {
        let [first, last] = self.range();
        (first * (1.0 - END_SLACK)..=last * (1.0 + END_SLACK)).contains(&k)
    }

    /// A power law between rows, or a straight line where one holds a zero; 0 outside the table.
    pub fn power(&self, k: f64) -> f64 {
        if !self.covers(k) {
            return 0.0;
        }
        let above = self.rows.partition_point(|row| row.0 < k);
        let above = above.clamp(1, self.rows.len() - 1);
        let ((k0, p0), (k1, p1)) = (self.rows[above - 1], self.rows[above]);
        let k = k.clamp(k0, k1);
        if k0 > 0.0 && p0 > 0.0 && p1 > 0.0 {
            let share = if (k1 / k0).is_finite() {
                (k / k0).ln() / (k1 / k0).ln()
            } else {
                (k.ln() - k0.ln()) / (k1.ln() - k0.ln())
            };
            p0.powf(1.0 - share) * p1.powf(share)
        } else {
            p0 + (p1 - p0) * ((k - k0) / (k1 - k0))
        }
    }
}

fn row(line: &Line, columns: &Columns, width: usize) -> std::result::Result<(f64, f64), Refusal> {
    if line.mixes_separators() || columns.names.is_empty() && line.is_digits_and_commas() {
        return Err(DECIMAL_COMMA.into());
    }
    let checked = |cell: &str| match value(cell) {
        Some(number) if number.is_finite() && number >= 0.0 => Ok(number.abs()),
        Some(_) => Err(format!(
            "k and P(k) must be finite and not negative, and this is {cell:.40}"
        )),
        None if cell.starts_with('#') => Err(format!(
            "`{cell:.40}` is a spreadsheet's error, not a number. Mend the row or remove it"
        )),
        None => Err(format!(
            "`{cell:.40}` is not a number. Start a comment with #"
        )),
    };
    if line.cells.len() != width {
        checked(line.cells[0])?;
        return Err(format!(
            "expected {width} numbers, and found {}. Fill every cell of this row and of the first, and write decimals with a point",
            line.cells.len()
        ));
    }
    Ok((
        checked(line.cells[columns.k])?,
        checked(line.cells[columns.power])?,
    ))
}
