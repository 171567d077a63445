//! Resolves the names in a parsed formula.

use std::f64::consts::{E, PI};

use super::fault::Fault;
use super::grammar::{Item, Name};
use super::operations::{Comparison, Operation};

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

pub fn compile(items: Vec<Item>) -> Result<Vec<Instruction>, Fault> {
    let mut defined: Vec<&str> = Vec::new();
    let mut program = Vec::new();
    for item in items {
        match item {
            Item::Number(value) => program.push(Instruction::Number(value)),
            Item::Variable(name) => program.push(variable(name, &defined)?),
            Item::Call(name, arity) => program.push(call(name, arity, &defined)?),
            Item::Chain(comparisons) => program.push(Instruction::Chain(comparisons)),
            Item::Define(name) if variable(name, &defined).is_ok() => {
                return Err(fault(name, "already has a value; choose another name"));
            }
            Item::Define(name) => defined.push(name.text),
        }
    }
    Ok(program)
}

fn fault(name: Name, complaint: &str) -> Fault {
    Fault {
        at: name.at,
        cause: format!("`{}` {complaint}", name.text),
    }
}

fn variable(name: Name, defined: &[&str]) -> Result<Instruction, Fault> {
    if let Some(height) = defined.iter().position(|&other| other == name.text) {
        return Ok(Instruction::Recall(height));
    }
    let mut built_in = VARIABLES.into_iter();
    if let Some((_, instruction)) = built_in.find(|(names, _)| names.contains(&name.text)) {
        return Ok(instruction);
    }
    let complaint = match Operation::named(name.text) {
        Some(_) => format!("is a function; write `{}(...)`", name.text),
        None => format!(
            "is not known. Use x, y, z, Lx, Ly, Lz, pi or e, or define it first: `{} = ...; ...`",
            name.text
        ),
    };
    Err(fault(name, &complaint))
}

fn call(name: Name, arity: usize, defined: &[&str]) -> Result<Instruction, Fault> {
    let complaint = match Operation::named(name.text) {
        Some(operation) => match operation.check_arity(arity) {
            Ok(()) => return Ok(Instruction::Apply(operation, arity)),
            Err(wanted) => format!("takes {wanted}, not {arity}"),
        },
        None if variable(name, defined).is_ok() => {
            format!(
                "is not a function; write a product as `{}*(...)`",
                name.text
            )
        }
        None => unknown_function(name.text),
    };
    Err(fault(name, &complaint))
}

fn unknown_function(name: &str) -> String {
    let distance = |known: &&str| strsim::damerau_levenshtein(known, &name.to_lowercase());
    match Operation::function_names().min_by_key(distance) {
        Some(nearest) if distance(&nearest) <= 1 => {
            format!("is not a known function; did you mean `{nearest}`?")
        }
        _ => {
            let known: Vec<_> = Operation::function_names().collect();
            format!("is not one of the functions {}", known.join(", "))
        }
    }
}
