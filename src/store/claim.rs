//! The sole right to write one output file.
//!
//! The lock is on a hidden file beside the output. One on the output itself would keep h5py out,
//! and could not cover a run that is still setting up.

use std::ffi::OsString;
use std::fs::{self, File, OpenOptions, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::config::Config;
use crate::{Error, Result};

/// A reader holds the lock for an instant to see whether a run is live.
const LOCK_ATTEMPTS: u32 = 10;
const LOCK_PAUSE: Duration = Duration::from_millis(20);
const MOST_LINKS: usize = 40;

pub struct Claim {
    /// As the user wrote it.
    shown: PathBuf,
    /// With symbolic links followed.
    target: PathBuf,
    may_replace: bool,
    _lock: File,
}

pub fn folder_of(path: &Path) -> &Path {
    match path.parent() {
        Some(folder) if !folder.as_os_str().is_empty() => folder,
        _ => Path::new("."),
    }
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

/// Whether a process is writing the run at `path`.
pub fn is_claimed(path: &Path) -> bool {
    File::open(hidden_beside(&follow_links(path), ".lock"))
        .is_ok_and(|lock| matches!(lock.try_lock_shared(), Err(TryLockError::WouldBlock)))
}

fn busy(path: &Path) -> Error {
    Error::input(format!(
        "another process is writing {}. Wait for it or stop it; `kgds-gpu info` shows how far a run has come",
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
        let claim = Self::take(path, config.force)?.ok_or_else(|| busy(path))?;
        if claim.target.exists() {
            if !config.force {
                return Err(claim.exists());
            }
            claim.open()?;
        }
        Ok(claim)
    }

    /// A file to go on with.
    pub fn existing(path: &Path) -> Result<Self> {
        Self::take(path, true)?.ok_or_else(|| busy(path))
    }

    fn free_name(stem: &str) -> Result<Self> {
        let mut path = PathBuf::from(format!("{stem}.h5"));
        for number in 2.. {
            let is_free = || path.symlink_metadata().is_err();
            if is_free()
                && let Some(claim) = Self::take(&path, false)?
                && is_free()
            {
                return Ok(claim);
            }
            path = format!("{stem}-{number}.h5").into();
        }
        unreachable!("a folder holds finitely many names")
    }

    /// `None` if another process has it.
    fn take(path: &Path, may_replace: bool) -> Result<Option<Self>> {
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
        let lock =
            lock(&hidden_beside(&target, ".lock")).map_err(|cause| unwritable(path, cause))?;
        Ok(lock.map(|lock| {
            let claim = Self {
                shown: path.to_owned(),
                target,
                may_replace,
                _lock: lock,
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

    fn exists(&self) -> Error {
        Error::input(format!(
            "{} already exists. Choose another --output, replace it with --force, or go on with `kgds-gpu resume`",
            self.shown.display()
        ))
    }

    /// Where a file is made before it takes its name.
    pub(super) fn draft(&self) -> PathBuf {
        hidden_beside(&self.target, ".part")
    }

    pub(super) fn create_draft(&self) -> io::Result<File> {
        OpenOptions::new()
            .read(true)
            .write(true)
            .create_new(true)
            .open(self.draft())
    }

    /// Opens the existing file for writing.
    pub(super) fn open(&self) -> Result<File> {
        let opened = OpenOptions::new().read(true).write(true).open(&self.target);
        let file = opened.map_err(|cause| unwritable(&self.shown, cause))?;
        if guard(&file) {
            Ok(file)
        } else {
            Err(busy(&self.shown))
        }
    }

    /// Gives the draft, which must be on the disk, the output's name.
    pub(super) fn install(&self) -> Result<()> {
        if !self.may_replace && self.target.exists() {
            return Err(self.exists());
        }
        fs::rename(self.draft(), &self.target).map_err(|cause| unwritable(&self.shown, cause))?;
        // Not every system can sync a folder.
        let _ = File::open(folder_of(&self.target)).and_then(|folder| folder.sync_all());
        Ok(())
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        let _ = fs::remove_file(self.draft());
        let _ = fs::remove_file(hidden_beside(&self.target, ".lock"));
    }
}

/// Makes and locks the file at `path`; `None` if another process holds it.
fn lock(path: &Path) -> io::Result<Option<File>> {
    for _ in 0..LOCK_ATTEMPTS {
        let file = OpenOptions::new()
            .read(true)
            .append(true)
            .create(true)
            .open(path)?;
        match file.try_lock() {
            Ok(()) if is_still_at(&file, path) => return Ok(Some(file)),
            // Its last holder removed it between the opening and the locking.
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => std::thread::sleep(LOCK_PAUSE),
            Err(TryLockError::Error(cause)) => {
                log::warn!(
                    "this file system has no locks ({cause}), so a second writer would go unnoticed"
                );
                return Ok(Some(file));
            }
        }
    }
    Ok(None)
}

#[cfg(unix)]
fn is_still_at(file: &File, path: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;
    matches!((file.metadata(), path.metadata()), (Ok(held), Ok(named)) if held.ino() == named.ino())
}

#[cfg(not(unix))]
fn is_still_at(_: &File, path: &Path) -> bool {
    path.exists()
}

/// Locks the run file itself against writers that the hidden file cannot stop, and lets readers
/// in. Returns whether no such writer is at work.
///
/// A record lock stops a run that knows the file by another name. A shared `flock`, which is what
/// HDF5 readers take, stops HDF5 writers.
#[cfg(target_os = "linux")]
pub(super) fn guard(file: &File) -> bool {
    use rustix::fs::{FlockOperation, fcntl_lock};
    use rustix::io::Errno;

    if matches!(
        fcntl_lock(file, FlockOperation::NonBlockingLockExclusive),
        Err(Errno::AGAIN | Errno::ACCESS)
    ) {
        return false;
    }
    let shares = || !matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock));
    // Network file systems make the two kinds one, and there the record lock would stop readers.
    shares() || (fcntl_lock(file, FlockOperation::Unlock).is_ok() && shares())
}

/// Elsewhere any lock on the file would stop its readers or its own writes.
#[cfg(not(target_os = "linux"))]
pub(super) fn guard(_: &File) -> bool {
    true
}
