//! Formulas: those in x, y and z, which are evaluated on many sites at a time, and potentials.

mod ambiguity;
mod compile;
mod composite;
mod derived;
mod fault;
mod grammar;
mod lowering;
mod measure;
mod names;
mod operations;
mod potential;
mod scope;
mod spelling;
#[cfg(test)]
mod tests;

use std::ops::Range;

use rayon::prelude::*;

pub use self::ambiguity::{check_unambiguous, takes_e_for_a_factor};
pub use self::grammar::MINUS_SIGNS;
pub use self::measure::{OF_A_MEASURE, Test, measure};
pub use self::names::{check_name, mentions, substituted, uses};
pub use self::potential::{OF_THE_BACKGROUND, coefficient, potential};
pub use self::scope::Scope;

use self::compile::Instruction;
use self::fault::Fault;
use self::operations::{Comparison, Operation, and, compare, least, most, select};
use self::spelling::Dialect;
use crate::model::Lattice;
use crate::{Error, Result};

const MAX_CHARACTERS: usize = 20_000;

/// Enough sites to hide the cost of interpreting, and few enough to stay in the cache.
const BATCH_SITES: usize = 512;

/// A value at each site of a batch, or a single one that holds for them all.
type Column = Vec<f64>;

#[derive(Debug, Clone)]
pub struct Formula {
    program: Vec<Instruction>,
}

impl Formula {
    /// `subject` is what a refusal calls it the formula for.
    pub fn parse(subject: &str, text: &str, scope: Scope) -> Result<Self> {
        Self::compile(text, scope)
            .map_err(|cause| Error::input(format!("the formula for {subject} {cause}")))
    }

    /// A refusal goes on from "the formula".
    fn compile(text: &str, scope: Scope) -> std::result::Result<Self, String> {
        let program = parse_with(text, |items| {
            compile::compile(items, Dialect::of(text), scope)
        })?;
        Ok(Self { program })
    }

    /// The value of a formula that names no coordinate or length. A refusal goes on from "the
    /// formula".
    pub fn constant(text: &str) -> std::result::Result<f64, String> {
        let formula = Self::compile(text, Scope::default())?;
        let of_lattice =
            |step| matches!(step, &Instruction::Coordinate(_) | &Instruction::Length(_));
        if formula.program.iter().any(of_lattice) {
            return Err("must be a constant here, without x, y, z, Lx, Ly or Lz".into());
        }
        Ok(formula.evaluate(&Lattice::POINT, 0..1)[0])
    }

    /// One in a `variable` of its own instead of x, y and z. A refusal goes on from "the formula".
    pub fn of_variable(
        variable: &str,
        text: &str,
        scope: Scope,
    ) -> std::result::Result<Self, String> {
        Self::of_variables(&[variable], variable, text, scope)
    }

    /// The same in t, a and H, unless the user's constants hide them.
    pub fn of_the_time(text: &str, scope: Scope) -> std::result::Result<Self, String> {
        let is_free = |name: &&str| scope.constants.iter().all(|constant| constant.0 != *name);
        let variables = ["t", "a", "H"].map(|name| Some(name).filter(is_free).unwrap_or(""));
        let formula = Self::of_variables(&variables, "t, a and H", text, scope)?;
        match (formula.program.iter()).any(|step| matches!(step, Instruction::Length(_))) {
            true => Err("is for a unit of volume, and so has no Lx, Ly or Lz".into()),
            false => Ok(formula),
        }
    }

    /// Its value where its variables have these `values`.
    pub fn at(&self, values: &[f64]) -> f64 {
        self.run(
            &Lattice::POINT,
            0..1,
            values.iter().map(|&value| vec![value]).collect(),
        )[0]
    }

    fn of_variables(
        variables: &[&str],
        variable: &str,
        text: &str,
        scope: Scope,
    ) -> std::result::Result<Self, String> {
        let slots = variables.iter().map(|&name| (name.to_owned(), 0.0));
        let constants = &Vec::from_iter(slots.chain(scope.constants.iter().cloned()));
        let formula = Self::compile(text, Scope { constants, ..scope })?;
        match (formula.program.iter()).any(|step| matches!(step, Instruction::Coordinate(_))) {
            true => Err(format!("may depend on {variable}, but not on x, y or z")),
            false => Ok(formula),
        }
    }

    /// Replaces each of the `values` of that variable by the formula's.
    pub fn map(&self, lattice: &Lattice, values: &mut [f64]) {
        let found = self.run(lattice, 0..1, vec![values.to_vec()]);
        (values.iter_mut().zip(found.iter().cycle())).for_each(|(value, found)| *value = *found);
    }

    /// Its value one box further along `axis` than `site`, which lies on the near face.
    pub fn on_the_far_face(&self, lattice: &Lattice, axis: usize, site: usize) -> f64 {
        let moved = self.program.iter().map(|instruction| match *instruction {
            Instruction::Coordinate(own) if own == axis => Instruction::Length(axis),
            _ => instruction.clone(),
        });
        let program = moved.collect();
        Self { program }.evaluate(lattice, site..site + 1)[0]
    }

    /// The same, for values that lie a `distance` beyond their sites along an `axis`.
    pub fn displaced(self, axis: usize, distance: f64) -> Self {
        let moved = self
            .program
            .into_iter()
            .flat_map(|instruction| match instruction {
                Instruction::Coordinate(own) if own == axis => {
                    let add = Instruction::Apply(Operation::Binary(|x, distance| x + distance), 2);
                    vec![instruction, Instruction::Number(distance), add]
                }
                _ => vec![instruction],
            });
        let program = moved.collect();
        Self { program }
    }

    /// Whether it uses a table that has no value beyond one of its ends.
    pub fn has_an_open_table(&self) -> bool {
        self.program.iter().any(|instruction| {
            matches!(instruction, Instruction::Apply(Operation::Table(spline), _) if spline.reach().iter().any(|end| end.is_finite()))
        })
    }

    /// Whether `name` is a function in some spelling.
    pub fn is_function(name: &str) -> bool {
        !matches!(spelling::function(name, 1, Dialect::of(name)), Ok(None))
    }

    /// Evaluates it on consecutive sites.
    pub fn fill(&self, lattice: &Lattice, first_site: usize, values: &mut [f64]) {
        let batches = values.par_chunks_mut(BATCH_SITES).enumerate();
        batches.for_each(|(batch, values)| {
            let start = first_site + batch * BATCH_SITES;
            match self.evaluate(lattice, start..start + values.len())[..] {
                [value] => values.fill(value),
                ref column => values.copy_from_slice(column),
            }
        });
    }

    pub fn evaluate(&self, lattice: &Lattice, sites: Range<usize>) -> Column {
        self.run(lattice, sites, Vec::new())
    }

    /// The `stack` takes the place of the first instructions.
    fn run(&self, lattice: &Lattice, sites: Range<usize>, mut stack: Vec<Column>) -> Column {
        for instruction in &self.program[stack.len()..] {
            let column = match *instruction {
                Instruction::Number(value) => vec![value],
                Instruction::Coordinate(axis) => coordinates(lattice, axis, sites.clone()),
                Instruction::Length(axis) => vec![lattice.lengths[axis]],
                Instruction::Recall(height) => stack[height].clone(),
                Instruction::Apply(operation, arity) => {
                    apply(operation, stack.split_off(stack.len() - arity))
                }
                Instruction::Chain(ref comparisons) => chain(
                    comparisons,
                    &stack.split_off(stack.len() - comparisons.len() - 1),
                ),
            };
            stack.push(column);
        }
        stack
            .pop()
            .expect("the grammar ends a formula with a value")
    }
}

/// What `translate` makes of the items of `text`. A refusal goes on from "the formula".
fn parse_with<'a, T>(
    text: &'a str,
    translate: impl FnOnce(Vec<grammar::Item<'a>>) -> std::result::Result<T, Fault>,
) -> std::result::Result<T, String> {
    let length = text.chars().count();
    if length > MAX_CHARACTERS {
        return Err(format!(
            "has {length} characters, and the limit is {MAX_CHARACTERS}. Shorten it; initial data can also come from a file, with --initial"
        ));
    }
    if text.trim().is_empty() {
        return Err("is empty. Write 0 for none".into());
    }
    grammar::parser::formula(text, Dialect::of(text).mathematica.then_some(text))
        .map_err(|error| Fault::of_syntax(text, &error))
        .and_then(translate)
        .map_err(|fault| format!("is wrong {}", fault.display(text)))
}

fn coordinates(lattice: &Lattice, axis: usize, sites: Range<usize>) -> Column {
    let stride: usize = lattice.sites[..axis].iter().product();
    let count = lattice.sites[axis];
    // Dividing last puts the middle site at exactly L/2, so symmetric data stay symmetric.
    let along = lattice.axis(axis);
    let at = |site: usize| along.fraction(site / stride % count) * lattice.lengths[axis];
    if count == 1 || sites.start / stride == (sites.end - 1) / stride {
        vec![at(sites.start)]
    } else {
        sites.map(at).collect()
    }
}

fn apply(operation: Operation, mut arguments: Vec<Column>) -> Column {
    let first = arguments.remove(0);
    match operation {
        Operation::Unary(function) => first.into_iter().map(function).collect(),
        Operation::Table(spline) => {
            let ([low, high], [least, most]) = (spline.ends(), spline.reach());
            let value = |x: f64| match (least..=most).contains(&x) {
                true => spline.derivatives(x.clamp(low, high))[0],
                false => f64::NAN,
            };
            first.into_iter().map(value).collect()
        }
        Operation::Binary(function) | Operation::Fold(function) => arguments
            .iter()
            .fold(first, |so_far, next| combine(&so_far, next, function)),
        Operation::Clip => combine(&combine(&first, &arguments[0], most), &arguments[1], least),
        Operation::Select => {
            let columns = [&first, &arguments[0], &arguments[1]];
            let length = columns
                .iter()
                .fold(1, |longest, column| column.len().max(longest));
            (0..length)
                .map(|site| columns.map(|column| column[site.min(column.len() - 1)]))
                .map(|[test, yes, no]| select(test, yes, no))
                .collect()
        }
    }
}

fn chain(comparisons: &[Comparison], values: &[Column]) -> Column {
    let links = comparisons.iter().zip(values.windows(2));
    links.fold(vec![1.0], |so_far, (&comparison, pair)| {
        let link = combine(&pair[0], &pair[1], |a, b| compare(comparison, a, b));
        combine(&so_far, &link, and)
    })
}

fn combine(left: &[f64], right: &[f64], function: impl Fn(f64, f64) -> f64) -> Column {
    match (left, right) {
        (&[a], _) => right.iter().map(|&b| function(a, b)).collect(),
        (_, &[b]) => left.iter().map(|&a| function(a, b)).collect(),
        _ => left
            .iter()
            .zip(right)
            .map(|(&a, &b)| function(a, b))
            .collect(),
    }
}
