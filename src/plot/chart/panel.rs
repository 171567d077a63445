//! What one pair of axes shows.

use super::colour::Ramp;
use super::legend::Entry;
use super::{Axis, Colour, Curve, Extent, Label, Line, Pen, Raster, View};

/// Among more curves than this, no single one can be followed.
const CROWD: usize = 48;

/// A logarithmic colour bar goes down to this share of its top, unless it has limits.
const FAINTEST_COLOUR: f64 = 1e-6;

#[derive(Debug, Clone)]
pub struct Panel {
    pub title: Label,
    pub across: Axis,
    /// The y axis of curves, or the colour bar of a map.
    pub values: Axis,
    pub(super) curves: Vec<Curve>,
    pub(super) map: Option<Map>,
    /// It takes the place of the axes.
    pub(super) view: Option<View>,
    /// A labelled horizontal line.
    pub(super) level: Option<(f64, Label)>,
    /// Labelled vertical lines.
    pub uprights: Vec<(f64, Label)>,
    /// Written across the middle, to say why there is nothing to see.
    pub note: Label,
}

/// A raster that fills the extents of both axes.
#[derive(Debug, Clone)]
pub struct Map {
    pub raster: Raster,
    pub up: Axis,
    /// Width over height, where both axes are lengths.
    pub aspect: Option<f64>,
}

impl Panel {
    /// The share of the curves' range that is left free above and below them.
    pub(super) const MARGIN: f64 = 0.05;
    pub fn new(title: Label, across: Axis, values: Axis) -> Self {
        Self {
            title,
            across,
            values,
            curves: Vec::new(),
            map: None,
            view: None,
            level: None,
            uprights: Vec::new(),
            note: Label::default(),
        }
    }

    /// A surface of equal `values`.
    pub fn of_view(title: Label, values: Axis, view: View) -> Self {
        Self {
            view: Some(view),
            ..Self::new(title, Axis::linear(""), values)
        }
    }

    pub fn is_a_view(&self) -> bool {
        self.view.is_some()
    }

    pub fn is_a_map(&self) -> bool {
        self.map.is_some()
    }

    /// Has a map show the magnitudes of its values.
    pub fn take_magnitudes(&mut self) {
        self.map
            .iter_mut()
            .for_each(|map| map.raster.take_magnitudes());
        let Extent { low, high, .. } = self.values.extent;
        self.values.extent = [0.0, FAINTEST_COLOUR * high.max(-low), high.max(-low)]
            .into_iter()
            .collect();
        self.values.label = Label::plain("|")
            .then(self.values.label.clone())
            .then(Label::plain("|"));
    }

    pub fn add_curve(&mut self, label: Label, pen: Pen, line: impl Into<Line>) {
        let mut line = line.into();
        if self.curves.len() >= CROWD && !line.has_every_point {
            line.coarsen();
        }
        for &[x, y] in line.points.iter().chain(&line.band) {
            self.across.extent.add(x);
            self.values.extent.add(y);
        }
        self.curves.push(Curve { label, pen, line });
    }

    /// Draws every curve with `pen`.
    pub fn set_pen(&mut self, pen: Pen) {
        self.curves.iter_mut().for_each(|curve| curve.pen = pen);
    }

    pub fn with_level(mut self, value: f64, label: Label) -> Self {
        self.values.extent.add(value);
        self.level = Some((value, label));
        self
    }

    pub fn with_map(mut self, raster: Raster, up: Axis, aspect: Option<f64>) -> Self {
        self.values.extent = self.values.extent.union(raster.extent());
        self.map = Some(Map { raster, up, aspect });
        self
    }

    /// Whether any of a `curve` lies within the frame.
    pub(super) fn shows(&self, curve: &Curve) -> bool {
        let [low, high] = self.values.scale(Self::MARGIN).ends();
        let values = || curve.line.points.iter().map(|point| point[1]);
        values().any(|value| value >= low) && values().any(|value| value <= high)
    }

    pub(super) fn legend(&self) -> Vec<Entry> {
        if self.is_a_view() {
            return View::sides(&self.values.label).into();
        }
        let named = self
            .curves
            .iter()
            .filter(|curve| !curve.label.is_empty() && self.shows(curve));
        let mut entries: Vec<_> = named
            .map(|curve| (Some(curve.pen), curve.label.clone()))
            .collect();
        if entries.len() > CROWD {
            let left_out = Label::plain(format!("… {} more …", entries.len() - 4));
            entries.splice(3..entries.len() - 1, [(None, left_out)]);
        }
        entries
    }

    /// A map's colours and their axis: centred on zero if both signs matter.
    pub(super) fn colouring(&self) -> (Ramp, Axis) {
        let Extent { low, high, .. } = self.values.extent;
        let reach = high.max(-low);
        match self.values.limits {
            _ if self.values.logarithmic => {
                let mut axis = self.values.clone();
                axis.extent.ignore_below(FAINTEST_COLOUR * high);
                (Ramp::Sequential, axis)
            }
            Some([low, high]) if low == -high => (Ramp::Diverging, self.values.clone()),
            None if high.min(-low) >= 0.05 * reach => (
                Ramp::Diverging,
                self.values.clone().covering([-reach, reach]),
            ),
            _ => (Ramp::Sequential, self.values.clone()),
        }
    }

    pub(super) fn pen_colours(&self) -> impl Iterator<Item = Colour> + '_ {
        self.curves.iter().map(|curve| curve.pen.colour)
    }
}

/// Gives the panels one scale of values, so that they can be compared by eye.
pub fn share_values(panels: &mut [Panel]) {
    let extents = panels.iter().map(|panel| panel.values.extent);
    let shared = extents.fold(Extent::EMPTY, Extent::union);
    for panel in panels {
        panel.values.extent = shared;
    }
}
