//! A solve that crosses memory once: every sweep follows the one before it through the planes,
//! a stencil's radius behind, while the planes between them are still in cache.
//!
//! The sweeps must be known beforehand, so they are forecast from the last step. The rule of
//! [`Solve`] is then replayed on the residuals, and the result is kept only if the rule would have
//! made those very sweeps. The fields are therefore the same bits as those of `passes`.

use std::sync::Mutex;

use super::array::Array;
use super::grid::{Grid, Solved};
use super::layout::{Layout, MAX_DEPTH, signed};
use super::maxima;
use super::plane::Shape;
use super::tile::{Direction, Findings, Tile};
use crate::Result;
use crate::model::Substep;
use crate::model::lattice::share;
use crate::model::solve::{Solve, Verdict};

/// The course that a mild solve is expected to take.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Forecast {
    sweeps: u32,
    weighted_from: Option<u32>,
}

impl Forecast {
    pub fn repeat(solve: &Solve) -> Self {
        Self {
            sweeps: solve.sweeps(),
            weighted_from: solve.weighted_from(),
        }
    }
}

/// Each thread's planes of iterates.
pub struct Wavefront {
    scratch: Mutex<Vec<Array>>,
    /// The farthest that the sweeps may reach with this scratch and these halos.
    max_depth: usize,
}

impl Wavefront {
    /// The rows of a scratch plane. Blocks overlap, except one that wraps round by itself.
    fn scratch_rows(layout: &Layout) -> usize {
        if layout.blocks == 1 {
            layout.rows
        } else {
            layout.block(0).0.len() + 2 * MAX_DEPTH
        }
    }

    /// The memory that the deepest wavefront would touch.
    pub fn scratch_bytes(layout: &Layout, threads: usize) -> f64 {
        8.0 * (threads * layout.fields * (2 * MAX_DEPTH + 1)) as f64
            * Self::scratch_rows(layout) as f64
            * layout.row_stride as f64
    }

    pub fn new(grid: &Grid) -> Result<Self> {
        let (layout, rows) = (&grid.layout, Self::scratch_rows(&grid.layout));
        let scratch = (0..grid.workers.threads())
            .map(|_| Array::new(Shape::new(layout, rows), 2 * MAX_DEPTH + 1, 0, 4));
        Ok(Self {
            scratch: Mutex::new(scratch.collect::<Result<_>>()?),
            max_depth: if grid.team.is_alone() {
                MAX_DEPTH
            } else {
                layout.halo_planes
            },
        })
    }

    /// Collective. `None` leaves the state and `solve` as they were.
    pub fn solve(
        &self,
        grid: &mut Grid,
        substep: &Substep,
        solve: &mut Solve,
        mut forecast: Forecast,
    ) -> Option<Solved> {
        const ATTEMPTS: usize = 3;
        let stencil = grid.problem.stencil();
        for _ in 0..ATTEMPTS {
            let depth = (forecast.sweeps as usize * stencil.radius()).max(stencil.halo());
            if depth > self.max_depth || !solve.is_mild() {
                break;
            }
            grid.phi.fill_halos(&grid.layout, &grid.team, depth);
            grid.psi.fill_halos(&grid.layout, &grid.team, depth);
            let gains: Vec<f64> = (0..forecast.sweeps - 1)
                .map(|index| solve.mild_gain(index, forecast.weighted_from))
                .collect();
            let mut found = self.run(grid, substep, &gains);
            grid.team.max(&mut found.residuals);
            match replay(*solve, &gains, &found.residuals) {
                Replay::Confirmed(done) => {
                    *solve = done;
                    return Some(adopt(grid, substep, found));
                }
                Replay::Revised(better) => forecast = better,
                Replay::Failed => break,
            }
        }
        None
    }

    /// Writes the next state to the spare arrays.
    fn run(&self, grid: &Grid, substep: &Substep, gains: &[f64]) -> Findings {
        let Layout { blocks, planes, .. } = grid.layout;
        // Each cut across the planes repeats the work of starting a wavefront, so there are only
        // enough to give every thread an end of a tile.
        let cuts = grid.workers.threads().div_ceil(2 * blocks).min(planes);
        let tile = |index: usize| {
            let (rows, planes) = (
                grid.layout.block(index / cuts).0,
                share(planes, index % cuts, cuts),
            );
            Tile::new(grid, substep, gains, signed(rows), signed(planes))
        };
        let tiles: Vec<Tile> = (0..blocks * cuts).map(tile).collect();

        // A thread that finds no tile left to start helps one to finish, from its far end.
        let march = |index: usize| {
            let direction = if index < tiles.len() {
                Direction::Up
            } else {
                Direction::Down
            };
            let mut scratch = self
                .scratch
                .lock()
                .unwrap()
                .pop()
                .expect("there is scratch for every thread");
            let found = tiles[index % tiles.len()].march(direction, &mut scratch);
            self.scratch.lock().unwrap().push(scratch);
            found
        };
        let mut marches = Vec::new();
        grid.workers
            .run(2 * tiles.len(), march, |found| marches.push(found));

        let (upward, downward) = marches.split_at(tiles.len());
        let mut all = Findings::new(gains, grid.layout.fields);
        upward
            .iter()
            .zip(downward)
            .flat_map(<[_; 2]>::from)
            .for_each(|found| all.merge(found));
        all
    }
}

#[expect(clippy::large_enum_variant, reason = "only one exists, on the stack")]
enum Replay {
    Confirmed(Solve),
    Revised(Forecast),
    Failed,
}

fn replay(mut solve: Solve, gains: &[f64], residuals: &[f64]) -> Replay {
    let forecast_sweeps = gains.len() as u32 + 1;
    for (index, residuals) in residuals
        .chunks(residuals.len() / (gains.len() + 1))
        .enumerate()
    {
        let gain = solve.relaxation().gain;
        match solve.judge(residuals) {
            Verdict::Converged if solve.sweeps() == forecast_sweeps => {
                return Replay::Confirmed(solve);
            }
            Verdict::Converged => return Replay::Revised(Forecast::repeat(&solve)),
            Verdict::Restart | Verdict::Failed => return Replay::Failed,
            Verdict::Continue if gains.get(index).is_some_and(|&used| used != gain) => {
                return Replay::Revised(Forecast {
                    sweeps: forecast_sweeps,
                    ..Forecast::repeat(&solve)
                });
            }
            Verdict::Continue => {}
        }
    }
    Replay::Revised(Forecast {
        sweeps: forecast_sweeps + 1,
        ..Forecast::repeat(&solve)
    })
}

/// Collective: makes the spare arrays the state.
fn adopt(grid: &mut Grid, substep: &Substep, mut found: Findings) -> Solved {
    let [new_phi, new_psi] = &mut grid.spare;
    std::mem::swap(&mut grid.phi, new_phi);
    std::mem::swap(&mut grid.psi, new_psi);
    let scale_factor = substep.passage.scale_factor;
    let energies = (grid.sums_while_solving()).then(|| {
        grid.add_up(&found.sums, scale_factor)
            .energies(&grid.problem, scale_factor)
    });
    maxima::share(&grid.team, &mut found.extents);
    Solved {
        extents: found.extents,
        energies,
    }
}
