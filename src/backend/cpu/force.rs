//! The potential as the kernels see it: programs for the machine, and the paper's written out.

use pulp::Simd;

use super::band::{Band, Lines, Sites, WHOLE};
use super::elementary::{magnitude, quotient};
use super::lanes::Lanes;
use super::machine::{Machine, Outputs, Registers};
use super::scheme::{Evaluation, Scheme};
use crate::model::{Equation, Power};

pub struct Potential {
    pub evaluation: Evaluation,
    pub force: Machine,
    pub energy: Machine,
    pub survey: Machine,
    pub paper: Paper,
}

/// m²φ²/2 + λ|φ|ⁿ/n, if that is the potential.
#[derive(Clone, Copy, Default)]
pub struct Paper {
    mass_squared: f64,
    n: u32,
    energy: f64,
    force: f64,
    conserves_energy: bool,
}

impl Potential {
    pub fn new(equation: &Equation) -> Self {
        let (potential, form) = (&equation.potential, equation.form);
        let terms = potential.terms().filter(|terms| terms.cosine.is_none());
        let powers: Vec<_> = terms
            .iter()
            .flat_map(|terms| terms.active_powers())
            .collect();
        let (mut evaluation, mut paper) = (Evaluation::Machine, Paper::default());
        if let [Power { lambda, p }] = powers[..] {
            let (energy, conserves_energy) = (lambda / f64::from(p + 1), form.conserves_energy());
            let force = match conserves_energy {
                true => 2.0 * energy,
                false => lambda * form.power_excess(p),
            };
            paper = Paper {
                mass_squared: potential.mass_squared(),
                n: p + 1,
                energy,
                force,
                conserves_energy,
            };
            evaluation = match (p, conserves_energy) {
                (3, true) => Evaluation::Quartic,
                _ => Evaluation::Power,
            };
        }
        let machine = |program| Machine::new(&program);
        Self {
            evaluation,
            force: machine(potential.force(form)),
            energy: machine(potential.energy()),
            survey: machine(potential.survey(form)),
            paper,
        }
    }

    /// The most values that a band may span for [`Self::gradient`].
    #[inline(always)]
    pub fn capacity<M: Scheme>(&self) -> usize {
        match M::EVALUATION {
            Evaluation::Machine => self.force.capacity(),
            _ => WHOLE,
        }
    }

    /// The discrete gradient D in `band`, from each field's midpoint and φ.
    #[inline(always)]
    pub fn gradient<'a, 'b, 'i, M: Scheme, S: Simd>(
        &'a self,
        simd: S,
        registers: &'a mut Registers,
        band: &Band<'b>,
        inputs: impl Fn(usize) -> [Lines<'i, 'b>; 2],
    ) -> Gradient<Outputs<'a>> {
        if const { matches!(M::EVALUATION, Evaluation::Machine) } {
            Gradient::Computed(self.force.run(simd, registers, band, inputs))
        } else {
            Gradient::Paper(self.paper)
        }
    }
}

impl Paper {
    /// `sum` + λ|φ|ⁿ/n
    #[inline(always)]
    pub fn add_energy<M: Scheme, S: Simd>(self, sum: Lanes<S>, phi: Lanes<S>) -> Lanes<S> {
        let factor = phi.constant(self.energy);
        if const { matches!(M::EVALUATION, Evaluation::Quartic) } {
            (phi * phi * factor).mul_add(phi * phi, sum)
        } else {
            magnitude(phi, self.n).mul_add(factor, sum)
        }
    }
}

#[derive(Clone, Copy)]
pub enum Gradient<Values> {
    Paper(Paper),
    Computed(Values),
}

impl<'a> Gradient<Outputs<'a>> {
    #[inline(always)]
    pub fn of<'b>(self, band: &Band<'b>, field: usize) -> Gradient<Lines<'a, 'b>> {
        match self {
            Self::Paper(paper) => Gradient::Paper(paper),
            Self::Computed(outputs) => Gradient::Computed(outputs.lines(band, field)),
        }
    }
}

impl<'b> Gradient<Lines<'_, 'b>> {
    /// `sum` + linear·v + weight·D at the midpoint v.
    #[inline(always)]
    pub fn add_to<M: Scheme, S: Simd>(
        self,
        sum: Lanes<S>,
        [linear, weight]: [f64; 2],
        at: Sites<'b, S>,
        [v, phi]: [Lanes<S>; 2],
    ) -> Lanes<S> {
        let gradient = match self {
            Self::Computed(lines) if const { !M::IS_PAPER } => lines.load(at),
            Self::Paper(paper) if const { matches!(M::EVALUATION, Evaluation::Quartic) } => {
                // D = (m² + λ(φ′² + φ²)/2)·v
                let squares = (phi - v).mul_add(phi - v, v * v);
                let linear = v.constant(linear + weight * paper.mass_squared);
                let per_v = squares.mul_add(v.constant(2.0 * weight * paper.force), linear);
                return per_v.mul_add(v, sum);
            }
            Self::Paper(paper) if const { matches!(M::EVALUATION, Evaluation::Power) } => {
                let shape = match paper.conserves_energy {
                    true => quotient(v, phi, paper.n),
                    false => magnitude(v, paper.n - 2),
                };
                shape.mul_add(v.constant(paper.force), v.constant(paper.mass_squared)) * v
            }
            _ => unreachable!("the scheme decides which it is"),
        };
        gradient.mul_add(v.constant(weight), v.mul_add(v.constant(linear), sum))
    }
}
