//! Tells arrays that repeat the periodic end point, as `linspace(0, L, n)` does, from those that do not.

use std::f64::consts::PI;

/// Ends that repeat differ by less than this share of a step beside them.
const SAME: f64 = 1e-4;

/// Ends that differ by this share of the array's size do not repeat, and smaller steps say nothing.
const NOTICEABLE: f64 = 1e-3;

/// What the values on lines through the box say of its two ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Ends {
    Flat,
    Same,
    Different,
}

impl Ends {
    /// Each of the `lines` has its first two values, its middle one and its last two.
    pub fn of(lines: &[[f64; 5]]) -> Self {
        let largest = |value: fn(&[f64; 5]) -> f64| lines.iter().map(value).fold(0.0, f64::max);
        let size = largest(|line| (line[2] - line[0]).abs().max((line[1] - line[0]).abs()));
        let step = largest(|line| (line[1] - line[0]).abs().max((line[4] - line[3]).abs()));
        let mismatch = largest(|line| (line[4] - line[0]).abs());
        if step > NOTICEABLE * size && mismatch <= SAME * step {
            Self::Same
        } else if mismatch > NOTICEABLE * size {
            Self::Different
        } else {
            Self::Flat
        }
    }
}

/// The significant digits that it takes to write `length`, or `length` over π.
fn digits(length: f64) -> usize {
    let is_exact = |value: f64, digits: usize| {
        let rounded: f64 = format!("{value:.0$e}", digits - 1)
            .parse()
            .unwrap_or(f64::NAN);
        (rounded / value - 1.0).abs() < 3e-7
    };
    let found = (1..6).find(|&digits| is_exact(length, digits) || is_exact(length / PI, digits));
    found.unwrap_or(6)
}

/// For `count` points whose spacing times their count is `length`. Data that are even about the middle of
/// the box have the same ends too, so it also matters which box is the rounder number.
pub fn is_repeated(count: usize, length: f64, ends: impl FnOnce() -> Ends) -> bool {
    let shorter = length * (count - 1) as f64 / count as f64;
    let [with, without] = [length, shorter].map(digits);
    if count < 5 || with < without {
        return false;
    }
    match ends() {
        Ends::Different => false,
        Ends::Same => without < with || count % 2 == 1 || with == 6,
        Ends::Flat => without + 2 <= with,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_ends_and_the_rounder_box_decide() {
        for (count, spacing, ends, expected) in [
            (33, 10.0 / 32.0, Ends::Same, true),
            (64, 10.0 / 63.0, Ends::Flat, true),
            (50, 2.0 * PI / 49.0, Ends::Same, true),
            (17, 1.0, Ends::Same, true),
            (33, 10.0 / 32.0, Ends::Different, false),
            (32, 10.0 / 32.0, Ends::Same, false),
            (16, 1.0, Ends::Same, false),
            (256, 0.4, Ends::Flat, false),
        ] {
            let found = is_repeated(count, count as f64 * spacing, || ends);
            assert_eq!(found, expected, "{count} of {spacing}");
        }
    }
}
