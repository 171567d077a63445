//! Philox4x64-10, the counter-based generator of Salmon, Moraes, Dror and Shaw (SC11).
//!
//! It is kept here so that no update of a dependency can change what a seed means.

use std::f64::consts::TAU;

const MULTIPLIERS: [u64; 2] = [0xD2E7_470E_E14C_6C93, 0xCA5A_8263_9512_1157];
const KEY_STEPS: [u64; 2] = [0x9E37_79B9_7F4A_7C15, 0xBB67_AE85_84CA_A73B];

/// The random words of one mode.
fn words(mut key: [u64; 2], [x, y, z]: [i64; 3]) -> [u64; 4] {
    let mut state = [x as u64, y as u64, z as u64, 0];
    for _ in 0..10 {
        let first = u128::from(MULTIPLIERS[0]) * u128::from(state[0]);
        let second = u128::from(MULTIPLIERS[1]) * u128::from(state[2]);
        state = [
            (second >> 64) as u64 ^ state[1] ^ key[0],
            second as u64,
            (first >> 64) as u64 ^ state[3] ^ key[1],
            first as u64,
        ];
        key = [0, 1].map(|index| key[index].wrapping_add(KEY_STEPS[index]));
    }
    state
}

/// Two independent normal deviates of unit variance, by the Box–Muller method. Each field has a
/// stream of its own.
pub fn normal_pair(seed: u64, field: usize, mode: [i64; 3]) -> [f64; 2] {
    let [first, second, ..] = uniforms(seed, field as u64, mode);
    let radius = (-2.0 * first.ln()).sqrt();
    let (sine, cosine) = (TAU * second).sin_cos();
    [radius * cosine, radius * sine]
}

/// In (0, 1], so that their logarithms are finite.
pub fn uniforms(seed: u64, stream: u64, counter: [i64; 3]) -> [f64; 4] {
    words([seed, stream], counter).map(|word| ((word >> 11) + 1) as f64 / (1u64 << 53) as f64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stream_is_that_of_numpy() {
        assert_eq!(
            words([0, 0], [0, 0, 0]),
            [
                0x16554d9eca36314c,
                0xdb20fe9d672d0fdc,
                0xd7e772cee186176b,
                0x7e68b68aec7ba23b
            ]
        );
        assert_eq!(
            words([12345, 0], [1, -2, 3]),
            [
                0x90a2508578cd4373,
                0x1ef4e170afc73923,
                0x1961a2a83f8aa374,
                0xcaa5c16575963140
            ]
        );
    }
}
