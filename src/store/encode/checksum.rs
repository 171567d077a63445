//! The checksum of HDF5 metadata.

/// Bob Jenkins's lookup3 hash, with a seed of 0, of bytes that are not empty.
pub fn lookup3(bytes: &[u8]) -> u32 {
    let mut state = [0xdead_beef_u32.wrapping_add(bytes.len() as u32); 3];
    let mut blocks = bytes.chunks(12).peekable();
    while let Some(block) = blocks.next() {
        for (index, &byte) in block.iter().enumerate() {
            let word = &mut state[index / 4];
            *word = word.wrapping_add(u32::from(byte) << (8 * (index % 4)));
        }
        if blocks.peek().is_some() {
            mix(&mut state);
        }
    }
    for (round, rotation) in [14, 11, 25, 16, 4, 14, 24].into_iter().enumerate() {
        let (source, target) = (state[(round + 1) % 3], &mut state[(round + 2) % 3]);
        *target = (*target ^ source).wrapping_sub(source.rotate_left(rotation));
    }
    state[2]
}

fn mix(state: &mut [u32; 3]) {
    for (round, rotation) in [4, 6, 8, 16, 19, 4].into_iter().enumerate() {
        let [target, next, source] = [0, 1, 2].map(|offset| (round + offset) % 3);
        state[target] =
            state[target].wrapping_sub(state[source]) ^ state[source].rotate_left(rotation);
        state[source] = state[source].wrapping_add(state[next]);
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_published_test_vector_matches() {
        assert_eq!(
            super::lookup3(b"Four score and seven years ago"),
            0x1777_0551
        );
    }
}
