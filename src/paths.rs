//! Paths as a run's file stores them. It may be published, so they must not name the user.

use std::path::{Component, Path, PathBuf};

/// The full path of `folder`, which need not exist yet.
fn resolved(folder: &Path) -> PathBuf {
    let absolute = std::path::absolute(folder.join(".")).unwrap_or_default();
    let real = |known: &Path| {
        Some(
            known
                .canonicalize()
                .ok()?
                .join(absolute.strip_prefix(known).ok()?),
        )
    };
    absolute
        .ancestors()
        .find_map(real)
        .unwrap_or(absolute.clone())
}

/// The way from `folder` to the full `path`. One that would spell out the home folder starts from `~`
/// instead, and if that cannot avoid the user's name either, only the file's name is left.
pub fn stored(path: &Path, folder: &Path) -> PathBuf {
    let home = std::env::home_dir().map(|home| resolved(&home));
    relative(path, &resolved(folder), home.as_deref())
}

fn relative(path: &Path, folder: &Path, home: Option<&Path>) -> PathBuf {
    if !path.is_absolute() {
        return path.to_owned();
    }
    let pairs = path.components().zip(folder.components());
    let shared = pairs.take_while(|(a, b)| a == b).count();
    let down: PathBuf = path.components().skip(shared).collect();
    let user = home.and_then(Path::file_name);
    let folders = down.parent().unwrap_or(&down);
    if shared > 0 && !folders.iter().any(|name| Some(name) == user) {
        let up = folder.components().skip(shared);
        return up
            .map(|_| Component::ParentDir)
            .collect::<PathBuf>()
            .join(down);
    }
    match home.and_then(|home| path.strip_prefix(home).ok()) {
        Some(inside) => Path::new("~").join(inside),
        None => path.file_name().unwrap_or_default().into(),
    }
}

/// The inverse of [`stored`].
pub fn restored(path: &Path, folder: &Path) -> PathBuf {
    if let Some((inside, home)) = path.strip_prefix("~").ok().zip(std::env::home_dir()) {
        return resolved(&home).join(inside);
    }
    let mut full = resolved(folder);
    for part in path.components() {
        match part {
            Component::ParentDir => drop(full.pop()),
            part => full.push(part),
        }
    }
    full
}

/// `message` with the paths in it as they would be [`stored`] beside `file`.
pub fn stored_message(message: &str, file: &Path) -> String {
    let folder = file.parent().filter(|folder| folder.is_absolute());
    let home = std::env::home_dir();
    let mut message = message.to_owned();
    for (prefix, short) in [(folder, ""), (home.as_deref(), "~/")] {
        if let Some(prefix) = prefix.filter(|prefix| prefix.parent().is_some()) {
            message = message.replace(&*prefix.join("").to_string_lossy(), short);
        }
    }
    message
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn a_stored_path_never_names_the_user() {
        for (path, folder, expected) in [
            ("/home/ada/work/in.h5", "/home/ada/work", "in.h5"),
            (
                "/home/ada/in/a.h5:/u",
                "/home/ada/out/1",
                "../../in/a.h5:/u",
            ),
            ("/home/ada/in/a.h5", "/scratch/runs", "~/in/a.h5"),
            ("/scratch/ada/a.h5", "/home/ada", "a.h5"),
            ("/data/a.h5", "/home/ada", "../../data/a.h5"),
        ] {
            let home = Some(Path::new("/home/ada"));
            let found = relative(path.as_ref(), folder.as_ref(), home);
            assert_eq!(found, Path::new(expected));
        }
    }
}
