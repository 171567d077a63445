//! Takes the folder of a sweep, and readies it for the runs.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use serde_json::json;

use super::survey::{IN_TRANSIT, INPUTS, MANIFEST, Manifest, SUMMARY, Survey};
use super::{Outcome, table};
use crate::store::{self, Claim};
use crate::{Error, Result};

/// The sole right to work in a folder.
pub struct Folder {
    path: PathBuf,
    is_new: bool,
    claim: Claim,
}

impl Folder {
    pub fn claim(path: &Path, outcomes: &[Outcome], survey: &Survey) -> Result<Self> {
        let is_new = !path.exists();
        fs::create_dir_all(path).map_err(|cause| unwritable(path, cause))?;
        let claim = Claim::existing(&path.join(SUMMARY))?;
        let write = |name, json: serde_json::Value| {
            claim
                .replace(&path.join(name), json.to_string().as_bytes())
                .map_err(|cause| unwritable(path, cause))
        };
        let entries = outcomes.iter().map(|outcome| {
            (
                outcome.file_name(),
                outcome.config.stored_in(path).to_short_toml(),
            )
        });
        let manifest: Manifest = entries.collect();
        if let Some([old, new]) = survey.renamed.first() {
            // With both names listed, the next start finds every file wherever a kill leaves it.
            let mut both = manifest.clone();
            for [old, new] in &survey.renamed {
                let old = old.trim_start_matches(IN_TRANSIT).to_owned();
                both.entry(old).or_insert_with(|| manifest[new].clone());
            }
            write(MANIFEST, json!(both))?;
            rename_all(path, &survey.renamed)?;
            let count = survey.renamed.len();
            log::info!("renamed {count} of the runs for what now varies: {old} is {new}");
        }
        write(MANIFEST, json!(manifest))?;
        if !survey.inputs.is_empty() {
            write(INPUTS, json!(survey.inputs))?;
        }
        Ok(Self {
            path: path.to_owned(),
            is_new,
            claim,
        })
    }

    /// Fails if another sweep has taken the folder over.
    pub fn write_summary(&self, outcomes: &[Outcome]) -> Result<()> {
        self.claim.confirm()?;
        let path = self.claim.path();
        (table::to_csv(outcomes).and_then(|table| self.claim.replace(self.claim.target(), &table)))
            .map_err(|cause| Error::failed(format!("cannot write {}: {cause}", path.display())))
    }

    /// Removes what a sweep that made no run has left.
    pub fn give_up(self) {
        if self.claim.confirm().is_err() {
            return;
        }
        for name in [SUMMARY, MANIFEST, INPUTS] {
            let _ = fs::remove_file(self.path.join(name));
        }
        drop(self.claim);
        if self.is_new {
            let _ = fs::remove_dir(&self.path);
        }
    }
}

fn unwritable(folder: &Path, cause: io::Error) -> Error {
    Error::input(format!("cannot write in {}: {cause}", folder.display()))
}

/// Numbered names may trade places, so a file whose new name is taken steps aside first.
fn rename_all(folder: &Path, renamed: &[[String; 2]]) -> Result<()> {
    let rename = |old: &str, new: &str| store::rename(&folder.join(old), &folder.join(new));
    let mut waiting = Vec::new();
    for [old, new] in renamed {
        if !folder.join(new).exists() {
            rename(old, new)?;
        } else if old.starts_with(IN_TRANSIT) {
            waiting.push((old.clone(), new));
        } else {
            let aside = format!("{IN_TRANSIT}{old}");
            rename(old, &aside)?;
            waiting.push((aside, new));
        }
    }
    waiting.iter().try_for_each(|(old, new)| rename(old, new))
}
