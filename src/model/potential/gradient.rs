//! The value of a graph, and its discrete gradient.
//!
//! The gradient is reverse-mode differentiation with each derivative replaced by the slope between
//! the two ends of the step. Every operation's rise is then its slopes times its arguments' rises,
//! so D·(φ′ − φ) = V(φ′) − V(φ).

use super::function::{Ends, Function};
use super::graph::{Affine, Graph, Id, Node};
use super::program::{Builder, Op, Operand, Program, Value};
use crate::model::Form;

pub fn value(graph: &Graph) -> Program {
    let mut b = Builder::default();
    let mut values = evaluate(&mut b, graph, |_, field| Operand::Old(field).into());
    b.finish(values.split_off(values.len() - 1))
}

pub fn discrete_gradient(graph: &Graph, form: Form) -> Program {
    let mut b = Builder::default();
    let ends = ends(&mut b, graph);
    let pulls = pulls(&mut b, graph, &ends, form, Function::slope);
    b.finish(pulls)
}

/// V, and its ordinary gradient: the discrete one of a step that goes nowhere.
pub fn slopes(b: &mut Builder, graph: &Graph, fields: &[Value]) -> (Value, Vec<Value>) {
    let values = evaluate(b, graph, |_, field| fields[field]);
    let at_rest = |&value: &Value| Ends {
        old: value,
        new: value,
        mean: value,
        half_rise: Value::ZERO,
    };
    let ends: Vec<_> = values.iter().map(at_rest).collect();
    (
        values[graph.last()],
        pulls(b, graph, &ends, Form::ThreeCorrected, Function::tangent),
    )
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

    for (id, node) in graph.nodes.iter().enumerate().rev() {
        let pull = pulls[id];
        let pass_on = |b: &mut Builder, total: &mut Value, slope: Value| {
            let share = b.mul(pull, slope);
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
            Node::Input(_) | Node::Select(_) => unreachable!("a potential has none"),
        }
    }
    pulls.truncate(graph.fields);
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

/// Every node, from the fields' values.
fn evaluate(
    b: &mut Builder,
    graph: &Graph,
    field: impl Fn(&mut Builder, usize) -> Value,
) -> Vec<Value> {
    let mut values: Vec<Value> = Vec::new();
    for (id, node) in graph.nodes.iter().enumerate() {
        let value = match *node {
            Node::Field => field(b, id),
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
    let old = evaluate(b, graph, |_, field| inputs(field)[1]);
    let new = evaluate(b, graph, |b, field| {
        let [midpoint, old] = inputs(field);
        -b.add(old, midpoint * -2.0)
    });
    let mut ends: Vec<Ends> = Vec::new();
    for ((id, node), (old, new)) in graph.nodes.iter().enumerate().zip(old.into_iter().zip(new)) {
        let (mean, half_rise) = match *node {
            Node::Field => (inputs(id)[0], b.add(inputs(id)[0], -old)),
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
