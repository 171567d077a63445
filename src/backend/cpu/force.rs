//! The potential as the kernels see it: programs for the machine, and one shape written out.

use pulp::Simd;

use super::band::{Band, Lines, Sites, WHOLE};
use super::lanes::Lanes;
use super::machine::{Machine, Outputs, Registers};
use super::plane::Plane;
use super::scheme::Scheme;
use crate::model::{Equation, Power};

pub struct Potential {
    pub force: Machine,
    pub energy: Machine,
    pub survey: Machine,
    /// Set for the default m²φ²/2 + λφ⁴/4 in forms 1 and 2, which kernels evaluate in registers.
    pub quartic: Option<Quartic>,
}

#[derive(Clone, Copy, Default)]
pub struct Quartic {
    mass_squared: f64,
    pub lambda: f64,
}

impl Potential {
    pub fn new(equation: &Equation) -> Self {
        let (potential, form) = (&equation.potential, equation.form);
        let quartic = potential.terms().and_then(|terms| {
            let mass_squared = terms.mass_squared;
            match terms.active_powers().collect::<Vec<_>>()[..] {
                [Power { lambda, p: 3 }] if terms.cosine.is_none() && form.conserves_energy() => {
                    Some(Quartic {
                        mass_squared,
                        lambda,
                    })
                }
                _ => None,
            }
        });
        let machine = |program| Machine::new(&program, equation.field_count());
        Self {
            force: machine(potential.force(form)),
            energy: machine(potential.energy()),
            survey: machine(potential.survey(form)),
            quartic,
        }
    }

    /// The most values that a band may span for [`Self::gradient`].
    #[inline(always)]
    pub fn capacity<M: Scheme>(&self) -> usize {
        if M::QUARTIC {
            WHOLE
        } else {
            self.force.capacity()
        }
    }

    /// The discrete gradient D in `band`, from the planes of the midpoint and of φ.
    #[inline(always)]
    pub fn gradient<'a, M: Scheme, S: Simd>(
        &'a self,
        simd: S,
        registers: &'a mut Registers,
        band: &Band,
        inputs: [Plane; 2],
    ) -> Gradient<Outputs<'a>> {
        if M::QUARTIC {
            Gradient::Quartic(self.quartic.unwrap_or_default())
        } else {
            Gradient::Computed(self.force.run(simd, registers, band, inputs))
        }
    }
}

#[derive(Clone, Copy)]
pub enum Gradient<Values> {
    Quartic(Quartic),
    Computed(Values),
}

impl<'a> Gradient<Outputs<'a>> {
    #[inline(always)]
    pub fn of<'b>(self, band: &Band<'b>, field: usize) -> Gradient<Lines<'a, 'b>> {
        match self {
            Self::Quartic(quartic) => Gradient::Quartic(quartic),
            Self::Computed(outputs) => Gradient::Computed(outputs.lines(band, field)),
        }
    }
}

impl<'b> Gradient<Lines<'_, 'b>> {
    /// `sum` + linear·v + weight·D at the midpoint v.
    #[inline(always)]
    pub fn add_to<S: Simd>(
        self,
        sum: Lanes<S>,
        [linear, weight]: [f64; 2],
        at: Sites<'b, S>,
        [v, phi]: [Lanes<S>; 2],
    ) -> Lanes<S> {
        match self {
            Self::Quartic(quartic) => {
                // D = (m² + λ(φ′² + φ²)/2)·v
                let squares = (phi - v).mul_add(phi - v, v * v);
                let linear = v.constant(linear + weight * quartic.mass_squared);
                (squares.mul_add(v.constant(weight * quartic.lambda), linear)).mul_add(v, sum)
            }
            Self::Computed(lines) => {
                let sum = v.mul_add(v.constant(linear), sum);
                lines.load(at).mul_add(v.constant(weight), sum)
            }
        }
    }
}
