//! Sites that each go on as a universe of their own, with e-folds as their time.
//!
//! ```text
//! φᵢ″ = −(3 − ε)φᵢ′ − Vᵢ/h²      h′ = −εh      ε = Σφᵢ′²/2M²
//! ```
//!
//! A batch of them shares its passes over the potential, but each has steps of its own.

use crate::backend::cpu::Batch;
use crate::model::extrapolation::{Extrapolation, step_factor};
use crate::model::potential::{Builder, Graph, Op, Operand, Program, Value};

const SITES: usize = Batch::POINTS;

/// The error allowed in a step, in e-folds, and the longest step.
const TOLERANCE: f64 = 1e-10;
const LONGEST_STEP: f64 = 1.0;

/// A step this short is taken whatever its error, since it may cross a jump of the force.
const SHORTEST_STEP: f64 = 1e-12;

/// Within so many e-folds of the common density, the rest is taken as linear.
const NEAR_THE_END: f64 = 1e-7;

/// Where the universes go.
pub struct Destination {
    pub planck_mass: f64,
    /// The h of the common density.
    pub hubble: f64,
    /// A site that takes more of either is not going to arrive.
    pub most_e_folds: f64,
    pub most_steps: u64,
}

#[derive(Clone, Copy)]
struct Journey {
    e_folds: f64,
    /// The longest step that the error allows, and the one that last passed the end.
    allowed: f64,
    overshoot: Option<f64>,
    has_ended: bool,
}

/// The state is each φ, each φ′ and last the destination's h² over the site's, each for all sites.
pub struct Universes<'a> {
    destination: &'a Destination,
    fields: usize,
    potential: Batch,
    rates: Batch,
    extrapolation: Extrapolation,
}

fn input(index: usize) -> Value {
    Operand::Input(index).into()
}

/// The rates of the state times the step, which is the last input.
fn rates(potential: &Graph, fields: usize, destination: &Destination) -> Program {
    let mut b = Builder::default();
    let [thinning, step] = [0, 1].map(|index| input(2 * fields + index));
    let (_, slopes) = potential.slopes_at(&mut b, input);
    let mut squares = Value::ZERO;
    for velocity in (fields..2 * fields).map(input) {
        let square = b.mul(velocity, velocity);
        squares = b.add(squares, square);
    }
    let slowing = squares * (0.5 / destination.planck_mass.powi(2));
    let friction = b.add(slowing, Value::constant(-3.0));
    let mut rates = Vec::from_iter((fields..2 * fields).map(input));
    for ((field, _), slope) in slopes {
        let pull = b.mul(slope, thinning) * -destination.hubble.powi(-2);
        rates.push(b.apply(Op::MulAdd, [friction, input(fields + field), pull]));
    }
    rates.push(b.mul(slowing * 2.0, thinning));
    let outputs = Vec::from_iter(rates.into_iter().map(|rate| b.mul(rate, step)));
    b.finish(outputs)
}

impl<'a> Universes<'a> {
    pub fn new(potential: &Graph, fields: usize, destination: &'a Destination) -> Self {
        let mut b = Builder::default();
        let (value, _) = potential.slopes_at(&mut b, input);
        Self {
            destination,
            fields,
            potential: Batch::new(&b.finish(vec![value])),
            rates: Batch::new(&rates(potential, fields, destination)),
            extrapolation: Extrapolation::default(),
        }
    }

    /// The length of one site's part of some arrays of a `state`.
    fn length(&self, state: &[f64], first_array: usize, site: usize) -> f64 {
        let values =
            (first_array..first_array + self.fields).map(|array| state[array * SITES + site]);
        values.map(|value| value * value).sum::<f64>().sqrt()
    }

    fn slowing(&self, state: &[f64], site: usize) -> f64 {
        (self.length(state, self.fields, site) / self.destination.planck_mass).powi(2) / 2.0
    }

    /// Newton's estimate of the e-folds that a site has yet to go.
    fn rest(&self, state: &[f64], site: usize) -> f64 {
        match state[2 * self.fields * SITES + site] {
            thinning if (thinning - 1.0).abs() <= f64::EPSILON => 0.0,
            thinning => -thinning.ln() / (2.0 * self.slowing(state, site)),
        }
    }

    /// The last step's error at a site over the tolerance. An error in φ is one in the e-folds over φ′.
    fn excess(&self, before: &[f64], site: usize) -> f64 {
        let Extrapolation { result, error, .. } = &self.extrapolation;
        let speed = self.length(result, self.fields, site) + self.length(before, self.fields, site);
        let of_the_fields = self.length(error, 0, site) + self.length(error, self.fields, site);
        // The force carries the rounding of φ, which no shorter step removes.
        let rounding = 16.0 * f64::EPSILON * self.length(result, 0, site);
        let last = 2 * self.fields * SITES + site;
        of_the_fields / (TOLERANCE * speed + rounding + f64::MIN_POSITIVE)
            + (error[last] / result[last]).abs() / TOLERANCE
    }

    /// Takes or rejects the `step` that was just tried at a site.
    fn judge(&self, state: &mut [f64], site: usize, step: f64, journey: &mut Journey) {
        let (result, last) = (&self.extrapolation.result, 2 * self.fields * SITES + site);
        let excess = self.excess(state, site);
        let is_good = excess <= 1.0 || (excess.is_finite() && step.abs() <= SHORTEST_STEP);
        if !is_good || step.abs() == journey.allowed {
            journey.allowed = (step.abs() * step_factor(excess)).clamp(SHORTEST_STEP, LONGEST_STEP);
        }
        let [before, after] = [state[last], result[last]].map(|thinning| thinning - 1.0);
        if !is_good {
            if step.abs() <= SHORTEST_STEP {
                (journey.e_folds, journey.has_ended) = (f64::NAN, true);
            }
        } else if before * after < 0.0 && self.rest(result, site).abs() > NEAR_THE_END {
            journey.overshoot = Some(step * before / (before - after));
        } else {
            (site..state.len())
                .step_by(SITES)
                .for_each(|index| state[index] = result[index]);
            journey.e_folds += step;
            journey.overshoot = None;
        }
    }

    /// The next step of a site, which is 0 once its journey has ended.
    fn plan(&self, state: &[f64], site: usize, journey: &mut Journey) -> f64 {
        if journey.has_ended {
            return 0.0;
        }
        let rest = self.rest(state, site);
        if rest.abs() <= NEAR_THE_END {
            journey.e_folds += rest;
        } else if rest.is_nan() || journey.e_folds.abs() > self.destination.most_e_folds {
            journey.e_folds = f64::NAN;
        } else {
            return journey
                .overshoot
                .unwrap_or(rest)
                .clamp(-journey.allowed, journey.allowed);
        }
        journey.has_ended = true;
        0.0
    }

    /// Writes the `e_folds` of up to a batch of sites, or NaN for one that does not arrive. `start` gives the φ or the
    /// φ′ of each, by their place in the state.
    pub fn follow(&mut self, start: impl Fn(usize, usize) -> f64, e_folds: &mut [f64]) {
        let value = |index: usize| start(index / SITES, (index % SITES).min(e_folds.len() - 1));
        let mut state = Vec::from_iter((0..2 * self.fields * SITES).map(value));
        let mut potentials = [0.0; SITES];
        self.potential.run(state.chunks(SITES), &mut potentials);
        let Destination {
            planck_mass,
            hubble,
            ..
        } = *self.destination;
        for (site, potential) in potentials.into_iter().enumerate() {
            state.push(
                (planck_mass * hubble).powi(2) * (3.0 - self.slowing(&state, site)) / potential,
            );
        }

        let mut journeys = [Journey {
            e_folds: 0.0,
            allowed: LONGEST_STEP / 8.0,
            overshoot: None,
            has_ended: false,
        }; SITES];
        for _ in 0..self.destination.most_steps {
            let steps: [f64; SITES] =
                std::array::from_fn(|site| self.plan(&state, site, &mut journeys[site]));
            if journeys.iter().all(|journey| journey.has_ended) {
                break;
            }
            self.extrapolation.step(&state, |_, trial, rates| {
                self.rates
                    .run(trial.chunks(SITES).chain([&steps[..]]), rates);
            });
            for (site, journey) in journeys
                .iter_mut()
                .enumerate()
                .filter(|one| !one.1.has_ended)
            {
                self.judge(&mut state, site, steps[site], journey);
            }
        }
        for (e_folds, journey) in e_folds.iter_mut().zip(journeys) {
            *e_folds = if journey.has_ended {
                journey.e_folds
            } else {
                f64::NAN
            };
        }
    }
}
