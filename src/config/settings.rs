//! The run flags as the command line gave them.

use std::collections::BTreeMap;
use std::path::PathBuf;

use clap::builder::{PathBufValueParser, TypedValueParser};
use clap::{ArgMatches, Command};

use super::branch::{self, Fork};
use super::entry::{Entry, Origin};
use super::initial::{Initial, Shape};
use super::keys::{Key, Kind};
use super::layer::Layer;
use super::list::{MAX_COMBINATIONS, spelt_out};
use super::resolve::{self, Inputs};
use super::{Config, file, parse};
use crate::model::Equation;
use crate::notice::Notice;
use crate::table::is_inline;
use crate::{Error, Result};

const CONFIG_FLAG: &str = "config";

/// Read as the flag is parsed, and only then, so that it can be a pipe.
#[derive(Debug, Clone)]
struct ConfigFile {
    path: PathBuf,
    layer: Result<Layer>,
}

/// The flags of a run and its `--config` file, not yet checked.
#[derive(Debug, Clone)]
pub struct Settings {
    flags: Result<Layer>,
    file: Option<ConfigFile>,
    /// Also if that file has been merged into the flags, as for one run of a sweep.
    changes_a_config: bool,
}

impl Settings {
    /// Takes whichever run flags the command declares, so a command may declare just a few of
    /// them with [`Key::flag`].
    pub fn from_matches(matches: &ArgMatches) -> Self {
        let mut layer = Layer::default();
        let taken = Key::ALL.iter().try_for_each(|&key| {
            let items: Option<Vec<String>> = if key.kind() == Kind::Switch {
                let on = matches!(matches.try_get_one(key.name()), Ok(Some(true)));
                on.then(|| vec!["true".to_owned()])
            } else {
                let items = matches.try_get_many(key.name()).ok().flatten();
                items.map(|items| items.cloned().collect())
            };
            let entries = items.map(|items| Entry::all_of(key, items, Origin::Flag));
            entries
                .transpose()?
                .into_iter()
                .flatten()
                .try_for_each(|entry| layer.add(entry))
        });
        let flags = taken.map(|()| layer);
        let file = matches
            .try_get_one::<ConfigFile>(CONFIG_FLAG)
            .ok()
            .flatten();
        Self {
            flags,
            file: file.cloned(),
            changes_a_config: file.is_some(),
        }
    }

    fn replaced_by(&self, merged: Layer) -> Self {
        Self {
            flags: Ok(merged),
            file: None,
            changes_a_config: self.changes_a_config,
        }
    }

    fn merged(&self) -> Result<Layer> {
        let file = self.file.as_ref().map(|file| file.layer.clone());
        let layer = (file.transpose()?.unwrap_or_default()).under(&self.flags.clone()?);
        layer.refuse_ambiguous()?;
        Ok(layer)
    }

    /// The text of a config that has no file. Paths are relative to the current folder.
    pub fn from_toml(text: &str) -> Result<Self> {
        Ok(Self {
            flags: Ok(file::parse(text, None)?),
            file: None,
            changes_a_config: false,
        })
    }

    /// The fields, and where their initial data come from. `crate::initial` reads those, and
    /// resolves the rest with [`Self::with_shape`].
    pub fn initial(&self) -> Result<(Equation, Initial)> {
        resolve::start(&self.merged()?)
    }

    /// The sites that `--grid` gives, if it does.
    pub fn grid(&self) -> Option<[usize; 3]> {
        let sizes = self.merged().ok()?.given(Key::Grid, parse::grid).ok()??;
        resolve::countable(sizes).ok()
    }

    /// The config on the lattice of the initial file, if there is one, and its warnings.
    pub fn with_shape(&self, file: Option<Shape>) -> Result<(Config, Vec<String>)> {
        let merged = self.merged()?;
        let (config, mut notices) = resolve::with_shape(&merged, Inputs::Read, file)?;
        resolve::refuse_mistakes(&merged, &config)?;
        if let Some(ConfigFile { path, layer }) = &self.file {
            config.refuse_overwriting([path.clone()])?;
            if layer
                .as_ref()
                .is_ok_and(|layer| layer.entries().next().is_none())
            {
                notices.push(format!(
                    "{} sets nothing, so the defaults apply",
                    path.display()
                ));
            }
        }
        Ok((config, notices))
    }

    /// Notices of names that may not mean what the user thinks. Initial data that were worked out
    /// elsewhere have used the constants that are `spent`.
    pub fn notices_of_names(&self, spent: &[String]) -> Result<Vec<Notice>> {
        let layer = self.merged()?;
        let is_spent = |entry: &Entry| spent.iter().any(|name| name == entry.name());
        if self.changes_a_config {
            resolve::refuse_idle_constants(&layer, |_| true, is_spent)?;
        }
        let unused = resolve::unused_constants(&layer, |_| true).filter(|entry| !is_spent(entry));
        let idle = |entry: &Entry| {
            let text = format!("{} has no effect: no formula uses it", entry.located());
            // A stored config keeps the constants that its numbers were worked out from.
            match entry.origin {
                Origin::Flag => Notice::warning(text),
                _ => Notice::note(text),
            }
        };
        let mut notices: Vec<_> = unused.map(idle).collect();
        notices.extend(resolve::notices_of_tables(&layer)?);
        Ok(notices)
    }

    /// `stored` with these settings on top. No input file is touched.
    pub fn resolve_over(&self, stored: &Config) -> Result<Config> {
        let layer = stored.layer()?.under(&self.merged()?);
        resolve::config(&layer, Inputs::Trust).map(announce)
    }

    /// The time that a branch is to start from, if one is given.
    pub fn branch_time(&self) -> Result<Option<f64>> {
        self.merged()?.given(Key::From, parse::number)
    }

    /// The config of a branch with these settings as its changes.
    pub fn resolve_branch(&self, fork: &Fork) -> Result<Config> {
        let (config, notices) = branch::config(fork, self.merged()?)?;
        config.refuse_overwriting(self.file.iter().map(|file| file.path.clone()))?;
        (config.hidden_names().into_iter()).for_each(|note| Notice::note(note).log());
        resolve::notices_of_tables(&config.layer()?.under(&self.merged()?))?
            .iter()
            .for_each(Notice::log);
        Ok(announce((config, notices)))
    }

    /// If the grid has too many sites even to count, these settings with a smaller grid of the
    /// same shape, which is still far beyond any machine but can be held against this one.
    pub fn with_countable_grid(&self) -> Option<Self> {
        let layer = self.merged().ok()?;
        let mut sizes = layer.given(Key::Grid, parse::grid).ok()??;
        resolve::countable(sizes).err()?;
        while resolve::countable(sizes).is_err() {
            sizes = sizes.map(|size| (size / 10.0).ceil());
        }
        let grid = sizes.map(|size| size.to_string()).join("x");
        Some(self.replaced_by(layer.with(layer.entry(Key::Grid)?, &grid)))
    }

    /// These settings with another default for `key`.
    pub fn with_default(&self, key: Key, value: &str) -> Result<Self> {
        let (mut flags, merged) = (self.flags.clone()?, self.merged()?);
        if !merged.has(key) {
            flags.insert(Entry::stored(key, vec![value.to_owned()]));
        }
        Ok(Self {
            flags: Ok(flags),
            ..self.clone()
        })
    }

    /// Whether a flag or the file gives `key`.
    pub fn has(&self, key: Key) -> bool {
        self.merged().is_ok_and(|layer| layer.has(key))
    }

    /// Whether a flag does.
    pub fn is_a_flag(&self, key: Key) -> bool {
        self.flags.as_ref().is_ok_and(|flags| flags.has(key))
    }

    /// Whether a flag or the file names `key`, even if only as `none`.
    pub fn names(&self, key: Key) -> bool {
        self.merged()
            .is_ok_and(|layer| layer.written(key).is_some())
    }

    /// Whether `key` is left out, or given as `auto`.
    pub fn is_auto(&self, key: Key) -> bool {
        let is_auto = |text: &str| Ok(parse::is_one_of(text, &["auto"]));
        let given = self.merged().and_then(|layer| layer.given(key, is_auto));
        matches!(given, Ok(None | Some(true)))
    }

    /// Whether a flag or the file turns on the switch `key`.
    pub fn is_on(&self, key: Key) -> Result<bool> {
        self.merged()?.switch(key)
    }

    /// The path that a flag or the file gives for `key`.
    pub fn path(&self, key: Key) -> Result<Option<PathBuf>> {
        self.merged()?.path(key)
    }

    /// The unchecked text of each setting, by its identifier, with commas between the items of an array.
    pub fn as_written(&self) -> Result<BTreeMap<String, String>> {
        let layer = self.merged()?;
        let text = |entry: &Entry| match entry.key.kind() {
            Kind::Path => Ok(layer.path_of(entry)?.display().to_string()),
            _ if entry.key == Key::Table
                && matches!(&entry.items[..], [file] if !is_inline(file) && file != "none") =>
            {
                Ok(layer.path_of(entry)?.display().to_string())
            }
            _ => Ok(entry.items.join(",")),
        };
        (layer.entries())
            .map(|entry| Ok((entry.setting().identifier(), text(entry)?)))
            .collect()
    }

    /// The settings of each run of a sweep, with the last key changing fastest. A list is an
    /// array in the file, and is parted by commas in a flag.
    pub fn combinations(&self) -> Result<Vec<Self>> {
        let mut common = self.merged()?;
        common.remove(Key::Output);
        // Each run would otherwise hold a copy of every list that is still to be taken apart.
        let mut shared = common.clone();
        for entry in common
            .entries()
            .filter(|entry| entry.key.kind() == Kind::Parameter)
        {
            shared.remove(entry.key);
        }
        let mut layers = vec![shared];
        for entry in common.entries() {
            let values = match (entry.key.kind(), &entry.origin) {
                _ if entry.key == Key::Table && entry.items.iter().all(|item| is_inline(item)) => {
                    continue;
                }
                (Kind::Parameter | Kind::Axes | Kind::Table, Origin::Flag) => {
                    parse::list(&entry.items[0]).map_err(|why| entry.error(why))?
                }
                (Kind::Parameter | Kind::Table, _) => {
                    entry.items.iter().map(String::as_str).collect()
                }
                _ => continue,
            };
            let values = spelt_out(values).map_err(|why| entry.error(why))?;
            if layers.len() * values.len() > MAX_COMBINATIONS {
                return Err(Error::input(format!(
                    "the lists make more than {MAX_COMBINATIONS} runs. Split them into several sweeps"
                )));
            }
            layers = (layers.iter())
                .flat_map(|layer| values.iter().map(|value| layer.with(entry, value)))
                .collect();
        }
        let settings = |layer| self.replaced_by(layer);
        Ok(layers.into_iter().map(settings).collect())
    }
}

fn announce((config, notices): (Config, Vec<String>)) -> Config {
    for notice in notices {
        log::warn!("{notice}");
    }
    config
}

impl clap::Args for Settings {
    fn augment_args(command: Command) -> Command {
        let read = |path: PathBuf| ConfigFile {
            layer: file::read(&path),
            path,
        };
        let config = clap::Arg::new(CONFIG_FLAG)
            .long(CONFIG_FLAG)
            .value_name("FILE")
            .value_hint(clap::ValueHint::FilePath)
            .value_parser(PathBufValueParser::new().map(read))
            .help("TOML file whose keys are the long flags; flags win over it");
        command.arg(config).args(Key::of_a_run().map(Key::flag))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for Settings {
    fn from_arg_matches(matches: &ArgMatches) -> std::result::Result<Self, clap::Error> {
        Ok(Self::from_matches(matches))
    }

    fn update_from_arg_matches(
        &mut self,
        matches: &ArgMatches,
    ) -> std::result::Result<(), clap::Error> {
        *self = Self::from_matches(matches);
        Ok(())
    }
}
