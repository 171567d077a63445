//! The judge of both back ends: the scheme as `docs/method.md` states it, in scalar code that
//! shares nothing with the product. It iterates plainly on φ′ − φ, so it needs Δt well below Δx.

mod changing;
mod continuum;
mod expansion;
mod explicit;
mod measure;
mod setup;
mod waves;

pub use setup::*;

pub struct PlainSolver {
    setup: Setup,
    /// For each axis that has a derivative: Δx, and each site's neighbours from −4 to 4.
    axes: Vec<(f64, Vec<[usize; 9]>)>,
    /// One field after another.
    pub phi: Vec<f64>,
    pub psi: Vec<f64>,
    pub scale_factor: f64,
    /// −6M²a²H, where the fields drive the expansion.
    q: f64,
    waves: Option<waves::Waves>,
    steps: u64,
    /// The time at which the potential is taken.
    now: f64,
    hamiltonian_correction: f64,
}

impl PlainSolver {
    pub fn new(setup: &Setup, [phi, psi]: [Vec<f64>; 2]) -> Self {
        let axis = |axis: usize| {
            let (count, stride) = (
                setup.sites[axis],
                setup.sites[..axis].iter().product::<usize>(),
            );
            let neighbours = |site: usize| {
                let index = site / stride % count;
                std::array::from_fn(|slot| {
                    site - index * stride + (index + 4 * count + slot - 4) % count * stride
                })
            };
            (
                setup.lengths[axis] / count as f64,
                (0..phi.len()).map(neighbours).collect(),
            )
        };
        let axes = (0..3)
            .filter(|&index| setup.sites[index] > 1)
            .map(axis)
            .collect();
        let mut solver = Self {
            setup: setup.clone(),
            axes,
            phi,
            psi,
            scale_factor: 1.0,
            q: 0.0,
            waves: None,
            steps: 0,
            now: 0.0,
            hamiltonian_correction: 0.0,
        };
        solver.solve_the_constraint();
        solver
    }

    pub fn advance(&mut self, steps: u64) {
        let jump = 1.0 / (2.0 - 2f64.cbrt());
        let nodes = if self.setup.time_order == 2 {
            vec![0.0, 1.0]
        } else {
            vec![0.0, jump, 1.0 - jump, 1.0]
        };
        let is_explicit = self.setup.explicit;
        for _ in 0..steps {
            self.damp();
            if self.setup.explicit {
                self.explicit_step();
            }
            for pair in nodes.windows(2).filter(|_| !is_explicit) {
                self.now = (self.steps as f64 + (pair[0] + pair[1]) / 2.0) * self.setup.dt;
                let (span, before) = ((pair[1] - pair[0]) * self.setup.dt, self.expansion_power());
                self.substep((self.steps as f64 + pair[1]) * self.setup.dt, span);
                self.hamiltonian_correction += span / 2.0 * (before + self.expansion_power());
            }
            self.steps += 1;
            self.damp();
        }
    }

    /// The fields' step, with the a and a′ of its weights.
    fn solve(&mut self, span: f64, [a, new_a]: [f64; 2]) {
        let weight = |r: f64| span * (new_a.powf(r) + a.powf(r)) / 4.0;
        let [w_minus_3, w_1, w_3] = [-3.0, 1.0, 3.0].map(|r| weight(r + self.setup.clock));
        self.step_waves(w_minus_3, w_1);
        let size = self.phi.iter().fold(0.0, |size, phi| phi.abs().max(size));
        let mut increment: Vec<f64> = self.psi.iter().map(|psi| 2.0 * w_minus_3 * psi).collect();
        let (mut u, mut new_psi) = (self.phi.clone(), self.psi.clone());
        let mut next_increment = increment.clone();
        for iteration in 0..500 {
            if iteration == 0 || !self.setup.pointwise {
                for site in 0..u.len() {
                    u[site] = 2.0 * self.phi[site] + increment[site];
                }
            }
            let mut change: f64 = 0.0;
            for site in 0..u.len() {
                let psi = self.psi[site];
                let force = 2.0
                    * self.slope(
                        site,
                        |site| self.phi[site],
                        |site| self.phi[site] + increment[site],
                    );
                new_psi[site] = psi + w_1 * self.laplacian(&u, site) - w_3 * force;
                let next = w_minus_3 * (new_psi[site] + psi);
                change = change.max((next - increment[site]).abs());
                next_increment[site] = next;
            }
            std::mem::swap(&mut increment, &mut next_increment);
            if change <= 1e-15 * size {
                self.phi
                    .iter_mut()
                    .zip(increment)
                    .for_each(|(phi, increment)| *phi += increment);
                self.psi = new_psi;
                return;
            }
        }
        panic!(
            "the plain iteration did not converge in step {}",
            self.steps
        );
    }

    /// Every field's value at the place of `site`.
    fn point(&self, site: usize, value: impl Fn(usize) -> f64) -> Vec<f64> {
        let sites = self.setup.site_count();
        (site % sites..self.phi.len())
            .step_by(sites)
            .map(value)
            .collect()
    }

    /// The discrete gradient of the whole potential.
    fn slope(&self, site: usize, old: impl Fn(usize) -> f64, new: impl Fn(usize) -> f64) -> f64 {
        let coupling = self.prescribed_coupling(site) * (old(site) + new(site)) / 2.0;
        coupling
            + match self.setup.model {
                Some(model) => {
                    self.factor()
                        * (model.slopes)(&self.point(site, old), &self.point(site, new))
                            [site / self.setup.site_count()]
                }
                None => {
                    let (a, b) = (new(site), old(site));
                    self.setup.mass_squared * (a + b) / 2.0 + self.nonlinear(a, b)
                }
            }
    }

    fn laplacian(&self, field: &[f64], site: usize) -> f64 {
        let along = |(dx, neighbours): &(f64, Vec<[usize; 9]>)| {
            let u = |offset: isize| field[neighbours[site][(4 + offset) as usize]];
            let second_difference = match (self.setup.form, self.setup.space_order) {
                ("2", 2) => u(1) - 2.0 * u(0) + u(-1),
                ("2", _) => (-u(2) + 16.0 * u(1) - 30.0 * u(0) + 16.0 * u(-1) - u(-2)) / 12.0,
                (_, 2) => (u(2) - 2.0 * u(0) + u(-2)) / 4.0,
                (_, _) => fourth_order_slope(|outer| fourth_order_slope(|inner| u(outer + inner))),
            };
            second_difference / (dx * dx)
        };
        self.axes.iter().map(along).sum()
    }

    /// λN(a, b), summed over the terms.
    fn nonlinear(&self, a: f64, b: f64) -> f64 {
        let power = |&(lambda, p): &(f64, i32)| {
            lambda
                * match self.setup.form {
                    "3" => (a + b).abs().powi(p - 1) * (a + b) / 4.0,
                    "3c" => (a + b).abs().powi(p - 1) * (a + b) / 2f64.powi(p),
                    _ if a == 0.0 && b == 0.0 => 0.0,
                    _ => {
                        let (mut series, mut b_power) = (1.0, 1.0);
                        for _ in 0..p {
                            b_power *= b.abs();
                            series = series * a.abs() + b_power;
                        }
                        (a + b) / (a.abs() + b.abs()) * series / f64::from(p + 1)
                    }
                }
        };
        let cosine = self.setup.cosine.map_or(0.0, |(height, scale)| {
            let half_gap = (a - b) / (2.0 * scale);
            let sinc = if half_gap == 0.0 {
                1.0
            } else {
                half_gap.sin() / half_gap
            };
            height / scale * ((a + b) / (2.0 * scale)).sin() * sinc
        });
        self.setup.powers.iter().map(power).sum::<f64>() + cosine
    }
}

/// The fourth-order central difference, for unit spacing.
fn fourth_order_slope(u: impl Fn(isize) -> f64) -> f64 {
    (8.0 * (u(1) - u(-1)) - (u(2) - u(-2))) / 12.0
}
