//! Fields along a radius, on nodes that crowd at the bubble's wall, and Newton's step for their action.

use super::banded::Banded;
use super::landscape::{FalseVacuum, Potential, distance, dot, irregular, moved};

/// The nodes reach so many widths of the wall or Compton lengths beyond it, but not more than so many radii.
const TAIL: f64 = 30.0;
const MOST_RADII: f64 = 1e5;

/// The potential about its false vacuum, in so many dimensions.
pub struct Setting<'a, P> {
    pub potential: &'a P,
    pub vacuum: &'a FalseVacuum,
    pub dimensions: f64,
}

#[derive(Clone)]
pub struct Profile {
    /// Of the `radii`. Changing it alone dilates the bubble.
    pub unit: f64,
    /// The first is 0, and at the last the fields are in the false vacuum.
    pub radii: Vec<f64>,
    /// Each node's fields in turn.
    pub values: Vec<f64>,
}

/// What a step is for. Either keeps the wall in its place, and leaves the bubble's size to its unit.
#[derive(Clone, Copy, PartialEq)]
pub enum Aim {
    /// To lower the action that the best dilation has. The profile is at that one.
    Descent,
    /// To solve the equation, with the unit as a further unknown.
    Solution,
}

/// Nodes from 0 to `end`, for a wall of this `width` at 1.
fn crowded(width: f64, end: f64, cells: usize) -> Vec<f64> {
    let [first, last] = [-1.0, end - 1.0].map(|distance: f64| (distance / width).asinh());
    let node =
        |index: usize| 1.0 + width * (first + (last - first) * index as f64 / cells as f64).sinh();
    std::iter::once(0.0).chain((1..=cells).map(node)).collect()
}

impl Profile {
    /// A wall of this `width` at 1, between the `vacuum` and the fields `inside`.
    pub fn of_a_wall(vacuum: &[f64], inside: &[f64], width: f64, cells: usize) -> Self {
        let radii = crowded(width, 1.0 + TAIL * width, cells);
        let rise = moved(inside, vacuum, -1.0);
        // A straight path may lie along a ridge, which symmetry would keep it on.
        let aside = irregular(vacuum.len(), 0);
        let bend = 1e-3 * distance(inside, vacuum) * f64::from(vacuum.len() > 1);
        let fields = |r: &f64| {
            let share = (1.0 + (2.0 * (r - 1.0) / width).exp()).recip();
            moved(
                &moved(vacuum, &rise, share),
                &aside,
                bend * share * (1.0 - share),
            )
        };
        let mut values = Vec::from_iter(radii[..cells].iter().flat_map(fields));
        values.extend(vacuum);
        Self {
            unit: 1.0,
            radii,
            values,
        }
    }

    pub fn fields(&self) -> usize {
        self.values.len() / self.radii.len()
    }

    pub fn at(&self, node: usize) -> &[f64] {
        &self.values[node * self.fields()..][..self.fields()]
    }

    fn cells(&self) -> usize {
        self.radii.len() - 1
    }

    /// How far the fields at a node are from the false vacuum.
    pub fn height(&self, node: usize) -> f64 {
        distance(self.at(node), self.at(self.cells()))
    }

    /// The cell in which the fields come halfway to the false vacuum, and the radius there.
    pub fn wall(&self) -> (usize, f64) {
        let half = self.height(0) / 2.0;
        let cell = (0..self.cells())
            .rfind(|&node| self.height(node) > half)
            .unwrap_or(0);
        let share = (self.height(cell) - half) / (self.height(cell) - self.height(cell + 1));
        (
            cell,
            self.radii[cell] + share * (self.radii[cell + 1] - self.radii[cell]),
        )
    }

    /// That of the wall, as a share of its radius.
    pub fn width(&self) -> f64 {
        let slope = |cell: usize| {
            distance(self.at(cell), self.at(cell + 1)) / (self.radii[cell + 1] - self.radii[cell])
        };
        self.height(0) / 2.0 / (0..self.cells()).map(slope).fold(0.0, f64::max) / self.wall().1
    }

    /// The same on so many `cells` that suit it, in units of its radius.
    pub fn regridded(&self, vacuum: &FalseVacuum, cells: usize) -> Self {
        let ((_, radius), width) = (self.wall(), self.width());
        let unit = self.unit * radius;
        let tail = TAIL * width.max((vacuum.least_mass() * unit).recip());
        let radii = crowded(width, 1.0 + tail.min(MOST_RADII), cells);
        let fields = |r: &f64| {
            let cell = self
                .radii
                .partition_point(|&node| node <= r * radius)
                .clamp(1, self.cells())
                - 1;
            let share = (r * radius - self.radii[cell]) / (self.radii[cell + 1] - self.radii[cell]);
            moved(
                self.at(cell),
                &moved(self.at(cell + 1), self.at(cell), -1.0),
                share.min(1.0),
            )
        };
        let mut values = Vec::from_iter(radii[..cells].iter().flat_map(fields));
        values.extend(&vacuum.point);
        Self {
            unit,
            radii,
            values,
        }
    }

    /// For each node but the last: its volume, and the weight of the squared difference from the next.
    fn weights(&self, dimensions: f64) -> impl Iterator<Item = [f64; 2]> {
        let mut inner = 0.0;
        self.radii.windows(2).map(move |ends| {
            let face = ends[0].midpoint(ends[1]);
            let within = face.powf(dimensions) / dimensions;
            let volume = within - std::mem::replace(&mut inner, within);
            [volume, face.powf(dimensions - 1.0) / (ends[1] - ends[0])]
        })
    }

    /// The gradient and the potential energy, for each unit of solid angle and over the unit to the power D − 2.
    pub fn energies(&self, setting: &Setting<impl Potential>) -> [f64; 2] {
        let (mut gradient, mut potential) = (0.0, 0.0);
        for (node, [volume, link]) in self.weights(setting.dimensions).enumerate() {
            gradient += link * distance(self.at(node), self.at(node + 1)).powi(2) / 2.0;
            // Far out, the rounding of V would count for a great volume.
            potential += volume
                * match self.height(node) < 1e-5 * self.height(0) {
                    true => setting.vacuum.quadratic_rise(self.at(node)),
                    false => setting.potential.value(self.at(node)) - setting.vacuum.value,
                };
        }
        [gradient, potential * self.unit.powi(2)]
    }

    /// The profile after Newton's step with this `damping`, and its largest change over the height at the centre.
    /// In a descent it is `None` if the action falls in more directions than the one that a bounce has.
    pub fn stepped(
        &self,
        setting: &Setting<impl Potential>,
        damping: f64,
        aim: Aim,
    ) -> Option<(Self, f64)> {
        let (fields, size) = (self.fields(), self.cells() * self.fields());
        let shift = damping / (self.width() * self.wall().1 * self.unit).powi(2);
        let mut matrix = Banded::zeros(size, fields);
        let (mut of_the_potential, mut residual) = (Vec::new(), vec![0.0; size + fields]);
        for (node, [volume, link]) in self.weights(setting.dimensions).enumerate() {
            let (weight, [slopes, mut hessian]) = (
                volume * self.unit.powi(2),
                setting.potential.derivatives(self.at(node)),
            );
            // A node just on a cusp gets nothing from it.
            (hessian.iter_mut().filter(|entry| !entry.is_finite())).for_each(|entry| *entry = 0.0);
            matrix.add_block(node * fields, &hessian, shift, weight);
            for (own, slope) in (node * fields..).zip(slopes) {
                let (next, flux) = (
                    own + fields,
                    link * (self.values[own] - self.values[own + fields]),
                );
                of_the_potential.push(weight * slope);
                residual[own] += weight * slope + flux;
                residual[next] -= flux;
                *matrix.entry(own, own) += link;
                if next < size {
                    *matrix.entry(next, next) += link;
                    *matrix.entry(next, own) -= link;
                }
            }
        }
        let factors = Some(matrix.factors())
            .filter(|factors| factors.negative_modes() <= 1 || aim == Aim::Solution)?;
        let (cell, _) = self.wall();
        let mut shift_of_the_wall = vec![0.0; size];
        shift_of_the_wall[cell * fields..][..fields].copy_from_slice(&moved(
            self.at(cell + 1),
            self.at(cell),
            -1.0,
        ));
        let responses = [&residual[..size], &of_the_potential, &shift_of_the_wall]
            .map(|right| factors.solve(right));
        let [wall, energy] = [&shift_of_the_wall, &of_the_potential]
            .map(|row| responses.each_ref().map(|step| dot(row, step)));
        // How much of the second and the third response to take.
        let (stretch, hold) = match aim {
            Aim::Solution => (-wall[0] / wall[1], 0.0),
            Aim::Descent => {
                let yielding =
                    energy[1] + (setting.dimensions - 2.0) * self.energies(setting)[0] / 2.0;
                let determinant = wall[1] * energy[2] - wall[2] * yielding;
                (
                    (wall[2] * energy[0] - wall[0] * energy[2]) / determinant,
                    (wall[0] * yielding - wall[1] * energy[0]) / determinant,
                )
            }
        };
        let mut step = moved(
            &moved(&responses[0], &responses[1], stretch),
            &responses[2],
            hold,
        );
        let change = step.iter().fold(0.0, |most, change| change.abs().max(most)) / self.height(0);
        step.resize(size + fields, 0.0);
        let next = Self {
            unit: self.unit
                * if aim == Aim::Solution {
                    (1.0 + stretch).sqrt()
                } else {
                    1.0
                },
            radii: self.radii.clone(),
            values: moved(&self.values, &step, -1.0),
        };
        (next.unit + next.values.iter().sum::<f64>())
            .is_finite()
            .then_some((next, change))
    }
}
