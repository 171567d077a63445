//! The line and the plane on which a field is shown, and reading them a piece at a time.

use super::chart::{Axis, Label, Panel, Raster};
use super::request::{AXIS_NAMES, Cut};
use super::subject::Subject;
use super::{Request, Source};
use crate::model::lattice::pieces;
use crate::text::rounded;
use crate::{Error, Result};

/// The most sites held at once.
const PIECE: usize = 1 << 18;

pub struct Section<'a> {
    source: &'a Source,
    subject: &'a Subject,
    cuts: &'a [Cut],
    /// The sites of a snapshot, which may be thinned, and the distances between them.
    pub sites: [usize; 3],
    pub spacing: [f64; 3],
    /// The site that the line and the plane pass through.
    through: [usize; 3],
}

impl<'a> Section<'a> {
    pub fn new(source: &'a Source, request: &'a Request) -> Result<Self> {
        let lattice = source.file.config().problem.lattice;
        let kept = source.file.snapshot_lattice();
        let (sites, spacing) = (kept.sites, [0, 1, 2].map(|axis| kept.spacing(axis)));
        let mut through = sites.map(|count| count / 2);
        for &Cut { axis, position } in &request.cuts {
            let length = lattice.lengths[axis];
            if !(0.0..=length).contains(&position) {
                return Err(Error::input(format!(
                    "--slice {name}={position} is outside the box of {}, where {name} goes from 0 to {}",
                    source.path.display(),
                    rounded(length),
                    name = AXIS_NAMES[axis],
                )));
            }
            let cells = (position - lattice.coordinate(axis, 0)) / spacing[axis];
            let index = (cells.round() as usize).min(sites[axis] - 1);
            // The far edge of a periodic box is site 0.
            let wraps = !lattice.axis(axis).has_walls()
                && length - position < position - index as f64 * spacing[axis];
            through[axis] = if wraps { 0 } else { index };
        }
        Ok(Self {
            source,
            subject: &request.subject,
            cuts: &request.cuts,
            sites,
            spacing,
            through,
        })
    }

    pub fn active_axes(&self) -> Vec<usize> {
        (0..3).filter(|&axis| self.sites[axis] > 1).collect()
    }

    /// The first axis that has several sites and is not held fixed.
    pub fn line_axis(&self) -> Result<usize> {
        let active = self.active_axes();
        let is_free = |axis: &usize| self.cuts.iter().all(|cut| cut.axis != *axis);
        match active.iter().copied().find(is_free) {
            Some(axis) => Ok(axis),
            None if active.is_empty() => Ok(0),
            None => Err(Error::input(format!(
                "--slice fixes every axis of {}; leave one free for the line to run along",
                self.source.path.display()
            ))),
        }
    }

    /// In three dimensions the plane holds the first cut fixed, or else z.
    pub fn plane_axes(&self) -> Result<[usize; 2]> {
        let mut axes = self.active_axes();
        if axes.len() == 3 {
            axes.remove(self.cuts.first().map_or(2, |cut| cut.axis));
        }
        axes.try_into().map_err(|_| {
            Error::input(format!(
                "{} has no plane to slice, as its snapshots extend along one axis at most; use --kind profile or --kind map",
                self.source.path.display()
            ))
        })
    }

    /// The coordinates that are fixed when `free` vary, as in "z = 0.5".
    pub fn place(&self, free: &[usize]) -> Label {
        let mut fixed = self.active_axes();
        fixed.retain(|axis| !free.contains(axis));
        let equation = |axis: usize| {
            Label::equation(
                &self.symbol(axis),
                self.position(axis, self.through[axis] as f64),
            )
        };
        Label::list(fixed.into_iter().map(equation))
    }

    /// That of a snapshot's site with this `index`.
    pub fn position(&self, axis: usize, index: f64) -> f64 {
        self.source
            .file
            .config()
            .problem
            .lattice
            .coordinate(axis, 0)
            + index * self.spacing[axis]
    }

    fn symbol(&self, axis: usize) -> String {
        format!(
            "*{}*",
            self.source.file.config().problem.lattice.axis_name(axis)
        )
    }

    /// An axis over the whole box.
    pub fn box_axis(&self, axis: usize) -> Axis {
        let length = self.source.file.config().problem.lattice.lengths[axis];
        Axis::linear(&self.symbol(axis)).covering([0.0, length])
    }

    /// An axis on which each site is the centre of its cell.
    pub fn cell_axis(&self, axis: usize) -> Axis {
        let ends = [-0.5, self.sites[axis] as f64 - 0.5];
        Axis::linear(&self.symbol(axis)).covering(ends.map(|end| self.position(axis, end)))
    }

    /// Gives `visit` each index along `axis` and the value there.
    pub fn read_line(
        &self,
        snapshot: usize,
        axis: usize,
        mut visit: impl FnMut(usize, f64),
    ) -> Result<()> {
        let active = self.active_axes();
        let Some(&fastest) = active.first().filter(|&&fastest| fastest != axis) else {
            return self.read_consecutive(snapshot, &[axis], visit);
        };
        // The line lies in the plane across the fastest axis, beside its parallels.
        let plane = self.read_slice(snapshot, fastest)?;
        let other = 3 - fastest - axis;
        let (start, stride) = match axis < other {
            true => (self.through[other] * self.sites[axis], 1),
            false => (self.through[other], self.sites[other]),
        };
        (0..self.sites[axis]).for_each(|index| visit(index, plane[start + index * stride]));
        Ok(())
    }

    /// `across` must be a faster axis than `up`.
    pub fn read_plane(&self, snapshot: usize, [across, up]: [usize; 2]) -> Result<Raster> {
        let mut raster = Raster::filling([self.sites[across], self.sites[up]]);
        if self.active_axes()[..2] == [across, up] {
            self.read_consecutive(snapshot, &[across, up], |_, value| raster.push(value))?;
        } else {
            let plane = self.read_slice(snapshot, 3 - across - up)?;
            plane.into_iter().for_each(|value| raster.push(value));
        }
        Ok(raster.finish())
    }

    /// The panel of a `raster` that spans two `axes`.
    pub fn panel(&self, title: Label, axes: [usize; 2], raster: Raster) -> Panel {
        let [width, height] = axes.map(|axis| self.sites[axis] as f64 * self.spacing[axis]);
        let [across, up] = axes.map(|axis| self.cell_axis(axis));
        Panel::new(title, across, self.subject.axis()).with_map(raster, up, Some(width / height))
    }

    fn read_slice(&self, snapshot: usize, normal: usize) -> Result<Vec<f64>> {
        (self.source.file).read_slice(
            self.subject.snapshots(self.source)?,
            snapshot,
            normal,
            self.through[normal],
        )
    }

    /// Reads along the fastest axes, whose sites may be the whole field, a piece at a time.
    fn read_consecutive(
        &self,
        snapshot: usize,
        axes: &[usize],
        mut visit: impl FnMut(usize, f64),
    ) -> Result<()> {
        let mut corner = self.through;
        axes.iter().for_each(|&axis| corner[axis] = 0);
        let first = corner[0] + self.sites[0] * (corner[1] + self.sites[1] * corner[2]);
        let count = axes.iter().map(|&axis| self.sites[axis]).product();
        for piece in pieces(0..count, PIECE) {
            let sites = first + piece.start..first + piece.end;
            let values = self.source.file.read_field(
                self.subject.snapshots(self.source)?,
                snapshot,
                sites,
            )?;
            (piece.zip(values)).for_each(|(index, value)| visit(index, value));
        }
        Ok(())
    }
}
