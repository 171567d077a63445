//! The settings of a gauge field, and what would break its symmetry or Gauss's law.

use super::names::field;
use crate::config::entry::excerpt;
use crate::config::layer::Layer;
use crate::config::parse::{self, Parsed};
use crate::config::{Config, Key};
use crate::formula::{self, mentions};
use crate::model::gauge::{Charged, Gauge};
use crate::model::potential::Graph;
use crate::model::{Background, Equation, Form, Lattice, Order, PerField};
use crate::text::rounded;
use crate::{Error, Result};

const LARGEST_CHARGE: f64 = 1000.0;

/// The times of a run at which e is tried, and those at which the potential is.
const TRIED_TIMES: [u32; 2] = [1024, 8];

/// The potential is tried at fields of every size from 10^−this to 10^this, so that each term has its turn.
const DECADES: i32 = 20;

/// A torque below this share of its terms is their rounding.
const ROUNDING: f64 = 1e-10;

pub fn gauge(
    layer: &Layer,
    equation: &Equation,
    background: &Background,
    lattice: &Lattice,
) -> Result<Option<Gauge>> {
    let Some(entry) = layer.entry(Key::Charged) else {
        return (layer.refuse_idle(&[Key::GaugeCoupling], Key::Charged, "without --charged"))
            .map(|()| None);
    };
    let charged = charged(&entry.items.join(","), equation).map_err(|why| entry.error(why))?;
    let axes = Vec::from_iter(lattice.active_axes());
    if axes.len() < 2 {
        return Err(entry.error(
            "a gauge field needs a lattice of two or three dimensions, such as --grid 64^2",
        ));
    }
    let text = layer.value(Key::GaugeCoupling, |text| Ok(parse::one_spelling(text)))?;
    let (fields, mut graph) = (equation.field_names(), Graph::new(0));
    let not_uniform = || {
        layer.error(
            Key::GaugeCoupling,
            "it may depend on t, a, H, R and constants, but not on the position or the fields",
        )
    };
    if fields.iter().any(|name| mentions(&text, name)) {
        return Err(not_uniform());
    }
    let value = formula::coefficient(
        &text,
        layer.scope(&fields),
        (background, lattice),
        &mut graph,
    )
    .map_err(|cause| Error::input(format!("the formula for the gauge coupling {cause}")))?;
    let coupling = graph.ending_in(value);
    if coupling.depends_on_the_position() {
        return Err(not_uniform());
    }
    Ok(Some(Gauge {
        charged,
        text,
        coupling,
        axes,
    }))
}

/// `RE,IM[=Q]`, one after another.
fn charged(text: &str, equation: &Equation) -> Parsed<Vec<Charged>> {
    let items = Vec::from_iter(text.split(',').map(str::trim));
    let (pairs, []) = items.as_chunks() else {
        return Err("expected the two parts of a complex field, as in re,im or re,im=2".into());
    };
    let mut all: Vec<Charged> = Vec::new();
    for [re, rest] in pairs {
        let (im, charge) = rest.split_once('=').unwrap_or((rest, "1"));
        let parts = [field(equation, re)?, field(equation, im.trim())?];
        let is_taken = |part: &usize| all.iter().any(|other| other.parts.contains(part));
        let number = parse::number(charge)?;
        if parts[0] == parts[1] || parts.iter().any(is_taken) {
            return Err("a field is there twice. Each is one part of one complex field".into());
        } else if number.fract() != 0.0 || !(1.0..=LARGEST_CHARGE).contains(&number.abs()) {
            return Err(format!(
                "the charge {} must be a whole number of either sign, from 1 to {LARGEST_CHARGE}. Leave a neutral field out",
                excerpt(charge)
            ));
        }
        all.push(Charged {
            parts,
            charge: number as i32,
        });
    }
    Ok(all)
}

pub fn check(layer: &Layer, config: &Config) -> Result<()> {
    let (problem, equation) = (&config.problem, &config.problem.equation);
    let Some(gauge) = &equation.gauge else {
        return Ok(());
    };
    let xi = |field: usize| equation.couplings.get(field).copied().unwrap_or(0.0);
    let of_the_damping = if layer.has(Key::Damping) {
        Key::Damping
    } else {
        Key::Absorb
    };
    let has_a_rate =
        (config.initial.bubbles.as_ref()).is_some_and(|bubbles| bubbles.rate.is_some());
    let faults = [
        (
            !problem.is_explicit(),
            Key::Stepper,
            "a gauge field needs --stepper explicit",
        ),
        (
            equation.form != Form::Two,
            Key::Form,
            "a gauge field lives on the links of --form 2",
        ),
        (
            problem.space_order != Order::Second,
            Key::SpaceOrder,
            "a gauge field is of second order in space. Use a finer --grid instead",
        ),
        (
            problem.lattice.has_walls(),
            Key::Boundary,
            "a gauge field needs a periodic box",
        ),
        (
            problem.is_damped(),
            of_the_damping,
            "a friction would take charge away, and so break Gauss's law. --relax smooths the first fields",
        ),
        (
            has_a_rate,
            Key::NucleationRate,
            "a new bubble would break Gauss's law. Use --bubbles",
        ),
        (
            config.is_linear,
            Key::Linear,
            "it has no gauge field. Leave out either this or --charged",
        ),
        (
            problem.has_a_linear_metric(),
            Key::Metric,
            "the linear metric, which is the default where fields that vary inflate, would break Gauss's law. Give --metric homogeneous",
        ),
        (
            gauge
                .charged
                .iter()
                .any(|one| xi(one.parts[0]) != xi(one.parts[1])),
            Key::Charged,
            "the two parts of a charged field need the same --xi",
        ),
    ];
    if let Some((_, key, why)) = faults.into_iter().find(|fault| fault.0) {
        return Err(layer.error(key, why));
    }

    let (first, last) = (problem.start().t, config.end_time());
    let times = |count: u32| {
        (0..=count).map(move |share| first + (last - first) * f64::from(share) / f64::from(count))
    };
    let coupling = |t| gauge.coupling_at(&problem.instant(t));
    let is_unsound = |&t: &f64| !coupling(t).is_normal() || coupling(t) * coupling(first) < 0.0;
    if let Some(t) = times(TRIED_TIMES[0])
        .find(is_unsound)
        .filter(|_| gauge.changes_in_time())
    {
        let why = format!(
            "by t = {} it is 0, changes its sign or has no value, and Gauss's law holds for E/e. Mend the formula, or end the run sooner",
            rounded(t)
        );
        return Err(layer.error(Key::GaugeCoupling, why));
    }
    match times(TRIED_TIMES[1]).find_map(|t| {
        asymmetric_point(
            gauge,
            &problem.typical_potential(t).graph(),
            equation.field_count(),
        )
    }) {
        Some(point) => {
            let values = equation
                .field_names()
                .into_iter()
                .zip(point)
                .map(|(name, value)| format!("{name} = {value:.2e}"));
            let why = format!(
                "it changes with the phase of the charged fields, as at {}, which would break Gauss's law. Write it in terms such as re^2 + im^2, whose charges add up to 0",
                Vec::from_iter(values).join(", ")
            );
            Err(layer.error(Key::Potential, why))
        }
        None => Ok(()),
    }
}

/// One at which the `potential` has a slope along the gauge group's orbit. Those of ordinary size come first.
fn asymmetric_point(gauge: &Gauge, potential: &Graph, fields: usize) -> Option<PerField<f64>> {
    let decades = (0..=DECADES).flat_map(|decade| [decade, -decade]);
    let mut points = decades.zip(1..).map(|(decade, index)| {
        let scattered =
            |field: usize| (f64::from(index) * 2.0 + (field as f64 + 2.0).sqrt() * 7.0).sin();
        PerField::from_iter((0..fields).map(|field| scattered(field) * 10f64.powi(decade)))
    });
    points.find(|point| {
        let (mut torque, mut terms) = (0.0, 0.0);
        for &Charged {
            parts: [re, im],
            charge,
        } in &gauge.charged
        {
            for term in [
                point[re] * potential.jet(point, im).slope,
                -point[im] * potential.jet(point, re).slope,
            ] {
                torque += f64::from(charge) * term;
                terms += (f64::from(charge) * term).abs();
            }
        }
        torque.abs() > ROUNDING * terms + f64::MIN_POSITIVE
    })
}
