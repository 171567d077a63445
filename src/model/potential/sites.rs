//! The program that works out some nodes of a graph at each site.

use super::gradient::{loaded, operation};
use super::graph::{Affine, Graph, Id, Input, Node, Offset, Source};
use super::program::{Builder, Operand, Value};
use crate::model::defects::Parts;
use crate::model::site_program::{SiteProgram, Sources};

impl Graph {
    /// Which nodes differ from site to site.
    pub fn varying(&self) -> Vec<bool> {
        self.depending_on(|node| {
            matches!(
                node,
                Node::Field | Node::Input(Input::Site(_) | Input::Slope { .. })
            )
        })
    }

    /// Which of those change with the state, and not with the position alone.
    pub fn moving(&self) -> Vec<bool> {
        self.depending_on(|node| match node {
            Node::Input(Input::Site(Source::Fraction(_) | Source::Shell(_))) => false,
            _ => matches!(
                node,
                Node::Field | Node::Input(Input::Site(_) | Input::Slope { .. })
            ),
        })
    }

    pub fn depends_on_the_position(&self) -> bool {
        let is_a_coordinate =
            |node: &Node| matches!(node, Node::Input(Input::Site(Source::Fraction(_))));
        self.depending_on(is_a_coordinate)[self.last()]
    }

    /// The same, as it is at a site with these `fractions`.
    pub fn placed(&self, fractions: [f64; 3]) -> Self {
        let placed = |node: &Node| match *node {
            Node::Input(Input::Site(Source::Fraction(rank))) => {
                Node::Sum(Affine::constant(fractions[rank]))
            }
            _ => node.clone(),
        };
        Self {
            nodes: self.nodes.iter().map(placed).collect(),
            ..*self
        }
    }

    /// The last node, from an `Instant`.
    pub fn value_in(&self, b: &mut Builder, sources: &mut Sources) -> Value {
        loaded(b, self, &mut |source| sources.load(source))[self.last()]
    }

    pub(super) fn depending_on(&self, is_a_cause: impl Fn(&Node) -> bool) -> Vec<bool> {
        self.nodes.iter().fold(Vec::new(), |mut depends, node| {
            depends.push(is_a_cause(node) || node.arguments().into_iter().any(|x| depends[x]));
            depends
        })
    }

    /// The reductions that `outputs` use directly.
    pub fn reductions_under(&self, outputs: &[Id]) -> Vec<usize> {
        let live = self.nodes.iter().zip(self.live(outputs));
        let reduction = |(node, is_live): (&Node, bool)| match *node {
            Node::Input(Input::Reduction(index)) if is_live => Some(index),
            _ => None,
        };
        live.filter_map(reduction).collect()
    }

    /// The operations that `outputs` take at each site, if all that varies in them is the fields there.
    pub fn operations_on_fields_alone(&self, outputs: &[Id]) -> Option<usize> {
        let (varying, live) = (self.varying(), self.live(outputs));
        let used = (0..self.nodes.len()).filter(|&id| varying[id] && live[id]);
        let cost = |id: Id| match &self.nodes[id] {
            Node::Input(_) => None,
            node => Some(node.operations()),
        };
        used.map(cost).sum()
    }

    pub fn at_each_site(&self, outputs: &[Id]) -> SiteProgram {
        self.around_each_site(outputs, |b, values_at| values_at(b, [0; 3]))
    }

    /// The program whose outputs `work` makes of `nodes`, which it may take at neighbouring sites too if
    /// they depend on the fields alone. What is the same at every site is left to the host, as parameters.
    pub fn around_each_site(
        &self,
        nodes: &[Id],
        work: impl FnOnce(&mut Builder, Parts) -> Vec<Value>,
    ) -> SiteProgram {
        let (mut builder, mut sources, mut parameters) = Default::default();
        let mut values_at = |b: &mut Builder, offset| {
            self.values_at(nodes, offset, b, &mut sources, &mut parameters)
        };
        let outputs = work(&mut builder, &mut values_at);
        SiteProgram {
            parameters,
            ..sources.program(builder, outputs)
        }
    }

    fn values_at(
        &self,
        outputs: &[Id],
        offset: Offset,
        builder: &mut Builder,
        sources: &mut Sources,
        parameters: &mut Vec<Id>,
    ) -> Vec<Value> {
        let (varying, live) = (self.varying(), self.live(outputs));
        let changing = self.depending_on(|node| matches!(node, Node::Input(_)));
        let mut values = Vec::new();
        for (id, node) in self.nodes.iter().enumerate() {
            let mut load = |source| sources.load(source);
            values.push(match *node {
                _ if !live[id] => Value::ZERO,
                Node::Field => load(Source::field_at(id, offset)),
                Node::Input(Input::Site(source)) => load(source),
                Node::Input(Input::Slope { of, field }) => {
                    let potential = Self {
                        nodes: self.nodes[..=of].to_vec(),
                        ..*self
                    };
                    let (_, slopes) = potential.slopes(builder, &mut load);
                    slopes[field].1
                }
                _ if changing[id] && !varying[id] => {
                    let known = parameters.iter().position(|&other| other == id);
                    parameters.extend(known.is_none().then_some(id));
                    Operand::Parameter(known.unwrap_or(parameters.len() - 1)).into()
                }
                _ => operation(builder, node, &values),
            });
        }
        outputs.iter().map(|&output| values[output]).collect()
    }
}
