//! Keys and headings, flowed into rows above the data so that they never cover any.

use super::canvas::{Anchor, Canvas, SMALL};
use super::{Label, Pen};

/// A label, after a sample of its line if it has one.
pub type Entry = (Option<Pen>, Label);

pub struct Legend {
    /// Each entry with its offset along its row, and the row.
    placed: Vec<(Entry, f64, usize)>,
}

const SAMPLE: f64 = 15.0;
const GAP: f64 = 10.0;
const ROW: f64 = 17.0;

impl Legend {
    pub fn new(entries: Vec<Entry>, width: f64) -> Self {
        let (mut offset, mut row) = (0.0, 0);
        let place = |(pen, label): Entry| {
            let label = label.fitted(SMALL, width - indent(pen));
            let length = indent(pen) + label.width(SMALL);
            if offset > 0.0 && offset + length > width {
                (offset, row) = (0.0, row + 1);
            }
            let start = offset;
            offset += length + GAP;
            ((pen, label), start, row)
        };
        Self {
            placed: entries.into_iter().map(place).collect(),
        }
    }

    pub fn height(&self) -> f64 {
        self.placed
            .last()
            .map_or(0.0, |(_, _, row)| (row + 1) as f64 * ROW)
    }

    pub fn draw(&self, canvas: &mut Canvas, [left, top]: [f64; 2]) {
        for ((pen, label), offset, row) in &self.placed {
            let [x, y] = [left + offset, top + (*row as f64 + 0.5) * ROW];
            if let Some(pen) = pen {
                canvas.line(&[[x, y], [x + SAMPLE, y]], pen.with_width(2.0));
            }
            canvas.text(label, [x + indent(*pen), y + 4.0], SMALL, Anchor::Start);
        }
    }
}

fn indent(pen: Option<Pen>) -> f64 {
    pen.map_or(0.0, |_| SAMPLE + 4.0)
}
