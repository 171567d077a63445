//! Keeps a spline from swinging where its table has a step or a corner.
//!
//! A piece is monotone if both of its slopes lie between 0 and three times its chord's (Fritsch and
//! Carlson, SIAM J. Numer. Anal. 17 (1980) 238). Only pieces that overshoot are made so, which leaves
//! a smooth table its fourth order.

/// A piece beside a turn of the data may pass its ends by this share of the change in a piece next to it.
const ROOM_AT_A_TURN: f64 = 0.25;

/// Limits the `slopes` at the knots, given the pieces' `widths` and their `chords`' slopes.
pub fn limit_slopes(widths: &[f64], chords: &[f64], slopes: &mut [f64]) {
    let mut is_limited = vec![false; chords.len()];
    // Limiting a piece changes its neighbours. Slopes only shrink, so a limited piece stays monotone.
    let mut waiting: Vec<usize> = (0..chords.len()).collect();
    waiting.sort_by(|&a, &b| chords[b].abs().total_cmp(&chords[a].abs()));
    while let Some(piece) = waiting.pop() {
        let chord = chords[piece];
        let excess = widths[piece] * overshoot(chord, [slopes[piece], slopes[piece + 1]]);
        if is_limited[piece] || excess <= allowed(widths, chords, piece) {
            continue;
        }
        is_limited[piece] = true;
        for slope in &mut slopes[piece..piece + 2] {
            *slope = slope
                .max((3.0 * chord).min(0.0))
                .min((3.0 * chord).max(0.0));
        }
        waiting.extend(around(piece, 1, chords.len()));
    }
}

fn around(piece: usize, reach: usize, pieces: usize) -> std::ops::Range<usize> {
    piece.saturating_sub(reach)..pieces.min(piece + reach + 1)
}

/// How far a cubic of unit width goes against its chord.
fn overshoot(chord: f64, [left, right]: [f64; 2]) -> f64 {
    let square = 3.0 * chord - 2.0 * left - right;
    let cube = left + right - 2.0 * chord;
    let value = |u: f64| u * (left + u * (square + u * cube));
    // The zeros of its derivative, by the formula that does not cancel.
    let root = (square * square - 3.0 * cube * left).sqrt();
    let sum = -(square + root.copysign(square));
    let mut turns =
        [sum / (3.0 * cube), left / sum].map(|u| if u > 0.0 { u.min(1.0) } else { 0.0 });
    turns.sort_by(f64::total_cmp);
    let [first, second] = turns.map(value);
    (first.abs() + (second - first).abs() + (chord - second).abs() - chord.abs()) / 2.0
}

/// The overshoot that the data around `piece` account for.
fn allowed(widths: &[f64], chords: &[f64], piece: usize) -> f64 {
    let near = around(piece, 1, chords.len());
    let changes = near.clone().map(|one| (widths[one] * chords[one]).abs());
    let largest_change = changes.fold(0.0, f64::max);
    let has = |sign: f64| chords[near.clone()].iter().any(|chord| chord * sign > 0.0);
    let wider = &chords[around(piece, 2, chords.len())];
    let bends = |sign: f64| wider.windows(2).all(|two| (two[1] - two[0]) * sign > 0.0);
    if !(has(1.0) && has(-1.0)) {
        // Rounding alone.
        1e-12 * largest_change
    } else if bends(1.0) || bends(-1.0) {
        f64::INFINITY
    } else {
        ROOM_AT_A_TURN * largest_change
    }
}

#[cfg(test)]
mod tests {
    use super::super::{Slopes, Spline};

    fn extremes(rows: &[[f64; 2]]) -> [f64; 2] {
        let spline = Spline::through(rows, Slopes::Limited).unwrap();
        let [first, last] = spline.ends();
        let at = |step| spline.derivatives(first + (last - first) * f64::from(step) / 4000.0)[0];
        let values = || (0..=4000).map(at);
        [
            values().fold(f64::MAX, f64::min),
            values().fold(f64::MIN, f64::max),
        ]
    }

    #[test]
    fn steps_and_pulses_stay_within_their_rows() {
        let quench = [
            [0., 1.],
            [5., 1.],
            [10., 1.],
            [10.1, 4.],
            [15., 4.],
            [20., 4.],
        ];
        let pulse = [
            [0., 1.],
            [10., 1.],
            [10.1, 4.],
            [15., 4.],
            [15.1, 1.],
            [20., 1.],
        ];
        let corner = [[0., 1.], [1., 4.], [20., 4.]];
        for rows in [&quench[..], &pulse, &corner] {
            let [least, most] = extremes(rows);
            assert!(least > 1.0 - 1e-9 && most < 4.0 + 1e-9, "{least} {most}");
        }
    }

    #[test]
    fn any_monotone_table_gives_a_monotone_spline() {
        for seed in 0..300 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut row = [0.0; 2];
            let next = |_| {
                row[0] += 0.01 + random.f64().powi(3);
                row[1] += (random.f64() - 0.3).max(0.0).powi(3);
                row
            };
            let rows: Vec<_> = (0..3 + seed % 9).map(next).collect();
            let spline = Spline::through(&rows, Slopes::Limited).unwrap();
            let [first, last] = spline.ends();
            for step in 0..=500 {
                let slope = spline.derivatives(first + (last - first) * f64::from(step) / 500.0)[1];
                assert!(slope > -1e-5, "seed {seed}: {slope}");
            }
        }
    }

    #[test]
    fn a_smooth_table_with_turns_is_left_alone() {
        for count in [12, 13, 40, 41] {
            let row = |index| {
                let x = 0.3 + 7.0 * f64::from(index) / f64::from(count);
                [x, x.sin()]
            };
            let rows: Vec<_> = (0..=count).map(row).collect();
            let [limited, plain] =
                [Slopes::Limited, Slopes::Unlimited].map(|kind| Spline::through(&rows, kind));
            assert_eq!(limited, plain);
        }
    }
}
