//! `kgds-gpu plot`

use std::path::{Path, PathBuf};

use super::{Context, terminal};
use crate::analysis::today::History;
use crate::config::parse::number;

use crate::plot::{self, Cut, Kind, Reduce, Request, Source, Target, naming};
use crate::{Error, Result};

const EXAMPLES: &str = "\
Examples:
  # An overview, as run.png, and the field in motion
  kgds-gpu plot run.h5
  kgds-gpu plot run.h5 -o run.gif
  # Two runs overlaid
  kgds-gpu plot a.h5 b.h5 --kind errors -o errors.svg
  # A measure against ln a
  kgds-gpu plot run.h5 --series charge --x efolds
  # A plane of a 3D field, and its walls shaded in their box
  kgds-gpu plot box.h5 --kind slice --slice y=0.25 --time 0,1,2
  kgds-gpu plot box.h5 --kind surface --level 0
  # A sweep's mean and spread, as numbers; and one number of each run
  kgds-gpu plot seeds --kind gw -o waves.csv
  kgds-gpu plot sweep --kind summary --x p --y onset";

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// Run files, finished or not. Several are overlaid, and a folder stands for its runs
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The picture: .png, .svg, .pdf, or .gif for an animation; or its numbers, as .csv or .json [default: a free name ending in .png]
    #[arg(short, long, value_name = "PICTURE")]
    output: Option<PathBuf>,
    /// Replace the picture if it exists
    #[arg(long)]
    force: bool,
    /// What to draw; a comma-separated list makes a sheet [default: overview]
    #[arg(long, value_delimiter = ',', ignore_case = true)]
    kind: Vec<Kind>,
    /// Times of profiles, slices, spectra and histograms; each takes the nearest record
    #[arg(
        long,
        value_name = "T,…",
        value_delimiter = ',',
        value_parser = parse_time,
        allow_negative_numbers = true
    )]
    time: Vec<f64>,
    /// Coordinates to hold fixed, such as z=0.5 or y=0,z=0 [default: the middle of the box]
    #[arg(long, value_name = "AXIS=AT,…", value_delimiter = ',')]
    slice: Vec<Cut>,
    /// The fields, momenta or measures to show, by their names in the file, such as psi, chi_momentum or density [default: every field]
    #[arg(long, value_name = "NAME,…", value_delimiter = ',')]
    field: Vec<String>,
    /// The series to draw, by their names in the file, such as phi_rms or a measure
    #[arg(long, value_name = "NAME,…", value_delimiter = ',')]
    series: Vec<String>,
    /// A series, or efolds, in place of the time; for a summary, a parameter [default: t]
    #[arg(long, value_name = "NAME")]
    x: Option<String>,
    /// For a summary: one of its numbers, such as max_energy_error, or a series for its last value. For a chart of growth: the parameter to label it by
    #[arg(long, value_name = "NAME")]
    y: Option<String>,
    /// The ends of the value axis or colour bar [default: those of the data]
    #[arg(long, value_name = "LOW,HIGH", value_parser = parse_range, allow_hyphen_values = true)]
    range: Option<[f64; 2]>,
    /// Make the colour bar, or else the value axis, logarithmic; in a summary, both axes. A field with negative values shows its magnitude
    #[arg(long)]
    log: bool,
    /// The field's value on a surface [default: 0 if it has both signs, else the middle of its range]
    #[arg(long, value_name = "VALUE", value_parser = number, allow_hyphen_values = true)]
    level: Option<f64>,
    /// What a projection takes along its axis [default: max]
    #[arg(long, ignore_case = true)]
    reduce: Option<Reduce>,
    /// The axis of a projection [default: z]
    #[arg(long, value_name = "AXIS", value_parser = plot::parse_axis)]
    along: Option<usize>,
    /// A run's name in the picture; give it once for each file [default: the settings that differ]
    #[arg(long, value_name = "TEXT")]
    label: Vec<String>,
    /// Draw runs that differ only in their seeds one by one, not as a mean with its spread
    #[arg(long)]
    each: bool,
    /// A heading for the picture
    #[arg(long, value_name = "TEXT")]
    title: Option<String>,
    /// Pixels an inch [default: 192, or 96 for a GIF]
    #[arg(long, value_parser = clap::value_parser!(u32).range(48..=1200))]
    dpi: Option<u32>,
    #[command(flatten)]
    history: History,
}

/// The plot holds any real number against the run's times, and names those in its refusal.
pub fn parse_time(text: &str) -> std::result::Result<f64, String> {
    text.parse().or_else(|_| number(text))
}

fn parse_range(text: &str) -> std::result::Result<[f64; 2], &'static str> {
    let parse = || {
        let (low, high) = text.split_once(',')?;
        let [low, high]: [f64; 2] = [number(low).ok()?, number(high).ok()?];
        (low < high && (high - low).is_finite()).then_some([low, high])
    };
    parse().ok_or("write two finite numbers, the lower first, such as -4,4")
}

/// Returns the exit status.
pub fn execute(arguments: Arguments, context: &Context) -> Result<u8> {
    let mut request = Request {
        kinds: arguments.kind,
        fields: arguments.field,
        series: (arguments.series.iter())
            .map(|name| name.trim().to_owned())
            .collect(),
        x: arguments.x,
        y: arguments.y,
        subject: Default::default(),
        times: arguments.time,
        holds_last: false,
        averages: !arguments.each && arguments.label.is_empty(),
        cuts: distinct(arguments.slice)?,
        range: arguments.range,
        title: arguments.title,
        dpi: 0,
        logarithmic: arguments.log,
        level: arguments.level,
        reduce: arguments.reduce,
        along: arguments.along,
        history: arguments.history,
    };
    let groups = arguments.files.iter().map(|path| run_files(path));
    let groups = groups.collect::<Result<Vec<_>>>()?;
    let mut sources = Source::open_all(&groups.concat())?;
    // Labels go with a folder's files in the order of their names.
    naming::name_runs(&mut sources, &arguments.label)?;
    let mut first = 0;
    for group in groups {
        naming::sort_by_settings(&mut sources[first..first + group.len()]);
        first += group.len();
    }
    let target = match arguments.output {
        Some(path) => Target::named(path, arguments.force)?,
        None => Target::named_after(&arguments.files[0])?,
    };
    request.dpi = arguments.dpi.unwrap_or(target.format.usual_dpi());
    target.write(&plot::draw(&sources, &request, target.format)?)?;
    let path = target.path.to_string_lossy();
    if context.json {
        terminal::print_json(&serde_json::json!({ "output": path }))?;
    } else if !context.quiet {
        terminal::print(&format!("{path}\n"))?;
    }
    Ok(0)
}

/// A folder's runs, or else `path` itself.
fn run_files(path: &Path) -> Result<Vec<PathBuf>> {
    let Ok(entries) = path.read_dir() else {
        return Ok(vec![path.to_owned()]);
    };
    let mut runs: Vec<_> = entries.flatten().map(|entry| entry.path()).collect();
    runs.retain(|run| {
        let is_hidden = run
            .file_name()
            .is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
        run.extension().is_some_and(|extension| extension == "h5") && !is_hidden
    });
    if runs.is_empty() {
        return Err(Error::input(format!(
            "{} is a folder with no .h5 file. Name a run, or the folder of a sweep",
            path.display()
        )));
    }
    runs.sort();
    Ok(runs)
}

fn distinct(cuts: Vec<Cut>) -> Result<Vec<Cut>> {
    for (index, cut) in cuts.iter().enumerate() {
        if let Some(earlier) = cuts[..index].iter().find(|other| other.axis == cut.axis) {
            return Err(Error::input(format!(
                "--slice fixes one axis at both {} and {}; give each axis once",
                earlier.position, cut.position
            )));
        }
    }
    Ok(cuts)
}
