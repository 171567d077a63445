//! The global heap collection, which holds every value of variable length.

use super::words;

const SIGNATURE: &[u8] = b"GCOL\x01\0\0\0";
const SMALLEST_COLLECTION: usize = 4096;
/// The length of the collection's header, and of each object's.
const HEADER_BYTES: usize = 16;

#[derive(Default)]
pub struct GlobalHeap {
    address: u64,
    count: u32,
    objects: Vec<u8>,
}

impl GlobalHeap {
    pub fn at(address: u64) -> Self {
        Self {
            address,
            ..Self::default()
        }
    }

    /// Stores a sequence of `length` elements, and returns what stands for it in an attribute.
    pub fn insert(&mut self, length: usize, bytes: &[u8]) -> Vec<u8> {
        self.count += 1;
        self.objects
            .extend(words(&[self.count.into(), bytes.len() as u64]));
        self.objects.extend(bytes);
        self.objects
            .resize(self.objects.len().next_multiple_of(8), 0);
        let length = (length as u32).to_le_bytes();
        [
            length.as_slice(),
            &self.address.to_le_bytes(),
            &self.count.to_le_bytes(),
        ]
        .concat()
    }

    pub fn finish(self) -> Vec<u8> {
        let used = HEADER_BYTES + self.objects.len();
        let size = SMALLEST_COLLECTION.max(used + HEADER_BYTES);
        let free_space = words(&[0, (size - used) as u64]);
        let mut bytes = [
            SIGNATURE,
            &words(&[size as u64]),
            &self.objects,
            &free_space,
        ]
        .concat();
        bytes.resize(size, 0);
        bytes
    }
}

/// The objects of the first collection in `header`, as far as they can be followed.
pub fn heap_objects(header: &[u8]) -> impl Iterator<Item = &[u8]> {
    let start = (header.windows(SIGNATURE.len())).position(|bytes| bytes == SIGNATURE);
    let mut rest = start.and_then(|start| header.get(start + HEADER_BYTES..));
    std::iter::from_fn(move || {
        let (head, after) = rest?.split_at_checked(HEADER_BYTES)?;
        let length = usize::try_from(bytemuck::pod_read_unaligned::<u64>(&head[8..])).ok()?;
        let object = after.get(..length)?;
        rest = after.get(length.next_multiple_of(8)..);
        Some(object)
    })
}
