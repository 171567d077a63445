//! A factor on the potential that changes in time, the coupling to R, and damping.

use super::{Expansion, PlainSolver};

impl PlainSolver {
    /// The prescribed a and H at the time `t`.
    fn background(&self, t: f64) -> [f64; 2] {
        let a = self.prescribed(t);
        [
            a,
            self.setup.hubble * a.powf(-1.5 * (1.0 + self.equation_of_state())),
        ]
    }

    /// What multiplies the model's potential now.
    pub(super) fn factor(&self) -> f64 {
        self.setup.factor.map_or(1.0, |(_, factor)| {
            let [a, hubble] = self.background(self.now);
            factor(self.now, a, hubble)
        })
    }

    pub(super) fn xi(&self, site: usize) -> f64 {
        (self.setup.xi.get(site / self.setup.site_count())).map_or(0.0, |xi| *xi)
    }

    /// ξR now, if R is prescribed.
    pub(super) fn prescribed_coupling(&self, site: usize) -> f64 {
        match self.setup.expansion {
            Expansion::Friedmann(_) => 0.0,
            _ if self.xi(site) == 0.0 => 0.0,
            _ => {
                self.xi(site)
                    * 3.0
                    * (1.0 - 3.0 * self.equation_of_state())
                    * self.background(self.now)[1].powi(2)
            }
        }
    }

    /// γ at the time `t`.
    pub(super) fn friction(&self, site: usize, t: f64) -> f64 {
        if self.setup.damping.is_none() && self.setup.absorb.is_none() {
            return 0.0;
        }
        let ([nx, ny, nz], lengths) = (self.setup.sites, self.setup.lengths);
        let place = [(site, nx), (site / nx, ny), (site / nx / ny, nz)];
        let position = [0, 1, 2].map(|axis| {
            (place[axis].0 % place[axis].1) as f64 / place[axis].1 as f64 * lengths[axis]
        });
        let layer = |width: f64| {
            let axes = (0..3).filter(|&axis| place[axis].1 > 1);
            let depths =
                axes.map(|axis| 1.0 - position[axis].min(lengths[axis] - position[axis]) / width);
            depths
                .map(|depth| 30.0 / width * depth.max(0.0).powi(2))
                .sum::<f64>()
        };
        (self.setup.absorb).map_or(0.0, |width| layer(width) / self.background(t)[0])
            + self
                .setup
                .damping
                .map_or(0.0, |(_, friction)| friction(position, t))
    }

    /// Half a conserving step of damping, at the end of the steps taken so far.
    pub(super) fn damp(&mut self) {
        self.now = self.steps as f64 * self.setup.dt;
        if !self.setup.explicit && (self.setup.damping.is_some() || self.setup.absorb.is_some()) {
            let span = self.scale_factor.powf(self.setup.clock) * self.setup.dt / 2.0;
            for site in 0..self.psi.len() {
                self.psi[site] *= (-span * self.friction(site, self.now)).exp();
            }
        }
    }

    /// The sum over the fields of the mean of `term`, which is given the site and its ξ.
    fn coupled_mean(&self, term: impl Fn(usize, f64) -> f64) -> f64 {
        let terms = (0..self.phi.len()).map(|site| term(site, self.xi(site)));
        terms.sum::<f64>() / self.setup.site_count() as f64
    }

    /// The H at a = 1 for which 3M²H² = ρ + Σξ(3H²⟨φ²⟩ + 6H⟨φφ_t⟩).
    pub(super) fn coupled_hubble(&self, mass: f64) -> f64 {
        let effective = mass * mass - self.coupled_mean(|site, xi| xi * self.phi[site].powi(2));
        let flux = self.coupled_mean(|site, xi| xi * self.phi[site] * self.psi[site]);
        (flux + (flux * flux + effective * self.means().iter().sum::<f64>() / 3.0).sqrt())
            / effective
    }

    /// F = M² − Σξ⟨φ²⟩, where the couplings act back, and else M².
    pub(super) fn effective_planck_squared(&self, mass: f64) -> f64 {
        match self.setup.expansion {
            Expansion::Friedmann(_) => {
                mass * mass - self.coupled_mean(|site, xi| xi * self.phi[site].powi(2))
            }
            _ => mass * mass,
        }
    }

    pub(super) fn ricci_scalar(&self) -> f64 {
        match self.setup.expansion {
            Expansion::Friedmann(mass) => self.driven_ricci_scalar(mass),
            _ => 3.0 * (1.0 - 3.0 * self.equation_of_state()) * self.hubble().powi(2),
        }
    }

    /// R from the trace of Einstein's equations.
    pub(super) fn driven_ricci_scalar(&self, mass: f64) -> f64 {
        let (a, phi) = (self.scale_factor, &self.phi);
        let trace = self.coupled_mean(|site, xi| {
            let excess = -phi[site] * self.laplacian(phi, site) / (a * a)
                - (self.psi[site] / a.powi(3)).powi(2);
            (1.0 - 6.0 * xi) * excess
                - 6.0 * xi * phi[site] * self.slope(site, |site| phi[site], |site| phi[site])
        });
        (trace + 4.0 * self.means()[2])
            / (mass * mass
                + self.coupled_mean(|site, xi| xi * (6.0 * xi - 1.0) * phi[site].powi(2)))
    }
}
