//! A site's whole update in one stage, as a program:
//!
//! ```text
//! F = −Σ a^{α+r} ∂P/∂φ      ψ += b₁F      ψ += b₂F      φ += drift·ψ
//! ```
//!
//! The last kick of a step and the first of the next share one F. Since they are added one after the other,
//! a run that stops between them gets the same bits. A [linear metric](crate::model::metric) adds its own
//! impulse to each.

use std::ops::Range;

use super::columns::{Ahead, Columns, KICKS, Total, number};
use crate::model::forces::{Forces, Slope, term_at};
use crate::model::potential::{Builder, HERE, Op, Source, Value, along, instant_member};
use crate::model::radial::Shell;
use crate::model::site_program::{SiteProgram, Sources};
use crate::model::{Lattice, Pair, Problem, Variable};

/// Below this |z|, five terms of a series give (eᶻ − 1 − z)/z² more exactly than the quotient does.
const SERIES_BELOW: f64 = 0.01;

/// What a back end runs at each site.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Update {
    /// Its outputs are the new ψ of each pair, then their new φ if it `drifts`, and then the terms of sums.
    pub work: SiteProgram,
    pub pairs: Range<usize>,
    pub drifts: bool,
    /// The sum that each of those terms belongs to.
    pub sum_of_term: Vec<usize>,
}

impl Update {
    /// The index of the first output that is a term.
    pub fn first_term(&self) -> usize {
        self.pairs.len() * if self.drifts { 2 } else { 1 }
    }

    pub fn sums(&self) -> usize {
        self.sum_of_term.iter().max().map_or(0, |last| last + 1)
    }
}

/// Whether a back end's arrays hold every digit that it computes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Storage {
    Whole,
    Rounded,
}

/// An [`Update`] in the making.
struct Site {
    lattice: Lattice,
    b: Builder,
    sources: Sources,
    terms: Vec<(Total, Value)>,
}

/// The numbers of a damped kick. It solves ψ′ = F − γψ exactly: ψ += (zψ + bF)·`first`.
#[derive(Clone, Copy)]
struct Friction {
    /// −γ times the kick's cosmic time.
    z: Value,
    /// (eᶻ − 1)/z and (eᶻ − 1 − z)/z²
    first: Value,
    second: Value,
}

impl Site {
    fn new(problem: &Problem) -> Self {
        Self {
            lattice: problem.lattice,
            b: Builder::default(),
            sources: Sources::default(),
            terms: Vec::new(),
        }
    }

    fn laplacian(&mut self, pair: usize) -> Value {
        if self.lattice.radial.is_none() {
            return self.sources.load(Source::Laplacian(pair));
        }
        let (phi, mut sum) = (self.load(Variable::Phi, pair), Value::ZERO);
        for (distance, face) in [(1, Shell::Outer), (-1, Shell::Inner)] {
            let neighbour = self
                .sources
                .load(Source::field_at(pair, along(0, distance)));
            let rise = self.b.apply(Op::Sub, [neighbour, phi]);
            let flux = self.b.mul(rise, self.sources.load(Source::Shell(face)));
            sum = self.b.add(sum, flux);
        }
        sum * self.lattice.spacing(0).powi(-2)
    }
    fn load(&mut self, kind: Variable, pair: usize) -> Value {
        self.sources.load(Source::Own(kind.of(pair)))
    }

    /// x·dilution·y, in that order, since ψ² alone can leave the range.
    fn diluted_product(&mut self, x: Value, dilution: Value, y: Value) -> Value {
        let diluted = self.b.apply(Op::Mul, [x, dilution]);
        self.b.apply(Op::Mul, [diluted, y])
    }

    /// F on each of the pairs, with its part that is a Laplacian. The `weight` of a power is a^{α+r}.
    fn forces(&mut self, forces: &Forces, weight: impl Fn(i32) -> Value) -> Vec<[Value; 2]> {
        let slopes = forces.slopes(&mut self.b, &mut self.sources);
        let mut found = Vec::new();
        for (pair, laplacian) in forces.pairs.clone().zip(&forces.laplacians) {
            let mut pull = Value::ZERO;
            for &Slope { power, value, .. } in slopes.iter().filter(|slope| slope.pair == pair) {
                let weighted = self.b.mul(-value, weight(power));
                pull = self.b.add(pull, weighted);
            }
            let Some(power) = *laplacian else {
                found.push([self.b.settle(pull).into(), Value::ZERO]);
                continue;
            };
            let laplacian = self.laplacian(pair);
            let of_the_lattice = self.b.apply(Op::Mul, [laplacian, weight(power)]);
            let [varying, uniform] = pull.factors();
            let force = self.b.apply(Op::MulAdd, [varying, uniform, of_the_lattice]);
            found.push([force, of_the_lattice]);
        }
        found
    }

    /// That on a `pair` while each ψ goes along its `path`, by Gauss's rule of two points.
    fn mean_force(
        &mut self,
        forces: &Forces,
        pair: usize,
        path: &[[Value; 2]],
        weight: impl Fn(i32) -> Value,
    ) -> Value {
        let mut mean = Value::ZERO;
        for side in [-1.0, 1.0] {
            for (other, &[before, after]) in path[..forces.pairs.start].iter().enumerate() {
                let change = self.b.apply(Op::Sub, [after, before]);
                let value = self.b.add(before, change * (0.5 + side / 12f64.sqrt()));
                (self.sources.stand_ins).push((Source::Own(Variable::Psi.of(other)), value));
            }
            let [force, _] = self.forces(forces, &weight)[pair - forces.pairs.start];
            mean = self.b.add(mean, force * 0.5);
            self.sources.stand_ins.clear();
        }
        mean
    }

    fn friction(&mut self, gamma: Value, span: Value) -> Friction {
        let b = &mut self.b;
        let cosmic_span = b.mul(span, instant_member!(lapse));
        let z = -b.mul(gamma, cosmic_span);
        let first = b.apply(Op::Exprel, [z]);
        let excess = b.add(first, -Value::ONE);
        let quotient = b.apply(Op::Ratio, [excess, z]);
        let mut series = Value::constant(1.0 / 720.0);
        for factorial in [120.0, 24.0, 6.0, 2.0] {
            series = b.apply(Op::MulAdd, [series, z, Value::constant(1.0 / factorial)]);
        }
        let size = b.apply(Op::Abs, [z]);
        let is_large = b.add(size, Value::constant(-SERIES_BELOW));
        let second = b.apply(Op::Select, [is_large, quotient, series]);
        Friction { z, first, second }
    }

    /// The new ψ, and what the friction takes from its square times the `dilution`.
    fn damped_kick(
        &mut self,
        [psi, force]: [Value; 2],
        span: Value,
        Friction { z, first, second }: Friction,
        dilution: Value,
    ) -> [Value; 2] {
        let decay = self.b.mul(first, z);
        let drag = self.b.mul(decay, psi);
        let response = self.b.mul(first, span);
        let push = self.b.mul(response, force);
        let change = self.b.add(drag, push);
        let change = self.b.settle(change).into();
        let [of_force, of_psi, of_change] =
            [force, psi, change].map(|x| self.diluted_product(x, dilution, x));

        let b = &mut self.b;
        let squared_span = b.mul(span, span);
        let gain = b.mul(second * 2.0, squared_span);
        let pushed = b.mul(gain, of_force);
        let dragged = b.mul(decay * -2.0, of_psi);
        let lost = b.add(pushed, -of_change);
        [b.apply(Op::Add, [psi, change]), b.add(lost, dragged)]
    }

    /// The ψ of a `field` after one of the kicks, given that before it and that which F alone would leave.
    fn with_the_metric(
        &mut self,
        columns: &Columns,
        field: usize,
        kick: usize,
        [before, kicked]: [Value; 2],
    ) -> Value {
        let ahead = |entry| number(columns.ahead(entry));
        let mut slowing = Value::ZERO;
        for other in 0..columns.fields_with_a_metric {
            let phi = self.load(Variable::Phi, other);
            let fluctuation = self.b.apply(Op::Sub, [phi, ahead(Ahead::Mean(other))]);
            let fields = [field.min(other), field.max(other)];
            let term = self
                .b
                .mul(fluctuation, ahead(Ahead::Impulse { kick, fields }));
            slowing = self.b.add(slowing, term);
        }
        let slowing = self.b.settle(slowing).into();
        let after = self
            .b
            .apply(Op::MulAdd, [slowing, -ahead(Ahead::Volume), kicked]);
        let both = self.b.apply(Op::Add, [before, after]);
        let lost = self.b.apply(Op::Mul, [slowing, both]);
        self.terms.push((Total::LostToTheMetric(kick), lost));
        after
    }

    /// Adds the terms of `forces` that are not in a Laplacian to the sums.
    fn sum_other_terms(&mut self, forces: &Forces, clock: f64) {
        for term in &forces.other_terms {
            let power = term.part.power;
            if term.density.changes_in_time() {
                let growth = instant_member!(growth_rate) * (clock + f64::from(power));
                let load = &mut |source| self.sources.load(source);
                let rate = term.density.rate(&mut self.b, load, growth);
                self.terms.push((Total::Rate(power), rate));
            } else {
                let (value, _) = term_at(&mut self.b, &mut self.sources, term, HERE);
                self.terms.push((Total::Density(power), value));
            }
        }
    }

    fn finish(
        mut self,
        pairs: Range<usize>,
        psis: Vec<Value>,
        phis: Vec<Value>,
        totals: &mut Vec<Total>,
    ) -> Update {
        let drifts = !phis.is_empty();
        let mut outputs = [psis, phis].concat();
        let mut sum_of_term = Vec::new();
        for (total, value) in self.terms {
            if !totals.contains(&total) {
                totals.push(total);
            }
            sum_of_term.extend(totals.iter().position(|known| *known == total));
            outputs.push(self.b.mul(value, self.sources.weight(&self.lattice)));
        }
        Update {
            work: self.sources.program(self.b, outputs),
            pairs,
            drifts,
            sum_of_term,
        }
    }
}

/// That of the explicit stepper, whose parameters are a row's `columns`. It adds its sums to those.
///
/// `forces` are those of the lattice energy, and `passive` those on any tensor modes. The `electric` ones on them
/// are quadratic in momenta that change during a kick.
pub fn of_a_stage(
    problem: &Problem,
    pairs: &[Pair],
    (forces, [passive, electric]): (&Forces, [Option<&Forces>; 2]),
    columns: &mut Columns,
    storage: Storage,
) -> Update {
    let mut site = Site::new(problem);
    let weight = |power| number(columns.weight(power));
    let mut found = site.forces(forces, weight);
    found.extend(
        passive
            .into_iter()
            .flat_map(|passive| site.forces(passive, weight)),
    );
    let frictions = problem.equation.damping.as_ref().map(|damping| {
        let gamma = damping.graph.value_in(&mut site.b, &mut site.sources);
        KICKS.map(|span| site.friction(gamma, number(span)))
    });

    let mut psis = Vec::new();
    let mut phis = Vec::new();
    // For each kick, the ψ of the pairs so far before it and after it.
    let mut paths = KICKS.map(|_| Vec::new());
    for (pair, [force, of_the_lattice]) in found.into_iter().enumerate() {
        let power = pairs[pair].kinetic.power;
        let dilution = number(columns.dilution(power));
        let frictions = frictions.filter(|_| pair < problem.equation.gauge_pairs().end);
        let phi = site.load(Variable::Phi, pair);
        let mut psi = site.load(Variable::Psi, pair);
        for (kick, span) in KICKS.map(number).into_iter().enumerate() {
            if kick > 0 && storage == Storage::Rounded {
                psi = site
                    .b
                    .apply(Op::Stored(Variable::Psi.of(pair).index() as u32), [psi]);
            }
            let force = match electric.filter(|electric| electric.pairs.contains(&pair)) {
                Some(electric) => {
                    let mean = site.mean_force(electric, pair, &paths[kick], weight);
                    site.b.add(force, mean)
                }
                None => force,
            };
            let kicked = match frictions {
                None => site.b.apply(Op::MulAdd, [span, force, psi]),
                Some(frictions) => {
                    let [kicked, lost] =
                        site.damped_kick([psi, force], span, frictions[kick], dilution);
                    site.terms.push((Total::Lost(kick), lost));
                    kicked
                }
            };
            paths[kick].push([psi, kicked]);
            psi = match pair < columns.fields_with_a_metric {
                true => site.with_the_metric(columns, pair, kick, [psi, kicked]),
                false => kicked,
            };
        }
        psis.push(psi);
        if pair < columns.fields_with_a_metric {
            site.terms.push((Total::Momentum(pair), psi));
        }
        if !problem.drifts_ahead_of_its_kicks() {
            phis.push(
                site.b
                    .apply(Op::MulAdd, [number(columns.drift(power)), psi, phi]),
            );
        }

        if !problem.does_work() || !forces.pairs.contains(&pair) {
            continue;
        }
        let kinetic = site.diluted_product(psi, dilution, psi);
        site.terms.push((Total::Kinetic(power), kinetic));
        if let Some(power) = forces.laplacians[pair] {
            let virial = site.b.apply(Op::Mul, [of_the_lattice, phi]);
            site.terms.push((Total::Virial(power), virial));
        }
        if columns.coupled.iter().any(|&(field, _)| field == pair) {
            let moments = [
                site.b.mul(phi, phi),
                site.diluted_product(psi, dilution, phi),
                kinetic,
            ];
            let totals = (0..).map(|index| Total::Moment { field: pair, index });
            site.terms.extend(totals.zip(moments));
        }
    }
    if problem.does_work() {
        site.sum_other_terms(forces, problem.background.clock);
    }
    site.finish(0..pairs.len(), psis, phis, &mut columns.totals)
}

impl Problem {
    /// Whether a sum over the lattice lies between the explicit stepper's kicks and the drift after them.
    /// Each stage then begins with the last one's drift.
    pub fn drifts_ahead_of_its_kicks(&self) -> bool {
        self.is_explicit() && self.background.friedmann().is_some()
    }

    /// The kick of the tensor modes in a conserving substep, if it has them. Its one parameter is w(1), and
    /// for the fields it loads their first guess φ + w(−3)ψ:
    ///
    /// ```text
    /// u += w(−3)π      π += 2w(1)(Lu + 2S/M²)      u += w(−3)π
    /// ```
    pub fn wave_kick(&self) -> Option<Update> {
        let waves = self.waves.filter(|_| !self.is_explicit())?;
        let forces = Forces::new(self, self.wave_energy(waves), self.wave_pairs());
        let mut site = Site::new(self);
        let found = site.forces(&forces, |_| number(0));
        let mut psis = Vec::new();
        for (pair, [force, _]) in self.wave_pairs().zip(found) {
            let psi = site.load(Variable::Psi, pair);
            psis.push(site.b.apply(Op::MulAdd, [Value::constant(2.0), force, psi]));
        }
        Some(site.finish(self.wave_pairs(), psis, Vec::new(), &mut Vec::new()))
    }
}
