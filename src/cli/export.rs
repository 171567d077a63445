//! What `kgds-gpu info` prints as CSV. Each number has the fewest digits that read back to the same
//! bits, and only a few rows are held at once. Names are identifiers, so none needs quoting.

use super::terminal;
use crate::analysis::today::{History, waves_per_log};
use crate::model::lattice::pieces;
use crate::model::measurements::Column;
use crate::plot::nearest_records;
use crate::spectrum::Bins;
use crate::store::{RunFile, Stream};
use crate::{Error, Result};

const ROWS_AT_ONCE: usize = 4096;

/// It follows from the settings, so files that lack it can print it too.
const K_LATTICE: &str = "k_lattice";

/// `columns` are equally long.
fn print_lines(names: &[&str], columns: &[Vec<f64>]) -> Result<()> {
    let line = |row: usize| {
        let cells = names.iter().zip(columns).map(|(&name, column)| match name {
            "step" | "counts" => format!("{}", column[row]),
            _ => format!("{:?}", column[row]),
        });
        cells.collect::<Vec<_>>().join(",") + "\n"
    };
    terminal::print(&(0..columns[0].len()).map(line).collect::<String>())
}

pub fn series(run: &RunFile) -> Result<()> {
    let names = run.measurements().series_names();
    terminal::print(&(names.join(",") + "\n"))?;
    pieces(0..run.rows(Stream::Series), ROWS_AT_ONCE).try_for_each(|rows| {
        let columns = names.iter().map(|name| run.series_rows(name, rows.clone()));
        print_lines(&names, &columns.collect::<Result<Vec<_>>>()?)
    })
}

/// A line for each time and shell. No `wanted` names mean all, and no `times` every time.
pub fn spectra(run: &RunFile, wanted: &[String], times: &[f64]) -> Result<()> {
    let held = names(run, Stream::Spectra)?;
    let mut chosen = held.clone();
    if !wanted.is_empty() {
        let held = [&held[..], &[K_LATTICE]].concat();
        let find = |name: &String| find(run, "--spectrum", name, &held);
        chosen = wanted.iter().map(find).collect::<Result<_>>()?;
    }
    let shells = run.shells()?;
    let header = [&["t", "k", "counts"], &chosen[..]].concat();
    print_arrays(
        run,
        Stream::Spectra,
        &header,
        &[shells.k, shells.counts],
        &chosen,
        times,
    )
}

/// A line for each shell but the mean's, at the last record unless there are `times`.
pub fn waves_today(run: &RunFile, history: &History, times: &[f64]) -> Result<()> {
    if run.config().problem.waves.is_none() || run.rows(Stream::Spectra) == 0 {
        return Err(Error::input(format!(
            "{} holds no gravitational waves. A run writes them with --gravitational-waves",
            run.path().display()
        )));
    }
    let (recorded, k) = (run.written(Stream::Spectra, "t")?, run.shells()?.k);
    let rows = match times {
        [] => vec![recorded.len() - 1],
        _ => nearest_records(&recorded, times, "spectra")?,
    };
    let factors: Result<Vec<_>> = rows.iter().map(|&row| history.factors(run, row)).collect();
    let (factors, header) = (factors?, ["t", "k", "frequency_hz", "omega_h2"]);
    terminal::print(&(header.join(",") + "\n"))?;
    for (row, [hertz, share]) in rows.into_iter().zip(factors) {
        let times =
            |factor: f64, values: &[f64]| values[1..].iter().map(|value| factor * value).collect();
        let omega = times(share, &waves_per_log(run, row, true)?);
        print_lines(
            &header,
            &[
                vec![recorded[row]; k.len() - 1],
                times(1.0, &k),
                times(hertz, &k),
                omega,
            ],
        )?;
    }
    Ok(())
}

/// A line for each time and bin.
pub fn histogram(run: &RunFile, wanted: &str, times: &[f64]) -> Result<()> {
    let held = names(run, Stream::Histograms)?;
    let subjects = held.iter().filter_map(|name| name.strip_suffix("_counts"));
    let subject = find(run, "--histogram", wanted, &subjects.collect::<Vec<_>>())?;
    let [centres, counts] = ["centres", "counts"].map(|part| format!("{subject}_{part}"));
    let header = ["t", "centre", "counts"];
    print_arrays(
        run,
        Stream::Histograms,
        &header,
        &[],
        &[&centres, &counts],
        times,
    )
}

fn names(run: &RunFile, stream: Stream) -> Result<Vec<&str>> {
    if run.rows(stream) > 0 {
        let columns = stream.arrays(run.measurements()).into_iter();
        return Ok(columns
            .map(|column: &Column| column.name.as_str())
            .collect());
    }
    Err(Error::input(format!(
        "{} holds no {}. A new run or a branch writes them with --spectrum-every TIME",
        run.path().display(),
        stream.group()
    )))
}

fn find<'a>(run: &RunFile, flag: &str, wanted: &str, held: &[&'a str]) -> Result<&'a str> {
    let found = held.iter().find(|name| **name == wanted.trim());
    found.copied().ok_or_else(|| {
        Error::input(format!(
            "{flag} {}: {} has none of that name. Choose from {}",
            wanted.escape_debug(),
            run.path().display(),
            held.join(", ")
        ))
    })
}

/// The columns are the time, those that are `fixed`, and the `datasets`.
fn print_arrays(
    run: &RunFile,
    stream: Stream,
    header: &[&str],
    fixed: &[Vec<f64>],
    datasets: &[&str],
    times: &[f64],
) -> Result<()> {
    let recorded = run.written(stream, "t")?;
    let rows = match times {
        [] => (0..recorded.len()).collect(),
        _ => nearest_records(&recorded, times, stream.group())?,
    };
    let problem = &run.config().problem;
    let k_lattice = match datasets.contains(&K_LATTICE) {
        true => Bins::new(&problem.lattice, problem.stencil()).k_lattice,
        false => Vec::new(),
    };
    terminal::print(&(header.join(",") + "\n"))?;
    rows.into_iter().try_for_each(|row| {
        let arrays = datasets.iter().map(|&name| match name {
            K_LATTICE => Ok(k_lattice.clone()),
            _ => run.array(stream, name, row),
        });
        let mut columns = [fixed, &arrays.collect::<Result<Vec<_>>>()?].concat();
        let length = columns[0].len();
        if columns.iter().any(|column| column.len() != length) {
            return Err(run.damaged("its arrays differ in length"));
        }
        columns.insert(0, vec![recorded[row]; length]);
        print_lines(header, &columns)
    })
}
