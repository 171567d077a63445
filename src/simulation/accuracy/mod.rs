//! Whether the time step follows the expansion and the potential.
//!
//! The energy balances for any step, so `energy_error` cannot tell. Instead the scheme is tried on
//! uniform fields with the run's H and curvatures, and held against their exact solutions.

mod probe;

use std::fmt;

use crate::Result;
use crate::config::Config;
use crate::model::{Problem, Row};
use crate::store::{RunFile, Stream};
use crate::text::rounded;
use probe::Probe;

/// The error from which a step is too long.
const ALARMING: f64 = 0.1;
/// The error that a good step stays within.
const GOOD: f64 = 0.005;

/// A curvature that depends on the field lasts only so long. These are the e-folds or radians for
/// which it is followed to judge a step, and to choose a good one.
const JUDGED_FOR: f64 = 10.0;
const FOLLOWED_FOR: f64 = 300.0;

/// What the first row of a run says of its field.
#[derive(Debug, Clone, Copy)]
pub struct Start {
    step: u64,
    largest: f64,
    kinetic: f64,
}

impl Start {
    pub fn of_row(row: &Row) -> Self {
        Self {
            step: row.step,
            largest: row.phi_max.max(-row.phi_min),
            kinetic: row.kinetic,
        }
    }

    /// `None` for a file without rows.
    pub fn of_file(run: &RunFile) -> Result<Option<Self>> {
        if run.rows(Stream::Series) == 0 {
            return Ok(None);
        }
        let first = |name| Ok(run.series_rows(name, 0..1)?[0]);
        Ok(Some(Self {
            step: first("step")? as u64,
            largest: first("phi_max")?.max(-first("phi_min")?),
            kinetic: first("kinetic")?,
        }))
    }
}

/// A step that is far too long. It shows as the warning.
#[derive(Debug, Clone, Copy)]
pub struct LongStep {
    dt: f64,
    /// The probe that it fails worst.
    cause: Probe,
    /// Accurate over the whole run.
    pub good: f64,
    /// Accurate but for the phase after many periods.
    fair: f64,
}

impl LongStep {
    pub fn find(config: &Config, start: Start) -> Option<Self> {
        let (problem, end) = (&config.problem, config.schedule.steps);
        if end <= start.step || (start.largest == 0.0 && start.kinetic == 0.0) {
            return None;
        }
        let duration = problem.time(end) - problem.time(start.step);
        let probes = |count| probes(problem, start, end, count);
        let judged: Vec<_> = (probes(JUDGED_FOR).into_iter())
            .map(Probe::without_late_phase)
            .collect();
        let errors = (judged.iter()).map(|probe| (probe.error(problem, problem.dt), *probe));
        let (error, cause) = errors.max_by(|a, b| a.0.total_cmp(&b.0))?;
        (error > ALARMING).then(|| Self {
            dt: problem.dt,
            cause,
            good: good_step(problem, &probes(FOLLOWED_FOR), duration),
            fair: good_step(problem, &judged, duration),
        })
    }

    /// What the step is too long for.
    pub fn cause(&self) -> String {
        let (hubble, mass) = (self.cause.hubble, self.cause.curvature.abs().sqrt());
        let short = rounded(format!("{mass:.2e}").parse().unwrap_or(mass));
        if mass <= 3.0 * hubble.abs() {
            format!("H = {}", rounded(hubble))
        } else if self.cause.curvature < 0.0 {
            format!("the tachyonic mass sqrt(-V'') = {short}")
        } else {
            format!("the effective mass sqrt(V'') = {short}")
        }
    }

    /// With every digit, so that the end stays a whole number of steps.
    pub fn good_text(&self) -> String {
        format!("{:?}", self.good)
    }
}

impl fmt::Display for LongStep {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            formatter,
            "a time step of {} is too long for {}: the field can be far off, however small the energy error is. Use --dt {}",
            rounded(self.dt),
            self.cause(),
            self.good_text()
        )?;
        if self.fair >= 10.0 * self.good {
            write!(
                formatter,
                " (or {:?}, if the phase at late times does not matter)",
                self.fair
            )?;
        }
        Ok(())
    }
}

/// The uniform fields that stand for a run. Passing curvatures last for `count` e-folds or radians.
fn probes(problem: &Problem, start: Start, end: u64, count: f64) -> Vec<Probe> {
    let hubble = problem.background.initial_hubble();
    let bounds = |reach| problem.equation.curvature_bounds(reach);
    let duration = problem.time(end) - problem.time(start.step);
    let probe = |curvature| Probe {
        hubble,
        curvature,
        duration,
    };
    let scale_factors = [start.step, end].map(|step| problem.expansion(step));
    let volume: f64 = problem.lattice.lengths.iter().product();
    let speed = (2.0 * start.kinetic / volume / scale_factors[0].powi(3)).sqrt();
    let steepness = |reach| {
        let (stiff, soft) = bounds(reach);
        stiff + soft
    };

    // The field goes on until the potential has taken up its speed, or friction has.
    let coasting = start.largest + speed * duration.min(1.0 / (3.0 * hubble.max(0.0)).abs());
    let has_stopped =
        |reach: f64| steepness(reach) * (reach.powi(2) - start.largest.powi(2)) >= speed * speed;
    let turning = least_from(start.largest, has_stopped).min(coasting);
    // A contracting box then raises it, keeping a³ωφ² as it was.
    let action = |reach: f64| steepness(reach).sqrt() * reach * reach;
    let compression = (scale_factors[0] / scale_factors[1]).max(1.0).powi(3);
    let reach = least_from(turning, |reach| {
        action(reach) >= compression * action(turning)
    });

    let ((stiff, soft), at_rest) = (bounds(reach), bounds(0.0));
    let is_quadratic = bounds(1.0) == at_rest && at_rest.0.min(at_rest.1) == 0.0;
    let mut probes = vec![
        // A wave as it crosses the horizon, which no mass need hold.
        probe(2.0 * hubble * hubble).for_at_most(1.0),
        probe(-soft).for_at_most(count),
        probe(stiff).for_at_most(count),
    ];
    if is_quadratic {
        probes.push(probe(stiff - soft));
    } else if hubble >= 0.0 {
        // What is left once the field has decayed.
        probes.insert(1, probe(at_rest.0));
    }
    probes
}

/// The least value from `low` on for which `holds`, which holds from some point on.
fn least_from(low: f64, holds: impl Fn(f64) -> bool) -> f64 {
    if holds(low) {
        return low;
    }
    let (mut low, mut high) = (low.max(1e-150), low.max(1e150));
    for _ in 0..24 {
        let middle = low.sqrt() * high.sqrt();
        *(if holds(middle) { &mut high } else { &mut low }) = middle;
    }
    high
}

/// The longest round step that is good for all `probes`, and divides the `duration`.
fn good_step(problem: &Problem, probes: &[Probe], duration: f64) -> f64 {
    let decades = (-100..=problem.dt.log10() as i32).rev();
    let steps = decades.flat_map(|decade| [5, 2, 1].map(|digit| format!("{digit}e{decade}")));
    let is_good = |dt: f64| probes.iter().all(|probe| probe.error(problem, dt) <= GOOD);
    let good: Vec<f64> = (steps.flat_map(|text| text.parse()))
        .filter(|&dt| dt < problem.dt && is_good(dt))
        .take(3)
        .collect();
    let divides = |dt: &&f64| ((duration / **dt).round() * **dt / duration - 1.0).abs() < 1e-15;
    let longest = good.first().copied().unwrap_or(1e-100);
    let share = problem.dt / (problem.dt / longest).ceil();
    good.iter().find(divides).copied().unwrap_or(share)
}
