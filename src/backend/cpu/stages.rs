//! Schedules explicit stages on the CPU.

use std::ops::Range;

use super::band::Patch;
use super::crossing::Crossing;
use super::exact::SumExponents;
use super::grid::Grid;
use super::kick::{Forces, Kick};
use super::step::Guess;
use crate::Result;
use crate::backend::explicit::StageRunner;
use crate::model::explicit::{SUMS, Stage};
use crate::model::lattice::share;
use crate::model::observables::{Combine, SiteProgram};
use crate::model::potential::Program;
use crate::model::{Component, ExpansionState, Measurement};

/// The work of a batch: a few hundredths of a second.
const SITE_KICKS_A_BATCH: usize = 1 << 25;

pub struct Stages {
    grid: Grid,
    forces: Forces,
    /// `None` on a line.
    crossing: Option<Crossing>,
    /// Where the fields drive the expansion.
    flow: Option<Program>,
    exponents: SumExponents,
}

impl Stages {
    pub fn new(grid: Grid) -> Result<Self> {
        let problem = &grid.problem;
        Ok(Self {
            forces: Forces::new(problem),
            crossing: (grid.layout.dimensions > 1)
                .then(|| Crossing::new(&grid))
                .transpose()?,
            flow: (problem.background.friedmann()).map(|law| law.flow(problem).program),
            exponents: SumExponents::default(),
            grid,
        })
    }

    /// Collective: as many as one crossing takes.
    fn cross(&mut self, stages: &mut [Stage]) {
        match &self.crossing {
            Some(crossing) => {
                crossing.run(&mut self.grid, &self.forces, stages);
                self.grid.swap_in_spares();
            }
            None => self.run_on_a_line(&mut stages[0]),
        }
    }

    fn run_on_a_line(&mut self, stage: &mut Stage) {
        let (grid, is_driven) = (&mut self.grid, self.flow.is_some());
        if is_driven {
            let drift = |plane| Guess {
                drift: stage.weights.lead,
                state: grid.state(plane),
                // SAFETY: each patch writes its own sites of an array that none reads.
                output: unsafe { grid.spare[0].output(plane) },
            };
            grid.pass(drift, drop);
            std::mem::swap(&mut grid.phi, &mut grid.spare[0]);
        }
        grid.fill_state_halos();
        let (sums_work, mut sums) = (grid.sums_while_solving(), Vec::new());
        let kick = |plane, patch: &Patch| {
            let phi = &grid.stack(&grid.phi, plane, 0);
            // SAFETY: each patch writes its own sites of arrays that none reads.
            let [new_phi, new_psi] = [0, 1].map(|array| unsafe { grid.spare[array].output(plane) });
            let kick = Kick {
                stage,
                forces: &self.forces,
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
        if let Some(crossing) = &mut self.crossing {
            let all = self.grid.comm.all_gather(&[crossing.tiling.stages]);
            crossing.tiling.stages = all.into_iter().fold(usize::MAX, usize::min);
        }
        Ok(())
    }

    fn measure(&mut self, expansion_state: &ExpansionState) -> Result<Measurement> {
        Ok(self.grid.measure(expansion_state.scale_factor.value()).0)
    }

    fn batch_stages(&self) -> usize {
        SITE_KICKS_A_BATCH / self.grid.problem.lattice.site_count() / self.grid.layout.stored_fields
    }

    fn run(&mut self, stages: &mut [Stage]) -> Result<Option<usize>> {
        let most = (self.crossing.as_ref()).map_or(1, |crossing| crossing.tiling.stages);
        if let Some(flow) = self.flow.clone() {
            for index in 0..stages.len() - 1 {
                if index > 0 {
                    self.cross(&mut stages[index..=index]);
                }
                let weights = flow.evaluate(bytemuck::cast_slice(&stages[index..=index]));
                stages[index + 1].weights = *bytemuck::from_bytes(bytemuck::cast_slice(&weights));
            }
        } else {
            let (count, crossings) = (stages.len(), stages.len().div_ceil(most));
            (0..crossings)
                .for_each(|index| self.cross(&mut stages[share(count, index, crossings)]));
        }
        self.grid.fill_state_halos();
        Ok(None)
    }
}
