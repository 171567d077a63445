//! The rows of a table, and what stands above them.

use super::Refusal;
use super::cells::{Line, value};
use super::heading::{Heading, bare};

/// A heading is looked for this far above the first row.
const MAX_HEADING_LINES: usize = 8;
const MAX_LINE_BYTES: usize = 1 << 20;

const DECIMAL_COMMA: &str = "this may have a decimal comma or a thousands separator. Write decimals with a point, and nothing between the digits";
pub const TOO_FEW: &str = "it needs two or more rows of numbers";

/// What programs call a column that only counts the rows.
const NAMES_OF_ROW_NUMBERS: [&str; 4] = ["", "index", "unnamed0", "row"];

pub struct Sheet<'a> {
    /// The last titles, remarks and headings before the first row.
    pub above: Vec<Line<'a>>,
    /// Those of them that could name the columns, the nearest first.
    pub headings: Vec<Heading>,
    rows: Vec<Line<'a>>,
    pub width: usize,
    /// 1 if the first column only numbers the rows, and otherwise 0.
    pub first_column: usize,
    /// What was passed over.
    pub notes: Vec<String>,
}

/// An argument and a value, with the line that they stand on.
#[derive(Clone, Copy)]
pub struct Point {
    pub x: f64,
    pub y: f64,
    pub line: usize,
}

impl<'a> Sheet<'a> {
    pub fn parse(text: &'a str) -> Result<Self, Refusal> {
        let mut above = Vec::new();
        for (number, text) in (1..).zip(text.lines().flat_map(|line| line.split('\r'))) {
            if text.len() > MAX_LINE_BYTES {
                return Err(format!(
                    "line {number} is longer than 1 MiB. Save the numbers as columns, not as rows"
                ));
            }
            above.extend(Line::all_in(text, number));
        }
        let first_row = above.iter().position(Line::is_row);
        let mut rows = above.split_off(first_row.unwrap_or(above.len()));
        rows.retain(|row| !row.cells.is_empty());
        let numbered_heading = has_numbered_heading(&rows)?.then(|| rows.remove(0));
        let title = title(&above, rows.first())?;
        above.extend(numbered_heading);
        let width = rows.first().ok_or(TOO_FEW)?.cells.len().max(2);
        above.drain(..above.len().saturating_sub(MAX_HEADING_LINES));

        let numbering = Numbering::of(&rows);
        // Under a heading that is one name short, `1,0,5` may as well have a decimal comma.
        let has_no_point = |row: &Line| row.text.contains(',') && !row.text.contains('.');
        let counts = numbering.counts && !rows.iter().all(has_no_point);
        let headings = above.iter().rev();
        let headings: Vec<_> = headings
            .filter_map(|line| Heading::of(line, width, counts))
            .collect();
        let heads_row_numbers =
            |heading: &Heading| NAMES_OF_ROW_NUMBERS.contains(&&*bare(&heading.names[0]));
        let numbered = headings
            .first()
            .filter(|heading| width > 2 && heads_row_numbers(heading));
        let first_column = usize::from(numbered.is_some() && numbering.is_whole);
        let title = title.filter(|&line| numbered.is_none_or(|heading| heading.line != line));
        let mut notes =
            Vec::from_iter(title.map(|line| format!("line {line} is taken as a title")));
        notes.extend((first_column == 1).then(|| "column 1 is taken as row numbers".into()));
        let sheet = Self {
            headings,
            above,
            rows,
            width,
            first_column,
            notes,
        };
        sheet.check_rows()?;
        Ok(sheet)
    }

    fn check_rows(&self) -> Result<(), Refusal> {
        for row in &self.rows {
            let may_be_cut = self.headings.is_empty() && row.is_digits_and_commas();
            let has_too_many = row.cells.len() > self.width && row.is_digits_and_commas();
            let is_short = self.above.iter().any(|line| line.fields() == 2);
            if row.mixes_separators() || has_too_many || may_be_cut && is_short {
                return Err(row.refuse(DECIMAL_COMMA));
            } else if row.cells.len() != self.width || row.has_a_gap() {
                row.number_in(0)?;
                return Err(row.refuse(&format!(
                    "expected {} numbers, and a value is missing or left over. Mend the row or remove it",
                    self.width
                )));
            }
        }
        Ok(())
    }

    /// Whether just two columns hold data.
    pub fn is_a_pair(&self) -> bool {
        self.width - self.first_column == 2
    }

    /// The last cell of each row, where that is a number.
    pub fn last_cells(&self) -> impl Iterator<Item = Option<f64>> {
        self.rows.iter().map(|row| value(row.cells.last()?))
    }

    pub fn column_called(&self, name: &str) -> Option<usize> {
        self.headings.iter().find_map(|heading| heading.place(name))
    }

    /// The columns of `FILE:X:Y`.
    pub fn chosen(&self, [x, y]: &[String; 2]) -> Result<[usize; 2], Refusal> {
        let find = |name: &String| {
            let numbered = name.parse::<usize>().ok();
            let numbered = numbered.filter(|number| (1..=self.width).contains(number));
            let found = numbered.map(|number| number - 1);
            found
                .or_else(|| self.column_called(name))
                .ok_or_else(|| format!("there is no column `{name:.40}`. {}", self.how_to_choose()))
        };
        match [find(x)?, find(y)?] {
            [x, y] if x == y => Err(format!("both are column {}. Choose two", x + 1)),
            columns => Ok(columns),
        }
    }

    pub fn how_to_choose(&self) -> String {
        let columns = (0..self.width.min(20)).map(|column| self.describe(column));
        let doubt = match self.headings.is_empty() && self.rows[0].is_digits_and_commas() {
            true => format!(". Or line {}: {DECIMAL_COMMA}", self.rows[0].number),
            false => String::new(),
        };
        format!(
            "It has {}. Choose the argument and the value by heading or by number, as in FILE:{}:{}{doubt}",
            columns.collect::<Vec<_>>().join(", "),
            self.first_column + 1,
            self.first_column + 2
        )
    }

    pub fn describe(&self, column: usize) -> String {
        match self.headings.first().map(|heading| &heading.names[column]) {
            Some(name) if !name.is_empty() => format!("column {} (`{name:.40}`)", column + 1),
            _ => format!("column {}", column + 1),
        }
    }

    /// Those of two columns, with x rising.
    pub fn points(&self, [x, y]: [usize; 2]) -> Result<Vec<Point>, Refusal> {
        let point = |row: &Line| {
            Ok(Point {
                // Adding 0 makes −0 sort as 0.
                x: row.number_in(x)? + 0.0,
                y: row.number_in(y)?,
                line: row.number,
            })
        };
        let mut points = (self.rows.iter().map(point)).collect::<Result<Vec<_>, Refusal>>()?;
        points.sort_by(|a, b| a.x.total_cmp(&b.x));
        Ok(points)
    }
}

/// `points` as rows of a function, which has one value for each argument.
pub fn single_valued(points: &[Point]) -> Result<Vec<[f64; 2]>, Refusal> {
    if let Some([first, second]) = points.windows(2).find(|two| two[0].x == two[1].x) {
        return Err(format!(
            "line {}: the argument repeats the {} of line {}. Keep one row for each, and put the argument first",
            second.line, first.x, first.line
        ));
    } else if points.len() < 2 {
        return Err(TOO_FEW.into());
    }
    Ok(points.iter().map(|point| [point.x, point.y]).collect())
}

/// What the first column has in common with row numbers.
struct Numbering {
    is_whole: bool,
    /// Whether it counts up by one, from 0 or 1.
    counts: bool,
}

impl Numbering {
    fn of(rows: &[Line]) -> Self {
        let numbers = rows.iter().map(|row| row.cells[0].parse().ok());
        let numbers: Option<Vec<usize>> = numbers.collect();
        let counts_from = |start| {
            (numbers.iter()).any(|numbers| numbers.iter().copied().eq(start..start + rows.len()))
        };
        Self {
            is_whole: numbers.is_some(),
            counts: counts_from(0) || counts_from(1),
        }
    }
}

/// The line of the first title with a number in it. One that could be a spoilt row is refused.
fn title(above: &[Line], first_row: Option<&Line>) -> Result<Option<usize>, Refusal> {
    let has_number = |line: &&Line| line.cells.iter().any(|cell| value(cell).is_some());
    let could_be_a_row = |line: &&Line| {
        let is_last = first_row.is_none_or(|row| row.number == line.number + 1);
        let is_parted_alike =
            first_row.is_some_and(|row| row.fields() > 1 && row.fields() == line.fields());
        is_last && line.starts_with_a_digit() || is_parted_alike && line.has_a_numeric_field()
    };
    if let Some(line) = above.iter().find(could_be_a_row) {
        return Err(line.refuse(&format!(
            "`{:.40}` is neither a row of numbers nor a heading. Leave units out of a row, and start a title with #",
            line.text.trim()
        )));
    }
    Ok(above.iter().find(has_number).map(|line| line.number))
}

/// Whether the first of `rows` is the `0,1,…` with which pandas heads columns that have no names.
fn has_numbered_heading(rows: &[Line]) -> Result<bool, Refusal> {
    let Some((first, rest)) = rows.split_first() else {
        return Ok(false);
    };
    let mut names = first.cells.iter().enumerate();
    if !names.all(|(column, name)| *name == column.to_string()) {
        return Ok(false);
    } else if rest
        .first()
        .is_some_and(|row| row.cells.len() > first.cells.len())
    {
        return Ok(first.is_indented());
    }
    let pair = |row: &Line| Some([row.number_in(0).ok()?, row.number_in(1).ok()?]);
    let mut others: Vec<_> = rest.iter().filter_map(pair).collect();
    let arguments = || others.iter().map(|pair| pair[0]);
    let is_ordered = arguments().is_sorted() || arguments().rev().is_sorted();
    let is_in_place = [0.0].into_iter().chain(arguments()).is_sorted()
        || arguments().rev().chain([0.0]).is_sorted();
    let is_typed = (rest.iter().flat_map(|row| &row.cells)).all(|cell| cell.parse::<i64>().is_ok());
    if is_ordered && !is_in_place && others.len() > 2 {
        return Ok(true);
    }
    others.sort_by(|a, b| a[0].abs().total_cmp(&b[0].abs()));
    let fits = match others[..] {
        [[x1, y1], [x2, y2], [x3, y3], ..] => {
            let slope = ((y2 - y1) / (x2 - x1))
                .abs()
                .max(((y3 - y2) / (x3 - x2)).abs());
            (1.0 - y1).abs() <= 3.0 * slope * x1.abs()
        }
        _ => true,
    };
    match fits || is_typed {
        true => Ok(false),
        false => Err(first.refuse(
            "this may be a row, or the heading that pandas gives to columns without names. Remove a heading, or write the row's 0 as 0.0",
        )),
    }
}
