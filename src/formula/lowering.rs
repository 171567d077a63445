//! Turns a formula into nodes of a graph. Potentials and measures differ only in their vocabulary.

use super::compile::{self, Instruction};
use super::fault::{Fault, fault};
use super::grammar::{Item, Name};
use super::spelling::{self, Dialect};
use super::{Scope, apply, composite, derived, parse_with};
use crate::model::potential::{Affine, Function, Graph, MAX_OPERATIONS};

const FUNCTIONS: [(&str, Function); 13] = [
    ("floor", Function::Floor),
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

/// What one kind of formula has beside arithmetic, tests, functions and its [`Scope`].
pub trait Vocabulary {
    /// What a function that graphs lack cannot take.
    const SUBJECT: &'static str;

    fn graph(&mut self) -> &mut Graph;

    /// Those of the graph that do not count against the user's limit.
    fn unwritten_operations(&self) -> usize {
        0
    }

    fn variable(&mut self, name: Name) -> Result<Affine, Fault>;

    /// A function that no other kind of formula has.
    fn own_call(&mut self, _: Name, _arguments: &[Affine]) -> Option<Result<Affine, Fault>> {
        None
    }
}

/// The value of `text`, whose fields are the graph's first nodes. A refusal goes on from "the formula".
pub fn lower<V: Vocabulary>(
    text: &str,
    scope: Scope,
    vocabulary: &mut V,
) -> Result<Affine, String> {
    let Scope {
        fields, constants, ..
    } = scope;
    let values = fields.iter().copied().zip((0..).map(Affine::node));
    let constants = (constants.iter()).map(|(name, value)| (&name[..], Affine::constant(*value)));
    let lowering = Lowering {
        vocabulary,
        scope,
        named: values.chain(constants).collect(),
        stack: Vec::new(),
        dialect: Dialect::of(text),
    };
    parse_with(text, |items| lowering.value_of(items))
}

struct Lowering<'a, V> {
    vocabulary: &'a mut V,
    scope: Scope<'a>,
    named: Vec<(&'a str, Affine)>,
    stack: Vec<Affine>,
    dialect: Dialect,
}

impl<'a, V: Vocabulary> Lowering<'a, V> {
    fn value_of(mut self, items: Vec<Item<'a>>) -> Result<Affine, Fault> {
        let (mut at, before) = (0, self.vocabulary.graph().operations());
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
                Item::Chain(comparisons) => {
                    let values = self
                        .stack
                        .split_off(self.stack.len() - comparisons.len() - 1);
                    composite::chain(self.vocabulary.graph(), &comparisons, &values)
                }
                Item::Define(name) => {
                    compile::check_unused(name, &self.names())?;
                    self.named
                        .extend(self.stack.pop().map(|value| (name.text, value)));
                    continue;
                }
            };
            let allowed = before + self.vocabulary.unwritten_operations() + MAX_OPERATIONS;
            let cause = if !value.is_finite() {
                "a constant here is not a finite number. Check for a division by zero, a root or log of a negative number, the ends of a table, and the units".into()
            } else if self.vocabulary.graph().operations() > allowed {
                format!(
                    "by here it has more than {MAX_OPERATIONS} operations on the fields, which is the limit. Collect its terms"
                )
            } else {
                self.stack.push(value);
                continue;
            };
            return Err(Fault { at, cause });
        }
        Ok((self.stack.pop()).expect("the grammar ends a formula with a value"))
    }

    fn names(&self) -> Vec<&'a str> {
        self.named.iter().map(|entry| entry.0).collect()
    }

    fn variable(&mut self, name: Name) -> Result<Affine, Fault> {
        let usual = compile::variable(name, &self.names());
        if let Ok(Instruction::Recall(index)) = usual {
            return Ok(self.named[index].1.clone());
        }
        // A measure called E hides the number.
        self.vocabulary.variable(name).or_else(|fault| match usual {
            Ok(Instruction::Number(value)) => Ok(Affine::constant(value)),
            _ => Err(self.scope.table(name, 0).err().unwrap_or(fault)),
        })
    }

    /// The value of a [derived] function's `definition`, for a call at `name`.
    fn expand(
        &mut self,
        name: Name,
        definition: &'static str,
        arguments: Vec<Affine>,
    ) -> Result<Affine, Fault> {
        let items = super::grammar::parser::formula(definition, None);
        let inner = Lowering {
            vocabulary: &mut *self.vocabulary,
            scope: Scope::default(),
            named: derived::ARGUMENTS.into_iter().zip(arguments).collect(),
            stack: Vec::new(),
            dialect: Dialect::of(definition),
        };
        let value = inner.value_of(items.expect("the definitions are well formed"));
        value.map_err(|fault| Fault {
            at: name.at,
            ..fault
        })
    }

    fn call(&mut self, name: Name, arity: usize) -> Result<Affine, Fault> {
        let arguments = self.stack.split_off(self.stack.len() - arity);
        if let Some(spline) = self.scope.table(name, arity)? {
            return Ok(self
                .vocabulary
                .graph()
                .apply(Function::Table(spline), arguments[0].clone()));
        } else if let Some(own) = self.vocabulary.own_call(name, &arguments) {
            return own;
        }
        let usual = spelling::usual_name(name.text, arity, self.dialect).unwrap_or_default();
        let definition = derived::definition(&usual, arity);
        let is_constant = arguments.iter().all(|value| value.as_constant().is_some());
        if let Some(definition) = definition.filter(|_| !is_constant || usual == "heaviside") {
            return self.expand(name, definition, arguments);
        }
        let operation = compile::call(name, arity, &self.names(), self.dialect)?;
        let constants = arguments
            .iter()
            .map(|value| Some(vec![value.as_constant()?]));
        if let Some(constants) = constants.collect() {
            return Ok(Affine::constant(apply(operation, constants)[0]));
        }

        let graph = self.vocabulary.graph();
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
                None => {
                    let value = composite::call(graph, &usual, arguments);
                    let complaint = format!("cannot take {}. Give it as a --table", V::SUBJECT);
                    value.ok_or_else(|| fault(name, &complaint))?
                }
            },
        })
    }
}
