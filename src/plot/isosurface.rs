//! Casts rays through a periodic field, to where its trilinear interpolation has a given level.

use rayon::prelude::*;

use super::chart::{Camera, Colour, Sight, View};

/// Toward the lamp, in the camera's basis: above the eye and to its left.
const LAMP: [f64; 3] = [-0.42, 0.57, 0.706];

/// The places within a cell at which a ray looks for a change of sign.
const LOOKS_IN_A_CELL: usize = 3;

/// Where a pixel's rays pass through it.
const RAYS: [[f64; 2]; 4] = [
    [0.375, 0.125],
    [0.875, 0.375],
    [0.625, 0.875],
    [0.125, 0.625],
];

type Cell = [usize; 3];

pub struct Volume {
    sites: [usize; 3],
    /// The field less the level, in any unit, x fastest.
    values: Vec<f32>,
    /// A bit for each cell whose corners differ in sign. A row starts a new word.
    crossed: Vec<u64>,
}

impl Volume {
    pub fn new(sites: [usize; 3], values: Vec<f32>) -> Self {
        let mut volume = Self {
            sites,
            values,
            crossed: Vec::new(),
        };
        let words = sites[0].div_ceil(64);
        let mut crossed = vec![0; words * sites[1] * sites[2]];
        crossed
            .par_chunks_mut(words)
            .enumerate()
            .for_each(|(row, words)| {
                for x in 0..sites[0] {
                    let corners = volume.corners([x, row % sites[1], row / sites[1]]);
                    let above = corners.iter().filter(|&&value| value > 0.0).count();
                    words[x / 64] |= u64::from(above % 8 != 0) << (x % 64);
                }
            });
        volume.crossed = crossed;
        volume
    }

    pub fn has_surface(&self) -> bool {
        self.crossed.iter().any(|&word| word != 0)
    }

    /// Each index may be up to one period too large.
    #[inline]
    fn at(&self, site: Cell) -> f32 {
        let [x, y, z] = [0, 1, 2].map(|axis| match site[axis].checked_sub(self.sites[axis]) {
            Some(wrapped) => wrapped,
            None => site[axis],
        });
        self.values[x + self.sites[0] * (y + self.sites[1] * z)]
    }

    #[inline]
    fn corners(&self, cell: Cell) -> [f32; 8] {
        std::array::from_fn(|corner| self.at(corner_of(cell, corner)))
    }

    /// Central differences, interpolated to a place `within` the cell, so that the shading shows no facets.
    fn slopes(&self, cell: Cell, within: [f64; 3]) -> [f64; 3] {
        [0, 1, 2].map(|axis| {
            let rise = |corner| {
                let [ahead, behind] = [1, self.sites[axis] - 1].map(|step| {
                    let mut site = corner_of(cell, corner);
                    site[axis] = (site[axis] + step) % self.sites[axis];
                    self.at(site)
                });
                ahead - behind
            };
            interpolated(&std::array::from_fn(rise), within)
        })
    }

    /// Walks from cell to cell, along the ray through a `place` in the picture.
    fn cast(&self, camera: &Camera, [across, up]: [f64; 2]) -> Sight {
        let [near, far] = [1.0, 0.0].map(|nearness| camera.point([across, up, nearness]));
        // In cells, with a depth from 0 at the nearest corner of the box to 1 at the farthest.
        let start = [0, 1, 2].map(|axis| near[axis] * self.sites[axis] as f64);
        let pace = [0, 1, 2].map(|axis| (far[axis] - near[axis]) * self.sites[axis] as f64);
        let depth_of = |axis: usize, place: usize| (place as f64 - start[axis]) / pace[axis];
        let is_rising = pace.map(|pace| pace > 0.0);
        let face = |axis: usize, is_last: bool| {
            depth_of(
                axis,
                self.sites[axis] * usize::from(is_rising[axis] == is_last),
            )
        };
        let mut depth = (0..3).map(|axis| face(axis, false)).fold(0.0, f64::max);
        if (0..3).any(|axis| face(axis, true) <= depth) {
            return Sight::Nothing;
        }
        let mut cell = [0, 1, 2]
            .map(|axis| ((start[axis] + depth * pace[axis]) as usize).min(self.sites[axis] - 1));
        let mut borders =
            [0, 1, 2].map(|axis| depth_of(axis, cell[axis] + usize::from(is_rising[axis])));
        let (words, strides) = (
            self.sites[0].div_ceil(64),
            pace.map(|pace| pace.abs().recip()),
        );
        loop {
            let axis = usize::from(borders[1] < borders[0]);
            let axis = if borders[2] < borders[axis] { 2 } else { axis };
            let word = self.crossed[cell[0] / 64 + words * (cell[1] + self.sites[1] * cell[2])];
            if word >> (cell[0] % 64) & 1 == 1 {
                let within = |depth: f64| {
                    [0, 1, 2].map(|axis| start[axis] + depth * pace[axis] - cell[axis] as f64)
                };
                let corners = self.corners(cell);
                let value = |depth| interpolated(&corners, within(depth));
                if let Some((depth, from_below)) = first_zero(value, [depth, borders[axis]]) {
                    let light = self.light(camera, self.slopes(cell, within(depth)));
                    return Sight::Surface {
                        light,
                        nearness: 1.0 - depth,
                        from_below,
                    };
                }
            }
            cell[axis] = cell[axis].wrapping_add_signed(if is_rising[axis] { 1 } else { -1 });
            if cell[axis] >= self.sites[axis] {
                return Sight::Wall(axis);
            }
            depth = borders[axis];
            borders[axis] += strides[axis];
        }
    }

    /// From the lamp and, so that no side is black, from the eye.
    fn light(&self, camera: &Camera, slopes: [f64; 3]) -> f64 {
        let gradient =
            [0, 1, 2].map(|axis| slopes[axis] * self.sites[axis] as f64 / camera.lengths[axis]);
        let normal = camera.basis.map(|unit| dot(unit, gradient));
        let size = dot(normal, normal).sqrt().copysign(normal[2]);
        let light = 0.7 * (dot(normal, LAMP) / size).max(0.0) + 0.35 * normal[2] / size;
        if light.is_nan() { 0.5 } else { light.min(1.0) }
    }

    /// A picture whose longer side has so many `pixels`.
    pub fn view(&self, camera: Camera, pixels: f64) -> View {
        let [width, height, _] = camera.extents();
        let size = [width, height].map(|side| (pixels * side / width.max(height)).ceil() as usize);
        let pixel = |index: usize| {
            let colours = RAYS.map(|[right, up]| {
                let place = [
                    (index % size[0]) as f64 + right,
                    (index / size[0]) as f64 + up,
                ];
                self.cast(&camera, [0, 1].map(|side| place[side] / size[side] as f64))
                    .colour()
            });
            let sum = |channel: usize| {
                colours
                    .iter()
                    .map(|colour| usize::from(colour.0[channel]))
                    .sum::<usize>()
            };
            Colour([0, 1, 2].map(|channel| (sum(channel) / RAYS.len()) as u8))
        };
        let pixels = (0..size[0] * size[1]).into_par_iter().map(pixel).collect();
        View {
            camera,
            size,
            pixels,
        }
    }
}

fn dot(a: [f64; 3], b: [f64; 3]) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

#[inline]
fn corner_of(cell: Cell, corner: usize) -> Cell {
    [0, 1, 2].map(|axis| cell[axis] + (corner >> axis & 1))
}

fn interpolated(corners: &[f32; 8], [x, y, z]: [f64; 3]) -> f64 {
    let mix = |low: f64, high: f64, share: f64| low + share * (high - low);
    let edge = |first: usize| mix(corners[first].into(), corners[first + 1].into(), x);
    mix(mix(edge(0), edge(2), y), mix(edge(4), edge(6), y), z)
}

/// Where `value` first changes sign between two depths, and whether it is not positive before that.
fn first_zero(value: impl Fn(f64) -> f64, [from, to]: [f64; 2]) -> Option<(f64, bool)> {
    // A surface that lies in a face of the cell must not slip between this one and the next.
    let slack = 1e-6 * (to - from);
    let (from, step) = (
        from - slack,
        (to - from + 2.0 * slack) / LOOKS_IN_A_CELL as f64,
    );
    let mut before = value(from);
    (1..=LOOKS_IN_A_CELL).find_map(|look| {
        let depth = from + look as f64 * step;
        let (earlier, now) = (before, value(depth));
        before = now;
        (earlier * now <= 0.0 && (earlier > 0.0) != (now > 0.0))
            .then(|| (depth - step * now / (now - earlier), earlier <= 0.0))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// On unequal axes, where a wrong spacing would make it an ellipse.
    #[test]
    fn a_sphere_is_a_disc_of_its_radius_that_faces_the_lower_values() {
        let (sites, lengths, radius) = ([40, 24, 30], [2.0, 1.8, 1.5], 0.6);
        let value = |site: usize| {
            let indices = [site % 40, site / 40 % 24, site / 960];
            let from_centre = [0, 1, 2]
                .map(|axis| (indices[axis] as f64 / sites[axis] as f64 - 0.5) * lengths[axis]);
            (radius - dot(from_centre, from_centre).sqrt()) as f32
        };
        let (volume, camera) = (
            Volume::new(sites, (0..28_800).map(value).collect()),
            Camera::new(lengths),
        );
        let [width, height, depth] = camera.extents();
        for ray in 0..2500 {
            let place = [ray % 50, ray / 50].map(|index| (f64::from(index) + 0.5) / 50.0);
            let distance = f64::hypot((place[0] - 0.5) * width, (place[1] - 0.5) * height) / radius;
            match volume.cast(&camera, place) {
                Sight::Surface {
                    nearness,
                    from_below,
                    ..
                } => {
                    let found = f64::hypot((nearness - 0.5) * depth / radius, distance);
                    assert!(
                        from_below && nearness > 0.49 && (found - 1.0).abs() < 0.01,
                        "{place:?}"
                    );
                }
                _ => assert!(distance > 0.99, "{place:?}"),
            }
        }
    }
}
