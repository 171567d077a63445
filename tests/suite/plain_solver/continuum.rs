//! The equations themselves on the lattice, continuous in time.

use super::{Expansion, PlainSolver};

impl PlainSolver {
    /// Goes from the start to the time `end` in `steps` steps of the classical Runge–Kutta method,
    /// which has nothing in common with the scheme.
    pub fn integrate(&mut self, end: f64, steps: u32) {
        let dt = end / f64::from(steps);
        let universe = [1.0, 0.0, self.hubble()];
        let mut state = [&self.phi[..], &self.psi, &universe, &self.wave_state()].concat();
        for _ in 0..steps {
            let (start, mut rates) = (state.clone(), vec![0.0; state.len()]);
            for (lead, weight) in [(0.0, 1.0), (0.5, 2.0), (0.5, 2.0), (1.0, 1.0)] {
                let trial = start
                    .iter()
                    .zip(&rates)
                    .map(|(y, rate)| y + lead * dt * rate);
                rates = self.rates(&trial.collect::<Vec<_>>());
                state
                    .iter_mut()
                    .zip(&rates)
                    .for_each(|(y, rate)| *y += dt * weight / 6.0 * rate);
            }
        }
        self.take(&state);
    }

    /// `state` is φ, ψ, a, the time, H and any waves.
    fn take(&mut self, state: &[f64]) {
        let count = self.phi.len();
        self.phi.copy_from_slice(&state[..count]);
        self.psi.copy_from_slice(&state[count..2 * count]);
        (self.scale_factor, self.now) = (state[2 * count], state[2 * count + 1]);
        if let Expansion::Friedmann(mass) = self.setup.expansion {
            self.q = -6.0 * (mass * self.scale_factor).powi(2) * state[2 * count + 2];
        }
        self.take_wave_state(&state[2 * count + 3..]);
    }

    /// What a linear metric adds to ∂V/∂φ at each site.
    fn pull_of_the_metric(&self, hubble: f64) -> Vec<f64> {
        let (Expansion::Friedmann(mass), Some(model), true) = (
            self.setup.expansion,
            self.setup.model,
            self.setup.linear_metric,
        ) else {
            return vec![0.0; self.phi.len()];
        };
        let sites = self.setup.site_count();
        let mean_of = |values: &[f64], unit: f64| {
            Vec::from_iter(
                values
                    .chunks(sites)
                    .map(|field| field.iter().sum::<f64>() / sites as f64 / unit),
            )
        };
        let (means, v) = (
            mean_of(&self.phi, 1.0),
            mean_of(&self.psi, self.scale_factor.powi(3)),
        );
        let (value, slopes, unit) = (
            (model.value)(&means),
            (model.slopes)(&means, &means),
            mass * mass * hubble,
        );
        let pull = |index: usize| {
            let (i, site) = (index / sites, index % sites);
            let entry = |j: usize| {
                (v[i] * slopes[j] + v[j] * slopes[i]) / unit + value * v[i] * v[j] / unit / unit
            };
            (0..means.len())
                .map(|j| entry(j) * (self.phi[j * sites + site] - means[j]))
                .sum()
        };
        (0..self.phi.len()).map(pull).collect()
    }

    fn rates(&mut self, state: &[f64]) -> Vec<f64> {
        self.take(state);
        let (a, hubble, phi) = (self.scale_factor, state[2 * self.phi.len() + 2], &self.phi);
        let velocities = self.psi.iter().map(|psi| psi / a.powi(3));
        let coupled = match self.setup.expansion {
            Expansion::Friedmann(mass) if !self.setup.xi.is_empty() => {
                Some(self.driven_ricci_scalar(mass))
            }
            _ => None,
        };
        let of_the_metric = self.pull_of_the_metric(hubble);
        let force = |site| {
            a * self.laplacian(phi, site)
                - a.powi(3) * of_the_metric[site]
                - a.powi(3) * self.slope(site, |site| phi[site], |site| phi[site])
                - a.powi(3) * self.xi(site) * coupled.unwrap_or(0.0) * phi[site]
                - self.friction(site, self.now) * self.psi[site]
        };
        let slowing = match self.setup.expansion {
            Expansion::DeSitter => 0.0,
            Expansion::PowerLaw(w) => 1.5 * (1.0 + w) * hubble * hubble,
            // Raychaudhuri's equation, (ρ + p)/2M².
            Expansion::Friedmann(mass) => {
                let [kinetic, gradient, potential, _] = self.means();
                // Hamilton's equation has the constraint besides, which the work of a metric moves from 0.
                let density = kinetic / a.powi(6) + gradient / (a * a) + potential;
                let violation = f64::from(self.setup.linear_metric)
                    * (hubble * hubble - density / (3.0 * mass * mass));
                (kinetic / a.powi(6) + gradient / (3.0 * a * a)) / (mass * mass)
                    + (3.0 + self.setup.clock) / 2.0 * violation
            }
        };
        let slowing = coupled.map_or(slowing, |ricci| 2.0 * hubble * hubble - ricci / 6.0);
        let lapse = a.powf(self.setup.clock);
        let rates = velocities
            .chain((0..phi.len()).map(force))
            .chain([a * hubble, 1.0 / lapse, -slowing])
            .chain(self.wave_rates());
        rates.map(|rate| lapse * rate).collect()
    }
}
