//! Rewrites differences such as 1 − cos φ, eᵠ − 1 and √(1 + φ²) − 1, and the logarithm of 1 + u.
//!
//! As written they cancel near 0, which would make the energy of a small field noisy.

use super::function::Function;
use super::graph::{Affine, Graph, Id, Node};

/// How many functions deep a rewrite looks.
const DEPTH: u32 = 3;

impl Graph {
    /// The same sum, with the terms that cancel its constant rewritten.
    pub(super) fn without_cancellation(&mut self, sum: Affine) -> Affine {
        let is_cancelled = |rest: f64| rest.abs() <= 4.0 * f64::EPSILON * sum.constant.abs();
        let at_zero = |&(id, factor): &(Id, f64)| factor * self.base(id, DEPTH);
        let all: Vec<_> = sum.terms.iter().filter(|t| at_zero(t) != 0.0).collect();
        let mut choices = std::iter::once(&all[..]).chain(all.chunks(1));
        let cancels = |terms: &&[&(Id, f64)]| {
            is_cancelled(sum.constant + terms.iter().copied().map(at_zero).sum::<f64>())
        };
        let Some(terms) = choices.find(cancels).filter(|_| sum.constant != 0.0) else {
            return sum;
        };
        let mut rewritten = sum.clone().plus(Affine::constant(-sum.constant));
        for &&(id, factor) in terms {
            let change = self.excess(id, DEPTH).plus(Affine::node(id).times(-1.0));
            rewritten = rewritten.plus(change.times(factor));
        }
        rewritten
    }

    /// x − 1, if x is 1 plus something that is small for small fields.
    pub(super) fn excess_over_one(&mut self, x: &Affine) -> Option<Affine> {
        // The logarithm of an exponential may be far from 0, where 1 + u would cancel instead.
        let may_vanish = |id: Id| !matches!(self.nodes[id], Node::Apply(Function::Cosh, _));
        let is_plain = |&(id, _): &(Id, f64)| self.base(id, DEPTH) == 0.0 || !may_vanish(id);
        (x.terms.iter().all(is_plain) && self.base_of_sum(x, DEPTH) == 1.0)
            .then(|| self.excess_of_sum(x, DEPTH))
    }

    /// The constant that [`Self::excess`] takes from a node.
    fn base(&self, id: Id, depth: u32) -> f64 {
        match self.nodes[id] {
            Node::Sum(ref sum) => self.base_of_sum(sum, depth),
            _ if depth == 0 => 0.0,
            Node::Apply(Function::Cos | Function::Cosh | Function::Exp, _) => 1.0,
            Node::Apply(f @ (Function::Sqrt | Function::Reciprocal | Function::Power(_)), x) => {
                match self.base(x, depth - 1) {
                    base if base > 0.0 => f.derivatives(base)[0],
                    _ => 0.0,
                }
            }
            Node::Magnitude(x, 2) => self.base(x, depth - 1).powi(2),
            Node::Product(a, b) => self.base(a, depth - 1) * self.base(b, depth - 1),
            _ => 0.0,
        }
    }

    fn base_of_sum(&self, sum: &Affine, depth: u32) -> f64 {
        let terms = sum.terms.iter();
        terms.fold(sum.constant, |base, &(id, factor)| {
            base + factor * self.base(id, depth)
        })
    }

    fn excess_of_sum(&mut self, sum: &Affine, depth: u32) -> Affine {
        let terms = sum.terms.iter();
        terms.fold(Affine::constant(0.0), |excess, &(id, factor)| {
            excess.plus(self.excess(id, depth).times(factor))
        })
    }

    /// A node less its [`Self::base`], free of cancellation.
    fn excess(&mut self, id: Id, depth: u32) -> Affine {
        let (base, whole) = (self.base(id, depth), Affine::node(id));
        match self.nodes[id].clone() {
            Node::Sum(sum) => self.excess_of_sum(&sum, depth),
            _ if base == 0.0 => whole,
            Node::Apply(Function::Cos, x) => {
                self.apply(Function::Versine, Affine::node(x)).times(-1.0)
            }
            Node::Apply(Function::Cosh, x) => self.apply(Function::Coshm1, Affine::node(x)),
            Node::Apply(Function::Exp, x) => self.apply(Function::Expm1, Affine::node(x)),
            Node::Apply(function, x) => {
                let (inner, excess) = (self.base(x, depth - 1), self.excess(x, depth - 1));
                match function {
                    Function::Power(s) => {
                        let logarithm = self.apply(Function::Log1p, excess.times(inner.recip()));
                        self.apply(Function::Expm1, logarithm.times(s)).times(base)
                    }
                    Function::Sqrt => self.divide(excess, whole.plus(Affine::constant(base))),
                    _ => self.multiply(excess, whole).times(-base),
                }
            }
            Node::Product(a, b) => self.excess_of_product(a, b, depth - 1),
            Node::Magnitude(x, _) => self.excess_of_product(x, x, depth - 1),
            Node::Field | Node::Input(_) | Node::Select(_) => whole,
        }
    }

    fn excess_of_product(&mut self, a: Id, b: Id, depth: u32) -> Affine {
        let (of_a, of_b) = (self.excess(a, depth), self.excess(b, depth));
        let first = self.multiply(of_a, self.expression(b));
        first.plus(of_b.times(self.base(a, depth)))
    }
}
