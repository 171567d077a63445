//! The kernel of an explicit [`Stage`]: the stencil, the kicks and the drift in one loop.

use pulp::Simd;

use super::band::{Patch, WHOLE};
use super::kernel::{Kernel, Kernels, Task, Uses};
use super::lanes::{Lanes, WIDEST};
use super::machine::Machine;
use super::plane::{Output, Plane, Stack};
use super::scheme::Scheme;
use super::step::each_pair;
use crate::model::explicit::{SUMS, Stage};
use crate::model::potential::Source;
use crate::model::stencil::MAX_RADIUS;
use crate::model::{Power, Problem, Stencil};

/// The program of `Problem::forces`.
pub struct Forces {
    machine: Machine,
    sources: Vec<Source>,
    /// m² and λ, if V = m²φ²/2 + λφ⁴/4 is worked out in registers instead.
    quartic: Option<[f64; 2]>,
}

/// Every variant adds to the build, so only the common stencils have one for the quartic potential.
const fn has_quartic_kernel(stencil: Stencil, dimensions: usize) -> bool {
    matches!(stencil, Stencil::Compact | Stencil::CompactFourth) && dimensions > 1
}

impl Forces {
    pub fn new(problem: &Problem) -> Self {
        let (work, dimensions) = (problem.forces(), problem.lattice.active_axes().count());
        let may_be_quartic =
            problem.waves.is_none() && has_quartic_kernel(problem.stencil(), dimensions);
        let terms = (problem.equation.potential.terms())
            .filter(|terms| may_be_quartic && terms.cosine.is_none());
        Self {
            machine: Machine::new(&work.program),
            sources: work.sources,
            quartic: terms.and_then(
                |terms| match terms.active_powers().collect::<Vec<_>>()[..] {
                    [] => Some([terms.mass_squared, 0.0]),
                    [Power { lambda, p: 3 }] => Some([terms.mass_squared, lambda]),
                    _ => None,
                },
            ),
        }
    }
}

/// One plane of a stage. The new ψ may be the old, and the new φ the stencil's farthest plane behind.
#[derive(Clone, Copy)]
pub struct Kick<'a> {
    pub stage: &'a Stage,
    pub forces: &'a Forces,
    pub phi: Stack<'a>,
    pub psi: Plane<'a>,
    pub outputs: [Output<'a>; 2],
}

impl Kick<'_> {
    /// Gives the stage's sums over `patch` if it `sums`, and else zeros.
    pub fn run(&self, kernels: &Kernels, patch: &Patch, sums: bool) -> [f64; SUMS] {
        match (sums, self.forces.quartic.is_some()) {
            (false, false) => kernels.run(&Compiled::<false, false>(self), patch),
            (false, true) => kernels.run(&Compiled::<false, true>(self), patch),
            (true, false) => kernels.run(&Compiled::<true, false>(self), patch),
            (true, true) => kernels.run(&Compiled::<true, true>(self), patch),
        }
    }
}

struct Compiled<'a, const SUMMING: bool, const QUARTIC: bool>(&'a Kick<'a>);

impl<const SUMMING: bool, const QUARTIC: bool> Kernel for Compiled<'_, SUMMING, QUARTIC> {
    const USES: Uses = Uses::Stencil;
    type Output = [f64; SUMS];

    #[inline(always)]
    fn run<M: Scheme, S: Simd>(&self, simd: S, task: Task) -> [f64; SUMS] {
        if const { QUARTIC && !has_quartic_kernel(M::STENCIL, M::AXES.len()) } {
            unreachable!("such a problem takes the machine");
        }
        let (
            Kick {
                stage,
                forces,
                phi,
                psi,
                outputs,
            },
            layout,
        ) = (self.0, task.patch.layout);
        let zero = Lanes::splat(simd, 0.0);
        let mut links = [[zero; MAX_RADIUS]; 3];
        each_pair::<M>(
            #[inline(always)]
            |axis, index| {
                let weight = layout.inverse_squares[axis] * M::WEIGHTS[index];
                links[axis][index] = zero.constant(stage.weights.gradient * weight);
            },
        );
        let (first_kick, second_kick) =
            (zero.constant(stage.kicks[0]), zero.constant(stage.kicks[1]));
        let (drift, dilution) = (
            zero.constant(stage.drift),
            zero.constant(stage.weights.dilution),
        );
        let [mass_squared, lambda] = forces.quartic.unwrap_or_default();
        let linear = zero.constant(-stage.weights.potential * mass_squared);
        let cubic = zero.constant(-stage.weights.potential * lambda);
        let (square_energy, fourth_energy) = (
            zero.constant(mass_squared / 2.0),
            zero.constant(lambda / 4.0),
        );

        // The rows beside a band are consecutive only if it has one.
        let most = match (QUARTIC, layout.stored_fields > layout.fields) {
            (true, _) => WHOLE,
            (_, false) => forces.machine.capacity(),
            (_, true) => (forces.machine.capacity()).min(layout.columns.next_multiple_of(WIDEST)),
        };
        let mut totals = [zero; SUMS];
        task.patch.each_band(
            most,
            #[inline(always)]
            |band| {
                let inputs = forces.sources.iter().map(|source| match *source {
                    Source::Own(component) => band.lines(phi.centre, component.field),
                    Source::Neighbour {
                        field,
                        axis,
                        distance,
                    } => band.stencil(phi, field).beside(axis, distance),
                    Source::Fraction(_) => unreachable!("a force is the same everywhere"),
                });
                let pulls = match QUARTIC {
                    true => None,
                    false => Some(forces.machine.run_in(simd, task.registers, band, inputs)),
                };
                for field in 0..if QUARTIC { 1 } else { layout.stored_fields } {
                    let is_proper = QUARTIC || field < layout.fields;
                    let weight = zero.constant(match is_proper {
                        true => -stage.weights.potential,
                        false => stage.weights.gradient,
                    });
                    let (stencil, psi) = (band.stencil(phi, field), band.lines(*psi, field));
                    let pull = pulls.map_or(psi, |pulls| pulls.lines(band, field));
                    let (new_phi, new_psi) = (
                        band.output(outputs[0], field),
                        band.output(outputs[1], field),
                    );
                    for row in band.rows() {
                        let [mut kinetic, mut virial, mut potential] = [zero; SUMS];
                        stencil.each_vector(
                            simd,
                            row,
                            #[inline(always)]
                            |at, around| {
                                let phi = at.live.keep(around.centre());
                                // A uniform field must feel exactly nothing.
                                let (twice, mut lattice) = (phi + phi, zero.constant(-0.0));
                                each_pair::<M>(
                                    #[inline(always)]
                                    |axis, index| {
                                        let distance = index as isize + 1;
                                        let pair = around.along(axis, distance)
                                            + around.along(axis, -distance);
                                        lattice =
                                            (pair - twice).mul_add(links[axis][index], lattice);
                                    },
                                );
                                let square = phi * phi;
                                let force = match QUARTIC {
                                    true => square.mul_add(cubic, linear).mul_add(phi, lattice),
                                    false => pull.load(at).mul_add(weight, lattice),
                                };
                                let halfway = first_kick.mul_add(force, psi.load(at));
                                let kicked = at.live.keep(second_kick.mul_add(force, halfway));
                                new_psi.store(at, kicked);
                                new_phi.store(at, at.live.keep(drift.mul_add(kicked, phi)));
                                if SUMMING {
                                    kinetic = (kicked * dilution).mul_add(kicked, kinetic);
                                    virial = at.live.keep(lattice).mul_add(phi, virial);
                                }
                                if SUMMING && QUARTIC {
                                    potential = square
                                        .mul_add(fourth_energy, square_energy)
                                        .mul_add(square, potential);
                                }
                            },
                        );
                        if M::WRAPS_ROWS {
                            new_phi.wrap(row, M::HALO);
                        }
                        if let Some(pulls) = pulls.filter(|_| SUMMING && field == 0) {
                            let energy = pulls.lines(band, layout.stored_fields);
                            row.each_vector(
                                simd,
                                #[inline(always)]
                                |at| potential = potential + at.live.keep(energy.load(at)),
                            );
                        }
                        if SUMMING && is_proper {
                            totals = [
                                totals[0] + kinetic,
                                totals[1] + virial,
                                totals[2] + potential,
                            ];
                        }
                    }
                }
            },
        );
        [totals[0].sum(), totals[1].sum(), totals[2].sum()]
    }
}
