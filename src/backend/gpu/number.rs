//! The host's side of the shaders' `Real`, and exact arithmetic with powers of two.

use crate::backend::Precision;
use crate::model::solve::ROUNDING_FLOOR;

/// The exponent of zero: far below any other, and far from overflowing an i32.
pub const NO_EXPONENT: i32 = -100_000;

/// `value` · 2^`exponent`, for any exponent.
pub fn times_two_to(mut value: f64, exponent: i32) -> f64 {
    let mut left = exponent.clamp(-3000, 3000);
    while left != 0 {
        let part = left.clamp(-1000, 1000);
        value *= f64::from_bits(((1023 + part) as u64) << 52);
        left -= part;
    }
    value
}

/// The m and e with `value` = m · 2^e and 1/2 ≤ |m| < 1. What has none counts as zero.
pub fn split(value: f64) -> (f64, i32) {
    if value == 0.0 || !value.is_finite() {
        return (0.0, NO_EXPONENT);
    }
    let lift = if value.is_normal() { 0 } else { 64 };
    let biased = (times_two_to(value, lift).to_bits() >> 52) as i32 & 0x7ff;
    let exponent = biased - 1022 - lift;
    (times_two_to(value, -exponent), exponent)
}

/// 2^`exponent` times all the `factors`, with no overflow or underflow on the way.
pub fn product(factors: &[f64], exponent: i32) -> f64 {
    if factors.iter().any(|factor| !factor.is_finite()) {
        return factors.iter().product();
    }
    let parts = factors.iter().copied().map(split);
    let (mantissa, exponent) = parts.fold((1.0, exponent), |(m, e), part| (m * part.0, e + part.1));
    times_two_to(mantissa, exponent)
}

/// The nearest pair, in the one form that the shaders give it.
fn pair(value: f64) -> [f32; 2] {
    let cut = |value: f64| [value as f32, (value - f64::from(value as f32)) as f32];
    let [high, low] = cut(value);
    cut(f64::from(high) + f64::from(low))
}

impl Precision {
    /// The size of one value on the device.
    pub(super) fn bytes(self) -> usize {
        match self {
            Self::F64 | Self::F32x2 => 8,
            Self::F32 => 4,
        }
    }

    /// The default tolerance: a few roundings.
    pub fn rounding_floor(self) -> f64 {
        match self {
            Self::F64 => ROUNDING_FLOOR,
            Self::F32x2 => 4.0 * f64::from(f32::EPSILON).powi(2),
            Self::F32 => 4.0 * f64::from(f32::EPSILON),
        }
    }

    /// The bits of a mantissa.
    pub(super) fn digits(self) -> u32 {
        match self {
            Self::F64 => f64::MANTISSA_DIGITS,
            Self::F32x2 => 2 * f32::MANTISSA_DIGITS,
            Self::F32 => f32::MANTISSA_DIGITS,
        }
    }

    /// Values below 2^this of their field's unit are stored as zero.
    pub(super) fn least_exponent(self) -> i32 {
        match self {
            Self::F64 => -900,
            Self::F32x2 => -70,
            Self::F32 => -100,
        }
    }

    /// `value` as a `Real`, padded with zeros.
    pub(super) fn encode(self, value: f64) -> [u8; 8] {
        match self {
            Self::F64 => value.to_ne_bytes(),
            Self::F32x2 => bytemuck::cast(pair(value)),
            Self::F32 => bytemuck::cast([value as f32, 0.0]),
        }
    }

    pub(super) fn encode_all(self, values: impl ExactSizeIterator<Item = f64>) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(values.len() * self.bytes());
        for value in values {
            bytes.extend_from_slice(&self.encode(value)[..self.bytes()]);
        }
        bytes
    }

    /// The `Real` at the start of `padded`.
    pub(super) fn decode(self, padded: [u8; 8]) -> f64 {
        self.decode_all(&padded).next().expect("a real fits")
    }

    pub(super) fn decode_all(self, bytes: &[u8]) -> impl Iterator<Item = f64> {
        let single = |bytes: &[u8]| f64::from(bytemuck::pod_read_unaligned::<f32>(bytes));
        bytes
            .chunks_exact(self.bytes())
            .map(move |real| match self {
                Self::F64 => bytemuck::pod_read_unaligned(real),
                Self::F32x2 => single(&real[..4]) + single(&real[4..]),
                Self::F32 => single(real),
            })
    }

    /// `value` in WGSL.
    pub(super) fn literal(self, value: f64) -> String {
        let [high, low] = pair(value);
        match self {
            Self::F64 => format!("{value:e}lf"),
            Self::F32x2 => format!("Real({high:e}f, {low:e}f)"),
            Self::F32 => format!("{high:e}f"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn powers_of_two_are_exact_over_the_whole_range() {
        assert_eq!(split(-6.0), (-0.75, 3));
        assert_eq!(split(f64::from_bits(1)), (0.5, -1073));
        assert_eq!(times_two_to(f64::from_bits(1), 2074), 2f64.powi(1000));
        assert_eq!(product(&[2f64.powi(900), 3.0 * 2f64.powi(900)], -1800), 3.0);
        assert_eq!(product(&[0.0, 1e300], 5000), 0.0);
    }

    #[test]
    fn a_pair_that_rounds_to_a_tie_survives_being_read_and_written() {
        let value = 1.0 + 2f64.powi(-23) + 2f64.powi(-24) - 2f64.powi(-52);
        let stored = Precision::F32x2.encode(value);
        let read = Precision::F32x2.decode_all(&stored).next().unwrap();
        assert_eq!(Precision::F32x2.encode(read), stored);
    }
}
