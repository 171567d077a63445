//! The compiled loops of a stage, for one pair in one band. The usual update is done whole, in registers:
//!
//! ```text
//! F = lattice_weight·Lφ + weight·pull      ψ += kicks[0]·F      ψ += kicks[1]·F      φ += drift·ψ
//! ```

use std::marker::PhantomData;

use pulp::{Simd, WithSimd};

use super::band::{Around, Band, Lines, OutputLines, Row, Sites, Stencil, TOGETHER};
use super::lanes::Lanes;
use super::scheme::Scheme;
use crate::model;

/// Its members are places among a stage's numbers.
#[derive(Debug, Clone, Copy)]
pub struct Leapfrog {
    pub lattice_weight: usize,
    pub weight: usize,
    pub kicks: [usize; 2],
    pub drift: usize,
    pub pull: Pull,
    pub sums: Option<LeapfrogSums>,
}

#[derive(Debug, Clone, Copy)]
pub enum Pull {
    /// One of the machine's.
    Output(usize),
    /// The coefficients of φ and φ³.
    Cubic([f64; 2]),
}

#[derive(Debug, Clone, Copy)]
pub struct LeapfrogSums {
    pub dilution: usize,
    /// The sums that take dilution·ψ² and φ·lattice_weight·Lφ.
    pub kinetic: usize,
    pub virial: usize,
    /// Beside a cubic pull: one that takes φ² and φ⁴ with these coefficients.
    pub quartic: Option<(usize, [f64; 2])>,
}

/// Every variant adds to the build, so only the common stencils have one for a cubic pull.
pub const fn has_quartic_kernel(stencil: model::Stencil, dimensions: usize) -> bool {
    matches!(
        stencil,
        model::Stencil::Compact | model::Stencil::CompactFourth
    ) && dimensions > 1
}

/// The index of the stencil's first weight that is not 0.
const fn nearest<M: Scheme>() -> usize {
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

/// What [`laplacian`] needs to give `weight`·Lφ.
#[inline(always)]
fn links<M: Scheme>(inverse_squares: [f64; 3], weight: f64) -> [f64; 3] {
    inverse_squares.map(|per_area| weight * (per_area * M::WEIGHTS[nearest::<M>()]))
}

#[inline(always)]
fn laplacian<M: Scheme, S: Simd>(around: Around<S>, phi: Lanes<S>, links: &[f64; 3]) -> Lanes<S> {
    // A uniform field must feel exactly nothing.
    let uniform = weighted_pairs::<M, S>(
        #[inline(always)]
        |_| phi,
    );
    let mut sum = phi.constant(-0.0);
    for &axis in M::AXES {
        let pairs = weighted_pairs::<M, S>(
            #[inline(always)]
            |distance| around.along(axis, distance),
        );
        sum = (pairs - uniform).mul_add(phi.constant(links[axis]), sum);
    }
    sum
}

/// Lφ alone, for the machine.
#[inline(always)]
pub fn write_laplacian<'b, M: Scheme, S: Simd>(
    simd: S,
    band: &Band<'b>,
    inverse_squares: [f64; 3],
    phi: Stencil<'_, 'b>,
    output: OutputLines<'_, 'b>,
) {
    let links = links::<M>(inverse_squares, 1.0);
    for row in band.rows() {
        phi.each_vector(
            simd,
            row,
            #[inline(always)]
            |at, around| {
                output.store(
                    at,
                    at.live
                        .keep(laplacian::<M, S>(around, around.centre(), &links)),
                )
            },
        );
    }
}

/// Where a pair's new values go.
#[derive(Clone, Copy)]
pub struct Destination<'a, 'b> {
    pub psi: OutputLines<'a, 'b>,
    /// `None` if it does not drift.
    pub phi: Option<OutputLines<'a, 'b>>,
    /// Where φ and ψ also go, past the cache. Nothing else may touch those sites before `end_streaming`.
    pub streamed: Option<[OutputLines<'a, 'b>; 2]>,
}

impl<'b> Destination<'_, 'b> {
    /// `phi` gives the new φ at one of the `vectors`.
    #[inline(always)]
    fn store<S: Simd>(
        &self,
        vectors: &[Sites<'b, S>],
        psis: [Lanes<S>; TOGETHER],
        phi: impl Fn(usize) -> Lanes<S>,
    ) {
        for vector in 0..vectors.len() {
            self.psi.store(vectors[vector], psis[vector]);
        }
        let Some(new_phi) = self.phi else { return };
        let mut phis = psis;
        for vector in 0..vectors.len() {
            phis[vector] = vectors[vector].live.keep(phi(vector));
            new_phi.store(vectors[vector], phis[vector]);
        }
        let Some([far_phi, far_psi]) = self.streamed else {
            return;
        };
        for (far, values) in [(far_phi, phis), (far_psi, psis)] {
            for vector in 0..vectors.len() {
                // SAFETY: the promise of `streamed`.
                unsafe { far.stream(vectors[vector], values[vector]) };
            }
        }
    }

    #[inline(always)]
    fn end_row<M: Scheme>(&self, row: Row<'b>) {
        match (self.phi, self.streamed) {
            (Some(phi), Some([far, _])) => far.fill_ghosts_from(phi.lines, row, M::HALO),
            (Some(phi), None) if M::WRAPS_ROWS => phi.fill_ghosts(row, M::HALO),
            _ => {}
        }
    }

    /// Stores what the machine has made.
    #[inline(always)]
    pub fn copy<M: Scheme, S: Simd>(
        self,
        simd: S,
        band: &Band<'b>,
        psi: Lines<'_, 'b>,
        phi: Lines<'_, 'b>,
    ) {
        for row in band.rows() {
            row.each_vector(
                simd,
                #[inline(always)]
                |at| {
                    self.store(
                        &[at],
                        [at.live.keep(psi.load(at)); TOGETHER],
                        #[inline(always)]
                        |_| phi.load(at),
                    )
                },
            );
            self.end_row::<M>(row);
        }
    }
}

pub struct Pass<'a, 'b, S: Simd> {
    pub simd: S,
    pub band: &'a Band<'b>,
    pub leapfrog: &'a Leapfrog,
    pub numbers: &'a [f64],
    pub inverse_squares: [f64; 3],
    pub phi: Stencil<'a, 'b>,
    pub psi: Lines<'a, 'b>,
    /// Any lines will do for a cubic one.
    pub pull: Lines<'a, 'b>,
    pub destination: Destination<'a, 'b>,
    /// Fetched from memory meanwhile.
    pub upcoming: [Lines<'a, 'b>; 2],
    /// Empty if none is wanted.
    pub sums: &'a mut [f64],
}

struct Variant<'a, 'b, M, S: Simd, const SUMMING: bool, const CUBIC: bool>(
    Pass<'a, 'b, S>,
    PhantomData<M>,
);

impl<M: Scheme, S: Simd, const SUMMING: bool, const CUBIC: bool> WithSimd
    for Variant<'_, '_, M, S, SUMMING, CUBIC>
{
    type Output = ();

    #[inline(always)]
    fn with_simd<T: Simd>(self, _: T) {
        self.0.step::<M, SUMMING, CUBIC>()
    }
}

impl<S: Simd> Pass<'_, '_, S> {
    #[inline(always)]
    pub fn run<M: Scheme>(self) {
        let is_summing = self.leapfrog.sums.is_some() && !self.sums.is_empty();
        let is_cubic = const { has_quartic_kernel(M::STENCIL, M::AXES.len()) }
            && matches!(self.leapfrog.pull, Pull::Cubic(_));
        match (is_summing, is_cubic) {
            (false, false) => self.run_as::<M, false, false>(),
            (false, true) => self.run_as::<M, false, true>(),
            (true, false) => self.run_as::<M, true, false>(),
            (true, true) => self.run_as::<M, true, true>(),
        }
    }

    /// Each variant is a function of its own, which leaves the processor's registers to its loop.
    #[inline(never)]
    fn run_as<M: Scheme, const SUMMING: bool, const CUBIC: bool>(self) {
        let simd = self.simd;
        simd.vectorize(Variant::<M, S, SUMMING, CUBIC>(self, PhantomData))
    }

    #[inline(always)]
    fn step<M: Scheme, const SUMMING: bool, const CUBIC: bool>(self) {
        if const { CUBIC && !has_quartic_kernel(M::STENCIL, M::AXES.len()) } {
            unreachable!("such a pull is left to the machine");
        }
        let Self {
            simd,
            band,
            leapfrog,
            numbers,
            psi,
            pull,
            destination,
            upcoming,
            ..
        } = self;
        let zero = Lanes::splat(simd, 0.0);
        let links = links::<M>(self.inverse_squares, numbers[leapfrog.lattice_weight]);
        let weight = numbers[leapfrog.weight];
        let first_kick = zero.constant(numbers[leapfrog.kicks[0]]);
        let second_kick = zero.constant(numbers[leapfrog.kicks[1]]);
        let drift = zero.constant(numbers[leapfrog.drift]);
        let [linear, cubic] = match leapfrog.pull {
            Pull::Cubic([linear, cubic]) => [
                zero.constant(weight * linear),
                zero.constant(weight * cubic),
            ],
            Pull::Output(_) => [zero; 2],
        };
        let dilution = zero.constant(leapfrog.sums.map_or(0.0, |sums| numbers[sums.dilution]));
        let quartic = leapfrog.sums.and_then(|sums| sums.quartic);
        let [of_square, of_fourth] = quartic.unwrap_or_default().1;
        let of_square = zero.constant(of_square);
        let of_fourth = zero.constant(of_fourth);

        let mut totals = [zero; 3];
        for row in band.rows() {
            let [mut kinetic, mut virial, mut potential] = [zero; 3];
            let neighbours = self.phi.around(row);
            row.each_few_vectors(
                simd,
                #[inline(always)]
                |vectors| {
                    let [mut phis, mut psis] = [[zero; TOGETHER]; 2];
                    for vector in 0..vectors.len() {
                        let at = vectors[vector];
                        let around = neighbours.at(at);
                        let phi = at.live.keep(around.centre());
                        let lattice = laplacian::<M, S>(around, phi, &links);
                        let square = phi * phi;
                        let force = match CUBIC {
                            true => square.mul_add(cubic, linear).mul_add(phi, lattice),
                            false => pull.load(at).mul_add(zero.constant(weight), lattice),
                        };
                        let kicked = first_kick.mul_add(force, psi.load(at));
                        let kicked = at.live.keep(second_kick.mul_add(force, kicked));
                        phis[vector] = phi;
                        psis[vector] = kicked;
                        if SUMMING {
                            kinetic = (kicked * dilution).mul_add(kicked, kinetic);
                            virial = at.live.keep(lattice).mul_add(phi, virial);
                        }
                        if SUMMING && CUBIC {
                            potential = square
                                .mul_add(of_fourth, of_square)
                                .mul_add(square, potential);
                        }
                    }
                    upcoming[0].prefetch(vectors[0], 0);
                    if !CUBIC {
                        upcoming[1].prefetch(vectors[0], 0);
                    }
                    destination.store(
                        vectors,
                        psis,
                        #[inline(always)]
                        |vector| drift.mul_add(psis[vector], phis[vector]),
                    );
                },
            );
            destination.end_row::<M>(row);
            if SUMMING {
                totals = [
                    totals[0] + kinetic,
                    totals[1] + virial,
                    totals[2] + potential,
                ];
            }
        }
        if SUMMING && let Some(sums) = leapfrog.sums {
            self.sums[sums.kinetic] += totals[0].sum();
            self.sums[sums.virial] += totals[1].sum();
            if let Some((sum, _)) = quartic {
                self.sums[sum] += totals[2].sum();
            }
        }
    }
}
