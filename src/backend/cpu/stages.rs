//! Schedules explicit stages on the CPU.

use std::ops::Range;

use super::band::Patch;
use super::coupling::{Lead, Matrices};
use super::crossing::{Crossing, Scratch};
use super::driven::DrivenStage;
use super::exact::SumExponents;
use super::grid::Grid;
use super::kick::{Forces, Kick};
use super::tiling::Tiling;
use crate::Result;
use crate::backend::explicit::StageRunner;
use crate::model::coupling::{MATRIX, SUMS_OF_A_FIELD};
use crate::model::driven_flow::Flow;
use crate::model::explicit::{SUMS, Stage, Weights};
use crate::model::lattice::share;
use crate::model::observables::{Combine, SiteProgram};
use crate::model::{Component, Measurement};

/// The work of a batch: a few hundredths of a second.
const SITE_KICKS_A_BATCH: usize = 1 << 25;

pub struct Stages {
    grid: Grid,
    /// Those of each stage of a crossing.
    forces: Vec<Forces>,
    /// `None` on a line.
    tiling: Option<Tiling>,
    scratch: Scratch,
    /// Where the fields drive the expansion.
    flow: Option<Flow>,
    exponents: SumExponents,
}

impl Stages {
    pub fn new(grid: Grid) -> Result<Self> {
        let problem = &grid.problem;
        let tiling = (grid.layout.dimensions > 1)
            .then(|| Tiling::new(problem, &grid.layout, grid.workers.threads()));
        let stages = tiling.map_or(1, |tiling| tiling.stages);
        let crosses = Grid::has_spares(problem, &grid.layout);
        let scratch = tiling
            .filter(|_| crosses)
            .map(|tiling| Scratch::new(&grid, &tiling));
        Ok(Self {
            forces: vec![Forces::new(problem, &grid.comm); stages],
            tiling,
            scratch: scratch.transpose()?.unwrap_or_default(),
            flow: (problem.background.friedmann()).map(|law| law.flow(problem)),
            exponents: SumExponents::default(),
            grid,
        })
    }

    /// Collective: as many as one crossing takes, after any `lead`. It gives the sums of coupled fields.
    fn cross(&mut self, stages: &mut [Stage], lead: &Matrices) -> Vec<f64> {
        if self.grid.problem.is_changing() {
            for (forces, stage) in self.forces.iter_mut().zip(&*stages) {
                forces.set(&self.grid.problem.instant_of(stage));
            }
        }
        let Some(tiling) = self.tiling else {
            self.run_on_a_line(&mut stages[0], lead);
            let coupled = self.grid.problem.coupled_fields().into_iter();
            return (coupled.flat_map(|(field, _)| {
                self.grid
                    .moments_of_a_line(field, stages[0].weights.dilution)
            }))
            .collect();
        };
        let (grid, forces) = (&mut self.grid, &self.forces[..]);
        let sums = match self.flow {
            Some(_) => DrivenStage {
                tiling,
                stage: &stages[0],
                forces: &forces[0],
                lead,
            }
            .run(grid),
            None => Crossing {
                tiling,
                stages,
                forces,
            }
            .run(grid, &self.scratch),
        };
        let mut sums = sums.into_iter();
        (stages.iter_mut().zip(&mut sums)).for_each(|(stage, sums)| stage.sums = sums);
        sums.flat_map(|sums| sums.into_iter().take(SUMS_OF_A_FIELD))
            .collect()
    }

    /// Collective: where the fields drive the expansion.
    fn run_driven(&mut self, stages: &mut [Stage], flow: &Flow) {
        let matrix_columns = MATRIX * self.grid.problem.drift_matrices();
        let places = (0..self.grid.layout.stored_fields)
            .map(|field| self.grid.problem.drift_matrix_of(field));
        let places: Vec<_> = places.collect();
        let mut lead = vec![[[0.0; 2]; 2]; self.grid.layout.stored_fields];
        for index in 0..stages.len() - 1 {
            let sums = match index {
                0 => Vec::new(),
                _ => self.cross(&mut stages[index..=index], &lead),
            };
            let mut row = [bytemuck::cast_slice(&stages[index..=index]), &sums[..]].concat();
            row.resize(flow.columns, 0.0);
            let outputs = flow.evaluate(&row);
            let (weights, matrices) = outputs.split_at(outputs.len() - matrix_columns);
            let next: &mut [Weights] = std::slice::from_mut(&mut stages[index + 1].weights);
            bytemuck::cast_slice_mut(next)[..weights.len()].copy_from_slice(weights);
            lead.fill([[1.0, next[0].lead], [0.0, 1.0]]);
            for (lead, place) in lead.iter_mut().zip(&places) {
                if let Some(place) = place {
                    (lead.as_flattened_mut())
                        .copy_from_slice(&matrices[MATRIX * place..][..MATRIX]);
                }
            }
        }
    }

    fn run_on_a_line(&mut self, stage: &mut Stage, matrices: &Matrices) {
        let (grid, is_driven) = (&mut self.grid, self.flow.is_some());
        if is_driven {
            let lead = |plane| {
                // SAFETY: each patch touches only its own sites.
                let [phi, psi] = [&grid.phi, &grid.psi].map(|array| unsafe { array.output(plane) });
                Lead { matrices, phi, psi }
            };
            grid.pass(lead, drop);
        }
        grid.fill_state_halos();
        let (sums_work, mut sums) = (grid.sums_while_solving(), Vec::new());
        let kick = |plane, patch: &Patch| {
            let phi = &grid.stack(&grid.phi, plane, 0);
            // SAFETY: each patch writes its own sites of arrays that none reads.
            let [new_phi, new_psi] = [0, 1].map(|array| unsafe { grid.spare[array].output(plane) });
            let kick = Kick {
                stage,
                plane,
                forces: &self.forces[0],
                loaded: phi,
                phi,
                psi: grid.psi.plane(plane),
                new_phi: Some(new_phi),
                new_psi,
                streamed: None,
                upcoming: [phi.centre; 2],
            };
            kick.run(&grid.kernels, patch, sums_work)
        };
        grid.each_patch(kick, |found| {
            sums.extend(found.into_iter().filter(|_| sums_work))
        });
        grid.swap_in_spares();
        if is_driven {
            // Ranks may cut a line anywhere, so these sums must have no order.
            let a = stage.weights.scale_factor.iter().sum();
            let totals = grid.steering_totals(a, &mut self.exponents);
            stage.take_sums(
                &totals.energies(&grid.problem, a),
                grid.problem.lattice.cell_volume(),
            );
        } else if sums_work {
            stage
                .sums
                .copy_from_slice(&Combine::totals(&[Combine::Sum; SUMS], sums));
            grid.comm.sum(&mut stage.sums);
        }
    }
}

impl StageRunner for Stages {
    fn write(&mut self, component: Component, first_site: usize, values: &[f64]) -> Result<()> {
        let sites = first_site..first_site + values.len();
        (self.grid).visit(component, sites, |place, stored| {
            stored.copy_from_slice(&values[place])
        });
        Ok(())
    }

    fn read(&mut self, component: Component, first_site: usize, values: &mut [f64]) -> Result<()> {
        let sites = first_site..first_site + values.len();
        (self.grid).visit(component, sites, |place, stored| {
            values[place].copy_from_slice(stored)
        });
        Ok(())
    }

    fn evaluate(
        &mut self,
        work: &SiteProgram,
        parameters: &[f64],
        sites: Range<usize>,
    ) -> Result<Vec<f64>> {
        Ok(self.grid.evaluate(work, parameters, sites))
    }

    fn prepare(&mut self) -> Result<()> {
        self.grid.phi.wrap_rows(&self.grid.layout);
        // Ranks differ in their threads and slabs, but must exchange the same halos.
        if let Some(tiling) = &mut self.tiling {
            let all = self.grid.comm.all_gather(&[tiling.stages]);
            tiling.stages = all.into_iter().fold(usize::MAX, usize::min);
        }
        self.grid.fill_state_halos();
        Ok(())
    }

    fn measure(&mut self, t: f64, scale_factor: f64) -> Option<Measurement> {
        self.grid.set_time(t);
        (!self.grid.problem.is_coupled()).then(|| self.grid.measure(scale_factor).0)
    }

    fn batch_stages(&self) -> usize {
        SITE_KICKS_A_BATCH / self.grid.problem.lattice.site_count() / self.grid.layout.stored_fields
    }

    fn run(&mut self, stages: &mut [Stage]) -> Result<Option<usize>> {
        let most = self.tiling.map_or(1, |tiling| tiling.stages);
        if let Some(flow) = self.flow.clone() {
            self.run_driven(stages, &flow);
        } else {
            let (count, crossings) = (stages.len(), stages.len().div_ceil(most));
            for index in 0..crossings {
                self.cross(&mut stages[share(count, index, crossings)], &[]);
            }
        }
        self.grid.fill_state_halos();
        Ok(None)
    }
}
