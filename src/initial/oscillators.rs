//! The first state of each mode of `--noise vacuum` and `--noise thermal`.

use super::masses::normal_modes;
use super::source::Source;
use crate::Result;
use crate::communicator::Communicator;
use crate::config::{Noise, NoiseShape};
use crate::model::Problem;
use crate::model::vacuum::{Curvature, Vacuum};

/// Free waves on the other data, in their vacuum or at a temperature.
pub struct Oscillators {
    /// Each normal mode, with its direction among the fields that get noise.
    modes: Vec<(Vacuum, Vec<f64>)>,
    temperature: Option<f64>,
    hubble: f64,
}

impl Oscillators {
    /// Collective: those of `noise` on a `background`, for the lattice's wave numbers from `least_k` up.
    pub(super) fn new(
        problem: &Problem,
        noise: &Noise,
        background: &Source,
        (curvature, least_k): (Curvature, f64),
        comm: &Communicator,
    ) -> Result<Self> {
        let temperature = match noise.shape {
            NoiseShape::Thermal { temperature } => Some(temperature),
            _ => None,
        };
        let state = |mass_squared| match temperature {
            None => Vacuum::new(mass_squared, curvature, least_k),
            Some(_) => Vacuum::adiabatic(mass_squared, curvature),
        };
        let modes = normal_modes(
            problem,
            &noise.fields,
            background,
            curvature.ricci_scalar,
            comm,
        )?
        .into_iter();
        Ok(Self {
            modes: (modes.map(|mode| (state(mode.mass_squared), mode.direction))).collect(),
            temperature,
            hubble: curvature.hubble,
        })
    }

    fn occupation(&self, frequency: f64) -> f64 {
        (self.temperature).map_or(0.5, |temperature| {
            (frequency / temperature).exp_m1().recip()
        })
    }

    /// A and E of one polarisation, which does not feel the expansion in conformal time.
    pub fn draw_a_photon(&self, frequency_squared: f64, [first, second]: [f64; 2]) -> [f64; 2] {
        let frequency = frequency_squared.sqrt();
        let occupation = self.occupation(frequency);
        [
            first * (occupation / frequency).sqrt(),
            second * (occupation * frequency).sqrt(),
        ]
    }

    /// φ and φ_t of the noisy field at `place`. `normals` gives the random numbers of the field at any place.
    ///
    /// Each normal mode takes its share of every field's random numbers, so the result does not depend on
    /// the signs of the eigenvectors, and fields that do not mix keep their own.
    pub fn draw(
        &self,
        place: usize,
        k_squared: f64,
        normals: impl Fn(usize) -> [f64; 2],
    ) -> [f64; 2] {
        let mut drawn = [None; crate::model::MAX_FIELDS];
        let (mut phi, mut velocity) = (0.0, 0.0);
        for (vacuum, direction) in self.modes.iter().filter(|mode| mode.1[place] != 0.0) {
            let Some(oscillator) = vacuum.mode(k_squared) else {
                continue;
            };
            let (mut first, mut second) = (0.0, 0.0);
            for (other, &share) in direction.iter().enumerate().filter(|one| *one.1 != 0.0) {
                let pair: &[f64; 2] = drawn[other].get_or_insert_with(|| normals(other));
                first += share * pair[0];
                second += share * pair[1];
            }
            let frequency = oscillator.frequency;
            let occupation = self.occupation(frequency);
            let value = first * (occupation / frequency).sqrt();
            // These are oscillators of aφ in conformal time, whose velocity is φ_t + Hφ.
            let rate = second * (occupation * frequency).sqrt()
                + (oscillator.growth - self.hubble) * value;
            phi += direction[place] * value;
            velocity += direction[place] * rate;
        }
        [phi, velocity]
    }
}
