//! Turns the formulas of measures into observables, and that of a stop into a test.

use super::compile::{self, Instruction};
use super::fault::{Fault, fault};
use super::grammar::{Item, Name};
use super::lowering::{self, Vocabulary};
use super::spelling::Dialect;
use super::{Formula, Scope, composite, parse_with};
use crate::model::defects::Defect;
use crate::model::gauge::Charged;
use crate::model::measurements::DENSITY;
use crate::model::observables::Observables;
use crate::model::potential::{Affine, Graph, Input};
use crate::model::{Boundary, Lattice};

/// The names that a measure has beside a potential's. A user's own name hides one.
pub const OF_A_MEASURE: [&str; 5] = ["t", "a", "H", "R", DENSITY];

/// A wall's formula is worked out at 16 sites for each one.
const MOST_OPERATIONS_OF_A_DEFECT: usize = 24;

/// The value of the measure `text`, which may use `earlier` ones. A refusal goes on from "the formula".
pub fn measure(
    text: &str,
    observables: &mut Observables,
    scope: Scope,
    earlier: &[(&str, Affine)],
) -> Result<Affine, String> {
    let equation = observables.problem().equation.clone();
    let fields = equation.field_names();
    let mut vocabulary = Measuring {
        observables,
        fields: &fields,
        earlier,
        unwritten: 0,
    };
    lowering::lower(
        text,
        Scope {
            fields: &fields,
            ..scope
        },
        &mut vocabulary,
    )
}

struct Measuring<'a> {
    observables: &'a mut Observables,
    fields: &'a [&'a str],
    earlier: &'a [(&'a str, Affine)],
    /// The operations behind names such as `density`.
    unwritten: usize,
}

impl Measuring<'_> {
    fn built_in(&mut self, name: &str) -> Option<Affine> {
        let observables = &mut *self.observables;
        let equation = &observables.problem().equation;
        let owner = |ending| equation.field_named(name.strip_suffix(ending)?);
        if let Some(quantity) = equation.gauge_quantity(name) {
            return Some(observables.of_the_gauge_field(quantity));
        }
        let has_a_gauge_field = equation.gauge.is_some();
        let is_psi = equation.names.is_empty() && name == "psi";
        let (moving, carrying) = (owner("_dot"), owner("_momentum").or(is_psi.then_some(0)));
        Some(match name {
            "t" => observables.graph.input(Input::Time),
            "a" => observables.graph.input(Input::ScaleFactor),
            "H" => observables.graph.input(Input::Hubble),
            "R" => observables.ricci_scalar(),
            DENSITY => observables.density(),
            "kinetic" | "gradient" => observables.density_of(name),
            "electric" | "magnetic" if has_a_gauge_field => observables.density_of(name),
            "V" => observables.density_of("potential"),
            "volume" => Affine::constant(observables.problem().lattice.volume()),
            _ if moving.is_some() => observables.velocity(moving?),
            _ => observables.momentum(carrying?),
        })
    }

    fn reduction(&mut self, name: Name, arguments: &[Affine]) -> Result<Affine, Fault> {
        let observables = &mut *self.observables;
        match (name.text, arguments) {
            ("mean", [value]) => Ok(observables.mean(value.clone())),
            ("mean", _) => Err(fault(name, "takes one formula, as in mean(phi^2)")),
            (_, [_, position @ ..]) if position.iter().any(|one| observables.varies(one)) => {
                Err(fault(
                    name,
                    "takes coordinates that are the same for the whole lattice, as in at(phi, Lx/2, 0, 0)",
                ))
            }
            (_, [value, x, y, z]) => {
                Ok(observables.at(value.clone(), [x, y, z].map(Affine::clone)))
            }
            _ => Err(fault(
                name,
                "takes a formula and three coordinates, as in at(phi, Lx/2, 0, 0)",
            )),
        }
    }
}

impl Measuring<'_> {
    /// `None` unless the two `parts` depend on a charged field.
    fn local_strings(&mut self, name: Name, parts: &[Affine]) -> Option<Result<Affine, Fault>> {
        let (gauge, [re, im]) = (self.observables.problem().equation.gauge.clone()?, parts) else {
            return None;
        };
        let graph = self.graph();
        let is_the_field = |one: &&Charged| [re, im] == one.parts.map(Affine::node).each_ref();
        let Some(&charged) = gauge.charged.iter().find(is_the_field) else {
            let mut uses = |field| {
                parts.iter().any(|part| {
                    graph.derivative(part.clone(), field) != Some(Affine::constant(0.0))
                })
            };
            let complaint = "takes a charged field as --charged names it, as in string_length(re, im). Any other formula in it would depend on the gauge";
            return (gauge
                .charged
                .iter()
                .flat_map(|one| one.parts)
                .any(&mut uses))
            .then(|| Err(fault(name, complaint)));
        };
        let before = graph.operations();
        let phase = composite::angle(graph, im.clone(), re.clone());
        let length = self.observables.length_of_local_strings(charged, phase);
        self.unwritten += self.graph().operations() - before;
        Some(Ok(length))
    }

    fn defects(&mut self, name: Name, defect: Defect, parts: &[Affine]) -> Result<Affine, Fault> {
        if let Some(length) = self
            .local_strings(name, parts)
            .filter(|_| defect == Defect::String)
        {
            return length;
        }
        let observables = &mut *self.observables;
        let lattice = observables.problem().lattice;
        let varies = parts.iter().any(|part| observables.varies(part));
        let nodes = parts
            .iter()
            .map(|part| observables.graph.node_of(part.clone()));
        let (nodes, fewest): (Vec<_>, _) = (nodes.collect(), defect.fewest_axes());
        let complaint = match observables.graph.operations_on_fields_alone(&nodes) {
            _ if parts.len() != fewest => ["takes one formula, whose zero is the wall, as in area(phi)", "takes the real and the imaginary part, as in string_length(re, im)"][defect as usize].into(),
            _ if lattice.active_axes().count() < fewest => {
                format!("needs a --grid with several sites along at least {fewest} of its axes")
            }
            _ if lattice.radial.is_some() || lattice.boundaries.contains(&Boundary::Dirichlet) => {
                "cannot be had with --radial or a dirichlet wall. The volume inside a wall is mean(phi > 0)*volume".into()
            }
            Some(_) if !varies => "needs a formula in the fields, and this one is the same at every site".into(),
            Some(..=MOST_OPERATIONS_OF_A_DEFECT) => return Ok(observables.defects(defect, nodes)),
            Some(_) => format!("takes at most {MOST_OPERATIONS_OF_A_DEFECT} operations on the fields. Find a simpler formula with the same zeros"),
            None => "takes formulas in the fields, without their time derivatives, the density or x, y and z".into(),
        };
        Err(fault(name, &complaint))
    }
}

impl Vocabulary for Measuring<'_> {
    const SUBJECT: &'static str = "anything but constants in a measure";

    fn graph(&mut self) -> &mut Graph {
        &mut self.observables.graph
    }

    fn unwritten_operations(&self) -> usize {
        self.unwritten
    }

    fn variable(&mut self, name: Name) -> Result<Affine, Fault> {
        if let Some((_, value)) = self.earlier.iter().find(|other| other.0 == name.text) {
            return Ok(value.clone());
        }
        let before = self.graph().operations();
        if let Some(value) = self.built_in(name.text) {
            self.unwritten += self.graph().operations() - before;
            return Ok(value);
        }
        let lattice = self.observables.problem().lattice;
        match compile::of_a_lattice(name, &[], lattice.radial.is_some()) {
            Ok(Instruction::Coordinate(axis)) => Ok(self.graph().coordinate(&lattice, axis)),
            Ok(Instruction::Length(axis)) => Ok(Affine::constant(lattice.lengths[axis])),
            Err(fault) if Formula::is_function(name.text) => Err(fault),
            _ => Err(fault(
                name,
                &format!(
                    "is not known. A measure may use the fields ({}), {1}_dot, {1}_momentum, density, kinetic, gradient, V, volume, x, y, z, t, a, H, R, constants and other measures",
                    self.fields.join(", "),
                    self.fields[0]
                ),
            )),
        }
    }

    fn own_call(&mut self, name: Name, arguments: &[Affine]) -> Option<Result<Affine, Fault>> {
        let remedy = match (name.text, arguments.len()) {
            ("mean" | "at", _) => return Some(self.reduction(name, arguments)),
            ("area", _) => return Some(self.defects(name, Defect::Wall, arguments)),
            ("string_length", _) => return Some(self.defects(name, Defect::String, arguments)),
            ("sum" | "integral" | "integrate" | "total", _) => {
                "is not known. The integral of f over the comoving box is mean(f)*volume"
            }
            ("min" | "max" | "std" | "rms" | "var", 1) => {
                "over the lattice needs no function. A measure that varies from site to site gets the series NAME_min, _max, _rms and _std"
            }
            _ => return None,
        };
        Some(Err(fault(name, remedy)))
    }
}

/// A test on named numbers, such as the series of a row.
#[derive(Debug, Clone)]
pub struct Test(Formula);

impl Test {
    /// `names` are those that [`Self::holds`] gives values. A refusal goes on from "the formula".
    pub fn parse(text: &str, constants: &[(String, f64)], names: &[&str]) -> Result<Self, String> {
        let is_free = |name: &&str| !constants.iter().any(|constant| constant.0 == *name);
        // A hidden name keeps its place, under one that no formula can spell.
        let slots = names
            .iter()
            .map(|name| Some(*name).filter(is_free).unwrap_or(""));
        let known: Vec<_> = slots
            .map(|name| (name.to_owned(), 0.0))
            .chain(constants.iter().cloned())
            .collect();
        let program = parse_with(text, |items| {
            let mut defined: Vec<_> = known.iter().map(|entry| entry.0.as_str()).collect();
            for item in &items {
                match *item {
                    Item::Define(name) => defined.push(name.text),
                    Item::Variable(name)
                        if !matches!(
                            compile::variable(name, &defined),
                            Ok(Instruction::Recall(_) | Instruction::Number(_))
                        ) =>
                    {
                        let complaint = format!(
                            "is no series of this run. Choose from {}, or record it with --measure",
                            names.join(", ")
                        );
                        return Err(fault(name, &complaint));
                    }
                    _ => {}
                }
            }
            let is_a_test = match items.last() {
                Some(Item::Call(name, _)) => ["&", "|", "!"].contains(&name.text),
                last => matches!(last, Some(Item::Chain(..))),
            };
            if !is_a_test {
                let cause =
                    "this is a number, and no test. Compare it, as in `phi_max > 10`".into();
                return Err(Fault { at: 0, cause });
            }
            compile::compile(
                items,
                Dialect::of(text),
                Scope {
                    constants: &known,
                    ..Scope::default()
                },
            )
        })?;
        Ok(Self(Formula { program }))
    }

    /// One that is undefined does not.
    pub fn holds(&mut self, values: impl Iterator<Item = f64>) -> bool {
        for (slot, value) in self.0.program.iter_mut().zip(values) {
            *slot = Instruction::Number(value);
        }
        self.0.evaluate(&Lattice::POINT, 0..1)[0] == 1.0
    }
}
