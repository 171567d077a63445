//! The value of a graph, and its discrete gradient.
//!
//! The gradient is reverse-mode differentiation with each derivative replaced by the slope between
//! the two ends of the step. Every operation's rise is then its slopes times its arguments' rises,
//! so D·(φ′ − φ) = V(φ′) − V(φ).

use super::function::{Ends, Function};
use super::graph::{Affine, Graph, HERE, Id, Input, Node, Offset, Source};
use super::program::{Builder, Op, Operand, Program, Value};
use crate::model::Form;

pub fn value(graph: &Graph) -> Program {
    let mut b = Builder::default();
    let mut values = of_fields(&mut b, graph, |_, field| Operand::Old(field).into());
    b.finish(values.split_off(values.len() - 1))
}

pub fn discrete_gradient(graph: &Graph, form: Form) -> Program {
    let mut b = Builder::default();
    let ends = ends(&mut b, graph);
    let mut pulls = pulls(&mut b, graph, &ends, form, Function::slope);
    pulls.truncate(graph.fields);
    b.finish(pulls)
}

/// The derivative by each pair and offset.
pub type Pulls = Vec<((usize, Offset), Value)>;

pub type Load<'a> = &'a mut dyn FnMut(Source) -> Value;

impl Graph {
    /// The last node, and its derivative by each pair and offset that the graph has, the fields first.
    /// That is the discrete gradient of a step that goes nowhere.
    pub fn slopes(&self, b: &mut Builder, load: Load) -> (Value, Pulls) {
        let ends = at_rest(b, self, load);
        let pulls = pulls(b, self, &ends, Form::ThreeCorrected, Function::tangent);
        let by_array = |(id, pull)| Some((self.array_of(id)?, pull));
        let slopes = pulls.into_iter().enumerate().filter_map(by_array);
        (ends[self.last()].old, slopes.collect())
    }

    /// The same for a potential that is the same everywhere, where each `field` has some value.
    pub fn slopes_at(&self, b: &mut Builder, field: impl Fn(usize) -> Value) -> (Value, Pulls) {
        self.slopes(b, &mut |source| match source {
            Source::Own(own) => field(own.field),
            _ => unreachable!("a position is refused wherever this is needed"),
        })
    }

    /// ∂V/∂τ + `growth`·V for the last node V.
    pub fn rate(&self, b: &mut Builder, load: Load, growth: Value) -> Value {
        rate(b, self, load, growth)
    }
}

fn at_rest(b: &mut Builder, graph: &Graph, load: Load) -> Vec<Ends> {
    let at_rest = |value: Value| Ends {
        old: value,
        new: value,
        mean: value,
        half_rise: Value::ZERO,
    };
    loaded(b, graph, load).into_iter().map(at_rest).collect()
}

/// Every node, from what a site has and an `Instant`.
pub(super) fn loaded(b: &mut Builder, graph: &Graph, load: Load) -> Vec<Value> {
    evaluate(b, graph, |b, id, input| match input {
        None => load(Source::field_at(id, HERE)),
        Some(Input::Site(source)) => load(source),
        Some(input) => input.with_rate(b)[0],
    })
}

/// By forward differentiation, so that a term c(τ)·f(φ) costs one multiplication.
fn rate(b: &mut Builder, graph: &Graph, load: Load, growth: Value) -> Value {
    let ends = at_rest(b, graph, load);
    let mut rates: Vec<Value> = Vec::new();
    for (id, node) in graph.nodes.iter().enumerate() {
        let rate = match *node {
            Node::Field | Node::Input(Input::Site(_)) => Value::ZERO,
            Node::Input(input) => input.with_rate(b)[1],
            Node::Sum(ref sum) => combine(b, 0.0, sum, |x| rates[x]),
            Node::Product(x, y) => {
                let [first, second] = [(x, y), (y, x)].map(|(x, y)| b.mul(rates[x], ends[y].old));
                b.add(first, second)
            }
            Node::Magnitude(x, n) => {
                let per_value = magnitude_slope(b, ends[x], n, Form::ThreeCorrected);
                let slope = b.mul(per_value, ends[x].old);
                b.mul(slope, rates[x])
            }
            Node::Apply(function, x) => {
                let slope = function.tangent(b, ends[x], ends[id]);
                b.mul(slope, rates[x])
            }
            Node::Select([_, yes, no]) if rates[yes].is_zero() && rates[no].is_zero() => {
                Value::ZERO
            }
            Node::Select([test, yes, no]) => {
                b.apply(Op::Select, [ends[test].old, rates[yes], rates[no]])
            }
        };
        rates.push(rate);
    }
    let whole = graph.expression(graph.last());
    whole
        .terms
        .iter()
        .fold(growth * whole.constant, |total, &(x, factor)| {
            let grown = b.mul(growth, ends[x].old);
            let term = b.add(grown, rates[x]);
            b.add(total, term * factor)
        })
}

fn pulls(
    b: &mut Builder,
    graph: &Graph,
    ends: &[Ends],
    form: Form,
    slope_of: fn(Function, &mut Builder, Ends, Ends) -> Value,
) -> Vec<Value> {
    // ∂V/∂node. The part that is a multiple of a field's own midpoint is summed apart.
    let mut pulls = vec![Value::ZERO; graph.nodes.len()];
    let mut per_midpoint = vec![Value::ZERO; graph.fields];
    pulls[graph.nodes.len() - 1] = Value::ONE;
    // A branch that a test passes over has no pull, and may have no slope either.
    let (varying, mut is_in_a_branch) = (graph.moving(), vec![false; graph.nodes.len()]);

    for (id, node) in graph
        .nodes
        .iter()
        .enumerate()
        .rev()
        .filter(|&(id, _)| varying[id])
    {
        let (pull, may_be_idle) = (pulls[id], is_in_a_branch[id]);
        for x in node.arguments() {
            is_in_a_branch[x] |= may_be_idle || matches!(node, Node::Select(_));
        }
        let pass_on = |b: &mut Builder, total: &mut Value, slope: Value| {
            let mut share = b.mul(pull, slope);
            if may_be_idle && !slope.is_constant() {
                let size = b.apply(Op::Abs, [pull]);
                share = b.apply(Op::Select, [size, share, Value::ZERO]);
            }
            *total = b.add(*total, share);
        };
        match *node {
            Node::Field => {
                let multiple = b.settle(per_midpoint[id]).into();
                let share = b.mul(multiple, ends[id].mean);
                pulls[id] = b.add(pull, share);
            }
            Node::Sum(ref sum) => {
                for &(x, factor) in &sum.terms {
                    pass_on(b, &mut pulls[x], Value::constant(factor));
                }
            }
            Node::Product(x, y) => {
                pass_on(b, &mut pulls[x], ends[y].mean);
                pass_on(b, &mut pulls[y], ends[x].mean);
            }
            Node::Magnitude(x, n) => {
                let per_mean = magnitude_slope(b, ends[x], n, form);
                match per_midpoint.get_mut(x) {
                    Some(total) => pass_on(b, total, per_mean),
                    None => {
                        let slope = b.mul(per_mean, ends[x].mean);
                        pass_on(b, &mut pulls[x], slope);
                    }
                }
            }
            Node::Apply(function, x) => {
                let slope = slope_of(function, b, ends[x], ends[id]);
                pass_on(b, &mut pulls[x], slope);
            }
            // The test is the same at both ends: a conserving step has none on the fields.
            Node::Select([test, yes, no]) => {
                for (x, [taken, passed]) in [(yes, [pull, Value::ZERO]), (no, [Value::ZERO, pull])]
                {
                    let share = b.apply(Op::Select, [ends[test].old, taken, passed]);
                    pulls[x] = b.add(pulls[x], share);
                }
            }
            Node::Input(_) => {}
        }
    }
    pulls
}

/// The slope of |x|ⁿ over the mean of x. Forms 3 and 3c take the derivative at that mean.
fn magnitude_slope(b: &mut Builder, x: Ends, n: u32, form: Form) -> Value {
    if n == 2 {
        Value::constant(2.0)
    } else if form.conserves_energy() {
        b.apply(Op::Quotient(n), [x.mean, x.old]) * 2.0
    } else {
        b.apply(Op::Magnitude(n - 2), [x.mean]) * (f64::from(n) * form.power_excess(n - 1))
    }
}

/// Every node of a potential, from the fields' values.
fn of_fields(
    b: &mut Builder,
    graph: &Graph,
    field: impl Fn(&mut Builder, usize) -> Value,
) -> Vec<Value> {
    evaluate(b, graph, |b, id, input| match input {
        Some(Input::Site(Source::Fraction(rank))) => Operand::Input(rank).into(),
        Some(input) => input.with_rate(b)[0],
        None => field(b, id),
    })
}

/// Every node, with a way to `load` each field or other input.
fn evaluate(
    b: &mut Builder,
    graph: &Graph,
    mut load: impl FnMut(&mut Builder, Id, Option<Input>) -> Value,
) -> Vec<Value> {
    let mut values: Vec<Value> = Vec::new();
    for (id, node) in graph.nodes.iter().enumerate() {
        let value = match *node {
            Node::Field => load(b, id, None),
            Node::Input(input) => load(b, id, Some(input)),
            _ => operation(b, node, &values),
        };
        values.push(value);
    }
    values
}

/// A node that is made of earlier ones, which have these `values`.
pub(super) fn operation(b: &mut Builder, node: &Node, values: &[Value]) -> Value {
    match *node {
        Node::Sum(ref sum) => combine(b, sum.constant, sum, |x| values[x]),
        Node::Product(x, y) => b.mul(values[x], values[y]),
        Node::Magnitude(x, n) => b.apply(Op::Magnitude(n), [values[x]]),
        Node::Apply(function, x) => function.value(b, values[x]),
        Node::Select(nodes) => b.apply(Op::Select, nodes.map(|x| values[x])),
        Node::Field | Node::Input(_) => unreachable!("the caller loads these"),
    }
}

/// Every node at both ends. What the gradient does not use is dropped from the program.
fn ends(b: &mut Builder, graph: &Graph) -> Vec<Ends> {
    let inputs = |field| [Operand::Midpoint(field), Operand::Old(field)].map(Value::from);
    let (old, varying) = (
        of_fields(b, graph, |_, field| inputs(field)[1]),
        graph.moving(),
    );
    let new = of_fields(b, graph, |b, field| {
        let [midpoint, old] = inputs(field);
        -b.add(old, midpoint * -2.0)
    });
    let mut ends: Vec<Ends> = Vec::new();
    for ((id, node), (old, new)) in graph.nodes.iter().enumerate().zip(old.into_iter().zip(new)) {
        let (mean, half_rise) = match *node {
            _ if !varying[id] => (old, Value::ZERO),
            Node::Field => (inputs(id)[0], b.add(inputs(id)[0], -old)),
            Node::Product(x, y) if !(varying[x] && varying[y]) => {
                let (factor, other) = if varying[x] { (y, x) } else { (x, y) };
                (
                    b.mul(ends[factor].old, ends[other].mean),
                    b.mul(ends[factor].old, ends[other].half_rise),
                )
            }
            Node::Sum(ref sum) => (
                combine(b, sum.constant, sum, |x| ends[x].mean),
                combine(b, 0.0, sum, |x| ends[x].half_rise),
            ),
            Node::Magnitude(x, 2) => (
                b.apply(Op::Quotient(4), [ends[x].mean, ends[x].old]) * 0.5,
                b.mul(ends[x].mean, ends[x].half_rise) * 2.0,
            ),
            _ => (b.add(new, old) * 0.5, b.add(new, -old) * 0.5),
        };
        ends.push(Ends {
            old,
            new,
            mean,
            half_rise,
        });
    }
    ends
}

fn combine(b: &mut Builder, constant: f64, sum: &Affine, value: impl Fn(Id) -> Value) -> Value {
    let terms = sum.terms.iter();
    terms.fold(Value::constant(constant), |total, &(x, factor)| {
        b.add(total, value(x) * factor)
    })
}
