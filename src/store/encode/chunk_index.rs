//! The version 1 B-tree that finds a dataset's chunks.

use super::{Chunk, UNDEFINED_ADDRESS, words};

/// Twice the library's default K. Every node has room for this many, used or not.
const CHILDREN: usize = 64;
const NODE_HEADER_BYTES: usize = 24;

/// The tree, made to lie at `start`, and the address of its root. `shape` is that of a chunk,
/// with the bytes of an element as one more axis.
pub fn encode(shape: &[u64], chunks: &[Chunk], start: u64) -> (Vec<u8>, u64) {
    let Some(last) = chunks.last() else {
        return (Vec::new(), UNDEFINED_ADDRESS);
    };
    let corner = |chunk: &Chunk| [chunk.corner.as_slice(), &[0]].concat();
    // The first word is the chunk's size, below a filter mask of 0.
    let key = |bytes: u64, corner: &[u64]| words(&[&[bytes], corner].concat());
    let beyond: Vec<u64> = corner(last)
        .iter()
        .zip(shape)
        .map(|(at, size)| at + size)
        .collect();
    let final_key = key(0, &beyond);
    let node_bytes = NODE_HEADER_BYTES + CHILDREN * 8 + (CHILDREN + 1) * final_key.len();

    let mut entries: Vec<(Vec<u8>, u64)> = (chunks.iter())
        .map(|chunk| (key(shape.iter().product(), &corner(chunk)), chunk.address))
        .collect();
    let (mut tree, mut level) = (Vec::new(), 0);
    loop {
        let mut parents = Vec::new();
        for (index, children) in entries.chunks(CHILDREN).enumerate() {
            let (offset, next) = (tree.len(), entries.get((index + 1) * CHILDREN));
            let address = start + offset as u64;
            let left = if index == 0 {
                UNDEFINED_ADDRESS
            } else {
                address - node_bytes as u64
            };
            let right = next.map_or(UNDEFINED_ADDRESS, |_| address + node_bytes as u64);
            let of_chunks = 1;
            tree.extend(b"TREE");
            tree.extend([of_chunks, level, children.len() as u8, 0]);
            tree.extend(words(&[left, right]));
            for (key, child) in children {
                tree.extend(key);
                tree.extend(child.to_le_bytes());
            }
            tree.extend(next.map_or(&final_key, |(key, _)| key));
            tree.resize(offset + node_bytes, 0);
            parents.push((children[0].0.clone(), address));
        }
        if let [(_, root)] = parents[..] {
            return (tree, root);
        }
        (entries, level) = (parents, level + 1);
    }
}
