//! The kernel of an explicit [`Stage`]: the stencil, the kicks and the drift in one loop.

use pulp::Simd;

use super::band::{Band, Patch, WHOLE};
use super::cache::end_streaming;
use super::kernel::{Kernel, Kernels, Task, Uses};
use super::lanes::{Lanes, WIDEST};
use super::machine::Machine;
use super::plane::{Output, Plane, Stack};
use super::scheme::Scheme;
use super::step::each_pair;
use crate::communicator::Communicator;
use crate::model::explicit::{SUMS, Stage};
use crate::model::potential::{Instant, Source};
use crate::model::stencil::MAX_RADIUS;
use crate::model::waves::COMPONENTS;
use crate::model::{Power, Problem, Stencil};

/// Nearly all of the first cache: a kick reads its other values only once.
const REGISTER_VALUES: usize = 3584;

/// The program of `Problem::forces`.
#[derive(Clone)]
pub struct Forces {
    machine: Machine,
    sources: Vec<Source>,
    /// If there is damping: the sites along each axis that has several, and the slab's first.
    damped_axes: Option<Vec<[usize; 2]>>,
    /// The fields proper that it pulls on, and those with the tensor modes after them.
    proper: usize,
    pulled: usize,
    /// m² and λ, if V = m²φ²/2 + λφ⁴/4 is worked out in registers instead.
    quartic: Option<[f64; 2]>,
}

/// Every variant adds to the build, so only the common stencils have one for the quartic potential.
const fn has_quartic_kernel(stencil: Stencil, dimensions: usize) -> bool {
    matches!(stencil, Stencil::Compact | Stencil::CompactFourth) && dimensions > 1
}

impl Forces {
    pub fn new(problem: &Problem, comm: &Communicator) -> Self {
        let (work, lattice) = (problem.forces(), &problem.lattice);
        let may_be_quartic = problem.waves.is_none()
            && !problem.is_damped()
            && has_quartic_kernel(problem.stencil(), lattice.active_axes().count());
        let first_layer = comm.slab(lattice).layers.start;
        let axes = (lattice.active_axes()).map(|axis| {
            [
                lattice.sites[axis],
                usize::from(axis == lattice.cut_axis()) * first_layer,
            ]
        });
        let terms = (problem.equation.potential.terms())
            .filter(|terms| may_be_quartic && terms.cosine.is_none());
        let proper = usize::from(problem.is_explicit()) * problem.equation.field_count();
        Self {
            proper,
            pulled: proper + problem.waves.map_or(0, |_| COMPONENTS.len()),
            machine: Machine::holding(&work.program, REGISTER_VALUES),
            sources: work.sources,
            damped_axes: (problem.is_damped() && problem.is_explicit()).then(|| axes.collect()),
            quartic: terms.and_then(
                |terms| match terms.active_powers().collect::<Vec<_>>()[..] {
                    [] => Some([terms.mass_squared, 0.0]),
                    [Power { lambda, p: 3 }] => Some([terms.mass_squared, lambda]),
                    _ => None,
                },
            ),
        }
    }

    pub fn set(&mut self, instant: &Instant) {
        self.machine.set(instant.parameters());
    }

    /// Fills in the `fractions` that the program loads in a `band` of a `plane`.
    fn locate(&self, band: &Band, plane: isize, fractions: &mut [Vec<f64>; 3]) {
        let axes = self.damped_axes.as_deref().unwrap_or_default();
        for (rank, &[count, first]) in axes.iter().enumerate() {
            if self.sources.contains(&Source::Fraction(rank)) {
                let fraction = |index: isize| {
                    (first as isize + index).rem_euclid(count as isize) as f64 / count as f64
                };
                band.lay_out(&mut fractions[rank], |row, columns, values| match rank {
                    0 => (values.iter_mut().zip(columns)).for_each(|(value, column)| {
                        *value = (first + column) as f64 / count as f64
                    }),
                    _ => values.fill(fraction(if rank + 1 == axes.len() { plane } else { row })),
                });
            }
        }
    }

    /// Whether the kernel takes rows of so many `columns` whole, each in cache lines of its own.
    pub fn can_stream(&self, columns: usize) -> bool {
        columns.is_multiple_of(WIDEST)
            && (self.quartic.is_some() || columns <= self.machine.capacity())
    }
}

/// One plane of a stage. The new ψ may be the old, and the new φ the stencil's farthest plane behind.
#[derive(Clone, Copy)]
pub struct Kick<'a> {
    pub stage: &'a Stage,
    /// Its index in the slab.
    pub plane: isize,
    pub forces: &'a Forces,
    /// What their program loads.
    pub loaded: &'a Stack<'a>,
    pub phi: &'a Stack<'a>,
    pub psi: Plane<'a>,
    /// `None` leaves out the drift.
    pub new_phi: Option<Output<'a>>,
    pub new_psi: Output<'a>,
    /// Where the new φ and ψ also go, past the cache. Nothing else may touch those sites meanwhile.
    pub streamed: Option<[Output<'a>; 2]>,
    /// Fetched from memory meanwhile, for a later kernel.
    pub upcoming: [Plane<'a>; 2],
}

impl Kick<'_> {
    /// Gives the stage's sums over `patch`, if it `sums`.
    pub fn run(&self, kernels: &Kernels, patch: &Patch, sums: bool) -> [f64; SUMS] {
        match (sums, self.forces.quartic.is_some()) {
            _ if self.forces.damped_axes.is_some() => {
                kernels.run(&Compiled::<true, false, true>(self), patch)
            }
            (false, false) => kernels.run(&Compiled::<false, false, false>(self), patch),
            (false, true) => kernels.run(&Compiled::<false, true, false>(self), patch),
            (true, false) => kernels.run(&Compiled::<true, false, false>(self), patch),
            (true, true) => kernels.run(&Compiled::<true, true, false>(self), patch),
        }
    }
}

struct Compiled<'a, const SUMMING: bool, const QUARTIC: bool, const DAMPED: bool>(&'a Kick<'a>);

impl<const SUMMING: bool, const QUARTIC: bool, const DAMPED: bool> Kernel
    for Compiled<'_, SUMMING, QUARTIC, DAMPED>
{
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
                plane,
                forces,
                phi,
                psi,
                loaded,
                new_phi,
                new_psi,
                streamed,
                upcoming,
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

        let most = if QUARTIC {
            WHOLE
        } else {
            forces.machine.capacity()
        };
        let (mut totals, mut fractions) = ([zero; SUMS], Default::default());
        task.patch.each_band_with_neighbours(
            most,
            isize::from(!QUARTIC && forces.pulled > forces.proper),
            #[inline(always)]
            |band| {
                if DAMPED {
                    forces.locate(band, *plane, &mut fractions);
                }
                let inputs = forces.sources.iter().map(|source| match *source {
                    Source::Own(component) => band.lines(loaded.centre, component.field),
                    Source::Neighbour { field, offset } => {
                        band.stencil(loaded, field).beside(offset)
                    }
                    Source::Fraction(rank) => band.lines_in(&fractions[rank]),
                });
                let pulls = match QUARTIC {
                    true => None,
                    false => Some(forces.machine.run_in(simd, task.registers, band, inputs)),
                };
                for field in 0..if QUARTIC { 1 } else { forces.pulled } {
                    let is_proper = QUARTIC || field < forces.proper;
                    let weight = zero.constant(match is_proper {
                        true => -stage.weights.potential,
                        false => stage.weights.gradient,
                    });
                    let (stencil, psi) = (band.stencil(phi, field), band.lines(*psi, field));
                    let pull = pulls.map_or(psi, |pulls| pulls.lines(band, field));
                    let damping = pulls
                        .filter(|_| DAMPED)
                        .map_or(psi, |pulls| pulls.lines(band, forces.pulled + 1));
                    let is_damped = stage.kicks.map(|kick| DAMPED && is_proper && kick != 0.0);
                    let drifts = QUARTIC || new_phi.is_some();
                    let (new_phi, new_psi) = (
                        band.output(new_phi.unwrap_or(*new_psi), field),
                        band.output(*new_psi, field),
                    );
                    let (streams, far) =
                        (streamed.is_some(), streamed.unwrap_or([self.0.new_psi; 2]));
                    let (far_phi, far_psi) =
                        (band.output(far[0], field), band.output(far[1], field));
                    let upcoming = [
                        band.lines(upcoming[0], field),
                        band.lines(upcoming[1], field),
                    ];
                    for row in band.rows() {
                        let ([mut kinetic, mut virial, mut potential], mut lost) =
                            ([zero; 3], [zero; 2]);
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
                                let mut halfway = first_kick.mul_add(force, psi.load(at));
                                for side in 0..2 {
                                    if DAMPED && is_damped[side] {
                                        let damped = halfway * damping.load(at);
                                        let loss =
                                            (halfway - damped) * dilution * (halfway + damped);
                                        (halfway, lost[side]) =
                                            (damped, lost[side] + at.live.keep(loss));
                                    }
                                }
                                let kicked = at.live.keep(second_kick.mul_add(force, halfway));
                                new_psi.store(at, kicked);
                                let drifted = at.live.keep(drift.mul_add(kicked, phi));
                                if drifts {
                                    new_phi.store(at, drifted);
                                }
                                if streams {
                                    // SAFETY: the promise of `streamed`, and the kernel ends the streaming.
                                    unsafe {
                                        far_phi.stream(at, drifted);
                                        far_psi.stream(at, kicked);
                                    }
                                }
                                upcoming[0].prefetch(at, 0);
                                if !QUARTIC {
                                    upcoming[1].prefetch(at, 0);
                                }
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
                        if streams {
                            far_phi.wrap_from(new_phi.lines, row, M::HALO);
                        } else if M::WRAPS_ROWS && drifts {
                            new_phi.wrap(row, M::HALO);
                        }
                        if let Some(pulls) = pulls.filter(|_| SUMMING && field == 0) {
                            let energy = pulls.lines(band, forces.pulled);
                            row.each_vector(
                                simd,
                                #[inline(always)]
                                |at| potential = potential + at.live.keep(energy.load(at)),
                            );
                        }
                        if SUMMING && is_proper {
                            let found = [kinetic, virial, potential, lost[0], lost[1]];
                            for sum in 0..if DAMPED { SUMS } else { 3 } {
                                totals[sum] = totals[sum] + found[sum];
                            }
                        }
                    }
                }
            },
        );
        if streamed.is_some() {
            end_streaming();
        }
        let mut sums = [0.0; SUMS];
        for sum in 0..SUMS {
            sums[sum] = totals[sum].sum();
        }
        sums
    }
}
