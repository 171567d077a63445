//! Summation whose error does not grow with the number of terms.

use serde::{Deserialize, Serialize};

/// Neumaier's compensated sum.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Sum {
    rounded: f64,
    lost: f64,
}

impl From<f64> for Sum {
    fn from(rounded: f64) -> Self {
        Self::from_parts([rounded, 0.0])
    }
}

impl Sum {
    /// The rounded sum, and what rounding has lost.
    pub fn parts(self) -> [f64; 2] {
        [self.rounded, self.lost]
    }

    pub fn from_parts([rounded, lost]: [f64; 2]) -> Self {
        Self { rounded, lost }
    }

    pub fn add(&mut self, term: f64) {
        let (large, small) = if self.rounded.abs() >= term.abs() {
            (self.rounded, term)
        } else {
            (term, self.rounded)
        };
        self.rounded = large + small;
        self.lost += (large - self.rounded) + small;
    }

    pub fn value(self) -> f64 {
        self.rounded + self.lost
    }

    pub fn of(terms: impl IntoIterator<Item = f64>) -> f64 {
        let mut sum = Self::default();
        terms.into_iter().for_each(|term| sum.add(term));
        sum.value()
    }
}

/// A sum in which the order of the terms, and so the number of ranks, cannot change a bit.
///
/// Terms are cut into digits at fixed powers of two. It keeps the sums of the three leading digits, and
/// those of lower ones are dropped whole, whenever they came.
#[repr(C)]
#[derive(Debug, Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
pub struct OrderlessSum {
    /// The leading one first.
    digits: [i128; 3],
    /// The place of that one, counted from the last bit of the least f64.
    place: u64,
    terms: u64,
}

impl OrderlessSum {
    const DIGIT_BITS: u64 = 48;

    /// A term that is not finite is left out.
    pub fn add(&mut self, term: f64) {
        if !term.is_finite() {
            return;
        }
        let biased_exponent = term.abs().to_bits() >> 52;
        let fraction = term.to_bits() & ((1 << 52) - 1);
        let mantissa = fraction | (u64::from(biased_exponent > 0) << 52);
        let last_bit = biased_exponent.max(1) - 1;
        let shifted = u128::from(mantissa) << (last_bit % Self::DIGIT_BITS);
        let digit = |index: u64| {
            let digit = (shifted >> (index * Self::DIGIT_BITS)) % (1 << Self::DIGIT_BITS);
            if term < 0.0 {
                -(digit as i128)
            } else {
                digit as i128
            }
        };
        let (digits, place) = match digit(2) {
            0 if last_bit >= Self::DIGIT_BITS => ([digit(1), digit(0), 0], 1),
            _ => ([digit(2), digit(1), digit(0)], 2),
        };
        self.merge(Self {
            digits,
            place: last_bit / Self::DIGIT_BITS + place,
            terms: 1,
        });
    }

    /// As adding each in turn, but in vectors. It adds none, and says so, unless all are finite.
    #[inline(always)]
    pub fn add_all(&mut self, terms: &[f64]) -> bool {
        const BASE: f64 = (1u64 << OrderlessSum::DIGIT_BITS) as f64;
        const LANES: usize = 8;
        // An f64 holds the sum of so many digits exactly.
        const DIGITS_A_LANE: usize = 32;
        let magnitudes = terms.iter().map(|term| term.abs().to_bits() as i64);
        let largest = f64::from_bits(magnitudes.max().unwrap_or(0) as u64);
        if !largest.is_finite() {
            return false;
        }
        let mut sum = Self::default();
        sum.add(largest);
        // The unit of the leading digit may be beyond the range, though its two halves are not.
        let exponent = 1074 - (sum.place * Self::DIGIT_BITS) as i32;
        let halves = [exponent / 2, exponent - exponent / 2].map(|half| libm::scalbn(1.0, half));
        sum.digits = [0; 3];
        sum.terms = terms.len() as u64;
        for batch in terms.chunks(LANES * DIGITS_A_LANE) {
            let mut totals = [[0.0; LANES]; 3];
            let (vectors, last) = batch.as_chunks::<LANES>();
            let mut padded = [0.0; LANES];
            padded[..last.len()].copy_from_slice(last);
            for vector in vectors.iter().chain([&padded]) {
                let mut rests = vector.map(|term| term * halves[0] * halves[1]);
                for totals in &mut totals {
                    for lane in 0..LANES {
                        let digit = rests[lane].trunc();
                        totals[lane] += digit;
                        rests[lane] = (rests[lane] - digit) * BASE;
                    }
                }
            }
            for (digit, totals) in sum.digits.iter_mut().zip(totals) {
                *digit += i128::from(totals.iter().map(|&total| total as i64).sum::<i64>());
            }
        }
        self.merge(sum);
        true
    }

    pub fn merge(&mut self, mut other: Self) {
        if other.place > self.place {
            std::mem::swap(self, &mut other);
        }
        let lag = (self.place - other.place) as usize;
        (self.digits.iter_mut().skip(lag).zip(other.digits)).for_each(|(sum, more)| *sum += more);
        self.terms += other.terms;
    }

    /// That of all `parts`, unless they have no term.
    pub fn total(parts: impl IntoIterator<Item = Self>) -> Option<f64> {
        let mut sum = Self::default();
        parts.into_iter().for_each(|part| sum.merge(part));
        let value = |(index, &digit): (usize, &i128)| {
            let place = sum.place as i32 - index as i32;
            libm::scalbn(digit as f64, place * Self::DIGIT_BITS as i32 - 1074)
        };
        (sum.terms > 0).then(|| sum.digits.iter().enumerate().map(value).sum())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_orderless_sum_is_accurate_and_has_no_order() {
        let mut random = fastrand::Rng::with_seed(3);
        for decades in [0.0, 20.0, 300.0] {
            let term = |_| (random.f64() - 0.3) * 10f64.powf(decades * (2.0 * random.f64() - 1.0));
            let mut terms: Vec<f64> = (0..500).map(term).collect();
            let total = |terms: &[f64], size: usize| {
                let part = |terms: &[f64]| {
                    let mut sum = OrderlessSum::default();
                    terms.iter().for_each(|&term| sum.add(term));
                    sum
                };
                OrderlessSum::total(terms.chunks(size).map(part)).unwrap()
            };
            let first = total(&terms, 500);
            assert!((first / Sum::of(terms.iter().copied()) - 1.0).abs() < 1e-14);
            let mut at_once = OrderlessSum::default();
            assert!(terms.chunks(301).all(|terms| at_once.add_all(terms)));
            assert!(!at_once.add_all(&[1.0, f64::NAN]));
            assert_eq!(OrderlessSum::total([at_once]), Some(first));
            random.shuffle(&mut terms);
            assert_eq!(total(&terms, 7).to_bits(), first.to_bits());
        }
    }

    #[test]
    fn small_terms_survive_large_ones() {
        assert_eq!(Sum::of([1.0, 1e100, 1.0, -1e100]), 2.0);
    }
}
