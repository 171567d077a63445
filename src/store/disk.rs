//! Raw access to a run file, and the switch from one header to the next.

pub(super) mod system;

use std::cell::{Cell, RefCell};
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use super::claim::lock::Lock;
use super::encode::{self, Group, SUPERBLOCK_BYTES};
use super::layout::Layout;
use super::plan::Plan;

/// Every bit set is NaN as a real and −1 as an integer.
const UNWRITTEN: u8 = 0xff;
const FILL_BYTES: u64 = 1 << 20;
/// Keeps a damaged seal from asking for the whole file.
const LARGEST_HEADER_BYTES: u64 = 1 << 30;
const HEAD_BYTES: u64 = (SUPERBLOCK_BYTES + size_of::<Seal>()) as u64;
/// Writes go on for this long before the right to make them is looked at again.
const TRUST: Duration = Duration::from_millis(250);

pub const LOST: &str = "another process has taken it over, or its lock file was removed";

/// It refuses every write once the file is no longer this process's alone.
pub struct Disk {
    file: File,
    lock: Arc<Lock>,
    had_a_name: bool,
    /// The superblock and the seal as this writer left them. Any other writer changes them first.
    head: RefCell<Option<Vec<u8>>>,
    /// By the clock that also runs while a machine sleeps.
    confirmed: Cell<SystemTime>,
    loss: Cell<Option<&'static str>>,
}

/// Follows the superblock, and tells whether the header is still as it was written.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Seal {
    header_address: u64,
    header_bytes: u64,
    superblock_crc32: u32,
    header_crc32: u32,
}

impl Seal {
    fn of(file: &File) -> io::Result<Option<Self>> {
        let bytes = read(file, SUPERBLOCK_BYTES as u64, size_of::<Self>() as u64)?;
        Ok(bytemuck::try_pod_read_unaligned(&bytes).ok())
    }

    fn header(&self, file: &File) -> Vec<u8> {
        read_header(file, self.header_address, self.header_bytes)
    }
}

fn read_header(file: &File, address: u64, bytes: u64) -> Vec<u8> {
    read(file, address, bytes.min(LARGEST_HEADER_BYTES)).unwrap_or_default()
}

fn layout_in(header: &[u8]) -> Option<Layout> {
    serde_json::from_slice(header.split(|&byte| byte == b'\n').next()?).ok()
}

/// What is left of the header that was last written, and of the one before it.
pub fn headers(file: &File) -> [Vec<u8>; 2] {
    let last = Seal::of(file).ok().flatten().map(|seal| seal.header(file));
    let before = last.as_deref().and_then(layout_in).map(|layout| {
        let Range { start, end } = layout.headers[1];
        read_header(file, start, end.saturating_sub(start))
    });
    [last, before].map(Option::unwrap_or_default)
}

/// What has become of a file's structure since it was written.
pub enum Condition {
    Intact(Box<Layout>),
    /// The superblock has changed, as it does when a program adds to a file or repacks it.
    Edited,
    /// The header has changed in place: by the edit of an attribute, or by damage.
    Altered(Box<Layout>),
    /// Even the layout in the header has changed.
    Damaged,
}

/// A header for the first of the layout's two places: the layout as a line of JSON, which HDF5
/// never looks at, and the metadata of `root`. Also returns the superblock that leads to it.
pub fn header(layout: &Layout, root: &Group) -> (Vec<u8>, Vec<u8>) {
    let mut header = format!("{}\n", serde_json::json!(layout)).into_bytes();
    let metadata = encode::encode(root, layout.headers[0].start + header.len() as u64);
    header.extend(metadata.bytes);
    (
        header,
        encode::superblock(metadata.root_address, layout.end()),
    )
}

fn read(mut file: &File, address: u64, bytes: u64) -> io::Result<Vec<u8>> {
    let mut content = Vec::new();
    file.seek(SeekFrom::Start(address))?;
    file.take(bytes).read_to_end(&mut content)?;
    Ok(content)
}

impl Disk {
    pub fn new(file: File, lock: Arc<Lock>) -> io::Result<Self> {
        let head = read(&file, 0, HEAD_BYTES)?;
        Ok(Self {
            had_a_name: system::has_a_name(&file),
            file,
            lock,
            head: RefCell::new(Some(head).filter(|head| !head.is_empty())),
            confirmed: Cell::new(SystemTime::UNIX_EPOCH),
            loss: Cell::new(None),
        })
    }

    fn confirm(&self) -> io::Result<()> {
        let now = SystemTime::now();
        if !self.lock.is_ours() {
            self.loss.set(Some(LOST));
        } else if self.had_a_name && !system::has_a_name(&self.file) {
            self.loss.set(Some("it has been removed or replaced"));
        } else if let Some(head) = &*self.head.borrow()
            && *head != read(&self.file, 0, HEAD_BYTES)?
        {
            self.loss.set(Some("another process has written to it"));
        }
        match self.loss.get() {
            Some(loss) => Err(io::Error::new(io::ErrorKind::ResourceBusy, loss)),
            None => {
                self.confirmed.set(now);
                Ok(())
            }
        }
    }

    fn change(&self, mut change: impl FnMut(&File) -> io::Result<()>) -> io::Result<()> {
        system::despite_locks(&self.file, || {
            let is_recent = self.confirmed.get().elapsed().is_ok_and(|age| age < TRUST);
            if !is_recent || self.loss.get().is_some() {
                self.confirm()?;
            }
            change(&self.file)
        })
    }

    pub fn write<T: bytemuck::Pod>(&self, address: u64, values: &[T]) -> io::Result<()> {
        let bytes = bytemuck::cast_slice(values);
        self.change(|mut file| {
            file.seek(SeekFrom::Start(address))?;
            #[cfg(test)]
            super::faults::before_write(file, address, bytes)?;
            file.write_all(bytes)
        })
    }

    pub fn mark_unwritten(&self, place: Range<u64>) -> io::Result<()> {
        let fill = vec![UNWRITTEN; FILL_BYTES.min(place.end - place.start) as usize];
        (place.clone().step_by(FILL_BYTES as usize)).try_for_each(|start| {
            self.write(start, &fill[..FILL_BYTES.min(place.end - start) as usize])
        })
    }

    pub fn sync(&self) -> io::Result<()> {
        system::sync(&self.file)?;
        self.confirm()
    }

    /// Switches the file to `root`, with no moment at which it has half a header. The first of
    /// the layout's places for a header must not be the one in force.
    pub fn publish(&self, layout: &Layout, root: &Group) -> io::Result<()> {
        let (header, superblock) = header(layout, root);
        let place = &layout.headers[0];
        if header.len() as u64 > place.end - place.start {
            return Err(io::Error::other("the header outgrew its place"));
        }
        self.confirm()?;
        self.write(place.start, &header)?;
        self.sync()?;
        let seal = Seal {
            header_address: place.start,
            header_bytes: header.len() as u64,
            superblock_crc32: crc32fast::hash(&superblock),
            header_crc32: crc32fast::hash(&header),
        };
        let head = [superblock.as_slice(), bytemuck::bytes_of(&seal)].concat();
        // One write within one sector: neither a kill nor a power cut splits it.
        self.write(0, &head)?;
        self.head.replace(Some(head));
        self.sync()
    }

    /// `plan` gives the shapes that the layout must have.
    pub fn condition(&self, plan: &Plan) -> io::Result<Condition> {
        let superblock = read(&self.file, 0, SUPERBLOCK_BYTES as u64)?;
        let Some(seal) = Seal::of(&self.file)?
            .filter(|seal| seal.superblock_crc32 == crc32fast::hash(&superblock))
        else {
            return Ok(Condition::Edited);
        };
        let (header, file_bytes) = (seal.header(&self.file), self.file.metadata()?.len());
        let layout = layout_in(&header).filter(|layout| layout.suits(plan, file_bytes));
        Ok(
            match (
                layout.map(Box::new),
                crc32fast::hash(&header) == seal.header_crc32,
            ) {
                (Some(layout), true) => Condition::Intact(layout),
                (Some(layout), false) => Condition::Altered(layout),
                // Another release may lay its files out differently; copying makes them this one's.
                (None, true) => Condition::Edited,
                (None, false) => Condition::Damaged,
            },
        )
    }

    /// Whether `values` lie at `address`.
    pub fn holds<T: bytemuck::Pod>(&self, address: u64, values: &[T]) -> bool {
        let bytes: &[u8] = bytemuck::cast_slice(values);
        read(&self.file, address, bytes.len() as u64).is_ok_and(|found| found == bytes)
    }

    /// Fills `values` with what lies at `address`.
    pub fn read_into<T: bytemuck::Pod>(&self, address: u64, values: &mut [T]) -> io::Result<()> {
        let mut file = &self.file;
        file.seek(SeekFrom::Start(address))?;
        file.read_exact(bytemuck::cast_slice_mut(values))
    }

    /// Lengthens the file to hold `layout`, and sets its space aside where the system can.
    pub fn reserve(&self, layout: &Layout) -> io::Result<()> {
        if self.file.metadata()?.len() < layout.end() {
            system::allow_holes(&self.file);
            self.change(|file| file.set_len(layout.end()))?;
        }
        layout
            .used()
            .into_iter()
            .try_for_each(|place| system::reserve(&self.file, place))
    }

    /// Hands back the space that the layout in force does not use. Failure costs only space.
    pub fn release(&self, layout: &Layout) {
        let _ = self.file.set_len(layout.end());
        for pair in layout
            .used()
            .windows(2)
            .filter(|pair| pair[0].end < pair[1].start)
        {
            system::release(&self.file, pair[0].end..pair[1].start);
        }
    }
}
