//! The program that works out some nodes of a graph at each site.

use super::gradient::{evaluate, operation, slopes};
use super::graph::{Graph, Id, Input, Node, Source};
use super::program::{Builder, Operand, Value};
use crate::model::Variable;
use crate::model::observables::{SiteProgram, Sources};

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

    /// The last node of one that has no fields, from an `Instant`.
    pub fn value_in(&self, b: &mut Builder, sources: &mut Sources) -> Value {
        evaluate(b, self, |b, _, input| match input {
            Some(Input::Site(source)) => sources.load(source),
            _ => input.expect("it has no fields").with_rate(b)[0],
        })[self.last()]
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

    /// What is the same at every site is left to the host, as parameters.
    pub fn at_each_site(&self, outputs: &[Id]) -> SiteProgram {
        let (varying, live) = (self.varying(), self.live(outputs));
        let changing = self.depending_on(|node| matches!(node, Node::Input(_)));
        let (mut sources, mut parameters) = (Sources::default(), Vec::new());
        let (mut builder, mut values) = (Builder::default(), Vec::new());
        for (id, node) in self.nodes.iter().enumerate() {
            let mut load = |source| sources.load(source);
            values.push(match *node {
                _ if !live[id] => Value::ZERO,
                Node::Field => load(Source::Own(Variable::Phi.of(id))),
                Node::Input(Input::Site(source)) => load(source),
                Node::Input(Input::Slope { of, field }) => {
                    let potential = Self {
                        nodes: self.nodes[..=of].to_vec(),
                        ..*self
                    };
                    let fields: Vec<_> = (0..self.fields)
                        .map(|field| load(Source::Own(Variable::Phi.of(field))))
                        .collect();
                    slopes(&mut builder, &potential, &fields).1[field]
                }
                _ if changing[id] && !varying[id] => {
                    parameters.push(id);
                    Operand::Parameter(parameters.len() - 1).into()
                }
                _ => operation(&mut builder, node, &values),
            });
        }
        let outputs = outputs.iter().map(|&output| values[output]).collect();
        SiteProgram {
            parameters,
            ..sources.program(builder, outputs)
        }
    }
}
