//! Raw access to a run file, and the switch from one header to the next.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;

use super::encode::{self, Group, SUPERBLOCK_BYTES};
use super::layout::Layout;

/// Every bit set is NaN as a real and −1 as an integer.
const UNWRITTEN: u8 = 0xff;
const FILL_BYTES: u64 = 1 << 20;
/// Keeps a damaged seal from asking for the whole file.
const LARGEST_HEADER_BYTES: u64 = 1 << 30;

pub struct Disk {
    file: File,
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

/// What has become of a file's structure since it was written.
pub enum Condition {
    Intact(Box<Layout>),
    /// The superblock has changed, as it does when a program adds to a file or repacks it.
    Edited,
    /// The header has changed on its own.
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

impl Disk {
    pub fn new(file: File) -> Self {
        survive_the_file_size_limit();
        Self { file }
    }

    pub fn write<T: bytemuck::Pod>(&self, address: u64, values: &[T]) -> io::Result<()> {
        let (mut file, bytes) = (&self.file, bytemuck::cast_slice(values));
        file.seek(SeekFrom::Start(address))?;
        #[cfg(test)]
        super::faults::before_write(file, address, bytes)?;
        file.write_all(bytes)
    }

    fn read(&self, address: u64, bytes: u64) -> io::Result<Vec<u8>> {
        let (mut file, mut content) = (&self.file, Vec::new());
        file.seek(SeekFrom::Start(address))?;
        file.take(bytes).read_to_end(&mut content)?;
        Ok(content)
    }

    pub fn mark_unwritten(&self, place: Range<u64>) -> io::Result<()> {
        let fill = vec![UNWRITTEN; FILL_BYTES.min(place.end - place.start) as usize];
        (place.clone().step_by(FILL_BYTES as usize)).try_for_each(|start| {
            self.write(start, &fill[..FILL_BYTES.min(place.end - start) as usize])
        })
    }

    pub fn sync(&self) -> io::Result<()> {
        self.file.sync_data()
    }

    /// Switches the file to `root`, with no moment at which it has half a header. The first of
    /// the layout's places for a header must not be the one in force.
    pub fn publish(&self, layout: &Layout, root: &Group) -> io::Result<()> {
        let (header, superblock) = header(layout, root);
        let place = &layout.headers[0];
        if header.len() as u64 > place.end - place.start {
            return Err(io::Error::other("the header outgrew its place"));
        }
        self.write(place.start, &header)?;
        self.sync()?;
        let seal = Seal {
            header_address: place.start,
            header_bytes: header.len() as u64,
            superblock_crc32: crc32fast::hash(&superblock),
            header_crc32: crc32fast::hash(&header),
        };
        // One write within one sector: neither a kill nor a power cut splits it.
        self.write(
            0,
            &[superblock.as_slice(), bytemuck::bytes_of(&seal)].concat(),
        )?;
        self.sync()
    }

    pub fn condition(&self) -> io::Result<Condition> {
        let superblock = self.read(0, SUPERBLOCK_BYTES as u64)?;
        let seal = self.read(SUPERBLOCK_BYTES as u64, size_of::<Seal>() as u64)?;
        let seal = bytemuck::try_pod_read_unaligned::<Seal>(&seal).ok();
        let Some(seal) = seal.filter(|seal| seal.superblock_crc32 == crc32fast::hash(&superblock))
        else {
            return Ok(Condition::Edited);
        };
        let header = self.read(
            seal.header_address,
            seal.header_bytes.min(LARGEST_HEADER_BYTES),
        );
        let Some(header) = header
            .ok()
            .filter(|header| crc32fast::hash(header) == seal.header_crc32)
        else {
            return Ok(Condition::Damaged);
        };
        // Another release may lay its files out differently; copying makes them this one's.
        let json = header
            .split(|&byte| byte == b'\n')
            .next()
            .unwrap_or_default();
        let layout = serde_json::from_slice(json).ok().filter(Layout::is_current);
        Ok(layout.map_or(Condition::Edited, |layout| {
            Condition::Intact(Box::new(layout))
        }))
    }

    /// Lengthens the file to hold `layout`, and sets its space aside where the system can.
    pub fn reserve(&self, layout: &Layout) -> io::Result<()> {
        if self.file.metadata()?.len() < layout.end() {
            self.file.set_len(layout.end())?;
        }
        layout
            .used()
            .into_iter()
            .try_for_each(|place| space::reserve(&self.file, place))
    }

    /// Hands back the space that the layout in force does not use. Failure costs only space.
    pub fn release(&self, layout: &Layout) {
        let _ = self.file.set_len(layout.end());
        for pair in layout
            .used()
            .windows(2)
            .filter(|pair| pair[0].end < pair[1].start)
        {
            space::release(&self.file, pair[0].end..pair[1].start);
        }
    }
}

/// Makes a write beyond `ulimit -f` an error to report, where it would end the process.
fn survive_the_file_size_limit() {
    #[cfg(unix)]
    {
        static ONCE: std::sync::Once = std::sync::Once::new();
        ONCE.call_once(|| {
            let _ = signal_hook::flag::register(
                signal_hook::consts::SIGXFSZ,
                std::sync::Arc::<std::sync::atomic::AtomicBool>::default(),
            );
        });
    }
}

#[cfg(target_os = "linux")]
mod space {
    use rustix::fs::{FallocateFlags, fallocate};
    use rustix::io::Errno;

    use super::{File, Range, io};

    pub fn reserve(file: &File, place: Range<u64>) -> io::Result<()> {
        match fallocate(
            file,
            FallocateFlags::empty(),
            place.start,
            place.end - place.start,
        ) {
            Err(error @ (Errno::NOSPC | Errno::DQUOT)) => Err(error.into()),
            // Some file systems cannot reserve; a full disk then shows at a later write.
            _ => Ok(()),
        }
    }

    pub fn release(file: &File, place: Range<u64>) {
        let hole = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
        let _ = fallocate(file, hole, place.start, place.end - place.start);
    }
}

/// Elsewhere, space is taken as it is written and only the end of a file is handed back.
#[cfg(not(target_os = "linux"))]
mod space {
    use super::{File, Range, io};

    pub fn reserve(_: &File, _: Range<u64>) -> io::Result<()> {
        Ok(())
    }

    pub fn release(_: &File, _: Range<u64>) {}
}
