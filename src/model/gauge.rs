//! A U(1) gauge field in the temporal gauge: an A on each link, with its momentum E = aA_t.
//!
//! [The lattice energy](super::lattice_energy) has its terms. Gauss's law holds for eA and E/e, so where e
//! changes in time, those are what the state has.

use super::potential::{Affine, Graph, Instant};
use super::{Pair, Part};

pub const ELECTRIC: Part = Part::new("electric", -1);
pub const MAGNETIC: Part = Part::new("magnetic", -1);

#[derive(Debug, Clone, PartialEq)]
pub struct Gauge {
    pub charged: Vec<Charged>,
    /// What `--gauge-coupling` gave, and the graph that ends in e.
    pub text: String,
    pub coupling: Graph,
    /// Those of the lattice that have links.
    pub axes: Vec<usize>,
}

/// A complex field.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Charged {
    /// The fields that are its real and its imaginary part.
    pub parts: [usize; 2],
    pub charge: i32,
}

/// What a row has of the gauge field, each as a root of a mean over the sites.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct GaugeMeasurement {
    /// What is left of Gauss's law about its mean, and the terms of that law.
    pub violation: f64,
    pub terms: f64,
    /// The length of the state's A.
    pub size: f64,
}

/// The name of a vector's component, such as `B_z`.
pub fn along_an_axis(vector: &str, axis: usize) -> String {
    format!("{vector}_{}", ["x", "y", "z"][axis])
}

impl Gauge {
    pub fn pairs(&self) -> impl Iterator<Item = Pair> {
        self.axes.iter().map(|&axis| Pair {
            names: ["A", "E"].map(|vector| along_an_axis(vector, axis)),
            kinetic: ELECTRIC,
            displacement: [0, 1, 2].map(|other| if other == axis { 0.5 } else { 0.0 }),
        })
    }

    /// For each component of B: its axis, and the ranks among [`Self::axes`] of its plaquette's two.
    pub fn plaquettes(&self) -> Vec<(usize, [usize; 2])> {
        let rank = |axis: usize| self.axes.iter().position(|&own| own == axis % 3);
        (0..3)
            .filter_map(|axis| Some((axis, [rank(axis + 1)?, rank(axis + 2)?])))
            .collect()
    }

    /// The complex field that a `field` is a part of.
    pub fn charged_with(&self, field: usize) -> Option<Charged> {
        self.charged
            .iter()
            .copied()
            .find(|one| one.parts.contains(&field))
    }

    pub fn changes_in_time(&self) -> bool {
        self.coupling.changes_in_time()
    }

    pub fn coupling_at(&self, instant: &Instant) -> f64 {
        self.coupling.frozen(instant).values(|_| f64::NAN)[self.coupling.last()]
    }

    /// This times the state's A is eA.
    pub fn unit(&self) -> f64 {
        match self.changes_in_time() {
            true => 1.0,
            false => self.coupling_at(&Instant::default()),
        }
    }

    /// This times the state's E is E, and A is the state's over this.
    pub fn gain(&self, instant: &Instant) -> f64 {
        match self.changes_in_time() {
            true => self.coupling_at(instant),
            false => 1.0,
        }
    }

    /// The same as a value of a `graph`.
    pub fn gain_in(&self, graph: &mut Graph) -> Affine {
        match self.changes_in_time() {
            true => graph.import(&self.coupling, self.coupling.last(), [0; 3]),
            false => Affine::constant(1.0),
        }
    }

    /// The square of the mass that it has where each field has the `square`.
    pub fn mass_squared(&self, instant: &Instant, square: impl Fn(usize) -> f64) -> f64 {
        let of = |one: &Charged| {
            f64::from(one.charge).powi(2) * one.parts.map(&square).iter().sum::<f64>()
        };
        self.coupling_at(instant).powi(2) * self.charged.iter().map(of).sum::<f64>()
    }
}
