//! The 40 runs, and what each one showed.

use crate::model::Form;
use crate::simulation::Summary;
use crate::store::RunFile;
use crate::{Config, Result};

/// Where the paper's runs end.
pub const FULL_TIME: f64 = 1000.0;
pub const POWERS: [u32; 5] = [2, 3, 4, 5, 6];
pub const FLAT: f64 = 0.0;
pub const EXPANDING: f64 = 0.001;
pub const HUBBLES: [f64; 2] = [FLAT, EXPANDING];

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Case {
    pub form: Form,
    pub hubble: f64,
    pub p: u32,
}

impl Case {
    pub fn new(form: Form, hubble: f64, p: u32) -> Self {
        Self { form, hubble, p }
    }

    /// Every combination.
    pub fn among(forms: &[Form], hubbles: &[f64], powers: &[u32]) -> Vec<Self> {
        let mut cases = Vec::new();
        for &form in forms {
            for &hubble in hubbles {
                cases.extend(powers.iter().map(|&p| Self::new(form, hubble, p)));
            }
        }
        cases
    }

    /// The paper's settings are spelt out, so that they do not follow the defaults.
    pub fn config(self, t_end: f64) -> Result<Config> {
        let Self { form, hubble, p } = self;
        Config::from_toml(&format!(
            "form = '{form}'\nhubble = {hubble:?}\np = {p}\nmass = 1\nlambda = 1\namplitude = 4\n\
             grid = 200\nlength = 1\ndt = 0.001\nt_end = {t_end:?}"
        ))
    }

    /// The paper's 30 and the 10 of Form IIIc.
    pub fn all() -> Vec<Self> {
        Self::among(&Form::ALL, &HUBBLES, &POWERS)
    }
}

/// One value for each of [`Case::all`], in that order.
pub struct PerCase<T>(pub Vec<T>);

impl<T> PerCase<T> {
    pub fn of(&self, case: Case) -> &T {
        let index = Case::all().iter().position(|&other| other == case);
        &self.0[index.expect("only the 40 cases are asked for")]
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Outcome {
    /// How far it got.
    pub reached: f64,
    /// The largest relative change of the paper's modified Hamiltonian.
    pub hamiltonian_error: f64,
    /// The largest |`energy_error`|.
    pub energy_error: f64,
    /// The `energy_error` that rounding can explain at the run's precision.
    pub rounding: f64,
    /// The largest roughness.
    pub roughness: f64,
    pub onset: Option<f64>,
}

impl Outcome {
    pub fn new(summary: &Summary, run: &RunFile) -> Result<Self> {
        Ok(Self {
            reached: summary.t,
            hamiltonian_error: summary.max_hamiltonian_error.unwrap_or(f64::NAN),
            energy_error: summary.max_energy_error,
            rounding: match summary.precision.as_str() {
                "f32x2" => 1e-10,
                _ => 2e-13,
            },
            roughness: largest(run.series("roughness")?),
            onset: summary.onset,
        })
    }

    pub fn is_full(&self) -> bool {
        self.reached >= FULL_TIME * (1.0 - 1e-9)
    }
}

/// The largest of some magnitudes; NaN if any is.
pub fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    let magnitudes = values.into_iter().map(f64::abs);
    magnitudes.max_by(f64::total_cmp).unwrap_or(0.0)
}
