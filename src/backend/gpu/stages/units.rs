//! The power of two that each array is stored in units of, under the explicit stepper.
//!
//! It follows from the array's largest value alone, so stops and restarts change no bit. f64 needs none.
//! Otherwise the usual unit serves all largest values in a wide range about 1, and a ladder of others the rest.

use super::super::layout::{UNDEFINED_RANK, Unit};
use super::super::number::{NO_EXPONENT, split};
use crate::backend::Precision;

pub const USUAL: i32 = -40;
const RUNG: i32 = 64;

/// That of an array of zeros, so that one in the usual unit is known not to be tiny.
const OF_ZEROS: i32 = USUAL - 1;

/// The least exponent of the largest stored value, on any rung.
const LEAST_STORED: i32 = -10;

/// The most, on the usual one. In f32 a few powers of such a value must still lie in range; see `bounds.rs`.
fn most_stored(precision: Precision) -> i32 {
    if precision == Precision::F32 { 56 } else { 110 }
}

/// The exponents of the largest values that have the usual unit.
pub fn usual_exponents(precision: Precision) -> [i32; 2] {
    [USUAL + LEAST_STORED, USUAL + most_stored(precision)]
}

/// Below this unit the host's f64 would lose bits.
const LOWEST: i32 = USUAL - 13 * RUNG;

fn of_exponent(precision: Precision, exponent: i32) -> i32 {
    let most = most_stored(precision);
    match exponent - USUAL {
        _ if precision == Precision::F64 => 0,
        stored @ ..LEAST_STORED => {
            (USUAL + (stored - LEAST_STORED).div_euclid(RUNG) * RUNG).max(LOWEST)
        }
        stored if stored <= most => USUAL,
        stored => USUAL + most + 1 - LEAST_STORED + (stored - most - 1) / RUNG * RUNG,
    }
}

/// `None` for an array of zeros, which any unit holds.
pub fn for_largest(precision: Precision, largest: f64) -> Option<i32> {
    let (_, exponent) = split(largest);
    (exponent != NO_EXPONENT).then(|| of_exponent(precision, exponent))
}

pub fn of_zeros(precision: Precision) -> i32 {
    if precision == Precision::F64 {
        0
    } else {
        OF_ZEROS
    }
}

/// For an array whose largest value has this `rank` in the shaders. `None` beyond the range of f64.
pub fn for_rank(precision: Precision, rank: u32) -> Option<i32> {
    let exponent = rank.min(UNDEFINED_RANK) as i32 + NO_EXPONENT;
    (exponent < f64::MAX_EXP).then(|| of_exponent(precision, exponent))
}

impl Unit {
    /// With the ranks for which `after` is the right one.
    pub fn new(precision: Precision, before: i32, after: i32) -> Self {
        let [least, most] = match after {
            _ if precision == Precision::F64 => [NO_EXPONENT, f64::MAX_EXP],
            OF_ZEROS => [NO_EXPONENT; 2],
            USUAL => usual_exponents(precision),
            LOWEST => [NO_EXPONENT, LOWEST + LEAST_STORED + RUNG - 1],
            _ => [after + LEAST_STORED, after + LEAST_STORED + RUNG - 1],
        };
        let rank = |exponent: i32| (exponent.min(f64::MAX_EXP - 1) - NO_EXPONENT) as u32;
        Self {
            before,
            after,
            least_rank: rank(least),
            most_rank: rank(most),
        }
    }

    pub fn holds(&self, rank: u32) -> bool {
        rank == 0 || (self.least_rank..=self.most_rank).contains(&rank)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_device_keeps_a_unit_for_just_the_values_that_the_host_gives_it() {
        let ranks = || (-1100..1030).map(|exponent| (exponent - NO_EXPONENT) as u32);
        for precision in [Precision::F64, Precision::F32x2, Precision::F32] {
            for unit in ranks().filter_map(|rank| for_rank(precision, rank)) {
                let own = Unit::new(precision, unit, unit);
                assert!(
                    ranks()
                        .all(|rank| own.holds(rank) == (for_rank(precision, rank) == Some(unit)))
                );
            }
        }
    }
}
