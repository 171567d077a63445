//! Panels of the series against time.

use super::Source;
use super::chart::{Axis, Colour, Extent, Label, Panel, Pen, Thinner};
use super::subject::Subject;
use crate::Result;
use crate::model::Energies;
use crate::model::ledger::ONSET_ROUGHNESS;
use crate::model::measurements::series_of;

/// Energies that range over more than this factor are drawn on a logarithmic axis.
const LINEAR_RANGE: f64 = 1e3;

/// The same for the sizes of several fields.
const LINEAR_SIZES: f64 = 30.0;

const MOST_ERROR_SHOWN: f64 = 1e3;
const LEAST_ERROR_SHOWN: f64 = 1e-17;

/// A run's measures of accuracy.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Accuracy {
    /// `energy_error`
    Balance,
    /// The change of `hamiltonian_modified`, relative to its start: the paper's measure.
    Hamiltonian,
    /// `friedmann_error`
    Constraint,
}

impl Accuracy {
    /// Its magnitude in each row.
    pub fn of(self, source: &Source) -> Result<Vec<f64>> {
        let mut values = source.file.series(match self {
            Self::Balance => "energy_error",
            Self::Hamiltonian => "hamiltonian_modified",
            Self::Constraint => "friedmann_error",
        })?;
        let start = match self {
            Self::Balance | Self::Constraint => 0.0,
            Self::Hamiltonian => values.first().copied().unwrap_or(0.0),
        };
        // A start of zero gives nothing to be relative to.
        let size = if start == 0.0 { 1.0 } else { start };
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
            Self::Hamiltonian if expands => "|*H\u{303}*_{C}(*t*) / *H\u{303}*_{C}(0) − 1|",
            Self::Hamiltonian => "|*H*_{C}(*t*) / *H*_{C}(0) − 1|",
        }
    }
}

pub fn against_time(title: &str, values: Axis, sources: &[Source]) -> Panel {
    let starts = sources.iter().map(|source| [source.start(); 2]);
    let time = starts.fold(Axis::linear("*t*"), Axis::covering);
    Panel::new(Label::math(title), time, values)
}

fn add(panel: &mut Panel, source: &Source, label: Label, pen: Pen, values: &[f64]) -> Result<()> {
    let times = source.file.series("t")?;
    let end = times.last().copied().unwrap_or(0.0);
    let points = times.iter().zip(values).map(|(&t, &value)| [t, value]);
    // On a logarithmic axis such a curve lies hidden along the bottom edge.
    let is_hidden = panel.values.logarithmic && values.iter().all(|&value| value == 0.0);
    let label = if is_hidden && !label.is_empty() && !values.is_empty() {
        label.then(Label::plain(" (zero)"))
    } else {
        label
    };
    panel.add_curve(label, pen, Thinner::over([source.start(), end], points));
    Ok(())
}

/// A curve for each run.
pub fn overlay(
    mut panel: Panel,
    sources: &[Source],
    values: impl Fn(&Source) -> Result<Vec<f64>>,
) -> Result<Panel> {
    for source in sources {
        let (label, pen) = (source.name.clone(), Pen::distinct(source.index));
        add(&mut panel, source, label, pen, &values(source)?)?;
    }
    Ok(panel)
}

/// One panel for one run; for several, a panel for each measure.
pub fn errors(sources: &[Source]) -> Result<Vec<Panel>> {
    let expands = (sources.iter()).any(|source| source.file.config().problem.expands());
    let is_driven = |source: &Source| source.file.measurements().has_series("friedmann_error");
    let second = match sources.iter().all(is_driven) {
        true => (Accuracy::Constraint, "Friedmann’s constraint"),
        false => (Accuracy::Hamiltonian, "The paper’s Hamiltonian"),
    };
    let measures = [(Accuracy::Balance, "Energy balance"), second];
    let [source] = sources else {
        let panel = |(measure, title): (Accuracy, &str)| {
            let panel = against_time(title, Axis::logarithmic(measure.formula(expands)), sources);
            overlay(panel, sources, |source| measure.of(source)).map(with_rounding_in_view)
        };
        return measures.into_iter().map(panel).collect();
    };
    let mut panel = against_time("Errors", Axis::logarithmic("relative error"), sources);
    // Where the two coincide, the wider line shows round the other.
    for (measure, pen) in [
        (second.0, Pen::distinct(3).with_width(2.4)),
        (Accuracy::Balance, Pen::distinct(0)),
    ] {
        let label = Label::math(measure.formula(expands));
        add(&mut panel, source, label, pen, &measure.of(source)?)?;
    }
    // In a long expansion the paper's measure grows without bound, and would flatten the balance.
    if panel.values.extent.high > MOST_ERROR_SHOWN {
        panel.values.limits = Some([LEAST_ERROR_SHOWN, MOST_ERROR_SHOWN]);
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
    let has_mass = source.equation().potential.terms().is_some();
    for (index, name) in parts(source)
        .enumerate()
        .filter(|&(_, name)| has_mass || name != "mass")
    {
        let (label, pen) = (Label::plain(name.replace('_', " ")), Pen::distinct(index));
        add(&mut panel, source, label, pen, &read(source, name)?)?;
    }
    let (label, pen) = (Label::plain("total"), Pen::solid(Colour::INK));
    add(&mut panel, source, label, pen, &read(source, "energy")?)?;
    Ok(panel)
}

/// The series that add up to a run's energy.
pub fn parts(source: &Source) -> impl Iterator<Item = &'static str> {
    (Energies::NAMES.into_iter()).filter(|name| source.file.measurements().has_series(name))
}

/// Judged by the sum of the parts' magnitudes, since the total may pass through zero.
fn energy_ranges_widely(source: &Source) -> Result<bool> {
    let mut sizes = vec![0.0; source.file.series("t")?.len()];
    for name in parts(source) {
        for (size, part) in sizes.iter_mut().zip(source.file.series(name)?) {
            *size += part.abs();
        }
    }
    let extent: Extent = sizes.into_iter().collect();
    Ok(extent.high > LINEAR_RANGE * extent.low)
}

pub fn roughness(sources: &[Source]) -> Result<Panel> {
    let panel = against_time(
        "Grid-scale vibration",
        Axis::logarithmic("roughness"),
        sources,
    );
    let panel = overlay(panel, sources, |source| source.file.series("roughness"))?;
    if panel.values.extent.high <= 0.0 {
        return Ok(panel);
    }
    Ok(panel.with_level(ONSET_ROUGHNESS, Label::plain("onset")))
}

fn of_field(source: &Source, subject: &Subject, quantity: &str) -> Result<Vec<f64>> {
    (source.file).series(&series_of(
        source.equation(),
        subject.of(source)?.field,
        quantity,
    ))
}

/// The rms of each of one run's `fields`.
pub fn sizes(source: &Source, fields: &[Subject]) -> Result<Panel> {
    let sizes = fields.iter().map(|field| of_field(source, field, "rms"));
    let sizes = sizes.collect::<Result<Vec<_>>>()?;
    // A uniform field passes through 0, so its low values say nothing.
    let peaks = sizes
        .iter()
        .map(|rms| rms.iter().copied().fold(0.0, f64::max));
    let starts = sizes.iter().filter_map(|rms| rms.first().copied());
    let extent: Extent = peaks.chain(starts).filter(|&size| size > 0.0).collect();
    let axis = match extent.high > LINEAR_SIZES * extent.low {
        true => Axis::logarithmic("rms"),
        false => Axis::linear("rms").covering([0.0; 2]),
    };
    let mut panel = against_time("Sizes of the fields", axis, std::slice::from_ref(source));
    for (index, (field, rms)) in fields.iter().zip(&sizes).enumerate() {
        add(&mut panel, source, field.label(), Pen::distinct(index), rms)?;
    }
    Ok(panel)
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
        return overlay(panel, sources, |source| of_field(source, field, "rms"));
    };
    let mut panel = against_time("Range of the field", field.axis(), sources);
    for (name, colour) in [("max", 1), ("min", 0), ("rms", 2), ("mean", 6)] {
        let values = of_field(source, field, name)?;
        let (label, pen) = (Label::plain(name), Pen::distinct(colour));
        add(&mut panel, source, label, pen, &values)?;
    }
    Ok(panel)
}
