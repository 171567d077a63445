//! A field of a fine lattice, on the sites of a coarser one of the same box.
//!
//! In a periodic box those are sites of both. Between walls they lie halfway between two fine ones, and are
//! interpolated at sixth order, through the mirror where that is near.

use crate::Result;
use crate::backend::Backend;
use crate::model::boundary::Axis;
use crate::model::lattice::{TRANSFER_SITES, pieces};
use crate::model::{Lattice, Variable};

/// Lagrange's, for the three sites on each side of a midpoint.
const WEIGHTS: [f64; 3] = [150.0 / 256.0, -25.0 / 256.0, 3.0 / 256.0];

/// For each site of a `fine` axis, the sites of one with `count` that it has a share in, and those shares.
fn shares(fine: Axis, count: usize) -> Vec<Vec<(usize, f64)>> {
    let (factor, mut shares) = (fine.count / count, vec![Vec::new(); fine.count]);
    for coarse in 0..count {
        if factor == 1 || !fine.has_walls() {
            shares[coarse * factor].push((coarse, 1.0));
            continue;
        }
        let above = (coarse * factor + factor / 2) as isize;
        for (distance, weight) in (0..).zip(WEIGHTS) {
            for index in [above + distance, above - 1 - distance] {
                shares[fine.image(index)].push((coarse, weight * fine.sign(index)));
            }
        }
    }
    shares
}

/// The `fine` lattice has a power of two times the sites along each axis.
pub fn restricted(
    backend: &mut dyn Backend,
    field: usize,
    fine: &Lattice,
    coarse: &Lattice,
) -> Result<Vec<f64>> {
    let shares = [0, 1, 2].map(|axis| shares(fine.axis(axis), coarse.sites[axis]));
    let (mut kept, mut values) = (vec![0.0; coarse.site_count()], Vec::new());
    for piece in pieces(0..fine.site_count(), TRANSFER_SITES) {
        values.resize(piece.len(), 0.0);
        backend.read(Variable::Phi.of(field), piece.start, &mut values)?;
        for (site, value) in piece.zip(&values) {
            let [x, y, z] = fine.indices(site);
            for (plane, of_z) in &shares[2][z] {
                for (row, of_y) in &shares[1][y] {
                    for (column, of_x) in &shares[0][x] {
                        kept[column + coarse.sites[0] * (row + coarse.sites[1] * plane)] +=
                            of_x * of_y * of_z * value;
                    }
                }
            }
        }
    }
    Ok(kept)
}
