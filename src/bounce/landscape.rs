//! The false vacuum of a potential, and the places that it can decay toward.

use super::banded::{Banded, Factors};

/// Rays are searched at distances this far apart, from 1e-30 to 1e30.
const RAY_FACTOR: f64 = 1.04;
const RAY_ENDS: [f64; 2] = [1e-30, 1e30];
const RAYS_A_FIELD: usize = 24;

/// An eigenvalue or a difference of V below this share of its terms is the rounding of 0.
const NEGLIGIBLE: f64 = 1e-12;

pub trait Potential {
    fn value(&self, point: &[f64]) -> f64;

    /// The slopes, and the second derivatives row after row.
    fn derivatives(&self, point: &[f64]) -> [Vec<f64>; 2];
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

pub fn length(vector: &[f64]) -> f64 {
    vector.iter().copied().fold(0.0, f64::hypot)
}

pub fn moved(point: &[f64], direction: &[f64], distance: f64) -> Vec<f64> {
    point
        .iter()
        .zip(direction)
        .map(|(x, along)| x + distance * along)
        .collect()
}

pub fn distance(a: &[f64], b: &[f64]) -> f64 {
    length(&moved(a, b, -1.0))
}

/// Numbers between −1 and 1 that no symmetry of a potential singles out.
pub fn irregular(count: usize, seed: usize) -> Vec<f64> {
    (0..count)
        .map(|index| (((seed * count + index + 2) as f64).powi(2) * 1.234_567).sin())
        .collect()
}

fn shifted(hessian: &[f64], shift: f64) -> Factors {
    let size = hessian.len().isqrt();
    let mut matrix = Banded::zeros(size, size - 1);
    matrix.add_block(0, hessian, shift, 1.0);
    matrix.factors()
}

fn curvature_along(hessian: &[f64], direction: &[f64]) -> f64 {
    let rows = hessian.chunks(direction.len()).zip(direction);
    rows.map(|(row, share)| share * dot(row, direction)).sum()
}

/// The minimum that `point` rolls to. A step counts only if V is nearly quadratic over it, so none crosses a barrier.
fn rolled_down(potential: &impl Potential, mut point: Vec<f64>) -> Option<Vec<f64>> {
    let (mut damping, mut travelled) = (1.0, 0.0);
    for _ in 0..400 {
        let (value, [slopes, hessian]) = (potential.value(&point), potential.derivatives(&point));
        let stiffness = length(&hessian).max(length(&slopes) / length(&point).max(1.0));
        if !(value + stiffness).is_finite() {
            return None;
        } else if length(&slopes) == 0.0 {
            return Some(point);
        }
        let factors = shifted(&hessian, damping * stiffness);
        let step = factors.solve(&slopes);
        let next = moved(&point, &step, -1.0);
        let expected = dot(&slopes, &step) - curvature_along(&hessian, &step) / 2.0;
        let size = length(&point) + travelled;
        // Close to the minimum, rounding hides what V loses.
        let is_close = length(&step) <= 1e-6 * size || expected.abs() <= NEGLIGIBLE * value.abs();
        let is_quadratic = ((value - potential.value(&next)) / expected - 1.0).abs() < 0.2;
        if factors.negative_modes() > 0 || !(is_close || is_quadratic) {
            damping *= 4.0;
        } else if damping < 1e-6 && length(&step) <= NEGLIGIBLE * size {
            return Some(next);
        } else {
            (point, travelled) = (next, travelled + length(&step));
            damping = (damping / 4.0).max(1e-9);
        }
    }
    None
}

pub struct FalseVacuum {
    pub point: Vec<f64>,
    pub value: f64,
    hessian: Vec<f64>,
}

impl FalseVacuum {
    /// The one that `values` roll to. It may have flat directions, but not only those.
    pub fn beneath(potential: &impl Potential, values: &[f64]) -> Option<Self> {
        let point = rolled_down(potential, values.to_vec())?;
        let [_, hessian] = potential.derivatives(&point);
        let is_a_minimum = shifted(&hessian, 1e-8 * length(&hessian)).negative_modes() == 0;
        is_a_minimum.then(|| Self {
            value: potential.value(&point),
            point,
            hessian,
        })
    }

    /// To within a factor of 2.
    pub fn least_mass(&self) -> f64 {
        let mut halved =
            (0..40).map(|halvings| length(&self.hessian).sqrt() * 0.5_f64.powi(halvings));
        let least = halved.find(|mass| shifted(&self.hessian, -mass * mass).negative_modes() == 0);
        least.unwrap_or(0.0)
    }

    /// How far V is above it at a `point` close by.
    pub fn quadratic_rise(&self, point: &[f64]) -> f64 {
        curvature_along(&self.hessian, &moved(point, &self.point, -1.0)) / 2.0
    }

    fn is_above(&self, potential: &impl Potential, point: &[f64]) -> bool {
        let terms = self.value.abs()
            + length(&self.hessian) * (length(point) + length(&self.point)).powi(2);
        potential.value(point) < self.value - NEGLIGIBLE * terms
    }

    /// The points of a ray that may lie in another basin: where V is no longer quadratic, has a dip, or is lower.
    fn lookouts(&self, potential: &impl Potential, direction: &[f64]) -> Vec<Vec<f64>> {
        let curvature = curvature_along(&self.hessian, direction);
        let mut reach = RAY_ENDS[0];
        let (mut quadratic_points, mut lookouts, mut heights) = (0, Vec::new(), [0.0; 2]);
        let mut next_lookout = 0.0;
        while reach < RAY_ENDS[1] && lookouts.len() < 8 {
            reach *= RAY_FACTOR;
            let point = moved(&self.point, direction, reach);
            let height = potential.value(&point) - self.value;
            let is_quadratic = (2.0 * height / (curvature * reach * reach) - 1.0).abs() < 0.3;
            // Nearer than that, there is only rounding to see.
            if quadratic_points < 30 {
                quadratic_points = if is_quadratic {
                    quadratic_points + 1
                } else {
                    0
                };
            } else if self.is_above(potential, &point) {
                let further = (0..=18)
                    .map(|steps| moved(&self.point, direction, reach * RAY_FACTOR.powi(steps)));
                let heights = further
                    .map(|point| (potential.value(&point), point))
                    .filter(|one| one.0.is_finite());
                lookouts.extend(
                    heights
                        .min_by(|a, b| a.0.total_cmp(&b.0))
                        .map(|lowest| lowest.1),
                );
                break;
            } else if heights[1] < heights[0] && heights[1] < height {
                lookouts.push(point);
            } else if !is_quadratic && reach > next_lookout {
                next_lookout = 2.0 * reach;
                lookouts.push(point);
            }
            heights = [heights[1], height];
        }
        lookouts
    }

    /// Points where V is lower: other minima, or places on a slope that has none. No two are close together.
    pub fn escapes(&self, potential: &impl Potential) -> Vec<Vec<f64>> {
        let fields = self.point.len();
        let axes = (0..fields)
            .map(|axis| Vec::from_iter((0..fields).map(|other| f64::from(other == axis))));
        let others = (0..RAYS_A_FIELD * (fields - 1)).map(|seed| irregular(fields, seed));
        let mut escapes: Vec<Vec<f64>> = Vec::new();
        for direction in axes.chain(others) {
            for sign in [1.0, -1.0] {
                let direction = Vec::from_iter(
                    direction
                        .iter()
                        .map(|share| sign * share / length(&direction)),
                );
                for lookout in self.lookouts(potential, &direction) {
                    let reach = distance(&lookout, &self.point);
                    let minimum = rolled_down(potential, lookout.clone());
                    // A bounce need not come near a minimum that is far down a slope.
                    let is_far = |minimum: &Vec<f64>| {
                        distance(minimum, &self.point) > 4.0 * reach
                            && self.is_above(potential, &lookout)
                    };
                    let point = minimum
                        .filter(|minimum| !is_far(minimum))
                        .unwrap_or(lookout);
                    let is_new = |other: &Vec<f64>| {
                        distance(other, &point) > 0.2 * distance(&point, &self.point)
                    };
                    // A descent may come back to the false vacuum, and find it a little more exactly.
                    let has_left = distance(&point, &self.point) > 1e-3 * reach;
                    if has_left && self.is_above(potential, &point) && escapes.iter().all(is_new) {
                        escapes.push(point);
                    }
                }
            }
        }
        escapes
    }
}
