//! SVG as the built-in fonts lay it out.

use resvg::usvg;

use crate::{Error, Result};

/// DejaVu Sans, built into the program, so that a picture is the same on every machine.
struct BuiltInFonts;

impl usvg::FontResolver for BuiltInFonts {
    fn select_font(&self, font: &usvg::Font) -> Option<usvg::FontKey> {
        let is_slanted = font.style() != usvg::FontStyle::Normal;
        Some(usvg::FontKey(is_slanted.into()))
    }

    fn select_fallback(
        &self,
        _: char,
        _: &usvg::Font,
        _: &[usvg::FontKey],
    ) -> Option<usvg::FontKey> {
        None
    }

    fn load(&self, key: usvg::FontKey) -> Option<usvg::FontData> {
        let faces = [dejavu::sans::regular(), dejavu::sans::oblique()];
        Some(usvg::FontData::new(*faces.get(key.0 as usize)?, 0))
    }
}

pub fn parse(svg: &str) -> Result<usvg::Tree> {
    let resolvers = usvg::Resolvers {
        font: &BuiltInFonts,
        ..usvg::Resolvers::default()
    };
    usvg::Tree::from_str(svg, &usvg::Options::default(), &resolvers).map_err(drawing_failed)
}

pub fn drawing_failed(cause: impl std::fmt::Display) -> Error {
    Error::failed(format!("the picture could not be drawn: {cause}"))
}

/// The width of a `text` element with the content `spans`.
pub fn text_width(spans: &str, size: f64) -> f64 {
    let svg = format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="1" height="1"><text font-size="{size}" xml:space="preserve">{spans}</text></svg>"#
    );
    let bounds = parse(&svg).ok().and_then(|tree| tree.root().bounding_box());
    bounds.map_or(0.0, |bounds| bounds.width().into())
}
