//! A power spectrum given as a text file of k and P(k).

use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::config::decode;
use crate::{Error, Result};

const MAX_BYTES: u64 = 64 << 20;

/// The ends of a table reach this much further, relatively, as its k are rounded for printing.
const END_SLACK: f64 = 1e-5;

/// Two or more rows of (k, P), with k ascending.
#[derive(Debug, PartialEq)]
pub struct Table {
    rows: Vec<(f64, f64)>,
}

type Refusal = String;

impl Table {
    pub fn read(path: &Path) -> Result<Self> {
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
            .map_err(|error| format!("cannot be read: {error}"))
            .and_then(|_| Self::parse(&bytes))
            .map_err(|cause| Error::input(format!("--noise-table {}: {cause}", path.display())))
    }

    fn parse(bytes: &[u8]) -> std::result::Result<Self, Refusal> {
        let text = decode(bytes);
        if bytes.len() as u64 > MAX_BYTES || text.contains('\0') {
            return Err("this is not a text table of at most 64 MiB. Save two columns, k and P(k), as UTF-8 text".into());
        }
        let mut rows = Vec::new();
        for (number, line) in (1..).zip(text.lines()) {
            let cells = cells(line);
            let is_heading = rows.is_empty() && cells.iter().all(|cell| value(cell).is_none());
            if !cells.is_empty() && !is_heading {
                rows.push(row(&cells).map_err(|cause| format!("line {number}: {cause}"))?);
            }
        }

        rows.sort_by(|a, b| a.0.total_cmp(&b.0));
        rows.dedup();
        if let Some(pair) = rows.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            return Err(format!(
                "k = {} has two different values of P(k); keep one",
                pair[0].0
            ));
        }
        if rows.len() < 2 {
            return Err("it needs two or more rows of k and P(k)".into());
        }
        Ok(Self { rows })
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
            let share = (k / k0).ln() / (k1 / k0).ln();
            p0.powf(1.0 - share) * p1.powf(share)
        } else {
            p0 + (p1 - p0) * ((k - k0) / (k1 - k0))
        }
    }
}

fn cells(line: &str) -> Vec<&str> {
    let data = line.split(['#', '%', '!']).next().unwrap_or(line);
    let data = data.split("//").next().unwrap_or(data);
    let cells = data.split(|c: char| c.is_whitespace() || ",;\"'".contains(c));
    cells.filter(|cell| !cell.is_empty()).collect()
}

/// Reads Fortran's `1.0D-3` and a typeset minus too.
fn value(cell: &str) -> Option<f64> {
    cell.replace(['d', 'D'], "e").replace('−', "-").parse().ok()
}

fn row(cells: &[&str]) -> std::result::Result<(f64, f64), Refusal> {
    let checked = |cell: &&str| match value(cell) {
        Some(number) if number.is_finite() && number >= 0.0 => Ok(number.abs()),
        Some(_) => Err(format!(
            "k and P(k) must be finite and not negative, and this is {cell}"
        )),
        None => Err(format!(
            "`{cell:.40}` is not a number. Start a comment with #"
        )),
    };
    match cells
        .iter()
        .map(checked)
        .collect::<std::result::Result<Vec<_>, _>>()?[..]
    {
        [k, power] => Ok((k, power)),
        ref numbers => Err(format!(
            "expected 2 numbers, k and P(k), and found {}. Write decimals with a point, and leave out other columns",
            numbers.len()
        )),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tables_are_read_as_people_save_them() {
        let clean = "1 0.5\n10 0.005\n";
        let utf16 = |order: fn(u16) -> [u8; 2]| -> Vec<u8> {
            format!("\u{feff}{clean}")
                .encode_utf16()
                .flat_map(order)
                .collect()
        };
        for saved in [
            &b"\xef\xbb\xbf1,0.5\r\n10,5e-3\r\n"[..],
            b"\"k\";\"P(k)\"\r\"1\";\".5\"\r\"10\";\"5E-3\"\r;\r",
            b"# k in \xb5m, z = 0\nk [1/Mpc]\tP\n\n  1.0D+00\t5.0d-01 ! first\n10, 0.005, // last",
            b"% descending\n10 0.005\n1 0.5\n1 0.5\n",
            "1\u{a0}5e−1\n+10 5e−3".as_bytes(),
            &utf16(u16::to_le_bytes),
            &utf16(u16::to_be_bytes),
        ] {
            assert_eq!(Table::parse(saved), Table::parse(clean.as_bytes()));
        }
    }

    #[test]
    fn doubtful_tables_are_refused_with_the_line() {
        for (text, words) in [
            ("k;P\n1,5;0,5\n2,5;0,1", "line 2: expected 2 numbers"),
            (",k,P\n0,1,5\n1,2,6", "other columns"),
            ("l.0 5\n2 6\n3 7", "line 1: `l.0`"),
            ("1 5\r\n2 6\r\nend", "line 3: `end`"),
            ("1 5\n2 -6", "not negative"),
            ("1 5\n2 nan", "finite"),
            ("1 5\n1 6", "two different"),
            ("k P\n1 5", "two or more"),
            ("\u{89}HDF\0\0", "not a text table"),
        ] {
            let message = Table::parse(text.as_bytes()).unwrap_err();
            assert!(message.contains(words), "{message}");
        }
    }

    #[test]
    fn power_laws_are_interpolated_exactly() {
        let table = Table::parse(b"0 0\n1 8\n4 0.125\n5 0").unwrap();
        for (k, power) in [
            (0.25, 2.0),
            (1.0, 8.0),
            (2.0, 1.0),
            (4.5, 0.0625),
            (5.0, 0.0),
            (6.0, 0.0),
        ] {
            assert!((table.power(k) - power).abs() < 1e-14, "{k}");
        }
        let rounded = Table::parse(b"6.28319 1\n7 1").unwrap();
        assert_eq!(rounded.power(std::f64::consts::TAU), 1.0);
    }
}
