//! The settings of walls and of a radius, and what they, or a position in the potential, rule out.

use crate::Result;
use crate::config::entry::Origin;
use crate::config::layer::Layer;
use crate::config::{Config, Key, parse};
use crate::model::boundary::FEWEST_SITES_BETWEEN_WALLS;
use crate::model::radial::MOST_DIMENSIONS;
use crate::model::{Boundary, Form, Lattice, Order};

pub fn radial(layer: &Layer) -> Result<Option<u32>> {
    let dimensions = layer.given(Key::Radial, |text| {
        parse::whole(text, 1..=MOST_DIMENSIONS.into())
    })?;
    Ok(dimensions.map(|dimensions| dimensions as u32))
}

/// The lattice with these `sites` and `lengths`.
pub fn shaped(layer: &Layer, sites: [usize; 3], lengths: [f64; 3]) -> Result<Lattice> {
    let (radial, given) = (radial(layer)?, layer.value(Key::Boundary, parse::boundary)?);
    let mut boundaries = given.map(Option::unwrap_or_default);
    if radial.is_some() {
        if sites[1..] != [1; 2] {
            return Err(layer.error(
                Key::Radial,
                "a radius is one line of sites, so give --grid one number, such as 1000",
            ));
        } else if lengths[1..] != [1.0; 2] {
            return Err(layer.error(
                Key::Length,
                "with --radial it is the radius of the ball, so give one number",
            ));
        } else if given[0] == Some(Boundary::Periodic) {
            return Err(layer.error(Key::Boundary, "with --radial it is the ball's outer wall. Use neumann or dirichlet, and --absorb to let waves out"));
        }
        boundaries[0] = given[0].unwrap_or(Boundary::Neumann);
    }
    let names_axes = (layer.entry(Key::Boundary))
        .is_some_and(|entry| entry.origin != Origin::Stored && entry.items.concat().contains('='));
    for (axis, name) in ["x", "y", "z"].into_iter().enumerate() {
        let is_meant = names_axes || axis == 0 && (radial.is_some() || sites == [1; 3]);
        if sites[axis] == 1 && !is_meant {
            boundaries[axis] = Boundary::Periodic;
        } else if boundaries[axis] != Boundary::Periodic && sites[axis] < FEWEST_SITES_BETWEEN_WALLS
        {
            let why = format!(
                "walls need at least {FEWEST_SITES_BETWEEN_WALLS} sites between them, and {name} has {}. Use a larger --grid, or leave that axis periodic",
                sites[axis]
            );
            return Err(layer.error(radial.map_or(Key::Boundary, |_| Key::Radial), why));
        }
    }
    Ok(Lattice {
        sites,
        lengths,
        boundaries,
        radial,
    })
}

pub fn check(layer: &Layer, config: &Config) -> Result<()> {
    check_the_scheme_of_a_radius(layer, config)?;
    let (problem, noise) = (&config.problem, config.initial.noise.as_ref());
    let of_the_noise = [Key::NoiseTable, Key::NoiseSpectrum, Key::Temperature]
        .into_iter()
        .find(|&key| layer.has(key));
    let of_the_noise = of_the_noise.unwrap_or(Key::Noise);
    let bubbles = config.initial.bubbles.as_ref();
    let (count, has_a_rate) = bubbles.map_or((0, false), |bubbles| {
        (bubbles.count, bubbles.rate.is_some())
    });
    let metric = (
        problem.has_a_linear_metric(),
        Key::Metric,
        "the linear metric, which is the default where fields that vary inflate, needs",
        "Give --metric homogeneous, with which the curvature decays outside the horizon",
    );
    let linear = (
        config.is_linear,
        Key::Linear,
        "linear theory needs",
        "Leave --linear out",
    );
    let rate = (
        has_a_rate,
        Key::NucleationRate,
        "random bubbles need",
        "Leave this out",
    );

    if problem.lattice.has_walls() {
        let is_central = count == 1 && problem.lattice.radial.is_some();
        let wishes = vec![
            linear,
            metric,
            rate,
            (
                problem.waves.is_some(),
                Key::GravitationalWaves,
                "their transverse part needs",
                "Leave this out",
            ),
            (
                noise.is_some(),
                of_the_noise,
                "a random field needs",
                "Give the data as formulas, or with --initial",
            ),
            (
                config.schedule.spectrum_every.is_some(),
                Key::SpectrumEvery,
                "spectra need",
                "Use --spectrum-every never",
            ),
            (
                count > 0 && !is_central,
                Key::Bubbles,
                "bubbles at random places need",
                "With --radial, --bubbles 1 puts one at the centre",
            ),
        ];
        let hindrance = (problem.lattice.radial)
            .map_or("--boundary gives it walls", |_| "--radial makes it a ball");
        refuse(layer, "a periodic box", hindrance, wishes)?;
    }
    if !problem.equation.potential.depends_on_the_position() {
        return Ok(());
    }
    let has_modes = noise.is_some_and(|noise| noise.shape.has_velocities());
    let wishes = vec![
        linear,
        metric,
        rate,
        (
            has_modes,
            of_the_noise,
            "the modes of a vacuum need",
            "Give P(k) with --noise-spectrum",
        ),
        (
            count > 0,
            Key::Bubbles,
            "a bounce needs",
            "Make its table with `kgds-gpu bounce`, and place it with --value",
        ),
    ];
    refuse(
        layer,
        "a potential that is the same everywhere",
        "this one depends on the position",
        wishes,
    )
}

/// Whether the run has it, its key, what it is called, and the remedy.
type Wish = (bool, Key, &'static str, &'static str);

fn refuse(layer: &Layer, needed: &str, hindrance: &str, wishes: Vec<Wish>) -> Result<()> {
    match wishes.into_iter().find(|wish| wish.0) {
        Some((_, key, subject, remedy)) => Err(layer.error(
            key,
            format!("{subject} {needed}, but {hindrance}. {remedy}"),
        )),
        None => Ok(()),
    }
}

fn check_the_scheme_of_a_radius(layer: &Layer, config: &Config) -> Result<()> {
    let problem = &config.problem;
    let (key, why) = if problem.lattice.radial.is_none() {
        return Ok(());
    } else if problem.equation.form != Form::Two {
        (
            Key::Form,
            "--radial has the compact Laplacian alone. Use --form 2",
        )
    } else if problem.space_order != Order::Second {
        (
            Key::SpaceOrder,
            "--radial is of second order in space. Use a finer --grid instead",
        )
    } else if problem.is_pointwise() {
        (
            Key::Stepper,
            "--radial has no pointwise step. Use --stepper implicit or explicit",
        )
    } else {
        return Ok(());
    };
    Err(layer.error(key, why))
}
