//! Panels of a field's snapshots: profiles, space-time maps and slices.

use super::chart::{Axis, Label, Line, Panel, Raster, Thinner};
use super::moments::Moments;
use super::request::AXIS_NAMES;
use super::section::Section;
use super::{Request, Source};

use crate::{Error, Result};

/// The start of the title of a panel that shows one run.
pub fn name_or(source: &Source, request: &Request, kind: &str) -> Label {
    match source.name.is_empty() {
        true => request.subject.titled(kind),
        false => source.name.clone(),
    }
}

pub fn chosen_snapshots(source: &Source, request: &Request, default: usize) -> Result<Vec<usize>> {
    let what = format!("snapshots of {}", source.path.display());
    request.records(&source.snapshot_times, default, &what)
}

/// The field along a line, for each run at each time.
pub fn profile(sources: &[&Source], request: &Request) -> Result<Panel> {
    let first = Section::new(sources[0], request)?;
    let axis = first.line_axis()?;
    let default = if sources.len() == 1 { 2 } else { 1 };
    let mut moments = Moments::default();
    let mut across = first.box_axis(axis);
    for source in sources {
        let section = Section::new(source, request)?;
        if section.line_axis()? != axis {
            return Err(Error::input(format!(
                "the profiles of {} and {} do not both run along {}; plot them separately",
                sources[0].path.display(),
                source.path.display(),
                AXIS_NAMES[axis]
            )));
        }
        across.extent = across.extent.union(section.box_axis(axis).extent);
        for snapshot in chosen_snapshots(source, request, default)? {
            let (mut thinner, mut points) = (Thinner::new(), Vec::new());
            let has_every_point = source.keeps_every_point;
            section.read_line(snapshot, axis, |index, value| {
                let index = index as f64;
                let point = [section.position(axis, index), value];
                match has_every_point {
                    true => points.push(point),
                    false => thinner.push(index / section.sites[axis] as f64, point),
                }
            })?;
            points.extend(thinner.finish());
            let line = Line {
                points,
                has_every_point,
                ..Line::default()
            };
            let time = source.snapshot_times[snapshot];
            moments.add(source, time, section.place(&[axis]), line);
        }
    }
    let title = request.subject.titled("Profile");
    Ok(moments.draw_on(Panel::new(title, across, request.subject.axis())))
}

/// The field along a line, with time running upwards.
pub fn map(source: &Source, request: &Request) -> Result<Panel> {
    let section = Section::new(source, request)?;
    let axis = section.line_axis()?;
    let sites = section.sites[axis];
    let times = &source.snapshot_times;
    // A lone snapshot is given the time of one row to fill.
    let start = source.start();
    let (config, last) = (source.file.config(), times[times.len() - 1]);
    let end = if last > start {
        last
    } else {
        start + config.duration(config.schedule.series_every)
    };
    let mut raster = Raster::for_lines(sites, Raster::MOST);
    // Each snapshot fills the times that are nearer to it than to any other.
    let border = |after: usize| match after {
        0 => 0,
        _ if after == times.len() => Raster::MOST,
        _ => {
            let middle = (times[after - 1] + times[after]) / 2.0;
            ((middle - start) / (end - start) * Raster::MOST as f64).round() as usize
        }
    };
    for snapshot in 0..times.len() {
        let mut line = Raster::line(sites);
        section.read_line(snapshot, axis, |index, value| {
            line.add([line.cell_of(index, sites), 0], value);
        })?;
        let first = border(snapshot).min(Raster::MOST - 1);
        raster.add_line(&line, first..border(snapshot + 1).max(first + 1));
    }
    let plural = if times.len() == 1 { "" } else { "s" };
    let count = Label::plain(format!("{} snapshot{plural}", times.len()));
    let title = Label::list([
        name_or(source, request, "Space–time map"),
        count,
        section.place(&[axis]),
    ]);
    let panel = Panel::new(title, section.cell_axis(axis), request.subject.axis());
    Ok(panel.with_map(
        raster,
        Axis::linear(source.time_symbol()).covering([start, end]),
        None,
    ))
}

/// The field on a plane, a panel for each time.
pub fn slices(source: &Source, request: &Request) -> Result<Vec<Panel>> {
    let section = Section::new(source, request)?;
    let axes = section.plane_axes()?;
    let slice = |snapshot: usize| {
        let time = source.at_time(source.snapshot_times[snapshot]);
        let title = Label::list([
            name_or(source, request, "Slice"),
            section.place(&axes),
            time,
        ]);
        Ok(section.panel(title, axes, section.read_plane(snapshot, axes)?))
    };
    let chosen = chosen_snapshots(source, request, 1)?;
    chosen.into_iter().map(slice).collect()
}
