//! Schedules explicit stages on the CPU.

use std::ops::Range;

use super::band::Patch;
use super::crossing::{Crossing, Scratch};
use super::driven::DrivenStage;
use super::grid::Grid;
use super::kick::{Kick, Prepared, Summing};
use super::lead::{Drift, DriftAll};
use super::tiling::Tiling;
use crate::Result;
use crate::backend::explicit::StageRunner;
use crate::model::explicit::Stage;
use crate::model::lattice::share;
use crate::model::site_program::{Combine, SiteProgram};
use crate::model::sum::OrderlessSum;
use crate::model::{Component, Measurement};

/// The work of a batch: a few hundredths of a second.
const SITE_KICKS_A_BATCH: usize = 1 << 25;

pub struct Stages {
    grid: Grid,
    stage: Stage,
    /// One for each stage of a crossing.
    updates: Vec<Prepared>,
    /// `None` on a line.
    tiling: Option<Tiling>,
    scratch: Scratch,
    summing: Summing,
}

impl Stages {
    /// Unless it `recognises` the usual updates, the machine runs them all.
    pub fn new(grid: Grid, stage: &Stage, recognises: bool) -> Result<Self> {
        let tiling = (grid.layout.dimensions > 1).then(|| {
            Tiling::new(
                &grid.problem,
                &stage.update,
                &grid.layout,
                grid.workers.threads(),
            )
        });
        let scratch =
            (tiling.filter(|_| stage.update.drifts)).map(|tiling| Scratch::new(&grid, &tiling));
        let summing = match tiling {
            _ if stage.sums().is_empty() => Summing::No,
            // Ranks may cut a line anywhere, and these sums steer the fields.
            None if stage.flow.is_some() => Summing::Orderless,
            _ => Summing::InOrder,
        };
        let update = Prepared::new(
            &stage.update,
            &grid,
            recognises && summing != Summing::Orderless,
        );
        Ok(Self {
            updates: vec![update; tiling.map_or(1, |tiling| tiling.stages)],
            stage: stage.clone(),
            tiling,
            scratch: scratch.transpose()?.unwrap_or_default(),
            summing,
            grid,
        })
    }

    /// Collective: runs as many `rows` as one crossing takes.
    fn cross(&mut self, rows: &mut [f64]) {
        let width = self.stage.width();
        for (update, row) in self.updates.iter_mut().zip(rows.chunks(width)) {
            update.set(row);
        }
        let updates = &self.updates[..rows.len() / width];
        let drifts = Vec::from_iter(
            self.stage
                .leads()
                .iter()
                .map(|&lead| Drift::new(lead, rows)),
        );
        let sums = match self.tiling {
            None => self.run_on_a_line(&drifts),
            Some(tiling) if drifts.is_empty() => {
                Crossing { tiling, updates }.run(&mut self.grid, &self.scratch)
            }
            Some(tiling) => {
                let stage = DrivenStage {
                    tiling,
                    update: &updates[0],
                    drifts: &drifts,
                };
                stage.run(&mut self.grid)
            }
        };
        let columns = self.stage.sums();
        for (index, row) in rows.chunks_mut(width).enumerate() {
            row[columns.clone()].copy_from_slice(&sums[index * columns.len()..][..columns.len()]);
        }
    }

    /// Collective: gives the stage's sums.
    fn run_on_a_line(&mut self, drifts: &[Drift]) -> Vec<f64> {
        let grid = &mut self.grid;
        let is_in_place = !drifts.is_empty();
        if is_in_place {
            let drift = |plane| {
                // SAFETY: each patch touches only its own sites.
                let [phi, psi] = [&grid.phi, &grid.psi].map(|array| unsafe { array.output(plane) });
                DriftAll { drifts, phi, psi }
            };
            grid.pass(drift, drop);
        }
        grid.fill_state_halos();
        let kick = |plane, patch: &Patch| {
            let phi = &grid.stack(&grid.phi, plane, 0);
            let [new_phi, new_psi] = match is_in_place {
                true => [&grid.phi, &grid.psi],
                false => grid.spare.each_ref(),
            };
            let kick = Kick {
                update: &self.updates[0],
                earlier_phi: phi,
                phi,
                psi: grid.psi.plane(plane),
                // SAFETY: each patch writes its own sites of an array that none reads.
                new_phi: (!is_in_place).then(|| unsafe { new_phi.output(plane) }),
                // SAFETY: each patch touches only its own sites of ψ.
                new_psi: unsafe { new_psi.output(plane) },
                streamed: None,
                upcoming: [phi.centre; 2],
            };
            kick.run(&grid.kernels, patch, self.summing)
        };
        let count = self.stage.sums().len();
        let mut in_order = Vec::new();
        let mut orderless = vec![OrderlessSum::default(); count];
        grid.each_patch(kick, |found| {
            in_order.extend(found.in_order);
            (orderless.iter_mut().zip(found.orderless)).for_each(|(sum, more)| sum.merge(more));
        });
        if !is_in_place {
            grid.swap_in_spares();
        }
        if self.summing == Summing::No {
            return Vec::new();
        }
        let mut sums = Combine::totals(&vec![Combine::Sum; count], in_order);
        grid.comm.sum(&mut sums);
        if self.summing == Summing::Orderless {
            let all = grid.comm.all_gather(&orderless);
            for (index, sum) in sums.iter_mut().enumerate() {
                *sum +=
                    OrderlessSum::total(all[index..].iter().step_by(count).copied()).unwrap_or(0.0);
            }
        }
        sums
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
        self.grid.read(component, first_site, values);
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
        self.grid.phi.fill_ghosts(&self.grid.layout);
        // Ranks differ in their threads and slabs, but must exchange the same halos.
        if let Some(tiling) = &mut self.tiling {
            let all = self.grid.comm.all_gather(&[tiling.stages]);
            tiling.stages = all.into_iter().fold(usize::MAX, usize::min);
        }
        self.grid.fill_state_halos();
        Ok(())
    }

    fn measure_the_plain_energy(&mut self, t: f64, scale_factor: f64) -> Option<Measurement> {
        self.grid.set_time(t);
        Some(self.grid.measure(scale_factor).0)
    }

    fn batch_stages(&self) -> usize {
        SITE_KICKS_A_BATCH / self.grid.problem.lattice.site_count() / self.grid.layout.stored_fields
    }

    fn run(&mut self, table: &mut [f64]) -> Result<Option<usize>> {
        let width = self.stage.width();
        let count = table.len() / width;
        if let Some(flow) = self.stage.flow.clone() {
            for index in 0..count - 1 {
                let (row, next) = table[index * width..].split_at_mut(width);
                // The first row only carries the universe.
                if index > 0 {
                    self.cross(row);
                }
                next[self.stage.weights()].copy_from_slice(&flow.evaluate(row));
            }
        } else {
            let crossings = count.div_ceil(self.tiling.map_or(1, |tiling| tiling.stages));
            for index in 0..crossings {
                let rows = share(count, index, crossings);
                self.cross(&mut table[rows.start * width..rows.end * width]);
            }
        }
        self.grid.fill_state_halos();
        Ok(None)
    }
}
