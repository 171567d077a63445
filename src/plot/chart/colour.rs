//! Palettes that stay distinct with any common colour blindness.

use std::fmt;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Colour(pub [u8; 3]);

impl Colour {
    pub const INK: Self = Self([0x1a; 3]);
    pub const GREY: Self = Self([0x8c; 3]);
    pub const GRID: Self = Self([0xe8; 3]);
    pub const PAPER: Self = Self([0xff; 3]);

    /// Okabe and Ito's colours, without the yellow, which is faint on white.
    const DISTINCT: [Self; 7] = [
        Self([0x00, 0x72, 0xb2]),
        Self([0xd5, 0x5e, 0x00]),
        Self([0x00, 0x9e, 0x73]),
        Self([0xe6, 0x9f, 0x00]),
        Self([0xcc, 0x79, 0xa7]),
        Self([0x56, 0xb4, 0xe9]),
        Self::INK,
    ];

    /// This colour laid on white paper with the given opacity.
    pub(super) fn tint(self, opacity: f64) -> Self {
        Self(
            self.0
                .map(|channel| (255.0 - opacity * f64::from(255 - channel)).round() as u8),
        )
    }
}

impl fmt::Display for Colour {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [red, green, blue] = self.0;
        write!(formatter, "#{red:02x}{green:02x}{blue:02x}")
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Ramp {
    /// Viridis.
    Sequential,
    /// Blue through white to red, for a range centred on zero.
    Diverging,
}

impl Ramp {
    pub fn at(self, fraction: f64) -> Colour {
        let fraction = fraction.clamp(0.0, 1.0);
        let colour = match self {
            Self::Sequential => colorous::VIRIDIS.eval_continuous(fraction),
            Self::Diverging => colorous::RED_BLUE.eval_continuous(1.0 - fraction),
        };
        Colour(colour.into_array())
    }
}

/// How a line is drawn.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Pen {
    pub colour: Colour,
    pub width: f64,
    /// An SVG dash array.
    pub dashes: &'static str,
}

impl Pen {
    const DASHES: [&str; 6] = ["none", "6 3", "1.5 2.5", "7 2 1.5 2", "12 3", "3 5"];

    pub const fn solid(colour: Colour) -> Self {
        Self {
            colour,
            width: 1.3,
            dashes: Self::DASHES[0],
        }
    }

    /// The pen for one of several unordered things. Dashes take over when the colours run out.
    pub fn distinct(index: usize) -> Self {
        let colours = Colour::DISTINCT.len();
        Self::solid(Colour::DISTINCT[index % colours]).dashed(index / colours)
    }

    /// The pen for one of `count` things in a sequence, such as times: dark first, light last.
    pub fn ordered(index: usize, count: usize) -> Self {
        if count <= 2 {
            return Self::distinct(index);
        }
        // The ramp's yellow end is faint on white.
        Self::solid(Ramp::Sequential.at(0.78 * index as f64 / (count - 1) as f64))
    }

    /// Pattern 0 is a solid line.
    pub fn dashed(self, pattern: usize) -> Self {
        Self {
            dashes: Self::DASHES[pattern % Self::DASHES.len()],
            ..self
        }
    }

    pub const fn with_width(self, width: f64) -> Self {
        Self { width, ..self }
    }
}
