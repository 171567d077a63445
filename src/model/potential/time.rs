//! How a potential, or a damping, depends on the time.
//!
//! Its programs take the numbers of an [`Instant`] as their parameters. What follows from those alone is
//! [hoisted](Program::hoisted): the host works it out once for a kick or a substep, as *coefficients*.

use super::function::Function;
use super::graph::{Affine, Graph, Id, Input, Node};
use super::program::{Builder, Instruction, Operand, Program, Value};

/// A prescribed background at one time.
#[repr(C)]
#[derive(Debug, Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
pub struct Instant {
    pub t: f64,
    pub scale_factor: f64,
    pub hubble: f64,
    /// d ln a/dτ and dH/dτ
    pub growth_rate: f64,
    pub hubble_rate: f64,
    /// dt/dτ, and the cosmic time of half a step.
    pub lapse: f64,
    pub half_step: f64,
}

/// A member of [`Instant`] in a program.
macro_rules! member {
    ($member:ident) => {{
        use $crate::model::potential::{Instant, Operand, Value};
        Value::uniform(Operand::Parameter(
            std::mem::offset_of!(Instant, $member) / size_of::<f64>(),
        ))
    }};
}
pub(crate) use member as instant_member;

impl Instant {
    pub const NUMBERS: usize = size_of::<Self>() / size_of::<f64>();
    pub fn parameters(&self) -> &[f64] {
        bytemuck::cast_slice(std::slice::from_ref(self))
    }
}

impl Input {
    /// Its value and its rate in the clock's time, if it belongs to the background.
    pub(super) fn with_rate(self, b: &mut Builder) -> [Value; 2] {
        match self {
            Self::Time => [member!(t), Value::ONE],
            Self::ScaleFactor => [
                member!(scale_factor),
                b.mul(member!(scale_factor), member!(growth_rate)),
            ],
            Self::Hubble => [member!(hubble), member!(hubble_rate)],
            _ => unreachable!("only a measure has the others"),
        }
    }
}

impl Node {
    /// The node whose value chooses among its pieces, if it has several.
    fn test(&self) -> Option<Id> {
        match *self {
            Self::Select([test, ..]) | Self::Apply(Function::Floor, test) => Some(test),
            _ => None,
        }
    }
}

impl Graph {
    pub fn changes_in_time(&self) -> bool {
        let is_of_time = |node: &Node| {
            matches!(
                node,
                Node::Input(Input::Time | Input::ScaleFactor | Input::Hubble)
            )
        };
        self.depending_on(is_of_time)[self.last()]
    }

    /// The same, with the background held as it is at `instant`.
    pub fn frozen(&self, instant: &Instant) -> Self {
        let frozen = |node: &Node| match node {
            Node::Input(Input::Time) => Node::Sum(Affine::constant(instant.t)),
            Node::Input(Input::ScaleFactor) => Node::Sum(Affine::constant(instant.scale_factor)),
            Node::Input(Input::Hubble) => Node::Sum(Affine::constant(instant.hubble)),
            _ => node.clone(),
        };
        Self {
            nodes: self.nodes.iter().map(frozen).collect(),
            ..*self
        }
    }

    /// Whether a test on the fields decides its value.
    pub fn has_a_condition_on_the_fields(&self) -> bool {
        let varying = self.moving();
        self.depending_on(|node| node.test().is_some_and(|test| varying[test]))[self.last()]
    }

    /// The side that each test on the background alone takes at `instant`. V may jump where one changes.
    pub fn sides_at(&self, instant: &Instant) -> Vec<f64> {
        let values = self.values(|input| match input {
            Input::Time => instant.t,
            Input::ScaleFactor => instant.scale_factor,
            _ => instant.hubble,
        });
        let side = |(id, node): (usize, &Node)| {
            let tested = Some(values[node.test()?]).filter(|value| !value.is_nan())?;
            Some(match node {
                Node::Select(_) => f64::from(tested > 0.0),
                _ => values[id],
            })
        };
        self.nodes.iter().enumerate().filter_map(side).collect()
    }
}

impl Program {
    /// A program of the parameters alone, and the rest of this one, whose parameters are that one's outputs.
    pub fn hoisted(&self) -> [Self; 2] {
        let (mut ahead, mut rest) = (Self::default(), Self::default());
        // Whether each result is made ahead, and its place there or in the rest.
        let mut places: Vec<(bool, Operand)> = Vec::new();
        let place = |places: &[(bool, Operand)], operand| match operand {
            Operand::Result(index) => places[index],
            _ => (
                matches!(operand, Operand::Constant(_) | Operand::Parameter(_)),
                operand,
            ),
        };
        let handed_on = |ahead: &mut Self, (is_ahead, operand): (bool, Operand)| {
            if !is_ahead || matches!(operand, Operand::Constant(_)) {
                return operand;
            }
            let known = ahead.outputs.iter().position(|&other| other == operand);
            ahead.outputs.extend(known.is_none().then_some(operand));
            Operand::Parameter(known.unwrap_or(ahead.outputs.len() - 1))
        };
        for &Instruction { op, operands } in &self.instructions {
            let operands = operands.map(|operand| place(&places, operand));
            let is_ahead = operands.iter().all(|operand| operand.0);
            let (operands, program) = match is_ahead {
                true => (operands.map(|operand| operand.1), &mut ahead),
                false => (
                    operands.map(|operand| handed_on(&mut ahead, operand)),
                    &mut rest,
                ),
            };
            places.push((is_ahead, Operand::Result(program.instructions.len())));
            program.instructions.push(Instruction { op, operands });
        }
        let outputs = self
            .outputs
            .iter()
            .map(|&output| handed_on(&mut ahead, place(&places, output)));
        rest.outputs = outputs.collect();
        [ahead, rest]
    }
}
