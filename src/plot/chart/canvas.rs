//! The few SVG elements that a figure is made of. The unit is 1/96 inch, and y runs down.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::{Colour, Label, Pen, bitmap};

/// The font size of ticks and legends.
pub const SMALL: f64 = 11.5;
/// The font size of titles and axis labels.
pub const LARGE: f64 = 13.0;

#[derive(Debug, Clone, Copy)]
pub struct Rectangle {
    pub left: f64,
    pub top: f64,
    pub width: f64,
    pub height: f64,
}

impl Rectangle {
    /// The point at fractions of the width and height from the bottom left corner.
    pub fn at(&self, across: f64, up: f64) -> [f64; 2] {
        [
            self.left + across * self.width,
            self.top + (1.0 - up) * self.height,
        ]
    }

    fn attributes(&self) -> String {
        format!(
            r#"x="{:.1}" y="{:.1}" width="{:.1}" height="{:.1}""#,
            self.left, self.top, self.width, self.height
        )
    }
}

#[derive(Debug, Clone, Copy)]
pub enum Anchor {
    Start,
    Middle,
    End,
    /// Centred, and reading upwards.
    Upright,
}

pub struct Canvas {
    body: String,
    clips: usize,
    /// The most cells that an image may have in one unit of length.
    pub density: f64,
}

impl Canvas {
    pub fn new(density: f64) -> Self {
        Self {
            body: String::new(),
            clips: 0,
            density,
        }
    }

    fn push(&mut self, element: &str) {
        self.body += element;
        self.body.push('\n');
    }

    /// `[x, y]` is on the baseline.
    pub fn text(&mut self, label: &Label, [x, y]: [f64; 2], size: f64, anchor: Anchor) {
        if label.is_empty() {
            return;
        }
        let place = format!(r#"x="{x:.1}" y="{y:.1}""#);
        let place = match anchor {
            Anchor::Start => place,
            Anchor::Middle => place + r#" text-anchor="middle""#,
            Anchor::End => place + r#" text-anchor="end""#,
            Anchor::Upright => {
                format!(r#"transform="translate({x:.1} {y:.1}) rotate(-90)" text-anchor="middle""#)
            }
        };
        let spans = label.spans(size);
        self.push(&format!(
            r#"<text {place} font-size="{size}" xml:space="preserve">{spans}</text>"#
        ));
    }

    pub fn line(&mut self, points: &[[f64; 2]], pen: Pen) {
        let Pen {
            colour,
            width,
            dashes,
        } = pen;
        self.push(&format!(
            r#"<polyline points="{}" fill="none" stroke="{colour}" stroke-width="{width:.2}" stroke-dasharray="{dashes}"/>"#,
            coordinates(points)
        ));
    }

    pub fn polygon(&mut self, points: &[[f64; 2]], fill: Colour, opacity: f64) {
        self.push(&format!(
            r#"<polygon points="{}" fill="{fill}" fill-opacity="{opacity}"/>"#,
            coordinates(points)
        ));
    }

    pub fn dot(&mut self, [x, y]: [f64; 2], fill: Colour) {
        self.push(&format!(
            r#"<circle cx="{x:.2}" cy="{y:.2}" r="2.4" fill="{fill}"/>"#
        ));
    }

    pub fn outline(&mut self, area: Rectangle) {
        self.push(&format!(
            r#"<rect {} fill="none" stroke="{}"/>"#,
            area.attributes(),
            Colour::INK
        ));
    }

    /// Fills `area` with cells, coloured by column and by row from the bottom. They have sharp edges, unless
    /// the picture `is_smooth`.
    pub fn image(
        &mut self,
        area: Rectangle,
        [columns, rows]: [usize; 2],
        is_smooth: bool,
        colour: impl Fn(usize, usize) -> Colour,
    ) {
        let cells = (0..rows * columns).map(|cell| (cell % columns, rows - 1 - cell / columns));
        let pixels: Vec<u8> = cells
            .flat_map(|(column, row)| colour(column, row).0)
            .collect();
        let png = bitmap::png([columns as u32, rows as u32], &pixels, None);
        let edges = match is_smooth {
            true => "",
            false => r#" image-rendering="optimizeSpeed" style="image-rendering:pixelated""#,
        };
        self.push(&format!(
            r#"<image {} preserveAspectRatio="none"{edges} xlink:href="data:image/png;base64,{}"/>"#,
            area.attributes(),
            BASE64_STANDARD.encode(png)
        ));
    }

    pub fn clipped(&mut self, area: Rectangle, draw: impl FnOnce(&mut Self)) {
        self.clips += 1;
        self.push(&format!(
            r#"<clipPath id="frame{0}"><rect {1}/></clipPath><g clip-path="url(#frame{0})">"#,
            self.clips,
            area.attributes()
        ));
        draw(self);
        self.push("</g>");
    }

    pub fn finish(self, [width, height]: [f64; 2]) -> String {
        // Verdana has nearly the widths of DejaVu Sans, for viewers that lack it.
        format!(
            r#"<?xml version="1.0" encoding="UTF-8"?>
<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink" width="{width}" height="{height}" viewBox="0 0 {width} {height}" font-family="'DejaVu Sans', Verdana, sans-serif" fill="{}" stroke-linejoin="round">
<rect width="{width}" height="{height}" fill="{}"/>
{}</svg>
"#,
            Colour::INK,
            Colour::PAPER,
            self.body
        )
    }
}

fn coordinates(points: &[[f64; 2]]) -> String {
    let pairs: Vec<_> = points
        .iter()
        .map(|[x, y]| format!("{x:.2},{y:.2}"))
        .collect();
    pairs.join(" ")
}
