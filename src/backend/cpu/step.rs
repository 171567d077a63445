//! The three kernels of an implicit solve: guess, sweep and finish. See [`Substep`].

use pulp::Simd;

use super::cache::{end_streaming, prefetch, stream};
use super::lanes::{Lanes, Live, Peak};
use super::patch::{Cross, Patch, Plane, Row, Stack, wrap_row};
use super::potential::Potential;
use super::scheme::{Constants, Kernel, Scheme};
use crate::model::Substep;
use crate::model::solve::{Extent, Relaxation};
use crate::model::stencil::MAX_RADIUS;

/// The equation v = φ + drift·ψ + f(v).
struct Midpoint<'a, M: Scheme, S: Simd> {
    simd: S,
    drift: Lanes<S>,
    /// The weight in f of each second difference, by axis and distance.
    weights: [[f64; MAX_RADIUS]; 3],
    potential: <M::Potential as Potential>::Prepared<'a>,
    /// The same, with the stencil's weight for its centre added to the mass.
    potential_and_centre: <M::Potential as Potential>::Prepared<'a>,
}

/// A row of the state and of the iterate.
struct Inputs {
    phi: *const f64,
    psi: *const f64,
    iterate: Cross,
}

/// The values at a vector of sites.
struct Sites<S: Simd> {
    phi: Lanes<S>,
    psi: Lanes<S>,
    v: Lanes<S>,
    /// The iterate ahead and behind, by axis and distance.
    neighbours: [[[Lanes<S>; 2]; MAX_RADIUS]; 3],
}

impl Inputs {
    #[inline(always)]
    fn new(patch: &Patch, iterate: &Stack, row: Row) -> Self {
        Self {
            phi: row.in_state(patch.phi),
            psi: row.in_state(patch.psi),
            iterate: Cross::new(iterate, row.iterate),
        }
    }
}

/// Calls `body` with the axis and the distance less one of each pair of the stencil's points.
#[inline(always)]
fn each_pair<M: Scheme>(mut body: impl FnMut(usize, usize)) {
    for &axis in M::AXES {
        for index in 0..M::RADIUS {
            if M::WEIGHTS[index] != 0.0 {
                body(axis, index);
            }
        }
    }
}

impl<'a, M: Scheme, S: Simd> Midpoint<'a, M, S> {
    #[inline(always)]
    fn new(simd: S, constants: &'a Constants, substep: &Substep) -> Self {
        let (mut weights, mut centre) = ([[0.0; MAX_RADIUS]; 3], 0.0);
        each_pair::<M>(|axis, index| {
            weights[axis][index] =
                substep.gradient * constants.inverse_squares[axis] * M::WEIGHTS[index];
            centre -= 2.0 * weights[axis][index];
        });
        Self {
            simd,
            drift: Lanes::splat(simd, substep.drift),
            weights,
            potential: M::Potential::prepare(&constants.terms, -substep.potential, 0.0),
            potential_and_centre: M::Potential::prepare(
                &constants.terms,
                -substep.potential,
                centre,
            ),
        }
    }

    /// # Safety
    /// The contract of [`Patch`].
    #[inline(always)]
    unsafe fn load(&self, inputs: &Inputs, column: usize) -> Sites<S> {
        // SAFETY: the caller's promise covers the row and the stencil around it.
        unsafe {
            let v = inputs.iterate.load(self.simd, column, 0, 0);
            let mut neighbours = [[[v; 2]; MAX_RADIUS]; 3];
            each_pair::<M>(
                #[inline(always)]
                |axis, index| {
                    let distance = index as isize + 1;
                    neighbours[axis][index] = [
                        inputs.iterate.load(self.simd, column, axis, distance),
                        inputs.iterate.load(self.simd, column, axis, -distance),
                    ];
                },
            );
            Sites {
                phi: Lanes::load(self.simd, inputs.phi.add(column)),
                psi: Lanes::load(self.simd, inputs.psi.add(column)),
                v,
                neighbours,
            }
        }
    }

    /// φ + drift·ψ + f(v) − v in the fewest operations. Its rounding is no worse than that of v.
    #[inline(always)]
    fn residual(
        &self,
        &Sites {
            phi,
            psi,
            v,
            ref neighbours,
        }: &Sites<S>,
    ) -> Lanes<S> {
        let mut sum = self.drift.mul_add(psi, phi - v);
        each_pair::<M>(
            #[inline(always)]
            |axis, index| {
                let [ahead, behind] = neighbours[axis][index];
                sum = (ahead + behind).mul_add(v.constant(self.weights[axis][index]), sum);
            },
        );
        M::Potential::add_force(self.potential_and_centre, v, phi, sum)
    }

    /// f(v) from differences, as the energy balance needs it.
    #[inline(always)]
    fn force(
        &self,
        &Sites {
            phi,
            v,
            ref neighbours,
            ..
        }: &Sites<S>,
    ) -> Lanes<S> {
        let mut sum = v.constant(-0.0);
        each_pair::<M>(
            #[inline(always)]
            |axis, index| {
                let [ahead, behind] = neighbours[axis][index];
                sum = ((ahead - v) + (behind - v))
                    .mul_add(v.constant(self.weights[axis][index]), sum);
            },
        );
        M::Potential::add_force(self.potential, v, phi, sum)
    }
}

/// Writes the first iterate, φ + drift·ψ.
pub struct Guess<'a> {
    pub substep: &'a Substep,
    pub output: Plane,
}

impl Kernel for Guess<'_> {
    type Output = ();

    #[inline(always)]
    unsafe fn run<M: Scheme, S: Simd>(self, simd: S, _: &Constants, patch: &Patch) {
        let drift = Lanes::splat(simd, self.substep.drift);
        for row in patch.rows() {
            let (phi, psi, output) = (
                row.in_state(patch.phi),
                row.in_state(patch.psi),
                row.in_iterate(self.output),
            );
            // SAFETY: the contract of `Patch`.
            unsafe {
                patch.each_vector(
                    #[inline(always)]
                    |column, live: Live<S>| {
                        let guess = drift.mul_add(
                            Lanes::load(simd, psi.add(column)),
                            Lanes::load(simd, phi.add(column)),
                        );
                        live.keep(guess).store(output.add(column));
                    },
                );
                if M::WRAPS_ROWS {
                    wrap_row(output, patch.columns.end, M::RADIUS);
                }
            }
        }
    }
}

/// Writes the next iterate, and returns a bound on the residual of the given one.
pub struct Sweep<'a> {
    pub substep: &'a Substep,
    pub relaxation: Relaxation,
    pub iterate: Stack,
    /// With momentum, this must hold the iterate before. It may be an outer plane of `iterate`,
    /// where each site is read only for itself.
    pub output: Plane,
    /// A plane of the state to bring into cache meanwhile.
    pub prefetch: Plane,
}

impl Kernel for Sweep<'_> {
    type Output = f64;

    #[inline(always)]
    unsafe fn run<M: Scheme, S: Simd>(self, simd: S, constants: &Constants, patch: &Patch) -> f64 {
        let equation = Midpoint::<M, S>::new(simd, constants, self.substep);
        let Relaxation { gain, momentum } = self.relaxation;
        let mut largest_residual = Peak::new(simd);
        for row in patch.rows() {
            let (inputs, output) = (
                Inputs::new(patch, &self.iterate, row),
                row.in_iterate(self.output),
            );
            let upcoming = row.in_state(self.prefetch);
            // SAFETY: the contract of `Patch`.
            unsafe {
                patch.each_vector(
                    #[inline(always)]
                    |column, live: Live<S>| {
                        let sites = equation.load(&inputs, column);
                        let (v, residual) = (sites.v, live.keep(equation.residual(&sites)));
                        prefetch(upcoming.wrapping_add(column));
                        largest_residual.include(residual);
                        let next = if momentum == 0.0 {
                            residual.mul_add(v.constant(gain), v)
                        } else {
                            let last_move = v - Lanes::load(simd, output.add(column));
                            v + residual.mul_add(v.constant(gain), last_move * v.constant(momentum))
                        };
                        live.keep(next).store(output.add(column));
                    },
                );
                if M::WRAPS_ROWS {
                    wrap_row(output, patch.columns.end, M::RADIUS);
                }
            }
        }
        largest_residual.bound()
    }
}

/// Writes φ′ and ψ′, and returns a bound on the iterate's residual and the new extent.
pub struct Finish<'a> {
    pub substep: &'a Substep,
    pub iterate: Stack,
    /// These may be the patch's own planes.
    pub new_phi: Plane,
    pub new_psi: Plane,
    /// Whether ψ′ bypasses the cache. φ′ cannot, as its ghost columns are copied from it.
    pub streaming: bool,
}

impl Kernel for Finish<'_> {
    type Output = (f64, Extent);

    #[inline(always)]
    unsafe fn run<M: Scheme, S: Simd>(
        self,
        simd: S,
        constants: &Constants,
        patch: &Patch,
    ) -> (f64, Extent) {
        let equation = Midpoint::<M, S>::new(simd, constants, self.substep);
        let kick = Lanes::splat(simd, 2.0 / self.substep.drift);
        let [mut largest_residual, mut largest_phi, mut largest_psi] = [Peak::new(simd); 3];
        for row in patch.rows() {
            let inputs = Inputs::new(patch, &self.iterate, row);
            let (phi_output, psi_output) = (row.in_state(self.new_phi), row.in_state(self.new_psi));
            // SAFETY: the contract of `Patch`.
            unsafe {
                patch.each_vector(
                    #[inline(always)]
                    |column, live: Live<S>| {
                        let sites @ Sites { phi, psi, .. } = equation.load(&inputs, column);
                        let (residual, force) =
                            (live.keep(equation.residual(&sites)), equation.force(&sites));
                        let new_psi = live.keep(kick.mul_add(force, psi));
                        let new_phi = live.keep(equation.drift.mul_add(psi + new_psi, phi));
                        largest_residual.include(residual);
                        largest_phi.include(new_phi);
                        largest_psi.include(new_psi);
                        new_phi.store(phi_output.add(column));
                        if self.streaming {
                            stream(new_psi, psi_output.add(column));
                        } else {
                            new_psi.store(psi_output.add(column));
                        }
                    },
                );
                if M::WRAPS_ROWS {
                    wrap_row(phi_output, patch.columns.end, M::HALO);
                }
            }
        }
        if self.streaming {
            end_streaming();
        }
        (
            largest_residual.bound(),
            Extent {
                phi: largest_phi.bound(),
                psi: largest_psi.bound(),
            },
        )
    }
}
