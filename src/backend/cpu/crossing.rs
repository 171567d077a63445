//! Temporal blocking of explicit stages: several cross memory together, each a stencil's radius behind
//! the last, while the planes between them are in cache. Tiles overlap, so threads never wait.

use std::ops::Range;
use std::sync::Mutex;

use super::array::Array;
use super::grid::Grid;
use super::kick::{Kick, Prepared, Summing};
use super::plane::{Output, Shape, Stack};
use super::tiling::{Tile, Tiling};
use crate::Result;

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
    /// One for each stage.
    pub updates: &'a [Prepared],
}

impl Crossing<'_> {
    /// Collective: takes the stages. It gives each one's sums in turn.
    pub fn run(&self, grid: &mut Grid, Scratch(scratch): &Scratch) -> Vec<f64> {
        let reach = self.updates.len() * self.tiling.radius;
        grid.phi.fill_halos(&grid.layout, &grid.comm, reach);
        grid.psi.fill_halos(&grid.layout, &grid.comm, reach);
        let count = self.updates[0].sums() * self.updates.len();
        let sums = self.tiling.run(grid, count, |tile| {
            let mut own = (scratch.lock().unwrap().pop()).expect("every thread has scratch");
            let mut sums = vec![0.0; tile.planes.len() * count];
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
    fn march(&self, tile: &Tile, scratch: &mut Array, sums: &mut [f64]) {
        let radius = self.tiling.radius as isize;
        let reach = self.updates.len() as isize * radius;
        let planes: Vec<_> = scratch.outputs(self.rows(tile, reach).start).collect();
        let [of_phi, of_psi] = self.tiling.ring_planes(self.updates.len());
        let (phi, psi) = planes.split_at(of_phi);
        for front in tile.planes.start - reach + 2 * radius..tile.planes.end + reach {
            self.advance(tile, front, [phi, &psi[..of_psi]], sums);
        }
    }

    /// Moves on every stage that has its input once the state is read up to the plane `front`.
    fn advance(&self, tile: &Tile, front: isize, rings: [&[Output]; 2], sums: &mut [f64]) {
        let (grid, count, radius) = (tile.grid, self.updates.len(), self.tiling.radius as isize);
        let slot = |ring: usize, place: isize| {
            rings[ring][place.rem_euclid(rings[ring].len() as isize) as usize]
        };
        let streams = grid.is_uncached() && self.updates[0].can_stream(grid.layout.columns);
        let next = [
            grid.phi.plane(front + 1),
            grid.psi.plane(front + 1 - radius),
        ];
        let shift = self.tiling.shift as isize;
        for (index, update) in self.updates.iter().enumerate() {
            let lag = (index as isize + 1) * radius;
            let (plane, margin) = (front - lag, count as isize * radius - lag);
            if plane < tile.planes.start - margin {
                break;
            }
            // ψ is kicked in place.
            let shifted = plane - index as isize * shift;
            let near = [slot(0, shifted - shift), slot(1, plane)];
            let (phi, psi) = match index {
                0 => (
                    grid.phi.stack(plane, radius as usize),
                    grid.psi.plane(plane),
                ),
                _ => {
                    let at = |distance| slot(0, shifted + distance).plane();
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
                update,
                earlier_phi: &phi,
                phi: &phi,
                psi,
                new_phi: Some(new_phi),
                new_psi,
            };
            let all = self.rows(tile, margin);
            let run = |rows, summing| kick.run(&grid.kernels, &tile.patch(plane, rows), summing);
            if sums.is_empty() || !tile.planes.contains(&plane) {
                run(all, Summing::No);
                continue;
            }
            run(all.start..tile.rows.start, Summing::No);
            let found = run(tile.rows.clone(), Summing::InOrder).in_order;
            let place = (plane - tile.planes.start) as usize * count + index;
            sums[place * found.len()..][..found.len()].copy_from_slice(&found);
            run(tile.rows.end..all.end, Summing::No);
        }
    }
}
