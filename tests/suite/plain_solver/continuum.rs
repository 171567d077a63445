//! The equation itself on the lattice, continuous in time.

use super::PlainSolver;

impl PlainSolver {
    /// Takes the fields to the time `end` by the equation itself, continuous in time, with `steps`
    /// steps of the classical Runge–Kutta method. It shares no step with the scheme.
    pub fn integrate(&mut self, end: f64, steps: u32) {
        let (count, dt) = (self.phi.len(), end / f64::from(steps));
        let rates = |t: f64, state: &[f64]| -> Vec<f64> {
            let ((phi, psi), a) = (state.split_at(count), (self.setup.hubble * t).exp());
            let force = |site| {
                a * self.laplacian(phi, site)
                    - a.powi(3) * self.slope(site, |site| phi[site], |site| phi[site])
            };
            let velocities = psi.iter().map(|psi| psi / a.powi(3));
            velocities.chain((0..count).map(force)).collect()
        };
        let mut state = [&self.phi[..], &self.psi[..]].concat();
        for step in 0..steps {
            let (start, mut rate) = (state.clone(), vec![0.0; state.len()]);
            for (lead, weight) in [(0.0, 1.0), (0.5, 2.0), (0.5, 2.0), (1.0, 1.0)] {
                let trial: Vec<_> = start
                    .iter()
                    .zip(&rate)
                    .map(|(y, rate)| y + lead * dt * rate)
                    .collect();
                rate = rates((f64::from(step) + lead) * dt, &trial);
                state
                    .iter_mut()
                    .zip(&rate)
                    .for_each(|(y, rate)| *y += dt * weight / 6.0 * rate);
            }
        }
        self.psi = state.split_off(count);
        self.phi = state;
    }
}
