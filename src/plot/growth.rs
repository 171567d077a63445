//! The exponents of linear theory: a curve for each run, or for a sweep a chart over k and its parameter.

use super::chart::{Axis, Extent, Label, Line, Panel, Raster};
use super::moments::Moments;
use super::spectra::chosen_rows;
use super::{Request, Source, ensemble, naming, summary};
use crate::config::Setting;
use crate::model::measurements::{Quantity, Spectrum};
use crate::spectrum::Bins;
use crate::store::Stream;
use crate::{Error, Result};

/// Fewer runs are told apart more easily as curves.
const FEWEST_IN_A_CHART: usize = 3;

const ACROSS: &str = "comoving *k* of the lattice";
const EXPONENT: &str = "exponent *μ*";

/// The exponent in each shell of a `row`, against the wave number that the Laplacian sees.
fn points(source: &Source, request: &Request, row: usize) -> Result<Vec<[f64; 2]>> {
    let name = match request.subject.of(source)? {
        Quantity::State(of) => source
            .file
            .measurements()
            .spectrum_name(Spectrum::Growth(of.field)),
        _ => None,
    };
    let name = name.ok_or_else(|| {
        Error::input("only a field has an exponent of growth. Name one with --field")
    })?;
    let problem = &source.file.config().problem;
    let wave_numbers =
        Bins::new(&problem.lattice, problem.stencil()).rising_k_lattice(&problem.lattice);
    let exponents = source.file.array(Stream::Spectra, name, row)?;
    Ok(wave_numbers
        .into_iter()
        .zip(exponents)
        .map(Into::into)
        .collect())
}

pub fn panel(sources: &[&Source], request: &Request) -> Result<Panel> {
    let runs = Vec::from_iter(sources.iter().map(|&source| source.clone()));
    let parameter = summary::parameter(&runs, None).ok();
    let is_one_line = |parameter: &Setting| ensemble::along(&runs, parameter).len() == 1;
    let title = request.subject.titled("Growth");
    match parameter.filter(|parameter| {
        runs.len() >= FEWEST_IN_A_CHART && request.times.len() <= 1 && is_one_line(parameter)
    }) {
        Some(swept) => {
            let named = request
                .y
                .as_deref()
                .map(|name| summary::parameter(&runs, Some(name)));
            let chart = chart(title, &runs, &named.unwrap_or(Ok(swept))?, request)?;
            match sources[0].keeps_every_point {
                true => with_curves(chart, sources, request),
                false => Ok(chart),
            }
        }
        None if request.y.is_some() => Err(Error::input(format!(
            "--y labels a chart, which needs {FEWEST_IN_A_CHART} or more runs that differ in one number"
        ))),
        None => {
            let panel = Panel::new(title, Axis::linear(ACROSS), Axis::linear(EXPONENT));
            with_curves(panel, sources, request)
        }
    }
}

fn with_curves(panel: Panel, sources: &[&Source], request: &Request) -> Result<Panel> {
    let mut moments = Moments::default();
    for source in sources {
        for (row, time) in chosen_rows(source, request, 1, 0)? {
            let line = Line {
                points: points(source, request, row)?,
                has_every_point: source.keeps_every_point,
                ..Line::default()
            };
            moments.add(source, time, Label::default(), line);
        }
    }
    Ok(moments.draw_on(panel))
}

/// Each cell shows the run and the shell that are nearest to it.
fn chart(title: Label, runs: &[Source], parameter: &Setting, request: &Request) -> Result<Panel> {
    let mut curves = Vec::new();
    for run in runs {
        let place = naming::value_of(run, parameter).unwrap_or(f64::NAN);
        for (row, _) in chosen_rows(run, request, 1, 0)? {
            curves.push((place, points(run, request, row)?));
        }
    }
    let places: Extent = curves.iter().map(|curve| curve.0).collect();
    let margin = (places.high - places.low) / (2 * (curves.len() - 1)) as f64;
    let [bottom, top] = [places.low - margin, places.high + margin];
    let ends = curves.iter().filter_map(|curve| curve.1.last());
    let widest = ends.fold(0.0, |most, point| point[0].max(most));

    let share = |cell: usize| (cell as f64 + 0.5) / Raster::MOST as f64;
    let mut raster = Raster::filling([Raster::MOST; 2]);
    for row in 0..Raster::MOST {
        let distance = |place: f64| (place - bottom - share(row) * (top - bottom)).abs();
        let nearest = curves
            .iter()
            .min_by(|a, b| distance(a.0).total_cmp(&distance(b.0)));
        let points = nearest.map_or(&[][..], |curve| &curve.1);
        for k in (0..Raster::MOST).map(|column| share(column) * widest) {
            let above = points.partition_point(|point| point[0] < k);
            raster.push(match points.get(above.saturating_sub(1)..above + 1) {
                Some([lower, upper]) if k - lower[0] < upper[0] - k => lower[1],
                Some([.., upper]) => upper[1],
                _ => f64::NAN,
            });
        }
    }
    let up = Axis {
        label: naming::symbol(parameter),
        ..Axis::linear("").covering([bottom, top])
    };
    let panel = Panel::new(
        title,
        Axis::linear(ACROSS).covering([0.0, widest]),
        Axis::linear(EXPONENT),
    );
    Ok(panel.with_map(raster.finish(), up, None))
}
