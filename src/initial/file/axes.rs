//! Which axis of a saved array is x, y, z or time, and how long the box is.

use crate::model::lattice::{TRANSFER_SITES, pieces};
use crate::store::arrays::{Archive, Array, Axis, Found, shape_text};

pub const AXIS_NAMES: [&str; 3] = ["x", "y", "z"];

#[rustfmt::skip]
const TIME_NAMES: [&str; 12] = [
    "t", "time", "times", "simtime", "tau", "eta", "step", "steps", "timestep", "iteration", "frame", "snapshot",
];

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Role {
    Space(usize),
    /// Time, or any axis of one value. Only its last value is read.
    Last,
}

/// The role that an axis has by its name: `x`, `X`, `nx`, `x_dim`, `x [cm]` or `x1`.
pub fn named_role(axis: &Axis) -> Option<Role> {
    let name = axis.name.as_ref()?.to_lowercase();
    let name = name.split(['[', '(']).next()?.replace(['_', '-', ' '], "");
    let affixes = [
        "", "n", "s", "c", "dim", "axis", "coord", "index", "grid", "pos",
    ];
    let is_axis = |&axis: &usize| {
        let letter = AXIS_NAMES[axis];
        let rest = [name.strip_prefix(letter), name.strip_suffix(letter)];
        rest.iter().flatten().any(|rest| affixes.contains(rest)) || name == format!("x{}", axis + 1)
    };
    let space = (0..3).find(is_axis).map(Role::Space);
    space.or(TIME_NAMES.contains(&name.as_str()).then_some(Role::Last))
}

/// A name that someone chose, and that says nothing to us.
pub fn has_strange_name(axis: &Axis) -> bool {
    let is_chosen = |name: &String| !name.starts_with("phony_dim") && !name.starts_with("dim_");
    axis.size > 1 && axis.name.as_ref().is_some_and(is_chosen) && named_role(axis).is_none()
}

/// Named axes go where their names say. The others fill what is left of (t, z, y, x), from x.
pub fn roles(axes: &[Axis]) -> Found<Vec<Role>> {
    let named: Vec<_> = axes.iter().map(named_role).collect();
    let mut free = (0..3)
        .map(Role::Space)
        .filter(|role| !named.contains(&Some(*role)));
    let mut roles: Vec<_> = named
        .iter()
        .rev()
        .map(|role| role.or_else(|| free.next()).unwrap_or(Role::Last))
        .collect();
    roles.reverse();

    let shape: Vec<_> = axes.iter().map(|axis| axis.size).collect();
    let refuse = |why| Err(format!("has the shape {}, {why}", shape_text(&shape)));
    let count = |role| roles.iter().filter(|&&other| other == role).count();
    let several: Vec<_> = (0..axes.len())
        .filter(|&at| roles[at] == Role::Last && shape[at] > 1)
        .collect();
    if (0..3).any(|axis| count(Role::Space(axis)) > 1) {
        return refuse("and two of its axes have one name");
    }
    match several[..] {
        [] => Ok(roles),
        [at] if named[at].is_some() => Ok(roles),
        [0] if shape.last() == Some(&1) && named.last() == Some(&None) => {
            refuse("which could be (t, z, y, x) or have one axis to spare. Leave out the last axis")
        }
        [0] => Ok(roles),
        _ => refuse("which is more than a time and three axes of space"),
    }
}

/// Gives unnamed axes the arrays `x`, `y` and `z` that were saved beside them, if their sizes fit.
pub fn adopt_coordinates(axes: &mut [Axis], archive: &dyn Archive, group: &str) {
    let Ok(usual) = roles(axes) else { return };
    let beside = |letter: &str| {
        let names =
            [letter.to_owned(), letter.to_uppercase()].map(|letter| format!("{group}/{letter}"));
        let mut found = names.into_iter().filter(|name| archive.has(name));
        found.find_map(|name| match archive.array(&name).ok()?.shape()[..] {
            [size] => Some((name, size)),
            _ => None,
        })
    };
    let found = AXIS_NAMES.map(beside);
    // Where the sizes rule out (z, y, x), two that are alike are taken in meshgrid's order, x first.
    let keeps_order = axes.iter().zip(&usual).all(|(axis, role)| match *role {
        Role::Space(index) => found[index]
            .as_ref()
            .is_none_or(|(_, size)| *size == axis.size),
        Role::Last => true,
    });
    for (index, letter) in AXIS_NAMES.into_iter().enumerate() {
        let role = Role::Space(index);
        let Some((name, size)) = found[index].clone() else {
            continue;
        };
        let fits = |&at: &usize| {
            let axis = &axes[at];
            let is_free = named_role(axis).map_or(usual[at] != Role::Last, |named| named == role);
            axis.size == size && axis.coordinates.is_none() && is_free
        };
        let is_taken = |axis: &Axis| named_role(axis) == Some(role);
        let places: Vec<_> = match axes.iter().position(is_taken) {
            Some(at) => [at].into_iter().filter(fits).collect(),
            None => (0..axes.len()).filter(fits).collect(),
        };
        let place = places
            .iter()
            .find(|&&at| keeps_order && usual[at] == role)
            .or(places.first());
        if let Some(&at) = place {
            axes[at].name = Some(letter.into());
            axes[at].coordinates = Some(name);
        }
    }
}

/// What the coordinates of an axis say.
#[derive(Debug, Clone, Copy)]
pub struct Span {
    /// The sites times their spacing.
    pub length: f64,
    pub start: f64,
    pub descends: bool,
    pub is_even: bool,
}

pub fn coordinate(array: &mut Array, index: usize) -> Found<f64> {
    let mut stored = [0.0];
    array.read(index, &mut stored)?;
    Ok(array.packing.unpack(stored[0]).unwrap_or(f64::NAN))
}

/// Of two or more coordinates.
pub fn span(array: &mut Array) -> Found<Span> {
    let count = array.axes[0].size;
    let (first, last) = (coordinate(array, 0)?, coordinate(array, count - 1)?);
    let spacing = (last - first) / (count - 1) as f64;
    let is_single = [first, last]
        .iter()
        .all(|&end| f64::from(end as f32) == end);
    let precision = if is_single {
        f32::EPSILON.into()
    } else {
        f64::EPSILON
    };
    let rounding = 2.0 * precision * first.abs().max(last.abs());
    // Coordinates may have been printed with few digits.
    let slack = rounding + 0.01 * spacing.abs();

    let mut worst = if spacing.is_normal() {
        0.0
    } else {
        f64::INFINITY
    };
    let mut stored = Vec::new();
    for piece in pieces(0..count, TRANSFER_SITES) {
        if worst > slack || worst.is_infinite() {
            break;
        }
        stored.resize(piece.len(), 0.0);
        array.read(piece.start, &mut stored)?;
        for (index, &stored) in piece.zip(&stored) {
            let value = array
                .packing
                .unpack(stored)
                .filter(|value| value.is_finite());
            let error = value.map_or(f64::INFINITY, |value| {
                value - first - index as f64 * spacing
            });
            worst = worst.max(error.abs());
        }
    }
    let length = spacing.abs() * count as f64;
    let tidy = format!("{length:.4e}").parse().unwrap_or(length);
    let is_exact = worst == 0.0 && is_single && count > 2;
    let is_tidy = (tidy - length).abs()
        <= if is_exact {
            4.0 * f64::EPSILON * length
        } else {
            2.0 * rounding
        };
    Ok(Span {
        length: if is_tidy { tidy } else { length },
        start: first.min(last),
        descends: spacing < 0.0,
        is_even: worst <= slack && worst.is_finite(),
    })
}
