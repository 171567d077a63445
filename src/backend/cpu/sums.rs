//! The kernels that measure the state.

use pulp::Simd;

use super::lanes::{Lanes, Live, Peak};
use super::patch::{Cross, Patch, Stack};
use super::potential::Potential;
use super::scheme::{Constants, Kernel, Scheme};
use crate::model::solve::Extent;
use crate::model::stencil::MAX_RADIUS;
use crate::model::sum::Sum;
use crate::model::{Energies, Problem};
use crate::team::Team;

/// Σ e^{−3Ht}ψ², Σ|∇φ|² for the stencil, the same for central differences, Σφ² and ΣV. The middle
/// three are of φ times its [`magnification`].
pub type EnergySums = [f64; 5];

/// A power of two near e^{3Ht/4}. A field may keep its size or decay as e^{−3Ht/2}, and times
/// this its square stays in range either way.
pub fn magnification(expansion: f64) -> f64 {
    const BIAS: i64 = f64::MAX_EXP as i64 - 1;
    let doublings = (expansion.to_bits() >> 52) as i64 - BIAS;
    f64::from_bits(((BIAS + doublings * 3 / 4) as u64) << 52)
}

/// Adds up the sums of patches, which must come in the order of `Grid::pass`.
#[derive(Default)]
pub struct EnergyTotals([Sum; 5]);

impl EnergyTotals {
    pub fn add(&mut self, sums: EnergySums) {
        self.0
            .iter_mut()
            .zip(sums)
            .for_each(|(total, sum)| total.add(sum));
    }

    /// Collective. Also returns the magnified Σφ².
    pub fn weigh(self, problem: &Problem, team: &Team, expansion: f64) -> (Energies, f64) {
        let mut totals = self.0.map(Sum::value);
        team.sum(&mut totals);
        let [kinetic, gradient, central_gradient, squares, potential] = totals;
        let (cell, growth) = (problem.lattice.cell_volume(), expansion.powi(3));
        let unit = magnification(expansion).powi(-2);
        let energies = Energies {
            kinetic: kinetic * cell / 2.0,
            gradient: gradient * cell / 2.0 * (expansion * unit),
            central_gradient: central_gradient * cell / 2.0 * (expansion * unit),
            mass: problem.equation.mass_squared * squares * cell / 2.0 * (growth * unit),
            potential: potential * cell * growth,
        };
        (energies, squares)
    }
}

pub struct SumEnergies {
    pub phi: Stack,
    pub expansion: f64,
}

impl Kernel for SumEnergies {
    type Output = EnergySums;

    #[inline(always)]
    unsafe fn run<M: Scheme, S: Simd>(
        self,
        simd: S,
        constants: &Constants,
        patch: &Patch,
    ) -> EnergySums {
        let potential = M::Potential::prepare(&constants.terms, 1.0, 0.0);
        // ψ² alone overflows long before the kinetic energy does.
        let dilution = Lanes::splat(simd, (self.expansion * self.expansion.sqrt()).recip());
        let lens = Lanes::splat(simd, magnification(self.expansion));
        let zero = Lanes::splat(simd, 0.0);
        let [
            mut kinetic,
            mut gradient,
            mut central,
            mut squares,
            mut energy,
        ] = [zero; 5];
        for row in patch.rows() {
            let (cross, psi) = (Cross::new(&self.phi, row.state), row.in_state(patch.psi));
            // Summing each row apart keeps the rounding error of a uniform field small.
            let [mut row_kinetic, mut row_squares, mut row_energy] = [zero; 3];
            let mut rises = [[zero; MAX_RADIUS]; 3];
            patch.each_vector(
                #[inline(always)]
                // SAFETY: the contract of `Patch`.
                |column, live: Live<S>| unsafe {
                    let phi = live.keep(cross.load(simd, column, 0, 0));
                    let speed = live.keep(Lanes::load(simd, psi.add(column))) * dilution;
                    row_kinetic = speed.mul_add(speed, row_kinetic);
                    let minus_magnified = zero - phi * lens;
                    row_squares = minus_magnified.mul_add(minus_magnified, row_squares);
                    row_energy = M::Potential::add_energy(potential, phi, row_energy);
                    for &axis in M::AXES {
                        for (index, total) in rises[axis].iter_mut().enumerate() {
                            if index == 1 || M::WEIGHTS[index] != 0.0 {
                                let rise = live.keep(
                                    cross
                                        .load(simd, column, axis, index as isize + 1)
                                        .mul_add(lens, minus_magnified),
                                );
                                *total = rise.mul_add(rise, *total);
                            }
                        }
                    }
                },
            );
            (kinetic, squares, energy) = (
                kinetic + row_kinetic,
                squares + row_squares,
                energy + row_energy,
            );
            for &axis in M::AXES {
                let inverse_square = constants.inverse_squares[axis];
                central = rises[axis][1].mul_add(zero.constant(inverse_square / 4.0), central);
                for (index, total) in rises[axis].iter().enumerate() {
                    if M::WEIGHTS[index] != 0.0 {
                        gradient = total
                            .mul_add(zero.constant(inverse_square * M::WEIGHTS[index]), gradient);
                    }
                }
            }
        }
        [
            kinetic.sum(),
            gradient.sum(),
            central.sum(),
            squares.sum(),
            energy.sum(),
        ]
    }
}

/// What a row of the series needs beside the energies.
pub struct Shape {
    /// Σ over sites and axes of (magnified fourth difference/16)².
    pub ripples: f64,
    pub sum: f64,
    pub min: f64,
    pub max: f64,
    pub extent: Extent,
}

pub struct Survey {
    pub phi: Stack,
    pub magnification: f64,
}

impl Kernel for Survey {
    type Output = Shape;

    #[inline(always)]
    unsafe fn run<M: Scheme, S: Simd>(self, simd: S, _: &Constants, patch: &Patch) -> Shape {
        let zero = Lanes::splat(simd, 0.0);
        let (mut ripples, mut sum) = (zero, zero);
        let (mut min, mut max) = (
            zero.constant(f64::INFINITY),
            zero.constant(f64::NEG_INFINITY),
        );
        let [mut largest_phi, mut largest_psi] = [Peak::new(simd); 2];
        for row in patch.rows() {
            let (cross, psi) = (Cross::new(&self.phi, row.state), row.in_state(patch.psi));
            let mut row_sum = zero;
            patch.each_vector(
                #[inline(always)]
                // SAFETY: the contract of `Patch`.
                |column, live: Live<S>| unsafe {
                    let phi = live.keep(cross.load(simd, column, 0, 0));
                    row_sum = row_sum + phi;
                    min = min.min(live.keep_or(phi, min));
                    max = max.max(live.keep_or(phi, max));
                    largest_phi.include(phi);
                    largest_psi.include(live.keep(Lanes::load(simd, psi.add(column))));
                    let mut squares = zero;
                    for &axis in M::AXES {
                        let near = (cross.load(simd, column, axis, 1) - phi)
                            + (cross.load(simd, column, axis, -1) - phi);
                        let far = (cross.load(simd, column, axis, 2) - phi)
                            + (cross.load(simd, column, axis, -2) - phi);
                        let ripple = near.mul_add(zero.constant(-4.0), far)
                            * zero.constant(self.magnification);
                        squares = ripple.mul_add(ripple, squares);
                    }
                    ripples = ripples + live.keep(squares);
                },
            );
            sum = sum + row_sum;
        }
        Shape {
            ripples: ripples.sum() / 256.0,
            sum: sum.sum(),
            min: min.smallest(),
            max: max.largest(),
            extent: Extent {
                phi: largest_phi.bound(),
                psi: largest_psi.bound(),
            },
        }
    }
}
