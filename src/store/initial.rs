//! Reads the file of `--initial`: plain HDF5, or an earlier run.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use hdf5::Dataset;
use hdf5_sys::h5t::{H5T_class_t, H5Tget_class};

use super::checkpoint::Source;
use super::plan::Stream;
use super::{RunFile, library, reader};
use crate::model::Field;
use crate::{Error, Result};

/// Enough for the compressed chunks that one piece of a field crosses, as h5py sizes them.
const CHUNK_CACHE_BYTES: usize = 16 << 20;
const MOST_LISTED: usize = 12;
const DEEPEST_LISTED: usize = 3;

pub struct InitialFile {
    path: PathBuf,
    sites: [usize; 3],
    content: Content,
}

enum Content {
    Plain {
        phi: Dataset,
        psi: Option<Dataset>,
    },
    Run {
        run: Box<RunFile>,
        source: Source,
        t: f64,
    },
}

impl InitialFile {
    pub fn open(path: &Path) -> Result<Self> {
        let file = library::open(path, CHUNK_CACHE_BYTES)?;
        if reader::is_run(&file) {
            return Self::from_run(RunFile::open(path)?);
        }
        // A chunk that does not fit the cache would be unpacked anew for every piece.
        let chunk_values = Field::BOTH.into_iter().filter_map(|field| {
            file.dataset(field.name())
                .ok()
                .filter(|found| !found.filters().is_empty())?
                .chunk()
        });
        let largest_chunk = chunk_values
            .map(|shape| 8 * shape.iter().product::<usize>())
            .max();
        drop(file);
        let file = library::open(path, largest_chunk.unwrap_or(0).max(CHUNK_CACHE_BYTES))?;
        Self::from_plain(path, &file).map_err(|fault| {
            Error::input(format!(
                "{}: {fault}. Initial data are /phi and optionally /psi, real numbers shaped (z, y, x), (y, x) or (x). The file holds {}",
                path.display(),
                contents(&file)
            ))
        })
    }

    fn from_plain(path: &Path, file: &hdf5::File) -> std::result::Result<Self, String> {
        let (phi, sites) = field_of(file, Field::Phi)?;
        let names = file.member_names().unwrap_or_default();
        // Taking /Psi for an absent /psi would quietly start the field at rest.
        let has_psi = names
            .iter()
            .any(|name| name.eq_ignore_ascii_case(Field::Psi.name()));
        let psi = has_psi.then(|| field_of(file, Field::Psi)).transpose()?;
        if psi
            .as_ref()
            .is_some_and(|(_, psi_sites)| *psi_sites != sites)
        {
            return Err("/phi and /psi differ in shape".into());
        }
        Ok(Self {
            path: path.to_owned(),
            sites,
            content: Content::Plain {
                phi,
                psi: psi.map(|(psi, _)| psi),
            },
        })
    }

    fn from_run(run: RunFile) -> Result<Self> {
        let (problem, mut times) = (&run.config().problem, run.snapshot_times()?);
        times.truncate(run.certain_rows(Stream::Fields));
        let (source, t) = match times.last() {
            Some(&t) if run.snapshot_lattice().sites == problem.lattice.sites => {
                (Source::Snapshot(times.len() as u64 - 1), t)
            }
            _ if run.is_live() => {
                return Err(Error::input(format!(
                    "{} has no whole snapshot, and its checkpoints change while it runs. Wait for it or stop it",
                    run.path().display()
                )));
            }
            _ => {
                let checkpoint = run.intact_checkpoint()?.checkpoint;
                (checkpoint.fields, problem.time(checkpoint.step))
            }
        };
        Ok(Self {
            path: run.path().to_owned(),
            sites: problem.lattice.sites,
            content: Content::Run {
                run: Box::new(run),
                source,
                t,
            },
        })
    }

    /// Sites along x, y and z.
    pub fn sites(&self) -> [usize; 3] {
        self.sites
    }

    /// The earlier run that the data come from, if they do.
    pub fn run(&self) -> Option<&RunFile> {
        match &self.content {
            Content::Plain { .. } => None,
            Content::Run { run, .. } => Some(run),
        }
    }

    /// Reads consecutive sites, x fastest, as data at t = 0. An absent ψ is 0.
    pub fn read(&self, field: Field, first_site: usize, values: &mut [f64]) -> Result<()> {
        match (&self.content, field) {
            (Content::Plain { psi: None, .. }, Field::Psi) => values.fill(0.0),
            (Content::Plain { phi: dataset, .. }, Field::Phi)
            | (
                Content::Plain {
                    psi: Some(dataset), ..
                },
                Field::Psi,
            ) => {
                library::read_flat(dataset, None, first_site, values)
                    .map_err(|cause| self.unreadable(dataset, cause))?;
            }
            (Content::Run { run, source, t }, _) => {
                // ψ = e^{3Ht} φ_t, and the new run starts its clock again.
                let scale = match field {
                    Field::Phi => 1.0,
                    Field::Psi => run.config().problem.background.scale_factor_to(-3, *t),
                };
                let stored =
                    run.read_state(*source, field, first_site..first_site + values.len())?;
                values
                    .iter_mut()
                    .zip(stored)
                    .for_each(|(value, stored)| *value = scale * stored);
            }
        }
        Ok(())
    }

    fn unreadable(&self, dataset: &Dataset, cause: impl Display) -> Error {
        Error::input(format!(
            "cannot read {} of {} ({cause}). The file is damaged, or uses a filter that this HDF5 library lacks: save it plain or with compression=\"gzip\"",
            dataset.name(),
            self.path.display()
        ))
    }
}

/// A field's dataset, and its sites along x, y and z.
fn field_of(file: &hdf5::File, field: Field) -> std::result::Result<(Dataset, [usize; 3]), String> {
    let name = field.name();
    let dataset = file.dataset(name).map_err(|cause| match file.loc_type_by_name(name) {
        Ok(hdf5::LocationType::Dataset) => format!("/{name} cannot be opened ({cause}); if it was saved with libver=\"latest\", save it without"),
        _ => format!("there is no dataset /{name}"),
    })?;
    let shape = dataset.shape();
    let sites = shape
        .iter()
        .try_fold(1_usize, |sites, &size| sites.checked_mul(size));
    if !(1..=3).contains(&shape.len()) || sites.is_none_or(|sites| sites == 0) {
        return Err(format!("/{name} has the shape {}", shape_text(&shape)));
    }
    if !holds_real_numbers(&dataset) {
        return Err(format!("/{name} does not hold real numbers"));
    }
    let mut sizes = shape.into_iter().rev();
    Ok((dataset, [(); 3].map(|()| sizes.next().unwrap_or(1))))
}

fn holds_real_numbers(dataset: &Dataset) -> bool {
    dataset.dtype().is_ok_and(|datatype| {
        // SAFETY: the handle is open and the library's lock is held.
        let class = hdf5::sync::sync(|| unsafe { H5Tget_class(datatype.id()) });
        // h5py stores booleans as an enumeration.
        matches!(
            class,
            H5T_class_t::H5T_FLOAT | H5T_class_t::H5T_INTEGER | H5T_class_t::H5T_ENUM
        )
    })
}

fn shape_text(shape: &[usize]) -> String {
    let sizes: Vec<_> = shape.iter().map(usize::to_string).collect();
    format!("({})", sizes.join(", "))
}

/// The first few datasets with their shapes.
fn contents(file: &hdf5::File) -> String {
    let mut listed = Vec::new();
    list(file, DEEPEST_LISTED, &mut listed);
    if listed.len() > MOST_LISTED {
        listed[MOST_LISTED] = "and more".into();
    }
    if listed.is_empty() {
        "no datasets".into()
    } else {
        listed.join(", ")
    }
}

fn list(group: &hdf5::Group, depth: usize, listed: &mut Vec<String>) {
    for name in group.member_names().unwrap_or_default() {
        if listed.len() > MOST_LISTED {
            return;
        }
        if let Ok(dataset) = group.dataset(&name) {
            listed.push(format!(
                "{} {}",
                dataset.name(),
                shape_text(&dataset.shape())
            ));
        } else if depth > 1
            && let Ok(inner) = group.group(&name)
        {
            list(&inner, depth - 1, listed);
        }
    }
}
