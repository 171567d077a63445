//! The datasets of any HDF5 file, with what netCDF's conventions say about them.

use hdf5::types::{FixedAscii, FixedUnicode, VarLenArray, VarLenAscii, VarLenUnicode};
use hdf5::{Dataset, Group, H5Type, ObjectReference1, ReferencedObject};
use hdf5_sys::h5t::{H5T_class_t, H5Tget_class};

use super::{Archive, Array, Axis, Entry, Found, NOT_REAL, Packing, Values, plain_axes};
use crate::store::library;

/// Links may form a circle.
const DEEPEST_LISTED: usize = 6;
const MOST_VISITED: usize = 5000;

/// What netCDF leaves in a real variable where nothing was written.
const NETCDF_FILL: f64 = 9.969_209_968_386_869e36;

pub struct Foreign(pub hdf5::File);

impl Archive for Foreign {
    fn entries(&self) -> Vec<Entry> {
        let mut entries = Vec::new();
        list(&self.0, "", &mut { MOST_VISITED }, &mut entries);
        entries
    }

    fn has(&self, name: &str) -> bool {
        let is_an_array = self
            .0
            .dataset(name)
            .map_or(true, |found| !is_bare_dimension(&found));
        self.0.link_exists(name) && self.0.group(name).is_err() && is_an_array
    }

    fn array(&self, name: &str) -> Found<Array> {
        let dataset = library::dataset(&self.0, name).map_err(|cause| {
            let (major, minor, _) = hdf5::library_version();
            format!(
                "cannot be opened by this HDF5 library, {major}.{minor} ({cause}). If it was saved with libver=\"latest\", save it without, or as .npy"
            )
        })?;
        let mut axes = plain_axes(&dataset.shape())?;
        self.name_axes(&dataset, &mut axes);
        Ok(Array {
            axes,
            column_major: false,
            packing: packing(&dataset)?,
            values: Box::new(dataset),
        })
    }

    fn attributes(&self, name: &str) -> Vec<String> {
        let own = self.0.dataset(name).and_then(|found| found.attr_names());
        [self.0.attr_names(), own]
            .into_iter()
            .flatten()
            .flatten()
            .collect()
    }
}

impl Foreign {
    /// From the dimension scales of netCDF and h5py, and from h5py's labels, which win.
    fn name_axes(&self, dataset: &Dataset, axes: &mut [Axis]) {
        let scales = attribute::<VarLenArray<ObjectReference1>>(dataset, "DIMENSION_LIST");
        for (axis, scales) in axes.iter_mut().zip(scales.unwrap_or_default()) {
            let Some(Ok(ReferencedObject::Dataset(scale))) =
                scales.first().map(|first| self.0.dereference(first))
            else {
                continue;
            };
            let (path, title) = (scale.name(), texts(&scale, "NAME").concat());
            // h5py's scales may have any title, such as "position in cm".
            let is_a_name = !title.is_empty() && !title.contains(' ');
            axis.name = if is_a_name {
                Some(title)
            } else {
                path.rsplit('/').next().map(str::to_owned)
            };
            axis.coordinates =
                (!is_bare_dimension(&scale) && scale.shape() == [axis.size]).then_some(path);
        }
        for (axis, label) in axes.iter_mut().zip(texts(dataset, "DIMENSION_LABELS")) {
            if !label.is_empty() {
                axis.name = Some(label);
            }
        }
    }
}

impl Values for Dataset {
    fn read(&mut self, first: usize, values: &mut [f64]) -> Found<()> {
        library::read_flat(self, None, first, values).map_err(|cause| {
            format!(
                "cannot be read ({cause}). The file is damaged, or uses a filter that this HDF5 library lacks: save it plain or with compression=\"gzip\""
            )
        })
    }
}

/// netCDF stands a dataset of zeros in for a dimension that has no coordinates.
fn is_bare_dimension(dataset: &Dataset) -> bool {
    (texts(dataset, "NAME").concat()).starts_with("This is a netCDF dimension")
}

fn list(group: &Group, path: &str, visits: &mut usize, entries: &mut Vec<Entry>) {
    let mut inner = Vec::new();
    for member in group
        .member_names()
        .unwrap_or_default()
        .into_iter()
        .take(*visits)
    {
        *visits -= 1;
        let name = format!("{path}/{member}");
        if let Ok(group) = group.group(&member) {
            inner.push((group, name));
        } else if group.committed_datatype(&member).is_err() {
            let dataset = group.dataset(&member).ok();
            if !dataset.as_ref().is_some_and(is_bare_dimension) {
                let shape = dataset.map(|dataset| dataset.shape());
                entries.push(Entry { name, shape });
            }
        }
    }
    for (group, name) in inner {
        if name.matches('/').count() < DEEPEST_LISTED {
            list(&group, &name, visits, entries);
        }
    }
}

fn attribute<T: H5Type>(dataset: &Dataset, name: &str) -> Option<Vec<T>> {
    dataset.attr(name).ok()?.read_raw().ok()
}

/// An attribute of strings in any of HDF5's four kinds.
fn texts(dataset: &Dataset, name: &str) -> Vec<String> {
    fn read<T: H5Type + AsRef<[u8]>>(dataset: &Dataset, name: &str) -> Option<Vec<String>> {
        let text = |text: &T| String::from_utf8_lossy(text.as_ref()).into_owned();
        Some(attribute(dataset, name)?.iter().map(text).collect())
    }
    read::<FixedAscii<256>>(dataset, name)
        .or_else(|| read::<FixedUnicode<256>>(dataset, name))
        .or_else(|| read::<VarLenAscii>(dataset, name))
        .or_else(|| read::<VarLenUnicode>(dataset, name))
        .unwrap_or_default()
}

/// What netCDF leaves in a variable of whole numbers of so many `bytes` where nothing was written,
/// if that is what the file fills it with. Data in single bytes often take every value, so there it
/// counts only where some space has never been written.
fn whole_fill(dataset: &Dataset, bytes: usize) -> Option<f64> {
    let fill = dataset.dcpl().ok()?.get_fill_value_as::<f64>().ok()??;
    let range = 256f64.powi(bytes as i32);
    let held = if dataset.filters().is_empty() {
        dataset.size()
    } else {
        1
    };
    let may_be_data = bytes == 1 && dataset.storage_size() >= held as u64;
    ([1.0 - range / 2.0, range - 1.0].contains(&fill) && !may_be_data).then_some(fill)
}

fn packing(dataset: &Dataset) -> Found<Packing> {
    let datatype = dataset.dtype().map_err(|_| NOT_REAL)?;
    // SAFETY: the handle is open and the library's lock is held.
    let is_whole = match hdf5::sync::sync(|| unsafe { H5Tget_class(datatype.id()) }) {
        H5T_class_t::H5T_FLOAT => false,
        // h5py stores booleans as an enumeration.
        H5T_class_t::H5T_INTEGER | H5T_class_t::H5T_ENUM => true,
        _ => return Err(NOT_REAL.into()),
    };
    let names = dataset.attr_names().unwrap_or_default();
    let has = |name: &str| names.iter().any(|other| other == name);
    let numbers = |name: &str| match attribute::<f64>(dataset, name) {
        None if has(name) => Err(format!("has an attribute {name} that is not a number")),
        numbers => Ok(numbers.unwrap_or_default()),
    };
    let pair = |names: [&str; 2], defaults: [f64; 2]| -> Found<_> {
        let [first, second] = [numbers(names[0])?.pop(), numbers(names[1])?.pop()];
        Ok(first
            .or(second)
            .map(|_| [first.unwrap_or(defaults[0]), second.unwrap_or(defaults[1])]))
    };

    let mut missing = [
        numbers("_FillValue")?,
        numbers("missing_value")?,
        match is_whole {
            true => Vec::from_iter(whole_fill(dataset, datatype.size())),
            false => vec![NETCDF_FILL],
        },
    ]
    .concat();
    if !is_whole && datatype.size() == size_of::<f32>() {
        missing
            .iter_mut()
            .for_each(|mark| *mark = f64::from(*mark as f32));
    }
    let is_unsigned = is_whole
        && texts(dataset, "_Unsigned")
            .concat()
            .eq_ignore_ascii_case("true");
    let linear =
        pair(["scale_factor", "add_offset"], [1.0, 0.0])?.filter(|&linear| linear != [1.0, 0.0]);
    let valid = match numbers("valid_range")?[..] {
        [least, most] => Some([least, most]),
        _ => pair(
            ["valid_min", "valid_max"],
            [f64::NEG_INFINITY, f64::INFINITY],
        )?,
    };
    Ok(Packing {
        linear,
        is_doubtful: !is_whole && !has("DIMENSION_LIST"),
        wrap: if is_unsigned {
            256f64.powi(datatype.size() as i32)
        } else {
            0.0
        },
        missing,
        // Writers differ on whether the range is of the packed numbers or of the values.
        valid: valid.filter(|_| linear.is_none() && !is_unsigned),
    })
}
