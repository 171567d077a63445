//! A lock file that holds between machines, whatever the file system's own locks are worth.
//!
//! The lock belongs to the process that created the file. That process names itself in the first
//! line and counts heartbeats in the second. A dead holder's file is removed and made anew, so a
//! holder that was only asleep finds another's name there, and cannot write over it.

mod holder;
#[cfg(test)]
mod tests;

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crate::store::disk::system::{self, folder_of, identity};
pub use holder::Holder;

const BEAT: Duration = Duration::from_secs(1);
/// A holder out of sight is dead once it has been silent for this long.
const SILENCE: Duration = Duration::from_secs(30);
/// However old its last beat looks, it is watched for this long: clocks may disagree.
const SHORTEST_WATCH: Duration = Duration::from_secs(4);
/// For a lock that has just been created to gain its holder's name.
const NAMELESS_WATCH: Duration = Duration::from_millis(500);
/// For two processes that replace a dead lock together to see which of them came last.
const SETTLING: Duration = Duration::from_millis(250);

/// A reader holds the system's lock for an instant, and a killed process takes a moment to end.
const ATTEMPTS: u32 = 10;
const PAUSE: Duration = Duration::from_millis(25);
const LONGEST_LOCK_BYTES: u64 = 4096;

pub struct Lock {
    path: PathBuf,
    file: Arc<File>,
    line: String,
    folder: Option<(u64, u64)>,
    is_lost: AtomicBool,
    heartbeat: Option<(mpsc::Sender<()>, JoinHandle<()>)>,
}

/// What to do about a holder that can be seen neither to live nor to be dead.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum InDoubt {
    Watch,
    GiveUp,
}

fn read(path: &Path) -> io::Result<Vec<u8>> {
    let mut content = Vec::new();
    (open(path)?.take(LONGEST_LOCK_BYTES)).read_to_end(&mut content)?;
    Ok(content)
}

/// For writing too where that is allowed, which NFS asks of an exclusive lock.
fn open(path: &Path) -> io::Result<File> {
    if !path.symlink_metadata()?.is_file() {
        return Err(io::Error::other(format!(
            "{} is in the way. Remove it",
            path.display()
        )));
    }
    (OpenOptions::new().read(true).write(true).open(path)).or_else(|_| File::open(path))
}

/// Whom the lock at `path` names.
pub fn holder(path: &Path) -> Option<Holder> {
    Holder::from_lock(&read(path).ok()?)
}

/// This process as a holder of `file`, whose lock it has tried to take.
fn this_process(file: &File, path: &Path, is_locked: bool) -> Holder {
    let keeps_out = |again: File| matches!(again.try_lock(), Err(TryLockError::WouldBlock));
    let device = identity(file.metadata()).map_or(0, |(device, _)| device);
    Holder::this_process((is_locked && open(path).is_ok_and(keeps_out)).then_some(device))
}

/// Takes the system's lock on `file`, if there are any. `None` if another process has it.
fn lock_by_system(file: &File, path: &Path) -> Option<Holder> {
    let locked = file.try_lock();
    match &locked {
        Ok(()) => {}
        Err(TryLockError::WouldBlock) => return None,
        Err(TryLockError::Error(cause)) => crate::notice::say_once(
            log::Level::Info,
            format!(
                "this file system has no locks ({cause}). A second kgds-gpu is still kept out of a run's file, but other programs are not"
            ),
        ),
    }
    Some(this_process(file, path, locked.is_ok()))
}

/// How long a holder has still to stay silent, given the age of its last beat by this clock.
fn patience(age: Option<Duration>) -> Duration {
    (SILENCE.saturating_sub(age.unwrap_or_default())).max(SHORTEST_WATCH)
}

fn age(file: &File) -> Option<Duration> {
    file.metadata().ok()?.modified().ok()?.elapsed().ok()
}

/// Whether the lock changes within `span`.
fn stirs(path: &Path, span: Duration) -> bool {
    let look = || read(path).ok();
    let (start, first) = (Instant::now(), look());
    while start.elapsed() < span {
        thread::sleep(4 * PAUSE);
        if look() != first {
            return true;
        }
    }
    false
}

/// Whether a live process holds the lock. It changes nothing, and waits little.
pub fn is_held(path: &Path) -> bool {
    let Ok(file) = open(path) else { return false };
    let locked = file.try_lock_shared();
    if matches!(locked, Err(TryLockError::WouldBlock)) {
        return true;
    }
    let Some(holder) = holder(path) else {
        return false;
    };
    let (asker, age) = (this_process(&file, path, locked.is_ok()), age(&file));
    drop(file);
    holder
        .is_alive(&asker)
        .unwrap_or_else(|| age.is_some_and(|age| age < SHORTEST_WATCH) || stirs(path, 2 * BEAT))
}

enum Clearing {
    /// The lock is gone. `raced` if the system's lock may not have kept others from clearing it too.
    Done {
        raced: bool,
    },
    /// Held at this moment.
    Held,
    Refused,
}

/// Removes the lock at `path` if its holder is dead.
fn clear(path: &Path, output: &Path, in_doubt: InDoubt) -> io::Result<Clearing> {
    let file = open(path)?;
    let Some(asker) = lock_by_system(&file, path) else {
        return Ok(Clearing::Held);
    };
    // Through the locked descriptor, since Windows and SMB refuse any other.
    let mut content = Vec::new();
    ((&file).take(LONGEST_LOCK_BYTES)).read_to_end(&mut content)?;
    let holder = Holder::from_lock(&content);
    let is_alive = holder.as_ref().and_then(|holder| holder.is_alive(&asker));
    match is_alive {
        Some(true) => return Ok(Clearing::Held),
        Some(false) => {}
        None if in_doubt == InDoubt::GiveUp => return Ok(Clearing::Refused),
        None => {
            let _ = file.unlock();
            let span = holder.as_ref().map_or(NAMELESS_WATCH, |holder| {
                let span = patience(age(&file));
                log::info!(
                    "{} was being written by {holder}. Waiting up to {} s for a sign of life from it",
                    output.display(),
                    span.as_secs_f64().ceil()
                );
                span
            });
            if stirs(path, span) {
                // It may have ended, and taken its lock away.
                return path.symlink_metadata().map(|_| Clearing::Refused);
            }
            if matches!(file.try_lock(), Err(TryLockError::WouldBlock)) {
                return Ok(Clearing::Refused);
            }
        }
    }
    if !is_still_at(&file, path) {
        return Ok(Clearing::Held);
    }
    fs::remove_file(path)?;
    Ok(Clearing::Done {
        raced: is_alive.is_none() || asker.locked_device.is_none(),
    })
}

fn is_still_at(file: &File, path: &Path) -> bool {
    path.exists() && identity(file.metadata()) == identity(path.metadata())
}

impl Lock {
    /// Takes the lock at `path`, which stands for `output`. `None` if another process has it.
    pub fn take(path: &Path, output: &Path, in_doubt: InDoubt) -> io::Result<Option<Self>> {
        system::survive_the_file_size_limit();
        let mut settling = Duration::ZERO;
        for _ in 0..ATTEMPTS {
            match File::create_new(path) {
                Ok(file) => {
                    let lock = Self::hold(file, path)?;
                    thread::sleep(settling);
                    return Ok(lock.filter(Self::is_ours));
                }
                Err(cause) if cause.kind() != io::ErrorKind::AlreadyExists => return Err(cause),
                Err(_) => {}
            }
            match clear(path, output, in_doubt) {
                Ok(Clearing::Done { raced: true }) => settling = SETTLING,
                Ok(Clearing::Done { raced: false }) => {}
                Ok(Clearing::Held) => thread::sleep(PAUSE),
                Ok(Clearing::Refused) => break,
                Err(cause) if cause.kind() == io::ErrorKind::NotFound => {}
                Err(cause) => return Err(cause),
            }
        }
        Ok(None)
    }

    /// Signs a lock file that this process has just created, and starts its heartbeat.
    fn hold(file: File, path: &Path) -> io::Result<Option<Self>> {
        let attempt = |index| {
            thread::sleep(PAUSE * u32::from(index > 0));
            lock_by_system(&file, path)
        };
        let Some(holder) = (0..ATTEMPTS).find_map(attempt) else {
            return Ok(None);
        };
        let line = holder.to_line();
        beat(&file, path, &line, 0).inspect_err(|_| drop(fs::remove_file(path)))?;
        let mut lock = Self {
            path: path.to_owned(),
            file: Arc::new(file),
            line,
            folder: identity(folder_of(path).metadata()),
            is_lost: AtomicBool::new(false),
            heartbeat: None,
        };
        // A thread of its own, because one step or the set-up can take any time.
        let (file, path, line) = (Arc::clone(&lock.file), path.to_owned(), lock.line.clone());
        let (stop, stopped) = mpsc::channel();
        let thread = thread::Builder::new()
            .stack_size(128 << 10)
            .spawn(move || {
                let is_due = |_: &u64| stopped.recv_timeout(BEAT).is_err();
                for count in (1..).take_while(is_due) {
                    let _ = beat(&file, &path, &line, count);
                }
            })?;
        lock.heartbeat = Some((stop, thread));
        Ok(Some(lock))
    }

    /// Whether the file at the lock's path is this one.
    pub fn is_in_place(&self) -> bool {
        match read(&self.path) {
            Ok(content) => content.starts_with(self.line.as_bytes()),
            // Windows and SMB let nobody else read a locked file.
            Err(_) => is_still_at(&self.file, &self.path),
        }
    }

    /// Looks afresh whether nobody has removed or taken the lock. Once lost, it stays so.
    pub fn is_ours(&self) -> bool {
        let moved_with_its_folder = || {
            identity(folder_of(&self.path).metadata()) != self.folder
                && system::has_a_name(&self.file)
        };
        if !self.is_in_place() && !moved_with_its_folder() {
            self.is_lost.store(true, Ordering::Relaxed);
        }
        !self.is_lost.load(Ordering::Relaxed)
    }
}

fn beat(mut file: &File, path: &Path, line: &str, count: u64) -> io::Result<()> {
    file.seek(SeekFrom::Start(0))?;
    file.write_all(format!("{line}{count}\n").as_bytes())?;
    // Closing a file is what sends its changes to a file server, and costs less than a sync.
    drop(open(path));
    Ok(())
}

impl Drop for Lock {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.heartbeat.take() {
            let _ = (stop.send(()), thread.join());
        }
        if self.is_in_place() {
            let _ = fs::remove_file(&self.path);
        }
    }
}
