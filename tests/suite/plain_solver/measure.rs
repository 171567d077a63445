//! The series, from their definitions.

use super::{Expansion, PlainSolver};

const RATES: [f64; 4] = [-3.0, 1.0, 3.0, 3.0];

impl PlainSolver {
    fn sum(&self, density: impl Fn(usize) -> f64) -> f64 {
        (0..self.phi.len()).map(density).sum::<f64>() * self.setup.lengths.iter().product::<f64>()
            / self.setup.site_count() as f64
    }

    /// Σ over the axes of the square of `difference`, which is given φ by offset and Δx.
    fn squares(&self, site: usize, difference: impl Fn(&dyn Fn(isize) -> f64, f64) -> f64) -> f64 {
        let along = |(dx, neighbours): &(f64, Vec<[usize; 9]>)| {
            difference(
                &|offset| self.phi[neighbours[site][(4 + offset) as usize]],
                *dx,
            )
            .powi(2)
        };
        self.axes.iter().map(along).sum()
    }

    /// Summation by parts gives the gradient energy whose variation L is.
    fn gradient(&self) -> f64 {
        self.sum(|site| -self.phi[site] * self.laplacian(&self.phi, site) / 2.0)
    }

    /// That of the pointwise stepper at the scale factor `a`.
    fn step_correction(&self, a: f64) -> f64 {
        if !self.setup.pointwise {
            return 0.0;
        }
        let gradient = self.sum(|site| -self.psi[site] * self.laplacian(&self.psi, site) / 2.0);
        -self.setup.dt.powi(2) / 4.0 * a.powf(2.0 * self.setup.clock - 5.0) * gradient
    }

    /// The means of K, G, the whole of V and the step correction, at a = 1.
    pub(super) fn means(&self) -> [f64; 4] {
        let [kinetic, gradient, mass, potential] = self.parts(1.0, self.gradient());
        let volume: f64 = self.setup.lengths.iter().product();
        [
            kinetic,
            gradient,
            mass + potential,
            self.step_correction(1.0),
        ]
        .map(|part| part / volume)
    }

    /// The built-in potential without its mass.
    pub(super) fn terms(&self, phi: f64) -> f64 {
        let powers = (self.setup.powers.iter())
            .map(|&(lambda, p)| lambda * phi.abs().powi(p + 1) / f64::from(p + 1));
        let cosine = self
            .setup
            .cosine
            .map_or(0.0, |(height, scale)| height * (1.0 - (phi / scale).cos()));
        powers.sum::<f64>() + cosine
    }

    /// K, G, M and V weighted for the scale factor `a`, given G.
    fn parts(&self, a: f64, gradient: f64) -> [f64; 4] {
        let (mass, potential) = match self.setup.model {
            Some(model) => {
                let value = |site| (model.value)(&self.point(site, |site| self.phi[site]));
                (
                    0.0,
                    self.factor() * self.sum(value) / model.fields.len() as f64,
                )
            }
            None => (
                self.sum(|site| self.setup.mass_squared * self.phi[site].powi(2) / 2.0),
                self.sum(|site| self.terms(self.phi[site])),
            ),
        };
        let parts = [
            self.sum(|site| self.psi[site].powi(2) / 2.0),
            gradient,
            mass,
            potential
                + self.sum(|site| self.prescribed_coupling(site) * self.phi[site].powi(2) / 2.0),
        ];
        std::array::from_fn(|index| a.powf(RATES[index]) * parts[index])
    }

    fn hamiltonian_parts(&self) -> [f64; 4] {
        self.parts(
            self.scale_factor,
            self.sum(|site| self.squares(site, |phi, dx| (phi(1) - phi(-1)) / (2.0 * dx)) / 2.0),
        )
    }

    /// H Σ r e^{rHt} P
    pub(super) fn expansion_power(&self) -> f64 {
        if self.setup.hubble == 0.0 {
            return 0.0;
        }
        self.setup.hubble
            * self
                .hamiltonian_parts()
                .iter()
                .zip(RATES)
                .map(|(part, rate)| rate * part)
                .sum::<f64>()
    }

    /// The present value of each series, by name.
    pub fn series(&self) -> Vec<(String, f64)> {
        let hamiltonian: f64 = self.hamiltonian_parts().iter().sum();
        let parts = self.parts(self.scale_factor, self.gradient());
        let (mut series, mut roughness) = (Vec::new(), 0.0_f64);
        let sites = self.setup.site_count();
        for (field, name) in self.setup.fields().iter().enumerate() {
            let own = field * sites..(field + 1) * sites;
            let mean =
                |value: &dyn Fn(usize) -> f64| own.clone().map(value).sum::<f64>() / sites as f64;
            let ripples = mean(&|site| {
                self.squares(site, |phi, _| {
                    (phi(2) - 4.0 * phi(1) + 6.0 * phi(0) - 4.0 * phi(-1) + phi(-2)) / 16.0
                })
            });
            let squares = mean(&|site| self.phi[site].powi(2));
            roughness = roughness.max((ripples / squares).sqrt());
            let values = self.phi[own.clone()].iter().copied();
            let middle = mean(&|site| self.phi[site]);
            series.extend([
                (format!("{name}_mean"), middle),
                (
                    format!("{name}_std"),
                    mean(&|site| (self.phi[site] - middle).powi(2)).sqrt(),
                ),
                (format!("{name}_rms"), squares.sqrt()),
                (
                    format!("{name}_min"),
                    values.clone().fold(f64::INFINITY, f64::min),
                ),
                (
                    format!("{name}_max"),
                    values.fold(f64::NEG_INFINITY, f64::max),
                ),
            ]);
        }
        let correction = self.step_correction(self.scale_factor);
        let totals = [
            ("hamiltonian", hamiltonian),
            (
                "hamiltonian_modified",
                hamiltonian - self.hamiltonian_correction,
            ),
            ("energy", parts.iter().sum::<f64>() + correction),
            ("kinetic", parts[0]),
            ("gradient", parts[1]),
            ("mass", parts[2]),
            ("potential", parts[3]),
            ("roughness", roughness),
        ];
        series.extend(totals.map(|(name, value)| (name.to_owned(), value)));
        if self.setup.explicit || self.setup.factor.is_some() {
            series.retain(|(name, _)| name != "hamiltonian_modified");
        }
        if self.setup.pointwise {
            series.push(("step_correction".into(), correction));
        }
        if self.setup.expansion != Expansion::DeSitter || self.setup.clock != 0.0 {
            // The paper's correction is for its own background.
            series.retain(|(name, _)| name != "hamiltonian_modified");
            series.push(("scale_factor".into(), self.scale_factor));
            series.push(("hubble".into(), self.hubble()));
        }
        series
    }
}
