//! Derivatives as further nodes of a graph, so that a back end can reduce them.

use super::function::Function;
use super::graph::{Affine, Graph, Id, Node};

impl Graph {
    /// That of `x` by a field, unless it passes through a table. Where the chain rule fails, as at the root
    /// of 0, it has no value.
    pub fn derivative(&mut self, x: Affine, field: usize) -> Option<Affine> {
        let last = self.node_of(x);
        let live = self.live(&[last]);
        let mut slopes: Vec<Affine> = Vec::new();
        for (id, &is_live) in live[..=last].iter().enumerate() {
            let node = self.nodes[id].clone();
            let is_constant = |x: Id| slopes[x].as_constant() == Some(0.0);
            let slope = match node {
                Node::Field => Affine::constant(f64::from(id == field)),
                _ if !is_live || node.arguments().into_iter().all(is_constant) => {
                    Affine::constant(0.0)
                }
                Node::Sum(sum) => (sum.terms.iter())
                    .fold(Affine::constant(0.0), |total, &(x, factor)| {
                        total.plus(slopes[x].clone().times(factor))
                    }),
                Node::Product(a, b) => {
                    let first = self.multiply(slopes[a].clone(), Affine::node(b));
                    first.plus(self.multiply(Affine::node(a), slopes[b].clone()))
                }
                Node::Magnitude(x, n) => {
                    let rest = match n {
                        2 => Affine::constant(1.0),
                        3 => self.apply(Function::Abs, Affine::node(x)),
                        _ => self.magnitude(Affine::node(x), n - 2),
                    };
                    let outer = self.multiply(rest, Affine::node(x)).times(n.into());
                    self.multiply(outer, slopes[x].clone())
                }
                Node::Apply(function, x) => {
                    let outer =
                        self.outer_derivative(function, Affine::node(x), Affine::node(id))?;
                    self.multiply(outer, slopes[x].clone())
                }
                Node::Select([test, yes, no]) => {
                    self.select(Affine::node(test), slopes[yes].clone(), slopes[no].clone())
                }
                Node::Input(_) => unreachable!("it has no arguments"),
            };
            slopes.push(slope);
        }
        slopes.pop()
    }

    /// f′(x), given the `value` f(x).
    fn outer_derivative(&mut self, function: Function, x: Affine, value: Affine) -> Option<Affine> {
        use Function::*;
        let one = Affine::constant(1.0);
        Some(match function {
            Reciprocal => self.square(value).times(-1.0),
            Sqrt => self.divide(one, value).times(0.5),
            Power(exponent) => self.divide(value, x).times(exponent),
            Abs => self.select(x.times(-1.0), Affine::constant(-1.0), one),
            Floor => Affine::constant(0.0),
            Exp | Expm1 => self.apply(Exp, x),
            Log => self.divide(one, x),
            Log1p => self.divide(one.clone(), one.plus(x)),
            Sin => self.apply(Cos, x),
            Cos => self.apply(Sin, x).times(-1.0),
            Versine => self.apply(Sin, x),
            Sinh => self.apply(Cosh, x),
            Cosh | Coshm1 => self.apply(Sinh, x),
            Tanh => one.plus(self.square(value).times(-1.0)),
            Atan => {
                let divisor = one.clone().plus(self.square(x));
                self.divide(one, divisor)
            }
            Table(_) => return None,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formula::{Scope, potential};
    use crate::model::{Background, Lattice};

    #[test]
    fn second_derivatives_are_those_of_the_jets() {
        let scope = Scope {
            fields: &["u", "w"],
            ..Scope::default()
        };
        for text in [
            "u^4*w^3 + abs(u)^3 + abs(w)^2.5 + (u*w - 2)^2 + w*floor(u)",
            "1 - cos(u*w) + sin(u)^2 + exp(u - w) - 1 + cos(w)/(2 + u^2)",
            "sqrt(1 + u^2 + w^4) + log(1 + u^2) + log(3 + w) + atan(u*w)",
            "tanh(u + 2*w)^2 + sinh(u)*cosh(w) + (cosh(u) - 1)*(exp(w) - 1)",
            "u > w ? u^3 : u*w^2",
        ] {
            let graph = potential(text, scope, &Background::de_sitter(0.0), &Lattice::POINT)
                .unwrap()
                .graph()
                .into_owned();
            for (field, point) in [
                (0, [0.7, -1.3]),
                (1, [0.7, -1.3]),
                (0, [-0.4, 0.9]),
                (1, [-0.4, 0.9]),
            ] {
                let mut derived = graph.clone();
                let slope = derived
                    .derivative(Affine::node(graph.last()), field)
                    .unwrap();
                let curvature = derived.derivative(slope, field).unwrap();
                let found = derived.ending_in(curvature).jet(&point, 0).value;
                let expected = graph.jet(&point, field).curvature;
                assert!(
                    (found - expected).abs() <= 1e-13 * expected.abs(),
                    "{text}: {found}, {expected}"
                );
            }
        }
    }
}
