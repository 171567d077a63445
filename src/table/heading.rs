//! A line that names the columns of a table.

use super::cells::{COMMENT_MARKS, Line};

pub struct Heading {
    pub line: usize,
    /// One for each column.
    pub names: Vec<String>,
    pub is_a_comment: bool,
    /// Whether commas, semicolons or tabs part the names, so that it is no remark.
    pub is_delimited: bool,
}

impl Heading {
    /// `None` for a line that does not fit `width` columns, the first of which may `count` the rows.
    pub fn of(line: &Line, width: usize, counts: bool) -> Option<Self> {
        let text = uncommented(line.text);
        let is_a_comment = text.len() < line.text.trim_start().len();
        if text.split_whitespace().any(is_prose) && !text.contains([',', ';', '\t']) {
            return None;
        }
        let delimited = names(text.split([',', ';', '\t']));
        let is_delimited = !is_a_comment && delimited.len() == width;
        let readings = [delimited, names(text.split("  ")), words(line.text)];
        let of_length = |length| readings.iter().find(|names| names.len() == length).cloned();
        // pandas and R leave the column of row numbers unnamed.
        let may_lack_one = line.text.starts_with([',', ';', '\t', '"']) || counts && !is_a_comment;
        let numbered = of_length(width - 1).filter(|_| may_lack_one);
        let numbered = numbered.map(|names| [vec![String::new()], names].concat());
        let names = match line.text.starts_with([',', ';']) {
            true => numbered.or(of_length(width)),
            false => of_length(width).or(numbered),
        };
        Some(Self {
            line: line.number,
            names: names?,
            is_a_comment,
            is_delimited,
        })
    }

    /// The column of that very name, or else the only one that has it with a unit or in other capitals.
    pub fn place(&self, name: &str) -> Option<usize> {
        let exact = self.names.iter().position(|own| own == name);
        let wanted = bare(name);
        let is_alike = |column: &usize| !wanted.is_empty() && bare(&self.names[*column]) == wanted;
        let alike: Vec<_> = (0..self.names.len()).filter(is_alike).collect();
        exact.or(alike.first().copied().filter(|_| alike.len() == 1))
    }
}

fn uncommented(line: &str) -> &str {
    let text = line.trim_start().trim_start_matches(COMMENT_MARKS);
    text.trim_start_matches('/')
}

/// The names in `line`, if any space parts two of them.
pub fn words(line: &str) -> Vec<String> {
    names(uncommented(line).split(|c: char| c.is_whitespace() || ",;".contains(c)))
}

/// A unit in brackets belongs to the name before it.
fn names<'a>(parts: impl Iterator<Item = &'a str>) -> Vec<String> {
    let (mut names, mut open) = (Vec::<String>::new(), 0);
    for part in parts.map(|part| part.trim().trim_matches(['"', '\''])) {
        match names.last_mut() {
            _ if part.is_empty() => {}
            Some(last) if open > 0 || part.starts_with(['(', '[']) => last.extend([" ", part]),
            _ => names.push(part.to_owned()),
        }
        open = (open + part.matches(['(', '[']).count())
            .saturating_sub(part.matches([')', ']']).count());
    }
    names
}

/// A name without its unit, its markup or a column number in front.
pub fn bare(name: &str) -> String {
    let name = name.split(['(', '[', '/']).next().unwrap_or(name);
    let letters = name.chars().filter(|c| c.is_alphanumeric());
    letters
        .skip_while(char::is_ascii_digit)
        .collect::<String>()
        .to_lowercase()
}

pub fn is_prose(word: &str) -> bool {
    ["vs", "versus", "against", "of", "at", "for", "from"].contains(&bare(word).as_str())
}
