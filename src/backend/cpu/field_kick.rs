//! The loop of an explicit stage: the stencil, the kicks and the drift of one field in one band.

use std::marker::PhantomData;

use pulp::{Simd, WithSimd};

use super::band::{Band, TOGETHER};
use super::kick::{Kick, has_quartic_kernel};
use super::lanes::Lanes;
use super::machine::Outputs;
use super::scheme::Scheme;
use crate::model::explicit::SUMS;

/// The index of the stencil's first weight that is not 0.
pub const fn nearest<M: Scheme>() -> usize {
    (M::WEIGHTS[0] == 0.0) as usize
}

/// The stencil's weighted sum of the values `at` each distance along one axis, over its nearest weight.
#[inline(always)]
fn weighted_pairs<M: Scheme, S: Simd>(at: impl Fn(isize) -> Lanes<S>) -> Lanes<S> {
    let first = nearest::<M>();
    let mut sum = at(first as isize + 1) + at(-(first as isize) - 1);
    for index in first + 1..M::RADIUS {
        let pair = at(index as isize + 1) + at(-(index as isize) - 1);
        sum = pair.mul_add(pair.constant(M::WEIGHTS[index] / M::WEIGHTS[first]), sum);
    }
    sum
}

pub struct FieldKick<'a, 'b, S: Simd> {
    pub simd: S,
    pub kick: &'a Kick<'a>,
    pub band: &'a Band<'b>,
    pub field: usize,
    /// The weight of [`weighted_pairs`] along each axis.
    pub links: [f64; 3],
    /// The outputs of the forces' program, unless the potential is quartic.
    pub pulls: Option<Outputs<'a>>,
    pub totals: &'a mut [Lanes<S>; SUMS],
}

struct Compiled<'a, 'b, M, S: Simd, const SUMMING: bool, const QUARTIC: bool, const DAMPED: bool>(
    FieldKick<'a, 'b, S>,
    PhantomData<M>,
);

impl<M: Scheme, S: Simd, const SUMMING: bool, const QUARTIC: bool, const DAMPED: bool> WithSimd
    for Compiled<'_, '_, M, S, SUMMING, QUARTIC, DAMPED>
{
    type Output = ();

    #[inline(always)]
    fn with_simd<T: Simd>(self, _: T) {
        self.0.step::<M, SUMMING, QUARTIC, DAMPED>()
    }
}

impl<S: Simd> FieldKick<'_, '_, S> {
    /// Each variant is a function of its own, which leaves the processor's registers to its loop.
    #[inline(never)]
    pub fn run<M: Scheme, const SUMMING: bool, const QUARTIC: bool, const DAMPED: bool>(self) {
        let simd = self.simd;
        simd.vectorize(Compiled::<M, S, SUMMING, QUARTIC, DAMPED>(
            self,
            PhantomData,
        ))
    }

    #[inline(always)]
    fn step<M: Scheme, const SUMMING: bool, const QUARTIC: bool, const DAMPED: bool>(self) {
        if const { QUARTIC && !has_quartic_kernel(M::STENCIL, M::AXES.len()) } {
            unreachable!("such a problem takes the machine");
        }
        let Self {
            simd,
            kick,
            band,
            field,
            links,
            pulls,
            totals,
        } = self;
        let (stage, forces, zero) = (kick.stage, kick.forces, Lanes::splat(simd, 0.0));
        let (first_kick, second_kick) =
            (zero.constant(stage.kicks[0]), zero.constant(stage.kicks[1]));
        let (drift, dilution) = (
            zero.constant(stage.drift),
            zero.constant(stage.weights.dilution),
        );
        let weight = match field < forces.proper {
            true => -stage.weights.potential,
            false => stage.weights.gradient,
        };
        let [mass_squared, lambda] = forces.quartic.unwrap_or_default();
        let (linear, cubic) = (
            zero.constant(weight * mass_squared),
            zero.constant(weight * lambda),
        );
        let (square_energy, fourth_energy) = (
            zero.constant(mass_squared / 2.0),
            zero.constant(lambda / 4.0),
        );

        let (stencil, psi) = (band.stencil(kick.phi, field), band.lines(kick.psi, field));
        let output = |index| pulls.map_or(psi, |pulls| pulls.lines(band, index));
        let pull = output(field);
        let damping = [0, 3].map(|first| {
            [1, 2, 3].map(|index| match DAMPED {
                true => output(forces.pulled + first + index),
                false => psi,
            })
        });
        let new_psi = band.output(kick.new_psi, field);
        let new_phi = kick.new_phi.map(|plane| band.output(plane, field));
        let far = kick
            .streamed
            .map(|[phi, psi]| [band.output(phi, field), band.output(psi, field)]);
        let upcoming = [
            band.lines(kick.upcoming[0], field),
            band.lines(kick.upcoming[1], field),
        ];

        for row in band.rows() {
            let ([mut kinetic, mut virial, mut potential], mut lost) = ([zero; 3], [zero; 2]);
            let neighbours = stencil.around(row);
            row.each_few_vectors(
                simd,
                #[inline(always)]
                |vectors| {
                    let [mut phis, mut psis] = [[zero; TOGETHER]; 2];
                    for vector in 0..vectors.len() {
                        let (at, around) = (vectors[vector], neighbours.at(vectors[vector]));
                        let phi = at.live.keep(around.centre());
                        // A uniform field must feel exactly nothing.
                        let uniform = weighted_pairs::<M, S>(
                            #[inline(always)]
                            |_| phi,
                        );
                        let mut lattice = zero.constant(-0.0);
                        for &axis in M::AXES {
                            let pairs = weighted_pairs::<M, S>(
                                #[inline(always)]
                                |distance| around.along(axis, distance),
                            );
                            lattice =
                                (pairs - uniform).mul_add(zero.constant(links[axis]), lattice);
                        }
                        let square = phi * phi;
                        let force = match QUARTIC {
                            true => square.mul_add(cubic, linear).mul_add(phi, lattice),
                            false => pull.load(at).mul_add(zero.constant(weight), lattice),
                        };
                        let mut kicked = psi.load(at);
                        for (side, span) in [first_kick, second_kick].into_iter().enumerate() {
                            if !DAMPED {
                                kicked = span.mul_add(force, kicked);
                            } else if stage.kicks[side] != 0.0 {
                                let [z, first, second] = &damping[side];
                                let (push, first) = (span * force, first.load(at));
                                let drag = z.load(at) * kicked;
                                let change = first * (drag + push);
                                let half = second.load(at) * push * (push * dilution)
                                    - first * drag * (kicked * dilution);
                                let loss = half + half - change * dilution * change;
                                lost[side] = lost[side] + at.live.keep(loss);
                                kicked = kicked + change;
                            }
                        }
                        let kicked = at.live.keep(kicked);
                        (phis[vector], psis[vector]) = (phi, kicked);
                        if SUMMING {
                            kinetic = (kicked * dilution).mul_add(kicked, kinetic);
                            virial = at.live.keep(lattice).mul_add(phi, virial);
                        }
                        if SUMMING && QUARTIC {
                            potential = square
                                .mul_add(fourth_energy, square_energy)
                                .mul_add(square, potential);
                        }
                    }
                    upcoming[0].prefetch(vectors[0], 0);
                    if !QUARTIC {
                        upcoming[1].prefetch(vectors[0], 0);
                    }
                    for vector in 0..vectors.len() {
                        new_psi.store(vectors[vector], psis[vector]);
                    }
                    let Some(new_phi) = new_phi else { return };
                    for vector in 0..vectors.len() {
                        phis[vector] = vectors[vector]
                            .live
                            .keep(drift.mul_add(psis[vector], phis[vector]));
                        new_phi.store(vectors[vector], phis[vector]);
                    }
                    let Some([far_phi, far_psi]) = far else {
                        return;
                    };
                    for (far, values) in [(far_phi, phis), (far_psi, psis)] {
                        for vector in 0..vectors.len() {
                            // SAFETY: the promise of `streamed`, and the kernel ends the streaming.
                            unsafe { far.stream(vectors[vector], values[vector]) };
                        }
                    }
                },
            );
            match (new_phi, far) {
                (Some(new_phi), Some([far, _])) => far.wrap_from(new_phi.lines, row, M::HALO),
                (Some(new_phi), None) if M::WRAPS_ROWS => new_phi.wrap(row, M::HALO),
                _ => {}
            }
            if SUMMING && !QUARTIC && field == 0 {
                let energy = output(forces.pulled);
                row.each_vector(
                    simd,
                    #[inline(always)]
                    |at| potential = potential + at.live.keep(energy.load(at)),
                );
            }
            if SUMMING {
                let found = [kinetic, virial, potential, lost[0], lost[1]];
                for sum in 0..if DAMPED { SUMS } else { 3 } {
                    totals[sum] = totals[sum] + found[sum];
                }
            }
        }
    }
}
