//! A formula's routines as WGSL: written out, or as instructions for
//! `shaders/formula/interpreter.wgsl`.

use super::{Declared, Formula, Operation, Routine};
use crate::model::potential::{Offset, Op, Operand, Source, Spline};
use crate::model::{Component, Variable};

#[derive(Default)]
pub struct Translation {
    pub text: String,
    /// Empty unless a routine is interpreted.
    pub instructions: Vec<[u32; 4]>,
    pub registers: usize,
    pub splines: Vec<Spline>,
}

/// The operations that `apply` can choose from.
#[derive(Default)]
struct Repertoire(Vec<Operation>);

impl Repertoire {
    /// The number by which `apply` knows `operation`.
    fn number(&mut self, operation: Operation) -> u32 {
        let known = (self.0.iter()).position(|other| other.name() == operation.name());
        known.unwrap_or_else(|| {
            self.0.push(operation);
            self.0.len() - 1
        }) as u32
    }

    fn text(&self) -> String {
        let case = |(number, &operation): (usize, &Operation)| {
            let operands = ["a", "b", "c"].map(String::from).into_iter();
            let power = operation.integer().map(|_| "n".to_owned());
            let call = call(operation, operands.take(operation.op.arity()).chain(power));
            format!("        case {number}u: {{ result = {call}; }}\n")
        };
        let cases: String = self.0.iter().enumerate().map(case).collect();
        format!(
            "fn apply(operation: u32, n: u32, a: Number, b: Number, c: Number) -> Number {{
    var result = a;
    switch operation {{
{cases}        default: {{}}
    }}
    return result;
}}
"
        )
    }
}

fn call(operation: Operation, arguments: impl Iterator<Item = String>) -> String {
    let arguments: Vec<_> = arguments.collect();
    format!("{}({})", operation.name(), arguments.join(", "))
}

/// The load of a `component` at a neighbour.
fn beside(Component { field, kind }: Component, offset: Offset) -> String {
    let steps = offset.iter().enumerate().filter(|step| *step.1 != 0);
    let site = steps
        .clone()
        .fold("site".into(), |site: String, (axis, distance)| {
            format!("neighbour({site}, {axis}u, {distance})")
        });
    let load = format!("load_{}({field}u, {site})", kind.name());
    steps.fold(load, |load, (axis, distance)| {
        format!("mirrored_load({load}, site, {axis}u, {distance})")
    })
}

/// The statements, and the expression of each output.
fn written_out(routine: &Routine) -> (String, Vec<String>) {
    let value = |operand: &Operand| match operand {
        Operand::Constant(place) => format!("constant(run.constants[{place}])"),
        Operand::Midpoint(field) => format!("midpoint[{field}]"),
        Operand::Old(field) => format!("old[{field}]"),
        Operand::Result(index) => format!("r{index}"),
        Operand::Parameter(index) => format!("constant(plan.coefficients[{index}])"),
        Operand::Input(axis) => format!("fractions[{axis}]"),
    };
    let statement = |(index, (operation, operands)): (usize, &(Operation, Vec<Operand>))| {
        let power = operation.integer().map(|n| format!("{n}u"));
        let call = call(*operation, operands.iter().map(value).chain(power));
        format!("    let r{index} = {call};\n")
    };
    let statements = routine.steps.iter().enumerate().map(statement).collect();
    (statements, routine.outputs.iter().map(value).collect())
}

/// A register for each result, counted from 0. It is free again after the result's last use.
fn allocate(routine: &Routine) -> Vec<usize> {
    let (mut registers, mut free, mut taken) = (vec![None; routine.steps.len()], Vec::new(), 0);
    // Going backwards, a result is live from its last use to the step that makes it.
    let steps = routine.steps.iter().enumerate().rev();
    let steps = steps.map(|(index, (_, operands))| (Some(index), operands));
    for (made, used) in std::iter::once((None, &routine.outputs)).chain(steps) {
        free.extend(made.and_then(|index| registers[index]));
        for operand in used {
            if let &Operand::Result(index) = operand {
                registers[index].get_or_insert_with(|| {
                    free.pop().unwrap_or_else(|| {
                        taken += 1;
                        taken - 1
                    })
                });
            }
        }
    }
    let used = |register: Option<usize>| register.expect("a program computes nothing in vain");
    registers.into_iter().map(used).collect()
}

impl Translation {
    /// Only one of the two may be interpreted.
    pub fn add(&mut self, other: Self) {
        self.text += &other.text;
        self.instructions.extend(other.instructions);
        self.registers += other.registers;
        for spline in other.splines {
            if !self.splines.contains(&spline) {
                self.splines.push(spline);
            }
        }
    }

    /// What `shaders/formula/splines.wgsl` reads.
    pub fn spline_numbers(&self) -> impl Iterator<Item = f64> {
        (self.splines.iter())
            .flat_map(|spline| [&spline.domain(), spline.pieces.as_flattened()].concat())
    }

    pub fn spline_functions(&self) -> String {
        let (mut text, mut first) = (String::new(), 0);
        for &spline in &self.splines {
            let mut define = |op, call: String| {
                let name = Operation { op, of_base: false }.name();
                text += &format!("fn {name}(a: Number) -> Number {{ return {call}; }}\n");
            };
            let rows = spline.pieces.len();
            let search = (0..=rows.ilog2()).rfold("0u".to_owned(), |piece, power| {
                format!(
                    "spline_search({first}u, {rows}u, a, {piece}, {}u)",
                    1 << power
                )
            });
            define(
                Op::Piece(spline),
                format!("spline_piece({first}u, a, {search})"),
            );
            for column in 0..spline.pieces[0].len() as u8 {
                define(
                    Op::Entry(spline, column),
                    format!("spline_entry({first}u, a, {column}u)"),
                );
            }
            first += 2 + spline.pieces.as_flattened().len();
        }
        text
    }

    /// A survey needs the most registers, so only a kernel that takes one should have it.
    pub fn new(formula: &Formula, fields: usize, surveys: bool) -> Self {
        let (mut translation, mut repertoire) = (Self::default(), Repertoire::default());
        let routines = [("force", &formula.force), ("energy", &formula.energy)].into_iter();
        for (name, routine) in routines.chain(surveys.then_some(("survey", &formula.survey))) {
            let (statements, outputs) = if routine.interpreted {
                translation.interpreted(routine, fields, formula, &mut repertoire)
            } else {
                written_out(routine)
            };
            translation.splines.extend(routine.splines());
            let (count, outputs) = (outputs.len(), outputs.join(", "));
            translation.text += &format!(
                "fn {name}(midpoint: Numbers, old: Numbers) -> array<Number, {count}> {{
{statements}    return array({outputs});
}}
"
            );
        }
        translation.text += &repertoire.text();
        translation
    }

    /// `program(site)`, for a kernel that supplies the loads, and `given` for the parameters and then the
    /// constants.
    pub fn of_declared(work: &Declared) -> Self {
        let routine = &work.routine;
        let value = |operand: &Operand| match *operand {
            Operand::Parameter(index) => format!("given({index}u)"),
            Operand::Constant(place) => {
                format!("given({}u)", work.parameters + place as usize)
            }
            Operand::Result(index) => format!("r{index}"),
            Operand::Input(index) => match work.sources[index] {
                Source::Own(component) => {
                    format!("load_{}({}u, site)", component.kind.name(), component.field)
                }
                Source::Neighbour { field, offset } => beside(Variable::Phi.of(field), offset),
                Source::Momentum { pair, offset } => beside(Variable::Psi.of(pair), offset),
                Source::Laplacian(pair) => format!("load_laplacian({pair}u, site)"),
                Source::Shell(number) => {
                    format!("Checked(shell_at(site).{}, false)", number.name())
                }
                Source::Fraction(axis) => format!("load_fraction({axis}u, site)"),
            },
            Operand::Midpoint(_) | Operand::Old(_) => unreachable!("only a potential has these"),
        };
        let statement = |(index, (operation, operands)): (usize, &(Operation, Vec<Operand>))| {
            let names: Vec<_> = (0..operands.len())
                .map(|place| format!("o{index}_{place}"))
                .collect();
            let loads = names
                .iter()
                .zip(operands)
                .map(|(name, operand)| format!("let {name} = {}; ", value(operand)));
            let members = |member| names.iter().map(move |name| format!("{name}.{member}"));
            let result = match operation.op {
                Op::Select => format!("checked_select({})", names.join(", ")),
                _ => format!(
                    "checked({}, {})",
                    call(
                        *operation,
                        members("value").chain(operation.integer().map(|n| format!("{n}u")))
                    ),
                    members("undefined").collect::<Vec<_>>().join(" | ")
                ),
            };
            format!(
                "    {}let r{index} = {result};\n",
                loads.collect::<String>()
            )
        };
        let statements: String = routine.steps.iter().enumerate().map(statement).collect();
        let outputs = routine
            .outputs
            .iter()
            .map(value)
            .collect::<Vec<_>>()
            .join(", ");
        Self {
            text: format!(
                "fn program(site: u32) -> array<Checked, OUTPUTS> {{\n    undefined = false;\n{statements}    return array({outputs});\n}}\n"
            ),
            splines: routine.splines().collect(),
            ..Self::default()
        }
    }

    /// Only `apply`, with the operation and the n by which it knows each of `ops`.
    pub fn of_ops(ops: &[Op]) -> (Self, Vec<[u32; 2]>) {
        let (mut translation, mut repertoire) = (Self::default(), Repertoire::default());
        let numbers = ops.iter().map(|&op| {
            let operation = Operation { op, of_base: false };
            [
                repertoire.number(operation),
                operation.integer().unwrap_or(0),
            ]
        });
        let numbers = numbers.collect();
        translation.text = repertoire.text();
        (translation, numbers)
    }

    /// Like [`written_out`], after adding the routine's instructions.
    fn interpreted(
        &mut self,
        routine: &Routine,
        fields: usize,
        formula: &Formula,
        repertoire: &mut Repertoire,
    ) -> (String, Vec<String>) {
        let (first, results) = (self.instructions.len(), allocate(routine));
        let coefficients = 2 * fields + formula.constants.max(1);
        let fractions = coefficients + formula.coefficients;
        let first_result = fractions + if formula.is_positional { 3 } else { 0 };
        let register = |operand: &Operand| match *operand {
            Operand::Midpoint(field) => field,
            Operand::Old(field) => fields + field,
            Operand::Constant(place) => 2 * fields + place as usize,
            Operand::Parameter(index) => coefficients + index,
            Operand::Input(axis) => fractions + axis,
            Operand::Result(index) => first_result + results[index],
        };
        for (index, (operation, operands)) in routine.steps.iter().enumerate() {
            let result = register(&Operand::Result(index));
            self.registers = self.registers.max(result + 1);
            let (number, n) = (repertoire.number(*operation), operation.integer());
            let [a, b, c] = [0, 1, 2].map(|at| operands.get(at).map_or(0, register) as u32);
            let head = number | n.unwrap_or(0) << 8 | (result as u32) << 16;
            self.instructions.push([head, a, b, c]);
        }
        let end = self.instructions.len();
        let output = |operand| format!("registers[{}]", register(operand));
        (
            format!("    interpret({first}u, {end}u, midpoint, old);\n"),
            routine.outputs.iter().map(output).collect(),
        )
    }
}
