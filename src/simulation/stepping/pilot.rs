//! Decides when to try the step, and plans the stretches of an automatic one.
//!
//! Every decision follows from the state and the [`Pace`]. Lengths are rounded to a ladder, so that the last
//! bits of a sum, which depend on the ranks, decide nothing.

use std::path::{Path, PathBuf};

use super::course::Course;
use super::held::{Arrays, Held};
use super::trial::{Scales, Trial};
use super::{Motion, Pace, scratch_ledger};
use crate::config::{Base, Config, PAPERS_STEP, round_down};
use crate::model::background::lapse;
use crate::model::explicit::kicks_per_step;
use crate::model::{Measurement, Moment, Order, Problem, Stiffness, Timing};
use crate::text::{rounded, rounded_to};
use crate::{Error, Result};

/// The errors of all steps may add up to this share of the accuracy.
const SHARE_OF_THE_ACCURACY: f64 = 0.5;

/// A step stays this far inside its stable limit.
const SHARE_OF_THE_LIMIT: f64 = 0.9;

/// No step is tried that spans more radians of the stiffest potential, or of the lattice.
const MOST_RADIANS: [f64; 2] = [8.0, 50.0];

/// A trial may fall on a calm phase of an oscillation, so it lengthens the step by this factor at most, beyond
/// what the potential has relaxed.
const GROWTH: f64 = 1.3;

/// A pointwise step is not to change, so it starts with this share of what would do.
const POINTWISE_MARGIN: f64 = 0.7;

/// It is lengthened only if this many times as much would do, as after a pulse.
const POINTWISE_GROWTH: f64 = 8.0;

/// A rate that has risen by the first factor asks for a trial. After the second, the stretch is taken again.
const STIFFENING: [f64; 2] = [1.25, 1.6];

/// There is a trial in each such share of the run, but with the fewest steps between two, and the most.
const SHARE_BETWEEN_TRIALS: f64 = 1.0 / 24.0;
const STEPS_BETWEEN_TRIALS: [u64; 2] = [8, 1024];

/// On so few sites a trial costs nothing that anyone would notice.
const TINY_SITES: usize = 4096;

/// On so few sites the errors come in bursts, as one site meets a stiff place. Trials are longer there.
const FEW_SITES: usize = 256;

/// A stretch cannot be interrupted, and ends with a row's sums. So it has about so many site-steps.
const SITE_STEPS_OF_A_STRETCH: usize = 1 << 24;
const STEPS_OF_A_STRETCH: [usize; 2] = [4, 256];

/// A step below this share of the time so far can only be chasing a singularity.
const SHORTEST_SHARE: f64 = 1e-10;
const MOST_STEPS: f64 = 1e13;

/// A given step is warned of from this error within one period, and the one that it names leaves the second.
const ERRORS_IN_A_PERIOD: [f64; 2] = [0.1, 0.005];

/// The trials of a given step take about this share of the run. Each costs three steps, and so many kicks in copies.
const SHARE_FOR_TRIALS: f64 = 0.015;
const KICKS_OF_THE_COPIES: f64 = 50.0;

/// The step of the moment, and how many a whole run would take at that length.
#[derive(Debug, Clone, Copy)]
pub struct Forecast {
    pub dt: f64,
    pub order: Order,
    pub steps: u64,
}

/// Its methods that take a [`Motion`] are collective.
pub struct Pilot<'a> {
    config: &'a Config,
    /// The relative size of a rounding in the fields.
    rounding: f64,
    /// The memory that the run may take beyond its needs, and where a copy goes that would take much of it.
    pub spare_bytes: f64,
    folder: PathBuf,
    held: Option<Held>,
    /// The stretches that have been taken from there.
    since_held: Vec<Timing>,
    course: Option<Course>,
    /// The last thing that went wrong.
    pub breakdown: Option<Error>,
}

/// The rung at or below `length`, of sixteen to an octave.
fn on_the_ladder(length: f64) -> f64 {
    ((length.log2() * 16.0 + 1e-7).floor() / 16.0).exp2()
}

impl<'a> Pilot<'a> {
    /// Copies of the state stay in memory only if they take a small part of its `spare_bytes`.
    pub fn new(config: &'a Config, rounding: f64, spare_bytes: f64, folder: &Path) -> Self {
        let course = |accuracy| Course::new(&config.problem, config.end_time(), accuracy);
        Self {
            config,
            rounding,
            spare_bytes,
            folder: folder.to_owned(),
            held: None,
            since_held: Vec::new(),
            course: config.accuracy().and_then(course),
            breakdown: None,
        }
    }

    fn span(&self) -> f64 {
        self.config.end_time() - self.config.problem.start().t
    }

    fn arrays(&self) -> Arrays {
        Arrays::new((self.spare_bytes / 8.0).max(1e6), &self.folder)
    }

    /// Keeps the present state, for trials and for [`Self::go_back`].
    pub fn hold(&mut self, motion: &mut Motion) -> Result<()> {
        let arrays = self
            .held
            .take()
            .map_or_else(|| self.arrays(), Held::into_arrays);
        self.held = Some(Held::new(arrays, motion)?);
        self.since_held.clear();
        Ok(())
    }

    pub fn is_holding(&self) -> bool {
        self.held.is_some()
    }

    pub fn note_taken(&mut self, timing: Timing) {
        self.since_held.push(timing);
    }

    /// Returns to the end of the last stretch that was taken, and holds that. Steps repeat to the bit.
    pub fn go_back(&mut self, motion: &mut Motion) -> Result<()> {
        let held = self
            .held
            .as_mut()
            .expect("a stretch starts from a held state");
        held.restore(motion, held.timing)?;
        if self.since_held.is_empty() {
            return Ok(());
        }
        for &timing in &self.since_held {
            let last = timing
                .stretch
                .map_or(motion.step, |stretch| stretch.last.step);
            motion.switch_to(timing, &mut scratch_ledger())?;
            motion.advance(last, false, &mut scratch_ledger())?;
            motion.rest();
        }
        self.hold(motion)
    }

    fn scales(&self, motion: &Motion, measured: &Measurement, stiffness: &Stiffness) -> Scales {
        Scales::new(
            motion.problem,
            (motion.now().t, self.span()),
            measured,
            stiffness,
            self.rounding,
        )
    }

    /// As many `steps` as fit before the end.
    fn trial(
        &mut self,
        motion: &mut Motion,
        scales: &Scales,
        (dt, order): (f64, Order),
        steps: u64,
    ) -> Result<Option<Trial>> {
        let left = self.config.end_time() - motion.now().t;
        let (steps, mut coarse) = (steps.min((left / dt) as u64).max(1), self.arrays());
        let held = self
            .held
            .as_mut()
            .expect("a trial starts from a held state");
        Trial::make(motion, (held, &mut coarse), scales, (dt, order), steps)
    }

    /// The steps between two looks at a run whose step is given.
    pub fn steps_between_looks(&self) -> u64 {
        let steps = (self.config.schedule.end - self.config.schedule.start) as u64;
        let cheap = (4.0 * KICKS_OF_THE_COPIES / self.kicks_of_a_given_step()) as u64;
        (steps / 100)
            .max(cheap.min(steps / 8))
            .max(STEPS_BETWEEN_TRIALS[0])
    }

    /// A conserving solve is worth about a dozen.
    fn kicks_of_a_given_step(&self) -> f64 {
        let problem = &self.config.problem;
        match problem.is_explicit() {
            true => problem.kicks_per_step() as f64,
            false => 12.0 * problem.substeps_per_step() as f64,
        }
    }

    /// Tries a given step if that is due, and gives a warning when it first proves too long.
    pub fn judge(
        &mut self,
        motion: &mut Motion,
        measured: &Measurement,
        stiffness: &Stiffness,
        pace: &mut Pace,
    ) -> Result<Option<String>> {
        let (now, schedule, rate) = (
            motion.now(),
            &self.config.schedule,
            stiffness.rate(motion.problem),
        );
        let (dt, order) = (motion.problem.dt, motion.problem.time_order);
        let steps = schedule.end - schedule.start;
        let affordable =
            (3.0 + KICKS_OF_THE_COPIES / self.kicks_of_a_given_step()) / SHARE_FOR_TRIALS;
        let apart = if steps < 1000.0 {
            steps / 4.0
        } else {
            affordable.max(steps / 30.0)
        };
        let is_due = pace.trials == 0
            || (now.step - pace.tried.at.step) as f64 >= apart
            || rate > 2.0 * pace.known_rate;
        (pace.dt, pace.order) = (dt, order);
        if !is_due || now.step as f64 >= schedule.end {
            return Ok(None);
        }
        self.hold(motion)?;
        let scales = self.scales(motion, measured, stiffness);
        let trial = self.trial(
            motion,
            &scales,
            (dt, order),
            ((apart / affordable) as u64).clamp(1, 16),
        )?;
        self.held = None;
        pace.known_rate = pace.known_rate.max(rate).max(scales.rate());
        // If the step breaks down, the run is about to say so itself.
        let Some(trial) = trial else { return Ok(None) };
        pace.note(now, &trial, false);

        let ([alarming, good], error) = (ERRORS_IN_A_PERIOD, trial.error_in_a_period(self.span()));
        // The paper's experiment studies its scheme as the fields turn rough, so only its start is judged.
        let is_the_papers =
            matches!(self.config.initial.base, Base::Wave { .. }) && dt == PAPERS_STEP;
        if error < alarming
            || is_the_papers && pace.trials > 1
            || std::mem::replace(&mut pace.has_warned, true)
        {
            return Ok(None);
        }
        // An error of order 1 no longer grows with the step, but the rate tells how long that may be.
        let power = |share: f64| share.powf(f64::from(order.number()).recip());
        let shorter = round_down((dt * power(good / error)).min(2.0 * power(good) / rate));
        let when = match now.step == self.config.problem.start().step {
            true => String::new(),
            false => format!(" by t = {}", rounded(now.t)),
        };
        let share = match error {
            ..1.0 => format!("{:.0}%", 100.0 * error),
            _ => "wholly".to_owned(),
        };
        Ok(Some(format!(
            "a time step of {} is too long{when}: it leaves the fields {share} off within one period, however small the energy error is. --dt auto chooses the step, and --dt {shorter:?} would be about right for one period",
            rounded(dt)
        )))
    }

    /// The longest interval between two records.
    fn cadence(&self) -> f64 {
        let schedule = &self.config.schedule;
        let others = [schedule.snapshot_every, schedule.spectrum_every]
            .into_iter()
            .flatten();
        others.fold(schedule.series_every.min(self.span()), f64::min)
    }

    /// The longest step of this `order` that is worth trying.
    pub(super) fn cap(&self, problem: &Problem, stiffness: &Stiffness, order: Order) -> f64 {
        let of_the_lattice = stiffness.of_the_lattice(problem)
            * lapse(stiffness.scale_factor, problem.background.clock);
        let longest = (SHARE_OF_THE_LIMIT * stiffness.limit(problem, order).0)
            .min(MOST_RADIANS[0] / stiffness.rate(problem))
            .min(MOST_RADIANS[1] / of_the_lattice);
        on_the_ladder(longest).min(self.cadence())
    }

    /// The longest step at which the errors of `trial` add up to the accuracy, `taken` steps after the start.
    fn accurate_step(&self, trial: &Trial, taken: u64) -> f64 {
        let accuracy = self.config.accuracy().expect("the step is automatic");
        let order = f64::from(trial.order.number());
        let by_its_time = SHARE_OF_THE_ACCURACY * accuracy * trial.dt / self.span();
        // These add up to a tenth of the accuracy. They carry a run through a start that has no time scale.
        let by_its_number = 0.5 * accuracy / (taken as f64 + 100.0).powf(1.5);
        let factors = trial
            .parts
            .iter()
            .filter(|part| part.error > 0.0)
            .map(|part| {
                // Shorter steps would only add rounding.
                let least = by_its_number.max(part.floor / 16.0);
                (by_its_time / part.error)
                    .powf(order.recip())
                    .max((least / part.error).powf((order + 1.0).recip()))
            });
        let of_the_newborn = |period: f64| {
            (period / std::f64::consts::TAU).min(self.cadence())
                * (accuracy / 10.0).powf(order.recip())
        };
        let newborn = trial.newborn.map_or(f64::INFINITY, of_the_newborn);
        on_the_ladder(factors.fold(f64::INFINITY, f64::min) * trial.dt).min(on_the_ladder(newborn))
    }

    /// Tries ever shorter steps from `dt` down, until one is near the accurate one. It gives that, up to `most`.
    fn search(
        &mut self,
        motion: &mut Motion,
        scales: &Scales,
        (mut dt, order): (f64, Order),
        mut most: f64,
        steps: u64,
    ) -> Result<Option<(f64, Trial)>> {
        let (now, mut longer) = (motion.now(), None);
        while !self.is_too_short(now, dt) {
            let Some(trial) = self.trial(motion, scales, (dt, order), steps)? else {
                (dt, most) = (dt / 4.0, dt / 4.0);
                continue;
            };
            if trial.error() == 0.0 && longer.is_some() {
                // Rounding hides it, so the longer step knows better.
                return Ok(longer);
            }
            let accurate = self
                .accurate_step(&trial, now.step - self.config.problem.start().step)
                .min(most);
            if accurate >= dt / 2.0 {
                return Ok(Some((accurate, trial)));
            }
            (dt, most) = (accurate.max(dt / 16.0), dt);
            longer = Some((accurate, trial));
        }
        Ok(None)
    }

    pub fn is_too_short(&self, now: Moment, dt: f64) -> bool {
        let elapsed = now.t - self.config.problem.start().t;
        let shortest = match elapsed {
            0.0 => self.span() / MOST_STEPS,
            _ => SHORTEST_SHARE * elapsed,
        };
        dt.is_nan() || dt < shortest.max(1e-14 * now.t)
    }

    fn steps_between_trials(&self, pace: &Pace) -> u64 {
        let taken = pace.tried.at.step - self.config.problem.start().step;
        (taken / 4).clamp(2 * STEPS_BETWEEN_TRIALS[0], STEPS_BETWEEN_TRIALS[1])
    }

    /// The steps of `dt` until the next regular trial.
    fn steps_to_a_trial(&self, now: Moment, dt: f64, pace: &Pace) -> u64 {
        let Moment { step, t } = pace.tried.at;
        let by_time = ((t + SHARE_BETWEEN_TRIALS * self.span() - now.t) / dt).ceil() as u64;
        let is_tiny = self.config.problem.lattice.site_count() <= TINY_SITES;
        let fewest = if is_tiny { 1 } else { STEPS_BETWEEN_TRIALS[0] };
        let [fewest, most] = [fewest, self.steps_between_trials(pace)]
            .map(|steps| (step + steps).saturating_sub(now.step));
        by_time.clamp(fewest, most)
    }

    pub fn has_stiffened_unseen(
        &self,
        problem: &Problem,
        stiffness: &Stiffness,
        pace: &Pace,
    ) -> bool {
        stiffness.rate(problem) > STIFFENING[1] * pace.known_rate
    }

    /// Brings `pace` up to the present state, with a trial if one is due.
    pub fn steer(
        &mut self,
        motion: &mut Motion,
        measured: &Measurement,
        stiffness: &Stiffness,
        pace: &mut Pace,
    ) -> Result<()> {
        let (now, rate, is_first) = (
            motion.now(),
            stiffness.rate(motion.problem),
            pace.trials == 0,
        );
        pace.seen_rate = pace.seen_rate.max(rate);
        pace.seen_curvature = pace.seen_curvature.max(stiffness.stiffest);
        let stiffness = &Stiffness {
            stiffest: pace.seen_curvature,
            ..*stiffness
        };
        let has_stiffened = rate > STIFFENING[0] * pace.known_rate;
        let mut left = self.config.end_time() - now.t;
        let has_few_sites = motion.problem.lattice.site_count() <= FEW_SITES;
        let untried = now.step - pace.tried.at.step;
        let mut steps = (untried / if has_few_sites { 1 } else { 64 }).clamp(1, 16);
        if !is_first {
            let cap = self.cap(motion.problem, stiffness, pace.order);
            pace.longest = pace.longest.min(cap);
            let is_due = has_stiffened || self.steps_to_a_trial(now, pace.dt, pace) == 0;
            if let Some(course) = self.course.as_ref().filter(|_| is_due) {
                // A trial across a jump would find every step too long.
                let reach = left.min(steps.max(3) as f64 * pace.longest);
                let jump = course.next_jump(motion.problem, now.t, reach, self.over_a_jump(pace));
                left = jump.map_or(left, |t| t - now.t);
            }
            steps = steps.min((left / pace.longest) as u64);
            if steps == 0 || !is_due {
                return if self.is_holding() {
                    Ok(())
                } else {
                    self.hold(motion)
                };
            }
        }

        self.hold(motion)?;
        let scales = self.scales(motion, measured, stiffness);
        // An oscillation comes back to what it had, so that is forgotten only slowly.
        let remembered = if has_stiffened {
            pace.known_rate
        } else {
            pace.known_rate / 2.0
        };
        let known = remembered
            .max(pace.seen_rate)
            .max(scales.rate())
            .max(self.cadence().recip() / 16.0);
        let growth = match motion.problem.is_pointwise() {
            true => POINTWISE_GROWTH,
            false => GROWTH * (pace.known_rate / known).max(1.0),
        };

        let (mut orders, cadence) = (self.config.orders(), self.cadence());
        orders.sort_by_key(|&order| order != pace.order);
        let mut best: Option<(f64, f64, Trial)> = None;
        for order in orders {
            let cap = self.cap(motion.problem, stiffness, order).min(left);
            let kicks =
                |dt: f64| kicks_per_step(order) as f64 * (cadence / dt * (1.0 - 1e-9)).ceil();
            let is_in_use = !is_first && order == pace.order;
            // Another order has to be clearly better, and is tried only now and then.
            let to_beat = best.as_ref().map_or(f64::INFINITY, |best| {
                best.0 * if is_first { 1.0 } else { 0.85 }
            });
            if !is_in_use && (kicks(cap) >= to_beat || !is_first && !pace.trials.is_multiple_of(4))
            {
                continue;
            }
            let (first, most) = match is_in_use {
                true => (pace.longest, on_the_ladder(growth * pace.longest).min(cap)),
                false if is_first => (cap, cap),
                false => (cap.min(3.0 * pace.longest), cap.min(3.0 * pace.longest)),
            };
            let mut found = self.search(
                motion,
                &scales,
                (first, order),
                most,
                if is_in_use { steps } else { 1 },
            )?;
            if let Some((longest, _)) = found
                .as_ref()
                .filter(|found| is_first && self.span() > 500.0 * found.0)
            {
                // A long run can afford to try more than one phase.
                found = self.search(
                    motion,
                    &scales,
                    (*longest, order),
                    (2.0 * longest).min(cap),
                    8,
                )?;
            }
            if let Some((longest, trial)) = found.filter(|found| kicks(found.0) < to_beat) {
                best = Some((kicks(longest), longest, trial));
            }
        }
        let (_, longest, trial) = best.ok_or_else(|| self.dead_end(motion, measured, stiffness))?;
        // The step changes seldom, so that the scheme keeps its structure in between.
        let least_gain = match motion.problem.is_pointwise() {
            true => 0.9 * POINTWISE_GROWTH,
            false if longest < self.cadence() => 1.1,
            false => 1.0,
        };
        let gain = longest / pace.longest;
        let is_near = !is_first && trial.order == pace.order && (1.0..least_gain).contains(&gain);
        pace.note(now, &trial, true);
        if motion.problem.is_pointwise() && (is_first || gain >= least_gain) {
            pace.longest = on_the_ladder(POINTWISE_MARGIN * longest);
        } else if !is_near {
            pace.longest = longest;
        }
        if is_first {
            pace.dt = pace.longest;
        }
        (pace.known_rate, pace.seen_rate, pace.seen_curvature) = (known, 0.0, 0.0);
        Ok(())
    }

    /// A jump in time is never followed, but does no harm in so short a step.
    fn over_a_jump(&self, pace: &Pace) -> f64 {
        let accuracy = self.config.accuracy().unwrap_or(0.0);
        (1e-3 * accuracy * pace.longest).max(1e-12 * self.config.end_time())
    }

    /// The next stretch, which ends at the time `end` or before.
    pub fn plan(&self, problem: &Problem, now: Moment, end: f64, pace: &Pace) -> Timing {
        let (left, fitting) = (end - now.t, ((end - now.t) / pace.dt).round());
        let fewest = (left / pace.longest * (1.0 - 1e-9)).ceil().max(1.0);
        let fits = (fitting * pace.dt - left).abs() <= 1e-14 * end;
        let (all, mut dt) = match fits
            && fitting >= fewest
            && (fitting <= 1.1 * fewest || problem.is_pointwise())
        {
            true => (fitting as u64, pace.dt),
            false => (fewest as u64, left / fewest),
        };
        let [shortest, longest] = STEPS_OF_A_STRETCH;
        let by_size =
            (SITE_STEPS_OF_A_STRETCH / problem.lattice.site_count()).clamp(shortest, longest);
        let mut steps = all
            .min(by_size as u64)
            .min(pace.most_steps)
            .min(self.steps_to_a_trial(now, dt, pace))
            .max(1);

        if let Some(course) = &self.course {
            let is_followed =
                |step: u64, dt: f64| course.is_followed(problem, now.t + step as f64 * dt, dt);
            steps = (0..steps)
                .find(|&step| !is_followed(step, dt))
                .unwrap_or(steps);
            if steps == 0 {
                while dt > self.over_a_jump(pace) && !is_followed(0, dt) {
                    dt /= 2.0;
                }
                steps = 1;
            }
        }
        match steps == all && dt * all as f64 > 0.75 * left {
            true => Timing::between(
                dt,
                pace.order,
                now,
                Moment {
                    step: now.step + steps,
                    t: end,
                },
            ),
            false => Timing::new(dt, pace.order, now, steps),
        }
    }

    pub fn forecast(&self, problem: &Problem, now: Moment, pace: &Pace) -> Forecast {
        let dt = self.cadence() / (self.cadence() / pace.longest * (1.0 - 1e-9)).ceil();
        let to_come = ((self.config.end_time() - now.t) / dt * (1.0 - 1e-9)).ceil() as u64;
        Forecast {
            dt,
            order: pace.order,
            steps: now.step - problem.start().step + to_come,
        }
    }

    /// Why no step can go on from the present state.
    pub fn dead_end(
        &self,
        motion: &Motion,
        measured: &Measurement,
        stiffness: &Stiffness,
    ) -> Error {
        let (problem, t) = (&*motion.problem, motion.now().t);
        if motion.step == problem.start().step {
            let rate = stiffness
                .rate(problem)
                .max(stiffness.of_the_lattice(problem));
            return Error::input(format!(
                "no step of {} or more follows the initial data, whose rates of change reach {}. Check the units of the potential, the box and the data, or give an earlier --t-end than {}",
                rounded_to(self.span() / MOST_STEPS, 2),
                rounded_to(rate, 2),
                rounded(self.config.end_time())
            ));
        }
        let sizes = measured
            .fields
            .iter()
            .map(|field| field.max.max(-field.min))
            .enumerate();
        let (field, size) = sizes.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default();
        let (name, time) = (problem.equation.field_name(field), rounded(t));
        let is_driven = problem.background.friedmann().is_some();
        let is_the_expansions = is_driven
            && stiffness.hubble.powi(2) > stiffness.stiffest.max(-stiffness.softest) / 100.0;
        let energies = &measured.energies;
        let is_turning = energies.mass + energies.potential < -0.9 * energies.kinetic;
        if problem.has_a_linear_metric() && is_turning && energies.kinetic > 0.0 {
            return crate::backend::failure::of_turnaround(t);
        }
        let cause = if is_driven && stiffness.hubble < 0.0 {
            format!(
                "the universe has turned round and is collapsing: at t = {time} it has a = {:.3e}",
                stiffness.scale_factor
            )
        } else if is_the_expansions && problem.background.clock > 0.0 && !problem.is_coupled() {
            format!(
                "at t = {time} an accelerating universe reaches the end of this clock's time, which --clock cosmic does not have"
            )
        } else if -stiffness.softest > stiffness.stiffest
            && problem.equation.potential.graph().is_defined_everywhere()
        {
            format!("the field blew up at t = {time}: |{name}| has reached {size:.3e}")
        } else {
            let detail = self
                .breakdown
                .as_ref()
                .map(|error| format!(" The last try said: {error}."));
            return Error::breakdown(
                t,
                format!(
                    "at t = {time}, with |{name}| up to {size:.3e}, no step is short enough to go on. The field blew up, or met a pole, a jump or an edge of the potential's domain.{} End the run earlier with --t-end, or mend the potential",
                    detail.unwrap_or_default()
                ),
            );
        };
        Error::breakdown(
            t,
            format!("{cause}. No step can follow it further, so end the run earlier with --t-end"),
        )
    }
}
