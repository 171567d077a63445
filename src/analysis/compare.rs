//! How far two runs differ, at the times and sites that they share.

use std::ops::Range;

use serde::Serialize;

use crate::config::{self, Key};
use crate::model::Component;
use crate::model::Lattice;
use crate::model::lattice::{TRANSFER_SITES, pieces};
use crate::model::measurements::{CLOCK, Quantity};
use crate::store::{RunFile, Stream};
use crate::{Error, Result};

#[derive(Debug, Serialize)]
pub struct Comparison {
    /// Whether both hold the same rows and snapshots, with equal values throughout.
    pub identical: bool,
    pub settings: Vec<Setting>,
    /// The number of each that both runs have.
    pub rows: usize,
    pub snapshots: usize,
    pub sites: usize,
    pub fields: Vec<Difference>,
    pub series: Vec<Difference>,
    /// Empty unless both runs have spectra with the same shells.
    pub spectra: Vec<Difference>,
}

impl Comparison {
    pub fn differences(&self) -> impl Iterator<Item = &Difference> {
        self.fields.iter().chain(&self.series).chain(&self.spectra)
    }
}

/// A setting in which the runs differ.
#[derive(Debug, Serialize)]
pub struct Setting {
    pub key: String,
    pub a: String,
    pub b: String,
}

#[derive(Debug, Serialize)]
pub struct Difference {
    pub name: String,
    /// The largest |a − b|.
    pub absolute: f64,
    /// That, over the largest |a| or |b|.
    pub relative: f64,
    /// The first time at which it is reached.
    pub t: f64,
    /// The largest |a| or |b|.
    #[serde(skip)]
    pub size: f64,
}

impl Difference {
    fn new(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            absolute: 0.0,
            relative: 0.0,
            t: 0.0,
            size: 0.0,
        }
    }

    fn add(&mut self, t: f64, a: f64, b: f64) {
        self.size = self.size.max(a.abs()).max(b.abs());
        // A NaN on one side ranks above every number, so it is never hidden.
        if a.to_bits() != b.to_bits()
            && !(a.is_nan() && b.is_nan())
            && (a - b).abs().total_cmp(&self.absolute).is_gt()
        {
            (self.absolute, self.t) = ((a - b).abs(), t);
        }
    }

    fn finish(mut self) -> Self {
        if self.absolute != 0.0 {
            self.relative = self.absolute / self.size;
        }
        self
    }
}

pub fn compare(runs: [&RunFile; 2]) -> Result<Comparison> {
    let [a, b] = runs;
    let sites = SharedSites::new(runs)?;
    let rows = shared_times(&a.series("t")?, &b.series("t")?);
    let snapshots = shared_times(&a.snapshot_times()?, &b.snapshot_times()?);
    // Fields go by their names, so `psi` meets `phi_momentum`.
    let [ours, theirs] = runs.map(|run| &run.config().problem.equation);
    let of_the_gauge_field = (ours.gauge_quantities().into_iter())
        .filter_map(|(name, own)| Some([own, theirs.gauge_quantity(&name)?]));
    let fields = Component::all(ours.field_count()).filter_map(|own| {
        let other = theirs.field_named(ours.field_name(own.field))?;
        Some([own, own.kind.of(other)].map(Quantity::State))
    });
    let names = |pair: [Quantity; 2]| {
        let [a, b] = [0, 1].map(|side| runs[side].measurements().snapshot_name(pair[side]));
        (!snapshots.is_empty()).then_some([a?, b?])
    };
    let measures = a
        .config()
        .measures
        .iter()
        .enumerate()
        .filter_map(|(own, measure)| {
            let other =
                (b.config().measures.iter()).position(|other| other.name == measure.name)?;
            Some([own, other].map(Quantity::Measure))
        });
    let fields = (fields
        .chain(of_the_gauge_field)
        .chain([[Quantity::Density; 2]])
        .chain(measures))
    .filter_map(names);
    let fields = fields.map(|pair| field_difference(runs, pair, &snapshots, &sites));
    let [series, others] = runs.map(|run| run.measurements().series_names());
    let series = series
        .into_iter()
        .skip(CLOCK)
        .filter(|name| others.contains(name));
    let series = series.filter(|_| !rows.is_empty());
    let series = series.map(|name| series_difference(runs, name, &rows));
    let mut comparison = Comparison {
        identical: false,
        settings: differing_settings(runs),
        rows: rows.len(),
        snapshots: snapshots.len(),
        sites: sites.lattice.site_count(),
        fields: fields.collect::<Result<_>>()?,
        series: series.collect::<Result<_>>()?,
        spectra: spectrum_differences(runs)?,
    };
    let is_wholly_shared = |run: &RunFile| {
        unshared_fields(runs).is_empty()
            && run.rows(Stream::Series) == rows.len()
            && run.rows(Stream::Fields) == snapshots.len()
            && run.snapshot_lattice().site_count() == comparison.sites
    };
    let are_equal = comparison.differences().all(|each| each.absolute == 0.0);
    comparison.identical = runs.into_iter().all(is_wholly_shared) && are_equal;
    Ok(comparison)
}

/// The fields that only one of the runs has.
pub fn unshared_fields(runs: [&RunFile; 2]) -> Vec<&str> {
    let [a, b] = runs.map(|run| run.config().problem.equation.field_names());
    let all = a.iter().chain(&b).copied();
    all.filter(|name| a.contains(name) != b.contains(name))
        .collect()
}

fn differing_settings(runs: [&RunFile; 2]) -> Vec<Setting> {
    let all = config::Setting::all(runs.map(RunFile::config));
    let settings = all.iter().map(|setting| {
        // The file's attribute tells what `auto` came to.
        let used = |run: &RunFile| run.attribute(setting.key.name());
        let [a, b] = runs.map(|run| used(run).unwrap_or_else(|| run.config().value_text(setting)));
        Setting {
            key: setting.identifier(),
            a,
            b,
        }
    });
    settings.filter(|setting| setting.a != setting.b).collect()
}

/// A time that both runs have, and its row in each.
type SharedTime = (f64, [usize; 2]);

fn shared_times(a: &[f64], b: &[f64]) -> Vec<SharedTime> {
    let find = |(row, &t): (usize, &f64)| {
        // Runs with different steps round the same time differently, and each branch rounds again.
        let slack = 64.0 * f64::EPSILON * t;
        let other = b.partition_point(|&earlier| earlier < t - slack);
        (*b.get(other)? <= t + slack).then_some((t, [row, other]))
    };
    a.iter().enumerate().filter_map(find).collect()
}

fn series_difference(runs: [&RunFile; 2], name: &str, rows: &[SharedTime]) -> Result<Difference> {
    let (a, b) = (runs[0].series(name)?, runs[1].series(name)?);
    let shift = match rows.first() {
        Some(&(_, first)) if name == "hamiltonian_modified" => work_between_starts(runs, first)?,
        _ => 0.0,
    };
    let mut difference = Difference::new(name);
    for &(t, [row_a, row_b]) in rows {
        // A run's first row follows no step.
        if name != "iterations" || row_a.min(row_b) > 0 {
            difference.add(t, a[row_a], b[row_b] - shift);
        }
    }
    Ok(difference.finish())
}

/// Each run counts the expansion's work from its own start. This is how much more of it the first
/// has counted by the shared `rows`.
fn work_between_starts(runs: [&RunFile; 2], rows: [usize; 2]) -> Result<f64> {
    let start = |run: &RunFile| run.series_rows("t", 0..1);
    if start(runs[0])? == start(runs[1])? {
        return Ok(0.0);
    }
    let work = |side: usize| -> Result<f64> {
        let value = |name| runs[side].series_rows(name, rows[side]..rows[side] + 1);
        Ok(value("hamiltonian")?[0] - value("hamiltonian_modified")?[0])
    };
    Ok(work(0)? - work(1)?)
}

fn spectrum_differences(runs: [&RunFile; 2]) -> Result<Vec<Difference>> {
    let [a, b] = runs;
    let rows = shared_times(
        &a.written(Stream::Spectra, "t")?,
        &b.written(Stream::Spectra, "t")?,
    );
    if rows.is_empty() || a.shells()? != b.shells()? {
        return Ok(Vec::new());
    }
    let [ours, theirs] = runs.map(|run| Stream::Spectra.arrays(run.measurements()));
    let shared = ours
        .into_iter()
        .filter(|own| theirs.iter().any(|other| other.name == own.name));
    let of_spectrum = |name: &str| {
        let mut difference = Difference::new(name);
        for &(t, rows) in &rows {
            let [a, b] = [0, 1].map(|side| runs[side].array(Stream::Spectra, name, rows[side]));
            (a?.into_iter().zip(b?)).for_each(|(a, b)| difference.add(t, a, b));
        }
        Ok(difference.finish())
    };
    shared.map(|column| of_spectrum(&column.name)).collect()
}

fn field_difference(
    runs: [&RunFile; 2],
    pair: [&str; 2],
    snapshots: &[SharedTime],
    sites: &SharedSites,
) -> Result<Difference> {
    let mut difference = Difference::new(pair[0]);
    for &(t, rows) in snapshots {
        for piece in pieces(0..sites.lattice.site_count(), sites.piece_size()) {
            let [a, b] = [0, 1].map(|side| {
                read_strided(
                    runs[side],
                    pair[side],
                    rows[side],
                    sites,
                    side,
                    piece.clone(),
                )
            });
            for (a, b) in a?.into_iter().zip(b?) {
                difference.add(t, a, b);
            }
        }
    }
    Ok(difference.finish())
}

fn read_strided(
    run: &RunFile,
    field: &str,
    snapshot: usize,
    sites: &SharedSites,
    side: usize,
    piece: Range<usize>,
) -> Result<Vec<f64>> {
    if sites.strides[side] == [1; 3] {
        return run.read_field(field, snapshot, piece);
    }
    let [nx, ny, _] = run.snapshot_lattice().sites;
    let stored = |site| {
        let ([i, j, k], [x, y, z]) = (sites.lattice.indices(site), sites.strides[side]);
        i * x + nx * (j * y + ny * k * z)
    };
    let first = stored(piece.start);
    let values = run.read_field(field, snapshot, first..stored(piece.end - 1) + 1)?;
    Ok(piece.map(|site| values[stored(site) - first]).collect())
}

/// The sites at which both runs keep the field.
struct SharedSites {
    lattice: Lattice,
    /// For each run and axis, the stored sites from one shared site to the next.
    strides: [[usize; 3]; 2],
}

impl SharedSites {
    fn new(runs: [&RunFile; 2]) -> Result<Self> {
        let [a, b] = runs.map(|run| run.config().problem.lattice);
        let (mut lattice, mut strides) = (a, [[1; 3]; 2]);
        for axis in 0..3 {
            let sites = [a.sites[axis], b.sites[axis]];
            let finer = sites[0].max(sites[1]);
            let nests = a.lengths == b.lengths && sites.iter().all(|&sites| finer % sites == 0);
            let has_walls = a.axis(axis).has_walls();
            if !a.has_the_shape_of(&b) || has_walls && sites[0] != sites[1] {
                return Err(Error::input(format!(
                    "{} and {} share no sites, since between walls those lie at the centres of the cells. To be compared, runs need walls along the same axes, the same --radial and the same grid there. `kgds-gpu converge --refine dx` allows for sites that move",
                    runs[0].path().display(),
                    runs[1].path().display()
                )));
            } else if sites[0] != sites[1] && !nests {
                return Err(mismatch(runs));
            }
            let gaps = [0, 1].map(|side| {
                (finer / sites[side] * runs[side].config().schedule.snapshot_stride).min(finer)
            });
            let shared_gap = least_common_multiple(gaps);
            lattice.sites[axis] = finer.div_ceil(shared_gap);
            for (strides, gap) in strides.iter_mut().zip(gaps) {
                strides[axis] = shared_gap / gap;
            }
        }
        Ok(Self { lattice, strides })
    }

    fn piece_size(&self) -> usize {
        let spread = self
            .strides
            .map(|strides| strides.iter().product::<usize>());
        TRANSFER_SITES.div_ceil(spread[0].max(spread[1]))
    }
}

fn least_common_multiple([a, b]: [usize; 2]) -> usize {
    let (mut divisor, mut rest) = (a, b);
    while rest != 0 {
        (divisor, rest) = (rest, divisor % rest);
    }
    a / divisor * b
}

fn mismatch(runs: [&RunFile; 2]) -> Error {
    let [a, b] = runs.map(|run| {
        let [grid, length] = [Key::Grid, Key::Length].map(|key| run.config().value_text(key));
        format!(
            "{} has the grid {grid} in a box of {length}",
            run.path().display()
        )
    });
    Error::input(format!(
        "{a}, and {b}. To be compared, runs need the same grid, or the same box with one grid a multiple of the other"
    ))
}
