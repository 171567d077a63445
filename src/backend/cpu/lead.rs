//! A drift in place, ahead of a stage's kicks.

use pulp::Simd;

use super::band::WHOLE;
use super::kernel::{Kernel, Task, Uses};
use super::lanes::Lanes;
use super::plane::Output;
use super::scheme::Scheme;
use crate::model::explicit::Lead;
use crate::model::stencil::MAX_RADIUS;

/// That of one pair.
#[derive(Debug, Clone, Copy)]
pub enum Drift {
    /// φ += ψ times each in turn.
    Shears([f64; 2]),
    Matrix([f64; 4]),
}

impl Drift {
    pub fn new(lead: Lead, row: &[f64]) -> Self {
        match lead {
            Lead::Shear(column) => Self::Shears([row[column], 0.0]),
            Lead::Matrix(first) => Self::Matrix(std::array::from_fn(|entry| row[first + entry])),
        }
    }
}

pub struct DriftAll<'a> {
    pub drifts: &'a [Drift],
    pub phi: Output<'a>,
    pub psi: Output<'a>,
}

impl Kernel for DriftAll<'_> {
    const USES: Uses = Uses::Nothing;
    type Output = ();

    #[inline(always)]
    fn run<M: Scheme, S: Simd>(&self, simd: S, task: Task) {
        let zero = Lanes::splat(simd, 0.0);
        let has_ghosts = task.patch.layout.dimensions > 1;
        let is_wide = task.stencil.halo() > 2;
        for (pair, &drift) in self.drifts.iter().enumerate() {
            task.patch.each_band(
                WHOLE,
                #[inline(always)]
                |band| {
                    let phi = band.output(self.phi, pair);
                    let psi = band.output(self.psi, pair);
                    for row in band.rows() {
                        match drift {
                            Drift::Shears([first, second]) => row.each_vector(
                                simd,
                                #[inline(always)]
                                |at| {
                                    let momentum = psi.lines.load(at);
                                    let moved =
                                        zero.constant(first).mul_add(momentum, phi.lines.load(at));
                                    phi.store(
                                        at,
                                        at.live
                                            .keep(zero.constant(second).mul_add(momentum, moved)),
                                    );
                                },
                            ),
                            Drift::Matrix([a, b, c, d]) => row.each_vector(
                                simd,
                                #[inline(always)]
                                |at| {
                                    let old_phi = phi.lines.load(at);
                                    let old_psi = psi.lines.load(at);
                                    let new_phi = zero
                                        .constant(b)
                                        .mul_add(old_psi, zero.constant(a) * old_phi);
                                    let new_psi = zero
                                        .constant(d)
                                        .mul_add(old_psi, zero.constant(c) * old_phi);
                                    phi.store(at, at.live.keep(new_phi));
                                    psi.store(at, at.live.keep(new_psi));
                                },
                            ),
                        }
                        // A constant count unrolls the copy.
                        match (has_ghosts, is_wide) {
                            (true, true) => phi.fill_ghosts(row, MAX_RADIUS),
                            (true, false) => phi.fill_ghosts(row, 2),
                            _ => {}
                        }
                    }
                },
            );
        }
    }
}
