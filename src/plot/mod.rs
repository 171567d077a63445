//! Pictures of run files: what to read and show is decided here, and `chart` draws it.

mod animation;
pub mod chart;
mod ensemble;
mod expansion;
mod fields;
mod growth;
mod histograms;
mod isosurface;
mod moments;
pub mod naming;
mod overview;
mod request;
mod section;
pub mod series;
mod sheet;
mod source;
mod spectra;
mod subject;
mod summary;
mod target;
mod volumes;

pub use fields::profile;
pub use request::{Cut, Kind, Reduce, Request, nearest_records, parse_axis};
pub use source::Source;
pub use target::{Format, Target, write_whole};

use crate::Result;

/// The bytes of the picture's file.
pub fn draw(sources: &[Source], request: &Request, format: Format) -> Result<Vec<u8>> {
    let mut sources = sources.to_vec();
    (sources.iter_mut()).for_each(|source| source.keeps_every_point = format.holds_numbers());
    let sources = &sources;
    let figure = || sheet::compose(sources, request);
    match format {
        Format::Png => figure()?.png(request.dpi),
        Format::Svg => Ok(figure()?.svg(request.dpi).into_bytes()),
        Format::Pdf => figure()?.pdf(request.dpi),
        Format::Gif => animation::animate(sources, request),
        Format::Csv => {
            let figure = figure()?;
            // A table has no place for them.
            (figure.remarks.iter()).for_each(|remark| log::info!("{}", remark.text()));
            figure.csv()
        }
        Format::Json => Ok(figure()?.json()),
    }
}
