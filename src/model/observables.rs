//! Quantities that are declared as formulas in the state: the density, and the user's measures.
//!
//! They share one [`Graph`]. A node either varies from site to site, and then runs on a back end as
//! a [`SiteProgram`], or is one number for the lattice, which the host works out. A reduction turns
//! the first kind into the second.

use super::defects::Defect;
use super::lattice_energy::GRADIENT;
use super::potential::{Affine, Function, Graph, HERE, Id, Input, Offset, Source, along};
use super::radial::Shell;
use super::site_program::{Combine, SiteProgram};
use super::{ExpansionState, Part, Problem, Stencil, Timing, Variable};

#[derive(Debug, Clone, PartialEq)]
enum Reduction {
    /// A sum is divided by the sites.
    Over(Combine, Id),
    /// At the site nearest to three coordinates.
    At(Id, [Id; 3]),
    /// The area or length of those of a value with these parts.
    Defects(Defect, Vec<Id>),
}

/// A GPU's thread would run out of registers for the totals of more.
const MOST_IN_A_PASS: usize = 16;

/// Reductions that need none of each other, and so take one visit to the sites.
#[derive(Debug, Clone)]
pub struct Pass {
    pub work: SiteProgram,
    /// The reduction that each output is.
    pub reductions: Vec<usize>,
    /// For probes: the nodes of each one's coordinates.
    pub positions: Vec<[Id; 3]>,
}

#[derive(Debug, Clone)]
pub struct Observables {
    pub graph: Graph,
    problem: Problem,
    reductions: Vec<Reduction>,
}

fn sum(terms: impl IntoIterator<Item = Affine>) -> Affine {
    terms.into_iter().fold(Affine::constant(0.0), Affine::plus)
}

impl Observables {
    pub fn new(problem: &Problem) -> Self {
        // The potential's nodes come first, so that V is one of them.
        Self {
            graph: problem.equation.potential.graph().into_owned(),
            problem: problem.clone(),
            reductions: Vec::new(),
        }
    }

    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    pub fn retime(&mut self, timing: Timing) {
        self.problem.retime(timing);
    }

    /// That of a pair as it would be with no coupling: a³φ_t of a field, or E.
    pub fn momentum(&mut self, field: usize) -> Affine {
        let stored = (self.graph).input(Input::Site(Source::Own(Variable::Psi.of(field))));
        let shift = self.problem.momentum_shift(field);
        if shift == 0.0 {
            return self.gained(stored, field);
        }
        let (volume, hubble) = (self.scale_factor_to(3.0), self.graph.input(Input::Hubble));
        let factor = self.graph.multiply(volume, hubble);
        stored.plus(
            self.graph
                .multiply(factor, Affine::node(field))
                .times(-shift),
        )
    }

    /// That of a pair on links, at the site before this one along an axis.
    pub(super) fn momentum_behind(&mut self, pair: usize, axis: usize) -> Affine {
        let offset = along(axis, -1);
        let stored = self
            .graph
            .input(Input::Site(Source::Momentum { pair, offset }));
        self.gained(stored, pair)
    }

    fn gained(&mut self, momentum: Affine, pair: usize) -> Affine {
        let equation = &self.problem.equation;
        let Some(gauge) =
            (equation.gauge.as_ref()).filter(|_| equation.gauge_pairs().contains(&pair))
        else {
            return momentum;
        };
        let gain = gauge.gain_in(&mut self.graph);
        self.graph.multiply(momentum, gain)
    }

    /// φ_t = ψ/a³
    pub fn velocity(&mut self, field: usize) -> Affine {
        let (momentum, dilution) = (self.momentum(field), self.scale_factor_to(-3.0));
        self.graph.multiply(momentum, dilution)
    }

    fn scale_factor_to(&mut self, power: f64) -> Affine {
        let scale_factor = self.graph.input(Input::ScaleFactor);
        self.graph.power(scale_factor, Affine::constant(power))
    }

    /// φ at a `distance` along an axis, less φ here.
    pub(super) fn rise(&mut self, field: usize, axis: usize, distance: isize) -> Affine {
        let neighbour = Source::field_at(field, along(axis, distance));
        let neighbour = self.graph.input(Input::Site(neighbour));
        neighbour.plus(Affine::node(field).times(-1.0))
    }

    /// aʳψ²/2 of a pair.
    pub(super) fn kinetic_energy(&mut self, pair: usize) -> Affine {
        let momentum = self.momentum(pair);
        let dilution = self.scale_factor_to(self.problem.pairs()[pair].kinetic.power.into());
        let velocity = self.graph.multiply(momentum.clone(), dilution);
        self.graph.multiply(momentum, velocity).times(0.5)
    }

    /// The other parts of the lattice energy with a `stencil`, without their powers of a. Each term is
    /// shared among the sites that `owners` gives it.
    pub(super) fn parts(
        &mut self,
        stencil: Stencil,
        owners: fn(&Graph) -> Vec<Offset>,
    ) -> Vec<(Part, Affine)> {
        let mut parts: Vec<(Part, Affine)> = Vec::new();
        for term in self.problem.lattice_energy(stencil).terms {
            let owners = owners(&term.density);
            let share = |owner: &Offset| {
                let origin = owner.map(|distance| -distance);
                let whole = self
                    .graph
                    .import(&term.density, term.density.last(), origin);
                let share = whole.times((owners.len() as f64).recip());
                if self.problem.lattice.radial.is_none() || owners.len() == 1 {
                    return share;
                }
                // A link between shells counts by the area of the face that it crosses.
                let face = if *owner == HERE {
                    Shell::Outer
                } else {
                    Shell::Inner
                };
                let face = self.graph.input(Input::Site(Source::Shell(face)));
                self.graph.multiply(share, face)
            };
            let shares = sum(owners.iter().map(share));
            match parts.iter_mut().find(|(part, _)| *part == term.part) {
                Some((_, known)) => *known = known.clone().plus(shares),
                None => parts.push((term.part, shares)),
            }
        }
        parts
    }

    /// The same with the problem's stencil, shared in the cheapest way that gives the right means.
    pub(super) fn parts_to_average(&mut self) -> Vec<(Part, Affine)> {
        match self.problem.lattice.has_walls() {
            true => self.parts(self.problem.stencil(), Graph::corners),
            false => self.parts(self.problem.stencil(), |_| vec![HERE]),
        }
    }

    /// The density of each part, with its power of a. A site has an equal share of each link that ends at it.
    fn densities(&mut self) -> Vec<(Part, Affine)> {
        let mut densities = Vec::new();
        for (index, pair) in self.problem.pairs()[..self.problem.wave_pairs().start]
            .iter()
            .enumerate()
        {
            let lattice = self.problem.lattice;
            let link = (lattice.active_axes()).position(|axis| pair.displacement[axis] != 0.0);
            let mut momenta = vec![self.momentum(index)];
            momenta.extend(link.map(|rank| self.momentum_behind(index, rank)));
            let dilution = self.scale_factor_to(f64::from(pair.kinetic.power - 3) / 2.0);
            for momentum in &momenta {
                let speed = self.graph.multiply(momentum.clone(), dilution.clone());
                densities.push((
                    pair.kinetic,
                    self.graph.square(speed).times(0.5 / momenta.len() as f64),
                ));
            }
        }
        for (part, energy) in self.parts(self.problem.stencil(), Graph::corners) {
            let redshift = self.scale_factor_to(f64::from(part.power - 3));
            densities.push((part, self.graph.multiply(energy, redshift)));
        }
        densities
    }

    /// ρ
    pub fn density(&mut self) -> Affine {
        sum(self.densities().into_iter().map(|(_, density)| density))
    }

    /// The share of that which belongs to the parts with this `name`.
    pub fn density_of(&mut self, name: &str) -> Affine {
        let named = self
            .densities()
            .into_iter()
            .filter(|(part, _)| part.name == name);
        sum(named.map(|(_, density)| density))
    }

    /// R, which is (ρ − 3p)/M² where fields with no coupling drive the expansion.
    pub fn ricci_scalar(&mut self) -> Affine {
        let Some(law) = self.problem.background.friedmann() else {
            return self.graph.ricci_scalar(&self.problem.background);
        };
        // A part with the weight aʳ has the pressure −rρ/3.
        let parts = self.densities().into_iter();
        let mut trace = sum(parts.map(|(part, density)| density.times(f64::from(1 + part.power))));
        let mut inertia = Affine::constant(law.planck_mass.powi(2));
        for (field, xi) in self.problem.coupled_fields() {
            let velocity = self.velocity(field);
            let parts = self.parts_to_average().into_iter();
            let gradient = parts.filter(|(part, _)| *part == GRADIENT.of(field));
            let links = sum(gradient.map(|(_, energy)| energy.times(2.0)));
            let redshift = self.scale_factor_to(-2.0);
            let of = self.problem.equation.potential.graph().last();
            let slope = self.graph.input(Input::Slope { of, field });
            let terms = [
                self.graph.square(velocity).times(-1.0),
                self.graph.multiply(links, redshift),
                self.graph.multiply(Affine::node(field), slope),
            ];
            trace = trace.plus(sum(terms).times(-6.0 * xi));
            let square = self.graph.square(Affine::node(field));
            inertia = inertia.plus(self.mean(square).times(xi * (6.0 * xi - 1.0)));
        }
        let trace = self.mean(trace);
        self.graph.divide(trace, inertia)
    }

    /// F/M², where F = M² − Σξ⟨φ²⟩ is the square of the Planck mass that gravitational waves feel.
    pub fn planck_share(&mut self) -> Affine {
        let mut share = Affine::constant(1.0);
        if let Some(law) = self.problem.background.friedmann() {
            for (field, xi) in self.problem.coupled_fields() {
                let square = self.graph.square(Affine::node(field));
                share = share.plus(self.mean(square).times(-xi / law.planck_mass.powi(2)));
            }
        }
        share
    }

    /// What a coupling that acts back adds to ρ in Friedmann's constraint: Σξ(3H²⟨φ²⟩ + 6H⟨φφ_t⟩).
    pub(super) fn coupling_density(&mut self) -> Affine {
        let terms = self
            .problem
            .coupled_fields()
            .into_iter()
            .map(|(field, xi)| {
                let (hubble, velocity) = (self.graph.input(Input::Hubble), self.velocity(field));
                let drag = self.graph.multiply(hubble, Affine::node(field));
                self.graph
                    .multiply(drag.clone(), drag.plus(velocity.times(2.0)))
                    .times(3.0 * xi)
            });
        let density = sum(terms.collect::<Vec<_>>());
        self.mean(density)
    }

    fn reduced(&mut self, reduction: Reduction) -> Affine {
        let known = self.reductions.iter().position(|other| *other == reduction);
        self.reductions.extend(known.is_none().then_some(reduction));
        (self.graph).input(Input::Reduction(known.unwrap_or(self.reductions.len() - 1)))
    }

    fn over(&mut self, combine: Combine, value: Affine) -> Affine {
        let value = self.graph.node_of(value);
        self.reduced(Reduction::Over(combine, value))
    }

    pub fn mean(&mut self, value: Affine) -> Affine {
        if !self.varies(&value) {
            return value;
        }
        let weight = match self.problem.lattice.radial {
            Some(_) => self.graph.input(Input::Site(Source::Shell(Shell::Weight))),
            None => Affine::constant(1.0),
        };
        let weighted = self.graph.multiply(value, weight);
        self.over(Combine::Sum, weighted)
    }

    /// The `position` must not vary.
    pub fn at(&mut self, value: Affine, position: [Affine; 3]) -> Affine {
        let value = self.graph.node_of(value);
        let position = position.map(|coordinate| self.graph.node_of(coordinate));
        self.reduced(Reduction::At(value, position))
    }

    /// The `parts` must depend on the fields alone.
    pub fn defects(&mut self, defect: Defect, parts: Vec<Id>) -> Affine {
        self.reduced(Reduction::Defects(defect, parts))
    }

    /// The mean, rms, minimum, maximum and standard deviation. The sums are about the value at the
    /// first site, so that a small spread does not cancel against a large mean.
    pub fn statistics(&mut self, value: Affine) -> [Affine; 5] {
        let value = Affine::node(self.graph.node_of(value));
        let pivot = self.at(value.clone(), [0.0; 3].map(Affine::constant));
        let distance = value.clone().plus(pivot.clone().times(-1.0));
        let squared = self.graph.square(distance.clone());
        let [shift, squared] = [distance, squared].map(|term| self.mean(term));
        let mean = pivot.plus(shift.clone());
        let variance = squared.plus(self.graph.square(shift).times(-1.0));
        let variance = (self.graph).select(variance.clone(), variance, Affine::constant(0.0));
        let mean_square = self.graph.square(mean.clone()).plus(variance.clone());
        let [rms, std] =
            [mean_square, variance].map(|square| self.graph.apply(Function::Sqrt, square));
        let [min, max] =
            [Combine::Min, Combine::Max].map(|combine| self.over(combine, value.clone()));
        [mean, rms, min, max, std]
    }

    /// Whether it differs from site to site.
    pub fn varies(&self, value: &Affine) -> bool {
        let varying = self.graph.varying();
        value.nodes().any(|node| varying[node])
    }

    pub fn reduction_count(&self) -> usize {
        self.reductions.len()
    }

    /// Each node's value at the time `t`, given the `reduced` values. It is NaN for one that varies.
    pub fn numbers(&self, t: f64, expansion_state: &ExpansionState, reduced: &[f64]) -> Vec<f64> {
        self.graph.values(|input| match input {
            Input::Site(_) | Input::Slope { .. } => f64::NAN,
            Input::Time => t,
            Input::ScaleFactor => expansion_state.scale_factor.value(),
            Input::Hubble => expansion_state.hubble.value(),
            Input::Reduction(index) => match self.reductions[index] {
                Reduction::Over(Combine::Sum, _) => {
                    reduced[index] / self.problem.lattice.site_count() as f64
                }
                _ => reduced[index],
            },
        })
    }

    /// The passes that find the reductions on which `wanted` nodes depend, in their order.
    pub fn passes(&self, wanted: &[Id]) -> Vec<Pass> {
        // A reduction depends only on earlier ones, and its rank is the longest such chain.
        let mut ranks = vec![0; self.reductions.len()];
        let needs = |index: usize| match self.reductions[index] {
            Reduction::Over(_, value) => self.graph.reductions_under(&[value]),
            Reduction::At(value, [x, y, z]) => self.graph.reductions_under(&[value, x, y, z]),
            Reduction::Defects(_, ref parts) => self.graph.reductions_under(parts),
        };
        let is_a_probe = |index: usize| matches!(self.reductions[index], Reduction::At(..));
        for index in 0..ranks.len() {
            // Probes take the even ranks, so that a sum shares a pass whether or not it needs one.
            let after = needs(index)
                .into_iter()
                .map(|earlier| ranks[earlier] + 1)
                .max()
                .unwrap_or(0);
            ranks[index] = after + usize::from((after % 2 == 0) != is_a_probe(index));
        }
        let mut needed = self.graph.reductions_under(wanted);
        for index in (0..ranks.len()).rev() {
            if needed.contains(&index) {
                needed.extend(needs(index));
            }
        }
        // Defects are sought in passes of their own, which can pass over most sites.
        let is_alone = |index: usize| matches!(self.reductions[index], Reduction::Defects(..));
        let pass = |index: usize| (ranks[index], is_alone(index).then_some(index));
        needed.sort_by_key(|&index| (pass(index), index));
        needed.dedup();
        let passes = needed.chunk_by(|&a, &b| pass(a) == pass(b));
        let passes = passes
            .flat_map(|all| all.chunks(all.len().div_ceil(all.len().div_ceil(MOST_IN_A_PASS))));
        passes.map(|reductions| self.pass(reductions)).collect()
    }

    fn search(&self, defect: Defect, parts: &[Id]) -> SiteProgram {
        let [work, shortcut] = [Defect::share, Defect::absence].map(|term| {
            (self.graph).around_each_site(parts, |b, parts| {
                vec![term(defect, b, &self.problem.lattice, parts)]
            })
        });
        SiteProgram {
            combines: vec![Combine::Sum],
            shortcut: Some(Box::new(shortcut)),
            ..work
        }
    }

    fn pass(&self, reductions: &[usize]) -> Pass {
        let (mut outputs, mut combines, mut positions) = (Vec::new(), Vec::new(), Vec::new());
        for &index in reductions {
            match self.reductions[index] {
                Reduction::Over(combine, value) => {
                    outputs.push(value);
                    combines.push(combine);
                }
                Reduction::At(value, position) => {
                    outputs.push(value);
                    positions.push(position);
                }
                Reduction::Defects(defect, ref parts) => {
                    return Pass {
                        work: self.search(defect, parts),
                        reductions: vec![index],
                        positions,
                    };
                }
            }
        }
        Pass {
            work: SiteProgram {
                combines,
                ..self.graph.at_each_site(&outputs)
            },
            reductions: reductions.to_vec(),
            positions,
        }
    }
}
