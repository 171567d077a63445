//! How much memory this process may still take.

use std::path::Path;

use sysinfo::{MemoryRefreshKind, RefreshKind, System};

/// In bytes; infinite where the system does not tell.
pub fn available_on_machine() -> f64 {
    let system = System::new_with_specifics(
        RefreshKind::nothing().with_memory(MemoryRefreshKind::nothing().with_ram()),
    );
    let available = match system.available_memory() {
        0 => f64::INFINITY,
        bytes => bytes as f64,
    };
    let groups = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    available.min(control_group_limit(&groups, Path::new("/sys/fs/cgroup")))
}

/// The tightest limit that a container or a batch scheduler has set on Linux, where `groups`
/// lists the process's control groups and `mount` holds their settings.
fn control_group_limit(groups: &str, mount: &Path) -> f64 {
    let mut tightest = f64::INFINITY;
    for line in groups.lines() {
        let (hierarchy, setting, group) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", group] => ("", "memory.max", group),
            [_, "memory", group] => ("memory", "memory.limit_in_bytes", group),
            _ => continue,
        };
        for ancestor in Path::new(group.trim_start_matches('/')).ancestors() {
            let text = std::fs::read_to_string(mount.join(hierarchy).join(ancestor).join(setting));
            tightest = tightest.min(
                text.unwrap_or_default()
                    .trim()
                    .parse()
                    .unwrap_or(f64::INFINITY),
            );
        }
    }
    tightest
}

/// What `ulimit -v` and `ulimit -d` allow one process.
#[cfg(target_os = "linux")]
pub fn allowed_to_process() -> f64 {
    use rustix::process::{Resource, getrlimit};
    let limits = [Resource::As, Resource::Data].map(|resource| getrlimit(resource).current);
    limits
        .into_iter()
        .flatten()
        .min()
        .map_or(f64::INFINITY, |bytes| bytes as f64)
}

#[cfg(not(target_os = "linux"))]
pub fn allowed_to_process() -> f64 {
    f64::INFINITY
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_parent_group_limits_its_children() {
        let mount = tempfile::tempdir().unwrap();
        std::fs::create_dir_all(mount.path().join("job/step")).unwrap();
        std::fs::write(mount.path().join("job/memory.max"), "4096\n").unwrap();
        std::fs::write(mount.path().join("job/step/memory.max"), "max\n").unwrap();
        assert_eq!(
            super::control_group_limit("0::/job/step\n", mount.path()),
            4096.0
        );
        assert_eq!(
            super::control_group_limit("0::/other\n", mount.path()),
            f64::INFINITY
        );
    }
}
