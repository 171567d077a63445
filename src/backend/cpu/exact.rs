//! Sums over a 1D lattice that do not depend on where ranks cut it.
//!
//! Each site's term is rounded to a whole number of units, 2⁻⁷² of a power of two above the largest
//! term. Sums of those are exact, and so have no order.

use pulp::Simd;

use super::band::{Around, Shells};
use super::grid::Grid;
use super::kernel::{Kernel, Task, Uses};
use super::lanes::{Lanes, Peak};
use super::maxima;
use super::plane::Stack;
use super::scheme::Scheme;
use super::sums::magnification;
use super::totals::Totals;

/// The four of `FieldSums` over all fields, ΣV and Σ|∇ψ|².
const SUMS: usize = 6;

/// A term is split into two digits of this many bits. That leaves room for 2¹⁶ of them in an f64.
const DIGIT_BITS: i32 = 36;

/// For each sum, the exponent of a bound on its terms. They follow from the state alone; those of
/// the last step only spare a second pass.
#[derive(Default)]
pub struct SumExponents([i32; SUMS]);

impl SumExponents {
    /// Collective. The halos of the state must be filled.
    pub fn totals(&mut self, grid: &Grid, scale_factor: f64) -> Totals {
        loop {
            let units = self
                .0
                .map(|top| [1, 2].map(|digit| 2f64.powi(top - digit * DIGIT_BITS)));
            let (mut counts, mut largest) = ([0_i128; SUMS], [0.0; SUMS]);
            let kernel = |plane| SumExactly {
                state: [&grid.phi, &grid.psi].map(|array| grid.stack(array, plane, 0)),
                magnification: magnification(scale_factor),
                is_pointwise: grid.problem.is_pointwise(),
                units,
            };
            grid.pass(kernel, |(digits, own)| {
                for ((count, [high, low]), [high_unit, low_unit]) in
                    counts.iter_mut().zip(digits).zip(units)
                {
                    *count += (i128::from((high / high_unit) as i64) << DIGIT_BITS)
                        + i128::from((low / low_unit) as i64);
                }
                maxima::include(&mut largest, &own);
            });
            maxima::share(&grid.comm, &mut largest);
            let needed = largest.map(|term| {
                let exponent = (term.to_bits() >> 52) as i32 - 1022;
                ((exponent + 3) & !3).clamp(-940, 1000)
            });
            if std::mem::replace(&mut self.0, needed) != needed {
                continue;
            }
            let all = grid.comm.all_gather(&counts);
            let [
                kinetic,
                gradient,
                central,
                squares,
                potential,
                momentum_gradient,
            ] = std::array::from_fn(|sum| {
                let count: i128 = all[sum..].iter().step_by(SUMS).sum();
                match largest[sum] <= 2f64.powi(needed[sum]) {
                    true => count as f64 * units[sum][1],
                    false => f64::NAN,
                }
            });
            return Totals {
                fields: [[kinetic, gradient, central, squares]]
                    .into_iter()
                    .collect(),
                potential,
                momentum_gradient,
                magnification: magnification(scale_factor),
            };
        }
    }
}

/// Returns the sums of each sum's two digits, and bounds on the terms.
struct SumExactly<'a> {
    state: [Stack<'a>; 2],
    magnification: f64,
    is_pointwise: bool,
    /// Of the digits.
    units: [[f64; 2]; SUMS],
}

/// One sum in progress.
#[derive(Clone, Copy)]
struct Digits<S: Simd> {
    /// Adding one of these rounds to its digit's unit.
    rounders: [Lanes<S>; 2],
    sums: [Lanes<S>; 2],
    peak: Peak<S>,
}

impl<S: Simd> Digits<S> {
    #[inline(always)]
    fn new(simd: S, [high, low]: [f64; 2]) -> Self {
        const NO_FRACTION: f64 = 1.5 * (1u64 << 52) as f64;
        let zero = Lanes::splat(simd, 0.0);
        Self {
            rounders: [
                zero.constant(NO_FRACTION * high),
                zero.constant(NO_FRACTION * low),
            ],
            sums: [zero; 2],
            peak: Peak::new(simd),
        }
    }

    #[inline(always)]
    fn add(&mut self, term: Lanes<S>) {
        let high = (term + self.rounders[0]) - self.rounders[0];
        let low = (term - high + self.rounders[1]) - self.rounders[1];
        self.sums = [self.sums[0] + high, self.sums[1] + low];
        self.peak.include(term);
    }
}

/// Those of the magnified values, to the sites at a `distance` ahead and behind.
#[inline(always)]
fn squared_rises<S: Simd>(around: Around<S>, distance: isize, lens: Lanes<S>) -> [Lanes<S>; 2] {
    let ahead = around.along(0, distance) * lens - around.centre() * lens;
    let behind = around.along(0, -distance) * lens - around.centre() * lens;
    [ahead * ahead, behind * behind]
}

impl Kernel for SumExactly<'_> {
    const USES: Uses = Uses::Nothing;
    type Output = ([[f64; 2]; SUMS], [f64; SUMS]);

    #[inline(always)]
    fn run<M: Scheme, S: Simd>(&self, simd: S, task: Task) -> Self::Output {
        let ([phi, psi], units) = (&self.state, &self.units);
        let mut sums = [Digits::new(simd, units[0]); SUMS];
        for sum in 1..SUMS {
            sums[sum] = Digits::new(simd, units[sum]);
        }
        let (zero, machine) = (Lanes::splat(simd, 0.0), &task.potential.energy);
        let lens = zero.constant(self.magnification);
        let dilution = zero.constant(self.magnification.powi(-2));
        let (fields, per_area) = (
            task.patch.layout.fields,
            task.patch.layout.inverse_squares[0],
        );
        let weights = task.stencil.weights();
        let is_radial = task.patch.layout.radial.is_some();
        task.patch.each_band(
            machine.capacity(),
            #[inline(always)]
            |band| {
                let outputs = machine.run(simd, task.registers, band, band.pairs([phi.centre; 2]));
                let potential = outputs.lines(band, 0);
                let shells = Shells::of_a_radius(band, is_radial);
                for row in band.rows() {
                    row.each_vector(
                        simd,
                        #[inline(always)]
                        |at| sums[4].add(at.live.keep(shells.weighted(at, potential.load(at)))),
                    );
                    for field in 0..fields {
                        let around = [
                            band.stencil(phi, field).around(row),
                            band.stencil(psi, field).around(row),
                        ];
                        row.each_vector(
                            simd,
                            #[inline(always)]
                            |at| {
                                let (around, psi) = (around[0].at(at), around[1].at(at));
                                let (phi, speed) =
                                    (around.centre() * lens, psi.centre() * dilution);
                                let [mut gradient, mut momentum_gradient] = [zero; 2];
                                for (distance, weight) in (1..).zip(weights) {
                                    if weight != 0.0 {
                                        // A site has half of each link, which holds at a wall too.
                                        let weight = zero.constant(weight * per_area / 2.0);
                                        let links = squared_rises(around, distance, lens);
                                        gradient = shells
                                            .over_both_faces(at, links)
                                            .mul_add(weight, gradient);
                                        let [ahead, behind] =
                                            squared_rises(psi, distance, dilution);
                                        momentum_gradient =
                                            (ahead + behind).mul_add(weight, momentum_gradient);
                                    }
                                }
                                let central =
                                    around.along(0, 1) * lens - around.along(0, -1) * lens;
                                let central = central * central * zero.constant(per_area / 4.0);
                                let terms = [speed * speed, gradient, central, phi * phi];
                                for sum in 0..terms.len() {
                                    sums[sum].add(at.live.keep(shells.weighted(at, terms[sum])));
                                }
                                if self.is_pointwise {
                                    sums[5].add(at.live.keep(momentum_gradient));
                                }
                            },
                        );
                    }
                }
            },
        );
        let mut found = ([[0.0; 2]; SUMS], [0.0; SUMS]);
        for (index, sum) in sums.iter().enumerate() {
            found.0[index] = [sum.sums[0].sum(), sum.sums[1].sum()];
            found.1[index] = sum.peak.bound();
        }
        found
    }
}
