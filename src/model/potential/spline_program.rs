//! A spline's value and slopes, as programs.

use super::program::{Builder, Op, Value};
use super::spline::Spline;

impl Spline {
    fn entries(self, b: &mut Builder, piece: Value) -> [Value; 5] {
        [0, 1, 2, 3, 4].map(|column| b.apply(Op::Entry(self, column), [piece]))
    }

    pub(super) fn value(self, b: &mut Builder, x: Value) -> Value {
        let piece = b.apply(Op::Piece(self), [x]);
        let entries = self.entries(b, piece);
        let rise = rise_over(b, entries, [entries[0], x]);
        b.add(entries[1], rise)
    }

    pub(super) fn tangent(self, b: &mut Builder, x: Value) -> Value {
        let piece = b.apply(Op::Piece(self), [x]);
        let entries = self.entries(b, piece);
        chord(b, entries, [x, x])
    }

    /// Between an `old` and a `new` argument. Across knots, the rise is summed from its parts.
    pub(super) fn slope(self, b: &mut Builder, old: Value, new: Value) -> Value {
        let ends = [Op::Min, Op::Max].map(|op| b.apply(op, [old, new]));
        let [first, last] = ends.map(|end| b.apply(Op::Piece(self), [end]));
        let second = b.add(first, Value::ONE);
        let [lower, next, upper] = [first, second, last].map(|piece| self.entries(b, piece));
        let outer = [(lower, [ends[0], next[0]]), (upper, [upper[0], ends[1]])]
            .map(|(entries, ends)| rise_over(b, entries, ends));
        let between = b.add(upper[1], -next[1]);
        let rise = outer
            .into_iter()
            .fold(between, |sum, part| b.add(sum, part));
        let (width, knots) = (b.add(ends[1], -ends[0]), b.add(last, -first));
        let choices = [
            knots,
            b.apply(Op::Ratio, [rise, width]),
            chord(b, lower, ends),
        ];
        b.apply(Op::Select, choices)
    }
}

/// The slope of one piece between two `ends`, with no division.
fn chord(b: &mut Builder, [knot, _, linear, square, cube]: [Value; 5], ends: [Value; 2]) -> Value {
    let [u, v] = ends.map(|end| b.apply(Op::Sub, [end, knot]));
    let inner = b.apply(Op::MulAdd, [cube, v, square]);
    let at_v = b.apply(Op::MulAdd, [inner, v, linear]);
    let inner = b.apply(Op::MulAdd, [cube, u, inner]);
    b.apply(Op::MulAdd, [inner, u, at_v])
}

fn rise_over(b: &mut Builder, entries: [Value; 5], ends: [Value; 2]) -> Value {
    let (slope, width) = (
        chord(b, entries, ends),
        b.apply(Op::Sub, [ends[1], ends[0]]),
    );
    b.mul(slope, width)
}
