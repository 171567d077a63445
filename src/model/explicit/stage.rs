//! All that a back end is told of the explicit stepper.

use std::ops::Range;

use super::columns::Columns;
use super::flow::Flow;
use super::splitting::kicks_per_step;
use super::update::{self, Storage, Update};
use crate::model::forces::Forces;
use crate::model::lattice_energy::{GRADIENT, POTENTIAL};
use crate::model::{Problem, Stepper};

/// The drift of one pair, by the columns of a stage's row.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Lead {
    /// φ += this·ψ
    Shear(usize),
    /// φ and then ψ become a row of this matrix times both. It is the first of four columns.
    Matrix(usize),
}

/// The programs of every stage of a run. Their parameters are the stage's row.
#[derive(Clone)]
pub struct Stage {
    /// One for each pair. They lead the kicks, unless the update makes them afterwards.
    pub drifts: Vec<Lead>,
    pub update: Update,
    /// Where the fields drive the expansion.
    pub flow: Option<Flow>,
    /// Whether the energy is just that of the conserving steppers, whose kernels can then take its rows.
    pub has_the_plain_energy: bool,
    pub(super) columns: Columns,
}

impl Stage {
    pub fn new(problem: &Problem, storage: Storage) -> Self {
        Self::with(problem, storage, Forces::new)
    }

    /// The same with every term differentiated as it stands, and no Laplacian recognised.
    #[cfg(test)]
    pub fn unrecognised(problem: &Problem, storage: Storage) -> Self {
        Self::with(problem, storage, |_, energy, pairs| Forces {
            laplacians: vec![None; pairs.len()],
            other_terms: energy.terms,
            pairs,
        })
    }

    fn with(
        problem: &Problem,
        storage: Storage,
        sorted: fn(&Problem, crate::model::terms::Energy, Range<usize>) -> Forces,
    ) -> Self {
        let pairs = problem.pairs();
        let wave_pairs = problem.wave_pairs();
        let energy = problem.lattice_energy(problem.stencil());
        let mut columns = Columns::new(problem, &pairs, &energy);
        let forces = sorted(problem, energy, 0..wave_pairs.start);
        let passive = (problem.waves)
            .map(|waves| sorted(problem, problem.wave_energy(waves), wave_pairs.clone()));
        let electric = (problem
            .waves
            .and_then(|waves| problem.electric_source(waves)))
        .map(|energy| sorted(problem, energy, wave_pairs.clone()));
        let update = update::of_a_stage(
            problem,
            &pairs,
            (&forces, [passive.as_ref(), electric.as_ref()]),
            &mut columns,
            storage,
        );

        let lead = |pair: usize| {
            let coupled = columns.coupled.iter().position(|&(field, _)| field == pair);
            match coupled {
                Some(index) => Lead::Matrix(columns.matrix(index)),
                None if columns.has_a_wave_matrix && wave_pairs.contains(&pair) => {
                    Lead::Matrix(columns.matrix(columns.coupled.len()))
                }
                None => Lead::Shear(columns.drift(pairs[pair].kinetic.power)),
            }
        };
        let has_only_the_potential =
            matches!(&forces.other_terms[..], [term] if term.part == POTENTIAL);
        Self {
            drifts: (0..pairs.len()).map(lead).collect(),
            flow: (problem.background.friedmann()).map(|law| {
                Flow::new(
                    law,
                    problem.lattice.site_count(),
                    &columns,
                    &problem.equation.potential.graph(),
                )
            }),
            has_the_plain_energy: has_only_the_potential
                && forces.pairs.len() == problem.equation.field_count()
                && (forces.laplacians.iter().flatten()).all(|&power| power == GRADIENT.power)
                && !problem.is_coupled(),
            update,
            columns,
        }
    }

    /// The drifts that come ahead of the kicks: all or none.
    pub fn leads(&self) -> &[Lead] {
        if self.update.drifts {
            &[]
        } else {
            &self.drifts
        }
    }

    /// The numbers of a row.
    pub fn width(&self) -> usize {
        self.columns.width()
    }

    /// The columns that the flow gives.
    pub fn weights(&self) -> Range<usize> {
        self.columns.weights()
    }

    /// The columns that a pass fills in.
    pub fn sums(&self) -> Range<usize> {
        self.columns.sums()
    }
}

impl Problem {
    pub fn is_explicit(&self) -> bool {
        self.stepper == Stepper::Explicit
    }

    pub fn kicks_per_step(&self) -> usize {
        kicks_per_step(self.time_order)
    }
}
