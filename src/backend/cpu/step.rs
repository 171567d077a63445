//! The kernels of an implicit solve: guess, sweep and finish. See [`Substep`].

use pulp::Simd;

use super::band::{Around, Lines, Shells, Sites, WHOLE};
use super::cache::end_streaming;
use super::force::Gradient;
use super::kernel::{Kernel, Task, Uses};
use super::lanes::{Lanes, Peaks};
use super::plane::{Output, Plane, Stack};
use super::scheme::Scheme;
use crate::model::solve::{MaxNorms, Relaxation, StiffnessBound};
use crate::model::stencil::MAX_RADIUS;
use crate::model::{PerField, Substep};

/// One plane of the state.
#[derive(Clone, Copy)]
pub struct State<'a> {
    pub phi: Plane<'a>,
    pub psi: Plane<'a>,
}

/// The weights of the equation v = φ + drift·ψ + f(v), with f(v) = gradient·L v − potential·D.
#[derive(Clone, Copy)]
pub struct Weights {
    pub drift: f64,
    /// Of each second difference, by axis and distance.
    differences: [[f64; MAX_RADIUS]; 3],
    /// What they come to for the stencil's centre.
    centre: f64,
    potential: f64,
}

/// Calls `body` with the axis and the distance less one of each pair of the stencil's points.
#[inline(always)]
pub fn each_pair<M: Scheme>(mut body: impl FnMut(usize, usize)) {
    for &axis in M::AXES {
        for index in 0..M::RADIUS {
            if M::WEIGHTS[index] != 0.0 {
                body(axis, index);
            }
        }
    }
}

impl Weights {
    /// gradient·L v from differences, given v at the `centre` and at any distance `along` an axis.
    #[inline(always)]
    pub fn lattice_force<M: Scheme, S: Simd>(
        &self,
        centre: Lanes<S>,
        along: impl Fn(usize, isize) -> Lanes<S>,
    ) -> Lanes<S> {
        let mut sum = centre.constant(-0.0);
        each_pair::<M>(
            #[inline(always)]
            |axis, index| {
                let distance = index as isize + 1;
                let rises = (along(axis, distance) - centre) + (along(axis, -distance) - centre);
                sum = rises.mul_add(centre.constant(self.differences[axis][index]), sum);
            },
        );
        sum
    }

    #[inline(always)]
    pub fn new<M: Scheme>(substep: &Substep, task: &Task) -> Self {
        let (mut differences, mut centre) = ([[0.0; MAX_RADIUS]; 3], 0.0);
        each_pair::<M>(|axis, index| {
            differences[axis][index] =
                substep.gradient * task.patch.layout.inverse_squares[axis] * M::WEIGHTS[index];
            centre -= 2.0 * differences[axis][index];
        });
        Self {
            drift: substep.drift,
            differences,
            centre,
            potential: -substep.potential,
        }
    }
}

/// That equation for one field in one band.
struct Midpoint<'a, 'b> {
    weights: Weights,
    phi: Lines<'a, 'b>,
    psi: Lines<'a, 'b>,
    gradient: Gradient<Lines<'a, 'b>>,
    shells: Shells<'b>,
}

impl<'b> Midpoint<'_, 'b> {
    /// φ + drift·ψ + f(v) − v in the fewest operations. Its rounding is no worse than that of v.
    #[inline(always)]
    fn residual<M: Scheme, S: Simd>(&self, at: Sites<'b, S>, iterate: Around<S>) -> Lanes<S> {
        let (weights, phi, v) = (&self.weights, self.phi.load(at), iterate.centre());
        let mut sum = v
            .constant(weights.drift)
            .mul_add(self.psi.load(at), phi - v);
        if const { M::IS_RADIAL } {
            return at.live.keep(sum + self.force::<M, S>(at, iterate));
        }
        each_pair::<M>(
            #[inline(always)]
            |axis, index| {
                let distance = index as isize + 1;
                let pair = iterate.along(axis, distance) + iterate.along(axis, -distance);
                sum = pair.mul_add(v.constant(weights.differences[axis][index]), sum);
            },
        );
        let factors = [weights.centre, weights.potential];
        at.live
            .keep(self.gradient.add_to::<M, S>(sum, factors, at, [v, phi]))
    }

    /// f(v) from differences, as the energy balance needs it.
    #[inline(always)]
    fn force<M: Scheme, S: Simd>(&self, at: Sites<'b, S>, iterate: Around<S>) -> Lanes<S> {
        let (weights, phi, v) = (&self.weights, self.phi.load(at), iterate.centre());
        let sum = if const { M::IS_RADIAL } {
            let rises = [iterate.along(0, 1) - v, iterate.along(0, -1) - v];
            self.shells.over_both_faces(at, rises) * v.constant(weights.differences[0][0])
        } else {
            weights.lattice_force::<M, S>(
                v,
                #[inline(always)]
                |axis, distance| iterate.along(axis, distance),
            )
        };
        self.gradient
            .add_to::<M, S>(sum, [0.0, weights.potential], at, [v, phi])
    }
}

/// Writes the first iterate, φ + drift·ψ.
pub struct Guess<'a> {
    pub drift: f64,
    pub state: State<'a>,
    pub output: Output<'a>,
}

impl Kernel for Guess<'_> {
    const USES: Uses = Uses::Stencil;
    type Output = ();

    #[inline(always)]
    fn run<M: Scheme, S: Simd>(&self, simd: S, task: Task) {
        let drift = Lanes::splat(simd, self.drift);
        for field in 0..task.patch.layout.stored_fields {
            task.patch.each_band(
                WHOLE,
                #[inline(always)]
                |band| {
                    let (phi, psi) = (
                        band.lines(self.state.phi, field),
                        band.lines(self.state.psi, field),
                    );
                    let output = band.output(self.output, field);
                    for row in band.rows() {
                        row.each_vector(
                            simd,
                            #[inline(always)]
                            |at| {
                                output.store(
                                    at,
                                    at.live.keep(drift.mul_add(psi.load(at), phi.load(at))),
                                )
                            },
                        );
                        if M::WRAPS_ROWS {
                            output.fill_ghosts(row, M::RADIUS);
                        }
                    }
                },
            );
        }
    }
}

/// Writes the next iterate, and returns bounds on the residuals of the given one.
pub struct Sweep<'a> {
    pub substep: &'a Substep,
    pub relaxation: Relaxation,
    pub state: State<'a>,
    pub iterate: Stack<'a>,
    /// With momentum, this must hold the iterate before. It may be an outer plane of `iterate`,
    /// where each site is read only for itself.
    pub output: Output<'a>,
    /// A plane of the state to bring into cache meanwhile.
    pub prefetch: Plane<'a>,
}

impl Kernel for Sweep<'_> {
    const USES: Uses = Uses::Everything;
    type Output = PerField<f64>;

    #[inline(always)]
    fn run<M: Scheme, S: Simd>(&self, simd: S, task: Task) -> PerField<f64> {
        if self.relaxation.momentum == 0.0 {
            self.relax::<M, S, false>(simd, task)
        } else {
            self.relax::<M, S, true>(simd, task)
        }
    }
}

impl Sweep<'_> {
    #[inline(always)]
    fn relax<M: Scheme, S: Simd, const MOMENTUM: bool>(
        &self,
        simd: S,
        task: Task,
    ) -> PerField<f64> {
        let (weights, fields) = (Weights::new::<M>(self.substep, &task), task.fields::<M>());
        let (relaxation, state) = (self.relaxation, self.state);
        let mut residuals = Peaks::new(simd);
        task.patch.each_band(
            task.potential.capacity::<M>(),
            #[inline(always)]
            |band| {
                let inputs = band.pairs([self.iterate.centre, state.phi]);
                let gradient = task
                    .potential
                    .gradient::<M, S>(simd, task.registers, band, inputs);
                for field in 0..fields {
                    let equation = Midpoint {
                        weights,
                        phi: band.lines(state.phi, field),
                        psi: band.lines(state.psi, field),
                        gradient: gradient.of(band, field),
                        shells: Shells::of::<M>(band),
                    };
                    let (iterate, output) = (
                        band.stencil(&self.iterate, field),
                        band.output(self.output, field),
                    );
                    let (upcoming, mut largest) =
                        (band.lines(self.prefetch, field), residuals.0[field]);
                    for row in band.rows() {
                        iterate.each_vector(
                            simd,
                            row,
                            #[inline(always)]
                            |at, iterate| {
                                let (v, residual) =
                                    (iterate.centre(), equation.residual::<M, S>(at, iterate));
                                upcoming.prefetch(at, 0);
                                largest.include(residual);
                                let next = if const { MOMENTUM } {
                                    v.relaxed(relaxation, residual, output.lines.load(at))
                                } else {
                                    residual.mul_add(v.constant(relaxation.gain), v)
                                };
                                output.store(at, at.live.keep(next));
                            },
                        );
                        if M::WRAPS_ROWS {
                            output.fill_ghosts(row, M::RADIUS);
                        }
                    }
                    residuals.0[field] = largest;
                }
            },
        );
        residuals.bounds(fields)
    }
}

/// Writes φ′ and ψ′, and returns bounds on the iterate's residuals and the new extents.
pub struct Finish<'a> {
    pub substep: &'a Substep,
    pub state: State<'a>,
    pub iterate: Stack<'a>,
    /// These may be the state's own planes.
    pub new_phi: Output<'a>,
    pub new_psi: Output<'a>,
    /// Whether ψ′ bypasses the cache. φ′ cannot, as its ghost columns are copied from it.
    pub streaming: bool,
}

impl Kernel for Finish<'_> {
    const USES: Uses = Uses::Everything;
    type Output = (PerField<f64>, PerField<MaxNorms>);

    #[inline(always)]
    fn run<M: Scheme, S: Simd>(&self, simd: S, task: Task) -> Self::Output {
        let (weights, fields) = (Weights::new::<M>(self.substep, &task), task.fields::<M>());
        let drift = Lanes::splat(simd, weights.drift);
        let (kick, state) = (drift.constant(2.0 / weights.drift), self.state);
        let streaming = self.streaming;
        let [mut residuals, mut phis, mut psis] = [Peaks::new(simd); 3];
        task.patch.each_band(
            task.potential.capacity::<M>(),
            #[inline(always)]
            |band| {
                let inputs = band.pairs([self.iterate.centre, state.phi]);
                let gradient = task
                    .potential
                    .gradient::<M, S>(simd, task.registers, band, inputs);
                for field in 0..fields {
                    let equation = Midpoint {
                        weights,
                        phi: band.lines(state.phi, field),
                        psi: band.lines(state.psi, field),
                        gradient: gradient.of(band, field),
                        shells: Shells::of::<M>(band),
                    };
                    let iterate = band.stencil(&self.iterate, field);
                    let (phi_output, psi_output) = (
                        band.output(self.new_phi, field),
                        band.output(self.new_psi, field),
                    );
                    let mut largest = [residuals.0[field], phis.0[field], psis.0[field]];
                    for row in band.rows() {
                        iterate.each_vector(
                            simd,
                            row,
                            #[inline(always)]
                            |at, iterate| {
                                let (phi, psi) = (equation.phi.load(at), equation.psi.load(at));
                                let new_psi = at
                                    .live
                                    .keep(kick.mul_add(equation.force::<M, S>(at, iterate), psi));
                                let new_phi = at.live.keep(drift.mul_add(psi + new_psi, phi));
                                largest[0].include(equation.residual::<M, S>(at, iterate));
                                largest[1].include(new_phi);
                                largest[2].include(new_psi);
                                phi_output.store(at, new_phi);
                                if streaming {
                                    // SAFETY: each site is visited once, and the fence follows.
                                    unsafe { psi_output.stream(at, new_psi) };
                                } else {
                                    psi_output.store(at, new_psi);
                                }
                            },
                        );
                        if M::WRAPS_ROWS {
                            phi_output.fill_ghosts(row, M::HALO);
                        }
                    }
                    [residuals.0[field], phis.0[field], psis.0[field]] = largest;
                }
            },
        );
        if streaming {
            end_streaming();
        }
        (residuals.bounds(fields), norms(&[phis, psis], fields))
    }
}

#[inline(always)]
pub fn norms<S: Simd>([phis, psis]: &[Peaks<S>; 2], fields: usize) -> PerField<MaxNorms> {
    let bounds = phis.bounds(fields).into_iter().zip(psis.bounds(fields));
    bounds.map(|(phi, psi)| MaxNorms { phi, psi }).collect()
}

/// Bounds a formula's stiffness and rounding error at an iterate.
pub struct TakeSurvey<'a> {
    pub iterate: Plane<'a>,
    pub phi: Plane<'a>,
}

impl Kernel for TakeSurvey<'_> {
    const USES: Uses = Uses::Nothing;
    type Output = PerField<StiffnessBound>;

    #[inline(always)]
    fn run<M: Scheme, S: Simd>(&self, simd: S, task: Task) -> PerField<StiffnessBound> {
        let (machine, fields) = (&task.potential.survey, task.fields::<M>());
        let mut peaks = [Peaks::new(simd); 2];
        task.patch.each_band(
            machine.capacity(),
            #[inline(always)]
            |band| {
                let outputs = machine.run(
                    simd,
                    task.registers,
                    band,
                    band.pairs([self.iterate, self.phi]),
                );
                for output in 0..2 * fields {
                    let (lines, peak) = (
                        outputs.lines(band, output),
                        &mut peaks[output % 2].0[output / 2],
                    );
                    for row in band.rows() {
                        row.each_vector(
                            simd,
                            #[inline(always)]
                            |at| peak.include(at.live.keep(lines.load(at))),
                        );
                    }
                }
            },
        );
        let both = peaks[0]
            .bounds(fields)
            .into_iter()
            .zip(peaks[1].bounds(fields));
        both.map(|(stiffness, noise)| StiffnessBound { stiffness, noise })
            .collect()
    }
}
