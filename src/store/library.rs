//! Reading through the HDF5 library.

use std::ffi::CString;
use std::fs::TryLockError;
use std::io::Read;
use std::ops::Range;
use std::path::Path;

use hdf5::plist::DatasetAccess;
use hdf5::types::{VarLenAscii, VarLenUnicode};
use hdf5::{Dataset, Dataspace, Datatype, Hyperslab, MinorErrorCode, SliceOrIndex};

use super::encode::SIGNATURE;
use crate::{Error, Result};

/// The library's own default for each dataset.
pub const CHUNK_CACHE_BYTES: usize = 1 << 20;
/// Beyond this, chunks that span several rows are unpacked for each of them.
const MOST_BYTES_FOR_LATER_ROWS: usize = 1 << 30;
/// The library's weight for dropping chunks from a full cache: 0 goes by age alone.
const OLDEST_FIRST: f64 = 0.0;

/// Stands in where HDF5 is older than 1.10.7 and lacks the setting.
#[allow(dead_code)]
trait AlwaysLocking {
    fn file_locking(&mut self, _: bool) -> &mut Self {
        self
    }
}

impl AlwaysLocking for hdf5::file::FileAccessBuilder {}

/// Opens any HDF5 file to read, or says what is wrong with it.
pub fn open(path: &Path, chunk_cache_bytes: usize) -> Result<hdf5::File> {
    let name = path.display();
    if path.is_dir() {
        return Err(Error::input(format!(
            "{name} is a folder. Name the file of one run. A sweep goes on when its own command is given again"
        )));
    }
    let mut start = Vec::new();
    let has_locks = std::fs::File::open(path)
        .and_then(|file| {
            (&file)
                .take(SIGNATURE.len() as u64)
                .read_to_end(&mut start)?;
            Ok(!matches!(
                file.try_lock_shared(),
                Err(TryLockError::Error(_))
            ))
        })
        .map_err(|cause| Error::input(format!("cannot read {name}: {cause}")))?;
    // On Windows a reader's lock would stop the run that writes the file.
    let locks = has_locks && !cfg!(windows);
    let opened = hdf5::File::with_options()
        .with_fapl(|access| {
            (access.chunk_cache(10_007, chunk_cache_bytes, OLDEST_FIRST)).file_locking(locks)
        })
        .open(path);
    opened.map_err(|cause| {
        Error::input(if start.is_empty() {
            format!("{name} is empty, not an HDF5 file")
        } else if cause.contains_minor(MinorErrorCode::Truncated) {
            format!("{name} is truncated: its end is missing, as after a copy that did not finish")
        } else if cause.contains_minor(MinorErrorCode::CantLockFile) && !has_locks {
            format!(
                "cannot lock {name}: its file system has no locks. Set HDF5_USE_FILE_LOCKING=FALSE"
            )
        } else if cause.contains_minor(MinorErrorCode::CantLockFile) {
            format!("{name} is open for writing in another program. Close it there")
        } else if path.to_str().is_none() {
            format!("cannot read {name}: the HDF5 library needs a name that is valid Unicode")
        } else if SIGNATURE.starts_with(&start) {
            format!("{name} is damaged or truncated ({cause})")
        } else {
            format!("{name} is not an HDF5 file")
        })
    })
}

/// Opens a dataset so that reading it from start to end unpacks each compressed chunk once. The
/// cache lasts as long as the handle, and no other handle on the dataset may be open.
pub fn dataset(group: &hdf5::Group, name: &str) -> hdf5::Result<Dataset> {
    let plain = group.dataset(name)?;
    let Some(chunk) = plain.chunk().filter(|_| !plain.filters().is_empty()) else {
        return Ok(plain);
    };
    let chunk_bytes =
        (chunk.iter()).fold(plain.dtype()?.size(), |all, &size| all.saturating_mul(size));
    let chunks = chunks_in_use(&plain.shape(), &chunk, chunk_bytes);
    drop(plain);
    // Chunks that share a slot push each other out.
    let slots = chunks.saturating_mul(16).min(1 << 24) | 1;
    let bytes = chunks.saturating_mul(chunk_bytes).max(CHUNK_CACHE_BYTES);
    let access = DatasetAccess::build()
        .chunk_cache(slots, bytes, OLDEST_FIRST)
        .finish()?;
    let name = CString::new(name).map_err(|cause| cause.to_string())?;
    hdf5::sync::sync(|| {
        // SAFETY: the handles are open and the library's lock is held. The new handle is a
        // dataset's, and has no other owner.
        unsafe {
            let id = hdf5_sys::h5d::H5Dopen2(group.id(), name.as_ptr(), access.id());
            hdf5::from_id(hdf5::h5check(id)?)
        }
    })
}

/// The chunks that a reader in the order of the values has begun and not finished.
fn chunks_in_use(shape: &[usize], chunk: &[usize], chunk_bytes: usize) -> usize {
    let from = |first: usize| {
        (shape.iter().zip(chunk).skip(first))
            .skip_while(|&(&size, &extent)| size.min(extent) <= 1)
            .skip(1)
            .fold(1_usize, |all, (size, &extent)| {
                all.saturating_mul(size.div_ceil(extent.max(1)))
            })
    };
    if shape.len() > 3 && from(0).saturating_mul(chunk_bytes) > MOST_BYTES_FOR_LATER_ROWS {
        from(1)
    } else {
        from(0)
    }
}

pub fn text_attribute(location: &hdf5::Location, name: &str) -> hdf5::Result<String> {
    let attribute = location.attr(name)?;
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    (attribute
        .read_scalar::<VarLenUnicode>()
        .map(|value| text(value.as_bytes())))
    .or_else(|_| {
        attribute
            .read_scalar::<VarLenAscii>()
            .map(|value| text(value.as_bytes()))
    })
}

/// Reads a box of a dataset of any numeric type. The crate's own readers refuse some of the
/// conversions that the library can make.
pub fn read_box(
    dataset: &Dataset,
    ranges: &[Range<usize>],
    values: &mut [f64],
) -> hdf5::Result<()> {
    let shape: Vec<usize> = ranges.iter().map(Range::len).collect();
    assert_eq!(shape.iter().product::<usize>(), values.len());
    if values.is_empty() {
        return Ok(());
    }
    let slices: Vec<SliceOrIndex> = ranges.iter().cloned().map(Into::into).collect();
    let in_file = dataset.space()?.select(Hyperslab::from(slices))?;
    let (in_memory, real) = (Dataspace::try_new(shape)?, Datatype::from_type::<f64>()?);
    hdf5::sync::sync(|| {
        // SAFETY: the handles are open, the library's lock is held, and `in_memory` describes
        // exactly the reals that `values` has room for.
        hdf5::h5check(unsafe {
            hdf5_sys::h5d::H5Dread(
                dataset.id(),
                real.id(),
                in_memory.id(),
                in_file.id(),
                hdf5_sys::h5p::H5P_DEFAULT,
                values.as_mut_ptr().cast(),
            )
        })
    })
    .map(drop)
}

/// Reads consecutive values, from the flat index `first` of the dataset or of one of its rows.
pub fn read_flat(
    dataset: &Dataset,
    row: Option<usize>,
    first: usize,
    mut values: &mut [f64],
) -> hdf5::Result<()> {
    let shape = dataset.get_shape()?;
    let row_values: usize = shape.iter().skip(usize::from(row.is_some())).product();
    if shape.is_empty()
        || first + values.len() > row_values
        || row.is_some_and(|row| row >= shape[0])
    {
        return Err(format!("{} has the unexpected shape {shape:?}", dataset.name()).into());
    }
    let mut next = row.unwrap_or(0) * row_values + first;
    while !values.is_empty() {
        let ranges = leading_box(&shape, next..next + values.len());
        let (read, rest) = values.split_at_mut(ranges.iter().map(Range::len).product());
        read_box(dataset, &ranges, read)?;
        (next, values) = (next + read.len(), rest);
    }
    Ok(())
}

/// The largest box with which a range of flat indices begins.
fn leading_box(shape: &[usize], flat: Range<usize>) -> Vec<Range<usize>> {
    let (mut stride, mut whole_so_far) = (1, true);
    let mut ranges = vec![0..0; shape.len()];
    for (range, &size) in ranges.iter_mut().zip(shape).rev() {
        let start = flat.start / stride % size;
        let count = if whole_so_far {
            (flat.len() / stride).min(size - start)
        } else {
            1
        };
        *range = start..start + count;
        (stride, whole_so_far) = (stride * size, whole_so_far && count == size);
    }
    ranges
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_leading_box_holds_the_first_indices_of_its_range() {
        let shape = [3, 1, 4, 5];
        for (start, end) in (0..60).flat_map(|start| (start + 1..=60).map(move |end| (start, end)))
        {
            let indices = (leading_box(&shape, start..end).into_iter().zip(shape)).fold(
                vec![0],
                |outer, (range, size)| {
                    outer
                        .iter()
                        .flat_map(|index| range.clone().map(move |inner| index * size + inner))
                        .collect()
                },
            );
            assert!((1..=end - start).contains(&indices.len()));
            assert!(indices.iter().copied().eq(start..start + indices.len()));
        }
        assert_eq!(leading_box(&shape, 20..60), [1..3, 0..1, 0..4, 0..5]);
    }
}
