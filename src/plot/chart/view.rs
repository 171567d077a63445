//! A box seen from above one of its corners, and the colours of a surface in it.

use super::canvas::{Anchor, Canvas, LARGE, Rectangle, SMALL};
use super::{Colour, Label, Pen};
use crate::text::rounded_to;

/// The eye's angle from the x axis toward −y, and above the floor. Neither lines it up with the lattice.
const AZIMUTH: f64 = 1.02;
const ELEVATION: f64 = 0.42;

const EDGE_PEN: Pen = Pen::solid(Colour::INK).with_width(0.7);

/// A parallel projection. The picture is just wide and high enough for the box.
#[derive(Debug, Clone, Copy)]
pub struct Camera {
    pub lengths: [f64; 3],
    /// Unit vectors: to the picture's right, to its top, and toward the eye.
    pub basis: [[f64; 3]; 3],
}

impl Camera {
    pub fn new(lengths: [f64; 3]) -> Self {
        let ((sin, cos), (rise, run)) = (AZIMUTH.sin_cos(), ELEVATION.sin_cos());
        let basis = [
            [sin, cos, 0.0],
            [-rise * cos, rise * sin, run],
            [run * cos, -run * sin, rise],
        ];
        Self { lengths, basis }
    }

    /// The box's size along each vector of the basis.
    pub fn extents(&self) -> [f64; 3] {
        (self.basis).map(|unit| {
            (0..3)
                .map(|axis| unit[axis].abs() * self.lengths[axis])
                .sum()
        })
    }

    /// Where a point lies in the picture, and how near it is, each from 0 to 1. It is given in shares of
    /// the box's sides.
    pub fn place(&self, point: [f64; 3]) -> [f64; 3] {
        let along = |unit: [f64; 3]| -> f64 {
            (0..3)
                .map(|axis| unit[axis] * (point[axis] - 0.5) * self.lengths[axis])
                .sum()
        };
        let extents = self.extents();
        [0, 1, 2].map(|index| 0.5 + along(self.basis[index]) / extents[index])
    }

    /// The inverse of that.
    pub fn point(&self, place: [f64; 3]) -> [f64; 3] {
        let extents = self.extents();
        [0, 1, 2].map(|axis| {
            let parts =
                (0..3).map(|index| (place[index] - 0.5) * extents[index] * self.basis[index][axis]);
            0.5 + parts.sum::<f64>() / self.lengths[axis]
        })
    }
}

/// What one ray meets.
#[derive(Debug, Clone, Copy)]
pub enum Sight {
    Nothing,
    /// The face of the box across this axis.
    Wall(usize),
    /// How well it is lit and how near it is, from 0 to 1, and whether the ray came through lower values.
    Surface {
        light: f64,
        nearness: f64,
        from_below: bool,
    },
}

impl Sight {
    /// Of the side that faces the higher values, and of the other.
    const SIDES: [Colour; 2] = [Colour([0x3b, 0x9a, 0xe0]), Colour([0xf5, 0x96, 0x2d])];

    /// Far parts fade, as in a haze, which tells them from near ones.
    pub fn colour(self) -> Colour {
        match self {
            Self::Nothing => Colour::PAPER,
            Self::Wall(axis) => Colour::INK.tint([0.03, 0.055, 0.085][axis]),
            Self::Surface {
                light,
                nearness,
                from_below,
            } => {
                let own = Self::SIDES[usize::from(from_below)].0;
                let lit =
                    Colour(own.map(|channel| (f64::from(channel) * (0.3 + 0.7 * light)) as u8));
                lit.tint(1.0 - 0.75 * (1.0 - nearness).powi(2))
            }
        }
    }

    /// About `count` colours that between them can show a surface.
    pub(super) fn palette(count: usize) -> impl Iterator<Item = Colour> {
        const DEPTHS: usize = 7;
        let lights = count / DEPTHS / 2;
        (0..2 * lights * DEPTHS).map(move |index| {
            let haze = (index / 2 % DEPTHS) as f64 / (DEPTHS - 1) as f64;
            let sight = Self::Surface {
                light: (index / 2 / DEPTHS + 1) as f64 / lights as f64,
                nearness: 1.0 - haze.sqrt(),
                from_below: index % 2 == 1,
            };
            sight.colour()
        })
    }
}

#[derive(Debug, Clone)]
pub struct View {
    pub camera: Camera,
    /// Columns and rows, and the pixels from the bottom row on.
    pub size: [usize; 2],
    pub pixels: Vec<Colour>,
}

impl View {
    /// The room for the names and lengths of the axes, on the left and on the right.
    pub(super) const MARGIN: f64 = 30.0;

    /// The legend's entries for the two sides of a surface at this `level`.
    pub(super) fn sides(level: &Label) -> [(Option<Pen>, Label); 2] {
        [(0, "facing higher "), (1, "facing lower ")].map(|(side, words)| {
            let pen = Pen::solid(Sight::SIDES[side]).with_width(7.0);
            (Some(pen), Label::plain(words).then(level.clone()))
        })
    }

    /// The edges behind the surface are where the walls' shades meet.
    pub(super) fn draw(&self, canvas: &mut Canvas, frame: Rectangle) {
        canvas.image(frame, self.size, true, |column, row| {
            self.pixels[row * self.size[0] + column]
        });
        let at = |point: [f64; 3]| {
            let [across, up, _] = self.camera.place(point);
            frame.at(across, up)
        };
        let outline = [
            [0, 0, 0],
            [1, 0, 0],
            [1, 1, 0],
            [1, 1, 1],
            [0, 1, 1],
            [0, 0, 1],
            [0, 0, 0],
        ];
        canvas.line(&outline.map(|corner| at(corner.map(f64::from))), EDGE_PEN);
        for end in [[0.0, 0.0, 1.0], [1.0, 1.0, 1.0], [1.0, 0.0, 0.0]] {
            canvas.line(&[at([1.0, 0.0, 1.0]), at(end)], EDGE_PEN.with_width(0.45));
        }
        // Each axis: its first corner, and the way from its edge to its lettering.
        let axes = [
            ("*x*", [0.0, 0.0, 0.0], [-6.0, 17.0], Anchor::End),
            ("*y*", [1.0, 0.0, 0.0], [8.0, 15.0], Anchor::Start),
            ("*z*", [0.0, 0.0, 0.0], [-7.0, 3.0], Anchor::End),
        ];
        for (axis, (name, first, [right, down], anchor)) in axes.into_iter().enumerate() {
            let length = Label::number(&rounded_to(self.camera.lengths[axis], 3));
            let words = [
                (0.0, Label::number("0"), SMALL),
                (0.5, Label::math(name), LARGE),
                (1.0, length, SMALL),
            ];
            // The x and z axes share their 0.
            for (share, label, size) in words.into_iter().skip(usize::from(axis == 0)) {
                let mut point = first;
                point[axis] = share;
                let [x, y] = at(point);
                canvas.text(&label, [x + right, y + down], size, anchor);
            }
        }
    }
}
