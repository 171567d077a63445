//! A solve that crosses memory once: every sweep follows the one before it through the planes,
//! a stencil's radius behind, while the planes between them are still in cache.
//!
//! The sweeps must be known beforehand, so they are forecast from the last step. The rule of
//! [`Solve`] is then replayed on the residuals, and the result is kept only if the rule would have
//! made those very sweeps. The fields are therefore the same bits as those of `passes`.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Mutex;

use super::array::Array;
use super::grid::{Grid, Solved, union};
use super::lanes::larger;
use super::layout::{Layout, MAX_DEPTH, RowOffsets, signed};
use super::patch::{Patch, Plane, Stack};
use super::step::{Finish, Guess, Sweep};
use super::sums::{EnergySums, EnergyTotals, SumEnergies};
use crate::Result;
use crate::model::Substep;
use crate::model::lattice::share;
use crate::model::solve::{Extent, Relaxation, Solve, Verdict};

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
    scratch_rows: RowOffsets,
    /// The farthest that the sweeps may reach with this scratch and these halos.
    max_depth: usize,
}

/// What a wavefront found out.
struct Findings {
    residuals: Vec<f64>,
    extent: Extent,
    sums: Vec<EnergySums>,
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
        8.0 * (threads * (2 * MAX_DEPTH + 1)) as f64
            * Self::scratch_rows(layout) as f64
            * layout.row_stride as f64
    }

    pub fn new(grid: &Grid) -> Result<Self> {
        let (layout, rows) = (&grid.layout, Self::scratch_rows(&grid.layout));
        let scratch = (0..grid.workers.threads())
            .map(|_| Array::new(2 * MAX_DEPTH + 1, 0, layout.plane_stride(rows), 4));
        Ok(Self {
            scratch: Mutex::new(scratch.collect::<Result<_>>()?),
            scratch_rows: RowOffsets::new(rows, layout.row_stride),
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
        let (threads, depth) = (
            grid.workers.threads(),
            (gains.len() + 1) * grid.problem.stencil().radius(),
        );
        // Each cut across the planes repeats the work of starting the wavefront.
        let duration =
            |&cuts: &usize| (blocks * cuts).div_ceil(threads) * (planes.div_ceil(cuts) + depth);
        let cuts = (1..=threads.min(planes)).min_by_key(duration).unwrap_or(1);

        let run_tile = |index: usize| {
            let scratch = self
                .scratch
                .lock()
                .unwrap()
                .pop()
                .expect("there is scratch for every thread");
            let tile = Tile {
                grid,
                substep,
                gains,
                scratch_rows: &self.scratch_rows,
                rows: signed(grid.layout.block(index / cuts).0),
                planes: signed(share(planes, index % cuts, cuts)),
            };
            let found = tile.run(&scratch);
            self.scratch.lock().unwrap().push(scratch);
            found
        };
        let mut all = Findings::new(gains);
        grid.workers
            .run(blocks * cuts, run_tile, |found| all.merge(found));
        all
    }
}

impl Findings {
    fn new(gains: &[f64]) -> Self {
        Self {
            residuals: vec![0.0; gains.len() + 1],
            extent: Extent::default(),
            sums: Vec::new(),
        }
    }

    fn note_residual(&mut self, sweep: usize, residual: f64) {
        self.residuals[sweep] = larger(self.residuals[sweep], residual);
    }

    fn merge(&mut self, other: Self) {
        other
            .residuals
            .into_iter()
            .enumerate()
            .for_each(|(sweep, residual)| self.note_residual(sweep, residual));
        self.extent = union(self.extent, other.extent);
        self.sums.extend(other.sums);
    }
}

enum Replay {
    Confirmed(Solve),
    Revised(Forecast),
    Failed,
}

fn replay(mut solve: Solve, gains: &[f64], residuals: &[f64]) -> Replay {
    let forecast_sweeps = residuals.len() as u32;
    for (index, &residual) in residuals.iter().enumerate() {
        let gain = solve.relaxation().gain;
        match solve.judge(residual) {
            Verdict::Converged if solve.sweeps() == forecast_sweeps => {
                return Replay::Confirmed(solve);
            }
            Verdict::Converged => return Replay::Revised(Forecast::repeat(&solve)),
            Verdict::Failed => return Replay::Failed,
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
fn adopt(grid: &mut Grid, substep: &Substep, found: Findings) -> Solved {
    let [new_phi, new_psi] = &mut grid.spare;
    std::mem::swap(&mut grid.phi, new_phi);
    std::mem::swap(&mut grid.psi, new_psi);
    let energies = grid.problem.expands().then(|| {
        let mut totals = EnergyTotals::default();
        found.sums.into_iter().for_each(|sums| totals.add(sums));
        totals.weigh(&grid.problem, &grid.team, substep.expansion).0
    });
    Solved {
        extent: grid.whole_extent(found.extent),
        energies,
    }
}

/// The part of the next state that one thread makes. It recomputes the iterates around it rather
/// than wait for other threads.
struct Tile<'a> {
    grid: &'a Grid,
    substep: &'a Substep,
    gains: &'a [f64],
    scratch_rows: &'a RowOffsets,
    rows: Range<isize>,
    planes: Range<isize>,
}

impl Tile<'_> {
    /// The tile's rows in `plane`, with `margin` more on each side.
    fn patch(&self, plane: isize, margin: isize) -> Patch<'_> {
        let grid = self.grid;
        let (margin, first_row) = if grid.layout.blocks == 1 {
            (0, 0)
        } else {
            (margin, self.rows.start - MAX_DEPTH as isize)
        };
        let (start, end) = (self.rows.start - margin, self.rows.end + margin);
        Patch {
            phi: grid.phi.plane(plane),
            psi: grid.psi.plane(plane),
            state_rows: grid.rows.around(start..end),
            iterate_rows: self.scratch_rows.around(start - first_row..end - first_row),
            columns: 0..grid.layout.columns,
        }
    }

    fn run(&self, scratch: &Array) -> Findings {
        let (grid, substep) = (self.grid, self.substep);
        let stencil = grid.problem.stencil();
        let radius = stencil.radius() as isize;
        let depth = (self.gains.len() as isize + 1) * radius;
        let mut found = Findings::new(self.gains);
        // The latest planes of each iterate.
        let mut windows = vec![VecDeque::<Plane>::new(); self.gains.len() + 1];
        let mut free: Vec<Plane> = (0..=2 * depth).map(|index| scratch.plane(index)).collect();

        for front in self.planes.start - depth..self.planes.end + depth {
            let mut fresh = free
                .pop()
                .expect("the last sweep frees a plane for each that enters");
            // SAFETY: it reads the state, which nothing writes now, and writes this thread's scratch.
            unsafe {
                grid.kernels.run(
                    Guess {
                        substep,
                        output: fresh,
                    },
                    &self.patch(front, depth),
                )
            };

            for (sweep, window) in windows.iter_mut().enumerate() {
                window.push_back(fresh);
                if window.len() <= 2 * stencil.radius() {
                    break;
                }
                let lag = (sweep as isize + 1) * radius;
                let (plane, patch) = (front - lag, self.patch(front - lag, depth - lag));
                let iterate = Stack::new(window[stencil.radius()], stencil.radius(), |distance| {
                    window[(radius + distance) as usize]
                });
                // The oldest plane is read for the last time, so the output takes its place in cache.
                fresh = window.pop_front().expect("the window is full");
                let residual = if let Some(&gain) = self.gains.get(sweep) {
                    let relaxation = Relaxation {
                        gain,
                        momentum: 0.0,
                    };
                    // SAFETY: as for the guess.
                    unsafe {
                        grid.kernels.run(
                            Sweep {
                                substep,
                                relaxation,
                                iterate,
                                output: fresh,
                            },
                            &patch,
                        )
                    }
                } else {
                    free.push(fresh);
                    self.finish(plane, iterate, &patch, &mut found)
                };
                found.note_residual(sweep, residual);
            }
        }
        found
    }

    /// Returns the residual.
    fn finish(&self, plane: isize, iterate: Stack, patch: &Patch, found: &mut Findings) -> f64 {
        let (grid, substep) = (self.grid, self.substep);
        if grid.problem.expands() {
            let phi = grid.stack(&grid.phi, plane, grid.problem.stencil().halo());
            // SAFETY: it reads the state, which nothing writes now.
            found.sums.push(unsafe {
                grid.kernels.run(
                    SumEnergies {
                        phi,
                        expansion: substep.expansion,
                    },
                    patch,
                )
            });
        }
        let (new_phi, new_psi) = (grid.spare[0].plane(plane), grid.spare[1].plane(plane));
        // SAFETY: this patch has no margin, so no other tile writes these rows of the spare arrays.
        let (residual, extent) = unsafe {
            grid.kernels.run(
                Finish {
                    substep,
                    iterate,
                    new_phi,
                    new_psi,
                },
                patch,
            )
        };
        found.extent = union(found.extent, extent);
        residual
    }
}
