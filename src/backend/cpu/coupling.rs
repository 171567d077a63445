//! What fields that are [coupled to R](crate::model::coupling) add to an explicit stage.

use pulp::Simd;

use super::band::WHOLE;
use super::grid::Grid;
use super::kernel::{Kernel, Task, Uses};
use super::lanes::Lanes;
use super::plane::Output;
use super::scheme::Scheme;
use super::step::State;
use crate::model::coupling::SUMS_OF_A_FIELD;
use crate::model::stencil::MAX_RADIUS;

/// For each stored field: what its φ, and then its ψ, is made of those two in the drift before a stage.
pub type Matrices = [[[f64; 2]; 2]];

/// Makes that drift in place.
pub struct Lead<'a> {
    pub matrices: &'a Matrices,
    pub phi: Output<'a>,
    pub psi: Output<'a>,
}

impl Kernel for Lead<'_> {
    const USES: Uses = Uses::Nothing;
    type Output = ();

    #[inline(always)]
    fn run<M: Scheme, S: Simd>(&self, simd: S, task: Task) {
        let zero = Lanes::splat(simd, 0.0);
        let (has_ghosts, is_wide) = (task.patch.layout.dimensions > 1, task.stencil.halo() > 2);
        for (field, &matrix) in self.matrices.iter().enumerate() {
            let [[a, b], [c, d]] = matrix;
            let is_plain = [a, c, d] == [1.0, 0.0, 1.0];
            let (a, b, c, d) = (
                zero.constant(a),
                zero.constant(b),
                zero.constant(c),
                zero.constant(d),
            );
            task.patch.each_band(
                WHOLE,
                #[inline(always)]
                |band| {
                    let (phi, psi) = (band.output(self.phi, field), band.output(self.psi, field));
                    for row in band.rows() {
                        if is_plain {
                            row.each_vector(
                                simd,
                                #[inline(always)]
                                |at| {
                                    phi.store(
                                        at,
                                        at.live.keep(
                                            b.mul_add(psi.lines.load(at), phi.lines.load(at)),
                                        ),
                                    )
                                },
                            );
                        } else {
                            row.each_vector(
                                simd,
                                #[inline(always)]
                                |at| {
                                    let old = [phi.lines.load(at), psi.lines.load(at)];
                                    phi.store(at, at.live.keep(b.mul_add(old[1], a * old[0])));
                                    psi.store(at, at.live.keep(d.mul_add(old[1], c * old[0])));
                                },
                            );
                        }
                        // A constant count unrolls the copy.
                        match (has_ghosts, is_wide) {
                            (true, true) => phi.wrap(row, MAX_RADIUS),
                            (true, false) => phi.wrap(row, 2),
                            _ => {}
                        }
                    }
                },
            );
        }
    }
}

/// Takes the sums of one coupled field.
pub struct SumMoments<'a> {
    pub field: usize,
    pub dilution: f64,
    pub state: State<'a>,
}

impl Kernel for SumMoments<'_> {
    const USES: Uses = Uses::Nothing;
    type Output = [f64; SUMS_OF_A_FIELD];

    #[inline(always)]
    fn run<M: Scheme, S: Simd>(&self, simd: S, task: Task) -> Self::Output {
        let zero = Lanes::splat(simd, 0.0);
        let (mut sums, dilution) = ([zero; SUMS_OF_A_FIELD], zero.constant(self.dilution));
        task.patch.each_band(
            WHOLE,
            #[inline(always)]
            |band| {
                let [phi, psi] = band.pairs([self.state.phi, self.state.psi])(self.field);
                for row in band.rows() {
                    let mut own = [zero; SUMS_OF_A_FIELD];
                    row.each_vector(
                        simd,
                        #[inline(always)]
                        |at| {
                            let (phi, psi) =
                                (at.live.keep(phi.load(at)), at.live.keep(psi.load(at)));
                            let speed = psi * dilution;
                            own = [
                                phi.mul_add(phi, own[0]),
                                phi.mul_add(speed, own[1]),
                                psi.mul_add(speed, own[2]),
                            ];
                        },
                    );
                    sums = [sums[0] + own[0], sums[1] + own[1], sums[2] + own[2]];
                }
            },
        );
        [sums[0].sum(), sums[1].sum(), sums[2].sum()]
    }
}

impl Grid {
    /// Collective: the same on a line, in fixed point, since ranks may cut it anywhere.
    pub fn moments_of_a_line(&self, field: usize, dilution: f64) -> [f64; SUMS_OF_A_FIELD] {
        const UNITS: f64 = (1u64 << 62) as f64;
        let [phi, psi] =
            [&self.phi, &self.psi].map(|array| array.stretch(field, [0; 3], self.layout.columns));
        [0, 1, 2].map(|sum| {
            let terms = (phi.iter().zip(psi))
                .map(|(phi, psi)| [phi * phi, phi * (psi * dilution), psi * (psi * dilution)][sum]);
            let bound = |term: f64| {
                if term.is_nan() {
                    f64::INFINITY
                } else {
                    term.abs()
                }
            };
            let mut largest = [terms.clone().map(bound).fold(f64::MIN_POSITIVE, f64::max)];
            self.comm.max(&mut largest);
            let own: i128 = terms
                .map(|term| i128::from((term / largest[0] * UNITS) as i64))
                .sum();
            self.comm.all_gather(&[own]).into_iter().sum::<i128>() as f64 / UNITS * largest[0]
        })
    }
}
