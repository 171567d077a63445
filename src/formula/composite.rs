//! Tests, and the functions that a graph builds from simpler ones.

use std::f64::consts::{FRAC_PI_2, PI};

use super::operations::Comparison;
use crate::model::potential::{Affine, Function, Graph};

/// `yes` where `test` is not 0.
fn choose(graph: &mut Graph, test: Affine, yes: Affine, no: Affine) -> Affine {
    let size = graph.apply(Function::Abs, test);
    graph.select(size, yes, no)
}

fn difference(a: &Affine, b: &Affine) -> Affine {
    a.clone().plus(b.clone().times(-1.0))
}

/// The angle of the point (x, y). Its tangent or its cotangent is at most 1.
pub fn angle(graph: &mut Graph, y: Affine, x: Affine) -> Affine {
    let [tangent, cotangent] = [(&y, &x), (&x, &y)].map(|(over, under)| {
        let ratio = graph.divide(over.clone(), under.clone());
        graph.apply(Function::Atan, ratio)
    });
    let [height, width] = [&y, &x].map(|side| graph.apply(Function::Abs, side.clone()));
    let side = graph.select(y.times(-1.0), Affine::constant(-1.0), Affine::constant(1.0));
    let turn = graph.select(x.times(-1.0), side.clone().times(PI), Affine::constant(0.0));
    let flat = graph.select(width.clone(), tangent.plus(turn), Affine::constant(0.0));
    graph.select(
        difference(&height, &width),
        difference(&side.times(FRAC_PI_2), &cotangent),
        flat,
    )
}

/// The function with this `usual` name, if it is one of them.
pub fn call(graph: &mut Graph, usual: &str, arguments: Vec<Affine>) -> Option<Affine> {
    let [zero, one] = [0.0, 1.0].map(Affine::constant);
    let [a, b, c] = [0, 1, 2].map(|index| arguments[index.min(arguments.len() - 1)].clone());
    Some(match usual {
        "if" | "where" => choose(graph, a, b, c),
        "!" => choose(graph, a, zero, one),
        "&" | "|" => {
            let second = choose(graph, b, one.clone(), zero.clone());
            let [yes, no] = if usual == "&" {
                [second, zero]
            } else {
                [one, second]
            };
            choose(graph, a, yes, no)
        }
        "min" | "max" => arguments.into_iter().skip(1).fold(a, |best, next| {
            let lead = difference(&next, &best).times(if usual == "max" { 1.0 } else { -1.0 });
            graph.select(lead, next, best)
        }),
        "hypot" => {
            let squares =
                (arguments.into_iter()).fold(zero, |sum, side| sum.plus(graph.square(side)));
            graph.apply(Function::Sqrt, squares)
        }
        "tan" => {
            let [sine, cosine] =
                [Function::Sin, Function::Cos].map(|function| graph.apply(function, a.clone()));
            graph.divide(sine, cosine)
        }
        "atan" | "arctan" => graph.apply(Function::Atan, a),
        "atan2" | "arctan2" => angle(graph, a, b),
        _ => return None,
    })
}

/// `a < b <= c`
pub fn chain(graph: &mut Graph, comparisons: &[Comparison], values: &[Affine]) -> Affine {
    let mut all = Affine::constant(1.0);
    for (holds, pair) in comparisons.iter().zip(values.windows(2)) {
        let [below, equal, above] = [-1.0, 0.0, 1.0].map(|lead| holds(&lead, &0.0));
        let lead = difference(&pair[0], &pair[1]);
        let truth = |holds: bool| Affine::constant(holds.into());
        let mut link = truth(equal);
        for (holds, sign) in [(below, -1.0), (above, 1.0)] {
            if holds != equal {
                link = graph.select(lead.clone().times(sign), truth(holds), link);
            }
        }
        all = graph.multiply(all, link);
    }
    all
}
