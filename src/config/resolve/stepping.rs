//! Settles whatever was left open of the stepper, the order in time and the step.

use std::f64::consts::TAU;

use super::initial::{Inputs, initial};
use crate::Result;
use crate::config::entry::Origin;
use crate::config::layer::Layer;
use crate::config::parse::{self, Parsed};
use crate::config::{Base, Key, Stepping, round_up};
use crate::model::{Order, Problem, Stepper};

/// That of arXiv:2203.09074.
pub const PAPERS_STEP: f64 = 0.001;

/// The paper's step is shortened where V″ or H would turn by more radians in it.
const MOST_RADIANS: f64 = 0.1;

/// An automatic run measures its first state with a step that is this short beside Δx and 1.
const NO_STEP_YET: f64 = 1e-20;

const ACCURACIES: [f64; 2] = [1e-14, 0.5];

/// `None` is `auto`.
pub struct Given {
    pub stepper: Option<Stepper>,
    pub dt: Option<f64>,
    pub order: Option<Order>,
}

/// Sets those three in `problem`.
pub fn settle(layer: &Layer, given: Given, problem: &mut Problem) -> Result<Stepping> {
    let is_built_in = problem.equation.potential.written_terms().is_some();
    let must_be_explicit = needs_the_explicit_stepper(problem, given.order);
    let may_be_the_papers = is_built_in
        && given.dt.is_none()
        && !layer.has(Key::Accuracy)
        && given
            .stepper
            .map_or(!must_be_explicit, |stepper| stepper == Stepper::Implicit);
    if may_be_the_papers
        && let Base::Wave { amplitude } = initial(layer, &problem.equation, Inputs::Trust)?.base
    {
        problem.stepper = Stepper::Implicit;
        problem.time_order = given.order.unwrap_or(Order::Second);
        problem.dt = papers_step(problem, amplitude);
        return Ok(Stepping::Given);
    }

    let conserves = problem.equation.form.conserves_energy();
    let wants_a_solve = [Key::Form, Key::Tolerance, Key::MaxIterations]
        .iter()
        .any(|&key| layer.has(key))
        || is_built_in && given.dt.is_some();
    problem.stepper = match given.stepper {
        Some(stepper) => stepper,
        None if !conserves || wants_a_solve && !must_be_explicit => Stepper::Implicit,
        None => Stepper::Explicit,
    };
    let has_fourth_order = match problem.stepper {
        Stepper::Implicit => conserves && !problem.is_damped(),
        Stepper::Pointwise => false,
        Stepper::Explicit => true,
    };
    let names_its_stepper = layer
        .entry(Key::Stepper)
        .is_some_and(|entry| entry.origin != Origin::Stored);
    let takes_fourth_order =
        has_fourth_order && (given.dt.is_none() || problem.is_explicit() && !names_its_stepper);
    let usual = if takes_fourth_order {
        Order::Fourth
    } else {
        Order::Second
    };
    problem.time_order = given.order.unwrap_or(usual);

    let Some(dt) = given.dt else {
        let spacings = problem
            .lattice
            .active_axes()
            .map(|axis| problem.lattice.spacing(axis));
        problem.dt = NO_STEP_YET * spacings.fold(1.0, f64::min);
        return Ok(Stepping::Automatic {
            accuracy: layer.value(Key::Accuracy, accuracy)?,
            chooses_order: given.order.is_none(),
        });
    };
    problem.dt = dt;
    // Waves limit the implicit step too, and more tightly.
    let has_a_choice = given.stepper.is_none()
        && given.order.is_none()
        && !must_be_explicit
        && problem.waves.is_none();
    Ok(match problem.is_explicit() && has_a_choice {
        true => Stepping::GivenIfStable,
        false => Stepping::Given,
    })
}

fn needs_the_explicit_stepper(problem: &Problem, order: Option<Order>) -> bool {
    problem.is_coupled()
        || problem.equation.gauge.is_some()
        || problem.has_a_linear_metric()
        || problem
            .equation
            .potential
            .graph()
            .has_a_condition_on_the_fields()
        || order == Some(Order::Sixth)
        || order == Some(Order::Fourth) && problem.is_damped()
}

fn accuracy(text: &str) -> Parsed<f64> {
    let [least, most] = ACCURACIES;
    match parse::number(text)? {
        accuracy if (least..=most).contains(&accuracy) => Ok(accuracy),
        _ => Err(format!(
            "it is an error relative to the fields, from {least:e} to {most}"
        )),
    }
}

fn papers_step(problem: &Problem, amplitude: f64) -> f64 {
    let potential = problem.potential_at(problem.start().t);
    let curvature = |phi: f64| potential.curvatures(&[phi])[0].abs();
    let hubble = match problem.background.friedmann() {
        Some(law) => {
            let kinetic = (TAU / problem.lattice.lengths[0] * amplitude).powi(2) / 2.0;
            let density = kinetic + curvature(amplitude) * amplitude.powi(2) / 2.0;
            (density / 3.0).sqrt() / law.planck_mass
        }
        None => problem.background.initial_hubble().abs(),
    };
    let longest = MOST_RADIANS / curvature(0.0).max(curvature(amplitude)).sqrt().max(hubble);
    match longest {
        // Data that have no finite energy are refused for that.
        1e-100..PAPERS_STEP => round_up(longest / 2.5 * (1.0 + 1e-9)),
        _ => PAPERS_STEP,
    }
}
