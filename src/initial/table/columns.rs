//! Which columns of a table hold k and P(k).

use crate::config::cells::{COMMENT_MARKS, Line, Refusal, value};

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

pub const PER_LOG_K: &str =
    "P(k) = 2*pi^2*Delta^2/k^3 for a spectrum Delta^2 per unit of ln k in 3D";

pub struct Columns {
    pub k: usize,
    pub power: usize,
    /// One for each column, or none if the table has no heading.
    pub names: Vec<String>,
}

impl Columns {
    /// For rows of `width` cells that follow the lines `above`, each with its number.
    pub fn find(above: &[(usize, &str)], width: usize) -> Result<Self, Refusal> {
        for &(number, line) in above.iter().rev() {
            if let Some(columns) = Self::named_by(line, width).transpose() {
                return columns.map_err(|cause| format!("line {number}: {cause}"));
            }
        }
        Ok(Self {
            k: 0,
            power: 1,
            names: Vec::new(),
        })
    }

    /// `None` for a title or a remark.
    fn named_by(line: &str, width: usize) -> Result<Option<Self>, Refusal> {
        let text = line
            .trim_start()
            .trim_start_matches(COMMENT_MARKS)
            .trim_start_matches('/');
        let is_comment = text.len() < line.trim_start().len();
        if text.split_whitespace().any(is_prose) && !text.contains([',', ';', '\t']) {
            return Ok(None);
        }
        let delimited = names(text.split([',', ';', '\t']));
        let is_delimited = !is_comment && delimited.len() == width;
        let words = names(text.split(|c: char| c.is_whitespace() || ",;".contains(c)));
        let mut readings = [delimited, names(text.split("  ")), words.clone()];
        // pandas and R leave the column of row numbers unnamed.
        for reading in &mut readings {
            if reading.len() + 1 == width && line.starts_with([',', ';', '\t', '"']) {
                reading.insert(0, String::new());
            }
        }
        let Some(names) = readings.into_iter().find(|names| names.len() == width) else {
            return match places(&words) {
                [Some(k), Some(power)]
                    if !is_comment && (power < k || width > 2 && [k, power] != [0, 1]) =>
                {
                    Err(format!(
                        "this heading does not fit the {width} columns below it. Name each column once, parted as the numbers are, or start a remark with #"
                    ))
                }
                _ => Ok(None),
            };
        };
        let [k, power] = match (places(&names), width) {
            ([Some(k), Some(power)], _) => [k, power],
            ([Some(k), None], 2) if k == 0 || !is_comment => [k, 1 - k],
            ([Some(k), None], _) if k + 1 < width => [k, k + 1],
            ([None, Some(power)], 2) if is_delimited => [1 - power, power],
            ([None, None | Some(1)], _)
                if is_delimited || names.iter().all(|name| is_other_quantity(name)) =>
            {
                [0, 1]
            }
            ([Some(_), None], 3..) => return Err(UNNAMED.into()),
            _ if is_delimited => return Err(UNNAMED.into()),
            _ => return Ok(None),
        };
        // The order of `kgds-gpu info --spectrum`.
        if names.starts_with(&["t", "k", "counts"].map(String::from)) && bare(&names[power]) != "p"
        {
            return Err("this is a run's spectrum, whose power is each shell's share of the mean square. Save P = volume*power/counts at one time, and name the columns k and P".into());
        }
        let is_other = |&column: &usize| is_other_quantity(&names[column]);
        match [k, power]
            .into_iter()
            .find(is_other)
            .map(|column| &names[column])
        {
            Some(name) => Err(format!(
                "the column `{name:.40}` is neither k nor P(k). Convert it, and name the columns k and P. {PER_LOG_K}"
            )),
            None => Ok(Some(Self { k, power, names })),
        }
    }

    /// Refuses the layout of CosmoLattice's spectra, by the lines `above` or the `first` rows.
    pub fn refuse_cosmolattice(
        &self,
        above: &[(usize, &str)],
        first: &[Line],
    ) -> Result<(), Refusal> {
        let has_heading = |(_, line): &(usize, &str)| line.contains("binCentralValue");
        let counts = first.iter().filter(|line| line.cells.len() > 3);
        let counts = counts.filter_map(|line| value(line.cells.last()?));
        if above.iter().any(has_heading) || (self.names.is_empty() && counts.eq(MULTIPLICITIES)) {
            return Err(format!(
                "these are the columns of a spectrum from CosmoLattice, whose second is the power per unit of ln k, in that run's units. Convert it, and name the columns k and P. {PER_LOG_K}"
            ));
        }
        Ok(())
    }

    pub fn describe(&self, column: usize) -> String {
        match self.names.get(column) {
            Some(name) => format!("column {} (`{name:.40}`)", column + 1),
            None => format!("column {}", column + 1),
        }
    }
}

const UNNAMED: &str = "the heading does not say which columns to use. Name them k and P";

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
fn bare(name: &str) -> String {
    let name = name.split(['(', '[', '/']).next().unwrap_or(name);
    let letters = name.chars().filter(|c| c.is_alphanumeric());
    letters
        .skip_while(char::is_ascii_digit)
        .collect::<String>()
        .to_lowercase()
}

/// Whether `cells` are a heading that names k and P(k), and no sentence about them.
pub fn are_named_in(cells: &[&str]) -> bool {
    let names = names(cells.iter().copied());
    !cells.iter().any(|cell| is_prose(cell)) && !places(&names).contains(&None)
}

fn is_prose(word: &str) -> bool {
    ["vs", "versus", "against", "of", "at", "for", "from"].contains(&bare(word).as_str())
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
pub fn is_per_log(text: &str) -> bool {
    let letters = text.chars().filter(|&c| c.is_alphabetic() || c == '/');
    let letters = letters.collect::<String>().to_lowercase();
    let per = |word| ["lnk", "logk"].map(|log| format!("{word}{log}"));
    let phrases = ["/d", "/", "per", "perunit", "perunitof"]
        .into_iter()
        .flat_map(per);
    phrases.into_iter().any(|phrase| letters.contains(&phrase))
}
