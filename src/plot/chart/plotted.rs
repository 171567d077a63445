//! A panel with its scales settled, and the drawing of it.

use super::canvas::{Anchor, Canvas, LARGE, Rectangle, SMALL};
use super::colour::Ramp;
use super::panel::Map;
use super::scale::{Scale, Tick};
use super::{Axis, Colour, Label, Panel, Pen, View};

const TICK_PEN: Pen = Pen::solid(Colour::INK).with_width(0.8);
/// From an axis to its numbers.
const CLEARANCE: f64 = 8.0;
/// The room for an upright axis label.
const LABEL_ROOM: f64 = 24.0;
const BAR_GAP: f64 = 10.0;
const BAR_WIDTH: f64 = 12.0;
/// The room below the frame.
pub const FOOT: f64 = 46.0;
/// Curves of this many points or fewer show each as a dot.
const MOST_DOTS: usize = 24;

const BAND_OPACITY: f64 = 0.22;

/// A line is this much wider for each that hides it, among so many lines at most.
const RIM: f64 = 2.0;
const MOST_RIMS: usize = 4;
const MOST_COMPARED: usize = 24;

/// An axis ready to draw.
struct Ruler {
    label: Label,
    scale: Scale,
    ticks: Vec<Tick>,
    /// The width of the widest number.
    widest: f64,
}

impl Ruler {
    fn new(axis: &Axis, margin: f64, intervals: f64) -> Self {
        let scale = axis.scale(margin);
        let ticks = scale.ticks(intervals);
        let labels = ticks.iter().filter_map(|tick| tick.label.as_ref());
        Self {
            label: axis.label.clone(),
            scale,
            widest: labels.map(|label| label.width(SMALL)).fold(0.0, f64::max),
            ticks,
        }
    }

    fn upright(axis: &Axis, margin: f64, height: f64) -> Self {
        Self::new(axis, margin, height / 32.0)
    }

    /// Side by side, wide numbers need fewer ticks.
    fn horizontal(axis: &Axis, width: f64) -> Self {
        let first_try = Self::new(axis, 0.0, width / 46.0);
        Self::new(axis, 0.0, width / (first_try.widest + 14.0).max(46.0))
    }

    /// The room that an upright ruler takes beside its axis.
    fn room(&self) -> f64 {
        (CLEARANCE + self.widest + LABEL_ROOM).ceil()
    }

    /// Draws along the left (`side` −1) or right (+1) edge of `area`.
    fn draw_upright(&self, canvas: &mut Canvas, area: Rectangle, side: f64) {
        let (edge, anchor, baseline) = if side < 0.0 {
            (0.0, Anchor::End, 9.0)
        } else {
            (1.0, Anchor::Start, 17.0)
        };
        for tick in &self.ticks {
            let [x, y] = area.at(edge, tick.place);
            canvas.line(&[[x, y], [x + side * tick_length(tick), y]], TICK_PEN);
            if let Some(label) = &tick.label {
                canvas.text(label, [x + side * CLEARANCE, y + 4.0], SMALL, anchor);
            }
        }
        let [x, y] = area.at(edge, 0.5);
        let x = x + side * (CLEARANCE + self.widest + baseline);
        // A lone letter is hard to read on its side.
        if self.label.length() == 1 {
            canvas.text(&self.label, [x - 5.0, y + 4.0], LARGE, Anchor::Middle);
        } else {
            canvas.text(&self.label, [x, y], LARGE, Anchor::Upright);
        }
    }

    fn draw_below(&self, canvas: &mut Canvas, area: Rectangle) {
        for tick in &self.ticks {
            let [x, y] = area.at(tick.place, 0.0);
            canvas.line(&[[x, y], [x, y + tick_length(tick)]], TICK_PEN);
            if let Some(label) = &tick.label {
                canvas.text(label, [x, y + 19.0], SMALL, Anchor::Middle);
            }
        }
        let [x, y] = area.at(0.5, 0.0);
        canvas.text(&self.label, [x, y + 37.0], LARGE, Anchor::Middle);
    }

    fn major_places(&self) -> impl Iterator<Item = f64> + '_ {
        let major = self.ticks.iter().filter(|tick| tick.label.is_some());
        major.map(|tick| tick.place)
    }
}

fn tick_length(tick: &Tick) -> f64 {
    if tick.label.is_some() { 5.0 } else { 2.5 }
}

pub struct Plotted<'a> {
    panel: &'a Panel,
    /// The width and height inside the axes.
    pub size: [f64; 2],
    across: Ruler,
    up: Ruler,
    bar: Option<(Ramp, Ruler)>,
}

impl<'a> Plotted<'a> {
    /// Fits the panel's frame within `most`.
    pub fn new(panel: &'a Panel, most: [f64; 2]) -> Self {
        let size = match (&panel.view, panel.map.as_ref().and_then(|map| map.aspect)) {
            (Some(view), _) => {
                let [width, height, _] = view.camera.extents();
                let zoom = (most[0] / width).min(1.2 * most[1] / height);
                [(zoom * width).ceil(), (zoom * height).ceil()]
            }
            // A thinner strip would have no room for its ticks, so it is stretched.
            (_, Some(aspect)) if (0.33..=4.0).contains(&aspect) => {
                let height = most[1].min(most[0] / aspect);
                [(height * aspect).round(), height.round()]
            }
            _ => most,
        };
        let (up, bar) = match &panel.map {
            Some(map) => {
                let (ramp, axis) = panel.colouring();
                let bar = (ramp, Ruler::upright(&axis, 0.0, size[1]));
                (Ruler::upright(&map.up, 0.0, size[1].min(300.0)), Some(bar))
            }
            None => (Ruler::upright(&panel.values, Panel::MARGIN, size[1]), None),
        };
        Self {
            panel,
            size,
            across: Ruler::horizontal(&panel.across, size[0]),
            up,
            bar,
        }
    }

    pub fn room_left(&self) -> f64 {
        if self.panel.is_a_view() {
            View::MARGIN
        } else {
            self.up.room()
        }
    }

    pub fn room_right(&self) -> f64 {
        match &self.bar {
            Some((_, ruler)) => BAR_GAP + BAR_WIDTH + ruler.room(),
            None if self.panel.is_a_view() => View::MARGIN,
            None => (self.across.widest / 2.0).ceil(),
        }
    }

    /// Draws the frame with its top left corner at the given point, and the axes around it.
    pub fn draw(&self, canvas: &mut Canvas, [left, top]: [f64; 2]) {
        let [width, height] = self.size;
        let frame = Rectangle {
            left,
            top,
            width,
            height,
        };
        if let Some(view) = &self.panel.view {
            view.draw(canvas, frame);
        } else if let (Some(map), Some((ramp, bar))) = (&self.panel.map, &self.bar) {
            draw_map(canvas, frame, map, *ramp, bar.scale);
            self.draw_bar(canvas, frame, *ramp, bar);
        } else {
            self.draw_grid(canvas, frame);
            canvas.clipped(frame, |canvas| self.draw_lines(canvas, frame));
        }
        let note = self.panel.note.fitted(LARGE, width);
        canvas.text(&note, frame.at(0.5, 0.5), LARGE, Anchor::Middle);
        if !self.panel.is_a_view() {
            canvas.outline(frame);
            self.across.draw_below(canvas, frame);
            self.up.draw_upright(canvas, frame, -1.0);
        }
    }

    fn draw_grid(&self, canvas: &mut Canvas, frame: Rectangle) {
        let pen = Pen::solid(Colour::GRID).with_width(0.8);
        for place in self.across.major_places() {
            canvas.line(&[frame.at(place, 0.0), frame.at(place, 1.0)], pen);
        }
        for place in self.up.major_places() {
            canvas.line(&[frame.at(0.0, place), frame.at(1.0, place)], pen);
        }
    }

    fn draw_lines(&self, canvas: &mut Canvas, frame: Rectangle) {
        // Renderers work in f32, so a point far outside the frame is brought nearer.
        let place = |ruler: &Ruler, value| ruler.scale.place(value).clamp(-50.0, 50.0);
        let locate = |&[x, y]: &[f64; 2]| frame.at(place(&self.across, x), place(&self.up, y));
        for curve in (self.panel.curves.iter()).filter(|curve| !curve.line.band.is_empty()) {
            let outline: Vec<_> = curve.line.band.iter().map(locate).collect();
            canvas.polygon(&outline, curve.pen.colour, BAND_OPACITY);
        }
        let mut lines: Vec<(Pen, Vec<_>)> = (self.panel.curves.iter())
            .filter(|curve| self.panel.shows(curve))
            .map(|curve| (curve.pen, curve.line.points.iter().map(locate).collect()))
            .collect();
        // A busy line would blot out the others, so it goes beneath them and is finer.
        lines.sort_by_key(|(_, points)| !is_busy(points, frame));
        for (index, (pen, points)) in lines.iter().enumerate() {
            let share = if is_busy(points, frame) { 0.55 } else { 1.0 };
            let above = lines[index + 1..]
                .iter()
                .filter(|_| lines.len() <= MOST_COMPARED);
            let rims = above
                .filter(|(_, other)| hides(other, points))
                .take(MOST_RIMS)
                .count();
            if points.len() > 1 {
                canvas.line(
                    points,
                    pen.with_width(share * pen.width + RIM * rims as f64),
                );
            }
            if points.len() <= MOST_DOTS {
                for &point in points {
                    canvas.dot(point, pen.colour);
                }
            }
        }
        for (value, label) in &self.panel.uprights {
            let across = place(&self.across, *value);
            let [start, end] = [frame.at(across, 0.0), frame.at(across, 1.0)];
            canvas.line(&[start, end], TICK_PEN.dashed(1));
            canvas.text(label, [end[0] - 4.0, end[1] + 14.0], SMALL, Anchor::End);
        }
        if let Some((value, label)) = &self.panel.level {
            let up = place(&self.up, *value);
            let [start, end] = [frame.at(0.0, up), frame.at(1.0, up)];
            canvas.line(&[start, end], TICK_PEN.dashed(1));
            let drop = if up > 0.9 { 13.0 } else { -4.0 };
            canvas.text(label, [end[0] - 5.0, end[1] + drop], SMALL, Anchor::End);
        }
    }

    fn draw_bar(&self, canvas: &mut Canvas, frame: Rectangle, ramp: Ramp, ruler: &Ruler) {
        let bar = Rectangle {
            left: frame.left + frame.width + BAR_GAP,
            width: BAR_WIDTH,
            ..frame
        };
        canvas.image(bar, [1, 256], false, |_, row| ramp.at(row as f64 / 255.0));
        // A pointed end says that the data go beyond it.
        let extent = self.panel.values.extent;
        let beyond = [
            ruler.scale.place(extent.low) < -1e-9,
            ruler.scale.place(extent.high) > 1.0 + 1e-9,
        ];
        for (end, rise) in [(0.0, 7.0), (1.0, -7.0)] {
            if beyond[end as usize] {
                let [x, y] = bar.at(0.5, end);
                let corners = [bar.at(0.0, end), [x, y + rise], bar.at(1.0, end)];
                canvas.polygon(&corners, ramp.at(end), 1.0);
            }
        }
        canvas.outline(bar);
        ruler.draw_upright(canvas, bar, 1.0);
    }
}

fn draw_map(canvas: &mut Canvas, frame: Rectangle, map: &Map, ramp: Ramp, scale: Scale) {
    let most = [frame.width, frame.height].map(|length| (length * canvas.density) as usize);
    let raster = map.raster.reduced(most);
    canvas.image(frame, raster.size(), false, |column, row| {
        match raster.shown([column, row]) {
            value if value.is_finite() => ramp.at(scale.place(value)),
            _ => Colour::GREY,
        }
    });
}

/// Whether the `upper` line passes within its own width of nearly all points of the `lower`.
fn hides(upper: &[[f64; 2]], lower: &[[f64; 2]]) -> bool {
    let is_hidden = |&&[x, y]: &&[f64; 2]| {
        let after = upper.partition_point(|point| point[0] < x).max(1);
        let Some(&[[left, start], [right, end]]) = upper.get(after - 1..after + 1) else {
            return false;
        };
        let share = if right > left {
            (x - left) / (right - left)
        } else {
            1.0
        };
        share >= 0.0 && (start + share * (end - start) - y).abs() < 1.0
    };
    50 * lower.iter().filter(is_hidden).count() >= 49 * lower.len()
}

/// Whether a line swings up and down so often that it fills an area.
fn is_busy(points: &[[f64; 2]], frame: Rectangle) -> bool {
    let rise = |pair: &[[f64; 2]]| (pair[1][1] - pair[0][1]).abs();
    points.windows(2).map(rise).sum::<f64>() > 15.0 * frame.width
}
