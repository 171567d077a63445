//! The kicks and the drift of a universe that the fields drive, as one program for every back end.
//!
//! The drift obeys [one small system](super::drift). With no coupling and only the fields' kinetic part, that
//! has a solution in closed form, which is fifty times cheaper: for n = 3 − α, (a/a₀)ⁿ = 1 + n(x₁ξ + x₂ξ²) at
//! the share ξ of the drift. All is relative to a₀, so α = 3 is no special case.

use super::columns::{Columns, SPAN, Total};
use super::universe::{Drifted, Kicked, QUADRATURE, given, power_of};
use super::{drift, outlook};
use crate::model::background::Friedmann;
use crate::model::potential::{Builder, Graph, Op, Program, Value};

/// From the row of a stage that has its sums to the next one's weights.
///
/// The program runs once for each of the `turns`. Its parameters are the row's columns, some registers
/// that start at 0, and the turn's numbers. Its last outputs are the registers of the next turn.
#[derive(Clone)]
pub struct Flow {
    pub program: Program,
    pub registers: usize,
    pub turns: Vec<[f64; 3]>,
}

impl Flow {
    pub(super) fn new(law: Friedmann, sites: usize, columns: &Columns, potential: &Graph) -> Self {
        match columns.coupled.is_empty() && columns.kinetic_powers == [-3] {
            true => Self::in_closed_form(law, sites, columns, potential),
            false => Self::by_the_system(law, sites, columns, potential),
        }
    }

    fn by_the_system(law: Friedmann, sites: usize, columns: &Columns, potential: &Graph) -> Self {
        let mut b = Builder::default();
        let kicked = Kicked::new(&mut b, law, sites, columns);
        let (drifted, registers) = drift::turn(&mut b, kicked);
        let mut weights = kicked.weights(&mut b, drifted);
        outlook::extend(&mut b, kicked, potential, &mut weights);
        Self {
            registers: registers.len(),
            program: b.finish([weights, registers].concat()),
            turns: drift::turns(),
        }
    }

    fn in_closed_form(law: Friedmann, sites: usize, columns: &Columns, potential: &Graph) -> Self {
        let mut b = Builder::default();
        let kicked = Kicked::new(&mut b, law, sites, columns);
        let drifted = parabola(&mut b, kicked);
        let mut weights = kicked.weights(&mut b, drifted);
        outlook::extend(&mut b, kicked, potential, &mut weights);
        Self {
            program: b.finish(weights),
            registers: 0,
            turns: vec![[0.0; 3]],
        }
    }

    pub fn evaluate(&self, row: &[f64]) -> Vec<f64> {
        let mut registers = vec![0.0; self.registers];
        let mut outputs = Vec::new();
        for turn in &self.turns {
            outputs = self.program.evaluate(&[row, &registers, turn].concat());
            registers = outputs.split_off(outputs.len() - self.registers);
        }
        outputs
    }

    /// The cosmic time of a drift over `span`, which began with this `lapse` and took this `path`.
    pub(super) fn cosmic_span(&self, law: Friedmann, span: f64, lapse: f64, path: [f64; 2]) -> f64 {
        if law.clock == 0.0 {
            return span;
        } else if self.registers > 0 {
            return path[0];
        }
        let growth = |(share, weight): (f64, f64)| {
            let x = share * (path[0] + share * path[1]);
            weight * (law.clock * x * Op::Logrel.of([(3.0 - law.clock) * x, 0.0, 0.0])).exp()
        };
        span * lapse * QUADRATURE.map(growth).iter().sum::<f64>()
    }
}

/// Its path is x₁ and x₂.
fn parabola(b: &mut Builder, kicked: Kicked) -> Drifted {
    let n = 3.0 - kicked.law.clock;
    let rate = kicked.rate;
    let cosmic_span = b.mul(given(SPAN), kicked.lapse);
    // The H² of the kinetic energy alone.
    let coasting =
        kicked.density(b, Total::Kinetic(-3)) * (6.0 * kicked.law.planck_mass.powi(2)).recip();
    let squared = b.mul(rate, rate);
    let excess = b.add(squared, -coasting);
    let rise = b.mul(excess, cosmic_span) * (n / 2.0);
    let path = [b.mul(rate, cosmic_span), b.mul(rise, cosmic_span) * 0.5];
    let whole = b.add(path[0], path[1]);
    let shortening = b.apply(Op::Logrel, [whole * n]);
    let e_folds = b.mul(whole, shortening);
    let [growth, thinning] = [1.0, -3.0].map(|power| b.times_own(e_folds * power, Op::Exprel));
    let risen = b.add(rate, rise);
    let loss = b.mul(risen, thinning);

    // ∫a^{α−3}dτ = 2m·atanh(z)/z over a³.
    let divisor = b.add(Value::constant(2.0), path[0] * n);
    let m = b.apply(Op::Div, [cosmic_span, divisor]);
    let speed = b.apply(Op::Sqrt, [coasting]);
    let z = b.mul(speed, m) * n;
    let rest = b.add(Value::ONE, -z);
    let ratio = b.apply(Op::Div, [z * 2.0, rest]);
    let logarithm = b.apply(Op::Logrel, [ratio]);
    let dilution = power_of(b, kicked.a, -3);
    let weight = b.mul(m, dilution);
    let drift = b.mul(logarithm, weight) * 2.0;
    Drifted {
        change_of_a: b.mul(kicked.a, growth),
        change_of_rate: b.add(rise, loss),
        path,
        drifts: vec![b.apply(Op::Div, [drift, rest])],
        of_the_coupling: Vec::new(),
    }
}

#[cfg(test)]
mod tests {
    use super::super::columns::{HUBBLE, KICKS, PATH, SCALE_FACTOR};
    use super::*;
    use crate::model::background::lapse;

    #[test]
    fn the_closed_form_solves_the_system() {
        let columns = Columns {
            powers: vec![1, 3],
            kinetic_powers: vec![-3],
            coupled: Vec::new(),
            has_a_wave_matrix: false,
            fields_with_a_metric: 0,
            outlook: Vec::new(),
            totals: vec![Total::Kinetic(-3), Total::Virial(1), Total::Density(3)],
        };
        let mut row = vec![0.0; columns.width()];
        row[columns.sums()].copy_from_slice(&[7.0, -3.0, 2.0]);
        row[KICKS[0]..=SPAN].copy_from_slice(&[0.01, 0.02, 0.03]);
        row[SCALE_FACTOR[0]] = 1.3;
        row[HUBBLE[0]] = 0.4;
        for clock in [0.0, 1.0, 3.0, -0.5] {
            let law = Friedmann {
                planck_mass: 0.7,
                clock,
            };
            let [closed, general] = [Flow::in_closed_form, Flow::by_the_system].map(|flow| {
                let flow = flow(law, 10, &columns, &Graph::new(1));
                let mut next = row.clone();
                next[columns.weights()].copy_from_slice(&flow.evaluate(&row));
                let path = PATH.map(|column| next[column]);
                next[PATH[0]] = flow.cosmic_span(law, row[SPAN], lapse(1.3, clock), path);
                next[PATH[1]] = 0.0;
                next
            });
            for (closed, general) in closed.iter().zip(general) {
                assert!(
                    (closed - general).abs() < 1e-12,
                    "{clock}: {closed}, {general}"
                );
            }
        }
    }
}
