//! An energy as a list of terms, and the means to write one down.

use std::cell::RefCell;

use super::gauge::Gauge;
use super::potential::{Affine, Expression, Graph, Input, Offset, Source};
use super::{Part, Variable};

/// A function of a site and of neighbours that lie within the stencil's radius along each axis.
#[derive(Debug, Clone)]
pub struct Term {
    pub part: Part,
    /// It ends in the term, without the part's power of a.
    pub density: Graph,
}

/// Each term is summed over all sites.
#[derive(Debug, Clone)]
pub struct Energy {
    pub terms: Vec<Term>,
}

pub struct Draft {
    graph: RefCell<Graph>,
    terms: RefCell<Vec<Term>>,
}

impl Draft {
    /// For a state whose first so many pairs are the `fields` of the potential.
    pub fn new(fields: usize) -> Self {
        Self {
            graph: RefCell::new(Graph::new(fields)),
            terms: RefCell::default(),
        }
    }

    /// The array of a `pair`, at a neighbour.
    pub fn at(&self, pair: usize, offset: Offset) -> Expression<'_> {
        let value = self.graph.borrow_mut().array_at(pair, offset);
        Expression::new(&self.graph, value)
    }

    /// Its momentum, at the site itself.
    pub fn momentum(&self, pair: usize) -> Expression<'_> {
        let source = Source::Own(Variable::Psi.of(pair));
        let value = self.graph.borrow_mut().input(Input::Site(source));
        Expression::new(&self.graph, value)
    }

    /// `x` times a `power` of the gain of a `gauge` field.
    pub fn gained<'a>(&'a self, x: Expression<'a>, gauge: &Gauge, power: f64) -> Expression<'a> {
        let mut graph = self.graph.borrow_mut();
        let gain = gauge.gain_in(&mut graph);
        let factor = graph.power(gain, Affine::constant(power));
        drop(graph);
        match factor.as_constant() {
            Some(factor) => x * factor,
            None => x * Expression::new(&self.graph, factor),
        }
    }

    pub fn zero(&self) -> Expression<'_> {
        Expression::zero(&self.graph)
    }

    pub fn add(&self, part: Part, density: Expression) {
        self.add_graph(part, density.alone());
    }

    pub fn add_graph(&self, part: Part, density: Graph) {
        self.terms.borrow_mut().push(Term { part, density });
    }

    pub fn finish(self) -> Energy {
        let terms = self.terms.into_inner();
        Energy { terms }
    }
}
