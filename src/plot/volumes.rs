//! Panels that show all of a 3D snapshot: a surface in its box, and a projection along an axis.

use std::ops::Range;

use super::chart::{Camera, Extent, Label, Panel, Raster};
use super::fields::chosen_snapshots;
use super::isosurface::Volume;
use super::request::{AXIS_NAMES, Reduce};
use super::section::Section;
use super::{Request, Source};
use crate::model::lattice::{TRANSFER_SITES, pieces};
use crate::text::rounded_to;
use crate::{Error, Result};

/// The longer side of a surface's picture, in inches, and in pixels at most.
const INCHES: f64 = 4.6;
const MOST_PIXELS: f64 = 3000.0;

fn section<'a>(source: &'a Source, request: &'a Request) -> Result<Section<'a>> {
    let section = Section::new(source, request)?;
    if section.active_axes().len() == 3 {
        return Ok(section);
    }
    Err(Error::input(format!(
        "a surface or a projection needs a 3D field, and the snapshots of {} have {} sites; use --kind slice or --kind profile",
        source.path.display(),
        section.sites.map(|sites| sites.to_string()).join("x")
    )))
}

/// Gives `visit` the sites of a snapshot and their values, a piece at a time.
fn read(
    source: &Source,
    request: &Request,
    snapshot: usize,
    mut visit: impl FnMut(Range<usize>, Vec<f64>),
) -> Result<()> {
    let (name, sites) = (
        request.subject.snapshots(source)?,
        source.file.snapshot_lattice().site_count(),
    );
    for piece in pieces(0..sites, TRANSFER_SITES) {
        visit(
            piece.clone(),
            source.file.read_field(name, snapshot, piece)?,
        );
    }
    Ok(())
}

fn extent(source: &Source, request: &Request, snapshot: usize) -> Result<Extent> {
    let mut extent = Extent::EMPTY;
    read(source, request, snapshot, |_, values| {
        values.into_iter().for_each(|value| extent.add(value))
    })?;
    Ok(extent)
}

/// 0 if the last snapshot has much of both signs, and else the middle of its range, to two digits of that.
fn usual_level(source: &Source, request: &Request) -> Result<f64> {
    let Extent { low, high, .. } = extent(source, request, source.snapshot_times.len() - 1)?;
    let unit = 10f64.powf((high - low).log10().floor() - 1.0);
    let middle = (low.midpoint(high) / unit).round() * unit;
    let has_both_signs = high.min(-low) >= 0.2 * high.max(-low);
    Ok(if has_both_signs || !middle.is_finite() {
        0.0
    } else {
        middle
    })
}

/// Where the field has the level, a panel for each time.
pub fn surfaces(source: &Source, request: &Request) -> Result<Vec<Panel>> {
    let section = section(source, request)?;
    let level = (request.level).map_or_else(|| usual_level(source, request), Ok)?;
    let camera =
        Camera::new([0, 1, 2].map(|axis| section.sites[axis] as f64 * section.spacing[axis]));
    let surface = |snapshot: usize| {
        let Extent { low, high, .. } = extent(source, request, snapshot)?;
        // In this unit any field fits f32, which halves the memory.
        let unit = (high - level).max(level - low).max(f64::MIN_POSITIVE);
        let mut values = Vec::with_capacity(section.sites.iter().product());
        read(source, request, snapshot, |_, piece| {
            values.extend(
                piece
                    .into_iter()
                    .map(|value| ((value - level) / unit) as f32),
            )
        })?;
        let volume = Volume::new(section.sites, values);
        let title = Label::list([
            source.name.clone(),
            request.subject.label().then(Label::equation("", level)),
            source.at_time(source.snapshot_times[snapshot]),
        ]);
        let pixels = (INCHES * f64::from(request.dpi)).min(MOST_PIXELS);
        let mut panel = Panel::of_view(title, request.subject.axis(), volume.view(camera, pixels));
        if !volume.has_surface() {
            let [low, high] = [low, high].map(|end| Label::number(&rounded_to(end, 3)));
            panel.note = (Label::plain("none: values from ").then(low))
                .then(Label::plain(" to ").then(high));
        }
        Ok(panel)
    };
    (chosen_snapshots(source, request, 1)?
        .into_iter()
        .map(surface))
    .collect()
}

/// The greatest, least or mean value along an axis, a panel for each time.
pub fn projections(source: &Source, request: &Request) -> Result<Vec<Panel>> {
    let (section, lattice) = (section(source, request)?, source.file.snapshot_lattice());
    let (along, reduce) = (
        request.along.unwrap_or(2),
        request.reduce.unwrap_or(Reduce::Max),
    );
    let axes = [[1, 2], [0, 2], [0, 1]][along];
    let ([columns, rows], count) = (
        axes.map(|axis| section.sites[axis]),
        section.sites[along] as f64,
    );
    let projection = |snapshot: usize| {
        let (combine, words) = reduce.combination();
        let mut plane = vec![combine.identity(); columns * rows];
        read(source, request, snapshot, |sites, values| {
            for (indices, value) in sites.map(|site| lattice.indices(site)).zip(values) {
                let total = &mut plane[indices[axes[0]] + columns * indices[axes[1]]];
                *total = combine.of(
                    *total,
                    if reduce == Reduce::Mean {
                        value / count
                    } else {
                        value
                    },
                );
            }
        })?;
        let mut raster = Raster::filling([columns, rows]);
        plane.into_iter().for_each(|value| raster.push(value));
        let title = Label::list([
            source.name.clone(),
            Label::math(&format!("{words} along *{}*", AXIS_NAMES[along])),
            source.at_time(source.snapshot_times[snapshot]),
        ]);
        Ok(section.panel(title, axes, raster.finish()))
    };
    (chosen_snapshots(source, request, 1)?
        .into_iter()
        .map(projection))
    .collect()
}
