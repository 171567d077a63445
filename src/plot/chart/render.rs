//! A figure as SVG, PDF, PNG or a frame of a GIF. The pixels are always those of the SVG scene.

use std::collections::HashMap;

use resvg::tiny_skia;

use super::bitmap::png;
use super::figure::Scene;
use super::fonts::{drawing_failed, parse};
use super::{Colour, Figure, pdf};
use crate::{Error, Result};

/// The scene's units in an inch.
pub const SCENE_DPI: u32 = 96;
pub const DEFAULT_DPI: u32 = 2 * SCENE_DPI;
const MOST_PIXELS: f64 = 1e8;

impl Figure {
    /// A map has fewer cells than pixels, so that none is dropped on the way to the screen.
    fn scene(&self, dpi: u32) -> Scene {
        self.draw(0.75 * zoom(dpi))
    }

    /// `dpi` is the resolution of the maps in it.
    pub fn svg(&self, dpi: u32) -> String {
        self.scene(dpi).svg
    }

    pub fn pdf(&self, dpi: u32) -> Result<Vec<u8>> {
        pdf::document(&parse(&self.svg(dpi))?)
    }

    pub fn png(&self, dpi: u32) -> Result<Vec<u8>> {
        let scene = self.scene(dpi);
        let size = pixel_size(&scene, dpi)?;
        let pixels = rasterise(&scene, dpi, size)?;
        Ok(png(size, pixels.as_flattened(), Some(dpi)))
    }
}

fn zoom(dpi: u32) -> f64 {
    f64::from(dpi) / f64::from(SCENE_DPI)
}

fn pixel_size(scene: &Scene, dpi: u32) -> Result<[u32; 2]> {
    let [width, height] = scene.size.map(|length| (length * zoom(dpi)).ceil());
    if width * height > MOST_PIXELS || width.max(height) > u16::MAX.into() {
        return Err(Error::input(format!(
            "a picture of {width}×{height} pixels is too large; lower --dpi from {dpi}, or draw fewer panels"
        )));
    }
    Ok([width as u32, height as u32])
}

fn rasterise(scene: &Scene, dpi: u32, [width, height]: [u32; 2]) -> Result<Vec<[u8; 3]>> {
    let mut pixmap =
        tiny_skia::Pixmap::new(width, height).ok_or_else(|| drawing_failed("it has no area"))?;
    pixmap.fill(tiny_skia::Color::WHITE);
    let scale = zoom(dpi) as f32;
    let transform = tiny_skia::Transform::from_scale(scale, scale);
    resvg::render(&parse(&scene.svg)?, transform, &mut pixmap.as_mut());
    let opaque = pixmap.pixels().iter();
    Ok(opaque
        .map(|pixel| [pixel.red(), pixel.green(), pixel.blue()])
        .collect())
}

/// A looping GIF of `count` figures, made one at a time. They share a palette, so nothing flickers.
pub fn gif(count: usize, dpi: u32, figure: impl Fn(usize) -> Result<Figure>) -> Result<Vec<u8>> {
    let last = figure(count - 1)?;
    let size = pixel_size(&last.scene(dpi), dpi)?;
    let [width, height] = size.map(|length| length as u16);
    let palette = last.palette();
    let table: Vec<u8> = palette.iter().flat_map(|colour| colour.0).collect();
    let mut encoder =
        gif::Encoder::new(Vec::new(), width, height, &table).map_err(drawing_failed)?;
    encoder
        .set_repeat(gif::Repeat::Infinite)
        .map_err(drawing_failed)?;
    let mut known = HashMap::new();
    for index in 0..count {
        let pixels = rasterise(&figure(index)?.scene(dpi), dpi, size)?;
        let mut indices = Vec::with_capacity(pixels.len());
        for alike in pixels.chunk_by(|a, b| a == b) {
            let entry = known
                .entry(alike[0])
                .or_insert_with(|| nearest(&palette, alike[0]));
            indices.extend(std::iter::repeat_n(*entry, alike.len()));
        }
        let mut frame = gif::Frame::from_indexed_pixels(width, height, indices, None);
        // In hundredths of a second: about eight seconds in all.
        frame.delay = (800 / count).clamp(4, 50) as u16;
        encoder.write_frame(&frame).map_err(drawing_failed)?;
    }
    encoder.into_inner().map_err(drawing_failed)
}

fn nearest(palette: &[Colour], pixel: [u8; 3]) -> u8 {
    let distance = |colour: &Colour| -> u32 {
        let channels = colour.0.into_iter().zip(pixel);
        channels.map(|(a, b)| u32::from(a.abs_diff(b)).pow(2)).sum()
    };
    let best = (0..palette.len()).min_by_key(|&index| distance(&palette[index]));
    best.unwrap_or(0) as u8
}
