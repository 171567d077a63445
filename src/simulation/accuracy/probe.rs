//! The scheme's error on a uniform field in a quadratic potential, whose exact solution is known.

use crate::model::{Background, Problem};

/// Takes (φ, φ_t) from one time to another.
type Matrix = [[f64; 2]; 2];

/// Steps are measured in units of the fastest rate. From this length on they follow nothing.
const HOPELESS_STEP: f64 = 2.0;
/// Below this length rounding would hide the error, which by then scales with the order.
const SHORTEST_STEP: f64 = 0.01;
/// The radians over which a drift of the phase is judged. Over a whole run it is large in most
/// sound ones, and changes nothing but the phase.
const RADIANS: f64 = 10.0;
/// No field grows or decays by more within the range of f64.
const MOST_E_FOLDS: f64 = 700.0;

/// φ_tt + 3Hφ_t + `curvature`·φ = 0
#[derive(Debug, Clone, Copy)]
pub struct Probe {
    pub hubble: f64,
    pub curvature: f64,
    /// For how long the run is like this.
    pub duration: f64,
}

impl Probe {
    /// The solutions go as e^{st}, with s = −3H/2 ± √discriminant.
    fn discriminant(&self) -> f64 {
        2.25 * self.hubble * self.hubble - self.curvature
    }

    pub fn frequency(&self) -> f64 {
        (-self.discriminant()).max(0.0).sqrt()
    }

    /// The real part of s for the solution that prevails.
    fn growth(&self) -> f64 {
        self.discriminant().max(0.0).sqrt() - 1.5 * self.hubble
    }

    /// The same, for as long as the prevailing solution takes to make `count` e-folds or radians.
    pub fn for_at_most(self, count: f64) -> Self {
        let duration = (count / self.growth().hypot(self.frequency())).min(self.duration);
        Self { duration, ..self }
    }

    /// The same, for the first few periods if it oscillates.
    pub fn without_late_phase(self) -> Self {
        let duration = (RADIANS / self.frequency()).min(self.duration);
        Self { duration, ..self }
    }

    /// The relative error of φ and φ_t at the end, with steps of `dt` and the scheme of `problem`.
    pub fn error(&self, problem: &Problem, dt: f64) -> f64 {
        let rate = (3.0 * self.hubble.abs()).max(self.curvature.abs().sqrt());
        if rate == 0.0 {
            return 0.0;
        }
        if rate * dt >= HOPELESS_STEP {
            return f64::INFINITY;
        }
        let whole = Self {
            hubble: self.hubble / rate,
            curvature: self.curvature / rate / rate,
            duration: self.duration * rate,
        };
        // Errors add up in proportion to time, whereas a phase that is compared late has wrapped.
        let part = whole.without_late_phase();
        let part_duration = part.duration.min(MOST_E_FOLDS / part.growth().abs());
        let step = (rate * dt).max(
            SHORTEST_STEP
                * if problem.is_explicit() {
                    f64::from(problem.kicks_per_step() as u32) * 2.0
                } else {
                    1.0
                },
        );
        let steps = (part_duration / step).ceil().max(1.0);
        let order = problem.time_order.number() as i32;
        let parts = whole.duration.max(rate * dt) / (steps * step);
        part.measured(problem, step, steps as u64) * (rate * dt / step).powi(order) * parts
    }

    fn measured(&self, problem: &Problem, dt: f64, steps: u64) -> f64 {
        let trial = Problem {
            background: Background::de_sitter(self.hubble),
            dt,
            ..problem.clone()
        };
        // Without the prevailing growth or decay, the powers stay in range.
        let level = (-self.growth() * dt).exp();
        let [stepped, exact] = [self.step(&trial), self.exact(dt)]
            .map(|matrix| power(matrix.map(|row| row.map(|entry| entry * level)), steps));
        let pairs = || stepped.as_flattened().iter().zip(exact.as_flattened());
        let difference: f64 = pairs().map(|(a, b)| (a - b).powi(2)).sum();
        match (difference / pairs().map(|(_, b)| b * b).sum::<f64>()).sqrt() {
            error if error.is_nan() => f64::INFINITY,
            error => error,
        }
    }

    fn step(&self, trial: &Problem) -> Matrix {
        let [first, second] = [[1.0, 0.0], [0.0, 1.0]].map(|[mut phi, mut psi]| {
            if trial.is_explicit() {
                for stage in trial.stages(0..1) {
                    psi -= (stage.kicks[0] + stage.kicks[1])
                        * stage.weights.potential
                        * self.curvature
                        * phi;
                    phi += stage.drift * psi;
                }
            }
            for substep in trial.substeps(0).filter(|_| !trial.is_explicit()) {
                let stiffness = substep.potential * self.curvature;
                let force = -stiffness * (phi + substep.drift * psi) / (1.0 + stiffness);
                phi += 2.0 * (substep.drift * psi + force);
                psi += 2.0 * force / substep.drift;
            }
            [phi, psi / trial.expansion(1).powi(3)]
        });
        [[first[0], second[0]], [first[1], second[1]]]
    }

    fn exact(&self, t: f64) -> Matrix {
        let root = self.discriminant().abs().sqrt();
        let (even, odd) = match self.discriminant() {
            0.0 => (1.0, t),
            0.0.. => ((root * t).cosh(), (root * t).sinh() / root),
            _ => ((root * t).cos(), (root * t).sin() / root),
        };
        let damping = 1.5 * self.hubble;
        let undamped = [
            [even + damping * odd, odd],
            [-self.curvature * odd, even - damping * odd],
        ];
        undamped.map(|row| row.map(|entry| entry * (-damping * t).exp()))
    }
}

fn power(mut base: Matrix, mut exponent: u64) -> Matrix {
    let product =
        |a: Matrix, b: Matrix| a.map(|row| [0, 1].map(|j| row[0] * b[0][j] + row[1] * b[1][j]));
    let mut result = [[1.0, 0.0], [0.0, 1.0]];
    while exponent > 0 {
        if exponent % 2 == 1 {
            result = product(result, base);
        }
        (base, exponent) = (product(base, base), exponent / 2);
    }
    result
}
