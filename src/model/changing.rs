//! Equations that do work of their own: a potential that changes in time, and damping.
//!
//! A conserving solve takes the potential at its middle, and is not damped. Its energy is summed at both of
//! its ends, and whatever changes between one solve and the next is work.

use std::ops::Range;

use super::background::lapse;
use super::forces::term_at;
use super::potential::{
    Affine, Builder, Function, Graph, HERE, Input, Instant, Op, Program, Source, instant_member,
};
use super::site_program::{Combine, SiteProgram, Sources};
use super::{Background, Expansion, Lattice, Problem, Substep, Variable};

/// An absorbing layer's γ at the box's face, times its width.
pub const ABSORPTION: f64 = 30.0;

impl Graph {
    /// x, y or z.
    pub fn coordinate(&mut self, lattice: &Lattice, axis: usize) -> Affine {
        let rank = lattice.active_axes().position(|active| active == axis);
        rank.map_or(Affine::constant(0.0), |rank| {
            (self.input(Input::Site(Source::Fraction(rank)))).times(lattice.lengths[axis])
        })
    }

    /// The γ of a layer of this `width` inside each face of the box. The layer is comoving, so a wave
    /// takes a times as long to cross it.
    pub fn absorption(&mut self, problem: &Problem, width: f64) -> Affine {
        let profile = self.layer(&problem.lattice, width);
        let scale_factor = self.input(Input::ScaleFactor);
        self.divide(profile, scale_factor)
    }

    fn layer(&mut self, lattice: &Lattice, width: f64) -> Affine {
        lattice
            .active_axes()
            .fold(Affine::constant(0.0), |sum, axis| {
                // From the middle of a box, or the centre of a ball.
                let middle = lattice.radial.map_or(lattice.lengths[axis] / 2.0, |_| 0.0);
                let half = lattice.lengths[axis] - middle;
                let offset = self
                    .coordinate(lattice, axis)
                    .plus(Affine::constant(-middle));
                let depth = self
                    .apply(Function::Abs, offset)
                    .plus(Affine::constant(width - half));
                let depth = self.select(depth.clone(), depth, Affine::constant(0.0));
                sum.plus(self.square(depth).times(ABSORPTION / width.powi(3)))
            })
    }

    /// H, which is a constant wherever the `background` lets it be.
    pub fn hubble(&mut self, background: &Background) -> Affine {
        match background.expansion == Expansion::DeSitter || background.is_static() {
            true => Affine::constant(background.initial_hubble()),
            false => self.input(Input::Hubble),
        }
    }

    /// R on a prescribed `background`.
    pub fn ricci_scalar(&mut self, background: &Background) -> Affine {
        let hubble = self.hubble(background);
        self.square(hubble)
            .times(6.0 * (2.0 - background.slowing()))
    }
}

/// `work` as a reduction whose parameters are an [`Instant`].
pub(super) fn of_an_instant(work: SiteProgram, combine: Combine) -> SiteProgram {
    SiteProgram {
        parameters: vec![0; Instant::NUMBERS],
        combines: vec![combine; work.program.outputs.len()],
        ..work
    }
}

impl Problem {
    pub fn is_damped(&self) -> bool {
        self.equation.damping.is_some()
    }

    /// Whether the equation does work of its own.
    pub fn is_changing(&self) -> bool {
        self.is_damped() || self.equation.changes_in_time()
    }

    /// Whether the ledger needs sums from every substep or stage.
    pub fn does_work(&self) -> bool {
        self.expands() || self.is_changing()
    }

    /// It has only the time where the fields drive the expansion.
    pub fn instant(&self, t: f64) -> Instant {
        if self.background.friedmann().is_some() {
            return Instant {
                t,
                ..Instant::default()
            };
        }
        let (scale_factor, hubble) = self.background.scale_factor_and_hubble(t);
        let lapse = lapse(scale_factor, self.background.clock);
        Instant {
            t,
            scale_factor,
            hubble,
            growth_rate: lapse * hubble,
            hubble_rate: -self.background.slowing() * lapse * hubble * hubble,
            lapse,
            half_step: lapse * self.dt / 2.0,
        }
    }

    /// The potential as it is at the time `t`.
    pub fn potential_at(&self, t: f64) -> super::Potential {
        self.equation.potential.frozen(&self.instant(t))
    }

    /// The same in the middle of the box, for a rough scale.
    pub fn typical_potential(&self, t: f64) -> super::Potential {
        let middle = self.lattice.fractions(self.lattice.middle_site());
        self.potential_at(t).placed(middle)
    }

    /// The first of `steps` in which the potential, or a gauge coupling, may jump in time.
    pub fn first_jump(&self, mut steps: Range<u64>) -> Option<u64> {
        if !self.equation.changes_in_time() {
            return None;
        }
        let graph = self.equation.potential.graph();
        let graphs = || (self.equation.gauge.iter().map(|gauge| &gauge.coupling)).chain([&*graph]);
        let sides = |step| {
            Vec::from_iter(
                graphs().flat_map(|graph| graph.sides_at(&self.instant(self.time(step)))),
            )
        };
        let first = Some(sides(steps.start)).filter(|sides| !sides.is_empty())?;
        steps.find(|step| sides(step + 1) != first)
    }

    /// What ψ is multiplied by before a conserving step and after it, from an [`Instant`].
    pub fn damping(&self) -> Option<SiteProgram> {
        let (mut b, mut sources): (Builder, Sources) = Default::default();
        let friction = (self.equation.damping.as_ref())?
            .graph
            .value_in(&mut b, &mut sources);
        let exponent = -b.mul(friction, instant_member!(half_step));
        let factor = b.apply(Op::Exp, [exponent]);
        Some(sources.program(b, vec![factor]))
    }

    /// The largest |γ| over the sites, from an [`Instant`].
    pub fn largest_friction(&self) -> Option<SiteProgram> {
        let (mut b, mut sources): (Builder, Sources) = Default::default();
        let friction = (self.equation.damping.as_ref())?
            .graph
            .value_in(&mut b, &mut sources);
        let size = b.apply(Op::Abs, [friction]);
        Some(of_an_instant(sources.program(b, vec![size]), Combine::Max))
    }

    /// From an [`Instant`] to the numbers through which V and γ change in time.
    pub fn coefficients_in_time(&self) -> Program {
        let (mut b, mut sources): (Builder, Sources) = Default::default();
        let mut outputs = Vec::new();
        for term in &self.lattice_energy(self.stencil()).terms {
            if term.density.changes_in_time() {
                let (_, slopes) = term_at(&mut b, &mut sources, term, HERE);
                outputs.extend(slopes.into_iter().map(|(_, slope)| slope));
            }
        }
        let damping = self.equation.damping.iter();
        outputs.extend(damping.map(|damping| damping.graph.value_in(&mut b, &mut sources)));
        // Whatever multiplies a site's value has to be handed over, and so becomes a coefficient.
        let phi = sources.load(Source::Own(Variable::Phi.of(0)));
        let outputs = outputs
            .into_iter()
            .map(|output| b.mul(output, phi))
            .collect();
        let [coefficients, _] = sources.program(b, outputs).program.hoisted();
        coefficients
    }

    /// The sum of γ over the sites, from an [`Instant`], if `--damping` has a part in it.
    pub fn written_friction(&self) -> Option<SiteProgram> {
        let damping = (self.equation.damping.as_ref()).filter(|damping| damping.text.is_some())?;
        let (mut builder, mut sources) = Default::default();
        let friction = damping.graph.value_in(&mut builder, &mut sources);
        Some(of_an_instant(
            sources.program(builder, vec![friction]),
            Combine::Sum,
        ))
    }

    pub fn parts_per_step(&self) -> usize {
        match self.is_changing() {
            true => 2 * self.substeps_per_step() + 1,
            false => self.substeps_per_step(),
        }
    }

    /// The substeps from `step` on. In a changing equation a pause comes first, and follows each solve.
    pub fn parts_of_step(&self, step: u64) -> Vec<Substep> {
        if !self.is_changing() {
            return self.substeps(step).collect();
        }
        let pause = |t: f64, e_folds: f64, potential_at: f64| {
            let passage = self
                .background
                .passage(self.background.scale_factor(t), [e_folds, 0.0]);
            Substep {
                potential_at,
                ..Substep::new(t, 0.0, 0.0, [1.0; 2], passage)
            }
        };
        let mut parts = vec![pause(self.time(step), 0.0, self.time(step))];
        for interval in self.intervals(step) {
            let time = |fraction| self.background.time(step, fraction, self.dt);
            let mut solve = self.background.substep(interval, 0.0);
            solve.potential_at = time(interval.from.midpoint(interval.to));
            let mut after = pause(
                time(interval.to),
                solve.passage.e_folds_after,
                solve.potential_at,
            );
            (solve.passage.handover, after.passage.handover) = (1.0, -1.0);
            parts.extend([solve, after]);
        }
        for end in [0, parts.len() - 1] {
            parts[end].is_damped = self.is_damped();
        }
        parts
    }
}
