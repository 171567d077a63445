//! Looks ahead along an equation that changes in time. A trial sees only the present, and a step must not
//! stride over a pulse or a quench.

use crate::model::Problem;
use crate::model::potential::Program;

/// The times at which a coefficient is taken for its typical size.
const TIMES_OF_A_RUN: u32 = 1024;

/// A step may miss a coefficient's mean by this share of the accuracy.
const TOLERATED: f64 = 0.05;

/// Boole's rule.
const WEIGHTS: [f64; 5] = [7.0, 32.0, 12.0, 32.0, 7.0];

pub struct Course {
    coefficients: Program,
    /// The largest magnitude of each over the run.
    sizes: Vec<f64>,
    tolerance: f64,
}

impl Course {
    /// `None` if nothing but the expansion depends on the time.
    pub fn new(problem: &Problem, end: f64, accuracy: f64) -> Option<Self> {
        let damping = problem.equation.damping.as_ref();
        let changes = damping.is_some_and(|damping| damping.graph.changes_in_time());
        let coefficients = (changes || problem.equation.changes_in_time())
            .then(|| problem.coefficients_in_time())?;
        let mut course = Self {
            sizes: vec![0.0; coefficients.outputs.len()],
            coefficients,
            tolerance: TOLERATED * accuracy,
        };
        let start = problem.start().t;
        for place in 0..=TIMES_OF_A_RUN {
            let t = start + (end - start) * f64::from(place) / f64::from(TIMES_OF_A_RUN);
            let values = course.at(problem, t);
            (course.sizes.iter_mut().zip(values))
                .for_each(|(size, value)| *size = size.max(value.abs()));
        }
        Some(course)
    }

    fn at(&self, problem: &Problem, t: f64) -> Vec<f64> {
        self.coefficients.evaluate(problem.instant(t).parameters())
    }

    /// The first time within `span` from `t` at which not even a step of `shortest` is followed.
    pub fn next_jump(&self, problem: &Problem, t: f64, span: f64, shortest: f64) -> Option<f64> {
        if self.is_followed(problem, t, span) {
            return None;
        }
        if span <= shortest {
            return Some(t);
        }
        let half = span / 2.0;
        self.next_jump(problem, t, half, shortest)
            .or_else(|| self.next_jump(problem, t + half, half, shortest))
    }

    /// Whether five times within the step from `t` give each coefficient the mean that seventeen do.
    pub fn is_followed(&self, problem: &Problem, t: f64, dt: f64) -> bool {
        let samples = Vec::from_iter(
            (0..=16).map(|place| self.at(problem, t + dt * f64::from(place) / 16.0)),
        );
        self.sizes.iter().enumerate().all(|(index, &size)| {
            let mean = |first: usize, stride: usize| {
                let values = samples[first..]
                    .iter()
                    .step_by(stride)
                    .map(|sample| sample[index]);
                values
                    .zip(WEIGHTS)
                    .map(|(value, weight)| value * weight / 90.0)
                    .sum::<f64>()
            };
            let finer = (0..4)
                .map(|quarter| mean(4 * quarter, 1) / 4.0)
                .sum::<f64>();
            let miss = (mean(0, 4) - finer).abs();
            miss.is_nan() || miss <= (self.tolerance + 1e-14) * size.max(finer.abs())
        })
    }
}
