//! A sheet of panels in rows and columns.

use super::canvas::{Anchor, Canvas, LARGE};
use super::legend::{Entry, Legend};
use super::plotted::{FOOT, Plotted};
use super::{Colour, Label, Panel, Sight};

const BORDER: f64 = 10.0;
const COLUMN_GAP: f64 = 10.0;
const TITLE_HEIGHT: f64 = 22.0;
/// From a title or legend to the frame below it.
const HEADROOM: f64 = 6.0;
const BAR_ROOM: f64 = 60.0;
const HEADING_SIZE: f64 = 15.0;

#[derive(Debug, Clone)]
pub struct Figure {
    pub heading: Label,
    /// Lines under the heading.
    pub remarks: Vec<Label>,
    pub panels: Vec<Panel>,
    pub columns: usize,
    /// The most that a panel may measure inside its axes.
    pub frame: [f64; 2],
}

/// A finished drawing.
pub struct Scene {
    pub svg: String,
    pub size: [f64; 2],
}

/// Where a column's frames begin, and how far its titles and legends may run from there.
struct Column {
    left: f64,
    width: f64,
}

impl Figure {
    /// A sheet somewhat wider than it is tall.
    pub fn new(panels: Vec<Panel>) -> Self {
        let count = panels.len();
        Self {
            heading: Label::default(),
            remarks: Vec::new(),
            panels,
            columns: match count {
                0..=3 => count.max(1),
                _ => (count as f64).sqrt().ceil() as usize,
            },
            frame: match count {
                1 => [520.0, 360.0],
                _ => [340.0, 250.0],
            },
        }
    }

    /// Maps get at most `density` cells in a unit of length.
    pub(super) fn draw(&self, density: f64) -> Scene {
        let plots: Vec<_> = (self.panels.iter())
            .map(|panel| Plotted::new(panel, self.frame_of(panel)))
            .collect();
        let (columns, width) = self.lay_columns(&plots);
        let mut canvas = Canvas::new(density);
        let shared = self.shared_legend();
        let is_shared = !shared.is_empty();
        let mut top = self.draw_heading(&mut canvas, shared, width);
        for (row, plots) in plots.chunks(self.columns).enumerate() {
            let first = row * self.columns;
            let mut frame_top = top;
            for (index, column) in (first..first + plots.len()).zip(&columns) {
                let bottom = self.draw_head(&mut canvas, index, column, top, !is_shared);
                frame_top = frame_top.max(bottom + HEADROOM);
            }
            for (plot, column) in plots.iter().zip(&columns) {
                plot.draw(&mut canvas, [column.left, frame_top]);
                top = top.max(frame_top + plot.size[1] + FOOT);
            }
        }
        let size = [width, top + BORDER / 2.0];
        Scene {
            svg: canvas.finish(size),
            size,
        }
    }

    /// Among curves, a map gives up some width to its colour bar, so that the columns stay close.
    fn frame_of(&self, panel: &Panel) -> [f64; 2] {
        let [width, height] = self.frame;
        if panel.map.is_some() && self.panels.iter().any(|other| other.map.is_none()) {
            [width - BAR_ROOM, height]
        } else {
            self.frame
        }
    }

    /// The columns, and the width of the sheet.
    fn lay_columns(&self, plots: &[Plotted]) -> (Vec<Column>, f64) {
        let mut edge = BORDER;
        let lay = |column| {
            let widest = |measure: &dyn Fn(&Plotted) -> f64| {
                let members = plots.iter().skip(column).step_by(self.columns);
                members.map(measure).fold(0.0, f64::max)
            };
            let left = edge + widest(&|plot| plot.room_left());
            let width = widest(&|plot| plot.size[0].max(200.0) + plot.room_right());
            edge = left + width + COLUMN_GAP;
            Column { left, width }
        };
        let columns = (0..self.columns).map(lay).collect();
        (columns, edge - COLUMN_GAP + BORDER)
    }

    /// The legend that several panels have, if none has another. It is then drawn once.
    fn shared_legend(&self) -> Vec<Entry> {
        let mut legends: Vec<_> = self.panels.iter().map(Panel::legend).collect();
        legends.retain(|legend| !legend.is_empty());
        if legends.len() > 1 && legends.iter().all(|legend| *legend == legends[0]) {
            legends.swap_remove(0)
        } else {
            Vec::new()
        }
    }

    /// Returns where the panels may begin.
    fn draw_heading(&self, canvas: &mut Canvas, legend: Vec<Entry>, width: f64) -> f64 {
        let room = width - 4.0 * BORDER;
        let mut top = BORDER;
        if !self.heading.is_empty() {
            let heading = self.heading.fitted(HEADING_SIZE, room);
            let start = [2.0 * BORDER, top + HEADING_SIZE];
            canvas.text(&heading, start, HEADING_SIZE, Anchor::Start);
            top += TITLE_HEIGHT + 2.0;
        }
        let remarks = self
            .remarks
            .iter()
            .map(|remark| vec![(None, remark.clone())]);
        for entries in remarks.chain([legend]) {
            let legend = Legend::new(entries, room);
            legend.draw(canvas, [2.0 * BORDER, top]);
            top += legend.height();
        }
        if top > BORDER { top + HEADROOM } else { top }
    }

    /// Draws a panel's title and legend, and returns where they end.
    fn draw_head(
        &self,
        canvas: &mut Canvas,
        index: usize,
        column: &Column,
        mut top: f64,
        with_legend: bool,
    ) -> f64 {
        let panel = &self.panels[index];
        let title = match self.panels.len() {
            2..=26 => Label::plain(format!("({}) ", char::from(b'a' + index as u8))),
            _ => Label::default(),
        };
        let title = title.then(panel.title.clone()).fitted(LARGE, column.width);
        if !title.is_empty() {
            canvas.text(&title, [column.left, top + 16.0], LARGE, Anchor::Start);
            top += TITLE_HEIGHT;
        }
        if with_legend {
            let legend = Legend::new(panel.legend(), column.width);
            legend.draw(canvas, [column.left, top]);
            top += legend.height();
        }
        top
    }

    /// At most 256 colours that between them can show the figure.
    pub(super) fn palette(&self) -> Vec<Colour> {
        let (mut pens, mut ramps) = (Vec::new(), Vec::new());
        for panel in &self.panels {
            for colour in panel.pen_colours() {
                push_new(&mut pens, colour);
            }
            if panel.map.is_some() {
                push_new(&mut ramps, panel.colouring().0);
            }
        }
        let steps = |count: usize| (1..=count).map(move |step| step as f64 / count as f64);
        let mut palette = vec![Colour::PAPER];
        palette.extend(steps(20).map(|opacity| Colour::INK.tint(opacity)));
        for pen in pens.iter().take(12) {
            palette.extend(steps(6).map(|opacity| pen.tint(opacity)));
        }
        let has_view = self.panels.iter().any(Panel::is_a_view);
        let levels = (256 - palette.len()) / (ramps.len() + usize::from(has_view)).max(1);
        palette.extend(Sight::palette(levels).filter(|_| has_view));
        for ramp in ramps {
            palette.extend((0..levels).map(|level| ramp.at(level as f64 / (levels - 1) as f64)));
        }
        palette
    }
}

fn push_new<T: PartialEq>(list: &mut Vec<T>, item: T) {
    if !list.contains(&item) {
        list.push(item);
    }
}
