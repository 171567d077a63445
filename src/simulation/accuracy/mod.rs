//! Whether the time step follows the expansion and the potential.
//!
//! The energy balances for any step, so `energy_error` cannot tell. Instead the scheme is tried on
//! uniform fields with the run's H and curvatures, and held against their exact solutions.

mod curvature;
mod probe;
mod stability;
mod start;
mod test_problems;
mod trajectories;

pub use stability::{check_explicit_row, is_sound, notice_of_error};
pub use start::Start;

use super::Monitor;
use crate::Result;
use crate::config::Config;
use crate::model::background::{Origin, lapse};
use crate::model::{Background, Equation, ExpansionState, Problem};
use crate::notice::Notice;
use crate::store::{RunFile, Stream};
use crate::text::{rounded, rounded_to};
use probe::Probe;
use test_problems::{TO_CHOOSE, TO_JUDGE, probes, typical_waves};

/// The error from which a step is too long.
const ALARMING: f64 = 0.1;
/// The error from which a step that grows is worth a note.
const NOTABLE: f64 = 0.03;
/// The error that a good step stays within.
const GOOD: f64 = 0.005;

/// Another background is like de Sitter space for about this many Hubble times.
const HUBBLE_TIMES: f64 = 2.0;

/// A step that is too long, or comes to be.
#[derive(Debug, Clone, Copy)]
pub struct LongStep {
    dt: f64,
    /// The probe that it fails worst, and by how much.
    cause: Probe,
    error: f64,
    /// The time at which it does, if that is not the start.
    late: Option<f64>,
    /// Accurate over the whole run.
    pub good: f64,
    /// Accurate but for the phase after many periods.
    fair: f64,
}

impl LongStep {
    /// Judges a run by its first row.
    pub fn find(config: &Config, start: Start) -> Option<Self> {
        Self::at(config, start).or_else(|| Self::at_the_end(config, start))
    }

    /// Judges the file of a run with `config`. Under a clock whose steps grow, its last row may
    /// show much more than the first let foresee.
    pub fn of_file(run: &RunFile, config: &Config) -> Result<Option<Self>> {
        let Some(last) = run.rows(Stream::Series).checked_sub(1) else {
            return Ok(None);
        };
        let first = Self::find(config, Start::of_file(run, 0)?);
        if last == 0 || !may_stiffen(&config.problem) {
            return Ok(first);
        }
        let end = Start::of_file(run, last)?;
        let found = Self::at(config, end).map(|found| found.by(config.problem.time(end.step)));
        let is_news = |found: &Self| first.is_none_or(|first| found.error > 5.0 * first.error);
        Ok(found.filter(is_news).or(first))
    }

    /// The run is judged as one in de Sitter space with the H and the cosmic step of the moment.
    fn at(config: &Config, start: Start) -> Option<Self> {
        let (problem, schedule) = (&config.problem, &config.schedule);
        let like = like_de_sitter(problem, [start.step; 2], &start.expansion_state);
        let mut steps = schedule.steps - schedule.first_step;
        if !problem.background.is_the_papers() {
            let hubble_step = (start.expansion_state.hubble.value() * like.dt).abs();
            steps = steps.min((HUBBLE_TIMES / hubble_step).ceil() as u64);
        }
        if steps == 0 {
            return None;
        }
        let (end, duration) = (start.step + steps, like.duration(steps));
        let met = curvature::met(&like, &start, end);
        let probes = |spans| probes(&like, duration, &met, spans);
        let judged: Vec<_> = (probes(TO_JUDGE).into_iter())
            .map(Probe::without_late_phase)
            .collect();
        let errors = (judged.iter()).map(|probe| (probe.error(&like, like.dt), *probe));
        let (error, cause) = errors.max_by(|a, b| a.0.total_cmp(&b.0))?;
        let mut followed = probes(TO_CHOOSE);
        followed.extend(typical_waves(&like, &start, end));
        (error > ALARMING).then(|| Self {
            dt: problem.dt,
            cause,
            error,
            late: None,
            good: good_step(config, &like, &followed),
            fair: good_step(config, &like, &judged),
        })
    }

    /// A mass can come to outrun the steps if it grows, or a prescribed expansion lengthens them.
    fn at_the_end(config: &Config, start: Start) -> Option<Self> {
        let (problem, last) = (&config.problem, config.schedule.steps);
        if problem.background.friedmann().is_some() {
            return None;
        }
        let end = problem.expansion_state(last, None);
        let like = like_de_sitter(problem, [start.step, last], &end);
        let first = like_de_sitter(problem, [start.step; 2], &start.expansion_state);
        if like.dt <= first.dt && !problem.equation.potential.changes_in_time() {
            return None;
        }
        let duration = end.cosmic_time.value() - start.expansion_state.cosmic_time.value();
        // The bottom of a valley may be far narrower than any field gets to.
        let met = curvature::met(
            &like,
            &start,
            start.step + (duration / like.dt).ceil() as u64,
        );
        let stiffest = met.iter().map(|field| field.stiff).reduce(f64::max)?;
        let cause = Probe {
            hubble: end.hubble.value(),
            curvature: curvature::settled(&like, &start).min(stiffest),
            duration,
        };
        let cause = cause.without_late_phase();
        let error = cause.error(&like, like.dt);
        (error > NOTABLE).then(|| {
            let fair = good_step(config, &like, &[cause]);
            Self {
                dt: problem.dt,
                cause,
                error,
                late: Some(problem.time(last)),
                good: fair,
                fair,
            }
        })
    }

    /// The same finding for the time `t`. No run is like that for long, so the phase does not count.
    fn by(self, t: f64) -> Self {
        Self {
            late: Some(t),
            good: self.fair,
            ..self
        }
    }

    pub fn is_alarming(&self) -> bool {
        self.error > ALARMING
    }

    /// What the step is too long for.
    fn cause(&self) -> String {
        let (hubble, mass) = (self.cause.hubble, self.cause.curvature.abs().sqrt());
        let short = rounded_to(mass, 3);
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

    /// As in "too long for H = 3 by t = 20".
    pub fn verdict(&self) -> String {
        let long = if self.is_alarming() {
            "too long"
        } else {
            "long"
        };
        let late = self.late.map(|t| format!(" by t = {}", rounded(t)));
        format!("{long} for {}{}", self.cause(), late.unwrap_or_default())
    }

    /// What the good step costs and buys.
    pub fn bargain(&self) -> String {
        let error = match self.error {
            ..1.0 => format!("{:.0}%", 100.0 * self.error),
            _ => "wholly".to_owned(),
        };
        let factor = rounded_to(self.dt / self.good, 2);
        let mut text = format!(
            "a uniform test field is {error} off, and within {}% with {factor} times the steps",
            100.0 * GOOD
        );
        if self.cause.frequency() > 0.0 && self.error < 1.0 {
            text += "; that is mostly its phase, which averages and spectra feel less";
        }
        text
    }

    pub fn notice(&self) -> Notice {
        let (dt, verdict, bargain) = (rounded(self.dt), self.verdict(), self.bargain());
        let good = self.good_text();
        if !self.is_alarming() {
            return Notice::note(format!(
                "a time step of {dt} grows {verdict}: {bargain}. If it matters, use --dt {good}"
            ));
        }
        let mut text = format!(
            "a time step of {dt} is {verdict}: the field can be far off, however small the energy error is. There, {bargain}. Use --dt {good}"
        );
        if self.fair >= 10.0 * self.good {
            text += &format!(
                " (or {:?}, if the phase at late times does not matter)",
                self.fair
            );
        }
        Notice::warning(text)
    }

    pub(super) fn tell(&self, monitor: &mut dyn Monitor) {
        match self.is_alarming() {
            true => monitor.warn(&self.notice().text),
            false => self.notice().log(),
        }
    }
}

fn may_stiffen(problem: &Problem) -> bool {
    problem.background.clock > 0.0 || problem.equation.potential.changes_in_time()
}

/// `problem` from `step` on in de Sitter space and cosmic time, with the H, the step and the potential
/// that it has at the step `now`, in `expansion_state`.
fn like_de_sitter(
    problem: &Problem,
    [step, now]: [u64; 2],
    expansion_state: &ExpansionState,
) -> Problem {
    let scale_factor = expansion_state.scale_factor.value();
    let origin = Origin {
        step,
        scale_factor,
        ..Origin::START
    };
    Problem {
        background: Background::de_sitter(expansion_state.hubble.value()).joined(origin, step),
        dt: problem.dt * lapse(scale_factor, problem.background.clock),
        equation: Equation {
            potential: problem.potential_at(problem.time(now)),
            damping: None,
            ..problem.equation.clone()
        },
        ..problem.clone()
    }
}

/// 5, 2 and 1 times each power of ten, falling from about `dt`.
fn round_steps(dt: f64) -> impl Iterator<Item = f64> {
    let decades = (-100..=dt.log10().min(300.0) as i32).rev();
    let steps = decades.flat_map(|decade| [5, 2, 1].map(|digit| format!("{digit}e{decade}")));
    steps.flat_map(|text| text.parse())
}

/// The longest round step for `config` that is good for all `probes` of a problem `like` it, and
/// divides the run.
fn good_step(config: &Config, like: &Problem, probes: &[Probe]) -> f64 {
    let (problem, schedule) = (&config.problem, &config.schedule);
    let duration = problem.time(schedule.steps) - problem.time(schedule.first_step);
    let stretch = like.dt / problem.dt;
    let is_good = |dt: f64| (probes.iter()).all(|probe| probe.error(like, dt * stretch) <= GOOD);
    let good: Vec<f64> = round_steps(problem.dt)
        .filter(|&dt| dt < problem.dt && is_good(dt))
        .take(3)
        .collect();
    let divides = |dt: &&f64| ((duration / **dt).round() * **dt / duration - 1.0).abs() < 1e-15;
    let longest = good.first().copied().unwrap_or(1e-100);
    let share = problem.dt / (problem.dt / longest).ceil();
    good.iter().find(divides).copied().unwrap_or(share)
}
