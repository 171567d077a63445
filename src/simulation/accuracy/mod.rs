//! Whether the time step follows the expansion and the potential.
//!
//! The energy balances for any step, so `energy_error` cannot tell. Instead the scheme is tried on
//! uniform fields with the run's H and curvatures, and held against their exact solutions.

mod curvature;
mod likeness;
mod probe;
mod roll;
mod start;

use std::fmt;

pub use start::Start;

use crate::Result;
use crate::config::Config;
use crate::model::background::{Origin, lapse};
use crate::model::{Background, Problem};
use crate::store::{RunFile, Stream};
use crate::text::rounded;
use likeness::{TO_CHOOSE, TO_JUDGE, probes, typical_waves};
use probe::Probe;

/// The error from which a step is too long.
const ALARMING: f64 = 0.1;
/// The error that a good step stays within.
const GOOD: f64 = 0.005;

/// Another background is like de Sitter space for about this many Hubble times.
const HUBBLE_TIMES: f64 = 2.0;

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
        let (problem, schedule) = (&config.problem, &config.schedule);
        if problem.background.is_the_papers() {
            return Self::in_de_sitter(problem, start, schedule.steps);
        }
        // The run is judged as one in de Sitter space with the H and the cosmic step of the moment.
        let (scale_factor, hubble) = (
            start.cosmos.scale_factor.value(),
            start.cosmos.hubble.value(),
        );
        let stretch = lapse(scale_factor, problem.background.clock);
        let origin = Origin {
            step: start.step,
            scale_factor,
            ..Origin::START
        };
        let like = Problem {
            background: Background::de_sitter(hubble).joined(origin, start.step),
            dt: problem.dt * stretch,
            ..problem.clone()
        };
        let steps = (HUBBLE_TIMES / (hubble * like.dt).abs()).ceil() as u64;
        let end = start.step + steps.min(schedule.steps - schedule.first_step);
        let found = Self::in_de_sitter(&like, start, end)?;
        let in_clock = |dt: f64| {
            round_steps(dt / stretch)
                .find(|&round| round <= dt / stretch)
                .unwrap_or(dt / stretch)
        };
        Some(Self {
            dt: problem.dt,
            good: in_clock(found.good),
            fair: in_clock(found.fair),
            ..found
        })
    }

    /// Judges the file of a run with `config` by its first row. Under a clock whose steps grow, a
    /// mass can come to outrun them, so the last row counts too.
    pub fn of_file(run: &RunFile, config: &Config) -> Result<Option<Self>> {
        let (rows, background) = (run.rows(Stream::Series), &config.problem.background);
        let may_change = background.clock > 0.0;
        let mut worst: Option<Self> = None;
        for row in (0..rows.min(1)).chain((may_change && rows > 1).then(|| rows - 1)) {
            let found = Self::find(config, Start::of_file(run, row)?);
            worst = worst
                .into_iter()
                .chain(found)
                .min_by(|a, b| a.good.total_cmp(&b.good));
        }
        Ok(worst)
    }

    fn in_de_sitter(problem: &Problem, start: Start, end: u64) -> Option<Self> {
        if end <= start.step {
            return None;
        }
        let duration = problem.time(end) - problem.time(start.step);
        let met = curvature::met(problem, &start, end);
        let probes = |spans| probes(problem, duration, &met, spans);
        let judged: Vec<_> = (probes(TO_JUDGE).into_iter())
            .map(Probe::without_late_phase)
            .collect();
        let errors = (judged.iter()).map(|probe| (probe.error(problem, problem.dt), *probe));
        let (error, cause) = errors.max_by(|a, b| a.0.total_cmp(&b.0))?;
        let mut followed = probes(TO_CHOOSE);
        followed.extend(typical_waves(problem, &start, end));
        (error > ALARMING).then(|| Self {
            dt: problem.dt,
            cause,
            good: good_step(problem, &followed, duration),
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

/// 5, 2 and 1 times each power of ten, falling from about `dt`.
fn round_steps(dt: f64) -> impl Iterator<Item = f64> {
    let decades = (-100..=dt.log10().min(300.0) as i32).rev();
    let steps = decades.flat_map(|decade| [5, 2, 1].map(|digit| format!("{digit}e{decade}")));
    steps.flat_map(|text| text.parse())
}

/// The longest round step that is good for all `probes`, and divides the `duration`.
fn good_step(problem: &Problem, probes: &[Probe], duration: f64) -> f64 {
    let is_good = |dt: f64| probes.iter().all(|probe| probe.error(problem, dt) <= GOOD);
    let good: Vec<f64> = round_steps(problem.dt)
        .filter(|&dt| dt < problem.dt && is_good(dt))
        .take(3)
        .collect();
    let divides = |dt: &&f64| ((duration / **dt).round() * **dt / duration - 1.0).abs() < 1e-15;
    let longest = good.first().copied().unwrap_or(1e-100);
    let share = problem.dt / (problem.dt / longest).ceil();
    good.iter().find(divides).copied().unwrap_or(share)
}
