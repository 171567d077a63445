//! Reads a run file, whether its run has ended, was killed or is going on.

mod edits;
mod handles;
mod saved;
mod universe;

use std::fmt::Display;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use super::checkpoint::{self, Source};
use super::library::{self, text_attribute};
use super::plan::{Past, Stream, thinned};
use super::{FORMAT, FORMAT_VERSION, Status, claim};
use crate::config::Config;
use crate::model::lattice::{TRANSFER_SITES, pieces};
use crate::model::measurements::Vintage;
use crate::model::{Component, Lattice, Measurements, Moment, Sum};
use crate::{Error, Result};
use handles::Handle;
pub use handles::OpenFiles;
pub use saved::SavedCheckpoint;

/// It shows the rows that had been written when it was opened.
pub struct RunFile {
    file: Handle,
    path: PathBuf,
    config: Config,
    measurements: Measurements,
    vintage: Vintage,
    has_original_config: bool,
    status: Status,
    is_live: OnceLock<bool>,
    rows_with_a_time: [usize; 4],
    verified_rows: [OnceLock<usize>; 4],
}

/// The shells of a run's spectra.
#[derive(PartialEq)]
pub struct Shells {
    pub k: Vec<f64>,
    /// The modes in each.
    pub counts: Vec<f64>,
}

pub(super) fn damaged(path: &Path, cause: impl Display) -> Error {
    Error::input(format!("{} is damaged: {cause}", path.display()))
}

pub(super) fn is_run(file: &hdf5::File) -> bool {
    text_attribute(file, "format").is_ok_and(|format| format == FORMAT)
        || (file.link_exists("series")
            && file.link_exists(&format!("{}/a/record", checkpoint::GROUP)))
}

impl RunFile {
    pub fn open(path: &Path) -> Result<Self> {
        Self::open_among(path, &OpenFiles::default())
    }

    /// For one of more runs than the system would keep open at once.
    pub fn open_among(path: &Path, others: &OpenFiles) -> Result<Self> {
        let (file, name) = (
            library::open(path, library::CHUNK_CACHE_BYTES)?,
            path.display(),
        );
        if !is_run(&file) {
            let has_version =
                |names: Vec<String>| names.iter().any(|name| name == "format_version");
            let is_foreign = file
                .attr_names()
                .is_ok_and(|names| !has_version(names) || !file.link_exists(checkpoint::GROUP));
            return Err(if is_foreign {
                Error::input(format!("{name} is an HDF5 file, but not a kgds-gpu run"))
            } else {
                damaged(path, "its attributes cannot be read")
            });
        }
        let version = file
            .attr("format_version")
            .and_then(|version| version.read_scalar());
        let version: i64 = version.unwrap_or(FORMAT_VERSION);
        if !(1..=FORMAT_VERSION).contains(&version) {
            return Err(Error::input(format!(
                "{name} has format version {version}, and this release reads versions 1 to {FORMAT_VERSION}. Install a newer kgds-gpu"
            )));
        }
        let (config, has_original_config) = edits::config(&file, path)?;
        let mut lacking = config.possible_measurements().optional();
        lacking.retain(|dataset| !file.link_exists(dataset));
        let vintage = Vintage {
            lacking,
            has_earlier_estimators: version < 4,
        };
        let mut run = Self {
            file: others.add(path, file),
            path: path.to_owned(),
            measurements: config.possible_measurements().of_vintage(&vintage),
            vintage,
            config,
            has_original_config,
            status: Status::Running,
            is_live: OnceLock::new(),
            rows_with_a_time: [0; 4],
            verified_rows: Default::default(),
        };
        for stream in
            Stream::of(&run.measurements).filter(|stream| stream.rows(&run.config.schedule) > 0)
        {
            run.rows_with_a_time[stream as usize] = run.count_written(stream)?;
        }
        run.status = run.find_status()?;
        Ok(run)
    }

    /// The attribute, unless it has been deleted or changed to one that the rows contradict.
    fn find_status(&self) -> Result<Status> {
        let rows = self.rows_with_a_time[Stream::Series as usize];
        let last = self.marks(Stream::Series, rows.saturating_sub(1)..rows)?;
        let has_all = last == [self.config.schedule.end] || self.attribute("stopped_by").is_some();
        let shown = self.attribute("status").unwrap_or_default();
        Ok(
            match Status::ALL.into_iter().find(|known| known.name() == shown) {
                _ if rows < self.dataset("series/t")?.size() => Status::Running,
                Some(Status::Complete) | None if has_all => Status::Complete,
                Some(Status::Complete) | None => Status::Interrupted,
                Some(status) => status,
            },
        )
    }

    fn count_written(&self, stream: Stream) -> Result<usize> {
        let length = self.dataset(&format!("{}/t", stream.group()))?.size();
        for piece in pieces(0..length, TRANSFER_SITES) {
            if let Some(index) = self
                .column(stream, "t", piece.clone())?
                .iter()
                .position(|t| t.is_nan())
            {
                return Ok(piece.start + index);
            }
        }
        Ok(length)
    }

    pub fn damaged(&self, cause: impl Display) -> Error {
        damaged(&self.path, cause)
    }

    fn dataset(&self, name: &str) -> Result<hdf5::Dataset> {
        self.file.dataset(name)
    }

    pub(super) fn read(
        &self,
        dataset: &str,
        row: Option<usize>,
        range: Range<usize>,
    ) -> Result<Vec<f64>> {
        let mut values = vec![0.0; range.len()];
        library::read_flat(&self.dataset(dataset)?, row, range.start, &mut values)
            .map_err(|cause| self.damaged(cause))?;
        Ok(values)
    }

    pub(super) fn column(
        &self,
        stream: Stream,
        name: &str,
        rows: Range<usize>,
    ) -> Result<Vec<f64>> {
        if rows.is_empty() {
            return Ok(Vec::new());
        }
        self.read(&format!("{}/{name}", stream.group()), None, rows)
    }

    /// Every row of one of a stream's scalars, such as `t`.
    pub fn written(&self, stream: Stream, name: &str) -> Result<Vec<f64>> {
        self.column(stream, name, 0..self.rows(stream))
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn config(&self) -> &Config {
        &self.config
    }

    /// What it holds.
    pub fn measurements(&self) -> &Measurements {
        &self.measurements
    }

    pub fn vintage(&self) -> &Vintage {
        &self.vintage
    }

    pub fn status(&self) -> Status {
        self.status
    }

    /// Whether a process is writing it now. A run that is `running` and not live was killed.
    pub fn is_live(&self) -> bool {
        self.status == Status::Running
            && *self.is_live.get_or_init(|| claim::is_claimed(&self.path))
    }

    /// The disk space that it has, of what [`Past::bytes_needed`] counts.
    pub fn bytes_held(&self, past: &Past) -> f64 {
        if self.status == Status::Running {
            return past.bytes_needed(&self.config);
        }
        let allocated =
            std::fs::File::open(&self.path).and_then(|file| fs4::FileExt::allocated_size(&file));
        allocated.unwrap_or_default() as f64
    }

    /// A text attribute of the root: `version`, `config`, `backend`, `device`, `precision`, `run_id`, or
    /// `message`, which says why a run failed or stopped.
    pub fn attribute(&self, name: &str) -> Option<String> {
        text_attribute(&*self.file.whole().ok()?, name).ok()
    }

    /// The time at which the run failed. Files of the first releases do not say.
    pub fn failed_at(&self) -> Option<f64> {
        let attribute = self.file.whole().ok()?.attr("failed_at").ok()?;
        attribute
            .read_scalar()
            .ok()
            .filter(|_| self.status == Status::Failed)
    }

    /// The rows, spectra or snapshots written.
    pub fn rows(&self, stream: Stream) -> usize {
        *self.verified_rows[stream as usize].get_or_init(|| self.verified_rows(stream))
    }

    /// The written rows of one of its [`Measurements::series_names`].
    pub fn series(&self, name: &str) -> Result<Vec<f64>> {
        self.series_rows(name, 0..self.rows(Stream::Series))
    }

    pub fn series_rows(&self, name: &str, rows: Range<usize>) -> Result<Vec<f64>> {
        self.column(Stream::Series, name, rows)
    }

    /// The rows of `stream` up to `step`. A step that was never written is negative.
    fn rows_until(&self, stream: Stream, step: u64) -> Result<usize> {
        let mut unknown = 0..self.rows_with_a_time[stream as usize];
        while !unknown.is_empty() {
            let row = unknown.start.midpoint(unknown.end);
            match (0.0..=step as f64).contains(&self.column(stream, "step", row..row + 1)?[0]) {
                true => unknown.start = row + 1,
                false => unknown.end = row,
            }
        }
        Ok(unknown.start)
    }

    /// Where some `rows` lie in the schedule.
    fn marks(&self, stream: Stream, rows: Range<usize>) -> Result<Vec<f64>> {
        let name = if self.config.schedule.counts_steps {
            "step"
        } else {
            "t"
        };
        self.column(stream, name, rows)
    }

    /// What it holds up to the `moment` of a checkpoint.
    pub fn past(&self, moment: Moment) -> Result<Past> {
        let (step, mark) = (moment.step, self.config.schedule.mark(moment));
        let (schedule, mut rows) = (&self.config.schedule, [0; 4]);
        for stream in Stream::of(&self.measurements) {
            let Some(every) = stream.cadence(schedule) else {
                continue;
            };
            let held = self.rows_until(stream, step)?;
            let length = self.dataset(&format!("{}/step", stream.group()))?.size();
            let around =
                self.column(stream, "step", held.saturating_sub(1)..length.min(held + 1))?;
            // An automatic cadence may have been another when the last of them was written.
            let is_auto = [
                (Stream::Series, schedule.is_series_auto),
                (Stream::Fields, schedule.is_snapshot_auto),
            ]
            .contains(&(stream, true));
            let lacks_a_time = around
                .get(1)
                .is_some_and(|next| (1.0..=step as f64).contains(next));
            let multiples = |mark| schedule.multiples_until(every, mark);
            if held == 0
                || lacks_a_time
                || !is_auto && multiples(self.marks(stream, held - 1..held)?[0]) < multiples(mark)
            {
                return Err(self.damaged("rows from before its checkpoint are missing"));
            }
            rows[stream as usize] = held as u64;
        }
        Ok(Past { mark, rows })
    }

    /// The last written row of the series that is not after `step`.
    pub fn row_at_or_before(&self, step: u64) -> Result<usize> {
        let rows = self.rows_until(Stream::Series, step)?;
        let last = rows.min(self.rows(Stream::Series)).checked_sub(1);
        last.ok_or_else(|| self.damaged("it has no rows"))
    }

    pub fn snapshot_times(&self) -> Result<Vec<f64>> {
        self.written(Stream::Fields, "t")
    }

    /// The sites that snapshots keep. The first lies where the run's own does, and the others `spacing(axis)` apart.
    pub fn snapshot_lattice(&self) -> Lattice {
        thinned(
            &self.config.problem.lattice,
            self.config.schedule.snapshot_stride,
        )
    }

    /// Consecutive sites of the snapshot lattice, x fastest.
    pub fn read_field(&self, name: &str, snapshot: usize, sites: Range<usize>) -> Result<Vec<f64>> {
        self.read(&format!("fields/{name}"), Some(snapshot), sites)
    }

    /// The plane of a snapshot at `index` along the axis `normal`, its lower axis fastest.
    pub fn read_slice(
        &self,
        name: &str,
        snapshot: usize,
        normal: usize,
        index: usize,
    ) -> Result<Vec<f64>> {
        let mut ranges = self.snapshot_lattice().sites.map(|sites| 0..sites);
        ranges[normal] = index..index + 1;
        let mut values = vec![0.0; ranges.iter().map(Range::len).product()];
        let [x, y, z] = ranges;
        let dataset = self.dataset(&format!("fields/{name}"))?;
        library::read_box(&dataset, &[snapshot..snapshot + 1, z, y, x], &mut values)
            .map_err(|cause| self.damaged(cause))?;
        Ok(values)
    }

    /// Only a run with spectra has them.
    pub fn shells(&self) -> Result<Shells> {
        let all = 0..self.dataset("spectra/k")?.size();
        Ok(Shells {
            k: self.read("spectra/k", None, all.clone())?,
            counts: self.read("spectra/counts", None, all)?,
        })
    }

    /// One row of a spectrum or a histogram.
    pub fn array(&self, stream: Stream, name: &str, row: usize) -> Result<Vec<f64>> {
        let dataset = format!("{}/{name}", stream.group());
        let length = self.dataset(&dataset)?.shape().iter().skip(1).product();
        self.read(&dataset, Some(row), 0..length)
    }

    /// The mean of each field and then of its velocity in a state with this `scale_factor`, and whether any varies in space.
    pub fn means(&self, source: Source, scale_factor: f64) -> Result<(Vec<f64>, bool)> {
        let (problem, mut means, mut varies) = (&self.config.problem, Vec::new(), false);
        let sites = problem.lattice.site_count();
        for component in Component::all(problem.equation.field_count()) {
            let (first, mut sum) = (self.read_state(source, component, 0..1)?[0], Sum::default());
            for piece in pieces(0..sites, TRANSFER_SITES) {
                let values = self.read_state(source, component, piece)?;
                varies |= values.iter().any(|&value| value != first);
                sum.add(Sum::of(values));
            }
            let unit = [1.0, scale_factor.powi(3)][component.kind as usize];
            means.push(sum.value() / sites as f64 / unit);
        }
        Ok((means, varies))
    }

    /// Consecutive sites of a snapshot or of a checkpoint's fields.
    pub fn read_state(
        &self,
        source: Source,
        component: Component,
        sites: Range<usize>,
    ) -> Result<Vec<f64>> {
        let (dataset, row) = source.dataset(self.measurements.state_name(component));
        self.read(&dataset, row, sites)
    }
}
