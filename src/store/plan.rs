//! What a run is going to record.

use std::hash::{BuildHasher, RandomState};

use super::table::Table;
use crate::backend::Description;
use crate::config::{Config, Schedule};
use crate::model::measurements::{CLOCK, Column, HISTOGRAM_BINS};
use crate::model::{Lattice, Measurements, Moment};
use crate::spectrum::Bins;

/// Every stream begins with these two. `step` is the only column of integers.
pub const TIME_COLUMN: usize = 0;
pub const STEP_COLUMN: usize = 1;

/// How a value is stored in a column of scalars.
pub fn stored_bits(column: usize, value: f64) -> u64 {
    if column == STEP_COLUMN {
        value as u64
    } else {
        value.to_bits()
    }
}

/// A group of the file that gains a row at a cadence of its own.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stream {
    Series,
    Spectra,
    Fields,
    Histograms,
}

impl Stream {
    pub const ALL: [Self; 4] = [Self::Series, Self::Spectra, Self::Fields, Self::Histograms];

    /// Those that a file has tables for, empty or not.
    pub(super) fn of(measurements: &Measurements) -> impl Iterator<Item = Self> + Clone + use<> {
        let lacking = usize::from(measurements.histograms.is_empty());
        Self::ALL.into_iter().take(Self::ALL.len() - lacking)
    }

    pub fn group(self) -> &'static str {
        match self {
            Self::Series => "series",
            Self::Spectra => "spectra",
            Self::Fields => "fields",
            Self::Histograms => "histograms",
        }
    }

    /// The columns that hold one number a row.
    pub(super) fn scalars(self, measurements: &Measurements) -> Vec<&Column> {
        match self {
            Self::Series => columns(&measurements.series),
            _ => [
                columns(&measurements.series[..CLOCK]),
                columns(&measurements.universe),
            ]
            .concat(),
        }
    }

    /// The columns that hold an array a row.
    pub fn arrays(self, measurements: &Measurements) -> Vec<&Column> {
        match self {
            Self::Series => Vec::new(),
            Self::Spectra => columns(&measurements.spectra),
            Self::Fields => columns(&measurements.snapshots),
            Self::Histograms => columns(&measurements.histograms),
        }
    }

    /// The shape of one row of its arrays, where the spectra have so many `bins`.
    fn row_shape(self, config: &Config, bins: usize) -> Vec<u64> {
        match self {
            Self::Series => Vec::new(),
            Self::Spectra => vec![bins.max(1) as u64],
            Self::Fields => shape_of(&thinned(
                &config.problem.lattice,
                config.schedule.snapshot_stride,
            )),
            Self::Histograms => vec![HISTOGRAM_BINS as u64],
        }
    }

    /// Those of its scalars and its arrays, with no space in them yet.
    pub(super) fn tables(
        self,
        config: &Config,
        measurements: &Measurements,
        bins: usize,
    ) -> [Table; 2] {
        let (rows, shape) = (self.rows(&config.schedule), self.row_shape(config, bins));
        let is_single = self == Self::Fields && config.schedule.has_rounded_snapshots;
        [
            Table::new(self.scalars(measurements).len(), &[], rows),
            Table::new(self.arrays(measurements).len(), &shape, rows).single(is_single),
        ]
    }

    pub(super) fn cadence(self, schedule: &Schedule) -> Option<f64> {
        match self {
            Self::Series => Some(schedule.series_every),
            Self::Spectra | Self::Histograms => schedule.spectrum_every,
            Self::Fields => schedule.snapshot_every,
        }
    }

    pub fn is_due(self, schedule: &Schedule, moment: Moment) -> bool {
        (self.cadence(schedule)).is_some_and(|every| schedule.is_due(every, schedule.mark(moment)))
    }

    /// The first mark after `moment` at which a row is due, or else the end of the run.
    pub fn next_due(self, schedule: &Schedule, moment: Moment) -> f64 {
        let next = |every| schedule.next_due(every, schedule.mark(moment));
        self.cadence(schedule).map_or(schedule.end, next)
    }

    /// Those of a run that is made in one go.
    pub fn rows(self, schedule: &Schedule) -> u64 {
        Past::start(schedule).rows_by_the_end(self, schedule)
    }
}

/// What a file holds once it has recorded a `mark`. The schedule tells only what follows, since a run that
/// has been extended keeps the records of its earlier ends and cadences.
#[derive(Debug, Clone, Copy)]
pub struct Past {
    pub mark: f64,
    /// Of each stream.
    pub rows: [u64; 4],
}

impl Past {
    fn start(schedule: &Schedule) -> Self {
        Self {
            mark: schedule.start,
            rows: Stream::ALL.map(|stream| stream.cadence(schedule).map_or(0, |_| 1)),
        }
    }

    fn rows_by_the_end(&self, stream: Stream, schedule: &Schedule) -> u64 {
        let to_come = |every| schedule.records_after(every, self.mark);
        self.rows[stream as usize] + stream.cadence(schedule).map_or(0, to_come)
    }

    /// The disk space that the run takes while it goes on, to within a mebibyte or so.
    pub fn bytes_needed(&self, config: &Config) -> f64 {
        let (lattice, schedule) = (&config.problem.lattice, &config.schedule);
        let sites = |lattice: &Lattice| lattice.sites.map(|sites| sites as f64);
        let snapshot = thinned(lattice, schedule.snapshot_stride);
        let measurements = config.measurements();
        let fields = measurements.state.len() as f64;
        let bins = Bins::most(lattice).min(lattice.site_count());
        let tables = Stream::of(&measurements).flat_map(|stream| {
            let tables = stream.tables(config, &measurements, bins);
            tables.map(|table| table.bytes_needed(self.rows_by_the_end(stream, schedule)))
        });
        let checkpoints = 2.0 * fields * sites(lattice).iter().product::<f64>();
        let coordinates: f64 = sites(&snapshot).iter().sum();
        let headers = 256.0 * 1024.0;
        tables.sum::<f64>() + 8.0 * (checkpoints + coordinates) + headers
    }
}

fn columns<T>(list: &[(Column, T)]) -> Vec<&Column> {
    list.iter().map(|(column, _)| column).collect()
}

/// The lattice of every `stride`-th site along each axis. Its spacing is exact; its lengths
/// exceed the box's where the stride does not divide the sites.
pub fn thinned(lattice: &Lattice, stride: usize) -> Lattice {
    let mut thin = *lattice;
    for axis in lattice.active_axes() {
        thin.sites[axis] = lattice.sites[axis].div_ceil(stride);
        if !lattice.sites[axis].is_multiple_of(stride) {
            thin.lengths[axis] = thin.sites[axis] as f64 * stride as f64 * lattice.spacing(axis);
        }
    }
    thin
}

/// The disk space of a run that is made in one go.
pub fn bytes_needed(config: &Config) -> f64 {
    Past::start(&config.schedule).bytes_needed(config)
}

/// Everything that decides a file's structure and attributes.
pub struct Plan {
    pub(super) config: Config,
    pub(super) description: Description,
    pub(super) measurements: Measurements,
    pub(super) bins: usize,
    pub(super) past: Past,
    /// It tells the run from every other, and stays when the run is resumed.
    pub(super) run_id: String,
}

impl Plan {
    /// `bins` are those of the spectra, if there are any.
    pub fn new(
        config: &Config,
        measurements: &Measurements,
        description: Description,
        bins: Option<&Bins>,
    ) -> Self {
        // Repeating a run from its stored config must not stop it short.
        let mut config = config.clone();
        config.schedule.max_wall_time = None;
        Self {
            measurements: measurements.clone(),
            past: Past::start(&config.schedule),
            config,
            description,
            bins: bins.map_or(0, |bins| bins.k.len()),
            // Each of the standard library's hashers has keys of its own, from the system.
            run_id: ([0, 1].map(|half| format!("{:016x}", RandomState::new().hash_one(half))))
                .concat(),
        }
    }

    pub(super) fn streams(&self) -> impl Iterator<Item = Stream> + Clone + use<> {
        Stream::of(&self.measurements)
    }

    pub(super) fn scalars(&self, stream: Stream) -> Vec<&Column> {
        stream.scalars(&self.measurements)
    }

    pub(super) fn arrays(&self, stream: Stream) -> Vec<&Column> {
        stream.arrays(&self.measurements)
    }

    pub(super) fn lattice(&self) -> &Lattice {
        &self.config.problem.lattice
    }

    pub(super) fn snapshot_lattice(&self) -> Lattice {
        thinned(self.lattice(), self.config.schedule.snapshot_stride)
    }

    pub(super) fn rows(&self, stream: Stream) -> u64 {
        self.past.rows_by_the_end(stream, &self.config.schedule)
    }

    /// The shape of one row of a stream's arrays.
    pub(super) fn row_shape(&self, stream: Stream) -> Vec<u64> {
        stream.row_shape(&self.config, self.bins)
    }
}

/// The sites along z, y and x.
pub fn shape_of(lattice: &Lattice) -> Vec<u64> {
    lattice
        .sites
        .iter()
        .rev()
        .map(|&sites| sites as u64)
        .collect()
}
