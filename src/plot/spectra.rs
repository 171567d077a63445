//! Panels of the spectra and the histograms. Only the rows that are drawn are read.

use std::f64::consts::{PI, TAU};

use super::chart::{Axis, Label, Panel};
use super::ensemble::Spread;
use super::moments::Moments;
use super::{Kind, Request, Source};
use crate::Result;
use crate::model::Lattice;
use crate::model::measurements::{Quantity, Spectrum};
use crate::store::Stream;

/// How many of a lone run's spectra, and of its histograms, are drawn unless times are given.
const DEFAULT_TIMES: [usize; 2] = [6, 3];

/// A histogram is drawn with fewer bins than it has, which are less noisy.
const DRAWN_BINS: usize = 64;

/// The axes end at these shares of the peak, for the waves and for the other newer spectra. Modes
/// that hold only rounding errors lie tens of decades lower.
const FAINTEST_WAVES: f64 = 1e-10;
const FAINTEST: f64 = 1e-20;

/// The rows to draw of `source`, with their times. Unless times are given, they are `default` of
/// those from `first` on.
fn chosen_rows(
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

/// The first row whose waves would show beside the last one's, found by halving.
fn first_with_waves(source: &Source) -> Result<usize> {
    let name = source
        .file
        .measurements()
        .spectrum_name(Spectrum::WaveOmega);
    let peak = |row| -> Result<f64> {
        let values = source
            .file
            .array(Stream::Spectra, name.unwrap_or_default(), row)?;
        Ok(values.into_iter().fold(0.0, f64::max))
    };
    let (mut low, mut high) = (0, source.spectrum_times()?.len() - 1);
    let least = FAINTEST_WAVES.sqrt() * peak(high)?;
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
        Kind::Gw => Spectrum::WaveOmega,
        Kind::Density => Spectrum::Contrast,
        _ => match (kind, request.subject.of(source)?) {
            (_, Quantity::Density) => Spectrum::Contrast,
            (Kind::Occupation, Quantity::State(of)) => Spectrum::Occupation(of.field),
            (_, Quantity::State(of)) => Spectrum::Power(of.field),
        },
    })
}

pub fn spectrum(kind: Kind, sources: &[&Source], request: &Request) -> Result<Panel> {
    let mut moments = Moments::default();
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
        let default = if sources.len() == 1 {
            DEFAULT_TIMES[0]
        } else {
            1
        };
        for (row, time) in chosen_rows(source, request, default, first)? {
            let spread = Spread::of(source, |run| {
                let name = run.file.measurements().spectrum_name(spectrum);
                let name = name.ok_or_else(|| run.predates("this spectrum"))?;
                let mut values = run.file.array(Stream::Spectra, name, row)?;
                // The corner of an even lattice has no transverse part.
                values.pop_if(|last| kind == Kind::Gw && *last == 0.0);
                Ok(values
                    .iter()
                    .skip(1)
                    .zip(k.iter().zip(counts))
                    .map(weigh)
                    .collect())
            })?;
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
        Kind::Gw => (Label::plain("Gravitational waves"), "Ω_{GW}(*k*)"),
        Kind::Occupation => (titled("Occupation number"), "*n*(*k*)"),
        Kind::Spectrum => (titled("Power spectrum"), "*P*(*k*)"),
        _ => (titled("Variance per ln *k*"), "Δ^{2}(*k*)"),
    };
    let [across, values] = ["comoving *k*", quantity].map(Axis::logarithmic);
    let mut panel = moments.draw_on(Panel::new(title, across, values));
    let faintest = match kind {
        Kind::Gw => FAINTEST_WAVES,
        Kind::Occupation | Kind::Density => FAINTEST,
        _ => 0.0,
    };
    let extent = &mut panel.values.extent;
    extent.ignore_below(faintest * extent.high.max(0.0));
    Ok(panel)
}

/// The modes in a unit of ln k, were they continuous. A shell's own count is too ragged to use.
fn modes_per_log(lattice: &Lattice, k: f64) -> f64 {
    let unit_sphere = [0.0, 2.0, TAU, 4.0 * PI][lattice.active_axes().count()];
    let wave_numbers = lattice
        .active_axes()
        .map(|axis| k * lattice.lengths[axis] / TAU);
    unit_sphere * wave_numbers.product::<f64>()
}

/// One row of a histogram. The density is in units of its mean, which falls as the box expands.
struct Histogram {
    ends: [f64; 2],
    /// The share of the sites below each edge.
    below: Vec<f64>,
}

impl Histogram {
    fn read(run: &Source, quantity: Quantity, row: usize) -> Result<Self> {
        let names = run.file.measurements().histogram_names(quantity);
        let names = names.ok_or_else(|| run.predates("histograms"))?;
        let [counts, centres] = names.map(|name| run.file.array(Stream::Histograms, name, row));
        let (counts, centres) = (counts?, centres?);
        let sites: f64 = counts.iter().sum();
        let mean: f64 = (counts.iter().zip(&centres))
            .map(|(n, x)| n / sites * x)
            .sum();
        let unit = if quantity == Quantity::Density && mean != 0.0 {
            mean.abs()
        } else {
            1.0
        };
        let (&first, &last) = (centres.first().zip(centres.last()))
            .ok_or_else(|| run.file.damaged("a histogram has no bins"))?;
        let half_bin = (last - first) / (centres.len() - 1) as f64 / 2.0;
        let running = counts.iter().scan(0.0, |total, count| {
            *total += count;
            Some(*total / sites)
        });
        Ok(Self {
            ends: [first - half_bin, last + half_bin].map(|end| end / unit),
            below: [0.0].into_iter().chain(running).collect(),
        })
    }

    /// The sites count as spread evenly over each bin.
    fn share_below(&self, value: f64) -> f64 {
        let ([low, high], bins) = (self.ends, self.below.len() - 1);
        if value <= low || value >= high {
            return f64::from(value > low);
        }
        let place = (value - low) / (high - low) * bins as f64;
        let bin = (place as usize).min(bins - 1);
        self.below[bin] + (self.below[bin + 1] - self.below[bin]) * (place - bin as f64)
    }
}

pub fn histogram(sources: &[&Source], request: &Request) -> Result<Panel> {
    let (mut moments, mut of_one_site) = (Moments::default(), f64::INFINITY);
    let is_density = request.subject.is_density();
    for source in sources {
        let quantity = request.subject.of(source)?;
        // Early ones are often so narrow as to dwarf the rest.
        let first = source.spectrum_times()?.len() / 2;
        let default = if sources.len() == 1 {
            DEFAULT_TIMES[1]
        } else {
            1
        };
        let sites = source.file.config().problem.lattice.site_count() * source.runs().count();
        for (row, time) in chosen_rows(source, request, default, first)? {
            let (mut low, mut high) = (f64::INFINITY, f64::NEG_INFINITY);
            for run in source.runs() {
                let [own_low, own_high] = Histogram::read(run, quantity, row)?.ends;
                (low, high) = (low.min(own_low), high.max(own_high));
            }
            let width = (high - low) / DRAWN_BINS as f64;
            let at = |place: f64| low + place * width;
            let spread = Spread::of(source, |run| {
                let histogram = Histogram::read(run, quantity, row)?;
                let below = |edge: usize| histogram.share_below(at(edge as f64));
                Ok((0..DRAWN_BINS)
                    .map(|bin| (below(bin + 1) - below(bin)) / width)
                    .collect())
            })?;
            let centres: Vec<_> = (0..DRAWN_BINS).map(|bin| at(bin as f64 + 0.5)).collect();
            let line = spread.line(&centres, |x| (x - low) / (high - low), true);
            of_one_site = of_one_site.min((sites as f64 * width).recip());
            moments.add(source, time, Label::default(), line);
        }
    }
    let (title, across) = match is_density {
        true => (
            Label::plain("Histogram of the density"),
            Axis::linear("*ρ*/⟨*ρ*⟩"),
        ),
        false => (request.subject.titled("Histogram"), request.subject.axis()),
    };
    let mut panel = Panel::new(title, across, Axis::logarithmic("probability density"));
    if of_one_site.is_infinite() {
        panel.note = Label::plain("the same at every site");
    }
    let mut panel = moments.draw_on(panel);
    panel
        .values
        .extent
        .ignore_below(of_one_site.min(panel.values.extent.high));
    Ok(panel)
}
