//! One stage in place: the drift that leads it, and then its kicks.
//!
//! The edges of all tiles drift first. After that no tile changes a φ that another reads, so each can
//! drift the rest of a plane just before the kicks need it.

use std::ops::Range;

use super::grid::Grid;
use super::kick::{Kick, Prepared, Summing};
use super::lead::{Drift, DriftAll};
use super::tiling::{Tile, Tiling};

pub struct DrivenStage<'a> {
    pub tiling: Tiling,
    pub update: &'a Prepared,
    pub drifts: &'a [Drift],
}

impl DrivenStage<'_> {
    /// Collective: gives the stage's sums.
    pub fn run(&self, grid: &mut Grid) -> Vec<f64> {
        self.tiling.run(grid, 0, |tile| {
            let [rows, planes] = self.interior(tile);
            for plane in tile.planes.clone() {
                if planes.contains(&plane) {
                    self.drift(tile, plane, tile.rows.start..rows.start);
                    self.drift(tile, plane, rows.end..tile.rows.end);
                } else {
                    self.drift(tile, plane, tile.rows.clone());
                }
            }
            Vec::new()
        });
        (grid.phi).fill_halos(&grid.layout, &grid.comm, self.tiling.radius);
        (self.tiling).run(grid, self.update.sums(), |tile| self.march(tile))
    }

    /// The rows and planes that no other tile reads.
    fn interior(&self, tile: &Tile) -> [Range<isize>; 2] {
        let radius = self.tiling.radius as isize;
        [
            (&tile.rows, self.tiling.overlap(radius)),
            (&tile.planes, radius),
        ]
        .map(|(all, edge)| all.start + edge..all.end - edge)
    }

    fn drift(&self, tile: &Tile, plane: isize, rows: Range<isize>) {
        // SAFETY: these sites are the tile's own, and no other reads them meanwhile.
        let [phi, psi] =
            [&tile.grid.phi, &tile.grid.psi].map(|array| unsafe { array.output(plane) });
        let drifts = self.drifts;
        (tile.grid.kernels).run(&DriftAll { drifts, phi, psi }, &tile.patch(plane, rows));
    }

    fn march(&self, tile: &Tile) -> Vec<f64> {
        let (grid, radius) = (tile.grid, self.tiling.radius);
        let [rows, planes] = self.interior(tile);
        let mut sums = Vec::new();
        for plane in tile.planes.clone() {
            let front = plane + radius as isize;
            if planes.contains(&front) {
                self.drift(tile, front, rows.clone());
            }
            let phi = &grid.phi.stack(plane, radius);
            let kick = Kick {
                update: self.update,
                earlier_phi: phi,
                phi,
                psi: grid.psi.plane(plane),
                new_phi: None,
                // SAFETY: only this tile touches its own sites of ψ.
                new_psi: unsafe { grid.psi.output(plane) },
                streamed: None,
                upcoming: [&grid.phi, &grid.psi].map(|array| array.plane(front + 1)),
            };
            let patch = tile.patch(plane, tile.rows.clone());
            sums.extend(kick.run(&grid.kernels, &patch, Summing::InOrder).in_order);
        }
        sums
    }
}
