//! What can be known of a run's step before the run.

use std::time::{Duration, Instant};

use super::{Forecast, Motion, Pace, Pilot, check_given_step, stiffness};
use crate::backend::{self, Precision, cpu};
use crate::communicator::Communicator;
use crate::config::{Config, Stepping};
use crate::model::{Order, Problem, Stepper};
use crate::notice::muted;
use crate::simulation::opening::Opened;
use crate::simulation::{Monitor, load_and_start};
use crate::text::rounded;
use crate::{Error, Result};

/// A dry run looks at the data on at most this many sites, and a sweep's on eight times as many in all.
pub const MOST_SITES: usize = 1 << 21;

/// Relaxing takes many steps, and every run that leaves its stepper open looks, so those take fewer sites.
const FEWER_SITES: usize = 1 << 18;

/// Data are not judged if relaxing takes longer than this for all runs.
const LONGEST_RELAXATION: Duration = Duration::from_secs(3);

struct Patience(Instant);

impl Monitor for Patience {
    fn stop_wanted(&self) -> bool {
        Instant::now() > self.0
    }
}

pub struct Foresight {
    pub forecast: Forecast,
    /// Of a given step that is too long.
    pub warning: Option<String>,
}

/// The data of one of so many `runs` on fewer sites of the same box, with their config. `None` if they cannot be
/// had so. Data that are refused on the run's own grid give that refusal.
fn sample(config: &Config, most_sites: usize, runs: usize) -> Result<Option<(Config, Opened)>> {
    let most_sites = most_sites.min(8 * most_sites / runs);
    let is_whole = config.problem.lattice.site_count() <= most_sites;
    let mut config = config.clone();
    config.problem.lattice.coarsen_to(most_sites);
    config.problem.waves = None;
    config.hardware.precision = None;
    let comm = Communicator::alone();
    backend::settle_threads(&config.hardware, &comm);
    let device = cpu::open(&config.hardware, &comm)?;
    let patience = &mut Patience(Instant::now() + LONGEST_RELAXATION.div_f64(runs as f64));
    match muted(|| load_and_start(&config, device.as_ref(), &comm, patience)) {
        Ok(opened) if opened.1.energies.total().is_finite() => Ok(Some((config, opened))),
        Err(refusal @ Error::Input(_)) if is_whole => Err(refusal),
        _ => Ok(None),
    }
}

/// For one of so many new `runs`. An unstable step is refused.
pub fn foresee(config: &Config, runs: usize) -> Result<Option<Foresight>> {
    if config.is_linear {
        return Ok(None);
    }
    let most_sites = config.initial.relax.map_or(MOST_SITES, |_| FEWER_SITES);
    match sample(config, most_sites, runs)? {
        Some((sampled, opened)) => {
            foresight_of(&sampled, &config.problem, opened, &Communicator::alone())
        }
        None => Ok(None),
    }
}

/// Collective: from the `opened` start of a run with `config`, whose stable limit is that of the `whole` problem.
pub fn foresight_of(
    config: &Config,
    whole: &Problem,
    (mut backend, measured): Opened,
    comm: &Communicator,
) -> Result<Option<Foresight>> {
    let (mut problem, first) = (config.problem.clone(), config.problem.start());
    let stiffness = stiffness(&problem, backend.as_mut(), comm, first.step, &measured)?;
    check_given_step(whole, &stiffness)?;
    if config.schedule.start == config.schedule.end {
        return Ok(None);
    }
    let mut pilot = Pilot::new(
        config,
        Precision::F64.rounding_floor(),
        f64::INFINITY,
        "".as_ref(),
    );
    let mut pace = Pace::new(first);
    let motion = &mut Motion {
        backend: backend.as_mut(),
        problem: &mut problem,
        comm,
        step: first.step,
    };
    if config.accuracy().is_none() {
        let warning = pilot.judge(motion, &measured, &stiffness, &mut pace)?;
        let steps = (config.schedule.end - config.schedule.start) as u64;
        let forecast = Forecast {
            dt: whole.dt,
            order: whole.time_order,
            steps,
        };
        return Ok(Some(Foresight { forecast, warning }));
    }
    pilot.steer(motion, &measured, &stiffness, &mut pace)?;
    pace.longest = pace.longest.min(pilot.cap(whole, &stiffness, pace.order));
    Ok(Some(Foresight {
        forecast: pilot.forecast(whole, first, &pace),
        warning: None,
    }))
}

fn is_stable(config: &Config, runs: usize) -> Result<bool> {
    let (problem, end) = (&config.problem, config.schedule.end as u64);
    if !problem.is_stable_at(1.0) || problem.last_stable_step(0, end) < end {
        return Ok(false);
    }
    // How far a flow gets in a given time differs from machine to machine.
    let mut unrelaxed = config.clone();
    unrelaxed.initial.relax = None;
    // The run itself reports data that are refused.
    let Ok(Some((sampled, (mut backend, measured)))) = sample(&unrelaxed, FEWER_SITES, runs) else {
        return Ok(true);
    };
    let stiffness = stiffness(
        &sampled.problem,
        backend.as_mut(),
        &Communicator::alone(),
        0,
        &measured,
    )?;
    Ok(check_given_step(problem, &stiffness).is_ok())
}

/// Makes all new runs that left their stepper open implicit, if the given step of any is too long for the explicit one.
pub fn settle_steppers(configs: &mut [Config]) -> Result<()> {
    let runs = configs.len();
    let mut open = Vec::from_iter(
        configs
            .iter_mut()
            .filter(|config| config.stepping == Stepping::GivenIfStable),
    );
    let mut too_long = None;
    for config in &open {
        if too_long.is_none() && !is_stable(config, runs)? {
            too_long = Some(config.problem.dt);
        }
    }
    if let Some(dt) = too_long {
        log::info!(
            "--dt {} is beyond the explicit stepper's limit, so the stepper is implicit, at order 2. --dt auto chooses a step for the explicit one",
            rounded(dt)
        );
    }
    for config in &mut open {
        config.stepping = Stepping::Given;
        if too_long.is_some() {
            (config.problem.stepper, config.problem.time_order) =
                (Stepper::Implicit, Order::Second);
        }
    }
    Ok(())
}
