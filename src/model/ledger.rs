//! The running integrals that turn measurements into rows of the series.

use serde::{Deserialize, Serialize};

use super::background::{Passage, lapse};
use super::sum::Sum;
use super::{Energies, ExpansionState, Measurement, Problem, Substep};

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
    /// W, the work of the expansion, of a potential that changes, and of damping.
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
    /// Where the fields drive the expansion.
    pub friedmann_error: Option<f64>,
    pub expansion_state: ExpansionState,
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
        self.add(&substep.passage, energies);
    }

    /// Books work that the explicit stepper has summed.
    pub fn book(&mut self, work: f64) {
        self.work.add(work);
        self.hamiltonian_work.add(work);
    }

    fn add(&mut self, passage: &Passage, energies: &Energies) {
        let (before, after) = (passage.e_folds_before, passage.e_folds_after);
        let weight = passage.share * lapse(passage.scale_factor, passage.power);
        let parts = energies
            .parts()
            .into_iter()
            .zip(energies.hamiltonian_parts());
        for (rate, (part, hamiltonian_part)) in Energies::RATES.into_iter().zip(parts) {
            let rate = rate + passage.power;
            self.work
                .add(((rate * after).exp_m1() - (-rate * before).exp_m1()) * weight * part);
            self.hamiltonian_work
                .add(rate * (before + after) * weight * hamiltonian_part);
        }
        if passage.handover != 0.0 {
            let weight = passage.handover * weight / passage.share;
            self.work.add(weight * energies.total());
            (self.hamiltonian_work).add(weight * energies.hamiltonian_parts().iter().sum::<f64>());
        }
        if energies.step_correction != 0.0 {
            let gain = passage.correction_excess(after) - passage.correction_excess(-before);
            (self.work).add(gain * weight / passage.share * energies.step_correction);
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
        let (background, expansion_state) = (
            &problem.background,
            problem.expansion_state(step, measured.expansion_state),
        );
        let mut passage = background.passage(
            expansion_state.scale_factor.value(),
            [expansion_state.e_folds_before, 0.0],
        );
        if problem.is_changing() && !problem.is_explicit() {
            let first = background.passage(problem.expansion(background.first_step()), [0.0; 2]);
            closed.add(
                &Passage {
                    handover: -1.0,
                    ..first
                },
                &self.initial,
            );
            passage.handover = 1.0;
        }
        closed.add(&passage, energies);
        if let Some(law) = background.friedmann().filter(|_| problem.is_explicit()) {
            // What the fields have gained, gravity has lost.
            let root = law.planck_mass * expansion_state.hubble.value();
            let gravity =
                3.0 * root * root * passage.scale_factor.powi(3) * problem.lattice.volume();
            closed.book(gravity - measured.coupling_energy - self.initial.total());
        }
        let now = lapse(passage.scale_factor, passage.power);
        let first = match passage.power {
            0.0 => 1.0,
            power => lapse(problem.expansion(background.first_step()), power),
        };

        let hamiltonian: f64 = energies.hamiltonian_parts().iter().sum();
        let imbalance = now * energies.total() - closed.work.value() - first * self.initial.total();
        let size = (now * energies.magnitude()).max(first * self.initial.magnitude());
        Row {
            t: problem.time(step),
            step,
            hamiltonian,
            hamiltonian_modified: now * hamiltonian - closed.hamiltonian_work.value(),
            friedmann_error: (background.friedmann())
                .map(|law| law.error(problem, &expansion_state, measured)),
            expansion_state,
            energy_error: if size == 0.0 { 0.0 } else { imbalance / size },
            iterations,
            measured: *measured,
        }
    }
}
