//! Pictures of run files: what to read and show is decided here, and `chart` draws it.

mod animation;
pub mod chart;
mod ensemble;
mod expansion;
mod fields;
mod histograms;
mod moments;
pub mod naming;
mod request;
mod section;
pub mod series;
mod sheet;
mod source;
mod spectra;
mod subject;
mod summary;
mod target;

pub use fields::profile;
pub use request::{Cut, Kind, Request, nearest_records};
pub use source::Source;
pub use target::{Format, Target, write_whole};

use crate::Result;
use chart::render::{DEFAULT_DPI, SCENE_DPI};

/// The bytes of the picture's file.
pub fn draw(sources: &[Source], request: &Request, format: Format) -> Result<Vec<u8>> {
    let dpi = |default| request.dpi.unwrap_or(default);
    match format {
        Format::Png => sheet::compose(sources, request)?.png(dpi(DEFAULT_DPI)),
        Format::Svg => Ok(sheet::compose(sources, request)?
            .svg(dpi(DEFAULT_DPI))
            .into_bytes()),
        Format::Pdf => sheet::compose(sources, request)?.pdf(dpi(DEFAULT_DPI)),
        Format::Gif => animation::animate(sources, request, dpi(SCENE_DPI)),
    }
}
