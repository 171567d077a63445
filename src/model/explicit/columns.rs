//! The numbers of a stage. A batch of stages is a table, with a row for each.
//!
//! A row has the [`Instant`] of its kicks and their spans, then its *weights*, which follow from the
//! expansion, and the sums that its pass finds. With a linear metric, the spans of the next row's kicks come last.

use std::ops::Range;

use crate::model::potential::{Instant, Operand, Value};
use crate::model::terms::Energy;
use crate::model::{Pair, Problem};

/// The clock's time of the kicks.
pub const TIME: usize = std::mem::offset_of!(Instant, t) / size_of::<f64>();

/// The spans of the two kicks in the clock's time, and that of the drift after them.
pub const KICKS: [usize; 2] = [Instant::NUMBERS, Instant::NUMBERS + 1];
pub const SPAN: usize = KICKS[1] + 1;

/// Where the fields drive the expansion: a and H, each as a rounded sum and what that has lost. With a
/// [coupling](crate::model::coupling), u takes the place of H.
pub const SCALE_FACTOR: [usize; 2] = [SPAN + 1, SPAN + 2];
pub const HUBBLE: [usize; 2] = [SPAN + 3, SPAN + 4];

/// What gives the cosmic time of the drift before.
pub const PATH: [usize; 2] = [SPAN + 5, SPAN + 6];

/// The entries of a matrix, and the members of `Coupling`.
pub const MATRIX: usize = 4;
const COUPLING: usize = 3;

/// A sum over the sites. Each is of the parts with one power r of a, and none has the tensor modes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Total {
    /// aʳψ² after the kicks.
    Kinetic(i32),
    /// φ·a^{α+r}Lφ, which is −2a^{α+r} times the terms that come to the Laplacian.
    Virial(i32),
    /// The other terms, P, that do not change in time.
    Density(i32),
    /// ∂(a^{α+r}P)/∂τ over a^{α+r}, of those that do.
    Rate(i32),
    /// What damping takes from ψ²/a³ in one of the kicks.
    Lost(usize),
    /// φ², φψ/a³ and ψ²/a³ of a coupled field.
    Moment {
        field: usize,
        index: usize,
    },
    /// With a linear metric: a field's ψ after the kicks, and twice what the metric takes from ψ²/2a³ in one.
    Momentum(usize),
    LostToTheMetric(usize),
}

/// The weights of a linear metric. The first six are the members of its `Outlook`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Ahead {
    Mean(usize),
    Velocity(usize),
    Hubble,
    ExcessSlope(usize),
    ExcessRate,
    Elapsed,
    /// V and its slopes at the mean fields.
    Potential,
    Slope(usize),
    /// a³
    Volume,
    /// ∫𝓜dt over a kick, for two fields of which the first is not the later.
    Impulse {
        kick: usize,
        fields: [usize; 2],
    },
}

#[derive(Debug, Clone)]
pub struct Columns {
    /// The r of the energy's terms, and those of its kinetic parts.
    pub powers: Vec<i32>,
    pub kinetic_powers: Vec<i32>,
    /// The fields whose coupling acts back on the expansion. The drift of each is a matrix.
    pub coupled: Vec<(usize, f64)>,
    /// Beside those, that of the tensor modes is one too.
    pub has_a_wave_matrix: bool,
    /// All the fields or none, and the weights of their metric.
    pub fields_with_a_metric: usize,
    pub outlook: Vec<Ahead>,
    pub totals: Vec<Total>,
}

fn distinct(powers: impl Iterator<Item = i32>) -> Vec<i32> {
    let mut powers = Vec::from_iter(powers);
    powers.sort();
    powers.dedup();
    powers
}

fn place<T: PartialEq>(list: &[T], wanted: T) -> usize {
    let found = list.iter().position(|one| *one == wanted);
    found.expect("the row has a column for all that its energy needs")
}

/// A column in a program.
pub fn number(column: usize) -> Value {
    Value::uniform(Operand::Parameter(column))
}

impl Columns {
    /// With no totals yet.
    pub fn new(problem: &Problem, pairs: &[Pair], energy: &Energy) -> Self {
        let mut columns = Self {
            powers: distinct(energy.terms.iter().map(|term| term.part.power)),
            kinetic_powers: distinct(pairs.iter().map(|pair| pair.kinetic.power)),
            coupled: problem.coupled_fields(),
            has_a_wave_matrix: problem.is_coupled() && problem.waves.is_some(),
            fields_with_a_metric: 0,
            outlook: Vec::new(),
            totals: Vec::new(),
        };
        if problem.has_a_linear_metric() {
            columns.add_a_metric(problem.equation.field_count());
        }
        columns
    }

    fn add_a_metric(&mut self, fields: usize) {
        use Ahead::*;
        self.fields_with_a_metric = fields;
        self.outlook = vec![Hubble, ExcessRate, Elapsed, Potential, Volume];
        for entry in [Mean, Velocity, ExcessSlope, Slope] {
            self.outlook.extend((0..fields).map(entry));
        }
        for kick in 0..KICKS.len() {
            (self.outlook).extend(
                self.pairs_of_fields()
                    .map(|fields| Impulse { kick, fields }),
            );
        }
    }

    /// The entries of a symmetric matrix.
    pub fn pairs_of_fields(&self) -> impl Iterator<Item = [usize; 2]> + use<> {
        (0..self.fields_with_a_metric).flat_map(|j| (0..=j).map(move |i| [i, j]))
    }

    /// a^{α+r}
    pub fn weight(&self, power: i32) -> usize {
        PATH[1] + 1 + place(&self.powers, power)
    }

    /// The aʳ of a kinetic part.
    pub fn dilution(&self, power: i32) -> usize {
        PATH[1] + 1 + self.powers.len() + 2 * place(&self.kinetic_powers, power)
    }

    /// Its ∫a^{α+r}dτ over the drift after the kicks. Where the fields drive the expansion, that is known
    /// only once the pass has ended, so this is the drift *before* them.
    pub fn drift(&self, power: i32) -> usize {
        self.dilution(power) + 1
    }

    /// That of the stage before, after its kicks. It is empty unless a field is coupled.
    pub fn coupling(&self) -> Range<usize> {
        let first = PATH[1] + 1 + self.powers.len() + 2 * self.kinetic_powers.len();
        first..first + if self.coupled.is_empty() { 0 } else { COUPLING }
    }

    pub fn matrices(&self) -> usize {
        self.coupled.len() + usize::from(self.has_a_wave_matrix)
    }

    /// The first entry of one of them, row after row.
    pub fn matrix(&self, index: usize) -> usize {
        self.coupling().end + MATRIX * index
    }

    pub fn ahead(&self, entry: Ahead) -> usize {
        self.matrix(self.matrices()) + place(&self.outlook, entry)
    }

    pub fn weights(&self) -> Range<usize> {
        SCALE_FACTOR[0]..self.matrix(self.matrices()) + self.outlook.len()
    }

    pub fn sums(&self) -> Range<usize> {
        self.weights().end..self.weights().end + self.totals.len()
    }

    pub fn sum(&self, total: Total) -> usize {
        self.sums().start + place(&self.totals, total)
    }

    pub fn next_kicks(&self) -> Range<usize> {
        let first = self.sums().end;
        first
            ..first
                + if self.outlook.is_empty() {
                    0
                } else {
                    KICKS.len()
                }
    }

    pub fn width(&self) -> usize {
        self.next_kicks().end
    }
}
