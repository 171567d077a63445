//! The kinds that suit some runs, for a sheet that was given none.

use super::section::Section;
use super::subject::Subject;
use super::{Kind, Request, Source, series};
use crate::Result;
use crate::model::measurements::DENSITY;

/// An overview of more runs than this leaves out the panel that each would get to itself.
const MOST_MAPS_IN_OVERVIEW: usize = 3;

pub fn kinds(sources: &[Source], request: &Request, subjects: usize) -> Result<Vec<Kind>> {
    let is_plain = |source: &Source| {
        source
            .file
            .config()
            .problem
            .background
            .is_exponential_from_zero()
    };
    let third = if sources.iter().all(is_plain) {
        Kind::Roughness
    } else {
        Kind::Expansion
    };
    if sources.iter().all(Source::is_zeta) {
        let picture = if have_planes(sources, request)? {
            Kind::Slice
        } else {
            Kind::Profile
        };
        return Ok(vec![picture, Kind::Curvature, Kind::Histogram]);
    } else if sources.iter().any(Source::is_zeta) {
        return Ok(vec![Kind::Curvature, Kind::Histogram]);
    }
    let curvature = sources
        .iter()
        .any(Source::has_a_curvature)
        .then_some(Kind::Curvature);
    if sources.iter().any(Source::is_linear) {
        let of_the_fields = [Kind::Std, Kind::Variance, Kind::Growth].into_iter();
        return Ok(of_the_fields.chain(curvature).collect());
    }
    let mut kinds = vec![Kind::Errors, Kind::Energy, third];
    kinds.extend(curvature);
    kinds.extend((!series::of_measures(sources).is_empty()).then_some(Kind::Series));
    if subjects == 0 {
        return Ok(kinds);
    }
    let has_spectra = sources.iter().any(Source::has_spectra);
    let has_density = request.fields.iter().any(|name| name.trim() == DENSITY);
    kinds.extend(((subjects > 1 || !has_spectra) && !has_density).then_some(Kind::Statistics));
    kinds.extend(has_spectra.then_some(Kind::Spectrum));
    kinds.extend(sources.iter().any(Source::has_waves).then_some(Kind::Gw));
    let has_a_gauge_field = sources.iter().all(Source::has_gauge_spectra);
    kinds.extend(
        [Kind::Electric, Kind::Magnetic]
            .into_iter()
            .filter(|_| has_a_gauge_field),
    );
    let mut line_axes = Vec::new();
    // Snapshots may leave out the fields.
    let shown = Subject::chosen(sources, &request.fields)?;
    let has_all = |source: &Source| shown.iter().all(|one| one.snapshots(source).is_ok());
    let can_show = !request.fields.is_empty() || sources.iter().all(has_all);
    for source in sources
        .iter()
        .filter(|source| can_show && source.has_snapshots())
    {
        line_axes.push(Section::new(source, request)?.line_axis()?);
    }
    if let Some(axis) = line_axes.first() {
        let has_maps = sources.len() <= MOST_MAPS_IN_OVERVIEW;
        // Several fields get one picture each.
        if (subjects == 1 || !has_maps) && line_axes.iter().all(|other| other == axis) {
            kinds.push(Kind::Profile);
        }
        if has_maps {
            kinds.push(match have_planes(sources, request)? {
                true => Kind::Slice,
                false => Kind::Map,
            });
        }
    }
    Ok(kinds)
}

pub fn have_planes(sources: &[Source], request: &Request) -> Result<bool> {
    for source in sources {
        if Section::new(source, request)?.active_axes().len() < 2 {
            return Ok(false);
        }
    }
    Ok(true)
}
