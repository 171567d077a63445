//! The rule that steers an implicit solve.
//!
//! From v₀ = φ + drift·ψ, sweep k forms the residual r = φ + drift·ψ + f(v_k) − v_k and sets
//! v_{k+1} = v_k + gain·r + momentum·(v_k − v_{k−1}). The weights and the moment to stop follow
//! from the state and from the largest |r| of each sweep. A maximum does not depend on the order
//! in which sites are visited, so neither do the fields.

use super::{Problem, Substep};
use crate::Error;

/// The default tolerance in f64: a residual of four roundings.
pub const ROUNDING_FLOOR: f64 = 4.0 * f64::EPSILON;

/// Above this stiffness, sweeps follow Chebyshev's three-term recurrence. Below it they need no
/// momentum, which saves reading a second iterate.
pub const MILD_STIFFNESS: f64 = 0.5;

/// The potential's stiffness is bounded from the largest |φ| and can be far too pessimistic,
/// so it may widen the tolerance only this much.
pub const TRUSTED_POTENTIAL_STIFFNESS: f64 = 8.0;

/// A sweep with gain 1/(1 + x·q) removes the error in modes of stiffness x·q. These x continue
/// two plain sweeps (x = 0) as a Leja sequence: each lies where the most error is left.
pub const LEJA_NODES: [f64; 16] = [
    1.0, 0.667, 0.386, 0.886, 0.197, 0.788, 0.514, 0.095, 0.966, 0.286, 0.931, 0.046, 0.594, 0.989,
    0.144, 0.733,
];

/// Upper bounds on |φ| and |ψ| over the whole lattice.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Extent {
    pub phi: f64,
    pub psi: f64,
}

impl Extent {
    pub fn is_finite(&self) -> bool {
        self.phi.is_finite() && self.psi.is_finite()
    }
}

/// The weights of one sweep.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Relaxation {
    pub gain: f64,
    pub momentum: f64,
}

/// What the rule makes of the latest residual.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Converged,
    Continue,
    Failed,
}

/// One solve in progress.
#[derive(Debug, Clone, Copy)]
pub struct Solve {
    /// q, an upper bound on the eigenvalues of −∂f/∂v.
    stiffness: f64,
    threshold: f64,
    max_sweeps: u32,
    sweeps: u32,
    /// The first sweep that is not plain, once plain ones have turned out slow.
    weighted_from: Option<u32>,
    last_residual: f64,
    chebyshev_ratio: f64,
}

impl Solve {
    pub fn new(problem: &Problem, substep: &Substep, extent: Extent) -> Self {
        let drifted = substep.drift.abs() * extent.psi;
        let lattice = substep.gradient * problem.laplacian_bound();
        let potential = substep.potential
            * problem
                .equation
                .curvature_bounds(extent.phi + 2.0 * drifted)
                .0;
        // A residual's own rounding error grows with the stiffness and the size of the field.
        let trusted = potential.min(
            TRUSTED_POTENTIAL_STIFFNESS
                + substep.potential * problem.equation.mass_squared.max(0.0),
        );
        let noise = (1.0 + lattice + trusted) * (extent.phi + drifted);
        Self {
            stiffness: lattice + potential,
            threshold: (problem.tolerance.unwrap_or(ROUNDING_FLOOR) * noise).max(f64::MIN_POSITIVE),
            max_sweeps: problem.max_iterations,
            sweeps: 0,
            weighted_from: None,
            last_residual: f64::INFINITY,
            chebyshev_ratio: 0.0,
        }
    }

    pub fn is_mild(&self) -> bool {
        self.stiffness <= MILD_STIFFNESS
    }

    /// The residuals judged so far.
    pub fn sweeps(&self) -> u32 {
        self.sweeps
    }

    /// Which sweep was the first to leave the plain iteration, if any has.
    pub fn weighted_from(&self) -> Option<u32> {
        self.weighted_from
    }

    /// The weights of the next sweep.
    pub fn relaxation(&self) -> Relaxation {
        if self.is_mild() {
            return Relaxation {
                gain: self.mild_gain(self.sweeps, self.weighted_from),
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

    /// The gain of sweep `index` of a mild solve.
    pub fn mild_gain(&self, index: u32, weighted_from: Option<u32>) -> f64 {
        match weighted_from.and_then(|first| index.checked_sub(first)) {
            Some(node) => {
                1.0 / (1.0 + self.stiffness * LEJA_NODES[node as usize % LEJA_NODES.len()])
            }
            None => 1.0,
        }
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

    /// Takes the largest |r| of the sweep just made. On `Converged`, that sweep's *input* will do.
    pub fn judge(&mut self, residual: f64) -> Verdict {
        if !self.is_mild() {
            self.chebyshev_ratio = self.next_chebyshev_ratio();
        }
        self.sweeps += 1;
        if residual.is_finite() && residual <= self.threshold {
            return Verdict::Converged;
        }
        if !residual.is_finite() || self.sweeps >= self.max_sweeps {
            return Verdict::Failed;
        }
        // Weighted sweeps gain about q/4 each on any field; plain ones beat that on smooth fields.
        if self.weighted_from.is_none() && residual > self.last_residual * self.stiffness / 4.0 {
            self.weighted_from = Some(self.sweeps);
        }
        self.last_residual = residual;
        Verdict::Continue
    }
}

/// Explains why the solve of `substep`, from a state of this `extent`, failed.
pub fn failure(problem: &Problem, substep: &Substep, extent: Extent) -> Error {
    let Problem {
        dt,
        max_iterations,
        equation,
        ..
    } = problem;
    let (t, phi) = (crate::text::rounded(substep.t), extent.phi);
    let (stiff, soft) = equation.curvature_bounds(phi + 2.0 * substep.drift.abs() * extent.psi);
    let (stiff, soft) = (substep.potential * stiff, substep.potential * soft);
    let lattice = substep.gradient * problem.laplacian_bound();
    let unbounded = equation
        .active_powers()
        .max_by_key(|term| term.p)
        .is_some_and(|term| term.lambda < 0.0);
    let stalled =
        format!("the implicit solve did not converge at t = {t} within {max_iterations} sweeps");

    Error::failed(if !extent.is_finite() || phi > f64::MAX.sqrt() {
        format!(
            "the field blew up at t = {t}: it left the range of floating point. End the run earlier with --t-end, or use smaller initial data"
        )
    } else if unbounded && soft > 0.05 {
        format!(
            "the field blew up at t = {t}: |phi| reached {phi:.3e} in a potential with no lower bound. End the run earlier with --t-end; a smaller --dt than {dt} only follows the blow-up further"
        )
    } else if soft > 0.5 {
        format!(
            "{stalled}: the field grows faster than a step can follow. Use a smaller --dt than {dt}"
        )
    } else if stiff > lattice.max(1.0) {
        format!(
            "{stalled}: at |phi| = {phi:.3e} the potential is too stiff for the step. Use a smaller --dt than {dt}, or smaller initial data"
        )
    } else if lattice > 1.0 && problem.background.contracts() {
        format!(
            "{stalled}: the box has contracted to {:.3e} of its size, so light crosses many cells in a step. Use a smaller --dt than {dt}, raise --max-iterations, or end the run earlier with --t-end",
            substep.expansion
        )
    } else if problem
        .tolerance
        .is_some_and(|tolerance| tolerance < ROUNDING_FLOOR)
    {
        format!(
            "{stalled}: the tolerance is below the rounding error. Leave --tolerance out, or raise it"
        )
    } else {
        format!("{stalled}. Raise --max-iterations, or use a smaller --dt than {dt}")
    })
}
