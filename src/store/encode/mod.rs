//! Turns a tree of groups and datasets into HDF5 metadata that points at values stored elsewhere.
//!
//! It uses the structures that HDF5 1.8 introduced, under the names that the HDF5 File Format
//! Specification gives them. Every later library reads them, and opens them after a kill.

mod checksum;
mod chunk_index;
mod heap;
mod messages;

use std::collections::HashMap;

use checksum::lookup3;
use heap::GlobalHeap;
pub use heap::heap_objects;
use messages::{Datatype, Message};

const _: () = assert!(
    cfg!(target_endian = "little"),
    "values are stored as they lie in memory"
);

const UNDEFINED_ADDRESS: u64 = u64::MAX;
pub const SIGNATURE: &[u8; 8] = b"\x89HDF\r\n\x1a\n";
pub const SUPERBLOCK_BYTES: usize = 48;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Element {
    Real,
    Single,
    Integer,
    Byte,
}

pub enum Value {
    Text(String),
    Integer(i64),
    Real(f64),
}

#[derive(Default)]
pub struct Group {
    pub name: String,
    pub attributes: Vec<(&'static str, Value)>,
    pub groups: Vec<Group>,
    pub datasets: Vec<Dataset>,
}

pub struct Dataset {
    pub name: String,
    pub long_name: String,
    pub element: Element,
    pub shape: Vec<u64>,
    /// For each axis, the dataset of the same group that holds its coordinates; or empty.
    pub axes: Vec<&'static str>,
    pub storage: Storage,
}

pub enum Storage {
    Contiguous {
        address: u64,
    },
    /// Chunks in row-major order. Only the first axis can grow.
    Chunked {
        shape: Vec<u64>,
        chunks: Vec<Chunk>,
    },
}

pub struct Chunk {
    pub corner: Vec<u64>,
    pub address: u64,
}

/// Metadata made to lie at one address.
pub struct Encoded {
    pub bytes: Vec<u8>,
    pub root_address: u64,
}

pub fn encode(root: &Group, address: u64) -> Encoded {
    let mut encoder = Encoder {
        start: address,
        ..Encoder::default()
    };
    // Datasets and their coordinates refer to each other, and all of them to the heap at the end.
    // No size depends on an address, so a first pass finds the addresses for the second.
    encoder.group(root, "");
    encoder.heap = GlobalHeap::at(encoder.position());
    encoder.bytes.clear();
    let root_address = encoder.group(root, "");
    encoder.bytes.extend(encoder.heap.finish());
    Encoded {
        bytes: encoder.bytes,
        root_address,
    }
}

/// The version 2 superblock, which begins the file.
pub fn superblock(root_address: u64, end_of_file: u64) -> Vec<u8> {
    let (version, offset_bytes, length_bytes, flags) = (2, 8, 8, 0);
    let (base_address, extension_address) = (0, UNDEFINED_ADDRESS);
    with_checksum(
        [
            SIGNATURE.as_slice(),
            &[version, offset_bytes, length_bytes, flags],
            &words(&[base_address, extension_address, end_of_file, root_address]),
        ]
        .concat(),
    )
}

fn words(values: &[u64]) -> Vec<u8> {
    bytemuck::cast_slice(values).to_vec()
}

fn with_checksum(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.extend(lookup3(&bytes).to_le_bytes());
    bytes
}

#[derive(Default)]
struct Encoder {
    start: u64,
    bytes: Vec<u8>,
    heap: GlobalHeap,
    dataset_addresses: HashMap<(String, String), u64>,
}

impl Encoder {
    fn position(&self) -> u64 {
        self.start + self.bytes.len() as u64
    }

    fn address_of(&self, path: &str, dataset: &str) -> u64 {
        let known = self
            .dataset_addresses
            .get(&(path.to_owned(), dataset.to_owned()));
        known.copied().unwrap_or(UNDEFINED_ADDRESS)
    }

    /// Appends a version 2 object header and returns its address.
    fn object_header(&mut self, messages: Vec<Message>) -> u64 {
        let body: Vec<u8> = messages.into_iter().flat_map(Message::framed).collect();
        let (version, four_byte_length) = (2, 2);
        let length = (body.len() as u32).to_le_bytes();
        let header = [
            b"OHDR".as_slice(),
            &[version, four_byte_length],
            &length,
            &body,
        ];
        let address = self.position();
        self.bytes.extend(with_checksum(header.concat()));
        address
    }

    fn group(&mut self, group: &Group, parent: &str) -> u64 {
        let path = format!("{parent}/{}", group.name);
        let mut header = vec![
            Message::link_info(),
            Message::group_info(),
            Message::attribute_info(),
        ];
        for child in &group.groups {
            header.push(Message::link(&child.name, self.group(child, &path)));
        }
        for dataset in &group.datasets {
            let address = self.dataset(dataset, group, &path);
            self.dataset_addresses
                .insert((path.clone(), dataset.name.clone()), address);
            header.push(Message::link(&dataset.name, address));
        }
        for (name, value) in &group.attributes {
            header.push(match value {
                Value::Text(text) => self.text_attribute(name, text),
                Value::Real(real) => {
                    Message::attribute(name, Element::Real.into(), &[], &real.to_le_bytes())
                }
                Value::Integer(integer) => {
                    Message::attribute(name, Element::Integer.into(), &[], &integer.to_le_bytes())
                }
            });
        }
        self.object_header(header)
    }

    fn text_attribute(&mut self, name: &str, text: &str) -> Message {
        let handle = self.heap.insert(text.len(), text.as_bytes());
        Message::attribute(name, Datatype::text(), &[], &handle)
    }

    fn dataset(&mut self, dataset: &Dataset, group: &Group, path: &str) -> u64 {
        let element_bytes = dataset.element.bytes();
        let layout = match &dataset.storage {
            Storage::Contiguous { address } => Message::contiguous(
                *address,
                dataset.shape.iter().product::<u64>() * element_bytes,
            ),
            Storage::Chunked { shape, chunks } => {
                let shape = [shape.as_slice(), &[element_bytes]].concat();
                let (index, root) = chunk_index::encode(&shape, chunks, self.position());
                self.bytes.extend(index);
                Message::chunked(root, &shape)
            }
        };
        let grows = matches!(dataset.storage, Storage::Chunked { .. });
        let mut header = vec![
            Message::dataspace(&dataset.shape, grows),
            Message::datatype(dataset.element.into()),
            Message::default_fill_value(grows),
            layout,
            Message::attribute_info(),
            self.text_attribute("long_name", &dataset.long_name),
        ];
        if dataset.axes == [dataset.name.as_str()] {
            header.extend(self.scale_attributes(&dataset.name, group, path));
        } else if !dataset.axes.is_empty() {
            header.push(self.dimension_list(&dataset.axes, path));
        }
        self.object_header(header)
    }

    /// What makes a dataset a *dimension scale*, from which xarray names an axis.
    fn scale_attributes(&self, scale: &str, group: &Group, path: &str) -> Vec<Message> {
        let label = |name, text: &str| {
            let terminated = [text.as_bytes(), &[0]].concat();
            Message::attribute(name, Datatype::c_string(terminated.len()), &[], &terminated)
        };
        let users: Vec<Vec<u8>> = (group.datasets.iter())
            .filter(|user| user.name != scale)
            .filter_map(|user| {
                let axis = user.axes.iter().position(|&axis| axis == scale)? as u32;
                let reference = self.address_of(path, &user.name).to_le_bytes();
                Some([reference.as_slice(), &axis.to_le_bytes()].concat())
            })
            .collect();
        let mut attributes = vec![label("CLASS", "DIMENSION_SCALE"), label("NAME", scale)];
        if !users.is_empty() {
            let (datatype, shape) = (Datatype::scale_user(), [users.len() as u64]);
            attributes.push(Message::attribute(
                "REFERENCE_LIST",
                datatype,
                &shape,
                &users.concat(),
            ));
        }
        attributes
    }

    fn dimension_list(&mut self, axes: &[&'static str], path: &str) -> Message {
        let mut handles = Vec::new();
        for axis in axes {
            let reference = self.address_of(path, axis).to_le_bytes();
            handles.extend(self.heap.insert(1, &reference));
        }
        let shape = [axes.len() as u64];
        Message::attribute("DIMENSION_LIST", Datatype::references(), &shape, &handles)
    }
}

impl Element {
    pub fn bytes(self) -> u64 {
        match self {
            Self::Real | Self::Integer => 8,
            Self::Single => 4,
            Self::Byte => 1,
        }
    }
}
