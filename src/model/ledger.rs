//! The running integrals that turn measurements into rows of the series.

use serde::{Deserialize, Serialize};

use super::sum::Sum;
use super::{Energies, Measurement, Problem, Substep};

/// The vibrations have set in at the first row whose roughness is above this.
pub const ONSET_ROUGHNESS: f64 = 0.1;

/// Both integrals are trapezoid sums, so each state enters once, with a share of the substep
/// before it and of the one after. A back end therefore only sums the state that a substep
/// *starts* from, which it is reading anyway.
///
/// Checkpoints store it, so the names of its fields, and of theirs, are part of the file format.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Ledger {
    initial: Energies,
    /// W, the work done by the expansion.
    work: Sum,
    /// H_C − H̃_C
    hamiltonian_work: Sum,
}

/// One row of the series; `docs/method.md` defines each quantity.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Row {
    pub t: f64,
    pub step: u64,
    pub hamiltonian: f64,
    pub hamiltonian_modified: f64,
    pub energy_error: f64,
    pub iterations: f64,
    pub measured: Measurement,
}

impl Ledger {
    pub fn new(initial: Energies) -> Self {
        Self {
            initial,
            work: Sum::default(),
            hamiltonian_work: Sum::default(),
        }
    }

    /// Enters the state that `substep` starts from.
    pub fn enter(&mut self, substep: &Substep, energies: &Energies) {
        self.add(substep.e_folds_before, substep.e_folds, energies);
    }

    /// `before` and `after` are the e-folds of the substeps on either side of the state.
    fn add(&mut self, before: f64, after: f64, energies: &Energies) {
        let parts = energies
            .parts()
            .into_iter()
            .zip(energies.hamiltonian_parts());
        for (rate, (part, hamiltonian_part)) in Energies::RATES.into_iter().zip(parts) {
            self.work
                .add(((rate * after).exp_m1() - (-rate * before).exp_m1()) / 2.0 * part);
            self.hamiltonian_work
                .add(rate * (before + after) / 2.0 * hamiltonian_part);
        }
    }

    /// The row for the state at `step`, when every substep before it has been entered.
    pub fn row(
        &self,
        problem: &Problem,
        step: u64,
        measured: &Measurement,
        iterations: f64,
    ) -> Row {
        let energies = &measured.energies;
        let mut closed = *self;
        closed.add(problem.e_folds_before(step), 0.0, energies);

        let hamiltonian: f64 = energies.hamiltonian_parts().iter().sum();
        let imbalance = energies.total() - closed.work.value() - self.initial.total();
        let size = energies.magnitude().max(self.initial.magnitude());
        Row {
            t: problem.time(step),
            step,
            hamiltonian,
            hamiltonian_modified: hamiltonian - closed.hamiltonian_work.value(),
            energy_error: if size == 0.0 { 0.0 } else { imbalance / size },
            iterations,
            measured: *measured,
        }
    }
}
