//! The tables of `--table`: two columns of text, which become a function.

use std::io::Read;
use std::path::Path;

use super::cells::{Line, Refusal, value};
use super::decode;
use crate::model::potential::Spline;

/// A run's config holds every row.
const MAX_ROWS: usize = 20_000;
const MAX_BYTES: u64 = 16 << 20;

/// The first line of a table's text in a config, before the path of its file.
const ORIGIN_MARK: &str = "# from ";

#[derive(Debug, Clone, PartialEq)]
pub struct Table {
    pub name: String,
    pub spline: Spline,
    /// The file that it was read from, if any.
    pub origin: Option<String>,
}

/// Whether the value of a `--table` is its text, and not the name of a file.
pub fn is_inline(value: &str) -> bool {
    value.contains('\n')
}

impl Table {
    /// With notes of what was passed over.
    pub fn read(name: &str, path: &Path) -> Result<(Self, Vec<String>), Refusal> {
        let mut bytes = Vec::new();
        (std::fs::File::open(path)
            .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes)))
        .map_err(|error| format!("cannot read {}: {error}", path.display()))?;
        let text = decode(&bytes);
        if bytes.len() as u64 > MAX_BYTES || text.contains('\0') {
            return Err(
                "this is not a text table of at most 16 MiB. Save two columns as UTF-8 text".into(),
            );
        }
        let (table, notes) = Self::parse(name, &text)?;
        let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        let origin = path.to_string_lossy().replace(
            |c: char| c.is_control() || c == char::REPLACEMENT_CHARACTER,
            "?",
        );
        Ok((
            Self {
                origin: Some(origin),
                ..table
            },
            notes,
        ))
    }

    pub fn parse(name: &str, text: &str) -> Result<(Self, Vec<String>), Refusal> {
        let (rows, notes) = rows(text)?;
        let spline = Spline::through(&rows)
            .ok_or("its slopes are beyond the range of f64. Change the units")?;
        let origin = (text.lines().next()).and_then(|line| line.strip_prefix(ORIGIN_MARK));
        Ok((
            Self {
                name: name.to_owned(),
                spline,
                origin: origin.map(str::to_owned),
            },
            notes,
        ))
    }

    /// It parses back to the same bits.
    pub fn text(&self) -> String {
        let origin = self
            .origin
            .iter()
            .map(|path| format!("{ORIGIN_MARK}{path}\n"));
        let rows = self
            .spline
            .pieces
            .iter()
            .map(|[x, y, ..]| format!("{x:?} {y:?}\n"));
        origin.chain(rows).collect()
    }

    /// A few words that tell it from any other.
    pub fn label(&self) -> String {
        let checksum = crc32fast::hash(bytemuck::cast_slice(self.spline.pieces));
        let file = self
            .origin
            .as_deref()
            .and_then(|path| Path::new(path).file_name());
        format!(
            "{}#{checksum:08x}",
            file.map_or("rows".into(), |file| file.to_string_lossy())
        )
    }
}

/// Those of `text` with x rising, and the notes.
fn rows(text: &str) -> Result<(Vec<[f64; 2]>, Vec<String>), Refusal> {
    let (mut rows, mut notes, mut heading) = (Vec::<([f64; 2], usize)>::new(), Vec::new(), None);
    let mut layout = None;
    for (number, text) in (1..).zip(text.lines()) {
        let (line, refuse) = (Line::new(text), |why: String| {
            format!("line {number}: {why}")
        });
        let has_number = line.cells.iter().any(|cell| value(cell).is_some());
        if line.cells.is_empty() {
            continue;
        } else if layout.is_none() && !line.is_row() {
            match has_number {
                true => notes.push(format!("line {number} is taken as a title")),
                false => heading = Some((text, line.cells.len())),
            }
            continue;
        }
        let (width, first) = *layout.get_or_insert_with(|| {
            let width = line.cells.len().max(2);
            // pandas and R leave the column of row numbers unnamed.
            let is_numbered = heading.is_some_and(|(text, names)| {
                names + 1 == width && width > 2 && text.starts_with([',', ';', '\t', '"'])
            });
            let first = usize::from(is_numbered);
            if width > first + 2 {
                notes.push(format!(
                    "columns {} and {} are taken, and the others are not used",
                    first + 1,
                    first + 2
                ));
            }
            (width, first)
        });
        if line.mixes_separators()
            || (heading.is_none_or(|(_, names)| names + first != width)
                && line.is_digits_and_commas())
        {
            return Err(refuse("this may have a decimal comma or a thousands separator. Write decimals with a point, and nothing between the digits".into()));
        } else if line.cells.len() != width || line.has_a_gap() {
            return Err(refuse(format!(
                "expected {width} numbers, and a value is missing or left over. Mend the row or remove it"
            )));
        } else if rows.len() == MAX_ROWS {
            return Err(format!(
                "a table has at most {MAX_ROWS} rows. Keep fewer: the spline's error falls as the fourth power of their spacing"
            ));
        }
        let [x, y] = [first, first + 1].map(|column| {
            let cell = line.cells[column];
            let finite = value(cell).filter(|number| number.is_finite());
            finite.ok_or_else(|| refuse(format!("`{cell:.40}` is not a finite number. Mend the row or remove it, and start a comment with #")))
        });
        rows.push(([x? + 0.0, y?], number));
    }
    rows.sort_by(|a, b| a.0[0].total_cmp(&b.0[0]));
    if let Some([([x, _], first), (_, second)]) =
        rows.windows(2).find(|two| two[0].0[0] == two[1].0[0])
    {
        return Err(format!(
            "line {second}: the first column repeats the {x} of line {first}. Keep one row for each value, and put the function's argument first"
        ));
    } else if rows.len() < 2 {
        return Err(
            "it needs two or more rows, each with an argument and the function's value".into(),
        );
    }
    Ok((rows.into_iter().map(|row| row.0).collect(), notes))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_saved_another_way_is_the_same_function() {
        let spline = |text: &str| Table::parse("f", text).unwrap().0.spline;
        let clean = Table::parse("f", "-1 2.5\n0 -1\n0.25 3\n").unwrap().0;
        for saved in [
            "x,f(x)\n-1,2.5\n0,-1\n0.25,3",
            "\"r\";\"V\"\n\"0.25\";\"3\"\n0;-1\n-1;2.5\n;\n",
            "# profile 7\nRun 3 of 4 today\nx\tf\n\n-1.0D0\t2.5 ! first\n-0 −1\n2.5e-1 3",
            ",x,f\n0,-1,2.5\n1,0,-1\n2,0.25,3",
            "x f error\n-1 2.5 0.1\n0 -1 0.1\n0.25 3 0.1",
            &clean.text(),
        ] {
            assert_eq!(spline(saved), clean.spline, "{saved}");
        }
    }

    #[test]
    fn repeated_and_missing_values_are_refused_with_their_line() {
        for (text, words) in [
            (
                "0 1\n1 2\n0 1",
                "line 3: the first column repeats the 0 of line 1",
            ),
            ("x,f\n0,1\n1,\n2,3", "line 3: expected 2"),
            ("x,f\n0,\n1,2\n2,3", "line 2: expected 2"),
            ("x,f,g\n0,,1\n1,,2\n2,,3", "line 2: expected"),
            ("0 1\n1 nan\n2 3", "line 2: `nan`"),
            ("0 NA\n1 1\n2 3", "line 1: `NA`"),
            ("0,1\n1,#N/A\n2,3", "line 2: `#N/A`"),
            ("0,5;1,5\n1,5;2,5", "decimal comma"),
            ("x f\n0 1", "two or more rows"),
        ] {
            let refusal = Table::parse("f", text).unwrap_err();
            assert!(refusal.contains(words), "{text}: {refusal}");
        }
    }
}
