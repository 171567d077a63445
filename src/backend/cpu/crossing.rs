//! Temporal blocking of explicit stages: several cross memory together, each a stencil's radius behind
//! the last, while the planes between them are in cache. Tiles overlap, so threads never wait.

use std::ops::Range;
use std::sync::Mutex;

use super::array::Array;
use super::grid::Grid;
use super::kick::{Forces, Kick};
use super::plane::{Output, Shape, Stack};
use super::tiling::{Tile, Tiling};
use crate::Result;
use crate::model::explicit::{SUMS, Stage};

/// Each thread's planes between the stages.
#[derive(Default)]
pub struct Scratch(Mutex<Vec<Array>>);

impl Scratch {
    pub fn new(grid: &Grid, tiling: &Tiling) -> Result<Self> {
        let (rows, planes) = tiling.scratch_shape(&grid.layout);
        let array = |_| Array::new(Shape::new(&grid.layout, rows), planes, 0, 4);
        let arrays = (0..tiling.threads).map(|thread| Ok(array(thread)?.committed(&grid.workers)));
        let arrays = arrays.collect::<Result<_>>()?;
        Ok(Self(Mutex::new(arrays)))
    }
}

pub struct Crossing<'a> {
    pub tiling: Tiling,
    pub stages: &'a [Stage],
    /// Those of each stage.
    pub forces: &'a [Forces],
}

impl Crossing<'_> {
    /// Collective: takes the stages. If work is done, it gives each one's sums.
    pub fn run(&self, grid: &mut Grid, Scratch(scratch): &Scratch) -> Vec<[f64; SUMS]> {
        let reach = self.stages.len() * self.tiling.radius;
        grid.phi.fill_halos(&grid.layout, &grid.comm, reach);
        grid.psi.fill_halos(&grid.layout, &grid.comm, reach);
        let count = usize::from(grid.problem.does_work()) * self.stages.len();
        let sums = self.tiling.run(grid, count, |tile| {
            let mut own = (scratch.lock().unwrap().pop()).expect("every thread has scratch");
            let mut sums = vec![[0.0; SUMS]; tile.planes.len() * count];
            self.march(tile, &mut own, &mut sums);
            scratch.lock().unwrap().push(own);
            sums
        });
        grid.swap_in_spares();
        sums
    }

    fn rows(&self, tile: &Tile, margin: isize) -> Range<isize> {
        let overlap = self.tiling.overlap(margin);
        tile.rows.start - overlap..tile.rows.end + overlap
    }

    /// Writes the tile's next state to the spare arrays.
    fn march(&self, tile: &Tile, scratch: &mut Array, sums: &mut [[f64; SUMS]]) {
        let radius = self.tiling.radius as isize;
        let reach = self.stages.len() as isize * radius;
        let planes: Vec<_> = scratch.outputs(self.rows(tile, reach).start).collect();
        let [of_phi, of_psi] = self.tiling.ring_planes(self.stages.len());
        let (phi, psi) = planes.split_at(of_phi);
        for front in tile.planes.start - reach + 2 * radius..tile.planes.end + reach {
            self.advance(tile, front, [phi, &psi[..of_psi]], sums);
        }
    }

    /// Moves on every stage that has its input once the state is read up to the plane `front`.
    fn advance(&self, tile: &Tile, front: isize, rings: [&[Output]; 2], sums: &mut [[f64; SUMS]]) {
        let (grid, count, radius) = (tile.grid, self.stages.len(), self.tiling.radius as isize);
        let slot = |ring: usize, place: isize| {
            rings[ring][place.rem_euclid(rings[ring].len() as isize) as usize]
        };
        let streams = grid.is_uncached() && self.forces[0].can_stream(grid.layout.columns);
        let next = [
            grid.phi.plane(front + 1),
            grid.psi.plane(front + 1 - radius),
        ];
        for (index, (stage, forces)) in self.stages.iter().zip(self.forces).enumerate() {
            let lag = (index as isize + 1) * radius;
            let (plane, margin) = (front - lag, count as isize * radius - lag);
            if plane < tile.planes.start - margin {
                break;
            }
            // ψ is kicked in place. The new φ replaces the farthest plane behind, which is read for the last time.
            let near = [slot(0, plane - lag), slot(1, plane)];
            let (phi, psi) = match index {
                0 => (
                    grid.phi.stack(plane, radius as usize),
                    grid.psi.plane(plane),
                ),
                _ => {
                    let at = |distance| slot(0, plane + distance - lag + radius).plane();
                    (Stack::new(radius as usize, at), near[1].plane())
                }
            };
            // SAFETY: with no margin these sites are this tile's own, in arrays that none reads.
            let far = (margin == 0)
                .then(|| [0, 1].map(|array| unsafe { grid.spare[array].output(plane) }));
            let [new_phi, new_psi] = far.filter(|_| !streams).unwrap_or(near);
            let kick = Kick {
                streamed: far.filter(|_| streams),
                // The later stages leave memory idle, so they fetch what the first will soon want.
                upcoming: match count - index {
                    1 if count == 1 => next,
                    left @ (1 | 2) => [next[left - 1]; 2],
                    _ => [psi; 2],
                },
                stage,
                plane,
                forces,
                loaded: &phi,
                phi: &phi,
                psi,
                new_phi: Some(new_phi),
                new_psi,
            };
            let all = self.rows(tile, margin);
            let run = |rows, sums| kick.run(&grid.kernels, &tile.patch(rows), sums);
            if sums.is_empty() || !tile.planes.contains(&plane) {
                run(all, false);
                continue;
            }
            run(all.start..tile.rows.start, false);
            sums[(plane - tile.planes.start) as usize * count + index] =
                run(tile.rows.clone(), true);
            run(tile.rows.end..all.end, false);
        }
    }
}
