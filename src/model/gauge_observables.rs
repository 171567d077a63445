//! What can be measured of a gauge field: its components, Gauss's law, and the strings of a charged field.

use std::f64::consts::TAU;

use super::Variable;
use super::defects::length_of_a_turn;
use super::gauge::{Charged, Gauge};
use super::measurements::Quantity;
use super::observables::Observables;
use super::potential::{Affine, Function, HERE, Offset, along};
use super::terms::Draft;

impl Observables {
    fn gauge(&self) -> Gauge {
        (self.problem().equation.gauge.clone())
            .expect("only a run with a gauge field has its names")
    }

    /// A component of A, E or B, whatever the state holds of it.
    pub fn of_the_gauge_field(&mut self, quantity: Quantity) -> Affine {
        let stored = match quantity {
            Quantity::State(own) if own.kind == Variable::Psi => return self.momentum(own.field),
            Quantity::State(own) => self.graph.array_at(own.field, HERE),
            Quantity::Magnetic(axis) => {
                let draft = Draft::new(self.problem().equation.field_count());
                let curl = self.problem().curl(&draft, axis, HERE).alone();
                self.graph.import(&curl, curl.last(), HERE)
            }
            _ => unreachable!("it is no part of the gauge field"),
        };
        let gain = self.gauge().gain_in(&mut self.graph);
        self.graph.divide(stored, gain)
    }

    /// The members of `GaugeMeasurement`. The mean charge is that of a neutral background.
    pub(super) fn gauge_measurement(&mut self) -> [Affine; 3] {
        let (gauge, lattice) = (self.gauge(), self.problem().lattice);
        let (mut terms, mut lengths) = (Vec::new(), Vec::new());
        for (rank, (pair, dx)) in (self.problem().equation.gauge_pairs())
            .zip(lattice.spacings())
            .enumerate()
        {
            terms.push(self.momentum(pair).times(dx.recip()));
            terms.push(self.momentum_behind(pair, rank).times(-dx.recip()));
            lengths.push(self.graph.array_at(pair, HERE));
        }
        let gain = gauge.gain_in(&mut self.graph);
        for &Charged {
            parts: [re, im],
            charge,
        } in &gauge.charged
        {
            for (field, other, sign) in [(re, im, -1.0), (im, re, 1.0)] {
                let momentum = self.momentum(other);
                let product = self.graph.multiply(Affine::node(field), momentum);
                let term = self.graph.multiply(product, gain.clone());
                terms.push(term.times(sign * f64::from(charge) * gauge.unit()));
            }
        }
        let violation = terms
            .iter()
            .cloned()
            .fold(Affine::constant(0.0), Affine::plus);
        let [.., violation] = self.statistics(violation);
        let [terms, size] = [terms, lengths].map(|all| {
            let squares = (all.into_iter()).fold(Affine::constant(0.0), |sum, one| {
                sum.plus(self.graph.square(one))
            });
            let mean = self.mean(squares);
            self.graph.apply(Function::Sqrt, mean)
        });
        [violation, terms, size]
    }

    /// The comoving length of the strings of a `charged` field with this `phase`.
    ///
    /// Along a link the phase rises by QeΔxA, by less than half a turn, and by some whole turns. The first two
    /// add up to the gauge-invariant winding round a plaquette, which is therefore the sum of the last.
    pub fn length_of_local_strings(&mut self, charged: Charged, phase: Affine) -> Affine {
        let (gauge, lattice) = (self.gauge(), self.problem().lattice);
        let first_pair = self.problem().equation.gauge_pairs().start;
        let (phase, graph) = (self.graph.node_of(phase), &mut self.graph);
        let known = graph.clone();
        let mut length = Affine::constant(0.0);
        for (normal, [i, j]) in gauge.plaquettes() {
            let mut turns = |rank: usize, from: Offset| {
                let mut to = from;
                to[rank] += 1;
                let of_the_link =
                    f64::from(charged.charge) * gauge.unit() * lattice.spacing(gauge.axes[rank]);
                let rise = (graph.import(&known, phase, to))
                    .plus(graph.import(&known, phase, from).times(-1.0))
                    .plus(graph.array_at(first_pair + rank, from).times(-of_the_link));
                graph.apply(
                    Function::Floor,
                    rise.times(TAU.recip()).plus(Affine::constant(0.5)),
                )
            };
            let one_way = turns(i, HERE).plus(turns(j, along(i, 1)));
            let other_way = turns(j, HERE).plus(turns(i, along(j, 1)));
            let winding = graph.apply(Function::Abs, one_way.plus(other_way.times(-1.0)));
            length = length.plus(winding.times(length_of_a_turn(&lattice, normal)));
        }
        self.mean(length).times(lattice.site_count() as f64)
    }
}
