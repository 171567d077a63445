//! Turns the formula of a potential into its graph.

use super::compile::{self, Instruction, fault};
use super::fault::Fault;
use super::grammar::{Item, Name};
use super::spelling::{self, Dialect};
use super::{apply, parse_with};
use crate::model::potential::{Affine, Function, Graph, MAX_OPERATIONS, Potential};

const FUNCTIONS: [(&str, Function); 12] = [
    ("sqrt", Function::Sqrt),
    ("abs", Function::Abs),
    ("exp", Function::Exp),
    ("expm1", Function::Expm1),
    ("log", Function::Log),
    ("log1p", Function::Log1p),
    ("sin", Function::Sin),
    ("cos", Function::Cos),
    ("sinh", Function::Sinh),
    ("cosh", Function::Cosh),
    ("tanh", Function::Tanh),
    ("ln", Function::Log),
];

/// Other functions, in terms of those.
const REWRITES: [(&str, &str); 13] = [
    ("tan", "sin(u)/cos(u)"),
    ("sech", "1/cosh(u)"),
    ("coth", "1/tanh(u)"),
    ("log10", "log(u)/log(10)"),
    ("log2", "log(u)/log(2)"),
    ("exp2", "2^u"),
    ("cbrt", "abs(u)^(1/3)"),
    ("hypot", "sqrt(u^2 + v^2)"),
    ("max", "(u + v + abs(u - v))/2"),
    ("min", "(u + v - abs(u - v))/2"),
    ("asinh", "log(u + sqrt(u^2 + 1))"),
    ("acosh", "log(u + sqrt(u^2 - 1))"),
    ("atanh", "(log1p(u) - log1p(-u))/2"),
];

/// What papers call the time, and quantities that change with it. As constants they would be frozen.
#[rustfmt::skip]
const OF_TIME: [&str; 12] = ["t", "time", "tau", "τ", "eta", "η", "a", "scale_factor", "H", "hubble", "Hubble", "R"];

const NO_CONDITIONS: &str = "a potential cannot have a condition, since the energy is conserved only if V is continuous. Blend the two sides with tanh, or build a kink from abs";

/// The potential that `text` gives in `fields` and named `constants`. A refusal goes on from "the
/// formula".
pub fn potential(
    text: &str,
    fields: &[&str],
    constants: &[(String, f64)],
) -> Result<Potential, String> {
    let graph = parse_with(text, |items| {
        let values = fields.iter().copied().zip((0..).map(Affine::node));
        let constants =
            (constants.iter()).map(|(name, value)| (&name[..], Affine::constant(*value)));
        let lowering = Lowering {
            graph: Graph::new(fields.len()),
            fields,
            named: values.chain(constants).collect(),
            stack: Vec::new(),
            dialect: Dialect::of(text),
        };
        lowering.graph_of(items)
    })?;
    let text = text.to_owned();
    Ok(Potential::Formula { text, graph })
}

struct Lowering<'a> {
    graph: Graph,
    fields: &'a [&'a str],
    named: Vec<(&'a str, Affine)>,
    stack: Vec<Affine>,
    dialect: Dialect,
}

impl<'a> Lowering<'a> {
    fn graph_of(mut self, items: Vec<Item<'a>>) -> Result<Graph, Fault> {
        let mut at = 0;
        for item in items {
            let value = match item {
                Item::Number(value) => Affine::constant(value),
                Item::Variable(name) => {
                    at = name.at;
                    self.variable(name)?
                }
                Item::Call(name, arity) => {
                    at = if name.at > 0 { name.at } else { at };
                    self.call(name, arity)?
                }
                Item::Chain(_, at) => {
                    let cause = NO_CONDITIONS.into();
                    return Err(Fault { at, cause });
                }
                Item::Define(name) => {
                    compile::check_unused(name, &self.names())?;
                    self.named
                        .extend(self.stack.pop().map(|value| (name.text, value)));
                    continue;
                }
            };
            let cause = if !value.is_finite() {
                "a constant here is not a finite number. Check for a division by zero, a root or log of a negative number, and the units".into()
            } else if self.graph.operations() > MAX_OPERATIONS {
                format!(
                    "by here it has more than {MAX_OPERATIONS} operations on the fields, which is the limit. Collect its terms"
                )
            } else {
                self.stack.push(value);
                continue;
            };
            return Err(Fault { at, cause });
        }
        let whole = self
            .stack
            .pop()
            .expect("the grammar ends a formula with a value");
        Ok(self.graph.ending_in(whole))
    }

    fn names(&self) -> Vec<&'a str> {
        self.named.iter().map(|entry| entry.0).collect()
    }

    fn variable(&self, name: Name) -> Result<Affine, Fault> {
        let fields = self.fields.join(", ");
        let complaint = match compile::variable(name, &self.names()) {
            Ok(Instruction::Recall(index)) => return Ok(self.named[index].1.clone()),
            Ok(Instruction::Number(value)) => return Ok(Affine::constant(value)),
            Ok(_) => format!(
                "belongs to the lattice, and a potential is the same everywhere. It may depend on the fields ({fields}) and on constants from --set"
            ),
            Err(fault) if super::Formula::is_function(name.text) => return Err(fault),
            Err(_) if OF_TIME.contains(&name.text) => format!(
                "is not known, and a potential cannot follow the time or the expansion. It may depend on the fields ({fields}) and on constants. If this is one, write its value"
            ),
            Err(_) => format!(
                "is not known. The fields are {fields}; name others with --fields, or give it a value with --set {}=...",
                name.text
            ),
        };
        Err(fault(name, &complaint))
    }

    fn call(&mut self, name: Name, arity: usize) -> Result<Affine, Fault> {
        let operation = compile::call(name, arity, &self.names(), self.dialect)?;
        let usual = spelling::usual_name(name.text, arity, self.dialect).unwrap_or_default();
        if matches!(&usual[..], "if" | "where" | "&" | "|" | "!") {
            let (at, cause) = (name.at, NO_CONDITIONS.into());
            return Err(Fault { at, cause });
        }
        let arguments = self.stack.split_off(self.stack.len() - arity);
        let constants = arguments
            .iter()
            .map(|value| Some(vec![value.as_constant()?]));
        if let Some(constants) = constants.collect() {
            return Ok(Affine::constant(apply(operation, constants)[0]));
        }

        let graph = &mut self.graph;
        let [a, b] = [0, arity - 1].map(|index| arguments[index].clone());
        Ok(match &usual[..] {
            "+" => graph.add(a, b),
            "-" => graph.add(a, b.times(-1.0)),
            "*" | "square" => graph.multiply(a, b),
            "/" => graph.divide(a, b),
            "pow" => graph.power(a, b),
            "0-" => a.times(-1.0),
            "0+" => a,
            _ => match FUNCTIONS.iter().find(|entry| entry.0 == usual) {
                Some(&(_, function)) => graph.apply(function, a),
                None => return Err(fault(name, &unavailable(&usual))),
            },
        })
    }
}

fn unavailable(function: &str) -> String {
    let remedy = match REWRITES.iter().find(|entry| entry.0 == function) {
        Some((_, rewrite)) => format!("Write it as `{rewrite}`"),
        None => {
            let names: Vec<_> = FUNCTIONS.iter().map(|entry| entry.0).collect();
            format!("Use powers and {}", names.join(", "))
        }
    };
    format!("cannot take a field in a potential, as there is no discrete gradient for it. {remedy}")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::potential::tests::run;

    fn energy(text: &str, phi: f64) -> f64 {
        let potential = potential(text, &["phi"], &[("g".into(), 3.0)]).unwrap();
        run(&potential.energy(), &[phi], &[phi])[0]
    }

    #[test]
    fn differences_that_cancel_near_zero_keep_their_digits() {
        for (text, curvature) in [
            ("1 - cos(phi)", 1.0),
            ("g*(1 - cos(phi/2)) + phi^2", 2.75),
            ("2 - cos(phi) - cos(g*phi)", 10.0),
            ("(1 - exp(-phi))^2", 2.0),
            ("1 - exp(-phi^2)", 2.0),
            ("cosh(phi) - 1", 1.0),
            ("log(1 + phi^2)", 2.0),
            ("log(cosh(phi))", 1.0),
            ("sqrt(4 + phi^2) - 2", 0.5),
            ("(1 + phi^2)^0.3 - 1", 0.6),
            ("1 - 1/(1 + phi^2)", 2.0),
            ("1 - cos(phi)^2", 2.0),
            ("u = cos(phi); 1 - u*cosh(2*phi)", -3.0),
        ] {
            let relative = energy(text, 1e-15) / (curvature * 1e-30 / 2.0);
            assert!((relative - 1.0).abs() < 1e-14, "{text}: {relative}");
        }
    }

    #[test]
    fn a_smooth_potential_has_its_curvature_where_a_root_in_it_vanishes() {
        let curvatures = |text: &str, point: [f64; 2]| {
            let text = format!("r = sqrt(u^2 + w^2); {text}");
            potential(&text, &["u", "w"], &[])
                .unwrap()
                .curvatures(&point)
        };
        for (text, at, expected) in [
            ("(r^2 - 1)^2/4", 0.0, [-1.0, -1.0]),
            ("r*r + 3*u", 0.0, [2.0, 2.0]),
            ("1 - cos(2*r)", 0.0, [4.0, 4.0]),
            ("tanh(r)^2 + r^3", 0.0, [2.0, 2.0]),
            ("r^4", 0.0, [0.0, 0.0]),
            ("sqrt(u^4 + 4*w^4)", 0.0, [2.0, 4.0]),
            ("((u^2 + w^2)^0.25)^4", 0.0, [2.0, 2.0]),
            ("cosh(sqrt((u - 3)^2 + 4*w^2))", 3.0, [1.0, 4.0]),
        ] {
            for (found, expected) in curvatures(text, [at, 0.0]).iter().zip(expected) {
                assert!((found - expected).abs() < 1e-9, "{text}: {found}");
            }
        }
        for cusp in ["r", "(r - 1)^2", "r^1.5"] {
            assert!(!curvatures(cusp, [0.0; 2])[0].is_finite(), "{cusp}");
        }
    }

    #[test]
    fn mathematica_and_sympy_are_read_as_they_print() {
        let starobinsky = (1.0 - (-(2.0_f64 / 3.0).sqrt() * 0.7).exp()).powi(2);
        for (text, expected) in [
            ("(1 - E^(-Sqrt[2/3] phi))^2", starobinsky),
            ("(1 - E**(-sqrt(6)*phi/3))**2", starobinsky),
            ("1/2 g^2 phi^2 - Log[E] phi", 4.5 * 0.49 - 0.7),
            ("phi/2.5*^3 + 1.`*^-2 g (phi - 1)", 0.7 / 2500.0 - 0.009),
            ("Cos[phi]^2 Sin[Pi/2] -phi", 0.7_f64.cos().powi(2) - 0.7),
            ("Max[1, g] sin(phi) Round[2.5]", 6.0 * 0.7_f64.sin()),
        ] {
            assert!((energy(text, 0.7) - expected).abs() < 1e-15, "{text}");
        }
        for text in [
            "2 phi",
            "Sqrt[2]phi",
            "Sqrt[phi",
            "Log[2, phi]",
            "ArcTan[1, 2]",
        ] {
            assert!(potential(text, &["phi"], &[]).is_err(), "{text}");
        }
    }

    #[test]
    fn what_a_potential_cannot_hold_is_refused_at_its_place() {
        let long: Vec<_> = (1..200).map(|k| format!("cos({k}*phi)")).collect();
        for (text, expected) in [
            ("phi^2 + x", "character 9: `x` belongs to the lattice"),
            (
                "phi > 0 ? phi : 0",
                "character 5: a potential cannot have a condition",
            ),
            (
                "2*if(phi, 1, 2)",
                "character 3: a potential cannot have a condition",
            ),
            (
                "2*(phi ? 1 : 2)",
                "character 8: a potential cannot have a condition",
            ),
            ("phi*chi", "character 5: `chi` is not known"),
            ("1 + tan(phi)", "character 5: `tan` cannot take a field"),
            (
                "phi^2/0",
                "character 6: a constant here is not a finite number",
            ),
            ("phi = 2; phi", "already has a value"),
            (&long.join("+"), "more than 256 operations"),
        ] {
            let refusal = potential(text, &["phi"], &[]).unwrap_err();
            assert!(refusal.contains(expected), "{refusal}");
        }
        assert_eq!(energy("gamma(4)*tan(0)+max(g, 1)*phi", 2.0), 6.0);
    }
}
