//! The drift of a driven universe, as a small system of ordinary equations.
//!
//! Its unknowns are a, the rate u, the cosmic time, and what the drift does to each kind of array: ∫aʳdt
//! for each kinetic part, and a 2×2 matrix for each [coupled](crate::model::coupling) field. Richardson's
//! extrapolation of the midpoint rule solves it to rounding.

use super::columns::{MATRIX, SPAN, Total};
use super::universe::{Drifted, Kicked, given, lapse_of, power_of};
use crate::model::potential::{Builder, Op, Value};

/// The midpoint rule is taken with 2, 4, … steps, so many times. That is of order 14.
const EXTRAPOLATIONS: usize = 7;

/// The first unknowns are the rises of a/a₀, (a/a₀)²u and cosmic time. Those of each ∫(a/a₀)ʳdt follow, then
/// the matrices, and with gravitational waves beside them ∫(a₀/a)³dt/F.
const OF_THE_UNIVERSE: usize = 3;

/// For each evaluation of the rates: whether a midpoint rule goes on, its share of the drift, and the
/// weight of its result.
pub fn turns() -> Vec<[f64; 3]> {
    let squared = |count: usize| (count * count) as f64;
    let counts = (1..=EXTRAPOLATIONS).map(|index| 2 * index);
    let mut turns = Vec::new();
    for count in counts.clone() {
        let others = counts.clone().filter(|&other| other != count);
        let weight = others.map(|other| squared(count) / (squared(count) - squared(other)));
        let share = 1.0 / count as f64;
        turns.push([0.0, share, 0.0]);
        turns.extend(vec![[1.0, 2.0 * share, 0.0]; count - 2]);
        turns.push([1.0, 2.0 * share, weight.product()]);
    }
    turns
}

fn dot<const N: usize>(b: &mut Builder, left: [Value; N], right: [Value; N]) -> Value {
    let mut sum = Value::ZERO;
    for (left, right) in left.into_iter().zip(right) {
        let term = b.mul(left, right);
        sum = b.add(sum, term);
    }
    sum
}

fn matrix(b: &mut Builder, rises: &[Value]) -> [[Value; 2]; 2] {
    [
        [b.add(Value::ONE, rises[0]), rises[1]],
        [rises[2], b.add(Value::ONE, rises[3])],
    ]
}

/// A drift as it begins. Momenta are in units of a₀³.
struct System<'a> {
    kicked: Kicked<'a>,
    /// Twice the density of each kinetic part.
    kinetic: Vec<Value>,
    /// Each coupled field's ξ, with ⟨φ²⟩, ⟨φp⟩ and ⟨p²⟩.
    coupled: Vec<(f64, [Value; 3])>,
}

/// The members of `Coupling`, and what the coupled fields' Σ⟨p²⟩ has gained.
struct Means {
    flux: Value,
    inertia: Value,
    planck_squared: Value,
    gained: Value,
}

impl<'a> System<'a> {
    fn new(b: &mut Builder, kicked: Kicked<'a>) -> Self {
        let columns = kicked.columns;
        let kinetic = columns.kinetic_powers.iter();
        let kinetic = kinetic
            .map(|&power| kicked.density(b, Total::Kinetic(power)))
            .collect();
        let mut coupled = Vec::new();
        for &(field, xi) in &columns.coupled {
            let moment = |index| Total::Moment { field, index };
            let mean = |index| given(columns.sum(moment(index))) * kicked.sites.recip();
            coupled.push((xi, [mean(0), mean(1), kicked.density(b, moment(2))]));
        }
        Self {
            kicked,
            kinetic,
            coupled,
        }
    }

    fn first_matrix(&self) -> usize {
        OF_THE_UNIVERSE + self.kinetic.len()
    }

    fn unknowns(&self) -> usize {
        let of_the_waves = usize::from(self.kicked.columns.has_a_wave_matrix);
        self.first_matrix() + MATRIX * self.coupled.len() + of_the_waves
    }

    fn matrices(&self, b: &mut Builder, rises: &[Value]) -> Vec<[[Value; 2]; 2]> {
        let entries = rises[self.first_matrix()..].chunks_exact(MATRIX);
        entries.map(|rises| matrix(b, rises)).collect()
    }

    /// Once the unknowns have made these `rises`.
    fn means(&self, b: &mut Builder, rises: &[Value]) -> Means {
        let bare = Value::constant(self.kicked.law.planck_mass.powi(2));
        let mut means = Means {
            flux: Value::ZERO,
            inertia: bare,
            planck_squared: bare,
            gained: Value::ZERO,
        };
        for (&(xi, [square, cross, momentum]), rows) in
            self.coupled.iter().zip(self.matrices(b, rises))
        {
            let [upper, lower] =
                rows.map(|row| [dot(b, row, [square, cross]), dot(b, row, [cross, momentum])]);
            let new_square = dot(b, upper, rows[0]);
            let new_cross = dot(b, upper, rows[1]);
            let new_momentum = dot(b, lower, rows[1]);
            let gain = b.add(new_momentum, -momentum);
            means = Means {
                flux: b.add(means.flux, new_cross * xi),
                inertia: b.add(means.inertia, new_square * (xi * (6.0 * xi - 1.0))),
                planck_squared: b.add(means.planck_squared, new_square * -xi),
                gained: b.add(means.gained, gain),
            };
        }
        means
    }

    /// Those of the unknowns in cosmic time.
    fn rates(&self, b: &mut Builder, rises: &[Value]) -> Vec<Value> {
        let clock = self.kicked.law.clock;
        let bare = self.kicked.law.planck_mass.powi(2);
        let means = self.means(b, rises);
        let growth = b.add(Value::ONE, rises[0]);
        let volume = power_of(b, growth, 3);
        let dilution = power_of(b, growth, -3);
        let canonical = b.add(self.kicked.rate, rises[1]);
        let pushed = dot(b, [means.flux, canonical * bare], [Value::ONE, growth]);
        let resisted = b.mul(means.inertia, volume);
        let hubble = b.apply(Op::Div, [pushed, resisted]);

        // What drives a²u is −∂(a^α T)/∂a for the kinetic energy T, that of gravity included.
        let mut drive = dot(
            b,
            [
                hubble * (-3.0 * (1.0 - clock)),
                hubble * -6.0,
                dilution * ((3.0 - clock) / 2.0),
            ],
            [pushed, means.flux, means.gained],
        );
        let mut dilutions = Vec::new();
        for (&power, &kinetic) in self.kicked.columns.kinetic_powers.iter().zip(&self.kinetic) {
            let dilution = power_of(b, growth, power);
            let thinned = b.mul(kinetic, dilution);
            drive = b.add(drive, thinned * (-(clock + f64::from(power)) / 2.0));
            dilutions.push(dilution);
        }
        let area = b.mul(growth, growth);
        let shrink = b.mul(area, dilution);
        let mut rates = vec![
            b.mul(growth, hubble),
            b.mul(drive, shrink) * (-1.0 / (6.0 * bare)),
            Value::ONE,
        ];
        rates.extend(dilutions);

        let squared = b.mul(hubble, hubble);
        let spring = b.mul(squared, volume);
        for (&(xi, _), [upper, lower]) in self.coupled.iter().zip(self.matrices(b, rises)) {
            for row in [
                [hubble * (-6.0 * xi), dilution],
                [spring * (-6.0 * xi * (6.0 * xi - 1.0)), hubble * (6.0 * xi)],
            ] {
                rates.extend([0, 1].map(|column| dot(b, row, [upper[column], lower[column]])));
            }
        }
        if self.kicked.columns.has_a_wave_matrix {
            rates.push(b.apply(Op::Div, [dilution, means.planck_squared]));
        }
        rates
    }

    /// The columns of the coupling and of the matrices, after a drift with these `rises`.
    fn of_the_coupling(&self, b: &mut Builder, rises: &[Value]) -> Vec<Value> {
        if self.coupled.is_empty() {
            return Vec::new();
        }
        let volume = power_of(b, self.kicked.a, 3);
        let dilution = power_of(b, self.kicked.a, -3);
        let before = self.means(b, &vec![Value::ZERO; rises.len()]);
        let mut columns = vec![before.flux, before.inertia, before.planck_squared];
        for [upper, lower] in self.matrices(b, rises) {
            columns.extend([
                upper[0],
                b.mul(upper[1], dilution),
                b.mul(lower[0], volume),
                lower[1],
            ]);
        }
        if self.kicked.columns.has_a_wave_matrix {
            let after = self.means(b, rises).planck_squared;
            // Without a drift it is exactly 1, however a device rounds the two.
            let moves = b.apply(Op::Abs, [given(SPAN)]);
            let growth = b.apply(Op::Div, [after, before.planck_squared]);
            let growth = b.apply(Op::Select, [moves, growth, Value::ONE]);
            let drift = b.mul(rises[rises.len() - 1], dilution);
            columns.extend([growth, b.mul(drift, after), Value::ZERO, Value::ONE]);
        }
        columns
    }

    fn drifted(&self, b: &mut Builder, rises: &[Value]) -> Drifted {
        let Kicked {
            a, rate, columns, ..
        } = self.kicked;
        let growth = b.add(Value::ONE, rises[0]);
        let area = b.mul(growth, growth);
        let doubled = b.add(Value::constant(2.0), rises[0]);
        let widening = b.mul(rises[0], doubled);
        let change = dot(b, [rises[1], rate], [Value::ONE, -widening]);
        let mut drifts = Vec::new();
        for (&power, &rise) in columns.kinetic_powers.iter().zip(&rises[OF_THE_UNIVERSE..]) {
            let dilution = power_of(b, a, power);
            drifts.push(b.mul(rise, dilution));
        }
        Drifted {
            change_of_a: b.mul(a, rises[0]),
            change_of_rate: b.apply(Op::Div, [change, area]),
            path: [rises[2], Value::ZERO],
            drifts,
            of_the_coupling: self.of_the_coupling(b, rises),
        }
    }
}

/// One turn of the solve: the drift as far as it is known, and the registers of the next turn. They hold the
/// midpoint rule's last two results, and the extrapolation so far.
pub fn turn(b: &mut Builder, kicked: Kicked) -> (Drifted, Vec<Value>) {
    let system = System::new(b, kicked);
    let unknowns = system.unknowns();
    let register =
        |set: usize, index: usize| given(kicked.columns.width() + set * unknowns + index);
    let [goes_on, share, weight] = [0, 1, 2].map(|index| register(3, index));
    let [earlier, latest] = [0, 1]
        .map(|set| Vec::from_iter((0..unknowns).map(|index| b.mul(register(set, index), goes_on))));

    let rates = system.rates(b, &latest);
    let growth = b.add(Value::ONE, latest[0]);
    let lapse = lapse_of(b, growth, kicked.law);
    let lapse = b.mul(lapse, kicked.lapse);
    let span = b.mul(given(SPAN), share);
    let cosmic_span = b.mul(span, lapse);
    let mut next = Vec::new();
    let mut rises = Vec::new();
    for index in 0..unknowns {
        next.push(dot(
            b,
            [earlier[index], rates[index]],
            [Value::ONE, cosmic_span],
        ));
        rises.push(dot(
            b,
            [register(2, index), next[index]],
            [Value::ONE, weight],
        ));
    }
    (system.drifted(b, &rises), [latest, next, rises].concat())
}
