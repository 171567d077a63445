//! Arithmetic on the nodes of a graph, so that an energy can be written as on paper.
//!
//! Sums keep their brackets, since a difference of neighbours is nearly exact only if it is taken first.

use std::cell::RefCell;
use std::ops::{Add, Div, Mul, Sub};

use super::function::Function;
use super::graph::{Affine, Graph, Id};

/// A multiple of a node.
#[derive(Clone, Copy)]
pub struct Expression<'a> {
    graph: &'a RefCell<Graph>,
    node: Id,
    factor: f64,
}

impl<'a> Expression<'a> {
    pub fn new(graph: &'a RefCell<Graph>, value: Affine) -> Self {
        let (node, factor) = match value.terms[..] {
            [term] if value.constant == 0.0 => term,
            _ => (graph.borrow_mut().node_of(value), 1.0),
        };
        Self {
            graph,
            node,
            factor,
        }
    }

    pub fn zero(graph: &'a RefCell<Graph>) -> Self {
        Self::new(graph, Affine::node(0)) * 0.0
    }

    fn value(self) -> Affine {
        Affine::node(self.node).times(self.factor)
    }

    pub fn squared(self) -> Self {
        self * self
    }

    pub fn apply(self, function: Function) -> Self {
        let value = self.graph.borrow_mut().apply(function, self.value());
        Self::new(self.graph, value)
    }

    /// A graph that ends in it, and has nothing else.
    pub fn alone(self) -> Graph {
        let whole = self.graph.borrow();
        let mut graph = Graph::new(whole.fields);
        let value = graph.import(&whole, self.node, [0; 3]);
        graph.ending_in(value.times(self.factor))
    }
}

impl Add for Expression<'_> {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        if self.factor == 0.0 {
            return other;
        }
        // A common factor stays outside, where it costs nothing.
        let common = match self.factor.abs() == other.factor.abs() {
            true => self.factor,
            false => 1.0,
        };
        let sum = (self / common).value().plus((other / common).value());
        Self::new(self.graph, sum) * common
    }
}

impl Sub for Expression<'_> {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self + other * -1.0
    }
}

impl Mul for Expression<'_> {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        let product = (self.graph.borrow_mut()).multiply(self.value(), other.value());
        Self::new(self.graph, product)
    }
}

impl Mul<f64> for Expression<'_> {
    type Output = Self;

    fn mul(mut self, factor: f64) -> Self {
        self.factor *= factor;
        self
    }
}

impl Div<f64> for Expression<'_> {
    type Output = Self;

    fn div(mut self, divisor: f64) -> Self {
        self.factor /= divisor;
        self
    }
}
