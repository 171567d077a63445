//! The mean fields with one linear mode for each shell, as a system of ordinary equations.
//!
//! A shell's random field is a sum of *solutions*, each times a normal random number of its own. So the
//! expected square of anything linear in the fields is the sum of its squares in the solutions.

use std::f64::consts::LN_2;

use crate::initial::Oscillators;
use crate::model::extrapolation::System;
use crate::model::mean_fields::{MeanFields, Means};

/// A solution is brought back to 1 once it is more than 2^this from there.
const WIDEST_EXPONENT: i32 = 64;

/// The state is that of the means, and then each solution's δφ and δφ_t for each field.
pub struct Modes {
    pub mean_fields: MeanFields,
    /// The k² that the Laplacian sees in each shell.
    pub k_squared: Vec<f64>,
    fields: usize,
    solutions_a_shell: usize,
    /// The power of 2 that each solution has been divided by, so that any growth stays in range.
    exponents: Vec<f64>,
}

impl Modes {
    /// It also adds the solutions to the means' `state`. The `noisy` fields have the `oscillators`.
    pub fn new(
        mean_fields: MeanFields,
        k_squared: Vec<f64>,
        fields: usize,
        (oscillators, noisy): (&Oscillators, &[usize]),
        state: &mut Vec<f64>,
    ) -> Self {
        for &k_squared in &k_squared {
            for (place, normal) in (0..noisy.len()).flat_map(|place| [(place, 0), (place, 1)]) {
                let normals =
                    |other| [0, 1].map(|index| f64::from((other, index) == (place, normal)));
                let mut solution = vec![[0.0; 2]; fields];
                for (own, &field) in noisy.iter().enumerate() {
                    // A mode with k = 0 may have no ground state, and serves only to find the exponent.
                    solution[field] = match k_squared > 0.0 {
                        true => oscillators.draw(own, k_squared, normals),
                        false => normals(own),
                    };
                }
                state.extend(solution.as_flattened());
            }
        }
        Self {
            exponents: vec![0.0; k_squared.len() * 2 * noisy.len()],
            solutions_a_shell: 2 * noisy.len(),
            mean_fields,
            k_squared,
            fields,
        }
    }

    fn solutions<'a>(&self, state: &'a [f64]) -> std::slice::Chunks<'a, [f64; 2]> {
        state[self.mean_fields.size()..]
            .as_chunks()
            .0
            .chunks(self.fields)
    }

    pub fn keep_in_range(&mut self, state: &mut [f64]) {
        let solutions = state[self.mean_fields.size()..].chunks_mut(2 * self.fields);
        for (solution, removed) in solutions.zip(&mut self.exponents) {
            let largest = solution
                .iter()
                .fold(0.0, |most, value| value.abs().max(most));
            let (_, exponent) = libm::frexp(largest);
            if exponent.abs() > WIDEST_EXPONENT {
                solution
                    .iter_mut()
                    .for_each(|value| *value = libm::scalbn(*value, -exponent));
                *removed += f64::from(exponent);
            }
        }
    }

    /// The logarithm of the expected value of a `square` in a `shell`, given that in any one solution.
    pub fn log_expected(
        &self,
        state: &[f64],
        shell: usize,
        square: impl Fn(&[[f64; 2]]) -> f64,
    ) -> f64 {
        let first = shell * self.solutions_a_shell;
        let own = self
            .solutions(state)
            .skip(first)
            .take(self.solutions_a_shell);
        // The sum so far is `total` times 4^`unit`.
        let (mut total, mut unit) = (0.0, f64::NEG_INFINITY);
        for (solution, &exponent) in own.zip(&self.exponents[first..]) {
            let term = square(solution);
            if exponent == unit || term == 0.0 {
                total += term;
            } else if exponent > unit {
                (total, unit) = (term + total * (2.0 * (unit - exponent)).exp2(), exponent);
            } else {
                total += term * (2.0 * (exponent - unit)).exp2();
            }
        }
        f64::ln(total) + 2.0 * LN_2 * unit
    }

    /// The square of the frequency that weighs δφ against δφ_t in a shell, for a field of this `stiffness`.
    pub fn typical_frequency_squared(
        &self,
        t: f64,
        means: &Means,
        shell: usize,
        stiffness: f64,
    ) -> f64 {
        let stiffness = Some(stiffness.abs()).filter(|one| one.is_finite());
        let slowest = means.curvature.hubble.powi(2) + (means.lapse * t).powi(-2);
        self.k_squared[shell] / means.scale_factor.powi(2) + stiffness.unwrap_or(0.0) + slowest
    }
}

impl System for Modes {
    fn rates(&mut self, t: f64, state: &[f64], rates: &mut [f64]) {
        let means = self.mean_fields.means(t, state);
        let masses = self.mean_fields.masses(t, &means);
        let (of_the_means, of_the_modes) = rates.split_at_mut(self.mean_fields.size());
        self.mean_fields.rates_of(&means, of_the_means);

        let friction = 3.0 * means.curvature.hubble + means.friction;
        let redshift = means.scale_factor.powi(-2);
        let of_solutions = of_the_modes.as_chunks_mut().0.chunks_mut(self.fields);
        let mut solutions = self.solutions(state).zip(of_solutions);
        for k_squared in &self.k_squared {
            for (solution, rates) in solutions.by_ref().take(self.solutions_a_shell) {
                for ((&[value, velocity], rates), masses) in
                    solution.iter().zip(rates).zip(masses.chunks(self.fields))
                {
                    let pull: f64 = masses
                        .iter()
                        .zip(solution)
                        .map(|(mass, other)| mass * other[0])
                        .sum();
                    let force = pull + k_squared * redshift * value + friction * velocity;
                    *rates = [means.lapse * velocity, -means.lapse * force];
                }
            }
        }
    }

    fn relative_error(&mut self, t: f64, state: &[f64], error: &[f64]) -> f64 {
        let means = self.mean_fields.means(t, state);
        let stiffest = means
            .stiffnesses
            .iter()
            .fold(0.0, |most, one| one.abs().max(most));
        let mut largest: f64 = 0.0;
        for (index, (solution, error)) in
            self.solutions(state).zip(self.solutions(error)).enumerate()
        {
            let weight =
                self.typical_frequency_squared(t, &means, index / self.solutions_a_shell, stiffest);
            let norm = |solution: &[[f64; 2]]| -> f64 {
                solution
                    .iter()
                    .map(|[value, velocity]| weight * value * value + velocity * velocity)
                    .sum()
            };
            // An empty solution gives NaN, which `max` passes over.
            largest = largest.max(norm(error) / norm(solution));
        }
        largest
            .sqrt()
            .max(self.mean_fields.relative_error(t, state, error))
    }

    fn longest_step(&mut self, t: f64, state: &[f64]) -> f64 {
        self.mean_fields.longest_step(t, state)
    }
}
