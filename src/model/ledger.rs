//! The running integrals that turn measurements into rows of the series.

use serde::{Deserialize, Serialize};

use super::background::{Passage, lapse};
use super::sum::Sum;
use super::{Energies, ExpansionState, FieldMeasurement, Measurement, PerField, Problem, Substep};

/// The vibrations have set in at the first row whose roughness is above this.
pub const ONSET_ROUGHNESS: f64 = 0.1;

/// Rounding the fields costs about ε times the energy of a wave as large as they are. So a conserving step
/// is judged against this share of that energy at least, and an explicit one against ε over it.
const SHARE_OF_A_WHOLE_WAVE: f64 = 1e-4;

/// A source is looked at up to 2^this steps ahead.
const DOUBLINGS_AHEAD: u32 = 10;

/// One that depends on the position is looked at in so many places.
const PLACES: usize = 16;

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
    /// The largest |W| so far, which also bounds the energy so far.
    #[serde(default)]
    largest_work: f64,
}

/// One row of the series; `docs/method.md` defines each quantity.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Row {
    pub t: f64,
    pub step: u64,
    /// The step in use.
    pub dt: f64,
    pub hamiltonian: f64,
    pub hamiltonian_modified: f64,
    pub energy_error: f64,
    /// Where the fields drive the expansion.
    pub friedmann_error: Option<f64>,
    pub expansion_state: ExpansionState,
    pub iterations: f64,
    /// Those that have formed so far.
    pub bubbles: u64,
    pub gauss_error: f64,
    pub measured: Measurement,
}

struct Balance {
    /// What the energy has gained beyond the work.
    imbalance: f64,
    hamiltonian_modified: f64,
    /// At the start, and now.
    lapses: [f64; 2],
    expansion_state: ExpansionState,
}

impl Ledger {
    pub fn new(initial: Energies) -> Self {
        Self {
            initial,
            work: Sum::default(),
            hamiltonian_work: Sum::default(),
            largest_work: 0.0,
        }
    }

    /// Enters the state that `substep` starts from.
    pub fn enter(&mut self, substep: &Substep, energies: &Energies) {
        self.add(&substep.passage, energies);
        self.largest_work = self.largest_work.max(self.work.value().abs());
    }

    /// Books work that the explicit stepper has summed.
    pub fn book(&mut self, work: f64) {
        self.work.add(work);
        self.hamiltonian_work.add(work);
        self.largest_work = self.largest_work.max(self.work.value().abs());
    }

    /// Enters the `measured` state at `step` as the end of the substep before it alone. The next substep
    /// must then count no e-folds before it, as the first of a stretch does.
    pub fn close(&mut self, problem: &Problem, step: u64, measured: &Measurement) {
        let universe = problem.expansion_state(step, measured.expansion_state);
        let e_folds = [universe.e_folds_before, 0.0];
        let passage = (problem.background).passage(universe.scale_factor.value(), e_folds);
        self.add(&passage, &measured.energies);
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
            (self.hamiltonian_work).add(weight * energies.hamiltonian());
        }
        if energies.step_correction != 0.0 {
            let gain = passage.correction_excess(after) - passage.correction_excess(-before);
            (self.work).add(gain * weight / passage.share * energies.step_correction);
        }
    }

    /// Books as work a change of the fields at `step`, between these two measurements.
    pub fn book_a_change(&mut self, problem: &Problem, step: u64, measured: [&Measurement; 2]) {
        let [before, after] = measured.map(|measured| self.balance(problem, step, measured));
        self.work.add(after.imbalance - before.imbalance);
        (self.hamiltonian_work).add(after.hamiltonian_modified - before.hamiltonian_modified);
        self.largest_work = self.largest_work.max(self.work.value().abs());
    }

    /// That of the state at `step`, when every substep before it has been entered.
    fn balance(&self, problem: &Problem, step: u64, measured: &Measurement) -> Balance {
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
            let first = background.passage(background.scale_factor(problem.start().t), [0.0; 2]);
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
            power => lapse(background.scale_factor(problem.start().t), power),
        };

        Balance {
            imbalance: now * energies.total() - closed.work.value() - first * self.initial.total(),
            hamiltonian_modified: now * energies.hamiltonian() - closed.hamiltonian_work.value(),
            lapses: [first, now],
            expansion_state,
        }
    }

    /// The row for that state.
    pub fn row(
        &self,
        problem: &Problem,
        step: u64,
        measured: &Measurement,
        iterations: f64,
        rounding: f64,
    ) -> Row {
        let Balance {
            imbalance,
            hamiltonian_modified,
            lapses: [first, now],
            expansion_state,
        } = self.balance(problem, step, measured);
        let (energies, background) = (&measured.energies, &problem.background);
        let share = match problem.is_explicit() {
            true => rounding / SHARE_OF_A_WHOLE_WAVE,
            false => SHARE_OF_A_WHOLE_WAVE,
        };
        let a = expansion_state.scale_factor.value();
        let least_density = (share * whole_wave(problem, step, measured))
            .max(first_push(problem, step, a, measured));
        let sizes = [
            now * energies.magnitude(),
            first * self.initial.magnitude(),
            self.largest_work,
            now * a.powi(3) * problem.lattice.volume() * least_density,
        ];
        let finite = sizes.into_iter().filter(|size| size.is_finite());
        let size = finite.fold(0.0, f64::max);
        Row {
            t: problem.time(step),
            step,
            dt: problem.dt,
            hamiltonian: energies.hamiltonian(),
            hamiltonian_modified,
            bubbles: 0,
            gauss_error: 0.0,
            friedmann_error: (background.friedmann())
                .map(|law| law.error(problem, &expansion_state, measured)),
            expansion_state,
            energy_error: if size == 0.0 { 0.0 } else { imbalance / size },
            iterations,
            measured: *measured,
        }
    }
}

/// The energy density of a wave as large as the fields.
fn whole_wave(problem: &Problem, step: u64, measured: &Measurement) -> f64 {
    let potential = problem.typical_potential(problem.time(step));
    let means: PerField<f64> = measured.fields.iter().map(|field| field.mean).collect();
    let of_field = |(index, field): (usize, &FieldMeasurement)| {
        let mut point = means;
        point[index] = field.rms.copysign(field.mean);
        let curvature = potential.curvatures(&point)[index].abs();
        curvature * field.rms.powi(2)
    };
    let parts = measured.fields.iter().enumerate().map(of_field);
    parts.filter(|part| part.is_finite()).sum()
}

/// The energy density that a source is about to give in one step. Fields that start from rest have no
/// energy of their own to judge their first explicit steps against.
fn first_push(problem: &Problem, step: u64, a: f64, measured: &Measurement) -> f64 {
    if !(problem.is_explicit() && problem.equation.potential.changes_in_time()) {
        return 0.0;
    }
    let means: PerField<f64> = measured.fields.iter().map(|field| field.mean).collect();
    let zeros: PerField<f64> = means.iter().map(|_| 0.0).collect();
    let lattice = &problem.lattice;
    let places = match problem.equation.potential.depends_on_the_position() {
        true => PLACES,
        false => 1,
    };
    let squared_change = |(doublings, place): (u32, usize)| {
        // Steps of the golden ratio, from the middle.
        let share = (place as f64 * 0.618_033_988_749_895 * lattice.site_count() as f64) as usize;
        let fractions = lattice.fractions((lattice.middle_site() + share) % lattice.site_count());
        let [now, later] = [0, 1 << doublings].map(|ahead| {
            problem
                .potential_at(problem.time(step + ahead))
                .placed(fractions)
        });
        let of_field = |field: usize| {
            let change = |point: &[f64]| {
                later.graph().jet(point, field).slope - now.graph().jet(point, field).slope
            };
            // A mass that changes is no source, and leaves the force at 0 alone.
            change(&means).powi(2).min(change(&zeros).powi(2))
        };
        (0..means.len()).map(of_field).sum::<f64>()
    };
    let looks = (0..=DOUBLINGS_AHEAD)
        .flat_map(|doublings| (0..places).map(move |place| (doublings, place)));
    let changes = looks.map(squared_change);
    let largest = changes
        .filter(|change| change.is_finite())
        .fold(0.0, f64::max);
    largest * (lapse(a, problem.background.clock) * problem.dt).powi(2) / 2.0
}
