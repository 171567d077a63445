//! A driven universe within a program: its kicks, and the weights that it gives the next stage.

use super::columns::{Columns, HUBBLE, KICKS, SCALE_FACTOR, Total};
use crate::model::background::Friedmann;
use crate::model::potential::{Builder, Op, Operand, Value};

/// Gauss and Legendre's rule of sixth order on [0, 1].
pub const QUADRATURE: [(f64, f64); 3] = [
    (0.112_701_665_379_258_31, 5.0 / 18.0),
    (0.5, 8.0 / 18.0),
    (0.887_298_334_620_741_7, 5.0 / 18.0),
];

/// A parameter. One thread runs these programs, so there is nothing to gain by calling it uniform.
pub fn given(index: usize) -> Value {
    Operand::Parameter(index).into()
}

/// aⁿ
pub fn power_of(b: &mut Builder, a: Value, n: i32) -> Value {
    match n {
        0 => Value::ONE,
        1 => a,
        2.. => b.apply(Op::Magnitude(n as u32), [a]),
        _ => {
            let inverse = power_of(b, a, -n);
            b.apply(Op::Div, [Value::ONE, inverse])
        }
    }
}

/// a^α
pub fn lapse_of(b: &mut Builder, a: Value, law: Friedmann) -> Value {
    match law.clock {
        0.0 => Value::ONE,
        1.0 => a,
        clock => {
            let logarithm = b.apply(Op::Log, [a]);
            b.apply(Op::Exp, [logarithm * clock])
        }
    }
}

/// Knuth's exact sum. Adding nothing changes nothing, however a device rounds.
fn increased(b: &mut Builder, [high, lost]: [Value; 2], term: Value) -> [Value; 2] {
    let whole = b.apply(Op::Add, [term, lost]);
    let sum = b.apply(Op::Add, [high, whole]);
    let from_term = b.apply(Op::Sub, [sum, high]);
    let from_high = b.apply(Op::Sub, [sum, from_term]);
    let errors = [[high, from_high], [whole, from_term]].map(|pair| b.apply(Op::Sub, pair));
    let error = b.apply(Op::Add, errors);
    let size = b.apply(Op::Abs, [term]);
    [[size, sum, high], [size, error, lost]].map(|choice| b.apply(Op::Select, choice))
}

/// The universe after the kicks of a stage.
#[derive(Clone, Copy)]
pub struct Kicked<'a> {
    pub law: Friedmann,
    pub columns: &'a Columns,
    pub sites: f64,
    scale_factor: [Value; 2],
    hubble: [Value; 2],
    /// The sums of those two.
    pub a: Value,
    pub rate: Value,
    pub lapse: Value,
    /// The rate at which the kicks changed H.
    pub pull: Value,
}

/// What a drift does to it.
pub struct Drifted {
    pub change_of_a: Value,
    pub change_of_rate: Value,
    pub path: [Value; 2],
    /// ∫aʳdt for each kinetic part.
    pub drifts: Vec<Value>,
    /// The columns of any coupling, and of the matrices.
    pub of_the_coupling: Vec<Value>,
}

impl<'a> Kicked<'a> {
    /// A kick over the span b changes H alone, by b Σ (α + r) a^{α+r−3} ⟨P⟩/6M².
    pub fn new(b: &mut Builder, law: Friedmann, sites: usize, columns: &'a Columns) -> Self {
        let scale_factor = SCALE_FACTOR.map(given);
        let a = b.apply(Op::Add, scale_factor);
        let lapse = lapse_of(b, a, law);
        let mut pull = Value::ZERO;
        for &total in &columns.totals {
            let (power, weight) = match total {
                Total::Virial(power) => (power, power_of(b, a, -3) * -0.5),
                Total::Density(power) => {
                    let redshift = power_of(b, a, power - 3);
                    (power, b.mul(lapse, redshift))
                }
                _ => continue,
            };
            let part = b.mul(given(columns.sum(total)), weight);
            pull = b.add(pull, part * (law.clock + f64::from(power)));
        }
        let pull = pull * (6.0 * law.planck_mass.powi(2) * sites as f64).recip();
        let mut hubble = HUBBLE.map(given);
        for span in KICKS.map(given) {
            let gain = b.mul(span, pull);
            hubble = increased(b, hubble, gain);
        }
        Self {
            law,
            columns,
            sites: sites as f64,
            scale_factor,
            hubble,
            a,
            rate: b.apply(Op::Add, hubble),
            lapse,
            pull,
        }
    }

    /// The mean of a `total` over the sites, and over a³.
    pub fn density(&self, b: &mut Builder, total: Total) -> Value {
        let dilution = power_of(b, self.a, -3);
        b.mul(given(self.columns.sum(total)), dilution) * self.sites.recip()
    }

    /// The next row's weights, in the order of its columns.
    pub fn weights(&self, b: &mut Builder, drifted: Drifted) -> Vec<Value> {
        let scale_factor = increased(b, self.scale_factor, drifted.change_of_a);
        let hubble = increased(b, self.hubble, drifted.change_of_rate);
        let a = b.apply(Op::Add, scale_factor);
        let lapse = lapse_of(b, a, self.law);
        let mut weights = [scale_factor, hubble, drifted.path].concat();
        for &power in &self.columns.powers {
            let weight = power_of(b, a, power);
            weights.push(b.mul(lapse, weight));
        }
        for (&power, drift) in self.columns.kinetic_powers.iter().zip(drifted.drifts) {
            weights.extend([power_of(b, a, power), drift]);
        }
        weights.extend(drifted.of_the_coupling);
        weights
    }
}
