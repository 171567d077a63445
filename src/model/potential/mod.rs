//! The potential V, and all that is derived from it.
//!
//! The built-in flags and a user's formula both become a [`Graph`]. Its value, its discrete
//! gradient and the bounds for a stiff solve are derived once, as [`Program`]s, which each back end
//! only translates.

mod derivative;
mod expression;
mod function;
mod gradient;
mod graph;
mod neighbours;
mod overshoot;
mod point;
mod polynomial;
mod program;
mod rewrite;
mod sensitivity;
mod sites;
mod spline;
mod spline_program;
mod terms;
#[cfg(test)]
pub mod tests;
mod time;

use std::borrow::Cow;

pub use expression::Expression;
pub use function::Function;
pub use gradient::Pulls;
pub use graph::{Affine, Graph, HERE, Id, Input, MAX_OPERATIONS, Offset, Source, along};
pub use neighbours::moved;
pub use point::Jet;
pub use program::{Builder, Instruction, Op, Operand, Program, Value};
pub use spline::{Slopes, Spline};
pub use terms::{Cosine, Power, Terms};
pub use time::Instant;
pub(crate) use time::instant_member;

use super::{Background, Form, PerField};

#[derive(Debug, Clone, PartialEq)]
pub enum Potential {
    /// The paper's, of one field, and its relatives.
    Terms(Terms),
    Formula {
        written: Written,
        graph: Graph,
        /// Whether the graph depends on the time.
        changes: bool,
    },
}

/// What the user gave, without any coupling to R.
#[derive(Debug, Clone, PartialEq)]
pub enum Written {
    Text(String),
    Terms(Terms),
}

impl Potential {
    pub fn formula(written: Written, graph: Graph) -> Self {
        let changes = graph.changes_in_time();
        Self::Formula {
            written,
            graph,
            changes,
        }
    }

    /// The same with a further `term`.
    fn plus(&self, term: impl FnOnce(&mut Graph) -> Affine) -> Self {
        let written = match self {
            Self::Terms(terms) => Written::Terms(terms.clone()),
            Self::Formula { written, .. } => written.clone(),
        };
        let mut graph = self.graph().into_owned();
        let whole = graph.expression(graph.last()).plus(term(&mut graph));
        Self::formula(written, graph.ending_in(whole))
    }

    /// The same with no built-in terms, and so none of their shortcuts.
    pub fn as_a_formula(&self) -> Self {
        self.plus(|_| Affine::constant(0.0))
    }

    /// The same with ξRφ²/2 for each of `couplings`, on a prescribed `background`.
    pub fn coupled(&self, couplings: &[f64], background: &Background) -> Self {
        self.plus(|graph| {
            let ricci_scalar = graph.ricci_scalar(background);
            let fields = couplings.iter().enumerate();
            fields.fold(Affine::constant(0.0), |sum, (field, xi)| {
                let square = graph.square(Affine::node(field)).times(xi / 2.0);
                sum.plus(graph.multiply(ricci_scalar.clone(), square))
            })
        })
    }

    /// The same without the term of [`Self::mass_squared`].
    pub fn without_mass(&self) -> Self {
        match self {
            Self::Terms(terms) => Self::Terms(Terms {
                mass_squared: 0.0,
                ..terms.clone()
            }),
            _ if self.mass_squared() == 0.0 => self.clone(),
            _ => self.plus(|graph| {
                graph
                    .square(Affine::node(0))
                    .times(-self.mass_squared() / 2.0)
            }),
        }
    }

    pub fn changes_in_time(&self) -> bool {
        matches!(self, Self::Formula { changes: true, .. })
    }

    pub fn depends_on_the_position(&self) -> bool {
        matches!(self, Self::Formula { graph, .. } if graph.depends_on_the_position())
    }

    /// As it is at a site with these `fractions`.
    pub fn placed(self, fractions: [f64; 3]) -> Self {
        match self {
            Self::Formula { written, graph, .. } if graph.depends_on_the_position() => {
                Self::formula(written, graph.placed(fractions))
            }
            uniform => uniform,
        }
    }

    pub fn frozen(&self, instant: &Instant) -> Self {
        match self {
            Self::Formula {
                written,
                graph,
                changes: true,
            } => Self::formula(written.clone(), graph.frozen(instant)),
            _ => self.clone(),
        }
    }

    /// Those that the built-in flags gave, even if a coupling has made a formula of them.
    pub fn written_terms(&self) -> Option<&Terms> {
        match self {
            Self::Terms(terms)
            | Self::Formula {
                written: Written::Terms(terms),
                ..
            } => Some(terms),
            Self::Formula { .. } => None,
        }
    }

    /// The built-in terms, if they are the whole of V.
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
        self.written_terms().map_or(0.0, |terms| terms.mass_squared)
    }

    /// One output: V at [`Operand::Old`], without the term of [`Self::mass_squared`].
    pub fn energy(&self) -> Program {
        gradient::value(&self.without_mass().graph())
    }

    /// One output a field: the D with D·(φ′ − φ) = V(φ′) − V(φ), or what forms 3 and 3c take
    /// in its place.
    pub fn force(&self, form: Form) -> Program {
        gradient::discrete_gradient(&self.graph(), form)
    }

    /// Two outputs a field i, for a [`StiffnessBound`](super::solve::StiffnessBound): bounds on Σⱼ|∂Dᵢ/∂vⱼ| and on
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
