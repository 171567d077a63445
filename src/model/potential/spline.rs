//! A function from a table: the cubic spline through its rows, with not-a-knot ends.
//! Its slopes are limited where it would [overshoot](super::overshoot).

use std::hash::{Hash, Hasher};
use std::sync::Mutex;

use super::overshoot::limit_slopes;

/// A knot x₀, and the coefficients of y + b·u + c·u² + d·u³ for u = x − x₀.
pub type Piece = [f64; 5];

/// The ends reach this share of their size further, so that rounding never takes a time past them.
const END_SLACK: f64 = 1e-12;

/// Equal tables share their pieces for the life of the process, so operations can be copied freely.
static SPLINES: Mutex<Vec<&'static [Piece]>> = Mutex::new(Vec::new());

/// What a table may leave out beyond an end that counts as flat, as a share of its range.
const FLAT: f64 = 3e-3;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Slopes {
    Limited,
    Unlimited,
}

#[derive(Clone, Copy)]
pub struct Spline {
    /// Tells it from the other splines of this process.
    pub serial: u32,
    /// One for each row. The last is never evaluated.
    pub pieces: &'static [Piece],
}

impl PartialEq for Spline {
    fn eq(&self, other: &Self) -> bool {
        self.serial == other.serial
    }
}

impl Eq for Spline {}

impl Hash for Spline {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.serial.hash(hasher);
    }
}

impl std::fmt::Debug for Spline {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "Spline({})", self.serial)
    }
}

/// The derivative at each knot, from the `widths` of the pieces and the `chords`' slopes over them.
fn knot_slopes(widths: &[f64], chords: &[f64]) -> Vec<f64> {
    let last = widths.len();
    match (widths, chords) {
        (_, &[chord]) => return vec![chord; 2],
        (&[first, second], &[left, right]) => {
            let bend = (right - left) / (first + second);
            return vec![
                left - bend * first,
                left + bend * first,
                right + bend * second,
            ];
        }
        _ => {}
    }
    // The third derivative is continuous at the second knot from each end.
    let end = |outer: usize, inner: usize| {
        let both = widths[outer] + widths[inner];
        let own = (widths[outer] + 2.0 * both) * widths[inner] * chords[outer];
        [
            widths[inner],
            both,
            (own + widths[outer].powi(2) * chords[inner]) / both,
        ]
    };
    let equation = |row: usize| match row {
        0 => {
            let [diagonal, above, right] = end(0, 1);
            [0.0, diagonal, above, right]
        }
        _ if row == last => {
            let [diagonal, below, right] = end(last - 1, last - 2);
            [below, diagonal, 0.0, right]
        }
        _ => {
            let (before, after) = (widths[row - 1], widths[row]);
            let right = 3.0 * (after * chords[row - 1] + before * chords[row]);
            [after, 2.0 * (before + after), before, right]
        }
    };
    let (mut ratios, mut slopes) = (vec![0.0], vec![0.0]);
    for row in 0..=last {
        let [below, diagonal, above, right] = equation(row);
        let pivot = diagonal - below * ratios[row];
        ratios.push(above / pivot);
        slopes.push((right - below * slopes[row]) / pivot);
    }
    for row in (1..=last).rev() {
        slopes[row] -= ratios[row] * slopes[row + 1];
    }
    slopes.split_off(1)
}

impl Spline {
    /// Through two or more `rows` of x and y, with x rising. `None` if it leaves the range of f64.
    pub fn through(rows: &[[f64; 2]], kind: Slopes) -> Option<Self> {
        let steps = || {
            rows.windows(2)
                .map(|two| [0, 1].map(|column| two[1][column] - two[0][column]))
        };
        let (widths, chords): (Vec<_>, Vec<_>) =
            steps().map(|[width, rise]| (width, rise / width)).unzip();
        let mut slopes = knot_slopes(&widths, &chords);
        if kind == Slopes::Limited {
            limit_slopes(&widths, &chords, &mut slopes);
        }
        let piece = |(row, &[x, y]): (usize, &[f64; 2])| {
            let Some(&width) = widths.get(row) else {
                return [x, y, slopes[row], 0.0, 0.0];
            };
            let [left, right] = [chords[row] - slopes[row], slopes[row + 1] - chords[row]];
            [
                x,
                y,
                slopes[row],
                (2.0 * left - right) / width,
                (right - left) / width / width,
            ]
        };
        let pieces: Vec<Piece> = rows.iter().enumerate().map(piece).collect();
        if !pieces
            .as_flattened()
            .iter()
            .all(|number| number.is_finite())
        {
            return None;
        }
        let mut all = SPLINES.lock().unwrap();
        let serial = all
            .iter()
            .position(|known| **known == pieces)
            .unwrap_or_else(|| {
                all.push(pieces.leak());
                all.len() - 1
            });
        Some(Self {
            serial: serial as u32,
            pieces: all[serial],
        })
    }

    /// The first and the last x.
    pub fn ends(self) -> [f64; 2] {
        [self.pieces[0][0], self.pieces[self.pieces.len() - 1][0]]
    }

    /// Where the value at the nearer end may stand for the function's: all the way on a side where
    /// the table has become flat, and otherwise until the last slope would have made a difference.
    pub fn reach(self) -> [f64; 2] {
        let values = || self.pieces.iter().map(|piece| piece[1]);
        let range = values().fold(f64::MIN, f64::max) - values().fold(f64::MAX, f64::min);
        let [first, last] = self.domain();
        let beyond = |index: usize| {
            let [before, after] = [self.pieces[index], self.pieces[index + 1]];
            let slope = ((after[1] - before[1]) / (after[0] - before[0])).abs();
            match FLAT * range / slope {
                distance if distance < (last - first) / 10.0 => distance,
                _ => f64::INFINITY,
            }
        };
        [first - beyond(0), last + beyond(self.pieces.len() - 2)]
    }

    pub fn domain(self) -> [f64; 2] {
        let [first, last] = self.ends();
        let slack = END_SLACK * first.abs().max(last.abs());
        [first - slack, last + slack]
    }

    /// [`Op::Piece`]
    pub fn piece_of(self, x: f64) -> f64 {
        let ([first, last], inner) = (self.domain(), &self.pieces[1..self.pieces.len() - 1]);
        if !(first..=last).contains(&x) {
            return f64::NAN;
        }
        // Most tables are evenly spaced.
        let guess =
            (((x - first) / (last - first) * (inner.len() + 1) as f64) as usize).min(inner.len());
        match (self.pieces[guess][0]..self.pieces[guess + 1][0]).contains(&x) {
            true => guess as f64,
            false => inner.partition_point(|piece| piece[0] <= x) as f64,
        }
    }

    /// [`Op::Entry`]
    pub fn entry(self, piece: f64, column: u8) -> f64 {
        let found = self.pieces.get(piece as usize).filter(|_| !piece.is_nan());
        found.map_or(f64::NAN, |piece| piece[usize::from(column)])
    }

    /// f, f′ and f″ at `x`.
    pub fn derivatives(self, x: f64) -> [f64; 3] {
        let piece = self.piece_of(x);
        let [knot, y, b, c, d] = [0, 1, 2, 3, 4].map(|column| self.entry(piece, column));
        let u = x - knot;
        [
            y + u * (b + u * (c + u * d)),
            b + u * (2.0 * c + 3.0 * u * d),
            2.0 * c + 6.0 * u * d,
        ]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spline_is_any_polynomial_that_its_rows_can_fix() {
        let knots = [-1.0, -0.7, 0.1, 0.15, 1.0, 2.5];
        for count in 2..=knots.len() {
            let [square, cube] = [f64::from(count > 2), f64::from(count > 3)];
            let exact = |x: f64| 2.0 - x + 3.0 * square * x * x - 0.5 * cube * x.powi(3);
            let rows: Vec<_> = knots[..count].iter().map(|&x| [x, exact(x)]).collect();
            let spline = Spline::through(&rows, Slopes::Limited).unwrap();
            for share in [0.0, 0.13, 0.5, 0.77, 1.0] {
                let x = knots[0] + share * (knots[count - 1] - knots[0]);
                let [value, _, curvature] = spline.derivatives(x);
                assert!((value - exact(x)).abs() < 1e-13, "{count} rows");
                assert!(
                    (curvature - 6.0 * square + 3.0 * cube * x).abs() < 1e-11,
                    "{count} rows"
                );
            }
            assert!(spline.derivatives(knots[count - 1] + 1e-9)[0].is_nan());
        }
    }
}
