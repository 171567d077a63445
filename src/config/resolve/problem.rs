//! The settings of the lattice and the scheme.

use super::background::background;
use super::changing::{check_stepper, damping};
use super::equation::equation;
use super::geometry::shaped;
use super::metric::{check_metric, metric};
use super::stepping::{Given, settle};
use crate::Result;
use crate::config::layer::Layer;
use crate::config::parse::{self, Parsed, Word};
use crate::config::{Key, Shape, Stepping};
use crate::model::{Form, Lattice, Order, Problem, Stepper, Waves};

/// Up to here, the bytes of a field can be counted in a `usize`.
const MAX_SITES: f64 = (usize::MAX >> 6) as f64;

/// That of `--max-iterations`, which every stored config spells out.
const DEFAULT_SWEEPS: u32 = 2000;

pub fn lattice(layer: &Layer, file: Option<Shape>) -> Result<Lattice> {
    let mut sites = layer.value(Key::Grid, |text| countable(parse::grid(text)?))?;
    if let Some(file) = &file {
        if layer.has(Key::Grid) && sites != file.sites {
            let [x, y, z] = file.sites;
            let why = format!("the initial file has {x}x{y}x{z} sites, which set the grid");
            let (mut given, mut held) = (sites, file.sites);
            given.sort_unstable();
            held.sort_unstable();
            let remedy = if given == held {
                ". An array without named axes is read as (z, y, x), so save the transpose of one that is (x, y, z)".into()
            } else {
                let wanted = sites.map(|sites| sites.to_string()).join("x");
                format!(
                    ". To interpolate, make a run with --t-end 0 and no --grid, and go on with `kgds-gpu branch RUN --grid {wanted} --t-end TIME`. For an earlier run, `branch` alone does it"
                )
            };
            return Err(layer.error(Key::Grid, why + &remedy));
        }
        let sizes = file.sites.map(|sites| sites as f64);
        sites = countable(sizes).map_err(|why| layer.error(Key::Initial, why))?;
    }
    let mut lengths = layer.value(Key::Length, |text| parse::lengths(text, sites))?;
    if let Some(file) = file.filter(|_| !layer.has(Key::Length)) {
        lengths = [0, 1, 2].map(|axis| file.lengths[axis].unwrap_or(lengths[axis]));
    }
    let lattice = shaped(layer, sites, lengths)?;
    let in_range = |axis| (1e-100..=1e100).contains(&lattice.spacing(axis));
    if !(0..3).all(in_range) {
        let why = "the cells must measure between 1e-100 and 1e100. Change the units";
        return Err(layer.error(Key::Length, why));
    }
    Ok(lattice)
}

pub fn countable(sites: [f64; 3]) -> Parsed<[usize; 3]> {
    if sites.iter().product::<f64>() > MAX_SITES {
        return Err("this grid is beyond the memory of any machine".into());
    }
    Ok(sites.map(|sites| sites as usize))
}

pub fn problem(layer: &Layer, lattice: Lattice) -> Result<(Problem, Stepping)> {
    let background = background(layer)?;
    let equation = equation(layer, &background, &lattice)?;
    let max_iterations = |text: &str| parse::whole(text, 1..=1_000_000_000);
    let given = Given {
        stepper: layer.given(Key::Stepper, |text| stepper(text, equation.form))?,
        dt: layer.given(Key::Dt, parse::scale)?,
        order: layer.given(Key::TimeOrder, |text| order(text, equation.form))?,
    };
    let mut problem = Problem {
        lattice,
        metric: metric(layer, &background)?,
        background,
        waves: waves(layer, &lattice)?,
        // These three are settled below.
        stepper: Stepper::Implicit,
        dt: 0.0,
        time_order: Order::Second,
        space_order: layer.value(Key::SpaceOrder, |text| order(text, equation.form))?,
        tolerance: layer.unless(Key::Tolerance, &["auto"], tolerance)?,
        max_iterations: layer.value(Key::MaxIterations, max_iterations)? as u32,
        equation,
    };
    if lattice.radial.is_some() {
        // Only the kernels of a formula know the volume of a shell.
        problem.equation.potential = problem.equation.potential.as_a_formula();
    }
    problem.equation.damping = damping(layer, &problem)?;
    let stepping = settle(layer, given, &mut problem)?;
    check_metric(layer, &problem)?;
    check_stepper(layer, &problem)?;
    let has_no_solve = "the explicit stepper solves no equation, so this would have no effect";
    let (key, why) = match (problem.stepper, problem.time_order) {
        _ if problem.space_order == Order::Sixth => (Key::SpaceOrder, "the order in space is 2 or 4".into()),
        (Stepper::Pointwise, Order::Fourth) => (
            Key::TimeOrder,
            "the pointwise stepper has no fourth order in time, since its energy depends on the step. Use --time-order 2 with a smaller --dt, or --stepper implicit or explicit".into(),
        ),
        (Stepper::Implicit | Stepper::Pointwise, Order::Sixth) => (Key::TimeOrder, "only --stepper explicit has a sixth order".into()),
        (Stepper::Explicit, _) if problem.tolerance.is_some() => (Key::Tolerance, format!("{has_no_solve}. Use --tolerance auto")),
        (Stepper::Explicit, _) if problem.max_iterations != DEFAULT_SWEEPS => (Key::MaxIterations, format!("{has_no_solve}. Leave it at {DEFAULT_SWEEPS}")),
        _ => return Ok((problem, stepping)),
    };
    Err(layer.error(key, why))
}

fn waves(layer: &Layer, lattice: &Lattice) -> Result<Option<Waves>> {
    if !layer.switch(Key::GravitationalWaves)? {
        let why = "without --gravitational-waves";
        return (layer.refuse_idle(&[Key::GwSource], Key::GravitationalWaves, why)).map(|()| None);
    }
    if lattice.active_axes().count() < 3 {
        let [x, y, z] = lattice.sites;
        let why = format!(
            "they need a 3D lattice, and this one has {x}x{y}x{z} sites. Use a grid such as --grid 32^3, or --gravitational-waves=false"
        );
        return Err(layer.error(Key::GravitationalWaves, why));
    }
    let planck_mass = layer.value(Key::PlanckMass, parse::scale)?;
    let source = layer.value(Key::GwSource, parse::word)?;
    Ok(Some(Waves {
        planck_mass,
        source,
    }))
}

fn stepper(text: &str, form: Form) -> Parsed<Stepper> {
    match parse::word(text)? {
        stepper @ (Stepper::Pointwise | Stepper::Explicit) if !form.conserves_energy() => {
            Err(format!(
                "form {form} has no {} step. Use --form 1 or --form 2, or --stepper implicit",
                stepper.word()
            ))
        }
        stepper => Ok(stepper),
    }
}

fn order(text: &str, form: Form) -> Parsed<Order> {
    match parse::word(text)? {
        Order::Fourth if !form.conserves_energy() => Err(format!(
            "form {form} has no fourth order. Use --form 1 or --form 2"
        )),
        order => Ok(order),
    }
}

fn tolerance(text: &str) -> Parsed<f64> {
    match parse::positive(text)? {
        tolerance if tolerance < 1.0 => Ok(tolerance),
        _ => Err("it is relative to the field, so it must be below 1".into()),
    }
}
