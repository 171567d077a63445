//! The table of `--noise-table`: k and P(k).

use std::path::Path;
use std::sync::Arc;

use super::heading::{Heading, bare, is_prose, words};
use super::sheet::{Sheet, single_valued};
use super::{Recent, Refusal, TableFile};
use crate::{Error, Result};

/// The ends of a table reach this much further, relatively, as its k are rounded for printing.
const END_SLACK: f64 = 1e-5;

/// A spectrum has died away where both P and k³P are below this share of their peaks.
const NEGLIGIBLE: f64 = 1e-3;

#[rustfmt::skip]
const K_NAMES: [&str; 13] = [
    "k", "kh", "kk", "ks", "wavenumber", "wavenumbers", "kmean", "kavg", "kbin", "kmag", "kmid", "kcenter", "kcentre",
];

#[rustfmt::skip]
const POWER_NAMES: [&str; 11] = [
    "p", "pk", "pofk", "power", "powerspectrum", "spectrum", "ps", "psd", "pow", "pphi", "phipower",
];

/// Quantities that are often tabulated in place of k or P(k).
#[rustfmt::skip]
const OTHER_QUANTITIES: [&str; 16] = [
    "log", "ln", "lg", "delta", "δ", "k3p", "pk3", "wavelength", "dimensionless", "𝒫", "mathcalp", "calp",
    "variance", "omega", "ω", "occupation",
];

/// The modes in the first shells of a cubic lattice, which CosmoLattice prints last in each row.
const MULTIPLICITIES: [f64; 2] = [18.0, 62.0];

const PER_LOG_K: &str = "P(k) = 2*pi^2*Delta^2/k^3 for a spectrum Delta^2 per unit of ln k in 3D";

/// Two or more rows of k and P, with k rising.
#[derive(Debug, Clone, PartialEq)]
pub struct Spectrum {
    pub(super) rows: Arc<[[f64; 2]]>,
    /// What was passed over or rearranged.
    pub notes: Vec<String>,
}

impl Spectrum {
    pub fn read(location: &Path) -> Result<Self> {
        static RECENT: Recent<Spectrum> = Recent::new();
        let file = TableFile::at(location);
        let read = |text: String| {
            let parse = || Self::parse(&text, file.columns.as_ref());
            RECENT.get(format!("{:?}", file.columns), &text, parse)
        };
        (file.text().and_then(read))
            .map_err(|cause| Error::input(format!("--noise-table {file}: {cause}")))
    }

    pub fn parse(text: &str, chosen: Option<&[String; 2]>) -> std::result::Result<Self, Refusal> {
        let sheet = Sheet::parse(text)?;
        let columns = match chosen {
            Some(chosen) => sheet.chosen(chosen)?,
            None => columns(&sheet)?,
        };
        let mut points = sheet.points(columns)?;
        if let Some(point) = points.iter().find(|point| point.x < 0.0 || point.y < 0.0) {
            return Err(format!(
                "line {}: k and P(k) are not negative, and this has {}",
                point.line,
                point.x.min(point.y)
            ));
        }
        points.dedup_by(|a, b| (a.x, a.y) == (b.x, b.y));
        let mut notes = sheet.notes.clone();
        if columns != [0, 1] || sheet.width > 2 {
            let [k, power] = columns.map(|column| sheet.describe(column));
            notes.push(format!("k is {k} and P(k) is {power}"));
        }
        Ok(Self {
            rows: single_valued(&points)?.into(),
            notes,
        })
    }

    /// Whether it has died away at its first row, and at its last.
    pub fn dies_away(&self) -> [bool; 2] {
        let is_small = |[k, power]: [f64; 2], exponent: i32| {
            let all = self.rows.iter().map(|[k, power]| k.powi(exponent) * power);
            k.powi(exponent) * power <= NEGLIGIBLE * all.fold(0.0, f64::max)
        };
        let ends = [self.rows[0], self.rows[self.rows.len() - 1]];
        ends.map(|end| is_small(end, 0) && is_small(end, 3))
    }

    pub fn range(&self) -> [f64; 2] {
        [self.rows[0][0], self.rows[self.rows.len() - 1][0]]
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
        let above = self.rows.partition_point(|row| row[0] < k);
        let above = above.clamp(1, self.rows.len() - 1);
        let ([k0, p0], [k1, p1]) = (self.rows[above - 1], self.rows[above]);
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

/// Those of k and P(k), where the user has chosen none. A spectrum of another kind is refused.
fn columns(sheet: &Sheet) -> std::result::Result<[usize; 2], Refusal> {
    let has_its_heading = (sheet.above.iter()).any(|line| line.text.contains("binCentralValue"));
    let has_its_counts = sheet.last_cells().take(2).eq(MULTIPLICITIES.map(Some));
    if has_its_heading || sheet.headings.is_empty() && sheet.width > 3 && has_its_counts {
        return Err(format!(
            "these are the columns of a spectrum from CosmoLattice, whose second is the power per unit of ln k, in that run's units. Convert it, and name the columns k and P. {PER_LOG_K}"
        ));
    }
    if let Some(line) = sheet.above.iter().find(|line| is_per_log(line.text)) {
        return Err(line.refuse(&format!(
            "this speaks of a unit of ln k. Convert the values, and name the columns k and P; if they are P(k) already, choose them as in FILE:1:2. {PER_LOG_K}"
        )));
    }
    for heading in &sheet.headings {
        let named = named_by(heading, sheet);
        if let Some(columns) = named.map_err(|why| format!("line {}: {why}", heading.line))? {
            return Ok(columns);
        }
    }
    let is_misleading = |names: Vec<String>| {
        let is_a_sentence = names.iter().any(|name| is_prose(name));
        !is_a_sentence && matches!(places(&names), [Some(k), Some(power)] if power < k)
    };
    let mut titles = sheet.above.iter().filter(|line| !line.cells.is_empty());
    match titles.find(|line| is_misleading(words(line.text))) {
        Some(line) => Err(line.refuse(
            "this heading does not fit the columns below it. Name each column once, parted as the numbers are, or start a remark with #",
        )),
        None if sheet.is_a_pair() => Ok([sheet.first_column, sheet.first_column + 1]),
        None => Err(unnamed(sheet)),
    }
}

fn unnamed(sheet: &Sheet) -> Refusal {
    let remedy = sheet.how_to_choose();
    format!("nothing says which columns to use. Name them k and P. {remedy}")
}

/// `None` for a title or a remark.
fn named_by(heading: &Heading, sheet: &Sheet) -> std::result::Result<Option<[usize; 2]>, Refusal> {
    let (names, first) = (&heading.names, sheet.first_column);
    let other = |column: usize| 2 * first + 1 - column;
    let columns = match (places(names), sheet.is_a_pair()) {
        ([Some(k), Some(power)], _) => [k, power],
        ([Some(k), None], true) if k == first || !heading.is_a_comment => [k, other(k)],
        ([None, Some(power)], true) if heading.is_delimited => [other(power), power],
        ([None, _], true)
            if heading.is_delimited || names.iter().all(|name| is_other_quantity(name)) =>
        {
            [first, first + 1]
        }
        _ => return Ok(None),
    };
    // The order of `kgds-gpu info --spectrum`.
    if names.starts_with(&["t", "k", "counts"].map(String::from)) && bare(&names[columns[1]]) != "p"
    {
        return Err("this is a run's spectrum, whose power is each shell's share of the mean square. Save P = volume*power/counts at one time, and name the columns k and P".into());
    }
    let mut used = columns.iter().map(|&column| &names[column]);
    match used.find(|name| is_other_quantity(name)) {
        Some(name) => Err(format!(
            "the column `{name:.40}` is neither k nor P(k). Convert it, and name the columns k and P. {PER_LOG_K}"
        )),
        None => Ok(Some(columns)),
    }
}

fn places(names: &[String]) -> [Option<usize>; 2] {
    [&K_NAMES[..], &POWER_NAMES].map(|known| {
        let place = |&known: &&str| names.iter().position(|name| bare(name) == known);
        known.iter().find_map(place)
    })
}

fn is_other_quantity(name: &str) -> bool {
    let start = bare(name);
    is_per_log(name)
        || OTHER_QUANTITIES
            .iter()
            .any(|other| start.starts_with(other))
}

/// Whether `text` has words such as `dP/dlnk` or `per unit log k`.
fn is_per_log(text: &str) -> bool {
    let letters = text.chars().filter(|&c| c.is_alphabetic() || c == '/');
    let letters = letters.collect::<String>().to_lowercase();
    let per = |word| ["lnk", "logk"].map(|log| format!("{word}{log}"));
    let phrases = ["/d", "/", "per", "perunit", "perunitof"]
        .into_iter()
        .flat_map(per);
    phrases.into_iter().any(|phrase| letters.contains(&phrase))
}
