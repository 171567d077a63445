//! Panels of the spectra. Only the rows that are drawn are read.

use std::f64::consts::{PI, TAU};

use super::chart::{Axis, Label, Panel};
use super::ensemble::Spread;
use super::moments::Moments;
use super::{Kind, Request, Source};
use crate::Result;
use crate::model::Lattice;
use crate::model::measurements::{Quantity, Spectrum};
use crate::spectrum::Bins;
use crate::store::Stream;

/// How many of a lone run's spectra are drawn unless times are given.
const DEFAULT_TIMES: usize = 6;

/// The axis follows each spectrum down to this share of its peak, and waves to this share of the
/// highest peak. Modes that hold only rounding errors lie tens of decades lower.
const FAINTEST: f64 = 1e-10;

/// A shell's power holds rounding errors up to this share of the field's mean square.
const ROUNDING: f64 = 1e-28;

/// Of more lattices than this, none has its limit marked.
const MOST_LIMITS: usize = 3;

/// The rows to draw of `source`, with their times. Unless times are given, they are `default` of
/// those from `first` on.
pub fn chosen_rows(
    source: &Source,
    request: &Request,
    default: usize,
    first: usize,
) -> Result<Vec<(usize, f64)>> {
    let (times, what) = (
        source.spectrum_times()?,
        format!("spectra of {}", source.path.display()),
    );
    let first = if request.times.is_empty() {
        first.min(times.len() - 1)
    } else {
        0
    };
    let rows = request
        .records(&times[first..], default, &what)?
        .into_iter();
    Ok(rows.map(|row| (row + first, times[row + first])).collect())
}

fn read(run: &Source, spectrum: Spectrum, row: usize) -> Result<Vec<f64>> {
    let name = run.file.measurements().spectrum_name(spectrum);
    let name = name.ok_or_else(|| run.predates("this spectrum"))?;
    run.file.array(Stream::Spectra, name, row)
}

/// The density of the waves per ln k, alone or over the critical one. It is taken from `gw_power`,
/// which the files of every release have.
fn waves_per_log(run: &Source, row: usize, is_critical: bool) -> Result<Vec<f64>> {
    let (problem, hubble) = (
        &run.file.config().problem,
        run.file.hubble_of_spectrum(row)?,
    );
    let (width, waves) = (
        Bins::width(&problem.lattice),
        problem.waves.filter(|_| is_critical),
    );
    let mut power = read(run, Spectrum::WavePower, row)?;
    // The corner of an even lattice has no transverse part.
    power.pop_if(|last| *last == 0.0);
    let shells = power.into_iter().zip(run.file.shells()?.k);
    let relative = |share| waves.map_or(share, |waves| waves.over_critical(share, hubble));
    Ok(shells
        .map(|(share, k)| k / width * relative(share))
        .collect())
}

/// The first row whose waves would show beside the last one's, found by halving.
fn first_with_waves(source: &Source) -> Result<usize> {
    let is_critical = source.file.config().problem.expands();
    let peak = |row| {
        Ok(waves_per_log(source, row, is_critical)?
            .into_iter()
            .fold(0.0, f64::max))
    };
    let (mut low, mut high) = (0, source.spectrum_times()?.len() - 1);
    let least = FAINTEST.sqrt() * peak(high)?;
    while low < high {
        let middle = low.midpoint(high);
        (low, high) = if peak(middle)? > least {
            (low, middle)
        } else {
            (middle + 1, high)
        };
    }
    Ok(low)
}

fn spectrum_of(kind: Kind, source: &Source, request: &Request) -> Result<Spectrum> {
    Ok(match kind {
        Kind::Gw => Spectrum::WavePower,
        Kind::Density => Spectrum::Contrast,
        _ => match (kind, request.subject.of(source)?) {
            (_, Quantity::Density) => Spectrum::Contrast,
            (_, Quantity::Measure(index)) => Spectrum::Measure(index),
            (Kind::Occupation, Quantity::State(of)) => Spectrum::Occupation(of.field),
            (_, Quantity::State(of)) => Spectrum::Power(of.field),
        },
    })
}

pub fn spectrum(kind: Kind, sources: &[&Source], request: &Request) -> Result<Panel> {
    let (mut moments, mut floor) = (Moments::default(), f64::INFINITY);
    let is_critical = (sources.iter()).all(|source| source.file.config().problem.expands());
    for source in sources {
        let spectrum = spectrum_of(kind, source, request)?;
        let (shells, lattice) = (source.file.shells()?, &source.file.config().problem.lattice);
        // Shell 0 is the mean, which a logarithmic axis has no place for.
        let (k, counts) = (&shells.k[1..], &shells.counts[1..]);
        let weigh = |(&value, (&k, count)): (&f64, (&f64, &f64))| match kind {
            Kind::Occupation | Kind::Gw => value,
            Kind::Spectrum => value / count * lattice.volume(),
            _ => value / count * modes_per_log(lattice, k),
        };
        let first = if kind == Kind::Gw {
            first_with_waves(source)?
        } else {
            0
        };
        let default = if sources.len() == 1 { DEFAULT_TIMES } else { 1 };
        for (row, time) in chosen_rows(source, request, default, first)? {
            let spread = Spread::of(source, |run| {
                let values = match kind {
                    Kind::Gw => waves_per_log(run, row, is_critical)?,
                    _ => read(run, spectrum, row)?,
                };
                Ok(values
                    .iter()
                    .skip(1)
                    .zip(k.iter().zip(counts))
                    .map(weigh)
                    .collect())
            })?;
            if kind == Kind::Gw || !is_uniform(source, spectrum, row)? {
                let least = FAINTEST * spread.means.iter().copied().fold(0.0, f64::max);
                let shown = spread.means.iter().copied().filter(|&value| value > least);
                floor = shown.fold(floor, f64::min);
            }
            let across = |x: f64| (x / k[0]).ln() / (k[k.len() - 1] / k[0]).ln();
            moments.add(source, time, Label::default(), spread.line(k, across, true));
        }
    }
    let of_the_contrast = spectrum_of(kind, sources[0], request)? == Spectrum::Contrast;
    let titled = |title: &str| match of_the_contrast {
        true => Label::math(&format!("{title} of *δρ*/*ρ*")),
        false => request.subject.titled(title),
    };
    let (title, quantity) = match kind {
        Kind::Gw if is_critical => (Label::plain("Gravitational waves"), "Ω_{GW}(*k*)"),
        Kind::Gw => (Label::plain("Gravitational waves"), "d*ρ*_{GW}/d ln *k*"),
        Kind::Occupation => (titled("Occupation number"), "*n*(*k*)"),
        Kind::Spectrum => (titled("Power spectrum"), "*P*(*k*)"),
        _ => (titled("Variance per ln *k*"), "Δ^{2}(*k*)"),
    };
    let [across, values] = ["comoving *k*", quantity].map(Axis::logarithmic);
    let mut panel = moments.draw_on(Panel::new(title, across, values));
    let extent = &mut panel.values.extent;
    extent.ignore_below(if floor.is_finite() { floor } else { 0.0 });
    if kind == Kind::Gw {
        extent.ignore_below(FAINTEST * extent.high);
    }
    panel.uprights = lattice_limits(sources);
    Ok(panel)
}

/// Whether all that a field has beside its mean is rounding.
fn is_uniform(source: &Source, spectrum: Spectrum, row: usize) -> Result<bool> {
    let (Spectrum::Power(field) | Spectrum::Occupation(field)) = spectrum else {
        return Ok(read(source, spectrum, row)?
            .iter()
            .all(|&power| power <= ROUNDING));
    };
    let power = read(source, Spectrum::Power(field), row)?;
    Ok(power
        .iter()
        .skip(1)
        .all(|&shell| shell <= ROUNDING * power[0]))
}

/// π/Δx of each lattice's coarsest axis. The shells beyond it hold only some directions.
fn lattice_limits(sources: &[&Source]) -> Vec<(f64, Label)> {
    let limit = |source: &&Source| {
        let lattice = &source.file.config().problem.lattice;
        let spacings = lattice.active_axes().map(|axis| lattice.spacing(axis));
        spacings.reduce(f64::max).map(|spacing| PI / spacing)
    };
    let mut limits: Vec<_> = sources.iter().filter_map(limit).collect();
    limits.sort_by(f64::total_cmp);
    limits.dedup();
    limits.truncate(if limits.len() > MOST_LIMITS {
        0
    } else {
        MOST_LIMITS
    });
    limits
        .into_iter()
        .map(|k| (k, Label::math("*π*/Δ*x*")))
        .collect()
}

/// The modes in a unit of ln k, were they continuous. A shell's own count is too ragged to use.
fn modes_per_log(lattice: &Lattice, k: f64) -> f64 {
    let unit_sphere = [0.0, 2.0, TAU, 4.0 * PI][lattice.active_axes().count()];
    let wave_numbers = lattice
        .active_axes()
        .map(|axis| k * lattice.lengths[axis] / TAU);
    unit_sphere * wave_numbers.product::<f64>()
}
