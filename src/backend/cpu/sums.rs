//! The kernels that measure the state.

use pulp::Simd;

use super::band::{Shells, WHOLE};
use super::kernel::{Kernel, Task, Uses};
use super::lanes::{Lanes, Peak};
use super::plane::{Plane, Stack};
use super::scheme::Scheme;
use super::step::each_pair;
use crate::model::PerField;
use crate::model::solve::MaxNorms;
use crate::model::stencil::MAX_RADIUS;

/// A power of two near a^{3/4}. A field may keep its size or decay as a^{−3/2}, and times this its
/// square stays in range either way.
pub fn magnification(expansion: f64) -> f64 {
    const BIAS: i64 = f64::MAX_EXP as i64 - 1;
    let doublings = (expansion.to_bits() >> 52) as i64 - BIAS;
    f64::from_bits(((BIAS + doublings * 3 / 4) as u64) << 52)
}

/// Σψ², Σ|∇φ|² for the stencil, the same for central differences, and Σφ², of φ times its
/// [`magnification`] and ψ over the square of that. Powers of two change no rounding.
pub type FieldSums = [f64; 4];

#[derive(Clone, Copy)]
pub struct EnergySums {
    pub fields: PerField<FieldSums>,
    /// ΣV, without a mass term that is reported apart.
    pub potential: f64,
    /// Σ|∇ψ|² over all fields, for the pointwise stepper.
    pub momentum_gradient: f64,
}

pub struct SumEnergies<'a> {
    pub phi: Stack<'a>,
    pub psi: Plane<'a>,
    pub magnification: f64,
}

impl Kernel for SumEnergies<'_> {
    const USES: Uses = Uses::Everything;
    type Output = EnergySums;

    #[inline(always)]
    fn run<M: Scheme, S: Simd>(&self, simd: S, task: Task) -> EnergySums {
        let zero = Lanes::splat(simd, 0.0);
        let (mut fields, mut energy) = (PerField::new(), zero);
        // ψ² alone overflows long before the kinetic energy does.
        let dilution = zero.constant(self.magnification.powi(-2));
        let lens = zero.constant(self.magnification);
        let paper = task.potential.paper;
        let inverse_squares = task.patch.layout.inverse_squares;
        for field in 0..task.fields::<M>() {
            let [mut kinetic, mut gradient, mut central, mut squares] = [zero; 4];
            task.patch.each_band(
                WHOLE,
                #[inline(always)]
                |band| {
                    let (phi, psi) = (band.stencil(&self.phi, field), band.lines(self.psi, field));
                    let shells = Shells::of::<M>(band);
                    for row in band.rows() {
                        // Summing each row apart keeps the rounding error of a uniform field small.
                        let [mut row_kinetic, mut row_squares, mut row_energy] = [zero; 3];
                        let mut rises = [[zero; MAX_RADIUS]; 3];
                        phi.each_vector(
                            simd,
                            row,
                            #[inline(always)]
                            |at, around| {
                                let phi = at.live.keep(around.centre());
                                let speed = at.live.keep(psi.load(at)) * dilution;
                                row_kinetic =
                                    shells.weighted(at, speed).mul_add(speed, row_kinetic);
                                let minus_magnified = zero - phi * lens;
                                row_squares = shells
                                    .weighted(at, minus_magnified)
                                    .mul_add(minus_magnified, row_squares);
                                if const { M::IS_RADIAL } {
                                    let ahead = around.along(0, 1).mul_add(lens, minus_magnified);
                                    let behind = around.along(0, -1).mul_add(lens, minus_magnified);
                                    let links = shells
                                        .over_both_faces(at, [ahead * ahead, behind * behind]);
                                    let squares = [
                                        links * zero.constant(0.5),
                                        (ahead - behind) * (ahead - behind),
                                    ];
                                    for index in 0..squares.len() {
                                        rises[0][index] = rises[0][index]
                                            + at.live.keep(shells.weighted(at, squares[index]));
                                    }
                                    return;
                                }
                                if const { M::IS_PAPER } {
                                    row_energy = paper.add_energy::<M, S>(row_energy, phi);
                                }
                                for &axis in M::AXES {
                                    for (index, total) in rises[axis].iter_mut().enumerate() {
                                        if index == 1 || M::WEIGHTS[index] != 0.0 {
                                            let ahead = around.along(axis, index as isize + 1);
                                            let rise =
                                                at.live.keep(ahead.mul_add(lens, minus_magnified));
                                            *total = rise.mul_add(rise, *total);
                                        }
                                    }
                                }
                            },
                        );
                        kinetic = kinetic + row_kinetic;
                        (squares, energy) = (squares + row_squares, energy + row_energy);
                        for &axis in M::AXES {
                            let per_area = inverse_squares[axis];
                            central =
                                rises[axis][1].mul_add(zero.constant(per_area / 4.0), central);
                            for (total, weight) in rises[axis].iter().zip(M::WEIGHTS) {
                                if weight != 0.0 {
                                    gradient =
                                        total.mul_add(zero.constant(per_area * weight), gradient);
                                }
                            }
                        }
                    }
                },
            );
            fields.push([kinetic.sum(), gradient.sum(), central.sum(), squares.sum()]);
        }
        let potential = if const { M::IS_PAPER } {
            energy.sum()
        } else {
            sum_potential::<M, S>(simd, task, self.phi.centre)
        };
        EnergySums {
            fields,
            potential,
            momentum_gradient: 0.0,
        }
    }
}

#[inline(always)]
fn sum_potential<M: Scheme, S: Simd>(simd: S, task: Task, phi: Plane) -> f64 {
    let (machine, zero) = (&task.potential.energy, Lanes::splat(simd, 0.0));
    let mut sum = zero;
    task.patch.each_band(
        machine.capacity(),
        #[inline(always)]
        |band| {
            let potential = machine
                .run(simd, task.registers, band, band.pairs([phi; 2]))
                .lines(band, 0);
            let shells = Shells::of::<M>(band);
            for row in band.rows() {
                let mut row_sum = zero;
                row.each_vector(
                    simd,
                    #[inline(always)]
                    |at| row_sum = row_sum + at.live.keep(shells.weighted(at, potential.load(at))),
                );
                sum = sum + row_sum;
            }
        },
    );
    sum.sum()
}

/// Finds [`EnergySums::momentum_gradient`].
pub struct SumMomentumGradient<'a> {
    pub psi: Stack<'a>,
    pub magnification: f64,
}

impl Kernel for SumMomentumGradient<'_> {
    const USES: Uses = Uses::Stencil;
    type Output = f64;

    #[inline(always)]
    fn run<M: Scheme, S: Simd>(&self, simd: S, task: Task) -> f64 {
        let zero = Lanes::splat(simd, 0.0);
        let (mut sum, dilution) = (zero, zero.constant(self.magnification.powi(-2)));
        let inverse_squares = task.patch.layout.inverse_squares;
        task.patch.each_band(
            WHOLE,
            #[inline(always)]
            |band| {
                for field in 0..task.fields::<M>() {
                    let psi = band.stencil(&self.psi, field);
                    for row in band.rows() {
                        let mut rises = [[zero; MAX_RADIUS]; 3];
                        psi.each_vector(
                            simd,
                            row,
                            #[inline(always)]
                            |at, around| {
                                let minus_diluted = zero - around.centre() * dilution;
                                each_pair::<M>(
                                    #[inline(always)]
                                    |axis, index| {
                                        let ahead = around.along(axis, index as isize + 1);
                                        let rise =
                                            at.live.keep(ahead.mul_add(dilution, minus_diluted));
                                        rises[axis][index] = rise.mul_add(rise, rises[axis][index]);
                                    },
                                );
                            },
                        );
                        each_pair::<M>(
                            #[inline(always)]
                            |axis, index| {
                                let weight =
                                    zero.constant(inverse_squares[axis] * M::WEIGHTS[index]);
                                sum = rises[axis][index].mul_add(weight, sum);
                            },
                        );
                    }
                }
            },
        );
        sum.sum()
    }
}

/// What a row of the series needs of a field beside its energies.
pub struct Outline {
    /// Σ over sites and axes of (magnified fourth difference/16)².
    pub ripples: f64,
    pub sum: f64,
    /// Of the magnified distance from the pivot, and of its square.
    pub pivoted: [f64; 2],
    pub min: f64,
    pub max: f64,
    pub norm: MaxNorms,
}

pub struct TraceOutline<'a> {
    pub field: usize,
    pub pivot: f64,
    pub phi: Stack<'a>,
    pub psi: Plane<'a>,
    pub magnification: f64,
}

impl Kernel for TraceOutline<'_> {
    const USES: Uses = Uses::Axes;
    type Output = Outline;

    #[inline(always)]
    fn run<M: Scheme, S: Simd>(&self, simd: S, task: Task) -> Outline {
        let zero = Lanes::splat(simd, 0.0);
        let (mut ripples, mut sum, lens) = (zero, zero, zero.constant(self.magnification));
        let ([mut distances, mut squared], pivot) = ([zero; 2], zero.constant(self.pivot));
        let (mut min, mut max) = (
            zero.constant(f64::INFINITY),
            zero.constant(f64::NEG_INFINITY),
        );
        let [mut largest_phi, mut largest_psi] = [Peak::new(simd); 2];
        task.patch.each_band(
            WHOLE,
            #[inline(always)]
            |band| {
                let (phi, psi) = (
                    band.stencil(&self.phi, self.field),
                    band.lines(self.psi, self.field),
                );
                let shells = Shells::of::<M>(band);
                for row in band.rows() {
                    let [mut row_sum, mut row_distances, mut row_squared] = [zero; 3];
                    phi.each_vector(
                        simd,
                        row,
                        #[inline(always)]
                        |at, around| {
                            let phi = at.live.keep(around.centre());
                            row_sum = row_sum + shells.weighted(at, phi);
                            let distance = at.live.keep((phi - pivot) * lens);
                            let weighted = shells.weighted(at, distance);
                            row_distances = row_distances + weighted;
                            row_squared = weighted.mul_add(distance, row_squared);
                            min = min.min(at.live.keep_or(phi, min));
                            max = max.max(at.live.keep_or(phi, max));
                            largest_phi.include(phi);
                            largest_psi.include(at.live.keep(psi.load(at)));
                            let mut squares = zero;
                            for &axis in M::AXES {
                                let near =
                                    (around.along(axis, 1) - phi) + (around.along(axis, -1) - phi);
                                let far =
                                    (around.along(axis, 2) - phi) + (around.along(axis, -2) - phi);
                                let ripple = near.mul_add(zero.constant(-4.0), far) * lens;
                                squares = ripple.mul_add(ripple, squares);
                            }
                            ripples = ripples + at.live.keep(shells.weighted(at, squares));
                        },
                    );
                    sum = sum + row_sum;
                    (distances, squared) = (distances + row_distances, squared + row_squared);
                }
            },
        );
        Outline {
            ripples: ripples.sum() / 256.0,
            sum: sum.sum(),
            pivoted: [distances.sum(), squared.sum()],
            min: min.smallest(),
            max: max.largest(),
            norm: MaxNorms {
                phi: largest_phi.bound(),
                psi: largest_psi.bound(),
            },
        }
    }
}
