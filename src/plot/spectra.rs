//! Panels of the spectra. Only the rows that are drawn are read.

use std::f64::consts::{PI, TAU};

use super::chart::{Axis, Label, Panel};
use super::ensemble::Spread;
use super::moments::Moments;
use super::{Kind, Request, Source};
use crate::Result;
use crate::analysis::today;
use crate::config::{Base, NoiseShape};
use crate::model::measurements::{Quantity, Spectrum};
use crate::model::{Lattice, Problem};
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

fn waves_per_log(run: &Source, row: usize, is_critical: bool) -> Result<Vec<f64>> {
    let mut shells = today::waves_per_log(&run.file, row, is_critical)?;
    // With the forward source, the corner of an even lattice has no transverse part.
    shells.pop_if(|last| *last == 0.0);
    Ok(shells)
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
        Kind::Gw | Kind::GwToday => Spectrum::WavePower,
        Kind::Density => Spectrum::Contrast,
        Kind::Electric => Spectrum::Electric,
        Kind::Magnetic => Spectrum::Magnetic,
        Kind::Curvature if source.is_zeta() => Spectrum::Power(0),
        Kind::Curvature => Spectrum::Curvature,
        _ => match (kind, request.subject.measured(source)?) {
            (_, Quantity::Magnetic(_)) => Spectrum::Magnetic,
            (_, Quantity::Density) => Spectrum::Contrast,
            (_, Quantity::Measure(index)) => Spectrum::Measure(index),
            (Kind::Occupation, Quantity::State(of)) => Spectrum::Occupation(of.field),
            (_, Quantity::State(of)) => Spectrum::Power(of.field),
        },
    })
}

pub fn spectrum(kind: Kind, sources: &[&Source], request: &Request) -> Result<Panel> {
    let (mut moments, mut floor) = (Moments::default(), f64::INFINITY);
    let (is_today, mut limits) = (kind == Kind::GwToday, Vec::new());
    let kind = if is_today { Kind::Gw } else { kind };
    let factors = |run: &Source, row| match is_today {
        true => request.history.factors(&run.file, row),
        false => Ok([1.0; 2]),
    };
    let is_critical = (sources.iter()).all(|source| source.file.config().problem.expands());
    let is_per_log = !matches!(kind, Kind::Spectrum | Kind::Occupation | Kind::Gw);
    let counts_particles = sources.iter().all(|source| quantum(source).is_some());
    for source in sources {
        let spectrum = spectrum_of(kind, source, request)?;
        let (shells, lattice) = (source.file.shells()?, &source.file.config().problem.lattice);
        // Shell 0 is the mean, which a logarithmic axis has no place for.
        let k = match is_per_log {
            true => seen_wave_numbers(&source.file.config().problem),
            false => shells.k[1..].to_vec(),
        };
        let (k, counts) = (&k[..], &shells.counts[1..]);
        let weigh = |(&value, (&k, count)): (&f64, (&f64, &f64))| match kind {
            Kind::Occupation => value / quantum(source).filter(|_| counts_particles).unwrap_or(1.0),
            Kind::Gw => value,
            Kind::Spectrum => value / count * lattice.volume(),
            _ => value / count * modes_per_log(lattice, k),
        };
        let first = if kind == Kind::Gw {
            first_with_waves(source)?
        } else {
            0
        };
        let default = if sources.len() == 1 && !is_today {
            DEFAULT_TIMES
        } else {
            1
        };
        for (row, time) in chosen_rows(source, request, default, first)? {
            let [unit, factor] = factors(source, row)?;
            let spacings = lattice.active_axes().map(|axis| lattice.spacing(axis));
            let coarsest = spacings.reduce(f64::max).filter(|_| !is_per_log);
            limits.extend(coarsest.map(|spacing| unit * PI / spacing));
            let spread = Spread::of(source, |run| {
                let values = match kind {
                    Kind::Gw => waves_per_log(run, row, is_critical)?,
                    _ => read(run, spectrum, row)?,
                };
                Ok(values
                    .iter()
                    .skip(1)
                    .zip(k.iter().zip(counts))
                    .map(|shell| factor * weigh(shell))
                    .collect())
            })?;
            if kind == Kind::Gw || !is_uniform(source, spectrum, row)? {
                let least = FAINTEST * spread.means.iter().copied().fold(0.0, f64::max);
                let shown = spread.means.iter().copied().filter(|&value| value > least);
                floor = shown.fold(floor, f64::min);
            }
            let k = &k.iter().map(|k| unit * k).collect::<Vec<_>>();
            let across = |x: f64| (x / k[0]).ln() / (k[k.len() - 1] / k[0]).ln();
            let mut line = spread.line(k, across, true);
            let universe =
                Spread::of(source, |run| Ok(run.file.universe_of_spectrum(row)?.into()))?;
            line.facts.extend(
                ["scale_factor", "hubble"]
                    .map(String::from)
                    .into_iter()
                    .zip(universe.means),
            );
            moments.add(source, time, Label::default(), line);
        }
    }
    let of_the_contrast = spectrum_of(kind, sources[0], request)? == Spectrum::Contrast;
    let titled = |title: &str| match of_the_contrast {
        true => Label::math(&format!("{title} of *δρ*/*ρ*")),
        false => request.subject.titled(title),
    };
    let (title, quantity) = match kind {
        _ if is_today => (Label::plain("Gravitational waves today"), "Ω_{GW}*h*^{2}"),
        Kind::Gw if is_critical => (Label::plain("Gravitational waves"), "Ω_{GW}(*k*)"),
        Kind::Gw => (Label::plain("Gravitational waves"), "d*ρ*_{GW}/d ln *k*"),
        Kind::Curvature => (Label::plain("Comoving curvature"), "Δ^{2}(*k*)"),
        Kind::Electric => (Label::plain("Electric energy"), "d*ρ*_{E}/d ln *k*"),
        Kind::Magnetic => (Label::plain("Magnetic energy"), "d*ρ*_{B}/d ln *k*"),
        Kind::Occupation if counts_particles => (titled("Occupation number"), "*n*(*k*)"),
        Kind::Occupation => (
            titled("Occupation number"),
            "*n*(*k*) × (noise amplitude)^{2}",
        ),
        Kind::Spectrum => (titled("Power spectrum"), "*P*(*k*)"),
        _ => (titled("Variance per ln *k*"), "Δ^{2}(*k*)"),
    };
    let across = match (is_today, is_per_log) {
        (true, _) => "*f* / Hz",
        (_, true) => "comoving *k* of the lattice",
        _ => "comoving *k*",
    };
    let [mut across, mut values] = [across, quantity].map(Axis::logarithmic);
    if is_today {
        across.units = "Hz";
    }
    let is_a_share = (kind == Kind::Gw && is_critical) || (is_per_log && of_the_contrast);
    if is_a_share || matches!(kind, Kind::Occupation | Kind::Curvature) {
        values = values.without_units();
    }
    let mut panel = moments.draw_on(Panel::new(title, across, values));
    let extent = &mut panel.values.extent;
    extent.ignore_below(if floor.is_finite() { floor } else { 0.0 });
    if kind == Kind::Gw {
        extent.ignore_below(FAINTEST * extent.high);
    }
    panel.uprights = marks(limits);
    Ok(panel)
}

/// What one particle adds to a stored occupation number: the square of any factor on the vacuum's noise.
/// It is not known of fields that come from a file.
fn quantum(source: &Source) -> Option<f64> {
    let config = source.file.config();
    let noise = config.initial.noise.as_ref();
    match noise
        .filter(|noise| matches!(noise.shape, NoiseShape::Vacuum | NoiseShape::Thermal { .. }))
    {
        Some(noise) if noise.amplitude != 0.0 => Some(noise.amplitude.powi(2)),
        _ => (!matches!(config.initial.base, Base::File(_))).then_some(1.0),
    }
}

/// Those of the shells after the mean.
fn seen_wave_numbers(problem: &Problem) -> Vec<f64> {
    let bins = Bins::new(&problem.lattice, problem.stencil());
    bins.rising_k_lattice(&problem.lattice).split_off(1)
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

/// The `limits` are π/Δx of each lattice's coarsest axis. The shells beyond it hold only some directions.
fn marks(mut limits: Vec<f64>) -> Vec<(f64, Label)> {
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Config;

    fn seen(settings: &str) -> Vec<f64> {
        seen_wave_numbers(&Config::from_toml(settings).unwrap().problem)
    }

    #[test]
    fn a_variance_has_the_lattices_wave_numbers_while_they_rise() {
        let line = seen("grid = 16\nlength = 16");
        assert_eq!(line.len(), 8);
        for (waves, k) in (1..).zip(line) {
            assert!((k - 2.0 * (PI * f64::from(waves) / 16.0).sin()).abs() < 1e-14);
        }
        assert_eq!(seen("grid = 16\nform = 1").len(), 4);
        assert_eq!(seen("grid = 16^3").len(), 8);
    }
}
