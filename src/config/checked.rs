//! A run's settings after parsing, defaulting and checking.

use std::path::{Path, PathBuf};
use std::time::Duration;

use super::initial::{Base, Initial, NoiseShape};
use super::layer::Layer;
use super::resolve::{self, Inputs};
use super::{Key, file, render};
use crate::backend::Hardware;
use crate::model::Problem;
use crate::{Error, Result, text};

/// The settings of one run. Only valid ones can be made.
#[derive(Debug, Clone, PartialEq)]
pub struct Config {
    pub(crate) problem: Problem,
    pub(crate) initial: Initial,
    /// `None` for a run that starts from its initial data.
    pub(crate) lineage: Option<Lineage>,
    pub(crate) schedule: Schedule,
    pub(crate) hardware: Hardware,
    /// `None` asks for a free name made from the parameters.
    pub(crate) output: Option<PathBuf>,
    pub(crate) force: bool,
}

/// Where a branch came from. Nothing needs the parent once the branch has its file.
#[derive(Debug, Clone, PartialEq)]
pub struct Lineage {
    /// The parent's path at the time.
    pub parent: String,
    pub parent_sites: [usize; 3],
}

/// When to record and to stop. A record is made at each multiple of its cadence, which is a
/// number of steps, and at the first and the last step.
#[derive(Debug, Clone, PartialEq)]
pub struct Schedule {
    /// Above 0 for a branch, whose steps are numbered as if they had begun at t = 0.
    pub first_step: u64,
    /// The number of the last step.
    pub steps: u64,
    pub series_every: u64,
    /// `None` writes no snapshots.
    pub snapshot_every: Option<u64>,
    /// Snapshots keep every n-th site along each axis.
    pub snapshot_stride: usize,
    /// `None` writes no spectra.
    pub spectrum_every: Option<u64>,
    pub checkpoint_every: Duration,
    pub max_wall_time: Option<Duration>,
}

impl Config {
    /// Every setting, with defaults filled in and input paths made absolute, so that it repeats
    /// the run from any folder. `output` and `force` are left out: a repeat must not replace the
    /// original.
    pub fn to_toml(&self) -> String {
        render::document(self)
    }

    /// Parses the config that a run file holds. Its input files need not exist any more.
    pub(crate) fn from_stored(text: &str) -> Result<Self> {
        Ok(resolve::config(&file::parse(text, None)?, Inputs::Trust)?.0)
    }

    /// Its settings as text, for others to be laid over.
    pub(super) fn layer(&self) -> Result<Layer> {
        Ok(file::parse(&self.to_toml(), None)?.stored())
    }

    /// The value of `key` in the resolved TOML.
    pub(crate) fn value(&self, key: Key) -> Option<toml::Value> {
        (key.declaration().render)(self)
    }

    /// The resolved TOML as a JSON object.
    pub(crate) fn values(&self) -> serde_json::Value {
        let entry = |key: &Key| Some((key.identifier(), serde_json::json!(self.value(*key)?)));
        Key::ALL.iter().filter_map(entry).collect()
    }

    /// The value of `key` as a flag would give it; empty where the resolved TOML has none.
    pub(crate) fn value_text(&self, key: Key) -> String {
        match key {
            Key::Grid => self.grid_text(),
            _ => (self.value(key).as_ref())
                .map_or_else(String::new, |value| render::plain(key, value)),
        }
    }

    /// As [`Self::value_text`], with a number rounded for reading: 0.1² is 0.01.
    pub(crate) fn rounded_text(&self, key: Key) -> String {
        match self.value(key) {
            Some(toml::Value::Float(number)) => text::rounded(number),
            _ => self.value_text(key),
        }
    }

    fn grid_text(&self) -> String {
        render::sites(self.problem.lattice.sites)
    }

    /// A file name without an extension, such as `kgds-form2-p6-H0.001-64x64`.
    pub(crate) fn default_stem(&self) -> String {
        let equation = &self.problem.equation;
        format!(
            "kgds-form{}-p{}-H{}-{}",
            equation.form,
            self.value_text(Key::P),
            text::rounded(self.problem.background.initial_hubble()),
            self.grid_text()
        )
    }

    /// The files that the initial data are read from.
    pub(crate) fn input_files(&self) -> impl Iterator<Item = &Path> {
        let fields = match &self.initial.base {
            Base::File(files) => [Some(&files.fields), files.momenta.as_ref()],
            _ => [None; 2],
        };
        let table = match self.initial.noise.as_ref().map(|noise| &noise.shape) {
            Some(NoiseShape::Table(path)) => Some(path.as_path()),
            _ => None,
        };
        let fields = fields.into_iter().flatten();
        fields.map(|location| location.split().0).chain(table)
    }

    /// Even `force` must not replace a file that is needed to repeat the run.
    pub(crate) fn refuse_overwriting<'a>(
        &self,
        mut inputs: impl Iterator<Item = &'a Path>,
    ) -> Result<()> {
        let Some(Ok(output)) = self.output.as_ref().map(|path| path.canonicalize()) else {
            return Ok(());
        };
        match inputs.find(|input| input.canonicalize().is_ok_and(|input| input == output)) {
            Some(input) => Err(Error::input(format!(
                "{} is both an input and the output of this run. Give --output another name",
                input.display()
            ))),
            None => Ok(()),
        }
    }
}
