//! Linear theory on its way through time, and the rows and spectra that it expects of the lattice.

use super::growth::Growth;
use super::modes::Modes;
use crate::backend::failure;
use crate::config::Config;
use crate::model::extrapolation::Path;
use crate::model::mean_fields::{MeanFields, Means};
use crate::model::measurements::Spectrum;
use crate::model::metric::{curvature_weights, least_hubble};
use crate::model::{Energies, FieldMeasurement, Measurement, Moment, Problem, Row};
use crate::spectrum::Bins;
use crate::text::rounded;
use crate::{Error, Result, initial};

/// The error allowed in a step is this share of `--accuracy`, within these limits. Steps are cheap here.
const SHARE_OF_THE_ACCURACY: f64 = 1e-5;
const TOLERANCES: [f64; 2] = [1e-13, 1e-8];

pub struct Theory<'a> {
    problem: &'a Problem,
    bins: &'a Bins,
    pub path: Path<Modes>,
    /// The logarithm of what takes a mode's expected square to its shell's share of the mean square.
    log_weights: Vec<f64>,
    /// Of the logarithm of each field's amplitude in each shell.
    growth: Growth,
}

impl<'a> Theory<'a> {
    pub fn new(config: &'a Config, bins: &'a Bins) -> Result<Self> {
        let problem = &config.problem;
        let noise = config.initial.noise.as_ref();
        let noise = noise.expect("a config with --linear has noise");
        let mut mean_fields = MeanFields::new(problem);
        let state = mean_fields.start(1.0, &initial::uniform_fields(config)?);
        let mut state = state.ok_or_else(|| {
            Error::input("Friedmann's equation has no solution for the mean fields: their density is negative or has no value, or --xi makes gravity repel. Change the potential or the initial data")
        })?;
        let means = mean_fields.means(0.0, &state);
        if !(means.density() + means.slopes.iter().sum::<f64>()).is_finite() {
            return Err(Error::input(
                "the potential or its slope has no value for the initial data. Change --potential or the initial data",
            ));
        }
        let (oscillators, cutoff) = initial::oscillators(config, means.curvature)?;
        let k_squared = Vec::from_iter(bins.k_lattice.iter().map(|k| k * k));
        let filled = bins
            .counts_up_to(&problem.lattice, cutoff)
            .into_iter()
            .zip(&k_squared);
        let log_unit = 2.0 * noise.amplitude.abs().ln() - problem.lattice.volume().ln();
        let log_weights = filled
            .map(|(count, &k_squared)| (count as f64 * f64::from(k_squared > 0.0)).ln() + log_unit);
        let log_weights = log_weights.collect();

        let fields = problem.equation.field_count();
        let modes = Modes::new(
            mean_fields,
            k_squared,
            fields,
            (&oscillators, &noise.fields),
            &mut state,
        );
        let tolerance = SHARE_OF_THE_ACCURACY * config.accuracy().unwrap_or(0.0);
        let tolerance = tolerance.clamp(TOLERANCES[0], TOLERANCES[1]);
        let mut theory = Self {
            problem,
            bins,
            path: Path::new(modes, 0.0, state, tolerance),
            log_weights,
            growth: Growth::default(),
        };
        theory.path.system.keep_in_range(&mut theory.path.state);
        Ok(theory)
    }

    pub fn now(&self) -> Moment {
        Moment {
            step: self.path.steps,
            t: self.path.t,
        }
    }

    /// One step, which ends at `until` at the latest, or else just where a test on the rows first `holds`.
    /// It says whether that is so.
    pub fn step(
        &mut self,
        until: f64,
        holds: Option<&mut dyn FnMut(&Row) -> bool>,
    ) -> Result<bool> {
        let (problem, log_weights) = (self.problem, &self.log_weights);
        let before = self.path.t;
        if !self.path.step(until) {
            return Err(Error::breakdown(
                before,
                format!(
                    "at t = {} no step can follow the mean fields: they blow up or leave the potential's domain, or the universe comes to the end of this clock's time. End the run earlier with --t-end",
                    rounded(before)
                ),
            ));
        }
        let mut stops = false;
        if let Some(holds) = holds {
            stops = holds(&row(problem, log_weights, &mut self.path));
            if stops {
                self.path
                    .go_back_to_where(|path| holds(&row(problem, log_weights, path)));
            }
        }
        let Path {
            system, t, state, ..
        } = &mut self.path;
        system.keep_in_range(state);
        let means = system.mean_fields.means(*t, state);
        let mut amplitudes = Vec::new();
        for (field, &stiffness) in means.stiffnesses.iter().enumerate() {
            for shell in 0..log_weights.len() {
                // With its velocity, an amplitude does not pass through 0.
                let weight = system.typical_frequency_squared(*t, &means, shell, stiffness);
                let square =
                    |one: &[[f64; 2]]| one[field][0].powi(2) + one[field][1].powi(2) / weight;
                amplitudes.push(system.log_expected(state, shell, square) / 2.0);
            }
        }
        self.growth.add(*t, amplitudes);
        check_range(problem, *t, &means).map(|()| stops)
    }

    pub fn row(&mut self) -> Row {
        row(self.problem, &self.log_weights, &mut self.path)
    }

    pub fn spectrum(&mut self, spectrum: Spectrum) -> Vec<f64> {
        let Path {
            system, t, state, ..
        } = &mut self.path;
        let means = system.mean_fields.means(*t, state);
        let (a, hubble, shells) = (
            means.scale_factor,
            means.curvature.hubble,
            0..self.log_weights.len(),
        );
        let power = |shell: usize, square: &dyn Fn(&[[f64; 2]]) -> f64| {
            (self.log_weights[shell] + system.log_expected(state, shell, square)).exp()
        };
        // Of Σ wᵢδφᵢ + w′ᵢδφᵢ,t
        let of_a_sum = |weights: Vec<[f64; 2]>| {
            let square = |solution: &[[f64; 2]]| {
                let terms = solution.as_flattened().iter().zip(weights.as_flattened());
                terms
                    .map(|(value, weight)| value * weight)
                    .sum::<f64>()
                    .powi(2)
            };
            shells.clone().map(|shell| power(shell, &square)).collect()
        };
        // The first shell holds the means themselves.
        let uniform = Vec::from_iter(
            (0..means.values.len()).map(|field| [means.values[field], means.velocities[field]]),
        );
        let with_the_mean = |shell: usize, square: &dyn Fn(&[[f64; 2]]) -> f64| match shell {
            0 => square(&uniform),
            _ => power(shell, square),
        };
        match spectrum {
            Spectrum::Power(field) => shells
                .map(|shell| with_the_mean(shell, &|one| one[field][0].powi(2)))
                .collect(),
            Spectrum::Growth(field) => (shells.clone())
                .map(|shell| self.growth.slope(field * shells.len() + shell))
                .collect(),
            Spectrum::Occupation(field) => {
                let stiffness = Some(means.stiffnesses[field]).filter(|one| one.is_finite());
                let mass = stiffness.unwrap_or(0.0)
                    + system.mean_fields.coupling_mass_squared(&means, field);
                let mass = means.curvature.conformal_mass_squared(mass);
                let occupation = |shell: usize| {
                    let frequency = (system.k_squared[shell] / (a * a) + mass).sqrt();
                    let action = |one: &[[f64; 2]]| match one[field] {
                        _ if frequency == 0.0 => 0.0,
                        [value, velocity] => {
                            (velocity + hubble * value).powi(2) / frequency
                                + frequency * value * value
                        }
                    };
                    let volume = a.powi(3) * self.problem.lattice.volume();
                    with_the_mean(shell, &action) * volume / 2.0 / self.bins.counts[shell] as f64
                };
                shells.map(occupation).collect()
            }
            Spectrum::Curvature => {
                let weights = curvature_weights(hubble, &means.velocities);
                of_a_sum(weights.iter().map(|&weight| [weight, 0.0]).collect())
            }
            Spectrum::Contrast => {
                let share = |part: f64| {
                    if part == 0.0 {
                        0.0
                    } else {
                        part / means.density()
                    }
                };
                let weights = means.slopes.iter().zip(&means.velocities);
                of_a_sum(
                    weights
                        .map(|(&slope, &velocity)| [slope, velocity].map(share))
                        .collect(),
                )
            }
            _ => unreachable!("linear theory records no other"),
        }
    }
}

fn check_range(problem: &Problem, t: f64, means: &Means) -> Result<()> {
    let Some(law) = problem.background.friedmann() else {
        return Ok(());
    };
    let least_hubble = least_hubble(means.kinetic(), law.planck_mass);
    if problem.has_a_linear_metric() && means.curvature.hubble < least_hubble {
        return Err(failure::of_turnaround(t));
    } else if (means.scale_factor.powi(3) * problem.lattice.volume() * means.density()).abs()
        < 1e300
    {
        return Ok(());
    }
    Err(Error::breakdown(
        t,
        format!(
            "at t = {} the scale factor has grown to {:.3e}, and the energy would next leave the range of f64. End the run there with --t-end",
            rounded(t),
            means.scale_factor
        ),
    ))
}

/// The energies are those of the mean fields. What only a lattice has is left at 0, and is not recorded.
fn row(problem: &Problem, log_weights: &[f64], path: &mut Path<Modes>) -> Row {
    let Path {
        system, t, state, ..
    } = path;
    let means = system.mean_fields.means(*t, state);
    let volume = means.scale_factor.powi(3) * problem.lattice.volume();
    let of_field = |field: usize| {
        let square = |solution: &[[f64; 2]]| solution[field][0].powi(2);
        let shells = log_weights.iter().enumerate();
        let roots = shells.map(|(shell, weight)| {
            ((weight + system.log_expected(state, shell, square)) / 2.0).exp()
        });
        let (mean, std) = (means.values[field], roots.fold(0.0, f64::hypot));
        FieldMeasurement {
            kinetic: volume * means.velocities[field].powi(2) / 2.0,
            mean,
            std,
            rms: mean.hypot(std),
            ..FieldMeasurement::default()
        }
    };
    let mass = problem.equation.potential.mass_squared() * means.values[0].powi(2) / 2.0;
    let energies = Energies {
        kinetic: volume * means.kinetic(),
        mass: volume * mass,
        potential: volume * (means.potential - mass),
        ..Energies::default()
    };
    let [excess, size] = system.mean_fields.violation(&means);
    Row {
        t: *t,
        step: path.steps,
        dt: 0.0,
        hamiltonian: 0.0,
        hamiltonian_modified: 0.0,
        energy_error: 0.0,
        friedmann_error: (problem.background.friedmann())
            .map(|_| if excess == 0.0 { 0.0 } else { excess / size }),
        expansion_state: system.mean_fields.universe(*t, state),
        iterations: 0.0,
        bubbles: 0,
        gauss_error: 0.0,
        measured: Measurement {
            energies,
            fields: (0..means.values.len()).map(of_field).collect(),
            ..Measurement::default()
        },
    }
}
