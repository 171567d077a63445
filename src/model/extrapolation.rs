//! Steps of order 8 for ordinary differential equations: Gragg's smoothed midpoint rule, extrapolated.
//!
//! The smoothing takes the rates at the very end of a step, so a jump in them cannot go unseen.

const SUBSTEPS: [usize; 4] = [2, 4, 6, 8];

/// The weight of the rule with `count` substeps, when those of all `counts` are extrapolated.
fn weight(count: usize, counts: &[usize]) -> f64 {
    let squared = |count: usize| (count * count) as f64;
    let others = counts.iter().filter(|&&other| other != count);
    let factors = others.map(|&other| squared(count) / (squared(count) - squared(other)));
    f64::from(counts.contains(&count)) * factors.product::<f64>()
}

/// By how much to scale a step whose error was this many times the tolerance.
pub fn step_factor(excess: f64) -> f64 {
    match excess.is_nan() {
        true => 0.2,
        false => (0.85 * excess.powf(-1.0 / 7.0)).clamp(0.2, 3.0),
    }
}

#[derive(Default)]
pub struct Extrapolation {
    /// The state after the last step, and how far a step of order 6 would be from that.
    pub result: Vec<f64>,
    pub error: Vec<f64>,
    first_rates: Vec<f64>,
    rates: Vec<f64>,
    /// The midpoint rule's last two results, less the start, and the last with it.
    earlier: Vec<f64>,
    latest: Vec<f64>,
    trial: Vec<f64>,
}

impl Extrapolation {
    /// One step from `start`. Given a share of the step and a state, `rates` writes their rates times the step.
    pub fn step(&mut self, start: &[f64], mut rates: impl FnMut(f64, &[f64], &mut [f64])) {
        let size = start.len();
        for values in [&mut self.result, &mut self.error] {
            values.clear();
        }
        let [
            result,
            error,
            first_rates,
            later_rates,
            earlier,
            latest,
            trial,
        ] = [
            &mut self.result,
            &mut self.error,
            &mut self.first_rates,
            &mut self.rates,
            &mut self.earlier,
            &mut self.latest,
            &mut self.trial,
        ]
        .map(|values| {
            values.resize(size, 0.0);
            &mut values[..size]
        });
        rates(0.0, start, first_rates);
        for count in SUBSTEPS {
            let share = (count as f64).recip();
            for index in 0..size {
                (earlier[index], latest[index]) = (0.0, share * first_rates[index]);
                trial[index] = start[index] + latest[index];
            }
            for substep in 1..count {
                rates(substep as f64 * share, trial, later_rates);
                for index in 0..size {
                    let next = earlier[index] + 2.0 * share * later_rates[index];
                    (earlier[index], latest[index]) = (latest[index], next);
                    trial[index] = start[index] + next;
                }
            }
            rates(1.0, trial, later_rates);
            let [higher, lower] = [0, 1].map(|first| weight(count, &SUBSTEPS[first..]));
            for index in 0..size {
                let rise = (earlier[index] + latest[index] + share * later_rates[index]) / 2.0;
                result[index] += higher * rise;
                error[index] += (higher - lower) * rise;
            }
        }
        (result.iter_mut().zip(start)).for_each(|(result, start)| *result += start);
    }
}

pub trait System {
    fn rates(&mut self, t: f64, state: &[f64], rates: &mut [f64]);

    /// The size of a step's `error`, relative to the `state` that it led to.
    fn relative_error(&mut self, t: f64, state: &[f64], error: &[f64]) -> f64;

    fn longest_step(&mut self, t: f64, state: &[f64]) -> f64;
}

/// The solution of a [`System`], in steps that follow it.
pub struct Path<S> {
    pub system: S,
    pub t: f64,
    pub state: Vec<f64>,
    pub steps: u64,
    /// The sum of their estimated errors.
    pub error: f64,
    tolerance: f64,
    next_step: f64,
    /// The time and the state before the last step.
    before: (f64, Vec<f64>),
    extrapolation: Extrapolation,
    /// How many steps in a row have been too short to shorten.
    forced: u32,
}

impl<S: System> Path<S> {
    /// A step that is this short beside the time is taken whatever its error, since it may cross a jump.
    const SHORTEST: f64 = 1e-13;
    const MOST_FORCED: u32 = 100;

    pub fn new(system: S, t: f64, state: Vec<f64>, tolerance: f64) -> Self {
        Self {
            system,
            t,
            before: (t, state.clone()),
            state,
            steps: 0,
            error: 0.0,
            tolerance,
            next_step: f64::INFINITY,
            extrapolation: Extrapolation::default(),
            forced: 0,
        }
    }

    /// Goes from the state before to the time `end`.
    fn try_step_to(&mut self, end: f64) {
        let (start, span) = (self.before.0, end - self.before.0);
        self.extrapolation
            .step(&self.before.1, |share, state, rates| {
                self.system.rates(start + share * span, state, rates);
                rates.iter_mut().for_each(|rate| *rate *= span);
            });
    }

    fn accept(&mut self, t: f64) {
        self.t = t;
        self.state.clone_from(&self.extrapolation.result);
    }

    /// One step, which ends at `until` at the latest. `false` if none can follow the solution.
    pub fn step(&mut self, until: f64) -> bool {
        self.before.0 = self.t;
        self.before.1.clone_from(&self.state);
        let longest = self.system.longest_step(self.t, &self.state);
        let shortest = (Self::SHORTEST * self.t).max(1e-100);
        loop {
            let wanted = self.next_step.min(longest).max(shortest);
            let end = until.min(self.t + wanted);
            self.try_step_to(end);
            let Extrapolation { result, error, .. } = &self.extrapolation;
            let is_finite = result.iter().all(|value| value.is_finite());
            let error = match is_finite {
                true => self.system.relative_error(end, result, error),
                false => f64::NAN,
            };
            let is_good = error <= self.tolerance;
            if !is_good || end < until {
                self.next_step = (end - self.t) * step_factor(error / self.tolerance);
            }
            if is_good || wanted == shortest {
                self.forced = if wanted == shortest {
                    self.forced + 1
                } else {
                    0
                };
                let goes_on = is_finite && self.forced < Self::MOST_FORCED;
                if goes_on {
                    self.accept(end);
                    self.steps += 1;
                    self.error += error.min(self.tolerance);
                }
                return goes_on;
            }
        }
    }

    /// Shortens the last step to where a test first `holds`. It does so at the end of that step.
    pub fn go_back_to_where(&mut self, mut holds: impl FnMut(&mut Self) -> bool) {
        let (mut clear, mut holding) = (self.before.0, self.t);
        for _ in 0..f64::MANTISSA_DIGITS {
            let middle = clear.midpoint(holding);
            self.try_step_to(middle);
            self.accept(middle);
            *(if holds(self) {
                &mut holding
            } else {
                &mut clear
            }) = middle;
        }
        self.try_step_to(holding);
        self.accept(holding);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_step_has_the_order_8_and_its_estimate_6() {
        let errors = |span: f64| {
            let mut method = Extrapolation::default();
            // y′ = y·cos t
            method.step(&[1.0], |share, y, rate| {
                rate[0] = span * y[0] * (1.0 + share * span).cos()
            });
            let exact = ((1.0 + span).sin() - 1f64.sin()).exp();
            [method.result[0] - exact, method.error[0]]
        };
        let [long, short] = [0.4, 0.2].map(errors);
        let [order, of_the_estimate] =
            [0, 1].map(|which| (long[which] / short[which]).abs().log2() - 1.0);
        assert!(
            order > 7.3 && of_the_estimate > 5.3,
            "{order}, {of_the_estimate}"
        );
        assert!(long[0].abs() < long[1].abs());
    }
}
