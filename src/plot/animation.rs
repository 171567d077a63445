//! A figure for each moment, on axes that hold still.

use super::chart::{Extent, Figure, render};
use super::{Kind, Request, Source, overview, sheet};
use crate::{Error, Result};

const MOST_FRAMES: usize = 200;

pub fn animate(sources: &[Source], request: &Request) -> Result<Vec<u8>> {
    let kinds = match sheet::asked(request) {
        [Kind::Overview] if request.kinds.is_empty() => {
            match overview::have_planes(sources, request)? {
                true => vec![Kind::Slice],
                false => vec![Kind::Profile],
            }
        }
        kinds
            if kinds.iter().any(|kind| kind.takes_times())
                && kinds
                    .iter()
                    .all(|&kind| kind.takes_times() || kind == Kind::Series) =>
        {
            kinds.to_vec()
        }
        _ => {
            return Err(Error::input(
                "a GIF shows a profile, a slice, a surface, a projection, a histogram or any kind of spectrum, and beside those a series; write the other kinds to .png, .svg or .pdf",
            ));
        }
    };
    let times = frame_times(sources, &kinds, request)?;
    let compose = |frame: usize| {
        let request = Request {
            kinds: kinds.clone(),
            times: vec![times[frame]],
            holds_last: true,
            ..request.clone()
        };
        sheet::compose(sources, &request)
    };

    // The frames are read twice, so that only one is ever in memory. A surface has no scale to settle.
    let mut extents = Vec::new();
    let has_scales = kinds
        .iter()
        .any(|&kind| kind.takes_times() && kind != Kind::Surface);
    for frame in (0..times.len()).filter(|_| has_scales) {
        let panels = compose(frame)?.panels;
        extents.resize(panels.len(), Extent::EMPTY);
        for (extent, panel) in extents.iter_mut().zip(panels) {
            *extent = extent.union(panel.values.extent);
        }
    }
    render::gif(times.len(), request.dpi, |frame| -> Result<Figure> {
        let mut figure = compose(frame)?;
        for (panel, &extent) in figure.panels.iter_mut().zip(&extents) {
            panel.values.extent = extent;
        }
        Ok(figure)
    })
}

/// The times of the records of the run that goes furthest, after those of any that start earlier.
fn frame_times(sources: &[Source], kinds: &[Kind], request: &Request) -> Result<Vec<f64>> {
    let mut recorded: Vec<Vec<f64>> = if kinds.iter().any(|kind| kind.shows_field()) {
        let sources = sheet::with_snapshots(sources)?.into_iter();
        sources
            .map(|source| source.snapshot_times.clone())
            .collect()
    } else {
        let sources = sheet::with_spectra(sources)?.into_iter();
        sources.map(Source::spectrum_times).collect::<Result<_>>()?
    };
    let end = |times: &[f64]| times[times.len() - 1];
    recorded.sort_by(|a, b| end(a).total_cmp(&end(b)));
    let mut times: Vec<f64> = Vec::new();
    for earlier in recorded.into_iter().rev() {
        let start = times.first().map_or(f64::INFINITY, |t| t * (1.0 - 1e-12));
        times.splice(..0, earlier.iter().copied().take_while(|&t| t < start));
    }
    let records = request.records(&times, MOST_FRAMES, "records to animate")?;
    Ok(records.into_iter().map(|record| times[record]).collect())
}
