//! The sole right to write one output file.
//!
//! The lock is on a hidden file beside the output. One on the output itself would keep h5py out,
//! and could not cover a run that is still setting up.

pub(super) mod lock;

use std::ffi::OsString;
use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use super::disk::system::folder_of;
use super::disk::system::{guard, sync};
use super::disk::{Disk, LOST};
use crate::config::Config;
use crate::{Error, Result};
use lock::{InDoubt, Lock};

const MOST_LINKS: usize = 40;

pub struct Claim {
    /// As the user wrote it.
    shown: PathBuf,
    /// With symbolic links followed.
    target: PathBuf,
    may_replace: bool,
    lock: Arc<Lock>,
}

/// Unlike `canonicalize`, this also follows a link to a file that is yet to be made.
fn follow_links(path: &Path) -> PathBuf {
    let next = |path: &PathBuf| Some(folder_of(path).join(fs::read_link(path).ok()?));
    let chain = std::iter::successors(Some(path.to_owned()), next);
    chain.take(MOST_LINKS).last().unwrap_or_default()
}

fn hidden_beside(path: &Path, suffix: &str) -> PathBuf {
    let mut name = OsString::from(".");
    name.push(path.file_name().unwrap_or_default());
    name.push(suffix);
    path.with_file_name(name)
}

fn lock_beside(path: &Path) -> PathBuf {
    hidden_beside(&follow_links(path), ".lock")
}

/// Whether a process is writing the run at `path`.
pub fn is_claimed(path: &Path) -> bool {
    lock::is_held(&lock_beside(path))
}

fn busy(path: &Path) -> Error {
    let holder = lock::holder(&lock_beside(path)).filter(|holder| holder.pid != std::process::id());
    Error::input(format!(
        "another process is writing {}{}. Wait for it or stop it; `kgds-gpu info` shows how far a run has come",
        path.display(),
        holder.map_or(String::new(), |holder| format!(" ({holder})"))
    ))
}

fn exists(path: &Path) -> Error {
    Error::input(format!(
        "{} already exists. Choose another --output, replace it with --force, or go on with `kgds-gpu resume`",
        path.display()
    ))
}

fn unwritable(path: &Path, cause: impl std::fmt::Display) -> Error {
    Error::input(format!("cannot write {}: {cause}", path.display()))
}

impl Claim {
    /// The output of a new run.
    pub fn output(config: &Config) -> Result<Self> {
        let Some(path) = &config.output else {
            return Self::free_name(&config.default_stem());
        };
        if !config.force && path.is_file() {
            return Err(if is_claimed(path) {
                busy(path)
            } else {
                exists(path)
            });
        }
        let claim = Self::take(path, config.force, InDoubt::Watch)?.ok_or_else(|| busy(path))?;
        if claim.target.exists() {
            if !config.force {
                return Err(exists(path));
            }
            claim.open()?;
        }
        Ok(claim)
    }

    /// A file to go on with.
    pub fn existing(path: &Path) -> Result<Self> {
        Self::take(path, true, InDoubt::Watch)?.ok_or_else(|| busy(path))
    }

    fn free_name(stem: &str) -> Result<Self> {
        let mut path = PathBuf::from(format!("{stem}.h5"));
        for number in 2.. {
            let is_free = || path.symlink_metadata().is_err();
            if is_free()
                && let Some(claim) = Self::take(&path, false, InDoubt::GiveUp)?
                && is_free()
            {
                return Ok(claim);
            }
            path = format!("{stem}-{number}.h5").into();
        }
        unreachable!("a folder holds finitely many names")
    }

    /// `None` if another process has it.
    fn take(path: &Path, may_replace: bool, in_doubt: InDoubt) -> Result<Option<Self>> {
        let target = follow_links(path);
        let names_a_folder = path.to_string_lossy().ends_with(std::path::is_separator);
        if names_a_folder
            || target.file_name().is_none()
            || target.metadata().is_ok_and(|found| !found.is_file())
        {
            return Err(unwritable(
                path,
                "it is not an ordinary file. Give a file name, such as run.h5",
            ));
        }
        if target.to_str().is_none() {
            return Err(unwritable(
                path,
                "HDF5 readers need a name that is valid Unicode",
            ));
        }
        let folder = folder_of(&target);
        if !folder.is_dir() {
            let cause = format!(
                "there is no folder {}. Make it, or choose another output",
                folder.display()
            );
            return Err(unwritable(path, cause));
        }
        let lock = Lock::take(&lock_beside(&target), path, in_doubt)
            .map_err(|cause| unwritable(path, cause))?;
        Ok(lock.map(|lock| {
            let claim = Self {
                shown: path.to_owned(),
                target,
                may_replace,
                lock: Arc::new(lock),
            };
            // Left by a run that was killed while it set up.
            let _ = fs::remove_file(claim.draft());
            claim
        }))
    }

    pub fn path(&self) -> &Path {
        &self.shown
    }

    pub fn target(&self) -> &Path {
        &self.target
    }

    /// Fails once another process has taken the file over.
    pub fn confirm(&self) -> Result<()> {
        if self.lock.is_ours() {
            return Ok(());
        }
        Err(Error::failed(format!(
            "cannot write {}: {LOST}. `kgds-gpu info` shows how far each run has come",
            self.shown.display()
        )))
    }

    /// Where a file is made before it takes its name.
    pub(super) fn draft(&self) -> PathBuf {
        hidden_beside(&self.target, ".part")
    }

    pub(super) fn create_draft(&self) -> io::Result<File> {
        if !self.lock.is_in_place() {
            return Err(io::Error::other(
                "its folder has been moved, or another process has taken it over",
            ));
        }
        File::create_new(self.draft())
    }

    /// Writes the claimed file, or one that goes with it in its folder, whole or not at all.
    pub fn replace(&self, path: &Path, contents: &[u8]) -> io::Result<()> {
        let mut draft = self.create_draft()?;
        draft.write_all(contents)?;
        sync(&draft)?;
        fs::rename(self.draft(), path)
    }

    /// A new run file, under the draft's name.
    pub(super) fn create(&self) -> io::Result<Disk> {
        let file = self.create_draft()?;
        guard(&file);
        Disk::new(file, Arc::clone(&self.lock))
    }

    /// Opens the existing file for writing.
    pub(super) fn open(&self) -> Result<Disk> {
        let opened = OpenOptions::new().read(true).write(true).open(&self.target);
        let file = opened.map_err(|cause| unwritable(&self.shown, cause))?;
        if guard(&file) {
            Disk::new(file, Arc::clone(&self.lock)).map_err(|cause| unwritable(&self.shown, cause))
        } else {
            Err(busy(&self.shown))
        }
    }

    /// Gives the draft, which must be on the disk, the output's name.
    pub(super) fn install(&self) -> Result<()> {
        self.confirm()?;
        if !self.may_replace && self.target.exists() {
            return Err(exists(&self.shown));
        }
        fs::rename(self.draft(), &self.target).map_err(|cause| unwritable(&self.shown, cause))?;
        // Not every system can sync a folder.
        let _ = File::open(folder_of(&self.target)).and_then(|folder| folder.sync_all());
        Ok(())
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        if self.lock.is_in_place() {
            let _ = fs::remove_file(self.draft());
        }
    }
}
