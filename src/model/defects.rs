//! The area of walls and the length of strings, as terms of a sum over the sites.
//!
//! A site has the links and plaquettes that start from it. Axes are those of more than one site.

use super::Lattice;
use super::potential::{Builder, Offset, Op, Value, along};

/// What an exact zero of a complex field's part counts as.
const TINY: f64 = 1e-150;

/// A string's length for each plaquette that it pierces, in spacings, averaged over its directions.
const LENGTH_OF_A_TURN: f64 = 2.0 / 3.0;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Defect {
    /// The surface on which a real value is 0.
    Wall,
    /// The lines round which the phase of a complex value turns.
    String,
}

/// Gives the parts of that value at an offset from the site.
pub type Parts<'a> = &'a mut dyn FnMut(&mut Builder, Offset) -> Vec<Value>;

fn step(from: Offset, axis: usize, distance: isize) -> Offset {
    std::array::from_fn(|index| from[index] + along(axis, distance)[index])
}

fn plaquettes(axes: usize) -> impl Iterator<Item = [usize; 2]> {
    (0..axes).flat_map(|second| (0..second).map(move |first| [first, second]))
}

/// 1 or 0.
fn is_positive(b: &mut Builder, value: Value) -> Value {
    b.apply(Op::Select, [value, Value::ONE, Value::ZERO])
}

/// Without a fused product, so that the sign is the same wherever it is worked out.
fn difference(b: &mut Builder, first: Value, second: Value) -> Value {
    b.apply(Op::Sub, [first, second])
}

impl Defect {
    pub fn fewest_axes(self) -> usize {
        self as usize + 1
    }

    /// A site's share of the comoving area or length.
    pub fn share(self, b: &mut Builder, lattice: &Lattice, parts: Parts) -> Value {
        match self {
            Self::Wall => area(b, lattice, parts),
            Self::String => length(b, lattice, parts),
        }
    }

    /// Positive only where that share is 0, because a part keeps its sign. It costs far less.
    pub fn absence(self, b: &mut Builder, lattice: &Lattice, parts: Parts) -> Value {
        let axes = lattice.active_axes().count();
        let mut corners: Vec<_> = (0..axes).map(|axis| along(axis, 1)).collect();
        let diagonals = plaquettes(axes).filter(|_| self == Self::String);
        corners.extend(diagonals.map(|[first, second]| step(along(first, 1), second, 1)));
        let mut absence = Value::ZERO;
        for (part, own) in parts(b, [0; 3]).into_iter().enumerate() {
            let [least, most] = [Op::Min, Op::Max].map(|op| {
                corners.iter().fold(own, |extreme, &corner| {
                    let value = parts(b, corner)[part];
                    b.apply(op, [extreme, value])
                })
            });
            let product = b.mul(least, most);
            let keeps_sign = is_positive(b, product);
            absence = b.add(absence, keeps_sign);
        }
        absence
    }
}

/// A link whose ends differ in sign stands for a face of a cell. A tilted surface crosses the links of
/// every axis, and |∇f|/Σ|∂ᵢf| makes up for that.
fn area(b: &mut Builder, lattice: &Lattice, parts: Parts) -> Value {
    let spacings: Vec<_> = (lattice.active_axes().map(|axis| lattice.spacing(axis))).collect();
    let mut area = Value::ZERO;
    for (link, spacing) in spacings.iter().enumerate() {
        let ends = [[0; 3], along(link, 1)];
        let [here, there] = ends.map(|end| parts(b, end)[0]);
        let mut slopes = vec![b.add(there, -here)];
        for (axis, other) in spacings.iter().enumerate().filter(|one| one.0 != link) {
            let [near, far] = ends.map(|end| {
                let [ahead, behind] = [1, -1].map(|way| parts(b, step(end, axis, way))[0]);
                b.add(ahead, -behind)
            });
            slopes.push(b.add(near, far) * (spacing / other / 4.0));
        }
        let sum = slopes.iter().fold(Value::ZERO, |sum, &slope| {
            let size = b.apply(Op::Abs, [slope]);
            b.add(sum, size)
        });
        // Each slope is divided before it is squared, so that no size of f leaves the range.
        let squares = slopes.iter().fold(Value::ZERO, |squares, &slope| {
            let share = b.apply(Op::Ratio, [slope, sum]);
            let square = b.mul(share, share);
            b.add(squares, square)
        });
        let [here, there] = [here, there].map(|value| is_positive(b, value));
        let change = difference(b, there, here);
        let (crosses, tilt) = (b.apply(Op::Abs, [change]), b.apply(Op::Sqrt, [squares]));
        let face = b.mul(crosses, tilt) * (lattice.cell_volume() / spacing);
        area = b.add(area, face);
    }
    area
}

/// That of a string through one plaquette, which lies across the axis `normal`.
pub(super) fn length_of_a_turn(lattice: &Lattice, normal: usize) -> f64 {
    match lattice.sites[normal] {
        1 => lattice.spacing(normal),
        _ => LENGTH_OF_A_TURN * lattice.spacing(normal),
    }
}

/// The phase turns round a plaquette as often as its links cross the positive real axis.
fn length(b: &mut Builder, lattice: &Lattice, parts: Parts) -> Value {
    let axes: Vec<_> = lattice.active_axes().collect();
    let mut crossings = |b: &mut Builder, from: Offset, axis: usize| {
        let [start, end] = [from, step(from, axis, 1)].map(|offset| {
            let parts = parts(b, offset);
            [0, 1].map(|part| {
                let size = b.apply(Op::Abs, [parts[part]]);
                b.apply(Op::Select, [size, parts[part], Value::constant(TINY)])
            })
        });
        let [first, second] = [b.mul(start[1], end[0]), b.mul(start[0], end[1])];
        let clockwise = difference(b, first, second);
        let [before, after] = [start, end].map(|value| is_positive(b, value[1]));
        let rise = difference(b, after, before);
        // Half a turn counts as anticlockwise.
        let [down, up] = [Op::Min, Op::Max].map(|op| b.apply(op, [rise, Value::ZERO]));
        b.apply(Op::Select, [clockwise, down, up])
    };
    plaquettes(axes.len()).fold(Value::ZERO, |length, [first, second]| {
        let [one_way, other_way] = [[first, second], [second, first]].map(|[first, second]| {
            let legs = [
                crossings(b, [0; 3], first),
                crossings(b, along(first, 1), second),
            ];
            b.add(legs[0], legs[1])
        });
        let turns = difference(b, one_way, other_way);
        let of_a_turn = length_of_a_turn(lattice, 3 - axes[first] - axes[second]);
        let own = b.apply(Op::Abs, [turns]) * of_a_turn;
        b.add(length, own)
    })
}
