//! The potential V, and all that is derived from it.
//!
//! The built-in flags and a user's formula both become a [`Graph`]. Its value, its discrete
//! gradient and the bounds for a stiff solve are derived once, as [`Program`]s, which each back end
//! only translates.

mod function;
mod gradient;
mod graph;
mod point;
mod program;
mod rewrite;
mod sensitivity;
mod sites;
mod terms;
#[cfg(test)]
pub mod tests;

use std::borrow::Cow;

pub use function::Function;
pub use graph::{Affine, Graph, Id, Input, MAX_OPERATIONS, Source};
pub use program::{Builder, Instruction, Op, Operand, Program, Value};
pub use terms::{Cosine, Power, Terms};

use super::{Form, PerField};

#[derive(Debug, Clone, PartialEq)]
pub enum Potential {
    /// The paper's, of one field, and its relatives.
    Terms(Terms),
    Formula {
        /// As the user wrote it.
        text: String,
        graph: Graph,
    },
}

impl Potential {
    pub fn terms(&self) -> Option<&Terms> {
        match self {
            Self::Terms(terms) => Some(terms),
            Self::Formula { .. } => None,
        }
    }

    /// The whole of V, with its mass term.
    pub fn graph(&self) -> Cow<'_, Graph> {
        match self {
            Self::Terms(terms) => Cow::Owned(terms.graph(terms.mass_squared)),
            Self::Formula { graph, .. } => Cow::Borrowed(graph),
        }
    }

    /// The m² whose energy is reported apart from the rest.
    pub fn mass_squared(&self) -> f64 {
        self.terms().map_or(0.0, |terms| terms.mass_squared)
    }

    /// One output: V at [`Operand::Old`], without the term of [`Self::mass_squared`].
    pub fn energy(&self) -> Program {
        match self {
            Self::Terms(terms) => gradient::value(&terms.graph(0.0)),
            Self::Formula { graph, .. } => gradient::value(graph),
        }
    }

    /// One output a field: the D with D·(φ′ − φ) = V(φ′) − V(φ), or what forms 3 and 3c take
    /// in its place.
    pub fn force(&self, form: Form) -> Program {
        gradient::discrete_gradient(&self.graph(), form)
    }

    /// The whole of V and each ∂V/∂φ, where the fields have these values.
    pub fn slopes(&self, builder: &mut Builder, fields: &[Value]) -> (Value, Vec<Value>) {
        gradient::slopes(builder, &self.graph(), fields)
    }

    /// Two outputs a field i, for [`StiffnessBound`](super::solve::Survey): bounds on Σⱼ|∂Dᵢ/∂vⱼ| and on
    /// the rounding error of Dᵢ, in roundings.
    pub fn survey(&self, form: Form) -> Program {
        sensitivity::bounds(&self.force(form).depth_first())
    }

    /// ∂²V/∂φᵢ² for each field i, where the fields have the values `point`.
    pub fn curvatures(&self, point: &[f64]) -> PerField<f64> {
        let along = |field: usize| match self {
            Self::Terms(terms) => terms.curvature(point[field]),
            Self::Formula { graph, .. } => graph.jet(point, field).curvature,
        };
        (0..point.len()).map(along).collect()
    }
}
