//! Turns the formula of a potential, or of a damping, into its graph.

use super::compile::{self, Instruction};
use super::fault::{Fault, fault};
use super::grammar::Name;
use super::lowering::{self, Vocabulary};
use super::{Formula, Scope};
use crate::model::potential::{Affine, Graph, Input, Potential, Written};
use crate::model::{Background, Lattice};

/// The names of a prescribed background. A user's own name hides one.
pub const OF_THE_BACKGROUND: [&str; 4] = ["t", "a", "H", "R"];

/// What papers call those too. As constants they would be frozen.
#[rustfmt::skip]
const OTHER_NAMES_OF_TIME: [&str; 8] = ["time", "tau", "τ", "eta", "η", "scale_factor", "hubble", "Hubble"];

/// The potential that `text` gives. A refusal goes on from "the formula".
pub fn potential(
    text: &str,
    scope: Scope,
    background: &Background,
    lattice: &Lattice,
) -> Result<Potential, String> {
    let mut graph = Graph::new(scope.fields.len());
    let mut vocabulary = OfTheEquation::<true> {
        graph: &mut graph,
        fields: scope.fields,
        background,
        lattice,
    };
    let whole = lowering::lower(text, scope, &mut vocabulary)?;
    let graph = graph.ending_in(whole);
    if graph.depends_on_the_position() && !graph.moving()[graph.last()] {
        return Err(format!(
            "depends on the position but on no field, so it would exert no force. The fields are {}",
            scope.fields.join(", ")
        ));
    }
    Ok(Potential::formula(Written::Text(text.to_owned()), graph))
}

/// The friction or the gauge coupling that `text` gives, in a `graph` that has no fields. A refusal goes on from
/// "the formula".
pub fn coefficient(
    text: &str,
    scope: Scope,
    (background, lattice): (&Background, &Lattice),
    graph: &mut Graph,
) -> Result<Affine, String> {
    let mut vocabulary = OfTheEquation::<false> {
        graph,
        fields: scope.fields,
        background,
        lattice,
    };
    lowering::lower(
        text,
        Scope {
            fields: &[],
            ..scope
        },
        &mut vocabulary,
    )
}

struct OfTheEquation<'a, const IS_A_POTENTIAL: bool> {
    graph: &'a mut Graph,
    fields: &'a [&'a str],
    background: &'a Background,
    lattice: &'a Lattice,
}

impl<const IS_A_POTENTIAL: bool> Vocabulary for OfTheEquation<'_, IS_A_POTENTIAL> {
    const SUBJECT: &'static str = if IS_A_POTENTIAL {
        "a field, a coordinate or the time in a potential"
    } else {
        "a coordinate or the time in a damping or a coupling"
    };

    fn graph(&mut self) -> &mut Graph {
        self.graph
    }

    fn variable(&mut self, name: Name) -> Result<Affine, Fault> {
        let (fields, is_driven) = (
            self.fields.join(", "),
            self.background.friedmann().is_some(),
        );
        let lattice = self.lattice;
        // In a potential, X is more likely a field that was not named.
        let is_a_coordinate = !IS_A_POTENTIAL || name.text.starts_with(char::is_lowercase);
        let complaint = match compile::of_a_lattice(name, &[], lattice.radial.is_some()) {
            _ if self.fields.contains(&name.text) => {
                "is a field, and a damping is the same for all of them. It may depend on x, y, z, t, a, H, R and constants".into()
            }
            _ if OF_THE_BACKGROUND.contains(&name.text) && !is_driven => {
                return Ok(match name.text {
                    "t" => self.graph.input(Input::Time),
                    "a" => self.graph.input(Input::ScaleFactor),
                    "H" => self.graph.hubble(self.background),
                    _ => self.graph.ricci_scalar(self.background),
                });
            }
            _ if OF_THE_BACKGROUND.contains(&name.text) => format!(
                "cannot be in the equation with --expansion friedmann: one that changes in time would break Friedmann's constraint. Use a prescribed --expansion, or --xi for a term in R. If it is a constant, give it with --set {}=...",
                name.text
            ),
            Ok(Instruction::Coordinate(axis)) if is_a_coordinate => return Ok(self.graph.coordinate(lattice, axis)),
            Ok(Instruction::Length(axis)) => return Ok(Affine::constant(lattice.lengths[axis])),
            Err(fault) if name.text == "r" => return Err(fault),
            Err(fault) if Formula::is_function(name.text) => return Err(fault),
            _ if OTHER_NAMES_OF_TIME.contains(&name.text) => {
                "is not known. The clock's time is t, the scale factor a and the Hubble rate H. If this is a constant, write its value".into()
            }
            _ if !IS_A_POTENTIAL => format!("is not known. Use x, y, z, t, a, H or R, or give it a value with --set {}=...", name.text),
            _ => format!(
                "is not known. The fields are {fields}; name others with --fields, or give it a value with --set {}=...",
                name.text
            ),
        };
        Err(fault(name, &complaint))
    }
}
