//! From a request to the figure that answers it.

use super::chart::{Figure, Label, Panel, share_values};
use super::subject::Subject;
use super::{
    Kind, Request, Source, ensemble, expansion, fields, growth, histograms, naming, overview,
    series, spectra, summary, volumes,
};
use crate::model::Variable;
use crate::{Error, Result};

/// More would be too small to read, and slow to draw.
const MOST_PANELS: usize = 48;

/// More runs that ended early are counted, and not listed.
const MOST_SHORTFALLS: usize = 8;

pub fn compose(sources: &[Source], request: &Request) -> Result<Figure> {
    let is_overview = asked(request).contains(&Kind::Overview);
    // Beside the runs that it came from, ζ is the field that is meant.
    let zetas = Vec::from_iter(sources.iter().filter(|source| source.is_zeta()).cloned());
    let subjects = Subject::chosen(
        if zetas.is_empty() { sources } else { &zetas },
        &request.fields,
    )?;
    let kinds = kinds(sources, request, subjects.len())?;
    check_options(&kinds, request, &subjects)?;
    let has_summary = kinds.contains(&Kind::Summary);
    let is_by_seed = has_summary && request.x.as_deref() == Some("seed");
    let mut sources = sources.to_vec();
    naming::tell_apart(&mut sources, None);
    let sources = &sources[..];
    let mut ensembles = sources.to_vec();
    if request.averages && !is_by_seed && !kinds.iter().all(|kind| kind.shows_field()) {
        ensembles = ensemble::by_seed(sources);
        naming::tell_apart(&mut ensembles, None);
    }
    // Beside a summary, whose parameter it names, the series are drawn against the time.
    if let Some(name) = request.x.as_ref().filter(|_| !has_summary) {
        (ensembles.iter_mut()).for_each(|ensemble| ensemble.abscissa.clone_from(name));
    }
    let mut panels = Vec::new();
    for &kind in &kinds {
        // The mean of a field over seeds would show nothing of any.
        let drawn = if kind.shows_field() {
            sources
        } else if kind == Kind::Histogram && !zetas.is_empty() {
            &zetas
        } else {
            &ensembles
        };
        let mut own = request.clone();
        if kind == Kind::GwToday
            && !request.holds_last
            && kinds.iter().any(|kind| kind.shows_field())
        {
            // The times are those of the field's pictures, and today follows from the end.
            own.times.clear();
        }
        let mut own = panels_for_all(kind, drawn, &own, &subjects)?;
        if request.holds_last && kind == Kind::Series && request.x.is_none() {
            // In a film, a line marks the frame's time.
            (own.iter_mut())
                .for_each(|panel| panel.uprights.push((request.times[0], Label::default())));
        }
        panels.extend(own);
        check_count(panels.len())?;
    }
    for panel in &mut panels {
        finish(panel, request)?;
    }
    let mut figure = Figure::new(panels);
    // A row for each run and field, and a column for each time.
    let times = request.times.len();
    if matches!(kinds[..], [Kind::Slice | Kind::Surface | Kind::Projection])
        && sources.len() * subjects.len() > 1
        && times > 1
    {
        figure.columns = times.min(figure.panels.len());
    }
    // A picture of chosen kinds is likely bound for a paper, whose caption does this job.
    if is_overview && !sources[0].keeps_every_point {
        if let [source] = sources {
            figure.heading = Label::plain(source.file_name());
        }
        // The settings of ζ are not those of the run that it came from.
        if !sources.iter().any(Source::is_zeta) {
            figure.remarks.extend(naming::shared_potential(sources));
            figure.remarks.extend(naming::shared_settings(sources));
        }
    }
    if let Some(title) = &request.title {
        figure.heading = Label::plain(title);
    }
    figure.remarks.extend(ensemble::remark(&ensembles));
    // A summary's points are each run's own last values.
    if kinds != [Kind::Summary] {
        figure.remarks.extend(ensemble::remark_on_ends(&ensembles)?);
    }
    let mut shortfalls: Vec<_> = sources.iter().filter_map(Source::shortfall).collect();
    if shortfalls.len() > MOST_SHORTFALLS {
        let (short, all) = (shortfalls.len(), sources.len());
        shortfalls = vec![Label::plain(format!(
            "{short} of the {all} runs have not reached their end"
        ))];
    }
    figure.remarks.extend(shortfalls);
    Ok(figure)
}

/// The kinds that were named, or else the one that the other options call for.
pub fn asked(request: &Request) -> &[Kind] {
    match request.kinds.as_slice() {
        [] if request.y.is_some() => &[Kind::Summary],
        [] if !request.series.is_empty() => &[Kind::Series],
        [] if request.level.is_some() => &[Kind::Surface],
        [] if request.reduce.is_some() || request.along.is_some() => &[Kind::Projection],
        [] if request.history.energy_unit.is_some() => &[Kind::GwToday],
        [] => &[Kind::Overview],
        asked => asked,
    }
}

/// The kinds asked for, with the overview spelt out and none twice.
fn kinds(sources: &[Source], request: &Request, subjects: usize) -> Result<Vec<Kind>> {
    let mut kinds = Vec::new();
    for &kind in asked(request) {
        let members = match kind {
            Kind::Overview => overview::kinds(sources, request, subjects)?,
            _ => vec![kind],
        };
        for member in members {
            if !kinds.contains(&member) {
                kinds.push(member);
            }
        }
    }
    Ok(kinds)
}

/// An option that would change nothing is refused, lest the picture be taken for what was asked.
fn check_options(kinds: &[Kind], request: &Request, subjects: &[Subject]) -> Result<()> {
    let measures_field = kinds.iter().any(|kind| kind.measures_field());
    let shows_field = kinds.iter().any(|kind| kind.shows_field());
    let has_summary = kinds.contains(&Kind::Summary);
    let refusal = if !request.series.is_empty() && !kinds.contains(&Kind::Series) {
        "--series applies to the kind series, and this picture has none"
    } else if request.y.is_some() && !has_summary && !kinds.contains(&Kind::Growth) {
        "--y applies to a summary or a chart of growth; --series names the series to draw"
    } else if request.x.is_some() && !has_summary && !kinds.iter().any(|kind| kind.shows_series()) {
        "--x applies to a summary or a kind that draws series, and this picture has none"
    } else if !request.times.is_empty() && !kinds.iter().any(|kind| kind.takes_times()) {
        "--time applies to a profile, a slice, a surface, a projection, a histogram or any kind of spectrum, and this picture has none"
    } else if request.level.is_some() && !kinds.contains(&Kind::Surface) {
        "--level applies to a surface, and this picture has none"
    } else if (request.reduce.is_some() || request.along.is_some())
        && !kinds.contains(&Kind::Projection)
    {
        "--reduce and --along apply to a projection, and this picture has none"
    } else if request.history.energy_unit.is_some() && !kinds.contains(&Kind::GwToday) {
        "--energy-unit applies to the kind gw-today, and this picture has none"
    } else if (request.range.is_some() || request.logarithmic) && kinds == [Kind::Surface] {
        "--range and --log apply to a scale of values, and a surface has only its --level"
    } else if !request.cuts.is_empty()
        && !kinds
            .iter()
            .any(|kind| matches!(kind, Kind::Profile | Kind::Map | Kind::Slice))
    {
        "--slice applies to a profile, map or slice, and this picture has none"
    } else if subjects.is_empty() && (shows_field || measures_field) {
        "the runs have no field in common, so only their errors, energy and roughness can be drawn together"
    } else if subjects
        .iter()
        .any(|subject| subject.kind == Some(Variable::Psi))
        && !shows_field
    {
        "for a momentum, --field applies to a profile, map or slice, and this picture has none"
    } else if subjects.iter().any(|subject| subject.kind.is_none())
        && kinds.contains(&Kind::Occupation)
    {
        "the density has no occupation number, nor has a measure or the gauge field"
    } else if !request.fields.is_empty()
        && request.fields != ["phi"]
        && !shows_field
        && !measures_field
    {
        "--field applies to statistics, a spectrum, a histogram, a profile, map or slice, and this picture has none"
    } else if request.range.is_some() && kinds.len() > 1 && !kinds.iter().all(|k| k.shows_field()) {
        "--range needs panels of one quantity, and this picture has several"
    } else {
        return Ok(());
    };
    Err(Error::input(format!("{refusal}; choose with --kind")))
}

/// Each of `subjects` gets panels of its own, with their own scale.
fn panels_for_all(
    kind: Kind,
    sources: &[Source],
    request: &Request,
    subjects: &[Subject],
) -> Result<Vec<Panel>> {
    let mut fields = Subject::fields_of(subjects);
    if kind == Kind::Histogram && request.fields.is_empty() && !sources.iter().any(Source::is_zeta)
    {
        fields.push(Subject::density());
    }
    let subjects = match (kind, sources) {
        (Kind::Statistics, [source]) if fields.len() > 1 => {
            return Ok(vec![series::sizes(source, &fields, "rms")?]);
        }
        (Kind::Std, [source]) => return Ok(vec![series::sizes(source, &fields, "std")?]),
        _ if kind.measures_field() => &fields,
        _ if kind.shows_field() => subjects,
        _ => return panels_of(kind, sources, request),
    };
    let mut panels = Vec::new();
    for subject in subjects.iter().cloned() {
        panels.extend(panels_of(
            kind,
            sources,
            &Request {
                subject,
                ..request.clone()
            },
        )?);
    }
    Ok(panels)
}

fn panels_of(kind: Kind, sources: &[Source], request: &Request) -> Result<Vec<Panel>> {
    if matches!(kind, Kind::Errors | Kind::Roughness)
        && let Some(linear) = sources.iter().find(|source| source.is_linear())
    {
        return Err(linear.predates("the errors and the roughness"));
    }
    Ok(match kind {
        Kind::Overview => unreachable!("an overview is spelt out first"),
        Kind::Series => series::named(sources, &request.series)?,
        Kind::Summary => vec![summary::panel(sources, request)?],
        Kind::Errors => series::errors(sources)?,
        Kind::Energy => vec![series::energy(sources)?],
        Kind::Expansion => expansion::panels(sources)?,
        Kind::Roughness => vec![series::roughness(sources)?],
        Kind::Statistics => vec![series::statistics(sources, &request.subject)?],
        Kind::Shares => sources.iter().map(series::shares).collect::<Result<_>>()?,
        Kind::Std => vec![series::deviations(sources, &request.subject)?],
        Kind::Histogram => {
            with_spectra(sources)?;
            let held = holding(
                sources,
                Source::has_histograms,
                "histograms",
                "--linear=false",
            )?;
            vec![histograms::panel(&held, request)?]
        }
        Kind::Curvature => {
            let held = holding(
                sources,
                Source::has_a_curvature,
                "spectra of the curvature",
                "--metric linear",
            )?;
            vec![spectra::spectrum(kind, &held, request)?]
        }
        Kind::Growth => {
            let held = Vec::from_iter(sources.iter().filter(|source| source.is_linear()));
            if held.is_empty() {
                holding(
                    sources,
                    Source::is_linear,
                    "exponents of growth",
                    "--linear",
                )?;
            }
            vec![growth::panel(&held, request)?]
        }
        Kind::Electric | Kind::Magnetic => {
            with_spectra(sources)?;
            let held = holding(
                sources,
                Source::has_gauge_spectra,
                "spectra of a gauge field",
                "--charged RE,IM",
            )?;
            vec![spectra::spectrum(kind, &held, request)?]
        }
        Kind::Gw | Kind::GwToday => {
            let held = holding(
                sources,
                Source::has_waves,
                "gravitational waves",
                "--gravitational-waves",
            )?;
            vec![spectra::spectrum(kind, &held, request)?]
        }
        Kind::Spectrum | Kind::Variance | Kind::Occupation | Kind::Density => {
            vec![spectra::spectrum(kind, &with_spectra(sources)?, request)?]
        }
        Kind::Profile => vec![fields::profile(&with_snapshots(sources)?, request)?],
        Kind::Map => side_by_side(sources, 1, |source| Ok(vec![fields::map(source, request)?]))?,
        Kind::Slice | Kind::Surface | Kind::Projection => {
            let draw = match kind {
                Kind::Slice => fields::slices,
                Kind::Surface => volumes::surfaces,
                _ => volumes::projections,
            };
            side_by_side(sources, request.times.len().max(1), |source| {
                draw(source, request)
            })?
        }
    })
}

/// Up to `each` maps of each run, all on one colour scale.
fn side_by_side(
    sources: &[Source],
    each: usize,
    draw: impl Fn(&Source) -> Result<Vec<Panel>>,
) -> Result<Vec<Panel>> {
    let sources = with_snapshots(sources)?;
    check_count(sources.len() * each)?;
    let mut panels = Vec::new();
    for source in sources {
        panels.extend(draw(source)?);
    }
    share_values(&mut panels);
    Ok(panels)
}

fn check_count(panels: usize) -> Result<()> {
    if panels <= MOST_PANELS {
        return Ok(());
    }
    Err(Error::input(format!(
        "{panels} panels are more than the {MOST_PANELS} that a sheet holds; give fewer files or times, or choose with --field"
    )))
}

pub fn with_snapshots(sources: &[Source]) -> Result<Vec<&Source>> {
    holding(
        sources,
        Source::has_snapshots,
        "snapshots",
        "--snapshot-every TIME",
    )
}

pub fn with_spectra(sources: &[Source]) -> Result<Vec<&Source>> {
    holding(
        sources,
        Source::has_spectra,
        "spectra",
        "--spectrum-every TIME",
    )
}

/// The runs that have the records needed; there must be one.
fn holding<'a>(
    sources: &'a [Source],
    has: fn(&Source) -> bool,
    records: &str,
    flag: &str,
) -> Result<Vec<&'a Source>> {
    let (held, lacking): (Vec<_>, Vec<_>) = sources.iter().partition(|source| has(source));
    if held.is_empty() {
        return Err(Error::input(format!(
            "{} holds no {records}; a run writes them with {flag}",
            sources[0].path.display()
        )));
    }
    for source in lacking {
        source.warn_once(&format!("holds no {records}, so some panels leave it out"));
    }
    Ok(held)
}

/// Applies the range and the scale, and explains a panel that looks empty.
fn finish(panel: &mut Panel, request: &Request) -> Result<()> {
    if panel.is_a_view() {
        return Ok(());
    }
    // In a sheet with colour bars, those are what is meant.
    let has_bars = asked(request).iter().any(|kind| kind.has_colour_bar());
    let is_meant = request.logarithmic && (panel.is_a_map() || !has_bars);
    if is_meant && panel.values.extent.low < 0.0 {
        if !panel.is_a_map() {
            return Err(Error::input(format!(
                "--log cannot show the negative values of a curve, which go down to {}. Leave it out, or record their abs() with --measure",
                crate::text::rounded(panel.values.extent.low)
            )));
        }
        panel.take_magnitudes();
    }
    let (values, range) = (&mut panel.values, request.range);
    values.logarithmic |= is_meant;
    if let Some([low, _]) = range
        && low <= 0.0
        && values.logarithmic
    {
        return Err(Error::input(format!(
            "--range starts at {low}, but the axis is logarithmic; start it above 0"
        )));
    }
    values.limits = range.or(values.limits);
    if !panel.note.is_empty() {
        return Ok(());
    } else if values.extent.low > values.extent.high {
        panel.note = Label::plain("nothing recorded yet");
    } else if values.logarithmic && values.extent.high == 0.0 {
        panel.note = Label::plain("exactly zero throughout");
    }
    Ok(())
}
