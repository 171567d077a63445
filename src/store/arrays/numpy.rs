//! NumPy's `.npy` files, and `.npz` archives of them.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};

use flate2::read::DeflateDecoder;
use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};
use rawzip::{CompressionMethod, ZipArchive};

use super::{Archive, Array, Entry, Found, NOT_REAL, Packing, SOLE, Values, plain_axes};

pub const MAGIC: &[u8] = b"\x93NUMPY";

/// NumPy's own limit.
const MAX_HEADER_BYTES: usize = 10_000;
const MOST_MEMBERS: usize = 5000;
const BUFFER_VALUES: usize = 1 << 13;

pub struct NumPy {
    members: Vec<Member>,
}

/// Where the bytes of one `.npy` are.
#[derive(Clone)]
struct Member {
    name: String,
    path: PathBuf,
    stored: Range<u64>,
    method: CompressionMethod,
    /// Unpacked.
    size: u64,
    /// A file by itself has none.
    checksum: Option<u32>,
}

impl NumPy {
    pub fn open(path: &Path, is_zip: bool) -> Result<Self, Box<dyn std::error::Error>> {
        let file = File::open(path)?;
        let size = file.metadata()?.len();
        let whole = Member {
            name: SOLE.into(),
            path: path.to_owned(),
            stored: 0..size,
            method: CompressionMethod::STORE,
            size,
            checksum: None,
        };
        if !is_zip {
            return Ok(Self {
                members: vec![whole],
            });
        }
        let mut buffer = vec![0; rawzip::RECOMMENDED_BUFFER_SIZE];
        let archive = ZipArchive::from_file(file, &mut buffer)?;
        let (mut entries, mut members) = (archive.entries(&mut buffer), Vec::new());
        while let Some(entry) = entries
            .next_entry()?
            .filter(|_| members.len() < MOST_MEMBERS)
        {
            let name = String::from_utf8_lossy(entry.file_path().as_ref()).into_owned();
            let (start, end) = archive
                .get_entry(entry.wayfinder())?
                .compressed_data_range();
            members.push(Member {
                name: format!("/{}", name.trim_start_matches('/').trim_end_matches(".npy")),
                stored: start..end,
                method: entry.compression_method(),
                size: entry.uncompressed_size_hint(),
                checksum: Some(entry.crc32()),
                ..whole.clone()
            });
        }
        Ok(Self { members })
    }
}

impl Archive for NumPy {
    fn entries(&self) -> Vec<Entry> {
        let entry = |member: &Member| Entry {
            name: member.name.clone(),
            shape: member.header().ok().map(|(header, _)| shape(&header)),
        };
        self.members.iter().map(entry).collect()
    }

    fn has(&self, name: &str) -> bool {
        self.members.iter().any(|member| member.name == name)
    }

    fn array(&self, name: &str) -> Found<Array> {
        let member = self.members.iter().find(|member| member.name == name);
        let member = member.ok_or("is not there")?;
        let (header, stream) = member.header()?;
        let axes = plain_axes(&shape(&header))?;
        let number = Number::of(&header.dtype())?;
        let end = stream.position + header.len() * number.bytes as u64;
        if end > member.size {
            return Err(
                "is truncated: its end is missing, as after a copy that did not finish".into(),
            );
        }
        if end < member.size {
            return Err("has more after its array, as after several calls of np.save. Save one array, or several with np.savez".into());
        }
        Ok(Array {
            axes,
            column_major: header.order() == Order::Fortran,
            packing: Packing::default(),
            values: Box::new(Numbers {
                member: member.clone(),
                number,
                start: stream.position,
                stream,
            }),
        })
    }
}

fn shape(header: &NpyHeader) -> Vec<usize> {
    let size = |&size: &u64| size.try_into().unwrap_or(usize::MAX);
    header.shape().iter().map(size).collect()
}

fn damaged(cause: io::Error) -> String {
    format!("is damaged or truncated ({:.200})", cause.to_string())
}

impl Member {
    /// Its bytes from `position` on, which must be 0 if they are compressed.
    fn stream(&self, position: u64) -> io::Result<Stream> {
        let mut file = File::open(&self.path)?;
        let start = file.seek(SeekFrom::Start(self.stored.start + position))?;
        let stored = file.take(self.stored.end.saturating_sub(start));
        let bytes: Box<dyn Read> = match self.method {
            CompressionMethod::STORE => Box::new(stored),
            CompressionMethod::DEFLATE => Box::new(DeflateDecoder::new(stored)),
            other => {
                return Err(io::Error::other(format!(
                    "NumPy does not compress by {other}"
                )));
            }
        };
        let hasher = crc32fast::Hasher::new();
        Ok(Stream {
            bytes,
            position,
            hasher,
        })
    }

    /// Also returns the bytes that follow it.
    fn header(&self) -> Found<(NpyHeader, Stream)> {
        let mut stream = self.stream(0).map_err(damaged)?;
        let mut bytes = vec![0; MAGIC.len() + 2];
        stream.read_exact(&mut bytes).map_err(damaged)?;
        let mut length = [0; 4];
        let width = if bytes[MAGIC.len()] == 1 { 2 } else { 4 };
        stream.read_exact(&mut length[..width]).map_err(damaged)?;
        let mut text = vec![0; (u32::from_le_bytes(length) as usize).min(MAX_HEADER_BYTES + 1)];
        stream.read_exact(&mut text).map_err(damaged)?;
        if !bytes.starts_with(MAGIC) || text.len() > MAX_HEADER_BYTES {
            return Err("is not a NumPy array".into());
        }
        check_header(&text)?;
        bytes.extend([&length[..width], &text].concat());
        Ok((NpyHeader::from_reader(&bytes[..]).map_err(damaged)?, stream))
    }
}

/// The crate's parser takes exponential time over nested brackets, and its sizes may overflow.
fn check_header(text: &[u8]) -> Found<()> {
    if text.iter().filter(|byte| b"{[(".contains(byte)).count() > 2 {
        return Err(format!("{NOT_REAL}, but records"));
    }
    let words = text.split(|byte| !byte.is_ascii_alphanumeric() && *byte != b'_');
    let sizes = words.filter(|word| word.first().is_some_and(u8::is_ascii_digit));
    let size = |word| str::from_utf8(word).ok()?.parse::<u64>().ok();
    let count = sizes
        .map(size)
        .try_fold(1_u64, |count, size| count.checked_mul(size?.max(1)));
    match count.filter(|_| !text.contains(&b'+')) {
        Some(_) => Ok(()),
        None => Err("has a damaged header".into()),
    }
}

struct Stream {
    bytes: Box<dyn Read>,
    position: u64,
    hasher: crc32fast::Hasher,
}

impl Read for Stream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.bytes.read(buffer)?;
        self.hasher.update(&buffer[..count]);
        self.position += count as u64;
        Ok(count)
    }
}

#[derive(Clone, Copy)]
struct Number {
    bytes: usize,
    is_big_endian: bool,
    /// From the bytes as an unsigned integer.
    value: fn(u64) -> f64,
}

impl Number {
    fn of(dtype: &DType) -> Found<Self> {
        let DType::Plain(kind) = dtype else {
            return Err(NOT_REAL.into());
        };
        let value: fn(u64) -> f64 = match (kind.type_char(), kind.size_field()) {
            (TypeChar::Float, 8) => f64::from_bits,
            (TypeChar::Float, 4) => |bits| f32::from_bits(bits as u32).into(),
            (TypeChar::Float, 2) => |bits| half::f16::from_bits(bits as u16).into(),
            (TypeChar::Int, 8) => |bits| bits as i64 as f64,
            (TypeChar::Int, 4) => |bits| (bits as i32).into(),
            (TypeChar::Int, 2) => |bits| (bits as i16).into(),
            (TypeChar::Int, 1) => |bits| (bits as i8).into(),
            (TypeChar::Uint | TypeChar::Bool, 1 | 2 | 4 | 8) => |bits| bits as f64,
            (TypeChar::Float, _) => {
                return Err("holds long doubles, which differ between machines. Save it with .astype(float)".into());
            }
            (TypeChar::Complex, _) => {
                return Err(format!("{NOT_REAL}, but complex ones. Save its .real"));
            }
            _ => return Err(format!("{NOT_REAL}, but the type {kind}")),
        };
        Ok(Self {
            bytes: kind.size_field() as usize,
            is_big_endian: kind.endianness() == Endianness::Big,
            value,
        })
    }

    fn decode(self, bytes: &[u8]) -> f64 {
        let append = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        (self.value)(if self.is_big_endian {
            bytes.iter().fold(0, append)
        } else {
            bytes.iter().rev().fold(0, append)
        })
    }
}

struct Numbers {
    member: Member,
    number: Number,
    /// The length of the header.
    start: u64,
    stream: Stream,
}

impl Numbers {
    /// A member of an archive is read through from its start, so that its checksum can be tested.
    fn go_to(&mut self, position: u64) -> io::Result<()> {
        if self.member.checksum.is_none() {
            self.stream = self.member.stream(position)?;
        } else if position < self.stream.position {
            self.stream = self.member.stream(0)?;
        }
        let gap = position - self.stream.position;
        io::copy(&mut (&mut self.stream).take(gap), &mut io::sink()).map(drop)
    }
}

impl Values for Numbers {
    fn read(&mut self, first: usize, values: &mut [f64]) -> Found<()> {
        let width = self.number.bytes;
        self.go_to(self.start + (first * width) as u64)
            .map_err(damaged)?;
        let mut bytes = Vec::new();
        for values in values.chunks_mut(BUFFER_VALUES) {
            bytes.resize(values.len() * width, 0);
            self.stream.read_exact(&mut bytes).map_err(damaged)?;
            for (value, bytes) in values.iter_mut().zip(bytes.chunks_exact(width)) {
                *value = self.number.decode(bytes);
            }
        }
        let differs = |checksum| checksum != self.stream.hasher.clone().finalize();
        if self.stream.position == self.member.size && self.member.checksum.is_some_and(differs) {
            return Err("is damaged: it fails its checksum".into());
        }
        Ok(())
    }
}
