//! Temporal blocking of explicit stages: several cross memory together, each a stencil's radius behind
//! the last, while the planes between them are in cache. Tiles overlap, so threads never wait.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Mutex;

use super::array::Array;
use super::band::Patch;
use super::coupling::{Lead, Matrices, SumMoments};
use super::grid::Grid;
use super::kick::{Forces, Kick};
use super::layout::{Layout, MAX_DEPTH, signed};
use super::plane::{Output, Shape, Stack};
use super::step::State;
use crate::Result;
use crate::model::explicit::{SUMS, Stage};
use crate::model::lattice::share;
use crate::model::{Problem, Sum, Variable};

/// The values of one plane that a tile aims for, and its fewest rows.
const TILE_VALUES: usize = 20_480;
const FEWEST_ROWS: usize = 40;

/// More would repeat too much of the neighbouring tiles' work, or overflow a thread's share of the last cache.
const MOST_STAGES: usize = 6;
const CACHE_BYTES: f64 = 7.5e6;

/// A smaller state stays in cache as it is.
const CACHED_VALUES: usize = 1 << 17;

/// How a slab of two or three dimensions is crossed.
#[derive(Clone, Copy)]
pub struct Tiling {
    /// The parts of a plane. They set the order of the sums, so they depend on the lattice alone.
    tiles: usize,
    /// The most stages of one crossing.
    pub stages: usize,
    radius: usize,
    threads: usize,
}

impl Tiling {
    pub fn new(problem: &Problem, layout: &Layout, threads: usize) -> Self {
        let rows = (TILE_VALUES / layout.columns / layout.stored_fields).max(FEWEST_ROWS);
        let radius = problem.stencil().radius();
        let mut tiling = Self {
            tiles: (layout.rows / rows).max(1),
            stages: 1,
            radius,
            threads,
        };
        // A sum over the whole lattice lies between the stages of a driven expansion.
        let sites = problem.lattice.site_count() as f64;
        if problem.background.friedmann().is_none()
            && sites * layout.stored_fields as f64 > CACHED_VALUES as f64
        {
            let halo = if layout.halo_planes > 0 {
                layout.halo_planes
            } else {
                MAX_DEPTH
            };
            tiling.stages = (MOST_STAGES.min(2 * MOST_STAGES / radius).min(halo / radius)).max(1);
        }
        let allowed =
            (layout.array_bytes() / 2.0 + f64::from(16 << 20)).min(threads as f64 * CACHE_BYTES);
        while tiling.stages > 1 && tiling.scratch_bytes(layout) > allowed {
            tiling.stages -= 1;
        }
        tiling
    }

    fn reach(&self) -> usize {
        self.stages * self.radius
    }

    /// The rows that a tile repeats on each side. A lone one wraps round by itself.
    fn overlap(&self, rows: usize) -> usize {
        if self.tiles == 1 { 0 } else { rows }
    }

    fn scratch_shape(&self, layout: &Layout) -> (usize, usize) {
        let rows = layout.rows.div_ceil(self.tiles) + 2 * self.overlap(self.reach());
        (rows, 3 * self.reach() + self.stages + 1)
    }

    pub fn scratch_bytes(&self, layout: &Layout) -> f64 {
        let (rows, planes) = self.scratch_shape(layout);
        8.0 * (self.threads * layout.stored_fields * planes) as f64
            * rows as f64
            * layout.row_stride as f64
    }
}

pub struct Crossing {
    pub tiling: Tiling,
    /// Each thread's planes between the stages.
    scratch: Mutex<Vec<Array>>,
}

impl Crossing {
    pub fn new(grid: &Grid) -> Result<Self> {
        let tiling = Tiling::new(&grid.problem, &grid.layout, grid.workers.threads());
        let (rows, planes) = tiling.scratch_shape(&grid.layout);
        let scratch =
            (0..tiling.threads).map(|_| Array::new(Shape::new(&grid.layout, rows), planes, 0, 4));
        let scratch = Mutex::new(scratch.collect::<Result<_>>()?);
        Ok(Self { tiling, scratch })
    }

    /// Collective: writes the state after `stages`, each with its `forces`, to the spare arrays. If work is
    /// done, it gives each one's sums, and then those of any coupled fields.
    pub fn run(
        &self,
        grid: &mut Grid,
        forces: &[Forces],
        stages: &[Stage],
        lead: &Matrices,
    ) -> Vec<[f64; SUMS]> {
        let Tiling {
            tiles,
            threads,
            radius,
            ..
        } = self.tiling;
        grid.phi
            .fill_halos(&grid.layout, &grid.comm, stages.len() * radius);
        grid.psi
            .fill_halos(&grid.layout, &grid.comm, stages.len() * radius);
        let (grid, layout) = (&*grid, &grid.layout);
        // Each cut across the planes repeats some work, so there are only enough to share it evenly.
        let is_even =
            |cuts: &usize| (tiles * cuts).is_multiple_of(threads) || tiles * cuts >= 4 * threads;
        let cuts = (1..layout.planes).find(is_even).unwrap_or(layout.planes);
        let coupled = grid.problem.coupled_fields();
        let march = |index: usize| {
            let tile = Tile {
                grid,
                forces,
                stages,
                lead,
                coupled: &coupled,
                tiling: self.tiling,
                rows: signed(share(layout.rows, index / cuts, tiles)),
                planes: signed(share(layout.planes, index % cuts, cuts)),
            };
            let mut scratch =
                (self.scratch.lock().unwrap().pop()).expect("there is scratch for every thread");
            let sums = tile.march(&mut scratch);
            self.scratch.lock().unwrap().push(scratch);
            (tile.planes.start as usize, sums)
        };
        // Planes are added in order through the whole lattice, so the ranks change no bit.
        let most_planes = grid.problem.lattice.layers().div_ceil(grid.comm.size());
        let count = usize::from(grid.problem.does_work()) * (stages.len() + coupled.len());
        let mut table = vec![[0.0; SUMS]; most_planes * count];
        grid.workers.run(tiles * cuts, march, |(first, sums)| {
            let totals = table.iter_mut().skip(first * count).flatten();
            totals
                .zip(sums.as_flattened())
                .for_each(|(total, sum)| *total += sum);
        });
        if count > 0 {
            table = grid.comm.all_gather(&table);
        }
        let total = |index: usize, sum: usize| {
            Sum::of(table[index..].iter().step_by(count).map(|sums| sums[sum]))
        };
        (0..count)
            .map(|index| std::array::from_fn(|sum| total(index, sum)))
            .collect()
    }
}

/// Some rows of some planes of the next state.
struct Tile<'a> {
    grid: &'a Grid,
    forces: &'a [Forces],
    stages: &'a [Stage],
    /// Empty unless the fields drive the expansion.
    lead: &'a Matrices,
    coupled: &'a [(usize, f64)],
    tiling: Tiling,
    rows: Range<isize>,
    planes: Range<isize>,
}

impl Tile<'_> {
    fn patch(&self, rows: Range<isize>) -> Patch<'_> {
        let layout = &self.grid.layout;
        let columns = 0..layout.columns;
        Patch {
            layout,
            rows,
            columns,
        }
    }

    fn rows_with(&self, margin: isize) -> Range<isize> {
        let overlap = self.tiling.overlap(margin as usize) as isize;
        self.rows.start - overlap..self.rows.end + overlap
    }

    /// Gives the sums, plane after plane.
    fn march(&self, scratch: &mut Array) -> Vec<[f64; SUMS]> {
        let (grid, count, radius) = (self.grid, self.stages.len(), self.tiling.radius as isize);
        let reach = count as isize * radius;
        let mut free: Vec<Output> = scratch.outputs(self.rows_with(reach).start).collect();
        // ψ is kicked in place, so all stages share one ring of its planes.
        let momenta = free.split_off(free.len() - (reach - radius + 1) as usize);
        // The latest planes of each stage's φ. The first stage reads the state, unless a drift leads.
        let mut windows = vec![VecDeque::<Output>::new(); count + 1];
        let streams = grid.is_uncached() && self.forces[0].can_stream(grid.layout.columns);
        let leads = !self.lead.is_empty();
        let lead = |variable, plane, output, rows| {
            let (matrices, state) = (self.lead, grid.state(plane));
            (grid.kernels).run(
                &Lead {
                    matrices,
                    variable,
                    state,
                    output,
                },
                &self.patch(rows),
            );
        };
        let width = usize::from(grid.problem.does_work()) * (count + self.coupled.len());
        let mut sums = vec![[0.0; SUMS]; self.planes.len() * width];
        let fresh =
            |free: &mut Vec<_>| free.pop().expect("the scratch has a plane for each in use");

        for front in self.planes.start - reach..self.planes.end + reach {
            if leads {
                let output = fresh(&mut free);
                lead(Variable::Phi, front, output, self.rows_with(reach));
                windows[0].push_back(output);
            }
            for (index, stage) in self.stages.iter().enumerate() {
                let lag = (index as isize + 1) * radius;
                let (plane, margin) = (front - lag, reach - lag);
                if plane < self.planes.start - margin {
                    break;
                }
                let window = &mut windows[index];
                let phi = match window.is_empty() {
                    true => grid.phi.stack(plane, radius as usize),
                    false => Stack::new(radius as usize, |distance| {
                        window[(radius + distance) as usize].plane()
                    }),
                };
                let ring = momenta[plane.rem_euclid(momenta.len() as isize) as usize];
                // The oldest plane is read for the last time, so the output takes its place in cache.
                let oldest = window.pop_front();
                let near = [oldest.unwrap_or_else(|| fresh(&mut free)), ring];
                // SAFETY: with no margin these sites are this tile's own, in arrays that none reads.
                let far = (margin == 0)
                    .then(|| [0, 1].map(|array| unsafe { grid.spare[array].output(plane) }));
                let outputs = far.filter(|_| !streams).unwrap_or(near);
                free.extend(far.map(|_| near[0]));
                windows[index + 1].extend((margin > 0).then_some(outputs[0]));
                if !self.coupled.is_empty() {
                    lead(Variable::Psi, plane, ring, self.rows.clone());
                }
                let psi = if index == 0 && self.coupled.is_empty() {
                    grid.psi.plane(plane)
                } else {
                    ring.plane()
                };
                // The later stages leave memory idle, so they fetch what the first will soon want.
                let next = [
                    grid.phi.plane(front + 1),
                    grid.psi.plane(front + 1 - if leads { 0 } else { radius }),
                ];
                let upcoming = match count - index {
                    1 if count == 1 => next,
                    left @ (1 | 2) => [next[left - 1]; 2],
                    _ => [psi; 2],
                };
                let kick = Kick {
                    streamed: far.filter(|_| streams),
                    upcoming,
                    stage,
                    plane,
                    forces: &self.forces[index],
                    loaded: &phi,
                    phi: &phi,
                    psi,
                    new_phi: Some(outputs[0]),
                    new_psi: outputs[1],
                };
                let all = self.rows_with(margin);
                let run = |rows, sums| kick.run(&grid.kernels, &self.patch(rows), sums);
                if sums.is_empty() || !self.planes.contains(&plane) {
                    run(all, false);
                    continue;
                }
                run(all.start..self.rows.start, false);
                let sums = &mut sums[(plane - self.planes.start) as usize * width..];
                sums[index] = run(self.rows.clone(), true);
                run(self.rows.end..all.end, false);
                for (sums, &(field, _)) in sums[count..].iter_mut().zip(self.coupled) {
                    let state = State {
                        phi: outputs[0].plane(),
                        psi: outputs[1].plane(),
                    };
                    let moments = SumMoments {
                        field,
                        dilution: stage.weights.dilution,
                        state,
                    };
                    let found = grid.kernels.run(&moments, &self.patch(self.rows.clone()));
                    sums[..found.len()].copy_from_slice(&found);
                }
            }
        }
        sums
    }
}
