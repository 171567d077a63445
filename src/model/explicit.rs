//! The explicit stepper, declared as a list of stages that every back end runs alike:
//!
//! ```text
//! φ += lead·ψ      F = gradient·Lφ + its pull      ψ += kicks[0]·F      ψ += kicks[1]·F      φ += drift·ψ
//! ```
//!
//! The last kick of a step and the first of the next share one F. Since its two parts are added one
//! after the other, a run that stops between them gets the same bits.
//!
//! A damped kick of the span b solves ψ′ = F − γψ exactly: with z = −γb, it is ψ += (zψ + bF)(eᶻ − 1)/z.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::background::lapse;
use super::coupling::{Coupling, MATRIX, SUMS_OF_A_FIELD};
use super::observables::{SiteProgram, Sources};
use super::potential::{Builder, Instant, Op, Source, instant_member};
use super::{Order, Problem, Stepper, Variable};

/// The first kicks and drifts in turn, as shares of a step, from Blanes and Moan, J. Comput. Appl.
/// Math. 142 (2002) 313. The rest follow from symmetry.
#[rustfmt::skip]
fn leading_shares(order: Order) -> &'static [f64] {
    match order {
        Order::Second => &[],
        Order::Fourth => &[0.0829844064174052, 0.245298957184271, 0.396309801498368, 0.604872665711080, -0.0390563049223486],
        Order::Sixth => &[
            0.0414649985182624, 0.123229775946271, 0.198128671918067, 0.290553797799558, -0.0400061921041533,
            -0.127049212625417, 0.0752539843015807, -0.246331761062075, -0.0115113874206879, 0.357208872795928,
        ],
    }
}

/// A whole step: kick, drift, …, kick.
pub fn shares(order: Order) -> Vec<f64> {
    let mut half = leading_shares(order).to_vec();
    let so_far = |half: &[f64]| half[half.len() % 2..].iter().step_by(2).sum::<f64>();
    half.push(0.5 - so_far(&half));
    let middle = 1.0 - 2.0 * so_far(&half);
    (half.iter().chain([&middle]).chain(half.iter().rev()))
        .copied()
        .collect()
}

pub fn kicks_per_step(order: Order) -> usize {
    shares(order).len() / 2
}

/// The numbers of one pass over the sites. A GPU holds them as a row of a table.
#[repr(C)]
#[derive(Debug, Clone, Copy, Default, Pod, Zeroable)]
pub struct Stage {
    pub weights: Weights,
    /// Spans of the clock's time.
    pub kicks: [f64; 2],
    /// The span of the drift after them, and its ∫a^{α−3}dτ. Where the fields drive the expansion, that
    /// is known only afterwards: it is 0 here, and the next stage's `lead`.
    pub span: f64,
    pub drift: f64,
    /// The time of the kick, and H then if it is prescribed.
    pub t: f64,
    pub hubble: f64,
    /// What the pass finds if work is done, over the fields proper: Σ dilution·ψ² after the kicks,
    /// Σ φ·gradient·Lφ, the sum of the forces' energy, and what damping takes from the first of these
    /// in each kick.
    pub sums: [f64; SUMS],
}

pub const SUMS: usize = 5;

/// What follows from the expansion.
#[repr(C)]
#[derive(Debug, Clone, Copy, Default, Pod, Zeroable)]
pub struct Weights {
    pub lead: f64,
    /// a^{α+1}, a^{α+3} and a⁻³
    pub gradient: f64,
    pub potential: f64,
    pub dilution: f64,
    /// a and H where the fields drive them, each as a rounded sum and what that has lost. With a
    /// [coupling](super::coupling), u takes the place of H.
    pub scale_factor: [f64; 2],
    pub hubble: [f64; 2],
    /// The path of a in the drift before; see [`super::driven_flow`]. With a coupling, its cosmic time.
    pub path: [f64; 2],
    /// That of the stage before, after its kicks.
    pub coupling: Coupling,
}

impl Stage {
    pub const COLUMNS: usize = size_of::<Self>() / size_of::<f64>();
}

/// The column of a member of [`Stage`].
macro_rules! column {
    ($($member:ident).+) => {
        std::mem::offset_of!($crate::model::explicit::Stage, $($member).+) / size_of::<f64>()
    };
}
pub(crate) use column as stage_column;

impl Problem {
    pub fn is_explicit(&self) -> bool {
        self.stepper == Stepper::Explicit
    }

    /// The fields that the stepper itself moves. The others have the tensor modes moved apart.
    pub fn stepped_fields(&self) -> usize {
        match self.is_explicit() {
            true => self.components().count() / 2,
            false => self.equation.field_count(),
        }
    }

    /// The numbers of a stage's row: the members of [`Stage`], and then those of coupled fields.
    pub fn stage_columns(&self) -> usize {
        Stage::COLUMNS
            + SUMS_OF_A_FIELD * self.coupled_fields().len()
            + MATRIX * self.drift_matrices()
    }

    /// How many of those, from [`Stage::sums`] on, a pass has to sum.
    pub fn stage_sums(&self) -> usize {
        match self.coupled_fields().len() {
            0 if !self.is_damped() => 3,
            coupled => SUMS + SUMS_OF_A_FIELD * coupled,
        }
    }

    pub fn kicks_per_step(&self) -> usize {
        kicks_per_step(self.time_order)
    }

    /// The stages from the start of `steps` to their end. If the fields drive the expansion, their
    /// weights are still to be found.
    pub fn stages(&self, steps: Range<u64>) -> Vec<Stage> {
        let (shares, mut stages) = (shares(self.time_order), Vec::new());
        let mut carried = 0.0;
        for step in steps.clone() {
            let mut elapsed = 0.0;
            for &[kick, drift] in shares.as_chunks().0 {
                let t = self.background.time(step, elapsed, self.dt);
                stages.push(self.stage(t, [std::mem::take(&mut carried), kick, drift]));
                elapsed += drift;
            }
            carried = shares[0];
        }
        stages.push(self.stage(self.time(steps.end), [carried, 0.0, 0.0]));
        stages
    }

    fn stage(&self, t: f64, shares: [f64; 3]) -> Stage {
        let ([first, second, span], background) =
            (shares.map(|share| share * self.dt), &self.background);
        let mut stage = Stage {
            kicks: [first, second],
            span,
            t,
            ..Stage::default()
        };
        if background.friedmann().is_none() {
            let (a, hubble) = background.scale_factor_and_hubble(t);
            let (lapse, volume) = (lapse(a, background.clock), a.powi(3));
            stage.hubble = hubble;
            stage.weights.gradient = lapse * a;
            stage.weights.potential = lapse * volume;
            stage.weights.dilution = volume.recip();
            let (exposure, e_folds) = self.stretch(&stage);
            let mean = Op::Exprel.of([(background.slowing() - 3.0) * e_folds, 0.0, 0.0]);
            stage.drift = lapse / volume * exposure * mean;
        }
        stage
    }

    /// The parameters of the forces in `stage`.
    pub fn instant_of(&self, stage: &Stage) -> Instant {
        let instant = self.instant(stage.t);
        let lapse = lapse(instant.scale_factor, self.background.clock);
        Instant {
            first_kick: lapse * stage.kicks[0],
            second_kick: lapse * stage.kicks[1],
            ..instant
        }
    }

    /// The e-folds of a prescribed drift over their first rate, and the e-folds.
    fn stretch(&self, stage: &Stage) -> (f64, f64) {
        let rate = stage.hubble * stage.weights.potential * stage.weights.dilution;
        let bend = (self.background.slowing() - self.background.clock) * rate * stage.span;
        let exposure = stage.span * Op::Logrel.of([bend, 0.0, 0.0]);
        (exposure, rate * exposure)
    }

    /// The work in `stage` on a prescribed background, in the order in which it is done. The potential
    /// `changes` in time, or does not.
    pub fn work_in(&self, stage: &Stage, changes: bool) -> [f64; 5] {
        let ([kinetic, virial, potential, lost @ ..], clock) = (stage.sums, self.background.clock);
        let (cell, weights) = (self.lattice.cell_volume(), stage.weights);
        let measure = cell * (weights.potential * weights.dilution);
        let of_potential = match changes {
            true => cell,
            false => stage.hubble * measure * (clock + 3.0),
        };
        let power = of_potential * weights.potential * potential
            - stage.hubble * measure * (clock + 1.0) * virial / 2.0;
        let ([first, second], lost) = (
            stage.kicks.map(|span| span * power),
            lost.map(|lost| -measure * lost / 2.0),
        );
        let thinning = ((clock - 3.0) * self.stretch(stage).1).exp_m1();
        [
            first,
            lost[0],
            lost[1],
            second,
            measure * kinetic / 2.0 * thinning,
        ]
    }

    /// One output for each field: ∂V/∂φ, whose pull is −`potential` times it. Then one for each tensor
    /// mode: its source, whose pull is `gradient` times it. If work is done, the energy follows: V, or
    /// ∂(a^{α+3}V)/∂τ over a^{α+3} if it changes in time. What damped kicks need comes last.
    ///
    /// The parameters are those of the kick's `Instant`. A conserving stepper solves for the fields itself,
    /// and so has only the sources.
    pub fn forces(&self) -> SiteProgram {
        let (mut builder, mut sources) = (Builder::default(), Sources::default());
        let (b, potential) = (&mut builder, &self.equation.potential);
        let fields = 0..self.equation.field_count();
        let fields: Vec<_> = fields
            .map(|field| sources.load(Source::Own(Variable::Phi.of(field))))
            .collect();
        let (mut energy, mut outputs) = potential.slopes(b, &fields);
        outputs.retain(|_| self.is_explicit());
        outputs.extend(self.wave_sources(b, |source| sources.load(source)));
        if potential.changes_in_time() {
            let growth = instant_member!(growth_rate) * (self.background.clock + 3.0);
            energy = potential.rate(b, &fields, growth);
        }
        if self.is_explicit() && self.does_work() {
            outputs.push(energy);
            outputs.extend(self.damping_of_kicks(b, &mut sources));
        }
        sources.program(builder, outputs)
    }
}
