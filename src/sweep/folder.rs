//! The folder of a sweep: whose it is, and what it holds already.

use std::collections::BTreeMap;
use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::Outcome;
use crate::config::{Config, Key};
use crate::simulation::Summary;
use crate::store::{self, Claim, RunFile};
use crate::{Error, Result, text};

const SUMMARY: &str = "summary.csv";

/// A JSON object of every run's file name and config.
const MANIFEST: &str = ".sweep.json";
type Manifest = BTreeMap<String, String>;

/// These may change from one start to the next: no result depends on them.
const FREE_KEYS: [Key; 6] = [
    Key::Backend,
    Key::Adapter,
    Key::Threads,
    Key::CheckpointEvery,
    Key::MaxWallTime,
    Key::MaxIterations,
];

fn other_settings(folder: &Path, difference: &str) -> Error {
    Error::input(format!(
        "{} was made with other settings: {difference}. Choose another --output, or make every run anew with --force",
        folder.display()
    ))
}

/// Refuses a folder that belongs to another sweep, and fills in the runs that it holds.
pub fn survey(folder: &Path, outcomes: &mut [Outcome]) -> Result<()> {
    if folder.exists() && !folder.is_dir() {
        return Err(Error::input(format!(
            "{} is a file, and a sweep writes a folder. Choose another --output",
            folder.display()
        )));
    }
    for Outcome { config, .. } in outcomes.iter() {
        config.refuse_overwriting(config.input_files())?;
    }
    if !outcomes.iter().any(|outcome| outcome.config.force) {
        for outcome in outcomes
            .iter_mut()
            .filter(|outcome| outcome.path().exists())
        {
            let run = RunFile::open(outcome.path());
            if let Some(difference) = run
                .as_ref()
                .ok()
                .and_then(|run| difference(run.config(), outcome))
            {
                return Err(other_settings(folder, &difference));
            }
            outcome.result = Some(run.and_then(|run| Summary::of_file(&run)));
        }
        check_manifest(folder, outcomes)?;
    }
    check_disk(folder, outcomes)
}

fn difference(stored: &Config, wanted: &Outcome) -> Option<String> {
    let mut keys = Key::ALL.iter().filter(|key| !FREE_KEYS.contains(key));
    let key = *keys.find(|&&key| stored.value(key) != wanted.config.value(key))?;
    let [then, now] = [stored, &wanted.config].map(|config| match config.value_text(key) {
        value if value.is_empty() => "none".to_owned(),
        value => value,
    });
    Some(format!(
        "{} has {} = {then}, not {now}",
        wanted.file_name(),
        key.identifier()
    ))
}

fn check_manifest(folder: &Path, outcomes: &[Outcome]) -> Result<()> {
    let text = fs::read_to_string(folder.join(MANIFEST)).unwrap_or_default();
    let Ok(mut manifest) = serde_json::from_str::<Manifest>(&text) else {
        // Copying a folder may leave the hidden file behind; the runs then vouch for it.
        let has_runs = outcomes.iter().any(|outcome| outcome.summary().is_some());
        return match folder.join(SUMMARY).exists() && !has_runs {
            true => Err(other_settings(folder, "it holds another summary.csv")),
            false => Ok(()),
        };
    };
    if !manifest.keys().any(|name| folder.join(name).exists()) {
        return Ok(());
    }
    let mut differences =
        outcomes
            .iter()
            .filter_map(|outcome| match manifest.remove(&outcome.file_name()) {
                Some(stored) => difference(&Config::from_stored(&stored).ok()?, outcome),
                None => Some(format!("its lists did not include {}", outcome.file_name())),
            });
    let difference = (differences.next()).or_else(|| {
        Some(format!(
            "its lists also included {}",
            manifest.keys().next()?
        ))
    });
    difference.map_or(Ok(()), |difference| {
        Err(other_settings(folder, &difference))
    })
}

/// Each run checks its own share again when it begins, but by then others may have taken hours.
fn check_disk(folder: &Path, outcomes: &[Outcome]) -> Result<()> {
    let new_runs = outcomes.iter().filter(|outcome| !outcome.path().exists());
    let needed: f64 = new_runs
        .map(|outcome| store::bytes_needed(&outcome.config))
        .sum();
    let folder = std::path::absolute(folder).unwrap_or_default();
    match folder
        .ancestors()
        .find_map(|folder| fs4::statvfs(folder).ok())
    {
        Some(disk) if disk.total_space() > 0 && needed > disk.available_space() as f64 => {
            Err(Error::input(format!(
                "the runs need {} of disk space, and {} is free. Use shorter lists, a smaller --grid or a longer --snapshot-every",
                text::bytes(needed),
                text::bytes(disk.available_space() as f64)
            )))
        }
        _ => Ok(()),
    }
}

/// The sole right to work in a folder.
pub struct Folder {
    path: PathBuf,
    is_new: bool,
    claim: Claim,
}

impl Folder {
    pub fn claim(path: &Path, outcomes: &[Outcome]) -> Result<Self> {
        let unwritable =
            |cause| Error::input(format!("cannot write in {}: {cause}", path.display()));
        let is_new = !path.exists();
        fs::create_dir_all(path).map_err(unwritable)?;
        let claim = Claim::existing(&path.join(SUMMARY))?;
        let entries = outcomes
            .iter()
            .map(|outcome| (outcome.file_name(), outcome.config.to_toml()));
        let manifest = serde_json::json!(entries.collect::<Manifest>()).to_string();
        replace(&path.join(MANIFEST), manifest.as_bytes()).map_err(unwritable)?;
        Ok(Self {
            path: path.to_owned(),
            is_new,
            claim,
        })
    }

    pub fn summary(&self) -> PathBuf {
        self.claim.path().to_owned()
    }

    /// Removes what a sweep that made no run has left.
    pub fn give_up(self) {
        for name in [SUMMARY, MANIFEST] {
            let _ = fs::remove_file(self.path.join(name));
        }
        drop(self.claim);
        if self.is_new {
            let _ = fs::remove_dir(&self.path);
        }
    }
}

/// Writes a file whole or not at all.
pub fn replace(path: &Path, contents: &[u8]) -> io::Result<()> {
    let draft = path.with_file_name(".sweep.part");
    let mut file = fs::File::create(&draft)?;
    file.write_all(contents)?;
    file.sync_all()?;
    fs::rename(draft, path)
}
