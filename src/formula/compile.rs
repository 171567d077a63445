//! Resolves the names in a parsed formula.

use std::f64::consts::{E, PI, TAU};

use super::Scope;
use super::fault::{Fault, fault};
use super::grammar::{Item, Name};
use super::operations::{Comparison, Operation};
use super::spelling::{self, Dialect};

/// One instruction of a stack machine.
#[derive(Debug, Clone)]
pub enum Instruction {
    Number(f64),
    Coordinate(usize),
    Length(usize),
    /// Copies a definition, which stays at this height of the stack.
    Recall(usize),
    Apply(Operation, usize),
    Chain(Vec<Comparison>),
}

const VARIABLES: [(&[&str], Instruction); 8] = [
    (&["x"], Instruction::Coordinate(0)),
    (&["y"], Instruction::Coordinate(1)),
    (&["z"], Instruction::Coordinate(2)),
    (&["Lx", "lx"], Instruction::Length(0)),
    (&["Ly", "ly"], Instruction::Length(1)),
    (&["Lz", "lz"], Instruction::Length(2)),
    (&["pi", "Pi", "PI", "π"], Instruction::Number(PI)),
    (&["e"], Instruction::Number(E)),
];

/// Other languages' names. Unlike those above, a definition may take them.
const BORROWED: [(&[&str], Instruction); 9] = [
    (&["X"], Instruction::Coordinate(0)),
    (&["Y"], Instruction::Coordinate(1)),
    (&["Z"], Instruction::Coordinate(2)),
    (&["LX", "L_x"], Instruction::Length(0)),
    (&["LY", "L_y"], Instruction::Length(1)),
    (&["LZ", "L_z"], Instruction::Length(2)),
    (&["M_PI"], Instruction::Number(PI)),
    (
        &["E", "M_E", "ℯ", "Math.E", "sp.E", "sympy.E"],
        Instruction::Number(E),
    ),
    (&["math.tau"], Instruction::Number(TAU)),
];

pub fn compile(
    items: Vec<Item>,
    dialect: Dialect,
    scope @ Scope {
        constants, fields, ..
    }: Scope,
) -> Result<Vec<Instruction>, Fault> {
    // In `randn(size(x))` it is the outer function that has to go.
    let is_random = |item: &Item<'_>| matches!(item, Item::Call(name, _) if spelling::is_random(name.text) && matches!(scope.table(*name, 1), Ok(None)));
    if let Some(Item::Call(name, _)) = items.iter().find(|item| is_random(item)) {
        return Err(fault(*name, spelling::NOT_RANDOM));
    }
    // Constants are definitions that come before the formula's own.
    let (mut defined, mut program): (Vec<&str>, Vec<_>) = (constants.iter())
        .map(|(name, value)| (name.as_str(), Instruction::Number(*value)))
        .unzip();
    for item in items {
        let table = match item {
            Item::Call(name, arity) => scope.table(name, arity)?,
            Item::Variable(name) if variable(name, &defined).is_err() => scope.table(name, 0)?,
            _ => None,
        };
        match item {
            _ if table.is_some() => {
                program.extend(table.map(|spline| Instruction::Apply(Operation::Table(spline), 1)))
            }
            Item::Variable(name)
                if fields.contains(&name.text) && !defined.contains(&name.text) =>
            {
                let complaint = "is a field, which has no value yet. Initial data may depend on x, y and z, and on constants from --set";
                return Err(fault(name, complaint));
            }
            Item::Number(value) => program.push(Instruction::Number(value)),
            Item::Variable(name) => program.push(of_a_lattice(name, &defined, scope.is_radial)?),
            Item::Call(name, 1)
                if spelling::unqualified(name.text)
                    .0
                    .eq_ignore_ascii_case("heaviside") =>
            {
                // The value at 0 of MATLAB and SymPy.
                let step = call(name, 2, &defined, dialect)?;
                program.extend([Instruction::Number(0.5), Instruction::Apply(step, 2)]);
            }
            Item::Call(name, arity) => program.push(Instruction::Apply(
                call(name, arity, &defined, dialect)?,
                arity,
            )),
            Item::Chain(comparisons) => program.push(Instruction::Chain(comparisons)),
            Item::Define(name) => {
                check_unused(name, &defined)?;
                defined.push(name.text);
            }
        }
    }
    Ok(program)
}

pub fn check_unused(name: Name, defined: &[&str]) -> Result<(), Fault> {
    if defined.contains(&name.text) || built_in(&VARIABLES, name.text).is_some() {
        return Err(fault(name, "already has a value; choose another name"));
    }
    Ok(())
}

fn built_in(table: &[(&[&str], Instruction)], name: &str) -> Option<Instruction> {
    let entry = table.iter().find(|(names, _)| names.contains(&name));
    entry.map(|(_, instruction)| instruction.clone())
}

/// As [`variable`], with the r of a radius.
pub fn of_a_lattice(name: Name, defined: &[&str], is_radial: bool) -> Result<Instruction, Fault> {
    variable(name, defined).or_else(|fault| match is_radial && name.text == "r" {
        true => Ok(Instruction::Coordinate(0)),
        false => Err(fault),
    })
}

pub fn variable(name: Name, defined: &[&str]) -> Result<Instruction, Fault> {
    if let Some(height) = defined.iter().position(|&other| other == name.text) {
        return Ok(Instruction::Recall(height));
    }
    let bare = spelling::unqualified(name.text).0;
    if let Some(instruction) = built_in(&VARIABLES, bare).or(built_in(&BORROWED, name.text)) {
        return Ok(instruction);
    }
    let complaint = match (Operation::named(bare), bare) {
        (Some(_), _) => format!("is a function; write `{}(...)`", name.text),
        _ if spelling::is_random(bare) => spelling::NOT_RANDOM.into(),
        (_, "r") => {
            "is not known. Define it first, as in `r = hypot(x - Lx/2, y - Ly/2); ...`, or give --radial".into()
        }
        _ => format!(
            "is not known. Use x, y, z, Lx, Ly, Lz, pi or e, or define it first: `{bare} = ...; ...` or --set {bare}=..."
        ),
    };
    Err(fault(name, &complaint))
}

pub fn call(
    name: Name,
    arity: usize,
    defined: &[&str],
    dialect: Dialect,
) -> Result<Operation, Fault> {
    let operation = spelling::function(name.text, arity, dialect);
    let complaint = match operation.map_err(|cause| Fault { at: name.at, cause })? {
        Some(operation) => match operation.check_arity(arity) {
            Ok(()) => return Ok(operation),
            Err(wanted) => format!("takes {wanted}, not {arity}"),
        },
        None if variable(name, defined).is_ok() => {
            format!(
                "is not a function; write a product as `{}*(...)`",
                name.text
            )
        }
        None => match spelling::remedy(name.text) {
            Some(remedy) => remedy.into(),
            None => unknown_function(spelling::unqualified(name.text).0),
        },
    };
    Err(fault(name, &complaint))
}

fn unknown_function(name: &str) -> String {
    let distance = |known: &&str| strsim::damerau_levenshtein(known, &name.to_lowercase());
    // One letter more makes another function, as in `sind` and `expi`, and is no slip.
    let is_longer = Operation::function_names().any(|known| name.starts_with(known));
    match Operation::function_names().min_by_key(distance) {
        Some(nearest) if distance(&nearest) <= 1 && !is_longer => {
            format!("is not a known function; did you mean `{nearest}`?")
        }
        _ => {
            let known: Vec<_> = Operation::function_names().collect();
            format!(
                "is not a --table, nor one of the functions {}",
                known.join(", ")
            )
        }
    }
}
