//! Graphs that reach beyond one site.

use super::graph::{Affine, Graph, HERE, Id, Input, Node, Offset, Source};
use crate::model::{Component, Variable};

pub fn moved(offset: Offset, by: Offset) -> Offset {
    [0, 1, 2].map(|axis| offset[axis] + by[axis])
}

impl Graph {
    /// The array of a `pair`, at a neighbour.
    pub fn array_at(&mut self, pair: usize, offset: Offset) -> Affine {
        match offset {
            HERE if pair < self.fields => Affine::node(pair),
            _ => self.input(Input::Site(Source::field_at(pair, offset))),
        }
    }

    /// The pair and the offset that a node loads, if it is an array's value.
    pub(super) fn array_of(&self, id: Id) -> Option<(usize, Offset)> {
        match self.nodes[id] {
            Node::Field => Some((id, HERE)),
            Node::Input(Input::Site(Source::Neighbour { field, offset })) => Some((field, offset)),
            Node::Input(Input::Site(Source::Own(Component {
                field,
                kind: Variable::Phi,
            }))) => Some((field, HERE)),
            _ => None,
        }
    }

    /// The pairs and offsets that its last node depends on.
    pub fn arrays(&self) -> Vec<(usize, Offset)> {
        let live = self.live(&[self.last()]);
        let used = (0..self.nodes.len()).filter(|&id| live[id]);
        used.filter_map(|id| self.array_of(id)).collect()
    }

    /// The corners of the link, plaquette or cube that those span. Its value belongs to each alike.
    pub fn corners(&self) -> Vec<Offset> {
        let arrays = self.arrays();
        let mut corners = vec![HERE];
        for axis in 0..3 {
            let distances = arrays.iter().map(|(_, offset)| offset[axis]);
            let mut ends = vec![distances.clone().min(), distances.max()];
            ends.dedup();
            let with_each_end = |corner: Offset| {
                ends.iter().map(move |end| {
                    let mut corner = corner;
                    corner[axis] = end.unwrap_or(0);
                    corner
                })
            };
            corners = corners.into_iter().flat_map(with_each_end).collect();
        }
        corners
    }

    /// The site halfway between the first and the last of those.
    pub fn middle(&self) -> Vec<Offset> {
        let corners = self.corners();
        vec![moved(corners[0], corners[corners.len() - 1]).map(|sum| sum / 2)]
    }

    /// A `node` of an `other` graph, as it is at the neighbour `offset`.
    pub fn import(&mut self, other: &Self, node: Id, offset: Offset) -> Affine {
        let live = other.live(&[node]);
        let mut ids = vec![0; node + 1];
        for id in (0..=node).filter(|&id| live[id]) {
            ids[id] = match (other.array_of(id), &other.nodes[id]) {
                (Some((pair, own)), _) => {
                    let value = self.array_at(pair, moved(own, offset));
                    self.node_of(value)
                }
                (_, Node::Sum(sum)) => {
                    let terms = sum.terms.iter();
                    let terms = terms.map(|&(x, factor)| Affine::node(ids[x]).times(factor));
                    self.node_of(terms.fold(Affine::constant(sum.constant), Affine::plus))
                }
                (_, &Node::Product(x, y)) => self.insert(Node::Product(ids[x], ids[y])),
                (_, &Node::Magnitude(x, n)) => self.insert(Node::Magnitude(ids[x], n)),
                (_, &Node::Apply(function, x)) => self.insert(Node::Apply(function, ids[x])),
                (_, Node::Select(all)) => self.insert(Node::Select(all.map(|x| ids[x]))),
                (_, leaf) => self.insert(leaf.clone()),
            };
        }
        self.expression(ids[node])
    }
}
