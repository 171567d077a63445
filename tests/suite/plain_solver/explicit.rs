//! Kicks and drifts one at a time, with nothing joined or fused.

use super::{Expansion, PlainSolver};

#[rustfmt::skip]
fn shares(order: u32) -> Vec<f64> {
    let (mut kicks, mut drifts) = match order {
        2 => return vec![0.5, 1.0, 0.5],
        4 => (vec![0.0829844064174052, 0.396309801498368, -0.0390563049223486], vec![0.245298957184271, 0.604872665711080]),
        _ => (
            vec![0.0414649985182624, 0.198128671918067, -0.0400061921041533, 0.0752539843015807, -0.0115113874206879],
            vec![0.123229775946271, 0.290553797799558, -0.127049212625417, -0.246331761062075, 0.357208872795928],
        ),
    };
    let (has_middle, has_none) = if order == 4 { (&mut kicks, &mut drifts) } else { (&mut drifts, &mut kicks) };
    has_none.push(0.5 - has_none.iter().sum::<f64>());
    has_none.extend(has_none.clone().into_iter().rev());
    let mirrored = has_middle.clone().into_iter().rev();
    has_middle.push(1.0 - 2.0 * has_middle.iter().sum::<f64>());
    has_middle.extend(mirrored);
    let pairs = kicks.iter().zip(&drifts).flat_map(|(&kick, &drift)| [kick, drift]);
    pairs.chain([kicks[0]]).collect()
}

impl PlainSolver {
    pub(super) fn explicit_step(&mut self) {
        let mut t = self.steps as f64 * self.setup.dt;
        for (index, share) in shares(self.setup.time_order).into_iter().enumerate() {
            let span = share * self.setup.dt;
            if index % 2 == 0 {
                self.now = t;
                self.kick(span);
                continue;
            }
            let weight = self.expand_in_drift(t, span);
            (self.phi.iter_mut().zip(&self.psi)).for_each(|(phi, psi)| *phi += weight * psi);
            self.drift_waves(weight);
            t += span;
        }
    }

    fn kick(&mut self, span: f64) {
        let (a, clock, phi) = (self.scale_factor, self.setup.clock, self.phi.clone());
        let [of_gradient, of_potential] = [1.0, 3.0].map(|power| span * a.powf(clock + power));
        for site in 0..phi.len() {
            let slope = self.slope(site, |site| phi[site], |site| phi[site]);
            let push = of_gradient * self.laplacian(&phi, site) - of_potential * slope;
            let z = -span * a.powf(clock) * self.friction(site, self.now);
            self.psi[site] = self.psi[site] * z.exp()
                + if z == 0.0 {
                    push
                } else {
                    push * z.exp_m1() / z
                };
        }
        self.step_waves(0.0, of_gradient / 2.0);
        let [_, gradient, potential, _] = self.means();
        self.q -=
            ((clock + 1.0) * of_gradient * gradient + (clock + 3.0) * of_potential * potential) / a;
    }

    /// Moves a on, and gives ∫a^{α−3}dτ.
    fn expand_in_drift(&mut self, t: f64, span: f64) -> f64 {
        let n = 3.0 - self.setup.clock;
        let Expansion::Friedmann(mass) = self.setup.expansion else {
            self.scale_factor = self.prescribed(t + span);
            // Simpson's rule
            let sample = |index: u32| {
                self.prescribed(t + span * f64::from(index) / 200.0)
                    .powf(-n)
            };
            let panels = (0..100).map(|panel| {
                sample(2 * panel) + 4.0 * sample(2 * panel + 1) + sample(2 * panel + 2)
            });
            return panels.sum::<f64>() * span / 600.0;
        };
        let (s, sigma) = (
            self.scale_factor.powf(n),
            n * self.scale_factor.powi(3) * self.hubble(),
        );
        let root = n * (self.means()[0] / 3.0).sqrt() / mass;
        let bend = (sigma * sigma - root * root) / (4.0 * s);
        self.scale_factor = (s + sigma * span + bend * span * span).powf(1.0 / n);
        self.q = -6.0 * mass * mass * (sigma + 2.0 * bend * span) / (n * self.scale_factor);
        2.0 * (root * span / (2.0 * s + sigma * span)).atanh() / root
    }
}
