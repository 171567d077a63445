//! What a kernel is specialised for.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::formula::{Declared, Formula};
use crate::backend::Precision;
use crate::model::stencil::MAX_RADIUS;
use crate::model::{Boundary, Cosine, Equation, Order, Power, Problem, Terms};

/// A field's ripple, total, two sums for its spread, maximum and minimum.
pub const DIAGNOSTIC_SUMS: usize = 6;

/// lavapipe silently ends a shader's loops after 65,535 turns in all.
pub const LOOP_TURNS: usize = 60_000;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Variant {
    pub precision: Precision,
    /// The sites along each axis that has more than one.
    pub counts: Vec<usize>,
    /// What lies before each of those axes and after it, and the dimensions of a ball.
    pub ends: Vec<[Boundary; 2]>,
    pub radial: Option<u32>,
    /// Whether the slowest axis ends in halos rather than wrapping round.
    pub halos: bool,
    /// Whether the host makes sure that f32 has the range for every value of a declared program.
    pub is_bounded: bool,
    pub pointwise: bool,
    pub waves: bool,
    pub wave_kick: Option<Arc<Declared>>,
    /// That of a conserving stepper, with the count of its parameters and constants.
    pub damping: Option<(Arc<Declared>, usize)>,
    pub fields: usize,
    pub stepped_pairs: usize,
    /// The built-in terms, of which a formula has none.
    pub terms: usize,
    pub cosine: bool,
    pub formula: Option<Arc<Formula>>,
    /// Whether the fields drive the expansion, and then whether by a clock that needs real powers.
    pub driven: bool,
    pub other_clock: bool,
    /// The farthest that any form reads at this order in space.
    pub radius: usize,
    /// `None` leaves these to be read at run time.
    pub form: Option<Choices>,
}

/// The choices of `shaders/form.wgsl`.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Choices {
    pub reach: u32,
    pub midpoint: bool,
    /// Whether the first pass takes the ledger's sums.
    pub expands: bool,
    pub powers: Vec<u32>,
}

impl Choices {
    pub fn new(problem: &Problem) -> Self {
        let weights = problem.stencil().weights();
        Self {
            reach: (0..MAX_RADIUS)
                .map(|j| u32::from(weights[j] != 0.0) << j)
                .sum(),
            midpoint: !problem.equation.form.conserves_energy(),
            expands: problem.does_work() && problem.background.friedmann().is_none(),
            powers: terms(&problem.equation).iter().map(|term| term.p).collect(),
        }
    }
}

pub fn cosine(equation: &Equation) -> Option<Cosine> {
    equation.potential.terms()?.cosine
}

/// One term for each power that contributes, so there are never more than 31.
pub fn terms(equation: &Equation) -> Vec<Power> {
    let mut lambdas = BTreeMap::new();
    let built_in = equation.potential.terms().into_iter();
    for Power { lambda, p } in built_in.flat_map(Terms::active_powers) {
        *lambdas.entry(p).or_insert(0.0) += lambda;
    }
    let terms = lambdas.into_iter().map(|(p, lambda)| Power { lambda, p });
    terms.filter(|term| term.lambda != 0.0).collect()
}

impl Variant {
    pub fn new(problem: &Problem, precision: Precision) -> Self {
        let (lattice, form) = (&problem.lattice, Choices::new(problem));
        let law = problem.background.friedmann();
        Self {
            precision,
            counts: lattice
                .active_axes()
                .map(|axis| lattice.sites[axis])
                .collect(),
            ends: lattice
                .active_axes()
                .map(|axis| lattice.axis(axis).ends)
                .collect(),
            radial: lattice.radial,
            halos: false,
            is_bounded: false,
            pointwise: problem.is_pointwise(),
            waves: problem.waves.is_some(),
            wave_kick: (problem.wave_kick())
                .map(|kick| Arc::new(Declared::new(kick.work, 1, precision).0)),
            stepped_pairs: problem.stepped_pairs(),
            damping: problem
                .damping()
                .filter(|_| !problem.is_explicit())
                .map(|work| {
                    let (declared, constants, coefficients) = Declared::hoisted(work, precision);
                    (
                        Arc::new(declared),
                        coefficients.outputs.len() + constants.len(),
                    )
                }),
            fields: problem.equation.field_count(),
            terms: form.powers.len(),
            cosine: cosine(&problem.equation).is_some(),
            formula: Formula::new(&problem.equation, precision).map(|parts| Arc::new(parts.0)),
            driven: law.is_some(),
            other_clock: law.is_some_and(|law| ![0.0, 1.0].contains(&law.clock)),
            radius: match problem.space_order {
                Order::Second => 2,
                _ => MAX_RADIUS,
            },
            form: Some(form),
        }
    }

    /// The variant that serves every form, p and H.
    pub fn mixed(&self) -> Self {
        Self {
            form: None,
            ..self.clone()
        }
    }

    pub fn sites(&self) -> usize {
        self.counts.iter().product()
    }

    /// Those that the gravitational waves add to a substep.
    pub fn wave_passes(&self) -> u32 {
        2 * u32::from(self.waves)
    }

    /// WGSL has no empty arrays.
    pub fn term_slots(&self) -> usize {
        self.terms.max(1)
    }

    pub fn constant_slots(&self) -> usize {
        let formula = self.formula.as_ref();
        formula.map_or(1, |formula| formula.constants.max(1))
    }

    /// The numbers that a changing equation adds to a row of the table.
    pub fn coefficients(&self) -> usize {
        self.potential_coefficients() + self.damping.as_ref().map_or(0, |damping| damping.1)
    }

    pub fn potential_coefficients(&self) -> usize {
        (self.formula.as_ref()).map_or(0, |formula| formula.coefficients)
    }

    /// Bounds on the turns that a formula's loops make for one site: in a survey, and in any other
    /// pass.
    pub fn formula_turns(&self) -> [usize; 2] {
        let damping = (self.damping.as_ref()).map_or(0, |damping| damping.0.routine.turns());
        self.formula.as_ref().map_or([0, damping], |formula| {
            let others =
                formula.force.turns() + formula.energy.turns() + 2 * formula.coefficients + damping;
            [formula.survey.turns(), others]
        })
    }

    /// A field's sums of the kinetic, both gradient and the mass energies, and of the step correction.
    pub fn quadratic_sums(&self) -> usize {
        4 + usize::from(self.pointwise)
    }

    /// A formula has its sum and that sum's unit.
    pub fn energy_sums(&self) -> usize {
        let formula = 2 * usize::from(self.formula.is_some());
        self.quadratic_sums() * self.fields + usize::from(self.cosine) + self.terms + formula
    }

    pub fn sums(&self) -> usize {
        self.energy_sums() + DIAGNOSTIC_SUMS * self.fields
    }
}
