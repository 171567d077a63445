//! Panels of the histograms.

use super::chart::{Axis, Extent, Label, Panel};
use super::ensemble::Spread;
use super::moments::Moments;
use super::spectra::chosen_rows;
use super::{Request, Source};
use crate::Result;
use crate::model::measurements::Quantity;
use crate::store::Stream;

/// How many of a lone run's histograms are drawn unless times are given.
const DEFAULT_TIMES: usize = 3;

/// A histogram is drawn with fewer bins than it has, which are less noisy.
const DRAWN_BINS: usize = 64;

/// Histograms are drawn about their means if the widest spans less than these shares of the range of
/// them all, or of its distance from 0.
const NARROW: [f64; 2] = [0.1, 1e-3];

/// One row of a histogram. The density is in units of its mean, which falls as the box expands.
struct Histogram {
    ends: [f64; 2],
    mean: f64,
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
        let (&first, &last) = (centres.first().zip(centres.last()))
            .ok_or_else(|| run.file.damaged("a histogram has no bins"))?;
        let above = counts
            .iter()
            .zip(&centres)
            .map(|(n, x)| n / sites * (x - first));
        let mean = first + above.sum::<f64>();
        let unit = if quantity == Quantity::Density && mean != 0.0 {
            mean.abs()
        } else {
            1.0
        };
        let half_bin = (last - first) / (centres.len() - 1) as f64 / 2.0;
        let running = counts.iter().scan(0.0, |total, count| {
            *total += count;
            Some(*total / sites)
        });
        Ok(Self {
            ends: [first - half_bin, last + half_bin].map(|end| end / unit),
            mean: mean / unit,
            below: [0.0].into_iter().chain(running).collect(),
        })
    }

    fn about_its_mean(self) -> Self {
        Self {
            ends: self.ends.map(|end| end - self.mean),
            mean: 0.0,
            ..self
        }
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

/// The rows to draw, each with its time and its source.
fn chosen<'a>(sources: &[&'a Source], request: &Request) -> Result<Vec<(usize, f64, &'a Source)>> {
    let default = if sources.len() == 1 { DEFAULT_TIMES } else { 1 };
    let mut chosen = Vec::new();
    for &source in sources {
        // Early ones are often so narrow as to dwarf the rest.
        let first = source.spectrum_times()?.len() / 2;
        let rows = chosen_rows(source, request, default, first)?.into_iter();
        chosen.extend(rows.map(|(row, time)| (row, time, source)));
    }
    Ok(chosen)
}

/// Whether the histograms would be mere vertical lines on an axis that holds them all.
fn are_narrow(sources: &[&Source], request: &Request) -> Result<bool> {
    let (mut all, mut widest) = (Extent::EMPTY, 0.0_f64);
    let mut rows = chosen(sources, request)?;
    if request.holds_last {
        // Every frame of a film must have the same axis.
        let times = Vec::new();
        rows = chosen(
            sources,
            &Request {
                times,
                ..request.clone()
            },
        )?;
    }
    for (row, _, source) in rows {
        for run in source.runs() {
            let [low, high] = Histogram::read(run, request.subject.measured(run)?, row)?.ends;
            (all, widest) = (
                all.union([low, high].into_iter().collect()),
                widest.max(high - low),
            );
        }
    }
    let sizes = [all.high - all.low, all.high.abs()];
    Ok(widest > 0.0 && (0..2).any(|test| widest < NARROW[test] * sizes[test]))
}

pub fn panel(sources: &[&Source], request: &Request) -> Result<Panel> {
    let (mut moments, mut of_one_site) = (Moments::default(), f64::INFINITY);
    let (is_density, is_centred) = (request.subject.is_density(), are_narrow(sources, request)?);
    for (row, time, source) in chosen(sources, request)? {
        let read = |run: &Source| {
            let histogram = Histogram::read(run, request.subject.measured(run)?, row)?;
            Ok(if is_centred {
                histogram.about_its_mean()
            } else {
                histogram
            })
        };
        let sites = source.file.config().problem.lattice.site_count() * source.runs().count();
        let (mut low, mut high) = (f64::INFINITY, f64::NEG_INFINITY);
        for run in source.runs() {
            let [own_low, own_high] = read(run)?.ends;
            (low, high) = (low.min(own_low), high.max(own_high));
        }
        let width = (high - low) / DRAWN_BINS as f64;
        let at = |place: f64| low + place * width;
        let spread = Spread::of(source, |run| {
            let histogram = read(run)?;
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
    let (symbol, mut across) = (request.subject.label(), request.subject.axis());
    across.label = match (is_density, is_centred) {
        (true, false) => Label::math("*ρ*/⟨*ρ*⟩"),
        (true, true) => Label::math("*δρ*/|⟨*ρ*⟩|"),
        (false, false) => symbol,
        (false, true) => (symbol.clone().then(Label::plain(" − ⟨")))
            .then(symbol)
            .then(Label::plain("⟩")),
    };
    let title = match is_density {
        true => Label::plain("Histogram of the density"),
        false => request.subject.titled("Histogram"),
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
