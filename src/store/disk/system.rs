//! What differs between operating systems and file systems.

use std::fs::{File, Metadata, TryLockError};
use std::io;
use std::path::Path;
use std::time::Duration;

pub use space::{allow_holes, release, reserve};

use crate::notice::say_once;

const REFUSALS_BEFORE_FAILING: u32 = 3;
const READER_PAUSE: Duration = Duration::from_millis(100);

pub fn folder_of(path: &Path) -> &Path {
    match path.parent() {
        Some(folder) if !folder.as_os_str().is_empty() => folder,
        _ => Path::new("."),
    }
}

/// The device and the number of a file, where the system has them.
#[cfg(unix)]
pub fn identity(found: io::Result<Metadata>) -> Option<(u64, u64)> {
    use std::os::unix::fs::MetadataExt;
    found.ok().map(|found| (found.dev(), found.ino()))
}

#[cfg(not(unix))]
pub fn identity(_: io::Result<Metadata>) -> Option<(u64, u64)> {
    None
}

/// False once an open file has been removed or replaced, and where the system does not tell.
#[cfg(unix)]
pub fn has_a_name(file: &File) -> bool {
    use std::os::unix::fs::MetadataExt;
    file.metadata().is_ok_and(|found| found.nlink() > 0)
}

#[cfg(not(unix))]
pub fn has_a_name(_: &File) -> bool {
    false
}

/// Waits until `file` is on the disk, as far as its file system can promise that.
pub fn sync(file: &File) -> io::Result<()> {
    match file.sync_data() {
        Err(cause) if is_unsupported(&cause) => {
            say_once(
                log::Level::Info,
                format!(
                    "this file system cannot be made to write through to its disk ({cause}). A run survives a kill, but perhaps not a power cut"
                ),
            );
            // macOS has a weaker call, which servers do accept.
            #[cfg(unix)]
            if let Err(cause) = rustix::fs::fsync(file).map_err(io::Error::from)
                && !is_unsupported(&cause)
            {
                return Err(cause);
            }
            Ok(())
        }
        synced => synced,
    }
}

fn is_unsupported(cause: &io::Error) -> bool {
    #[cfg(unix)]
    {
        use rustix::io::Errno;
        if [Errno::NOTSUP, Errno::NOTTY]
            .map(Some)
            .contains(&Errno::from_io_error(cause))
        {
            return true;
        }
    }
    matches!(
        cause.kind(),
        io::ErrorKind::Unsupported | io::ErrorKind::InvalidInput
    )
}

/// Does a `change` to `file` where a lock forbids it, as on Windows and SMB: gives up the locks
/// of [`guard`], and waits for a reader to give up its own.
pub fn despite_locks(file: &File, mut change: impl FnMut() -> io::Result<()>) -> io::Result<()> {
    const WINDOWS_LOCK_VIOLATION: i32 = 33;
    let is_refusal = |cause: &io::Error| {
        cause.kind() == io::ErrorKind::PermissionDenied
            || (cfg!(windows) && cause.raw_os_error() == Some(WINDOWS_LOCK_VIOLATION))
    };
    let (mut refusals, mut has_waited) = (0, false);
    loop {
        match change() {
            Err(cause) if is_refusal(&cause) && refusals < REFUSALS_BEFORE_FAILING => {}
            Ok(()) if refusals > 0 => {
                say_once(
                    log::Level::Info,
                    String::from(
                        "this file system refuses writes to a locked file, so the run goes on without that lock. A second kgds-gpu is still kept out, but other programs are not",
                    ),
                );
                return Ok(());
            }
            outcome => return outcome,
        }
        drop_guard(file);
        if matches!(file.try_lock(), Err(TryLockError::WouldBlock)) {
            if !std::mem::replace(&mut has_waited, true) {
                log::warn!(
                    "a program that reads the run's file has locked it, and the run waits until it is closed there. h5py takes no lock with locking=False"
                );
            }
            std::thread::sleep(READER_PAUSE);
        } else {
            let _ = file.unlock();
            refusals += 1;
        }
    }
}

fn drop_guard(file: &File) {
    #[cfg(target_os = "linux")]
    let _ = rustix::fs::fcntl_lock(file, rustix::fs::FlockOperation::Unlock);
    let _ = file.unlock();
}

/// Locks the run file itself against writers that the hidden file cannot stop, and lets readers
/// in. Returns whether no such writer is at work.
///
/// A record lock stops a run that knows the file by another name. A shared `flock`, which is what
/// HDF5 readers take, stops HDF5 writers.
#[cfg(target_os = "linux")]
pub fn guard(file: &File) -> bool {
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
pub fn guard(_: &File) -> bool {
    true
}

/// Makes a write beyond `ulimit -f` an error to report, where it would end the process.
pub fn survive_the_file_size_limit() {
    #[cfg(unix)]
    {
        static ONCE: std::sync::Once = std::sync::Once::new();
        ONCE.call_once(|| {
            let _ = signal_hook::flag::register(
                signal_hook::consts::SIGXFSZ,
                std::sync::Arc::<std::sync::atomic::AtomicBool>::default(),
            );
        });
    }
}

#[cfg(target_os = "linux")]
mod space {
    use rustix::fs::{FallocateFlags, fallocate};
    use rustix::io::Errno;

    use std::ops::Range;

    use super::{File, io};

    pub fn allow_holes(_: &File) {}

    pub fn reserve(file: &File, place: Range<u64>) -> io::Result<()> {
        match fallocate(
            file,
            FallocateFlags::empty(),
            place.start,
            place.end - place.start,
        ) {
            Err(error @ (Errno::NOSPC | Errno::DQUOT)) => Err(error.into()),
            // Some file systems cannot reserve; a full disk then shows at a later write.
            _ => Ok(()),
        }
    }

    pub fn release(file: &File, place: Range<u64>) {
        let hole = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
        let _ = fallocate(file, hole, place.start, place.end - place.start);
    }
}

/// Elsewhere, space is taken as it is written and only the end of a file is handed back.
#[cfg(not(target_os = "linux"))]
mod space {
    use std::ops::Range;

    use super::{File, io};

    /// NTFS fills any other file with zeros up to each write, which for a checkpoint at the end of a long
    /// run's file takes minutes. A file system that refuses only costs that time.
    #[cfg(windows)]
    pub fn allow_holes(file: &File) {
        use std::os::windows::io::AsRawHandle;
        use std::ptr::{null, null_mut};

        use windows_sys::Win32::System::{IO::DeviceIoControl, Ioctl::FSCTL_SET_SPARSE};

        let (handle, mut returned) = (file.as_raw_handle(), 0);
        // SAFETY: the handle is open and synchronous, this request needs no buffers, and `returned`
        // outlives the call.
        if unsafe {
            DeviceIoControl(
                handle,
                FSCTL_SET_SPARSE,
                null(),
                0,
                null_mut(),
                0,
                &mut returned,
                null_mut(),
            )
        } == 0
        {
            log::debug!(
                "the file cannot be made sparse: {}",
                io::Error::last_os_error()
            );
        }
    }

    #[cfg(not(windows))]
    pub fn allow_holes(_: &File) {}

    pub fn reserve(_: &File, _: Range<u64>) -> io::Result<()> {
        Ok(())
    }

    pub fn release(_: &File, _: Range<u64>) {}
}
