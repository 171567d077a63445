//! The kernel of a pointwise step. Band by band, it takes the Laplacian at the first guess, and then
//! sweeps each site's own equation while the band is in the first cache.

use std::cell::Cell;
use std::marker::PhantomData;

use pulp::{Simd, WithSimd};

use super::band::{Band, Lines, OutputLines};
use super::cache::end_streaming;
use super::force::Potential;
use super::grid::Findings;
use super::kernel::{Kernel, Task, Uses};
use super::lanes::{Lanes, Peak, Peaks};
use super::machine::{CacheLine, Registers};
use super::plane::{Output, Stack};
use super::scheme::Evaluation;
use super::scheme::{MACHINE, OfPotential, POWER, QUARTIC, Scheme};
use super::step::{State, Weights, norms};
use crate::model::Substep;
use crate::model::solve::Relaxation;

/// The most values of a band. It is no multiple of the cache's 4 KiB period.
const BAND_VALUES: usize = 552;

/// What a band keeps of each field.
#[derive(Clone, Copy)]
enum Kept {
    /// gradient·L m at the first guess m
    LatticeForce,
    /// m plus that: the midpoint if there were no potential.
    Free,
    Iterate(usize),
}

const KEPT: usize = 4;

thread_local! {
    static MEMORY: Cell<Vec<CacheLine>> = const { Cell::new(Vec::new()) };
}

#[derive(Clone, Copy)]
struct Scratch<'a>(&'a [Cell<f64>]);

impl<'a> Scratch<'a> {
    #[inline(always)]
    fn of<'b>(self, band: &Band<'b>, kept: Kept, field: usize) -> OutputLines<'a, 'b> {
        let slot = match kept {
            Kept::LatticeForce => 0,
            Kept::Free => 1,
            Kept::Iterate(index) => 2 + index % 2,
        };
        band.output_in(&self.0[(KEPT * field + slot) * BAND_VALUES..][..BAND_VALUES])
    }
}

/// Writes φ′ and ψ′, and finds the residuals of every sweep and the new extents.
pub struct Step<'a> {
    pub substep: &'a Substep,
    pub starts_from_guess: bool,
    /// Of every sweep but the last, which finishes the step.
    pub weights: &'a [Relaxation],
    /// φ and ψ.
    pub state: [Stack<'a>; 2],
    /// The planes of the state that are read for the first time.
    pub upcoming: State<'a>,
    pub outputs: [Output<'a>; 2],
    /// Whether the outputs may bypass the cache.
    pub streaming: bool,
}

/// The maxima over the bands so far.
struct Largest<S: Simd> {
    /// Each field's, sweep after sweep.
    residuals: Vec<Peak<S>>,
    state: [Peaks<S>; 2],
}

impl Kernel for Step<'_> {
    const USES: Uses = Uses::Stencil;
    type Output = Findings;

    #[inline(always)]
    fn run<M: Scheme, S: Simd>(&self, simd: S, task: Task) -> Findings {
        let (weights, fields) = (Weights::new::<M>(self.substep, &task), task.fields::<M>());
        let mut memory = MEMORY.take();
        let scratch = CacheLine::values(&mut memory, KEPT * fields * BAND_VALUES);
        let scratch = Scratch(Cell::from_mut(scratch).as_slice_of_cells());
        let mut largest = Largest {
            residuals: vec![Peak::new(simd); (self.weights.len() + 1) * fields],
            state: [Peaks::new(simd); 2],
        };
        let capacity = match task.potential.evaluation {
            Evaluation::Machine => BAND_VALUES.min(task.potential.force.capacity()),
            _ => BAND_VALUES,
        };
        task.patch.each_band(
            capacity,
            #[inline(always)]
            |band| {
                for field in 0..fields {
                    self.take_laplacian::<M, S>(simd, &weights, band, scratch, field);
                }
                let sites = LocalSolve {
                    simd,
                    step: self,
                    band,
                    scratch,
                    fields,
                    ghosts: if M::WRAPS_ROWS { M::HALO } else { 0 },
                    potential: task.potential,
                    registers: task.registers,
                    largest: &mut largest,
                };
                solve(sites);
            },
        );
        if self.streaming {
            end_streaming();
        }
        MEMORY.set(memory);

        let mut found = Findings::new(self.weights, fields);
        for (residual, peak) in found.residuals.iter_mut().zip(&largest.residuals) {
            *residual = peak.bound();
        }
        found.norms = norms(&largest.state, fields);
        found
    }
}

impl Step<'_> {
    #[inline(always)]
    fn take_laplacian<M: Scheme, S: Simd>(
        &self,
        simd: S,
        weights: &Weights,
        band: &Band,
        scratch: Scratch,
        field: usize,
    ) {
        let (phi, psi) = (
            band.stencil(&self.state[0], field),
            band.stencil(&self.state[1], field),
        );
        let lattice_force = scratch.of(band, Kept::LatticeForce, field);
        let (free, drift) = (
            scratch.of(band, Kept::Free, field),
            Lanes::splat(simd, weights.drift),
        );
        for row in band.rows() {
            let (phi, psi) = (phi.around(row), psi.around(row));
            row.each_vector(
                simd,
                #[inline(always)]
                |at| {
                    let (phi, psi) = (phi.at(at), psi.at(at));
                    let guess = drift.mul_add(psi.centre(), phi.centre());
                    let force = weights.lattice_force::<M, S>(
                        guess,
                        #[inline(always)]
                        |axis, distance| {
                            drift.mul_add(psi.along(axis, distance), phi.along(axis, distance))
                        },
                    );
                    lattice_force.store(at, at.live.keep(force));
                    free.store(at, at.live.keep(guess + force));
                },
            );
        }
    }
}

/// The equations v = free − potential·D(φ, 2v − φ) of one band's sites.
struct LocalSolve<'a, 'b, S: Simd> {
    simd: S,
    step: &'a Step<'a>,
    band: &'a Band<'b>,
    scratch: Scratch<'a>,
    fields: usize,
    ghosts: usize,
    potential: &'a Potential,
    registers: &'a mut Registers,
    largest: &'a mut Largest<S>,
}

/// It knows no stencil, so it is compiled once for each kind of potential.
#[inline(never)]
fn solve<S: Simd>(sites: LocalSolve<S>) {
    let simd = sites.simd;
    match sites.potential.evaluation {
        Evaluation::Machine => simd.vectorize(Call(sites, PhantomData::<OfPotential<MACHINE>>)),
        Evaluation::Power => simd.vectorize(Call(sites, PhantomData::<OfPotential<POWER>>)),
        Evaluation::Quartic => simd.vectorize(Call(sites, PhantomData::<OfPotential<QUARTIC>>)),
    }
}

struct Call<'a, 'b, S: Simd, M>(LocalSolve<'a, 'b, S>, PhantomData<M>);

impl<S: Simd, M: Scheme> WithSimd for Call<'_, '_, S, M> {
    type Output = ();

    #[inline(always)]
    fn with_simd<Same: Simd>(mut self, _: Same) {
        for (index, &relaxation) in self.0.step.weights.iter().enumerate() {
            if relaxation == Relaxation::PLAIN {
                self.0.sweep::<M, true>(index, relaxation);
            } else {
                self.0.sweep::<M, false>(index, relaxation);
            }
        }
        self.0.finish::<M>();
    }
}

/// Where the iterates of a band lie.
#[derive(Clone, Copy)]
struct Iterates<'a, 'b>(&'a Step<'a>, &'a Band<'b>, Scratch<'a>);

impl<'a, 'b> Iterates<'a, 'b> {
    /// The input of sweep `index`.
    #[inline(always)]
    fn input(self, index: usize, field: usize) -> Lines<'a, 'b> {
        match index {
            0 if self.0.starts_from_guess => self.2.of(self.1, Kept::Free, field).lines,
            0 => self.phi(field),
            _ => self.output(index - 1, field).lines,
        }
    }

    /// Plain sweeps need no earlier iterate, and work in place.
    #[inline(always)]
    fn output(self, index: usize, field: usize) -> OutputLines<'a, 'b> {
        let in_place = self.0.weights[0] == Relaxation::PLAIN;
        (self.2).of(
            self.1,
            Kept::Iterate(if in_place { 0 } else { index }),
            field,
        )
    }

    #[inline(always)]
    fn phi(self, field: usize) -> Lines<'a, 'b> {
        self.1.lines(self.0.state[0].centre, field)
    }
}

impl<S: Simd> LocalSolve<'_, '_, S> {
    #[inline(always)]
    fn sweep<M: Scheme, const PLAIN: bool>(&mut self, index: usize, relaxation: Relaxation) {
        let (simd, step, band) = (self.simd, self.step, self.band);
        let (iterates, factors) = (
            Iterates(step, band, self.scratch),
            [0.0, -step.substep.potential],
        );
        let inputs = |field| [iterates.input(index, field), iterates.phi(field)];
        let gradient = (self.potential).gradient::<M, S>(simd, self.registers, band, inputs);
        // Sweeps leave memory idle, so the first two fetch what the next band will want.
        let upcoming = [step.upcoming.phi, step.upcoming.psi][index % 2];
        for field in 0..self.fields {
            let ([input, phi], gradient) = (inputs(field), gradient.of(band, field));
            let (earlier, output) = (
                iterates.input(index.max(1) - 1, field),
                iterates.output(index, field),
            );
            let free = self.scratch.of(band, Kept::Free, field).lines;
            let (upcoming, ahead) = (band.lines(upcoming, field), band.reach());
            let mut largest = self.largest.residuals[index * self.fields + field];
            for row in band.rows() {
                row.each_vector(
                    simd,
                    #[inline(always)]
                    |at| {
                        let v = input.load(at);
                        let image =
                            gradient.add_to::<M, S>(free.load(at), factors, at, [v, phi.load(at)]);
                        upcoming.prefetch(at, ahead);
                        largest.include(at.live.keep(image - v));
                        let next = match const { PLAIN } {
                            true => image,
                            false => v.relaxed(relaxation, image - v, earlier.load(at)),
                        };
                        output.store(at, at.live.keep(next));
                    },
                );
            }
            self.largest.residuals[index * self.fields + field] = largest;
        }
    }

    #[inline(always)]
    fn finish<M: Scheme>(&mut self) {
        let (simd, step, band, index) = (self.simd, self.step, self.band, self.step.weights.len());
        let (iterates, factors) = (
            Iterates(step, band, self.scratch),
            [0.0, -step.substep.potential],
        );
        let inputs = |field| [iterates.input(index, field), iterates.phi(field)];
        let gradient = (self.potential).gradient::<M, S>(simd, self.registers, band, inputs);
        let drift = Lanes::splat(simd, step.substep.drift);
        let kick = drift.constant(2.0 / step.substep.drift);
        for field in 0..self.fields {
            let ([input, phi], gradient) = (inputs(field), gradient.of(band, field));
            let psi = band.lines(step.state[1].centre, field);
            let free = self.scratch.of(band, Kept::Free, field);
            let lattice_force = self.scratch.of(band, Kept::LatticeForce, field);
            let outputs = [
                band.output(step.outputs[0], field),
                band.output(step.outputs[1], field),
            ];
            let streaming = step.streaming && outputs[0].has_whole_lines();
            // What has been streamed cannot be read, so its ghosts come from a copy.
            let [phi_copy, psi_copy] = if streaming {
                [free, lattice_force]
            } else {
                outputs
            };
            let Largest { residuals, state } = &mut *self.largest;
            let residual = &mut residuals[index * self.fields + field];
            let mut largest = [*residual, state[0].0[field], state[1].0[field]];
            for row in band.rows() {
                row.each_vector(
                    simd,
                    #[inline(always)]
                    |at| {
                        let (v, phi, psi) = (input.load(at), phi.load(at), psi.load(at));
                        let image =
                            gradient.add_to::<M, S>(free.lines.load(at), factors, at, [v, phi]);
                        let force = gradient.add_to::<M, S>(
                            lattice_force.lines.load(at),
                            factors,
                            at,
                            [v, phi],
                        );
                        let new_psi = at.live.keep(kick.mul_add(force, psi));
                        let new_phi = at.live.keep(drift.mul_add(psi + new_psi, phi));
                        largest[0].include(at.live.keep(image - v));
                        largest[1].include(new_phi);
                        largest[2].include(new_psi);
                        phi_copy.store(at, new_phi);
                        psi_copy.store(at, new_psi);
                        if streaming {
                            // SAFETY: each site is visited once, the ghosts have lines of their
                            // own, and the kernel ends with the fence.
                            unsafe {
                                outputs[0].stream(at, new_phi);
                                outputs[1].stream(at, new_psi);
                            }
                        }
                    },
                );
                if streaming {
                    outputs[0].fill_ghosts_from(phi_copy.lines, row, self.ghosts);
                    outputs[1].fill_ghosts_from(psi_copy.lines, row, self.ghosts);
                } else {
                    outputs[0].fill_ghosts(row, self.ghosts);
                    outputs[1].fill_ghosts(row, self.ghosts);
                }
            }
            [*residual, state[0].0[field], state[1].0[field]] = largest;
        }
    }
}
