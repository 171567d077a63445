//! The arrays that each stepper keeps on the device.

use crate::backend::Precision;
use crate::model::{Problem, Stepper, Variable};

/// What a block holds of every field, one after another. The other steppers need only φ and ψ, and
/// instead have room for a second state behind the first, unless they step in place.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Array {
    Field(Variable),
    /// The mean momenta of an implicit solve.
    Means,
    /// These two are in f32. The corrections are two planes of one buffer.
    Sources,
    Correction(usize),
    /// The components of the gravitational waves, in place of the fields.
    Waves(Variable),
}

impl Array {
    pub const PHI: Self = Self::Field(Variable::Phi);
    pub const PSI: Self = Self::Field(Variable::Psi);
    pub const U: Self = Self::Waves(Variable::Phi);
    pub const PI: Self = Self::Waves(Variable::Psi);

    /// The first array of its buffer.
    pub fn buffer(self) -> Self {
        match self {
            Self::Correction(_) => Self::Correction(0),
            _ => self,
        }
    }
}

pub struct Inventory {
    /// The pairs that the buffers of φ and ψ hold, and how many states of them.
    pub pairs: usize,
    pub states: usize,
    /// Those in buffers of their own.
    pub separate_waves: usize,
    /// A block's buffers, and the bytes that each takes for a site.
    pub buffers: Vec<(Array, usize)>,
}

impl Inventory {
    pub fn new(problem: &Problem, precision: Precision, in_place: bool) -> Self {
        let pairs = problem.stepped_pairs();
        let separate_waves = problem.pairs().len() - pairs;
        let reals = pairs * precision.bytes();
        let singles = pairs * size_of::<f32>();
        let has_a_solve = problem.stepper == Stepper::Implicit;
        let states = if has_a_solve || in_place { 1 } else { 2 };
        let mut buffers = vec![(Array::PHI, states * reals), (Array::PSI, states * reals)];
        if has_a_solve {
            buffers.extend([
                (Array::Means, reals),
                (Array::Sources, singles),
                (Array::Correction(0), 2 * singles),
            ]);
        }
        if separate_waves > 0 {
            buffers.extend(
                [Array::U, Array::PI].map(|array| (array, separate_waves * precision.bytes())),
            );
        }
        Self {
            pairs,
            states,
            separate_waves,
            buffers,
        }
    }

    /// The most bytes that any buffer takes for a site.
    pub fn widest(&self) -> usize {
        self.buffers
            .iter()
            .fold(1, |widest, &(_, bytes)| bytes.max(widest))
    }
}
