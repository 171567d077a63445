//! What a kernel is specialised for.

use std::collections::BTreeMap;

use super::layout::{Heading, PLAN_BYTES, Padded};
use crate::backend::Precision;
use crate::model::stencil::MAX_RADIUS;
use crate::model::{Equation, Order, Power, Problem, Terms};

/// The sums of the kinetic, both gradient and the mass energies.
const QUADRATIC_SUMS: usize = 4;

/// The ripple, the total, the maximum and the minimum.
const DIAGNOSTIC_SUMS: usize = 4;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Variant {
    pub precision: Precision,
    /// The sites along each axis that has more than one.
    pub counts: Vec<usize>,
    /// Whether the slowest axis ends in halos rather than wrapping round.
    pub halos: bool,
    pub terms: usize,
    pub cosine: bool,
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
            expands: problem.expands(),
            powers: terms(&problem.equation).iter().map(|term| term.p).collect(),
        }
    }
}

pub fn built_in(equation: &Equation) -> &Terms {
    (equation.potential.terms()).expect("no flag gives a formula yet")
}

/// One term for each power that contributes, so there are never more than 31.
pub fn terms(equation: &Equation) -> Vec<Power> {
    let mut lambdas = BTreeMap::new();
    for Power { lambda, p } in built_in(equation).active_powers() {
        *lambdas.entry(p).or_insert(0.0) += lambda;
    }
    let terms = lambdas.into_iter().map(|(p, lambda)| Power { lambda, p });
    terms.filter(|term| term.lambda != 0.0).collect()
}

impl Variant {
    pub fn new(problem: &Problem, precision: Precision) -> Self {
        let (lattice, form) = (&problem.lattice, Choices::new(problem));
        Self {
            precision,
            counts: lattice
                .active_axes()
                .map(|axis| lattice.sites[axis])
                .collect(),
            halos: false,
            terms: form.powers.len(),
            cosine: built_in(&problem.equation).cosine.is_some(),
            radius: match problem.space_order {
                Order::Second => 2,
                Order::Fourth => MAX_RADIUS,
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

    /// WGSL has no empty arrays.
    pub fn term_slots(&self) -> usize {
        self.terms.max(1)
    }

    pub fn energy_sums(&self) -> usize {
        QUADRATIC_SUMS + usize::from(self.cosine) + self.terms
    }

    pub fn sums(&self) -> usize {
        self.energy_sums() + DIAGNOSTIC_SUMS
    }

    pub fn record_bytes(&self) -> usize {
        size_of::<Heading>() + self.sums() * self.precision.bytes()
    }

    pub fn plan_bytes(&self) -> usize {
        PLAN_BYTES + self.term_slots() * size_of::<Padded>()
    }
}
