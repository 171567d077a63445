//! The config that a run hands on, and that its file holds.

use std::path::{Path, PathBuf};

use super::entry::Entry;
use super::initial::{Base, NoiseShape};
use super::layer::Layer;
use super::resolve::{self, Inputs};
use super::{Config, Key, file, migration};
use crate::{Result, paths};

impl Config {
    /// This one with other values for some settings. No input file is touched.
    pub(crate) fn with(&self, changes: &[(Key, &str)]) -> Result<Self> {
        let mut on_top = Layer::default();
        for &(key, value) in changes {
            on_top.insert(Entry::stored(key, vec![value.to_owned()]));
        }
        let (config, _) = resolve::config(&self.layer()?.under(&on_top), Inputs::Trust)?;
        Ok(Self {
            output: self.output.clone(),
            force: self.force,
            ..config
        })
    }
    /// Parses what [`Self::to_toml`] gave, in this release or an earlier one. Its input files need not
    /// exist any more.
    pub(crate) fn from_stored(text: &str) -> Result<Self> {
        let layer = migration::completed(file::parse(text, None)?)?;
        Ok(resolve::config(&layer, Inputs::Trust)?.0)
    }

    /// The same for the text that a file in `folder` holds.
    pub(crate) fn from_stored_in(text: &str, folder: &Path) -> Result<Self> {
        let config = Self::from_stored(text)?;
        Ok(config.with_paths(|path| paths::restored(path, folder)))
    }

    /// As a file in `folder` stores it.
    pub(crate) fn stored_in(&self, folder: &Path) -> Self {
        self.clone().with_paths(|path| paths::stored(path, folder))
    }

    fn with_paths(mut self, change: impl Fn(&Path) -> PathBuf) -> Self {
        if let Base::File(files) = &mut self.initial.base {
            let momenta = files
                .momenta
                .as_mut()
                .filter(|momenta| !momenta.is_at_rest());
            for location in [&mut files.fields].into_iter().chain(momenta) {
                location.0 = change(&location.0);
            }
        }
        let noise = self.initial.noise.as_mut();
        if let Some(NoiseShape::Table(path)) = noise.map(|noise| &mut noise.shape) {
            *path = change(path);
        }
        let origins = self.tables.iter_mut().flat_map(|table| &mut table.origin);
        let parent = self.lineage.as_mut().map(|lineage| &mut lineage.parent);
        for path in origins.chain(parent) {
            *path = change(Path::new(path)).to_string_lossy().into_owned();
        }
        self
    }

    /// Its settings as text, for others to be laid over.
    pub(super) fn layer(&self) -> Result<Layer> {
        Ok(file::parse(&self.to_toml(), None)?.stored())
    }
}
