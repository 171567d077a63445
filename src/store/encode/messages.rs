//! The messages that make up an object header. Each body begins with its version.

use super::{Element, UNDEFINED_ADDRESS, words};

pub struct Message {
    kind: u8,
    body: Vec<u8>,
}

impl Message {
    fn new(kind: u8, parts: &[&[u8]]) -> Self {
        Self {
            kind,
            body: parts.concat(),
        }
    }

    pub fn framed(self) -> Vec<u8> {
        let (length, flags) = ((self.body.len() as u16).to_le_bytes(), 0);
        [[self.kind].as_slice(), &length, &[flags], &self.body].concat()
    }

    /// No axes make a scalar.
    pub fn dataspace(shape: &[u64], first_axis_grows: bool) -> Self {
        let (rank, has_limits, is_array) = (shape.len() as u8, first_axis_grows, !shape.is_empty());
        let limits = if has_limits {
            [&[u64::MAX], &shape[1..]].concat()
        } else {
            Vec::new()
        };
        Self::new(
            0x01,
            &[
                &[2, rank, has_limits.into(), is_array.into()],
                &words(shape),
                &words(&limits),
            ],
        )
    }

    /// Says that the links are in the header, with no heap or index of their own.
    pub fn link_info() -> Self {
        Self::new(0x02, &[&[0, 0], &words(&[UNDEFINED_ADDRESS; 2])])
    }

    pub fn datatype(datatype: Datatype) -> Self {
        Self::new(0x03, &[&datatype.0])
    }

    /// The library's defaults for when space is allocated and filled.
    pub fn default_fill_value(chunked: bool) -> Self {
        Self::new(0x05, &[&[3, if chunked { 0x0b } else { 0x0a }]])
    }

    pub fn link(name: &str, address: u64) -> Self {
        let (has_character_set, utf8) = (0x10, 1);
        let flags: &[u8] = if name.is_ascii() {
            &[0]
        } else {
            &[has_character_set, utf8]
        };
        let length = u8::try_from(name.len()).expect("a field's name is short");
        Self::new(
            0x06,
            &[&[1], flags, &[length], name.as_bytes(), &words(&[address])],
        )
    }

    pub fn contiguous(address: u64, bytes: u64) -> Self {
        Self::new(0x08, &[&[3, 1], &words(&[address, bytes])])
    }

    /// The last axis of `shape` is the bytes of an element.
    pub fn chunked(index_address: u64, shape: &[u64]) -> Self {
        let sizes: Vec<u8> = shape
            .iter()
            .flat_map(|&size| (size as u32).to_le_bytes())
            .collect();
        Self::new(
            0x08,
            &[&[3, 2, shape.len() as u8], &words(&[index_address]), &sizes],
        )
    }

    pub fn group_info() -> Self {
        Self::new(0x0a, &[&[0, 0]])
    }

    pub fn attribute(name: &str, datatype: Datatype, shape: &[u64], value: &[u8]) -> Self {
        let name = [name.as_bytes(), &[0]].concat();
        let (datatype, dataspace) = (datatype.0, Self::dataspace(shape, false).body);
        let lengths = [&name, &datatype, &dataspace].map(|part| (part.len() as u16).to_le_bytes());
        let ascii = 0;
        Self::new(
            0x0c,
            &[
                &[3, 0],
                lengths.as_flattened(),
                &[ascii],
                &name,
                &datatype,
                &dataspace,
                value,
            ],
        )
    }

    /// Says that the attributes are in the header, with no heap or index of their own.
    pub fn attribute_info() -> Self {
        Self::new(0x15, &[&[0, 0], &words(&[UNDEFINED_ADDRESS; 2])])
    }
}

pub struct Datatype(Vec<u8>);

impl Datatype {
    fn new(version: u8, class: u8, flags: [u8; 3], bytes: u32, properties: &[&[u8]]) -> Self {
        let head = [
            [version << 4 | class].as_slice(),
            &flags,
            &bytes.to_le_bytes(),
        ]
        .concat();
        Self([head, properties.concat()].concat())
    }

    fn integer(bytes: u8, signed: bool) -> Self {
        let offset_and_precision = [0, 0, 8 * bytes, 0];
        Self::new(
            1,
            0,
            [u8::from(signed) << 3, 0, 0],
            bytes.into(),
            &[&offset_and_precision],
        )
    }

    /// An IEEE number of so many bytes, with so many bits in its exponent.
    fn real(bytes: u8, exponent_bits: u8) -> Self {
        let (implied_leading_one, sign_bit) = (0x20, 8 * bytes - 1);
        let mantissa_bits = sign_bit - exponent_bits;
        let offset_and_precision = [0, 0, 8 * bytes, 0];
        let (exponent, mantissa) = ([mantissa_bits, exponent_bits], [0, mantissa_bits]);
        let bias = ((1_u32 << (exponent_bits - 1)) - 1).to_le_bytes();
        Self::new(
            1,
            1,
            [implied_leading_one, sign_bit, 0],
            bytes.into(),
            &[&offset_and_precision, &exponent, &mantissa, &bias],
        )
    }

    pub fn c_string(bytes: usize) -> Self {
        Self::new(1, 3, [0; 3], bytes as u32, &[])
    }

    fn reference() -> Self {
        Self::new(1, 7, [0; 3], 8, &[])
    }

    /// UTF-8 of any length, which h5py reads as `str`.
    pub fn text() -> Self {
        let (string, utf8) = (1, 1);
        Self::new(1, 9, [string, utf8, 0], 16, &[&Self::from(Element::Byte).0])
    }

    /// Any number of references to objects.
    pub fn references() -> Self {
        Self::new(1, 9, [0; 3], 16, &[&Self::reference().0])
    }

    /// A dataset that uses a dimension scale, and the axis that does.
    pub fn scale_user() -> Self {
        let dataset = [b"dataset\0".as_slice(), &[0], &Self::reference().0].concat();
        let dimension = [b"dimension\0".as_slice(), &[8], &Self::integer(4, true).0].concat();
        Self::new(3, 6, [2, 0, 0], 12, &[&dataset, &dimension])
    }
}

impl From<Element> for Datatype {
    fn from(element: Element) -> Self {
        match element {
            Element::Real => Self::real(8, 11),
            Element::Single => Self::real(4, 8),
            Element::Integer => Self::integer(8, true),
            Element::Byte => Self::integer(1, false),
        }
    }
}
