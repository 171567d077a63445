//! The config that a run hands on.

use super::layer::Layer;
use super::resolve::{self, Inputs};
use super::{Config, file};
use crate::Result;

impl Config {
    /// Parses the config that a run file holds. Its input files need not exist any more.
    pub(crate) fn from_stored(text: &str) -> Result<Self> {
        Ok(resolve::config(&file::parse(text, None)?, Inputs::Trust)?.0)
    }

    /// Its settings as text, for others to be laid over.
    pub(super) fn layer(&self) -> Result<Layer> {
        Ok(file::parse(&self.to_toml(), None)?.stored())
    }
}
