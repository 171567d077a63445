//! A potential or a measure as a graph of operations, in which constants are folded and equal parts are one.

use super::function::Function;
use crate::model::radial::Shell;
use crate::model::{Component, Variable};

/// The most operations that a formula may come to. It keeps shaders quick to compile.
pub const MAX_OPERATIONS: usize = 256;

/// Up to here a whole power is one node. Beyond, it is squared up from smaller ones.
const LARGEST_MAGNITUDE: u32 = 33;

/// The index of a node. It refers only to nodes before it.
pub type Id = usize;

#[derive(Debug, Clone, PartialEq)]
pub enum Node {
    /// The first nodes are the fields, in their order.
    Field,
    Sum(Affine),
    Product(Id, Id),
    /// |x|ⁿ for a whole n ≥ 2.
    Magnitude(Id, u32),
    Apply(Function, Id),
    Input(Input),
    /// The second node where the first is positive, and else the third.
    Select([Id; 3]),
}

impl Node {
    pub(super) fn operations(&self) -> usize {
        match self {
            Self::Field => 0,
            Self::Sum(sum) => sum.terms.len(),
            _ => 1,
        }
    }

    pub(super) fn arguments(&self) -> Vec<Id> {
        match *self {
            Self::Field | Self::Input(_) => Vec::new(),
            Self::Sum(ref sum) => sum.nodes().collect(),
            Self::Product(a, b) => vec![a, b],
            Self::Magnitude(x, _) | Self::Apply(_, x) => vec![x],
            Self::Select(all) => all.to_vec(),
        }
    }
}

/// What a formula may depend on beside the fields.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Input {
    Site(Source),
    Time,
    ScaleFactor,
    Hubble,
    Reduction(usize),
    /// The derivative by a field of the node that ends the potential.
    Slope {
        of: Id,
        field: usize,
    },
}

/// What a back end can load at a site. Only the axes of more than one site are counted.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Source {
    Own(Component),
    /// A pair's φ, at most the stencil's radius away along each axis.
    Neighbour {
        field: usize,
        offset: Offset,
    },
    /// The same of its ψ, in a state that has arrays on links. A stage cannot load it, since it changes ψ in place.
    Momentum {
        pair: usize,
        offset: Offset,
    },
    /// The stencil's Lφ of a pair. Only a stage loads it.
    Laplacian(usize),
    /// The share of the box that lies before the site, along an axis.
    Fraction(usize),
    /// On a radius.
    Shell(Shell),
}

/// The sites from one to another, along each of those axes.
pub type Offset = [isize; 3];

pub const HERE: Offset = [0; 3];

pub fn along(axis: usize, distance: isize) -> Offset {
    std::array::from_fn(|other| if other == axis { distance } else { 0 })
}

impl Source {
    pub fn field_at(field: usize, offset: Offset) -> Self {
        match offset {
            HERE => Self::Own(Variable::Phi.of(field)),
            _ => Self::Neighbour { field, offset },
        }
    }
}

/// An expression: a constant plus multiples of nodes.
#[derive(Debug, Clone, PartialEq)]
pub struct Affine {
    pub(super) constant: f64,
    /// In the order of the nodes, with no zeros.
    pub(super) terms: Vec<(Id, f64)>,
}

impl Affine {
    pub fn constant(constant: f64) -> Self {
        let terms = Vec::new();
        Self { constant, terms }
    }

    pub fn node(id: Id) -> Self {
        Self {
            constant: 0.0,
            terms: vec![(id, 1.0)],
        }
    }

    pub fn as_constant(&self) -> Option<f64> {
        self.terms.is_empty().then_some(self.constant)
    }

    pub fn nodes(&self) -> impl Iterator<Item = Id> {
        self.terms.iter().map(|term| term.0)
    }

    pub fn is_finite(&self) -> bool {
        self.constant.is_finite() && self.terms.iter().all(|term| term.1.is_finite())
    }

    pub fn times(self, factor: f64) -> Self {
        self.map(|coefficient| coefficient * factor)
    }

    fn map(mut self, change: impl Fn(f64) -> f64) -> Self {
        self.constant = change(self.constant);
        self.terms.iter_mut().for_each(|t| t.1 = change(t.1));
        self.terms.retain(|term| term.1 != 0.0);
        self
    }

    pub fn plus(mut self, other: Self) -> Self {
        self.constant += other.constant;
        for (id, coefficient) in other.terms {
            match self.terms.binary_search_by_key(&id, |term| term.0) {
                Ok(place) => self.terms[place].1 += coefficient,
                Err(place) => self.terms.insert(place, (id, coefficient)),
            }
        }
        self.times(1.0)
    }
}

/// Once it has been ended, its last node is V.
#[derive(Debug, Clone, PartialEq)]
pub struct Graph {
    pub(super) nodes: Vec<Node>,
    pub(super) fields: usize,
}

impl Graph {
    pub fn new(fields: usize) -> Self {
        let nodes = vec![Node::Field; fields];
        Self { nodes, fields }
    }

    pub fn ending_in(mut self, potential: Affine) -> Self {
        self.nodes.push(Node::Sum(potential));
        self
    }

    pub fn operations(&self) -> usize {
        self.nodes.iter().map(Node::operations).sum()
    }

    /// How many of its operations are neither algebraic nor roots.
    pub fn functions(&self) -> usize {
        use Function::{Abs, Reciprocal, Sqrt};
        let is_costly = |node: &&Node| matches!(node, Node::Apply(f, _) if ![Abs, Reciprocal, Sqrt].contains(f));
        self.nodes.iter().filter(is_costly).count()
    }

    pub fn last(&self) -> Id {
        self.nodes.len() - 1
    }

    /// Which nodes `outputs` depend on.
    pub(super) fn live(&self, outputs: &[Id]) -> Vec<bool> {
        let mut live = vec![false; self.nodes.len()];
        outputs.iter().for_each(|&output| live[output] = true);
        for (id, node) in self.nodes.iter().enumerate().rev() {
            if live[id] {
                node.arguments().into_iter().for_each(|x| live[x] = true);
            }
        }
        live
    }

    pub fn input(&mut self, input: Input) -> Affine {
        Affine::node(self.insert(Node::Input(input)))
    }

    /// `yes` where `test` is positive.
    pub fn select(&mut self, test: Affine, yes: Affine, no: Affine) -> Affine {
        if let Some(test) = test.as_constant() {
            return if test > 0.0 { yes } else { no };
        }
        let nodes = [test, yes, no].map(|x| self.node_of(x));
        Affine::node(self.insert(Node::Select(nodes)))
    }

    pub fn square(&mut self, x: Affine) -> Affine {
        self.multiply(x.clone(), x)
    }

    pub(super) fn insert(&mut self, node: Node) -> Id {
        let known = self.nodes.iter().position(|other| *other == node);
        known.unwrap_or_else(|| {
            self.nodes.push(node);
            self.nodes.len() - 1
        })
    }

    pub fn node_of(&mut self, x: Affine) -> Id {
        match x.terms[..] {
            [(id, 1.0)] if x.constant == 0.0 => id,
            _ => self.insert(Node::Sum(x)),
        }
    }

    /// The node that `x` is, if it is just that.
    pub(super) fn lone(&self, x: &Affine) -> Option<Node> {
        match x.terms[..] {
            [(id, 1.0)] if x.constant == 0.0 => Some(self.nodes[id].clone()),
            _ => None,
        }
    }

    pub(super) fn expression(&self, id: Id) -> Affine {
        match &self.nodes[id] {
            Node::Sum(sum) => sum.clone(),
            _ => Affine::node(id),
        }
    }

    pub fn add(&mut self, a: Affine, b: Affine) -> Affine {
        self.without_cancellation(a.plus(b))
    }

    pub fn multiply(&mut self, a: Affine, b: Affine) -> Affine {
        match (a.as_constant(), b.as_constant()) {
            (Some(factor), _) => return b.times(factor),
            (_, Some(factor)) => return a.times(factor),
            _ => {}
        }
        let [(a, a_factor), (b, b_factor)] = [a, b].map(|x| match x.terms[..] {
            [term] if x.constant == 0.0 => term,
            _ => (self.node_of(x), 1.0),
        });
        let product = match a == b {
            true => Node::Magnitude(a, 2),
            false => Node::Product(a.min(b), a.max(b)),
        };
        Affine::node(self.insert(product)).times(a_factor * b_factor)
    }

    pub fn divide(&mut self, a: Affine, b: Affine) -> Affine {
        match b.as_constant() {
            Some(divisor) => a.map(|coefficient| coefficient / divisor),
            None => {
                let reciprocal = self.power(b, Affine::constant(-1.0));
                self.multiply(a, reciprocal)
            }
        }
    }

    pub fn power(&mut self, base: Affine, exponent: Affine) -> Affine {
        let Some(s) = exponent.as_constant() else {
            let logarithm = self.apply(Function::Log, base);
            let product = self.multiply(exponent, logarithm);
            return self.apply(Function::Exp, product);
        };
        if let Some(base) = base.as_constant() {
            Affine::constant(base.powf(s))
        } else if s == 0.5 {
            self.apply(Function::Sqrt, base)
        } else if s.fract() != 0.0 || s.abs() > f64::from(u32::MAX) {
            self.apply(Function::Power(s), base)
        } else if s < 0.0 {
            let reciprocal = self.reciprocal(base);
            self.whole_power(reciprocal, -s as u32)
        } else {
            self.whole_power(base, s as u32)
        }
    }

    /// Goes inside an even power, so that a step over its pole changes the divisor's sign.
    fn reciprocal(&mut self, x: Affine) -> Affine {
        if let [(id, factor)] = x.terms[..]
            && let Node::Magnitude(base, n) = self.nodes[id]
            && x.constant == 0.0
        {
            let inverse = self.reciprocal(self.expression(base));
            return self.magnitude(inverse, n).map(|unit| unit / factor);
        }
        self.apply(Function::Reciprocal, x)
    }

    fn whole_power(&mut self, base: Affine, n: u32) -> Affine {
        match (n, self.lone(&base)) {
            (0, _) => Affine::constant(1.0),
            (1, _) => base,
            (..=LARGEST_MAGNITUDE, Some(Node::Apply(Function::Abs, x))) => {
                self.magnitude(Affine::node(x), n)
            }
            _ if n % 2 == 1 => {
                let even = self.whole_power(base.clone(), n - 1);
                self.multiply(even, base)
            }
            (..=LARGEST_MAGNITUDE, _) => self.magnitude(base, n),
            _ => {
                let root = self.whole_power(base, n / 2);
                self.magnitude(root, 2)
            }
        }
    }

    pub(super) fn magnitude(&mut self, x: Affine, n: u32) -> Affine {
        let x = self.node_of(x);
        Affine::node(self.insert(Node::Magnitude(x, n)))
    }

    pub fn apply(&mut self, function: Function, x: Affine) -> Affine {
        if let Some(x) = x.as_constant() {
            return Affine::constant(function.derivatives(x)[0]);
        }
        if function == Function::Log
            && let Some(excess) = self.excess_over_one(&x)
        {
            return self.apply(Function::Log1p, excess);
        }
        let x = self.node_of(x);
        Affine::node(self.insert(Node::Apply(function, x)))
    }
}
