//! The kernel of an explicit [`Stage`] on one plane: the program of its forces, and then each field's kicks.

use pulp::Simd;

use super::band::{Band, Patch, WHOLE};
use super::cache::end_streaming;
use super::field_kick::{FieldKick, nearest};
use super::kernel::{Kernel, Kernels, Task, Uses};
use super::lanes::{Lanes, WIDEST};
use super::machine::Machine;
use super::plane::{Output, Plane, Stack};
use super::scheme::Scheme;
use crate::communicator::Communicator;
use crate::model::explicit::{SUMS, Stage};
use crate::model::potential::{Instant, Source};
use crate::model::waves::COMPONENTS;
use crate::model::{Power, Problem, Stencil};

/// A little more than the first cache holds, since each band costs every field some setting up.
const REGISTER_VALUES: usize = 6144;

/// The program of `Problem::forces`.
#[derive(Clone)]
pub struct Forces {
    machine: Machine,
    sources: Vec<Source>,
    /// If there is damping: the sites along each axis that has several, and the slab's first.
    damped_axes: Option<Vec<[usize; 2]>>,
    /// The fields proper that it pulls on, and those with the tensor modes after them.
    pub proper: usize,
    pub pulled: usize,
    /// m² and λ, if V = m²φ²/2 + λφ⁴/4 is worked out in registers instead.
    pub quartic: Option<[f64; 2]>,
}

/// Every variant adds to the build, so only the common stencils have one for the quartic potential.
pub const fn has_quartic_kernel(stencil: Stencil, dimensions: usize) -> bool {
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
        kernels.run(&AllFields { kick: self, sums }, patch)
    }
}

struct AllFields<'a> {
    kick: &'a Kick<'a>,
    sums: bool,
}

impl Kernel for AllFields<'_> {
    const USES: Uses = Uses::Stencil;
    type Output = [f64; SUMS];

    #[inline(always)]
    fn run<M: Scheme, S: Simd>(&self, simd: S, task: Task) -> [f64; SUMS] {
        let (kick, forces) = (self.kick, self.kick.forces);
        let is_quartic =
            const { has_quartic_kernel(M::STENCIL, M::AXES.len()) } && forces.quartic.is_some();
        let weight = M::WEIGHTS[nearest::<M>()];
        let links = (task.patch.layout.inverse_squares)
            .map(|per_area| kick.stage.weights.gradient * (per_area * weight));
        let (mut totals, mut fractions) = ([Lanes::splat(simd, 0.0); SUMS], Default::default());
        task.patch.each_band_with_neighbours(
            if is_quartic {
                WHOLE
            } else {
                forces.machine.capacity()
            },
            isize::from(forces.pulled > forces.proper),
            #[inline(always)]
            |band| {
                if forces.damped_axes.is_some() {
                    forces.locate(band, kick.plane, &mut fractions);
                }
                let inputs = forces.sources.iter().map(|source| match *source {
                    Source::Own(component) => band.lines(kick.loaded.centre, component.field),
                    Source::Neighbour { field, offset } => {
                        band.stencil(kick.loaded, field).beside(offset)
                    }
                    Source::Fraction(rank) => band.lines_in(&fractions[rank]),
                });
                let pulls = match is_quartic {
                    true => None,
                    false => Some(forces.machine.run_in(simd, task.registers, band, inputs)),
                };
                for field in 0..forces.pulled {
                    let (is_proper, totals) = (field < forces.proper, &mut totals);
                    let one = FieldKick {
                        simd,
                        kick,
                        band,
                        field,
                        links,
                        pulls,
                        totals,
                    };
                    match (self.sums && is_proper, is_quartic) {
                        _ if is_proper && forces.damped_axes.is_some() => {
                            one.run::<M, true, false, true>()
                        }
                        (false, false) => one.run::<M, false, false, false>(),
                        (false, true) => one.run::<M, false, true, false>(),
                        (true, false) => one.run::<M, true, false, false>(),
                        (true, true) => one.run::<M, true, true, false>(),
                    }
                }
            },
        );
        if kick.streamed.is_some() {
            end_streaming();
        }
        let mut sums = [0.0; SUMS];
        for sum in 0..SUMS {
            sums[sum] = totals[sum].sum();
        }
        sums
    }
}
