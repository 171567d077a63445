//! The file that a picture goes to.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use super::chart::render::{DEFAULT_DPI, SCENE_DPI};
use crate::sweep::is_a_summary;
use crate::{Error, Result};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Png,
    Svg,
    Pdf,
    Gif,
    Csv,
    Json,
}

impl Format {
    pub fn holds_numbers(self) -> bool {
        matches!(self, Self::Csv | Self::Json)
    }
    pub fn usual_dpi(self) -> u32 {
        if self == Self::Gif {
            SCENE_DPI
        } else {
            DEFAULT_DPI
        }
    }
}

/// A place that was found fit to write to.
pub struct Target {
    pub path: PathBuf,
    pub format: Format,
    replaces: bool,
}

impl Target {
    /// The file that the user named. One that exists needs `force`, and a run is never replaced.
    pub fn named(path: PathBuf, force: bool) -> Result<Self> {
        let refuse = |problem: &str| Err(Error::input(format!("{} {problem}", path.display())));
        let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
        let format = match extension.to_str() {
            Some("png") => Format::Png,
            Some("svg") => Format::Svg,
            Some("pdf") => Format::Pdf,
            Some("gif") => Format::Gif,
            Some("csv") => Format::Csv,
            Some("json") => Format::Json,
            _ => {
                return refuse(
                    "names no picture format; end it in .png, .svg, .pdf or .gif, or in .csv or .json for the numbers",
                );
            }
        };
        if path.is_dir() {
            return refuse("is a folder; name a file with -o");
        } else if is_hdf5(&path) {
            return refuse("is an HDF5 file, which a picture never replaces; choose another name");
        } else if is_a_summary(&path) {
            return refuse(
                "is a sweep's own table, which a picture never replaces; choose another name",
            );
        } else if is_taken(&path) && !force {
            return refuse("exists; choose another name, or replace it with --force");
        } else if let Err(cause) = tempfile::tempfile_in(folder_of(&path)) {
            return refuse(&format!(
                "cannot be written ({}); choose a folder that exists and that you may write to",
                cause.kind()
            ));
        }
        Ok(Self {
            path,
            format,
            replaces: force,
        })
    }

    /// A PNG in the current folder, under a free name taken from `run`.
    pub fn named_after(run: &Path) -> Result<Self> {
        let name = |copy: usize| {
            let mut name = run.file_stem().unwrap_or_default().to_owned();
            name.push(match copy {
                1 => ".png".to_owned(),
                _ => format!("-{copy}.png"),
            });
            PathBuf::from(name)
        };
        let free = (1..).map(name).find(|path| !is_taken(path));
        Self::named(free.unwrap_or_default(), false)
    }

    pub fn write(&self, bytes: &[u8]) -> Result<()> {
        write_whole(&self.path, bytes, self.replaces)
    }
}

/// Writes under a temporary name and then renames, so that a failure spoils nothing.
pub fn write_whole(path: &Path, bytes: &[u8], replaces: bool) -> Result<()> {
    let write = || -> io::Result<()> {
        // Made like any new file: a temporary file's own permissions shut out other users.
        let mut file =
            tempfile::Builder::new().make_in(folder_of(path), |path| File::create_new(path))?;
        file.write_all(bytes)?;
        if replaces {
            file.persist(path)?;
        } else {
            file.persist_noclobber(path)?;
        }
        Ok(())
    };
    write().map_err(|cause| Error::failed(format!("cannot write {}: {cause}", path.display())))
}

fn folder_of(path: &Path) -> &Path {
    match path.parent() {
        Some(folder) if !folder.as_os_str().is_empty() => folder,
        _ => Path::new("."),
    }
}

/// True of a dangling link too.
fn is_taken(path: &Path) -> bool {
    path.symlink_metadata().is_ok()
}

fn is_hdf5(path: &Path) -> bool {
    let mut start = [0; 4];
    path.is_file()
        && File::open(path).is_ok_and(|mut file| file.read_exact(&mut start).is_ok())
        && &start == b"\x89HDF"
}
