//! Quantities that are declared as formulas in the state: the density, and the user's measures.
//!
//! They share one [`Graph`]. A node either varies from site to site, and then runs on a back end as
//! a [`SiteProgram`], or is one number for the lattice, which the host works out. A reduction turns
//! the first kind into the second.

use super::defects::Defect;
use super::potential::{
    Affine, Builder, Function, Graph, Id, Input, Operand, Program, Source, Value, along,
};
use super::stencil::MAX_RADIUS;
use super::{ExpansionState, Problem, Sum, Timing, Variable};

/// How the values at the sites become one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Combine {
    Sum,
    Min,
    Max,
}

impl Combine {
    pub fn identity(self) -> f64 {
        match self {
            Self::Sum => 0.0,
            Self::Min => f64::INFINITY,
            Self::Max => f64::NEG_INFINITY,
        }
    }

    /// NaN if either is.
    pub fn of(self, a: f64, b: f64) -> f64 {
        match self {
            _ if a.is_nan() || b.is_nan() => f64::NAN,
            Self::Sum => a + b,
            Self::Min => a.min(b),
            Self::Max => a.max(b),
        }
    }

    /// The totals of `parts`, which hold a value for each of `combines` in turn. Without any, `parts`.
    pub fn totals(combines: &[Self], parts: Vec<f64>) -> Vec<f64> {
        let total = |(output, &combine): (usize, &Self)| {
            let parts = parts.iter().copied().skip(output).step_by(combines.len());
            match combine {
                Self::Sum => Sum::of(parts),
                _ => parts.fold(combine.identity(), |a, b| combine.of(a, b)),
            }
        };
        match combines {
            [] => parts,
            _ => combines.iter().enumerate().map(total).collect(),
        }
    }
}

/// What a back end runs at each site.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct SiteProgram {
    pub program: Program,
    /// What each `Operand::Input` loads.
    pub sources: Vec<Source>,
    /// The node that each `Operand::Parameter` is, if it comes from a graph of observables.
    pub parameters: Vec<Id>,
    /// One for each output if they are reduced over the sites, and none if they are kept.
    pub combines: Vec<Combine>,
    /// A cheaper program with the same parameters. Where its output is positive, those of this one are 0
    /// and are summed, so a back end may pass over the site.
    pub shortcut: Option<Box<Self>>,
}

/// What a [`SiteProgram`] in the making loads.
#[derive(Default)]
pub struct Sources(Vec<Source>);

impl Sources {
    pub fn load(&mut self, source: Source) -> Value {
        let known = self.0.iter().position(|other| *other == source);
        self.0.extend(known.is_none().then_some(source));
        Operand::Input(known.unwrap_or(self.0.len() - 1)).into()
    }

    pub fn program(self, builder: Builder, outputs: Vec<Value>) -> SiteProgram {
        SiteProgram {
            program: builder.finish(outputs).depth_first(),
            sources: self.0,
            parameters: Vec::new(),
            combines: Vec::new(),
            shortcut: None,
        }
    }
}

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

    /// a³φ_t
    pub fn momentum(&mut self, field: usize) -> Affine {
        let stored = (self.graph).input(Input::Site(Source::Own(Variable::Psi.of(field))));
        let shift = self.problem.momentum_shift(field);
        if shift == 0.0 {
            return stored;
        }
        let (volume, hubble) = (self.scale_factor_to(3.0), self.graph.input(Input::Hubble));
        let factor = self.graph.multiply(volume, hubble);
        stored.plus(
            self.graph
                .multiply(factor, Affine::node(field))
                .times(-shift),
        )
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

    /// The part of |∇φ|² in the links of a stencil with these `weights` that go one `way`, 1 or −1.
    pub(super) fn links(&mut self, field: usize, weights: [f64; MAX_RADIUS], way: isize) -> Affine {
        let (lattice, mut links) = (self.problem.lattice, Vec::new());
        for (rank, axis) in lattice.active_axes().enumerate() {
            for (weight, distance) in weights.into_iter().zip(1..).filter(|link| link.0 != 0.0) {
                let rise = self.rise(field, rank, way * distance);
                links.push((self.graph.square(rise)).times(weight / lattice.spacing(axis).powi(2)));
            }
        }
        sum(links)
    }

    /// The kinetic, gradient and potential densities. A site has half of each of the stencil's links
    /// on either side, so their means are those of the energy's parts.
    fn densities(&mut self) -> [Affine; 3] {
        let weights = self.problem.stencil().weights();
        let (mut speeds, mut links) = (Vec::new(), Vec::new());
        for field in 0..self.problem.equation.field_count() {
            let velocity = self.velocity(field);
            speeds.push(self.graph.square(velocity).times(0.5));
            links.extend([1, -1].map(|way| self.links(field, weights, way).times(0.25)));
        }
        let redshift = self.scale_factor_to(-2.0);
        let potential = self.problem.equation.potential.graph().last();
        [
            sum(speeds),
            self.graph.multiply(sum(links), redshift),
            Affine::node(potential),
        ]
    }

    /// ρ
    pub fn density(&mut self) -> Affine {
        sum(self.densities())
    }

    /// R, which is (ρ − 3p)/M² where fields with no coupling drive the expansion.
    pub fn ricci_scalar(&mut self) -> Affine {
        let Some(law) = self.problem.background.friedmann() else {
            return self.graph.ricci_scalar(&self.problem.background);
        };
        let parts = self.densities().into_iter().zip([-2.0, 2.0, 4.0]);
        let mut trace = sum(parts.map(|(part, weight)| part.times(weight)));
        let mut inertia = Affine::constant(law.planck_mass.powi(2));
        for (field, xi) in self.problem.coupled_fields() {
            let (velocity, links) = (
                self.velocity(field),
                self.links(field, self.problem.stencil().weights(), 1),
            );
            let (redshift, of) = (
                self.scale_factor_to(-2.0),
                self.problem.equation.potential.graph().last(),
            );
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
        self.over(Combine::Sum, value)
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
