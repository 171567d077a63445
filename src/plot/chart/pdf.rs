//! A scene as one page of PDF. Text becomes outlines, so there are no fonts for a journal to miss.

use std::io::{Cursor, Write};

use flate2::Compression;
use flate2::write::ZlibEncoder;
use pdf_writer::types::LineJoinStyle;
use pdf_writer::{Content, Filter, Finish, Name, Pdf, Rect, Ref};
use resvg::tiny_skia::{self, PathSegment, Point, Transform};
use resvg::usvg::{self, ImageKind, Node, Paint};

use super::fonts::drawing_failed;
use crate::Result;

/// Points in a unit of the scene.
const POINTS: f32 = 72.0 / 96.0;

/// It takes what a [`Canvas`](super::canvas::Canvas) can draw, and no more of SVG.
struct Page {
    content: Content,
    /// The size and the RGB bytes of each image, which is named by its index. So is each opacity.
    images: Vec<([u32; 2], Vec<u8>)>,
    opacities: Vec<f32>,
}

pub fn document(tree: &usvg::Tree) -> Result<Vec<u8>> {
    let [width, height] = [tree.size().width(), tree.size().height()].map(|side| side * POINTS);
    let mut drawn = Page {
        content: Content::new(),
        images: Vec::new(),
        opacities: Vec::new(),
    };
    drawn
        .content
        .transform([POINTS, 0.0, 0.0, -POINTS, 0.0, height]);
    drawn.content.set_line_join(LineJoinStyle::RoundJoin);
    drawn.group(tree.root())?;

    let [catalog, pages, page, content] = [1, 2, 3, 4].map(Ref::new);
    let image_id = |index: usize| Ref::new(5 + index as i32);
    let mut pdf = Pdf::new();
    pdf.set_version(1, 4);
    pdf.catalog(catalog).pages(pages);
    pdf.pages(pages).kids([page]).count(1);
    let mut page = pdf.page(page);
    (page.parent(pages).contents(content)).media_box(Rect::new(0.0, 0.0, width, height));
    let mut resources = page.resources();
    let mut images = resources.x_objects();
    for index in 0..drawn.images.len() {
        images.pair(Name(name(index).as_bytes()), image_id(index));
    }
    images.finish();
    let mut states = resources.ext_g_states();
    for (index, &opacity) in drawn.opacities.iter().enumerate() {
        let state = states.insert(Name(name(index).as_bytes()));
        state.dict().pair(Name(b"ca"), opacity);
    }
    states.finish();
    resources.finish();
    page.finish();

    (pdf.stream(content, &packed(&drawn.content.finish())?)).filter(Filter::FlateDecode);
    for (index, ([columns, rows], pixels)) in drawn.images.iter().enumerate() {
        let pixels = packed(pixels)?;
        let mut image = pdf.image_xobject(image_id(index), &pixels);
        image.filter(Filter::FlateDecode);
        (image.width(*columns as i32).height(*rows as i32)).bits_per_component(8);
        image.color_space().device_rgb();
    }
    Ok(pdf.finish())
}

fn name(index: usize) -> String {
    format!("N{index}")
}

fn packed(bytes: &[u8]) -> Result<Vec<u8>> {
    let mut encoder = ZlibEncoder::new(Vec::new(), Compression::default());
    (encoder.write_all(bytes).and_then(|()| encoder.finish())).map_err(drawing_failed)
}

fn channels(paint: &Paint) -> Result<[f32; 3]> {
    let Paint::Color(colour) = paint else {
        return Err(drawing_failed("it has a gradient"));
    };
    Ok([colour.red, colour.green, colour.blue].map(|channel| f32::from(channel) / 255.0))
}

impl Page {
    fn group(&mut self, group: &usvg::Group) -> Result<()> {
        let Transform {
            sx,
            ky,
            kx,
            sy,
            tx,
            ty,
        } = group.transform();
        self.content
            .save_state()
            .transform([sx, ky, kx, sy, tx, ty]);
        for frame in group
            .clip_path()
            .iter()
            .flat_map(|clip| clip.root().children())
        {
            if let Node::Path(frame) = frame {
                self.trace(frame.data());
                self.content.clip_nonzero().end_path();
            }
        }
        for node in group.children() {
            match node {
                Node::Group(inner) => self.group(inner)?,
                Node::Text(text) => self.group(text.flattened())?,
                Node::Path(path) => self.path(path)?,
                Node::Image(image) => self.image(image)?,
            }
        }
        self.content.restore_state();
        Ok(())
    }

    fn trace(&mut self, path: &tiny_skia::Path) {
        let mut last = Point::zero();
        for segment in path.segments() {
            let [first, second, end] = match segment {
                PathSegment::MoveTo(to) => {
                    self.content.move_to(to.x, to.y);
                    last = to;
                    continue;
                }
                PathSegment::LineTo(to) => {
                    self.content.line_to(to.x, to.y);
                    last = to;
                    continue;
                }
                PathSegment::Close => {
                    self.content.close_path();
                    continue;
                }
                // PDF has only cubic curves.
                PathSegment::QuadTo(pull, end) => {
                    let toward = |from: Point| {
                        Point::from_xy((from.x + 2.0 * pull.x) / 3.0, (from.y + 2.0 * pull.y) / 3.0)
                    };
                    [toward(last), toward(end), end]
                }
                PathSegment::CubicTo(first, second, end) => [first, second, end],
            };
            (self.content).cubic_to(first.x, first.y, second.x, second.y, end.x, end.y);
            last = end;
        }
    }

    fn path(&mut self, path: &usvg::Path) -> Result<()> {
        self.content.save_state();
        if let Some(fill) = path.fill() {
            let ([red, green, blue], opacity) = (channels(fill.paint())?, fill.opacity().get());
            if opacity < 1.0 {
                (self.content).set_parameters(Name(name(self.opacities.len()).as_bytes()));
                self.opacities.push(opacity);
            }
            self.content.set_fill_rgb(red, green, blue);
            self.trace(path.data());
            self.content.fill_nonzero();
        }
        if let Some(stroke) = path.stroke() {
            let [red, green, blue] = channels(stroke.paint())?;
            let dashes = stroke.dasharray().unwrap_or_default().iter().copied();
            (self.content.set_stroke_rgb(red, green, blue))
                .set_line_width(stroke.width().get())
                .set_dash_pattern(dashes, 0.0);
            self.trace(path.data());
            self.content.stroke();
        }
        self.content.restore_state();
        Ok(())
    }

    fn image(&mut self, image: &usvg::Image) -> Result<()> {
        let ImageKind::PNG(bytes) = image.kind() else {
            return Err(drawing_failed("it has an image that is no PNG"));
        };
        let decoder = png::Decoder::new(Cursor::new(bytes.as_slice()));
        let mut reader = decoder.read_info().map_err(drawing_failed)?;
        let mut pixels = vec![0; reader.output_buffer_size().unwrap_or(0)];
        let frame = reader.next_frame(&mut pixels).map_err(drawing_failed)?;
        let (width, height) = (image.size().width(), image.size().height());
        (self.content.save_state())
            .transform([width, 0.0, 0.0, -height, 0.0, height])
            .x_object(Name(name(self.images.len()).as_bytes()))
            .restore_state();
        self.images.push(([frame.width, frame.height], pixels));
        Ok(())
    }
}
