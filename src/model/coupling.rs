//! Fields whose coupling ξRφ²/2 acts back on the expansion that they drive.
//!
//! The state then holds the canonical momentum p = a³(φ_t + 6ξHφ), and in place of H the rate
//! u = −q/(6M²a²), which the kicks change as they would change H.
//!
//! Gravitational waves feel F = M² − Σξ⟨φ²⟩ in place of M². The state holds their modes and momenta
//! times F/M², which leaves their kick as it is.

use super::background::Friedmann;
use super::{ExpansionState, Problem};

/// The means that relate H to u.
#[derive(Debug, Clone, Copy, Default)]
pub struct Coupling {
    /// Σξ⟨φp⟩/a³
    pub flux: f64,
    /// μ = M² + Σξ(6ξ − 1)⟨φ²⟩
    pub inertia: f64,
    /// M² − Σξ⟨φ²⟩, the square of the effective Planck mass.
    pub planck_squared: f64,
}

impl Coupling {
    pub fn hubble(&self, law: Friedmann, canonical: f64) -> f64 {
        (self.flux + law.planck_mass.powi(2) * canonical) / self.inertia
    }

    /// `state` with the u that goes with its H, if these are the means of momenta a³φ_t.
    pub fn with_canonical_hubble(&self, law: Friedmann, state: ExpansionState) -> ExpansionState {
        let root = state.hubble.value() * self.planck_squared - self.flux;
        ExpansionState {
            canonical_hubble: Some((root / law.planck_mass.powi(2)).into()),
            ..state
        }
    }

    /// Solves the constraint, if these are the means of momenta a³φ_t and the fields have the mean
    /// `density`. `None` if it has no solution.
    pub fn constrain(
        &self,
        law: Friedmann,
        density: f64,
        state: ExpansionState,
    ) -> Option<ExpansionState> {
        let sign = state.canonical_hubble.unwrap_or(state.hubble).value();
        let root = (self.flux.powi(2) + self.planck_squared * density / 3.0)
            .sqrt()
            .copysign(sign);
        let hubble = match root * self.flux < 0.0 {
            true => density / 3.0 / (root - self.flux),
            false => (root + self.flux) / self.planck_squared,
        };
        (!root.is_nan()).then(|| ExpansionState {
            hubble: hubble.into(),
            canonical_hubble: Some((root / law.planck_mass.powi(2)).into()),
            ..state
        })
    }
}

impl Problem {
    /// The fields whose coupling acts back on the expansion, each with its ξ.
    pub fn coupled_fields(&self) -> Vec<(usize, f64)> {
        let all = self.equation.couplings.iter().copied().enumerate();
        all.filter(|&(_, xi)| xi != 0.0 && self.background.friedmann().is_some())
            .collect()
    }

    pub fn is_coupled(&self) -> bool {
        !self.coupled_fields().is_empty()
    }

    /// The state's momentum of `field` is a³(φ_t + this·Hφ).
    pub fn momentum_shift(&self, field: usize) -> f64 {
        let coupled = self.coupled_fields().into_iter().find(|one| one.0 == field);
        coupled.map_or(0.0, |(_, xi)| 6.0 * xi)
    }
}
