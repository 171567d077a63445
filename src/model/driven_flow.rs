//! The exact kick and drift of a universe that the fields drive, as one program for every back end.
//!
//! With n = 3 − α, a kick changes H alone, and in a drift aⁿ is a parabola in the clock's time:
//! (a/a₀)ⁿ = 1 + n(x₁ξ + x₂ξ²) at the share ξ of it. All is relative to a₀, so α = 3 is no special case.

use super::background::{Friedmann, lapse};
use super::explicit::{Stage, stage_column};
use super::potential::{Builder, Op, Operand, Program, Value};
use super::{Energies, Problem};

/// Gauss and Legendre's rule of sixth order on [0, 1].
const QUADRATURE: [(f64, f64); 3] = [
    (0.112_701_665_379_258_31, 5.0 / 18.0),
    (0.5, 8.0 / 18.0),
    (0.887_298_334_620_741_7, 5.0 / 18.0),
];

/// Knuth's exact sum. Adding nothing changes nothing, however a device rounds.
fn increased(b: &mut Builder, [high, lost]: [Value; 2], term: Value) -> [Value; 2] {
    let whole = b.apply(Op::Add, [term, lost]);
    let sum = b.apply(Op::Add, [high, whole]);
    let from_term = b.apply(Op::Sub, [sum, high]);
    let from_high = b.apply(Op::Sub, [sum, from_term]);
    let errors = [[high, from_high], [whole, from_term]].map(|pair| b.apply(Op::Sub, pair));
    let (error, size) = (b.apply(Op::Add, errors), b.apply(Op::Abs, [term]));
    [[size, sum, high], [size, error, lost]].map(|choice| b.apply(Op::Select, choice))
}

/// From the row of a stage that has its sums to the next one's weights, and then its matrices.
///
/// The program runs once for each of the `turns`. Its parameters are the row's columns, some registers
/// that start at 0, and the turn's numbers. Its last outputs are the registers of the next turn.
#[derive(Clone)]
pub struct Flow {
    pub program: Program,
    pub columns: usize,
    pub registers: usize,
    pub turns: Vec<[f64; 3]>,
}

impl Flow {
    pub fn evaluate(&self, row: &[f64]) -> Vec<f64> {
        let (mut outputs, mut registers) = (Vec::new(), vec![0.0; self.registers]);
        for turn in &self.turns {
            outputs = self.program.evaluate(&[row, &registers, turn].concat());
            registers = outputs.split_off(outputs.len() - self.registers);
        }
        outputs
    }
}

/// The universe after the kicks of a stage.
#[derive(Clone, Copy)]
pub(super) struct Kicked {
    pub scale_factor: [Value; 2],
    pub hubble: [Value; 2],
    /// a, a^α, a³ and a⁻³
    pub a: Value,
    pub lapse: Value,
    pub volume: Value,
    pub dilution: Value,
}

pub(super) fn given<const N: usize>(first: usize) -> [Value; N] {
    std::array::from_fn(|index| Operand::Parameter(first + index).into())
}

impl Friedmann {
    /// a^α, a³ and a⁻³
    pub(super) fn powers(&self, b: &mut Builder, a: Value) -> [Value; 3] {
        let lapse = match self.clock {
            0.0 => Value::ONE,
            1.0 => a,
            clock => {
                let logarithm = b.apply(Op::Log, [a]);
                b.apply(Op::Exp, [logarithm * clock])
            }
        };
        let volume = b.apply(Op::Magnitude(3), [a]);
        [lapse, volume, b.apply(Op::Div, [Value::ONE, volume])]
    }

    /// The members of `Weights` up to the path, after a drift that `changes` a and H by so much.
    pub(super) fn weights(
        &self,
        b: &mut Builder,
        kicked: Kicked,
        changes: [Value; 2],
        lead: Value,
        path: [Value; 2],
    ) -> Vec<Value> {
        let (scale_factor, hubble) = (
            increased(b, kicked.scale_factor, changes[0]),
            increased(b, kicked.hubble, changes[1]),
        );
        let a = b.apply(Op::Add, scale_factor);
        let [lapse, volume, dilution] = self.powers(b, a);
        let weights = [lead, b.mul(lapse, a), b.mul(lapse, volume), dilution];
        [&weights[..], &scale_factor, &hubble, &path].concat()
    }

    pub fn flow(&self, problem: &Problem) -> Flow {
        let mut builder = Builder::default();
        let (b, clock, n) = (&mut builder, self.clock, 3.0 - self.clock);
        let [kinetic, virial, potential] = given(stage_column!(sums));
        let per_site =
            (6.0 * self.planck_mass.powi(2) * problem.lattice.site_count() as f64).recip();
        let (scale_factor, mut hubble) = (
            given(stage_column!(weights.scale_factor)),
            given(stage_column!(weights.hubble)),
        );
        let a = b.apply(Op::Add, scale_factor);
        let [lapse, volume, dilution] = self.powers(b, a);

        let (gradient, potential) = (b.mul(virial, dilution), b.mul(potential, lapse));
        let pull = b.add(potential * (clock + 3.0), gradient * (-(clock + 1.0) / 2.0)) * per_site;
        for kick in given::<2>(stage_column!(kicks)) {
            let gain = b.mul(kick, pull);
            hubble = increased(b, hubble, gain);
        }

        let kicked = Kicked {
            scale_factor,
            hubble,
            a,
            lapse,
            volume,
            dilution,
        };
        if problem.is_coupled() {
            return self.coupled_flow(problem, builder, kicked);
        }

        let (rate, [span]) = (b.apply(Op::Add, hubble), given(stage_column!(span)));
        let cosmic_span = b.mul(span, lapse);
        // The H² of the kinetic energy alone.
        let coasting = b.mul(kinetic, dilution) * per_site;
        let squared = b.mul(rate, rate);
        let excess = b.add(squared, -coasting);
        let rise = b.mul(excess, cosmic_span) * (n / 2.0);
        let path = [b.mul(rate, cosmic_span), b.mul(rise, cosmic_span) * 0.5];
        let whole = b.add(path[0], path[1]);
        let shortening = b.apply(Op::Logrel, [whole * n]);
        let e_folds = b.mul(whole, shortening);
        let [growth, thinning] = [1.0, -3.0].map(|power| b.times_own(e_folds * power, Op::Exprel));
        let (risen, gain) = (b.add(rate, rise), b.mul(a, growth));
        let loss = b.mul(risen, thinning);
        let change = b.add(rise, loss);

        // ∫a^{α−3}dτ = 2m·atanh(z)/z over a³.
        let divisor = b.add(Value::constant(2.0), path[0] * n);
        let m = b.apply(Op::Div, [cosmic_span, divisor]);
        let speed = b.apply(Op::Sqrt, [coasting]);
        let z = b.mul(speed, m) * n;
        let rest = b.add(Value::ONE, -z);
        let ratio = b.apply(Op::Div, [z * 2.0, rest]);
        let (logarithm, weight) = (b.apply(Op::Logrel, [ratio]), b.mul(m, dilution));
        let lead = b.mul(logarithm, weight) * 2.0;
        let lead = b.apply(Op::Div, [lead, rest]);

        let weights = self.weights(b, kicked, [gain, change], lead, path);
        Flow {
            program: builder.finish(weights),
            columns: Stage::COLUMNS,
            registers: 0,
            turns: vec![[0.0; 3]],
        }
    }

    /// The cosmic time of the drift from `stage` to the `next`.
    pub fn cosmic_span(&self, stage: &Stage, next: &Stage, is_coupled: bool) -> f64 {
        if self.clock == 0.0 {
            return stage.span;
        } else if is_coupled {
            return next.weights.path[0];
        }
        let ([linear, square], a) = (next.weights.path, stage.weights.scale_factor.iter().sum());
        let growth = |(share, weight): (f64, f64)| {
            let x = share * (linear + share * square);
            weight * (self.clock * x * Op::Logrel.of([(3.0 - self.clock) * x, 0.0, 0.0])).exp()
        };
        stage.span * lapse(a, self.clock) * QUADRATURE.map(growth).iter().sum::<f64>()
    }
}

impl Stage {
    /// Those that its sums stand for, with any mass term in the potential.
    pub fn energies(&self, cell_volume: f64) -> Energies {
        let ([kinetic, virial, potential, ..], weights) = (self.sums, self.weights);
        Energies {
            kinetic: kinetic / 2.0 * cell_volume,
            gradient: -virial / 2.0 / (weights.potential * weights.dilution) * cell_volume,
            potential: potential / weights.dilution * cell_volume,
            ..Energies::default()
        }
    }

    /// The inverse of [`Self::energies`].
    pub fn take_sums(&mut self, energies: &Energies, cell_volume: f64) {
        let weights = self.weights;
        let virial = -2.0 * energies.gradient * (weights.potential * weights.dilution);
        let potential = (energies.mass + energies.potential) * weights.dilution;
        self.sums =
            [2.0 * energies.kinetic, virial, potential, 0.0, 0.0].map(|sum| sum / cell_volume);
    }
}
