//! Reads a run file, whether its run has ended, was killed or is going on.

use std::cmp::Reverse;
use std::fmt::Display;
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::checkpoint::{self, Checkpoint, Source};
use super::library::{self, text_attribute};
use super::plan::{Stream, bytes_needed, thinned};
use super::{FORMAT, FORMAT_VERSION, Status, claim};
use crate::backend::TRANSFER_SITES;
use crate::config::Config;
use crate::model::lattice::pieces;
use crate::model::{Field, Lattice};
use crate::text::rounded;
use crate::{Error, Result};

/// It shows the rows that had been written when it was opened.
pub struct RunFile {
    file: hdf5::File,
    path: PathBuf,
    config: Config,
    status: Status,
    rows: [usize; 3],
}

pub struct Spectra {
    pub t: Vec<f64>,
    pub k: Vec<f64>,
    /// The modes in each bin.
    pub counts: Vec<u64>,
    /// One spectrum for each time.
    pub power: Vec<Vec<f64>>,
}

pub struct SavedCheckpoint {
    pub(super) slot: usize,
    pub checkpoint: Checkpoint,
}

pub(super) fn damaged(path: &Path, cause: impl Display) -> Error {
    Error::input(format!("{} is damaged: {cause}", path.display()))
}

pub(super) fn is_run(file: &hdf5::File) -> bool {
    text_attribute(file, "format").is_ok_and(|format| format == FORMAT)
}

impl RunFile {
    pub fn open(path: &Path) -> Result<Self> {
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
        let damaged = |cause: hdf5::Error| damaged(path, cause);
        let version: i64 = file
            .attr("format_version")
            .and_then(|version| version.read_scalar())
            .map_err(damaged)?;
        if version != FORMAT_VERSION {
            return Err(Error::input(format!(
                "{name} has format version {version}, and this release reads version {FORMAT_VERSION}. Install a newer kgds-gpu"
            )));
        }
        let status = text_attribute(&file, "status").map_err(damaged)?;
        let status = (Status::ALL.into_iter().find(|known| known.name() == status))
            .ok_or_else(|| damaged(format!("its status is {status:?}").into()))?;
        let config = Config::from_stored(&text_attribute(&file, "config").map_err(damaged)?)
            .map_err(|cause| {
                Error::input(format!(
                    "{name} is damaged, or from a newer release: its config cannot be read. {cause}"
                ))
            })?;
        let mut run = Self {
            file,
            path: path.to_owned(),
            config,
            status,
            rows: [0; 3],
        };
        for stream in Stream::ALL
            .into_iter()
            .filter(|stream| stream.rows(&run.config.schedule) > 0)
        {
            run.rows[stream as usize] = run.count_written(stream)?;
        }
        Ok(run)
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
        self.file
            .dataset(name)
            .map_err(|cause| self.damaged(format!("/{name} cannot be opened ({cause})")))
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

    fn written(&self, stream: Stream, name: &str) -> Result<Vec<f64>> {
        self.column(stream, name, 0..self.rows(stream))
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn config(&self) -> &Config {
        &self.config
    }

    pub fn status(&self) -> Status {
        self.status
    }

    /// Whether a process is writing it now. A run that is `running` and not live was killed.
    pub fn is_live(&self) -> bool {
        self.status == Status::Running && claim::is_claimed(&self.path)
    }

    /// The disk space that it has, of what [`bytes_needed`] counts.
    pub fn bytes_held(&self) -> f64 {
        if self.status == Status::Running {
            return bytes_needed(&self.config);
        }
        let allocated =
            std::fs::File::open(&self.path).and_then(|file| fs4::FileExt::allocated_size(&file));
        allocated.unwrap_or_default() as f64
    }

    /// A text attribute of the root: `version`, `config`, `backend`, `device`, `precision`, or
    /// `message`, which says why a run failed or stopped.
    pub fn attribute(&self, name: &str) -> Option<String> {
        text_attribute(&self.file, name).ok()
    }

    /// The rows, spectra or snapshots written.
    pub fn rows(&self, stream: Stream) -> usize {
        self.rows[stream as usize]
    }

    /// The written rows of one of [`series_names`](super::series_names).
    pub fn series(&self, name: &str) -> Result<Vec<f64>> {
        self.series_rows(name, 0..self.rows(Stream::Series))
    }

    pub fn series_rows(&self, name: &str, rows: Range<usize>) -> Result<Vec<f64>> {
        self.column(Stream::Series, name, rows)
    }

    pub fn snapshot_times(&self) -> Result<Vec<f64>> {
        self.written(Stream::Fields, "t")
    }

    /// The sites that snapshots keep. Site i of an axis is at i × `spacing(axis)`.
    pub fn snapshot_lattice(&self) -> Lattice {
        thinned(
            &self.config.problem.lattice,
            self.config.schedule.snapshot_stride,
        )
    }

    /// Consecutive sites of the snapshot lattice, x fastest.
    pub fn read_field(
        &self,
        field: Field,
        snapshot: usize,
        sites: Range<usize>,
    ) -> Result<Vec<f64>> {
        self.read_state(Source::Snapshot(snapshot as u64), field, sites)
    }

    /// The plane of a snapshot at `index` along the axis `normal`, its lower axis fastest.
    pub fn read_slice(
        &self,
        field: Field,
        snapshot: usize,
        normal: usize,
        index: usize,
    ) -> Result<Vec<f64>> {
        let mut ranges = self.snapshot_lattice().sites.map(|sites| 0..sites);
        ranges[normal] = index..index + 1;
        let mut values = vec![0.0; ranges.iter().map(Range::len).product()];
        let [x, y, z] = ranges;
        let dataset = self.dataset(&format!("fields/{}", field.name()))?;
        library::read_box(&dataset, &[snapshot..snapshot + 1, z, y, x], &mut values)
            .map_err(|cause| self.damaged(cause))?;
        Ok(values)
    }

    /// `None` for a run made without spectra.
    pub fn spectra(&self) -> Result<Option<Spectra>> {
        if self.config.schedule.spectrum_every.is_none() {
            return Ok(None);
        }
        let bins = 0..self.dataset("spectra/k")?.size();
        let power = (0..self.rows(Stream::Spectra))
            .map(|row| self.read("spectra/power", Some(row), bins.clone()));
        let counts = self.read("spectra/counts", None, bins.clone())?;
        Ok(Some(Spectra {
            t: self.written(Stream::Spectra, "t")?,
            k: self.read("spectra/k", None, bins.clone())?,
            counts: counts.into_iter().map(|count| count as u64).collect(),
            power: power.collect::<Result<_>>()?,
        }))
    }

    /// Consecutive sites of a snapshot or of a checkpoint's fields.
    pub fn read_state(
        &self,
        source: Source,
        field: Field,
        sites: Range<usize>,
    ) -> Result<Vec<f64>> {
        let (dataset, row) = source.dataset(field);
        self.read(&dataset, row, sites)
    }

    /// The slots' records that have been written, whole or not.
    fn records(&self) -> impl Iterator<Item = (usize, Vec<u8>)> {
        let read = |(slot, name)| {
            let dataset = self
                .file
                .dataset(&format!("{}/{name}/record", checkpoint::GROUP))
                .ok()?;
            Some((slot, dataset.read_raw().ok()?))
        };
        let records = checkpoint::SLOTS.into_iter().enumerate().filter_map(read);
        records.filter(|(_, record)| !checkpoint::is_blank(record))
    }

    /// The checkpoints whose records are whole, the newest first.
    pub fn checkpoints(&self) -> Vec<SavedCheckpoint> {
        let parse = |(slot, record): (usize, Vec<u8>)| {
            Some(SavedCheckpoint {
                slot,
                checkpoint: Checkpoint::from_record(&record)?,
            })
        };
        let mut saved: Vec<_> = self.records().filter_map(parse).collect();
        saved.sort_by_key(|saved| Reverse(saved.checkpoint.step));
        saved
    }

    /// The newest checkpoint whose fields and config match their checksums.
    pub fn intact_checkpoint(&self) -> Result<SavedCheckpoint> {
        let stored = self.file.group(checkpoint::GROUP).and_then(|group| {
            group
                .attr(checkpoint::CONFIG_CHECKSUM)?
                .read_scalar::<i64>()
        });
        let stored = stored.map_err(|_| self.damaged("it has no checkpoint"))?;
        if self
            .attribute("config")
            .map(|config| crc32fast::hash(config.as_bytes()).into())
            != Some(stored)
        {
            return Err(self.damaged(
                "its config does not match the checksum of the one that the run was made with",
            ));
        }
        let saved = self.checkpoints();
        let all_whole = saved.len() == self.records().count();
        let newest = saved
            .first()
            .filter(|_| all_whole)
            .map(|saved| saved.checkpoint.step);
        let intact = (saved.into_iter())
            .find(|saved| self.checksum(saved.checkpoint.fields).is_ok_and(|sum| sum == saved.checkpoint.fields_crc32))
            .ok_or_else(|| self.damaged("no checkpoint matches its checksum. `kgds-gpu info` shows the settings to repeat the run with"))?;
        if newest != Some(intact.checkpoint.step) {
            log::warn!(
                "a checkpoint of {} is damaged and fails its checksum; using the other one, at t = {}",
                self.path.display(),
                rounded(self.config.problem.time(intact.checkpoint.step))
            );
        }
        Ok(intact)
    }

    fn checksum(&self, source: Source) -> Result<u32> {
        let mut hasher = crc32fast::Hasher::new();
        for field in Field::BOTH {
            for piece in pieces(0..self.config.problem.lattice.site_count(), TRANSFER_SITES) {
                hasher.update(bytemuck::cast_slice(
                    &self.read_state(source, field, piece)?,
                ));
            }
        }
        Ok(hasher.finalize())
    }
}
