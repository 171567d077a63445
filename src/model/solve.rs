//! The rule that steers an implicit solve.
//!
//! From v₀ = φ + drift·ψ, sweep k forms the residual r = φ + drift·ψ + f(v_k) − v_k and sets
//! v_{k+1} = v_k + gain·r + momentum·(v_k − v_{k−1}). The weights and the moment to stop follow
//! from the state and from each field's largest |r| in each sweep. A maximum does not depend on the
//! order in which sites are visited, so neither do the fields.
//!
//! The built-in terms bound their own stiffness from the largest |φ|. A formula cannot, since it may
//! have poles or dips anywhere in between. Its solve first hopes that the potential is mild, as it
//! is wherever the step resolves it. If the residuals say otherwise, it takes a [`StiffnessBound`] of the
//! sites and starts again, from v₀ = φ: in a stiff potential the drift overshoots far up the wall.
//!
//! The pointwise stepper follows the same rule. Its Laplacian is fixed, so it adds no stiffness and
//! is part of v₀.

use super::{PerField, Problem, Stepper, Substep};

/// The default tolerance in f64: a residual of four roundings.
pub const ROUNDING_FLOOR: f64 = 4.0 * f64::EPSILON;

/// Above this stiffness, sweeps follow Chebyshev's three-term recurrence. Below it they need no
/// momentum, which saves reading a second iterate.
pub const MILD_STIFFNESS: f64 = 0.5;

/// A bound on the potential's stiffness can be far too pessimistic, so it may widen the tolerance
/// only this much.
pub const TRUSTED_POTENTIAL_STIFFNESS: f64 = 8.0;

/// A sweep with gain 1/(1 + x·q) removes the error in modes of stiffness x·q. These x continue
/// two plain sweeps (x = 0) as a Leja sequence: each lies where the most error is left.
pub const LEJA_NODES: [f64; 16] = [
    1.0, 0.667, 0.386, 0.886, 0.197, 0.788, 0.514, 0.095, 0.966, 0.286, 0.931, 0.046, 0.594, 0.989,
    0.144, 0.733,
];

/// The stiffness that a formula is hoped to stay below.
pub const HOPED_STIFFNESS: f64 = 0.125;

/// A survey is believed up to here, which takes about 1200 sweeps. Beside a pole it says far more
/// than the solve meets.
pub const BELIEVED_STIFFNESS: f64 = 4096.0;

/// A survey sees the first iterate only. If the sweeps then diverge, they start again with this many
/// times the stiffness.
pub const ESCALATION: f64 = 4.0;

/// What a solve from φ leaves over lies on the side of φ in every step, and adds up in the energy.
/// So it goes this far below the tolerance, or until rounding stops it.
pub const SURVEYED_MARGIN: f64 = 8.0;

/// The most times that a solve starts again after its survey.
pub const MAX_ESCALATIONS: u32 = 8;

/// Upper bounds on a field's |φ| and |ψ| over the whole lattice.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct MaxNorms {
    pub phi: f64,
    pub psi: f64,
}

impl MaxNorms {
    pub fn is_finite(&self) -> bool {
        self.phi.is_finite() && self.psi.is_finite()
    }

    /// A bound on |φ| at `drifts` times the distance of the first guess.
    pub fn reach(&self, substep: &Substep, drifts: f64) -> f64 {
        self.phi + drifts * (substep.drift.abs() * self.psi)
    }
}

/// A field's two outputs of [`Potential::survey`](super::Potential::survey) at the first iterate: the
/// largest over the whole lattice.
#[derive(Debug, Clone, Copy, Default)]
pub struct StiffnessBound {
    pub stiffness: f64,
    pub noise: f64,
}

/// The weights of one sweep.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Relaxation {
    pub gain: f64,
    pub momentum: f64,
}

impl Relaxation {
    pub const PLAIN: Self = Self {
        gain: 1.0,
        momentum: 0.0,
    };
}

/// What the rule makes of the latest residuals.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SolveStatus {
    Converged,
    Continue,
    /// Go back to the first iterate, and look at [`Solve::wants_survey`].
    Restart,
    Failed,
}

/// The sweeps that a solve takes from its first iterate.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SweepSchedule {
    pub sweeps: u32,
    weighted_from: Option<u32>,
}

impl SweepSchedule {
    pub const SHORTEST: Self = Self {
        sweeps: 1,
        weighted_from: None,
    };
}

/// Why a foreseen [`SweepSchedule`] was not the rule's.
#[derive(Debug, Clone, Copy)]
pub enum Revision {
    To(SweepSchedule),
    /// It was right as far as it went.
    Beyond(SweepSchedule),
}

impl Revision {
    /// The schedule to try after this many wrong `attempts`.
    pub fn schedule(self, attempts: u32) -> SweepSchedule {
        match self {
            Self::To(schedule) => schedule,
            Self::Beyond(schedule) => SweepSchedule {
                sweeps: schedule.sweeps + (1 << attempts.min(10)),
                ..schedule
            },
        }
    }
}

/// Where the potential's stiffness comes from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Knowledge {
    Bounded,
    Hoped,
    Wanted,
    Surveyed { escalations: u32 },
}

/// One field's part in a solve.
#[derive(Debug, Clone, Copy, Default)]
struct Track {
    /// A bound on the first guess.
    size: f64,
    /// A residual below this has converged.
    threshold: f64,
    /// The surveyed rounding error of f, in roundings.
    noise: f64,
    last: f64,
    peak: f64,
    /// The residual when it last halved, and the sweeps since.
    mark: f64,
    idle: u32,
}

/// One solve in progress.
#[derive(Debug, Clone, Copy)]
pub struct Solve {
    knowledge: Knowledge,
    /// q, an upper bound on the eigenvalues of −∂f/∂v, and the Laplacian's part of it.
    stiffness: f64,
    lattice_stiffness: f64,
    potential_weight: f64,
    tolerance: f64,
    tracks: PerField<Track>,
    max_sweeps: u32,
    /// Those before the last restart, and those since.
    abandoned_sweeps: u32,
    sweeps: u32,
    /// The first sweep that is not plain, once plain ones have turned out slow.
    weighted_from: Option<u32>,
    /// Mild weights are tuned to the Laplacian's spread of eigenvalues.
    weighs: bool,
    chebyshev_ratio: f64,
}

impl Solve {
    pub fn new(problem: &Problem, substep: &Substep, norms: &[MaxNorms]) -> Self {
        let (equation, weight) = (&problem.equation, substep.potential);
        let lattice = match problem.stepper {
            Stepper::Implicit => substep.gradient * problem.laplacian_bound(),
            _ => 0.0,
        };
        let track = |norm: &MaxNorms| Track {
            size: norm.reach(substep, 1.0),
            ..Track::default()
        };
        let (knowledge, potential) = match equation.potential.terms() {
            Some(terms) => {
                let bounds = terms.curvature_bounds(equation.form, norms[0].reach(substep, 2.0));
                (Knowledge::Bounded, weight * bounds.0)
            }
            None if lattice <= MILD_STIFFNESS => (Knowledge::Hoped, 0.0),
            None => (Knowledge::Wanted, 0.0),
        };
        let mut solve = Self {
            knowledge,
            stiffness: lattice + potential,
            lattice_stiffness: lattice,
            potential_weight: weight,
            tolerance: problem.tolerance.unwrap_or(ROUNDING_FLOOR),
            tracks: norms.iter().map(track).collect(),
            max_sweeps: problem.max_iterations,
            abandoned_sweeps: 0,
            sweeps: 0,
            weighted_from: None,
            weighs: problem.stepper == Stepper::Implicit,
            chebyshev_ratio: 0.0,
        };
        let exact = weight * equation.potential.mass_squared().max(0.0);
        solve.set_thresholds(1.0 + lattice + potential.min(TRUSTED_POTENTIAL_STIFFNESS + exact));
        solve
    }

    /// A residual's own rounding error grows with the stiffness and the size of the field.
    fn set_thresholds(&mut self, roundings: f64) {
        for track in &mut self.tracks {
            let noise = roundings * track.size;
            track.threshold = (self.tolerance * noise).max(f64::MIN_POSITIVE);
        }
    }

    /// Whether the first iterate is φ + drift·ψ rather than φ.
    pub fn starts_from_guess(&self) -> bool {
        matches!(self.knowledge, Knowledge::Bounded | Knowledge::Hoped)
    }

    /// Whether [`Self::learn`] must come before the next sweep.
    pub fn wants_survey(&self) -> bool {
        self.knowledge == Knowledge::Wanted
    }

    pub fn learn(&mut self, surveys: &[StiffnessBound]) {
        let mut potential: f64 = 0.0;
        for (track, survey) in self.tracks.iter_mut().zip(surveys) {
            let [stiffness, noise] =
                [survey.stiffness, survey.noise].map(|bound| self.potential_weight * bound);
            potential = potential.max(stiffness.min(BELIEVED_STIFFNESS));
            track.noise = if noise.is_finite() { noise } else { 0.0 };
        }
        self.stiffness = self.lattice_stiffness + potential;
        self.knowledge = Knowledge::Surveyed { escalations: 0 };
        self.set_thresholds((1.0 + self.lattice_stiffness) / SURVEYED_MARGIN);
    }

    /// Whether the last sweep is sure to have shrunk the residual. A Chebyshev one may not have.
    pub fn contracts(&self) -> bool {
        let is_mild = self.starts_from_guess() && self.stiffness <= MILD_STIFFNESS;
        is_mild && (self.knowledge == Knowledge::Bounded || self.sweeps > 1)
    }

    /// The residuals judged so far.
    pub fn sweeps(&self) -> u32 {
        self.abandoned_sweeps + self.sweeps
    }

    /// The one that it has taken since it last started.
    pub fn schedule(&self) -> SweepSchedule {
        SweepSchedule {
            sweeps: self.sweeps,
            weighted_from: self.weighted_from,
        }
    }

    /// The weights that it would use on this `schedule` from its start. The last sweep needs none.
    pub fn foresee(mut self, schedule: SweepSchedule) -> Vec<Relaxation> {
        self.weighted_from = schedule.weighted_from;
        let next = |_| {
            let relaxation = self.relaxation();
            self.count_sweep();
            relaxation
        };
        (1..schedule.sweeps).map(next).collect()
    }

    /// Judges the `residuals` of sweeps that were made with foreseen `weights`, each field's in turn.
    /// A verdict holds only if the rule would have made those very sweeps; if not, this is left as
    /// it was, and the error is a better schedule.
    pub fn replay(
        &mut self,
        weights: &[Relaxation],
        residuals: &[f64],
    ) -> Result<SolveStatus, Revision> {
        let (mut solve, made) = (*self, weights.len() as u32 + 1);
        for (index, residuals) in residuals.chunks(self.tracks.len()).enumerate() {
            let is_as_used = weights
                .get(index)
                .is_none_or(|&used| used == solve.relaxation());
            match solve.judge(residuals) {
                SolveStatus::Converged if solve.sweeps < made => {
                    return Err(Revision::To(solve.schedule()));
                }
                SolveStatus::Continue if is_as_used => {}
                SolveStatus::Continue => {
                    let sweeps = made;
                    return Err(Revision::To(SweepSchedule {
                        sweeps,
                        ..solve.schedule()
                    }));
                }
                verdict => {
                    *self = solve;
                    return Ok(verdict);
                }
            }
        }
        Err(Revision::Beyond(solve.schedule()))
    }

    /// The weights of the next sweep.
    pub fn relaxation(&self) -> Relaxation {
        if self.stiffness <= MILD_STIFFNESS {
            let node = self
                .weighted_from
                .and_then(|first| self.sweeps.checked_sub(first));
            let node = node.map_or(0.0, |node| LEJA_NODES[node as usize % LEJA_NODES.len()]);
            return Relaxation {
                gain: 1.0 / (1.0 + self.stiffness * node),
                momentum: 0.0,
            };
        }
        let half_width = self.stiffness / 2.0;
        let ratio = self.next_chebyshev_ratio();
        let doubling = if self.sweeps == 0 { 1.0 } else { 2.0 };
        Relaxation {
            gain: doubling * ratio / half_width,
            momentum: ratio * self.chebyshev_ratio,
        }
    }

    fn count_sweep(&mut self) {
        if self.stiffness > MILD_STIFFNESS {
            self.chebyshev_ratio = self.next_chebyshev_ratio();
        }
        self.sweeps += 1;
    }

    /// T_k(σ)/T_{k+1}(σ) for the interval [1, 1 + q].
    fn next_chebyshev_ratio(&self) -> f64 {
        let sigma = 1.0 + 2.0 / self.stiffness;
        if self.sweeps == 0 {
            1.0 / sigma
        } else {
            1.0 / (2.0 * sigma - self.chebyshev_ratio)
        }
    }

    /// Takes each field's largest |r| in the sweep just made. On `Converged`, that sweep's *input*
    /// will do.
    pub fn judge(&mut self, residuals: &[f64]) -> SolveStatus {
        self.count_sweep();
        if !residuals.iter().all(|residual| residual.is_finite()) {
            return self.restart();
        }
        // Each field counts in units of its own threshold.
        let (mut worst, mut worst_before) = (0.0_f64, 0.0_f64);
        for (track, &residual) in self.tracks.iter_mut().zip(residuals) {
            if self.knowledge == Knowledge::Hoped {
                // A field that another one drives may move by far more than its own size.
                track.threshold = track.threshold.max(self.tolerance * residual);
            }
            worst = worst.max(residual / track.threshold);
            worst_before = worst_before.max(track.last / track.threshold);
            track.last = residual;
        }
        let shrank_to = |share: f64| self.sweeps == 1 || worst <= share * worst_before;
        // Weighted sweeps gain about q/4 each on any field; plain ones beat that on smooth fields.
        let [quick, as_hoped] =
            [self.stiffness / 4.0, self.stiffness + HOPED_STIFFNESS].map(shrank_to);
        if worst <= 1.0 {
            return SolveStatus::Converged;
        }
        if self.weighted_from.is_none() && !quick && self.weighs {
            self.weighted_from = Some(self.sweeps);
        }
        let verdict = match self.knowledge {
            Knowledge::Hoped if !as_hoped => self.restart(),
            Knowledge::Surveyed { .. } => self.judge_stalls(),
            _ => SolveStatus::Continue,
        };
        if verdict == SolveStatus::Continue && self.sweeps() >= self.max_sweeps {
            SolveStatus::Failed
        } else {
            verdict
        }
    }

    /// A formula's rounding error may lie above the threshold. A residual that has stopped falling
    /// is as small as it can be if the survey accounts for it. Otherwise the sweeps diverge.
    fn judge_stalls(&mut self) -> SolveStatus {
        // Several times what Chebyshev's sweeps need to halve a residual.
        let patience = 4.0 + 2.0 * (1.0 + self.stiffness).sqrt();
        let (mut settled, mut stuck) = (true, false);
        // A residual may rise until a kick has reached the last of a chain of small fields.
        let is_early = self.sweeps as usize <= self.tracks.len();
        for track in &mut self.tracks {
            track.peak = track.peak.max(track.last);
            if track.last <= track.threshold {
                track.mark = 0.0;
                continue;
            }
            if is_early || track.mark == 0.0 || track.last <= track.mark / 2.0 {
                (track.mark, track.idle) = (track.last, 0);
            }
            track.idle += 1;
            let rounding = track.noise + (1.0 + self.stiffness) * track.size.max(track.peak);
            let is_noise = track.last <= (4.0 * self.tolerance * rounding).min(4.0 * track.mark);
            settled &= is_noise && f64::from(track.idle) > patience;
            stuck |= !is_noise && f64::from(track.idle) > 4.0 * patience;
        }
        match (settled, stuck) {
            (true, _) => SolveStatus::Converged,
            (_, true) => self.restart(),
            _ => SolveStatus::Continue,
        }
    }

    fn restart(&mut self) -> SolveStatus {
        self.knowledge = match self.knowledge {
            _ if self.sweeps() >= self.max_sweeps => return SolveStatus::Failed,
            Knowledge::Hoped => Knowledge::Wanted,
            Knowledge::Surveyed { escalations } if escalations < MAX_ESCALATIONS => {
                self.stiffness = ESCALATION * self.stiffness.max(MILD_STIFFNESS);
                let escalations = escalations + 1;
                Knowledge::Surveyed { escalations }
            }
            _ => return SolveStatus::Failed,
        };
        (self.abandoned_sweeps, self.sweeps) = (self.sweeps(), 0);
        (self.weighted_from, self.chebyshev_ratio) = (None, 0.0);
        for track in &mut self.tracks {
            (track.peak, track.mark) = (0.0, 0.0);
        }
        SolveStatus::Restart
    }
}
