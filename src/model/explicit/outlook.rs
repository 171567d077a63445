//! The part of a flow that looks ahead, for [the linear metric](crate::model::metric).
//!
//! The mean velocities and H change linearly in a kick, and 𝓜 with them. Their rates are sums of the very pass
//! that needs 𝓜. So they are taken at the mean fields, with what the fluctuations added one stage earlier.
//!
//! A stage without a drift hands its outlook on, so a run that stops between two kicks gets the same bits.

use super::columns::{Ahead, Columns, HUBBLE, KICKS, SCALE_FACTOR, SPAN, Total};
use super::universe::{Kicked, QUADRATURE, given, lapse_of, power_of};
use crate::model::lattice_energy::KINETIC;
use crate::model::metric::Outlook;
use crate::model::potential::{Builder, Graph, Op, Value};

impl Columns {
    /// Each number of an `outlook`, with its column.
    pub(super) fn places_in<'a>(&self, outlook: &'a mut Outlook) -> Vec<(usize, &'a mut f64)> {
        let mut numbers = vec![
            (Ahead::Hubble, &mut outlook.hubble),
            (Ahead::ExcessRate, &mut outlook.excess_rate),
            (Ahead::Elapsed, &mut outlook.elapsed),
        ];
        let fields = || 0..self.fields_with_a_metric;
        numbers.extend(fields().map(Ahead::Mean).zip(&mut outlook.means));
        numbers.extend(fields().map(Ahead::Velocity).zip(&mut outlook.velocities));
        numbers.extend((fields().map(Ahead::ExcessSlope)).zip(&mut outlook.excess_slopes));
        let placed = numbers.into_iter();
        placed
            .map(|(entry, number)| (self.ahead(entry), number))
            .collect()
    }
}

/// The next stage's [`Ahead`] columns, as far as they are known.
struct Next<'a> {
    kicked: Kicked<'a>,
    entries: Vec<(Ahead, Value)>,
}

impl Next<'_> {
    fn of(&self, wanted: Ahead) -> Value {
        let found = self.entries.iter().find(|(entry, _)| *entry == wanted);
        found.expect("each follows from those before it").1
    }

    fn old(&self, entry: Ahead) -> Value {
        given(self.kicked.columns.ahead(entry))
    }

    /// An entry that is `drifted` after a drift, and otherwise stays.
    fn renew(&mut self, b: &mut Builder, entry: Ahead, drifted: Value) {
        let moves = b.apply(Op::Abs, [given(SPAN)]);
        let value = b.apply(Op::Select, [moves, drifted, self.old(entry)]);
        self.entries.push((entry, value));
    }

    /// The rate at which a kick would change H if the fields were uniform.
    fn uniform_pull(&self, b: &mut Builder, potential: Value, lapse: Value) -> Value {
        let law = self.kicked.law;
        b.mul(potential, lapse) * ((law.clock + 3.0) / (6.0 * law.planck_mass.powi(2)))
    }

    /// `weight` gives a column of the next row that does not belong to the outlook.
    fn follow_the_drift(&mut self, b: &mut Builder, weight: impl Fn(usize) -> Value) {
        let (kicked, columns) = (self.kicked, self.kicked.columns);
        let elapsed = b.apply(Op::Add, [self.old(Ahead::Elapsed), given(KICKS[0])]);
        let elapsed = b.apply(Op::Add, [elapsed, given(KICKS[1])]);
        let moves = b.apply(Op::Abs, [given(SPAN)]);
        let since_the_drift = b.apply(Op::Select, [moves, Value::ZERO, elapsed]);
        self.entries.push((Ahead::Elapsed, since_the_drift));

        let hubble = b.apply(Op::Add, HUBBLE.map(&weight));
        self.renew(b, Ahead::Hubble, hubble);
        let uniform_pull = self.uniform_pull(b, self.old(Ahead::Potential), kicked.lapse);
        let excess = b.add(kicked.pull, -uniform_pull);
        self.renew(b, Ahead::ExcessRate, excess);

        let cosmic_span = b.mul(elapsed, kicked.lapse);
        for field in 0..columns.fields_with_a_metric {
            let momentum = given(columns.sum(Total::Momentum(field))) * kicked.sites.recip();
            let shift = b.mul(momentum, weight(columns.drift(KINETIC.power)));
            let mean = b.add(self.old(Ahead::Mean(field)), shift);
            self.renew(b, Ahead::Mean(field), mean);
            let velocity = b.mul(momentum, weight(columns.dilution(KINETIC.power)));
            self.renew(b, Ahead::Velocity(field), velocity);

            let kicked_velocity = kicked.density(b, Total::Momentum(field));
            let loss = b.add(self.old(Ahead::Velocity(field)), -kicked_velocity);
            let slope = b.apply(Op::Ratio, [loss, cosmic_span]);
            let excess = b.add(slope, -self.old(Ahead::Slope(field)));
            self.renew(b, Ahead::ExcessSlope(field), excess);
        }
    }

    fn take_the_potential(&mut self, b: &mut Builder, potential: &Graph) {
        let (value, slopes) = potential.slopes_at(b, |field| self.of(Ahead::Mean(field)));
        self.entries.push((Ahead::Potential, value));
        let slopes = slopes.into_iter();
        (self.entries).extend(slopes.map(|((field, _), slope)| (Ahead::Slope(field), slope)));
    }

    /// Each uᵢ, once the kicks have gone on for the span `elapsed`.
    fn drags(&self, b: &mut Builder, elapsed: Value, lapse: Value) -> Vec<Value> {
        let uniform_pull = self.uniform_pull(b, self.of(Ahead::Potential), lapse);
        let pull = b.add(uniform_pull, self.of(Ahead::ExcessRate));
        let hubble = b.apply(Op::MulAdd, [pull, elapsed, self.of(Ahead::Hubble)]);
        let inverse_square = Value::constant(self.kicked.law.planck_mass.powi(-2));
        let factor = b.apply(Op::Ratio, [inverse_square, hubble]);
        let cosmic_span = b.mul(elapsed, lapse);
        let drag = |field| {
            let slope = b.add(
                self.of(Ahead::Slope(field)),
                self.of(Ahead::ExcessSlope(field)),
            );
            let velocity = self.of(Ahead::Velocity(field));
            let velocity = b.apply(Op::MulAdd, [-slope, cosmic_span, velocity]);
            b.mul(velocity, factor)
        };
        (0..self.kicked.columns.fields_with_a_metric)
            .map(drag)
            .collect()
    }

    /// ∫𝓜dt over each of the next stage's kicks.
    fn integrate(&mut self, b: &mut Builder, lapse: Value) {
        let mut start = self.of(Ahead::Elapsed);
        for (kick, span) in self.kicked.columns.next_kicks().map(given).enumerate() {
            let samples = QUADRATURE.map(|(share, weight)| {
                let elapsed = b.apply(Op::MulAdd, [span, Value::constant(share), start]);
                (self.drags(b, elapsed, lapse), weight)
            });
            let (cosmic_span, lasts) = (b.mul(span, lapse), b.apply(Op::Abs, [span]));
            for fields @ [i, j] in self.kicked.columns.pairs_of_fields() {
                let mut mean = Value::ZERO;
                for (drags, weight) in &samples {
                    let dragged = b.mul(self.of(Ahead::Potential), drags[j]);
                    let slope = b.add(self.of(Ahead::Slope(j)), dragged);
                    for [u, slope] in [[drags[i], slope], [drags[j], self.of(Ahead::Slope(i))]] {
                        let term = b.mul(u, slope);
                        mean = b.add(mean, term * *weight);
                    }
                }
                // A stage that only sums may come before there is an outlook.
                let impulse = b.mul(mean, cosmic_span);
                let impulse = b.apply(Op::Select, [lasts, impulse, Value::ZERO]);
                self.entries
                    .push((Ahead::Impulse { kick, fields }, impulse));
            }
            start = b.apply(Op::Add, [start, span]);
        }
    }
}

/// Completes the next row's `weights` with its outlook, if it has one.
pub fn extend(b: &mut Builder, kicked: Kicked, potential: &Graph, weights: &mut Vec<Value>) {
    let columns = kicked.columns;
    if columns.outlook.is_empty() {
        return;
    }
    let weight = |column: usize| weights[column - columns.weights().start];
    let a = b.apply(Op::Add, SCALE_FACTOR.map(weight));
    let mut next = Next {
        kicked,
        entries: vec![(Ahead::Volume, power_of(b, a, 3))],
    };
    next.follow_the_drift(b, weight);
    next.take_the_potential(b, potential);
    let lapse = lapse_of(b, a, kicked.law);
    next.integrate(b, lapse);
    weights.extend(columns.outlook.iter().map(|&entry| next.of(entry)));
}
