//! Turns the formula of a potential into its graph.

use super::compile::{self, fault};
use super::fault::Fault;
use super::grammar::Name;
use super::lowering::{self, Vocabulary};
use super::operations::Comparison;
use crate::model::potential::{Affine, Graph, Potential};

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
    let graph = Graph::new(fields.len());
    let mut vocabulary = OfFields { graph, fields };
    let whole = lowering::lower(text, fields, constants, &mut vocabulary)?;
    Ok(Potential::Formula {
        text: text.to_owned(),
        graph: vocabulary.graph.ending_in(whole),
    })
}

struct OfFields<'a> {
    graph: Graph,
    fields: &'a [&'a str],
}

impl Vocabulary for OfFields<'_> {
    const SUBJECT: &'static str = "a potential, as there is no discrete gradient for it";

    fn graph(&mut self) -> &mut Graph {
        &mut self.graph
    }

    fn variable(&mut self, name: Name) -> Result<Affine, Fault> {
        let fields = self.fields.join(", ");
        let complaint = match compile::variable(name, &[]) {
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

    fn further_call(
        &mut self,
        name: Name,
        usual: &str,
        _: Vec<Affine>,
    ) -> Result<Option<Affine>, Fault> {
        match usual {
            "if" | "where" | "&" | "|" | "!" => self.chain(&[], Vec::new(), name.at).map(Some),
            _ => Ok(None),
        }
    }

    fn chain(&mut self, _: &[Comparison], _: Vec<Affine>, at: usize) -> Result<Affine, Fault> {
        let cause = NO_CONDITIONS.into();
        Err(Fault { at, cause })
    }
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
