//! A graph at one point in field space: its derivatives, and whether it has a value at all.

use super::function::Function;
use super::graph::{Graph, Input, Node};
use crate::model::{MAX_FIELDS, PerField};

/// A value with its first and second derivative along one direction.
#[derive(Debug, Clone, Copy, Default)]
pub struct Jet {
    pub value: f64,
    pub slope: f64,
    pub curvature: f64,
}

impl Jet {
    /// f(self), from f, f′ and f″.
    fn through(self, [value, first, second]: [f64; 3]) -> Self {
        // An argument that does not vary hides an infinite derivative, as in (φ²)^1.5 at 0.
        let chain = |outer: f64, inner: f64| if inner == 0.0 { 0.0 } else { outer * inner };
        Self {
            value,
            slope: chain(first, self.slope),
            curvature: chain(second, self.slope * self.slope) + chain(first, self.curvature),
        }
    }
}

impl Graph {
    /// V where the fields have the values `point`, with its derivatives along `field`.
    pub fn jet(&self, point: &[f64], field: usize) -> Jet {
        self.jet_with(&mut Vec::new(), point, field)
    }

    /// The same for many points, which share the memory of `jets`.
    pub fn jet_with(&self, jets: &mut Vec<Jet>, point: &[f64], field: usize) -> Jet {
        let direction: PerField<f64> = (0..point.len())
            .map(|own| f64::from(own == field))
            .collect();
        self.jet_along(jets, point, &direction)
    }

    /// The same along any `direction` in the space of the fields.
    pub fn jet_along(&self, jets: &mut Vec<Jet>, point: &[f64], direction: &[f64]) -> Jet {
        let (jet, roots) = self.by_chain_rule(jets, point, direction);
        if roots == 0 {
            return jet;
        }
        let limit = self.limit(jets, point, direction, roots);
        limit.map_or(jet, |limit| Jet {
            value: jet.value,
            ..limit
        })
    }

    /// That of some `fields`, row after row. A mixed derivative is a quarter of the difference between those along the two diagonals.
    pub fn hessian(&self, jets: &mut Vec<Jet>, fields: &[usize], point: &[f64]) -> Vec<f64> {
        let count = fields.len();
        let mut hessian = vec![0.0; count * count];
        for (row, &first) in fields.iter().enumerate() {
            hessian[row * count + row] = self.jet_with(jets, point, first).curvature;
            for (column, &second) in fields[..row].iter().enumerate() {
                let [along, across] = [1.0, -1.0].map(|sign| {
                    let mut direction: crate::model::PerField<f64> =
                        point.iter().map(|_| 0.0).collect();
                    direction[first] = 1.0;
                    direction[second] = sign;
                    self.jet_along(jets, point, &direction).curvature
                });
                let is_rounding = (along - across).abs() <= 1e-14 * along.abs();
                let mixed = if is_rounding {
                    0.0
                } else {
                    (along - across) / 4.0
                };
                hessian[row * count + column] = mixed;
                hessian[column * count + row] = mixed;
            }
        }
        hessian
    }

    /// Also counts the roots of 0 on the way. The rule fails at those, though V may be smooth, as
    /// cos √(u² + w²) is.
    fn by_chain_rule(&self, jets: &mut Vec<Jet>, point: &[f64], direction: &[f64]) -> (Jet, usize) {
        self.fill_jets(jets, point, direction);
        let roots = self.nodes.iter().filter(|node| {
            matches!(node, Node::Apply(Function::Sqrt | Function::Power(..1.0), x) if jets[*x].value == 0.0)
        });
        (jets[self.nodes.len() - 1], roots.count())
    }

    /// What the derivatives tend to from both sides of `point`, if that leaves one of its `roots`.
    fn limit(
        &self,
        jets: &mut Vec<Jet>,
        point: &[f64],
        direction: &[f64],
        roots: usize,
    ) -> Option<Jet> {
        let pairs = || point.iter().zip(direction);
        let size: f64 = pairs().map(|(value, share)| (value * share).abs()).sum();
        let near = (size * 2f64.powi(-40)).max(2f64.powi(-130));
        let [far, above, below] = [1024.0 * near, near, -near].map(|offset| {
            let moved: PerField<f64> = pairs()
                .map(|(value, share)| value + offset * share)
                .collect();
            let (jet, left) = self.by_chain_rule(jets, &moved, direction);
            (left < roots).then_some(jet)
        });
        let (far, above, below) = (far?, above?, below?);
        let (size, jump) = (above.curvature.abs(), (above.slope - below.slope).abs());
        let is_bounded = size <= 1.001 * far.curvature.abs();
        let is_smooth = jump <= 4.0 * near * size + 1e-12 * above.slope.abs();
        (is_bounded && is_smooth).then(|| Jet {
            value: above.value,
            slope: above.slope.midpoint(below.slope),
            curvature: above.curvature.midpoint(below.curvature),
        })
    }

    /// What is wrong, if fields that go from `old` to `new` leave the domain of V.
    pub fn breach(&self, old: &[f64], new: &[f64]) -> Option<&'static str> {
        let [old, new] = [old, new].map(|point| {
            let mut jets = Vec::with_capacity(self.nodes.len());
            self.fill_jets(&mut jets, point, &[0.0; MAX_FIELDS]);
            jets
        });
        // Only the branches that the tests take count.
        let mut live = vec![false; self.nodes.len()];
        live[self.last()] = true;
        for (id, node) in self.nodes.iter().enumerate().rev() {
            let needed = match *node {
                _ if !live[id] => continue,
                Node::Select([test, yes, no]) => {
                    vec![test, if new[test].value > 0.0 { yes } else { no }]
                }
                _ => node.arguments(),
            };
            needed.into_iter().for_each(|x| live[x] = true);
        }
        let mut live = self.nodes.iter().zip(live).filter(|node| node.1);
        live.find_map(|(node, _)| match *node {
            Node::Apply(function, x) => function.breach(old[x].value, new[x].value),
            _ => None,
        })
    }

    /// Whether no values of the fields can be a [`Self::breach`].
    pub fn is_defined_everywhere(&self) -> bool {
        let varying = self.moving();
        self.nodes.iter().all(|node| match *node {
            Node::Apply(function, x) => !varying[x] || function.breach(2.0, f64::MIN).is_none(),
            _ => true,
        })
    }

    /// Every node's value, which is NaN if it needs a field.
    pub fn values(&self, input: impl Fn(Input) -> f64) -> Vec<f64> {
        let mut jets = Vec::with_capacity(self.nodes.len());
        self.fill_jets_from(
            &mut jets,
            &[f64::NAN; MAX_FIELDS],
            &[0.0; MAX_FIELDS],
            input,
        );
        jets.into_iter().map(|jet| jet.value).collect()
    }

    fn fill_jets(&self, jets: &mut Vec<Jet>, point: &[f64], direction: &[f64]) {
        self.fill_jets_from(jets, point, direction, |_| f64::NAN);
    }

    fn fill_jets_from(
        &self,
        jets: &mut Vec<Jet>,
        point: &[f64],
        direction: &[f64],
        input: impl Fn(Input) -> f64,
    ) {
        jets.clear();
        for (id, node) in self.nodes.iter().enumerate() {
            jets.push(match *node {
                Node::Field => Jet {
                    value: point[id],
                    slope: direction[id],
                    curvature: 0.0,
                },
                Node::Input(wanted) => Jet {
                    value: input(wanted),
                    ..Jet::default()
                },
                Node::Select([test, ..]) if jets[test].value.is_nan() => jets[test],
                Node::Select([test, yes, no]) => {
                    jets[if jets[test].value > 0.0 { yes } else { no }]
                }
                Node::Sum(ref sum) => {
                    let total = |part: fn(Jet) -> f64| -> f64 {
                        sum.terms.iter().map(|&(x, by)| by * part(jets[x])).sum()
                    };
                    Jet {
                        value: sum.constant + total(|jet| jet.value),
                        slope: total(|jet| jet.slope),
                        curvature: total(|jet| jet.curvature),
                    }
                }
                Node::Product(a, b) => {
                    let (a, b) = (jets[a], jets[b]);
                    Jet {
                        value: a.value * b.value,
                        slope: a.slope * b.value + a.value * b.slope,
                        curvature: a.curvature * b.value
                            + 2.0 * a.slope * b.slope
                            + a.value * b.curvature,
                    }
                }
                Node::Magnitude(x, n) => {
                    let (value, n) = (jets[x].value, f64::from(n));
                    let power = value.abs().powi(n as i32 - 2);
                    let derivatives = [value * value, n * value, n * (n - 1.0)];
                    jets[x].through(derivatives.map(|factor| factor * power))
                }
                Node::Apply(function, x) => jets[x].through(function.derivatives(jets[x].value)),
            });
        }
    }
}
