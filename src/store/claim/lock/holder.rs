//! Who holds a lock, and whether that process can be seen to live.

use std::fmt;
use std::hash::{BuildHasher, RandomState};

use serde::{Deserialize, Serialize};

/// The first line of a lock file.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Holder {
    /// For people only: containers and nodes may share a name.
    pub host: String,
    pub pid: u32,
    /// The running system, which a restart replaces.
    pub boot: Option<String>,
    /// The namespaces within which `pid` and `started` mean something.
    pub namespaces: Option<String>,
    /// Tells the process from a later one with the same number.
    pub started: Option<u64>,
    /// The file system, if the holder's lock on it was seen to keep others out.
    pub locked_device: Option<u64>,
    /// Makes the line differ from that of every other lock.
    pub token: u64,
}

impl Holder {
    pub fn this_process(locked_device: Option<u64>) -> Self {
        let pid = std::process::id();
        Self {
            host: sysinfo::System::host_name().unwrap_or_default(),
            pid,
            boot: process::boot(),
            namespaces: process::namespaces(),
            started: process::started(pid),
            locked_device,
            token: RandomState::new().hash_one(pid),
        }
    }

    pub fn to_line(&self) -> String {
        format!("{}\n", serde_json::json!(self))
    }

    /// `None` for a lock that has just been created, or is torn.
    pub fn from_lock(content: &[u8]) -> Option<Self> {
        serde_json::from_slice(content.split(|&byte| byte == b'\n').next()?).ok()
    }

    /// Whether it still runs, if `asker` can tell without waiting. The asker has tried the
    /// system's lock on the file, and was not kept out.
    pub fn is_alive(&self, asker: &Self) -> Option<bool> {
        fn same<T: PartialEq>(one: &Option<T>, other: &Option<T>) -> bool {
            one.is_some() && one == other
        }
        if !same(&self.boot, &asker.boot) {
            return None;
        }
        let by_number = (self.started)
            .filter(|_| same(&self.namespaces, &asker.namespaces))
            .and_then(|started| process::is_running(self.pid, started));
        by_number.or(same(&self.locked_device, &asker.locked_device).then_some(false))
    }
}

impl fmt::Display for Holder {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (pid, host) = (self.pid, self.host.escape_debug());
        write!(formatter, "process {pid} on {host}")
    }
}

#[cfg(target_os = "linux")]
mod process {
    use std::fs::{read_link, read_to_string};

    use rustix::io::Errno;
    use rustix::process::{Pid, test_kill_process};

    pub fn boot() -> Option<String> {
        let id = read_to_string("/proc/sys/kernel/random/boot_id").ok()?;
        Some(id.trim().to_owned())
    }

    pub fn namespaces() -> Option<String> {
        let link = |name| Some(read_link(name).ok()?.to_str()?.to_owned());
        // A container may have been left with the /proc of its host.
        link("/proc/self").filter(|number| *number == std::process::id().to_string())?;
        Some(link("/proc/self/ns/pid")? + &link("/proc/self/ns/time").unwrap_or_default())
    }

    /// Whether it has ended and waits for its parent, and the clock ticks from boot to its start.
    fn state(pid: u32) -> Option<(bool, u64)> {
        let line = read_to_string(format!("/proc/{pid}/stat")).ok()?;
        let mut after_name = line.rsplit_once(')')?.1.split_whitespace();
        let has_ended = matches!(after_name.next()?, "Z" | "X");
        Some((has_ended, after_name.nth(18)?.parse().ok()?))
    }

    pub fn started(pid: u32) -> Option<u64> {
        Some(state(pid)?.1)
    }

    pub fn is_running(pid: u32, started: u64) -> Option<bool> {
        if let Some(state) = state(pid) {
            return Some(state == (false, started));
        }
        // /proc may hide the processes of other users.
        let pid = Pid::from_raw(pid.try_into().ok()?)?;
        (test_kill_process(pid) == Err(Errno::SRCH)).then_some(false)
    }
}

/// Elsewhere a machine is known by its name, and its own processes by their locks.
#[cfg(not(target_os = "linux"))]
mod process {
    pub fn boot() -> Option<String> {
        sysinfo::System::host_name()
    }

    pub fn namespaces() -> Option<String> {
        None
    }

    pub fn started(_: u32) -> Option<u64> {
        None
    }

    pub fn is_running(_: u32, _: u64) -> Option<bool> {
        None
    }
}
