//! Panels of the series against time.

use super::Source;
use super::chart::{Axis, Colour, Extent, Label, Panel, Pen};
use super::ensemble::Spread;
use super::source::E_FOLDS;
use super::subject::Subject;
use crate::analysis::findings::{Drift, Onset};
use crate::model::Energies;
use crate::model::ledger::ONSET_ROUGHNESS;
use crate::model::measurements::Series;
use crate::model::pointwise::correction_rate;
use crate::{Error, Result};

/// Energies that range over more than this factor are drawn on a logarithmic axis.
const LINEAR_RANGE: f64 = 1e3;

/// The same for the sizes of several fields.
const LINEAR_SIZES: f64 = 30.0;

const LEAST_ERROR_SHOWN: f64 = 1e-17;

/// A run's measures of accuracy.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Accuracy {
    /// `energy_error`
    Balance,
    /// The change of `hamiltonian_modified`, relative to its start: the paper's measure.
    Hamiltonian,
    /// The same change, relative to the largest energy where that has outgrown the start.
    HamiltonianOfLargest,
    /// `friedmann_error`
    Constraint,
    /// `gauss_error`
    Gauss,
}

impl Accuracy {
    /// Its magnitude in each row.
    pub fn of(self, source: &Source) -> Result<Vec<f64>> {
        let mut values = source.file.series(match self {
            Self::Balance => "energy_error",
            Self::Hamiltonian | Self::HamiltonianOfLargest => "hamiltonian_modified",
            Self::Constraint => "friedmann_error",
            Self::Gauss => "gauss_error",
        })?;
        let start = match self {
            Self::Balance | Self::Constraint | Self::Gauss => 0.0,
            _ => values.first().copied().unwrap_or(0.0),
        };
        let mut size = start;
        if self == Self::HamiltonianOfLargest
            && let Some(Drift::OfLargest(_, largest)) = source.findings()?.drift
        {
            size = largest;
        }
        // A start of zero gives nothing to be relative to.
        let size = if size == 0.0 { 1.0 } else { size };
        for value in &mut values {
            *value = ((*value - start) / size).abs();
        }
        Ok(values)
    }

    /// The Hamiltonian is the modified one if space `expands`.
    pub fn formula(self, expands: bool) -> &'static str {
        match self {
            Self::Balance => "|energy error|",
            Self::Constraint => "|Friedmann error|",
            Self::Gauss => "Gauss error",
            Self::HamiltonianOfLargest => "|change of *H\u{303}*_{C}| / largest energy",
            Self::Hamiltonian if expands => "|*H\u{303}*_{C}(*t*) / *H\u{303}*_{C}(0) − 1|",
            Self::Hamiltonian => "|*H*_{C}(*t*) / *H*_{C}(0) − 1|",
        }
    }
}

pub fn against_time(title: &str, values: Axis, sources: &[Source]) -> Panel {
    let across = match &sources[0].abscissa[..] {
        "t" => (sources.iter().map(|source| [source.start(); 2]))
            .fold(Axis::linear(sources[0].time_symbol()), Axis::covering),
        name => {
            let all = sources.iter().flat_map(|source| source.series(name));
            Axis::suiting(label_of(name), all.flatten().collect())
        }
    };
    Panel::new(Label::math(title), across, values)
}

fn label_of(series: &str) -> Label {
    match series {
        "scale_factor" => Label::math("*a*"),
        "hubble" => Label::math("*H*"),
        E_FOLDS => Label::math("e-folds, ln *a*"),
        _ => Label::plain(series),
    }
}

fn add(
    panel: &mut Panel,
    source: &Source,
    label: Label,
    pen: Pen,
    values: impl Fn(&Source) -> Result<Vec<f64>>,
) -> Result<()> {
    let xs = Spread::of(source, |run| run.series(&source.abscissa))?.means;
    let spread = Spread::of(source, values)?;
    let logarithmic = panel.values.logarithmic;
    let place = |x: f64| if panel.across.logarithmic { x.ln() } else { x };
    let mut line = match xs[..] {
        [start, .., end] if xs.is_sorted() => {
            let across = |x| (place(x) - place(start)) / (place(end) - place(start));
            spread.line(&xs, across, logarithmic)
        }
        _ => spread.whole_line(&xs, logarithmic),
    };
    line.facts.clone_from(&source.parameters);
    panel.add_curve(label, pen, line);
    Ok(())
}

/// The series of the measures that all the runs have: the mean of one that varies.
pub fn of_measures(sources: &[Source]) -> Vec<String> {
    let all = sources[0].file.config().measures.iter();
    let names = all.map(|measure| measure.series().swap_remove(0).name);
    let is_shared = |name: &String| {
        sources.iter().all(|source| {
            let mut all = source.file.measurements().series.iter();
            all.any(|(column, series)| column.name == *name && matches!(series, Series::Measure(_)))
        })
    };
    names.filter(is_shared).collect()
}

/// One run's series of these `names` in one panel. Several runs get a panel for each name, and so do
/// the measures, which stand in where there are no names.
pub fn named(sources: &[Source], names: &[String]) -> Result<Vec<Panel>> {
    let panel = |names: &[String]| {
        let mut extent = Extent::EMPTY;
        for (source, name) in sources
            .iter()
            .flat_map(|source| names.iter().map(move |name| (source, name)))
        {
            extent = extent.union(source.series(name)?.into_iter().collect());
        }
        let axis = Axis::suiting(Label::list(names.iter().map(|name| label_of(name))), extent);
        let mut panel = against_time("", axis, sources);
        let [name] = names else {
            for (index, name) in names.iter().enumerate() {
                let read = |run: &Source| run.series(name);
                add(
                    &mut panel,
                    &sources[0],
                    label_of(name),
                    Pen::distinct(index),
                    read,
                )?;
            }
            return Ok(panel);
        };
        panel.title = Label::plain(title_of(&sources[0], name));
        overlay(panel, sources, |run| run.series(name))
    };
    match (sources, names, &of_measures(sources)[..]) {
        (_, [], []) => Err(Error::input(format!(
            "--kind series needs --series NAME, as there is no measure to draw. Choose from {}",
            sources[0].file.measurements().series_names().join(", ")
        ))),
        (_, [], measures) => measures.chunks(1).map(panel).collect(),
        ([_], ..) => Ok(vec![panel(names)?]),
        _ => names.chunks(1).map(panel).collect(),
    }
}

/// The name of the measure that a `series` is of, or else its description.
fn title_of<'a>(source: &'a Source, series: &str) -> &'a str {
    let mut measures = source.file.config().measures.iter();
    let mut columns = source
        .file
        .measurements()
        .series
        .iter()
        .map(|entry| &entry.0);
    match measures.find(|measure| measure.series().iter().any(|column| column.name == series)) {
        Some(measure) => &measure.name,
        None => columns
            .find(|column| column.name == series)
            .map_or("", |column| &column.long_name),
    }
}

/// A curve for each run.
pub fn overlay(
    mut panel: Panel,
    sources: &[Source],
    values: impl Fn(&Source) -> Result<Vec<f64>>,
) -> Result<Panel> {
    for source in sources {
        add(&mut panel, source, source.name.clone(), source.pen, &values)?;
    }
    Ok(panel)
}

/// The measure beside the balance, if the summaries of all the runs give one.
fn second_measure(sources: &[Source]) -> Result<Option<(Accuracy, &'static str)>> {
    if (sources.iter()).all(|source| source.file.measurements().has_series("friedmann_error")) {
        return Ok(Some((Accuracy::Constraint, "Friedmann’s constraint")));
    }
    let mut measure = Accuracy::Hamiltonian;
    for source in sources {
        match source.findings()?.drift {
            Some(Drift::OfStart(_)) => {}
            Some(Drift::OfLargest(..)) => measure = Accuracy::HamiltonianOfLargest,
            Some(Drift::Inapplicable) | None => return Ok(None),
        }
    }
    Ok(Some((measure, "The paper’s Hamiltonian")))
}

/// One panel for one run; for several, a panel for each measure.
pub fn errors(sources: &[Source]) -> Result<Vec<Panel>> {
    let expands = (sources.iter()).any(|source| source.file.config().problem.expands());
    let second = second_measure(sources)?;
    let has_gauss = sources
        .iter()
        .all(|source| source.equation().gauge.is_some());
    let gauss = has_gauss.then_some((Accuracy::Gauss, "Gauss’s law"));
    let measures = [(Accuracy::Balance, "Energy balance")]
        .into_iter()
        .chain(second)
        .chain(gauss);
    let [source] = sources else {
        let panel = |(measure, title): (Accuracy, &str)| {
            let panel = against_time(
                title,
                Axis::logarithmic(measure.formula(expands)).without_units(),
                sources,
            );
            overlay(panel, sources, |source| measure.of(source)).map(with_rounding_in_view)
        };
        return measures.map(panel).collect();
    };
    let mut panel = against_time(
        "Errors",
        Axis::logarithmic("relative error").without_units(),
        sources,
    );
    let coloured = [
        second.map(|one| (one.0, 3)),
        gauss.map(|one| (one.0, 2)),
        Some((Accuracy::Balance, 0)),
    ];
    for (measure, colour) in coloured.into_iter().flatten() {
        let (label, pen) = (Label::math(measure.formula(expands)), Pen::distinct(colour));
        add(&mut panel, source, label, pen, |run| measure.of(run))?;
    }
    Ok(vec![with_rounding_in_view(panel)])
}

/// An axis fitted to errors at the rounding level, or to those far below it by chance, would make
/// them look dramatic.
fn with_rounding_in_view(mut panel: Panel) -> Panel {
    let extent = &mut panel.values.extent;
    if extent.high > 0.0 {
        extent.add(extent.high.max(1e-12));
        extent.ignore_below(LEAST_ERROR_SHOWN);
    }
    panel
}

/// One run's parts and total, or the totals of several.
pub fn energy(sources: &[Source]) -> Result<Panel> {
    let mut is_wide = false;
    for source in sources {
        is_wide |= energy_ranges_widely(source)?;
    }
    let axis = match is_wide {
        true => Axis::logarithmic("|energy|"),
        false => Axis::linear("energy").covering([0.0; 2]),
    };
    let read = |source: &Source, name: &str| -> Result<Vec<f64>> {
        let values = source.file.series(name)?.into_iter();
        Ok(values
            .map(|value| if is_wide { value.abs() } else { value })
            .collect())
    };
    let mut panel = against_time("Energy", axis, sources);
    let [source] = sources else {
        return overlay(panel, sources, |source| read(source, "energy"));
    };
    // A formula's mass terms are part of its potential.
    let has_mass = source.equation().potential.written_terms().is_some();
    for (index, (name, _)) in parts(source)
        .enumerate()
        .filter(|&(_, (name, _))| has_mass || name != "mass")
    {
        let (label, pen) = (Label::plain(name.replace('_', " ")), Pen::distinct(index));
        add(&mut panel, source, label, pen, |run| read(run, name))?;
    }
    let (label, pen) = (Label::plain("total"), Pen::solid(Colour::INK));
    add(&mut panel, source, label, pen, |run| read(run, "energy"))?;
    Ok(panel)
}

/// The series that add up to a run's energy, each with the power of a that weighs it.
pub fn parts(source: &Source) -> impl Iterator<Item = (&'static str, f64)> {
    let problem = &source.file.config().problem;
    let rates = (Energies::RATES.into_iter()).chain([correction_rate(problem.background.clock)]);
    let further =
        (problem.further_parts().into_iter()).map(|part| (part.name, f64::from(part.power)));
    (Energies::NAMES.into_iter().zip(rates).chain(further))
        .filter(|(name, _)| source.file.measurements().has_series(name))
}

/// The sum of the parts' magnitudes, which unlike the total cannot pass through zero.
fn energy_sizes(source: &Source) -> Result<Vec<f64>> {
    let mut sizes = vec![0.0; source.file.series("t")?.len()];
    for (name, _) in parts(source) {
        for (size, part) in sizes.iter_mut().zip(source.file.series(name)?) {
            *size += part.abs();
        }
    }
    Ok(sizes)
}

fn energy_ranges_widely(source: &Source) -> Result<bool> {
    let extent: Extent = energy_sizes(source)?.into_iter().collect();
    Ok(extent.high > LINEAR_RANGE * extent.low)
}

/// Where one run's energy is.
pub fn shares(source: &Source) -> Result<Panel> {
    let axis = Axis::linear("share of the energy")
        .without_units()
        .covering([0.0, 1.0]);
    let mut panel = against_time("Shares of the energy", axis, std::slice::from_ref(source));
    panel.title = Label::list([panel.title, source.name.clone()]);
    let share = |run: &Source, part: Vec<f64>| {
        let ratio = |(part, size)| if size == 0.0 { 0.0 } else { part / size };
        Ok(part
            .into_iter()
            .zip(energy_sizes(run)?)
            .map(ratio)
            .collect())
    };
    let fields = Subject::chosen(std::slice::from_ref(source), &[])?;
    let parts = fields
        .iter()
        .flat_map(|field| ["kinetic", "gradient"].map(|part| (field, part)));
    for (index, (field, part)) in parts.enumerate() {
        let label = Label::list([field.label(), Label::plain(part)]);
        add(&mut panel, source, label, Pen::distinct(index), |run| {
            share(run, field.series(run, part)?)
        })?;
    }
    let further = source.file.config().problem.further_parts();
    for (part, index) in further.iter().zip(2 * fields.len()..) {
        add(
            &mut panel,
            source,
            Label::plain(part.name),
            Pen::distinct(index),
            |run| share(run, run.file.series(part.name)?),
        )?;
    }
    add(
        &mut panel,
        source,
        Label::plain("potential"),
        Pen::solid(Colour::GREY),
        |run| {
            let both = run
                .file
                .series("mass")?
                .into_iter()
                .zip(run.file.series("potential")?);
            share(run, both.map(|(mass, rest)| mass + rest).collect())
        },
    )?;
    Ok(panel)
}

pub fn roughness(sources: &[Source]) -> Result<Panel> {
    let panel = against_time(
        "Grid-scale vibration",
        Axis::logarithmic("roughness").without_units(),
        sources,
    );
    let panel = overlay(panel, sources, |source| source.file.series("roughness"))?;
    let mut has_an_onset = false;
    for source in sources {
        has_an_onset = has_an_onset || !matches!(source.findings()?.onset, Onset::RoughData);
    }
    if panel.values.extent.high <= 0.0 || !has_an_onset {
        return Ok(panel);
    }
    Ok(panel.with_level(ONSET_ROUGHNESS, Label::plain("onset")))
}

/// The axis for `quantity`, the `rms` or the `std`, of these `fields`.
fn size_axis(sources: &[Source], fields: &[Subject], quantity: &str) -> Result<Axis> {
    let mut extent = Extent::EMPTY;
    for (source, field) in sources
        .iter()
        .flat_map(|source| fields.iter().map(move |field| (source, field)))
    {
        let sizes = field.series(source, quantity)?;
        // A uniform field passes through 0, so its low values say nothing.
        let peak = sizes.iter().copied().fold(0.0, f64::max);
        let telling = sizes.first().copied().into_iter().chain([peak]);
        telling
            .filter(|&size| size > 0.0)
            .for_each(|size| extent.add(size));
    }
    Ok(
        match extent.high > LINEAR_SIZES * extent.low && extent.high > 0.0 {
            true => Axis::logarithmic(quantity),
            false => Axis::linear(quantity).covering([0.0; 2]),
        },
    )
}

/// The `rms` or the `std` of each of one run's `fields`.
pub fn sizes(source: &Source, fields: &[Subject], quantity: &str) -> Result<Panel> {
    let sources = std::slice::from_ref(source);
    let title = match quantity {
        "rms" => "Sizes of the fields",
        _ => "Standard deviation about the mean",
    };
    let mut panel = against_time(title, size_axis(sources, fields, quantity)?, sources);
    for (index, field) in fields.iter().enumerate() {
        add(
            &mut panel,
            source,
            field.label(),
            Pen::distinct(index),
            |run| field.series(run, quantity),
        )?;
    }
    Ok(panel)
}

/// The `std` of a field in several runs.
pub fn deviations(sources: &[Source], field: &Subject) -> Result<Panel> {
    let axis = size_axis(sources, std::slice::from_ref(field), "std")?;
    let mut panel = against_time("", axis, sources);
    panel.title = field.titled("Standard deviation");
    overlay(panel, sources, |run| field.series(run, "std"))
}

/// Four statistics of a field in one run, or its rms in several.
pub fn statistics(sources: &[Source], field: &Subject) -> Result<Panel> {
    let [source] = sources else {
        let label = Label::plain("rms of ").then(field.label());
        let panel = against_time(
            "Size of the field",
            Axis {
                label,
                ..field.axis()
            },
            sources,
        );
        return overlay(panel, sources, |run| field.series(run, "rms"));
    };
    let mut panel = against_time("Range of the field", field.axis(), sources);
    for (name, colour) in [("max", 1), ("min", 0), ("rms", 2), ("mean", 6)] {
        let (label, pen) = (Label::plain(name), Pen::distinct(colour));
        add(&mut panel, source, label, pen, |run| {
            field.series(run, name)
        })?;
    }
    Ok(panel)
}
