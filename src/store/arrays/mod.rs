//! Named arrays in files that other programs wrote: HDF5, netCDF-4, `.npy` and `.npz`.

mod foreign;
mod numpy;

use std::io::Read;
use std::path::Path;

use super::{RunFile, library, reader};
use crate::{Error, Result};

/// A refusal says what is wrong with an array; the caller says which.
pub type Found<T> = std::result::Result<T, String>;

/// The name of the one array in a `.npy` file. Every other name is a path from `/`.
pub const SOLE: &str = "/";

pub trait Archive {
    /// Every array, or the first few thousand.
    fn entries(&self) -> Vec<Entry>;

    /// Whether `name` is there and is no group, readable or not.
    fn has(&self, name: &str) -> bool;

    fn array(&self, name: &str) -> Found<Array>;

    /// The names of the attributes of the file and of the array `name`.
    fn attributes(&self, _name: &str) -> Vec<String> {
        Vec::new()
    }
}

pub struct Entry {
    pub name: String,
    /// `None` if it cannot be opened.
    pub shape: Option<Vec<usize>>,
}

/// An array of real numbers, of at least one axis and one value.
pub struct Array {
    /// As NumPy would index it.
    pub axes: Vec<Axis>,
    /// Whether the first axis is stored fastest, and not the last.
    pub column_major: bool,
    pub packing: Packing,
    values: Box<dyn Values>,
}

#[derive(Clone, Default)]
pub struct Axis {
    pub size: usize,
    pub name: Option<String>,
    /// The name of the array that holds its coordinates.
    pub coordinates: Option<String>,
}

/// How stored numbers stand for values, by the CF conventions.
#[derive(Default)]
pub struct Packing {
    /// `scale_factor` and `add_offset`.
    pub linear: Option<[f64; 2]>,
    /// Whether the stored numbers are real and the file is no netCDF, so that `scale_factor` may
    /// be a cosmologist's.
    pub is_doubtful: bool,
    /// What `_Unsigned` adds to a negative number.
    wrap: f64,
    missing: Vec<f64>,
    valid: Option<[f64; 2]>,
}

trait Values {
    /// The numbers from `first` on, in the order that they are stored in.
    fn read(&mut self, first: usize, values: &mut [f64]) -> Found<()>;
}

impl Array {
    pub fn shape(&self) -> Vec<usize> {
        self.axes.iter().map(|axis| axis.size).collect()
    }

    /// Stored numbers, in the order that they are stored in. Going forwards is fastest.
    pub fn read(&mut self, first: usize, values: &mut [f64]) -> Found<()> {
        self.values.read(first, values)
    }
}

impl Packing {
    /// `None` for a number that marks a missing value.
    pub fn unpack(&self, stored: f64) -> Option<f64> {
        let number = if stored < 0.0 && self.wrap > 0.0 {
            stored + self.wrap
        } else {
            stored
        };
        let is_invalid = |[least, most]: [f64; 2]| number < least || number > most;
        if self.missing.contains(&stored) || self.valid.is_some_and(is_invalid) {
            return None;
        }
        Some(
            self.linear
                .map_or(number, |[scale, offset]| number * scale + offset),
        )
    }
}

pub enum Opened {
    Run(Box<RunFile>),
    Arrays(Box<dyn Archive>),
}

/// Goes by the first bytes, whatever the file is called.
pub fn open(path: &Path) -> Result<Opened> {
    let mut start = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(1024).read_to_end(&mut start))
        .map_err(|cause| Error::input(format!("cannot read {}: {cause}", path.display())))?;
    let refuse = |why: &str| Error::input(format!("{} {why}", path.display()));
    if start.starts_with(numpy::MAGIC)
        || start.starts_with(b"PK\x03\x04")
        || start.starts_with(b"PK\x05\x06")
    {
        let archive = numpy::NumPy::open(path, start.starts_with(b"PK"));
        let archive =
            archive.map_err(|cause| refuse(&format!("is damaged or truncated ({cause})")))?;
        return Ok(Opened::Arrays(Box::new(archive)));
    }
    let file = library::open(path, library::CHUNK_CACHE_BYTES)
        .map_err(|error| other_format(&start).map_or(error, refuse))?;
    Ok(if reader::is_run(&file) {
        Opened::Run(Box::new(RunFile::open(path)?))
    } else {
        Opened::Arrays(Box::new(foreign::Foreign(file)))
    })
}

fn other_format(start: &[u8]) -> Option<&'static str> {
    let is_text = |byte: &u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
    Some(match start {
        [b'C', b'D', b'F', 1..=5, ..] => {
            "is classic netCDF, not an HDF5 file. Convert it with `nccopy -k nc4`, or save it with engine=\"h5netcdf\""
        }
        _ if start.starts_with(b"MATLAB 5") => {
            "is in MATLAB's older format, not an HDF5 file. Save it with `save -v7.3`"
        }
        [0x1f, 0x8b, ..] => "is compressed as a whole, not an HDF5 file. Unpack it with gunzip",
        [_, ..] if start.iter().all(is_text) && has_coordinates(start) => {
            "is text, and its first column looks like coordinates. --initial takes one value for each site: put the profile on the lattice, as by `np.interp(distance, r, phi)`, and save that with `np.save`"
        }
        [_, ..] if start.iter().all(is_text) => {
            "is text, not an HDF5 file or NumPy's. If it is one value for each site, convert it with `np.save('phi.npy', np.loadtxt(...))`; settings go with --config"
        }
        _ => return None,
    })
}

/// Whether the first of several columns rises or falls throughout, as no periodic field does.
fn has_coordinates(text: &[u8]) -> bool {
    let text = String::from_utf8_lossy(text);
    let first_of_several = |line: &str| {
        let mut cells = line
            .split([' ', '\t', ',', ';'])
            .filter(|cell| !cell.is_empty());
        cells
            .next()?
            .parse::<f64>()
            .ok()
            .filter(|_| cells.next().is_some())
    };
    let firsts: Vec<_> = text.lines().filter_map(first_of_several).collect();
    firsts.len() > 2 && (firsts.is_sorted_by(|a, b| a < b) || firsts.is_sorted_by(|a, b| a > b))
}

pub fn shape_text(shape: &[usize]) -> String {
    let sizes: Vec<_> = shape.iter().map(usize::to_string).collect();
    format!("({})", sizes.join(", "))
}

/// Axes without names, if an array of this shape has some values and they can be counted.
fn plain_axes(shape: &[usize]) -> Found<Vec<Axis>> {
    let bytes = (shape.iter()).try_fold(16_usize, |bytes, &size| bytes.checked_mul(size));
    if shape.is_empty() || bytes.is_none_or(|bytes| bytes == 0) {
        return Err(format!("has the shape {}", shape_text(shape)));
    }
    let axis = |&size| Axis {
        size,
        ..Axis::default()
    };
    Ok(shape.iter().map(axis).collect())
}

const NOT_REAL: &str = "does not hold real numbers";
