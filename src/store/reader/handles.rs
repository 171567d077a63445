//! The HDF5 handles of run files. Each takes a file descriptor and about a megabyte, so of many runs
//! only those read last stay open.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use super::damaged;
use crate::store::library::{self, text_attribute};
use crate::{Error, Result};

const MOST_OPEN: usize = 32;

struct Open {
    file: hdf5::File,
    /// Kept, because closing one empties its cache of unpacked chunks.
    datasets: HashMap<String, hdf5::Dataset>,
}

type Slot = Mutex<Option<Open>>;

/// Runs that take turns at being open, the oldest first.
#[derive(Clone, Default)]
pub struct OpenFiles(Arc<Mutex<Vec<Weak<Slot>>>>);

pub struct Handle {
    path: PathBuf,
    identity: Option<String>,
    slot: Arc<Slot>,
    among: OpenFiles,
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Files of the first releases have only their settings to go by.
fn identity(file: &hdf5::File) -> Option<String> {
    let found = text_attribute(file, "run_id").or_else(|_| text_attribute(file, "config"));
    found.ok()
}

impl OpenFiles {
    pub(super) fn add(&self, path: &Path, file: hdf5::File) -> Handle {
        let handle = Handle {
            path: path.to_owned(),
            identity: identity(&file),
            slot: Arc::default(),
            among: self.clone(),
        };
        handle.keep(file);
        handle
    }
}

impl Handle {
    fn keep(&self, file: hdf5::File) {
        let datasets = HashMap::new();
        *locked(&self.slot) = Some(Open { file, datasets });
        let mut open = locked(&self.among.0);
        open.push(Arc::downgrade(&self.slot));
        if open.len() > MOST_OPEN
            && let Some(oldest) = open.remove(0).upgrade()
        {
            *locked(&oldest) = None;
        }
    }

    pub fn whole(&self) -> Result<hdf5::File> {
        if let Some(open) = &*locked(&self.slot) {
            return Ok(open.file.clone());
        }
        let file = library::open(&self.path, library::CHUNK_CACHE_BYTES)?;
        if identity(&file) != self.identity {
            return Err(Error::input(format!(
                "{} was replaced while it was read. Try again",
                self.path.display()
            )));
        }
        self.keep(file.clone());
        Ok(file)
    }

    pub fn dataset(&self, name: &str) -> Result<hdf5::Dataset> {
        let file = self.whole()?;
        let mut open = locked(&self.slot);
        if let Some(known) = open.as_ref().and_then(|open| open.datasets.get(name)) {
            return Ok(known.clone());
        }
        let dataset = library::dataset(&file, name)
            .map_err(|cause| damaged(&self.path, format!("/{name} cannot be opened ({cause})")))?;
        if let Some(open) = &mut *open {
            open.datasets.insert(name.to_owned(), dataset.clone());
        }
        Ok(dataset)
    }
}
