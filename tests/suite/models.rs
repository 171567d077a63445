//! Potentials with their discrete gradients worked out by hand, for the plain solver.

use crate::plain_solver::Model;

/// The mean of `derivative` from `a` to `b`, which is the one discrete gradient of a single field.
/// Three Gauss points on each of eight pieces are exact to rounding for the tests' steps.
fn mean_of(derivative: fn(f64) -> f64, a: f64, b: f64) -> Vec<f64> {
    let spread = 0.15_f64.sqrt();
    let mut mean = 0.0;
    for piece in 0..8 {
        for (node, weight) in [(0.5 - spread, 5.0), (0.5, 8.0), (0.5 + spread, 5.0)] {
            mean += weight / 144.0 * derivative(a + (b - a) * (f64::from(piece) + node) / 8.0);
        }
    }
    vec![mean]
}

fn mean_squares(old: &[f64], new: &[f64]) -> Vec<f64> {
    old.iter()
        .zip(new)
        .map(|(a, b)| (a * a + b * b) / 2.0)
        .collect()
}

pub const PREHEATING: Model = Model {
    fields: &["phi", "chi"],
    formula: "phi^4/4 + 10*phi^2*chi^2/2",
    value: |x| x[0].powi(4) / 4.0 + 5.0 * (x[0] * x[1]).powi(2),
    slopes: |old, new| {
        let squares = mean_squares(old, new);
        vec![
            (old[0] + new[0]) / 2.0 * (squares[0] + 10.0 * squares[1]),
            (old[1] + new[1]) / 2.0 * 10.0 * squares[0],
        ]
    },
};

pub const MEXICAN_HAT: Model = Model {
    fields: &["a", "b", "psi"],
    formula: "(a^2 + b^2 + psi^2 - 1)^2/4",
    value: |x| (x.iter().map(|x| x * x).sum::<f64>() - 1.0).powi(2) / 4.0,
    slopes: |old, new| {
        let excess = mean_squares(old, new).iter().sum::<f64>() - 1.0;
        old.iter()
            .zip(new)
            .map(|(a, b)| (a + b) / 2.0 * excess)
            .collect()
    },
};

pub const TANH: Model = Model {
    fields: &["phi"],
    formula: "tanh(phi)^2",
    value: |x| x[0].tanh().powi(2),
    slopes: |old, new| mean_of(|x| 2.0 * x.tanh() / x.cosh().powi(2), old[0], new[0]),
};

pub const STAROBINSKY: Model = Model {
    fields: &["phi"],
    formula: "(1 - exp(-phi))^2",
    value: |x| (-x[0]).exp_m1().powi(2),
    slopes: |old, new| mean_of(|x| -2.0 * (-x).exp_m1() * (-x).exp(), old[0], new[0]),
};

pub const REAL_POWER: Model = Model {
    fields: &["phi"],
    formula: "abs(phi)^2.5",
    value: |x| x[0].abs().powf(2.5),
    slopes: |old, new| {
        let (a, b) = (old[0], new[0]);
        if (b - a).abs() <= 0.1 * a.abs() {
            mean_of(|x| 2.5 * x * x.abs().sqrt(), a, b)
        } else {
            vec![(b.abs().powf(2.5) - a.abs().powf(2.5)) / (b - a)]
        }
    },
};

pub const LOGARITHM: Model = Model {
    fields: &["phi"],
    formula: "phi^2*log(2 + phi^2)",
    value: |x| x[0] * x[0] * (2.0 + x[0] * x[0]).ln(),
    slopes: |old, new| {
        mean_of(
            |x| 2.0 * x * ((2.0 + x * x).ln() + x * x / (2.0 + x * x)),
            old[0],
            new[0],
        )
    },
};

pub const ALL: [Model; 6] = [
    PREHEATING,
    MEXICAN_HAT,
    TANH,
    STAROBINSKY,
    REAL_POWER,
    LOGARITHM,
];

/// Smooth waves that differ from field to field, and along each axis.
pub struct Waves(pub &'static [&'static str]);

impl Waves {
    /// The amplitude, the phase and the waves along x, y and z of a field's value or velocity.
    fn wave(field: usize, velocity: bool) -> (f64, f64, [f64; 3]) {
        let (index, later) = (field as f64, f64::from(velocity));
        (
            1.0 / (1.0 + index + later),
            0.3 + index + 2.0 * later,
            [1.0 + index % 2.0, later, 1.0],
        )
    }

    pub fn flags(&self, sites: [usize; 3]) -> String {
        let flag = |field: usize, velocity: bool| {
            let (amplitude, phase, waves) = Self::wave(field, velocity);
            let turns: String = (0..3)
                .filter(|&axis| sites[axis] > 1)
                .map(|axis| format!(" + {}*{1}/L{1}", waves[axis], ["x", "y", "z"][axis]))
                .collect();
            format!(
                " --{} '{}=0.1 + {amplitude}*cos(2*pi*(0{turns}) + {phase})'",
                if velocity { "velocity" } else { "value" },
                self.0[field]
            )
        };
        (0..self.0.len())
            .map(|field| flag(field, false) + &flag(field, true))
            .collect()
    }

    pub fn values(&self, [nx, ny, nz]: [usize; 3]) -> [Vec<f64>; 2] {
        [false, true].map(|velocity| {
            let value = |index: usize| {
                let (amplitude, phase, waves) = Self::wave(index / (nx * ny * nz), velocity);
                let place = [(index, nx), (index / nx, ny), (index / nx / ny, nz)];
                let turns = place.map(|(index, count)| (index % count) as f64 / count as f64);
                let turns: f64 = turns.iter().zip(waves).map(|(a, b)| a * b).sum();
                0.1 + amplitude * (std::f64::consts::TAU * turns + phase).cos()
            };
            (0..self.0.len() * nx * ny * nz).map(value).collect()
        })
    }
}
