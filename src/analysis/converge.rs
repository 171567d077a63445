//! Observed orders of convergence.
//!
//! The same problem is solved again and again with Δt or Δx halved. With no exact solution at
//! hand, a level's error is its distance from the next. The error in the step that is not refined
//! is common to both, so it drops out.

use std::f64::consts::PI;

use serde::Serialize;

use super::restriction::restricted;
use crate::backend::{Device, Leg, Observer, Precision, Progress, failure};
use crate::communicator::Communicator;
use crate::config::{Base, Key, Stepping, round_up};
use crate::model::measurements::Quantity;
use crate::model::scheme::MAX_STEPS;
use crate::model::{Energies, Lattice, Measurement, Substep};
use crate::simulation::Analysis;
use crate::spectrum::Bins;
use crate::text::rounded;
use crate::{Config, Error, Result, simulation};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Refine {
    Dt,
    Dx,
}

#[derive(Debug, Serialize)]
pub struct Study {
    pub refine: Refine,
    pub t: f64,
    pub expected_order: u32,
    /// The order between the finest levels that have one.
    pub order: Option<f64>,
    pub levels: Vec<Level>,
}

#[derive(Debug, Serialize)]
pub struct Level {
    pub dt: f64,
    pub grid: [usize; 3],
    /// The rms difference in φ from the next level over the rms of φ, at the coarsest sites. Of
    /// several fields and any wave spectrum, the largest counts.
    pub error: Option<f64>,
    /// log₂ of the error before over this one, where both stand clear of rounding.
    pub order: Option<f64>,
}

/// The configs of `count` levels, from `coarsest` on.
pub fn levels(coarsest: &Config, refine: Refine, count: u32) -> Result<Vec<Config>> {
    if coarsest.schedule.end == 0.0 {
        return Err(Error::input(
            "a run of no steps has no error. Give a later --t-end",
        ));
    }
    if refine == Refine::Dx {
        check_refinable(coarsest)?;
    }
    let refined = |coarsest: &Config, level: u32| {
        refined(coarsest, refine, 1 << level).ok_or_else(|| {
            Error::input(format!(
                "--levels {count} makes the finest run too large to count. Use fewer"
            ))
        })
    };
    if coarsest.is_linear {
        return Err(Error::input(
            "--linear has no lattice to refine, and states the error of its own steps. Leave it out",
        ));
    }
    if coarsest.nucleation_rate()?.is_some() {
        return Err(Error::input(
            "--nucleation-rate forms each bubble at the next whole step, so the levels would not converge at their order. Study --bubbles instead",
        ));
    }
    let mut coarsest = coarsest.clone();
    if coarsest.accuracy().is_some() {
        let finest = refined(&coarsest, if refine == Refine::Dx { count - 1 } else { 0 })?;
        fix_the_step(&mut coarsest, finest)?;
    }
    let mut levels = (0..count)
        .map(|level| refined(&coarsest, level))
        .collect::<Result<Vec<_>>>()?;
    simulation::settle_steppers(&mut levels)?;
    levels.iter().rev().try_for_each(check_stable)?;
    Ok(levels)
}

/// Gives `config` equal steps, a round number of them and no longer than the first that its `finest` grid would choose.
fn fix_the_step(config: &mut Config, mut finest: Config) -> Result<()> {
    if let Stepping::Automatic { chooses_order, .. } = &mut finest.stepping {
        // The sixth order would leave the finer levels only their rounding.
        *chooses_order = false;
    }
    let foresight = simulation::foresee(&finest, 1)?.ok_or_else(|| {
        Error::input("the levels need equal steps, and none could be chosen for data of this size. Give --dt")
    })?;
    let end = config.end_time();
    let steps = round_up((end / foresight.forecast.dt * (1.0 - 1e-9)).ceil());
    (config.stepping, config.problem.dt) = (Stepping::Given, end / steps);
    (config.schedule.counts_steps, config.schedule.end) = (true, steps);
    Ok(())
}

/// A level must reach the end within any limit on Δt, which a finer grid or a smaller box lowers.
fn check_stable(level: &Config) -> Result<()> {
    let (problem, steps) = (&level.problem, level.schedule.end as u64);
    if problem.is_stable_at(1.0) && problem.last_stable_step(0, steps) == steps {
        return Ok(());
    }
    // Where the fields drive the expansion, the back end watches the later steps.
    let last = (problem.background.friedmann()).map_or_else(|| problem.expansion(steps), |_| 1.0);
    let share = (problem.share_of_step_limit(1.0)).max(problem.share_of_step_limit(last));
    let (part, remedy) = failure::step_limit(problem);
    Err(Error::input(format!(
        "on the grid {}, {part} would be unstable. Use a --dt below {:.4e}, or {remedy}",
        level.value_text(Key::Grid),
        problem.dt / share
    )))
}

/// Every grid must start from the same continuous data.
fn check_refinable(config: &Config) -> Result<()> {
    let lattice = &config.problem.lattice;
    let nyquists = lattice.active_axes().map(|axis| PI / lattice.spacing(axis));
    let Some(nyquist) = nyquists.min_by(f64::total_cmp) else {
        return Err(Error::input(
            "a single site has no dx to refine. Use a larger --grid",
        ));
    };
    if matches!(config.initial.base, Base::File(_)) {
        return Err(Error::input(
            "--initial fixes the grid, so dx cannot be refined. Give the data as formulas, with --value and --velocity, or use --refine dt",
        ));
    }
    match &config.initial.noise {
        Some(noise) if noise.cutoff.is_none_or(|cutoff| cutoff >= nyquist) => {
            Err(Error::input(format!(
                "each finer grid would add modes to the random field. Set --noise-cutoff below pi/dx = {}",
                rounded(nyquist)
            )))
        }
        _ => Ok(()),
    }
}

fn refined(coarsest: &Config, refine: Refine, factor: usize) -> Option<Config> {
    let mut config = coarsest.clone();
    match refine {
        Refine::Dt => {
            config.problem.dt /= factor as f64;
            config.schedule.end = Some(config.schedule.end * factor as f64)
                .filter(|&steps| steps <= MAX_STEPS || factor == 1)?;
        }
        Refine::Dx => {
            let sites = &mut config.problem.lattice.sites;
            for axis in coarsest.problem.lattice.active_axes() {
                sites[axis] = sites[axis].checked_mul(factor)?;
            }
            sites
                .iter()
                .try_fold(1, |total: usize, &count| total.checked_mul(count))?;
        }
    }
    Some(config)
}

/// Runs the `levels` in turn, and calls `announce` before each.
pub fn study(
    levels: &[Config],
    refine: Refine,
    device: &dyn Device,
    mut announce: impl FnMut(&Config),
) -> Result<Study> {
    check_size(&levels[levels.len() - 1], device)?;
    let coarsest = &levels[0].problem;
    let mut errors = Vec::new();
    let mut coarser: Option<Vec<Vec<f64>>> = None;
    for config in levels {
        announce(config);
        let fields = final_fields(config, &coarsest.lattice, device)?;
        errors.extend(coarser.map(|coarser| {
            let distances = coarser.iter().zip(&fields).map(|(a, b)| distance(a, b));
            distances.fold(0.0, f64::max)
        }));
        coarser = Some(fields);
    }

    let floor = rounding_level(device.description().precision);
    let order = |index: usize| {
        let (before, own) = (errors[index.checked_sub(1)?], *errors.get(index)?);
        (before.min(own) > floor).then(|| (before / own).log2())
    };
    let rows = levels.iter().enumerate().map(|(index, config)| Level {
        dt: config.problem.dt,
        grid: config.problem.lattice.sites,
        error: errors.get(index).copied(),
        order: order(index),
    });
    let expected = match refine {
        Refine::Dt => coarsest.time_order,
        Refine::Dx => coarsest.space_order,
    };
    Ok(Study {
        refine,
        t: levels[0].end_time(),
        expected_order: expected.number(),
        order: (0..errors.len()).rev().find_map(order),
        levels: rows.collect(),
    })
}

fn check_size(finest: &Config, device: &dyn Device) -> Result<()> {
    let mut unrecorded = finest.clone();
    if finest.problem.waves.is_none() {
        unrecorded.schedule.spectrum_every = None;
    }
    simulation::check_machine(&unrecorded, device, &Communicator::alone()).map_err(|cause| {
        Error::input(format!(
            "at the finest level, {cause}. Use fewer --levels or a smaller --grid"
        ))
    })
}

/// Differences below this are rounding as much as truncation.
fn rounding_level(precision: Precision) -> f64 {
    match precision {
        Precision::F64 => 1e-13,
        Precision::F32x2 => 1e-11,
        Precision::F32 => 1e-5,
    }
}

/// Each field at the end of a run, on the sites of `coarsest`, and the spectrum of any gravitational waves.
fn final_fields(config: &Config, coarsest: &Lattice, device: &dyn Device) -> Result<Vec<Vec<f64>>> {
    let (comm, steps) = (Communicator::alone(), config.schedule.end as u64);
    let (mut backend, first) = simulation::load_and_start(config, device, &comm, &mut ())?;
    let stiffness = simulation::stiffness(&config.problem, backend.as_mut(), &comm, 0, &first)?;
    simulation::check_given_step(&config.problem, &stiffness)?;
    let leg = Leg {
        until: steps,
        measure_every: steps,
        last_step: steps,
    };
    backend.advance(leg, &mut Unobserved)?;
    let fields = 0..config.problem.equation.field_count();
    let problem = &config.problem;
    let fields =
        fields.map(|field| restricted(backend.as_mut(), field, &problem.lattice, coarsest));
    let mut results = fields.collect::<Result<Vec<_>>>()?;
    if let Some(waves) = problem.waves {
        let bins = Bins::new(&problem.lattice, problem.stencil());
        let analysis = Analysis::new(
            problem,
            (bins.into(), false),
            backend.as_mut(),
            &comm,
            steps,
        )?;
        results.push(
            analysis.wave_power(
                waves,
                &comm,
                &mut |quantity, first, values| match quantity {
                    Quantity::State(component) => backend.read(component, first, values),
                    _ => unreachable!("the waves are part of the state"),
                },
            )?,
        );
    }
    Ok(results)
}

/// Relative to the larger of the two, and 0 between two zero fields.
fn distance(a: &[f64], b: &[f64]) -> f64 {
    // Scaled, because the squares of a decayed field would underflow.
    let scale = a
        .iter()
        .chain(b)
        .fold(f64::MIN_POSITIVE, |most, value| most.max(value.abs()));
    let squares = |combination: fn(f64, f64) -> f64| -> f64 {
        let scaled = a
            .iter()
            .zip(b)
            .map(|(a, b)| combination(a / scale, b / scale));
        scaled.map(|value| value * value).sum()
    };
    let size = squares(|a, _| a).max(squares(|_, b| b));
    (squares(|a, b| a - b) / size.max(f64::MIN_POSITIVE)).sqrt()
}

struct Unobserved;

impl Observer for Unobserved {
    fn substep(&mut self, _: &Substep, _: &Energies) {}

    fn measured(&mut self, _: Progress, measurement: &Measurement) -> Result<()> {
        match measurement.energies.total().is_finite() {
            true => Ok(()),
            false => Err(Error::failed(
                "the field blew up at this level. Use a smaller --dt, or an earlier --t-end",
            )),
        }
    }

    fn keep_going(&mut self, _: Progress) -> bool {
        true
    }
}
